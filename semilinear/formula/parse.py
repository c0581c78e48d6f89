"""Text to tree. The text goes through `ast` and an allow-list, and is never evaluated."""

import ast
import contextlib
import functools
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NoReturn

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.formula import hints
from semilinear.formula.indices import places
from semilinear.formula.library import LIBRARY, arity, floor_divide, sorted_entries
from semilinear.formula.matrices import Value, Values, as_vector, is_matrix
from semilinear.formula.spelling import SYNONYMS, decimal_comma, normalise, syntax_advice
from semilinear.formula.tables import looked_up
from semilinear.formula.tree import Node, const, leaf
from semilinear.formula.vectors import Listed, Refusal, numbers

MAX_CHARACTERS = 500_000
MAX_NESTING = 100

_OPERATORS = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow", ast.Mod: "mod",
}  # fmt: skip
_TESTS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_PREFIX = re.compile(r"((np|numpy|math|torch|scipy|sp|special|stats|linalg)\.)*")


def parse(key: str, text: str, names: Mapping[str, Value], values: Values, k: int = 0) -> Value:
    """Return the value of the formula under `key`. It may use `names`, and u if k > 0."""
    if len(text) > MAX_CHARACTERS:
        raise EquationError(f"{key}: {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    return _Parser(key, text, names, values, k).parse()


def syntax_tree(text: str) -> ast.AST:
    """Return the formula's syntax tree, which is empty if it has none. `parse` then says what is wrong."""
    with warnings.catch_warnings(), contextlib.suppress(SyntaxError, ValueError, RecursionError, MemoryError):
        warnings.simplefilter("ignore")
        if len(text) <= MAX_CHARACTERS:
            return ast.parse(normalise(text)[0], mode="eval").body
    return ast.Constant(None)


def names_in(tree: ast.AST) -> set[str]:
    """Return the names that stand for values, and not for functions."""
    nodes = list(ast.walk(tree))
    called = {part for node in nodes if isinstance(node, ast.Call) for part in ast.walk(node.func)}
    return {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}


class _Parser:
    def __init__(self, key: str, text: str, names: Mapping[str, Value], values: Values, k: int) -> None:
        self.key, self.text, self.values, self.k = key, text, values, k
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

    def parse(self) -> Value:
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

    def visit(self, node: ast.expr) -> Value:
        method = getattr(self, f"visit_{type(node).__name__.lower()}", None)
        if method is None:
            self.fail(node, "not part of the formula language, which has arithmetic and functions")
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(node, f"nested too deeply; the limit is {MAX_NESTING} levels")
        try:
            result: Value = method(node)
        except Refusal as refusal:
            self.fail(node, str(refusal))
        self.depth -= 1
        return result

    def finite(self, node: ast.expr, result: Value, args: Sequence[Value]) -> Value:
        """Constants may give an infinity only if they hold one, and never a NaN."""
        if (known := numbers(result)) is not None and not np.isfinite(known).all():
            given = [numbers(a) for a in args if numbers(a) is not None]
            if np.isnan(known).any() or all(np.isfinite(a).all() for a in given):
                self.fail(node, "this constant is not a finite real number")
        return result

    def chained(self, op: str, args: Iterable[Value]) -> Value:
        return functools.reduce(functools.partial(self.values.apply, op), args)

    def visit_constant(self, node: ast.Constant) -> Value:
        if isinstance(node.value, bool) or not isinstance(node.value, int | float):
            self.fail(node, f"{brief(repr(node.value))} is not a real number")
        if abs(node.value) > 1.7e308:
            self.fail(node, "this number is too large for float64")
        return const(float(node.value))

    def visit_tuple(self, node: ast.Tuple) -> NoReturn:
        if found := re.search(r"\d,\d", self.source):
            self.fail(found.start() + 1, "write decimals with a point, as in 0.5")
        self.fail(node, "stray comma; write a list in square brackets")

    def visit_list(self, node: ast.List) -> Value:
        entries, vectors = [as_vector(self.visit(entry)) for entry in node.elts], self.values.vectors
        if not entries:
            self.fail(node, "a list cannot be empty")
        if any(map(vectors.size, entries)):
            return self.values.from_rows(entries)
        result = vectors.listed([vectors.padded(entry) for entry in entries])
        return vectors.padded(result) if len(entries) == vectors.d else result

    def components(self, name: str) -> Value:
        return leaf(name, 0) if self.k == 1 else Listed(tuple(leaf(name, c) for c in range(self.k)))

    def visit_name(self, node: ast.Name) -> Value:
        if node.id in self.names:
            return self.names[node.id]
        if node.id == "u" and self.k:
            return self.components("u")
        if node.id in ("t", "x", "u", "T", "d"):
            self.fail(node, f"{self.key} cannot depend on {node.id}")
        if node.id in LIBRARY:
            self.fail(node, f"{node.id} is a function; write {node.id}(...), or define it under params")
        self.fail(node, hints.unknown_name(node.id, [*self.names, *["u"] * bool(self.k)], in_f=self.k > 0))

    def visit_attribute(self, node: ast.Attribute) -> Value:
        if node.attr == "T":
            return self.values.transposed(self.visit(node.value))
        if not _PREFIX.fullmatch(_dotted(node.value) + ".") or node.attr not in ("pi", "e", "inf"):
            self.fail(node, "attributes are not part of the formula language")
        return const(getattr(math, node.attr))

    def of_sorted(self, node: ast.Subscript) -> Value | None:
        """Read sort(a)[i] or sort(a)[::-1][:3] without the other entries. Any other subscript gives None."""
        indices, base = [node.slice], node.value
        while isinstance(base, ast.Subscript):
            indices, base = [base.slice, *indices], base.value
        if not isinstance(base, ast.Call) or len(base.args) != 1 or _function(base)[1] != "sort":
            return None
        if base.keywords or any(isinstance(index, ast.Tuple) for index in indices):
            return None
        vector = as_vector(self.visit(base.args[0]))
        if not (size := self.values.vectors.size(vector)) or numbers(vector) is not None:
            return None
        chosen = np.arange(size)
        for index in indices:
            if not np.ndim(chosen):
                self.fail(node, "a single number takes no index")
            chosen = chosen[places(index, len(chosen), self.visit)]
        return sorted_entries(self.values, vector, chosen if np.ndim(chosen) else int(chosen))

    def visit_subscript(self, node: ast.Subscript) -> Value:
        if (entries := self.of_sorted(node)) is not None:
            return entries
        base = self.visit(node.value)
        if self.k == 1 and isinstance(base, Node) and base.op in ("u", "uy"):
            base = Listed((base,))
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if not self.values.shape(base):
            self.fail(node, "a single number takes no index")
        if len(indices) == 1:
            return self.indexed(base, indices[0])
        if len(indices) == 2 and ast.unparse(indices[1]) == "None":
            return self.values.column(as_vector(self.indexed(base, indices[0])))
        if len(indices) != 2 or not is_matrix(base):
            self.fail(node, "too many indices. In a formula x is one point: write x[0], not x[:, 0]")
        rows = self.values.transposed(self.indexed(base, indices[0]))
        return self.values.transposed(self.indexed(rows, indices[1]))

    def indexed(self, base: Value, index: ast.expr) -> Value:
        if np.ndim(table := numbers(base)) == 1 and not isinstance(index, ast.Slice | ast.Compare):
            if numbers(place := self.visit(index)) is None:
                return looked_up(self.values, table, place)
            return self.values.index(base, places(index, len(table), lambda _: place))
        return self.values.index(base, places(index, self.values.shape(base)[0], self.visit))

    def visit_unaryop(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not | ast.Invert):
            test = self.truth if isinstance(node.op, ast.Not) else self.condition
            return self.values.apply("eq", test(node.operand), const(0))
        operand = self.visit(node.operand)
        return self.values.apply("neg", operand) if isinstance(node.op, ast.USub) else operand

    def visit_binop(self, node: ast.BinOp) -> Value:
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            op = "minimum" if isinstance(node.op, ast.BitAnd) else "maximum"
            return self.values.apply(op, self.condition(node.left), self.condition(node.right))
        if isinstance(node.op, ast.MatMult):
            return self.call(node, "dot", [self.visit(node.left), self.visit(node.right)])
        if isinstance(node.op, ast.FloorDiv):
            sides = self.visit(node.left), self.visit(node.right)
            return self.finite(node, floor_divide(self.values, *sides), sides)
        if type(node.op) not in _OPERATORS:
            self.fail(node, "unknown operator; use + - * / % @ and **")
        # a + b + c + ... leans left; a loop keeps a long sum from counting as nesting.
        chain, first = [], node.left
        while isinstance(first, ast.BinOp) and type(first.op) in _OPERATORS:
            chain.append(first)
            first = first.left
        result = self.visit(first)
        for link in [*reversed(chain), node]:
            sides = result, self.visit(link.right)
            result = self.finite(link, self.values.apply(_OPERATORS[type(link.op)], *sides), sides)
        return result

    def condition(self, node: ast.expr) -> Value:
        logical = isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(
            node.op, ast.BitAnd | ast.BitOr | ast.Not | ast.Invert
        )
        if not logical and not isinstance(node, ast.Compare | ast.BoolOp):
            self.fail(node, "expected a comparison in parentheses, as in (x > 0) & (x < 1)")
        return self.visit(node)

    def truth(self, node: ast.expr) -> Value:
        """Beside `and`, `or` and `not`, a state number or a param is true unless it is 0.

        Beside & and | it is refused, since there it shows that a comparison lacks its parentheses.
        """
        if isinstance(node, ast.Name) and node.id not in ("t", "x", "u"):
            return self.values.apply("ne", self.visit(node), const(0))
        return self.condition(node)

    def visit_boolop(self, node: ast.BoolOp) -> Value:
        op = "minimum" if isinstance(node.op, ast.And) else "maximum"
        return self.chained(op, map(self.truth, node.values))

    def visit_compare(self, node: ast.Compare) -> Value:
        if any(type(op) not in _TESTS for op in node.ops):
            self.fail(node, "unknown comparison; use < <= > >= == and !=")
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        tests = [self.values.apply(_TESTS[type(op)], *sides[i : i + 2]) for i, op in enumerate(node.ops)]
        return self.chained("minimum", tests)

    def visit_ifexp(self, node: ast.IfExp) -> Value:
        return self.values.apply("where", *map(self.visit, (node.test, node.body, node.orelse)))

    def function_name(self, node: ast.Call) -> str:
        written, name = _function(node)
        if not name or (written in (*self.names, "u") and name not in LIBRARY):
            self.fail(node, "only functions can be called; write products with *, indices as x[0]")
        if name not in LIBRARY:
            self.fail(node, hints.unknown_function(brief(name, 30), in_f=self.k > 0))
        if node.keywords:
            self.fail(node, f"{name} takes no keyword arguments; reductions run over all of x")
        return name

    def gradient(self, node: ast.Call) -> Value:
        """grad(u) of a system is a matrix, with a row for each component."""
        if not self.k:
            self.fail(node, f"{self.key} cannot depend on the gradient of u; only f can")
        of = self.visit(node.args[0]) if len(node.args) == 1 and not node.keywords else None
        parts = of.entries if isinstance(of, Listed) else [of]
        rows = [leaf("grad", part.value) for part in parts if isinstance(part, Node) and part.op == "u"]
        if len(rows) < len(parts):
            self.fail(node, "grad takes u, or a component such as u[1]")
        return self.values.from_rows(rows) if len(rows) > 1 else rows[0]

    def at_y(self, node: ast.Call) -> Value:
        if self.names.get("y") is not leaf("y"):
            self.fail(node, "u(y) needs the field y, as in y: normal(x, 1), and no param named y")
        return self.components("uy")

    def visit_call(self, node: ast.Call) -> Value:
        if _dotted(node.func) == "grad":
            return self.gradient(node)
        if _dotted(node.func) == "u" and self.k and [*map(_dotted, node.args), *node.keywords] == ["y"]:
            return self.at_y(node)
        name, written = self.function_name(node), node.args
        if len(written) == 1 and isinstance(written[0], ast.List | ast.Tuple):
            if name == "concatenate" or (name in ("max", "min") and len(written[0].elts) > 1):
                written = written[0].elts
        args = [self.visit(a) for a in written]
        if name in ("max", "min") and len(args) > 1:
            self.check_commas(written)
            is_axis = self.values.shape(args[0]) and numbers(args[1]) is not None
            if isinstance(node.func, ast.Attribute) and is_axis:
                self.fail(node, f"NumPy reads this as an axis; write {name}(a) or {name}imum(a, b)")
            return self.chained(name + "imum", args)
        return self.call(node, name, args)

    def call(self, node: ast.expr, name: str, args: list[Value]) -> Value:
        least, most = arity(name)
        if not least <= len(args) <= most:
            comma = "; write decimals with a point" if re.search(r"\d,\d", self.source) else ""
            count = least if least == most else f"{least} to {most}"
            self.fail(node, f"{name} takes {count} argument(s), got {len(args)}{comma}")
        return self.finite(node, LIBRARY[name](self.values, *args), args)

    def check_commas(self, args: list[ast.expr]) -> None:
        source = self.source.encode()
        texts = [source[a.col_offset : a.end_col_offset].decode() for a in args]
        gaps = [source[a.end_col_offset : b.col_offset].decode() for a, b in pairwise(args)]
        if (place := decimal_comma(texts, gaps)) is not None:
            self.fail(args[place + 1], "write decimals with a point, or a space after every comma")


def _function(call: ast.Call) -> tuple[str, str]:
    """Return the function's name as written, without a prefix such as np., and as the library has it."""
    written = _PREFIX.sub("", _dotted(call.func), count=1)
    return written, SYNONYMS.get(written, written)


def _dotted(node: ast.expr) -> str:
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return ".".join([node.id, *reversed(parts)]) if isinstance(node, ast.Name) else ""
