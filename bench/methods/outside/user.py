"""A user's method: `efforts`, `solve(equation, effort, seed)` and what else docs/methods.md lists."""

import functools
import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bench.methods.fits import Fits
from bench.methods.outside import calls
from bench.methods.outside.calls import Call, all_efforts, running
from bench.methods.outside.source import Source
from bench.protocol import Budget, Declined, Method, Order, Results, Site, collected_warnings, one_by_one
from bench.settings.schema import Config
from reports.judge.features import KEYWORDS
from reports.store.identity import digest
from reports.store.records import Entrant
from semilinear import Equation
from semilinear.equation import without_answers
from semilinear.errors import brief
from semilinear.features import features

_SHAPE = "It needs `efforts = [...]` and `def solve(equation, effort, seed)`; see docs/methods.md"


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # compiled functions may have no signature
        pass
    return True


def _objection(method: Any) -> str | None:
    """Return what keeps this object from being a method."""
    efforts = getattr(method, "efforts", None)
    if not callable(getattr(method, "solve", None)):
        return "has no function `solve`"
    if not isinstance(efforts, Sequence | np.ndarray) or isinstance(efforts, str) or not len(efforts):
        return "has no list of `efforts`"
    if not isinstance(getattr(method, "further_efforts", []), list | tuple):
        return "has `further_efforts` that are not a list"
    if len(set(map(_label, all_efforts(method)))) < len(all_efforts(method)):
        return "lists an effort twice"
    honours = getattr(method, "honours", [])
    if not isinstance(honours, list | tuple | set) or any(
        word not in [*KEYWORDS.values()] for word in honours
    ):
        return f"has `honours = {brief(repr(honours))}`, which may list {', '.join(KEYWORDS.values())}"
    if not _takes(method.solve, 3):
        return "has a `solve` that does not take three arguments"
    return None


def _has_fit(name: str, method: Any) -> bool:
    """A file may have a helper of that name, which must not keep its `solve` from running."""
    if not callable(fit := getattr(method, "fit", None)):
        return False
    if not _takes(fit, 3):
        warnings.warn(
            f"{name}: its `fit` does not take (equation, effort, seed), and is not scored", stacklevel=1
        )
    return _takes(fit, 3)


def _label(effort: Any) -> str:
    if isinstance(effort, Mapping):
        return ", ".join(f"{name} = {value}" for name, value in effort.items())
    return str(getattr(effort, "__name__", effort))


class UserMethod(Method[Call]):
    def __init__(self, name: str, source: Source, config: Config, load_seconds: float | None) -> None:
        """`load_seconds` limits the import of the method, and each call of its `decline`."""
        self.name, self.source, self.config, self._load_seconds = name, source, config, load_seconds
        try:
            with running(source, load_seconds) as method:
                objection = _objection(method)
                self._labels = [] if objection else [_label(effort) for effort in all_efforts(method)]
                self._usual = 0 if objection else len(method.efforts)
                self._honours = [] if objection else list(getattr(method, "honours", []))
                self._has_fit = _has_fit(name, method)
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

    def fits(self) -> Method[Any] | None:
        fitter = calls.UserFitter(self.source)
        return Fits(self, fitter, self.config, self._labels, self._usual) if self._has_fit else None

    def _refusal(self, equation: Equation) -> str | None:
        if ignored := [name for name in features(equation) if KEYWORDS[name] not in self._honours]:
            words = " and ".join(f'"{KEYWORDS[name]}"' for name in ignored)
            return f"the equation has {' and '.join(ignored)}, and its `honours` does not list {words}"
        try:
            with running(self.source, self._load_seconds) as method:
                reason = method.decline(equation) if hasattr(method, "decline") else None
                if not reason:
                    return None
                return brief(reason, 300) if isinstance(reason, str) else "it gave no reason"
        except ValueError as error:
            return f"its `decline` raised {error}"

    def budgets(self, equation: Equation, cores: int) -> list[Budget[Call]]:
        return self.ladder(equation)[: self._usual]

    def ladder(self, equation: Equation) -> list[Budget[Call]]:
        unanswered = without_answers(equation)
        if reason := self._refusal(unanswered):
            raise Declined(reason)
        problem = digest(unanswered.fields)
        return [
            Budget(
                equation=unanswered,
                task=Call(self.source, place, problem),
                identity=[self.name, problem, label],
                seed=self.config.seed,
                runs=self.config.runs,
                settings={"effort": label},
                line=self._title,
                label=label,
            )
            for place, label in enumerate(self._labels)
        ]

    def seconds(self, budget: Budget[Call], cores: int) -> None:
        return None

    def warm_up(self, budget: Budget[Call], site: Site) -> None:
        with collected_warnings():
            calls.warm_up(self.source, budget.task.problem, budget.equation)

    def solve(self, orders: Sequence[Order[Call]], site: Site) -> Results:
        if site.remote:
            return site.remote.spread(functools.partial(calls.solve, 1), orders)
        return one_by_one(functools.partial(calls.solve, site.backend.cores), orders, site)
