"""Brownian increments with the equation's correlation."""

from typing import Any

import numpy as np

from mlp.simd.frames import call
from mlp.simd.lanes import double, inline, load, skip, store
from mlp.simd.tables import matvec

from . import formulas as eq
from .formulas import DENSE, SHARED
from .state import BLOCK, COMMON, OWN, State


@inline
def uncorrelated(p: State) -> Any:
    """Where the `p.noises` rows for `correlate` go."""
    return skip(p.noise, p.d + 4) if DENSE else p.noise


@inline
def draw(p: State, z: Any, rows: int) -> None:
    """Independent standard normals."""
    for start in range(0, rows, BLOCK):
        call(p.normals_into, (skip(z, start), min(BLOCK, rows - start)))


@inline
def share(p: State, z: Any) -> None:
    """Give d rows one correlation for all pairs, if the unit has one."""
    if SHARED:
        total = double(0.0)
        for i in range(p.d):
            total = total + double(load(z, i))
        common = eq.real(total) * p.constants[COMMON]
        for i in range(p.d):
            store(z, i, load(z, i) * p.constants[OWN] + common)


@inline
def correlate(p: State) -> None:
    """p.noise ← the uncorrelated rows, mixed."""
    if SHARED:
        share(p, p.noise)
    if DENSE:
        matvec(p.mixing, np.int64(0), p.d, p.noises, uncorrelated(p), p.noise)
