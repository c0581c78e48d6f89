"""The field `y`: the law of the point over which a non-local f is averaged."""

from dataclasses import dataclass

import numpy as np

from semilinear.errors import EquationError
from semilinear.formula.tree import Node
from semilinear.parts.box import Box
from semilinear.reading.fields import Reader, finite
from semilinear.reading.sections import law, require

_LAWS = {"normal": ("mean", "sd"), "uniform": ("a", "b")}


@dataclass(frozen=True)
class Kernel:
    """The coordinates of y are independent, given t and x."""

    law: str
    """normal(mean, sd) or uniform(a, b)."""
    parameters: tuple[Node, Node]
    """Formulas in t and x, each a number or one for each coordinate."""


def read_kernel(text: str, reader: Reader, box: Box | None) -> Kernel:
    """`reader` knows t and x."""
    name, arguments = law("y", text, _LAWS)
    first, second = (reader.coordinates("y", formula) for formula in arguments)
    a, b = (node.value if node.uses else finite("y", node) for node in (first, second))
    if name == "normal" and not second.uses:
        require("y", b >= 0, "the standard deviation cannot be negative")
    is_fixed_range = name == "uniform" and not first.uses | second.uses
    if is_fixed_range:
        require("y", a < b, "uniform(a, b) needs a < b")
    if box and not (is_fixed_range and np.all(box.low <= a) and np.all(b <= box.high)):
        raise EquationError(
            "y: may fall outside the box, where u is not defined. Use uniform(a, b) with constants inside it"
        )
    return Kernel(name, (first, second))
