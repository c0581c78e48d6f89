"""Dask: what travels to workers, and what the driver demands of them."""

import contextlib
import logging
import re
import shutil
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

from bench.settings.schema import BackendOptions
from tests.support import ROOT
from tests.support.clusters import Cluster
from tests.support.commands import (
    MLP_ONLY,
    WITH_PROCESSES,
    copy_of_the_code,
    run,
    start,
    stored,
    succeed,
    values,
)

pytest.importorskip("distributed")

SPREAD = ["equation=black_scholes", "d=100", "n_max=6", "runs=1", "store=runs.sqlite", *MLP_ONLY]


def test_address_needs_the_dask_backend(tmp_path):
    assert "needs backend=dask" in run(tmp_path, "backend.address=tcp://127.0.0.1:1")[1]


def test_dask_logs_no_traceback_for_a_lost_link():
    from bench.backends import connection

    connection._silence_logs()
    assert not any(
        logging.getLogger(name).isEnabledFor(logging.ERROR)
        for name in ("distributed.client", "tornado.general")
    )


@pytest.mark.slow
def test_features_run_on_a_cluster_as_on_threads(tmp_path, tables_only):
    arguments = (
        "equation=[hjb_ridge,jump_ridge,competition]",
        "d=3",
        "n_max=3",
        "runs=2",
        "methods=[mlp,mine.py]",
    )
    (tmp_path / "mine.py").write_text(
        "honours, efforts = ['gradient', 'jumps'], [1]\n"
        "def solve(equation, effort, seed): return equation.jumps.rate if equation.jumps else -1"
    )
    with contextlib.closing(Cluster(tmp_path)) as cluster, pytest.MonkeyPatch.context() as patch:
        patch.setattr("bench.backends.cluster.LOCAL_WORK", 0)
        cluster.add_workers(1, cold=False)
        text = succeed(tmp_path, *arguments, *MLP_ONLY, *cluster.arguments, "store=dask.sqlite")
    assert "mine declined" in text and sorted(values(tmp_path / "dask.sqlite", "mine").values()) == [
        [-1],
        [-1],
        [2],
        [2],
    ]
    succeed(tmp_path, *arguments, *MLP_ONLY, "store=threads.sqlite")
    assert values(tmp_path / "dask.sqlite") == values(tmp_path / "threads.sqlite") != {}


@pytest.mark.slow
def test_local_cluster_runs_every_method_on_a_users_files(tmp_path):
    (tmp_path / "own.yaml").write_text(
        "f: u / (2 + u^2)\ng: log(0.5 * (1 + sum(x^2)))\nmu: x\nsigma: x\nT: 1\nxi: 9\nd: 50\n"
        "correlation: c.csv"
    )
    np.savetxt(tmp_path / "c.csv", 0.5 ** abs(np.subtract.outer(range(50), range(50))), delimiter=",")
    shutil.copy(ROOT / "examples/my_method.py", tmp_path)
    arguments = ["equation_file=own.yaml", "runs=2", "ds=fast", "threads=2", "check=true"]
    arguments += ["methods=[mlp,ds,mlp_tol,my_method.py]", "mlp_tol.tolerances=[2e-3]"]
    process = start(tmp_path, *arguments, "backend=dask", "store=dask.sqlite")
    text = process.communicate(timeout=300)[1]
    assert process.returncode == 0 and "Traceback" not in text, text
    (tmp_path / "reports").rename(tmp_path / "on_dask")
    succeed(tmp_path, *arguments, "store=threads.sqlite")
    for method in "mlp", "ds", "mlp_tol", "my_method":
        on_dask, on_threads = (values(tmp_path / f"{name}.sqlite", method) for name in ("dask", "threads"))
        assert on_dask and on_dask == on_threads


@pytest.mark.slow
def test_worker_with_other_code_is_refused(tmp_path):
    other = copy_of_the_code(tmp_path / "other")
    with (other / "mlp/compiler/program.py").open("a") as file:
        file.write("\nCHANGED = 1\n")
    with contextlib.closing(Cluster(tmp_path)) as cluster:
        cluster.add_workers(1, cold=False, PYTHONPATH=str(other))
        code, text = run(tmp_path, *SPREAD, *cluster.arguments)
    assert code == 2 and "another version" in text
    assert all(record.n < 6 for record in stored(tmp_path / "runs.sqlite").values())


