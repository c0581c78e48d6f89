"""Deep splitting to a tolerance, with its interval; and the functions that deep splitting fits.

torch takes seconds to import, so it is loaded only when something is solved.
"""

import contextlib
import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import deepsplit
from bench import provenance
from bench.methods.fits import Fits
from bench.methods.tolerances import entrant_of, seed_of, tolerance_budgets
from bench.protocol import (
    Budget,
    Method,
    Order,
    Outcome,
    Results,
    Site,
    derivatives_asked,
    extras_of,
    one_by_one,
)
from bench.settings.schema import Config
from deepsplit.presets import PRESETS
from reports.store.records import Entrant, Settings
from semilinear import Equation
from semilinear.errors import one_of
from semilinear.features import Unhonoured

_TITLE = "DS to a tolerance"


@functools.cache
def _load_torch(device: str) -> None:
    """Much of it is imported only when it is first used."""
    with warnings.catch_warnings(action="ignore"):
        small = Equation(d=1, T=0.1, sigma=1, f="u", g="1 + x / 100")
        deepsplit.solve(small, runs=1, preset="fast", device=device, threads=1)


@dataclass(frozen=True)
class PresetFitter:
    presets: tuple[str, ...]
    device: str

    def warm_up(self, equation: Equation) -> None:
        _load_torch(self.device)

    def fitted(self, equation: Equation, effort: int, seed: int) -> contextlib.AbstractContextManager[Any]:
        try:
            u = deepsplit.fit(equation, preset=self.presets[effort], seed=seed, device=self.device)
        except Unhonoured as refusal:  # the method as a whole has not declined the equation
            raise ValueError(str(refusal)) from None
        return contextlib.nullcontext(u)


def preset_fits(method: Method[Any], config: Config) -> Method[Any] | None:
    """Return the fits of deep splitting that `compare.fits` asks for."""
    presets = tuple(one_of("compare.fits", name, PRESETS) for name in dict.fromkeys(config.compare.fits))
    return (
        Fits(method, PresetFitter(presets, config.ds.device), config, presets, len(presets))
        if presets
        else None
    )


def _solve(cores: int, order: Order[dict[str, Any]]) -> Outcome:
    budget, options = order.budget, order.budget.task
    _load_torch(options["device"])
    seed = seed_of(order, options["tol"])
    estimate = deepsplit.solve(budget.equation, seed=seed, threads=cores, **options)
    return Outcome(estimate.value, estimate.seconds, cores, extras_of(estimate))


class SplittingToTolerance(Method[dict[str, Any]]):
    name = "ds_tol"

    def __init__(self, config: Config) -> None:
        self.config = config

    @property
    def version(self) -> str:
        return provenance.algorithm(__file__)

    def entrant(self) -> Entrant:
        return entrant_of(self.name, _TITLE)

    def budgets(self, equation: Equation, cores: int) -> list[Budget[dict[str, Any]]]:
        config, derivatives = self.config, derivatives_asked(self.config, equation)
        own: Settings = {"steps": config.ds.steps, "device": config.ds.device}
        return tolerance_budgets(config, self.name, _TITLE, equation, own, lambda given: given | derivatives)

    def seconds(self, budget: Budget[dict[str, Any]], cores: int) -> None:
        return None

    def warm_up(self, budget: Budget[dict[str, Any]], site: Site) -> None:
        _load_torch(self.config.ds.device)

    def solve(self, orders: Sequence[Order[dict[str, Any]]], site: Site) -> Results:
        if site.remote:
            return site.remote.spread(functools.partial(_solve, 1), orders)
        return one_by_one(functools.partial(_solve, site.backend.cores), orders, site)
