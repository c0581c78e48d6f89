"""The generator's own truths, each by a route other than its formula, and the scoring of a solver."""

import dataclasses
import re
import runpy
import subprocess
import sys
import warnings

import numpy as np
import pytest

from semilinear import EquationError, Estimate
from semilinear.features import Unhonoured
from semilinear.formula.tree import evaluate, evaluate_system
from semilinear.generator import FAMILIES, problem, problems
from semilinear.generator.scoring import attempt, summary
from tests.support import ROOT
from tests.support.stat_checks import Z


def simulate(equation, steps, paths):
    """Feynman-Kac by a plain predictor-corrector scheme, for an f that is linear in u."""
    random, trees, h = np.random.default_rng(0), equation.trees, equation.T / steps
    matrix = np.where(np.eye(equation.d), 1, equation.correlation)
    mixing = np.linalg.cholesky(matrix).T * np.sqrt(h)
    x, weight, total = np.tile(equation.xi, (paths, 1)), 1.0, 0.0
    for t in (np.arange(steps)[:, None] + 0.5) * h:
        mu, sigma = evaluate([trees.mu, trees.sigma], {"t": t, "x": x})
        noise = sigma * (random.standard_normal(x.shape) @ mixing)
        (mu_after,) = evaluate([trees.mu], {"t": t, "x": x + mu * h + noise})
        move = (mu + mu_after) / 2 * h + noise
        at_zero, at_one = (
            evaluate_system(trees.f, {"t": t, "x": x + move / 2, "u": np.array([u])}) for u in (0.0, 1.0)
        )
        half_step = np.exp((at_one - at_zero) * h / 2)
        total += weight * half_step * at_zero * h
        x, weight = x + move, weight * half_step**2
    values = total + weight * evaluate_system(trees.g, {"x": x})
    return values.mean(), values.std() / np.sqrt(paths)


# `exact` checks the other linear families in test_coverage.py, and these too where they have d = 1.
SIMULATED = ["many_rates", "oscillator", "cir_call", "heston"]


@pytest.mark.slow
@pytest.mark.parametrize("family", SIMULATED)
def test_truth_agrees_with_a_plain_simulation(family):
    posed = next(p for p in problems(range(100), [family]) if 1 < p.equation.d <= 3 and is_mild(p.equation))
    value, error = simulate(posed.equation, 200, 200_000)
    assert abs(value - posed.truth) < Z * error < 0.05 * posed.truth


def is_mild(equation):
    """Whether 200 steps leave a bias well below the noise."""
    params, T = equation.params, equation.T
    if "stop" in params:
        return params["stop"] - params["start"] > 0.2 * T
    if "level" in params:
        return 2 * params["speed"] * params["level"] > params["vol"] ** 2
    return np.max(params.get("speeds", 0)) * T * params.get("unit_t", 1) < 10


def test_problem_depends_on_its_family_number_and_seed_alone():
    among_all = {p.equation.name: p for p in problems(range(2))}
    assert len(among_all) == 2 * len(FAMILIES)
    assert among_all["heston/1"].equation == problem("heston", 1).equation
    assert len({problem("heston", number, seed).truth[0] for number in (0, 1) for seed in (0, 1)}) == 4


def test_problems_span_the_scales_and_hide_their_answers():
    posed = list(problems(range(10)))
    truths = np.concatenate([p.truth for p in posed])
    assert 0 < truths.min() < 1e-6 and 1e5 < truths.max() < np.inf
    assert {p.equation.d for p in posed} == {1, 2, 3, 5, 10, 20}
    assert not any(p.equation.trees.solution or p.equation.quoted for p in posed)
    assert 0 < np.mean([p.may_warn for p in posed]) < 0.07
    for family in FAMILIES:  # only numbers may differ, so that the problems share a kernel
        formulas = {f"{p.equation.f} {p.equation.g}" for p in posed if p.family == family}
        assert len({re.sub(r"[\d.]+(e[-+]\d+)?", "#", text) for text in formulas}) == 1


@pytest.mark.parametrize("number", range(4))
def test_chance_of_ruin_agrees_with_a_simulation_of_the_claims(number):
    posed, paths = problem("ruin", number), 100_000
    equation, jumps = posed.equation, posed.equation.jumps
    times = np.random.default_rng(0).exponential(1 / jumps.rate, (paths, 13)).cumsum(axis=1)
    capital = equation.xi + equation.mu * times + jumps.parameters[0] * np.arange(1, 14)
    ruined = ((capital <= 0) & (times < equation.T)).any(axis=1)
    assert abs(ruined.mean() - posed.truth) < Z * ruined.std() / np.sqrt(paths)


@pytest.mark.parametrize("family", ["averaged_call", "lookback"])
def test_truth_with_a_state_agrees_with_the_mean_over_paths(family):
    posed = next(p for p in problems(range(100), [family]) if 2 < len(p.equation.dates.times) < 20)
    equation, functions = posed.equation, posed.equation.functions(np)
    ends = functions.move(equation.T, equation.paths(20_000, [equation.T])[:, 0])
    paid = np.exp(-equation.params["rate"] * equation.T) * functions.g(ends)
    assert abs(paid.mean() - posed.truth) < Z * paid.std() / np.sqrt(len(paid)) < 0.2 * posed.truth


