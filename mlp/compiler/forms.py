"""From an equation to the model that is cheapest to sample. Every such change keeps u as it is."""

import functools
from dataclasses import replace

import numpy as np

from mlp.compiler.discounting import discounted
from mlp.compiler.gradients import with_gradient
from mlp.compiler.invariant import ANY, invariant_box, value_range
from mlp.compiler.logarithms import in_logarithms
from mlp.compiler.model import Model, stepped
from mlp.compiler.parts import refuse_what_is_unhonoured, with_parts
from semilinear import Equation, EquationError
from semilinear.analysis.directions import reduce_directions
from semilinear.analysis.radial import radial
from semilinear.features import features
from semilinear.formula.algebra import affine
from semilinear.formula.tree import Node, apply, const, leaf, substitute, walk
from semilinear.process.dynamics import Dynamics, classify

_MOST_RISE = 3.0
"""If the logarithm of a term structure's growth rises by more, its tables' differences cancel."""


def _clipped(f: tuple[Node, ...], box: np.ndarray) -> tuple[Node, ...]:
    components = [node for node in walk(f) if node.op in ("u", "uy")]
    floored = {u: apply("maximum", u, const(box[u.value, 0])) for u in components}
    return substitute(f, {u: apply("minimum", floored[u], const(box[u.value, 1])) for u in components})


def _truncated(f: tuple[Node, ...], r: float) -> tuple[Node, ...]:
    """Put the paper's φ_r round each component of u."""
    return f if r == np.inf else _clipped(f, np.tile([-r, r], (len(f), 1)))


def confined(model: Model) -> Model:
    """Clip u inside f to a range that the solution cannot leave, if one can be proved."""
    equation = model.equation
    linear = all(affine(root, leaf("u", 0)) for root in model.f)
    if linear or model.rate or model.second_point or (model.takes_gradient and equation.k > 1):
        return model
    if model.has_ledger:  # payments take u beyond the range of g
        return model
    positive = model.sampler == "radial" or (model.geometric and np.all(model.start >= 0))
    # Where u is at its largest or least, its gradient is zero.
    leaves = {"t": (0.0, equation.T), "x": (0.0, np.inf) if positive else ANY, "grad": (0.0, 0.0)}
    data = np.array([value_range(root, leaves, (), model.d) for root in model.g])
    if model.weighted:  # a weight can take u to 0
        data = data.clip([-np.inf, 0], [0, np.inf])
    box = invariant_box(model.f, data, leaves, model.d)
    return model if box is None else replace(model, f=_clipped(model.f, box))


def _tabulable(dynamics: Dynamics, T: float) -> Dynamics:
    if dynamics.terms is None:
        return dynamics
    growth = dynamics.terms.between(np.linspace(0, T, 33)).growth
    reached = np.cumsum(np.vstack([0 * growth[:1], growth]), axis=0)
    rise = (reached - np.minimum.accumulate(reached)).max()
    return dynamics if rise <= _MOST_RISE else replace(dynamics, terms=None)


def _logarithmic(model: Model) -> Model:
    """Geometric paths are Brownian in log x, which saves an exponential for each coordinate."""
    if not model.geometric or features(model.equation) or not np.all(model.start > 0):
        return model
    if (roots := in_logarithms(model.f + model.g)) is None:
        return model
    dynamics, k = model.dynamics, len(model.f)
    if dynamics.terms is None:
        dynamics = replace(dynamics, kind="linear", a=dynamics.b - dynamics.s**2 / 2, b=0.0)
    return replace(
        model, f=roots[:k], g=roots[k:], start=np.log(model.start), dynamics=dynamics, logarithmic=True
    )


def build(equation: Equation, sampler: str, gradient: bool) -> Model:
    """Return the model for the sampler "full", "radial", or "auto" for radial where the formulas allow it.

    `gradient` says that the gradient at ξ will be wanted.
    """
    refuse_what_is_unhonoured(equation)
    dynamics, trees = _tabulable(classify(equation), equation.T), equation.trees
    form = "" if sampler == "full" else radial(equation, dynamics)
    if not isinstance(form, str):
        reduced, s = form
        f, start = _truncated(reduced.f, equation.r), np.array([reduced.start])
        if s or not (gradient or features(equation)):
            return Model(equation, "radial", f, reduced.g, start, Dynamics("linear", 0.0, s=s))
    elif sampler == "radial":
        raise EquationError(f'{equation.name} is not radial: {form}. Use sampler="auto" or "full"')
    f = _truncated(trees.f, equation.r)
    model = Model(equation, "full", f, trees.g, equation.xi, dynamics, trees.mu, dates=equation.dates)
    model = with_gradient(with_parts(discounted(model)))
    return model if gradient else _logarithmic(model)


def along_directions(model: Model, gradient: bool) -> Model:
    """Draw only the few linear forms that f and g see, unless only that would take time steps."""
    if (directions := reduce_directions(model.equation)) is None:
        return model
    reduced = build(directions.equation, "full", gradient)
    if reduced.stepped and not model.stepped:
        return model
    return replace(reduced, sampler="ridge", directions=directions)


def _summands(node: Node) -> list[Node]:
    if node.op == "add":
        return _summands(node.args[0]) + _summands(node.args[1])
    if node.op == "sub":
        return _summands(node.args[0]) + [apply("neg", part) for part in _summands(node.args[1])]
    return [node]


def _total(parts: list[Node]) -> Node:
    parts = [part for part in parts if part is not const(0)]
    return functools.reduce(functools.partial(apply, "add"), parts) if parts else const(0)


def with_path_weight(model: Model) -> Model:
    """Take time steps, and make the part of f that is linear in u a weight, if f has such a part."""
    equation = model.equation
    if equation.k > 1 or equation.r < np.inf or np.any(model.offset):
        return model
    if model.takes_gradient or model.second_point or not model.recursive:
        return model
    f = equation.trees.f[0]
    summands = _summands(f.args[0] if f.op == "sum" and equation.d == 1 else f)  # where x stands for x[0]
    parts = [affine(part, leaf("u", 0)) or (part, const(0)) for part in summands]
    totals = (_total(list(column)) for column in zip(*parts, strict=True))
    rest, rate = (apply("sum", total) if total.vector else total for total in totals)
    if rate is const(0) or ("x" not in rate.uses and "u" in rest.uses):
        return model
    plain = build(equation, "full", gradient=True)  # not in logarithms
    sampler = "ridge" if model.directions else "full"
    return replace(stepped(plain), f=(rest,), rate=rate, sampler=sampler, directions=model.directions)
