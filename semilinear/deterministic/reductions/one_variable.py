"""The ways in which a problem reduces to one on a line."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from semilinear.analysis.directions import reduce_directions
from semilinear.analysis.gradient_forms import reduce_with_gradient, with_equal_slopes
from semilinear.analysis.logarithms import in_logarithms
from semilinear.analysis.reduction import Reduced, reduce
from semilinear.deterministic.laws import LAWS, Mixture, Normal
from semilinear.deterministic.problem import LineJumps, Problem1D, Walls
from semilinear.deterministic.reductions.coordinate import one_dimension, walls_of
from semilinear.equation import Equation
from semilinear.features import (
    ABSORPTION,
    DATES,
    GRADIENT,
    JUMPS,
    MIXED_WALLS,
    NONLOCAL,
    OBSTACLE,
    OWN_CLOCKS,
    REFLECTION,
    objection,
)
from semilinear.formula.algebra import uniform
from semilinear.formula.tree import Node, apply, const, evaluate, leaf, substitute, uses
from semilinear.parts.dates import Dates, Rule
from semilinear.parts.jumps import Jumps
from semilinear.process.dynamics import Dynamics, classify

_ANYWHERE = GRADIENT, DATES, OBSTACLE
_IN_ONE_DIMENSION = (
    (*_ANYWHERE, ABSORPTION, MIXED_WALLS, JUMPS),
    (*_ANYWHERE, ABSORPTION, MIXED_WALLS, REFLECTION),
    (*_ANYWHERE, ABSORPTION, NONLOCAL),
    (*_ANYWHERE, REFLECTION, NONLOCAL),
)
_MOST_LAWS = 10


@dataclass(frozen=True)
class _Linear:
    """dY = (a + b Y) dt + s dB, where a, b and s are formulas in t at most. Y is X, or log X."""

    a: Node
    b: Node
    s: Node
    mixing: float | np.ndarray
    d: int
    logarithmic: bool

    def variance_of_sum(self, s: np.ndarray) -> np.ndarray:
        if isinstance(self.mixing, np.ndarray):
            return np.asarray(np.sum(((s * np.ones(self.d)) @ self.mixing) ** 2, axis=-1))
        return np.maximum(0, (1 - self.mixing) * self.total(s**2) + self.mixing * self.total(s) ** 2)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the d coordinates, for which the last axis may hold one shared value."""
        return np.asarray(self.d * values.mean(axis=-1))


