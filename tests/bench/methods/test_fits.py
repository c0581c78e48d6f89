"""A method's function is scored on u and on its gradient along the paths."""

import pandas as pd
import pytest

from tests.support.commands import run, succeed

pytestmark = pytest.mark.usefixtures("tables_only")
HEAT = "name: heat\nd: 3\nT: 1\nsigma: 1\nf: 0\ng: sum(x**2)\nsolution: sum(x**2) + 3 * (1 - t)"
SCALED = """efforts = [0.1, 0.01]
def solve(equation, effort, seed): return 3 * (1 + effort)
def fit(equation, effort, seed):
    assert "solution" not in equation.fields
    def u(x, t=0): return (1 + effort) * ((x**2).sum(axis=1, keepdims=True) + 3 * (1 - t))
    u.gradient = lambda x, t=0: (1 + 2 * effort) * 2 * x[:, None]
    return u
"""
SOLVE = "efforts = [1]\ndef solve(*arguments): return 3\n"
COMMAND = ["equation_file=heat.yaml", "methods=mine.py"]


def scores(folder, method, *arguments):
    (folder / "heat.yaml").write_text(HEAT)
    (folder / "mine.py").write_text(method)
    text = succeed(folder, *COMMAND, *arguments or ["runs=2"])
    return pd.read_csv(folder / "reports/fits.csv"), text


def test_errors_are_those_of_u_and_of_its_gradient(tmp_path):
    rows, text = scores(tmp_path, SCALED)
    assert list(rows.u_error) == pytest.approx([0.1, 0.01])
    assert list(rows.gradient_error) == pytest.approx([0.2, 0.02])
    assert "2.00e-01" in text and "Functions along the paths" in (tmp_path / "reports/tables.md").read_text(
        "utf-8"
    )
    assert len(pd.read_csv(tmp_path / "reports/methods.csv")) == 2
    assert "Reusing 9 of 9" in succeed(tmp_path, *COMMAND, "runs=2")


def test_function_that_is_right_only_at_the_start_scores_badly(tmp_path):
    rows, _ = scores(tmp_path, SOLVE + "def fit(*arguments): return lambda x, t=0: [3] * len(x)")
    assert rows.u_error[0] > 0.3 and rows.gradient_error.isna().all()


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        ("3", "where a function u(x, t=...) is needed"),
        ("lambda x, t=0: x", "returned the shape (128, 3)"),
        ("lambda x, t=0: x[:, 0] * float('nan')", "NaN"),
        ("lambda x: x[:, 0]", "unexpected keyword argument 't'"),
    ],
)
def test_faulty_function_fails_by_name_and_leaves_the_values(tmp_path, function, reason):
    rows, _ = scores(tmp_path, f"{SOLVE}def fit(*arguments): return {function}")
    assert reason in rows.reason[0] and pd.read_csv(tmp_path / "reports/methods.csv").true_error[0] < 1e-12


def test_helper_called_fit_is_not_taken_for_one(tmp_path):
    (tmp_path / "fit.py").write_text(SOLVE + "def fit(x, y): pass")
    code, text = run(tmp_path, "equation=allen_cahn", "d=1", "methods=fit.py", "runs=1")
    assert code == 0 and "is not scored" in text and not (tmp_path / "reports/fits.csv").exists()


@pytest.mark.slow
def test_suite_scores_functions_apart_from_the_values(tmp_path):
    rows, _ = scores(
        tmp_path, SCALED, "experiment=suite", "threads=1", "suite.beside=none", "compare.fits=[]"
    )
    assert list(rows.u_error) == pytest.approx([0.1, 0.01]) and set(rows.problem) == {"heat d=3"}
    assert len(pd.read_csv(tmp_path / "reports/efforts.csv")) == 2
