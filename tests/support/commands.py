"""The command line, in a real process and in this one."""

import contextlib
import io
import os
import shutil
import subprocess
import sys

from bench import cli, provenance
from reports.store import archive
from tests.support import ROOT

RUN = [sys.executable, str(ROOT / "bench" / "run.py")]
MLP_ONLY = ["ds=none", "compare.stratified=false"]
WITH_PROCESSES = """import concurrent.futures, multiprocessing
efforts = [3]
def square(number): return number**2
def solve(equation, effort, seed):
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(square, effort).result()
"""
"""This method's process imports it anew, as is the default on macOS and from Python 3.14 on."""


def start(folder, *arguments, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*RUN, *map(str, arguments)], cwd=folder, **streams | options)


def run(folder, *arguments):
    """The exit code and all that was printed."""
    output = io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        code = cli.main(list(map(str, arguments)))
    return code, output.getvalue()


def succeed(folder, *arguments):
    code, text = run(folder, *arguments)
    assert code == 0, text
    return text


def stored(path, solver="mlp"):
    return {key: run for key, run in archive.read(path)[0].items() if run.solver == solver}


def values(path, solver="mlp"):
    return {key: run.value for key, run in stored(path, solver).items()}


def environment():
    return os.environ | {"PYTHONPATH": str(ROOT)}


def copy_of_the_code(folder):
    ignored = shutil.ignore_patterns("__pycache__", "paper", "figures")
    for package in *provenance.PACKAGES, "conf":
        shutil.copytree(ROOT / package, folder / package, ignore=ignored)
    return folder
