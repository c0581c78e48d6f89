"""The ratios of docs/performance.md. Run it on an idle machine.

    python scripts/speed.py [--baseline COMMAND] [SECTION ...]

The cases of a section take turns, so that a change in the machine's pace hits them all.
COMMAND EQUATION D N [--native] must time the paper's C++ program on one cell, and print JSON
with its "seconds".
"""

import argparse
import functools
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import mlp
import semilinear
from mlp.coupled.batch import batch_key
from mlp.coupled.estimator import Counts, Estimator, Quota, Stratum
from mlp.coupled.initial_guess import InitialGuess
from mlp.fixed.job import Job
from mlp.fixed.plan import draws
from mlp.kernel.draws import fill_normals
from mlp.kernel.state import BLOCK, GENERATOR_ROWS
from mlp.settings import Settings
from mlp.simd.lanes import W, address

Case = Callable[[], float]
PAPER_PROBLEMS = ("allen_cahn", "black_scholes")


def solver(name: str, d: int, n: int = 6, fields: dict[str, Any] | None = None, **options: Any) -> Case:
    equation = semilinear.load(name, d=d, **(fields or {}))
    options.setdefault("runs", 1)
    options.setdefault("sampler", "full")
    return lambda: mlp.solve(equation, n, **options).seconds / options["runs"]


def per_draw(name: str, d: int, n: int = 6, **options: Any) -> Case:
    """Nanoseconds of one thread for each coordinate drawn."""
    case = solver(name, d, n, threads=1, **options)
    equation = semilinear.load(name, d=d, **options.get("fields", {}))
    level_zero = Job.create(equation, n, sampler="full").settings.model.sees_x
    return lambda: case() * 1e9 / d / draws(n, n, level_zero)[-1]


@numba.njit
def _generate(generator: np.ndarray, normals: np.ndarray, blocks: int) -> None:
    for _ in range(blocks):
        fill_normals(address(generator), address(normals), BLOCK)


