"""The statement of a problem."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from semilinear.errors import EquationError, abridged, brief, suggestion
from semilinear.formula.trace.agreement import Setting
from semilinear.formula.tree import evaluate_system, uses
from semilinear.functions import Functions
from semilinear.parts.box import Box, read_box
from semilinear.parts.dates import Dates, plain_state, read_dates, read_start
from semilinear.parts.jumps import Jumps, read_jumps
from semilinear.parts.nonlocal_term import NonlocalLaw, read_nonlocal_law
from semilinear.process.paths import sample_paths
from semilinear.reading import fields
from semilinear.reading.datafiles import implied_dimension, with_numbers
from semilinear.reading.fields import Reader, flattened, plain
from semilinear.reading.overrides import overridden, without_lost_tables
from semilinear.reading.params import idle_tables, without_idle_tables
from semilinear.reading.reference import Reference, read_reference
from semilinear.reading.scope import Scope, holds_function
from semilinear.reading.trees import Coefficients, Trees

MAX_D = 10**7
FIELDS = (
    "name", "d", "T", "xi", "f", "g", "mu", "sigma", "correlation", "r", "params",
    "box", "jumps", "y", "state", "dates", "solution", "reference",
)  # fmt: skip

Field = float | str | Sequence[Any] | np.ndarray
Formula = Field | Callable[..., Any]


class Equation:
    """du/dt + mu·∇u + ½ Tr(sigma sigmaᵀ Hess u) + f(t, x, u) = 0 with u(T, x) = g(x).

    Solvers estimate u(0, xi). f, g, mu and sigma are numbers, formulas, lists of them, or
    functions written with NumPy or torch; docs/equations.md has the details. An equation cannot be changed.
    """

    name: str
    d: int
    k: int
    T: float
    xi: np.ndarray
    r: float
    correlation: float | np.ndarray
    """It is 0 if sigma is not square, since `functions` and the trees then hold it within sigma."""
    box: Box | None
    jumps: Jumps | None
    """It is None at a rate of 0 too."""
    y: NonlocalLaw | None
    """It is None too if f uses neither y nor u(y)."""
    dates: Dates | None
    """It is None if there are neither dates nor a state."""
    # For the project's own packages, and not part of the public interface:
    fields: dict[str, Any]
    """The fields as they were written, in plain data."""
    trees: Trees
    quoted: Reference | None
    """The entry of `reference` for this d."""
    origin: tuple[Callable[[Equation], Any], Equation] | None = None
    """For a restated problem, the function that made it and the equation as it was written."""
    _with_functions: Mapping[str, Any] | None = None
    """The fields that held Python functions, which `replace` traces again. Pickling loses them."""
    _traced_for: frozenset[str] = frozenset()
    """The fields whose values a traced function may have taken into its text as numbers."""

    def __init__(
        self,
        *,
        d: int | None = None,
        f: Formula | None = None,
        g: Formula | None = None,
        T: float | str | None = None,
        sigma: Formula | None = None,
        mu: Formula = 0,
        xi: Field = 0,
        correlation: Field | None = None,
        r: float | str | None = None,
        params: Mapping[str, Formula] | None = None,
        name: str = "equation",
        solution: Formula | None = None,
        reference: Sequence[Mapping[str, Any]] | None = None,
        box: Mapping[str, Any] | None = None,
        jumps: Mapping[str, Any] | None = None,
        y: str | None = None,
        state: Mapping[str, float | str] | None = None,
        dates: Sequence[Mapping[str, Any]] | None = None,
        **unknown: Any,
    ) -> None:
        check_keys(unknown)
        given: dict[str, Any] = {
            "d": d, "f": f, "g": g, "mu": mu, "sigma": sigma, "xi": xi, "correlation": correlation,
            "params": params, "solution": solution, "box": box, "jumps": jumps, "y": y, "dates": dates,
        }  # fmt: skip
        given = with_numbers(given, Path())
        d = implied_dimension(given) if d is None else d
        required = {"d": d, "f": f, "g": g, "T": T, "sigma": sigma}
        if missing := [key for key, value in required.items() if value is None]:
            raise EquationError(f"{', '.join(missing)}: missing. An equation needs d, f, g, T and sigma")
        if not isinstance(name, str | int | float) or not str(name).strip():
            raise EquationError(f"name: expected some text, got {brief(repr(name))}")
        self.name, self.d = " ".join(str(name).split()), dimension(d)
        self.fields = {"name": self.name, "d": self.d}

        state = {} if state is None else plain_state(state)
        params = {} if params is None else given["params"]
        scope = Scope(self.d, self._keep("T", T), params, list(state), has_y=y is not None)
        self.fields["params"] = scope.params
        self._read_constants(scope.constants, given["xi"], r)
        self._keep("correlation", 0 if correlation is None else given["correlation"])
        coefficients = Coefficients(scope, given, self.fields)
        self.trees, self.correlation = coefficients.trees, coefficients.correlation
        self.k, start = len(self.trees.g), read_start(state, scope)
        self._read_parts(scope, given)
        self._read_dates(scope, given["dates"], state, start)
        if scope.traced:
            typical = evaluate_system(self.trees.g, {"x": self.xi} | ({"state": start} if state else {}))
            typical = np.nan_to_num(typical, posinf=0, neginf=0)
            scope.check_traced(Setting(self.T, self.xi, typical, coefficients.z, start))
            self._with_functions = {key: _copied(v) for key, v in given.items() if holds_function(v)}
            self._traced_for = frozenset({"d", "T", "params"} if scope.traced_with_constants else {"d"})
        self._check_tables(traced=bool(scope.traced))
        entries, self.quoted = read_reference(reference, self.d, self.k)
        if entries:
            self.fields["reference"] = entries
        self._frozen = True

    def _keep(self, key: str, value: Any) -> Any:
        self.fields[key] = plain(key, value)
        return self.fields[key]

    def _read_constants(self, reader: Reader, xi: Any, r: Any) -> None:
        self.T = reader.number("T", self.fields["T"])
        if self.T <= 0:
            raise EquationError(f"T: the time horizon must be positive, got {self.T:g}")
        self.fields["xi"] = flattened(plain("xi", xi))
        self.xi = np.broadcast_to(fields.finite("xi", reader.coordinates("xi", self.fields["xi"])), self.d)
        self.r = np.inf
        if r is not None and not (isinstance(r, float) and r == np.inf):
            self.r = reader.single("r", self._keep("r", r)).value
        if not self.r > 0:
            raise EquationError(f"r: must be positive, got {self.r:g}. Leave it out for no truncation")

    def _read_parts(self, scope: Scope, given: Mapping[str, Any]) -> None:
        self.box = self.jumps = self.y = None
        if given["box"] is not None:
            self.fields["box"], self.box = read_box(given["box"], scope, self.xi, self.T, self.k)
        if given["jumps"] is not None:
            self.fields["jumps"], self.jumps = read_jumps(given["jumps"], scope.constants)
        if given["y"] is not None:
            law = read_nonlocal_law(self._keep("y", given["y"]), scope.reader(), self.box, self.T)
            self.y = law if uses(self.trees.f, "y") or uses(self.trees.f, "uy") else None

    def _read_dates(self, scope: Scope, entries: Any, state: dict[str, Any], start: np.ndarray) -> None:
        written, dates = read_dates([] if entries is None else entries, scope, start, self.T, self.k)
        self.fields |= {key: value for key, value in (("state", state), ("dates", written)) if value}
        self.dates = dates if state or written else None

    def _check_tables(self, traced: bool) -> None:
        if traced:  # a function may have taken a table's numbers into its text
            self.fields = without_idle_tables(self.fields, self.d)
        for name in idle_tables(self.fields, self.d):
            raise EquationError(
                f"params.{name}: has {len(self.fields['params'][name])} entries, but d = {self.d}, "
                "and no formula uses it as a table. Give one value, or d of them"
            )

    def functions(self, xp: ModuleType) -> Functions:
        """Return f, g, mu, sigma and the rules as functions of arrays. xp is the module numpy or torch."""
        return Functions(self, xp)

    def replace(self, **changes: Any) -> Equation:
        """Return the equation with other values of these fields, as the keywords of `load` would make it.

        `params` changes only those that it names. A `solution` or `reference` that is outdated is dropped.
        """
        check_keys(changes)
        functions = self._unchanged_functions()
        if not functions and (outdated := sorted(self._traced_for & changes.keys())):
            raise EquationError(
                f"{self.name}: to change {outdated[0]}, its Python functions must be called again. But this "
                "is a pickled copy, or a variable that they use has changed since. Make a new Equation"
            )
        own = self.fields | dict(functions)
        merged = overridden(own, with_numbers(changes, Path(), beside=own))
        result = from_fields(without_lost_tables(merged, own))
        if not functions:
            vars(result)["_traced_for"] = result._traced_for | self._traced_for
        return result

    def _unchanged_functions(self) -> Mapping[str, Any]:
        """Return the fields that held Python functions, if these still give the same formulas."""
        if functions := self._with_functions:
            with contextlib.suppress(EquationError):
                if from_fields(self.fields | dict(functions)).fields == self.fields:
                    return functions
        return {}

    def paths(self, count: int, times: Any, seed: int = 0, *, steps: int | None = None) -> np.ndarray:
        """The forward process from ξ at these times, with the shape (count, len(times), d + s).

        The s numbers of the state follow x. At a date, a point is the one just before the date acts.

        Linear and geometric paths are exact. Others, and paths with walls, take `steps` Euler steps
        over [0, T], 256 by default. An absorbed path stays on its wall.
        """
        return sample_paths(self, count, times, seed, steps)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_frozen" in vars(self):
            raise AttributeError(f"an Equation cannot be changed; make a new one with this {name}")
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        """Return f, g, mu, sigma or params, as they were written."""
        if name in ("f", "g", "mu", "sigma", "params"):
            return pickle.loads(pickle.dumps(self.fields[name]))  # a deep copy, and quick for a matrix
        raise AttributeError(f"an Equation has no {name!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        if self.origin:
            return self.origin[0], self.origin[1:]
        return from_fields, (self.fields,), {"_traced_for": self._traced_for}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Equation):
            return False
        return self is other or (self.fields, self.origin) == (other.fields, other.origin)

    def __hash__(self) -> int:
        return hash((self.name, self.d, self.T))

    def __repr__(self) -> str:
        shown = [key for key in FIELDS if key in self.fields and key != "reference"]
        shown = [key for key in shown if self.fields[key] or key not in ("params", "correlation")]
        texts = (f"{key}={brief(abridged.repr(self.fields[key]), 200)}" for key in shown)
        return f"Equation({', '.join(texts)})"


def _copied(value: Any) -> Any:
    """Copy the lists, dicts and arrays of a field, which the caller may go on to change."""
    if isinstance(value, Mapping):
        return {key: _copied(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(entry) for entry in value]
    return value.copy() if isinstance(value, np.ndarray) else value


def from_fields(values: Mapping[str, Any]) -> Equation:
    check_keys(values)
    return Equation(**values)


def restated(equation: Equation, by: Callable[[Equation], Any], **attributes: Any) -> Equation:
    """The equation with other attributes, as the function `by` restates it.

    Its `fields` stay as they were written, so that messages quote the user's own formulas.
    """
    result = object.__new__(Equation)
    vars(result).update(vars(equation), **attributes, origin=(by, equation))
    return result


def without_answers(equation: Equation) -> Equation:
    """Return the same problem with no `solution` and no `reference`."""
    kept = {key: value for key, value in equation.fields.items() if key not in ("solution", "reference")}
    return (
        equation if len(kept) == len(equation.fields) else from_fields(without_idle_tables(kept, equation.d))
    )


def check_keys(values: Mapping[Any, Any]) -> None:
    for key in values:
        if key not in FIELDS:
            raise EquationError(f"{brief(key)}: unknown key. {suggestion(key, FIELDS)}")


def dimension(value: Any) -> int:
    d = Reader(1, {}).number("d", plain("d", value))
    if not d.is_integer() or not 1 <= d <= MAX_D:
        raise EquationError(f"d: must be a whole number from 1 to {MAX_D:,}, got {d:,.15g}")
    return int(d)


def require_equation(value: object) -> None:
    if not isinstance(value, Equation):
        raise ValueError(f"expected an Equation, as from semilinear.load, got {brief(repr(value))}")
