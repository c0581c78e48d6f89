"""The names that an equation's formulas may use: T, the params and the state."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any

from semilinear.errors import EquationError
from semilinear.formula.matrices import Value
from semilinear.formula.trace import Context, Traced, trace
from semilinear.formula.trace.agreement import Setting
from semilinear.formula.trace.arguments import argument_names
from semilinear.formula.tree import Node, const, leaf
from semilinear.reading.fields import Reader, plain
from semilinear.reading.params import names_used, param_name

_ALL_VARIABLES = frozenset({"t", "x", "the state"})


class _ScopedReader(Reader):
    """Reads a varying param when a formula first names it, so that its t is the formula's own."""

    def __init__(self, scope: "Scope", names: Mapping[str, Value], variables: frozenset[str], k: int) -> None:
        super().__init__(scope.d, names, k)
        self.scope, self.variables = scope, variables

    def value(self, key: str, value: Any) -> Value:
        if isinstance(value, str) and (varying := self.scope.varying):
            for name in sorted(names_used(value) & varying.keys()):
                if barred := sorted(varying[name] - self.variables):
                    raise EquationError(f"{key}: cannot use {name!r}, which changes with {barred[0]}")
                if name not in self.names:
                    self.names[name] = self.value(f"params.{name}", self.scope.params[name])
        return super().value(key, value)


class Scope:
    """Makes the reader of each field, and traces the Python functions among the fields into text."""

    def __init__(self, d: int, T: Any, params: Any, state: Sequence[str], has_y: bool) -> None:
        if not isinstance(params, Mapping):
            raise EquationError("params: expected names with values, as in {K: 100, rate: 0.02}")
        self.d, self.has_y = d, has_y
        self.noises = d
        """The number of sigma's columns, and so of z's entries."""
        self.params = {
            param_name(name): value if holds_function(value) else plain(f"params.{name}", value)
            for name, value in params.items()
        }
        """They are plain data once they are read. A traced function may add its large arrays."""
        self.state = {name: leaf("state", j) for j, name in enumerate(state)}
        self.varying: dict[str, frozenset[str]] = dict.fromkeys(state, frozenset({"the state"}))
        """The state numbers and the params that are not constant, each with what it changes with."""
        self.traced: list[tuple[Traced, Reader]] = []
        self.constants: Reader = _ScopedReader(self, {"d": const(d)}, frozenset(), 0)
        self._shapes: dict[str, tuple[int, ...]] = dict.fromkeys(state, ())
        for name in self.state.keys() & self.params.keys():
            raise EquationError(f"state: {name!r} would hide the param of that name; rename one of them")
        if has_y and "y" in (*self.params, *state):
            key = "state" if "y" in state else "params"
            raise EquationError(f"{key}: 'y' would hide the point y of the non-local term; rename it")
        for name in _in_order_of_use({"T": T} | self.params):
            if name == "T":
                self.constants.names["T"] = self.constants.single("T", T)
            else:
                self._define(name)

    def _define(self, name: str) -> None:
        key, value = f"params.{name}", self.params[name]
        if holds_function(value):
            self.params[name] = value = self.read(key, value, "entry")[0]
        used = names_used(value)
        variables = frozenset(used & {"t", "x"}).union(*(self.varying.get(other, ()) for other in used))
        if variables:
            reader = self.reader()
            self._shapes[name] = reader.values.shape(reader.value(key, value))
            self.varying[name] = variables
        else:
            self.constants.names[name] = self.constants.value(key, value)

    def reader(self, k: int = 0, t: Node | None = None) -> Reader:
        """Return a reader of formulas in t, x and the state, and in u if k > 0. `t` fixes the time."""
        variables = {"t": t or leaf("t"), "x": leaf("x"), **self.state}
        return _ScopedReader(self, self.constants.names | variables, _ALL_VARIABLES, k)

    def read(self, key: str, value: Any, kind: str, k: int = 0) -> tuple[Any, Reader]:
        """Return a field as plain data, with its reader. `kind` is as in `formula.trace.trace`."""
        traced: list[Traced] = []
        written = plain(key, self._as_text(key, value, kind, k, traced))
        reader: Reader
        if kind == "wall":
            reader = _ScopedReader(self, self.constants.names | {"t": leaf("t")}, frozenset({"t"}), 0)
        else:
            t = self.constants.single("T", "T") if kind == "g" else None
            reader = self.reader(k if kind in ("f", "rule") else 0, t)
        self.traced += [(function, reader) for function in traced]
        return written, reader

    def _as_text(self, key: str, value: Any, kind: str, k: int, traced: list[Traced], depth: int = 0) -> Any:
        if isinstance(value, list | tuple) and depth < 2 and not set(map(type, value)) <= {int, float, str}:
            return [self._as_text(f"{key}[{i}]", e, kind, k, traced, depth + 1) for i, e in enumerate(value)]
        if not callable(value):
            return value
        values = self.constants.values
        known = {name: values.known(constant) for name, constant in self.constants.names.items()}
        context = Context(self.d, k, self.noises, known | {"d": self.d}, self._shapes, self.has_y)
        traced.append(function := trace(key, value, kind, context, is_entry=depth > 0))
        for name in sorted(function.params.keys() & names_used(function.value)):
            self.params[name] = plain(key, function.params[name])
            self.constants.names[name] = values.vectors.constant(function.params[name])
        return function.value

    def check_traced(self, setting: Setting) -> None:
        """Raise unless each traced formula has the values of its function."""
        for function, reader in self.traced:
            named = {name: reader.value(function.key, name) for name in function.takes & self.varying.keys()}
            function.check(reader.value(function.key, plain(function.key, function.value)), named, setting)

    @property
    def traced_with_constants(self) -> bool:
        """Whether a function took T, d or a param, whose number now stands in its text."""
        return any(function.takes & self.constants.names.keys() for function, _ in self.traced)


def holds_function(value: Any) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return not set(map(type, value)) <= {int, float, str} and any(map(holds_function, value))
    return callable(value)


def _needs(value: Any) -> set[str]:
    """Return the names in a formula, or those of a function's arguments."""
    if isinstance(value, list | tuple) and holds_function(value):
        return {name for entry in value for name in _needs(entry)}
    return argument_names(value) if callable(value) else names_used(value)


def _in_order_of_use(values: Mapping[str, Any]) -> list[str]:
    """Return the names, each after those that its value uses."""
    graph = {name: sorted(_needs(value) & values.keys()) for name, value in values.items()}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = " → ".join(reversed(error.args[1]))
        raise EquationError(f"params: {cycle} is a cycle, in which each is defined by the next") from None
