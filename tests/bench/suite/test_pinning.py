"""Each timed run has a whole core to itself."""

import os
import tempfile

import pytest

from bench.suite import pinning
from tests.support.commands import run

SUITE = ["experiment=suite", "equation=ridge", "methods=mlp_tol", "dry_run=true"]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="only Linux binds a process to a core")
def test_suites_that_start_on_one_core_take_different_ones(tmp_path, monkeypatch, capsys):
    taken = []
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {2, 5, 7})
    monkeypatch.setattr(os, "sched_setaffinity", lambda pid, cores: taken.append(cores))
    monkeypatch.setattr(pinning, "_current_core", lambda: 5)
    for _ in range(3):
        pinning.pin_to_a_free_core()
    assert taken == [{5}, {7}, {2}] and not capsys.readouterr().err
    pinning.pin_to_a_free_core()
    assert "other suites hold every core" in capsys.readouterr().err


def test_suite_records_no_throttled_time(tmp_path, monkeypatch):
    monkeypatch.setattr("semilinear.cores.cpu_quota", lambda: 1.5)
    code, text = run(tmp_path, *SUITE, "threads=2")
    assert code == 0 and "lowered to the 1 core" in text and "1 at a time" in text
    monkeypatch.setattr(pinning, "cpu_quota", lambda: 0.5)
    code, text = run(tmp_path, *SUITE)
    assert code == 2 and "quota here is 0.5" in text
