"""`experiment=suite`, from the command line to the leaderboard."""

import math
import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from msgspec.structs import replace

from bench.settings import request
from bench.suite import problems
from reports.judge.features import CLASSES, classes
from reports.leaderboard import standings
from reports.store import archive
from semilinear.features import features
from tests.support.commands import run, start, stored, succeed

STORE = "results/runs.sqlite"
SUITE = ["experiment=suite", "threads=1", "suite.beside=none"]
# u' = u² backwards from 1 gives 1/2. Without f it is 1, and with the tangent 1/4 - u it is 1/4 + 3/(4e).
DECAY = "name: decay\nd: 1\nT: 1\nsigma: 1\nf: -u**2\ng: 1\nsolution: 1 / (2 - t)"
GOOD = "efforts = [5e-3, 5e-4, 5e-5, 0]\ndef solve(equation, effort, seed): return 0.5 * (1 + effort)\n"


def write(folder, **files):
    (folder / "decay.yaml").write_text(DECAY)
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    return [*SUITE, "equation_file=decay.yaml", f"methods=[{','.join(f'{name}.py' for name in files)}]"]


def results(folder):
    return pd.read_csv(folder / "reports/leaderboard.csv").set_index(["solver", "target"]).sort_index()


def text_of(folder):
    return (folder / "reports/leaderboard.md").read_text(encoding="utf-8")


def labels(*arguments):
    return [problem.label for problem in problems.chosen(request.read(["experiment=suite", *arguments]))]


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("suite")
    arguments = write(
        folder,
        good=GOOD,
        rough="title = '<b>rough</b>'\nefforts = [1]\ndef solve(*arguments): return 0.502",
        broken="efforts = [1, 2, 3]\ndef solve(*arguments): return 1 / 0",
        choosy=GOOD + "def decline(equation): return 'too easy'",
    )
    succeed(folder, *arguments)
    return folder, arguments


def test_leaderboard_says_what_each_method_reached(done):
    rows = results(done[0])
    assert {name: list(rows.status[name][::-1]) for name in ("good", "rough", "broken", "choosy")} == {
        "good": ["reached"] * 3,
        "rough": ["reached", "not reached", "not reached"],
        "broken": ["failed"] * 3,
        "choosy": ["declined"] * 3,
    }
    assert rows.true_error["good", 1e-4] == pytest.approx(5e-5) and rows.wins["good", 1e-4]
    assert (
        rows.seconds[rows.wins].xs(1e-2, level="target").item() == rows.seconds.xs(1e-2, level="target").min()
    )
    text = text_of(done[0])
    assert "(4.0e-03)" in text and "<b>" not in text
    assert "broken failed: ZeroDivisionError" in text and "choosy declined: too easy" in text
    assert all((done[0] / f"reports/figures/suite-{name}.png").exists() for name in ("profile", "efforts"))


@pytest.mark.parametrize("width", [40, 120])
def test_terminal_leaves_out_no_method(done, tmp_path, monkeypatch, tables_only, width):
    monkeypatch.setenv("COLUMNS", str(width))
    first_table = succeed(done[0], "report", f"output={tmp_path}").partition("of 1e-3")[0]
    assert all(name in first_table for name in ("good", "rough", "broken", "choosy"))
    assert max(map(len, first_table.splitlines())) <= width


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_latex_compiles(done):
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "leaderboard.tex"]
    assert subprocess.run(command, cwd=done[0] / "reports").returncode == 0


def test_strength_is_measured(done):
    (row,) = pd.read_csv(done[0] / "reports/problems.csv").itertuples()
    assert (row.without_f, row.linear_f) == pytest.approx((1, 1.5 / math.e - 0.5), rel=1e-4)
    assert list(results(done[0]).weak["good"]) == [False, False, True]  # 5.2% is within ten times 1e-2


