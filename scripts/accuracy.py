"""The accuracy figures of docs/validation.md and docs/solvers.md.

python scripts/accuracy.py stratify|float32
python scripts/accuracy.py ds PRESET RUNS SEED EQUATION:D ...
"""

import sys

import numpy as np

import deepsplit
import mlp
from semilinear import exact, load

PAPER_PROBLEMS = ("allen_cahn", "sine_gordon", "heat_system", "black_scholes")


def stratify() -> None:
    for d in 10, 100, 1000:
        equation = load("allen_cahn", d=d)
        truth = exact(equation).value
        plain, stratified = (
            np.sqrt(np.mean((mlp.solve(equation, 6, runs=256, stratify=s).samples / truth - 1) ** 2))
            for s in (False, True)
        )
        print(f"d={d}: {plain:.1e} plain, {stratified:.1e} stratified, {plain / stratified:.1f}x")


def float32() -> None:
    for name in PAPER_PROBLEMS:
        for sampler in ("full",) if name == "black_scholes" else ("full", "radial"):
            line = f"{name} {sampler}:"
            for d, n in (10, 5), (1000, 4), (100_000, 2):
                narrow, wide = (
                    mlp.solve(load(name, d=d), n, runs=20, sampler=sampler, dtype=dtype).samples
                    for dtype in ("float32", "float64")
                )
                change = narrow / wide - 1
                line += f"  d={d} {np.abs(change.mean(0)).max():.0e} ± {change.std(0).max() / 20**0.5:.0e}"
            print(line, flush=True)


def ds(preset: str, runs: str, seed: str, *cells: str) -> None:
    for name, _, d in (cell.partition(":") for cell in cells):
        equation = load(name, d=int(d))
        truth, estimate = (
            exact(equation).value,
            deepsplit.solve(equation, runs=int(runs), seed=int(seed), preset=preset),
        )
        error, stderr = (
            np.linalg.norm(v) / np.linalg.norm(truth) for v in (estimate.value - truth, estimate.stderr)
        )
        print(
            f"{name} d={d}: {estimate.value} off by {error:.1e} ± {stderr:.1e}",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] not in (["stratify"], ["float32"], ["ds"]):
        sys.exit(__doc__)
    globals()[sys.argv[1]](*sys.argv[2:])