@pytest.mark.parametrize("family", ["basket_call+flipped", "many_rates+rescaled", "far_tail+rotated"])
def test_restatement_changes_the_formulas_and_keeps_the_answer(family):
    posed = next(p for p in problems(range(100), [family]) if 1 < p.equation.d <= 3 and is_mild(p.equation))
    assert posed.equation.g != problem(family.split("+")[0], posed.number).equation.g
    value, error = simulate(posed.equation, 50, 20_000)
    assert abs(value - posed.truth) < Z * error < 0.3 * posed.truth


def test_restatement_that_does_not_apply_is_refused():
    with pytest.raises(ValueError, match="drift_in_f does not apply to ruin, as it has box and jumps"):
        problem("ruin+drift_in_f", 0)


def claim(low, high, warning=None):
    def solve(equation):
        if warning:
            warnings.warn(warning, RuntimeWarning, stacklevel=1)
        value = np.array([1.0])
        return Estimate(value, value, value[None], 0.0, "claim", interval=np.array([[low], [high]]))

    return solve


def refuse(equation):
    raise EquationError("too hard")


def test_scoring_tells_the_kinds_of_outcome_apart():
    posed = dataclasses.replace(problem("call", 0), truth=np.array([10.0]))
    solvers = claim(9, 12), claim(11, 13), claim(14, 16), claim(14, 16, "doubtful"), claim(-np.inf, np.inf)
    outcomes = [attempt(posed, solve) for solve in (*solvers, claim(np.nan, np.nan), refuse)]
    assert [o.miss for o in outcomes[:5]] == pytest.approx([1 / 3, 2, 5, 5, 0])
    assert [o.silent_miss for o in outcomes] == [False, False, True, False, False, True, False]
    row = summary(outcomes[:5] + outcomes[6:])
    assert (row["refused"], row["infinite"], row["warned"], row["covered"]) == (1, 1, 1, "1/4 = 25.0%")


def test_only_the_refusal_of_a_feature_counts_as_declined():
    def decline(equation):
        raise Unhonoured("it has dates")

    assert [attempt(problem("call", 0), solve).declined for solve in (decline, refuse)] == [True, False]


def test_wrong_gradient_is_a_miss_though_the_value_is_right():
    posed = problem("digital_delta", 0)

    def scored(slope):
        def solve(equation, gradient):
            value, none = posed.truth, np.zeros((1, 1))
            return Estimate(
                value, value, value[None], 0.0, "claim", gradient=slope + none, gradient_stderr=none
            )

        return attempt(posed, solve)

    assert scored(0).silent_miss and not scored(posed.gradient).silent_miss


def test_script_ends_a_solve_that_outlasts_its_limit():
    command = [sys.executable, ROOT / "scripts" / "check_coverage.py", "ds", "--count", "1", "--verbose"]
    done = subprocess.run([*command, "--kill-after", "0.01"], capture_output=True, text=True, timeout=60)
    assert "refused: it was killed after 0.01 s" in done.stdout and "1/1 = 100.0%" in done.stdout


def test_script_resumes(tmp_path, monkeypatch, capsys):
    main = runpy.run_path(str(ROOT / "scripts" / "check_coverage.py"))["main"]
    out = tmp_path / "outcomes.jsonl"

    def run(*more):
        command = ["exact", "--families", "vasicek_bond", "heston", "--verbose", "--out", str(out), *more]
        monkeypatch.setattr(sys, "argv", ["check_coverage.py", *command])
        assert main() == 0
        return capsys.readouterr().out

    assert "vasicek_bond/0" in run("--numbers", "0")
    out.write_text(out.read_text() + '\n{"settings": {"sol')
    assert "2 problems are left" in run("--numbers", "0:2", "--stop-after", "0")
    printed = run("--numbers", "0:2")
    assert "vasicek_bond/0" not in printed and "heston/1, d = 2" in printed and "2/2 = 100.0%" in printed
    assert "vasicek_bond/0" in run("--numbers", "0", "--seed", "1")


@pytest.mark.parametrize("wrong", ["hessian", "barrier", None])
def test_a_wrong_hessian_or_sensitivity_is_a_miss(wrong):
    posed = problem("barrier_greeks", 0)

    def solve(equation, hessian, sensitivities):
        found = {name: posed.sensitivities[name] * (1.01 if name == wrong else 1) for name in sensitivities}
        return Estimate(
            posed.truth, posed.truth, posed.truth[None], 0.0, "claim",
            hessian=posed.hessian * (1.01 if wrong == "hessian" else 1), hessian_stderr=0 * posed.hessian,
            sensitivity=found, sensitivity_stderr=dict.fromkeys(found, 0),
        )  # fmt: skip

    assert attempt(posed, solve).silent_miss == bool(wrong)
