"""The point y of a non-local term, which is stored after x."""

from mlp.simd.frames import Doubles
from mlp.simd.lanes import load, skip, store

from . import formulas as eq
from .draws import uniform, words
from .formulas import NORMAL
from .noise import draw
from .state import FAULT_F, TAU, State
from .values import check, coordinates


def draw_y(p: State, x: Doubles) -> None:
    t, y = eq.real(p.start[0] - load(x, TAU)), coordinates(p, skip(x, p.tabled_stride))
    first, second, nothing = p.factors, skip(p.factors, p.d), eq.real(0.0)
    eq.law_into(p, t, coordinates(p, x), first, second)
    if NORMAL:
        draw(p, p.noise, p.d)
    for i in range(p.d):
        a, b = load(first, i), load(second, i)
        store(y, i, a + b * load(p.noise, i) if NORMAL else a + (b - a) * uniform(words(p.generator), a))
        nothing = nothing + load(y, i) * 0.0
    check(p, (nothing,), FAULT_F)
