"""Other ways of writing a problem, which keep its answer or change it in a known way.

A solver that is right on one form and wrong on another has a fault in its analysis of formulas.
Each restatement takes a single equation, and raises a ValueError for one that it cannot rewrite.
"""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from semilinear.generator.family import Draw, Known
from semilinear.reading.params import words

_FORMULAS = ("f", "g", "mu", "sigma")


def _as_text(known: Known, *not_taken: str) -> dict[str, Any]:
    """Return the fields with each formula as text. `not_taken` lists keys, and names in the formulas."""
    fields: dict[str, Any] = {"mu": 0, "xi": 0, **known.fields}
    fields["params"] = dict(fields.get("params", {}))
    used = words([fields[key] for key in _FORMULAS]) | fields.keys()
    if (
        "dates" in fields
        or np.ndim(fields["sigma"]) > 1
        or words(list(fields["params"].values())) & {"t", "x"}
    ):
        raise ValueError("it has dates, a matrix as sigma, or a param that varies")
    if found := used.intersection(not_taken):
        raise ValueError(f"it has {' and '.join(sorted(found))}")
    for key in _FORMULAS:
        if isinstance(fields[key], list):
            raise ValueError(f"its {key} is a list")
        if isinstance(fields[key], np.ndarray):
            fields["params"][f"stated_{key}"], fields[key] = fields[key], f"stated_{key}"
        fields[key] = str(fields[key])
    return fields


def _replaced(formula: str, **names: str) -> str:
    """Return the formula in parentheses, with other formulas in place of these names."""
    return (
        "("
        + re.sub(r"\w+", lambda word: f"({names[word[0]]})" if word[0] in names else word[0], formula)
        + ")"
    )


def drift_in_f(known: Known, draw: Draw) -> Known:
    """Move μ·∇u from the paths into f."""
    fields = _as_text(known, "box", "jumps", "y")
    f = f"{fields['f']} + sum(({fields['mu']}) * grad(u))"
    return dataclasses.replace(known, fields=fields | dict(mu=0, f=f))


def jumps_as_y(known: Known, draw: Draw) -> Known:
    """Write independent, additive, normal jumps as a non-local term. Each jump then costs MLP a level."""
    fields = _as_text(known, "box", "y")
    jumps = fields.pop("jumps", {})
    if jumps.keys() != {"rate", "size"} or not jumps["size"].startswith("normal("):
        raise ValueError("it has no plain normal jumps")
    fields["y"] = jumps["size"].replace("normal(", "normal(x + ")
    fields["f"] += f" + {jumps['rate']} * (u(y) - u)"
    return dataclasses.replace(known, fields=fields, may_warn=True)


def plus_constant(known: Known, draw: Draw) -> Known:
    """Add a constant of 1 to 100 times the value to u, or of up to 1e9 times if the gradient is scored."""
    fields = _as_text(known, "box", "y", "grad")
    offset = float(np.sum(known.truth)) * draw.decades(1, 1e9 if known.gradient else 100)
    fields["params"]["offset"] = offset
    fields |= dict(f=_replaced(fields["f"], u="u - offset"), g=f"offset + ({fields['g']})")
    return dataclasses.replace(known, fields=fields, truth=float(np.sum(known.truth)) + offset, solution=None)


def rescaled(known: Known, draw: Draw) -> Known:
    """Measure x, t and u in other units."""
    fields = _as_text(known, "box", "jumps", "y", "grad", "z")
    length, duration, worth = draw.scale(), draw.scale(), draw.scale()
    old = dict(x="unit_x * x", t="unit_t * t", T="unit_t * T", u="unit_u * u")
    factors = dict(f=duration / worth, g=1 / worth, mu=duration / length, sigma=math.sqrt(duration) / length)
    fields["params"] |= dict(unit_x=length, unit_t=duration, unit_u=worth)
    fields |= {key: f"{factor} * {_replaced(fields[key], **old)}" for key, factor in factors.items()}
    fields |= dict(T=fields["T"] / duration, xi=fields["xi"] / length)
    return Known(fields, float(np.sum(known.truth)) / worth, may_warn=known.may_warn)


