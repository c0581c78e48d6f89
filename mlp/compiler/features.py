"""What jumps, walls and a gradient ask of a model: a drift, a shift of u, or time steps."""

from dataclasses import replace

import numpy as np

from mlp.compiler.model import Model, stepped
from semilinear.features import Unhonoured
from semilinear.formula.tree import Node, apply, const, leaf, substitute, walk

_MOST_VARIANCE_BETWEEN_WALLS = 1.5
"""Over the squared width. Beyond it, the chance of survival is lost in the rounding of its images."""


def with_jumps(model: Model) -> Model:
    """Exact for additive jumps on Brownian paths, and for multiplicative ones on geometric paths."""
    jumps, dynamics, terms = model.equation.jumps, model.dynamics, model.terms
    if jumps is None:
        return model
    drift = const(jumps.drift)
    if jumps.compensated:
        model = replace(
            model,
            mu=apply("add", model.mu, apply("mul", drift, leaf("x")) if jumps.multiplicative else drift),
        )
    if not (model.geometric if jumps.multiplicative else model.brownian):
        return stepped(model)
    name = "b" if jumps.multiplicative else "a"
    if terms:
        changed = replace(terms, **{name: apply("add", getattr(terms, name), drift)})  # type: ignore[arg-type]
        return replace(model, dynamics=replace(dynamics, terms=changed))
    return replace(model, dynamics=replace(dynamics, **{name: getattr(dynamics, name) + jumps.drift}))


def wall_distances(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The walls in the coordinates in which exact paths are Brownian: x, or log(x / ξ)."""
    box = model.equation.box
    assert box is not None
    if model.stepped or not model.geometric:
        return box.low, box.high
    with np.errstate(divide="ignore"):
        return np.log(box.low.clip(0) / model.start), np.log(box.high / model.start)


def variance_between_walls(model: Model) -> float:
    """Of an exact path over [0, T], as a share of the box's squared width: the largest."""
    low, high = wall_distances(model)
    return float(np.max(np.square(model.dynamics.s / (high - low)))) * model.equation.T


def _walls_are_exact(model: Model) -> bool:
    box, dynamics = model.equation.box, model.dynamics
    assert box is not None
    walled = np.isfinite(box.low) | np.isfinite(box.high)
    if dynamics.noise is not None or model.equation.jumps:
        return False
    if box.wall is None:
        drifting = np.any(np.broadcast_to(dynamics.a, model.d)[walled])
        return model.brownian and dynamics.independent and not drifting
    if not (model.brownian or (model.geometric and np.all(model.start > 0))):
        return False
    apart = dynamics.independent or walled.sum() == 1
    return bool(apart and variance_between_walls(model) <= _MOST_VARIANCE_BETWEEN_WALLS)


def volatility(model: Model) -> Node | None:
    """Of each coordinate of stepped paths, if sigma is that times a constant matrix."""
    noise = model.dynamics.noise
    return noise.args[0] if noise and noise.op == "mul" and noise.args[1] is leaf("w") else None


def with_walls(model: Model) -> Model:
    """With absorbing walls the model is for u less its value there, so that a path's weight does all."""
    box = model.equation.box
    if box is None:
        return model
    model = model if _walls_are_exact(model) else stepped(model)
    if box.wall is None:
        return model
    if model.stepped and volatility(model) is None:
        raise Unhonoured(
            f"{model.equation.name}: MLP cannot solve an equation with absorbing walls (box) together with "
            "a matrix sigma whose rows turn with t or x. Write sigma for each coordinate, with a correlation"
        )
    if not box.wall.any():
        return model
    values = [node for node in walk(model.f) if node.op in ("u", "uy")]
    f = substitute(model.f, {u: apply("add", u, const(box.wall[u.value])) for u in values})
    g = tuple(apply("sub", root, const(wall)) for root, wall in zip(model.g, box.wall, strict=True))
    return replace(model, f=f, g=g)


def has_scores(model: Model) -> bool:
    """Whether paths are exact, with a density that is smooth in their start."""
    dynamics, d = model.dynamics, model.d
    if model.stepped or model.equation.box or (model.geometric and not model.start.all()):
        return False
    terms = model.terms
    volatilities = terms.between(terms.timeline.grid(16)).variance if terms else dynamics.s
    if isinstance(dynamics.mixing, np.ndarray):
        regular = np.linalg.cond(dynamics.mixing) < 1e3
    else:
        regular = min(1 - dynamics.mixing, 1 + (d - 1) * dynamics.mixing) > 1e-6
    return bool(regular and np.all(volatilities))


def with_gradient(model: Model) -> Model:
    """Without scores, f's gradient is a difference, whose error must shrink with the steps to be seen."""
    return stepped(model) if model.takes_gradient and not has_scores(model) else model
