"""The committed reports follow from their raw runs, and those from today's solver."""

import subprocess
import sys

import pandas as pd
import pytest

import mlp
import semilinear
from tests.support import ROOT
from tests.support.commands import stored


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", sorted(path.parent for path in ROOT.glob("reports/*/runs.csv")), ids=lambda p: p.name
)
def test_tables_follow_from_the_raw_runs(folder, tmp_path):
    """With check=true, so none may be unfinished or have a disagreement."""
    command = [sys.executable, "-m", "reports", f"store={folder / 'runs.csv'}", f"output={tmp_path}"]
    subprocess.run([*command, "check=true"], cwd=ROOT, check=True, capture_output=True)
    texts, tables = [*tmp_path.glob("*.md"), *tmp_path.glob("*.tex")], list(tmp_path.glob("*.csv"))
    assert texts and tables
    for path in texts:
        assert path.read_text(encoding="utf-8") == (folder / path.name).read_text(encoding="utf-8")
    for path in tables:
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(folder / path.name))
    assert {p.name for p in tmp_path.glob("figures/*.png")} == {p.name for p in folder.glob("figures/*.png")}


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
