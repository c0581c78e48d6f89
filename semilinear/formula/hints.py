"""What to say about a name that formulas do not know. A guess is offered only for a slip of the fingers."""

import math
import re
from collections.abc import Iterable

import numpy as np

from semilinear.errors import suggestion
from semilinear.formula.library import LIBRARY

_GRADIENTS = ("grad", "gradient", "nabla", "Z", "Du", "du", "u_x", "ux", "grad_u")
_WRITE_GRADIENT = "Write grad(u) for the gradient of u, and z for σᵀ grad(u)"
_INSTEAD = {
    **dict.fromkeys(("N", "Phi", "Φ", "cdf", "normcdf", "norm_cdf", "pnorm", "ncdf"), "ndtr(a)"),
    **dict.fromkeys(("pdf", "normpdf", "dnorm", "npdf"), "norm.pdf(a)"),
    **dict.fromkeys(("H", "step", "indicator"), "heaviside(a), or a test such as (a > 0)"),
    **dict.fromkeys(("digitize", "bucketize"), "searchsorted(knots, a)"),
    **dict.fromkeys(("asinh", "arcsinh"), "log(a + sqrt(1 + a^2))"),
    **dict.fromkeys(("atanh", "arctanh"), "log((1 + a) / (1 - a)) / 2"),
    "cot": "1 / tan(a)", "sec": "1 / cos(a)", "csc": "1 / sin(a)",
    "coth": "1 / tanh(a)", "sech": "1 / cosh(a)", "csch": "1 / sinh(a)",
    "sqr": "a^2 or sqrt(a)", "cbrt": "a^(1/3)", "exp2": "2^a", "logit": "log(a / (1 - a))",
    "topk": "sort(a)[-k:]", "var": "mean((a - mean(a))^2)", "len": "d",
}  # fmt: skip
_OTHER_FUNCTIONS = (
    "erfi",
    "erfcx",
    "erfinv",
    "ndtri",
    "expi",
    "expn",
    "expm",
    "logm",
    "sqrtm",
    "normal",
    "det",
)


def _is_slip(typed: str, meant: str) -> bool:
    """Whether they differ in case, in one letter, or in the order of two neighbours."""
    typed, meant = typed.lower(), meant.lower()
    while typed and typed[0] == meant[:1]:
        typed, meant = typed[1:], meant[1:]
    swapped = typed[:2] == meant[:2][::-1] and typed[2:] == meant[2:]
    return swapped or typed[1:] in (meant, meant[1:]) or typed == meant[1:]


def unknown_function(name: str, in_f: bool) -> str:
    if name in _GRADIENTS and in_f:
        return f"unknown function {name!r}. {_WRITE_GRADIENT}"
    if name in _INSTEAD:
        return f"unknown function {name!r}. Write {_INSTEAD[name]}"
    exists = name in _OTHER_FUNCTIONS or name in dir(np) or hasattr(math, name)
    near = [] if exists or len(name) < 3 else [known for known in LIBRARY if _is_slip(name, known)]
    guess = f"Did you mean {' or '.join(map(repr, near[:3]))}? " if near else ""
    return f"unknown function {name!r}. {guess}Formulas have {' '.join(sorted(LIBRARY))}"


def unknown_name(name: str, known: Iterable[str], in_f: bool) -> str:
    if name in _GRADIENTS and in_f:
        return f"unknown name {name!r}. {_WRITE_GRADIENT}. Constants go under params."
    if name == "z" and in_f:
        return "z stands for σᵀ grad(u) in a single equation only. In a system write grad(u[0]), and so on"
    if name == "y" and in_f:
        return (
            "unknown name 'y'. The solution is u; a non-local term needs the field y, as in y: normal(x, 1)"
        )
    if re.fullmatch(r"[xu]_?\d+", name):
        return f"unknown name {name!r}. Indices go in brackets and start at 0, as in {name[0]}[0]."
    hint = "For Euler's number write exp(1)." if name == "e" else "Constants go under params."
    return f"unknown name {name!r}. {suggestion(name, known)} {hint}"
