"""What a method and the harness ask of each other. The methods are in `bench.methods`."""

import contextlib
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from bench import provenance
from bench.settings.schema import Config
from mlp.runtime.workers import Workers
from reports.store.records import Entrant, Extras, Machine, Role, Settings
from semilinear import Equation, Estimate
from semilinear.features import Unhonoured
from semilinear.results.goal import Goal
from semilinear.results.progress import Status
from semilinear.sensitivities.derivatives import Derivatives
from semilinear.sensitivities.ladder import Rung

Task = TypeVar("Task")
_LARGEST_VALUE = 1e150
"""Reports square values and add the squares, which must not overflow."""


class Declined(Exception):
    """The method does not take this equation; the argument says why."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Budget(Generic[Task]):
    """Independent runs of one method on one equation, with one setting."""

    equation: Equation
    task: Task
    """This holds whatever the method needs to do a run."""
    identity: object
    """With the method's code, the seed and the run's number, this plain data determines the value."""
    seed: int
    runs: int
    role: Role = Role.MAIN
    settings: Settings = field(default_factory=dict)
    line: str = ""
    """This names its line in the work-precision figure."""
    label: str = ""
    """This names its point on that line."""


@dataclass(frozen=True)
class Order(Generic[Task]):
    """One run that the store lacks."""

    budget: Budget[Task]
    run: int
    key: str


@dataclass
class Outcome:
    value: ArrayLike
    seconds: float
    cores: int
    extras: Extras = field(default_factory=Extras)
    machine: Machine = field(default_factory=provenance.machine)


@dataclass(frozen=True)
class Failure:
    reason: str
    declined: bool = False
    """This is true if the method found, only on solving, that it does not take the equation."""

    @classmethod
    def of(cls, error: ValueError) -> "Failure":
        return cls(str(error), isinstance(error, Unhonoured))


Result = Outcome | Failure
Results = Generator[tuple[Order[Any], Result]]


class Backend(Workers, Protocol):
    """A backend is where runs are computed."""

    def where(self, work: float) -> tuple[int, Machine]:
        """Return the cores and the machine that do tasks with this much work in all."""

    def close(self) -> None: ...


class Remote(Protocol):
    def spread(self, solve: Callable[[Order[Any]], Result], orders: Sequence[Order[Any]]) -> Results:
        """Send whole runs to the workers, and yield them as they finish. `solve` must pickle."""


class Site(Protocol):
    """A site is the harness, as a method sees it while solving."""

    backend: Backend
    remote: Remote | None

    def begin(self, order: Order[Any]) -> bool:
        """Return whether the run is still wanted: another process may have done it, or its budget failed."""

    def advance(self, order: Order[Any], share: float) -> None:
        """Tell what share of the run is done. This is where an interrupt is raised."""

    def say(self, order: Order[Any], text: str) -> None: ...

    def checkpoint(self, order: Order[Any]) -> bytes | None: ...

    def save_checkpoint(self, order: Order[Any], seconds: float, state: bytes) -> None: ...


class Method(Protocol[Task]):
    name: str
    """This names it in the store and, unless it came from a file, on the command line."""
    essential: bool = False
    """If this is true, the command ends in an error if a budget fails. The rest goes on either way."""

    @property
    def version(self) -> str:
        """Return a hash of all the code that decides its results."""

    def entrant(self) -> Entrant:
        """Return its title, and the rule for its claim."""

    def budgets(self, equation: Equation, cores: int) -> list[Budget[Task]]:
        """Return them smallest first. Raise `Declined` or `Unhonoured`, or ValueError for a bad setting."""

    def ladder(self, equation: Equation) -> list[Budget[Task]]:
        """Return the budgets that it climbs in the suite, smallest first."""
        return self.budgets(equation, 1)

    def fits(self) -> "Method[Any] | None":
        """Return the part of it that gives functions u(x, t), whose budgets play `Role.FIT`."""
        return None

    def warm_up(self, budget: Budget[Task], site: Site) -> None:
        """Pay for imports and compilation, if not yet done. The suite calls this off a run's clock."""
        return None

    def left_over(self) -> str | None:
        """Return a warning about input that it had no use for, once all budgets are planned."""
        return None

    def seconds(self, budget: Budget[Task], cores: int) -> float | None:
        """Return what a run will add to the wall time, if that can be told."""

    def check(self, budget: Budget[Task]) -> None:
        """Raise ValueError, before anything is solved, if this machine cannot do the runs."""
        return None

    def solve(self, orders: Sequence[Order[Task]], site: Site) -> Results:
        """Yield the results in any order. Closing the generator abandons the rest."""


class ToleranceSolver(Protocol):
    """A method that also answers `tol=`."""

    @property
    def foreign_keys(self) -> tuple[str, ...]:
        """Return patterns of the keys that it cannot honour then."""

    def rung(self, equation: Equation, goal: Goal, backend: Backend, status: Status) -> Rung:
        """Solve without a warning, and return the settings too."""


@contextlib.contextmanager
def collected_warnings(on_warning: Callable[[str], None] = lambda text: None) -> Iterator[list[str]]:
    """Collect the text of each warning once, but for those meant for programmers, such as deprecations."""
    texts: list[str] = []

    def collect(message: Warning | str, *place: Any, **options: Any) -> None:
        if str(message) not in texts:
            texts.append(str(message))
            on_warning(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for category in RuntimeWarning, UserWarning:
            warnings.simplefilter("default", category)
        warnings.showwarning = collect
        yield texts


def extras_of(estimate: Estimate) -> Extras:
    """Return what an answer to a tolerance tells beside its value."""
    assert estimate.interval is not None
    return Extras(
        bias=estimate.bias.tolist(),
        interval=estimate.interval.tolist(),
        hessian=None if estimate.hessian is None else estimate.hessian.tolist(),
        hessian_stderr=None if estimate.hessian_stderr is None else estimate.hessian_stderr.tolist(),
        sensitivity={name: value.tolist() for name, value in estimate.sensitivity.items()},
        sensitivity_stderr={name: value.tolist() for name, value in estimate.sensitivity_stderr.items()},
    )


def derivatives_asked(config: Config, equation: Equation) -> dict[str, Any]:
    """Return them as a solver's keywords, after checking them. Without any, a run keeps its identity."""
    if not Derivatives.create(equation, config.hessian, config.sensitivities):
        return {}
    return {"hessian": config.hessian, "sensitivities": list(config.sensitivities)}


def attempt(solve: Callable[[Order[Task]], Result], order: Order[Task]) -> Result:
    """Do one run, keep its warnings, and turn a solver's refusal into a `Failure`."""
    try:
        with collected_warnings() as warned:
            result = solve(order)
    except ValueError as error:
        return Failure.of(error)
    if isinstance(result, Outcome):
        result.extras = replace(result.extras, warnings=[*result.extras.warnings, *warned])
    return result


def scorable(result: Result) -> Result:
    """Turn a value whose error cannot be computed into a `Failure`."""
    if isinstance(result, Failure) or (size := np.abs(result.value).max()) <= _LARGEST_VALUE:
        return result
    if np.isfinite(size):
        return Failure(f"it returned a value of size {size:.3g}, which is too large to score")
    return Failure("it returned NaN" if np.isnan(size) else "it returned infinity")


def one_by_one(solve: Callable[[Order[Task]], Result], orders: Sequence[Order[Task]], site: Site) -> Results:
    for order in orders:
        if site.begin(order):
            yield order, attempt(solve, order)
