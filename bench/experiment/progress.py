"""How far an experiment has come."""

import sys
import time

from tqdm import tqdm

from semilinear.errors import brief, duration

_LOG_EVERY = 30.0


class Progress:
    """A bar on a terminal and a plain line now and then in a log, both weighted by expected seconds."""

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
            self._bar.set_description_str(brief(label, 40), refresh=False)
            self._bar.set_postfix_str(self._left(done), refresh=False)
            self._bar.n = min(done / self._expected, 1.0)
            self._bar.refresh()
        elif time.monotonic() - self._logged > _LOG_EVERY:
            self.say(f"{label}: running; {self._left(done)}")

    def advance(self, expected: float) -> None:
        self._done += expected

    def close(self) -> None:
        self._bar.close()
