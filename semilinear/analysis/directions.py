"""A problem that sees x through a few linear forms, in x or in log x, written in those variables alone."""

import contextlib
import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from semilinear.analysis.linear_forms import MOST_FORMS, Irreducible, Rewriter
from semilinear.analysis.logarithms import in_logarithms
from semilinear.equation import Equation, restated
from semilinear.features import DATES, GRADIENT, JUMPS, OBSTACLE, objection
from semilinear.formula.algebra import affine
from semilinear.formula.tree import Node, apply, const, leaf
from semilinear.parts.dates import Dates, Rule
from semilinear.parts.jumps import Jumps
from semilinear.process.dynamics import diagonal_form, mixed
from semilinear.reading.trees import Trees

_INDEPENDENT = 1e-13
"""The least singular value, beside the largest, of a direction that counts as one of its own."""


@dataclass(frozen=True, eq=False)
class Directions:
    """u(t, x) is the solution of `equation` at y = matrix · (x - ξ), or matrix · (log x - log ξ).

    The variables y start at 0 and have independent noise of equal size.
    """

    equation: Equation
    matrix: np.ndarray
    """(r, d)"""
    logarithmic: bool
    xi: np.ndarray

    def variables(self, x: np.ndarray) -> np.ndarray:
        """y (..., r) at the points x (..., d)."""
        return np.asarray((np.log(x / self.xi) if self.logarithmic else x - self.xi) @ self.matrix.T)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """∂y/∂x, (..., r, d) or (r, d). The gradient in y times this is the gradient in x."""
        return self.matrix / x[..., None, :] if self.logarithmic else self.matrix


@functools.lru_cache(maxsize=32)
def reduce_directions(equation: Equation) -> Directions | None:
    """The same problem in fewer variables than d, and at most 8, if algebra on its formulas proves one."""
    if equation.d == 1 or objection(equation, [GRADIENT, JUMPS, DATES, OBSTACLE]):
        return None
    for logarithmic in (False, True) if np.all(equation.xi > 0) else (False,):
        with contextlib.suppress(Irreducible, RecursionError), np.errstate(all="ignore"):
            return _Reduction(equation, logarithmic).directions()
    return None


def _reduced_equation(equation: Equation) -> Equation | None:
    """How a reduced equation is made again from the written one, after pickling."""
    return found.equation if (found := reduce_directions(equation)) else None


