"""The committed reports follow from their raw runs, and those from today's solver."""

import subprocess
import sys

import pandas as pd
import pytest
from commands import stored
from conftest import ROOT

import mlp
import semilinear


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "precision"])
def test_tables_follow_from_the_raw_runs(name, tmp_path):
    folder = ROOT / "reports" / name
    command = [sys.executable, "-m", "reports", f"store={folder / 'runs.csv'}", f"output={tmp_path}"]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    for file in "tables.md", "tables.tex":
        assert (tmp_path / file).read_text(encoding="utf-8") == (folder / file).read_text(encoding="utf-8")
    for file in "tables.csv", "verdicts.csv", "work_precision.csv", "methods.csv":
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / file), pd.read_csv(folder / file))
    assert {p.name for p in (tmp_path / "figures").iterdir()} == {
        p.name for p in (folder / "figures").iterdir()
    }
    assert not {"disagree", "unfinished"} & set(pd.read_csv(folder / "verdicts.csv").verdict)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "d", "n"),
    [("allen_cahn", 10, 5), ("sine_gordon", 1000, 6), ("heat_system", 100, 3), ("black_scholes", 1000, 4)],
)
def test_small_cells_come_out_again(name, d, n):
    """To rounding, since processors differ in the last bits."""
    runs = stored(ROOT / "reports" / "paper" / "runs.csv").values()
    cell = {r.run: r.value for r in runs if (r.equation, r.d, r.n) == (name, d, n)}
    again = mlp.solve(semilinear.load(name, d=d), n).samples
    assert [list(row) for row in again] == [pytest.approx(cell[run], rel=1e-5) for run in range(5)]
