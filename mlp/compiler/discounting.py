"""A constant rate in f, taken into the payments and into g. Then a contract with dates needs no levels."""

from dataclasses import replace

from mlp.compiler.model import Model
from semilinear.formula.algebra import affine_in_u
from semilinear.formula.tree import Node, apply, const, leaf, substitute, uses
from semilinear.parts.dates import Rule

_MOST_GROWTH = 10.0


def _constant_rate(model: Model) -> tuple[float, list[Node]] | None:
    """Return the rate and the sources, if f is source + rate·u with one rate for all components."""
    k, rates, sources = len(model.f), set(), []
    for c, root in enumerate(model.f):
        parts = affine_in_u(root, k)
        if parts is None or any(weight is not const(0) for e, weight in enumerate(parts[1]) if e != c):
            return None
        rates.add(parts[1][c])
        sources.append(parts[0])
    rate = rates.pop()
    return (
        None if rates or rate.uses or uses(sources, "uy") or uses(sources, "grad") else (rate.value, sources)
    )


def discounted(model: Model) -> Model:
    """Return the model for exp(rate·t)·u, if it has dates and such a rate. That is u itself at t = 0."""
    box, T = model.equation.box, model.equation.T
    if not model.dates or (box and any(side.value is not None and side.value.any() for side in box.sides)):
        return model
    if (found := _constant_rate(model)) is None or not 0 < abs(found[0]) * T <= _MOST_GROWTH:
        return model
    rate, sources = found
    factor = apply("exp", apply("mul", const(rate), leaf("t")))

    def scaled(root: Node) -> Node:
        return root if root is const(0) else apply("mul", factor, root)

    def restated(rule: Rule) -> Rule:
        assert rule.linear
        return with_linear(rule, tuple(map(scaled, rule.linear.payment)), rule.linear.weights)

    g = substitute(map(scaled, model.g), {leaf("t"): const(T)})
    return replace(model, f=tuple(map(scaled, sources)), g=g, dates=model.dates.with_rules(restated))


def with_linear(rule: Rule, payment: tuple[Node, ...], weights: tuple[tuple[Node, ...], ...]) -> Rule:
    """Return the rule with this payment and these weights."""
    u = []
    for total, row in zip(payment, weights, strict=True):
        for e, weight in enumerate(row):
            if weight is not const(0):
                total = apply("add", total, apply("mul", weight, leaf("u", e)))
        u.append(total)
    return replace(rule, u=tuple(u))
