"""Generated functions that write whole vectors."""

from collections.abc import Mapping, Sequence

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
