"""`bench.compare`, with functions and equations that are objects in memory."""

import subprocess
import sys
import threading

import pandas as pd
import pytest

import bench
from bench.methods.outside.in_memory import PickledSource
from semilinear import Equation
from tests.support import ROOT
from tests.support.commands import environment

DECAY = Equation(name="decay", d=1, T=1, sigma=1, f="-u", g=lambda x: 1 + 0 * x[0])


def biased(factor):
    return lambda equation, effort, seed: 0.36787944117 * (1 + factor / effort)


def test_functions_and_baselines_are_timed_and_reported(tmp_path, no_figures):
    methods = {"mine": biased(0.5), "other": "longstaff_schwartz"}
    settings = {"store": tmp_path / "a b.sqlite", "threads": 1, "suite": {"targets": [1e-2, 1e-3]}}
    result = bench.compare([DECAY], methods, efforts=[10, 100], **settings)
    assert list(result.efforts.true_error) == pytest.approx([0.05, 0.005])
    assert result.efforts.seconds.dtype == float and set(result.efforts.problem) == {"decay d=1"}
    statuses = result.leaderboard.groupby("method").status.agg(list).to_dict()
    assert statuses == {"mine": ["reached", "not reached"], "other": ["declined"] * 2}
    assert "1 of 1" in repr(result) and result.plot().axes[0].get_title() == "decay d=1"
    result.write(tmp_path / "report")
    for name in "efforts", "leaderboard":
        assert list(pd.read_csv(tmp_path / f"report/{name}.csv")) == list(getattr(result, name))


def test_runs_are_reused_only_for_the_same_code_and_values():
    def version(factor, efforts=(1,)):
        return PickledSource.of("mine", biased(factor), efforts).version

    assert version(1) == version(1) == version(1, [1, 2]) != version(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"efforts": None}, "needs a list of efforts"),
        ({"methods": {"mine": 3}}, "expected a function solve"),
        ({"methods": {"ds": biased(1)}}, "'ds' is taken"),
        ({"methods": [biased(1), biased(2)]}, "two are called"),
        ({"methods": {"mine": lambda *arguments, lock=threading.Lock(): 1}}, "cannot be sent"),  # noqa: B008
        ({"equations": [3]}, "expected an Equation"),
        ({"equations": []}, "at least one equation"),
        ({"equations": [DECAY, DECAY.replace(T=2)]}, "another name"),
        ({"max_second": 3}, "Did you mean 'max_seconds'"),
        ({"tol": 1e-2}, "takes no tol"),
    ],
)
def test_bad_input_is_named(tmp_path, arguments, message):
    usual = {"equations": [DECAY], "methods": {"mine": biased(1)}, "efforts": [1]}
    with pytest.raises(ValueError, match=message):
        bench.compare(**usual | arguments, store=tmp_path / "runs.sqlite")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_example_runs_as_a_script_without_a_main_guard(tmp_path):
    command = [sys.executable, ROOT / "examples/compare.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = pd.read_csv(tmp_path / "comparison/leaderboard.csv")
    assert set(rows.method) == {"mine", "Sobol", "MLP"} and "failed" not in set(rows.status)
    assert (tmp_path / "comparison.png").exists()
