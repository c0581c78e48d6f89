"""What a change of code does to keys and to reports."""

import pandas as pd
import pytest

from bench import provenance
from reports.store.identity import digest
from tests.support import ROOT
from tests.support.commands import MLP_ONLY, copy_of_the_code, succeed

SMALL = ["equation=black_scholes", "n_max=2", "runs=2", *MLP_ONLY]
METHODS = ("mlp", "mlp_tol", "ds", "exact")


def test_hash_follows_code_and_not_prose():
    hashed = provenance.code_without_prose
    prose = 'def f(a: int) -> int:\n    """Old."""\n    return a + 1  # x'
    assert hashed(prose) == hashed("def f(a): return a+1") != hashed("def f(a): return a + 2")


def test_hash_is_the_same_on_every_python():
    """CI runs this on the oldest and the newest, which parse f-strings in different ways."""
    source = """class A:\n    def f(self, *, a=None): return f"{a['b']!r:>{a}}x{a:{a}.{a}}", lambda: u'é'"""
    assert digest(provenance.code_without_prose(source)) == "9e12f794d207d2f4bc7563c6"


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    return copy_of_the_code(tmp_path_factory.mktemp("code"))


@pytest.mark.parametrize(
    ("file", "outdated"),
    [
        ("semilinear/analysis/reduction.py", METHODS),
        ("semilinear/formula/tree.py", METHODS),
        ("mlp/compiler/program.py", ("mlp", "mlp_tol")),
        ("mlp/a_new_folder/a_new_file.py", ("mlp", "mlp_tol")),
        ("deepsplit/presets.py", ("ds",)),
        ("bench/methods/ds.py", ("ds",)),
        ("reports/render/plots.py", ()),
    ],
)
def test_keys_follow_all_the_code_that_a_method_runs(code, monkeypatch, file, outdated):
    monkeypatch.setattr(provenance, "ROOT", code)
    monkeypatch.setattr(provenance, "code_without_prose", str)
    monkeypatch.setattr(provenance, "_package", provenance._package.__wrapped__)

    def hashes():
        own = {name: provenance.algorithm.__wrapped__(code / f"bench/methods/{name}.py") for name in METHODS}
        return own, provenance.installation()

    before, installed = hashes()
    (code / file).parent.mkdir(exist_ok=True)
    with (code / file).open("a") as text:
        text.write("\nCHANGED = 1\n")
    after, reinstalled = hashes()
    assert tuple(name for name in METHODS if after[name] != before[name]) == outdated
    assert installed != reinstalled


def test_every_package_is_hashed():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == {
        *provenance.PACKAGES,
        "conf",
        "tests",
    }


def test_results_outlive_an_upgrade_and_are_marked(tmp_path, monkeypatch, tables_only):
    succeed(tmp_path, *SMALL, "d=[10,11]")
    assert "earlier version" not in (tmp_path / "reports/tables.md").read_text()
    monkeypatch.setattr(provenance, "algorithm", lambda file: "changed")
    assert "Reusing" not in succeed(tmp_path, *SMALL, "d=10")
    rows = pd.read_csv(tmp_path / "reports/tables.csv", keep_default_na=False)
    assert list(zip(rows.d, rows.note, strict=True)) == [(10, "")] * 2 + [(11, "from an earlier version")] * 2
    assert "At d = 11, the runs of MLP are from an earlier" in (tmp_path / "reports/tables.md").read_text()


def test_released_store_keeps_its_table(tmp_path, tables_only):
    """A request for another d joins the table that version 0.1 began."""
    succeed(tmp_path, f"merge={ROOT / 'tests/fixtures/store_format_1.sqlite'}")
    succeed(tmp_path, "equation=allen_cahn", "d=11", "n_max=1", "ds=fast", "methods=[mlp]")
    rows = pd.read_csv(tmp_path / "reports/verdicts.csv", keep_default_na=False)
    assert rows[["table", "d", "note"]].values.tolist() == [
        ["allen_cahn", 10, "from an earlier version"], ["allen_cahn", 11, ""],
    ]  # fmt: skip