def bare_generator(blocks: int = 100_000) -> float:
    memory = np.random.default_rng(0).integers(2**32, size=(GENERATOR_ROWS + BLOCK + 1) * W, dtype=np.uint32)
    memory = memory[-memory.ctypes.data % 64 // 4 :]  # on a cache line, like the kernel's
    start = time.perf_counter()
    _generate(memory, memory[GENERATOR_ROWS * W :].view(np.float32), blocks)
    return (time.perf_counter() - start) * 1e9 / (blocks * BLOCK * W)


def compare(title: str, cases: dict[str, Case], rounds: int = 9) -> None:
    times = np.array([[case() for case in cases.values()] for _ in range(rounds)])
    print(f"\n{title}: median, and median ratio to the first")
    for name, own in zip(cases, times.T, strict=True):
        print(f"  {name:32} {np.median(own):10.4g} {np.median(own / times[:, 0]):8.3f}", flush=True)


def against_baseline(command: str) -> None:
    print("\nn = 6: our seconds, then the C++ program's seconds and the ratio, for -O3 and native")
    for name in PAPER_PROBLEMS:
        for d in 10, 100, 1000:
            ours = solver(name, d)
            before, line = [ours() for _ in range(5)], ""
            everything = list(before)
            for flags in [], ["--native"]:
                output = subprocess.run([command, name, str(d), "6", *flags], check=True, capture_output=True)
                theirs, after = json.loads(output.stdout)["seconds"], [ours() for _ in range(5)]
                line += f" {theirs:8.2f} {theirs / np.median(before + after):6.0f}x"
                before, everything = after, everything + after
            print(f"  {name:14} d={d:<5} {np.median(everything):8.4f}{line}", flush=True)


def limit() -> None:
    cases = {f"{name} d={d}": per_draw(name, d) for name in PAPER_PROBLEMS for d in (10, 100, 1000)}
    compare("ns a coordinate", {"bare generator": bare_generator} | cases, 5)


def threads() -> None:
    for name in PAPER_PROBLEMS:
        for d in 10, 100, 1000:
            compare(
                f"{name} d={d}, seconds",
                {f"{t} thread(s)": solver(name, d, threads=t, runs=500 // d + 1) for t in (2, 1)},
            )


def dimensions() -> None:
    compare(
        "ns a coordinate, n = 5",
        {f"d={d}": per_draw("allen_cahn", d, 5) for d in (100, 1000, 10**4, 10**5)},
        3,
    )


def formulas() -> None:
    at = functools.partial(per_draw, d=100)
    payoffs = "atan(max(x))", "min(x)", "mean(where(x > 0, x, 0.1 * x))", "mean(sin(x))"
    cases = {name: at(name) for name in ("allen_cahn", "sine_gordon", "heat_system", "ridge")}
    cases |= {f"g = {g}": at("sine_gordon", fields={"g": g}) for g in payoffs}
    compare("ns a coordinate, d = 100", cases | {"allen_cahn in float64": at("allen_cahn", dtype="float64")})


def paths() -> None:
    """All cases have the f and g of `allen_cahn`, or all those of `black_scholes`."""
    brownian: dict[str, dict[str, Any]] = {
        "Brownian": {},
        "a rate for each coordinate": {"mu": "linspace(-3, 1, d) * x"},
        "volatility in t": {"sigma": "where(t < 0.5, 1, 2)"},
        "reflecting walls": {"box": {"low": -3, "high": 3, "wall": "reflect"}},
        "absorbing walls": {"box": {"low": -5, "high": 5, "wall": 0}},
        "normal jumps": {"jumps": {"rate": 1, "size": "normal(0, 0.5)"}},
        "double-exponential jumps": {"jumps": {"rate": 1, "size": "double_exponential(0.4, 3, 3)"}},
    }
    geometric: dict[str, dict[str, Any]] = {
        "geometric": {},
        "volatility in t": {"sigma": "where(t < 0.5, 1, 0.5) * x"},
        "g = max(x)": {"g": "max(x)"},
        "one absorbing wall": {"box": {"low": 1, "wall": 0}},
        "normal jumps": {"jumps": {"rate": 1, "size": "normal(0, 0.2)", "kind": "multiplicative"}},
    }
    for name, cases in ("allen_cahn", brownian), ("black_scholes", geometric):
        timed = {label: per_draw(name, 100, fields=fields) for label, fields in cases.items()}
        compare(f"{name}, ns a coordinate, d = 100", timed)


def per_point(name: str, f: str, points: int = 400_000) -> Case:
    """Nanoseconds of one thread for each point of the first level of the coupled recursion."""
    settings = Settings.create(semilinear.load(name, d=100, f=f), "full", "auto", 1, False, coupled=True)
    estimator = Estimator(settings, InitialGuess.zero(settings.program.clock, 1))
    key, stop = batch_key(0, "speed", 0), np.zeros(1, np.int64)
    paired = 2 * settings.program.model.takes_gradient
    each = 1 + settings.program.fields["sites"] * (Counts().paths + paired)
    quota = Quota(Stratum(1), points // (W * each), 1, 1)

    def case() -> float:
        start = time.perf_counter()
        estimator.sample(key, 0, quota, stop)
        return (time.perf_counter() - start) * 1e9 / points

    return case


def gradients() -> None:
    for name in "hjb", "differing_rates":
        drivers = "max(1 - u, 0)", "max(sum(z) - u, 0)", "-sum(z^2)"
        compare(f"{name}, ns a point, d = 100", {f"f = {f}": per_point(name, f) for f in drivers})


def compiling() -> None:
    """In one process, with an empty cache. Each equation differs from all before in f, g and its paths."""
    equations = {
        "the first": semilinear.load("allen_cahn", d=10),
        **{name: semilinear.load(name, d=10) for name in ("black_scholes", "default_risk", "turning")},
        "a system": semilinear.load("heat_system", d=10, mu=1),
        "stepped": semilinear.load("ridge", d=10, mu="sin(x)"),
    }
    print("\nseconds to compile")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PICARD_BENCH_CACHE"] = folder
        for name, equation in equations.items():
            start = time.perf_counter()
            Job.create(equation, 2).compile()
            print(f"  {name:32} {time.perf_counter() - start:10.2f}", flush=True)


def radial() -> None:
    for n, runs, rounds in (6, 1, 9), (6, 100, 9), (7, 5, 1):
        cases = {
            f"radial d={d}": solver("allen_cahn", d, n, sampler="radial", runs=runs)
            for d in (1000, 10, 10**6)
        }
        compare(
            f"allen_cahn n={n}, {runs} radial run(s) on end, seconds a run",
            cases | {"full d=1000": solver("allen_cahn", 1000, n)},
            rounds,
        )


if __name__ == "__main__":
    sections = {
        f.__name__: f for f in (limit, threads, dimensions, formulas, paths, gradients, radial, compiling)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--baseline", metavar="COMMAND")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    options = parser.parse_args()
    if options.baseline:
        against_baseline(options.baseline)
    bare_generator(1)
    for section in options.sections or ([] if options.baseline else sections):
        sections[section]()
