"""An equation's formulas as trees, from its fields and from the user's functions."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from semilinear.errors import EquationError
from semilinear.formula.matrices import ONE, Diagonal, Rows, Value, Values, as_vector
from semilinear.formula.trace import Traced, trace
from semilinear.formula.trace.agreement import Setting
from semilinear.formula.tree import Node, apply, const, coordinate, evaluate_system, leaf, walk
from semilinear.formula.vectors import MAX_OPERATIONS, Refusal, TooLarge
from semilinear.reading.fields import Reader, finite, flattened, is_matrix, is_numbers, plain
from semilinear.reading.params import words

MAX_K = 32


class Factors(NamedTuple):
    """sigma = diag(left) · matrix · diag(right), where left and right may be single numbers."""

    left: Node
    matrix: np.ndarray
    right: Node


@dataclass(frozen=True)
class Trees:
    """An equation's formulas, parsed. `sigma` is a diagonal, or a tuple of rows."""

    f: tuple[Node, ...]
    g: tuple[Node, ...]
    mu: Node
    sigma: Node | tuple[Node, ...]
    solution: tuple[Node, ...] | None
    factors: Factors | None = None
    """The rows of `sigma` in a few nodes, if it was written that way."""

    @property
    def noise(self) -> Node:
        """sigma times the leaf w."""
        w = leaf("w")
        if isinstance(self.sigma, Node):
            return apply("mul", self.sigma, w)
        if self.factors:
            left, matrix, right = self.factors
            return apply("mul", left, apply("matvec", apply("mul", right, w), value=matrix))
        return apply("stack", *(apply("sum", apply("mul", row, w)) for row in self.sigma))


