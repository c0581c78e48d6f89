"""Methods of users: files, installed packages, and runs that were made elsewhere."""

import re
import shlex
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest

import semilinear
from bench.methods.results_file import read_rows
from tests.support import ROOT
from tests.support.commands import WITH_PROCESSES, run, stored, succeed

SMALL = ["equation=black_scholes", "d=10", "n_max=2", "runs=2", "compare.stratified=false"]
TRUTH = 11.987270
STORE = "results/runs.sqlite"


def write(folder, body, name="mine.py", top="efforts = [1, 2]"):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(
        f"{top}\ndef solve(equation, effort, seed):\n{textwrap.indent(body, '    ')}\n"
    )


def scores(folder):
    return pd.read_csv(folder / "reports/methods.csv")


def test_example_of_the_manual(tmp_path):
    manual = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    (tmp_path / "my_method.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    command = shlex.split(re.search(r"```sh\npicard-bench (.*)", manual)[1])
    assert "my_method" in succeed(tmp_path, *command, "methods=[mlp,my_method.py]", "n_max=2")
    runs = [r for r in stored(tmp_path / STORE, "my_method").values() if r.settings["effort"] == "10000"]
    without_f = semilinear.exact(semilinear.load("allen_cahn", d=10, f=0)).value[0]
    spread_of_g = 0.042
    assert np.mean([r.value for r in runs]) == pytest.approx(without_f, abs=4 * spread_of_g / np.sqrt(50_000))
    work = pd.read_csv(tmp_path / "reports/work_precision.csv").query("method == 'my_method'")
    assert list(work.budget) == ["100", "10000"]
    assert work.true_error.iloc[-1] == pytest.approx(1 - without_f / 0.2956956, rel=0.01)
    assert "| my_method" in (tmp_path / "reports/tables.md").read_text(encoding="utf-8")
    assert (tmp_path / "reports/figures/allen_cahn_work_precision.png").exists()


@pytest.mark.usefixtures("tables_only")
class TestFile:
    def test_gets_no_answers_and_is_timed_after_a_warm_up(self, tmp_path):
        body = """
assert not {"solution", "reference"} & set(equation.fields) and not equation.quoted
time.sleep(0 if calls else 0.5)
calls.append(seed)
return len(calls)"""
        write(tmp_path, body, top="import time\nefforts, calls = [1], []")
        succeed(tmp_path, *SMALL, "methods=[mine.py]", "equation.solution=log(0.5 * (1 + sum(x^2)))")
        runs = stored(tmp_path / STORE, "mine").values()
        assert [r.value for r in runs] == [[2], [3]] and max(r.seconds for r in runs) < 0.5

    def test_edit_of_its_file_or_of_a_helper_runs_it_again(self, tmp_path):
        write(tmp_path, "return helper.A", "own/mine.py", "import helper\nefforts = [1]")
        for helper, reused in ("A = 1", 0), ("A = 1", 3), ("A = 2", 1):
            (tmp_path / "own/helper.py").write_text(helper)
            text = succeed(tmp_path, *SMALL, "methods=own/mine.py")
            assert list(scores(tmp_path).value) == [int(helper[-1])]
            assert f"Reusing {reused} of 3" in text or not reused
        write(tmp_path, "return 2 * helper.A", "own/mine.py", "import helper\nefforts = [1]")
        succeed(tmp_path, *SMALL, "methods=own/mine.py")
        assert list(scores(tmp_path).value) == [4] and "helper" not in sys.modules

    def test_folder_with_a_librarys_name_does_not_hide_it(self, tmp_path):
        write(tmp_path, "return numpy.float32(3)", top="import numpy\nefforts = [1]")
        write(tmp_path, "return 0", "numpy/notes.py")
        succeed(tmp_path, *SMALL, "methods=mine.py")
        assert list(scores(tmp_path).value) == [3]

    @pytest.mark.parametrize(
        "file", ["mlp.py", "mlp/net.py", "conf.py", "conf/net.py", "conf/__init__.py", "reports/net.py"]
    )
    def test_own_module_may_have_the_name_of_one_of_ours(self, tmp_path, file):
        module = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        write(tmp_path, "return A", top=f"from {module} import A\nefforts = [1]")
        write(tmp_path, "pass", file, top="A = 3")
        ours = sys.modules["mlp"]
        succeed(tmp_path, *SMALL, "methods=mine.py")
        assert list(scores(tmp_path).value) == [3] and sys.modules["mlp"] is ours

    @pytest.mark.parametrize("name", ["random", "bench"])
    def test_name_that_cannot_be_taken_is_pointed_out(self, tmp_path, name):
        write(tmp_path, "return A", top=f"from {name} import A\nefforts = [1]")
        (tmp_path / f"{name}.py").write_text("A = 3")
        code, text = run(tmp_path, *SMALL, "methods=mine.py")
        assert code == 2 and f"{name}.py; rename yours" in text

    def test_line_ends_do_not_change_its_hash(self, tmp_path):
        write(tmp_path, "return 12", top="efforts = [1]")
        succeed(tmp_path, *SMALL, "methods=mine.py")
        (tmp_path / "mine.py").write_bytes((tmp_path / "mine.py").read_bytes().replace(b"\n", b"\r\n"))
        assert "Reusing 3 of 3" in succeed(tmp_path, *SMALL, "methods=mine.py")

    def test_processes_that_it_starts_find_its_functions(self, tmp_path):
        (tmp_path / "mine.py").write_text(WITH_PROCESSES)
        succeed(tmp_path, *SMALL, "runs=1", "methods=mine.py")
        assert list(scores(tmp_path).value) == [9]

    def test_largest_value_is_scored_without_overflow(self, tmp_path):
        write(tmp_path, "return 1e150", top="efforts = [1]")
        assert "overflow" not in succeed(tmp_path, *SMALL, "methods=mine.py")
        assert scores(tmp_path).true_error[0] == pytest.approx(1e150 / TRUTH)

    def test_two_methods_keep_their_own_helpers(self, tmp_path):
        for name, answer in ("a", 1), ("b", 2):
            write(tmp_path, "import helper\nreturn helper.A", f"{name}/{name}.py", "efforts = [1]")
            (tmp_path / name / "helper.py").write_text(f"A = {answer}")
        succeed(tmp_path, *SMALL, "methods=[a/a.py,b/b.py]")
        assert list(scores(tmp_path).value) == [1, 2]

    @pytest.mark.parametrize(
        ("statement", "message"),
        [
            ("1 / 0", "ZeroDivisionError: division by zero (mine.py, line 4)"),
            ("raise SystemExit(1)", "SystemExit"),
            ("raise MemoryError", "MemoryError"),
            ("return float('nan')", "it returned NaN"),
            ("return [1e999]", "it returned infinity"),
            ("return -1e308", "size 1e+308, which is too large to score"),
            ("return None", "solve returned None"),
            ("return 1, 2", "where 1 real number(s) are needed"),
            ("return '12'", "where 1 real"),
            ("return 1j", "where 1 real"),
        ],
    )
    def test_failure_is_reported_and_the_rest_goes_on(self, tmp_path, statement, message):
        write(tmp_path, f"if effort == 1:\n    {statement}\nreturn 12")
        succeed(tmp_path, *SMALL, "methods=[mine.py,mlp]", "check=true")
        succeed(tmp_path, "report", "check=true")
        rows = scores(tmp_path).set_index(["method", "budget"])
        assert rows.note["mine", "1"] == "failed" and message in rows.reason["mine", "1"]
        assert rows.true_error["mine", "2"] == pytest.approx(12 / TRUTH - 1) and len(rows) == 4
        assert "mine (1) failed" in (tmp_path / "reports/tables.md").read_text(encoding="utf-8")

    def test_failure_is_tried_again(self, tmp_path):
        write(tmp_path, "return float(open('answer').read())", top="efforts = [1]")
        assert "FileNotFoundError" in succeed(tmp_path, *SMALL, "methods=mine.py")
        (tmp_path / "answer").write_text("12")
        succeed(tmp_path, *SMALL, "methods=mine.py")
        assert "failed" not in (tmp_path / "reports/tables.md").read_text(encoding="utf-8")

    def test_may_decline_and_warn(self, tmp_path):
        top = "import warnings\nefforts = [1]\ndef decline(e): return 'too wide' if e.d > 10 else None"
        write(tmp_path, "warnings.warn('a rough guess')\nreturn 12", top=top)
        succeed(tmp_path, *SMALL, "d=[10,11]", "methods=mine.py")
        report = (tmp_path / "reports/tables.md").read_text(encoding="utf-8")
        assert "At d = 11, mine declined: too wide." in report
        assert "At d = 10, mine (1) warned: a rough guess." in report

    def test_later_request_adds_to_the_table(self, tmp_path):
        write(tmp_path, "return 12")
        for methods in "mlp", "mine.py":
            succeed(tmp_path, *SMALL, f"methods={methods}")
        rows = scores(tmp_path)
        assert list(rows.solver) == ["mine", "mine", "mlp", "mlp"] and rows.error_mlp.notna().all()

    @pytest.mark.parametrize(
        ("name", "text", "message"),
        [
            ("mine.py", "efforts = [1]", "no function `solve`"),
            ("mine.py", "efforts = 3\ndef solve(a, b, c): ...", "no list of `efforts`"),
            ("mine.py", "efforts = [1, 1]\ndef solve(a, b, c): ...", "twice"),
            ("mine.py", "efforts = [1]\ndef solve(equation): ...", "three arguments"),
            ("mine.py", "def solve(:", "SyntaxError"),
            ("mine.py", "\nimport no_such_library", "'no_such_library' (mine.py, line 2)"),
            ("mlp.py", "", "is taken"),
            ("missing.py", None, "cannot be read"),
        ],
    )
    def test_that_is_no_method_is_refused_at_once(self, tmp_path, name, text, message):
        if text is not None:
            (tmp_path / name).write_text(text)
        code, output = run(tmp_path, *SMALL, f"methods=[mlp,{name}]")
        assert code == 2 and message in output and not (tmp_path / STORE).exists()


def test_equation_file_cannot_name_code(tmp_path):
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    (tmp_path / "e.yaml").write_text("d: 1\nT: 1\nsigma: 1\nf: 0\ng: x\nmethods: [mine.py]")
    code, text = run(tmp_path, "equation_file=e.yaml")
    assert code == 2 and "unknown key" in text and not (tmp_path / "ran").exists()


def test_installed_package_enters_by_its_entry_point(tmp_path, monkeypatch, tables_only):
    write(tmp_path, "return 10 + effort", "their_package/__init__.py")
    metadata = tmp_path / "their_package-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: their-package\nVersion: 1.0")
    (metadata / "entry_points.txt").write_text("[picard_bench.methods]\ntheirs = their_package")
    monkeypatch.syspath_prepend(tmp_path)
    succeed(tmp_path, *SMALL, "methods=[theirs]")
    assert scores(tmp_path)[["method", "value"]].values.tolist() == [["theirs", 11], ["theirs", 12]]


HEADER = "equation,d,method,effort,value,seconds\n"


def test_runs_from_elsewhere_are_scored_and_marked(tmp_path, tables_only):
    rows = ["10,mlp,a,11,2", "10,mlp,a,13,4", "10,mlp,b,NaN,1", "99,mlp,a,1,1"]
    (tmp_path / "r.csv").write_text(HEADER + "".join(f"black_scholes,{row}\n" for row in rows))
    text = succeed(tmp_path, *SMALL, "methods=[mlp]", "results=r.csv")
    assert "1 run(s) of mlp are left out, from r.csv, line 5" in text and "returned NaN" in text
    work = pd.read_csv(tmp_path / "reports/work_precision.csv").set_index("method")
    assert (work.note["mlp"], work.seconds["mlp"], len(work)) == ("timed elsewhere", 3, 3)
    assert work.true_error["mlp"] == pytest.approx(np.sqrt(np.mean((np.array([11, 13]) / TRUTH - 1) ** 2)))
    assert "timed elsewhere" in (tmp_path / "reports/tables.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "data",
    [
        (HEADER + "e,10,müller,1,0.25 -1.5,1.125\n").encode("utf-8-sig"),
        "Runs\nEquation;D;Method;Effort;Value;Seconds;X\r\n;;\r\ne;10;müller;1;0,25 -1,5;1,125;a".encode(),
        "seconds\tvalue\teffort\tmethod\td\tequation\n1.125\t[0.25, −1.5]\t1\tmüller\t10.0\te".encode(
            "utf-16"
        ),
        (HEADER + HEADER + '"e", 10, "müller", 1, 2.5D-01 -1.5E+00, 1.125,,\n').encode(),
    ],
)
def test_results_as_people_save_them(tmp_path, data):
    (tmp_path / "r.csv").write_bytes(data)
    (row,) = read_rows(tmp_path / "r.csv")
    assert (row.equation, row.d, row.method, row.value, row.seconds) == (
        "e",
        10,
        "müller",
        [0.25, -1.5],
        1.125,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("equation,d,method,value\n", "no column is headed effort, seconds"),
        (HEADER, "no runs"),
        (HEADER + "e,10,m,1,0,25,1", "line 2: has more cells"),
        (HEADER + 'e,10,m,1,"1,234",0.5', "thousands separator"),
        (HEADER + "e,1.000,m,1,1,1", "thousands separator"),
        (HEADER + "e,10,m,1,1,-1", "seconds must be a time"),
        (HEADER + "e,10,m,1,,1", "value is empty"),
        (HEADER + "e,ten,m,1,1,1", "d must be a number"),
    ],
)
def test_doubtful_results_are_refused(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_rows(tmp_path / "r.csv")
