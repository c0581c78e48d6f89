"""Seeded problems whose true value is known without any of this project's solvers.

A family is a function from a `Draw` to a `Known`. Its formulas are fixed and only their params
vary, so that its problems share a compiled kernel. To add one, list it in its module: the problems
of the other families stay as they are. docs/coverage.md has the results.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from semilinear.equation import Equation
from semilinear.errors import one_of
from semilinear.generator import (
    events,
    features,
    gaussian,
    geometric,
    gradients,
    integrals,
    manufactured,
    square_root,
    walls,
)
from semilinear.generator.family import Draw, Known

FAMILIES: dict[str, Callable[[Draw], Known]] = {
    family.__name__: family
    for module in (gaussian, geometric, features, events, square_root, manufactured)
    for family in module.FAMILIES
}
EXTENDED: dict[str, Callable[[Draw], Known]] = {
    family.__name__: family for module in (gradients, walls, integrals) for family in module.FAMILIES
}
"""The families with a gradient in f, walls, jumps or a non-local term."""
ALL_FAMILIES = FAMILIES | EXTENDED


@dataclass(frozen=True)
class Problem:
    family: str
    number: int
    equation: Equation
    """It carries no `solution` and no `reference`, so a solver cannot look the answer up."""
    truth: np.ndarray
    solution: str | list[str] | None
    """u in closed form, where the family is built on one."""

    @property
    def solver_seed(self) -> int:
        """One for each problem, so that a solver's errors on different problems are independent."""
        return zlib.crc32(self.equation.name.encode())


def problem(family: str, number: int, seed: int = 0) -> Problem:
    known = ALL_FAMILIES[one_of("family", family, ALL_FAMILIES)](Draw(family, number, seed))
    equation = Equation(name=f"{family}/{number}", **known.fields)
    return Problem(family, number, equation, np.atleast_1d(known.truth).astype(float), known.solution)


def problems(numbers: Iterable[int], families: Iterable[str] = FAMILIES, seed: int = 0) -> Iterator[Problem]:
    """The problems with these numbers, one from each family in turn."""
    families = list(families)
    for number in numbers:
        for family in families:
            yield problem(family, number, seed)
