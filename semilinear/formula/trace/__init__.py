"""A function in NumPy or torch to formula text, by calling it on symbols that write down what is done.

Text is what the rest of the project reads, stores and sends to workers.
"""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.formula.matrices import Value, Values
from semilinear.formula.trace import agreement, torch_calls  # noqa: F401  (torch_calls fills the tables)
from semilinear.formula.trace.arguments import bind
from semilinear.formula.trace.normal import looked_up_again, traceable_normal
from semilinear.formula.trace.results import field_value
from semilinear.formula.trace.symbol import Recording, Symbol, Untraceable, recording
from semilinear.formula.vectors import Refusal

_FAILURES = (TypeError, ValueError, AttributeError, LookupError, RuntimeError, AssertionError, Refusal)


@dataclass(frozen=True)
class Traced:
    key: str
    value: Any
    """A number, a formula, or nested lists of them."""
    params: dict[str, np.ndarray]
    """The large arrays that the formula names."""
    run: Callable[[Mapping[str, Any]], Any]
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
    system = Symbol("u", (*lead, k), (-1,), cells=[Symbol(f"u[{c}]") for c in range(k)], listed=True)
    gradient = Symbol("grad(u)", (*lead, d), (-1,))
    return {
        "t": Symbol("t", number),
        "x": Symbol("x", (*lead, d), (-1,)),
        "u": Symbol("u", number) if k == 1 else system,
        "z": gradient,
        "grad": gradient,
    }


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


def trace(key: str, function: Callable[..., Any], d: int, k: int, constants: Mapping[str, Any]) -> Traced:
    """The function of the field `key`, or of an entry such as g[1]. For g itself, k is not yet known."""
    field, _, is_entry = key.partition("[")
    try:
        arguments = bind(key, function, ["t", "x", "u"] if field == "f" else ["t", "x"], constants)
    except Untraceable as error:
        raise _refusal(key, error) from None

    def run(variables: Mapping[str, Any]) -> Any:
        return looked_up_again(function)(*arguments(variables))

    errors: list[Exception] = []
    for in_torch in (False, True) if "torch" in sys.modules else (False,):
        for batch in False, True:
            token = recording.set(current := Recording(field, in_torch, dict(constants)))
            try:
                with traceable_normal(function):
                    value = field_value(run(_symbols(d, k, batch)), "entry" if is_entry else field, d, k)
                return Traced(key, value, current.added, run, in_torch, batch)
            except _FAILURES as error:
                # This is no matter of the arrays' shapes, and another call could only misread it.
                for cause in error, error.__cause__:
                    if isinstance(cause, Untraceable | Refusal):
                        raise _refusal(key, cause) from error
                errors.append(error)
            finally:
                recording.reset(token)
    raise _refusal(key, _cause(errors)) from errors[0]
