"""The problems of a suite, and the subset of them that a request asks for."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

from bench.settings import request as requests
from bench.settings.request import Request
from reports.judge.features import CLASSES, classes
from semilinear import Equation
from semilinear.deterministic import has_truth
from semilinear.errors import brief, one_of
from semilinear.features import features


class SuiteProblem(NamedTuple):
    label: str
    place: int
    equation: Equation


class _Listing(NamedTuple):
    place: int
    source: str
    overrides: dict[str, Any]


def _listing(place: int, text: str) -> _Listing:
    """Read a name or a path, and then changes to its fields, as in `allen_cahn d=10 T=3`."""
    words = text.split()
    count = next((i for i, word in enumerate(words) if "=" in word), len(words))
    if not count:
        raise ValueError(f"suite.problems: {text!r} names no equation. Write `allen_cahn d=10 T=3`")
    return _Listing(place, " ".join(words[:count]), requests.field_overrides(words[count:]))


def _listings(request: Request) -> Iterator[_Listing]:
    """`equation` picks among the listed problems, and may name others."""
    listed = [_listing(place, text) for place, text in enumerate(request.config.suite.problems)]
    if not request.sources:
        yield from listed
    for source in request.sources:
        yield from [listing for listing in listed if listing.source == source] or [
            _Listing(len(listed), source, {})
        ]


def _label(equation: Equation, overrides: dict[str, Any]) -> str:
    changes = {**overrides, **(overrides.get("params") or {})}
    shown = {key: value for key, value in changes.items() if key not in ("d", "name", "params")}
    return " ".join([equation.name, f"d={equation.d}", *(f"{k}={brief(v, 20)}" for k, v in shown.items())])


def _problems(request: Request) -> Iterator[SuiteProblem]:
    for listing in _listings(request):
        overrides = listing.overrides | request.overrides
        if params := (listing.overrides.get("params") or {}) | (request.overrides.get("params") or {}):
            overrides["params"] = params
        for equation in dataclasses.replace(
            request, sources=[listing.source], overrides=overrides
        ).equations():
            yield SuiteProblem(_label(equation, overrides), listing.place, equation)


def chosen(request: Request) -> list[SuiteProblem]:
    wanted = {one_of("class", word, CLASSES) for word in request.config.suite.classes}
    found: dict[str, SuiteProblem] = {}
    for problem in _problems(request):
        if wanted and wanted.isdisjoint(classes(features(problem.equation))):
            continue
        if found.setdefault(problem.label, problem).equation != problem.equation:
            raise ValueError(f"two problems are called {problem.label}; give one of them another name")
        if not has_truth(problem.equation):
            raise ValueError(
                f"the suite needs a true value, and {problem.label} has none. "
                "Give it a `solution`, or a `reference` for this d"
            )
    if not found:
        raise ValueError(f"none of the problems asked for is in suite.classes={sorted(wanted)}")
    return list(found.values())
