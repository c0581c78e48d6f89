"""One-sided clips in a single instruction. A NaN in the first argument stays; the bound must not be one."""

from mlp.simd.lanes import lanewise
from mlp.simd.vector import Vector


@lanewise
def at_least(x: Vector, bound: Vector) -> Vector:
    bound = x.like(bound)
    return (bound > x).select(bound, x)


@lanewise
def at_most(x: Vector, bound: Vector) -> Vector:
    bound = x.like(bound)
    return (bound < x).select(bound, x)
