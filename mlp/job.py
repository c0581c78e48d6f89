"""A `Job` is one estimator for one equation: checked settings, a plan, and the means to do a task."""

from __future__ import annotations

import functools
import hashlib
import threading
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlp.compiler import cache, program
from mlp.compiler.precision import float32_objection
from mlp.kernel import state
from mlp.plan import Plan, Task, draws, make_plan
from mlp.simd.lanes import W
from semilinear import Equation, EquationError
from semilinear.dynamics import classify, radial
from semilinear.equation import not_finite, require_equation
from semilinear.errors import duration, one_of, whole
from semilinear.formula.tree import uses, walk

DEFAULT_STEPS = 32
MAX_DAYS = 30
MAX_BYTES = 4 * 2**30
SECONDS_PER_WORK = 0.5e-9

_local = threading.local()


class NotFinite(Exception):
    """A kernel met a NaN or an overflow; the argument is one of `state.FAULT_*`."""


class Analysis:
    """What is worked out once for an equation and a sampler."""

    def __init__(self, equation: Equation, sampler: str) -> None:
        self.equation, self.dynamics = equation, classify(equation)
        form = "" if sampler == "full" else radial(equation, self.dynamics)
        if sampler == "radial" and isinstance(form, str):
            raise EquationError(f'{equation.name} is not radial: {form}. Use sampler="auto" or "full"')
        self.radial = None if isinstance(form, str) else form
        self._programs: dict[str, program.Program] = {}

    @functools.cached_property
    def objection(self) -> str:
        return float32_objection(self.equation, self.dynamics, self.radial)

    def program(self, dtype: str) -> program.Program:
        if dtype not in self._programs:
            self._programs[dtype] = program.build(self.equation, self.dynamics, self.radial, dtype)
        return self._programs[dtype]

    @functools.cached_property
    def point_work(self) -> int:
        """What one point costs, roughly, in normals drawn."""
        if self.radial:
            return 4
        trees, d, noise = self.equation.trees, self.equation.d, self.dynamics.noise
        nodes = walk([*trees.g, *([] if noise is None else [trees.mu, noise])])
        operations = sum(d if node.vector else 1 for node in nodes)
        mixing = d * d if isinstance(self.dynamics.mixing, np.ndarray) else 0
        return 2 + d + (operations + mixing) // 16 + d // 2 * (self.dynamics.kind != "linear")


analyse = functools.lru_cache(maxsize=16)(Analysis)


