"""A function in NumPy or torch to formula text, by calling it on symbols that write down what is done.

Text is what the rest of the project reads, stores and sends to workers.
"""

import contextlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.formula.matrices import Value, Values
from semilinear.formula.trace import agreement, torch_calls  # noqa: F401  (torch_calls fills the tables)
from semilinear.formula.trace.arguments import bind
from semilinear.formula.trace.layout import is_tensor
from semilinear.formula.trace.results import field_value
from semilinear.formula.trace.stand_ins import current, standing_in
from semilinear.formula.trace.symbol import NeedsValue, Recording, Symbol, Untraceable, recording
from semilinear.formula.vectors import Refusal

Run = Callable[[Mapping[str, Any]], Any]
"""Calls the user's function with these values of t, x and u."""

_FAILURES = (TypeError, ValueError, AttributeError, LookupError, RuntimeError, AssertionError, Refusal)


@dataclass(frozen=True)
class Traced:
    key: str
    value: Any
    """A number, a formula, or nested lists of them."""
    params: dict[str, np.ndarray]
    """The large arrays that the formula names."""
    run: Run
    in_torch: bool
    batch: bool

    def check(self, value: Value, values: Values, setting: agreement.Setting) -> None:
        """Raise unless the parsed `value` agrees with the function."""
        agreement.check(
            self.key, self.run, (value, values), setting, in_torch=self.in_torch, batch=self.batch
        )


def _symbols(d: int, k: int, batch: bool) -> dict[str, Symbol]:
    """For one point, or for a batch that holds one point."""
    lead, number = ((1,), (1, 1)) if batch else ((), ())

    def solution(text: str) -> Symbol:
        cells = [Symbol(f"{text}[{c}]") for c in range(k)]
        return Symbol(text, number) if k == 1 else Symbol(text, (*lead, k), (-1,), cells=cells, listed=True)

    vectors = {name: Symbol(name, (*lead, d), (-1,)) for name in ("x", "y", "z")}
    if "z" in recording.get().constants:  # the param hides the name; one that is unknown gets refused
        vectors["z"] = vectors["z"].but(text="z_hidden_by_a_param")
    gradient = Symbol("grad(u)", (*lead, d), (-1,)) if k == 1 else Symbol("grad(u)", (*lead, k, d), (-2, -1))
    return vectors | {"t": Symbol("t", number), "u": solution("u"), "uy": solution("u(y)"), "grad": gradient}


def _refusal(key: str, cause: object) -> EquationError:
    return EquationError(
        f"{key}: the function cannot be traced: {brief(cause, 300)}. "
        "It is called on symbols; a formula in a string is the other way"
    )


def _cause(errors: list[Exception]) -> str:
    """From the errors of each way of calling: for a point and for a batch, in NumPy and then in torch."""
    uses_torch = any(type(error) in (LookupError, AttributeError) for error in errors[:2])
    point, batch = (brief(error, 140) for error in (errors[-2:] if uses_torch else errors[:2]))
    return point if point == batch else f"for one point, {point}; for a batch, {batch}"


def _on_symbols(
    key: str,
    function: Callable[..., Any],
    run: Run,
    sizes: tuple[int, int],
    constants: Mapping[str, Any],
    arrays: bool,
) -> Traced:
    """From the first way of calling that works."""
    field, _, is_entry = key.partition("[")
    errors: list[Exception] = []
    for in_torch in (False, True) if "torch" in sys.modules else (False,):
        for batch in False, True:
            token = recording.set(record := Recording(field, in_torch, dict(constants)))
            try:
                with standing_in(function, arrays):
                    result = run(_symbols(*sizes, batch))
                value = field_value(result, "entry" if is_entry else field, *sizes)
                return Traced(key, value, record.added, run, in_torch, batch)
            except _FAILURES as error:
                # These are no matter of the arrays' shapes, and another call could only misread them.
                for cause in error, error.__cause__:
                    if isinstance(cause, Untraceable | Refusal):
                        raise _refusal(key, cause) from cause
                errors.append(error)
            finally:
                recording.reset(token)
    raise _refusal(key, _cause(errors)) from errors[0]


def trace(
    key: str, function: Callable[..., Any], d: int, k: int, constants: Mapping[str, Any], has_y: bool
) -> Traced:
    """The function of the field `key`, or of an entry such as g[1]. For g itself, k is not yet known."""
    try:
        arguments = bind(key, function, ["t", "x", "u"] if key[0] == "f" else ["t", "x"], constants, has_y)
    except Untraceable as error:
        raise _refusal(key, error) from None

    def run(variables: Mapping[str, Any]) -> Any:
        given, x = arguments(variables), variables["x"]
        if is_tensor(x):  # vector params as well
            given = [x.new_tensor(value) if isinstance(value, np.ndarray) else value for value in given]
        return current(function)(*given)

    try:
        return _on_symbols(key, function, run, (d, k), constants, arrays=False)
    except EquationError as error:
        if isinstance(error.__cause__, NeedsValue):
            with contextlib.suppress(EquationError):
                return _on_symbols(key, function, run, (d, k), constants, arrays=True)
        raise
