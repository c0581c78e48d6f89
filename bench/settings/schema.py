"""Every key of an experiment, with its type, its default and its line of help."""

import copy
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from reports.store.records import TARGETS


def key(default: Any, text: str, *, literal: bool = False) -> Any:
    """A `literal` holds paths or addresses, which stay as they are typed."""
    metadata = {"help": text, "literal": literal}
    if isinstance(default, list):
        return field(default_factory=lambda: copy.copy(default), metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass
class MLP:
    M: int | None = key(None, "base of the sample counts; n if null")
    sampler: str = key("auto", "auto, full or radial")
    dtype: str = key("auto", "auto, float32 or float64")
    stratify: bool = key(False, "stratify the time samples")
    steps: int | None = key(None, "Euler steps to a path; with tol, the least")


@dataclass
class MLPToTolerance:
    tolerances: list[float] = key([1e-2, 1e-3, 1e-4], "the budgets of the method mlp_tol")
    max_seconds: float = key(20.0, "the limit on each of its runs")


@dataclass
class DSToTolerance:
    tolerances: list[float] = key([3e-2, 1e-2, 3e-3], "the budgets of the method ds_tol")
    max_seconds: float = key(20.0, "the limit on each of its runs")


@dataclass
class DS:
    preset: str | None = key("default", "the budget of deep splitting")
    runs: int | None = key(None, "its runs; as runs if null")
    device: str = key("cpu", "where torch computes, such as cuda")
    steps: int | None = key(None, "time steps, if not the preset's; with tol, the least")


@dataclass
class BackendOptions:
    name: str = key("threads", "threads or dask")
    address: str | None = key(None, "of a Dask scheduler; a local cluster if null", literal=True)
    wait: float = key(60.0, "seconds to wait once the workers are gone or paused")
    certificate: str | None = key(None, "a PEM file with the cluster's TLS key and certificate", literal=True)


@dataclass
class Compare:
    """Further runs for the work-precision figure, made where the true value is known."""

    stratified: bool = key(False, "also plot MLP with the other mlp.stratify")
    presets: list[str] = key([], "also plot DS with these presets")
    fits: list[str] = key([], "also score DS's function u(x, t) with these presets")


@dataclass
class Suite:
    """An experiment that lists problems here gives a leaderboard, and not the paper's tables."""

    problems: list[str] = key([], "each an equation, and changes to its fields", literal=True)
    classes: list[str] = key([], "only these of plain, gradient, walls, jumps, nonlocal and dates")
    targets: list[float] = key([*TARGETS], "the true errors that each method is timed to")
    beside: str = key("shipped", "runs of other methods to show: shipped, none or a file", literal=True)


@dataclass
class Config:
    name: str = key("experiment", "the experiment's name in reports")
    equations: list[str] = key([], "the equations, unless equation is given", literal=True)
    equation_file: str | None = key(None, "a YAML file with your own equation", literal=True)
    d: Any = key(None, "a dimension, or a list of them")
    dimensions: list[int] = key([10, 100, 1000], "used if neither d nor the file gives one")
    methods: list[str] = key(["mlp", "ds"], "also mlp_tol, ds_tol, a baseline or FILE.py", literal=True)
    results: list[str] = key([], "CSV files of runs that were made elsewhere", literal=True)
    n_max: int = key(6, "MLP runs at the levels 1 to n_max")
    runs: int = key(5, "independent runs for each budget")
    seed: int = key(0, "of all random numbers")
    threads: int | None = key(None, "cores to use; all if null")
    output: str = key("reports", "the folder for tables and figures", literal=True)
    store: str = key("results/runs.sqlite", "the SQLite file that keeps the runs", literal=True)
    check: bool = key(False, "exit with 1 if the methods disagree")
    scale: float | None = key(None, "what verdicts measure a value near zero by")
    dry_run: bool = key(False, "estimate the time, and stop")
    merge: list[str] = key([], "add these stores to store, and stop", literal=True)
    tol: float | None = key(None, "answer to this relative tolerance, with no table")
    atol: float | None = key(None, "answer to this absolute tolerance")
    max_seconds: float | None = key(
        None, "with tol: give the best so far after this long; in the suite: for each cell"
    )
    xi: Any = key(None, "with tol: a list of starting points")
    method: str = key("mlp", "with tol: the solver, mlp or ds")
    gradient: bool = key(False, "with tol: also give the gradient of u in xi")
    hessian: bool = key(False, "with tol, mlp_tol or ds_tol: also give the Hessian of u in xi")
    sensitivities: list[str] = key([], "likewise: du/dp for these params p, or T", literal=True)
    json: bool = key(False, "with tol: print one JSON object for each answer")
    mlp: MLP = field(default_factory=MLP)
    mlp_tol: MLPToTolerance = field(default_factory=MLPToTolerance)
    ds: DS = field(default_factory=DS)
    ds_tol: DSToTolerance = field(default_factory=DSToTolerance)
    backend: BackendOptions = field(default_factory=BackendOptions)
    compare: Compare = field(default_factory=Compare)
    suite: Suite = field(default_factory=Suite)


class Key(NamedTuple):
    default: Any
    help: str
    literal: bool


def _keys(node: Any, prefix: str) -> Iterator[tuple[str, Key]]:
    for entry in dataclasses.fields(node):
        if dataclasses.is_dataclass(value := getattr(node, entry.name)):
            yield from _keys(value, f"{prefix}{entry.name}.")
        else:
            yield prefix + entry.name, Key(value, entry.metadata["help"], entry.metadata["literal"])


KEYS = dict(_keys(Config(), ""))
"""This holds every key under its dotted name."""
