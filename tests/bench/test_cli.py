import contextlib
import os
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

import mlp
import semilinear
from bench.experiment import commands
from reports import terminal
from tests.support import ROOT
from tests.support.commands import MLP_ONLY, environment, run, start, stored, succeed
from tests.support.truth import PAPER

pytestmark = pytest.mark.usefixtures("tables_only")

SMALL = ["equation=black_scholes", "d=10", "n_max=3", *MLP_ONLY]


def table(folder):
    return pd.read_csv(folder / "reports" / "tables.csv")


@pytest.mark.slow
def test_both_solvers_from_the_script_to_the_tables(tmp_path):
    process = start(
        tmp_path, "equation=heat_system", "d=[10]", "n_max=4", "ds=fast", "threads=1", "check=true"
    )
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    assert max(map(len, out.splitlines())) <= 80 and len(err.splitlines()) <= 5
    assert "Reference (DS)" in out and "tables.md" in out and "\r" not in err and "estimated time" in err
    rows = table(tmp_path)
    assert list(rows.columns[:10]) == list(
        pd.read_csv(ROOT / "reports/judge/published.csv", comment="#").columns
    )
    assert list(map(float, rows.ds_reference[0].split())) == pytest.approx(PAPER["heat_system"][10], rel=1e-3)
    first = mlp.solve(semilinear.load("heat_system", d=10), 4).samples[0]
    assert list(map(float, rows.result[3].split())) == list(first)
    assert set(rows.verdict) == {"agree"} and rows.agrees_with_paper.all()
    assert len(list((tmp_path / "reports/figures").glob("heat_system_*.png"))) == 3
    assert set(pd.read_csv(tmp_path / "reports/work_precision.csv").method) == {
        "DS", "plain MLP (radial)", "stratified MLP (radial)",
    }  # fmt: skip

    before = (tmp_path / "reports/tables.md").read_text()
    shutil.rmtree(tmp_path / "reports")
    subprocess.run([sys.executable, "-m", "reports"], cwd=tmp_path, env=environment(), check=True)
    assert (tmp_path / "reports/tables.md").read_text() == before


def test_stored_runs_are_reused_and_stale_ones_are_not(tmp_path):
    assert "Reusing" not in succeed(tmp_path, *SMALL)
    assert "Reusing 16 of 16" in succeed(tmp_path, *SMALL, "threads=1")
    assert "Reusing 16 of 21" in succeed(tmp_path, *SMALL, "n_max=4", "dry_run=true")
    for change in (
        "equation.f=u/(2 + u^2)",
        "equation.T=1/2",
        "equation.xi=51",
        "seed=1",
        "mlp.M=4",
        "mlp=stratified",
    ):
        assert "15 runs to do" in succeed(tmp_path, *SMALL, change, "dry_run=true")


def test_other_settings_get_their_own_table(tmp_path):
    for extra in [], ["d=11"], ["equation.T=0.5"]:
        succeed(tmp_path, *SMALL, *extra)
    assert table(tmp_path).groupby("table").d.unique().map(list).to_dict() == {
        "black_scholes (T = 0.5)": [10], "black_scholes (T = 1)": [10, 11],
    }  # fmt: skip
    run_ = next(iter(stored(tmp_path / "results/runs.sqlite").values()))
    assert run_.definition["mu"] == "x" and run_.versions["numba"] and run_.machine.cpu


def test_dry_run_writes_nothing(tmp_path):
    assert "estimated time" in succeed(tmp_path, "experiment=paper", "n_max=4", "dry_run=true")
    assert not list(tmp_path.iterdir())


def test_own_file_and_own_experiment(tmp_path):
    (tmp_path / "my pde (1).yml").write_text(
        "f: u/(1+u^2)\ng: ln(a*(1+sum(x^2)))\nmu: x\nsigma: x\nT: 1\nxi: [1, 2]\nparams: {a: 1}"
    )
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/tiny.yaml").write_text("# @package _global_\nname: tiny\nn_max: 2\nruns: 3")
    arguments = "equation_file=my pde (1).yml", "equation.params.a=2", "experiment=tiny", "ds=none"
    succeed(tmp_path, "--config-dir", "mine", *arguments)
    assert table(tmp_path)[["equation", "d", "n", "runs"]].values.tolist() == [
        ["my pde (1)", 2, n, 3] for n in (1, 2)
    ]
    (tmp_path / "mine/experiment/quick.yaml").write_text("")
    assert "name of a shipped config" in run(tmp_path, "--config-dir", "mine")[1]


