"""The field `y`: the law of the point over which a non-local f is averaged."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.errors import EquationError
from semilinear.formula.tree import Node
from semilinear.parts.box import Box, telling_times
from semilinear.reading.fields import Reader, finite
from semilinear.reading.sections import law, require

_LAWS = {"normal": ("mean", "sd"), "uniform": ("a", "b")}


@dataclass(frozen=True)
class NonlocalLaw:
    """The law of y, whose coordinates are independent, given t and x."""

    law: str
    """Its name: normal(mean, sd) or uniform(a, b)."""
    parameters: tuple[Node, Node]
    """Formulas in t and x, each a number or one for each coordinate."""


def _is_inside(a: Any, b: Any, box: Box, T: float) -> bool:
    walls = map(box.positions, telling_times(box, T))
    return all(np.all(low <= a) and np.all(b <= high) for low, high in walls)


def read_nonlocal_law(text: str, reader: Reader, box: Box | None, T: float) -> NonlocalLaw:
    name, arguments = law("y", text, _LAWS)
    first, second = (reader.coordinates("y", formula) for formula in arguments)
    a, b = (node.value if node.uses else finite("y", node) for node in (first, second))
    if name == "normal" and not second.uses:
        require("y", b >= 0, "the standard deviation cannot be negative")
    is_fixed_range = name == "uniform" and not first.uses | second.uses
    if is_fixed_range:
        require("y", a < b, "uniform(a, b) needs a < b")
    if box and not (is_fixed_range and _is_inside(a, b, box, T)):
        raise EquationError(
            "y: may fall outside the box, where u is not defined. Use uniform(a, b) with constants inside it"
        )
    return NonlocalLaw(name, (first, second))
