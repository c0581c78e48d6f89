"""An answer as text for people, and as JSON for scripts."""

import itertools
import json
import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear import Equation, Estimate
from semilinear.errors import brief
from semilinear.sensitivities import entries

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


def warn(equation: Equation, text: str) -> None:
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


def print_json(answer: Answer, method: str) -> None:
    equation, estimate = answer.equation, answer.estimate
    one_number = not isinstance(equation.fields["xi"], list) and not np.ptp(equation.xi)
    line = {
        "value": estimate.value,
        "interval": estimate.interval,
        "stderr": estimate.stderr,
        "bias": estimate.bias,
        "gradient": estimate.gradient,
        "gradient_stderr": estimate.gradient_stderr,
        "hessian": estimate.hessian,
        "hessian_stderr": estimate.hessian_stderr,
        "sensitivity": estimate.sensitivity,
        "sensitivity_stderr": estimate.sensitivity_stderr,
        "equation": equation.name,
        "d": equation.d,
        "xi": equation.xi[0] if one_number else equation.xi,
        "method": method,
        "seconds": estimate.seconds,
        "details": estimate.details,
        "warnings": answer.warnings,
    }
    print(json.dumps(_for_json(line), default=str), flush=True)


def print_one(answer: Answer, method: str) -> None:
    equation = answer.equation
    for i, (value, interval) in enumerate(answer.components()):
        print(f"{'u' if equation.k == 1 else f'u[{i}]'} = {value}, 95% interval {interval}")
    print(f"{answer.problem}; by {method.upper()} in {answer.estimate.seconds:.3g} s")


def _print_entries(title: str, answer: Answer, found: Iterable[entries.Entry]) -> None:
    print(f"\n{title} of {answer.problem}, with one standard error:")
    for label, value, error in found:
        print(f"{label} = {value:#.{_digits(value, error)}g} ± {error:.2g}")


def print_derivatives(answer: Answer) -> None:
    found = answer.estimate
    if found.gradient is not None and found.gradient_stderr is not None:
        _print_entries("Gradient", answer, entries.of_first_order("x", found.gradient, found.gradient_stderr))
    if found.hessian is not None and found.hessian_stderr is not None:
        _print_entries(
            "Hessian", answer, entries.of_hessian(found.hessian, found.hessian_stderr, abridged=True)
        )
    if values := found.sensitivity:
        each = (entries.of_first_order(name, values[name], found.sensitivity_stderr[name]) for name in values)
        _print_entries("Sensitivities", answer, itertools.chain(*each))


def print_table(answers: list[Answer]) -> None:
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
