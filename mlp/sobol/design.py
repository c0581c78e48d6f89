"""How one of the root's sums uses Sobol points, as plain data, and the machine that draws them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlp.compiler import units
from mlp.compiler.codegen import Unit, reals
from mlp.compiler.program import Program
from mlp.kernel.state import NEXT_POINT, NUDGE, NUDGED, STRETCH
from mlp.runtime.machine import Frames, Machine
from mlp.simd.lanes import W
from mlp.sobol import sequence
from mlp.sobol.bridge import make_bridge
from mlp.sobol.components import Axes
from mlp.sobol.controls import controlled
from mlp.sobol.far_events import FarEvents

ROWS = 4
SCRAMBLES = ROWS * W
"""Their spread gives the interval. With fewer, a search would too often stop on one that is too small."""
_MOST_SPANS, _USUAL_DIMENSIONS = 64, 2048
_DRAWS_THE_DIFFUSION = ("move", "add_g")
"""The units whose normals come from the points. Those of jumps and of a second point stay plain."""
# The work that a point adds to a sample: once, for each step, for each dimension, and for each normal turned.
_POINT_WORK, _STEP_WORK, _DIMENSION_WORK, _TURN_WORK = 10, 2, 0.8, 0.2


@dataclass(frozen=True, eq=False)
class Design:
    """It holds for any equation of the same shape, and gives it the same points."""

    seed: int
    """It fixes the scrambles."""
    axes: Axes
    spread: np.ndarray
    """(k,): the standard deviation of a plain sample."""
    controls: tuple[float, ...] = ()
    """The coefficients of `mlp.sobol.controls`."""
    path_axes: np.ndarray | None = None
    """The reflectors of `mlp.sobol.path_axes`."""
    far_events: FarEvents | None = None

    @property
    def noise_rows(self) -> int:
        """The normals that a step draws."""
        return len(self.axes.variances)

    def spans(self, steps: int) -> int:
        """Return a power of two, if there are more steps, so that halved steps keep their spans."""
        fitting = 1 << max((_USUAL_DIMENSIONS // self.noise_rows).bit_length() - 1, 0)
        return min(steps, _MOST_SPANS, fitting)

    def work(self, steps: int) -> float:
        """Return what a point adds to the work of a path."""
        spans = self.spans(steps)
        reflections = len(self.axes.reflectors) + (0 if self.path_axes is None else len(self.path_axes))
        turned = spans * reflections + steps + spans - 1
        plain_too = spans if spans < steps else 0
        a_row = _DIMENSION_WORK * spans + plain_too + _TURN_WORK * turned
        return _POINT_WORK + _STEP_WORK * steps + self.noise_rows * a_row


def has_room(program: Program) -> bool:
    """Whether the sequence has a dimension for each coordinate, and one for a time."""
    return program.model.d < sequence.MOST_DIMENSIONS


def paths_a_point(program: Program, gradient: bool) -> int:
    """A point of the sum of g gives a path, or a pair of them."""
    return 2 if gradient or program.mirrored else 1


class SobolMachine(Machine):
    """A machine of the coupled recursion whose root takes Sobol points, for the sum of g or for sum 0."""

    def __init__(
        self, program: Program, room: int, design: Design, terminal: bool, gradient: bool, **settings: Any
    ) -> None:
        super().__init__(program, "sample", room, **settings)
        self.design, dtype, rows = design, program.dtype, design.noise_rows
        times = self.fields.get("grid", np.array([0.0, 1.0]))
        bridge = make_bridge(times, design.spans(len(times) - 1))
        importance = np.append(np.outer(bridge.variances, design.axes.variances), -1 if terminal else np.inf)
        self.places = np.argsort(-importance, kind="stable")
        """The place in a point that each of the sequence's dimensions goes to."""
        ranks = np.argsort(self.places)
        path_axes = np.empty(0) if design.path_axes is None else design.path_axes
        self._numbers = np.ascontiguousarray(sequence.direction_numbers(len(ranks))[:, ranks])
        self.fields |= {
            "sobol": True,
            "paths_a_point": paths_a_point(program, gradient),
            "noise_rows": rows,
            "direction_numbers": self._numbers,
            "reflections": len(design.axes.reflectors),
            "path_reflections": len(path_axes),
            "reflectors": reals(np.append(design.axes.reflectors, path_axes), dtype),
            "spans": bridge.spans,
            "bridge_steps": len(bridge.step_spans),
            "splits": bridge.splits,
            "step_spans": bridge.step_spans,
            "turns": reals(bridge.turns, dtype),
        }
        self.buffers |= {  # whole rows first, so that they stay aligned
            "skeleton": (bridge.spans + 1) * rows * W * np.dtype(dtype).itemsize,
            "scrambles": 2 * len(ranks) * W * 4,
            "point_fraction": W * 8,
            "cursor": 4 * 8,
            "distortion": 2 * 8,
            "digits": len(ranks) * 4,
        }
        self.units |= {
            name: Unit("sobol", "", {}, 0) for name in ("next_point", "point_normals", "add_at_points")
        }
        if design.controls:
            self.units["add_g"] = units.add_g(
                controlled(program.model, design.controls), dtype, program.mirrored
            )
        self.links = {name: {"normals_into": "point_normals"} for name in _DRAWS_THE_DIFFUSION}
        self.links["sample"] = {"add_g": "add_at_points", "add_gradient": "add_at_points"}
        self.links["add_at_points"] = {"add_g": "add_gradient" if gradient else "add_g"}

    def frames_at(self, row: int, index: int) -> Frames:
        """Return this thread's frames, set to draw from this index on, in that row of scrambles."""
        frames, (period, index) = self.frames(), divmod(index, sequence.PERIOD)
        scrambles = frames.buffer("scrambles", np.uint64)
        scrambles[:] = np.random.SFC64([self.design.seed, period, row]).random_raw(len(scrambles))
        frames.buffer("digits", np.uint32)[:] = sequence.point(self._numbers, index)
        frames.buffer("cursor", np.int64)[NEXT_POINT] = index
        frames.buffer("distortion", self.program.dtype)[[STRETCH, NUDGE]] = 1, 0
        return frames

    def distorted_frames(self, row: int, stretch: float = 1, place: int = 0, nudge: float = 0) -> Frames:
        """Return frames for the row's first point, with its normals stretched, and one of them nudged."""
        frames = self.frames_at(row, 0)
        frames.buffer("distortion", self.program.dtype)[[STRETCH, NUDGE]] = stretch, nudge
        frames.buffer("cursor", np.int64)[NUDGED] = place
        return frames
