"""MLP's time to a 95% interval of a given width, for docs/performance.md. Run it on an idle machine.

    python scripts/time_to_error.py [--against FOLDER] [SECTION ...]

FOLDER is a copy of another version, such as one made by `git worktree add FOLDER a411929`. The
script then solves each case with both, in turn, and compares half-width² × seconds.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

import mlp
from semilinear import exact, load

PAPER_PROBLEMS = ("allen_cahn", "sine_gordon", "heat_system", "black_scholes")
OTHERS = (
    "heat_system", "black_scholes", "semilinear_heat", "allen_cahn_max",
    "allen_cahn_short", "counterparty_risk", "default_risk", "ridge",
)  # fmt: skip
_ONE_SOLVE = """
import json, sys, warnings, mlp, semilinear
warnings.simplefilter("ignore")
equation = semilinear.load(sys.argv[1], d=int(sys.argv[2]))
mlp.solve(equation, tol=0.5)
estimate = mlp.solve(equation, tol=1e-4, max_seconds=float(sys.argv[3]))
half_width = abs((estimate.interval[1] - estimate.value) / estimate.value).max()
print(json.dumps([half_width, estimate.seconds]))
"""


def _in_version(folder: Path, name: str, d: int, max_seconds: float) -> tuple[float, float]:
    """The relative half-width and the seconds."""
    command = [sys.executable, "-c", _ONE_SOLVE, name, str(d), str(max_seconds)]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE)
    half_width, seconds = json.loads(done.stdout)
    return half_width, seconds


def ratios(other: Path, max_seconds: float) -> None:
    print(f"tol = 1e-4 within {max_seconds:g} s: half-width and seconds there, then here, and the ratio")
    found = {}
    first = [(name, d) for name in PAPER_PROBLEMS[:2] for d in (10, 100, 1000)]
    for name, d in [*first, *((name, 100) for name in OTHERS)]:
        results = [_in_version(folder, name, d, max_seconds) for folder in (other, Path(__file__).parents[1])]
        theirs, ours = (half_width**2 * seconds for half_width, seconds in results)
        found[name] = theirs / ours
        line = "".join(f" {half_width:8.1e} {seconds:7.3f}" for half_width, seconds in results)
        print(f"  {name:18} d={d:<5}{line} {found[name]:8.0f}x", flush=True)
    print(
        f"geometric mean of the last {len(OTHERS)}: {np.exp(np.log([found[n] for n in OTHERS]).mean()):.0f}x"
    )


def _solve(name: str, tol: float, **fields: Any) -> None:
    equation = load(name, **fields)
    estimate = mlp.solve(equation, tol=tol, max_seconds=90)
    assert estimate.interval is not None
    half_width, error = estimate.interval[1] - estimate.value, estimate.value - exact(equation).value
    print(
        f"  {name} {fields}: {estimate.seconds:.2g} s, half-width {np.max(half_width / estimate.value):.1e}, "
        f"off by {np.max(np.abs(error) / half_width):.2f} of it; {estimate.details['sampler']} sampler",
        flush=True,
    )


def paper() -> None:
    for name in PAPER_PROBLEMS:
        for d in 10, 100, 1000:
            _solve(name, 1e-5, d=d)


def horizons() -> None:
    for name, d, T in (
        ("allen_cahn", 10, 3), ("allen_cahn", 100, 6), ("sine_gordon", 10, 6),
        ("damped", 100, 10), ("wave", 100, 2), ("turning", 100, 1),
    ):  # fmt: skip
        _solve(name, 1e-3, d=d, T=T)


def stepped() -> None:
    for name, tol in ("cir_bond", 1e-3), ("heston", 2e-3), ("lorenz", 2e-3):
        _solve(name, tol)


def gradients() -> None:
    _solve("hjb", 1e-3, params={"lam": 10})
    for name in "hjb", "hjb_root", "hjb_ridge", "burgers", "drift_uncertainty", "differing_rates":
        _solve(name, 1e-3, d=100)
    _solve("call_spread", 1e-3)


def features() -> None:
    for name, dimensions in {
        "reflected": (1, 10, 100), "absorbed": (100,), "barrier_call": (1,),
        "merton": (1, 10, 100), "kou": (1,), "jump_ridge": (100,),
        "competition": (1, 10, 100), "replicator": (10,), "nonlocal_competition": (1, 2, 5, 10),
        "nonlocal_sine_gordon": (1, 2, 5, 10), "nonlocal_allen_cahn": (1, 2, 5, 10),
    }.items():  # fmt: skip
        for d in dimensions:
            _solve(name, 2e-3, d=d)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (paper, horizons, stepped, gradients, features)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--max-seconds", type=float, default=5.0, help="for each solve of the comparison")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    options = parser.parse_args()
    if options.against:
        ratios(options.against.resolve(), options.max_seconds)
    for section in options.sections or ([] if options.against else sections):
        print(f"\n{section}")
        sections[section]()
