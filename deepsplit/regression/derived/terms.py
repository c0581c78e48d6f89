"""The parts of the formulas through which an equation sees x."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

from semilinear.formula.algebra import polynomial
from semilinear.formula.tree import MIXING, REDUCTIONS, Node, apply, const, leaf, substitute, walk

_X = leaf("x")


class Summand(NamedTuple):
    """A vector whose entry i depends on x through entry i of an affine `argument` alone."""

    argument: Node
    profile: Node
    """This is the vector, with the leaf x standing for the argument."""


def reductions(roots: Iterable[Node]) -> list[Node]:
    """Return the sums, products, extremes and single coordinates that depend on x, and at most on t too."""
    return [node for node in walk(roots) if node.uses - {"t"} == {"x"} and node.op in (*REDUCTIONS, "at")]


def is_entrywise(vector: Node) -> bool:
    """Whether entry i depends on x[i] alone."""
    return all(node.vector and node.op not in MIXING for node in walk([vector]) if "x" in node.uses)


def _is_affine(node: Node) -> bool:
    if node is _X or not node.uses:
        return True
    varies = [bool(argument.uses) for argument in node.args]
    keeps = (
        node.op in ("add", "sub", "neg", "take", "matvec", "sum")
        or (node.op == "mul" and not all(varies))
        or (node.op == "truediv" and not varies[1])
    )
    return keeps and all(map(_is_affine, node.args))


def _argument(vector: Node) -> Node | None:
    if is_entrywise(vector):
        return _X
    found = [
        node for node in walk([vector], lambda node: not _is_affine(node)) if node.uses and _is_affine(node)
    ]
    if len(found) != 1 or not found[0].vector:
        return None
    return found[0] if is_entrywise(substitute([vector], {found[0]: _X})[0]) else None


def _additive_parts(vector: Node) -> list[Node]:
    """Split sums, also behind constant factors and masks, until each part has one argument."""
    if not vector.uses:
        return []
    if _argument(vector):
        return [vector]
    first, last = vector.args[0], vector.args[-1]
    match vector.op:
        case "add":
            return _additive_parts(first) + _additive_parts(last)
        case "sub":
            return _additive_parts(first) + [apply("neg", part) for part in _additive_parts(last)]
        case "neg":
            return [apply("neg", part) for part in _additive_parts(first)]
        case "mul" | "truediv" if not last.uses:
            return [apply(vector.op, part, last) for part in _additive_parts(first)]
        case "mul" if not first.uses:
            return [apply("mul", first, part) for part in _additive_parts(last)]
        case "where" if not first.uses and not last.uses:
            return [apply("where", first, part, const(0)) for part in _additive_parts(vector.args[1])]
    return [vector]


@functools.lru_cache(maxsize=256)
def summands(vector: Node) -> tuple[Summand, ...] | None:
    """Write the vector as a constant plus summands, one for each argument, if that can be done."""
    if "t" in vector.uses:
        return None
    profiles: dict[Node, Node] = {}
    for part in _additive_parts(vector):
        if not part.vector or (argument := _argument(part)) is None:
            return None
        (profile,) = substitute([part], {argument: _X})
        profiles[argument] = apply("add", profiles[argument], profile) if argument in profiles else profile
    return tuple(Summand(*pair) for pair in profiles.items())


def keeps_its_shape(vector: Node, logarithmic: bool) -> bool:
    """Whether the mean at T of the vector's sum is, but for a constant, that sum at the mean of X."""
    if polynomial(vector) is not None or _is_affine(vector):
        return True
    (in_logarithms,) = substitute([vector], {apply("log", _X): leaf("w")})
    return logarithmic and "x" not in in_logarithms.uses and polynomial(in_logarithms, leaf("w")) is not None
