"""A guess m(t) of u along the paths, and the linear part of f there, from an ODE for a few particles.

Each particle follows du/dt = -f along its own path, back from its value of g. Since u is a
conditional mean, their spread is then shrunk to vanish at t = 0, as a martingale's does. None of
this has to be right: `mlp.kernel.coupled` converges to u from any guess, and fastest from a good one.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import exprel, gammainc

from mlp.compiler.clock import Clock, table
from mlp.coupled.coupling import coupling_fields, expm, split, strength
from mlp.kernel import state
from mlp.runtime.machine import NotFinite
from mlp.runtime.probe import Probe
from mlp.simd.lanes import W
from semilinear.formula.algebra import is_affine
from semilinear.formula.tree import uses

_STEPS, _MOST_STEPS = 24, 256
_STEPS_A_GROWTH = 6
"""Steps for each factor e by which the linear part makes u grow."""
_MOST_POINTS = 3_000_000
"""Times d: the points that are kept of each path."""
_SAMPLES_A_PARTICLE = 9
_NUDGE = 0.02
_STRONG_DAMPING = 2.0
"""Times 1 / T. From here on, times are drawn where the damping leaves them some weight."""
_STRONG_DECAY = 8.0
"""Likewise for the decay of the paths' weights, of which only half is trusted."""
_MOST_SURVIVING = 0.6
"""A level may leave this share of the guess's error on the paths that f damps least."""
_MOST_GROWTH = 60.0


@dataclass(frozen=True)
class InitialGuess:
    """Arrays are (cells + 1, k), at the edges of the clock from T back to 0."""

    taus: np.ndarray
    """The time left at each edge, (cells + 1,)."""
    values: np.ndarray
    growth: np.ndarray
    coupling: np.ndarray | None
    """The matrix C of each block of the clock, (blocks, k, k)."""
    roughness: float
    """The integral over time of how much ∂f/∂u differs from path to path."""
    most_growth: np.ndarray | float = -np.inf
    """For each component, the integral over time of the largest ∂f/∂u that any particle meets."""
    decay: float = 0.0
    """The rate at which the paths' weights fall."""

    @classmethod
    def zero(cls, clock: Clock, k: int) -> "InitialGuess":
        """The start of the paper's iteration."""
        nothing = np.zeros((clock.cells + 1, k))
        return cls(clock.taus, nothing, nothing, None, 0.0)

    @property
    def value(self) -> np.ndarray:
        """The guess m(0) of u(0, ξ)."""
        return np.asarray(self.values[-1])

    def damped(self, shift: float) -> "InitialGuess":
        """Return this guess with a linear part that is lower by shift / T."""
        return replace(self, growth=self.growth - shift * self.taus[:, None] / self.taus[-1])

    def growth_at(self, readings: np.ndarray) -> np.ndarray:
        """Return Λ at these readings of the clock, (readings, k)."""
        edges = np.linspace(0, self.taus[-1], len(self.taus))
        return np.ascontiguousarray(np.transpose([np.interp(readings, edges, own) for own in self.growth.T]))

    def delays(self, level: int) -> bool:
        """Whether the damping holds the iteration back so much that its increments so far mean little.

        Where f itself damps u less than the linear part does, each level undoes the difference over
        a further time of about 1 / rate. So an error of the guess can outlast many small increments.
        """
        damping = np.maximum(-self.growth[-1], 1e-3)
        undone = np.clip((self.most_growth + damping) / damping, 0, 1)
        surviving = undone * gammainc(level + 1, damping) / gammainc(level, damping)
        return bool(np.any(surviving > _MOST_SURVIVING))

    @functools.cached_property
    def fields(self) -> dict[str, Any]:
        """The tables of `mlp.kernel.linear`. After them comes the rate at which times are drawn."""
        T = self.taus[-1]
        slowest = np.diff(self.growth, axis=0).max(axis=1) * (len(self.taus) - 1)
        damping = -np.median(slowest[slowest < 0]) if np.mean(slowest < 0) > 0.25 else 0
        if self.decay * T > _STRONG_DECAY:
            damping = max(damping, self.decay * T / 2 - max(np.max(slowest), 0))
        rate = damping / T if damping > _STRONG_DAMPING else 0
        fields = {"guess": np.append(table(np.hstack([self.values, self.growth])), rate)}
        return fields if self.coupling is None else fields | coupling_fields(self.coupling, T)


