"""Brownian increments with the equation's correlation."""

from typing import Any

from mlp.simd.frames import call
from mlp.simd.lanes import double, inline, load, skip, store

from . import formulas as eq
from .formulas import DENSE, SHARED
from .state import BLOCK, COMMON, OWN, State


@inline
def uncorrelated(p: State) -> Any:
    """Where the d rows for `correlate` go."""
    return skip(p.noise, p.d + 4) if DENSE else p.noise


@inline
def draw(p: State, z: Any) -> None:
    """d rows of independent standard normals."""
    for start in range(0, p.d, BLOCK):
        call(p.normals_into, (skip(z, start), min(BLOCK, p.d - start)))


@inline
def correlate(p: State) -> None:
    """p.noise ← the uncorrelated rows, mixed."""
    z = uncorrelated(p)
    if SHARED:
        total = double(0.0)
        for i in range(p.d):
            total = total + double(load(z, i))
        common = eq.real(total) * p.constants[COMMON]
        for i in range(p.d):
            store(z, i, load(z, i) * p.constants[OWN] + common)
    if DENSE:
        for i in range(0, p.d, 4):  # four sums at once hide the latency of each
            a = b = c = e = eq.real(0.0)
            for j in range(p.d):
                zj, place = load(z, j), i * p.d + j
                a = a + zj * p.mixing[place]
                b = b + zj * p.mixing[place + p.d]
                c = c + zj * p.mixing[place + 2 * p.d]
                e = e + zj * p.mixing[place + 3 * p.d]
            store(p.noise, i, a)
            store(p.noise, i + 1, b)
            store(p.noise, i + 2, c)
            store(p.noise, i + 3, e)
