import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

import mlp.fixed.job
import semilinear
from mlp.fixed.run import Run
from mlp.runtime.workers import Threads
from reports import build
from reports.judge import blocks, published
from reports.judge.verdicts import judge
from reports.render import columns, formats
from reports.render.page import Page
from reports.store import archive
from reports.store.records import Cell
from tests.support import ROOT
from tests.support.commands import MLP_ONLY, environment, run, succeed

ALLEN_CAHN = ["equation=allen_cahn", "d=10", "store=runs.sqlite"]


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("honest")
    succeed(folder, *ALLEN_CAHN, "ds=fast", "threads=1", "check=true")
    return folder


def only_table(runs, grids):
    (table,) = blocks.tables(runs, grids)
    return table


def scaled(runs, factor, chosen):
    return {k: replace(r, value=[factor * r.value[0]]) if chosen(r) else r for k, r in runs.items()}


def test_relative_error_uses_the_euclidean_norm():
    runs = [SimpleNamespace(value=[3, 5]), SimpleNamespace(value=[5, 2])]
    sample = blocks.Sample(Cell("mlp", "mlp", {}, ["a", "b"]), runs)
    assert sample.error(np.array([3.0, 4.0])) == pytest.approx(np.sqrt((1 + 8) / 2) / 5)
    assert sample.error(np.zeros(2)) is None


def test_counts_of_evaluations():
    paper = pd.read_csv(ROOT / "reports/judge/published.csv", comment="#")
    assert [columns.evaluations(r.n, r.n)[0] * r.d for r in paper.itertuples()] == list(paper.evaluations)
    assert [columns.evaluations(n, n)[1] for n in (1, 2, 3, 8)] == [2, 18, 255, 5308793544]


def test_columns_follow_from_the_stored_runs(honest):
    runs = archive.read(honest / "runs.sqlite")[0].values()
    plain = [r for r in runs if r.solver == "mlp" and not r.settings["stratify"]]
    level = {n: np.array([r.value[0] for r in plain if r.n == n]) for n in (3, 6)}
    ds = np.mean([r.value for r in runs if r.solver == "ds"])
    row = pd.read_csv(honest / "reports/tables.csv").iloc[2]
    for column, reference in (
        ("error_ds", ds),
        ("error_mlp", level[6].mean()),
        ("true_error_mlp", 0.2956956029),
    ):
        assert row[column] == pytest.approx(np.sqrt(np.mean((level[3] / reference - 1) ** 2)), rel=1e-7)
    assert (row.result, row.evaluations, row.true_evaluations) == (pytest.approx(level[3][0]), 1050, 2550)


def test_runs_from_another_machine_are_named(honest):
    runs, grids = archive.read(honest / "runs.sqlite")
    for key, stored in runs.items():
        moved = stored.n == 4 and stored.run < 2 and not stored.settings["stratify"]
        runs[key] = replace(stored, machine=replace(stored.machine, cpu="slow" if moved else "fast"))
    text = str(Page(only_table(runs, grids)).summary())
    assert (
        "MLP ran on fast, 1 core(s). 2 of its runs (d = 10, n = 4) ran on slow, 1 core(s). DS ran on fast"
        in text
    )


def with_fault(equation, **changes):
    return semilinear.load("allen_cahn", d=equation.d, **changes)


@pytest.mark.parametrize("fault", [{"f": "-u - u**3"}, {"sigma": 1.25}], ids=["wrong sign", "wrong sigma"])
@pytest.mark.slow
def test_check_fails_when_mlp_solves_another_equation(tmp_path, monkeypatch, fault):
    create = mlp.fixed.job.Job.create
    monkeypatch.setattr(
        mlp.fixed.job.Job, "create", lambda eq, n, **o: create(with_fault(eq, **fault), n, **o)
    )
    code, text = run(tmp_path, *ALLEN_CAHN, *MLP_ONLY, "check=true")
    assert code == 1 and "MLP and the true value differ" in text
    assert run(tmp_path, *ALLEN_CAHN, *MLP_ONLY)[0] == 0


@pytest.mark.parametrize("level", [1, 2])
def test_check_fails_when_a_level_is_dropped(tmp_path, monkeypatch, level, tables_only):
    add = Run._add
    monkeypatch.setattr(
        Run, "_add", lambda run, task, sums: add(run, task, sums * (run.job.plan.terms[task.term].l != level))
    )
    assert run(tmp_path, *ALLEN_CAHN, *MLP_ONLY, "check=true")[0] == 1


def test_verdict_sees_one_percent_in_deep_splitting(honest):
    runs, grids = archive.read(honest / "runs.sqlite")
    assert judge(only_table(runs, grids).blocks[0]).word == "agree"
    runs = scaled(runs, 1.01, lambda record: record.solver == "ds")
    assert "DS and the true value differ" in judge(only_table(runs, grids).blocks[0]).reason


def test_too_little_evidence_is_no_agreement(tmp_path, tables_only):
    for change in "runs=1", "n_max=2":
        assert "inconclusive" in succeed(tmp_path, *ALLEN_CAHN, *MLP_ONLY, change, "check=true")


