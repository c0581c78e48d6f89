"""A handful of paths, drawn by the kernel's own units and looked at from Python."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mlp.compiler.program import Program
from mlp.kernel import state
from mlp.runtime.machine import Machine, aligned
from mlp.simd.lanes import W
from semilinear.formula.tree import evaluate

_TIMES = 8
_ITERATIONS = 8
_SLOW_PATH = 1_000_000
"""From this work on, a call of the kernel could keep a signal waiting for a tenth of a second."""


class Probe:
    """W paths from ξ. Use it on one thread, with no other work of the kernel's in between."""

    def __init__(self, program: Program, step_fields: dict[str, Any], seed: int) -> None:
        self.program = program
        self.frames = Machine(program, None, 0, **program.clock_fields, **step_fields).frames()
        self.frames.generator[:] = np.random.default_rng(seed).integers(256, size=len(self.frames.generator))
        self._end = self.point(0)
        self._slow = program.path_work(step_fields.get("steps", 1)) > _SLOW_PATH

    def call(self, name: str, *arguments: int | np.ndarray) -> None:
        """Call a unit. A slow one runs on another thread, so that this one can take a signal and stop it."""
        if not self._slow:
            return self.frames.call(name, *arguments)
        stop = np.zeros(1, np.int64)
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(self.frames.call, name, *arguments, stop=stop).result()
            finally:
                stop[0] = 1

    def point(self, edge: float) -> np.ndarray:
        """ξ, at a place on the clock that is counted in cells from T."""
        clock, rows = (
            self.program.clock,
            2 * self.program.fields["tabled_stride"],
        )  # with room for a second point
        point = aligned(rows * W * 8).view(float).reshape(-1, W)
        point[: self.program.stride] = self.program.fields["start"]
        point[state.READING] = edge / clock.cells * clock.taus[-1]
        point[state.TAU] = np.interp(edge, np.arange(clock.cells + 1), clock.taus)
        return point

    def path(self, edges: np.ndarray) -> list[np.ndarray]:
        """The points at these falling places. A point's weight is that of its last move."""
        points = [self.point(self.program.clock.cells)]
        for edge in edges:
            points.append(self.point(edge))
            self.call("move", *points[-2:], state.NOTHING)
        return points[1:]

    def coordinates(self, point: np.ndarray) -> np.ndarray:
        """Return the point's coordinates, (W, d)."""
        rows = point[state.HEADER :].ravel().view(self.program.dtype).reshape(-1, W)
        return rows[: self.program.model.d].T.astype(float)

    def carried_back(self, point: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return what u (k, W) at the point is worth at the start of its last move, f aside."""
        fields, k = self.program.fields, len(u)
        if not self.program.model.has_ledger:
            return np.asarray(u * point[state.WEIGHT])
        ledger = point[fields["ledger"] : fields["stride"]]
        if fields["mixes"]:
            u = np.einsum("cel,el->cl", ledger[-k * k :].reshape(k, k, W), u)
        return np.asarray(ledger[:k] + u * point[state.WEIGHT])

    def mean_of_g(self, point: np.ndarray, paths: int) -> np.ndarray:
        """Return the mean of g over that many paths from the point, (k, W)."""
        total = np.zeros((self.program.fields["k"], W))
        self.call("add_g", point, self._end, paths, total)
        return total / paths

    def stiffness(self) -> float:
        """T times the fastest rate in the drift's Jacobian, by power iteration along the paths.

        Euler's steps are unstable unless there are over half as many as this. Their values need
        not show it, since a bounded g hides how far the paths have flown.
        """
        model = self.program.model
        equation, mu = model.equation, model.mu
        if "x" not in mu.uses:
            return 0.0
        points = self.path(np.linspace(self.program.clock.cells, 0, _TIMES + 1)[:-1])
        few = int(np.clip(100_000 // equation.d, 1, W))
        x = np.array([self.coordinates(point)[:few] for point in points])
        t = equation.T - np.array([point[state.TAU, 0] for point in points])[:, None, None]
        nudge = 1e-6 * np.abs(x).max(axis=-1, keepdims=True)
        nudge = np.where(nudge > 0, nudge, 1e-6)
        direction, gains = np.random.default_rng(0).standard_normal(x.shape), []
        with np.errstate(all="ignore"):
            leaves = model.leaves(x) | {"t": t}
            (drift,) = evaluate([mu], leaves)
            for _ in range(_ITERATIONS):
                direction = direction / np.linalg.norm(direction, axis=-1, keepdims=True)
                (nudged,) = evaluate([mu], leaves | {"x": x + nudge * direction})
                direction = np.broadcast_to((nudged - drift) / nudge, x.shape)
                gains.append(np.linalg.norm(direction, axis=-1))
            rates = np.nan_to_num(np.prod(gains[-4:], axis=0) ** 0.25, posinf=0)
        # The median passes over the few paths that sit on a kink or a pole, and a start that does.
        return float(np.median(rates, axis=1)[1:].max() * equation.T)