def test_target_finer_than_the_true_value_is_not_judged(done):
    runs, grids = archive.read(done[0] / STORE)
    ((key, truth),) = stored(done[0] / STORE, "exact").items()
    runs[key] = replace(truth, extras=replace(truth.extras, error=[1e-4]))
    assert standings.problems(runs, grids)[0].targets == [1e-2, 1e-3]


def test_same_command_does_no_run_again(done, monkeypatch, tables_only):
    monkeypatch.setattr(
        "bench.suite.process.TimedProcess.run", lambda *arguments: pytest.fail("a run was done again")
    )
    before = results(done[0])
    succeed(done[0], *done[1], "methods=[good.py,rough.py]")
    pd.testing.assert_frame_equal(results(done[0]), before)


def test_report_follows_from_its_raw_runs_and_takes_a_new_method(done, tmp_path, tables_only):
    succeed(done[0], "report", "raw=true", "check=true", f"output={tmp_path / 'raw'}")
    succeed(tmp_path, "report", "store=raw/runs.csv")
    assert text_of(tmp_path) == (tmp_path / "raw/leaderboard.md").read_text(encoding="utf-8")
    assert "MACHINES DIFFER" not in text_of(tmp_path)

    runs, grids = archive.read(tmp_path / "raw/runs.csv")
    moved = [replace(one, machine=replace(one.machine, cpu="another processor")) for one in runs.values()]
    (tmp_path / "raw/runs.csv").write_text(archive.export(moved, grids)["runs.csv"], encoding="utf-8")
    rows = [f"decay,1,julia,1,{value},900" for value in (0.501, 0.499, 0.5)]
    (tmp_path / "julia.csv").write_text("\n".join(["equation,d,method,effort,value,seconds", *rows]))
    succeed(tmp_path, *write(tmp_path, mine=GOOD), "suite.beside=raw/runs.csv", "results=julia.csv")
    rows = results(tmp_path)
    assert rows.seconds["good", 1e-4] == results(done[0]).seconds["good", 1e-4]
    assert rows.status["mine", 1e-4] == "reached" and rows.seconds["julia/elsewhere", 1e-2] == 900
    assert "THE MACHINES DIFFER" in text_of(tmp_path) and "timed elsewhere" in text_of(tmp_path)


def test_suite_covers_every_class_and_subsets_are_easy():
    listed = problems.chosen(request.read(["experiment=suite"]))
    assert sum(problem.equation.d == 1000 for problem in listed) >= 3
    assert {word for problem in listed for word in classes(features(problem.equation))} == set(CLASSES)
    assert labels("equation=[gompertz,wave]") == ["gompertz d=100", "gompertz d=1000", "wave d=100"]
    twice = "suite.problems=['hjb d=100','hjb d=100 params.lam=10']"
    assert labels(twice, "equation=hjb", "equation.T=2") == ["hjb d=100 T=2", "hjb d=100 T=2 lam=10"]
    assert labels("equation=gompertz", "d=5") == ["gompertz d=5"]
    assert labels("equation=[merton,wave]", "d=100", "suite.classes=jumps") == ["merton d=100"]
    assert labels("suite.problems=['ridge d=3 T=2']") == ["ridge d=3 T=2"]


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("runs=1", "by luck"),
        ("max_seconds=0", "positive"),
        ("backend=dask", "no backend=dask"),
        ("check=true", "gives none"),
        ("suite.classes=wall", "Did you mean 'walls'"),
        ("suite.classes=jumps", "none of the problems"),
        ("equation.g=max(x)", "needs a true value"),
        ("suite.beside=missing.csv", "cannot be read"),
        ("experiment=quick", "need experiment=suite"),
    ],
)
def test_slip_gets_a_short_message(tmp_path, argument, message):
    code, text = run(tmp_path, *SUITE, "equation=ridge", "methods=mlp_tol", argument)
    assert code == 2 and message in text


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_method_that_hangs_as_it_loads_is_stopped(tmp_path, monkeypatch, tables_only):
    monkeypatch.setattr("bench.suite.planning.WARM_UP_SECONDS", 0)
    hang = "import time\ntry: time.sleep(1000)\nexcept Exception: time.sleep(1000)\n"
    code, text = run(tmp_path, *write(tmp_path, mine=hang + GOOD), "max_seconds=0.3")
    assert code == 2 and "cannot be loaded: TimeoutError: still running after 0.3 s (mine.py, line 2)" in text
    undecided = GOOD + "def decline(equation):\n    while True: pass"
    assert run(tmp_path, *write(tmp_path, mine=undecided), "max_seconds=0.3", "dry_run=true")[0] == 0


