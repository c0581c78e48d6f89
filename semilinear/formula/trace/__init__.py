"""A function in NumPy or torch to formula text, by calling it on symbols that write down what is done.

Text is what the rest of the project reads, stores and sends to workers.
"""

import contextlib
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.formula.matrices import Value
from semilinear.formula.trace import agreement, torch_calls  # noqa: F401  (torch_calls fills the tables)
from semilinear.formula.trace.arguments import NAMED, argument_names, bind
from semilinear.formula.trace.layout import is_tensor
from semilinear.formula.trace.results import field_value
from semilinear.formula.trace.stand_ins import current, standing_in
from semilinear.formula.trace.symbol import NeedsValue, Recording, Symbol, Untraceable, recording
from semilinear.formula.vectors import Refusal

Run = Callable[[Mapping[str, Any]], Any]
"""Calls the user's function with these values of t, x and u."""

_FAILURES = (TypeError, ValueError, AttributeError, LookupError, RuntimeError, AssertionError, Refusal)


_VARIABLES = {"f": ["t", "x", "u"], "rule": ["t", "x", "u"], "wall": ["t"]}
"""What a function of each kind may take. The other kinds take t and x."""


@dataclass(frozen=True)
class Context:
    """What a function's arguments can stand for."""

    d: int
    k: int
    """It is 0 where u is not known, as for g itself."""
    m: int
    """The number of z's entries."""
    constants: Mapping[str, Any]
    varying: Mapping[str, tuple[int, ...]]
    """The shapes of the state numbers, and of the params that are not constant."""
    has_y: bool


@dataclass(frozen=True)
class Traced:
    key: str
    takes: set[str]
    """The names of the function's arguments."""
    value: Any
    """A number, a formula, or nested lists of them."""
    params: dict[str, np.ndarray]
    """The large arrays that the formula names."""
    run: Run
    in_torch: bool
    batch: bool

    def check(self, value: Value, named: Mapping[str, Value], setting: agreement.Setting) -> None:
        """Raise unless the parsed `value` agrees with the function, which takes the varying `named`."""
        agreement.check(self.key, self.run, value, named, setting, in_torch=self.in_torch, batch=self.batch)


def _symbols(context: Context, batch: bool) -> dict[str, Symbol]:
    """Return the variables for one point, or for a batch that holds one point."""
    d, k = context.d, context.k
    lead, number = ((1,), (1, 1)) if batch else ((), ())

    def solution(text: str) -> Symbol:
        cells = [Symbol(f"{text}[{c}]") for c in range(k)]
        return Symbol(text, number) if k == 1 else Symbol(text, (*lead, k), (-1,), cells=cells, listed=True)

    def array(text: str, shape: tuple[int, ...]) -> Symbol:
        return Symbol(text, (*lead, *shape), tuple(range(-len(shape), 0))) if shape else Symbol(text, number)

    vectors = {"x": array("x", (d,)), "y": array("y", (d,)), "z": array("z", (context.m,))}
    vectors |= {NAMED + name: array(name, shape) for name, shape in context.varying.items()}
    if "z" in (*context.constants, *context.varying):  # a param hides it; an unknown name gets refused
        vectors["z"] = vectors["z"].but(text="z_hidden_by_a_param")
    gradient = array("grad(u)", (d,) if k == 1 else (k, d))
    return vectors | {"t": Symbol("t", number), "u": solution("u"), "uy": solution("u(y)"), "grad": gradient}


def _refusal(key: str, cause: object) -> EquationError:
    return EquationError(
        f"{key}: the function cannot be traced: {brief(cause, 300)}. "
        "It is called on symbols; a formula in a string is the other way"
    )


def _cause(errors: list[Exception]) -> str:
    """Word the errors of each way of calling: for a point and for a batch, in NumPy and then in torch."""
    uses_torch = any(type(error) in (LookupError, AttributeError) for error in errors[:2])
    point, batch = (brief(error, 140) for error in (errors[-2:] if uses_torch else errors[:2]))
    return point if point == batch else f"for one point, {point}; for a batch, {batch}"


def _on_symbols(
    key: str, function: Callable[..., Any], run: Run, kind: str, context: Context, arrays: bool
) -> Traced:
    """Trace the function by the first way of calling it that works."""
    field = re.split(r"\W", key)[0]
    errors: list[Exception] = []
    for in_torch in (False, True) if "torch" in sys.modules else (False,):
        for batch in False, True:
            token = recording.set(record := Recording(field, in_torch, dict(context.constants)))
            try:
                with standing_in(function, arrays):
                    result = run(_symbols(context, batch))
                value = field_value(result, kind, context.d, context.k)
                return Traced(key, argument_names(function), value, record.added, run, in_torch, batch)
            except _FAILURES as error:
                # These are no matter of the arrays' shapes, and another call could only misread them.
                for cause in error, error.__cause__:
                    if isinstance(cause, Untraceable | Refusal):
                        raise _refusal(key, cause) from cause
                errors.append(error)
            finally:
                recording.reset(token)
    raise _refusal(key, _cause(errors)) from errors[0]


def trace(key: str, function: Callable[..., Any], kind: str, context: Context, is_entry: bool) -> Traced:
    """Trace the function under `key`, which `is_entry` if it stands in a list, as g[1] does.

    `kind` says what it takes and returns. It is f, g, mu, sigma or solution, "rule" for u at a
    date, "wall" for a position in t, or "entry" for a formula in t and x of any shape.
    """
    named = dict.fromkeys(context.varying) | dict(context.constants)
    has_y = context.has_y and kind == "f"
    try:
        arguments = bind(key, function, _VARIABLES.get(kind, ["t", "x"]), named, has_y)
    except Untraceable as error:
        raise _refusal(key, error) from None

    def run(variables: Mapping[str, Any]) -> Any:
        given, x = arguments(variables), variables["x"]
        if is_tensor(x):  # vector params as well
            given = [x.new_tensor(value) if isinstance(value, np.ndarray) else value for value in given]
        return current(function)(*given)

    kind = "entry" if is_entry else {"rule": "f", "wall": "mu"}.get(kind, kind)
    try:
        return _on_symbols(key, function, run, kind, context, arrays=False)
    except EquationError as error:
        if isinstance(error.__cause__, NeedsValue):
            with contextlib.suppress(EquationError):
                return _on_symbols(key, function, run, kind, context, arrays=True)
        raise
