"""Generated functions that write whole vectors."""

from collections.abc import Mapping, Sequence

import numpy as np

from mlp.compiler.codegen import Module
from semilinear.formula.tree import Node


class VectorModule(Module):
    def into(self, signature: str, targets: Mapping[str, Node]) -> None:
        """A function that stores each formula's d values at the argument of that name."""
        names: dict[Node, str] = {}
        body: list[str] = []
        loop: list[str] = []
        self._numbers(list(targets.values()), names, body)
        for target, root in targets.items():
            loop.append(f"store({target}, i, {self._coordinate(root, names, loop)})")
        self.function(signature, [*body, "for i in range(p.d):", *(f"    {line}" for line in loop)])

    def _rule(self, signature: str, roots: Sequence[Node]) -> None:
        """A function that stores numbers, and last perhaps a vector, and returns how many rows they take."""
        names: dict[Node, str] = {}
        body: list[str] = []
        self._numbers(roots, names, body)
        numbers = [root for root in roots if not root.vector]
        body += [f"store(outcome, {row}, {self._name(root, names)})" for row, root in enumerate(numbers)]
        for root in roots[len(numbers) :]:
            loop: list[str] = []
            loop.append(f"store(outcome, {len(numbers)} + i, {self._coordinate(root, names, loop)})")
            body += ["for i in range(p.d):", *(f"    {line}" for line in loop)]
        self.function(signature, body, f"{len(numbers)} + {len(roots) - len(numbers)} * p.d")

    def rules(
        self, shapes: Sequence[Sequence[Node]], calendar: Sequence[tuple[int, np.ndarray]], d: int
    ) -> None:
        """Write `rule`. The calendar has each date's shape, and the values of its leaves `number`."""
        choices = []
        for j, roots in enumerate(shapes):
            self._rule(f"rule{j}(p, first, x, outcome)", roots)
            choices += [f"if shape == {j}:", f"    return rule{j}(p, first, x, outcome)"]
        place = f"{self._next_index} + 2 * date"
        look_up = f"shape, first = p.indices[{place}], p.indices[{place} + 1]"
        self.function("rule(p, date, x, outcome)", [look_up, *choices], "0")
        for shape, numbers in calendar:
            self.indices += [shape, len(self.constants)]
            self.constants += numbers.tolist()
        self.indices[0] = self.stacks * d  # the outcome follows the other scratch rows
        self.stacks += 2 + max(map(len, shapes), default=0) // d

    def with_gradient(
        self, signature: str, roots: Sequence[Node], gradients: Sequence[Node], tangent: str
    ) -> None:
        """A function that returns k numbers, and adds their gradients times `tangent` to `total`."""
        names: dict[Node, str] = {}
        body: list[str] = []
        loop: list[str] = []
        self._numbers([*roots, *gradients], names, body)
        for c, gradient in enumerate(gradients):
            slope, row = self._coordinate(gradient, names, loop), f"total, i * {len(roots)} + {c}"
            loop.append(f"store({row}, load({row}) + {slope} * {tangent})")
        values = "".join(f"{self._name(root, names)}, " for root in roots)
        self.function(signature, [*body, "for i in range(p.d):", *(f"    {line}" for line in loop)], values)
