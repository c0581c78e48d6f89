"""docs/tutorial.md: its file and its commands are run as they are printed."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import semilinear
from tests.support import ROOT
from tests.support.commands import succeed

TEXT = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)


def quoted(pattern):
    return float(re.search(pattern.replace(" ", r"\s+").replace("#", r"(\d+(?:\.\d+)?)"), TEXT)[1])


def interval(text):
    return map(float, re.search(r"u = \S+, 95% interval \[(\S+), (\S+)\]", text).groups())


@pytest.fixture
def folder(tmp_path):
    for name, text in zip(("growth.yaml", "note.yaml"), blocks("yaml"), strict=True):
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


def forward_solution(d=20, kappa=0.25, cells=500, radius=10):
    """v(1, 0) of the equation on paper, by finite volumes in |x|."""
    faces, h = np.linspace(0, radius, cells + 1, retstep=True)

    def change(s, v):
        flux = faces ** (d - 1) * np.diff(v, prepend=v[0], append=v[-1]) / h
        return kappa * np.diff(flux) / np.diff(faces**d / d) + 2 * s * v * (1 - v)

    start = np.exp(-((faces[1:] - h / 2) ** 2) / 5)
    return solve_ivp(change, (0, 1), start, "LSODA", lband=1, uband=1, rtol=1e-8, atol=1e-12).y[0, -1]


def test_file_states_the_equation_on_paper(folder):
    (truth,) = semilinear.exact(semilinear.load(folder / "growth.yaml")).value
    assert truth == pytest.approx((4 * forward_solution(cells=1000) - forward_solution()) / 3, rel=1e-5)
    assert truth == pytest.approx(quoted("true value of #"), abs=5e-8)
    low, high = interval(*blocks("text"))
    assert low < truth < high


@pytest.mark.slow
def test_commands_give_a_number_a_verdict_and_a_plot(folder):
    commands = [shlex.split(block) for block in blocks("sh")]
    assert {command[0] for command in commands} == {"picard-bench"}
    number, verdict, plot = (succeed(folder, *command[1:]) for command in commands[:3])

    low, high = interval(number)
    # Twice the half-width is four standard errors.
    assert abs((low + high) / 2 - quoted("true value of #")) < high - low < 2.1e-3 * high
    assert re.search(r"\bagree\b", verdict) and "Reusing" in plot
    assert all((folder / path).is_file() for path in re.findall(r"`((?:reports|results)/\S+)`", TEXT))
    assert 'class="chart"' in (folder / "reports/index.html").read_text(encoding="utf-8")
    best = pd.read_csv(folder / "reports/methods.csv").query("solver == 'monte_carlo'").iloc[-1]
    assert best.value == pytest.approx(quoted("converges to #"), abs=2e-4)
    assert round(100 * best.true_error) == quoted("an error of #%")


def note_by_its_term_sheet(rate=0.03, vol=0.25, h=2e-3):
    """Backward induction on a grid in log x, whose cells meet at the barrier."""
    x, moves = 80 * np.exp(h * (np.arange(-1500, 1500) + 0.5)), h * np.arange(-700, 701)
    weights = np.exp(-((moves - (rate - vol**2 / 2) / 2) ** 2) / vol**2)
    value = np.where(x < 80, x, 100) + 3
    for date in 1.5, 1, 0.5, 0:
        value = np.exp(-rate / 2) * np.correlate(value, weights / weights.sum(), "same")
        value = np.minimum(value, 100) + 3 if date else value
    return np.interp(100, x, value)


@pytest.mark.slow
def test_term_sheet_gives_a_checked_price(folder):
    assert note_by_its_term_sheet() == pytest.approx(quoted("is worth #"), abs=2e-4)
    price, verdict = (succeed(folder, *shlex.split(block)[1:]) for block in blocks("sh")[3:])
    low, high = interval(price)
    assert abs((low + high) / 2 - quoted("is worth #")) < high - low < 2.1e-3 * high
    assert re.search(r"\bagree\b", verdict) and "declined" in verdict
