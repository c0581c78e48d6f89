"""How long an experiment will take, and how far it has come."""

import contextlib
import sys
import time
from dataclasses import replace

from tqdm import tqdm

from bench.planning import Cell
from bench.schema import Config
from deepsplit.presets import Preset
from mlp.job import Job
from mlp.run import Run
from mlp.workers import Threads
from semilinear.errors import duration

_CALIBRATE_ABOVE = 30.0
_LOG_EVERY = 60.0


def _training_seconds(preset: Preset, d: int) -> float:
    """Its networks are too small to gain much from threads."""
    if preset.order == 1:
        return preset.steps * preset.iterations * (3e-3 + 1e-7 * d * d)
    drawn = (preset.samples(preset.training, d) + preset.samples(preset.correction, d)) * (d + 40)
    return preset.steps * (preset.iterations * (2e-3 + 2e-6 * d) + drawn * 4e-8)


def seconds_per_run(cell: Cell, cores: int, config: Config) -> float:
    """From a model of the work. For long MLP runs, a short one on this machine corrects it."""
    job = cell.method
    if job is None:
        return 2.0
    if not isinstance(job, Job):
        return _training_seconds(job, cell.equation.d) / (cores if config.backend.name == "dask" else 1)
    if job.core_seconds < _CALIBRATE_ABOVE:
        return job.core_seconds / cores + 1e-3
    trial = job
    while trial.core_seconds > 0.5 and trial.M > 1:
        trial = replace(trial, n=trial.n - 1) if trial.n > 2 else replace(trial, M=trial.M // 2)
    with contextlib.closing(Threads(1)) as workers:
        workers.prepare(trial)
        measured = Run(trial, 0, 0).finish(workers).seconds
    return job.core_seconds * measured / trial.core_seconds / cores


class Progress:
    """A bar on a terminal and plain lines in a log, both weighted by expected seconds."""

    def __init__(self, expected: float) -> None:
        self._expected, self._done = expected, 0.0
        self._start = self._logged = time.monotonic()
        self._bar = tqdm(
            total=1.0,
            disable=not expected or not sys.stderr.isatty(),
            bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}",
            leave=False,
            dynamic_ncols=True,
        )

    def say(self, line: str) -> None:
        self._logged = time.monotonic()
        self._bar.write(line, file=sys.stderr)

    def _left(self, done: float) -> str:
        # Trust the estimate at first, and the pace so far later.
        prior = self._expected / 10
        pace = (time.monotonic() - self._start + prior) / (done + prior) if prior else 0
        return f"about {duration(round(max(self._expected - done, 0) * pace))} left"

    def show(self, label: str, partial: float = 0.0) -> None:
        """`partial` is the expected time of the part of the current run that is done."""
        done = self._done + partial
        if not self._bar.disable:
            self._bar.set_description_str(label, refresh=False)
            self._bar.set_postfix_str(self._left(done), refresh=False)
            self._bar.n = min(done / self._expected, 1.0)
            self._bar.refresh()
        elif time.monotonic() - self._logged > _LOG_EVERY:
            self.say(f"{label}: running; {self._left(done)}")

    def advance(self, expected: float) -> None:
        self._done += expected

    def finished(self, line: str) -> None:
        self.say(f"{line}; {self._left(self._done)}" if self._bar.disable else line)

    def close(self) -> None:
        self._bar.close()
