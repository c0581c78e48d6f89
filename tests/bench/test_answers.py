"""The command line, to a tolerance."""

import json
import math
import re

import pytest

import mlp
import semilinear
from tests.support.commands import run, succeed

ALLEN_CAHN = ["equation=allen_cahn", "d=2", "tol=1e-2"]


def objects(text):
    return [json.loads(line) for line in text.splitlines() if line.startswith("{")]


def test_value_and_interval_come_first(tmp_path):
    found = re.match(r"u = (\S+), 95% interval \[(\S+), (\S+)\]\n", succeed(tmp_path, *ALLEN_CAHN))
    estimate = mlp.solve(semilinear.load("allen_cahn", d=2), tol=1e-2)
    expected = [*estimate.value, *estimate.interval.ravel()]
    assert list(map(float, found.groups())) == pytest.approx(expected, abs=0.1 * (expected[2] - expected[0]))
    assert not list(tmp_path.iterdir())


def test_several_points_make_a_table_or_a_line_of_json_each(tmp_path):
    points = "xi=[0,[1,sqrt(2)]]"
    answers = objects(succeed(tmp_path, *ALLEN_CAHN, points, "json=true"))
    assert [answer["xi"] for answer in answers] == [0, [1, math.sqrt(2)]]
    estimate = mlp.solve(semilinear.load("allen_cahn", d=2, xi=[1, "sqrt(2)"]), tol=1e-2)
    (alone,) = objects(succeed(tmp_path, *ALLEN_CAHN, "xi=[[1,sqrt(2)]]", "json=true"))
    assert answers[1]["value"] == pytest.approx(alone["value"], rel=2e-2)
    assert (alone["value"], alone["interval"]) == (
        estimate.value.tolist(),
        estimate.interval.tolist(),
    )
    heading, _, *rows = succeed(tmp_path, *ALLEN_CAHN, points).splitlines()
    assert heading.split()[0] == "Value"
    assert [float(row.split()[0]) for row in rows] == pytest.approx(
        [a["value"][0] for a in answers], rel=1e-3
    )


@pytest.mark.parametrize("method", ["mlp", "ds"])
def test_leading_minus_reaches_the_solver(tmp_path, method):
    arguments = "equation.f=- u", "equation.g=1", "equation.T=0.5", f"method={method}", "json=true"
    (answer,) = objects(succeed(tmp_path, *ALLEN_CAHN, *arguments))
    assert answer["value"] == pytest.approx([math.exp(-0.5)], rel=1e-2)
    assert ("n" in answer["details"]) == (method == "mlp")


@pytest.mark.parametrize("method", ["mlp", pytest.param("ds", marks=pytest.mark.slow)])
def test_gradient_is_printed_on_request(tmp_path, method):
    arguments = *ALLEN_CAHN, "equation.f=0", "equation.g=9 + x[0] - 2 * x[1]", f"method={method}"
    (answer,) = objects(succeed(tmp_path, *arguments, "gradient=true", "json=true"))
    (gradient,), (errors,) = answer["gradient"], answer["gradient_stderr"]
    assert gradient == pytest.approx([1, -2], abs=4 * max(errors) + 1e-5) and max(errors) < 0.1
    printed = re.findall(r"du/dx\[\d\] = (\S+) ± ", succeed(tmp_path, *arguments, "gradient=true"))
    assert list(map(float, printed)) == pytest.approx(gradient, abs=max(errors) + 1e-12)
    assert "gradient needs tol" in run(tmp_path, "gradient=true")[1]


@pytest.mark.slow
def test_steps_are_the_least_to_use(tmp_path):
    arguments = "equation.mu=sin(x)", "equation.T=0.1", "mlp.steps=100", "tol=5e-2", "json=true"
    assert objects(succeed(tmp_path, *ALLEN_CAHN, *arguments))[0]["details"]["steps"] >= 100


def test_warning_reaches_people_and_scripts(tmp_path):
    text = succeed(tmp_path, *ALLEN_CAHN, "equation.r=0.3", "json=true")
    assert (
        "warning: allen_cahn d=2 xi=0: |u| exceeds r" in text and "raise r" in objects(text)[0]["warnings"][0]
    )


@pytest.mark.parametrize(
    "arguments", [["runs=3"], ["methods=[ds]"], ["method=ds", "mlp.steps=8"], ["method=ds", "backend=dask"]]
)
def test_key_that_cannot_be_honoured_is_refused(tmp_path, arguments):
    code, text = run(tmp_path, *ALLEN_CAHN, *arguments)
    assert code == 2 and f"{arguments[-1].split('=')[0]} cannot be combined" in text
