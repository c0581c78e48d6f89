"""Generated functions that write whole vectors."""

from collections.abc import Mapping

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