@dataclass(frozen=True)
class Job:
    """Make one with `Job.create`. It pickles, so that workers can do its tasks."""

    equation: Equation
    n: int
    M: int
    sampler: str
    dtype: str
    may_widen: bool
    """Whether a run that overflows float32 is done again in float64."""
    stratify: bool
    steps: int | None
    antithetic: bool = False
    merge: int = 1
    """With merge = 2, the paths are those of twice the steps, taken two at a time."""

    @classmethod
    def create(
        cls,
        equation: Equation,
        n: int,
        M: int | None = None,
        sampler: str = "auto",
        dtype: Any = "auto",
        stratify: bool = False,
        steps: int | None = None,
    ) -> Job:
        require_equation(equation)
        n = whole("n", n, 1, 40)
        M = n if M is None else whole("M", M, 1, 10**12)
        if isinstance(dtype, type | np.dtype):
            dtype = np.dtype(dtype).name
        dtype = one_of("dtype", "auto" if dtype is None else dtype, ("auto", "float32", "float64"))
        if not isinstance(stratify, bool | np.bool_):
            raise ValueError(f"stratify must be True or False, got {stratify!r}")
        steps = DEFAULT_STEPS if steps is None else whole("steps", steps, 1, 10**6)
        analysis = analyse(equation, one_of("sampler", sampler, ("auto", "full", "radial")))
        if dtype == "float32" and analysis.objection:
            raise EquationError(
                f'float32 cannot carry {equation.name}: {analysis.objection}. Use dtype="float64"'
            )
        return cls(
            equation,
            n,
            M,
            sampler="radial" if analysis.radial else "full",
            dtype="float64" if dtype == "float64" or analysis.objection else "float32",
            may_widen=dtype == "auto",
            stratify=bool(stratify),
            steps=steps if analysis.dynamics.kind == "general" else None,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @functools.cached_property
    def analysis(self) -> Analysis:
        return analyse(self.equation, self.sampler)

    @property
    def details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("n", "M", "sampler", "dtype", "stratify", "steps")}

    @functools.cached_property
    def _shape(self) -> tuple[int, int, bool, int]:
        f = self.equation.trees.f
        point_work = self.analysis.point_work * (self.steps or 1) * self.merge
        return self.n, self.M, uses(f, "t") or uses(f, "x"), point_work

    @functools.cached_property
    def plan(self) -> Plan:
        return make_plan(*self._shape)

    @property
    def core_seconds(self) -> float:
        """A rough estimate of one run's time on one core, made without running anything."""
        work = min(draws(*self._shape[:3])[-1] * self._shape[3], 10**300)
        return work * SECONDS_PER_WORK * (4 if self.dtype == "float64" else 1)

    def refuse_if_too_large(self, runs: int, cores: int) -> None:
        seconds = self.core_seconds * runs / cores
        if seconds > MAX_DAYS * 86_400:
            raise ValueError(
                f"n = {self.n}, M = {self.M} at d = {self.equation.d} would take about "
                f"{duration(seconds)} for {runs} run(s) on {cores} core(s); the limit is "
                f"{MAX_DAYS} days. Lower n or M, or ask for a tolerance with tol"
            )
        size = self._work_rows * W * np.dtype(self.dtype).itemsize
        if size > MAX_BYTES:
            raise ValueError(
                f"d = {self.equation.d:,} needs {size / 2**30:.0f} GiB a thread with the full "
                f"sampler; the limit is {MAX_BYTES // 2**30} GiB. Lower d"
            )

    def warn_if_truncated(self, value: np.ndarray) -> None:
        if np.any(np.abs(value) > self.equation.r):
            message = f"|u| exceeds r = {self.equation.r:g}, so truncation changes the equation; raise r"
            warnings.warn(message, RuntimeWarning, stacklevel=3)

    def widened(self) -> Job:
        return replace(self, dtype="float64")

    def coarsened(self) -> Job:
        """With half the Euler steps, on the same paths."""
        if not self.steps or self.steps % 2:
            raise ValueError(f"steps must be even to be halved, got {self.steps}")
        return replace(self, steps=self.steps // 2, merge=2 * self.merge)

    def key(self, seed: int, run: int) -> np.ndarray:
        """256 bits for one run. Other cells of a table get unrelated streams from the same seed."""
        text = f"mlp {seed} {run} {self.equation.d} {self.n} {self.M}"
        return np.frombuffer(hashlib.blake2b(text.encode(), digest_size=32).digest(), "<u8")

    @functools.cached_property
    def _program(self) -> program.Program:
        return self.analysis.program(self.dtype)

    @property
    def _work_rows(self) -> int:
        """As `top.run_task` divides them: normals, noise, lists, times, then the points."""
        points = 2 + self._program.stacks + self.plan.depth + self.plan.cut + 2
        return state.BLOCK + 10 + self.n + points * len(self._program.start)

    @functools.cached_property
    def _arguments(self) -> tuple[Any, ...]:
        p = self._program
        settings = [self.M, len(p.start), self.steps or 1, self.merge, self.stratify, self.antithetic]
        return (
            np.array([*settings, p.stacks, self.plan.depth, self.equation.k], np.int64),
            *p.tables,
            p.start,
            np.array(self.plan.terms, np.int64),
        )

    def _buffers(self) -> tuple[np.ndarray, ...]:
        """This thread's memory, kept from task to task."""
        shape = self._work_rows, self.dtype, self.equation.k, self.plan.depth
        if getattr(_local, "shape", None) != shape:
            _local.shape, _local.buffers = None, None
            _local.buffers = (
                _aligned(2 * state.GENERATOR_ROWS, "uint32"),
                _aligned(self._work_rows, self.dtype),
                _aligned(2 * self.equation.k, "float64"),
                np.zeros((self.plan.depth, 4), np.int64),
            )
            _local.shape = shape
        buffers: tuple[np.ndarray, ...] = _local.buffers
        return buffers

    def compute(
        self, key: np.ndarray, task: Task, stop: np.ndarray, children: np.ndarray | None = None
    ) -> np.ndarray:
        """The task's share of its nodes' values, (nodes, k). Setting `stop[0]` abandons it."""
        per_node = self.plan.terms[task.term].per_node
        out = np.zeros(((task.last - 1) // per_node - task.first // per_node + 1, self.equation.k))
        fault = np.zeros(1, np.int64)
        cache.kernel(self._program.source)(
            *self._arguments,
            *task,
            key,
            out if children is None else children,
            *self._buffers(),
            stop,
            fault,
            out,
        )
        if fault[0] and not stop[0]:
            raise NotFinite(int(fault[0]))
        return out

    @functools.cached_property
    def digest(self) -> str:
        """Of all that the kernel is given, so that equal digests and code mean equal results."""
        arrays = *self._arguments, self.plan.task_samples, self.key(0, 0), self.may_widen
        parts = [self._program.source.encode(), *(np.asarray(a).tobytes() for a in arrays)]
        return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()

    @property
    def work(self) -> int:
        return self.plan.work

    def task_work(self, index: int) -> int:
        return self.plan.task_work(index)

    def do(self, key: np.ndarray, index: int, stop: np.ndarray) -> np.ndarray:
        return self.compute(key, self.plan[index], stop)

    def compile(self) -> None:
        self.compute(self.key(0, 0), self.plan[0], np.ones(1, np.int64))

    def explain(self, fault: NotFinite) -> EquationError:
        wider = ' Or use dtype="float64".' if self.dtype == "float32" else ""
        if fault.args[0] == state.FAULT_PATH:
            advice = (
                "The paths left its domain or blew up: guard it, as in sqrt(maximum(x, 0)), or raise steps."
            )
            return not_finite(self.equation, "mu", "sigma", advice=advice + wider)
        if fault.args[0] == state.FAULT_F:
            advice = (
                "f must be defined at u = 0, where the iteration starts. If f grows fast, "
                "the iteration does not settle: set r, or shorten T."
            )
            return not_finite(self.equation, "f", advice=advice + wider)
        return not_finite(self.equation, "g", advice="It must be finite wherever the paths go." + wider)


def _aligned(rows: int, dtype: str) -> np.ndarray:
    """Rows that start on cache lines."""
    size = np.dtype(dtype).itemsize
    block = np.zeros(rows * W + 64 // size, dtype)
    start = -block.ctypes.data % 64 // size
    return block[start : start + rows * W]
