"""Groups, counts, honesty, targets and files, on made-up runs."""

import math
import shutil
import subprocess

import pandas as pd
import pytest
from msgspec.structs import replace

import semilinear
from reports.leaderboard import findings, plots, tables
from reports.leaderboard.groups import Group, group_of
from reports.render import formats
from reports.render.headings import known_digits
from reports.store.records import Ending
from tests.support.commands import run, succeed
from tests.support.suites import MadeUpSuite

STRONG = 0.5, 0.3


@pytest.mark.parametrize(
    ("fields", "shifts", "group"),
    [
        ({}, STRONG, Group.NONLINEAR),
        ({}, (0.5, 0.06), Group.NONLINEAR),
        ({}, (0.5, 0.04), Group.OTHER),
        ({}, (0.5,), Group.OTHER),
        ({"d": 2}, STRONG, Group.REDUCIBLE),
        ({"g": "cos(sum(x**2))"}, STRONG, Group.REDUCIBLE),
        ({"g": "cos(sum(arange(d) * x)) * sin(x[3])"}, STRONG, Group.REDUCIBLE),
        ({"g": "cos(sum((x - arange(d))**2)) + sum(x**2)", "f": "sum(x * z)**2"}, STRONG, Group.REDUCIBLE),
        ({"g": "cos(sum(x**2))", "f": "sum(arange(d) * z**2)"}, STRONG, Group.NONLINEAR),
        ({"g": "cos(sum(x**2))", "sigma": "1 + arange(d)"}, STRONG, Group.NONLINEAR),
        ({"g": "cos(sum(x**2))", "f": "-u * u(y)", "y": "normal(x, 1)"}, STRONG, Group.REDUCIBLE),
        ({"g": "cos(sum(x**2))", "f": "-u * u(y)", "y": "uniform(-1, 1)"}, STRONG, Group.NONLINEAR),
        ({"g": "cos(sum(arange(d) * x**2))"}, STRONG, Group.NONLINEAR),
    ],
)
def test_group_follows_from_the_equation_and_its_strength(fields, shifts, group):
    suite = MadeUpSuite()
    suite.problem("allen_cahn", shifts=shifts, **fields)
    assert list(suite.board().groups) == list(suite.board([0.3]).groups) == [group]


def test_papers_problem_is_known_under_any_name_and_dates_come_before_that():
    suite = MadeUpSuite()
    renamed = suite.problem("mine", equation=semilinear.load("sine_gordon", d=7))
    changed = suite.problem("sine_gordon", equation=semilinear.load("sine_gordon", d=7, T=3))
    dated = replace(renamed, equation=renamed.equation | {"dates": [{"at": 0.5, "u": "u + 1"}]})
    groups = [group_of(grid, is_strong=True) for grid in (renamed, changed, dated)]
    assert groups == [Group.PAPER, Group.REDUCIBLE, Group.DATES]


@pytest.fixture(scope="module")
def suite():
    suite = MadeUpSuite()
    easy = suite.problem("easy", shifts=STRONG, d=1)
    hard, harder = (suite.problem(name, shifts=STRONG) for name in ("hard", "harder"))
    untouched = suite.problem("untouched", shifts=STRONG)
    suite.entry(easy, "all", (1, 5e-5), ending=Ending.REACHED, intervals=[(0.9, 1.1)] * 3)
    suite.entry(hard, "all", (1, 2e-2), (4, 2e-3), intervals=[(0.9, 1.1), (1.2, 1.3), (-math.inf, math.inf)])
    suite.entry(harder, "all", (1, 0.4), (2, 3e-2), (8, 0.2))
    suite.entry(hard, "some", (2, 5e-3))
    for problem in harder, untouched:
        suite.entry(problem, "some", declined="no")
    return suite


def test_hard_problems_lead_and_those_that_defeat_every_method_are_named(suite):
    board = suite.board()
    headings = [part.content for part in board.parts() if part.kind == "heading"]
    assert headings[1:3] == [Group.NONLINEAR.heading, Group.REDUCIBLE.heading]
    assert list(board.facts["group"]) == ["nonlinear"] * 3 + ["reducible"]
    assert list(findings.defeats(board.problems)) == [
        "No method reaches 1e-2 on harder d=20.",
        "No method reaches 1e-3 on hard d=20.",
    ]