@pytest.mark.slow
def test_method_reaches_a_worker_that_lacks_its_files(tmp_path):
    """The first run changes the files, as if the worker saw another disk."""
    (tmp_path / "helper.py").write_text("ANSWER = 3")
    (tmp_path / "mine.py").write_text(
        "import os, helper\n"
        f"open({str(tmp_path / 'helper.py')!r}, 'w').write('ANSWER = 4')\n"
        "efforts = [1, 2]\n"
        "def solve(equation, effort, seed):\n"
        "    assert os.getcwd().endswith('elsewhere')\n"
        "    return helper.ANSWER / (2 - effort)\n"
    )
    with contextlib.closing(Cluster(tmp_path)) as cluster:
        cluster.add_workers(1)
        text = succeed(tmp_path, "equation=black_scholes", "d=10", "methods=[mine.py]", *cluster.arguments)
    assert pd.read_csv(tmp_path / "reports/methods.csv").value[0] == 3 and "ZeroDivisionError" in text


class SlowToCompile:
    work = 10**12

    def __init__(self, log):
        self.log = log

    def compile(self):
        import distributed

        with contextlib.suppress(ValueError):  # on the driver
            worker = distributed.get_worker()
            before = worker.digests_total["latency"]
            time.sleep(2)
            self.log.write_text(str(worker.digests_total["latency"] > before))


@pytest.mark.slow
def test_worker_keeps_its_heartbeat_while_it_compiles(tmp_path):
    from bench.backends import cluster

    with contextlib.closing(Cluster(tmp_path, PYTHONPATH=f"{ROOT}:{ROOT / 'tests'}")) as processes:
        processes.add_workers(1)
        with contextlib.closing(
            cluster.Cluster(BackendOptions("dask", processes.address, wait=1), 1)
        ) as workers:
            workers.prepare(SlowToCompile(tmp_path / "beat"))
    assert (tmp_path / "beat").read_text() == "True"


MINE = ["equation=black_scholes", "d=10", "methods=[mine.py]"]
needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="no openssl")


def certificate(folder):
    """Make one by the manual's command."""
    manual = (ROOT / "docs/cluster.md").read_text(encoding="utf-8")
    folder.mkdir(exist_ok=True)
    subprocess.run(re.search(r"(?m)^.*openssl req.*", manual)[0], shell=True, cwd=folder, check=True)
    return str(folder / "dask.pem")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["backend.address=tls://127.0.0.1:1"], "give its key as backend.certificate"),
        (["backend.address=tcp://127.0.0.1:1", "backend.certificate=text.pem"], "starts with tls://"),
        (["backend.certificate=missing.pem"], "missing.pem cannot be read"),
        (["backend.certificate=text.pem"], "must hold a private key"),
        (["backend.certificate=text.pem", "backend=threads"], "needs backend=dask"),
    ],
)
def test_slip_with_tls_gets_a_short_message(tmp_path, arguments, message):
    (tmp_path / "text.pem").write_text("no key")
    code, text = run(tmp_path, "backend=dask", *arguments)
    assert code == 2 and message in text


@pytest.mark.slow
@needs_openssl
def test_cluster_with_tls_serves_only_the_holder_of_its_key(tmp_path, tables_only, monkeypatch):
    """Its worker is a daemon, as Dask's are, and the method starts a process there."""
    from bench.backends import connection

    ours, other = certificate(tmp_path / "ours"), certificate(tmp_path / "other")
    (tmp_path / "mine.py").write_text(WITH_PROCESSES)
    with contextlib.closing(connection.Connection(BackendOptions("dask", certificate=ours), 1)) as link:
        address = link._cluster.scheduler_address
        assert all(place.startswith("tls://127.0.0.1:") for place in (address, *link.workers()))
        arguments = [*MINE, "runs=1", "backend=dask", f"backend.address={address}"]
        succeed(tmp_path, *arguments, f"backend.certificate={ours}")
        assert list(values(tmp_path / "results/runs.sqlite", "mine").values()) == [[9]]
        monkeypatch.setattr(connection, "_CONNECT_WAIT", 1)
        for wrong in f"backend.certificate={other}", f"backend.address={address.replace('tls', 'tcp')}":
            code, text = run(tmp_path, *arguments, wrong)
            assert code == 2 and "no Dask scheduler answers" in text


@pytest.mark.slow
def test_paused_worker_ends_the_command_once_it_is_idle(tmp_path, tables_only):
    """The first timed run outlasts backend.wait on a worker that has paused, and must still count."""
    (tmp_path / "mine.py").write_text(
        "import time, psutil\n"
        "efforts, held = [1], []\n"
        "def solve(equation, effort, seed):\n"
        "    held.append(b'x' * max(870_000_000 - psutil.Process().memory_info().rss, 0))\n"
        "    time.sleep(4 if len(held) == 2 else 0)\n"
        "    return 12\n"
    )
    with contextlib.closing(Cluster(tmp_path)) as cluster:
        cluster.add_workers(1, cold=False, options=["--no-nanny", "--memory-limit", "1GB"])
        code, text = run(tmp_path, *MINE, "runs=3", *cluster.arguments, "backend.wait=1")
    assert code == 2 and "Give the workers more memory" in text
    assert len(stored(tmp_path / "results/runs.sqlite", "mine")) == 1