def flipped(known: Known, draw: Draw) -> Known:
    """Change the signs of some coordinates. z stays as it is, since σ and ∇u both change sign."""
    fields = _as_text(known, "box", "jumps", "y", "grad")
    fields["params"]["signs"] = signs = np.sign(draw.vector(-1, 1, fields["d"]))
    fields |= {key: _replaced(fields[key], x="signs * x") for key in _FORMULAS}
    fields |= dict(mu=f"signs * {fields['mu']}", sigma=f"signs * {fields['sigma']}", xi=signs * fields["xi"])
    return Known(fields, known.truth, may_warn=known.may_warn)


def _has_one_sigma(fields: dict[str, Any]) -> bool:
    return not any(word == "x" or np.ndim(fields["params"].get(word)) for word in words(fields["sigma"]))


def rotated(known: Known, draw: Draw) -> Known:
    """Turn the coordinates of a Brownian motion that is the same in all directions."""
    fields = _as_text(known, "box", "jumps", "y", "grad", "correlation")
    d = fields["d"]
    if fields["mu"] != "0" or not _has_one_sigma(fields):
        raise ValueError("its paths differ from one direction to another")
    fields["params"]["rotation"] = rotation = np.linalg.qr(draw.vector(-1, 1, d * d).reshape(d, d))[0]
    fields |= {key: _replaced(fields[key], x="rotation @ x", z="rotation @ z") for key in ("f", "g")}
    fields["xi"] = np.broadcast_to(fields["xi"], d) @ rotation
    return Known(fields, known.truth, may_warn=known.may_warn)


def sign_as_quotient(known: Known, draw: Draw) -> Known:
    """Write sign(a) in g as a / abs(a), which hides that g jumps."""
    fields = _as_text(known)
    fields["g"], count = re.subn(r"\bsign(\([^()]*\))", r"(\1 / abs\1)", fields["g"])
    if not count:
        raise ValueError("its g has no sign")
    return dataclasses.replace(known, fields=fields)


def paid_at_date(known: Known, draw: Draw) -> Known:
    """Pay g by a rule at T."""
    fields = _as_text(known)
    fields |= dict(g=0, dates=[dict(at="T", u=f"u + ({fields['g']})")])
    return dataclasses.replace(known, fields=fields, solution=None)


def paid_from_state(known: Known, draw: Draw) -> Known:
    """Flip a flag at each of 1 to 10 dates, and fix the payment in the state at T. g needs both."""
    fields, count = _as_text(known), int(draw.decades(1, 11))
    times = np.sort(draw.vector(0, fields["T"], count))
    dates = [dict(at=times, set=dict(seen="1 - seen")), dict(at="T", set=dict(fixing=fields["g"]))]
    fields |= dict(g="fixing * seen", state=dict(fixing=0, seen=1 - count % 2), dates=dates)
    return dataclasses.replace(known, fields=fields, solution=None)


def through_params(known: Known, draw: Draw) -> Known:
    """Write mu, sigma and g as params that vary."""
    fields = _as_text(known)
    for key in "mu", "sigma", "g":
        fields["params"][f"named_{key}"], fields[key] = fields[key], f"named_{key}"
    return dataclasses.replace(known, fields=fields)


def split_noise(known: Known, draw: Draw) -> Known:
    """Drive the same paths with more Brownian motions than coordinates, which keeps the length of z."""
    fields, d = _as_text(known, "correlation"), known.fields["d"]
    if not _has_one_sigma(fields) or "z" in words(fields["f"].replace("sum(z**2)", "0")):
        raise ValueError("its sigma is not one number, or its f sees more of z than sum(z**2)")
    count = d + int(draw.decades(1, 11))
    fields["params"]["loadings"] = np.linalg.qr(draw.vector(-1, 1, count * d).reshape(count, d))[0].T
    return dataclasses.replace(known, fields=fields | dict(sigma=f"({fields['sigma']}) * loadings"))


RESTATEMENTS: dict[str, Callable[[Known, Draw], Known]] = {
    restate.__name__: restate
    for restate in (
        drift_in_f, jumps_as_y, plus_constant, rescaled, flipped, rotated, sign_as_quotient, paid_at_date,
        paid_from_state, through_params, split_noise,
    )
}  # fmt: skip
