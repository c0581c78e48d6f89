"""Calls of a user's method, in whichever process does the run, and the reading of its answers."""

import contextlib
import numbers
import os
import time
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench import signals
from bench.methods.outside.source import Source
from bench.protocol import Order, Outcome
from reports.store.identity import digest
from reports.store.records import Extras
from semilinear import Equation, Estimate
from semilinear.errors import brief

_warmed_up: set[tuple[Source, str]] = set()


@dataclass(frozen=True)
class Call:
    source: Source
    effort: int
    """This is its place in the method's list, since the effort itself may not pickle."""
    problem: str
    """This hashes the equation as the method sees it."""


@contextlib.contextmanager
def running(source: Source, seconds: float | None = None) -> Iterator[Any]:
    """Run the method's own code. Whatever it raises becomes a ValueError that names the place."""
    try:
        # If the method changes the folder, `chdir` changes it back.
        with contextlib.chdir(os.getcwd()), signals.time_limit(seconds), source.loaded() as method:
            yield method
    except (Exception, SystemExit) as error:
        signals.check()  # it may have wrapped an interrupt in an error of its own
        frames = [
            f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename).name in source.files
        ]
        place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        text = f": {brief(error, 300)}" if str(error) else ""
        raise ValueError(f"{type(error).__name__}{text}{place}") from None


def all_efforts(method: Any) -> list[Any]:
    """Return its efforts, and those that are only for the suite, where a clock stops them."""
    return [*method.efforts, *getattr(method, "further_efforts", [])]


def _plain(answer: Any) -> Any:
    """Take the numbers out of an `Estimate` or a tensor. Copying from a device also waits for it."""
    if isinstance(answer, Estimate):
        return answer.value
    if isinstance(answer, list | tuple):
        return [_plain(entry) for entry in answer]
    return answer.tolist() if hasattr(answer, "tolist") else answer


def _value_and_interval(answer: Any) -> tuple[Any, Any]:
    if isinstance(answer, Estimate):
        return answer.value, answer.interval
    if isinstance(answer, Mapping) and "value" in answer and set(answer) <= {"value", "interval"}:
        return _plain(answer["value"]), _plain(answer.get("interval"))
    return _plain(answer), None


def _reals(answer: Any) -> np.ndarray:
    """Return no numbers at all, unless it holds real numbers alone."""
    with contextlib.suppress(ValueError):  # a ragged list
        if (array := np.asarray(answer)).dtype.kind in "iuf":
            return array.astype(float)
    return np.empty(0)


def _checked_value(answer: Any, k: int) -> np.ndarray:
    if (value := _reals(answer)).size != k:
        raise ValueError(f"solve returned {brief(repr(answer))}, where {k} real number(s) are needed")
    return value.ravel()


def _checked_interval(answer: Any, k: int) -> list[list[float]] | None:
    if answer is None:
        return None
    ends = _reals(answer)
    if ends.size != 2 * k or len(ends) != 2 or not np.all(ends[0] <= ends[1]):
        raise ValueError(
            f"solve returned the interval {brief(repr(answer))}, where [low, high] is needed, "
            f"each of {k} number(s)"
        )
    return [end.ravel().tolist() for end in ends]


def _seed(*axes: object) -> int:
    """Return a seed that is small enough for every library's generator."""
    return int(digest(*axes), 16) % 2**31


def _least_effort(method: Any) -> Any:
    efforts = list(method.efforts)
    return min(efforts) if all(isinstance(effort, numbers.Integral) for effort in efforts) else efforts[0]


def warm_up(source: Source, problem: str, equation: Equation, function: str = "solve") -> None:
    """Pay for imports and compilation, by its own `warm_up` or by an untimed call at the least effort."""
    if (source, problem + function) in _warmed_up:
        return
    _warmed_up.add((source, problem + function))
    # If it fails, the timed run of that effort will say so.
    with contextlib.suppress(ValueError), running(source) as method:
        if hasattr(method, "warm_up"):
            method.warm_up(equation)
        else:
            getattr(method, function)(equation, _least_effort(method), _seed("warm-up"))


def solve(cores: int, order: Order[Call]) -> Outcome:
    budget, call, k = order.budget, order.budget.task, order.budget.equation.k
    warm_up(call.source, call.problem, budget.equation)
    seed = _seed(budget.seed, budget.equation.d, budget.label, order.run)
    with running(call.source) as method:
        effort = all_efforts(method)[call.effort]
        start = time.perf_counter()
        value, interval = _value_and_interval(method.solve(budget.equation, effort, seed))
        seconds = time.perf_counter() - start
    return Outcome(_checked_value(value, k), seconds, cores, Extras(interval=_checked_interval(interval, k)))


@dataclass(frozen=True)
class UserFitter:
    source: Source

    def warm_up(self, equation: Equation) -> None:
        warm_up(self.source, digest(equation.fields), equation, "fit")

    @contextlib.contextmanager
    def fitted(self, equation: Equation, effort: int, seed: int) -> Iterator[Any]:
        with running(self.source) as method:
            yield method.fit(equation, all_efforts(method)[effort], seed)
