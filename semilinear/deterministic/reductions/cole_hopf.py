"""The Cole-Hopf transform. If f = -λ |z|² / 2 + c(t, x), then v = exp(-λ u) solves a linear equation."""

import dataclasses
from typing import NamedTuple

import numpy as np

from semilinear.equation import Equation, restated
from semilinear.features import GRADIENT, REFLECTION, objection
from semilinear.formula.algebra import affine, polynomial
from semilinear.formula.tree import Node, apply, const, leaf, substitute, walk

_GRADIENT, _STAND_IN = leaf("grad", 0), leaf("uy", 0)


class ColeHopf(NamedTuple):
    strength: float
    """This is λ."""
    source: Node
    """This is c."""
    exponent: Node
    """This is -λ g, the logarithm of v at T."""


def cole_hopf(equation: Equation) -> ColeHopf | None:
    trees = equation.trees
    if equation.k > 1 or objection(equation, [GRADIENT, REFLECTION]) or np.any(equation.correlation):
        return None
    if not isinstance(trees.sigma, Node):
        return None
    squares = {
        node: apply("mul", const(ratio), _STAND_IN)
        for node in walk(trees.f)
        if (ratio := _multiple_of_z_squared(node, trees.sigma))
    }
    parts = affine(substitute(trees.f, squares)[0], _STAND_IN)
    if parts is None or parts[1].uses or not parts[1].value or not parts[0].uses <= {"t", "x"}:
        return None
    strength = -2 * parts[1].value
    return ColeHopf(strength, parts[0], apply("mul", const(-strength), trees.g[0]))


def linear_equation(equation: Equation) -> Equation:
    """Return the equation of v, for an equation that `cole_hopf` takes."""
    found = cole_hopf(equation)
    assert found is not None
    f = apply("mul", leaf("u", 0), apply("mul", const(-found.strength), found.source))
    trees = dataclasses.replace(equation.trees, f=(f,), g=(apply("exp", found.exponent),))
    return restated(equation, linear_equation, trees=trees)


def _two_factors(node: Node) -> tuple[Node, ...]:
    if node.op == "powi" and node.value == 2:
        return node.args * 2
    return node.args if node.op == "mul" else ()


def _multiple_of_z_squared(node: Node, sigma: Node) -> float | None:
    """Return the number that the node is times |z|², as in sum(z**2), norm(z)**2 or sum(grad(u)**2)."""
    if len(set(roots := _two_factors(node))) == 1 and roots[0].op == "sqrt":
        node = roots[0].args[0]
    if node.op != "sum" or not (vectors := _two_factors(node.args[0])):
        return None
    with np.errstate(all="ignore"):
        ratios = _multiples_of_z(vectors[0], sigma) * _multiples_of_z(vectors[1], sigma)
        return float(ratios[0]) if np.ptp(ratios) < 1e-14 * abs(ratios[0]) else None


def _multiples_of_z(vector: Node, sigma: Node) -> np.ndarray:
    """Return the constant that each coordinate of the vector is times that of z, or NaN."""
    if vector is apply("mul", sigma, _GRADIENT):
        return np.ones(1)
    if (parts := affine(vector, _GRADIENT)) and parts[0] is const(0):
        weight, noise = polynomial(parts[1]), polynomial(sigma)
        if weight and noise and len(noise) == 1 and weight.keys() == noise.keys():
            return np.ravel(np.divide(*weight.values(), *noise.values()))
    return np.full(1, np.nan)
