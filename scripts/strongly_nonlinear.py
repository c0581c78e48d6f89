"""The times of deep splitting to a tolerance in docs/performance.md. Run it on an idle machine.

    python scripts/strongly_nonlinear.py [--max-seconds 30] [SECTION ...]

Errors and half-widths are relative to the true value. The memory is the most that the process has held.
"""

import argparse
import resource
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import deepsplit
from semilinear import Equation, exact, load

TEN = (
    "gompertz",
    "two_scales",
    "rough_control",
    "spin_chain",
    "mixture",
    "indifference",
    "hidden_allen_cahn",
    "hidden_uncertainty",
    "tilted_hjb",
    "tilted_uncertainty",
)
SECTIONS = ("coarse", "fine", "others", "dimension", "threads")


class Case(NamedTuple):
    equation: Equation
    tol: float
    threads: int = 1


def steep_front() -> Equation:
    f, g, solution = "(u / 2 - 0.27) * sum(z)", "sigmoid(1 + sum(x) / 2)", "sigmoid(t + sum(x) / 2)"
    return Equation(name="steep_front", d=100, T=1, sigma=1, f=f, g=g, solution=solution)


def cases(section: str) -> Iterator[Case]:
    match section:
        case "coarse" | "fine":
            yield from (Case(load(name, d=100), 1e-2 if section == "coarse" else 1e-3) for name in TEN)
        case "others":
            for name, d in ("hjb_ridge", 100), ("burgers", 100), ("competition", 10):
                yield Case(load(name, d=d), 2e-3)
            yield Case(steep_front(), 1e-2)
            yield from (Case(load(name, d=100), 1e-2) for name in ("rosenbrock_hjb", "mixture_hjb"))
        case "dimension":
            yield from (Case(load(name, d=d), 5e-3) for name in TEN[0:3:2] for d in (100, 1000))
        case "threads":
            yield from (Case(load("gompertz", d=100), 2e-4, threads) for threads in (1, 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--max-seconds", type=float, default=30)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {min(unknown)!r}; choose from {', '.join(SECTIONS)}")
    warnings.filterwarnings("ignore", "max_seconds")
    print("| Problem | d | `tol` | Threads | True error | Half-width | Seconds | Steps | Regressor | MB |")
    print("|---|" + "---:|" * 9)
    for section in options.sections or SECTIONS:
        for equation, tol, threads in cases(section):
            estimate = deepsplit.solve(equation, tol=tol, threads=threads, max_seconds=options.max_seconds)
            memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
            true, details = exact(equation).value[0], estimate.details
            assert estimate.interval is not None
            error, half = abs(estimate.value[0] / true - 1), np.ptp(estimate.interval) / 2 / abs(true)
            print(
                f"| `{equation.name}` | {equation.d} | {tol:g} | {threads} | {error:.1e} | {half:.1e} "
                f"| {estimate.seconds:.1f} | {details['steps']} | {details['regressor']} | {memory} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
