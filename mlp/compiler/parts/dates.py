"""A state, and dates whose rules are linear in u; see `mlp.kernel.dates`."""

import math
from typing import NamedTuple

import numpy as np

from mlp.compiler.codegen import Unit
from mlp.compiler.model import Model, Part, operations
from mlp.compiler.vector_code import VectorModule
from semilinear import Equation
from semilinear.errors import brief
from semilinear.features import OBSTACLE, Unhonoured
from semilinear.formula.tree import Node, apply, const, evaluate, leaf, walk
from semilinear.parts.dates import Dates, Rule

_ZERO, _ONE = const(0), const(1)
_MOST_SHAPES = 64
_TO_DEEP_SPLITTING = "deepsplit.solve (method=ds) takes every rule, in an equation without box or y"


def refuse_nonlinear_rules(equation: Equation) -> None:
    """Such a rule needs u itself at the date, of which MLP has only noisy estimates."""
    if not (dates := equation.dates):
        return
    if dates.obstacle:
        raise Unhonoured(
            f"{equation.name}: MLP cannot solve an equation with {OBSTACLE}. {_TO_DEEP_SPLITTING}"
        )
    for time, rule in zip(dates.times, dates.rules, strict=True):
        if rule.linear is None:
            written = " or ".join(str(entry["u"]) for entry in equation.fields["dates"] if "u" in entry)
            raise Unhonoured(
                f"{equation.name}: MLP cannot solve an equation with a rule that is not linear in u, as "
                f"that of the date {time:g} is (dates: {brief(written)}). {_TO_DEEP_SPLITTING}"
            )


class _Effects(NamedTuple):
    """What any of the rules does, beside setting the state."""

    pays: bool
    weighs: bool
    """With one weight for all components."""
    mixes: bool
    """With a matrix of weights."""
    moves: bool

    @classmethod
    def of(cls, dates: Dates) -> "_Effects":
        rules = dict.fromkeys(dates.rules)
        linears = [rule.linear for rule in rules if rule.linear]
        mixes = any(
            weight is not (linear.weights[0][0] if c == e else _ZERO)
            for linear in linears
            for c, row in enumerate(linear.weights)
            for e, weight in enumerate(row)
        )
        pays = any(payment is not _ZERO for linear in linears for payment in linear.payment)
        weighs = not mixes and any(linear.weights[0][0] is not _ONE for linear in linears)
        return cls(pays, weighs, mixes, any(rule.x is not None for rule in rules))

    def outcome(self, rule: Rule) -> tuple[Node, ...]:
        """Return the formulas whose values the kernel reads, in its order."""
        assert rule.linear
        payment, weights = rule.linear
        roots = rule.state + payment * self.pays + sum(weights, ()) * self.mixes
        return roots + weights[0][:1] * self.weighs + (rule.x or leaf("x"),) * self.moves


def _shape(roots: tuple[Node, ...]) -> tuple[tuple[Node, ...], list[Node]]:
    """Return the formulas with a leaf `number` for each part that the date alone fixes, and those parts.

    Rules that differ only in such numbers, as the coupons of a term sheet do, then share their code.
    """
    numbers: list[Node] = []
    new: dict[Node, Node] = {}

    def varies(node: Node) -> bool:
        return node.vector or bool(node.uses - {"t"})

    def shaped(node: Node) -> Node:
        if varies(node):
            return new[node]
        numbers.append(node)
        return leaf("number", len(numbers) - 1)

    for node in filter(varies, walk(roots, varies)):
        new[node] = apply(node.op, *map(shaped, node.args), value=node.value) if node.args else node
    return tuple(map(shaped, roots)), numbers


class DatePart(Part):
    """It comes last among the parts, since others may restate the rules."""

    unit_name = "act"
    acts_on_paths = True
    keeps_scores = False

    def __init__(self, dates: Dates) -> None:
        self.dates, self.effects = dates, _Effects.of(dates)
        self.pays, self.mixes = self.effects.pays, self.effects.mixes
        self.weights_paths = self.pays or self.mixes or self.effects.weighs

    def unit(self, model: Model, dtype: str) -> Unit:
        module, dates = VectorModule(dtype), self.dates
        module.flags(**{name.upper(): value for name, value in self.effects._asdict().items()})
        dates_of: dict[Rule, list[int]] = {}
        for date, rule in enumerate(dates.rules):
            dates_of.setdefault(rule, []).append(date)
        shapes: dict[tuple[Node, ...], int] = {}
        calendar: dict[int, tuple[int, np.ndarray]] = {}
        for rule, own in dates_of.items():
            shape, numbers = _shape(self.effects.outcome(rule))
            times = dates.times[own, None]
            table = np.hstack(np.broadcast_arrays(times, *evaluate(numbers, {"t": times})))[:, 1:]
            place = shapes.setdefault(shape, len(shapes))
            calendar |= {date: (place, row) for date, row in zip(own, table, strict=True)}
        if len(shapes) > _MOST_SHAPES:
            raise Unhonoured(
                f"{model.equation.name}: MLP compiles at most {_MOST_SHAPES} rules that differ in more than "
                f"their numbers, and the dates have {len(shapes)}. {_TO_DEEP_SPLITTING}"
            )
        module.rules(list(shapes), [calendar[date] for date in range(len(calendar))], model.d)
        return module.unit("dates")

    def extend_move(self, module: VectorModule, model: Model) -> None:
        module.flags(DATED=True)

    def path_work(self, d: int, steps: int) -> int:
        rules = self.dates.rules
        return (
            len(rules) * (6 + operations(self.effects.outcome(rules[len(rules) // 2]), d) // 8)
            if rules
            else 0
        )

    def limit_bumps(self, model: Model, bumps: np.ndarray) -> np.ndarray:
        """u(0, ·) bends on the scale to which the paths spread by the first date."""
        T, times = model.equation.T, self.dates.times
        return np.asarray(bumps * math.sqrt(times[times > 0].min(initial=T) / T))
