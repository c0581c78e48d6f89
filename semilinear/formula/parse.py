"""Text to tree. The text goes through `ast` and an allow-list, and is never evaluated."""

import ast
import functools
import math
import re
import warnings
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from semilinear.errors import EquationError, brief, suggestion
from semilinear.formula.spelling import SYNONYMS, normalise, syntax_advice
from semilinear.formula.tree import FUNCTIONS, REDUCTIONS, Node, apply, const, leaf, walk

MAX_CHARACTERS = 500_000
MAX_NESTING = 100

_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_TESTS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_PREFIXES = ("np", "numpy", "math", "torch", "np.linalg", "numpy.linalg")
ARITY = {
    **dict.fromkeys((*FUNCTIONS, *REDUCTIONS, "mean", "norm", "square"), 1),
    **dict.fromkeys(("minimum", "maximum", "pow", "dot"), 2),
    **dict.fromkeys(("clip", "where"), 3),
}


def parse(key: str, text: str, names: Mapping[str, Node], d: int, k: int = 0) -> Node:
    """The tree of the formula under `key`. It may use `names`, and u if k > 0."""
    if len(text) > MAX_CHARACTERS:
        raise EquationError(f"{key}: {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    return _Parser(key, text, names, d, k).parse()


class _Parser:
    def __init__(self, key: str, text: str, names: Mapping[str, Node], d: int, k: int) -> None:
        self.key, self.text, self.d, self.k = key, text, d, k
        self.names = {"pi": const(math.pi), "inf": const(math.inf), **names}
        self.source, self.places = normalise(text)
        self.depth = 0

    def fail(self, where: ast.expr | int, message: str) -> NoReturn:
        if not isinstance(where, int):
            where = len(self.source.encode()[: where.col_offset].decode())
        place = self.places[min(where, len(self.places) - 1)]
        start = max(0, place - 40)
        shown = "".join(c if c.isprintable() else " " for c in self.text[start : place + 40])
        pointer = " " * (place - start) + "^"
        raise EquationError(f"{self.key}, column {place + 1}: {message}\n    {shown}\n    {pointer}")

    def parse(self) -> Node:
        if not self.source.strip():
            raise EquationError(f"{self.key} is empty; write a number or a formula")
        if "#" in self.source:
            self.fail(self.source.index("#"), "a formula cannot hold a comment; remove it")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                body = ast.parse(self.source, mode="eval").body
        except SyntaxError as error:
            if "too many nested" in error.msg:
                self.fail(0, f"nested too deeply; the limit is {MAX_NESTING} levels")
            place = error.offset - 1 if error.offset else len(self.source)
            self.fail(*(syntax_advice(self.source) or (place, error.msg)))
        except (RecursionError, MemoryError):
            self.fail(0, "too long or nested too deeply; use sum(...) with vector params")
        except ValueError:
            self.fail(0, "holds characters that are not text")
        return self.visit(body)

    def visit(self, node: ast.expr) -> Node:
        method = getattr(self, f"visit_{type(node).__name__.lower()}", None)
        if method is None:
            self.fail(node, "not part of the formula language, which has arithmetic and functions")
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(node, f"nested too deeply; the limit is {MAX_NESTING} levels")
        result: Node = method(node)
        self.depth -= 1
        return result

    def apply(self, node: ast.expr, op: str, *args: Node) -> Node:
        result = apply(op, *args)
        if result.op == "const" and not np.isfinite(result.value).all():
            if np.isnan(result.value).any() or all(np.isfinite(a.value).all() for a in args):
                self.fail(node, "this constant is not a finite real number")
        return result

    def visit_constant(self, node: ast.Constant) -> Node:
        if isinstance(node.value, bool) or not isinstance(node.value, int | float):
            self.fail(node, f"{brief(repr(node.value))} is not a real number")
        if abs(node.value) > 1.7e308:
            self.fail(node, "this number is too large for float64")
        return const(float(node.value))

    def visit_tuple(self, node: ast.Tuple) -> NoReturn:
        if found := re.search(r"\d,\d", self.source):
            self.fail(found.start() + 1, "write decimals with a point, as in 0.5")
        self.fail(node, "stray comma; write a list in square brackets")

    def visit_list(self, node: ast.List) -> Node:
        entries = [self.visit(entry) for entry in node.elts]
        if len(entries) != self.d or any(entry.vector for entry in entries):
            self.fail(node, f"a list needs d = {self.d} single numbers, got {len(entries)} entries")
        return apply("stack", *entries)

    def visit_name(self, node: ast.Name) -> Node:
        if node.id in self.names:
            return self.names[node.id]
        if node.id == "u" and self.k == 1:
            return leaf("u", 0)
        if node.id == "u" and self.k:
            self.fail(node, f"u has {self.k} components; write u[0] to u[{self.k - 1}]")
        if node.id in ("t", "x", "u", "T", "d"):
            self.fail(node, f"{self.key} cannot depend on {node.id}")
        if node.id in ARITY:
            self.fail(node, f"{node.id} is a function; write {node.id}(...)")
        known = [*self.names, *["u"] * bool(self.k)]
        hint = "For Euler's number write exp(1)." if node.id == "e" else "Constants go under params."
        self.fail(node, f"unknown name {node.id!r}. {suggestion(node.id, known)} {hint}")

    def visit_attribute(self, node: ast.Attribute) -> Node:
        if _dotted(node.value) not in _PREFIXES or node.attr not in ("pi", "e", "inf"):
            self.fail(node, "attributes are not part of the formula language")
        return const(getattr(math, node.attr))

    def visit_subscript(self, node: ast.Subscript) -> Node:
        is_u = isinstance(node.value, ast.Name) and node.value.id == "u" and self.k > 0
        base = None if is_u else self.visit(node.value)
        if base is not None and not base.vector:
            self.fail(node, "a single number takes no index")
        if isinstance(node.slice, ast.Slice):
            self.fail(node, "no slices; weight the coordinates with a vector param of 0s and 1s")
        index, size = self.visit(node.slice), self.k if is_u else self.d
        if index.op != "const" or index.vector or not index.value.is_integer():
            self.fail(node.slice, "an index must be a constant whole number")
        if not -size <= index.value < size:
            self.fail(node.slice, f"index {index.value:.0f} is out of range; use 0 to {size - 1}")
        place = int(index.value) % size
        return leaf("u", place) if base is None else _coordinate(base, place)

    def visit_unaryop(self, node: ast.UnaryOp) -> Node:
        if isinstance(node.op, ast.Not | ast.Invert):
            return apply("eq", self.condition(node.operand), const(0))
        operand = self.visit(node.operand)
        return apply("neg", operand) if isinstance(node.op, ast.USub) else operand

    def visit_binop(self, node: ast.BinOp) -> Node:
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            op = "minimum" if isinstance(node.op, ast.BitAnd) else "maximum"
            return apply(op, self.condition(node.left), self.condition(node.right))
        if isinstance(node.op, ast.MatMult):
            return self.dot(node, self.visit(node.left), self.visit(node.right))
        if type(node.op) not in _OPERATORS:
            self.fail(node, "unknown operator; use + - * / and **")
        # a + b + c + ... leans left; a loop keeps a long sum from counting as nesting.
        chain, first = [], node.left
        while isinstance(first, ast.BinOp) and type(first.op) in _OPERATORS:
            chain.append(first)
            first = first.left
        result = self.visit(first)
        for link in [*reversed(chain), node]:
            result = self.apply(link, _OPERATORS[type(link.op)], result, self.visit(link.right))
        return result

    def condition(self, node: ast.expr) -> Node:
        logical = isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(
            node.op, ast.BitAnd | ast.BitOr | ast.Not | ast.Invert
        )
        if not logical and not isinstance(node, ast.Compare | ast.BoolOp):
            self.fail(node, "expected a comparison in parentheses, as in (x > 0) & (x < 1)")
        return self.visit(node)

    def visit_boolop(self, node: ast.BoolOp) -> Node:
        op = "minimum" if isinstance(node.op, ast.And) else "maximum"
        return functools.reduce(functools.partial(apply, op), map(self.condition, node.values))

    def visit_compare(self, node: ast.Compare) -> Node:
        if any(type(op) not in _TESTS for op in node.ops):
            self.fail(node, "unknown comparison; use < <= > >= == and !=")
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        tests = [apply(_TESTS[type(op)], *sides[i : i + 2]) for i, op in enumerate(node.ops)]
        return functools.reduce(functools.partial(apply, "minimum"), tests)

    def visit_ifexp(self, node: ast.IfExp) -> Node:
        return apply("where", *map(self.visit, (node.test, node.body, node.orelse)))

    def dot(self, node: ast.expr, a: Node, b: Node) -> Node:
        if not (a.vector and b.vector):
            self.fail(node, "a dot product needs two vectors")
        return self.apply(node, "sum", apply("mul", a, b))

    def function_name(self, node: ast.Call) -> str:
        prefix, _, name = _dotted(node.func).rpartition(".")
        if not name or name in (*self.names, "u") and name not in ARITY:
            self.fail(node, "only functions can be called; write products with *, indices as x[0]")
        name = SYNONYMS.get(name, name)
        if name not in ARITY or prefix not in ("", *_PREFIXES):
            self.fail(node, f"unknown function {_dotted(node.func)!r}. {suggestion(name, ARITY)}")
        if node.keywords:
            self.fail(node, f"{name} takes no keyword arguments; reductions run over all of x")
        return name

    def visit_call(self, node: ast.Call) -> Node:
        name = self.function_name(node)
        if name in ("max", "min") and len(node.args) == 1 and isinstance(node.args[0], ast.List):
            if len(node.args[0].elts) > 1:
                node = ast.Call(node.func, node.args[0].elts, [], col_offset=node.col_offset)
        args = [self.visit(a) for a in node.args]
        if name in ("max", "min") and len(args) > 1:
            self.check_commas(node)
            if isinstance(node.func, ast.Attribute) and args[0].vector and args[1].op == "const":
                self.fail(node, f"NumPy reads this as an axis; write {name}(a) or {name}imum(a, b)")
            return functools.reduce(functools.partial(apply, name + "imum"), args)
        if len(args) != ARITY[name]:
            comma = "; write decimals with a point" if re.search(r"\d,\d", self.source) else ""
            self.fail(node, f"{name} takes {ARITY[name]} argument(s), got {len(args)}{comma}")
        if name in (*REDUCTIONS, "mean", "norm") and not args[0].vector:
            self.fail(node, f"{name} runs over coordinates, but its argument is a single number")
        match name:
            case "mean":
                return apply("truediv", self.apply(node, "sum", *args), const(self.d))
            case "norm":
                return apply("sqrt", self.apply(node, "sum", apply("pow", args[0], const(2))))
            case "square":
                return self.apply(node, "pow", args[0], const(2))
            case "clip":
                return apply("minimum", apply("maximum", *args[:2]), args[2])
            case "dot":
                return self.dot(node, *args)
        return self.apply(node, name, *args)

    def check_commas(self, node: ast.Call) -> None:
        """max(u, 0,5) would parse, as the largest of three."""
        source = self.source.encode()
        for before, after in zip(node.args, node.args[1:], strict=False):
            around = source[(before.end_col_offset or 1) - 1 : after.col_offset + 1]
            if len(node.args) > 2 and re.fullmatch(rb"\d,\d", around):
                self.fail(after, "write decimals with a point, or a space after the comma")


def _coordinate(root: Node, index: int) -> Node:
    """One coordinate of a vector, as a formula in single coordinates of x."""
    picked: dict[Node, Node] = {}
    for node in walk([root], lambda node: node.vector and node.op != "stack"):
        if not node.vector:
            picked[node] = node
        elif node.op in ("x", "const", "stack"):
            picked[node] = apply("at", node, value=index)
        else:
            picked[node] = apply(node.op, *(picked[a] for a in node.args), value=node.value)
    return picked[root]


def _dotted(node: ast.expr) -> str:
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return ".".join([node.id, *reversed(parts)]) if isinstance(node, ast.Name) else ""
