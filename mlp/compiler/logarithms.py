"""Formulas in x as formulas in log x, where that takes no exponential for each coordinate."""

import numpy as np

from semilinear.formula.tree import Node, apply, const, leaf, substitute, walk


def _logarithm(node: Node, logs: dict[Node, Node]) -> Node | None:
    """log(node) in terms of log x, if the node is a positive product of powers of x."""
    if node.op == "x":
        return node
    if node.op == "const":
        return const(np.log(node.value)) if np.all((node.value > 0) & (node.value < np.inf)) else None
    if node.op == "pow" and node.args[0] in logs and node.args[1].op == "const":
        return apply("mul", node.args[1], logs[node.args[0]])
    if not node.args or any(a not in logs for a in node.args):
        return None
    args = [logs[a] for a in node.args]
    match node.op:
        case "at" | "max" | "min":
            return apply(node.op, *args, value=node.value)
        case "prod" | "mul" | "truediv":
            return apply({"prod": "sum", "mul": "add", "truediv": "sub"}[node.op], *args)
        case "sqrt" | "powi":
            return apply("mul", const(node.value or 0.5), *args)
    return None


def in_logarithms(roots: tuple[Node, ...]) -> tuple[Node, ...] | None:
    """The formulas with x standing for log x, if they see it only through max, min, prod, log and x[i]."""
    logs: dict[Node, Node] = {}
    replacements: dict[Node, Node] = {}
    for node in walk(roots):
        if (found := _logarithm(node, logs)) is not None:
            logs[node] = found
        if "x" not in node.uses:
            continue
        if node.op == "log" and node.args[0] in logs:
            replacements[node] = logs[node.args[0]]
        elif node in logs and not node.vector:
            replacements[node] = apply("exp", logs[node])
    if leaf("x") in walk(roots, lambda node: node not in replacements):
        return None
    return substitute(roots, replacements)
