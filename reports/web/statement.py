"""An equation's fields, typeset: the PDE, and a line for each thing that it names."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from markupsafe import Markup

from reports.store.records import Fields
from reports.web.mathml import fenced, formula, listed, name, row, tag, text

_MOST_ENTRIES = 6
_MOST_PARAMS = 24


class Statement(NamedTuple):
    terms: list[Markup]
    """Of the PDE. A line may break between them."""
    definitions: list[Markup]
    remark: str


def _shortened(entries: list[Any]) -> list[Any]:
    return entries if len(entries) <= _MOST_ENTRIES else [*entries[:3], ..., entries[-1]]


def _value(value: Any) -> Markup:
    if value is ...:
        return text("⋯")
    if value is None or isinstance(value, bool):
        return text(str(value).lower())
    if isinstance(value, dict):
        return listed((row(text(key), tag("mo", "="), _value(entry)) for key, entry in value.items()), "{}")
    if not isinstance(value, list):
        return formula(value)
    if not any(isinstance(entry, list) for entry in value):
        return listed(map(_value, _shortened(value)))
    rows = [_shortened(entry) if isinstance(entry, list) else [entry] for entry in _shortened(value)]
    return fenced(tag("mtable", *(tag("mtr", *(tag("mtd", _value(v)) for v in cells)) for cells in rows)))


def _terms(fields: Fields) -> Iterator[Markup]:
    plus, u, partial = Markup('<mo form="infix">+</mo>'), name("u"), Markup('<mi mathvariant="normal">∂</mi>')
    nabla, sigma = Markup('<mi mathvariant="normal">∇</mi>'), name("sigma")
    yield tag("mfrac", row(partial, u), row(partial, name("t")))
    yield plus + name("mu") + tag("mo", "⋅") + nabla + u
    covariance = sigma + (name("C") if fields.get("correlation") else "") + tag("msup", sigma, text("⊤"))
    hessian = tag("msup", nabla, tag("mn", "2")) + u
    yield plus + formula("1/2") + name("Tr") + fenced(covariance + hessian)
    if "jumps" in fields:
        yield plus + name("𝒥") + u
    mean = tag("msub", name("𝔼"), name("y")) if "y" in fields else ""
    yield plus + mean + formula("f == 0") + tag("mo", ",")
    yield formula("u(T, x) == g")


def _definitions(fields: Fields) -> Iterator[Markup]:
    def defined(symbol: str, value: Any, sign: str = "=") -> Markup:
        return name(symbol) + tag("mo", sign) + _value(value)

    yield from (defined(key, fields[key]) for key in ("f", "g", "mu", "sigma", "T", "xi") if key in fields)
    if fields.get("correlation"):
        is_matrix = isinstance(fields["correlation"], list)
        yield defined("C" if is_matrix else "correlation", fields["correlation"])
    yield from (defined(key, fields[key], ":") for key in ("box", "jumps") if key in fields)
    if "y" in fields:
        yield defined("y", fields["y"], "∼")
    params = list(fields.get("params", {}).items())
    yield from (defined(key, value) for key, value in params[:_MOST_PARAMS])
    if len(params) > _MOST_PARAMS:
        yield text(f"and {len(params) - _MOST_PARAMS} more params")


def statement(fields: Fields) -> Statement:
    remark = "The answer is u(0, ξ). Formulas act on each coordinate of a vector, and ∑ adds them up."
    if fields.get("correlation"):
        remark += " C is the correlation matrix."
    if "jumps" in fields:
        remark += " 𝒥 is the generator of the jumps."
    return Statement(list(_terms(fields)), list(_definitions(fields)), remark)
