"""A method's function u(x, t), scored against the true one at points along the equation's paths."""

import contextlib
import functools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

import semilinear
from bench import provenance
from bench.protocol import Budget, Declined, Method, Order, Outcome, Results, Site, one_by_one
from bench.settings.schema import Config
from reports.store.identity import digest
from reports.store.records import Entrant, Extras, Role
from semilinear import Equation, EquationError
from semilinear.deterministic import has_truth
from semilinear.equation import from_fields, without_answers
from semilinear.features import Unhonoured

_PATHS, _SEED = 128, 2**31
"""No method is given so large a seed, so none has trained on these paths."""
_LARGEST_ERROR = 1e150
_SHARES_OF_T = (np.arange(8) + 0.4771) / 8
"""These are evenly spaced, and clear of the round times at which dates fall."""


class Fitter(Protocol):
    """This is the part of a method that gives functions. It must pickle."""

    def warm_up(self, equation: Equation) -> None: ...

    def fitted(self, equation: Equation, effort: int, seed: int) -> contextlib.AbstractContextManager[Any]:
        """Yield u for the effort at this place in the list, for use inside the block."""


@dataclass(frozen=True)
class _Task:
    fitter: Fitter
    effort: int
    answered: Equation
    """This has the `solution`, which the method must not see."""


class _Truth(NamedTuple):
    x: np.ndarray
    """The points have the shape (times, paths, d + s)."""
    u: np.ndarray
    gradient: np.ndarray | None


def _at_each_time(function: Any, x: np.ndarray, T: float, name: str, *shape: int) -> np.ndarray:
    """Return the values (times, paths, *shape). An axis of length 1 may be missing from what it returns."""
    wanted, values = (x.shape[1], *shape), []
    for points, share in zip(x, _SHARES_OF_T, strict=True):
        value = function(points.copy(), t=float(share * T))
        value = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value, float)
        if [size for size in value.shape if size != 1] != [size for size in wanted if size != 1]:
            raise ValueError(f"{name}(x, t=...) returned the shape {value.shape}, where {wanted} is needed")
        if not np.isfinite(value).all():
            raise ValueError(f"{name}(x, t=...) returned NaN or infinity at t = {share * T:.3g}")
        values.append(value.reshape(wanted))
    return np.array(values)


@functools.lru_cache(maxsize=1)
def _truth(equation: Equation) -> _Truth:
    times, gradient = _SHARES_OF_T * equation.T, None
    x = equation.paths(_PATHS, times, _SEED).swapaxes(0, 1)
    points, t = x.reshape(-1, x.shape[-1]), times.repeat(_PATHS)  # one call needs one solve
    try:
        u = semilinear.exact_function(equation)
        values = u(points, t=t).reshape(len(times), _PATHS, equation.k)
    except EquationError as error:
        raise ValueError(f"there is no true function to score it against: {error}") from None
    with contextlib.suppress(EquationError):
        gradient = u.gradient(points, t=t).reshape(*values.shape, equation.d)
    return _Truth(x, values, gradient)


def _relative_error(values: np.ndarray, truth: np.ndarray) -> float | None:
    if not (size := np.abs(truth).max()):
        return None
    with np.errstate(over="ignore"):
        return min(
            float(np.linalg.norm((values - truth) / size) / np.linalg.norm(truth / size)), _LARGEST_ERROR
        )


def _score(cores: int, order: Order[_Task]) -> Outcome:
    budget, task, equation = order.budget, order.budget.task, order.budget.equation
    k, T, truth, gradient_error = equation.k, equation.T, _truth(task.answered), None
    task.fitter.warm_up(equation)
    seed = int(digest("fit", budget.seed, equation.d, budget.label, order.run), 16) % _SEED
    start = time.perf_counter()
    with task.fitter.fitted(equation, task.effort, seed) as u:
        seconds = time.perf_counter() - start
        if not callable(u):
            raise ValueError(f"fit returned {type(u).__name__}, where a function u(x, t=...) is needed")
        u_error = _relative_error(_at_each_time(u, truth.x, T, "u", k), truth.u)
        if truth.gradient is not None and getattr(u, "gradient", None):
            gradients = _at_each_time(u.gradient, truth.x, T, "u.gradient", k, equation.d)
            gradient_error = _relative_error(gradients, truth.gradient)
        origin = np.concatenate([equation.xi, equation.dates.start if equation.dates else []])
        at_start = u(origin[None], t=0.0)
        value = np.ravel(at_start.tolist() if hasattr(at_start, "tolist") else at_start)
    return Outcome(value, seconds, cores, Extras(u_error=u_error, gradient_error=gradient_error))


class Fits(Method[_Task]):
    """These are further budgets of a method, which are stored under its name."""

    def __init__(
        self, method: Method[Any], fitter: Fitter, config: Config, labels: Sequence[str], usual: int
    ) -> None:
        """`labels` name the efforts, of which all but the first `usual` are for the suite alone."""
        self.name, self._method, self._fitter = method.name, method, fitter
        self._config, self._labels, self._usual = config, labels, usual

    @property
    def version(self) -> str:
        return self._method.version

    def entrant(self) -> Entrant:
        return self._method.entrant()

    def budgets(self, equation: Equation, cores: int) -> list[Budget[_Task]]:
        return self.ladder(equation)[: self._usual]

    def ladder(self, equation: Equation) -> list[Budget[_Task]]:
        """There are none if the method declines the equation, or if only a quoted value is known."""
        try:
            self._method.ladder(equation)
        except (Declined, Unhonoured):
            return []
        if not has_truth(from_fields({k: v for k, v in equation.fields.items() if k != "reference"})):
            return []
        unanswered, scoring = without_answers(equation), provenance.algorithm(__file__)
        return [
            Budget(
                equation=unanswered,
                task=_Task(self._fitter, place, equation),
                identity=[self.name, scoring, equation.fields, label],
                seed=self._config.seed,
                runs=self._config.runs,
                role=Role.FIT,
                settings={"effort": label},
                line=self.entrant().title,
                label=label,
            )
            for place, label in enumerate(self._labels)
        ]

    def seconds(self, budget: Budget[_Task], cores: int) -> None:
        return None

    def warm_up(self, budget: Budget[_Task], site: Site) -> None:
        _truth(budget.task.answered)
        self._fitter.warm_up(budget.equation)

    def solve(self, orders: Sequence[Order[_Task]], site: Site) -> Results:
        if site.remote:
            return site.remote.spread(functools.partial(_score, 1), orders)
        return one_by_one(functools.partial(_score, site.backend.cores), orders, site)
