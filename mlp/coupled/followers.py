"""Estimators that follow another one: the same choices, so that they use its random numbers alike."""

import functools
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mlp.compiler.clock import Clock
from mlp.coupled.estimator import Estimator
from mlp.coupled.initial_guess import InitialGuess
from mlp.settings import Settings
from semilinear import Equation
from semilinear.formula.algebra import affine
from semilinear.formula.tree import leaf
from semilinear.sensitivities.grids import anchors, stretched


@dataclass(frozen=True, eq=False)
class _Follower(Estimator):
    leader: Estimator | None = None
    bump_share: float = 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return _Follower, tuple(getattr(self, field.name) for field in fields(self))

    def _fields(self, halvings: int, merge: int) -> dict[str, Any]:
        """Where a bump has moved a knot, the leader's time steps are stretched, and none is added."""
        assert self.leader
        own, leading = super()._fields(halvings, merge), self.leader._fields(halvings, merge)
        if "grid" in own and own["steps"] != leading["steps"]:
            grid = stretched(leading["grid"], _anchors(self.leader), _anchors(self))
            own |= {} if grid is None else {"steps": leading["steps"], "grid": grid}
        # A bump that grew with the distance from a wall would give its bias a slope.
        bumps = [estimator.program.fields.get("bumps") for estimator in (self, self.leader)]
        if "bumps" not in own and bumps[0] is not None and bumps[1] is not None:
            own["bumps"] = np.minimum(bumps[0], bumps[1]) * self.bump_share
        return own


def _anchors(estimator: Estimator) -> np.ndarray:
    model = estimator.program.model
    return anchors(model.equation, model.path_formulas)


def _on_clock(guess: InitialGuess, clock: Clock) -> InitialGuess:
    """Stretch the guess over another clock. Any guess gives the same limit."""
    if np.array_equal(guess.taus, clock.taus):
        return guess
    stretch = clock.taus[-1] / guess.taus[-1]
    values, growth = (
        np.column_stack([np.interp(clock.taus, stretch * guess.taus, column) for column in table.T])
        for table in (guess.values, stretch * guess.growth)
    )
    return replace(guess, taus=clock.taus, values=values, growth=growth)


def _relinearised(guess: InitialGuess, settings: Settings) -> InitialGuess:
    """A constant rate in f is integrated exactly, which leaves the levels no noise to add."""
    (f, *others), taus = settings.model.f, guess.taus[:, None]
    parts = affine(f, leaf("u", 0))
    if others or not guess.values.any() or not parts or parts[1].op != "const" or parts[1].vector:
        return guess
    growth = parts[1].value * taus
    return replace(guess, growth=growth) if np.abs(growth - guess.growth).max() < 1 else guess


def _pinned(settings: Settings, equation: Equation) -> Settings:
    """A pilot chose the precision, and a small bump need not ask it again."""
    pinned = replace(settings, equation=equation, precision=settings.dtype)
    vars(pinned)["dtype"] = settings.dtype
    return pinned


@functools.lru_cache(maxsize=2)
def follower(leader: Estimator, equation: Equation) -> Estimator:
    """Return the estimator for a slightly different equation."""
    if equation is leader.settings.equation:
        return leader
    settings = _pinned(leader.settings, equation)
    guess = _on_clock(leader.guess, settings.program.clock)
    if settings.model.f != leader.settings.model.f:
        guess = _relinearised(guess, settings)
    return _Follower(settings, guess, leader.counts, leader.stratify, leader.designs, leader)


def with_shorter_bumps(leader: Estimator) -> Estimator | None:
    """Return the estimator with half the bumps, if its gradient at ξ is a quotient with fixed ones."""
    if "bumps" not in leader.program.fields or leader.program.model.takes_gradient:
        return None
    return _Follower(
        leader.settings, leader.guess, leader.counts, leader.stratify, leader.designs, leader, 0.5
    )


def form(estimator: Estimator) -> tuple[Any, ...]:
    """Return what decides the strata and the Sobol points, and then the kernel's own source."""
    model, units = estimator.program.model, estimator.program.units
    return model.sampler, model.d, model.stepped, model.recursive, [unit.source for unit in units.values()]