@dataclass(frozen=True)
class _Course:
    """The ODE's solution, from T back. Rates are per unit of time."""

    edges: np.ndarray
    """(steps + 1,): of the clock."""
    means: np.ndarray
    """(steps + 1, k)"""
    jacobians: np.ndarray
    """(steps, k, k), at the steps' starts."""
    roughness: float
    most_growth: np.ndarray | float = -np.inf


class _Particles:
    def __init__(self, probe: Probe, steps: int, spread: bool) -> None:
        self.probe, self.clock, model = probe, probe.program.clock, probe.program.model
        knots = self.clock.knots
        self.edges = np.union1d(knots, np.linspace(0, knots[-1], steps + 1).round().astype(int))
        self.k, self.spread = len(model.f), spread
        self.middles = (self.edges[:-1] + self.edges[1:]) / 2
        # Without x in f, the paths' ends are all that is needed.
        kept = min(len(self.middles), _MOST_POINTS // (W * model.d) + 1) if model.sees_x else 0
        self.places = self.middles[np.linspace(0, len(self.middles) - 1, kept).astype(int)]
        self.end, *self.points = probe.path(np.append(self.places[::-1], 0))[::-1]
        self.point = probe.point(0)
        for point in self.points if model.second_point else ():
            probe.call("draw_y", point)
        # A gradient stays at zero, and u at a second point is taken to be the particle's own.
        fields, cases = probe.program.fields, 1 + 2 * self.k * model.recursive
        self.values = np.zeros((cases, fields["sites"], fields["rows"], W))
        self.rates = np.zeros((cases, self.k, W))
        self._calls = [(u.ctypes.data, f.ctypes.data) for u, f in zip(self.values, self.rates, strict=True)]

    def _f(self, step: int, tau: float, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f in the middle of a step, (k, W), and its Jacobians by central differences, (k, k, W)."""
        point = self.point
        if self.points:
            point = self.points[min(np.searchsorted(self.places, self.middles[step]), len(self.points) - 1)]
        point[state.TAU], point[state.SHARE] = tau, 1
        sizes = np.abs(u).sum(axis=1) / W
        sizes[sizes < np.finfo(self.probe.program.dtype).tiny ** 0.75] = 0  # f would round a nudge away
        nudges = _NUDGE * np.where(sizes > 0, sizes, sizes.max() or 1e-3)
        self.values[:, :, : self.k], self.rates[:] = u, 0
        for c in range(len(self.values) // 2):
            self.values[1 + 2 * c, :, c] += nudges[c]
            self.values[2 + 2 * c, :, c] -= nudges[c]
        for values, rates in self._calls:
            self.probe.call("add_f", point, values, 1, rates)
        if len(self.values) == 1:
            return self.rates[0], np.zeros((self.k, self.k, W))
        return self.rates[0], (self.rates[1::2] - self.rates[2::2]).swapaxes(0, 1) / (2 * nudges[:, None])

    def _terminal(self) -> np.ndarray:
        """Where the particles need no paths of their own, they are quantiles of a larger sample."""
        probe, root = self.probe, self.probe.point(self.clock.cells)
        u = probe.mean_of_g(self.end, 2)
        if probe.program.model.weighted:
            return u
        if not self.points:
            many = [u]
            for _ in range(_SAMPLES_A_PARTICLE - 1):
                probe.call("move", root, self.end, state.NOTHING)
                many.append(probe.mean_of_g(self.end, 2))
            u = np.hstack(many)
            u = u[:, np.argsort(u[0])[_SAMPLES_A_PARTICLE // 2 :: _SAMPLES_A_PARTICLE]]
        mean = probe.mean_of_g(root, 16).mean(axis=1, keepdims=True)
        return np.asarray(mean + (u - u.mean(axis=1, keepdims=True)))

    def follow(self) -> _Course:
        """By the exponential Rosenbrock-Euler method, which is of second order and takes stiff f."""
        taus, u = self.clock.taus[self.edges], self._terminal()
        times = taus[-1] - taus
        shrink = np.sqrt(times[1:] / times[:-1]) * self.spread
        points = [self.end, *self.points]
        if (
            self.probe.program.model.dates and self.points
        ):  # they act at the edges, which the moves between middles span
            u = self.probe.carried_back(points.pop(0), u)
        means, jacobians = [u.sum(axis=1) / W], []
        u = means[0][:, None] + (u - means[0][:, None]) * self.spread
        for step, h in enumerate(np.diff(taus)):
            slope, jacobian = self._f(step, taus[step] + h / 2, u)
            u = u + _integral(jacobian.sum(axis=2) / W, h) @ slope
            u = self.probe.carried_back(points[step], u) if len(self.points) == len(self.middles) else u
            means.append(u.sum(axis=1) / W)
            jacobians.append(jacobian)
            u = means[-1][:, None] + (u - means[-1][:, None]) * shrink[step]
        roughness = np.diff(taus) @ strength(np.std(jacobians, axis=-1))
        most_growth = np.diff(taus) @ np.diagonal(np.max(jacobians, axis=-1), axis1=1, axis2=2)
        return _Course(
            self.edges, np.array(means), np.mean(jacobians, axis=-1), float(roughness), most_growth
        )


def _integral(jacobian: np.ndarray, h: float) -> np.ndarray:
    """Integrate exp(s·jacobian) from 0 to h."""
    k = len(jacobian)
    if k == 1:
        return np.asarray(h * exprel(h * jacobian))
    augmented = np.zeros((2 * k, 2 * k))
    augmented[:k] = np.hstack([jacobian, np.eye(k)]) * h
    return np.asarray(expm(augmented)[:k, k:]) if np.isfinite(augmented).all() else jacobian * np.nan


def _course(probe: Probe) -> _Course:
    """Follow the particles with a spread if that stays finite, else without; else guess a constant."""
    clock, k = probe.program.clock, len(probe.program.model.f)
    for spread in True, False:
        steps = _STEPS
        try:
            while True:
                course = _Particles(probe, steps, spread).follow()
                growth = strength(course.jacobians) @ np.diff(clock.taus[course.edges])
                if np.isfinite(growth) and np.isfinite(course.means).all():
                    if steps == _MOST_STEPS or _STEPS_A_GROWTH * growth <= 1.5 * steps:
                        return course
                    steps = int(min(_STEPS_A_GROWTH * growth, _MOST_STEPS))
                elif steps == _MOST_STEPS:
                    break
                else:
                    steps = _MOST_STEPS
        except NotFinite as fault:
            if fault.args[0] != state.FAULT_F:
                raise
    mean = probe.mean_of_g(probe.point(clock.cells), 16).mean(axis=1)
    return _Course(np.array([0, clock.cells]), np.array([mean, mean]), np.zeros((1, k, k)), np.inf)


def _on_cells(course: _Course, rates: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """m and Λ at every edge of the clock. Within a step, m bends as the step's own rate has it."""
    taus, counts = clock.taus[course.edges], np.diff(course.edges)
    step = np.repeat(np.arange(len(counts)), counts)
    elapsed, h = (clock.taus[1:] - taus[step])[:, None], np.diff(taus)[step, None]
    own = np.diagonal(course.jacobians, axis1=1, axis2=2)[step].clip(-500 / h, 500 / h)
    part = elapsed * exprel(own * elapsed) / (h * exprel(own * h))
    guess = np.vstack([course.means[:1], course.means[step] + part * np.diff(course.means, axis=0)[step]])
    middles = (clock.taus[:-1] + clock.taus[1:]) / 2
    following = np.append(rates[1:], rates[-1:], axis=0)
    following = np.where(np.isin(course.edges[1:], clock.knots)[:, None], rates, following)
    rate = rates[step] + (middles[:, None] - taus[step, None]) / h * (following - rates)[step]
    growth = np.cumsum(rate * np.diff(clock.taus)[:, None], axis=0)
    return guess, np.vstack([0 * growth[:1], growth])


def find_guess(probe: Probe) -> InitialGuess:
    clock, model = probe.program.clock, probe.program.model
    if uses(model.f, "y"):  # f may divide u(y) by y's density, and a constant then has no finite mean
        return InitialGuess.zero(clock, len(model.f))
    with np.errstate(all="ignore"):
        course = _course(probe)
    rates, matrix = split(course.jacobians, course.edges, clock.taus)
    if any(part.pays or part.mixes for part in model.parts):  # see `mlp.kernel.linear`
        rates, matrix = np.diagonal(course.jacobians, axis1=1, axis2=2), None
    if any(part.mixes for part in model.parts):
        rates = np.broadcast_to(rates.mean(axis=1, keepdims=True), rates.shape)
    guess, growth = _on_cells(course, rates, clock)
    growth *= _MOST_GROWTH / max((growth - np.minimum.accumulate(growth)).max(), _MOST_GROWTH)
    if (model.rate and not model.recursive) or (
        model.has_ledger and model.weighted and is_affine(model.f, ["u"])
    ):
        guess[:] = 0  # it would cancel nothing that the weights leave
    decay = sum(part.decay_rate(model) for part in model.parts)
    return InitialGuess(clock.taus, guess, growth, matrix, course.roughness, course.most_growth, decay)