def test_nan_is_never_stored(tmp_path):
    code, text = run(tmp_path, *SMALL, "equation.g=log(0.5 * (-1e9 + sum(x^2)))")
    assert code == 2 and "g = log" in text
    assert not stored(tmp_path / "results/runs.sqlite")


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("equation=allen_chan", "Did you mean 'allen_cahn'"),
        ("experiment=papr", "Did you mean 'paper'"),
        ("nmax=3", "Did you mean 'n_max'"),
        ("sampler=full", "Did you mean 'mlp.sampler'"),
        ("T=2", "Did you mean 'equation.T'"),
        ("equation.sigm=2", "Did you mean 'sigma'"),
        ("mlp.sampler=ful", "Did you mean 'full'"),
        ("ds.preset=best", "accurate"),
        ("ds.device=gpu", "device 'gpu'"),
        ("runs=many", "runs"),
        ("runs=0", "runs must be"),
        ("d=[10,", "d=[10,"),
        ("d=0", "d: must be"),
        ("d=[]", "d is empty"),
        ("allen_cahn", "key=value"),
        ("n_max=13", "years"),
        ("tol=0.01", "needs the dimension"),
        ("xi=1", "equation.xi"),
        ("method=ds", "methods=[...]"),
        ("json=true", "needs tol"),
        ("methods=[mlp,dss]", "Did you mean 'ds'"),
        ("methods=[]", "methods is empty"),
        ("store=null", "cannot be null"),
        ("store=mine.csv", "store=NAME.sqlite"),
        ("store=reports/tables.md", "or the store"),
        ("scale=0", "scale must be"),
        ("equation_file=nowhere.yaml", "no such file"),
    ],
)
def test_slip_gets_a_short_message(tmp_path, argument, message):
    code, text = run(tmp_path, argument)
    assert code == 2 and message in text and len(text.splitlines()) <= 3, text
    assert "estimated time" not in text


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(
    ("arguments", "sign"),
    [([*SMALL, "n_max=1", "runs=2"], "%|"), (["equation=black_scholes", "d=10", "tol=1e-3"], "0:00:0")],
)
@pytest.mark.slow
def test_terminal_shows_progress(tmp_path, arguments, sign):
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))
    process = start(tmp_path, *arguments, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError):  # how a terminal ends
        while piece := os.read(ours, 2**16):
            shown += piece
    assert process.communicate(timeout=300)[0] and sign in shown.decode(errors="replace")


@pytest.mark.parametrize("width", [50, 80, 140])
def test_tables_fit_the_terminal_and_no_number_is_cut(tmp_path, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    text = succeed(tmp_path, "report", f"store={ROOT / 'tests/fixtures/store_format_1.sqlite'}")
    shown = text[: text.index("Wrote")]
    assert max(map(len, shown.splitlines())) <= width
    assert all(f"{result:#.7g}" in shown for result in table(tmp_path).result)
    assert "Evaluations" in shown if width == 140 else "True" in shown


def test_names_stay_text_in_the_terminal(capsys):
    terminal.console().print(
        terminal.fitted(pd.DataFrame({"Method": ["[bold]x[/bold] :smile: \x1b[2J"]}), 80)
    )
    assert "[bold]x[/bold] :smile:  [2J" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (KeyError("x"), "unexpected KeyError in test_cli.py"),
        (SystemExit(1), "unexpected SystemExit"),
        (MemoryError(), "out of memory"),
        (RuntimeError("DefaultCPUAllocator: can't allocate memory"), "out of memory"),
    ],
)
def test_crash_is_not_taken_for_a_disagreement(tmp_path, monkeypatch, error, message):
    def crash(request):
        raise error

    monkeypatch.setattr(commands, "experiment", crash)
    code, text = run(tmp_path)
    assert code == 2 and message in text and len(text.splitlines()) == 1


@pytest.mark.slow
def test_closed_pipe_is_not_taken_for_a_disagreement(tmp_path):
    process = start(tmp_path, "report", f"store={ROOT / 'tests/fixtures/store_format_1.sqlite'}")
    process.stdout.close()
    assert not process.stderr.read() and process.wait() == 141


def test_multirun_does_every_combination_and_outlives_a_failure(tmp_path):
    code, text = run(tmp_path, "--multirun", *SMALL, "n_max=1", "equation.T=-1,0.5", "seed=range(2)")
    assert code == 2 and "Job 4 of 4" in text and text.count("must be positive") == 2
    runs = stored(tmp_path / "results/runs.sqlite").values()
    assert {(r.definition["T"], r.seed) for r in runs} == {(0.5, 0), (0.5, 1)}


@pytest.mark.slow
def test_wheel_works_in_any_folder(tmp_path):
    import hatchling.build

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        wheel = hatchling.build.build_wheel(str(tmp_path))
    zipfile.ZipFile(tmp_path / wheel).extractall(tmp_path / "site")
    (tmp_path / "work").mkdir()
    code = "import sys, bench.cli; assert 'site' in bench.__file__; sys.exit(bench.cli.main())"
    variables = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", code, *SMALL], cwd=tmp_path / "work", env=variables, check=True)
    assert table(tmp_path / "work").agrees_with_paper.all()
