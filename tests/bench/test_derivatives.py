"""Derivatives and ladders on the command line."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from reports.build import publish
from tests.bench.test_answers import objects
from tests.support import ROOT, options
from tests.support.commands import run, succeed

BASKET = """
{d: 12, T: 1, xi: 100, mu: rate * x, sigma: vol * x, correlation: 0.3, f: -rate * u,
 g: "max(exp(mean(log(x))) - K, 0)", params: {K: 100, vol: 0.2, rate: 0.05}}
"""


def price(spot=100, K=100, vol=0.2):
    return options.call(np.full(12, spot), K, vol, 0.05, 1, 0.3)


VEGA, GAMMA = options.slope(lambda vol: price(vol=vol), 0.2), price(101) - 2 * price() + price(99)


@pytest.fixture
def basket(tmp_path):
    (tmp_path / "basket.yaml").write_text(BASKET)
    return tmp_path, "equation_file=basket.yaml"


def test_derivatives_are_printed(basket):
    arguments = *basket, "tol=3e-3", "hessian=true", "sensitivities=[vol,T]"
    (answer,) = objects(succeed(*arguments, "json=true"))
    assert answer["sensitivity"]["vol"] == pytest.approx(
        [VEGA], abs=4 * answer["sensitivity_stderr"]["vol"][0]
    )
    printed = dict(re.findall(r"^(.*) = (\S+) ± ", succeed(*arguments), re.MULTILINE))
    assert float(printed["sum of all d2u/dx[i]dx[j]"]) == pytest.approx(np.sum(answer["hessian"]), rel=0.01)
    assert len(printed) == 12 + 1 + 2 and "du/dT" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tol=1e-2", "sensitivities=[sigma]"], "Its params are K, vol, rate"),
        (["methods=[mlp_tol]", "sensitivities=[sigma]"], "Its params are K, vol, rate"),
        (["hessian=true"], "need tol or atol"),
    ],
)
def test_slips_are_named(basket, arguments, message):
    code, text = run(*basket, *arguments)
    assert code == 2 and message in text


def assert_smooth(answers, truths, tol):
    values = [answer["value"][0] for answer in answers]
    assert np.diff(values, 2) == pytest.approx(np.diff(truths, 2), rel=0.03)
    for answer, truth in zip(answers, truths, strict=True):
        (low,), (high,) = answer["interval"]
        assert abs(answer["value"][0] - truth) <= high - low <= 2.4 * tol * truth
        assert answer["details"]["rungs"] == len(truths) and not answer["warnings"]


@pytest.mark.parametrize("method", ["mlp", pytest.param("ds", marks=pytest.mark.slow)])
def test_a_ladder_of_strikes_gives_a_smooth_butterfly(basket, method):
    text = succeed(*basket, "-m", "equation.params.K=99,100,101", "tol=1e-2", f"method={method}", "json=true")
    assert_smooth(objects(text), [price(K=K) for K in (99, 100, 101)], 1e-2)


@pytest.mark.slow
def test_a_rung_that_fails_spares_the_ladder(basket):
    code, text = run(*basket, "-m", "equation.xi=99,-1,100,101", "tol=1e-2", "json=true")
    assert code == 2 and "gave a NaN" in text
    assert_smooth(objects(text), [price(spot) for spot in (99, 100, 101)], 1e-2)


def assert_reported(folder):
    rows = pd.read_csv(folder / "derivatives.csv").set_index("derivative")
    assert len(rows) == 12 * 13 // 2 + 1
    assert rows.value["du/dvol"] == pytest.approx(VEGA, abs=4 * rows.stderr["du/dvol"])
    assert re.search(rf"sum of all d2u.* {GAMMA:.4f}"[:-2], (folder / "tables.md").read_text("utf-8"))


@pytest.mark.usefixtures("tables_only")
def test_derivatives_are_stored_and_reported(basket):
    arguments = *basket, "methods=[mlp_tol]", "mlp_tol.tolerances=[3e-3]", "runs=2"
    assert "du/dvol" in succeed(*arguments, "hessian=true", "sensitivities=[vol]")
    assert_reported(basket[0] / "reports")
    assert "2 runs to do" in succeed(*arguments, "dry_run=true")


@pytest.mark.usefixtures("tables_only")
def test_a_store_with_derivatives_keeps_opening(tmp_path):
    """The fixture must never be edited."""
    fixture = ROOT / "tests" / "fixtures" / "store_format_1_derivatives.sqlite"
    publish(shutil.copy(fixture, tmp_path / "runs.sqlite"), tmp_path)
    assert_reported(tmp_path)
