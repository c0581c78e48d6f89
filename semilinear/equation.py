"""The statement of a problem."""

from __future__ import annotations

import pickle
import reprlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief, suggestion
from semilinear.formula.tree import const, leaf, uses
from semilinear.functions import Functions
from semilinear.parts.box import Box, read_box
from semilinear.parts.jumps import Jumps, read_jumps
from semilinear.parts.nonlocal_term import Kernel, read_kernel
from semilinear.reading import fields
from semilinear.reading.datafiles import with_numbers
from semilinear.reading.fields import Reader, flattened, plain
from semilinear.reading.params import idle_tables, param_name, read_constants, without_idle_tables
from semilinear.reading.reference import Reference, read_reference
from semilinear.reading.trees import Formulas, Trees

MAX_D = 10**7
FIELDS = (
    "name", "d", "T", "xi", "f", "g", "mu", "sigma", "correlation", "r", "params",
    "box", "jumps", "y", "solution", "reference",
)  # fmt: skip

Field = float | str | Sequence[Any] | np.ndarray
Formula = Field | Callable[..., Any]


_abridged = reprlib.Repr()
_abridged.maxlist, _abridged.maxdict, _abridged.maxstring = 70, 70, 500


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
    box: Box | None
    jumps: Jumps | None
    """None at a rate of 0 too."""
    y: Kernel | None
    """None too if f uses neither y nor u(y)."""
    # For the project's own packages, and not part of the public interface:
    fields: dict[str, Any]
    """As they were written, in plain data."""
    trees: Trees
    quoted: Reference | None
    """The entry of `reference` for this d."""
    origin: tuple[Callable[[Equation], Any], Equation] | None = None
    """For a restated problem, the function that made it and the equation as it was written."""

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
        params: Mapping[str, Field] | None = None,
        name: str = "equation",
        solution: Formula | None = None,
        reference: Sequence[Mapping[str, Any]] | None = None,
        box: Mapping[str, Any] | None = None,
        jumps: Mapping[str, Any] | None = None,
        y: str | None = None,
        **unknown: Any,
    ) -> None:
        check_keys(unknown)
        arrays = {
            "xi": xi,
            "mu": mu,
            "sigma": sigma,
            "correlation": correlation,
            "params": params,
            "box": box,
        }
        given: dict[str, Any] = with_numbers(arrays, Path()) | {"f": f, "g": g, "solution": solution}
        d = implied_dimension(given) if d is None else d
        required = {"d": d, "f": f, "g": g, "T": T, "sigma": sigma}
        if missing := [key for key, value in required.items() if value is None]:
            raise EquationError(f"{', '.join(missing)}: missing. An equation needs d, f, g, T and sigma")
        if not isinstance(name, str | int | float) or not str(name).strip():
            raise EquationError(f"name: expected some text, got {brief(repr(name))}")
        self.name, self.d = " ".join(str(name).split()), dimension(d)
        self.fields = {"name": self.name, "d": self.d}

        constants = Reader(self.d, {"d": const(self.d)})
        self._read_constants(constants, self._keep("T", T), {} if params is None else given["params"])
        self.fields["xi"] = flattened(plain("xi", given["xi"]))
        self.xi = np.broadcast_to(fields.finite("xi", constants.coordinates("xi", self.fields["xi"])), self.d)
        rho = self._keep("correlation", 0 if correlation is None else given["correlation"])
        self.correlation = fields.correlation(constants, rho)
        self.r = np.inf
        if r is not None and not (isinstance(r, float) and r == np.inf):
            self.r = constants.single("r", self._keep("r", r)).value
        if not self.r > 0:
            raise EquationError(f"r: must be positive, got {self.r:g}. Leave it out for no truncation")
        formulas = Formulas(constants, self.fields, has_y=y is not None)
        if y is not None and "y" in constants.names:
            raise EquationError("params: 'y' would hide the point y of the non-local term; rename it")
        self.trees = formulas.read(given, self.T, self.xi)
        self.k = len(self.trees.g)
        self._read_features(constants, given["box"], jumps, y)
        self._check_tables(traced=bool(formulas.traced))
        entries, self.quoted = read_reference(reference, self.d, self.k)
        if entries:
            self.fields["reference"] = entries
        self._frozen = True

    def _keep(self, key: str, value: Any) -> Any:
        self.fields[key] = plain(key, value)
        return self.fields[key]

    def _read_constants(self, reader: Reader, T: Any, params: Mapping[str, Field]) -> None:
        if not isinstance(params, Mapping):
            raise EquationError("params: expected names with values, as in {K: 100, rate: 0.02}")
        self.fields["params"] = {param_name(name): plain(f"params.{name}", v) for name, v in params.items()}
        read_constants(reader, T, self.fields["params"])
        self.T = reader.number("T", T)
        if self.T <= 0:
            raise EquationError(f"T: the time horizon must be positive, got {self.T:g}")

    def _read_features(self, constants: Reader, box: Any, jumps: Any, y: Any) -> None:
        self.box = self.jumps = self.y = None
        if box is not None:
            self.fields["box"], self.box = read_box(box, constants, self.xi, self.k)
        if jumps is not None:
            self.fields["jumps"], self.jumps = read_jumps(jumps, constants)
        if y is not None:
            reader = Reader(self.d, constants.names | {"t": leaf("t"), "x": leaf("x")})
            kernel = read_kernel(self._keep("y", y), reader, self.box)
            self.y = kernel if uses(self.trees.f, "y") or uses(self.trees.f, "uy") else None

    def _check_tables(self, traced: bool) -> None:
        if traced:  # a function may have taken a table's numbers into its text
            self.fields = without_idle_tables(self.fields, self.d)
        for name in idle_tables(self.fields, self.d):
            raise EquationError(
                f"params.{name}: has {len(self.fields['params'][name])} entries, but d = {self.d}, "
                "and no formula uses it as a table. Give one value, or d of them"
            )

    def functions(self, xp: ModuleType) -> Functions:
        """f, g, mu and sigma as functions of arrays. xp is the module numpy or torch."""
        return Functions(self, xp)

    def paths(self, count: int, times: Any, seed: int = 0, *, steps: int | None = None) -> np.ndarray:
        """The forward process from ξ at these times, with the shape (count, len(times), d).

        Linear and geometric paths are exact. Others, and paths with walls, take `steps` Euler steps
        over [0, T], 256 by default. An absorbed path stays on its wall.
        """
        from semilinear.paths import sample_paths  # it analyses equations, so it cannot be imported first

        return sample_paths(self, count, times, seed, steps)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_frozen" in vars(self):
            raise AttributeError(f"an Equation cannot be changed; make a new one with this {name}")
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        """f, g, mu, sigma and params, as they were written."""
        if name in ("f", "g", "mu", "sigma", "params"):
            return pickle.loads(pickle.dumps(self.fields[name]))  # a deep copy, and quick for a matrix
        raise AttributeError(f"an Equation has no {name!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        return (self.origin[0], self.origin[1:]) if self.origin else (from_fields, (self.fields,))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Equation):
            return False
        return self is other or (self.fields, self.origin) == (other.fields, other.origin)

    def __hash__(self) -> int:
        return hash((self.name, self.d, self.T))

    def __repr__(self) -> str:
        shown = [key for key in FIELDS if key in self.fields and key != "reference"]
        shown = [key for key in shown if self.fields[key] or key not in ("params", "correlation")]
        texts = (f"{key}={brief(_abridged.repr(self.fields[key]), 200)}" for key in shown)
        return f"Equation({', '.join(texts)})"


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
    """The same problem with no `solution` and no `reference`."""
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
        raise EquationError(f"d: must be a whole number from 1 to {MAX_D:,}, got {d:g}")
    return int(d)


def implied_dimension(values: Mapping[str, Any]) -> int | None:
    """The length of the first list among xi, mu, sigma and correlation."""
    for key in "xi", "mu", "sigma", "correlation":
        value: Any = values.get(key)
        if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
            entries: Any = np.asarray(value) if hasattr(value, "iloc") else value
            is_one_row = len(entries) == 1 and np.ndim(entries[0]) == 1
            if len(entries):
                return len(entries[0] if is_one_row else entries)
    return None


def require_equation(value: object) -> None:
    if not isinstance(value, Equation):
        raise ValueError(f"expected an Equation, as from semilinear.load, got {brief(repr(value))}")


def not_finite(equation: Equation, *keys: str, advice: str = "") -> EquationError:
    """The error for a NaN or an overflow that came out of these formulas."""
    formulas = " or ".join(f"{key} = {brief(_unquoted(equation.fields[key]))}" for key in keys)
    return EquationError(
        f"{equation.name}: {formulas} gave a NaN or overflowed during the solve. "
        + (advice or "Check that it is defined wherever the paths go (log, sqrt, division).")
    )


def _unquoted(value: Any) -> str:
    return value if isinstance(value, str) else _abridged.repr(value)