def to_one_variable(equation: Equation) -> Problem1D | str:
    """Return the problem on a line, or the reasons why it has no such form."""
    line = _as_written(equation)
    directions = reduce_directions(equation) if isinstance(line, str) else None
    if directions is None:
        return line
    if directions.equation.d > 1:
        return f"{line}. It lives in {directions.equation.d} directions"
    line = _as_written(directions.equation)
    kind = "geometric ridge" if directions.logarithmic else "ridge"
    if isinstance(line, str):
        return line

    def variable(t: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y, slope = line.variable(t, directions.variables(x))
        return y, slope * directions.jacobian(x)[..., 0, :]

    return dataclasses.replace(line, kind=kind, variable=variable)


def _as_written(equation: Equation) -> Problem1D | str:
    """Try x itself, |x|², Σx and Σ log x. In the sums, each coordinate may have its own term structure."""
    if equation.d == 1:
        if used := objection(equation, *_IN_ONE_DIMENSION):
            return f"it has {used}"
        if not equation.jumps:
            return one_dimension(equation)
    elif used := objection(equation, [*_ANYWHERE, JUMPS, OWN_CLOCKS]):
        return f"it has {used}, and d is not 1"
    paths = _linear(classify(equation), equation)
    if equation.jumps:
        line = "the paths are neither Gaussian nor geometric" if paths is None else _jumping(equation, paths)
        return line if isinstance(line, Problem1D) else f"it has jumps, and {line}"
    if paths is None:
        return "d is not 1, and the paths are neither Gaussian nor geometric"
    radial = _radial(equation, paths)
    if isinstance(radial, Problem1D):
        return radial
    ridge = _ridge(equation, paths)
    return (
        ridge if isinstance(ridge, Problem1D) else f"d is not 1; it is not radial, as {radial}; and {ridge}"
    )


def _linear(dynamics: Dynamics, equation: Equation) -> _Linear | None:
    if dynamics.terms:
        a, b, s = dynamics.terms.a, dynamics.terms.b, dynamics.terms.s
    elif dynamics.kind != "general":
        a, b, s = const(dynamics.a), const(dynamics.b), const(dynamics.s)
    else:
        return None
    logarithmic = dynamics.is_geometric
    if logarithmic:
        if np.any(equation.xi <= 0):
            return None
        a, b = apply("sub", b, apply("mul", const(0.5), apply("mul", s, s))), const(0)
    if equation.jumps:
        a = apply("add", a, const(equation.jumps.drift))
    return _Linear(a, b, s, dynamics.mixing, equation.d, logarithmic)


def _with_dates(
    equation: Equation, power: int, logarithmic: bool = False
) -> tuple[Reduced, Dates | None] | None:
    """Write f, g and the rules through the sum of a power of x, or of log x."""
    trees, dates = equation.trees, equation.dates
    if (formulas := _reduced(equation, trees.f + trees.g, power, logarithmic)) is None:
        return None
    rules = {}
    for rule in {*dates.rules, *filter(None, [dates.obstacle])} if dates else ():
        found = _reduced(equation, trees.f + rule.u, power, logarithmic)
        if found is None or (rule.x and equation.d > 1):
            return None
        moved = in_logarithms((apply("log", rule.x),), 1)[0] if rule.x and logarithmic else rule.x
        rules[rule] = Rule(moved, (), found.g)
    return formulas, dates and dates.with_rules(rules.__getitem__)


def _reduced(equation: Equation, roots: tuple[Node, ...], power: int, logarithmic: bool) -> Reduced | None:
    """The roots are f and then k formulas, which come back as g."""
    k = equation.k
    roots, xi = (
        (in_logarithms(roots, equation.d), np.log(equation.xi)) if logarithmic else (roots, equation.xi)
    )
    start = float(np.sum(xi**power))
    if equation.d == 1:
        return Reduced(roots[:k], roots[k:], start)
    roots = with_equal_slopes(roots, k) if power == 1 else roots
    found = (reduce_with_gradient if uses(roots, "grad") else reduce)(equation, power, roots)
    if found is None:
        return None
    slopes = [apply("at", leaf("grad", c), value=0) for c in range(k) if power == 2]
    twice_radius = apply("mul", const(2), apply("sqrt", apply("at", leaf("x"), value=0)))
    f = substitute(found.f, {slope: apply("mul", twice_radius, slope) for slope in slopes})
    return Reduced(f, found.g, start)


def _jumping(equation: Equation, paths: _Linear) -> Problem1D | str:
    """Reduce to a ridge in which the jumps are additive."""
    jumps, rate = equation.jumps, _shared(paths.b)
    assert jumps is not None
    if jumps.multiplicative != paths.logarithmic:
        return "they are neither additive on Gaussian paths nor multiplicative on geometric ones"
    if rate is None or rate.op != "const" or rate.value > 0:
        return "the paths do not keep, or revert at, one constant rate"
    sizes, line = _sum_of_sizes(jumps, equation.d), _ridge(equation, paths)
    if isinstance(line, str) or sizes is None:
        return line if isinstance(line, str) else f"the sum of d {jumps.law} sizes has no simple law"
    walls = walls_of(equation, 0)
    if paths.logarithmic:
        walls = Walls(np.log(walls.low) if walls.low > 0 else -np.inf, np.log(walls.high), walls.values)
    return dataclasses.replace(line, walls=walls, jumps=sizes)


def _sum_of_sizes(jumps: Jumps, d: int) -> LineJumps | None:
    parameters = [np.broadcast_to(values, d) for values in jumps.parameters]
    if jumps.shares is not None:  # a jump moves the sum by the size of one coordinate
        rows, which = np.unique(np.column_stack(parameters), axis=0, return_inverse=True)
        shares = np.bincount(which.ravel(), jumps.shares)
        laws = tuple(LAWS[jumps.law](*row) for row in rows[shares > 0])
        return (
            LineJumps(jumps.rate, Mixture(laws, tuple(shares[shares > 0])))
            if len(laws) <= _MOST_LAWS
            else None
        )
    if jumps.law == "normal":
        (means, deviations), rho = parameters, jumps.correlation
        variance = (1 - rho) * np.sum(deviations**2) + rho * np.sum(deviations) ** 2
        return LineJumps(jumps.rate, Normal(means.sum(), np.sqrt(max(variance, 0))))
    return LineJumps(jumps.rate, LAWS[jumps.law](*(values[0] for values in parameters))) if d == 1 else None


def _shared(node: Node) -> Node | None:
    """Return the one formula that all coordinates have, if they do."""
    if not node.vector:
        return node
    if node.op == "const":
        value = uniform(node.value)
        return None if value is None else const(value)
    if node.op == "stack":
        return node.args[0] if len(set(node.args)) == 1 else None
    args = [_shared(arg) for arg in node.args]
    known = [arg for arg in args if arg is not None]
    arithmetic = node.op in ("add", "sub", "mul", "truediv", "neg", "abs", "where")
    return apply(node.op, *known) if arithmetic and len(known) == len(args) else None


def _radial(equation: Equation, paths: _Linear) -> Problem1D | str:
    """Write the problem in y = |x|²."""
    if paths.logarithmic:
        return "the paths are geometric"
    shift, rate, size = _shared(paths.a), _shared(paths.b), _shared(apply("abs", paths.s))
    if shift is None or shift.op != "const" or shift.value or rate is None or size is None:
        return "mu is not one multiple of x, or sigma differs between coordinates"
    if np.any(paths.mixing):
        return "the Brownian motions are correlated"
    if (found := _with_dates(equation, 2)) is None:
        return f"{_formulas(equation)} sees more of x than sum(x**2)"

    def coefficients(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        b, s = (value[..., 0] for value in evaluate((rate, size), {"t": t[..., None]}))
        return s**2 * equation.d + 2 * b * y, 4 * s**2 * np.maximum(y, 0)

    def variable(t: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.sum(x**2, axis=1), 2 * x

    return Problem1D(
        "radial", equation, found[0], coefficients, (rate, size), dates=found[1], variable=variable
    )


def _formulas(equation: Equation) -> str:
    return "f, g or a date" if equation.dates else "f or g"


def _ridge(equation: Equation, paths: _Linear) -> Problem1D | str:
    """Write it in y = Σx or Σ log x.

    With a rate b for each coordinate, in Σ exp(b (T - t)) x, which is Σx at T.
    """
    found, rate = _with_dates(equation, 1, paths.logarithmic), _shared(paths.b)
    if found is None:
        seen = "the geometric mean" if paths.logarithmic else "sum(x)"
        return f"{_formulas(equation)} sees more of x than {seen}"
    (formulas, dates), growth = found, const(1)
    a, s, sources = paths.a, paths.s, [paths.a, paths.b, paths.s]
    if rate is None:
        if paths.b.op != "const" or uses(formulas.f, "x") or uses(formulas.f, "grad") or dates:
            return "sum(x) is not a diffusion of its own"
        growth, fastest = (_growth(b, equation.T) for b in (paths.b, const(paths.b.value.min())))
        sources.append(fastest)
        a, rate, s = apply("mul", growth, a), const(0), apply("mul", growth, s)
        start = evaluate([growth], {"t": np.zeros(1)})[0] @ equation.xi
        formulas = Reduced(formulas.f, formulas.g, float(start))

    def coefficients(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shift, b, size = evaluate((a, rate, s), {"t": t[..., None]})
        return paths.total(shift) + b[..., 0] * y, paths.variance_of_sum(size)

    def variable(t: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if paths.logarithmic:
            return np.log(x).sum(axis=1), 1 / x
        (weights,) = evaluate([growth], {"t": t[:, None]})
        return np.sum(weights * x, axis=1), weights

    kind = "1-D" if equation.d == 1 else "geometric ridge" if paths.logarithmic else "ridge"
    return Problem1D(kind, equation, formulas, coefficients, tuple(sources), dates=dates, variable=variable)


def _growth(rate: Node, T: float) -> Node:
    return apply("exp", apply("mul", rate, apply("sub", const(T), leaf("t"))))
