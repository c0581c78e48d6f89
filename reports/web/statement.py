"""An equation's fields, typeset: the PDE, and a line for each thing that it names."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from markupsafe import Markup

from reports.store.records import Fields
from reports.web.features import sentences
from reports.web.mathml import fenced, formula, name, row, tag, text, value

_MOST_PARAMS = 24


class Statement(NamedTuple):
    terms: list[Markup]
    """Of the PDE. A line may break between them."""
    definitions: list[Markup]
    sentences: list[Markup]
    """They describe the equation's features, and hold formulas."""
    remark: str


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
    def defined(symbol: str, written: Any) -> Markup:
        return name(symbol) + tag("mo", "=") + value(written)

    yield from (
        defined(key, fields[key]) for key in ("f", "g", "mu", "sigma", "d", "T", "xi") if key in fields
    )
    if fields.get("correlation"):
        is_matrix = isinstance(fields["correlation"], list)
        yield defined("C" if is_matrix else "correlation", fields["correlation"])
    params = list(fields.get("params", {}).items())
    yield from (defined(key, written) for key, written in params[:_MOST_PARAMS])
    if len(params) > _MOST_PARAMS:
        yield text(f"and {len(params) - _MOST_PARAMS} more params")


def statement(fields: Fields) -> Statement:
    remark = "The answer is u(0, ξ). Formulas act on each coordinate of a vector, and ∑ adds them up."
    if fields.get("correlation"):
        remark += " C is the correlation matrix."
    return Statement(list(_terms(fields)), list(_definitions(fields)), list(sentences(fields)), remark)
