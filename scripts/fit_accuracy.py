"""Score `deepsplit.fit` against `semilinear.exact_function`, at fresh points along the paths.

python scripts/fit_accuracy.py               the problems of docs/fit.md
python scripts/fit_accuracy.py ridge call    problems of the catalogue, or families of the generator
python scripts/fit_accuracy.py --generated   one problem of each family
"""

import argparse
import math
import time
import warnings
from typing import Any

import numpy as np

import deepsplit
import semilinear
from semilinear import Equation, generator
from semilinear.equation import from_fields

MIXTURE = "mixture_hjb"
HEADLINE = "hjb_ridge", "gompertz", "bermudan_put", MIXTURE
PATHS, TIMES = 64, 64


def score(equation: Equation, options: dict[str, Any]) -> str:
    """The mixture is scored as its authors do: in L¹, on paths that start from N(0, 4 I)."""
    random, is_mixture = np.random.default_rng(1), equation.name == MIXTURE
    times = (np.arange(TIMES) + random.uniform(size=TIMES)) / TIMES * equation.T
    paths = equation.paths(PATHS * TIMES, times, seed=1)
    t, x = times.repeat(PATHS), paths[np.arange(PATHS * TIMES), np.arange(TIMES).repeat(PATHS)]
    x = x + random.normal(0, 2, x.shape) if is_mixture else x
    region = (-math.sqrt(12), math.sqrt(12)) if is_mixture else ()  # its variance is 4
    truth = semilinear.exact_function(equation)
    origin = np.append(equation.xi, equation.dates.start if equation.dates else [])[None]
    true_values, true_slopes, true_delta = truth(x, t), truth.gradient(x, t), truth.gradient(origin)

    def error(values: np.ndarray, true: np.ndarray) -> float:
        order = 1 if is_mixture else 2
        return float(np.linalg.norm((values - true).ravel(), order) / np.linalg.norm(true.ravel(), order))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        u = deepsplit.fit(equation, *region, **options)
        seconds = time.process_time() - start
        errors = error(u(x, t), true_values), error(u.gradient(x, t), true_slopes)
        size = np.sqrt(np.square(true_slopes).sum((1, 2)).mean())
        delta = np.linalg.norm(u.gradient(origin) - true_delta) / size
    notes = "; ".join(dict.fromkeys(str(warning.message)[:40] for warning in caught))
    return (
        f"{seconds:5.1f} s  u {errors[0]:.1e} (stated {u.error.max():.1e})  gradient {errors[1]:.1e} "
        f"(stated {u.gradient_error.max():.1e}), at xi {delta:.1e}  {notes}"
    )


def posed(name: str, number: int) -> Equation:
    if name in generator.FAMILIES:
        problem = generator.problem(name, number)
        return from_fields(
            problem.equation.fields | ({"solution": problem.solution} if problem.solution else {})
        )
    return semilinear.load(name, d=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=HEADLINE)
    parser.add_argument("--generated", action="store_true")
    parser.add_argument("--number", type=int, default=0, help="which problem of each family")
    parser.add_argument("--preset")
    parser.add_argument("--tol", type=float)
    arguments = parser.parse_args()
    for name in generator.FAMILIES if arguments.generated else arguments.names:
        try:
            equation = posed(name, arguments.number)
            line = f"d = {equation.d:<4}" + score(
                equation, {"preset": arguments.preset, "tol": arguments.tol}
            )
        except ValueError as error:
            line = f"not scored: {str(error)[:150]}"
        print(f"{name:24}{line}", flush=True)


if __name__ == "__main__":
    main()
