"""The law of X_T where its coordinates are independent, and the test that a quadrature has settled."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from semilinear.deterministic.problem import Field, Unsolved, Values
from semilinear.equation import Equation
from semilinear.process.dynamics import Dynamics, classify

_SETTLED, _SETTLED_AT_A_POINT, _ROUNDING = 1e-9, 1e-5, 1e-12


class TerminalLaw(NamedTuple):
    """Each coordinate of X_T is normal with this mean and deviation, or its logarithm is."""

    mean: np.ndarray
    deviation: np.ndarray
    logarithmic: bool


class Quadrature(NamedTuple):
    """These are two ways to log E exp(h(X_T))."""

    from_start: Callable[[], tuple[float, float]]
    """A call computes it from ξ, with its error."""
    rules: Callable[[TerminalLaw], Iterable[tuple[float, np.ndarray]]]
    """For any law, this yields it with its gradient in the mean, by quicker rules that get finer."""


def terminal_law(equation: Equation) -> TerminalLaw | None:
    paths = classify(equation)
    if equation.box or paths.kind == "general" or not paths.independent or not np.all(paths.s):
        return None
    return (
        _law(paths, equation.T, equation.xi)[0] if paths.kind == "linear" or equation.xi.min() > 0 else None
    )


def _law(paths: Dynamics, duration: float, x: np.ndarray) -> tuple[TerminalLaw, np.ndarray]:
    """Return the law of paths from x, and the derivative of each coordinate's mean in its start."""
    size, growth = np.abs(paths.s) * np.sqrt(duration) * np.ones(len(x)), paths.b * duration
    if paths.kind == "linear":
        mean = x * np.exp(growth) + paths.a * duration * exprel(growth)
        return TerminalLaw(mean, size * np.sqrt(exprel(2 * growth)), logarithmic=False), np.exp(growth)
    if x.min() <= 0:
        raise Unsolved("its paths are geometric, and a point has a coordinate that is not positive")
    return TerminalLaw(np.log(x) + growth - size**2 / 2, size, logarithmic=True), 1 / x


def point_by_point(equation: Equation, quadrature: Quadrature) -> Field:
    """Return log E exp(h(X_T)) as a function of the start, for t < T. Each point takes its own quadrature."""
    paths = classify(equation)

    def at(t: float, x: np.ndarray) -> tuple[list[float], list[np.ndarray], list[float]]:
        (law, stretch), values = _law(paths, equation.T - t, x), []
        for value, slopes in quadrature.rules(law):
            values.append(value)
            spread, size, gradient = float(np.ptp(values[-3:])), 1 + abs(value), slopes * stretch
            if len(values) >= 3 and spread < _SETTLED_AT_A_POINT * size:
                break
        return [value], [gradient], [2 * spread + _ROUNDING * size]

    # The quicker rules reach less far, so they must first find what the thorough ones find.
    with np.errstate(all="ignore"):
        (thorough, error), ((quick,), _, (quick_error,)) = quadrature.from_start(), at(0, equation.xi)
    if not abs(thorough - quick) <= error + quick_error + _SETTLED * (1 + abs(thorough)):
        raise Unsolved(
            "after the Cole-Hopf transform, g is too rough or too steep for a quadrature at each point"
        )
    return lambda t, x: Values(*map(np.array, zip(*map(at, t, x), strict=True)))


def settled(rules: Iterable[float]) -> tuple[float, float]:
    """Take the values of finer and finer rules until three agree, and return the last with its error."""
    values = []
    with np.errstate(all="ignore"):
        for value in rules:
            values.append(value)
            spread, size = np.ptp(values[-3:]), 1 + abs(value)
            if len(values) >= 3 and spread < _SETTLED * size:
                return value, float(2 * spread + _ROUNDING * size)
    raise Unsolved("the quadrature after the Cole-Hopf transform does not settle")
