"""`bench.compare`: the suite from Python, on equations and methods that are objects in memory."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd

from bench.settings import request as requests
from bench.settings.request import Request
from bench.suite import command
from bench.suite.pinning import timed_cores
from reports import build
from reports.leaderboard import standings
from reports.leaderboard.page import Leaderboard
from reports.render import formats
from reports.store import archive
from semilinear import Equation
from semilinear.errors import brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REFUSED = (
    "experiment",
    "equation",
    "equation_file",
    "equations",
    "suite.problems",
    "tol",
    "atol",
    "merge",
    "dry_run",
)


class Comparison:
    """What `compare` returns. Its data frames have the columns of the report's CSV files."""

    def __init__(self, board: Leaderboard) -> None:
        self._board = board
        self.efforts = _typed(board.work)
        """A row for each problem, method and effort, with its seconds and its true error."""
        self.leaderboard = _typed(board.results)
        """A row for each problem, target and method, with the seconds that it took or why it missed."""
        self.problems = _typed(board.facts)
        """A row for each problem, with its true value and its strength."""
        self.fits = _typed(board.fits)
        """A row for each function that a method's `fit` gave, with its errors in u and in the gradient."""

    def plot(self) -> "Figure":
        """Return the true error against seconds, with a panel for each problem."""
        from reports.leaderboard import plots

        return plots.work_precision(self._board, self._board.work)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the usual report: Markdown, LaTeX, CSV, figures and the web page."""
        build.write(Path(folder).expanduser(), [], self._board)

    def __repr__(self) -> str:
        return formats.markdown(self._board.chapters().get("all", [])[1:2]) or "No method was run."


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    """Give each column a numeric type where it has one. The values of a system stay arrays."""
    plain = frame.map(lambda entry: entry.item() if getattr(entry, "shape", None) == (1,) else entry)
    return plain.infer_objects()


def _text(value: Any) -> str:
    """Write a value as the command line takes it."""
    if hasattr(value, "tolist"):
        return _text(value.tolist())
    if isinstance(value, list | tuple | range):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        return f'"{text}"' if "'" in text else f"'{text}'"
    return "null" if value is None else str(value)


def _arguments(settings: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in settings.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping):
            yield from _arguments(value, f"{key}.")
        elif key in _REFUSED:
            raise ValueError(f"compare takes no {key}: it runs the suite on the equations that it is given")
        else:
            yield f"{key}={_text(value)}"


def _named(methods: Any) -> dict[str, Any]:
    """Return the methods by title. One that has no title of the user's is under its own name."""
    if isinstance(methods, Mapping):
        return {str(title): method for title, method in methods.items()}
    listed = methods if isinstance(methods, list | tuple) else [methods]
    names = [
        Path(method).stem
        if isinstance(method, str | os.PathLike)
        else getattr(method, "__name__", type(method).__name__)
        for method in listed
    ]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"methods: two are called {twice[0]!r}; give a dict, as in {{'mine': solve}}")
    return dict(zip(names, listed, strict=True))


def _request(equations: Any, methods: Any, efforts: Any, settings: Mapping[str, Any]) -> Request:
    request = requests.read(["experiment=suite", "suite.beside=none", *_arguments(settings)])
    problems: list[str] = []
    objects: dict[str, Equation] = {}
    for equation in equations if isinstance(equations, list | tuple) else [equations]:
        if isinstance(equation, Equation):
            objects[source := f"<equation-{len(objects)}>"] = equation
        elif isinstance(equation, str | os.PathLike):
            source = os.fspath(equation)
        else:
            raise ValueError(
                f"equations: expected an Equation, a name or a path, got {brief(repr(equation))}"
            )
        problems.append(source)
    if not problems or not (named := _named(methods)):
        raise ValueError("compare needs at least one equation and one method")
    request.config.suite.problems = problems
    return dataclasses.replace(request, loaded=objects, methods=named, efforts=efforts)


@contextlib.contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep new processes from running the caller's script again, so that it needs no `__main__` guard."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def compare(
    equations: Sequence[Equation | str | os.PathLike[str]] | Equation | str,
    methods: Any,
    efforts: Sequence[Any] | None = None,
    **settings: Any,
) -> Comparison:
    """Time each method to each true error on each equation, as `picard-bench experiment=suite` does.

    An equation is an `Equation`, a path, or a shipped name with any changes, as in "hjb d=100 T=2".
    `methods` maps titles to methods, or lists them. A method is a function solve(equation, effort, seed),
    an object with the members of a method's file, the path of such a file, or a name such as "ds".
    `efforts` are for the functions and objects that have none of their own. Other keywords are the keys
    of the command line, with a dict for a section, as in suite={"targets": [1e-2]}.
    """
    request = _request(equations, methods, efforts, settings)
    problems, store = command.plan(request), Path(request.config.store).expanduser()
    with _script_hidden():
        command.execute(request.config, problems, timed_cores(request.config.threads))
    runs, grids = archive.read(store)
    series = {problem.grid.series for problem in problems}
    asked = {grid.id for problem in problems for grid in (problem.grid, *(e.grid for e in problem.entries))}
    shows_others = request.config.suite.beside != "none"
    shown = [grid for grid in grids if grid.id in asked or (shows_others and grid.series in series)]
    result = Comparison(Leaderboard(standings.problems(runs, shown)))
    if "output" in request.given:
        result.write(request.config.output)
    return result
