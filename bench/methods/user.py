"""A user's method: `efforts`, `solve(equation, effort, seed)` and what else docs/methods.md lists."""

import contextlib
import functools
import inspect
import numbers
import os
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench import signals
from bench.methods.source import Source
from bench.protocol import (
    Budget,
    Declined,
    Method,
    Order,
    Outcome,
    Results,
    Site,
    collected_warnings,
    one_by_one,
)
from bench.settings.schema import Config
from reports.judge.features import KEYWORDS
from reports.store.identity import digest
from reports.store.records import Entrant
from semilinear import Equation, Estimate
from semilinear.equation import without_answers
from semilinear.errors import brief
from semilinear.features import features

_SHAPE = "It needs `efforts = [...]` and `def solve(equation, effort, seed)`; see docs/methods.md"
_warmed_up: set[tuple[Source, str]] = set()


@dataclass(frozen=True)
class _Call:
    source: Source
    effort: int
    """This is its place in the method's list, since the effort itself may not pickle."""
    problem: str
    """This hashes the equation as the method sees it."""


@contextlib.contextmanager
def _running(source: Source, seconds: float | None = None) -> Iterator[Any]:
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


def _plain(answer: Any) -> Any:
    """Take the numbers out of an `Estimate` or a tensor. Copying from a device also waits for it."""
    if isinstance(answer, Estimate):
        return answer.value
    if isinstance(answer, list | tuple):
        return [_plain(entry) for entry in answer]
    return answer.tolist() if hasattr(answer, "tolist") else answer


def _value(answer: Any, k: int) -> np.ndarray:
    with contextlib.suppress(ValueError):  # a ragged list
        if (array := np.asarray(answer)).dtype.kind in "iuf" and array.size == k:
            return array.astype(float).ravel()
    raise ValueError(f"solve returned {brief(repr(answer))}, where {k} real number(s) are needed")


def _seed(*axes: object) -> int:
    """Return a seed that is small enough for every library's generator."""
    return int(digest(*axes), 16) % 2**31


def _ladder(method: Any) -> list[Any]:
    """Return its efforts, and those that are only for the suite, where a clock stops them."""
    return [*method.efforts, *getattr(method, "further_efforts", [])]


def _warm_up(call: _Call, equation: Equation) -> None:
    """Do one untimed run at the least effort, which pays for imports and compilation."""
    if (call.source, call.problem) in _warmed_up:
        return
    _warmed_up.add((call.source, call.problem))
    # If it fails, the timed run of that effort will say so.
    with contextlib.suppress(ValueError), _running(call.source) as method:
        efforts = list(method.efforts)
        ordered = all(isinstance(effort, numbers.Integral) for effort in efforts)
        method.solve(equation, min(efforts) if ordered else efforts[0], _seed("warm-up"))


def _solve(cores: int, order: Order[_Call]) -> Outcome:
    budget, call = order.budget, order.budget.task
    _warm_up(call, budget.equation)
    seed = _seed(budget.seed, budget.equation.d, budget.label, order.run)
    with _running(call.source) as method:
        effort = _ladder(method)[call.effort]
        start = time.perf_counter()
        answer = _plain(method.solve(budget.equation, effort, seed))
        seconds = time.perf_counter() - start
    return Outcome(_value(answer, budget.equation.k), seconds, cores)


def _objection(method: Any) -> str | None:
    """Return what keeps this object from being a method."""
    efforts = getattr(method, "efforts", None)
    if not callable(getattr(method, "solve", None)):
        return "has no function `solve`"
    if not isinstance(efforts, Sequence | np.ndarray) or isinstance(efforts, str) or not len(efforts):
        return "has no list of `efforts`"
    if not isinstance(getattr(method, "further_efforts", []), list | tuple):
        return "has `further_efforts` that are not a list"
    if len(set(map(_label, _ladder(method)))) < len(_ladder(method)):
        return "lists an effort twice"
    honours = getattr(method, "honours", [])
    if not isinstance(honours, list | tuple | set) or any(
        word not in [*KEYWORDS.values()] for word in honours
    ):
        return f"has `honours = {brief(repr(honours))}`, which may list {', '.join(KEYWORDS.values())}"
    try:
        inspect.signature(method.solve).bind("equation", "effort", "seed")
    except TypeError:
        return "has a `solve` that does not take three arguments"
    except ValueError:  # compiled functions may have no signature
        pass
    return None


def _label(effort: Any) -> str:
    if isinstance(effort, Mapping):
        return ", ".join(f"{name} = {value}" for name, value in effort.items())
    return str(getattr(effort, "__name__", effort))


class UserMethod(Method[_Call]):
    def __init__(self, name: str, source: Source, config: Config, load_seconds: float | None) -> None:
        """`load_seconds` limits the import of the method, and each call of its `decline`."""
        self.name, self.source, self.config, self._load_seconds = name, source, config, load_seconds
        try:
            with _running(source, load_seconds) as method:
                objection = _objection(method)
                self._labels = [] if objection else [_label(effort) for effort in _ladder(method)]
                self._usual = 0 if objection else len(method.efforts)
                self._honours = [] if objection else list(getattr(method, "honours", []))
                self._title = brief(getattr(method, "title", None) or name)
        except ValueError as error:
            raise ValueError(f"the method {name} cannot be loaded: {error}") from None
        if objection:
            raise ValueError(f"the method {name} {objection}. {_SHAPE}")

    @functools.cached_property
    def version(self) -> str:
        return self.source.version

    def entrant(self) -> Entrant:
        return Entrant(self._title)

    def _refusal(self, equation: Equation) -> str | None:
        if ignored := [name for name in features(equation) if KEYWORDS[name] not in self._honours]:
            words = " and ".join(f'"{KEYWORDS[name]}"' for name in ignored)
            return f"the equation has {' and '.join(ignored)}, and its `honours` does not list {words}"
        try:
            with _running(self.source, self._load_seconds) as method:
                reason = method.decline(equation) if hasattr(method, "decline") else None
                if not reason:
                    return None
                return brief(reason, 300) if isinstance(reason, str) else "it gave no reason"
        except ValueError as error:
            return f"its `decline` raised {error}"

    def budgets(self, equation: Equation, cores: int) -> list[Budget[_Call]]:
        return self.ladder(equation)[: self._usual]

    def ladder(self, equation: Equation) -> list[Budget[_Call]]:
        unanswered = without_answers(equation)
        if reason := self._refusal(unanswered):
            raise Declined(reason)
        problem = digest(unanswered.fields)
        return [
            Budget(
                equation=unanswered,
                task=_Call(self.source, place, problem),
                identity=[self.name, problem, label],
                seed=self.config.seed,
                runs=self.config.runs,
                settings={"effort": label},
                line=self._title,
                label=label,
            )
            for place, label in enumerate(self._labels)
        ]

    def seconds(self, budget: Budget[_Call], cores: int) -> None:
        return None

    def warm_up(self, budget: Budget[_Call], site: Site) -> None:
        with collected_warnings():
            _warm_up(budget.task, budget.equation)

    def solve(self, orders: Sequence[Order[_Call]], site: Site) -> Results:
        if site.remote:
            return site.remote.spread(functools.partial(_solve, 1), orders)
        return one_by_one(functools.partial(_solve, site.backend.cores), orders, site)
