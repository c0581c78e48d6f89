"""The unit that draws normals, compiled once for each precision."""

from mlp.simd.frames import Reals

from .draws import fill_normals
from .state import State


def normals_into(p: State, z: Reals, rows: int) -> None:
    fill_normals(p.generator, z, rows)
