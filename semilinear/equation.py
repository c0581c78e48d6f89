"""The statement of a problem."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from semilinear import fields
from semilinear.errors import EquationError, brief, suggestion
from semilinear.fields import Reader, plain
from semilinear.formula.trace import trace
from semilinear.formula.tree import Node, apply, const, leaf, walk
from semilinear.functions import Functions
from semilinear.reference import Reference, read_reference

MAX_D = 10**7
MAX_K = 32
MAX_OPERATIONS = 5000
FIELDS = (
    "name", "d", "T", "xi", "f", "g", "mu", "sigma", "correlation", "r", "params",
    "solution", "reference",
)  # fmt: skip

Field = float | str | Sequence[Any] | np.ndarray
Formula = Field | Callable[..., Any]


@dataclass(frozen=True)
class Trees:
    """An equation's formulas, parsed. `sigma` is a diagonal, or a tuple of rows."""

    f: tuple[Node, ...]
    g: tuple[Node, ...]
    mu: Node
    sigma: Node | tuple[Node, ...]
    solution: tuple[Node, ...] | None

    @property
    def noise(self) -> Node:
        """sigma times the leaf w."""
        if isinstance(self.sigma, Node):
            return apply("mul", self.sigma, leaf("w"))
        return apply("stack", *(apply("sum", apply("mul", row, leaf("w"))) for row in self.sigma))


