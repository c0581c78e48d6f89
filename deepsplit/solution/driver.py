"""The door to a whole solution: `deepsplit.fit`."""

import contextlib
import math
import time
from typing import Any

import numpy as np
import torch

from deepsplit.drivers.diagnosis import known_in_advance
from deepsplit.parallel.pool import side_by_side
from deepsplit.parallel.work import WorkCounter
from deepsplit.presets import MAX_STEPS, PRESETS
from deepsplit.solution.archive import Contents
from deepsplit.solution.function import Learned
from deepsplit.solution.search import LARGE_ERROR, Found, Search
from deepsplit.solver import check, resolved
from semilinear import Equation
from semilinear.analysis.moving_walls import with_walls_at_rest
from semilinear.analysis.walls import starts_absorbed
from semilinear.equation import from_fields, require_equation, without_answers
from semilinear.errors import brief, one_of, positive, switch, whole
from semilinear.results import diagnostics
from semilinear.results.diagnostics import Diagnostic
from semilinear.results.goal import OutOfTime
from semilinear.results.progress import Status, status_line

_LEVELS = {"fast": 1, "default": 2, "accurate": 3}
_LARGE_UNCERTAIN_ERROR = 0.05


def fit(
    equation: Equation,
    low: Any = None,
    high: Any = None,
    *,
    preset: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    device: str | torch.device = "cpu",
    progress: bool = False,
    tol: float | None = None,
    max_seconds: float | None = None,
) -> Learned:
    """Learn u at all times, along the paths from ξ. Call the result as u(x, t=...) or u.gradient(x, t=...).

    Its `error` estimates the relative L² error along the paths. A fit is one run, and takes one thread.

    Args:
        low, high: Each a number or d of them. The paths then start all over this box, and ξ plays no part.
        preset: "fast", "default" or "accurate".
        steps: Time steps, in place of the preset's; with `tol`, the least to use.
        tol: In place of a preset, refine until `error` is at most this.
        max_seconds: With `tol`, return the best so far after this long, and warn. The first try always ends.
    """
    require_equation(equation)
    region, posed = _region(equation, low, high), without_answers(equation)
    if region is not None:
        posed = from_fields(posed.fields | {"xi": region.mean(axis=0).tolist()})
    if starts_absorbed(posed):
        raise ValueError(
            f"{posed.name}: the paths start on an absorbing wall; give low and high inside the box"
        )
    level, limit = _first_level(preset, tol, max_seconds), math.inf if max_seconds is None else max_seconds
    check(posed, PRESETS["default"])
    search = Search(
        with_walls_at_rest(posed),
        region,
        level,
        None if steps is None else whole("steps", steps, 1, MAX_STEPS),
        None if tol is None else positive("tol", tol),
        whole("seed", seed, 0),
        resolved(device),
    )
    with status_line(switch("progress", progress)) as status:
        best, ran_out = _best(search, limit, status)
    diagnostics.warn(
        [*known_in_advance(search.equation, best.path_steps), *_shortfalls(best, search.tol, ran_out)]
    )
    errors = best.accuracy.error, best.accuracy.gradient
    return Learned(Contents(posed, region, best.snapshots, best.dtype, *errors, best.witnesses))


def _first_level(preset: str | None, tol: float | None, max_seconds: float | None) -> int:
    if preset == "original":
        raise ValueError('preset="original" learns u at xi alone; take another preset')
    if max_seconds is not None:
        positive("max_seconds", max_seconds)
    if tol is None and max_seconds is not None:
        raise ValueError("max_seconds needs a tolerance; give tol")
    if tol is not None and preset is not None:
        raise ValueError("a tolerance chooses the training and the samples itself; drop preset")
    return _LEVELS[
        one_of("preset", preset if preset is not None else "default" if tol is None else "fast", _LEVELS)
    ]


def _best(search: Search, max_seconds: float, status: Status) -> tuple[Found, bool]:
    """Return the result with the least error, and whether the time ran out."""
    found: list[Found] = []
    deadline, ran_out = time.perf_counter() + max_seconds, True

    def task(counter: WorkCounter) -> None:
        for result in search.results(counter):
            found.append(result)

    def watch() -> None:
        if found and time.perf_counter() > deadline:
            raise OutOfTime

    def on_share(_: int, share: float) -> None:
        status(f"{share:.0%} trained" + (f"; the last error was {found[-1].error:.2g}" if found else ""))
        watch()

    with contextlib.suppress(OutOfTime):
        list(side_by_side([task], 1, False, on_share, watch))
        ran_out = False
    return min(found, key=lambda result: result.error), ran_out


def _shortfalls(best: Found, tol: float | None, ran_out: bool) -> list[Diagnostic]:
    finding = f"the fit's relative error is about {best.error:.2g}"
    if tol and not best.error <= tol:
        if ran_out:
            return [Diagnostic("out_of_time", f"max_seconds ran out before the tolerance; {finding}")]
        return [Diagnostic("tolerance_missed", f"more steps and points no longer help enough; {finding}")]
    if tol or (np.all(best.accuracy.evident <= LARGE_ERROR) and best.error <= _LARGE_UNCERTAIN_ERROR):
        return []
    return [Diagnostic("fit_bias", f"{finding}. Give tol, a larger preset, more steps, or a smaller region")]


def _region(equation: Equation, low: Any, high: Any) -> np.ndarray | None:
    if low is None and high is None:
        return None
    if low is None or high is None:
        raise ValueError("give both low and high for a region, or neither for the paths from xi")
    region = np.array([_corner("low", low, equation.d), _corner("high", high, equation.d)])
    if not (np.all(region[0] <= region[1]) and np.any(region[0] < region[1])):
        raise ValueError("low must not exceed high, and must be below it in at least one coordinate")
    if equation.box and (np.any(region[0] < equation.box.low) or np.any(region[1] > equation.box.high)):
        raise ValueError(f"the region reaches outside the box of {equation.name}, where u is not defined")
    return region


def _corner(name: str, value: Any, d: int) -> np.ndarray:
    try:
        corner = np.broadcast_to(np.asarray(value, float), d)
    except (TypeError, ValueError):
        corner = np.array(np.nan)
    if not np.isfinite(corner).all():
        raise ValueError(f"{name} must be a finite number, or d = {d} of them; got {brief(repr(value))}")
    return corner