def test_headline_figure_has_only_the_hard_problems_and_the_methods_that_ran_on_them(monkeypatch):
    suite = MadeUpSuite()
    suite.entry(suite.problem("easy", shifts=STRONG, d=1), "narrow", (1, 1e-3))
    for name in "abcde":
        suite.entry(suite.problem(name, shifts=STRONG), "broad", (1, 2e-2), (4, 1e42))
    monkeypatch.setattr("reports.render.plots.files", lambda stem, figure, title: {stem: figure})
    figure = plots.figures(suite.board())["figures/suite-nonlinear"]
    assert [axes.get_title() for axes in figure.axes] == [f"{name} d=20" for name in "abcde"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["broad"]
    assert list(figure.axes[0].lines[-1].get_ydata()) == pytest.approx([2e-2, 10])


def test_declined_and_not_run_are_no_misses(suite):
    board = suite.board()
    overview = board.overview_of(Group.NONLINEAR)[["Method", "Reaches 1e-2", "Declined", "Not run"]]
    assert overview.values.tolist() == [["all", "1 of 2", "0", "1"], ["some", "1 of 1", "2", "0"]]
    assert list(board.profile.query("method == 'some'")["share"]) == [1]


def test_miss_shows_the_best_error_and_not_the_last(suite):
    board = suite.board()
    assert list(board.times(1e-2)["all"]) == ["4", ">8 (3.0e-02)", "not run", "1"]
    assert list(board.results.query("problem == 'harder d=20' and solver == 'all'")["best_error"]) == (
        pytest.approx([3e-2] * 3)
    )


def test_honesty_counts_the_bounded_intervals_that_held(suite):
    board = suite.board()
    assert tables.intervals(board.problems, board.titles).values.tolist() == [
        ["all", "5 of 7", "71.4%", "2", "5", "hard d=20"]
    ]


def test_interval_is_not_blamed_for_the_true_values_uncertainty():
    suite = MadeUpSuite()
    intervals = [(1.0005, 1.0006), (1.002, 1.003), (1.002, 1.002)]
    suite.entry(suite.problem("rough", uncertainty=1e-3), "sharp", (1, 0), intervals=intervals)
    assert suite.board().problems[0].entries["sharp"].coverage == (3, 1, 0, math.inf)


@pytest.mark.parametrize(
    ("failure", "told"),
    [
        ("Unstable: hard: it diverged", "Unstable: it diverged."),
        ("x" * 225 + ", a shorter T. semilinear.exact knows it", "x" * 225 + ", a shorter T."),
        ("word " * 100, "word " * 47 + "word..."),
    ],
)
def test_reason_is_cut_between_sentences_or_words(failure, told):
    suite = MadeUpSuite()
    suite.entry(suite.problem("hard"), "m", failure=failure)
    assert suite.board().troubles() == [f"m failed: {told} This was on hard d=20."]


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [(57.3, 0.06, "57.30"), (57.3, 0.097, "57.3"), (1234.5, 3, "1234"), (1 / 3, 1e-16, "0.3333333333"),
     (-2.5e-7, 1e-8, "-2.5e-07"), (3e-7, 1e-7, "3e-07"), (0.5, None, "0.5000000000")],
)  # fmt: skip
def test_true_value_has_only_the_digits_that_are_known(value, uncertainty, text):
    assert known_digits([value], uncertainty) == text


def test_report_takes_targets_and_says_that_the_runs_were_not_made_for_them(suite, tmp_path, tables_only):
    suite.export(tmp_path)
    text = succeed(tmp_path, "report", "store=runs.csv", "targets=[1e-6, 2.5e-3]")
    assert "not run with a target of 2.5e-3 and 1e-6" in " ".join(text.split())
    rows = pd.read_csv(tmp_path / "reports/leaderboard.csv").query("solver == 'all'")
    assert list(rows["target"][:2]) == [2.5e-3, 1e-6]
    assert list(rows["status"]) == ["reached", *["not reached"] * 3, "reached", "not run"]


@pytest.mark.parametrize("targets", ["[]", "[0]", "[5]", "nan", "[1e-2,tight]"])
def test_bad_targets_are_refused(tmp_path, targets):
    code, text = run(tmp_path, "report", f"targets={targets}")
    assert code and "targets: expected relative errors between 0 and 1" in text


def test_tables_with_one_heading_get_files_of_their_own():
    table = formats.Part("table", pd.DataFrame({"a": ["1"]}))
    parts = [table, formats.Part("subheading", "To 1e-2, or ../b"), table, table]
    assert list(formats.bare_tables("t", parts)) == [
        "t.tex",
        "t-to_1e-2_or_.._b.tex",
        "t-to_1e-2_or_.._b-2.tex",
    ]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_paper_can_input_every_table_and_include_every_figure(suite, tmp_path):
    suite.export(tmp_path)
    succeed(tmp_path, "report", "store=runs.csv", "output=.")
    bare, figures = sorted(tmp_path.glob("latex/*")), sorted(tmp_path.glob("figures/*.pdf"))
    assert {"suite-nonlinear.tex", "suite-honesty.tex"} <= {path.name for path in bare}
    assert [path.stem for path in figures] == ["suite-efforts", "suite-nonlinear", "suite-profile"]
    assert not any(b"/Type3" in path.read_bytes() for path in figures)
    body = [rf"\begin{{table}}\input{{latex/{path.name}}}\end{{table}}\clearpage" for path in bare]
    body += [rf"\includegraphics{{figures/{path.name}}}" for path in figures]
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([preamble, *body, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"]
    assert subprocess.run(command, cwd=tmp_path).returncode == 0
