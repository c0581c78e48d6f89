"""What Sobol points and the reduction to a few directions gain, on one thread. Run it on an idle machine.

    python scripts/sampling.py [--against FOLDER] [SECTION ...]

FOLDER is a copy of another version, such as one made by `git worktree add FOLDER 87227cb`. With it, the
section `suite` compares half-width² × seconds. Times leave out compiling, and the analysis of an equation.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtri

import mlp
from semilinear import Equation, Estimate, load
from semilinear.analysis.directions import reduce_directions

RATE, CORRELATION, VOLATILITIES = 0.05, 0.3, np.linspace(0.1, 0.4, 100)
BASKET: dict[str, Any] = {
    "d": 100, "T": 1, "xi": 100, "mu": f"{RATE} * x", "sigma": "vol * x", "correlation": CORRELATION,
    "f": f"-{RATE} * u", "g": "max(mean(x) - 100, 0)", "params": {"vol": VOLATILITIES.tolist()},
}  # fmt: skip
BASKET_PRICE = 8.16231
"""By `basket_by_scipy(2e-5)`, with a standard error of 7e-5."""
RISKY_BASKET = BASKET | {"f": "-(0.05 + 0.1 / (1 + u / 10)) * u"}
IN_FEW_DIRECTIONS = "hidden_uncertainty", "tilted_hjb", "tilted_uncertainty"
WITH_DATES = {"asian": 2e-5, "autocall": 1e-3, "discrete_barrier": 1e-3}
IN_ALL_COORDINATES = {
    "black_scholes": 100, "allen_cahn_max": 100, "default_risk": 100, "counterparty_risk": 100,
    "turning": 100, "max_call": 100, "chain": 100, "heston": 2, "call_spread": 1, "differing_rates": 100,
    "lq_control": 100, "reflected": 10, "absorbed": 100, "barrier_call": 1, "competition": 10,
    "nonlocal_sine_gordon": 10,
}  # fmt: skip
_SCRAMBLES, _FIRST_POINTS = 16, 1024
_SOLVES = """
import json, sys, warnings, mlp, semilinear
warnings.simplefilter("ignore")
for line in sys.stdin:
    name, fields, max_seconds = json.loads(line)
    equation = semilinear.load(name, **fields) if name else semilinear.Equation(**fields)
    mlp.solve(equation, tol=1e-4, max_seconds=0.01, threads=1)
    estimate = mlp.solve(equation, tol=1e-4, max_seconds=max_seconds, threads=1)
    half_width = abs((estimate.interval[1] - estimate.value) / estimate.value).max()
    print(json.dumps([half_width, estimate.seconds]), flush=True)
"""


def basket_by_scipy(tol: float, seed: int = 0) -> tuple[float, float]:
    """Price the basket with SciPy's Sobol points on principal components, doubling them until `tol` is met.

    Returns the price and the half-width of its 95% interval.
    """
    d = len(VOLATILITIES)
    correlation = np.where(np.eye(d, dtype=bool), 1, CORRELATION)
    _, variances, components = np.linalg.svd(VOLATILITIES[:, None] * correlation * VOLATILITIES)
    loadings, medians = np.sqrt(variances)[:, None] * components, 100 * np.exp(RATE - VOLATILITIES**2 / 2)
    engines = [stats.qmc.Sobol(d, seed=child) for child in np.random.default_rng(seed).spawn(_SCRAMBLES)]
    totals, points = np.zeros(_SCRAMBLES), 0
    while True:
        more = points or _FIRST_POINTS
        for i, engine in enumerate(engines):
            normals = ndtri(engine.random(more) + 2.0**-31)  # the middle of a point's cell, and so never 0
            totals[i] += np.maximum(np.exp(normals @ loadings) @ (medians / d) - 100, 0).sum()
        points += more
        prices = np.exp(-RATE) * totals / points
        half_width = stats.t.ppf(0.975, _SCRAMBLES - 1) * stats.sem(prices)
        if half_width <= tol * prices.mean():
            return float(prices.mean()), float(half_width)


def _solve(label: str, equation: Equation, tol: float) -> Estimate:
    mlp.solve(equation, tol=0.5, threads=1)
    estimate = mlp.solve(equation, tol=tol, max_seconds=10, threads=1)
    assert estimate.interval is not None
    value, half_width = estimate.value[0], estimate.interval[1, 0] - estimate.value[0]
    print(f"  {label}, tol = {tol:g}: {value:.7g} ± {half_width:.1e} in {estimate.seconds:.3g} s", flush=True)
    return estimate


def basket() -> None:
    ours, start = _solve("MLP", Equation(**BASKET), 2e-5), time.perf_counter()
    price, half_width = basket_by_scipy(2e-5)
    seconds = time.perf_counter() - start
    print(
        f"  SciPy: {price:.7g} ± {half_width:.1e} in {seconds:.3g} s, {seconds / ours.seconds:.1f}x as long"
    )


def directions() -> None:
    for name in IN_FEW_DIRECTIONS:
        reduced = reduce_directions(equation := load(name))
        assert reduced
        _solve(f"{name}, d = {equation.d}", equation, 1e-3)
        _solve(f"{name}, in its {reduced.equation.d} variables", reduced.equation, 1e-3)


def heston() -> None:
    _solve("heston", load("heston"), 2e-3)


def dates() -> None:
    for name, tol in WITH_DATES.items():
        _solve(name, load(name), tol)


def _in_version(folder: Path, cases: list[Any]) -> np.ndarray:
    """The relative half-width and the seconds of each case."""
    lines, environment = "\n".join(map(json.dumps, cases)), os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", _SOLVES]
    printed = subprocess.check_output(command, input=lines, cwd=folder, env=environment, text=True)
    return np.array([json.loads(line) for line in printed.splitlines()])


def suite(other: Path, max_seconds: float) -> None:
    print(f"  tol = 1e-4 within {max_seconds:g} s: half-width and seconds there, then here, and the gain")
    cases: list[Any] = [(name, {"d": d}, max_seconds) for name, d in IN_ALL_COORDINATES.items()]
    cases.append(("", RISKY_BASKET, 15))
    theirs, ours = (_in_version(folder, cases) for folder in (other, Path(__file__).resolve().parents[1]))
    gains = (theirs[:, 0] / ours[:, 0]) ** 2 * theirs[:, 1] / ours[:, 1]
    for (name, *_), *results, gain in zip(cases, theirs, ours, gains, strict=True):
        line = "".join(f" {half_width:8.1e} {seconds:7.3f}" for half_width, seconds in results)
        print(f"  {name or 'basket, nonlinear f':21}{line} {gain:8.2f}x")
    print(f"  geometric mean without the basket: {stats.gmean(gains[:-1]):.1f}x")


if __name__ == "__main__":
    sections: dict[str, Any] = {f.__name__: f for f in (basket, directions, heston, dates)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--max-seconds", type=float, default=1.5, help="for each problem of the suite")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}, suite; all by default")
    options = parser.parse_args()
    if options.against:
        sections["suite"] = lambda: suite(options.against.resolve(), options.max_seconds)
    if unknown := set(options.sections) - set(sections):
        parser.error(f"the sections are {', '.join(sections)}, and suite needs --against; got {min(unknown)}")
    for section in options.sections or sections:
        print(section)
        sections[section]()
