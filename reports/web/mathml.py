"""Formulas as MathML, which browsers typeset themselves. All text is escaped as it enters a tag."""

import ast
import enum
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

from markupsafe import Markup

from reports.render.formats import printable
from semilinear.errors import brief
from semilinear.formula.spelling import normalise

_LONGEST = 400
"""Characters of a formula. A longer one is shown as text, cut short."""
_MOST_ENTRIES = 6
_GREEK = "alpha beta gamma delta epsilon eta theta kappa mu nu xi pi rho sigma tau phi psi omega"
_SYMBOLS = dict(zip(_GREEK.split(), "αβγδεηθκμνξπρστφψω", strict=True)) | {"inf": "∞"}
_SIGNS: dict[type, str] = {
    ast.Add: "+", ast.UAdd: "+", ast.Sub: "−", ast.USub: "−", ast.Mult: "⋅", ast.MatMult: "@",
    ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥", ast.Eq: "=", ast.NotEq: "≠",
    ast.And: "∧", ast.BitAnd: "∧", ast.Or: "∨", ast.BitOr: "∨", ast.Not: "¬", ast.Invert: "¬",
    ast.Mod: "%", ast.FloorDiv: "//",
}  # fmt: skip
_FENCES = {"abs": "||", "norm": "‖‖", "floor": "⌊⌋", "ceil": "⌈⌉"}
_BIG = {"sum": "∑", "prod": "∏"}
_RADICAL = Markup('<mtext class="radical">√</mtext>')
_THIN_SPACE = Markup('<mspace width="0.17em"></mspace>')


class _Rank(enum.IntEnum):
    """How tightly an expression holds together."""

    LOOSE = enum.auto()
    SUM = enum.auto()
    BIG = enum.auto()
    """It ends in a ∑ or ∏, which would seem to take in a factor that follows."""
    PRODUCT = enum.auto()
    FACTOR = enum.auto()
    ATOM = enum.auto()


class _Piece(NamedTuple):
    markup: Markup
    rank: _Rank = _Rank.ATOM

    def at_least(self, rank: _Rank) -> Markup:
        return self.markup if self.rank >= rank else fenced(self.markup)


