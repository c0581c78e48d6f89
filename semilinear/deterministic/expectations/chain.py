"""An h that is a sum of terms in single coordinates or in neighbours, by a transfer operator."""

import functools
from collections.abc import Iterator

import numpy as np

from semilinear.deterministic.expectations.terminal_law import Quadrature, TerminalLaw, settled
from semilinear.formula.algebra import breaks
from semilinear.formula.tree import Node, apply, const, coordinate, evaluate, leaf, substitute, walk

MAX_D = 10_000
_RULES = ((12, 0.25), (17, 0.19), (22, 0.14), (27, 0.09), (32, 0.05))
"""Each trapezoidal rule has a reach and a spacing, in standard deviations."""
_QUICK_RULES = ((6.0, 0.75), (6.6, 0.6), (7.5, 0.5), (9, 0.4), (10, 0.3))


def chain(h: Node, law: TerminalLaw) -> Quadrature | None:
    d = len(law.mean)
    if d > MAX_D or any(breaks(node) for node in walk([h]) if node.uses):
        return None
    # Link i holds the terms in x[i - 1] and x[i], which it calls x[0] and x[1].
    links = [const(0)] * d
    for term in _terms(h, d):
        parts = walk([term], lambda node: node.op != "at")
        seen = [node for node in parts if node.op == "at"]
        i = max((node.value for node in seen), default=0)
        if any(node.vector for node in parts) or any(n.args[0].args or n.value < i - 1 for n in seen):
            return None
        renamed = {node: apply("at", leaf("x"), value=node.value - i + 1) for node in seen}
        links[i] = apply("add", links[i], substitute([term], renamed)[0])
    return Quadrature(
        lambda: settled(_log_mean(links, law, *rule) for rule in _RULES),
        lambda law: (_with_slopes(links, law, *rule) for rule in _QUICK_RULES),
    )


def _terms(root: Node, d: int) -> Iterator[Node]:
    """Yield the terms that add up to the formula, with each sum over the coordinates written out."""
    pending = [(1.0, root)]
    while pending:
        factor, node = pending.pop()
        match node.op, [arg.op == "const" for arg in node.args]:
            case "add" | "sub", _:
                pending += [(factor, node.args[0]), (factor if node.op == "add" else -factor, node.args[1])]
            case "neg", _:
                pending.append((-factor, node.args[0]))
            case "mul", [True, _]:
                pending.append((factor * node.args[0].value, node.args[1]))
            case "mul" | "truediv", [_, True] if number := node.args[1].value:
                pending.append((factor * number if node.op == "mul" else factor / number, node.args[0]))
            case "where", [True, _, _]:
                pending.append((factor, node.args[1 if node.args[0].value else 2]))
            case "sum", _ if not any(part.op == "sum" for part in walk(node.args)):
                pending += [(factor, coordinate(node.args[0], i)) for i in range(d)]
            case _:
                yield apply("mul", const(factor), node)


def _log_mean(links: list[Node], law: TerminalLaw, reach: float, spacing: float) -> float:
    """Integrate the coordinates out one at a time, from the last."""
    z = np.arange(-reach, reach, spacing)
    log_weights = np.log(spacing / np.sqrt(2 * np.pi)) - z**2 / 2

    @functools.lru_cache(maxsize=1)
    def operator(link: Node, *laws: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the link's matrix with each row scaled to at most 1, and the logs of the scales."""
        pairs = np.stack(np.meshgrid(*(mean + size * z for mean, size in laws), indexing="ij"), axis=-1)
        values = evaluate([link], {"x": np.exp(pairs) if law.logarithmic else pairs})[0][..., 0]
        logs = np.broadcast_to(values + log_weights, pairs.shape[:2])
        return np.exp(logs - logs.max(axis=1, keepdims=True)), logs.max(axis=1)

    laws, onward = list(zip(law.mean, law.deviation, strict=True)), np.zeros(len(z))
    for i in reversed(range(len(links))):
        matrix, scales = operator(links[i], laws[i - 1], laws[i])
        onward = scales + onward.max() + np.log(matrix @ np.exp(onward - onward.max()))
    return float(onward[0])


def _with_slopes(
    links: list[Node], law: TerminalLaw, reach: float, spacing: float
) -> tuple[float, np.ndarray]:
    """Do the same with all links in memory. A slope is a coordinate's mean score, under the weight exp(h)."""
    z = np.arange(-reach, reach, spacing)
    x = law.mean[:, None] + law.deviation[:, None] * z
    x = np.exp(x) if law.logarithmic else x
    pairs = np.stack(np.broadcast_arrays(np.roll(x, 1, axis=0)[:, :, None], x[:, None]), axis=-1)
    logs = np.empty(pairs.shape[:-1])
    for link in set(links):
        places = [i for i, other in enumerate(links) if other is link]
        logs[places] = evaluate([link], {"x": pairs[places]})[0][..., 0]
    logs += np.log(spacing / np.sqrt(2 * np.pi)) - z**2 / 2
    scales = logs.max(axis=(1, 2))
    matrices = np.exp(logs - scales[:, None, None])
    onward, earlier, sums = (
        np.ones((len(x) + 1, len(z))),
        np.full((len(x) + 1, len(z)), 1 / len(z)),
        np.empty(len(x)),
    )
    for i in reversed(range(len(x))):
        weights = matrices[i] @ onward[i + 1]
        sums[i] = weights.sum()
        onward[i] = weights / sums[i]
    for i in range(len(x)):
        earlier[i + 1] = earlier[i] @ matrices[i] / sums[i]
    weights = (earlier * onward)[1:]
    total = np.sum(scales + np.log(sums)) + np.log(onward[0, 0])
    return float(total), weights @ z / weights.sum(axis=1) / law.deviation