def reseeded(runs, seed):
    runs, equation, workers = dict(runs), semilinear.load("allen_cahn", d=10), Threads(1)
    for key, record in runs.items():
        if record.solver == "mlp" and not record.settings["stratify"]:
            again = Run(mlp.fixed.job.Job.create(equation, record.n), seed, record.run).finish(workers)
            runs[key] = replace(record, value=again.value, extras=replace(record.extras, terms=again.terms))
    return runs


@pytest.mark.slow
def test_false_alarms_are_rare(honest):
    """At the stated rates, 0.1% and 1%, more alarms than these have a chance of about 1e-4."""
    runs, grids = archive.read(honest / "runs.sqlite")
    verdicts = mismatches = 0
    for seed in range(100):
        table = only_table(reseeded(runs, seed), grids)
        comparison = published.compare(table)
        verdicts += judge(table.blocks[0]).word == "disagree"
        mismatches += not all(
            [*comparison.errors_agree.values(), comparison.references_agree.get((10, "MLP"), True)]
        )
    assert verdicts <= 2 and mismatches <= 6


def test_comparison_with_the_paper_can_fail(honest):
    runs, grids = archive.read(honest / "runs.sqlite")
    runs = scaled(runs, 1.2, lambda record: record.n == 6)
    comparison = published.compare(only_table(runs, grids))
    assert [n for (_, n), agrees in comparison.errors_agree.items() if not agrees] == [6]
    assert comparison.references_agree[10, "MLP"] is False


def test_paper_is_matched_by_the_problem_and_not_its_name(tmp_path, tables_only):
    small = *ALLEN_CAHN, *MLP_ONLY, "n_max=1"
    succeed(tmp_path, *small, "equation.name=mine", "equation.f=u-u^3")
    succeed(tmp_path, *small, "equation.T=0.5")
    rows = pd.read_csv(tmp_path / "reports/tables.csv")
    assert list(rows.equation[rows.paper_seconds.notna()]) == ["mine"]


NAME = r"=1+1 | <b>$x_1$ \input{a} 50% & #1 [l](u) ../../é λ"


@pytest.fixture(scope="module")
def oddly_named(honest, tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    shutil.copy(honest / "runs.sqlite", folder)
    succeed(folder, *ALLEN_CAHN, *MLP_ONLY, f"equation.name={NAME}")
    return folder / "reports"


def test_names_stay_text(oddly_named):
    heading = r"## =1+1 \| &lt;b&gt;\$x_1\$ \\input{a} 50% &amp; \#1 \[l\](u) ../../é λ"
    assert heading in (oddly_named / "tables.md").read_text(encoding="utf-8")
    assert r"\textbackslash{}input\{a\} 50\% \& \#1" in (oddly_named / "tables.tex").read_text(
        encoding="utf-8"
    )
    assert pd.read_csv(oddly_named / "tables.csv").equation[0].startswith("'=1+1")
    assert {path.parent.name for path in oddly_named.parent.rglob("*.png")} == {"figures"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_latex_compiles(oddly_named):
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "tables.tex"]
    assert subprocess.run(command, cwd=oddly_named).returncode == 0
    assert "Overfull" not in (oddly_named / "tables.log").read_text(errors="replace")


def test_failed_write_leaves_the_old_report(honest, tmp_path, monkeypatch, no_figures):
    build.publish(honest / "runs.sqlite", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    calls = iter(range(99))

    def fills_up(descriptor):
        if next(calls) == 5:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(build.os, "fsync", fills_up)
    monkeypatch.setattr(formats, "markdown", lambda parts: "new")
    with pytest.raises(OSError, match="No space left"):
        build.publish(honest / "runs.sqlite", tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.slow
def test_report_is_made_in_unfriendly_surroundings(honest, tmp_path):
    (tmp_path / "bench").mkdir()
    for name in "bench/__init__.py", "pandas.py":
        (tmp_path / name).write_text("raise ImportError('the file of a user')")
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nsavefig.bbox: tight\nfont.size: 40")
    shutil.copy(honest / "runs.sqlite", tmp_path)
    succeed(tmp_path, *ALLEN_CAHN, *MLP_ONLY, "n_max=1", "equation.name=ξ", "output=plain")
    variables = environment() | {"MPLBACKEND": "a_notebooks_own", "PYTHONIOENCODING": "cp1252"}
    command = [sys.executable, "-m", "reports", "store=runs.sqlite", "output=out"]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True)
    assert done.returncode == 0, done.stderr
    for name in "tables.md", "figures/allen_cahn_ds.png":
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()


def test_tables_are_written_when_no_figure_can_be(honest, tmp_path, monkeypatch):
    def refuse(page):
        raise RuntimeError("no fonts")

    monkeypatch.setattr("reports.render.plots.figures", refuse)
    assert "no figures" in succeed(tmp_path, "report", f"store={honest / 'runs.sqlite'}")
    assert (tmp_path / "reports/tables.md").exists()