class Equation:
    """du/dt + mu·∇u + ½ Tr(sigma sigmaᵀ Hess u) + f(t, x, u) = 0 with u(T, x) = g(x).

    Solvers estimate u(0, xi). f, g, mu and sigma are numbers, formulas, lists of them, or
    functions written with NumPy; docs/equations.md has the details. An equation cannot be changed.
    """

    name: str
    d: int
    k: int
    T: float
    xi: np.ndarray
    r: float
    correlation: float | np.ndarray
    # For the project's own packages, and not part of the public interface:
    fields: dict[str, Any]
    """As they were written, in plain data."""
    trees: Trees
    quoted: Reference | None
    """The entry of `reference` for this d."""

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
        **unknown: Any,
    ) -> None:
        check_keys(unknown)
        required = {"d": d, "f": f, "g": g, "T": T, "sigma": sigma}
        if missing := [key for key, value in required.items() if value is None]:
            raise EquationError(f"{', '.join(missing)}: missing. An equation needs d, f, g, T and sigma")
        if not isinstance(name, str | int | float) or not str(name).strip():
            raise EquationError(f"name: expected some text, got {brief(repr(name))}")
        self.name, self.d = " ".join(str(name).split()), dimension(d)
        self.fields = {"name": self.name, "d": self.d}

        constants = Reader(self.d, {"d": const(self.d)})
        self._read_constants(constants, self._keep("T", T), {} if params is None else params)
        start = fields.finite("xi", constants.coordinates("xi", self._keep("xi", xi)))
        self.xi = np.broadcast_to(start, self.d)
        self.correlation = fields.correlation(
            constants, self._keep("correlation", 0 if correlation is None else correlation)
        )
        self.r = np.inf
        if r is not None and not (isinstance(r, float) and r == np.inf):
            self.r = constants.single("r", self._keep("r", r)).value
        if not self.r > 0:
            raise EquationError(f"r: must be positive, got {self.r:g}. Leave it out for no truncation")
        self._read_formulas(constants.names, f, g, mu, sigma, solution)
        entries, self.quoted = read_reference(reference, self.d, self.k)
        if entries:
            self.fields["reference"] = entries
        self._frozen = True

    def _keep(self, key: str, value: Any) -> Any:
        self.fields[key] = plain(key, value)
        return self.fields[key]

    def _read_constants(self, reader: Reader, T: Any, params: Mapping[str, Field]) -> None:
        """T and the params, each of which may use those before it."""
        if not isinstance(params, Mapping):
            raise EquationError("params: expected names with values, as in {K: 100, rate: 0.02}")
        kept = {fields.param_name(name): plain(f"params.{name}", v) for name, v in params.items()}
        self.fields["params"] = kept
        if not isinstance(T, str):
            reader.names["T"] = reader.single("T", T)
        for name, value in [*kept.items(), ("T", T)]:
            if "T" not in reader.names:
                try:
                    reader.names["T"] = reader.single("T", T)
                except EquationError:
                    if name == "T":  # before that, a later param may still define it
                        raise
            if name != "T":
                reader.names[name] = reader.coordinates(f"params.{name}", value)
        self.T = float(fields.finite("T", reader.names["T"]))
        if self.T <= 0:
            raise EquationError(f"T: the time horizon must be positive, got {self.T:g}")

    def _read_formulas(
        self, constants: dict[str, Node], f: Any, g: Any, mu: Any, sigma: Any, solution: Any
    ) -> None:
        values = {name: node.value for name, node in constants.items()} | {"d": self.d}

        def text(key: str, value: Any, k: int = 0, depth: int = 0) -> Any:
            if isinstance(value, list | tuple) and depth < 2:
                return [text(key, entry, k, depth + 1) for entry in value]
            return trace(key, value, self.d, k, values) if callable(value) else value

        g = self._keep("g", text("g", g))
        self.k = len(g) if isinstance(g, list) else 1
        if not 1 <= self.k <= MAX_K:
            raise EquationError(f"g: has {self.k} components; a system may have 1 to {MAX_K}")
        f = self._keep("f", text("f", f, self.k))
        mu, sigma = self._keep("mu", text("mu", mu)), self._keep("sigma", text("sigma", sigma))
        if solution is not None:
            solution = self._keep("solution", text("solution", solution))
        for key, value in ("f", f), ("solution", g if solution is None else solution):
            if (k := len(value) if isinstance(value, list) else 1) != self.k:
                raise EquationError(
                    f"{key}: has {k} component(s), but g has {self.k}. Give lists of one length"
                )

        names = constants | {"t": leaf("t"), "x": leaf("x")}
        reader = Reader(self.d, names)
        self.trees = trees = Trees(
            f=Reader(self.d, names, self.k).system("f", f),
            g=Reader(self.d, names | {"t": constants["T"]}).system("g", g),
            mu=reader.coordinates("mu", mu),
            sigma=(reader.rows if fields.is_matrix(sigma) else reader.coordinates)("sigma", sigma),
            solution=None if solution is None else reader.system("solution", solution),
        )
        rows = trees.sigma if isinstance(trees.sigma, tuple) else (trees.sigma,)
        for key, roots in ("f", trees.f), ("g", trees.g), ("mu", (trees.mu,)), ("sigma", rows):
            for root in roots:
                if root.op == "const":
                    fields.finite(key, root)
            if (size := sum(node.op != "const" for node in walk(roots))) > MAX_OPERATIONS:
                raise EquationError(
                    f"{key}: has {size:,} operations; the limit is {MAX_OPERATIONS:,}. "
                    "Write it for all coordinates at once, with vector params and reductions"
                )

    def functions(self, xp: ModuleType) -> Functions:
        """f, g, mu and sigma as functions of arrays. xp is the module numpy or torch."""
        return Functions(self, xp)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_frozen" in vars(self):
            raise AttributeError(f"an Equation cannot be changed; make a new one with this {name}")
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        """f, g, mu, sigma and params, as they were written."""
        if name in ("f", "g", "mu", "sigma", "params"):
            return copy.deepcopy(self.fields[name])
        raise AttributeError(f"an Equation has no {name!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        return from_fields, (self.fields,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equation) and self.fields == other.fields

    def __hash__(self) -> int:
        return hash((self.name, self.d, self.T))

    def __repr__(self) -> str:
        shown = [key for key in FIELDS if key in self.fields and key != "reference"]
        shown = [key for key in shown if self.fields[key] or key not in ("params", "correlation")]
        return f"Equation({', '.join(f'{key}={brief(repr(self.fields[key]), 200)}' for key in shown)})"


def from_fields(values: Mapping[str, Any]) -> Equation:
    check_keys(values)
    return Equation(**values)


def without_answers(equation: Equation) -> Equation:
    """The same problem with no `solution` and no `reference`."""
    kept = {key: value for key, value in equation.fields.items() if key not in ("solution", "reference")}
    return equation if len(kept) == len(equation.fields) else from_fields(kept)


def check_keys(values: Mapping[Any, Any]) -> None:
    for key in values:
        if key not in FIELDS:
            raise EquationError(f"{brief(key)}: unknown key. {suggestion(key, FIELDS)}")


def dimension(value: Any) -> int:
    d = Reader(1, {}).number("d", plain("d", value))
    if not d.is_integer() or not 1 <= d <= MAX_D:
        raise EquationError(f"d: must be a whole number from 1 to {MAX_D:,}, got {d:g}")
    return int(d)


def require_equation(value: object) -> None:
    if not isinstance(value, Equation):
        raise ValueError(f"expected an Equation, as from semilinear.load, got {brief(repr(value))}")


def not_finite(equation: Equation, *keys: str, advice: str = "") -> EquationError:
    """The error for a NaN or an overflow that came out of these formulas."""
    formulas = " or ".join(f"{key} = {brief(equation.fields[key])}" for key in keys)
    return EquationError(
        f"{equation.name}: {formulas} gave a NaN or overflowed during the solve. "
        + (advice or "Check that it is defined wherever the paths go (log, sqrt, division).")
    )
