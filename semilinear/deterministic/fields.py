"""u and its gradient at many points, for each way in which a problem reduces."""

import numpy as np

from semilinear.analysis.moving_walls import Frame
from semilinear.deterministic.closed_form.check import closed_form
from semilinear.deterministic.problem import Field, Problem1D, Unsolved, Values
from semilinear.deterministic.reductions.products import Product
from semilinear.deterministic.reductions.state import rounded, states_of
from semilinear.equation import Equation
from semilinear.formula.derivatives import gradient
from semilinear.formula.tree import Node, evaluate, evaluate_system

OF_FLOOR = 1e-11
"""The floor in a product's logarithm must be below this share of u."""


def _of_formulas(roots: tuple[Node, ...], t: np.ndarray, x: np.ndarray) -> Values:
    leaves = {"t": t[:, None], "x": x}
    value, rows = (
        evaluate_system(roots, leaves),
        evaluate([gradient(root, x.shape[1]) for root in roots], leaves),
    )
    slopes = np.stack([np.broadcast_to(row, x.shape) for row in rows], axis=1)
    return Values(np.array(value), slopes, 4 * np.finfo(float).eps * np.abs(value))


def ending_in_g(equation: Equation, earlier: Field) -> Field:
    """Take g itself at T, where a closed form may hold 0 / 0, and the law of the paths has no spread."""

    def field(t: np.ndarray, x: np.ndarray) -> Values:
        found, is_early = _of_formulas(equation.trees.g, t, x), t < equation.T
        if is_early.any():
            for whole, part in zip(found, earlier(t[is_early], x[is_early]), strict=True):
                whole[is_early] = part
        return found

    return field


def of_closed_form(equation: Equation) -> Field:
    """The formula was checked near ξ alone, so what it misses of g at a point counts as error there."""
    solution = equation.trees.solution
    assert solution is not None
    closed_form(equation)

    def field(t: np.ndarray, x: np.ndarray) -> Values:
        found, at_end = _of_formulas(solution, t, x), {"t": np.full((len(x), 1), equation.T), "x": x}
        missed = np.abs(evaluate_system(solution, at_end) - evaluate_system(equation.trees.g, at_end))
        return found._replace(error=found.error + np.nan_to_num(missed, posinf=0))

    return ending_in_g(equation, field)


def of_line(line: Problem1D) -> Field:
    from semilinear.deterministic.galerkin.line_function import LineFunction

    function = LineFunction(line)

    def field(t: np.ndarray, x: np.ndarray) -> Values:
        y, slopes = line.variable(t, x)
        if not np.isfinite(y).all():
            raise Unsolved("its paths are geometric, and a point has a coordinate that is not positive")
        v, slope, error = function(t, y)
        return Values(v, slope[..., None] * np.broadcast_to(slopes, x.shape)[:, None], error)

    return field


def _of_factors(product: Product) -> Field:
    """Its three results are (m, d), with one factor in each column."""
    from semilinear.deterministic.galerkin.line_function import LineFunction

    functions = [LineFunction(line) for line in product.factors]

    def field(t: np.ndarray, x: np.ndarray) -> Values:
        found = np.empty((3, *x.shape))
        for function, served in zip(functions, product.coordinates, strict=True):
            found[..., served] = np.reshape(
                function(t.repeat(len(served)), x[:, served].ravel()), (3, len(t), -1)
            )
        return Values(*found)

    return field


def of_product(product: Product) -> Field:
    of_factors = _of_factors(product)

    def field(t: np.ndarray, x: np.ndarray) -> Values:
        factors, slopes, errors = of_factors(t, x)
        # In logarithms no partial product overflows, and a factor of 0 keeps its slope.
        factors = np.where(factors == 0, 1e-150, factors)
        size, most = np.exp(np.log([np.abs(factors), np.abs(factors) + errors]).sum(axis=2, keepdims=True))
        if product.floor > OF_FLOOR * size.min():
            raise Unsolved("u is a product but for the floor in its logarithm, which is not far below u")
        value = np.sign(factors).prod(axis=1, keepdims=True) * size
        return Values(value, (value * slopes / factors)[:, None], most - size)

    return field


def log_of_product(product: Product) -> Field:
    of_factors = _of_factors(product)

    def field(t: np.ndarray, x: np.ndarray) -> Values:
        factors, slopes, errors = of_factors(t, x)
        if not np.all(factors > 10 * errors):
            raise Unsolved("a factor of exp(-λ u) is too small beside its error")
        value, error = np.sum([np.log(factors), -np.log1p(-errors / factors)], axis=2, keepdims=True)
        return Values(value, (slopes / factors)[:, None], error)

    return field


def in_frame(frame: Frame, at_rest: Field) -> Field:
    """Return the field of a problem whose walls move, from that of the problem in which they rest."""

    def field(t: np.ndarray, x: np.ndarray) -> Values:
        scale, shift = frame.at(t)
        value, slopes, error = at_rest(t, (x - shift) / scale)
        return Values(value, slopes / scale[..., None, :], error)

    return field


def with_state(equation: Equation, system: Field) -> Field:
    """Return the field of points that end in the state, from that of the system of all states."""
    dates, states, d, k = equation.dates, states_of(equation), equation.d, equation.k
    assert dates is not None

    def field(t: np.ndarray, x: np.ndarray) -> Values:
        rows, which = np.unique(
            np.column_stack([np.searchsorted(dates.times, t), x[:, d:]]), axis=0, return_inverse=True
        )
        for row in rows:
            if rounded(row[1:]) not in states.reachable[int(row[0])]:
                named = ", ".join(
                    f"{name} = {number:g}" for name, number in zip(dates.names, row[1:], strict=True)
                )
                raise Unsolved(f"no path has the state {named} at the time of its point")
        index = np.array([states.values.index(rounded(row[1:])) for row in rows])[which.ravel()]
        chosen = np.arange(len(t))[:, None], k * index[:, None] + np.arange(k)
        return Values(*(part[chosen] for part in system(t, x[:, :d])))

    return field
