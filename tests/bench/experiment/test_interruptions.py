"""Real processes and real signals, on threads and on Dask."""

import contextlib
import signal
import sqlite3
import subprocess
import sys
import time

import pandas as pd
import pytest

from reports.build import publish
from tests.support.clusters import Cluster
from tests.support.commands import MLP_ONLY, environment, start, stored, succeed, values

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("tables_only"),
    pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals"),
]

# The last level takes a few seconds, in about a hundred tasks.
LONG = ["equation=black_scholes", "d=100", "n_max=7", "runs=1", "store=runs.sqlite", *MLP_ONLY]
# The command itself, but saving twice a second so that a short test sees it.
EAGER = "import sys, bench.cli, bench.methods.mlp as m; m.SAVE_EVERY = 0.5; sys.exit(bench.cli.main())"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    succeed(folder, *LONG)
    return values(folder / "runs.sqlite")


def saved_seconds(folder):
    try:
        with contextlib.closing(sqlite3.connect(f"file:{folder}/runs.sqlite?mode=rw", uri=True)) as db:
            return db.execute("SELECT max(seconds) FROM checkpoints").fetchone()[0] or 0
    except sqlite3.Error:  # not there yet
        return 0


def start_until_saved(folder, *extra):
    succeed(folder, *LONG, "n_max=6")  # so that the only checkpoint is the last level's
    before = saved_seconds(folder)
    command = [sys.executable, "-c", EAGER, *LONG, *extra]
    process = subprocess.Popen(
        command, cwd=folder, env=environment(), stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    )
    while saved_seconds(folder) <= before:
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.05)
    return process


def test_run_survives_every_signal_with_the_same_bits(tmp_path, unbroken):
    for number in signal.SIGKILL, signal.SIGINT, signal.SIGTERM:
        process = start_until_saved(tmp_path, "threads=1")
        process.send_signal(number)
        text = process.communicate(timeout=30)[1]
        assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
        assert "Traceback" not in text

    assert not publish(tmp_path / "runs.sqlite", tmp_path)
    assert "UNFINISHED: 1 run" in (tmp_path / "tables.md").read_text()
    rows = pd.read_csv(tmp_path / "tables.csv")
    assert set(rows.verdict) == {"unfinished"} and rows.mlp_reference.isna().all()

    earlier, began = saved_seconds(tmp_path), time.perf_counter()
    assert "resuming" in succeed(tmp_path, *LONG)
    elapsed = time.perf_counter() - began
    assert values(tmp_path / "runs.sqlite") == unbroken
    # Its runtime holds the time before the breaks and after, and not the breaks.
    seconds = max(r.seconds for r in stored(tmp_path / "runs.sqlite").values())
    assert earlier < seconds < earlier + elapsed and saved_seconds(tmp_path) == 0


def test_ctrl_c_reaches_a_task_of_many_seconds(tmp_path):
    process = start(tmp_path, "equation=black_scholes", "d=100000", "mlp.M=2000000", "n_max=1", *MLP_ONLY)
    assert "estimated time" in process.stderr.readline()
    time.sleep(2)
    process.send_signal(signal.SIGINT)
    assert "Stopped" in process.communicate(timeout=20)[1]


@pytest.fixture
def cluster(tmp_path):
    pytest.importorskip("distributed")
    with contextlib.closing(Cluster(tmp_path)) as started:
        yield started


def test_killed_worker_changes_no_bit(tmp_path, unbroken, cluster):
    workers = cluster.add_workers(2)
    process = start_until_saved(tmp_path, *cluster.arguments)
    workers[0].kill()
    text = process.communicate(timeout=300)[1]
    assert process.returncode == 0, text
    assert values(tmp_path / "runs.sqlite") == unbroken
    assert all(list((tmp_path / f"worker{i}").rglob("*.unit")) for i in range(2))


def test_driver_outlives_its_workers_and_its_scheduler(tmp_path, unbroken, cluster):
    (worker,) = cluster.add_workers(1, cold=False)
    process = start_until_saved(tmp_path, *cluster.arguments, "backend.wait=1")
    worker.kill()
    text = process.communicate(timeout=60)[1]
    assert process.returncode == 2 and "workers are gone" in text and "has had no workers" in text

    cluster.add_workers(1, cold=False)
    process = start_until_saved(tmp_path, *cluster.arguments)
    cluster.scheduler.kill()
    text = process.communicate(timeout=60)[1]
    assert process.returncode == 2 and "scheduler was lost" in text and "Traceback" not in text, text

    assert "resuming" in succeed(tmp_path, *LONG)
    assert values(tmp_path / "runs.sqlite") == unbroken
