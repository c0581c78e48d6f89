"""Run one solver on generated problems, and compare its stated errors with the truth.

    python scripts/check_coverage.py mlp --count 600 --max-seconds 1 --out mlp.jsonl

The families take turns, and each number is one problem from every family. A solver runs in a process
of its own, which is ended if a problem outlasts --kill-after.

With --out, each outcome is saved as it arrives, and
the same command resumes. The exit status is 1 after a miss by three half-widths without a warning.
"""

import argparse
import contextlib
import dataclasses
import functools
import importlib
import json
import math
import multiprocessing
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import yaml
from tabulate import tabulate

from semilinear import exact
from semilinear.errors import brief
from semilinear.generator import FAMILIES, Problem, problem
from semilinear.generator.scoring import FAR, Score, attempt, summary, unanswered

_PACKAGES = {"mlp": "mlp", "ds": "deepsplit"}


def span(text: str) -> range:
    first, colon, end = text.partition(":")
    numbers = range(int(first), int(end) if colon else int(first) + 1)
    if not numbers or numbers.start < 0:
        raise ValueError(text)
    return numbers


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("solver", choices=[*_PACKAGES, "exact"])
    add("--numbers", type=span, default=range(15), help="one number, or FIRST:END; 0:15 by default")
    add("--families", nargs="+", default=FAMILIES, metavar="NAME", help=", ".join(FAMILIES))
    add("--count", type=int, help="take only this many of the problems, from the first")
    add("--seed", type=int, default=0, help="another seed gives other problems")
    add("--tol", type=float, default=1e-2)
    add("--max-seconds", type=float, default=2.0, help="for each problem")
    add("--kill-after", type=float, default=60.0, metavar="SECONDS", help="for each problem, with compiling")
    add("--threads", type=int, default=1)
    add("--out", type=Path, help="a file of outcomes, one a line, to resume from and add to")
    add("--stop-after", type=float, default=math.inf, metavar="SECONDS", help="start no problem after this")
    add("--verbose", action="store_true", help="print each outcome, with its warnings or its refusal")
    add("--show", action="store_true", help="print the problems as equation files, and solve none")
    options = parser.parse_args()
    if not (options.tol > 0 and options.max_seconds > 0 and options.threads > 0 and options.seed >= 0):
        parser.error("--tol, --max-seconds and --threads must be positive, and --seed at least 0")
    available = len(options.numbers) * len(options.families)
    if options.count is not None and not 0 < options.count <= available:
        parser.error(
            f"--count must be from 1 to {available}, which is all that --numbers and --families give"
        )
    try:
        for family in options.families:
            problem(family, 0)
    except ValueError as error:
        parser.error(str(error))
    return options


def serve(connection: Connection, options: argparse.Namespace) -> None:
    """Answer each problem that arrives with its outcome."""
    solve = importlib.import_module(_PACKAGES[options.solver]).solve
    limits = {"tol": options.tol, "max_seconds": options.max_seconds, "threads": options.threads}
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while True:
            posed = connection.recv()
            connection.send(attempt(posed, functools.partial(solve, seed=posed.solver_seed, **limits)))


class Worker:
    """The process in which a solver runs, so that neither a hang nor a crash ends the whole check."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.process: multiprocessing.process.BaseProcess | None = None

    def attempt(self, posed: Problem) -> Score:
        if self.options.solver == "exact":  # it bounds its own work
            return attempt(posed, exact, gradient=False)
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.connection, theirs = context.Pipe()
            self.process = context.Process(target=serve, args=(theirs, self.options))
            self.process.start()
            theirs.close()
        start, reason = time.perf_counter(), f"it was killed after {self.options.kill_after:g} s"
        try:
            self.connection.send(posed)
            if self.connection.poll(self.options.kill_after):
                outcome: Score = self.connection.recv()
                return outcome
        except (EOFError, OSError):
            reason = "the solver crashed"
        self.close()
        return unanswered(posed, time.perf_counter() - start, reason)

    def close(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.process = None


def read(path: Path | None, settings: dict[str, Any]) -> dict[tuple[str, int], Score]:
    """Return the saved outcomes that had these settings."""
    outcomes = {}
    for line in path.read_text().splitlines() if path and path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:  # a line that an interruption cut short is solved again
            continue
        if record.pop("settings") == settings:
            outcomes[record["family"], record["number"]] = Score(**record)
    return outcomes


def save(path: Path, settings: dict[str, Any], outcome: Score) -> None:
    with path.open("a") as file:
        # The line break comes first, so that it also ends a line that an interruption cut short.
        file.write("\n" + json.dumps({"settings": settings, **dataclasses.asdict(outcome)}))


def describe(outcome: Score) -> str:
    head = f"{outcome.name}, d = {outcome.d}, {outcome.seconds:.2f} s"
    if outcome.refusal:
        return f"{head}: refused: {brief(outcome.refusal, 200)}"
    value, truth = (", ".join(f"{v:.8g}" for v in values) for values in (outcome.value, outcome.truth))
    result = f"{head}: {value} for {truth}; width {outcome.width:.1e}, off by {outcome.miss:.2g} half-widths"
    if outcome.gradient_miss:
        result += f", and a derivative by {outcome.gradient_miss:.2g}"
    return result + "".join(f"\n    warned: {brief(text, 200)}" for text in outcome.warnings)


def report(outcomes: list[Score], families: list[str]) -> None:
    groups = {family: [o for o in outcomes if o.family == family] for family in families}
    rows = [{"family": name, **summary(group)} for name, group in (groups | {"all": outcomes}).items()]
    print(tabulate(rows, headers="keys", disable_numparse=True))
    for outcome in outcomes:
        if outcome.silent_miss:
            print(f"Missed by over {FAR:g} half-widths without a warning: {describe(outcome)}")


def main() -> int:
    options, start = arguments(), time.perf_counter()
    wanted = [(family, number) for number in options.numbers for family in options.families][: options.count]
    if options.show:
        for shown in (problem(*key, options.seed) for key in wanted):
            print(f"---\n# u(0, xi) = {shown.truth.tolist()}")
            print(yaml.safe_dump(shown.equation.fields, sort_keys=False, default_flow_style=None), end="")
        return 0

    settings = {key: getattr(options, key) for key in ("solver", "seed", "tol", "max_seconds", "threads")}
    done = read(options.out, settings)
    with contextlib.closing(Worker(options)) as worker:
        for key in wanted:
            if key in done or time.perf_counter() - start > options.stop_after:
                continue
            done[key] = outcome = worker.attempt(problem(*key, options.seed))
            if options.out:
                save(options.out, settings, outcome)
            if options.verbose:
                print(describe(outcome), flush=True)
    outcomes = [done[key] for key in wanted if key in done]
    report(outcomes, options.families)
    if left := len(wanted) - len(outcomes):
        print(f"{left} problems are left. With --out, the same command goes on from here.")
    return int(any(outcome.silent_miss for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
