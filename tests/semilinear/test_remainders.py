"""The bounds on what further Picard levels and further time steps would add."""

import numpy as np
import pytest

from mlp.compiler.invariant import invariant_box, value_range
from semilinear import Equation
from semilinear.formula.tree import evaluate_system
from semilinear.results.iteration import remainder
from semilinear.results.refinement import step_remainder


@pytest.mark.parametrize("rate", [-1.5, -0.3, 0.3, 1, 1.5])
@pytest.mark.parametrize("n", [4, 6])
def test_remainder_bounds_the_tail_of_the_exponential_series(rate, n):
    series = np.cumprod([1, *(rate / np.arange(1, n))])
    terms = np.tile(np.insert(series, 1, 0)[None, :, None], (5, 1, 1))
    tail = abs(np.exp(rate) - series.sum())
    assert tail <= remainder(terms).bound < 20 * tail + 0.06 * abs(series[-2])


def bound(changes, error=1e-9):
    changes = np.array(changes, float)[:, None]
    return step_remainder(changes, np.full_like(changes, error)).bound[0]


@pytest.mark.parametrize("order", [0.25, 0.5, 1])
@pytest.mark.parametrize("counts", [3, 5])
def test_step_bias_follows_the_order_that_shows(order, counts):
    biases = 2.0 ** (-order * np.arange(counts))
    assert biases[-1] < bound(np.diff(biases)) < 1.3 * biases[-1]


def test_step_bias_needs_three_counts_that_shrink():
    assert bound([1]) == bound([1, 1]) == bound([0.1, -1]) == np.inf
    assert bound([1, 0]) > 0.5  # the last may be small by accident
    assert bound([0, 0], error=0.1) > 0.2  # noise hides the order


@pytest.mark.parametrize(
    "g",
    [
        "1 / (2 + sum(x^2))", "3 * cos(x[0]) - atan(max(x))^2", "exp(-abs(x[1])) * (x[0] > 0)",
        "where(x[0] > 1, tanh(x[1]), -2)", "clip(x[0], -1, 2)^3", "mean(sigmoid(x)^-1)", "1 / x[0]",
    ],
)  # fmt: skip
def test_range_holds_every_value(g):
    (root,) = Equation(d=2, T=1, sigma=1, f=0, g=g).trees.g
    values = evaluate_system([root], {"x": np.random.default_rng(0).standard_cauchy((10_000, 2))})
    low, high = value_range(root, {}, (), 2)
    assert low <= values.min() and values.max() <= high
    assert np.isfinite(high) == (np.abs(values).max() < 100)


@pytest.mark.parametrize(("f", "ends"), [("u - u^3", (0, 1)), ("cos(x[0]) - u", (-1, 1)), ("u^2", None)])
def test_box_holds_the_solution(f, ends):
    trees = Equation(d=2, T=1, sigma=1, f=f, g="1 / (2 + sum(x^2))").trees
    box = invariant_box(trees.f, np.array([value_range(g, {}, (), 2) for g in trees.g]), {}, 2)
    assert box is None if ends is None else -2 < box[0, 0] < ends[0] and ends[1] < box[0, 1] < 3