class _Reduction:
    """Here x stands for log x on geometric paths."""

    def __init__(self, equation: Equation, logarithmic: bool) -> None:
        self.equation, self.logarithmic = equation, logarithmic
        self.centre = np.log(equation.xi) if logarithmic else equation.xi

    def _in_variables(self, *roots: Node) -> tuple[Node, ...]:
        return in_logarithms(roots, self.equation.d) if self.logarithmic else roots

    @functools.cached_property
    def _diffusion(self) -> tuple[Node, Node, float | np.ndarray]:
        """The drift, the volatility of each coordinate, and the mixing of the Brownian motions."""
        drift, (volatility, mixing) = self.equation.trees.mu, diagonal_form(self.equation)
        if volatility is None:
            raise Irreducible
        if self.logarithmic:
            drift, volatility = self._in_variables(_over_x(drift), _over_x(volatility))
            drift = apply("sub", drift, apply("mul", const(0.5), apply("pow", volatility, const(2))))
        if self.equation.jumps:
            drift = apply("add", drift, const(self.equation.jumps.drift))
        return drift, volatility, mixing

    @functools.cached_property
    def _units(self) -> np.ndarray:
        """The size of each coordinate's noise beside the others', or a usual size where it has none."""
        volatility, d = self._diffusion[1], self.equation.d
        shapes = Rewriter(np.empty((0, d)), self.centre).vector(volatility).constants.values()
        sizes = np.abs(next(iter(shapes), np.zeros(d)))
        sizes = np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1)
        return np.asarray(sizes / sizes.max())

    def _trees(self, rewriter: Rewriter) -> tuple[Trees, np.ndarray]:
        """The formulas in y, with one number as sigma, and the (r, d) loadings that it multiplies."""
        trees = self.equation.trees
        g, f = (tuple(map(rewriter.number, self._in_variables(*roots))) for roots in (trees.g, trees.f))
        drift, volatility, mixing = self._diffusion
        terms = rewriter.vector(volatility)
        if terms.images or len(terms.constants) > 1:
            raise Irreducible
        size, shape = next(iter(terms.constants.items()), (const(1), 0))
        drifts = [rewriter.weighted_sum(drift, row) for row in rewriter.matrix] or [const(0)]
        loadings = mixed(rewriter.matrix * shape, np.transpose(mixing) if np.ndim(mixing) else mixing)
        return Trees(f, g, _stacked(drifts), size, None), loadings

    def _dates(self, rewriter: Rewriter) -> Dates | None:
        def in_y(rule: Rule) -> Rule:
            state, u = (
                tuple(map(rewriter.number, self._in_variables(*roots))) for roots in (rule.state, rule.u)
            )
            if rule.x is None or not len(rewriter.matrix):
                return Rule(None, state, u)
            (x,) = self._in_variables(apply("log", rule.x) if self.logarithmic else rule.x)
            change = apply("sub", x, const(self.centre))
            return Rule(
                apply("stack", *(rewriter.weighted_sum(change, row) for row in rewriter.matrix)), state, u
            )

        return self.equation.dates and self.equation.dates.with_rules(in_y)

    def _spanning_forms(self) -> tuple[np.ndarray, np.ndarray]:
        """Forms that span all that the formulas and the forms' own drifts see, and their loadings."""
        d, units = self.equation.d, self._units
        matrix = np.empty((0, d))
        while len(matrix) <= min(MOST_FORMS, d - 1):
            rewriter = Rewriter(matrix, self.centre, units)
            loadings = self._trees(rewriter)[1]
            self._dates(rewriter)
            if len(matrix) and not rewriter.missing:
                return matrix, loadings
            forms = np.vstack([matrix, *(rewriter.missing or [np.ones(d)])])
            _, sizes, rows = np.linalg.svd(forms * units, full_matrices=False)
            if (rank := int(np.sum(sizes > _INDEPENDENT * sizes[0]))) == len(matrix):
                break
            # One form is kept as it was written, so that equal weights stay exactly equal.
            matrix = forms[:1] if rank == 1 else rows[:rank] / units
        raise Irreducible

    def directions(self) -> Directions:
        forms, loadings = self._spanning_forms()
        variances, rotation = np.linalg.eigh(loadings @ loadings.T)
        has_noise = variances > 1e-14 * variances.max()
        matrix = rotation.T @ forms / np.sqrt(np.where(has_noise, variances, 1))[:, None]
        trees, _ = self._trees(rewriter := Rewriter(matrix, self.centre, self._units))
        dates = self._dates(rewriter)
        if rewriter.missing:
            raise Irreducible
        if not has_noise.all():
            assert isinstance(trees.sigma, Node)
            trees = dataclasses.replace(trees, sigma=apply("mul", const(has_noise), trees.sigma))
        start, parts = np.zeros(len(matrix)), {"jumps": self._jumps(matrix), "dates": dates}
        reduced = restated(
            self.equation, _reduced_equation, d=len(start), xi=start, trees=trees, correlation=0.0, **parts
        )
        return Directions(reduced, matrix, self.logarithmic, self.equation.xi)

    def _jumps(self, matrix: np.ndarray) -> Jumps | None:
        """One form of jointly normal sizes is normal. The compensation is in the drift already."""
        if not (jumps := self.equation.jumps):
            return None
        if len(matrix) > 1 or jumps.law != "normal" or jumps.multiplicative != self.logarithmic:
            raise Irreducible
        mean, sd = jumps.parameters
        law = float(np.sum(matrix * mean)), float(np.linalg.norm(mixed(matrix * sd, jumps.correlation)))
        return dataclasses.replace(
            jumps, parameters=law, multiplicative=False, correlation=0.0, compensated=False
        )


def _over_x(coefficient: Node) -> Node:
    parts = affine(coefficient, leaf("x"))
    return parts[1] if parts and parts[0] is const(0) else apply("truediv", coefficient, leaf("x"))


def _stacked(entries: list[Node]) -> Node:
    """A vector of these entries, or one number for all if they are the same and do not depend on x."""
    return entries[0] if len(set(entries)) == 1 and "x" not in entries[0].uses else apply("stack", *entries)
