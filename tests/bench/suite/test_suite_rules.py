"""The rules by which a method climbs its efforts and reaches an error, on made-up runs and seconds."""

import numpy as np
import pytest

from bench.experiment.planning import Planned
from bench.methods.linearisation import UNKNOWNS, tangent
from bench.protocol import Budget, Failure, Method, Outcome
from bench.suite.climbing import Climber
from bench.suite.process import Overran
from reports.leaderboard import targets
from reports.store.records import TARGETS, Ending, Entrant, Machine
from semilinear import Equation
from semilinear.formula.algebra import is_affine

EQUATION = Equation(d=1, T=1, sigma=1, f=0, g=1)
TRUTH = np.ones(1)


class Scripted(Method):
    """Each effort is its seconds and then the errors of its runs, of which the last repeats."""

    name = version = "scripted"

    def __init__(self, *efforts, runs=3):
        self.started, self.stored, self.waited = [], {}, 0.0
        budgets = [
            Budget(equation=EQUATION, task=effort, identity=place, seed=0, runs=runs, label=str(place))
            for place, effort in enumerate(efforts)
        ]
        self.rungs = [Planned(self, budget, {}) for budget in budgets]

    def entrant(self):
        return Entrant(self.name)

    def run(self, method, order, limit):
        self.started.append(int(order.budget.label))
        seconds, *errors = order.budget.task
        self.waited += min(seconds, limit)
        if seconds > limit:
            return Overran(), limit
        if (error := errors[min(order.run, len(errors) - 1)]) is None:
            return Failure("no"), seconds
        return Outcome(TRUTH + error, seconds, 1, machine=Machine("cpu", 1, "")), seconds

    def keep(self, run):
        self.stored[run.key] = run

    def climb(self, max_seconds=1000.0, overrun=None):
        self.started = []
        self.climber = Climber(TRUTH, [*TARGETS], max_seconds, self.stored, self.run, self.keep, overrun)
        self.ending = self.climber.climb(self.rungs)
        reached = targets.reached(self.climber.efforts, TRUTH, TARGETS)
        return {target: targets.seconds(effort) for target, effort in reached.items()}


def test_hopeless_effort_gets_one_run_and_none_follows_the_last_target():
    method = Scripted((1, 0.5), (2, 5e-3), (4, 4e-3), (8, 5e-5), (16, 1e-6))
    assert method.climb() == {1e-2: 2, 1e-3: 8, 1e-4: 8}
    assert method.started == [0, 1, 1, 1, 2, 3, 3, 3] and method.ending is Ending.REACHED


def test_lucky_runs_reach_nothing():
    assert Scripted((1, 0, 0.05)).climb() == {}
    assert Scripted((1, 0), runs=2).climb() == {}
    three_lucky = (1, 0, 0, 0, 0.05)
    assert Scripted(three_lucky, runs=10).climb() == {}
    assert len(Scripted(three_lucky, runs=10).climb(max_seconds=10)) == 3  # more runs were too dear


def test_error_is_the_root_mean_square():
    assert Scripted((1, 0, 0, 1.7e-2)).climb() == {1e-2: 1}
    assert Scripted((1, 0, 0, 1.8e-2)).climb() == {}


def test_target_is_lost_when_a_larger_effort_misses_it():
    assert Scripted((1, 5e-3), (2, 0.3)).climb() == {}
    assert Scripted((1, 5e-3), (2, 0.3), (4, 5e-3)).climb() == {1e-2: 4}


def test_effort_that_cannot_fit_is_not_begun():
    method = Scripted((1, 0.5), (4, 0.2), (16, 0))
    assert method.climb(max_seconds=30) == {} and method.started == [0, 1] and method.ending is Ending.TIME


@pytest.mark.parametrize("max_seconds", [0.5, 3, 10, 33, 100, 300])
def test_cell_keeps_within_its_time(max_seconds):
    method = Scripted((1, 5e-3), (1.1, 2e-3), (9, 5e-4), (10, 2e-4), (70, 0), runs=10)
    method.climb(max_seconds)
    assert 0 < method.waited <= max_seconds


