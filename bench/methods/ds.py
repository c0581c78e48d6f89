"""Deep splitting. Whole runs are trained side by side, each on one thread.

torch takes seconds to import, so `deepsplit.solver` is imported only where something is trained.
"""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence

from bench import provenance
from bench.protocol import (
    Backend,
    Budget,
    Failure,
    Method,
    Order,
    Outcome,
    Result,
    Results,
    Site,
)
from bench.settings.schema import Config
from deepsplit.presets import MAX_STEPS, PRESETS, Preset, chosen
from reports.store.identity import problem
from reports.store.records import ClaimRule, Entrant, Extras, Role, Settings
from semilinear import Equation
from semilinear.deterministic import has_truth
from semilinear.errors import whole
from semilinear.features import features
from semilinear.results.goal import Goal
from semilinear.results.progress import Status
from semilinear.sensitivities.ladder import Rung

_ROUNDING = 2e-6


def _train(
    orders: Sequence[Order[Preset]], cores: int, on_step: Callable[[int, float], None] | None
) -> Results:
    """The first run of the budget that verdicts judge also estimates the bias of them all."""
    from deepsplit import solver

    requests = []
    for order in orders:
        budget = order.budget
        measures_bias = order.run == 0 and budget.role is Role.MAIN
        device = str(budget.settings["device"])
        requests.append(
            solver.Request(budget.equation, budget.task, budget.seed, order.run, device, measures_bias)
        )
    with contextlib.closing(solver.solve_many(requests, cores, on_step)) as finished:
        for index, run in finished:
            warned = [found.message for found in solver.diagnose(requests[index].equation, [run])]
            extras = Extras(bias=None if run.bias is None else run.bias.tolist(), warnings=warned)
            yield orders[index], Outcome(run.value, run.seconds, 1, extras)


@functools.cache
def _load_torch(device: str) -> None:
    """Much of it is imported only when it is first used."""
    from deepsplit import solver

    small = Equation(d=1, T=1, sigma=1, f="u", g="x")
    solver.solve_once(small, dataclasses.replace(PRESETS["fast"], iterations=2), 0, 0, device)


def _train_one(order: Order[Preset]) -> Result:
    ((_, result),) = _train([order], 1, None)
    return result


def _side_by_side(orders: Sequence[Order[Preset]], site: Site) -> Results:
    left = dict.fromkeys(order for order in orders if site.begin(order))
    orders = list(left)
    trained = _train(orders, site.backend.cores, lambda index, share: site.advance(orders[index], share))
    try:
        with contextlib.closing(trained):
            for order, result in trained:
                del left[order]
                yield order, result
    except ValueError as error:
        # One run's failure stops them all. Budget by budget, it is clear whose it was.
        budgets = [list(own) for _, own in itertools.groupby(left, lambda order: order.budget)]
        if len(budgets) == 1:
            yield from ((order, Failure.of(error)) for order in left)
        else:
            for own in budgets:
                yield from _side_by_side(own, site)


class DeepSplitting(Method[Preset]):
    name = "ds"
    essential = True
    foreign_keys = ("ds", "ds.preset", "ds.runs", "mlp", "mlp.*", "backend", "backend.*")

    def __init__(self, config: Config) -> None:
        self.config = config

    @property
    def version(self) -> str:
        return provenance.algorithm(__file__)

    def entrant(self) -> Entrant:
        remedies = "raise ds.runs, or take a larger ds.preset", "raise ds.steps, or take a larger ds.preset"
        return Entrant("DS", ClaimRule("runs", *remedies, rounding=_ROUNDING))

    def budgets(self, equation: Equation, cores: int) -> list[Budget[Preset]]:
        options = self.config.ds
        if not options.preset:
            return []
        budgets = [self._budget(Role.MAIN, equation, options.preset, options.steps)]
        if features(equation):  # to decline it now, if at all
            self.check(budgets[0])
        if has_truth(equation):
            others = [name for name in dict.fromkeys(self.config.compare.presets) if name != options.preset]
            budgets += [self._budget(Role.COMPARE, equation, name, None) for name in others]
        return budgets

    def ladder(self, equation: Equation) -> list[Budget[Preset]]:
        """These budgets do not measure their bias, which the true value shows."""
        budgets = [dataclasses.replace(budget, role=Role.COMPARE) for budget in self.budgets(equation, 1)]
        return sorted(budgets, key=lambda budget: self.seconds(budget, 1))

    def warm_up(self, budget: Budget[Preset], site: Site) -> None:
        if not site.remote:
            _load_torch(self.config.ds.device)

    def _budget(self, role: Role, equation: Equation, name: str, steps: int | None) -> Budget[Preset]:
        config = self.config
        preset = chosen(name, equation, None if steps is None else whole("ds.steps", steps, 1, MAX_STEPS))
        settings: Settings = {
            "preset": name,
            "steps": preset.steps,
            "order": preset.order,
            "device": config.ds.device,
        }
        return Budget(
            equation=equation,
            task=preset,
            identity=[problem(equation), equation.fields.get("r"), settings, role is Role.MAIN],
            seed=config.seed,
            runs=config.runs if config.ds.runs is None else whole("ds.runs", config.ds.runs, 1, 100_000),
            role=role,
            settings=settings,
            line="DS",
            label=name,
        )

    def seconds(self, budget: Budget[Preset], cores: int) -> float:
        preset, d = budget.task, budget.equation.d
        if preset.order == 1:
            per_step = preset.iterations * (3e-3 + 1e-7 * d * d)
        else:
            drawn = sum(preset.samples(work, d) for work in (preset.training, preset.correction)) * (d + 40)
            drawn += 3 * preset.check
            per_step = preset.iterations * (2e-3 + 2e-6 * d) + drawn * 4e-8
        return preset.steps * per_step / cores

    def check(self, budget: Budget[Preset]) -> None:
        from deepsplit import solver

        solver.check(budget.equation, budget.task)
        if self.config.backend.name != "dask":  # a login node need not have the workers' devices
            solver.resolved(self.config.ds.device)

    def solve(self, orders: Sequence[Order[Preset]], site: Site) -> Results:
        return site.remote.spread(_train_one, orders) if site.remote else _side_by_side(orders, site)

    def rung(self, equation: Equation, goal: Goal, backend: Backend, status: Status) -> Rung:
        from deepsplit import solver

        config, ds = self.config, self.config.ds
        steps = None if ds.steps is None else whole("ds.steps", ds.steps, 1, MAX_STEPS)
        return solver.rung(
            equation,
            goal,
            config.seed,
            backend.cores,
            status,
            device=ds.device,
            steps=steps,
            gradient=config.gradient,
        )
