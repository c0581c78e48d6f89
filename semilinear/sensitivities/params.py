"""The derivatives of u(0, ξ) in a param or in T, entry by entry."""

import contextlib
import functools
from collections.abc import Callable

import numpy as np

from semilinear.equation import Equation
from semilinear.errors import brief
from semilinear.reading.scope import Scope
from semilinear.sensitivities.bias import Finding
from semilinear.sensitivities.differences import Line
from semilinear.sensitivities.hessian import spreads
from semilinear.sensitivities.rerun import Replicates, Rerun

_MOST_ENTRIES = 2500
_FIRST_BUMP, _LONGEST_BUMP = 0.02, 0.24
"""These are shares of an entry's size."""
_NUDGE = 1e-5
"""This share of the first bump moves a param off a special value, and its derivative by next to nothing."""


class Param:
    """A param or T. One that changes with t or x is shifted as a whole, so it counts as one number."""

    def __init__(self, equation: Equation, name: str) -> None:
        params = equation.fields["params"]
        if name != "T" and name not in params:
            known = f"Its params are {', '.join(params)}" if params else "It has no params"
            raise ValueError(
                f"sensitivities: {equation.name} has no param {brief(repr(name))}. {known}, and T may be "
                "named too. For xi, give gradient=True"
            )
        self.equation, self.name = equation, name
        scope = Scope(equation.d, equation.fields["T"], params, list(equation.fields.get("state", ())), False)
        self.varies, constants = name in scope.varying, scope.constants
        self.value = np.array(0 if self.varies else constants.values.known(constants.names[name]), float)
        if self.value.size > _MOST_ENTRIES:
            raise ValueError(
                f"sensitivities: {name} has {self.value.size:,} entries; the limit is {_MOST_ENTRIES:,}. "
                "Add a param that shifts them all, and name that"
            )

    def shifted(self, shift: np.ndarray) -> Equation:
        value = (self.value + shift).tolist()
        if self.varies:
            written = np.array(self.equation.fields["params"][self.name], object)
            value = np.vectorize(lambda formula: f"({formula}) + {float(shift)!r}", [object])(
                written
            ).tolist()
        return self.equation.replace(**{"T": value} if self.name == "T" else {"params": {self.name: value}})

    @property
    def sizes(self) -> np.ndarray:
        """An entry that is zero borrows the size of the largest."""
        sizes = np.abs(self.value)
        return np.where(sizes > 0, sizes, sizes.max() or 0.5)

    def longest_bump(self, u: np.ndarray) -> float:
        """A number that is near zero tells nothing of its scale, which may be that of x or of u."""
        if self.name == "T" or (self.value.size > 1 and self.value.any()):
            return _LONGEST_BUMP * float(self.sizes.max())
        scales = self.sizes, 1, self.equation.xi, spreads(self.equation), u
        return _LONGEST_BUMP * float(max(np.abs(scale).max() for scale in scales))


def _generic(param: Param, rerun: Rerun) -> tuple[np.ndarray, Rerun]:
    """Return a tiny shift to a point whose neighbours have its form, and the rerun for that point.

    At a special value, such as 0 or a vector of equal entries, a solver may take a short cut that no
    bumped equation allows. Its random numbers would then be of no use to them.
    """
    uneven = np.random.default_rng(0).uniform(0.5, 1, param.value.shape)
    for sign in 1, -1:
        shift = sign * _NUDGE * _FIRST_BUMP * param.sizes * uneven
        with contextlib.suppress(ValueError):
            nudged = param.shifted(shift)
            return (0 * shift, rerun) if rerun.suits(nudged) else (shift, rerun.refitted(nudged))
    return np.zeros(param.value.shape), rerun


def sensitivity(
    param: Param, rerun: Rerun, unshifted: Callable[[], Replicates]
) -> tuple[np.ndarray, np.ndarray, list[Finding]]:
    """Return the derivative and its standard error, each (k,) + the param's shape."""
    origin, rerun = _generic(param, rerun)
    centre = rerun.draw(param.shifted(origin)) if np.any(origin) else unshifted()

    def draw(index: tuple[int, ...], offset: float) -> Replicates:
        shift = np.array(origin)
        shift[index] += offset
        return rerun.draw(param.shifted(shift))

    value, stderr = np.empty((2, param.equation.k, *param.value.shape))
    found: list[Finding] = []
    longest, share = param.longest_bump(centre.values.mean(axis=0)), _FIRST_BUMP
    for index, size in np.ndenumerate(param.sizes):
        line = Line(functools.partial(draw, index), centre, abs(float(param.value[index])))
        try:
            entry = line.derivative(share * size, min(longest, 4 * share * size) if any(index) else longest)
        except ValueError as error:
            name = param.name + "".join(f"[{i}]" for i in index)
            raise ValueError(f"sensitivities: {name} cannot be moved either way. {error}") from None
        value[:, *index], stderr[:, *index] = entry.value, entry.stderr
        share, found = float(np.clip(entry.bump / size, _FIRST_BUMP, _LONGEST_BUMP)), found + entry.findings
    return value, stderr, found
