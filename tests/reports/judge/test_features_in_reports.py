"""A gradient in f, walls, jumps and non-local terms in the harness: honoured, or declined by name."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import semilinear
from bench.settings import request
from reports.store.identity import problem
from semilinear.features import Unhonoured
from tests.support.commands import run, stored, succeed

pytestmark = pytest.mark.usefixtures("tables_only")

FEATURES = {
    "gradient": ("hjb_ridge", "a gradient in f"),
    "reflection": ("reflected", "reflecting walls"),
    "absorption": ("barrier_call", "absorbing walls"),
    "jumps": ("merton", "jumps"),
    "nonlocal": ("replicator", "a non-local term"),
}
METHOD = "efforts = [1]\ndef solve(equation, effort, seed): return 1\n"


def report(folder):
    return (folder / "reports/tables.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("word", FEATURES)
def test_users_method_gets_only_the_features_that_it_declares(tmp_path, word):
    name, phrase = FEATURES[word]
    (tmp_path / "able.py").write_text(METHOD + f"honours = [{word!r}]")
    (tmp_path / "unable.py").write_text(
        METHOD + f"honours = {[other for other in FEATURES if other != word]}"
    )
    succeed(tmp_path, f"equation={name}", "d=1", "runs=2", "methods=[able.py,unable.py]")
    rows = pd.read_csv(tmp_path / "reports/methods.csv").set_index("method")
    assert rows.runs["able"] == 2 and not stored(tmp_path / "results/runs.sqlite", "unable")
    assert rows.note["unable"] == "declined" and phrase in rows.reason["unable"]
    assert f"with {phrase}" in next(line for line in report(tmp_path).splitlines() if line.startswith("## "))


def test_state_and_dates_are_shown_with_the_equation(tmp_path):
    (tmp_path / "able.py").write_text(METHOD + "honours = ['dates']")
    daily = {"at": [day / 365 for day in range(1, 365)], "set": {"total": "total + x[0]"}, "u": "u + 2"}
    fields = {"d": 1, "T": 1, "sigma": 1, "f": 0, "g": "total", "state": {"total": 0}, "dates": [daily]}
    (tmp_path / "note.yaml").write_text(json.dumps(fields))
    succeed(tmp_path, "equation_file=note.yaml", "runs=2", "methods=[able.py]")
    for line in "state: {total: 0}", "dates[0].set: {total: total + x[0]}", "dates[0].u: u + 2":
        assert line in report(tmp_path)


@pytest.mark.parametrize("declaration", ["['walls']", "'jumps'", "True"])
def test_misspelt_declaration_is_refused(tmp_path, declaration):
    (tmp_path / "mine.py").write_text(METHOD + f"honours = {declaration}")
    code, text = run(tmp_path, "equation=merton", "d=1", "methods=mine.py")
    assert code == 2 and "may list gradient, reflection" in text


@pytest.mark.parametrize(
    ("method", "place"),
    [("mlp", "mlp.fixed.job.Job.create"), ("mlp_tol", "bench.methods.mlp_tol.to_tolerance")],
)
def test_solver_that_refuses_a_feature_has_declined_and_not_failed(tmp_path, monkeypatch, method, place):
    def refuse(*arguments, **options):
        raise Unhonoured("it cannot solve an equation with jumps")

    monkeypatch.setattr(place, refuse)
    succeed(tmp_path, "equation=merton", "d=1", f"methods={method}", "check=true")
    assert "declined: it cannot solve an equation with jumps" in report(tmp_path)
    assert "failed" not in report(tmp_path)


@pytest.mark.parametrize(
    ("name", "change", "expected"),
    [
        ("merton", "equation.jumps.rate=3", lambda e: e.jumps.rate == 3 and e.jumps.multiplicative),
        ("reflected", "equation.box.high=2", lambda e: (e.box.low[0], e.box.high[0]) == (-0.5, 2)),
        ("reflected", "equation.box={low: -1, wall: 0}", lambda e: e.box.high[0] == math.inf),
        ("replicator", "equation.y=normal(x, 1)", lambda e: e.fields["y"] == "normal(x, 1)"),
    ],
)
def test_feature_can_be_changed_on_the_command_line_and_changes_the_key(name, change, expected):
    (changed,) = request.read([f"equation={name}", "d=2", change]).equations()
    assert expected(changed) and problem(changed) != problem(semilinear.load(name, d=2))
    assert not changed.quoted and not changed.trees.solution


@pytest.mark.parametrize(
    ("law", "mean", "sd"), [("normal(x, 2)", 1, 2), ("uniform(x, x + 6)", 4, math.sqrt(3))]
)
def test_method_can_draw_the_non_local_point(law, mean, sd):
    fn = semilinear.Equation(d=2, T=1, sigma=1, f="u(y)", g=1, y=law).functions(np)
    y = fn.y(0, np.ones(2), np.random.default_rng(0).standard_normal((20_000, 2)))
    assert (y.mean(), y.std()) == pytest.approx((mean, sd), abs=4 * sd / math.sqrt(y.size))
