"""The tangent of an equation's f, written as formulas again."""

import itertools
from typing import Any

import numpy as np

from semilinear import Equation
from semilinear.formula.derivatives import derivative
from semilinear.formula.tree import Node, const, leaf, substitute, walk

UNKNOWNS = ("u", "uy", "grad")
_OPERATORS = {
    "add": "+", "sub": "-", "mul": "*", "truediv": "/", "pow": "**", "mod": "%",
    "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!=",
}  # fmt: skip


def _unknowns(root: Node) -> list[Node]:
    return [node for node in walk([root]) if node.op in UNKNOWNS]


class _Writer:
    """This writes trees as text. Their constant vectors become params."""

    def __init__(self, equation: Equation) -> None:
        self.k, self.params = equation.k, dict(equation.fields["params"])

    def _constant(self, value: Any) -> str:
        value = np.nan_to_num(value)  # at the tip of a cone, such as |z| at 0, the level tangent is taken
        if not np.ndim(value):
            return f"({float(value)!r})"
        name = next(name for i in itertools.count() if (name := f"slope_{i}") not in self.params)
        self.params[name] = value.tolist()
        return name

    def _taken(self, vector: str, places: np.ndarray) -> str:
        if np.array_equal(places, np.roll(np.arange(len(places)), -places[0])):
            return f"roll({vector}, {-places[0]})"
        return f"dot({self._constant(np.eye(len(places))[places])}, {vector})"

    def text(self, node: Node) -> str:
        parts, component = [self.text(a) for a in node.args], f"[{node.value}]" if self.k > 1 else ""
        if node.op in _OPERATORS:
            return f"({parts[0]} {_OPERATORS[node.op]} {parts[1]})"
        match node.op:
            case "const":
                return self._constant(node.value)
            case "u" | "uy" | "grad":
                return {"u": "u{}", "uy": "u(y){}", "grad": "grad(u{})"}[node.op].format(component)
            case "neg":
                return f"(-{parts[0]})"
            case "powi":
                return f"({parts[0]} ** ({node.value}))"
            case "stack":
                return f"[{', '.join(parts)}]"
            case "take":
                return self._taken(parts[0], node.value)
            case "matvec":
                return f"dot({self._constant(node.value)}, {parts[0]})"
            case "interp":
                return f"interp({parts[0]}, {', '.join(map(self._constant, node.value))})"
            case "at":
                return f"{parts[0]}[{node.value}]"
        return f"{node.op}({', '.join(parts)})" if parts else node.op


def tangent(equation: Equation, value: np.ndarray) -> dict[str, Any]:
    """Return the fields `f` and `params` for the tangent of f at u = u(y) = value and a gradient of zero."""
    point = {leaf(name, i): const(value[i]) for name in ("u", "uy") for i in range(equation.k)}
    point |= {leaf("grad", i): const(np.zeros(equation.d)) for i in range(equation.k)}
    writer, formulas = _Writer(equation), []
    for root in equation.trees.f:
        terms = [writer.text(*substitute([root], point))]
        for unknown in _unknowns(root):
            (slope,) = substitute([derivative(root, unknown, equation.d)], point)
            if slope.uses or np.nan_to_num(slope.value).any():
                if not slope.uses and not np.ptp(slope.value):  # one number, which keeps a symmetry in sight
                    slope = const(np.ravel(slope.value)[0])
                factor, name = writer.text(slope), writer.text(unknown)
                shifted = f"{factor} * ({name} - {writer.text(point[unknown])})" if not unknown.vector else ""
                terms.append(shifted or f"sum({factor} * {name})")
        formulas.append(" + ".join(terms))
    return {"f": formulas if equation.k > 1 else formulas[0], "params": writer.params}
