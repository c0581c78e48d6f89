"""What `fit` and `load` return."""

import functools
import os
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from deepsplit.formulas import with_slope
from deepsplit.parallel.pool import side_by_side
from deepsplit.parallel.work import WorkCounter
from deepsplit.problem import Problem
from deepsplit.solution import archive
from semilinear.analysis.moving_walls import frame_of
from semilinear.errors import brief
from semilinear.results.points import checked_points, checked_times, within_walls

Result = TypeVar("Result")

_ROUNDING = 1e-6
"""A point may lie outside the region by this share of its width."""
_AGREEMENT = 1e-3
"""A loaded function must give the values that its file recorded, to this share of their size."""
_LARGE_GRADIENT_ERROR = 0.15


def _apart(task: Callable[[WorkCounter], Result]) -> Result:
    """Run it in a thread of its own, which the caller's torch settings do not reach."""
    ((_, result),) = side_by_side([task], 1, False)
    return result


class Learned:
    """u(t, x). Points x are (m, d), with any state appended, and t is a number or m numbers.

    At a date, u is the value just before the date acts. From an absorbing wall on, it is the wall's value.

    Attributes:
        error, gradient_error: (k,), estimates of the relative L² errors of u and of its gradient.
        region: (2, d), the `low` and `high` of a fit over a region; otherwise None.
        times: The times at which u was learned. It is interpolated between them.
    """

    def __init__(self, contents: archive.Contents) -> None:
        self._contents = contents
        self.equation, self.region, self.times = contents.equation, contents.region, contents.snapshots.grid
        self.error, self.gradient_error = contents.error, contents.gradient_error

    def __call__(self, points: Any, t: Any = 0.0) -> np.ndarray:
        """Return u, (m, k)."""
        return self._checked(self._values, points, t)

    def gradient(self, points: Any, t: Any = 0.0) -> np.ndarray:
        """Return the gradient of u in the d coordinates, (m, k, d)."""
        slopes = self._checked(self._slopes, points, t)
        if np.any(self.gradient_error > _LARGE_GRADIENT_ERROR):
            finding = f"the relative error of this gradient is about {self.gradient_error.max():.2g}"
            warnings.warn(f"{finding}. Fit u with tol, or a larger preset", RuntimeWarning, stacklevel=2)
        return slopes

    def _checked(
        self, part: Callable[[np.ndarray, np.ndarray], np.ndarray], points: Any, t: Any
    ) -> np.ndarray:
        x = checked_points(self.equation, points)
        rows, times = x.reshape(-1, x.shape[-1]), checked_times(self.equation, t, x.shape[:-1])
        if np.any(times > self.times[-1]):
            raise ValueError("this fit comes from a file of format 1, which holds t = 0 alone. Fit it again")
        result = part(rows, times)
        if not np.isfinite(result).all():
            raise ValueError(
                "u is not finite at some of these points, which lie far from where it was learned"
            )
        if outside := np.count_nonzero(self._is_far(rows, times)):
            warnings.warn(
                f"{outside} of {len(rows)} points lie outside the region that u was learned on, where its "
                "values cannot be trusted. Fit a wider region, with low and high",
                RuntimeWarning,
                stacklevel=3,
            )
        return result.reshape(*x.shape[:-1], *result.shape[1:])

    def _fill(
        self,
        result: np.ndarray,
        part: Callable[[Problem, Tensor, np.ndarray], Any],
        x: np.ndarray,
        t: np.ndarray,
    ) -> np.ndarray:
        """Set the rows of the points that no wall has absorbed, from a function of the points at rest."""
        (x, is_free, _), d = within_walls(self.equation, x, t), self.equation.d
        scale, shift = frame_of(self.equation).at(t)
        x[:, :d] = (x[:, :d] - shift) / scale
        order = np.flatnonzero(is_free)[np.argsort(t[is_free], kind="stable")]

        def task(counter: WorkCounter) -> None:
            problem = self._contents.problem(counter)
            for start in range(0, len(order), problem.chunk):
                rows = order[start : start + problem.chunk]
                result[rows] = part(problem, problem.formulas.tensor(x[rows]), t[rows])

        _apart(task)
        return result

    def _values(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        def values(problem: Problem, x: Tensor, t: np.ndarray) -> np.ndarray:
            return self._contents.snapshots(problem, x, t).cpu().numpy()

        return self._fill(within_walls(self.equation, x, t)[2], values, x, t)

    def _slopes(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        k, d = self.equation.k, self.equation.d

        def slopes(problem: Problem, x: Tensor, t: np.ndarray) -> np.ndarray:
            u = functools.partial(self._contents.snapshots, problem, t=t)
            return with_slope(u, x)[1][..., :d].cpu().numpy()

        scale = np.atleast_2d(frame_of(self.equation).at(t)[0])
        return np.asarray(self._fill(np.zeros((len(x), k, d)), slopes, x, t) / scale[:, None])

    def _is_far(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        is_far = ~self._fill(np.ones(len(x), bool), self._contents.snapshots.covers, x, t)
        if self.region is None:
            return is_far
        (low, high), x = self.region, x[:, : self.equation.d]
        slack = _ROUNDING * (high - low) + 1e-12 * np.abs(high)
        return np.asarray(is_far | (t == 0) & ((x < low - slack) | (x > high + slack)).any(axis=1))

    def __repr__(self) -> str:
        errors = ", ".join(f"{error:.2g}" for error in self.error)
        held = "u(t, ·)" if len(self.times) > 1 else "u(0, ·) alone"
        return (
            f"Learned({held} of {self.equation.name}, d = {self.equation.d}; relative error about {errors})"
        )

    def _at_witnesses(self) -> np.ndarray:
        contents = self._contents

        def task(counter: WorkCounter) -> np.ndarray:
            problem = contents.problem(counter)
            x, t = problem.formulas.tensor(contents.witnesses), contents.witness_times
            contents.snapshots.covers(problem, x, t)  # fails on a reach of the wrong shape
            return contents.snapshots(problem, x, t).cpu().numpy()

        return _apart(task)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NumPy archive, which `deepsplit.load` reads. A failure leaves an older file as it was."""
        archive.write(path, self._contents, self._at_witnesses())


def load(path: str | os.PathLike[str]) -> Learned:
    """Read what `Learned.save` wrote. The function computes on the CPU."""
    with open(path, "rb") as file:
        try:
            contents, recorded = _apart(functools.partial(archive.read, file))
            learned = Learned(contents)
            if not np.all(
                np.abs(learned._at_witnesses() - recorded) <= _AGREEMENT * np.abs(recorded).max(axis=0)
            ):
                raise ValueError("it does not give the values that it gave when it was saved. Fit it again")
        except (ValueError, LookupError, TypeError, AttributeError, RuntimeError, OSError) as error:
            reason = f"it has no {error}" if isinstance(error, KeyError) else brief(error, 200)
            raise ValueError(f"{path}: cannot be read as a function from deepsplit.fit: {reason}") from None
    return learned
