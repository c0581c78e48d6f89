"""Runs side by side: the same bits anywhere, whatever the caller has set, and a prompt stop."""

import contextlib
import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch

import deepsplit
from bench.methods.ds import DeepSplitting
from bench.settings.schema import Config
from deepsplit.drivers.fixed import train
from deepsplit.parallel import processes
from deepsplit.parallel.pool import side_by_side
from deepsplit.presets import Preset
from deepsplit.solver import Request, solve_many, solve_once
from semilinear import Equation, EquationError, load
from tests.support import ROOT

TINY = Preset(steps=4, iterations=5, substeps=4)
RIDGE = load("ridge", d=40)
forks = pytest.mark.skipif(sys.platform != "linux", reason="helpers are forked on Linux alone")


@functools.cache
def alone(run):
    return solve_once(RIDGE, TINY, 0, run)


@contextlib.contextmanager
def setting(read, write, value):
    before = read()
    write(value)
    try:
        yield
        assert read() == value
    finally:
        write(before)


STATES = {
    "autocast": lambda: torch.autocast("cpu", dtype=torch.bfloat16),
    "inference mode": torch.inference_mode,
    "no gradients": torch.no_grad,
    "default device": lambda: torch.device("meta"),
    "saved-tensor hooks": lambda: torch.autograd.graph.saved_tensors_hooks(torch.zeros_like, lambda x: x),
    "default dtype": lambda: setting(torch.get_default_dtype, torch.set_default_dtype, torch.bfloat16),
    "threads": lambda: setting(torch.get_num_threads, torch.set_num_threads, 3),
    "anomaly mode": lambda: setting(torch.is_anomaly_enabled, torch.set_anomaly_enabled, True),
    "coarse products": lambda: setting(
        torch.get_float32_matmul_precision, torch.set_float32_matmul_precision, "medium"
    ),
    "NumPy's errors": lambda: np.errstate(all="raise"),
}


@pytest.mark.parametrize("state", STATES)
def test_the_callers_settings_change_nothing(state):
    expected = [alone(0), alone(1)]
    with STATES[state]():
        outcomes = dict(solve_many([Request(RIDGE, TINY, 0, run) for run in range(2)], 2))
    assert [outcomes[run].value for run in range(2)] == expected


def test_the_same_bits_without_helpers(monkeypatch):
    monkeypatch.setattr(processes, "start", lambda tasks, count: [])
    outcomes = dict(solve_many([Request(RIDGE, TINY, 0, run) for run in range(2)], 8))
    assert [outcomes[run].value for run in range(2)] == [alone(0), alone(1)]


@pytest.mark.slow
def test_a_tolerance_gives_the_same_bits_on_any_threads():
    digital = Equation(d=3, T=1, sigma=1, f="-u^2 / 4", g="sum(x) > 1")
    one, three = (deepsplit.solve(digital, tol=4e-3, threads=threads) for threads in (1, 3))
    assert one.details["paths"] > 50_000
    assert (one.interval == three.interval).all()


def test_a_dask_driver_leaves_the_device_to_its_workers():
    config = Config()
    config.ds.device, config.backend.name = "cuda:99", "dask"
    method = DeepSplitting(config)
    budget = method.budgets(RIDGE, 1)[0]
    method.check(budget)
    config.backend.name = "threads"
    with pytest.raises(ValueError, match="device 'cuda:99' cannot be used"):
        method.check(budget)


def process_of(counter):
    time.sleep(0.1)
    counter.report(1.0)
    return os.getpid()


@forks
def test_tasks_run_in_processes_of_their_own_and_report():
    shares = {}
    places = dict(side_by_side([process_of] * 4, 2, True, on_share=shares.__setitem__))
    assert len(set(places.values())) == 2 and shares == dict.fromkeys(range(4), 1.0)
    assert not multiprocessing.active_children()


@forks
def test_the_task_of_a_helper_that_dies_is_done_here():
    parent = os.getpid()

    def task(counter):
        return process_of(counter) if os.getpid() == parent else os._exit(1)

    with pytest.warns(RuntimeWarning, match="helper process ended early"):
        assert dict(side_by_side([task] * 3, 2, True)) == dict.fromkeys(range(3), parent)


def run_and_place(run, counter):
    return train(Request(RIDGE, TINY, 0, run), counter).value, os.getpid()


@forks
@pytest.mark.slow
def test_a_fresh_process_helps_where_a_fork_may_not_use_autograd(monkeypatch):
    """A fork inherits this patch, as it does torch's ban after an accelerator was seen."""
    parent, grad = os.getpid(), torch.autograd.grad

    def forbidden_in_a_fork(*arguments, **options):
        if os.getpid() != parent:
            raise RuntimeError("Unable to handle autograd's threading in combination with fork")
        return grad(*arguments, **options)

    monkeypatch.setattr(torch.autograd, "grad", forbidden_in_a_fork)
    tasks = [functools.partial(run_and_place, run) for run in range(2)]
    first, second = (dict(side_by_side(tasks, 2, True)) for _ in range(2))
    assert [first[run][0] for run in range(2)] == [alone(0), alone(1)]
    places = [{place for _, place in results.values()} for results in (first, second)]
    assert len(places[0]) == 2 and places[0] == places[1]


def test_an_error_in_any_run_stops_the_others():
    broken = Equation(d=1, T=1, sigma=1, f=0, g="log(x)")
    endless = Preset(steps=4, iterations=10**8)
    with pytest.raises(EquationError, match="log"):
        list(solve_many([Request(RIDGE, endless, 0, 0), Request(broken, TINY, 0, 0)], 2))
    assert not multiprocessing.active_children()


@forks
@pytest.mark.slow
def test_a_script_needs_no_guard_and_stops_on_ctrl_c(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import deepsplit, semilinear\n"
        "print('once', flush=True)\n"
        "deepsplit.solve(semilinear.load('ridge', d=10), preset='accurate', threads=2, progress=True)\n"
    )
    with subprocess.Popen(
        [sys.executable, script],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        assert "trained" in process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=20)  # the pipes stay open while any helper lives
    assert out == "once\n" and err.count("KeyboardInterrupt") == 1
