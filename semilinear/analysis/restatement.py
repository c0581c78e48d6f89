"""Other statements of a problem that keep its answer, and are easier to solve."""

import dataclasses
import functools

import numpy as np

from semilinear.analysis.moving_walls import with_walls_at_rest
from semilinear.equation import Equation, restated
from semilinear.formula.derivatives import derivative, is_continuous
from semilinear.formula.tree import Node, apply, const, evaluate, leaf, substitute, uses
from semilinear.parts.dates import Dates
from semilinear.process.dynamics import classify, variances
from semilinear.reading.trees import Trees

_UNKNOWNS = {"u", "uy", "y"}
_FEW_RULES = 8
_STEEP = 1e60
"""A value of b·∇u beside which the other terms of f vanish."""
_MILD = 1.5
"""The standard deviations by which a drift that stays in f may carry the paths."""


def standard_form(equation: Equation) -> Equation:
    """The problem as solvers take it: its walls at rest, and no drift left in f. u(0, ·) is unchanged."""
    return drift_out_of_f(with_walls_at_rest(equation))


def rough_payoff(g: tuple[Node, ...], dates: Dates | None) -> tuple[Node, ...]:
    """Return g after each of the first few rules has acted once, at T. It grows in x as the contract does."""
    if not dates:
        return g
    for rule, time in reversed(list(dict(zip(dates.rules, dates.times, strict=True)).items())[:_FEW_RULES]):
        later = {leaf("u", c): root for c, root in enumerate(rule.at_moved_point(g))}
        g = substitute(substitute(rule.u, later), {leaf("t"): const(time)})
    return substitute(g, {leaf("state", j): const(value) for j, value in enumerate(dates.start)})


@functools.lru_cache(maxsize=32)
def without_dates(equation: Equation) -> Equation:
    """A rough likeness of the problem, for pilots: the state stays, and the rules act at T if at all."""
    if not equation.dates:
        return equation
    start = {leaf("state", j): const(value) for j, value in enumerate(equation.dates.start)}
    old = equation.trees
    (mu,), f = (substitute(roots, start) for roots in ([old.mu], old.f))
    g = rough_payoff(old.g, equation.dates)
    sigma = substitute([old.sigma], start)[0] if isinstance(old.sigma, Node) else substitute(old.sigma, start)
    if factors := old.factors:
        left, right = substitute([factors.left, factors.right], start)
        factors = factors._replace(left=left, right=right)
    return restated(equation, without_dates, trees=Trees(f, g, mu, sigma, None, factors), dates=None)


@functools.lru_cache(maxsize=32)
def drift_out_of_f(equation: Equation) -> Equation:
    """The same u, with each term b(t, x)·∇u of f moved into mu, so that the paths follow it.

    Where the rest of f works against b, only a share of b moves. The equation itself comes back if
    there is no such term, if the components of a system differ in b, or if exact paths would need
    time steps while f still held a gradient.
    """
    if not uses(equation.trees.f, "grad"):
        return equation
    drifts, rests = zip(
        *(_split(root, c, equation.d) for c, root in enumerate(equation.trees.f)), strict=True
    )
    if len(set(drifts)) > 1 or drifts[0] is None:
        return equation
    drift, share = drifts[0], _share_to_move(equation, drifts[0]) if uses(rests, "grad") else 1
    if share <= 0:
        return equation
    if share < 1:
        drift = apply("mul", const(share), drift)
        rests = tuple(
            apply("add", apply("mul", const(share), rest), apply("mul", const(1 - share), whole))
            for rest, whole in zip(rests, equation.trees.f, strict=True)
        )
    trees = dataclasses.replace(equation.trees, f=rests, mu=_total([equation.trees.mu, drift]))
    moved = restated(equation, drift_out_of_f, trees=trees)
    return equation if uses(rests, "grad") and _is_stepped(moved) > _is_stepped(equation) else moved


def _share_to_move(equation: Equation, drift: Node) -> float:
    """The multiple of the drift that lies midway between f's slopes at steep gradients of either sign.

    Moving that much leaves f the least Lipschitz constant, and so Picard's iteration the least to do.
    In -b·∇u + max(b·∇u, 0), a half of -b is best. It is 1 unless f is linear at steep gradients,
    and what stays of the drift is mild: paths that follow a strong one serve one side of a kink at least.
    """
    t, x = equation.T / 2, equation.xi
    leaves = {"t": np.array([t]), "x": x, "state": equation.dates.start if equation.dates else x[:0]}
    with np.errstate(all="ignore"):
        b, variance = (np.broadcast_to(v, x.shape) for v in evaluate([drift, variances(equation)], leaves))
        steepness = _STEEP * np.array([[1], [-1], [2], [-2]])
        slopes = np.repeat((steepness * b / (b @ b))[:, None], equation.k, axis=1)
        fn, x = without_dates(equation).functions(np), np.tile(x, (len(slopes), 1))
        shares = fn.f(t, x, fn.g(x), slopes, y=x, uy=fn.g(x)) / steepness
        share = round(float(shares.mean()), 12)
        is_mild = (1 - max(share, 0)) * np.sqrt(equation.T * np.nansum(b**2 / variance)) < _MILD
    return share if is_mild and np.isfinite(share) and np.allclose(shares[:2], shares[2:]) else 1


def _is_stepped(equation: Equation) -> bool:
    dynamics = classify(equation)
    return dynamics.kind == "general" and not dynamics.terms


def _split(f: Node, component: int, d: int) -> tuple[Node | None, Node]:
    """b and the rest, with f = b·∇u + rest for this component of u."""
    gradient, drifts, rest = leaf("grad", component), [], []
    for term in _terms(f):
        if "grad" in term.uses and not term.uses & _UNKNOWNS and is_continuous([term], "grad"):
            slope = derivative(term, gradient, d)
            (offset,) = substitute([term], {gradient: const(np.zeros(d))})
            if "grad" not in slope.uses | offset.uses:
                drifts.append(slope)
                term = _without_zero_terms(offset)
        rest.append(term)
    return _total(drifts) if drifts else None, _total(rest)


def _terms(node: Node) -> list[Node]:
    """Summands of the node, multiplied out as far as it takes to separate the gradient from the rest."""
    if "grad" not in node.uses or not node.args:
        return [node]
    first, last = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return _terms(first) + _terms(last)
        case "sub":
            return _terms(first) + _terms(apply("neg", last))
        case "neg" | "sum" if node.op == "neg" or all(term.vector for term in _terms(first)):
            return [apply(node.op, term) for term in _terms(first)]
        case "mul" | "truediv" if not last.uses & {"grad", *_UNKNOWNS}:
            return [apply(node.op, term, last) for term in _terms(first)]
        case "mul" if not first.uses & {"grad", *_UNKNOWNS}:
            return [apply("mul", first, term) for term in _terms(last)]
    return [node]


def _without_zero_terms(node: Node) -> Node:
    """0 where the node is plainly a multiple of 0, so that it no longer seems to depend on t or x."""

    def is_zero(part: Node) -> bool:
        if part.op == "const":
            return not np.any(part.value)
        if part.op in ("mul", "truediv", "neg", "sum"):
            return any(map(is_zero, part.args[:1] if part.op == "truediv" else part.args))
        return False

    return const(0) if is_zero(node) else node


def _total(terms: list[Node]) -> Node:
    terms = [term for term in terms if term is not const(0)]
    return functools.reduce(functools.partial(apply, "add"), terms) if terms else const(0)
