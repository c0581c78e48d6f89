"""One contract for every method, built in or not."""

import contextlib
import pickle

import msgspec
import numpy as np
import pytest

from bench import methods
from bench.backends.local import Local
from bench.experiment import planning
from bench.experiment.execution import Execution, Work
from bench.settings import request
from reports.judge import blocks
from reports.judge.claims import claims
from reports.store.database import Store
from reports.store.records import Role
from tests.support import ROOT

SETTINGS = ["equation=allen_cahn", "d=10", "n_max=5", "runs=3", "ds=fast", "mlp_tol.tolerances=[3e-2,1e-2]"]
SETTINGS += ["compare.stratified=false", "ds_tol.tolerances=[5e-2]"]
SLOW = ["ds_tol", *methods.BASELINES]
NAMES = [name for name in methods.built_in(request.read([]).config) if name not in SLOW]
NAMES += ["my_method", "julia/elsewhere", *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]
TAKEN = {
    "mlp_gradient": ["equation.f=u+sum(z)"],
    "sobol": ["equation.f=-u"],
    "longstaff_schwartz": ["equation.f=-u", "equation.dates={at: 0.25, u: 'max(u, x[0])'}"],
}
"""These changes make an equation that the baseline does not decline."""
TRUTH = 0.2956956029


@pytest.fixture(scope="module", params=NAMES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def plan(name, tmp_path_factory):
    results = tmp_path_factory.mktemp("results") / "julia.csv"
    rows = [f"allen_cahn,{d},julia,1,{value},1" for d in (10, 11) for value in (0.29, 0.3)]
    results.write_text("\n".join(["equation,d,method,effort,value,seconds", *rows]))
    chosen = {
        "my_method": f"methods={ROOT / 'examples/my_method.py'}",
        "julia/elsewhere": f"results={results}",
    }

    def make(*changes):
        arguments = [*SETTINGS, "methods=[exact]", chosen.get(name, f"methods={name}"), *changes]
        arguments[1:1] = TAKEN.get(name, [])
        with pytest.warns(UserWarning, match="left out") if "/" in name else contextlib.nullcontext():
            whole = planning.plan(request.read(arguments), 1)
        cells = [cell for cell in whole.cells if cell.method.name == name]
        return planning.Plan(cells[:1] if name in methods.BASELINES else cells, whole.grids)

    return make


def keys(plan):
    return [order.key for cell in plan.cells for order in cell.orders]


def solved(plan, path, cores):
    with contextlib.closing(Store(path, write=True)) as store, contextlib.closing(Local(cores)) as backend:
        execution = Execution(Work(plan.cells, store, cores), store, backend, None)
        execution.run()
        assert not execution.failures and not Work(plan.cells, store, cores).pending
        return store.runs()


@pytest.fixture(scope="module")
def runs(plan, tmp_path_factory):
    return solved(plan(), tmp_path_factory.mktemp("store") / "runs.sqlite", 1)


def test_keys_are_its_own_and_follow_the_problem(name, plan):
    assert keys(plan()) == keys(plan("threads=2", "output=other")) and len(set(keys(plan()))) == len(
        keys(plan())
    )
    for change in "equation.T=0.5", "equation.xi=1", "d=11", "equation.f=u":
        assert not set(keys(plan())) & set(keys(plan(change)))
    random = name not in ("exact", "julia/elsewhere")
    assert set(keys(plan())).isdisjoint(keys(plan("seed=1"))) == random
    assert set(keys(plan())) <= set(keys(plan("runs=4")))


def test_budgets_can_be_stored_sent_and_priced(plan):
    for cell in plan().cells:
        assert msgspec.convert(msgspec.to_builtins(cell.cell()), type(cell.cell())) == cell.cell()
        assert pickle.loads(pickle.dumps(cell.orders[0])).budget.equation == cell.budget.equation
        seconds = cell.method.seconds(cell.budget, 1)
        assert seconds is None or 0 <= seconds < 60
        assert cell.budget.role is Role.TRUTH or (cell.budget.line and cell.budget.label)


def test_runs_are_whole_and_independent(name, plan, runs):
    assert sorted(runs) == sorted(keys(plan()))
    assert all(
        run.solver == name and run.seconds > 0 and np.shape(run.value) == (1,) for run in runs.values()
    )
    assert len({run.value[0] for run in runs.values()}) == len(runs)


def test_same_seed_gives_the_same_bits_on_more_cores(plan, runs, tmp_path):
    again = solved(plan("runs=1"), tmp_path / "runs.sqlite", 2)
    assert again and all(run.value == runs[key].value for key, run in again.items())


def test_claim_covers_the_truth(name, plan, runs):
    (grid,) = plan().grids
    made = claims(blocks.tables(runs, [grid])[0].blocks[0])
    assert len(made) == (name in methods.built_in(request.read([]).config))
    for claim in made:
        allowed = claim.bias + claim.noise(1e-3)
        assert abs(claim.value - TRUTH) <= allowed + 1e-10 < 0.5 * TRUTH
