"""An h of the form c - p log Q, with Q a positive quadratic in Gaussian coordinates.

Γ(p) Q^-p is the integral of s^(p - 1) exp(-s Q) over s > 0, and the mean of exp(-s Q) has a closed form.
"""

import math
from collections.abc import Iterator

import numpy as np

from semilinear.deterministic.expectations.terminal_law import Quadrature, TerminalLaw, settled
from semilinear.deterministic.problem import Unsolved
from semilinear.formula.algebra import affine
from semilinear.formula.derivatives import gradient
from semilinear.formula.tree import MIXING, Node, evaluate, leaf, substitute, walk

MAX_D = 3000
_FLAT = 1e-12
"""A curvature below this share of the largest is taken for 0."""


def quadratic(h: Node, law: TerminalLaw) -> Quadrature | None:
    logs, stand_in = [node for node in walk([h]) if node.op == "log"], leaf("u", 0)
    if law.logarithmic or len(law.mean) > MAX_D or len(logs) != 1 or _degree(logs[0].args[0]) != 2:
        return None
    parts = affine(substitute([h], {logs[0]: stand_in})[0], stand_in)
    if parts is None or any(part.uses for part in parts) or parts[1].value >= 0:
        return None
    form = logs[0].args[0], gradient(logs[0].args[0], len(law.mean))
    if _as_squares(form, law) is None:
        return None
    offset, power = parts[0].value, -parts[1].value

    def rules(law: TerminalLaw) -> Iterator[tuple[float, np.ndarray]]:
        if (squares := _as_squares(form, law)) is None:
            raise Unsolved("the quadratic in g is lost in rounding at a point")
        least, curvatures, shifts, axes = squares
        for level in range(10):
            value, slopes = _log_mean(power, least, curvatures, shifts, 0.3 / 1.5**level)
            yield offset + value, axes @ slopes / law.deviation

    return Quadrature(lambda: settled(value for value, _ in rules(law)), rules)


def _degree(root: Node) -> float:
    """Bound the formula's degree as a polynomial in x. It is inf for any other function."""
    degrees: dict[Node, float] = {}
    for node in walk([root]):
        args = [degrees[arg] for arg in node.args]
        if not args:
            degrees[node] = node.op == "x"
        elif node.op == "mul" or (node.op == "truediv" and not args[1]):
            degrees[node] = sum(args)
        elif node.op == "powi" and node.value > 0:
            degrees[node] = node.value * args[0]
        elif node.op in ("add", "sub", "neg", "sum", "at", *MIXING) or (node.op == "where" and not args[0]):
            degrees[node] = max(args)
        else:
            degrees[node] = math.inf
    return degrees[root]


def _as_squares(
    form: tuple[Node, Node], law: TerminalLaw
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray] | None:
    """Write Q as least + Σ curvature · (shift + W)², with W standard normal, if it is positive.

    `form` is Q with its gradient. The last result holds the axes along which the entries of W lie.
    """
    points = np.vstack([law.mean, law.mean + np.diag(law.deviation)])
    values, slopes = evaluate(form, {"x": points})
    slopes = np.broadcast_to(slopes, points.shape) * law.deviation
    curvatures, axes = np.linalg.eigh((slopes[1:] - slopes[0]) / 2)
    tilts, is_curved = slopes[0] @ axes, curvatures > _FLAT * curvatures.max()
    shifts = tilts[is_curved] / (2 * curvatures[is_curved])
    least = values[0, 0] - curvatures[is_curved] @ shifts**2
    ignored = np.abs(curvatures[~is_curved]).sum() + np.abs(tilts[~is_curved]).sum()
    return (least, curvatures[is_curved], shifts, axes[:, is_curved]) if ignored < 1e-10 * least else None


def _log_mean(
    power: float, least: float, curvatures: np.ndarray, shifts: np.ndarray, spacing: float
) -> tuple[float, np.ndarray]:
    """Compute log E Q^-power, and its gradient in the shifts, by the trapezoidal rule in log s."""
    mean = least + curvatures @ (1 + shifts**2)
    # Below the first point exp(-s Q) is 1 to rounding, so the rest of the rule is a geometric series.
    log_s = np.arange(-40 - math.log(mean), math.log((50 + 10 * power) / least), spacing)
    widenings = 2 * np.exp(log_s)[:, None] * curvatures
    log_means = (
        -np.exp(log_s) * least - (np.log1p(widenings) + shifts**2 * widenings / (1 + widenings)).sum(1) / 2
    )
    below = power * log_s[0] - np.log(np.expm1(power * spacing))
    total = np.logaddexp.reduce(np.append(power * log_s + log_means, below))
    slopes = -shifts * (np.exp(power * log_s + log_means - total) @ (widenings / (1 + widenings)))
    return float(total + math.log(spacing) - math.lgamma(power)), slopes
