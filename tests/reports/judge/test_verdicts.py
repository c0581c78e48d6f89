"""An agreement must mean something."""

import math

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from mlp import solve
from reports.judge import blocks
from reports.judge.claims import claims
from reports.judge.scale import natural_scale
from reports.judge.verdicts import judge
from reports.store import archive
from semilinear import Equation, load
from tests.support.commands import MLP_ONLY, run, succeed

pytestmark = pytest.mark.usefixtures("tables_only")

# Euler's steps leave a bias of 2/steps in the logarithm, roughly. The paths are not linear in x.
GROWTH = "d: 1\nT: 1\nxi: 1\nmu: 2 * abs(x)\nsigma: 0.01\nf: 0\ng: x\nsolution: x * exp(2 * (1 - t))"
LORENZ = """d: 3
T: 1
xi: [1.5, 9, 11]
mu: ["10 * (x[1] - x[0])", "14 * x[0] - x[1] - x[0] * x[2]", "x[0] * x[1] - 8/3 * x[2]"]
sigma: 0.15
f: 0
g: sum(x^2)"""
EARNINGS_DAY = (
    "d: 1\nT: 1\nxi: 100\nsigma: where(0.3 <= t < 0.3 + 1/252, 1.6, 0.2) * x\nf: 0\ng: max(x - 100, 0)"
)
ODD = "d: 2\nT: 1\nsigma: 1\nf: 0\ng: sum(x) + shift\nparams: {shift: 0}"


def verdict(folder, equation, *arguments):
    (folder / "e.yaml").write_text(equation)
    succeed(folder, "equation_file=e.yaml", *MLP_ONLY, *arguments)
    return pd.read_csv(folder / "reports/verdicts.csv").iloc[0]


def block(runs, grids):
    return blocks.tables(runs, grids)[0].blocks[0]


@pytest.mark.parametrize("steps", [128, 126, 127])
def test_bias_of_euler_steps_is_found_from_three_counts(tmp_path, steps):
    assert verdict(tmp_path, GROWTH, "n_max=3", f"mlp.steps={steps}").verdict == "agree"
    mlp, _ = claims(block(*archive.read(tmp_path / "results/runs.sqlite")))
    true_bias = math.exp(2) - (1 + 2 / steps) ** steps
    assert true_bias < mlp.bias < 1.6 * true_bias


def test_wide_allowance_is_inconclusive_and_says_what_to_raise(tmp_path):
    found = verdict(tmp_path, GROWTH, "n_max=3", "mlp.steps=16", "check=true")
    assert found.verdict == "inconclusive" and "time-step bias of MLP" in found.reason
    assert "raise mlp.steps" in found.reason
    found = verdict(tmp_path, ODD, "n_max=3", "equation.params.shift=2")
    assert (
        found.verdict == "inconclusive" and "noise of MLP" in found.reason and "raise n_max" in found.reason
    )


@pytest.mark.parametrize("steps", [16, 128])
def test_python_and_the_command_line_say_the_same_of_one_job(tmp_path, steps):
    verdict(tmp_path, GROWTH, "n_max=3", f"mlp.steps={steps}")
    found = block(*archive.read(tmp_path / "results/runs.sqlite"))
    with pytest.warns(RuntimeWarning, match="time-step bias"):
        estimate = solve(load(tmp_path / "e.yaml"), 3, steps=steps)
    (of_steps,) = (bias for bias in claims(found)[0].biases if bias.cause == "time-step bias")
    assert of_steps.size == pytest.approx(estimate.bias, rel=1e-12)
    warned = [text for run in found.best("mlp").runs for text in run.extras.warnings]
    assert warned == [diagnostic.message for diagnostic in estimate.diagnostics]


def test_cells_with_other_step_counts_in_released_stores_are_judged_as_they_were(tmp_path):
    for steps in 32, 64, 128:
        verdict(tmp_path, GROWTH, "n_max=3", f"mlp.steps={steps}", f"store={steps}.sqlite")
    stores = [archive.read(tmp_path / f"{steps}.sqlite") for steps in (32, 64, 128)]
    runs, (grid,) = {key: run for own, _ in stores for key, run in own.items()}, stores[-1][1]
    quarter, half = (replace(block(*store).best("mlp").cell, role="mlp_coarse") for store in stores[:2])

    def with_cells(*cells):
        return block(runs, [replace(grid, cells=[*grid.cells, *cells])])

    true_bias = math.exp(2) - (1 + 2 / 128) ** 128
    assert true_bias < claims(with_cells(quarter, half))[0].bias < 1.6 * true_bias
    rule = replace(grid.entrants["mlp"].claim, paired=True)
    grid = replace(grid, entrants=grid.entrants | {"mlp": replace(grid.entrants["mlp"], claim=rule)})
    changes = (block(*stores[2]).best("mlp").values - block(*stores[1]).best("mlp").values)[:, 0]
    allowed = 2.5 * (changes.mean() + changes.std(ddof=1) / math.sqrt(len(changes)))
    assert claims(with_cells(half))[0].bias == pytest.approx(allowed, rel=1e-3)
    for coarsest, coarse in zip(quarter.keys, half.keys, strict=True):
        runs[coarsest] = replace(runs[coarsest], value=[runs[coarse].value[0] - 0.05])
    assert "does not settle as its time steps are halved" in judge(with_cells(quarter, half)).reason