class Formulas:
    """Reads the formulas. Functions among them become text, which `fields` keeps."""

    def __init__(self, constants: Reader, fields: dict[str, Any], has_y: bool) -> None:
        self.constants, self.fields, self.d, self.has_y = constants, fields, constants.d, has_y
        self.traced: list[Traced] = []
        self.z: Node | None = None
        self.readers: dict[str, Reader] = {}

    def _written(self, key: str, value: Any, k: int, depth: int = 0) -> Any:
        if isinstance(value, list | tuple) and depth < 2 and not set(map(type, value)) <= {int, float, str}:
            return [self._written(f"{key}[{i}]", entry, k, depth + 1) for i, entry in enumerate(value)]
        if not callable(value):
            return value
        known = {name: self.constants.values.known(value) for name, value in self.constants.names.items()}
        self.traced.append(traced := trace(key, value, self.d, k, known | {"d": self.d}, self.has_y))
        for name in sorted(traced.params.keys() & words(traced.value)):
            self.fields["params"][name] = plain(key, traced.params[name])
            self.constants.names[name] = self.constants.values.vectors.constant(traced.params[name])
        return traced.value

    def _reader(self, key: str, value: Any, k: int) -> Reader:
        written = plain(key, self._written(key, value, k))
        is_row = isinstance(written, list) and len(written) == 1 and self.d > 1
        self.fields[key] = flattened(written) if key == "mu" or (key == "sigma" and is_row) else written
        t = self.constants.names["T"] if key == "g" else leaf("t")
        self.readers[key] = Reader(self.d, self.constants.names | {"t": t, "x": leaf("x")}, k * (key == "f"))
        if key == "f":
            self.readers[key].names |= self._names_of_f(k)
        return self.readers[key]

    def _names_of_f(self, k: int) -> dict[str, Value]:
        """z is written out as σᵀ grad(u), so that solvers have one leaf to supply. A param z hides it."""
        names: dict[str, Value] = {"y": leaf("y")} if self.has_y else {}
        if k == 1 and "z" in words(self.fields["f"]) - self.constants.names.keys():
            values, gradient = Values(self.d), leaf("grad", 0)
            sigma = self.readers["sigma"].vector_or_matrix("sigma", self.fields["sigma"])
            try:
                z = (
                    apply("mul", sigma, gradient)
                    if isinstance(sigma, Node)
                    else values.matmul(gradient, sigma)
                )
                names["z"] = self.z = values.vectors.padded(as_vector(z))
            except Refusal as refusal:
                raise EquationError(f"f: z {refusal}") from None
        return names

    def _system(self, key: str, value: Any, k: int) -> tuple[Node, ...]:
        reader, written = self._reader(key, value, k), self.fields[key]
        if k > 1 and isinstance(written, str):  # one formula for all components, such as -u
            if reader.values.shape(whole := reader.value(key, written)) == (k,):
                return tuple(reader.values.vectors.entries(as_vector(whole)))
        count = len(written) if isinstance(written, list) else 1
        if key == "g" and not 1 <= count <= MAX_K:
            raise EquationError(f"g: has {count} components; a system may have 1 to {MAX_K}")
        if key != "g" and count != k:
            raise EquationError(f"{key}: has {count} component(s), but g has {k}. Give lists of one length")
        return reader.system(key, written)

    def _sigma(self, value: Any) -> tuple[Node | tuple[Node, ...], Factors | None]:
        reader, written = self._reader("sigma", value, 0), self.fields["sigma"]
        if is_matrix(written) and _has_too_many_formulas(written):
            raise EquationError(f"sigma: {TooLarge()}")
        matrix, padded = reader.vector_or_matrix("sigma", written), reader.values.vectors.padded
        if isinstance(matrix, Node | Diagonal):
            return padded(matrix.entries) if isinstance(matrix, Diagonal) else matrix, None
        if isinstance(matrix, Rows):
            return tuple(map(padded, matrix.rows)), None
        parts = reader.values.factors(matrix)
        left, right = reader.node("sigma", parts.left), reader.node("sigma", parts.right)
        if not np.isfinite(parts.matrix).all():
            raise EquationError("sigma: expected finite numbers")
        _refuse_if_too_large("sigma", (left, right))
        return _rows(factors := Factors(left, parts.matrix, right)), factors

    def read(self, given: dict[str, Any], T: float, xi: np.ndarray) -> Trees:
        g = self._system("g", given["g"], 0)
        mu = self._reader("mu", given["mu"], 0).coordinates("mu", self.fields["mu"])
        sigma, factors = self._sigma(given["sigma"])
        f = self._system("f", given["f"], len(g))
        solution = None if given["solution"] is None else self._system("solution", given["solution"], len(g))
        rows = () if factors else sigma if isinstance(sigma, tuple) else (sigma,)
        for key, roots in ("f", f), ("g", g), ("mu", (mu,)), ("sigma", rows):
            _refuse_if_too_large(key, roots)
        if self.traced:
            typical = np.nan_to_num(evaluate_system(g, {"x": xi}), posinf=0, neginf=0)
            self._check(Setting(T, xi, typical, self.z))
        return Trees(f, g, mu, sigma, solution, factors)

    def _check(self, setting: Setting) -> None:
        for traced in self.traced:
            reader = self.readers[traced.key.partition("[")[0]]
            value = reader.value(traced.key, plain(traced.key, traced.value))
            traced.check(value, Values(self.d), setting)


def _has_too_many_formulas(rows: list[Any]) -> bool:
    """Before any is parsed: each entry that varies in a way of its own is at least one operation."""
    varying: set[str] = set()
    for row in rows:
        if isinstance(row, list) and not is_numbers(row):
            varying.update(entry for entry in set(row) if words(entry) & {"t", "x"})
        if len(varying) > MAX_OPERATIONS:
            return True
    return False


def _rows(factors: Factors) -> tuple[Node, ...]:
    left, matrix, right = factors
    rows = [const(row) if right is ONE else apply("mul", const(row), right) for row in matrix]
    return tuple(row if left is ONE else apply("mul", coordinate(left, i), row) for i, row in enumerate(rows))


def _refuse_if_too_large(key: str, roots: tuple[Node, ...]) -> None:
    for root in roots:
        if root.op == "const":
            finite(key, root)
    if (size := sum(node.op != "const" for node in walk(roots))) > MAX_OPERATIONS:
        raise EquationError(
            f"{key}: has {size:,} operations; the limit is {MAX_OPERATIONS:,}. "
            "Write it for all coordinates at once, with vector params, slices and reductions"
        )
