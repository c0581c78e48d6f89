"""The move of paths that can be sampled exactly, with every coordinate drawn."""

from mlp.simd.frames import Doubles
from mlp.simd.lanes import double, load, store

from . import formulas as eq
from . import hooks
from .clock import duration
from .noise import correlate, draw, uncorrelated
from .state import MIRRORED_NOISE, NOTHING, WEIGHT, State
from .transition import arrival, prepare, prepared
from .values import coordinates


def move(p: State, x: Doubles, y: Doubles, kept: int) -> None:
    if kept == NOTHING:
        prepare(p, x, y)
    h = eq.real(duration(x, y))
    if kept != MIRRORED_NOISE:
        hooks.forget_jumps(p)
        hooks.draw_jumps(p, h)
        draw(p, uncorrelated(p), p.noises)
        correlate(p)
    sign, first = eq.real(-1.0 if kept == MIRRORED_NOISE else 1.0), prepared(p, 0)
    start, end = coordinates(p, x), coordinates(p, y)
    for i in range(p.d):
        store(end, i, arrival(p, i, load(start, i), load(p.noise, i) * sign, first))
    store(y, WEIGHT, double(1.0))
    hooks.finish(p, start, y, end, h, kept)
