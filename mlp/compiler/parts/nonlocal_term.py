"""The second point y of a non-local f; see `mlp.kernel.nonlocal_term`."""

import numpy as np
from scipy.special import gammaln

from mlp.compiler.codegen import Unit
from mlp.compiler.model import Model, Part
from mlp.compiler.precision import rough_paths
from mlp.compiler.vector_code import VectorModule
from semilinear.formula.tree import evaluate, evaluate_system, uses
from semilinear.parts.nonlocal_term import NonlocalLaw

_MOST_HOPS = 64
_PILOT_NUMBERS = 2048


class NonlocalPart(Part):
    unit_name = "draw_y"

    def __init__(self, kernel: NonlocalLaw) -> None:
        self.kernel = kernel
        self._pilot: tuple[np.ndarray, np.ndarray] | None = None

    def unit(self, model: Model, dtype: str) -> Unit:
        module, (first, second) = VectorModule(dtype), self.kernel.parameters
        module.flags(NORMAL=self.kernel.law == "normal")
        module.into("law_into(p, t, x, first, second)", {"first": first, "second": second})
        return module.unit("nonlocal_term")

    def _hop(self, model: Model, t: np.ndarray, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
        a, b = evaluate(self.kernel.parameters, {"t": t} | model.leaves(x))
        if self.kernel.law == "normal":
            return np.asarray(a + b * random.standard_normal(x.shape))
        return np.asarray(a + (b - a) * random.random(x.shape))

    def _follow_hops(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return the weight in u of each number of hops x → y, and g + T·f(0) after them, (hops, paths, k).

        With the mean rates a = ∂f/∂u and b = |∂f/∂u(y)|, j hops have the weight exp(aT) (bT)^j / j!.
        """
        T, random = model.equation.T, np.random.default_rng(0)
        t, points = np.array([T / 2]), [list(rough_paths(model, random))[-1][: _PILOT_NUMBERS // model.d + 4]]
        for _ in range(_MOST_HOPS):
            points.append(self._hop(model, t, points[-1], random))
        x, y = np.array(points[:-1]), np.array(points[1:])
        g = evaluate_system(model.g, model.leaves(x))

        def f(hops: int | slice, u: np.ndarray, uy: np.ndarray) -> np.ndarray:
            return evaluate_system(model.f, {"t": t, "y": y[hops], "u": u, "uy": uy} | model.leaves(x[hops]))

        nudge, u, uy = 1e-4 * (np.abs(g[:2]).mean() or 1), g[0], g[1]
        a, b = (
            np.nan_to_num(f(0, *pair) - f(0, u, uy)) / nudge for pair in ((u + nudge, uy), (u, uy + nudge))
        )
        hops = np.arange(_MOST_HOPS)
        weights = np.exp(a.mean() * T + hops * np.log(np.abs(b).mean() * T + 1e-300) - gammaln(hops + 1))
        return weights, g + T * f(slice(None), 0 * g, 0 * g)

    def unreached(self, model: Model, level: int) -> np.ndarray | float:
        """Sum l follows l hops, so the levels' increments say nothing of what only more hops would meet."""
        if not uses(self.kernel.parameters, "x"):
            return 0
        with np.errstate(all="ignore"):
            weights, payoffs = self._pilot = self._pilot or self._follow_hops(model)
            seen, later = payoffs[: level + 1], payoffs[level + 1 :]
            low, high = seen.min(axis=(0, 1)), seen.max(axis=(0, 1))
            surprise = np.maximum(np.maximum(later - high, low - later) - (high - low), 0).mean(axis=1)
            return np.asarray(np.nansum(weights[level + 1 :, None] * surprise, axis=0))
