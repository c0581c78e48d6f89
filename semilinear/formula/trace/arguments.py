"""Which of t, x and u each argument of a user's function receives."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from semilinear.errors import warn_caller
from semilinear.formula.trace.symbol import Untraceable

NAMED = "named "
"""Among the variables, this comes before the name of a state number or of a varying param."""

# "z" is a BSDE driver's σᵀ∇u, and "grad" is ∇u.
_USUAL_NAMES = {
    "t": ("t", "s", "tau", "time", "times", "tt", "ts", "t_n", "tn"),
    "x": ("x", "X", "S", "xs", "xx", "spot", "price", "prices", "state", "pos", "position", "point"),
    "u": ("u", "U", "y", "Y", "v", "V", "value", "val"),
    "z": ("z", "Z"),
    "grad": ("grad", "gradient", "grad_u", "gradu", "du", "Du", "u_x", "ux", "dudx", "nabla_u"),
}
_SUGGESTS = {name: role for role, names in _USUAL_NAMES.items() for name in names}
_NONLOCAL = {"y": "y", "uy": "uy", "u_y": "uy"}
_MEANINGS = {
    "t": "the time", "x": "the point", "u": "the value of u",
    "z": "the gradient term z", "grad": "the gradient of u",
}  # fmt: skip


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    """Return those that take a position, or None for a function without a signature."""
    if isinstance(function, np.ufunc):
        return None
    try:
        parameters = inspect.signature(getattr(function, "forward", function)).parameters.values()
    except ValueError:
        return None
    return [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def argument_names(function: Callable[..., Any]) -> set[str]:
    return {parameter.name for parameter in _parameters(function) or ()}


def _by_position(names: list[str], variables: list[str]) -> dict[str, str] | None:
    if len(names) > len(variables):
        return None
    roles = dict(zip(names, variables[len(variables) - len(names) :], strict=True))
    return None if any(name in variables and name != role for name, role in roles.items()) else roles


def _by_usual_names(names: list[str], variables: list[str]) -> dict[str, str] | None:
    roles = {name: _SUGGESTS.get(name, "") for name in names}
    if "t" in roles and "s" in roles:
        roles["s"] = "x"  # a stock's price
    allowed = {*variables, *(("z", "grad") if "u" in variables else ())}
    if set(roles.values()) <= allowed and len(set(roles.values())) == len(names):
        return roles
    if len(names) == 4 and "u" in variables and roles[names[3]] in ("z", "grad"):
        first = _by_position(names[:3], variables)
        return first and first | {names[3]: roles[names[3]]}
    return None


def _misleading(roles: dict[str, str], variables: list[str]) -> list[str]:
    """Return the names that suggest a variable which they do not get, and which no fitting name gets."""
    available = set(variables)
    if "u" in variables:
        available |= {"z", "grad"} if len(roles) > 1 else {"grad"}
    available -= {role for name, role in roles.items() if _SUGGESTS.get(name) == role}
    is_price = roles.get("s") == "x" and "u" not in variables
    return [name for name in roles if _SUGGESTS.get(name) in available and not (name == "s" and is_price)]


def bind(
    key: str, function: Callable[..., Any], variables: list[str], constants: Mapping[str, Any], has_y: bool
) -> Callable[[Mapping[str, Any]], list[Any]]:
    """Return what turns the variables' values into the function's arguments.

    Arguments named t, x, u, or after a param or a state number, get that. Otherwise they go by position:
    (u), (x, u) or (t, x, u) for f, and (x) or (t, x) for the rest. Where that cannot be, as for (t, y), the
    names that are usual in the field decide. With the field y, f's y and uy are those of the non-local term.
    """
    parameters = _parameters(function)
    if parameters is None:
        return lambda values: [values[variables[-1]]]
    wanted = [p for p in parameters if p.default is p.empty or p.name in (*variables, *constants)]
    passed = parameters[: [p.name for p in parameters].index(wanted[-1].name) + 1] if wanted else []
    names = [p.name for p in wanted if p.name not in constants]
    roles = {name: _NONLOCAL[name] for name in names if name in _NONLOCAL and has_y and "u" in variables}
    roles |= _roles(key, [name for name in names if name not in roles], variables, constants)
    sources = [(roles.get(p.name, NAMED + p.name), constants.get(p.name, p.default)) for p in passed]
    return lambda values: [values.get(variable, otherwise) for variable, otherwise in sources]


def _roles(key: str, names: list[str], variables: list[str], constants: Collection[str]) -> dict[str, str]:
    if set(names) <= set(variables):
        roles: dict[str, str] | None = {name: name for name in names}
    else:
        roles = _by_position(names, variables) or _by_usual_names(names, variables)
    if roles is None:
        raise Untraceable(f"name its arguments from {', '.join([*constants, *variables])}")
    if misleading := _misleading(roles, variables):
        reading = ", ".join(f"{name} is {_MEANINGS[role]}" for name, role in roles.items())
        suggested = " and ".join(f"{name} suggests {_MEANINGS[_SUGGESTS[name]]}" for name in misleading)
        wants_gradient = any(_SUGGESTS[name] in ("z", "grad") for name in misleading)
        remedy = "For the gradient, write (t, x, u, z) or (t, x, u, grad)"
        remedy = remedy if wants_gradient else f"Name the arguments from {', '.join(variables)} to be clear"
        warn_caller(
            f"{key}({', '.join(roles)}) is read by position as {key}({', '.join(roles.values())}): "
            f"{reading}. But {suggested}. {remedy}"
        )
    return roles
