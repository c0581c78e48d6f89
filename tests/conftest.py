import os

import pytest

from tests.support import ROOT

os.environ.setdefault("PICARD_BENCH_CACHE", str(ROOT / ".pytest_cache" / "kernels"))
if "PYTEST_XDIST_WORKER" in os.environ:  # the cores are taken already
    os.environ["OMP_NUM_THREADS"] = "1"


def pytest_addoption(parser):
    parser.addoption("--benchmark", action="store_true", help="run the benchmarks instead of the tests")
    parser.addoption("--slow", action="store_true", help="run the slow tests instead of the quick ones")


def suite_of(item):
    if "benchmark" in item.fixturenames:
        return "benchmark"
    return "slow" if item.get_closest_marker("slow") else "quick"


def pytest_collection_modifyitems(config, items):
    wanted = next((suite for suite in ("benchmark", "slow") if config.getoption(suite)), "quick")
    config.hook.pytest_deselected(items=[item for item in items if suite_of(item) != wanted])
    items[:] = [item for item in items if suite_of(item) == wanted]


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of the command that look at none, since drawing is most of their time."""
    monkeypatch.setattr("reports.build._figures", lambda page: {})


@pytest.fixture
def tables_only(no_figures, monkeypatch):
    """With no web page either."""
    monkeypatch.setattr("reports.build._web_page", lambda *arguments: {})
