"""What a store holds: runs, and the grids that say how runs make up a table."""

import enum
from typing import Any, Literal

from msgspec import Struct

Scalar = str | int | float | bool | None
Settings = dict[str, Scalar]
"""One budget of a method, under names of the method's choosing."""
Fields = dict[str, Any]
"""An equation as it was written: `Equation.fields`."""
TARGETS = (1e-2, 1e-3, 1e-4)
"""These are the suite's errors by default, and those of a stored climb that names none."""


class Machine(Struct, frozen=True):
    cpu: str
    cores: int | None
    system: str


class Extras(Struct, frozen=True, omit_defaults=True):
    """What a run tells beside its value."""

    terms: list[list[float]] | None = None
    """The independent sums of an iteration, (levels + 1, k), which add up to the value."""
    dtype: str | None = None
    error: list[float] | None = None
    """These k numbers bound the value's error. For a quoted value they are its standard error."""
    method: str | None = None
    source: str | None = None
    """This says where a quoted value is from."""
    bias: list[float] | None = None
    """These k numbers are the method's own estimate for its whole cell. Not every run need have one."""
    warnings: list[str] = []
    interval: list[list[float]] | None = None
    """The method's own 95% interval for this run has the shape (2, k). An end may be infinite."""
    u_error: float | None = None
    """For a fitted function, this is its relative L² error along the paths."""
    gradient_error: float | None = None
    """This is the same for the function's gradient, if it has one."""
    hessian: list[list[list[float]]] | None = None
    hessian_stderr: list[list[list[float]]] | None = None
    sensitivity: dict[str, list[Any]] = {}
    sensitivity_stderr: dict[str, list[Any]] = {}
    """These four are those of `semilinear.Estimate`, as nested lists."""


class Run(Struct, frozen=True):
    key: str
    """This hashes all that determines the value."""
    equation: str
    solver: str
    d: int
    n: int
    run: int
    seed: int
    value: list[float]
    seconds: float
    cores: int
    settings: Settings
    extras: Extras
    definition: Fields
    algorithm: str
    """This hashes the method's code."""
    versions: dict[str, str]
    machine: Machine
    finished: str


class Role(enum.Enum):
    """What reports use a cell for. The values are its stored name, given the method's."""

    MAIN = "{}"
    """One of the method's budgets. The last is the one that verdicts judge."""
    STEPS = "{}_coarse"
    """The last budget with another number of time steps, which shows their bias."""
    COMPARE = "compare"
    """A further point for the work-precision figure."""
    FIT = "{}_fit"
    """A function u(x, t), which is scored along the paths."""
    TRUTH = "truth"
    STRENGTH = "strength"
    """The value of a simplified problem, which shows how much the problem tests."""


class Cell(Struct, frozen=True, omit_defaults=True):
    """Independent runs of one method with one budget."""

    role: str
    solver: str
    settings: Settings
    keys: list[str]
    line: str = ""
    """This names its line in the work-precision figure."""
    budget: str = ""
    """This names its point on that line."""
    failure: str | None = None
    """This says why runs are missing. The next request tries them again."""

    def plays(self, role: Role) -> bool:
        return self.role == role.value.format(self.solver)


class ClaimRule(Struct, frozen=True, omit_defaults=True):
    """How a method's noise and bias follow from its runs, and what a user can do about each."""

    noise: Literal["runs", "terms", "stated"]
    """Noise is found from the spread of the values, from that of `Extras.terms`, or from `Extras.error`."""
    noise_remedy: str
    bias_remedy: str = ""
    """This is the advice for the remainder of `Extras.terms`, and for `Extras.bias`."""
    step_remedy: str = ""
    order: int = 1
    """Its time steps converge at this order at best."""
    paired: bool = False
    """This is true if cells with other time steps repeat each run on the same paths."""
    rounding: float = 0.0
    """This share of the value is allowed for rounding."""


class Entrant(Struct, frozen=True, omit_defaults=True):
    """A method, as it presents itself to reports."""

    title: str
    claim: ClaimRule | None = None
    """Without one it is scored, and has no say in verdicts."""
    declined: str | None = None
    timed_elsewhere: bool = False


class Ending(enum.Enum):
    """Why a method stopped climbing its efforts."""

    UNFINISHED = "unfinished"
    REACHED = "every target was reached"
    TIME = "no further effort fitted the time"
    EFFORTS = "it has no further effort"
    STALLED = "more effort no longer changed its value"
    FAILED = "two efforts in a row failed"
    DECLINED = "declined"


class Overrun(Struct, frozen=True):
    """A run that was stopped, and after how long."""

    key: str
    seconds: float


class Climb(Struct, frozen=True, omit_defaults=True):
    """What a grid of the suite adds. Such a grid holds one method's efforts, or the problem's true value."""

    problem: str
    """This is the problem's label."""
    place: int
    """This is its place in the suite's list of problems."""
    max_seconds: float
    ending: Ending
    overrun: Overrun | None = None
    targets: tuple[float, ...] = TARGETS
    """These are the errors that the runs were made for."""


class Grid(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One request for one equation and d."""

    series: str
    """Grids of one series differ in d and in their choice of cells, and share a table."""
    equation: Fields
    problem: str
    settings: dict[str, Scalar | Settings]
    """These are the experiment's name and seed, and under a method's name its options."""
    algorithms: dict[str, str]
    """These are the hashes of the methods' code, when this was asked for."""
    cells: list[Cell]
    entrants: dict[str, Entrant] = {}
    scale: float | None = None
    """This is the user's measure for a value near zero."""
    climb: Climb | None = None
    id: str
    asked: str

    @property
    def name(self) -> str:
        return str(self.equation["name"])

    @property
    def d(self) -> int:
        return int(self.equation["d"])

    def options(self, method: str) -> Settings:
        options = self.settings.get(method)
        return options if isinstance(options, dict) else {}
