"""Seeded problems whose true value is known without any of this project's solvers.

A family is a function from a `Draw` to a `Known`. Its formulas are fixed and only their params
vary, so that its problems share a compiled kernel. To add one, list it in its module: the problems
of the other families stay as they are. A name such as "call+rescaled" is a family's problems
in a restatement. docs/coverage.md has the results.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from semilinear.equation import Equation
from semilinear.errors import one_of
from semilinear.generator import (
    contracts,
    gaussian,
    geometric,
    gradients,
    integrals,
    manufactured,
    models,
    square_root,
    tails,
    timing,
    walls,
)
from semilinear.generator.family import Draw, Family
from semilinear.generator.restatements import RESTATEMENTS

_MODULES = (
    gaussian, geometric, tails, timing, square_root, manufactured, gradients, walls, integrals, contracts,
    models,
)  # fmt: skip
_STATED: dict[str, Family] = {family.__name__: family for module in _MODULES for family in module.FAMILIES}
# Each pair costs MLP a compilation, so a restatement goes with the families that it tries hardest.
_RESTATED = (
    "drifting_call+drift_in_f", "call+drift_in_f", "run_of_jumps+jumps_as_y",
    "digital_delta+sign_as_quotient", "digital_delta+plus_constant", "damped_sine+plus_constant",
    "travelling_wave+rescaled", "basket_call+flipped", "pushed_digital+flipped", "ridge_control+rotated",
    "geometric_digital+paid_at_date", "travelling_wave+paid_from_state", "hedged_call+through_params",
    "ridge_control+split_noise",
)  # fmt: skip
FAMILIES = (*_STATED, *_RESTATED)


@dataclass(frozen=True)
class Problem:
    """One generated equation, with what is known of its answer."""

    family: str
    number: int
    equation: Equation
    """It carries no `solution` and no `reference`, so a solver cannot look the answer up."""
    truth: np.ndarray
    solution: str | list[str] | None
    """u in closed form, where the family is built on one."""
    gradient: np.ndarray | None
    """∇u(0, ξ), where the solver is to be asked for it."""
    may_warn: bool
    """Whether a warning or a refusal is a fair answer."""
    hessian: np.ndarray | None = None
    sensitivities: dict[str, np.ndarray] = field(default_factory=dict)
    """These are likewise set where the solver is to be asked for them."""

    @property
    def solver_seed(self) -> int:
        """One for each problem, so that a solver's errors on different problems are independent."""
        return zlib.crc32(self.equation.name.encode())


def problem(family: str, number: int, seed: int = 0) -> Problem:
    stated, *restatements = family.split("+")
    draw = Draw(stated, number, seed)
    known = _STATED[one_of("family", stated, _STATED)](draw)
    for name in restatements:
        restate = RESTATEMENTS[one_of("restatement", name, RESTATEMENTS)]
        try:
            known = restate(known, draw)
        except ValueError as reason:
            raise ValueError(f"{name} does not apply to {stated}, as {reason}") from None
    equation = Equation(name=f"{family}/{number}", **known.fields)
    truth = np.atleast_1d(known.truth).astype(float)
    gradient = None if known.gradient is None else np.array(known.gradient)
    derivatives = (None, {}) if restatements else (known.hessian, known.sensitivities)
    return Problem(
        family, number, equation, truth, known.solution, gradient, bool(known.may_warn), *derivatives
    )


def problems(numbers: Iterable[int], families: Iterable[str] = FAMILIES, seed: int = 0) -> Iterator[Problem]:
    """The problems with these numbers, one from each family in turn."""
    families = list(families)
    for number in numbers:
        for family in families:
            yield problem(family, number, seed)
