"""v at any time and place of a solve, from the polynomials of its time steps and of its elements."""

from dataclasses import dataclass, field

import numpy as np

from semilinear.deterministic.domain.survey import Frame
from semilinear.deterministic.galerkin import radau
from semilinear.deterministic.galerkin.elements import Elements

_AT_ONCE = 20_000


@dataclass
class _Stretch:
    """These are the steps on one grid. Step i runs from times[i] back to times[i + 1]."""

    elements: Elements
    start: np.ndarray
    times: list[float]
    nodes: list[np.ndarray] = field(default_factory=list)

    def at(self, t: np.ndarray, y: np.ndarray) -> np.ndarray:
        basis, k = self.elements.basis, self.start.shape[-1]
        # A date at t = 0 has no step before it.
        times = np.array(self.times if self.nodes else [self.times[0], -1.0])
        nodes = np.array(self.nodes or [np.stack([self.start] * len(radau.NODES))])
        nodes = nodes.reshape(*nodes.shape[:2], -1, basis.order, k).swapaxes(1, 2).copy()
        result = np.empty((2, len(t), k))
        for first in range(0, len(t), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            step = np.searchsorted(-times[1:-1], -t[part], side="right")
            weights = radau.between_nodes((t[part] - times[step]) / np.diff(times)[step])
            element, places = self.elements.locate(y[part])
            v, reading = np.einsum("mn,mnok->mok", weights, nodes[step, element]), basis.at(places)
            slope = reading @ basis.derivative * (2 / np.diff(self.elements.ends))[element, None]
            result[:, part] = np.einsum("mo,mok->mk", reading, v), np.einsum("mo,mok->mk", slope, v)
        return result


class History:
    def __init__(self, frame: Frame) -> None:
        self._frame, self._stretches = frame, list[_Stretch]()

    def begin(self, elements: Elements, t: float, v: np.ndarray) -> None:
        self._stretches.append(_Stretch(elements, v, [t]))

    def add(self, t: float, nodes: np.ndarray) -> None:
        """Add the step that ends at t."""
        self._stretches[-1].times.append(t)
        self._stretches[-1].nodes.append(nodes)

    def at(self, t: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return v and its slope, (2, m, k). At a date they are those just before it."""
        which = np.searchsorted([-stretch.times[0] for stretch in self._stretches[1:]], -t, side="right")
        result, y = np.empty((2, len(t), self._stretches[0].start.shape[-1])), y - self._frame.offset(t)
        for index in np.unique(which):
            chosen = which == index
            result[:, chosen] = self._stretches[index].at(t[chosen], y[chosen])
        return result