def test_stopped_run_is_begun_again_only_with_more_time():
    method = Scripted((1, 5e-3), (50, 0))
    assert method.climb(max_seconds=30) == {1e-2: 1} and method.started == [0, 0, 0, 1]
    overrun = method.climber.overrun
    assert method.climb(30, overrun) == {1e-2: 1} and method.started == []
    assert method.climb(200, overrun)[1e-4] == 50 and method.started == [1, 1, 1]


def test_method_has_stalled_only_if_its_last_efforts_change_nothing():
    def ending(*efforts):
        (method := Scripted(*efforts)).climb()
        return method.ending

    assert ending((1, 0.3), (5, 0.31), (25, 0.3)) is Ending.STALLED
    assert ending((1, 0.4), (5, 0.35), (25, 0.3)) is Ending.EFFORTS
    assert ending((0.01, 0.3), (0.1, 0.3), (1, 0.3)) is Ending.EFFORTS


def test_plateau_in_training_is_climbed_past_or_ends_for_lack_of_time():
    method = Scripted((1, 0.3), (5, 0.31), (25, 0.3), (125, 0))
    assert method.climb(max_seconds=100) == {} and method.ending is Ending.TIME
    assert method.climb()[1e-4] == 125


def test_one_failed_effort_is_passed_over_and_two_end_the_climb():
    assert Scripted((1, None), (2, 0)).climb()[1e-4] == 2
    method = Scripted((1, 5e-3), (2, None), (4, None), (8, 0))
    assert method.climb() == {1e-2: 1} and method.ending is Ending.FAILED


@pytest.mark.parametrize(
    ("fields", "linear"),
    [
        ({"f": "x[0] * u - u**3 + t"}, False),
        ({"f": "sum(x * z) * u + sum(grad(u)**2) + where(x[1] > 0, sum(z), 1 / (1 + u**2))"}, False),
        ({"f": "u * (1 - u(y)) * exp(-sum(y**2))", "y": "normal(x, 1)"}, False),
        ({"f": ["u[1] * sum(grad(u[0]))", "sin(u[0])"], "g": [1, 2]}, False),
        (
            {"f": "u**2 * sum(x * roll(x, 1)) + sum(diff(x)**2) * interp(u * x[0], [0, 1, 3], [0, 2, 1])"},
            False,
        ),
        ({"f": "sin(u) * sum(dot([[1, 2], [3, 4]], x) * grad(u) * [x[1], t])"}, False),
        ({"f": "sum([1, 2] * grad(u)) - cos(x[0]) * u"}, True),
    ],
)
def test_tangent_touches_f(fields, linear):
    fields = {"d": 2, "T": 1, "sigma": 0.5, "g": 1} | fields
    equation, rng = Equation(**fields), np.random.default_rng(0)
    value = np.array([0.7, -0.4])[: equation.k]
    line = Equation(**fields | tangent(equation, value))
    assert is_affine(line.trees.f, UNKNOWNS) and is_affine(equation.trees.f, UNKNOWNS) == linear
    x, y, (u, uy), grad = (
        rng.normal(size=size) for size in [(9, 2), (9, 2), (2, 9, equation.k), (9, equation.k, 2)]
    )
    near = {"u": value + 1e-4 * u, "uy": value + 1e-4 * uy, "grad": 1e-4 * grad, "y": y}
    assert line.functions(np).f(0.3, x, **near) == pytest.approx(
        equation.functions(np).f(0.3, x, **near), abs=1e-6
    )


def test_step_is_not_linear_and_a_cone_has_a_level_tangent():
    step, cone = (Equation(d=2, T=1, sigma=1, g=1, f=f) for f in ("u + (u > 1)", "norm(z)"))
    assert not is_affine(step.trees.f, UNKNOWNS) and tangent(cone, TRUTH)["f"] == "(0.0)"
