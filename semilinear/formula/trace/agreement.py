"""The check that a traced formula has the function's own values, on a few real points."""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief, warn_caller
from semilinear.formula.matrices import Value, Values, as_vector, is_matrix
from semilinear.formula.trace.arguments import NAMED
from semilinear.formula.trace.results import for_one_point, numbers
from semilinear.formula.tree import Node, evaluate, walk

Point = dict[str, np.ndarray]
"""The leaves, z and the varying names. grad and matrices have two axes, and the others one."""

_SPREADS = (0.05, 0.2, 0.5, 1, 1, 2, 4, 10)
"""Of the points around ξ, in units of its size."""
_NUMBERS_IN_ALL = 400_000


@dataclass(frozen=True)
class Setting:
    """Where an equation's formulas are used. `u` is a typical value of the solution."""

    T: float
    xi: np.ndarray
    u: np.ndarray
    z: Value | None
    state: np.ndarray


@dataclass(frozen=True)
class _Style:
    """One way to hand numbers to a function. `flat` takes the last axis off a t or u of one entry."""

    convert: Callable[[np.ndarray], Any]
    tolerance: float
    flat: tuple[str, ...]

    def given(self, point: Point) -> dict[str, Any]:
        names = {*self.flat, *(name for name in point if name.startswith(NAMED) and "t" in self.flat)}
        flat = {name: a[..., 0] for name, a in point.items() if name in names and a.shape[-1] == 1}
        if point["grad"].shape[-2] == 1:
            flat["grad"] = point["grad"][..., 0, :]
        return {name: self.convert(array) for name, array in (point | flat).items()}


def _styles(in_torch: bool, batch: bool) -> Iterator[_Style]:
    converters: list[tuple[Callable[[np.ndarray], Any], float]] = [(lambda a: a.copy()[()], 1e-6)]
    if torch := sys.modules.get("torch"):
        tensors = [(torch.tensor, 1e-5), (lambda a: torch.tensor(a).float(), 1e-3)]
        converters = tensors + converters if in_torch else converters + tensors
    shapes: list[tuple[str, ...]] = [("t", "u", "uy"), ("t",), ()]
    for convert, tolerance in converters:
        for flat in reversed(shapes) if batch else shapes:
            yield _Style(convert, tolerance, flat)


def _at(value: Value, leaves: Point) -> np.ndarray:
    values = Values(len(leaves["x"]))
    if is_matrix(value):
        return np.array([_at(row, leaves) for row in values.rows(value)])
    roots = [value] if isinstance(value, Node) else values.vectors.entries(as_vector(value))
    return np.concatenate(evaluate(roots, leaves))


def _points(key: str, named: Mapping[str, Value], setting: Setting) -> list[Point]:
    random, d = np.random.default_rng(0), len(setting.xi)

    def near(centre: np.ndarray, spread: float) -> np.ndarray:
        size = np.where(centre == 0, 1, np.abs(centre))
        # The first points keep the centre's sign, so that logarithms and roots are defined at some.
        shift = spread * random.standard_normal(centre.shape)
        return np.where(centre < 0, -size, size) * np.exp(shift) if spread < 0.5 else centre + size * shift

    def point(spread: float) -> Point:
        leaves = {
            "t": random.uniform(0, setting.T, 1) if key != "g" else np.array([setting.T]),
            **{name: near(setting.xi, spread) for name in ("x", "y")},
            **{name: near(setting.u, spread) for name in ("u", "uy")},
            "grad": random.standard_normal((len(setting.u), d)),
        }
        if len(setting.state):  # whole numbers half the time, as flags and counters are
            state = near(setting.state, spread)
            leaves["state"] = np.where(random.random(len(state)) < 0.5, np.abs(state).round(), state)
        z = leaves["grad"][0] if setting.z is None else _at(setting.z, leaves)
        return leaves | {"z": z} | {NAMED + name: _at(value, leaves) for name, value in named.items()}

    return [
        point(spread) for spread in (_SPREADS if d * len(_SPREADS) <= _NUMBERS_IN_ALL else _SPREADS[1:4:2])
    ]


