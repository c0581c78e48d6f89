"""The Hessian of u(0, ·) at ξ, as the derivative of its gradient along each variable that u depends on."""

import functools

import numpy as np

from semilinear.analysis.directions import reduce_directions
from semilinear.analysis.walls import starts_absorbed
from semilinear.equation import Equation
from semilinear.formula.tree import evaluate
from semilinear.parts.dates import first_state
from semilinear.process.dynamics import variances
from semilinear.sensitivities.bias import Finding
from semilinear.sensitivities.differences import Line
from semilinear.sensitivities.rerun import Replicates, Rerun

_MOST_COORDINATES, _MOST_VARIABLES = 5000, 500
_FIRST_BUMP, _LONGEST_BUMP = 0.1, 2.0
"""These are shares of how far a variable spreads by T."""


def spreads(equation: Equation) -> np.ndarray:
    """Return roughly how far each coordinate spreads by T, or without noise a share of its size."""
    times = (np.arange(16)[:, None] + 0.5) / 16 * equation.T
    with np.errstate(all="ignore"):
        (rates,) = evaluate(
            [variances(equation)], {"t": times, "x": equation.xi} | first_state(equation.dates)
        )
    rates = np.nan_to_num(np.broadcast_to(rates, (len(times), equation.d)), posinf=0)
    found = np.sqrt(rates.mean(axis=0) * equation.T)
    if equation.box:
        found = np.minimum(found, (equation.box.high - equation.box.low) / 4)
    return np.where(found > 0, found, np.where(equation.xi != 0, 0.2 * np.abs(equation.xi), found.max() or 1))


class Variables:
    """The few linear forms of x or of log x that u depends on, or else the coordinates themselves."""

    def __init__(self, equation: Equation) -> None:
        if starts_absorbed(equation):
            raise ValueError(
                f"{equation.name}: hessian=True needs xi inside the box, not on an absorbing wall"
            )
        directions = reduce_directions(equation)
        if equation.d > (most := _MOST_COORDINATES if directions else _MOST_VARIABLES):
            raise ValueError(f"{equation.name}: hessian=True takes d up to {most:,} here, got {equation.d:,}")
        self.equation, self.logarithmic = equation, bool(directions and directions.logarithmic)
        self.forms = directions.matrix if directions else np.eye(equation.d)
        self.moves = np.linalg.pinv(self.forms) if directions else self.forms
        """(d, r): each column changes one variable by 1, and no other."""
        self.spreads = spreads(directions.equation if directions else equation)
        self.positions = np.abs(self.forms) @ (
            np.ones(equation.d) if self.logarithmic else np.abs(equation.xi)
        )

    def draw(self, rerun: Rerun, variable: int, offset: float) -> Replicates:
        """Draw the gradient in the variables, (k, r), with one of them moved."""
        xi, move = self.equation.xi, offset * self.moves[:, variable]
        xi = xi * np.exp(move) if self.logarithmic else xi + move
        moved = self.equation.replace(xi=xi) if offset else self.equation
        if starts_absorbed(moved):
            raise ValueError("xi would lie on an absorbing wall")
        drawn, chain = rerun.draw(moved), self.moves * xi[:, None] if self.logarithmic else self.moves
        biases = {cause: replicates @ chain for cause, replicates in drawn.biases.items()}
        return Replicates(drawn.values @ chain, biases, drawn.rounding @ np.abs(chain), drawn.precision)

    def in_coordinates(self, second: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Return the Hessian in x, given the derivatives (k, r, r) and (k, r) in the variables."""
        result = (second + second.swapaxes(1, 2)) / 2
        if self.forms is not self.moves:
            result = self.forms.T @ result @ self.forms
        if self.logarithmic:
            diagonal = np.arange(self.equation.d)
            result[:, diagonal, diagonal] -= first @ self.forms
            result /= np.outer(self.equation.xi, self.equation.xi)
        return np.asarray(result)


def hessian(variables: Variables, rerun: Rerun) -> tuple[np.ndarray, np.ndarray, list[Finding]]:
    """Return the Hessian and its standard error, each (k, d, d). `rerun` draws gradients."""
    centre, share = variables.draw(rerun, 0, 0), _FIRST_BUMP
    count, k, r = centre.values.shape
    second, rounding = np.empty((count, k, r, r)), np.empty((k, r, r))
    found: list[Finding] = []
    for j, (spread, position) in enumerate(zip(variables.spreads, variables.positions, strict=True)):
        line = Line(functools.partial(variables.draw, rerun, j), centre, position)
        row = line.derivative(share * spread, min(_LONGEST_BUMP, 4 * share if j else np.inf) * spread)
        second[:, :, j], rounding[:, j] = row.replicates, row.rounding
        share, found = max(row.bump / spread, _FIRST_BUMP), found + row.findings
    mean = variables.in_coordinates(second.mean(axis=0), centre.values.mean(axis=0))
    norm = np.zeros_like(mean)
    for replicate in zip(second, centre.values, strict=True):
        norm = np.hypot(norm, variables.in_coordinates(*replicate) - mean)
    shared = variables.in_coordinates(rounding, 0 * centre.rounding)
    return mean, np.hypot(norm / np.sqrt(count * (count - 1)), shared), found
