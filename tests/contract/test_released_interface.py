"""A program written for version 0.1 (commit a411929) keeps working. Its fixture must never be edited."""

import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import deepsplit
import mlp
import semilinear
from bench.settings import request
from bench.settings.schema import KEYS
from reports.__main__ import main as python_m_reports
from tests.support import ROOT
from tests.support.commands import succeed

RELEASED = json.loads((ROOT / "tests/fixtures/interface_0_1.json").read_text())
PACKAGES = {"semilinear": semilinear, "mlp": mlp, "deepsplit": deepsplit}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments_keep_their_names_places_and_defaults(name):
    package, attribute = name.split(".")
    now = inspect.signature(getattr(PACKAGES[package], attribute)).parameters
    for place, (argument, kind, default) in enumerate(RELEASED["signatures"][name]):
        if kind.startswith("VAR_"):
            assert kind in [parameter.kind.name for parameter in now.values()]
            continue
        assert now[argument].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind == "KEYWORD_ONLY" or list(now).index(argument) == place
        # None may stand for the released default, which the program below then checks.
        assert default is None or repr(now[argument].default) in (default, "None")
    added = now.keys() - {argument for argument, _, _ in RELEASED["signatures"][name]}
    assert all(now[a].default is not now[a].empty or now[a].kind.name.startswith("VAR_") for a in added)


def test_a_released_program_runs():
    eq = semilinear.Equation(
        d=10, T=1, f=lambda u: u - u**3, g=lambda x: 1 / (2 + 0.4 * np.sum(x**2)), sigma="sqrt(2)", r=4
    )
    assert (eq.name, eq.d, eq.k, eq.T, eq.r, eq.correlation, eq.params) == ("equation", 10, 1, 1, 4, 0, {})
    assert (
        eq.xi.shape == (10,) and eq.mu == 0 and eq.sigma == "sqrt(2)" and pickle.loads(pickle.dumps(eq)) == eq
    )
    truth = semilinear.exact(semilinear.load("allen_cahn", d=10))
    assert truth.value == pytest.approx([0.2956956029]) and truth.stderr < 1e-8

    fixed, trained = mlp.solve(eq, 5), deepsplit.solve(eq, preset="fast", threads=1)
    for estimate, method in (fixed, "mlp"), (trained, "deepsplit"):
        assert (
            isinstance(estimate, semilinear.Estimate) and estimate.method == method and estimate.seconds > 0
        )
        assert (estimate.value.shape, estimate.stderr.shape, estimate.samples.shape) == ((1,), (1,), (5, 1))
        assert estimate.interval is None and estimate.time_step_bias == (method == "deepsplit")
        assert estimate.value == pytest.approx(truth.value, rel=0.03)
    assert {
        "n": 5,
        "M": 5,
        "runs": 5,
        "sampler": "radial",
        "dtype": "float32",
    }.items() <= fixed.details.items()
    assert {"preset": "fast", "steps": 4, "runs": 5}.items() <= trained.details.items()
    assert mlp.solve(eq, tol=1e-2, max_seconds=60).interval.shape == (2, 1)
    with pytest.raises(semilinear.EquationError):
        semilinear.load("no_such_equation")
    assert issubclass(semilinear.EquationError, ValueError)


def test_keys_groups_and_equations_are_all_there():
    assert {name: KEYS[name].default for name in RELEASED["keys"]} == RELEASED["keys"]
    for group, choices in RELEASED["groups"].items():
        for choice in choices:
            assert group in request.read([f"{group}={choice}"]).given
    for name in RELEASED["equations"]:
        assert semilinear.load(name, d=100).name == name


def test_reports_keep_their_files_and_columns(tmp_path):
    store = ROOT / "tests/fixtures/store_format_1.sqlite"
    succeed(tmp_path, f"merge=[{store}]")
    arguments = f"store={tmp_path / 'results/runs.sqlite'}", f"output={tmp_path}", "check=true", "raw=true"
    assert python_m_reports(arguments) == 0
    for file, columns in RELEASED["columns"].items():
        assert list(pd.read_csv(tmp_path / file).columns)[: len(columns)] == columns
    figures = [f"figures/allen_cahn_{kind}.png" for kind in ("ds", "mlp", "work_precision")]
    assert all((tmp_path / file).exists() for file in ("tables.md", "tables.tex", "grids.json", *figures))
