"""Whether float32 can carry a problem, judged on a few paths drawn in float64 with NumPy."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from mlp.compiler.model import Model
from semilinear.analysis.restatement import without_dates
from semilinear.formula.derivatives import gradient
from semilinear.formula.tree import NUMPY, Node, const, evaluate, evaluate_system, leaf, substitute, walk
from semilinear.process.paths import Process
from semilinear.process.timeline import timeline

LARGEST = 1e30  # eight orders of room, for the paths that are not among these few
SMALLEST = 1e-30
LEAST_MOVEMENT = 1e-3
ROUNDING = 1e-5
BIAS = 5e-7
_LEAST_VARIATION = 1e-4
_STEPS, _RULES = 4, 8
_SHORTEST_EVENT = 2e-3
"""This is a share of T. float32 would misplace the ends of a shorter one by over 3e-5 of its length."""

_FLOAT32 = NUMPY | {
    "const": lambda value: np.atleast_1d(value).astype(np.float32),
    # The kernel accumulates in float64.
    "sum": lambda a: np.sum(a, -1, np.float64, keepdims=True).astype(np.float32),
    "prod": lambda a: np.prod(a, -1, np.float64, keepdims=True).astype(np.float32),
}


def _size(values: np.ndarray) -> float:
    finite = np.abs(values[np.isfinite(values)])
    return float(finite.mean()) if finite.size else 0.0


def rough_paths(model: Model, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield a few points of the model at each of a few times. Only the sizes of the numbers matter here."""
    equation = model.equation
    times = np.linspace(0, equation.T, _STEPS + 1)
    if model.sampler == "radial":  # its cost must stay free of d
        for variance in model.dynamics.s**2 * times[1:]:
            across = 2 * random.standard_gamma((equation.d - 1) / 2, (256, 1))
            yield random.normal(np.sqrt(model.start[0]), np.sqrt(variance), (256, 1)) ** 2 + variance * across
        return
    process, x = (
        Process(without_dates(equation), random),
        np.tile(equation.xi, (int(np.clip(200_000 // equation.d, 4, 256)), 1)),
    )
    for start, end in itertools.pairwise(times):
        x = process.diffuse(start, end, x)
        yield np.log(x) if model.logarithmic else x


def _objection(key: str, roots: Sequence[Node], leaves: dict[str, np.ndarray], floor: float) -> str:
    """Compare the formulas in the two precisions. Errors count against their size, or `floor`."""
    nodes = walk(roots)
    for node, values in zip(nodes, evaluate(nodes, leaves), strict=True):
        if np.any(np.isfinite(values) & (np.abs(values) > LARGEST)):
            return f"{key} reaches numbers beyond its range"
        if node in roots and 0 < _size(values) < SMALLEST:
            return f"{key} falls below its range"
    narrow = {name: a.astype(np.float32) for name, a in leaves.items()}
    for wide, rounded in zip(evaluate(roots, leaves), evaluate(roots, narrow, _FLOAT32), strict=True):
        error, size = (rounded - wide)[np.isfinite(wide)], max(_size(wide), floor)
        if error.size:
            noise = 4 * error.std() / np.sqrt(error.size)
            if not (np.abs(error).mean() <= ROUNDING * size and abs(error.mean()) <= BIAS * size + noise):
                return f"{key} loses too many digits"
    return ""


def _objections_to_rules(model: Model, leaves: dict[str, np.ndarray]) -> Iterator[str]:
    """Look at the first rules, each at its last date. The kernel gets all that depends on t from float64."""
    dates = model.dates
    for rule, time in (
        list(dict(zip(dates.rules, dates.times, strict=True)).items())[:_RULES] if dates else ()
    ):
        roots = substitute([*rule.state, *rule.u, rule.x or leaf("x")], {leaf("t"): const(time)})
        yield _objection("a rule of dates", roots, leaves, 0)


def _objections(model: Model, for_gradient: bool) -> Iterator[str]:
    equation, dynamics, f, g, start = model.equation, model.dynamics, model.f, model.g, model.start
    random, T = np.random.default_rng(0), equation.T
    paths = list(rough_paths(model, random))
    yield from (part.float32_objection() for part in model.parts)
    for roots in model.sources, model.path_formulas if model.stepped else ():
        if np.diff(timeline(equation, roots).knots).min() < _SHORTEST_EVENT * T:
            yield "an event in t is too short beside T"
    for values in (np.array([T]), start, *paths, *map(np.atleast_1d, (dynamics.a, dynamics.b, dynamics.s))):
        sizes = np.abs(values)
        if np.any(sizes > LARGEST) or 0 < sizes.max() < SMALLEST:
            yield "the paths leave its range"
    if np.any(np.abs(paths[-1] - start).mean(axis=0) < LEAST_MOVEMENT * np.abs(start)):
        yield "the paths move too little beside xi"

    ends = model.leaves(paths[-1])
    yield _objection("g", g, ends, 0)
    terminal = evaluate_system(g, ends)
    yield from _objections_to_rules(model, ends | {"u": terminal})
    if for_gradient or model.takes_gradient:
        # A gradient comes from differences of g, so what counts is its variation and not its size.
        variation = terminal.std(axis=0)
        if np.any(
            (variation > 1e-14 * np.abs(terminal[0])) & (variation < _LEAST_VARIATION * np.abs(terminal[0]))
        ):
            yield "g varies too little beside its size"
    for step, x in enumerate(paths):
        leaves = {"t": np.array([(step + 0.5) * T / _STEPS]), "u": terminal} | model.leaves(x)
        if model.takes_gradient:
            slopes = evaluate([gradient(root, model.d) for root in g], ends)
            leaves["grad"] = np.stack([np.broadcast_to(slope, x.shape) for slope in slopes], axis=1)
        if equation.y:
            leaves |= {"y": x[::-1], "uy": terminal[::-1]}
        slope = evaluate_system(f, leaves)
        for u in terminal, terminal + T * slope * random.random((len(x), 1)):
            leaves["u"] = u.clip(-equation.r, equation.r)
            for c, root in enumerate(f):
                yield _objection("f", [root], leaves, _size(terminal[:, c]) / T)
        if model.stepped and dynamics.noise is not None:
            leaves["w"] = random.standard_normal(x.shape)
            yield _objection("sigma", [dynamics.noise], leaves, 0)
            yield _objection("mu", [model.mu], leaves, _size(x - start) / T)


@functools.lru_cache(maxsize=32)
def float32_objection(model: Model, for_gradient: bool) -> str:
    """Why float32 will not do, or "" if it will."""
    with np.errstate(all="ignore"):
        return next(filter(None, _objections(model, for_gradient)), "")
