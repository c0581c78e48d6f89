"""Each shipped problem has a true value, and the project's own references follow from their scripts."""

import runpy

import pytest

from semilinear import exact, files, load
from semilinear.deterministic import has_truth
from tests.support import ROOT
from tests.support.stat_checks import Z

DERIVATIONS = runpy.run_path(str(ROOT / "scripts" / "references.py"))["DERIVATIONS"]
SAMPLED = {"lorenz": 2000, "differing_rates": 5000, "arithmetic_basket": 20_000, "jumping_basket": 4_000_000}
"""The paths that a test can afford."""


@pytest.mark.parametrize("name", files.shipped())
def test_shipped_problem_has_a_true_value_and_a_row_in_the_manual(name):
    equation = load(name, d=files.own_dimension(name) or 10)
    assert has_truth(equation) and f"| `{name}` " in (ROOT / "docs" / "catalogue.md").read_text()
    if equation.trees.solution:
        assert exact(equation).method == "closed form"


@pytest.mark.slow
@pytest.mark.parametrize("name", DERIVATIONS)
def test_reference_follows_from_its_script(name):
    for entry in files.read(files.CATALOGUE / f"{name}.yaml")[0]["reference"]:
        quoted = load(name, d=entry["d"]).quoted
        value, error = DERIVATIONS[name](int(entry["d"]), *([SAMPLED[name]] if name in SAMPLED else []))
        assert abs(value - quoted.value[0]) < quoted.uncertainty + Z * error < 1e-3 * value


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in DERIVATIONS if "competition" in name or "nonlocal" in name]
)
def test_script_and_exact_agree_on_non_local_terms_in_one_dimension(name):
    assert exact(load(name, d=1)).value == pytest.approx(DERIVATIONS[name](1)[0], abs=2e-8)


@pytest.mark.slow
@pytest.mark.parametrize("d", [10, 100, 1000])
def test_black_scholes_reference_follows_from_its_script(d):
    value, error = runpy.run_path(str(ROOT / "scripts" / "black_scholes_reference.py"))["derive"](d, 200_000)
    quoted = exact(load("black_scholes", d=d))
    assert abs(value - quoted.value) < quoted.stderr and error < quoted.stderr
