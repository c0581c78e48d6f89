"""A sign of life while a solver works to a tolerance."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

Status = Callable[[str], None]
"""Takes a short account of where the search stands."""

_LOG_EVERY = 5.0


@contextlib.contextmanager
def status_line(shown: bool) -> Iterator[Status]:
    """On standard error: one line that is redrawn on a terminal, and a line now and then elsewhere."""
    if not shown:
        yield lambda text: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as line:
            task = line.add_task("starting", total=None)
            yield lambda text: line.update(task, description=text)
    else:
        due = 0.0

        def log(text: str) -> None:
            nonlocal due
            if time.monotonic() >= due:
                print(text, file=sys.stderr, flush=True)
                due = time.monotonic() + _LOG_EVERY

        yield log
