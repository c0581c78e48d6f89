"""A method's file gets dates and the general models from the equation, if it declares them."""

import numpy as np
import pandas as pd
import pytest

import semilinear
from bench.methods import chosen
from bench.protocol import Declined
from bench.settings import request
from semilinear import Equation
from tests.support import ROOT
from tests.support.commands import stored, succeed

pytestmark = pytest.mark.usefixtures("tables_only")
PLAIN = {"d": 2, "T": 1, "sigma": 1, "f": 0, "g": "x[0]"}
STORE = "results/runs.sqlite"
NEEDS = {
    "dates": ({"state": {"n": 0}, "dates": [{"at": 0.5, "set": {"n": "x[0]"}}]}, []),
    "obstacle": ({"dates": [{"at": "always", "u": "max(u, x[0])"}]}, ["dates"]),
    "mixed_walls": ({"box": {"low": -1, "high": 1, "wall": {"low": 0, "high": 1}}}, ["absorption"]),
    "moving_walls": ({"box": {"high": "1 + t", "wall": "reflect"}}, ["reflection"]),
    "own_clocks": ({"jumps": {"rate": 1, "size": "normal(0, 1)", "clock": "each"}}, ["jumps"]),
}
EULER = """import numpy as np
efforts = [4000]
def solve(equation, effort, seed):
    fn, random, h = equation.functions(np), np.random.default_rng(seed), equation.T / 10
    x = np.tile(equation.xi, (effort, 1))
    for t in (np.arange(10) + 0.5) * h:
        x = x + fn.mu(t, x) * h + fn.sigma(t, x, random.normal(0, h**0.5, x.shape))
    return fn.g(x).mean(axis=0)
"""


def method(folder, honours):
    path = folder / "mine.py"
    path.write_text(f"efforts = [1]\nhonours = {honours}\ndef solve(*arguments): return 1")
    return chosen(request.read([f"methods={path}"]).config)[1]


def assert_mean(runs, truth):
    values = [run.value[0] for run in runs]
    assert abs(np.mean(values) - truth) < 4 * np.std(values, ddof=1) / np.sqrt(len(values)) < 0.05 * truth


@pytest.mark.parametrize("word", NEEDS)
def test_feature_is_refused_until_it_is_declared(tmp_path, word):
    fields, kind = NEEDS[word]
    equation = Equation(**PLAIN | fields)
    with pytest.raises(Declined, match=f'does not list "{word}"'):
        method(tmp_path, kind).budgets(equation, 1)
    assert method(tmp_path, [*kind, word]).budgets(equation, 1)


@pytest.mark.parametrize("name", ["autocall", "asian"])
def test_example_prices_dates_and_states_an_interval(tmp_path, name):
    succeed(tmp_path, f"equation={name}", f"methods={ROOT / 'examples/dated_method.py'}", "runs=8")
    runs = [r for r in stored(tmp_path / STORE, "dated_method").values() if r.settings["effort"] == "10000"]
    assert_mean(runs, semilinear.load(name).quoted.value[0])
    assert all(run.extras.interval[0] < run.value < run.extras.interval[1] for run in runs)


def test_factors_tables_and_varying_params_need_no_declaration(tmp_path):
    """x[0] has the variance 1 + 4 + 4, and the mean 2 ∫ (1 + 2t) dt = 4."""
    (tmp_path / "euler.py").write_text(EULER)
    (tmp_path / "model.yaml").write_text(
        "name: model\nd: 2\nT: 1\nf: 0\ng: x[0]**2\nsigma: [[1, 2, 2], [0, 1, 1]]\nmu: 2 * level\n"
        "params: {level: 'interp2(t, x, [0, 1], [-1, 1], [[1, 1], [3, 3]])'}"
    )
    succeed(tmp_path, "equation_file=model.yaml", "methods=euler.py", "runs=8")
    assert_mean(stored(tmp_path / STORE, "euler").values(), 25)


@pytest.mark.parametrize("interval", ["[2, 1]", "[1, 2, 3]", "'wide'", "3", "[float('nan'), 1]"])
def test_interval_that_is_none_fails_the_effort(tmp_path, interval):
    answer = f"{{'value': 1, 'interval': {interval}}}"
    (tmp_path / "mine.py").write_text(f"efforts = [1]\ndef solve(*arguments): return {answer}")
    succeed(tmp_path, "equation=allen_cahn", "d=1", "methods=mine.py", "runs=1")
    assert "where [low, high] is needed" in pd.read_csv(tmp_path / "reports/methods.csv").reason[0]


def test_own_warm_up_replaces_the_untimed_run(tmp_path):
    (tmp_path / "mine.py").write_text(
        "efforts, calls = [1], []\ndef warm_up(equation): calls.append(10)\n"
        "def solve(*arguments): return calls.append(1) or sum(calls)"
    )
    succeed(tmp_path, "equation=allen_cahn", "d=1", "methods=mine.py", "runs=1")
    assert [run.value for run in stored(tmp_path / STORE, "mine").values()] == [[11]]
