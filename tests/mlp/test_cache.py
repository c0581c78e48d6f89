"""Compiled code on disk: reused, kept apart by processor, and healed when damaged."""

import os
import shutil
import subprocess
import sys

import numba
import pytest

import mlp
from mlp.compiler import cache
from semilinear import Equation, load
from tests.support import ROOT

COUNTING = """
import sys, mlp, semilinear
from mlp.compiler import cache
compiled, compile = [], cache._compile
cache._compile = lambda *a: compiled.append(a[1]) or compile(*a)
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.splitlines()


@pytest.fixture
def warm(tmp_path):
    """A cache of its own, with the units of `ridge`."""
    mlp.solve(load("ridge", d=2), 2)
    shutil.copytree(cache.folder(), tmp_path / cache.folder().name)
    return tmp_path


RIDGES = f"""{COUNTING}
for d, n, T in (1, 1, 1), (4, 4, 2), (1000, 3, 0.4):
    print(mlp.solve(semilinear.load("ridge", d=d, T=T), n).value.tobytes())
print(sorted(compiled), "torch" in sys.modules)
"""


@pytest.mark.slow
def test_one_compilation_serves_every_d_and_heals_when_damaged(warm):
    first = python(RIDGES, PICARD_BENCH_CACHE=str(warm))
    assert first[-1] == "[] False"
    for path in warm.glob("*/driver_*"):
        path.write_bytes(path.read_bytes()[:500])
    for path in warm.glob("*/normals_*"):
        path.unlink()
    assert python(RIDGES, PICARD_BENCH_CACHE=str(warm)) == [*first[:-1], "['driver', 'normals'] False"]
    assert python(RIDGES, PICARD_BENCH_CACHE=str(warm)) == first


def test_new_f_compiles_f_alone_even_if_the_cache_vanishes(warm, monkeypatch):
    monkeypatch.setenv("PICARD_BENCH_CACHE", str(warm))
    shutil.rmtree(warm)
    equation = load("ridge", d=2, g="3 * cos(sum(x) / sqrt(d))", f="2 + 0 * cos(tanh(sin(u)))", T=1e-9)
    assert mlp.solve(equation, 2).value == pytest.approx(3)
    assert [path.name.split("_")[0] for path in warm.glob("*/*")] == ["driver"]


def test_cache_that_cannot_be_written_costs_a_compilation(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PICARD_BENCH_CACHE", str(tmp_path / "file"))
    assert mlp.solve(Equation(d=2, T=1, sigma=1, f="2 + 0 * tanh(cos(u))", g=1), 2).value == pytest.approx(3)


@pytest.mark.slow
def test_another_processor_has_its_own_folder_and_the_same_numbers_to_rounding(warm):
    """No fused multiply-add and no wide vectors."""
    code = "import mlp, semilinear; print(mlp.solve(semilinear.load('ridge', d=10), 4).value[0])"
    (value,) = python(code, PICARD_BENCH_CACHE=str(warm), NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert float(value) == pytest.approx(mlp.solve(load("ridge", d=10), 4).value[0], rel=1e-6)
    (new,) = {path.name for path in warm.iterdir()} - {cache.folder().name}
    assert new.startswith(f"generic-numba-{numba.__version__}")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_is_bounded():
    code = """
import mlp, semilinear
from mlp.fixed.job import Job
from mlp.fixed.run import Run
mlp.solve(semilinear.load("allen_cahn", d=100_000), 3, runs=1, sampler="full", threads=2)
for n in 8, 9, 10:
    job = Job.create(semilinear.load("allen_cahn", d=1000), n, sampler="full")
    job.compile()
    Run(job, 0, 0).save()
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
    assert int(python(code)[0]) < 500_000
