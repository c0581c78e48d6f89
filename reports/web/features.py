"""An equation's noise, params, walls, jumps, state and dates, as sentences with formulas in them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from markupsafe import Markup

from reports.store.records import Fields
from reports.web.mathml import fenced, formula, name, row, tag, value
from semilinear import EquationError
from semilinear.reading.params import words
from semilinear.reading.scope import Scope

_MOST_ITEMS = 12
"""A sentence lists no more names than this, and no more entries of `dates` are described."""
_SIDES = {"low": "lower", "high": "upper"}
_EVENLY_SPACED = re.compile(r"\s*linspace\(([^,]+),([^,]+),([^,]+)\)\s*")


def _math(*pieces: Markup) -> Markup:
    return tag("math", *pieces)


def _relation(left: str, sign: str, right: Any) -> Markup:
    return _math(name(left), tag("mo", sign), value(right))


def _sentence(text: str, *formulas: str) -> Markup:
    return Markup(text).format(*formulas)


def _gradient(fields: Fields) -> Iterator[Markup]:
    if re.search(r"\bz\b", str(fields.get("f"))) and "z" not in fields.get("params", {}):
        z = _math(
            name("z"), tag("mo", "="), tag("msup", name("sigma"), tag("mtext", "⊤")), formula("grad(u)")
        )
        yield _sentence("In f, {} is the gradient of u, scaled by the volatility.", z)


def _shapes_and_params(fields: Fields) -> Iterator[Markup]:
    """Describe what only parsing shows, unless this version cannot read the equation."""
    try:
        state = list(fields.get("state", {}))
        scope = Scope(fields["d"], fields["T"], fields.get("params", {}), state, has_y="y" in fields)
        reader = scope.reader()
        shape = reader.values.shape(reader.value("sigma", fields["sigma"]))
    except (EquationError, KeyError):
        return
    if len(shape) == 2 and shape[0] != shape[1]:
        text = "σ is a {0} × {1} matrix, so {1} Brownian motion(s) drive the {0} coordinate(s)."
        yield _sentence(text, *map(str, shape))
    for param in [param for param in scope.varying if param not in state][:_MOST_ITEMS]:
        causes = " and ".join(sorted(scope.varying[param]))
        yield _sentence("{} is not constant: it changes with {} along a path.", _math(name(param)), causes)


def _tables(fields: Fields) -> Iterator[Markup]:
    formulas = [written for key, written in fields.items() if key not in ("name", "reference", "solution")]
    if "interp2" in words(formulas) - fields.get("params", {}).keys():
        yield Markup("interp2 reads a table bilinearly between its nodes, and is constant beyond its edges.")


def _walls(box: Mapping[str, Any]) -> Iterator[Markup]:
    walls = box.get("wall")
    for side, word in _SIDES.items():
        if (place := box.get(side)) is None:
            continue
        wall = walls.get(side) if isinstance(walls, dict) else walls
        moving = "moving " if "t" in words(place) else ""
        where = _sentence("the {}{} wall, {}", moving, word, _relation("x", "=", place))
        if wall == "reflect":
            yield _sentence("A path is reflected at {}, so u has no slope across it.", where)
        else:
            absorbed = "A path ends as soon as a coordinate reaches {}, where {}."
            yield _sentence(absorbed, where, _relation("u", "=", wall))
    if any(isinstance(box.get(side), list) and None in box[side] for side in _SIDES):
        yield Markup("A coordinate marked “none” has no wall on that side.")


def _jumps(jumps: Mapping[str, Any]) -> Iterator[Markup]:
    on_own_clock = jumps.get("clock") == "each"
    who = "Each coordinate jumps on its own clock" if on_own_clock else "All coordinates jump together"
    after = "x * e^Y" if jumps.get("kind") == "multiplicative" else "x + Y"
    rate, size = _relation("λ", "=", jumps.get("rate")), _relation("Y", "∼", jumps.get("size"))
    yield _sentence("{}, at the rate {}, from x to {} with {}.", who, rate, _math(formula(after)), size)
    if jumps.get("correlation") and not on_own_clock:
        yield _sentence("The sizes of a jump have the correlation {}.", _math(value(jumps["correlation"])))
    change = fenced(formula(f"u(t, {after}) - u(t, x)"), "[]")
    term = _math(row(name("𝒥"), name("u"), tag("mo", "="), name("λ"), name("𝔼"), change))
    summed = ", summed over the coordinates, of which one jumps at a time" if on_own_clock else ""
    yield _sentence("The jumps add {}{}.", term, summed)
    if jumps.get("compensated"):
        yield Markup("They are compensated: their mean change in a unit of time is taken off μ.")


def _state(state: Mapping[str, Any]) -> Iterator[Markup]:
    starts = [_relation(key, "=", start) for key, start in list(state.items())[:_MOST_ITEMS]]
    more = f" and {len(state) - _MOST_ITEMS} more" if len(state) > _MOST_ITEMS else ""
    text = "A path remembers numbers, on which u depends too. They start at {}{}."
    yield _sentence(text, Markup(", ").join(starts), more)


def _when(at: Any) -> Markup:
    if at == "always":
        return Markup("At every time")
    if isinstance(at, str) and (found := _EVENLY_SPACED.fullmatch(at)):
        first, last, count = (_math(formula(part.strip())) for part in found.groups())
        return _sentence("At {} evenly spaced dates from {} to {}", count, first, last)
    if isinstance(at, list):
        return _sentence("At the {} date(s) {}", str(len(at)), _math(value(at)))
    return _sentence("At {}", _relation("t", "=", at))


def _date(entry: Mapping[str, Any]) -> Markup:
    changes = list((entry.get("set") or {}).items())[:_MOST_ITEMS]
    steps = [_sentence("{} becomes {}", _math(name(key)), _math(value(new))) for key, new in changes]
    actions = [Markup(" and ").join(steps)] if steps else []
    if (rule := entry.get("u")) is not None:
        actions.append(_sentence("u is replaced by {}", _math(value(rule))))
    return _sentence("{}, {}.", _when(entry.get("at")), Markup("; then ").join(actions))


def _dates(entries: list[Mapping[str, Any]]) -> Iterator[Markup]:
    yield from map(_date, entries[:_MOST_ITEMS])
    if len(entries) > _MOST_ITEMS:
        yield _sentence("There are {} more entries of dates.", str(len(entries) - _MOST_ITEMS))
    if any(entry.get("u") is not None and entry.get("at") != "always" for entry in entries):
        yield Markup("A rule for u gives its value just before the date, from its value just after it.")


def _second_point(law: Any) -> Iterator[Markup]:
    mean = _math(tag("msub", name("𝔼"), name("y")))
    yield _sentence("{} is the mean over a second point {}.", mean, _relation("y", "∼", law))


def sentences(fields: Fields) -> Iterator[Markup]:
    yield from _gradient(fields)
    yield from _shapes_and_params(fields)
    yield from _tables(fields)
    for key, describe in {
        "box": _walls,
        "jumps": _jumps,
        "y": _second_point,
        "state": _state,
        "dates": _dates,
    }.items():
        if written := fields.get(key):
            yield from describe(written)
