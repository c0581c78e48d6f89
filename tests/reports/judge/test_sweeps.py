"""Sweeps over d and steps: their labels and their orders, on made-up runs and from the command."""

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace
from scipy import stats

from reports.judge import blocks, sweeps
from reports.render.sweeps import orders
from reports.store.records import Cell, Entrant, Extras, Grid, Machine, Run
from tests.support.commands import succeed


def tables(*requests):
    """Each is d, steps, T, the seconds of a run, and the runs' errors. One step is rounded up to two."""
    runs, grids = {}, []
    for place, (d, steps, T, seconds, errors) in enumerate(requests):
        run = Run(
            "", "e", "ds", d, 0, 0, 0, [1.0], seconds, 1, {}, Extras(), {}, "", {}, Machine("", 1, ""), ""
        )
        own = {f"{place} {i}": replace(run, value=[1 + error]) for i, error in enumerate(errors)}
        runs |= own | {"truth": replace(run, solver="exact")}
        grid = Grid(
            series=f"{steps} {T}",
            equation={"name": "e", "d": d, "T": T},
            problem="",
            settings={"ds": {"steps": steps}},
            algorithms={},
            cells=[
                Cell("truth", "exact", {}, ["truth"]),
                Cell("ds", "ds", {"steps": steps and max(steps, 2)}, list(own), budget="fast"),
            ],
            entrants={"exact": Entrant("Exact"), "ds": Entrant("DS")},
            id=str(place),
            asked=str(place),
        )
        grids.append(grid)
    return blocks.tables(runs, grids)


def test_orders_in_d():
    (sweep,) = sweeps.sweeps(tables(*((d, None, 1, 2.0 * d, [1e-3 * d**0.5] * 2) for d in (1, 10, 100))))
    (line,) = sweep.lines
    assert (line.order("error").slope, line.order("seconds").slope) == pytest.approx((0.5, 1))


def test_interval_of_an_order_is_that_of_students_t():
    points = [(1, 1.0), (2, 2.5), (4, 3.5), (8, 9.0)]
    line, order = stats.linregress(*np.log(points).T), sweeps.fitted_order(points)
    assert (order.slope, order.half_width) == pytest.approx((line.slope, 4.302653 * line.stderr))


def test_order_in_steps_leaves_out_points_where_noise_hides_the_bias():
    found = tables(*((5, n, 1, 1.0, [n**-2 - 1e-3, n**-2 + 1e-3]) for n in (2, 4, 8, 1000)))
    assert [table.label for table in found] == [f"e (ds.steps = {n})" for n in (1000, 8, 4, 2)]
    (row,) = orders(sweeps.sweeps(found)).values.tolist()
    assert row[:2] == ["e (d = 5)", "ds.steps = 2, 4, 8, 1000"] and row[4] == "-2.00 ± 0.00 (at 2, 4, 8)"
    noisy = tables(*((5, n, 1, 1.0, [-0.1 / n, 0.11 / n]) for n in (2, 4, 8)))
    assert orders(sweeps.sweeps(noisy))["Order of the error"][0] == "not measurable"


def test_steps_count_as_the_method_took_them():
    assert not sweeps.sweeps(tables(*((5, n, 1, 1.0, [0.1] * 2) for n in (1, 2))))


def test_steps_are_compared_only_on_the_same_problem():
    found = sweeps.sweeps(tables(*((5, n, T, 1.0, [n**-T] * 2) for n in (2, 4) for T in (1, 2))))
    assert {s.label: s.lines[0].order("error").slope for s in found} == pytest.approx(
        {"e (d = 5, T = 1)": -1, "e (d = 5, T = 2)": -2}
    )
    assert not sweeps.sweeps(tables((5, 2, 1, 1.0, [0.1] * 2), (5, 4, 2, 1.0, [0.2] * 2)))


def test_command_prints_the_order_and_draws_it(tmp_path):
    (tmp_path / "mine.py").write_text(
        "efforts = [1]\ndef solve(equation, *rest): return 1 + equation.d**2 / 1e3"
    )
    (tmp_path / "flat.yaml").write_text("name: flat\nT: 1\nsigma: 1\nf: 0\ng: 1\nsolution: 1")
    assert "2.00 ± 0.00" in succeed(
        tmp_path, "equation_file=flat.yaml", "d=[1,2,4]", "methods=mine.py", "runs=1"
    )
    rows = pd.read_csv(tmp_path / "reports/sweeps.csv")
    assert list(rows["at"]) == [1, 2, 4] and list(rows.error_order) == pytest.approx([2] * 3)
    assert all((tmp_path / f"reports/figures/flat_sweep_d.{kind}").exists() for kind in ("png", "pdf"))
