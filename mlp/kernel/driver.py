"""The unit that evaluates f."""

from mlp.simd.frames import Doubles
from mlp.simd.lanes import load, skip

from . import formulas as eq
from .state import FAULT_F, SHARE, TAU, State
from .values import check, coordinates, narrowed, plus, scaled


def add_f(p: State, x: Doubles, u: Doubles, sign: int, total: Doubles) -> None:
    t = eq.real(p.start[0] - load(x, TAU))
    y = coordinates(p, skip(x, p.tabled_stride))
    values = eq.f(p, t, coordinates(p, x), narrowed(eq.load_values(u), t), u, y)
    check(p, values, FAULT_F)
    eq.store_values(total, plus(eq.load_values(total), scaled(values, load(x, SHARE) * sign)))