def tag(name: str, *children: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(name, Markup().join(children))


def row(*children: str) -> Markup:
    return tag("mrow", *children)


def fenced(inside: Markup, fences: str = "()") -> Markup:
    # A fence that may stretch is given the room of its widest form, even where it need not.
    stretchy = "true" if "<mfrac>" in inside or "<mtable>" in inside else "false"
    left, right = (Markup('<mo stretchy="{}">{}</mo>').format(stretchy, fence) for fence in fences)
    return row(left, inside, right)


def listed(entries: Iterable[Markup], fences: str = "()") -> Markup:
    return fenced(tag("mo", ",").join(entries), fences)


def name(word: str) -> Markup:
    return tag("mi", _SYMBOLS.get(word, printable(word)))


def text(words: object) -> Markup:
    return tag("mtext", printable(brief(words, 120)))


def _sign(operator: ast.AST) -> Markup:
    return tag("mo", _SIGNS[type(operator)])


def _number(value: float) -> _Piece:
    digits, _, exponent = f"{value:.10g}".partition("e")
    if not exponent:
        return _Piece(tag("mn", digits))
    power = tag("msup", tag("mn", "10"), tag("mn", str(int(exponent)).replace("-", "−")))
    return _Piece(row(tag("mn", digits), tag("mo", "×"), power), _Rank.SUM)


def _product(left: ast.expr, operator: ast.operator, right: ast.expr) -> _Piece:
    if isinstance(left, ast.UnaryOp) and isinstance(left.op, ast.USub):  # (-a)·b reads better as -(a·b)
        return _Piece(row(_sign(left.op), _product(left.operand, operator, right).markup), _Rank.SUM)
    first, second = _piece(left), _piece(right)
    is_coefficient = isinstance(left, ast.Constant) and isinstance(right, ast.Name | ast.Call)
    sign = _THIN_SPACE if is_coefficient and isinstance(operator, ast.Mult) else _sign(operator)
    if second.rank == _Rank.BIG and isinstance(operator, ast.Mult):
        return _Piece(row(first.at_least(_Rank.PRODUCT), sign, second.markup), _Rank.BIG)
    return _Piece(row(first.at_least(_Rank.PRODUCT), sign, second.at_least(_Rank.FACTOR)), _Rank.PRODUCT)


def _call(function: str, args: list[_Piece]) -> _Piece:
    if len(args) == 1:
        (only,) = args
        if function == "sqrt":
            # A browser draws the bar of <msqrt> only with a math font. Brackets show the extent in any font.
            return _Piece(row(_RADICAL, only.at_least(_Rank.ATOM)), _Rank.FACTOR)
        if function == "grad":
            return _Piece(row(tag("mo", "∇"), only.markup), _Rank.FACTOR)
        if function in _FENCES:
            return _Piece(fenced(only.markup, _FENCES[function]))
        if function in _BIG:
            sign = Markup('<mo largeop="false">{}</mo>').format(_BIG[function])
            return _Piece(row(sign, only.at_least(_Rank.PRODUCT)), _Rank.BIG)
    return _Piece(row(tag("mi", function), listed(arg.markup for arg in args)), _Rank.FACTOR)


def _chain(operands: list[ast.expr], operators: Iterable[ast.AST], least: _Rank) -> _Piece:
    first, *others = (_piece(operand).at_least(least) for operand in operands)
    links = (_sign(operator) + other for operator, other in zip(operators, others, strict=True))
    return _Piece(row(first, *links), _Rank.LOOSE)


def _piece(node: ast.expr) -> _Piece:
    match node:
        case ast.Constant(int() | float() as value):
            return _number(value)
        case ast.Name(word):
            return _Piece(name(word))
        case ast.List(entries) | ast.Tuple(entries):
            return _Piece(listed(_piece(entry).markup for entry in entries))
        case ast.Subscript(base, index):
            indices = index.elts if isinstance(index, ast.Tuple) else [index]
            below = tag("mn", ",".join(map(ast.unparse, indices)).replace("-", "−"))
            return _Piece(tag("msub", _piece(base).at_least(_Rank.ATOM), below), _Rank.FACTOR)
        case ast.UnaryOp(ast.USub() | ast.UAdd() as operator, operand):
            return _Piece(row(_sign(operator), _piece(operand).at_least(_Rank.BIG)), _Rank.SUM)
        case ast.UnaryOp(operator, operand):
            return _Piece(row(_sign(operator), _piece(operand).at_least(_Rank.FACTOR)), _Rank.LOOSE)
        case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right):
            terms = _piece(left).at_least(_Rank.SUM), _sign(operator), _piece(right).at_least(_Rank.BIG)
            return _Piece(row(*terms), _Rank.SUM)
        case ast.BinOp(left, ast.Mult() | ast.MatMult() as operator, right):
            return _product(left, operator, right)
        case ast.BinOp(left, ast.Div(), right):
            return _Piece(tag("mfrac", _piece(left).markup, _piece(right).markup), _Rank.FACTOR)
        case ast.BinOp(left, ast.Pow(), right):
            return _Piece(tag("msup", _piece(left).at_least(_Rank.ATOM), _piece(right).markup), _Rank.FACTOR)
        case ast.BinOp(left, operator, right):
            return _chain([left, right], [operator], _Rank.FACTOR)
        case ast.BoolOp(operator, tests):
            return _chain(tests, [operator] * (len(tests) - 1), _Rank.FACTOR)
        case ast.Compare(left, operators, others):
            return _chain([left, *others], operators, _Rank.SUM)
        case ast.IfExp(test, yes, no):
            return _call("where", [_piece(test), _piece(yes), _piece(no)])
        case ast.Call(function, args, []):
            return _call(ast.unparse(function).removeprefix("np."), [_piece(arg) for arg in args])
    return _Piece(text(ast.unparse(node)), _Rank.FACTOR)


def formula(written: object) -> Markup:
    """A store may hold any text here, so what is no formula is shown as it is."""
    if len(source := str(written)) > _LONGEST:
        return text(source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _piece(ast.parse(normalise(source)[0], mode="eval").body).markup
    except (SyntaxError, ValueError, KeyError, OverflowError, RecursionError):
        return text(source)


def _shortened(entries: list[Any]) -> list[Any]:
    return entries if len(entries) <= _MOST_ENTRIES else [*entries[:3], ..., entries[-1]]


def value(written: Any) -> Markup:
    """A field as it was written: a formula, a list or a matrix. Long lists are shortened."""
    if written is ...:
        return text("⋯")
    if written is None or isinstance(written, bool):
        return text(str(written).lower())
    if not isinstance(written, list):
        return formula(written)
    if not any(isinstance(entry, list) for entry in written):
        return listed(map(value, _shortened(written)))
    rows = [_shortened(entry) if isinstance(entry, list) else [entry] for entry in _shortened(written)]
    return fenced(tag("mtable", *(tag("mtr", *(tag("mtd", value(v)) for v in cells)) for cells in rows)))
