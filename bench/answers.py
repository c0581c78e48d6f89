"""Answers to a tolerance, for people and for scripts. Nothing is stored."""

import fnmatch
import functools
import json
import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench import backends, methods
from bench.protocol import collected_warnings
from bench.settings.request import Request
from semilinear import Equation, Estimate, files
from semilinear.errors import brief
from semilinear.results.goal import Goal

_FOR_TABLES = ("n_max", "runs", "check", "dry_run", "methods", "results", "scale", "*_tol.*", "suite.*")
_LEAST_DIGITS, _MOST_DIGITS = 3, 15


def _digits(value: float, error: float) -> int:
    """Return how many digits reach down to the second digit of the error."""
    with np.errstate(all="ignore"):
        known = np.floor(np.log10(abs(value))) - np.floor(np.log10(error))
    return int(np.clip(np.nan_to_num(known) + 2, _LEAST_DIGITS, _MOST_DIGITS))


@dataclass(frozen=True)
class Answer:
    equation: Equation
    estimate: Estimate
    warnings: list[str]

    @property
    def problem(self) -> str:
        return f"{self.equation.name} at d = {self.equation.d}, xi = {_point(self.equation)}"

    @property
    def interval(self) -> np.ndarray:
        assert self.estimate.interval is not None
        return self.estimate.interval

    def components(self) -> list[tuple[str, str]]:
        """Return each value and its interval, to the digits that tell the interval's ends apart."""
        texts = []
        for value, (low, high) in zip(self.estimate.value, self.interval.T, strict=True):
            digits = _digits(value, (high - low) / 2)
            form = f"{{:#.{digits}g}}" if high > low else "{:.10g}"
            value_text, *ends = (form.format(number).rstrip(".") for number in (value, low, high))
            texts.append((value_text, f"[{', '.join(ends)}]"))
        return texts


def _point(equation: Equation) -> str:
    return brief(equation.fields["xi"], 40).replace("'", "")


def _warn(equation: Equation, text: str) -> None:
    print(f"warning: {equation.name} d={equation.d} xi={_point(equation)}: {text}", file=sys.stderr)


def _for_json(value: Any) -> Any:
    """Return it as plain data. JSON has no infinity, so an unknown bound is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _for_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print_json(answer: Answer, method: str) -> None:
    equation, estimate = answer.equation, answer.estimate
    one_number = not isinstance(equation.fields["xi"], list) and not np.ptp(equation.xi)
    line = {
        "value": estimate.value,
        "interval": estimate.interval,
        "stderr": estimate.stderr,
        "bias": estimate.bias,
        "gradient": estimate.gradient,
        "gradient_stderr": estimate.gradient_stderr,
        "equation": equation.name,
        "d": equation.d,
        "xi": equation.xi[0] if one_number else equation.xi,
        "method": method,
        "seconds": estimate.seconds,
        "details": estimate.details,
        "warnings": answer.warnings,
    }
    print(json.dumps(_for_json(line), default=str), flush=True)


def _print_one(answer: Answer, method: str) -> None:
    equation = answer.equation
    for i, (value, interval) in enumerate(answer.components()):
        print(f"{'u' if equation.k == 1 else f'u[{i}]'} = {value}, 95% interval {interval}")
    print(f"{answer.problem}; by {method.upper()} in {answer.estimate.seconds:.3g} s")


def _print_gradient(answer: Answer) -> None:
    gradient, errors = answer.estimate.gradient, answer.estimate.gradient_stderr
    assert gradient is not None and errors is not None
    print(f"\nGradient of {answer.problem}, with one standard error:")
    for (i, j), slope in np.ndenumerate(gradient):
        error = float(errors[i, j])
        component = "du" if answer.equation.k == 1 else f"du[{i}]"
        print(f"{component}/dx[{j}] = {slope:#.{_digits(slope, error)}g} ± {error:.2g}")


def _print_table(answers: list[Answer]) -> None:
    import pandas as pd

    from reports import terminal

    rows = [
        {
            "Value": value,
            "95% interval": interval,
            "u[i]": str(i),
            "xi": _point(answer.equation),
            "d": str(answer.equation.d),
            "Equation": answer.equation.name,
            "Seconds": f"{answer.estimate.seconds:.3g}",
        }
        for answer in answers
        for i, (value, interval) in enumerate(answer.components())
    ]
    frame, out = pd.DataFrame(rows), terminal.console()
    if all(answer.equation.k == 1 for answer in answers):
        del frame["u[i]"]
    out.print(terminal.fitted(frame, out.width, spare=["Seconds"]))


def _equations(request: Request) -> list[Equation]:
    config = request.config
    has_dimension = config.d is not None or "d" in request.overrides
    if not has_dimension and not all(map(files.own_dimension, request.sources)):
        raise ValueError("a tolerance needs the dimension; add d=100, or a line `d: 100` to the file")
    points = config.xi if isinstance(config.xi, list) else [config.xi]
    if not points:
        raise ValueError("xi is empty; give starting points, as in xi=[0,0.5] or xi=[[1,2],[3,4]]")
    return [equation for xi in points for equation in request.equations(**({} if xi is None else {"xi": xi}))]


def to_tolerance(request: Request) -> None:
    """Print an answer for each equation, d and starting point."""
    config, solver = request.config, methods.for_tolerance(request.config)
    refused = {
        key for pattern in _FOR_TABLES + solver.foreign_keys for key in fnmatch.filter(request.given, pattern)
    }
    if refused:
        raise ValueError(
            f"{', '.join(sorted(refused))} cannot be combined with a tolerance and method={config.method}"
        )
    equations, goal = _equations(request), Goal.create(config.tol, config.atol, config.max_seconds)
    answers: list[Answer] = []
    try:
        with backends.started(config) as (workers, _):
            for equation in equations:
                with collected_warnings(functools.partial(_warn, equation)) as warned:
                    estimate = solver.to_tolerance(equation, goal, workers, sys.stderr.isatty())
                answers.append(Answer(equation, estimate, warned))
                if config.json:
                    _print_json(answers[-1], config.method)
    finally:  # what was found before an error or an interrupt is still worth having
        if answers and not config.json:
            if len(equations) > 1:
                _print_table(answers)
            else:
                _print_one(answers[0], config.method)
            for answer in answers if config.gradient else []:
                _print_gradient(answer)