@pytest.mark.slow
def test_overrun_is_stopped_and_a_crash_ends_nothing(tmp_path, monkeypatch, tables_only):
    monkeypatch.setattr("bench.suite.process.GRACE_SECONDS", 0.5)
    top = "import os, time\nefforts = [0, 1]\ndef solve(equation, effort, seed):\n    while effort:\n"
    bodies = {
        "sleepy": "time.sleep(1)",
        "stubborn": "try: time.sleep(1)\n        except BaseException: pass",
        "crashing": "os._exit(7)",
    }
    files = {name: f"{top}        {body}\n    return 0.502" for name, body in bodies.items()}
    succeed(tmp_path, *write(tmp_path, **files, good=GOOD), "max_seconds=2")
    rows = results(tmp_path)
    assert set(rows.status.xs(1e-2, level="target")) == {"reached"} and rows.status["good", 1e-4] == "reached"
    assert rows.reason["sleepy", 1e-3] == rows.reason["stubborn", 1e-3] == "no further effort fitted the time"
    assert "exit code 7" in rows.reason["crashing", 1e-3]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_interrupted_suite_leaves_no_process_and_goes_on(tmp_path, tables_only):
    waiting = """import os, time
efforts = [5e-3, 0]
def solve(equation, effort, seed):
    if not effort and not os.path.exists("pid"):
        with open("draft", "w") as file: file.write(str(os.getpid()))
        os.rename("draft", "pid")
        time.sleep(1000)
    return 0.5 * (1 + effort)"""
    arguments = [*write(tmp_path, mine=waiting), "max_seconds=5000"]
    process = start(tmp_path, *arguments)
    while not (tmp_path / "pid").exists() or len(stored(tmp_path / STORE, "mine")) < 10:
        assert process.poll() is None
        time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
    assert run(tmp_path, "report", "check=true")[0] == 1 and "UNFINISHED" in text_of(tmp_path)
    before = stored(tmp_path / STORE, "mine")
    succeed(tmp_path, *arguments)
    assert set(results(tmp_path).status) == {"reached"}
    assert before.items() <= stored(tmp_path / STORE, "mine").items()


@pytest.mark.slow
def test_built_in_methods_climb_and_monte_carlo_is_exposed(tmp_path, tables_only):
    arguments = (
        "equation=allen_cahn_short",
        "ds=fast",
        "compare.presets=[]",
        "compare.fits=[]",
    )
    arguments += "runs=3", "n_max=6", "mlp_tol.tolerances=[1e-3]"
    reached = {}
    # Monte Carlo misses with any time, and would spend all that it is given.
    for methods, seconds in ("mlp,mlp_tol,ds", 1000), ("monte_carlo", 2):
        (folder := tmp_path / str(seconds)).mkdir()
        succeed(folder, *SUITE, *arguments, f"methods=[{methods}]", f"max_seconds={seconds}")
        reached |= dict(results(folder).status.xs(1e-2, level="target") == "reached")
    assert reached == {"mlp": True, "mlp_tol": True, "ds": True, "monte_carlo": False}


def test_climb_ends_at_the_users_targets_and_the_report_keeps_them(tmp_path, tables_only):
    succeed(tmp_path, *write(tmp_path, good=GOOD), "suite.targets=[2e-3,5e-2]")
    assert len(pd.read_csv(tmp_path / "reports/efforts.csv")) == 2
    succeed(tmp_path, "report")
    assert dict(results(tmp_path).status["good"]) == {2e-3: "reached", 5e-2: "reached"}
