"""How both commands end: their exit codes, and one clear message for whatever went wrong."""

import contextlib
import os
import re
import sys
import traceback
from pathlib import Path

DISAGREED, FAILED = 1, 2
_READER_LEFT = 141
"""A shell shows this code for a program that SIGPIPE ended."""

# torch, LLVM and the system each have their own way of saying it.
_OUT_OF_MEMORY = re.compile(r"out of memory|can(not|'t) allocate memory|bad_alloc", re.IGNORECASE)


class StoreError(Exception):
    """The store cannot be used; the message says why."""


def tolerate_any_encoding() -> None:
    """A pipe in a legacy code page gets a question mark for a character that it lacks."""
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]


def say(line: str) -> None:
    """Tell the user something, and keep standard output for results."""
    print(line, file=sys.stderr, flush=True)


def explain(error: BaseException) -> str:
    if isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error)):
        return "out of memory. Lower d, threads or the budget, or ask for more memory. Stored runs are safe"
    if isinstance(error, ValueError | StoreError | OSError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    return (
        f"unexpected {type(error).__name__}{place}: {error}. Stored runs are safe. "
        "PICARD_BENCH_TRACEBACK=1 shows where it came from"
    )


def fail(error: BaseException) -> int:
    """Report the error. Left to Python it would exit with 1, which here means a disagreement."""
    if isinstance(error, BrokenPipeError):  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more
        return _READER_LEFT
    if os.environ.get("PICARD_BENCH_TRACEBACK"):
        traceback.print_exception(error)
    say(f"error: {explain(error)}")
    return FAILED