class _Formula:
    """A matrix is compared through its product with a random vector."""

    def __init__(self, value: Value, values: Values) -> None:
        vectors, self.probe, self.shape = values.vectors, None, values.shape(value)
        if is_matrix(value):
            self.probe = np.random.default_rng(1).uniform(0.5, 1.5, values.shape(value)[1])
            value = values.matmul(value, vectors.constant(self.probe))
        self.roots = [value] if isinstance(value, Node) else vectors.entries(as_vector(value))
        self.nodes = walk(self.roots)

    def difference(self, point: Point, result: np.ndarray, tolerance: float) -> str:
        """Rounding errors count against the largest number met on the way."""
        found = dict(zip(self.nodes, evaluate(self.nodes, point), strict=True))
        ours = np.concatenate([found[root] for root in self.roots])
        if self.probe is None:
            theirs = for_one_point(result).ravel()
        else:
            theirs = for_one_point(result, self.shape[0]) @ self.probe
        if theirs.size != ours.size and 1 not in (theirs.size, ours.size):
            return f"the function gives {theirs.size} numbers and its formula {ours.size}"
        largest = max(np.abs(a[np.isfinite(a)]).max(initial=0) for a in found.values())
        ours, theirs = np.broadcast_arrays(ours, theirs)
        wrong = np.abs(ours - theirs) > tolerance * (np.abs(theirs) + 1e-2 * largest)
        if not (wrong := wrong & np.isfinite(ours) & np.isfinite(theirs)).any():
            return ""
        where = ", ".join(f"{name} = {brief(point[name][:4].round(4), 40)}" for name in "txu")
        return f"at {where} the function gives {theirs[wrong][0]:.8g} and its formula {ours[wrong][0]:.8g}"


def _first_that_runs(
    run: Callable[[Mapping[str, Any]], Any], points: list[Point], styles: Iterator[_Style]
) -> tuple[_Style, list[np.ndarray]] | Exception:
    errors = []
    for style in styles:
        try:
            return style, [numbers(run(style.given(point))) for point in points]
        except Exception as error:  # whatever the user's code raises on the wrong kind of array
            errors.append(error)
    return errors[0]


def _mixes_points(
    run: Callable[[Mapping[str, Any]], Any], points: list[Point], style: _Style, alone: list[np.ndarray]
) -> bool:
    """Whether a point's value changes with the rest of its batch."""
    together = {name: np.concatenate([point[name] for point in points]) for name in points[0]}
    outcome = _first_that_runs(run, [together], iter([style]))
    if isinstance(outcome, Exception):
        return False
    result, each = outcome[1][0], np.array([a.ravel() for a in alone])
    if result.size != each.size or result.shape[:1] != (len(points),) or alone[0].shape[:1] != (1,):
        return False
    size = np.abs(each[np.isfinite(each)]).max(initial=0)
    return bool(np.any(np.abs(result.reshape(each.shape) - each) > 10 * style.tolerance * (size + 1e-6)))


def check(
    key: str,
    run: Callable[[Mapping[str, Any]], Any],
    formula: Value,
    named: Mapping[str, Value],
    setting: Setting,
    *,
    in_torch: bool,
    batch: bool,
) -> None:
    """Raise unless the formula has the values of the function, which `run` calls with its variables."""
    points = _points(key.partition("[")[0], named, setting)
    given = [{name: a[None] for name, a in point.items()} for point in points] if batch else points
    with np.errstate(all="ignore"):
        outcome = _first_that_runs(run, given, _styles(in_torch, batch))
        if isinstance(outcome, Exception):
            warn_caller(
                f"{key}: its formula is unchecked, as the function fails on numbers: {brief(outcome, 200)}"
            )
            return
        (style, results), traced = outcome, _Formula(formula, Values(len(setting.xi)))
        for point, result in zip(points, results, strict=True):
            if difference := traced.difference(point, result, style.tolerance):
                raise EquationError(
                    f"{key}: tracing does not give the function's values: {difference}. It must not be "
                    "random, keep state, or change one view of an array through another. "
                    "A formula in a string is the other way"
                )
        if batch and _mixes_points(run, given, style, results):
            raise EquationError(
                f"{key}: the function mixes the points of a batch. Give each sum, mean, max or norm its axis"
            )
