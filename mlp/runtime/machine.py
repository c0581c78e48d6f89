"""A program with its settings, linked and ready to call from any thread."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from mlp.compiler.cache import code_address
from mlp.compiler.program import Program
from mlp.kernel import state
from mlp.simd.frames import places
from mlp.simd.lanes import W
from semilinear import EquationError
from semilinear.errors import not_finite

MAX_BYTES = 4 * 2**30
_PLACES = places(state.State)
_ENTRIES = {"run_task": "top", "sample": "coupled"}
"""The recursions, and their files."""
_CACHE_LINE = 64

_local = threading.local()


class NotFinite(Exception):
    """A kernel met a NaN or an overflow; the argument is one of `state.FAULT_*`."""


def _as_field(value: Any) -> int:
    return int(value.ctypes.data if isinstance(value, np.ndarray) else value)


@functools.cache
def _callable(address: int, count: int) -> Callable[..., Any]:
    """Numba's convention puts places for a result and an exception first. ctypes releases the GIL."""
    return ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * (3 + count))(address)


def aligned(size: int) -> np.ndarray:
    """That many zero bytes, starting on a cache line."""
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size]


def _memory(size: int) -> np.ndarray:
    """This thread's one block, kept from task to task."""
    block = getattr(_local, "block", None)
    if block is None or not size <= len(block) <= max(4 * size, 2**24):
        _local.block = _local.frames = None
        _local.block, _local.frames = aligned(max(size, 2**18)), {}
    result: np.ndarray = _local.block
    return result


class Frames:
    """A machine's frames on one thread."""

    def __init__(self, machine: Machine, block: np.ndarray) -> None:
        self._frames = np.zeros((len(machine.code), 1 + len(_PLACES)), np.int64)
        self._flags = np.zeros(4, np.int64)  # the fault, a stop that is never set, and Numba's two places
        self._flags_at, first = _as_field(self._flags), _as_field(self._frames)
        self._at = {name: first + i * self._frames.strides[0] for i, name in enumerate(machine.code)}
        self._code = machine.code
        self._stop: np.ndarray | None = None
        self._buffers = dict(
            zip(machine.buffers, np.split(block, np.cumsum([*machine.buffers.values()])), strict=False)
        )
        shared = machine.fields | self._buffers
        shared |= {name: self._at[name] for name in machine.units if name in _PLACES}
        shared |= {"fault": self._flags_at, "stop": self._flags_at + 8}
        self._frames[:, [_PLACES[name] for name in shared]] = [_as_field(value) for value in shared.values()]
        self._frames[:, 0] = list(machine.code.values())
        for row, unit in zip(self._frames, machine.units.values(), strict=False):
            row[[_PLACES[name] for name in unit.tables]] = [
                _as_field(table) for table in unit.tables.values()
            ]
        for row, name in zip(self._frames, machine.code, strict=True):
            for field, target in machine.links.get(name, {}).items():
                row[_PLACES[field]] = self._at[target]
        self.generator = self._buffers["generator"]

    def buffer(self, name: str, dtype: Any) -> np.ndarray:
        return self._buffers[name].view(dtype)

    def call(self, name: str, *arguments: int | np.ndarray, stop: np.ndarray | None = None) -> None:
        """Setting `stop[0]` abandons the call."""
        if stop is not self._stop:
            self._stop = stop
            self._frames[:, _PLACES["stop"]] = self._flags_at + 8 if stop is None else _as_field(stop)
        function = _callable(self._code[name], len(arguments))
        function(self._flags_at + 16, self._flags_at + 24, self._at[name], *map(_as_field, arguments))
        if fault := self._flags[0]:
            self._flags[0] = 0
            if stop is None or not stop[0]:
                raise NotFinite(int(fault))


class Machine:
    """`entry` is a recursion, `room` its rows of float64, and `settings` further fields of the frames."""

    def __init__(self, program: Program, entry: str | None, room: int, **settings: Any) -> None:
        self.program, self.entry = program, entry
        self.fields, self.units = program.fields | settings, dict(program.units)
        self.links: dict[str, dict[str, str]] = {}
        """For some units, the fields that lead to another unit than the one of their name."""
        equation = program.model.equation
        d, row = program.model.d, W * np.dtype(program.dtype).itemsize
        self.buffers = {
            "generator": state.GENERATOR_ROWS * W * 4,
            "normals": state.BLOCK * row,
            "noise": (2 * d + 8) * row,
            "factors": ((7 if program.square_roots else 3) * d + 2 * self.fields.get("rank", 1)) * row,
            "scratch": max(unit.stacks for unit in program.units.values()) * d * row,
            "extras": (state.EXTRAS + 4 * d + 2) * row * program.model.hooked,
            "spare_point": self.fields["tabled_stride"] * W * 8 * program.gradient,
            "spare_value": equation.k * (1 + d) * W * 8 * program.gradient,
            "room": room * W * 8,
        }

    @property
    def size(self) -> int:
        return sum(self.buffers.values())

    @functools.cached_property
    def code(self) -> dict[str, int]:
        """The units' addresses. The first use compiles them, or loads them from disk."""
        dtype = self.program.dtype
        found = {name: code_address(unit.file, name, unit.source, dtype) for name, unit in self.units.items()}
        if self.entry:
            found[self.entry] = code_address(_ENTRIES[self.entry], self.entry, "", "float64")
        return found

    def frames(self) -> Frames:
        block = _memory(self.size)
        if (frames := _local.frames.get(self)) is None:
            if len(_local.frames) >= 16:
                _local.frames.clear()
            frames = _local.frames[self] = Frames(self, block)
        return frames  # type: ignore[no-any-return]

    def digest(self, *more: Any) -> str:
        """Hash all that the kernel is given, so that equal digests and code mean equal results."""
        units = self.program.units.values()
        tables = [*(table for unit in units for table in unit.tables.values()), *self.fields.values(), *more]
        parts = [f"{unit.file} {unit.source}".encode() for unit in units] + [" ".join(self.fields).encode()]
        parts += [np.asarray(table).tobytes() for table in tables]
        return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


def refuse_if_too_wide(d: int, points: int, dtype: str) -> None:
    """Call this before a program is built, since its first point is large too."""
    size = (points + 5) * d * W * np.dtype(dtype).itemsize
    if size > MAX_BYTES:
        raise ValueError(
            f"d = {d:,} needs {size / 2**30:.0f} GiB a thread with the full "
            f"sampler; the limit is {MAX_BYTES // 2**30} GiB. Lower d"
        )


def explain(fault: NotFinite, program: Program, about_f: str) -> EquationError:
    equation = program.model.equation
    wider = ' Or use dtype="float64".' if program.dtype == "float32" else ""
    if fault.args[0] == state.FAULT_PATH:
        advice = (
            "The paths left its domain, or the time steps are unstable: guard it, as in "
            "sqrt(maximum(x, 0)), or raise steps."
        )
        return not_finite(equation, "mu", "sigma", advice=advice + wider)
    if fault.args[0] == state.FAULT_DATE:
        return not_finite(equation, "dates", advice="Each rule must be finite wherever the paths go." + wider)
    if fault.args[0] == state.FAULT_F:
        return not_finite(equation, "f", advice=about_f + wider)
    return not_finite(equation, "g", advice="It must be finite wherever the paths go." + wider)