def test_value_near_zero_has_a_scale_of_its_own(tmp_path):
    found = verdict(tmp_path, ODD, "n_max=6")
    assert found.verdict == "agree" and "against a scale of 1.1" in found.reason
    assert verdict(tmp_path, ODD, "n_max=3").verdict == "inconclusive"
    assert verdict(tmp_path, ODD, "n_max=3", "scale=100").verdict == "agree"
    # A tenth is clear of zero, so an allowance of a few hundredths is too much for it.
    assert verdict(tmp_path, ODD, "n_max=6", "equation.params.shift=0.1").verdict == "inconclusive"


@pytest.mark.parametrize(
    ("fields", "scale"),
    [
        ({"f": 0, "g": "x"}, [math.sqrt(2 / math.pi)]),
        ({"f": -1, "g": 1}, [2]),
        ({"f": "-10 * u", "g": 1}, [math.exp(-10)]),
        ({"f": 0, "g": "where(x > 9, 1, 0)"}, [0]),
        ({"f": 0, "g": "x", "mu": "-500 * x"}, [math.sqrt(2 / math.pi / 1000)]),
        ({"f": 0, "g": "x", "mu": "-500 * x - sin(x)"}, [0]),
        ({"f": [0, "u[0]"], "g": [3, 0]}, [3, 3]),
    ],
    ids=["odd", "f against g", "damped", "rare", "stiff", "unstable", "system"],
)
def test_only_cancellation_gives_a_large_scale(fields, scale):
    assert natural_scale(Equation(d=1, T=1, sigma=1, **fields)) == pytest.approx(scale, rel=0.1)


def test_solvers_warning_is_kept_with_its_runs(tmp_path):
    arguments = "equation=allen_cahn", "d=10", "n_max=2", "equation.r=0.1", *MLP_ONLY
    for _ in "solved", "reused":
        assert "warned: |u| exceeds r" in " ".join(succeed(tmp_path, *arguments).split())
    assert "exceeds r = 0.1" in (tmp_path / "reports/tables.md").read_text(encoding="utf-8")


def test_value_that_few_samples_carry_is_reported(tmp_path):
    heavy_tail = "d: 1\nT: 1\nsigma: 1\nf: 0\ng: exp(slope * x)\nparams: {slope: 1}"
    for slope, warned in (1, False), (6, True):
        verdict(tmp_path, heavy_tail, "n_max=4", f"equation.params.slope={slope}")
        assert ("a few samples" in (tmp_path / "reports/tables.md").read_text(encoding="utf-8")) == warned


@pytest.mark.slow
def test_failed_solver_leaves_a_report_and_no_agreement(tmp_path):
    arguments = "equation=allen_cahn", "d=10", "n_max=2", "ds=fast", "equation.g=log(sum(x^2) - 20)"
    code, text = run(tmp_path, *arguments, "compare.stratified=false", "threads=1")
    reason = pd.read_csv(tmp_path / "reports/verdicts.csv").reason[0]
    assert code == 2 and "MLP failed; DS failed" in reason and "g = log" in text.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "right"), [(LORENZ, 264.02), (EARNINGS_DAY, 8.902071)], ids=["lorenz", "day"]
)
def test_no_agreement_on_a_wrong_number(tmp_path, equation, right):
    (tmp_path / "e.yaml").write_text(equation)
    run(tmp_path, "equation_file=e.yaml", "ds=fast", "n_max=6", "compare.stratified=false", "threads=1")
    found = block(*archive.read(tmp_path / "results/runs.sqlite"))
    assert judge(found).word == ("inconclusive" if equation == LORENZ else "agree")
    for claim in claims(found):
        assert np.abs(claim.value - right) <= claim.bias + claim.noise(1e-3) + 1e-4 * right
