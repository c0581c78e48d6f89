"""What each part of an equation demands of the scheme. The solver asks this, not which parts there are."""

from typing import NamedTuple

import numpy as np

from semilinear import Equation
from semilinear.analysis.exercise import all_rules
from semilinear.analysis.walls import wall_time
from semilinear.formula.algebra import is_affine
from semilinear.formula.tree import const, leaf, substitute, uses
from semilinear.parts.box import Box
from semilinear.parts.jumps import Jumps
from semilinear.process.dynamics import Dynamics

LEAST_JUMPS = 0.3
"""Where a path has fewer jumps than this on average, it is drawn with this many and weighted."""
_RARE_CLOCK = 0.1
"""A clock is rare if it rings less often than this share of an even part of `LEAST_JUMPS`."""


class Traits(NamedTuple):
    """Each default demands nothing, and an equation demands the most that any of its parts does."""

    nonlinear: bool = False
    """An error in u also acts on the value to second order, through f."""
    splitting_bias: bool = False
    """The operators do not commute with the motion of X, so the length of a time step matters."""
    moves_points: bool = False
    """An operator takes u from other points than the one that it is applied at."""
    uses_slope: bool = False
    """An operator takes the gradient of the learned u."""
    random: bool = False
    """An operator draws random numbers, so schemes on different grids cannot share their paths."""
    weighs_paths: bool = False
    """Paths carry a weight."""
    stepped: bool = False
    """Paths cannot be drawn exactly, and take substeps."""
    first_order_paths: bool = False
    """Only weak order 1 can be relied on for those substeps, and not 2."""
    rough: bool = False
    """A path's value has no usable derivative in its starting point."""
    discontinuous: bool = False
    """A path's value may jump as its starting point moves."""
    dated: bool = False
    """Rules at dates leave kinks and jumps in u, so a step takes many ends."""
    sets_points: bool = False
    """A rule sets x or the state, so a path must stop at each date."""
    nonlinear_rules: bool = False
    """An error in u acts through a rule to more than first order."""
    obstacle: bool = False
    """A rule that holds at all times is applied at those of the grid, which is of first order."""
    fastest_rate: float = 0.0
    """Steps must resolve the inverse of this before small changes count as convergence."""
    step_factor: int = 1
    """A preset takes this many times its usual time steps."""
    correction_share: float = 0.0
    """A preset gives this share of a least-squares sample's work to paths that correct the value."""


def traits_of(equation: Equation, dynamics: Dynamics) -> Traits:
    parts = [part(equation, dynamics) for part in (_diffusion, _driver, _walls, _jumps, _dates)]
    return Traits(*map(max, zip(*parts, strict=True)))


def moves_freely(equation: Equation, traits: Traits) -> bool:
    """Whether a step is one exact move by its noise, which meets no wall, jump or date."""
    return not (traits.stepped or equation.box or equation.jumps or equation.dates)


def _diffusion(equation: Equation, dynamics: Dynamics) -> Traits:
    if dynamics.noise is None or dynamics.terms is not None:
        return Traits()
    # A volatility that depends on x may hold a square root, whose derivative has no variance.
    varies = "x" in dynamics.noise.uses
    return Traits(stepped=True, first_order_paths=varies, rough=varies)


def _driver(equation: Equation, dynamics: Dynamics) -> Traits:
    f = equation.trees.f
    moving = Traits(nonlinear=True, splitting_bias=True, moves_points=True, correction_share=0.5)
    if uses(f, "grad"):
        return moving._replace(uses_slope=True, step_factor=4)
    if equation.y:
        return moving._replace(random=True, rough=True, step_factor=2)
    nonlinear = not is_affine(f, ["u"])
    return Traits(nonlinear=nonlinear, splitting_bias=nonlinear or uses(f, "x"))


def _walls(equation: Equation, dynamics: Dynamics) -> Traits:
    if (box := equation.box) is None:
        return Traits()
    any_wall = Traits(first_order_paths=True, rough=True, fastest_rate=1 / wall_time(equation))
    values = [side.value for side in box.sides if side.value is not None]
    stepped = not _meets_walls_exactly(equation, box, dynamics)
    if not values:
        return any_wall._replace(stepped=stepped)
    on_walls = [{leaf("u", i): const(entry) for i, entry in enumerate(value)} for value in values]
    f_on_walls = [node for u in on_walls for node in substitute(equation.trees.f, u)]
    return any_wall._replace(
        splitting_bias=any(node.op != "const" or node.value for node in f_on_walls),
        weighs_paths=True,
        stepped=stepped,
        step_factor=2,
        correction_share=1.0,
    )


def _meets_walls_exactly(equation: Equation, box: Box, dynamics: Dynamics) -> bool:
    """Whether a single step of any length has the right law."""
    is_brownian = dynamics.kind == "linear" and not np.any(dynamics.b)
    absorbing_sides = sum(side.value is not None for side in box.sides)
    if absorbing_sides == 0:
        drifts_between_two = is_brownian and np.any(dynamics.a) and np.isfinite(box.high - box.low).any()
        return bool(is_brownian and dynamics.independent and not drifts_between_two)
    if box.is_mixed:
        return False
    is_geometric = dynamics.kind == "geometric" and bool(np.all(equation.xi > 0))
    apart = dynamics.independent or np.count_nonzero(np.isfinite(box.low) | np.isfinite(box.high)) == 1
    return bool((is_brownian or is_geometric) and apart)


def drawn_shares(jumps: Jumps, T: float) -> np.ndarray | None:
    """Return the clocks' shares of the jumps as they are drawn, if some are too rare to keep their own.

    Those get up to half of `LEAST_JUMPS` between them, which bounds the variance of the paths' weights.
    """
    if jumps.shares is None:
        return None
    least = min(1.0, LEAST_JUMPS / (jumps.rate * T))
    rare = (jumps.shares > 0) & (jumps.shares < _RARE_CLOCK * least / len(jumps.shares))
    if not rare.any():
        return None
    raised = np.where(rare, least / (2 * rare.sum()), jumps.shares)
    return np.asarray(raised / raised.sum())


def has_rare_jumps(jumps: Jumps, T: float) -> bool:
    return jumps.rate * T < LEAST_JUMPS or drawn_shares(jumps, T) is not None


def _jumps(equation: Equation, dynamics: Dynamics) -> Traits:
    """The times of jumps do not matter if they commute with the diffusion, and meet no wall."""
    if (jumps := equation.jumps) is None:
        return Traits()
    terms, walled = dynamics.terms, equation.box is not None
    if terms.geometric if terms else dynamics.kind == "geometric":
        commute = jumps.multiplicative
    else:
        commute = not jumps.multiplicative and (terms.b is const(0) if terms else not np.any(dynamics.b))
    rare = has_rare_jumps(jumps, equation.T)
    return Traits(
        stepped=walled or not commute, discontinuous=walled, weighs_paths=rare, correction_share=0.5 * rare
    )


def _dates(equation: Equation, dynamics: Dynamics) -> Traits:
    if (dates := equation.dates) is None:
        return Traits()
    rules, obstacle = all_rules(equation), dates.obstacle is not None
    nonlinear = any(rule.linear is None for rule in rules)
    return Traits(
        splitting_bias=obstacle,
        rough=nonlinear,
        dated=True,
        sets_points=any(rule.moves for rule in rules),
        nonlinear_rules=nonlinear,
        obstacle=obstacle,
        step_factor=8 if obstacle else 1,
        correction_share=1.0,
    )
