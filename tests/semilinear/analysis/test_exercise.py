"""Which rules allow a lower and an upper bound."""

import numpy as np
import pytest

from semilinear import Equation
from semilinear.analysis.exercise import has_bounds, only_chooses, sides
from semilinear.formula.tree import evaluate


def dated(rule, **fields):
    stated = {"d": 1, "T": 1, "sigma": 1, "f": "-u", "g": "sum(x)", "dates": [{"at": 0.5, "u": rule}]}
    return Equation(**stated | fields)


@pytest.mark.parametrize(
    "rule",
    [
        "max(u, sum(x))",
        "2 + min(u, 100)",
        "min(max(u, sum(x)), 3)",
        "where(sum(x) > u, sum(x), u)",
        "(sum(x) < 2) * max(u - 1, 0) / 2",
        "where(sum(x) > 1, 5, max(u, 0))",
    ],
)
def test_choices_have_bounds(rule):
    assert has_bounds(dated(rule))


@pytest.mark.parametrize(
    "rule", ["u + 2", "u**2", "1 - max(u, 0)", "sum(x) * max(u, 0)", "where(u > 1, 0, u)", "1 / max(u, 1)"]
)
def test_other_rules_have_none(rule):
    assert not only_chooses(dated(rule))


def test_f_must_be_linear_and_keep_the_order_of_a_system():
    assert only_chooses(risky := dated("max(u, 1)", f="-u**2")) and not has_bounds(risky)
    rules = ["max(u[0], 1)", "max(u[1], u[0] + 1)"]
    assert has_bounds(dated(rules, g=[0, 0], f=["u[1] - u[0]", "-u[1]"]))
    assert not has_bounds(dated(rules, g=[0, 0], f=["-u[1]", "-u[1]"]))


def test_a_state_is_a_weight_only_if_it_keeps_its_sign():
    def scaled_by(update):
        entry = {"at": 0.5, "set": {"a": update}, "u": "a * max(u, 1)"}
        return dated("u", state={"a": 1}, dates=[entry])

    assert has_bounds(scaled_by("a * (sum(x) > 0)")) and not has_bounds(scaled_by("a * sum(x)"))


def test_the_sides_enclose_the_rule_whatever_guides_them():
    rule = dated("min(where(u < sum(x), sum(x), u), 1)").dates.rules[0]
    leaves = dict(zip(("x", "u", "uy"), np.random.default_rng(0).normal(0, 2, (3, 200, 1)), strict=True))
    lower, true, upper = evaluate([*sides(rule).lower, *rule.u, *sides(rule).upper], leaves)
    assert np.all((lower <= true) & (true <= upper)) and np.any(lower < true) and np.any(true < upper)
