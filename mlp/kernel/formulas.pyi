"""What `mlp.compiler` writes for a unit. Values are lanes; x and y point to d rows of coordinates.

A flag that a unit does not set is False.
"""

from typing import Any

from .state import State

GEOMETRIC: bool
MILD: bool  # geometric, and no exponent can leave the range of exp2_mild
DRIFTING: bool  # linear, with a or b not zero; or, for walls, exact paths drift towards one
REVERTING: bool  # linear, with b not zero
SCHEDULED: bool  # the coefficients are a term structure
UNIFORM: bool  # all coordinates have the same coefficients
TABULATED: bool  # they do not, and are worth working out once for all paths from a point
SHARED: bool  # one correlation for all pairs
DENSE: bool  # a mixing matrix
TIMED: bool  # Euler's steps use t; or, for jumps, their times matter
SQUARE_ROOTS: bool  # some coordinates are square-root diffusions
RATED: bool  # a linear part of f is a weight along them
WEIGHTED: bool  # paths carry a weight, from that, from walls or from rare jumps
PATHWISE: bool  # g's gradient is taken along the paths
RADIAL: bool
JUMPING: bool
MULTIPLICATIVE: bool
MANY: bool  # a move may have too many jumps to count one by one
RARE: bool  # jumps are drawn more often than they occur, and weighted
NORMAL: bool  # the law of jumps' sizes, or of y
UNIFORM_SIZES: bool
COMMON_QUANTILE: bool
OWN_CLOCKS: bool
WALLED: bool
ABSORBING: bool
REFLECTING: bool
LOW: bool  # some coordinate has a wall below
HIGH: bool
LOGARITHMIC: bool  # the distances to walls are in log x
NARROW: bool  # exact paths spread over far more than the box
LEAVES_WALL: bool  # paths start on a wall that has no noise, and drift away from it
STEPPED: bool
DATED: bool
LEDGER: bool  # points have one; see ledger.py
PAYS: bool  # walls have a rebate; or some rule has a payment,
WEIGHS: bool  # one weight for all components,
MIXES: bool  # a matrix of weights,
MOVES: bool  # or a new x
MIRRORED: bool  # terminal paths come in antithetic pairs

def real(value: Any) -> Any: ...  # to lanes of the working precision
def coefficients(p: State, i: int) -> Any: ...
def euler_step(p: State, t: Any, h: Any, x: Any, w: Any, y: Any) -> None: ...
def coefficients_into(p: State, t: Any, x: Any, drift: Any, volatility: Any) -> None: ...
def rate(p: State, t: Any, x: Any) -> Any: ...  # at which the logarithm of a path's weight grows
def volatility_into(p: State, t: Any, x: Any, volatility: Any) -> None: ...
def walls(p: State, i: int) -> Any: ...  # low, high, 1 / volatility², and the factor of x in a logarithm
def rule(p: State, date: int, x: Any, outcome: Any) -> int: ...  # returns the rows that it wrote
def law(p: State, i: int) -> Any: ...  # five numbers for jumps' sizes
def clock(
    p: State, i: int
) -> Any: ...  # jumps' rate as drawn, the logarithm of one's weight, the excess rate
def rebate(p: State, c: int, side: int) -> float: ...  # u on the low wall, or on the high one
def chance_together(p: State) -> float: ...
def law_into(p: State, t: Any, x: Any, first: Any, second: Any) -> None: ...  # y's parameters
def f(p: State, t: Any, x: Any, u: Any, value: Any, y: Any) -> Any: ...  # `value` has all rows of both sites
def g_with_gradient(p: State, x: Any, total: Any) -> Any: ...
def g(p: State, gathered: Any, x: Any) -> Any: ...
def g_start() -> Any: ...
def g_fold(p: State, gathered: Any, xi: Any, i: int) -> Any: ...
def g_total() -> Any: ...
def g_merge(total: Any, even: Any, odd: Any) -> Any: ...
def load_values(pointer: Any) -> Any: ...
def store_values(pointer: Any, values: Any) -> None: ...
