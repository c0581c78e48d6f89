"""The derivatives that a user asks for: checked before the solve, and added to its estimate after it."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from semilinear.equation import Equation, require_equation
from semilinear.errors import brief, switch
from semilinear.results.estimate import Estimate
from semilinear.results.goal import Goal
from semilinear.results.progress import Status
from semilinear.sensitivities.bias import diagnose
from semilinear.sensitivities.differences import DRAWS
from semilinear.sensitivities.hessian import Variables, hessian
from semilinear.sensitivities.params import Param, sensitivity
from semilinear.sensitivities.rerun import Rerun

_WHOLE_DRAWS = 32
"""A Hessian or a param with many entries gets the work of this many draws, and shares it among them."""
_SHORT_SECONDS = 2.0
"""No derivative is cut down to less modelled time than this, unless `max_seconds` says so."""


@dataclass(frozen=True)
class Derivatives:
    equation: Equation
    variables: Variables | None
    """It is set if the Hessian is wanted."""
    params: tuple[Param, ...]

    @classmethod
    def create(cls, equation: Equation, hessian: Any = False, sensitivities: Any = None) -> Derivatives:
        require_equation(equation)
        names = () if sensitivities is None else sensitivities
        names = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        if not all(isinstance(name, str) for name in names):
            given = brief(repr(sensitivities))
            raise ValueError(f'sensitivities: expected names of params, as in ["vol", "T"], got {given}')
        params = tuple(Param(equation, name) for name in dict.fromkeys(names))
        return cls(equation, Variables(equation) if switch("hessian", hessian) else None, params)

    @property
    def _lines(self) -> list[int]:
        """For the Hessian and for each param, count the directions to differentiate in."""
        rows = [len(self.variables.forms)] if self.variables else []
        return rows + [param.value.size for param in self.params]

    def __bool__(self) -> bool:
        return bool(self._lines)

    def of_value(self, goal: Goal) -> Goal:
        """The value and the derivatives get half of `max_seconds` each."""
        return replace(goal, max_seconds=goal.max_seconds / 2) if self else goal

    def _sized(self, rerun: Rerun, lines: int, max_seconds: float) -> Rerun:
        allowed = min(max(_WHOLE_DRAWS * rerun.seconds, _SHORT_SECONDS), max_seconds / len(self._lines))
        return rerun.resized(min(1, allowed / ((DRAWS * lines + 1) * rerun.seconds)))

    def added(
        self, estimate: Estimate, rerun: Rerun, status: Status, max_seconds: float = np.inf
    ) -> Estimate:
        """Add them, and the warnings of a bias in them or in the estimate's gradient."""
        start, found = time.perf_counter(), list(estimate.diagnostics)
        if estimate.gradient is not None:
            status("the bias of the gradient")
            sized = rerun.resized(min(1, max_seconds / 4 / rerun.seconds))
            found += diagnose("the gradient", sized.gradient_findings(estimate))
        if self.variables:
            status("the Hessian")
            sized = self._sized(rerun.of_gradient(), len(self.variables.forms), max_seconds)
            value, stderr, biased = hessian(self.variables, sized)
            estimate = replace(estimate, hessian=value, hessian_stderr=stderr)
            found += diagnose("the Hessian", biased + sized.hessian_findings(value, stderr))
        sized_for = functools.cache(lambda lines: self._sized(rerun.of_value(), lines, max_seconds))
        centre_for = functools.cache(lambda lines: sized_for(lines).draw(self.equation))
        values, errors = {}, {}
        for param in self.params:
            status(what := f"the sensitivity to {param.name}")
            lines = param.value.size
            values[param.name], errors[param.name], biased = sensitivity(
                param, sized_for(lines), functools.partial(centre_for, lines)
            )
            found += diagnose(what, biased)
        seconds = estimate.seconds + time.perf_counter() - start
        return replace(
            estimate, sensitivity=values, sensitivity_stderr=errors, diagnostics=tuple(found), seconds=seconds
        )
