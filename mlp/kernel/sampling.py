"""The time and the points of one sample of the coupled recursion."""

from typing import Any

from mlp.simd.bounds import at_least, at_most
from mlp.simd.elementary import exp, log, where
from mlp.simd.frames import call
from mlp.simd.lanes import double, inline, jit, load, skip, store

from .clock import set_time
from .draws import uniform, words
from .linear import read_tables
from .state import HEADER, NOTHING, READING, WEIGHT, State
from .values import copy

_UNIFORM_SHARE = 0.25


@inline
def _damped_time(fraction: Any, left: Any, damping: float) -> Any:
    """A time step from a mixture of the uniform law and the exponential, and the inverse of its density."""
    mass = 1.0 - exp(left * -damping)
    within = at_least(fraction - _UNIFORM_SHARE, 0.0) * (1 / (1 - _UNIFORM_SHARE))
    early = log(at_least(1.0 - within * mass, 1e-300)) * (-1 / damping)
    h = at_most(where(fraction < _UNIFORM_SHARE, left * fraction * (1 / _UNIFORM_SHARE), early), left)
    peak = where(left * damping > 1e-6, left * damping / mass, 1.0)
    return h, left / (_UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * peak * exp(h * -damping))


@jit
def _same_time(p: State, target: Any, point: Any) -> None:
    copy(target, point, HEADER)
    copy(skip(target, p.carried), skip(point, p.carried), p.tabled_stride - p.carried)


@inline
def second_of_pair(p: State, y: Any) -> Any:
    return skip(y, p.sites * p.tabled_stride)


@inline
def visit(p: State, l: int, x: Any, y: Any, stratum: int, strata: int, paired: bool) -> Any:
    """y ← the point of one sample. Returns the inverse of its time's density, in the clock's units."""
    left, damping = load(x, READING), p.guess[4 * p.k * p.cells]
    if p.sobol:
        call(p.next_point, ())
        fraction = load(p.point_fraction, 0)
    else:
        fraction = (uniform(words(p.generator), left) + stratum) * (1 / strata)
    h, span = left * fraction, left
    if damping > 0:
        h, span = _damped_time(fraction, left, damping)
    elif paired:  # a score grows like 1 / √h
        h, span = h * fraction, 2.0 * h
    set_time(p, y, at_least(left - h, 0.0), double(1.0))
    store(y, WEIGHT, double(1.0))
    read_tables(p, y)
    if paired:
        _same_time(p, second_of_pair(p, y), y)
        call(p.move_pair, (x, y, second_of_pair(p, y), 0))
    elif l > 0 or p.f_uses_x:
        call(p.move, (x, y, NOTHING))
    return span


@inline
def add_second_point(p: State, y: Any) -> None:
    """For a non-local term: the point after y ← the second point at which f takes u."""
    if p.second_point:
        _same_time(p, skip(y, p.tabled_stride), y)
        call(p.draw_y, (y,))
