import contextlib
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys

import pandas as pd
import pytest
from msgspec.structs import replace

from reports.build import publish
from reports.exits import StoreError
from reports.store import archive
from reports.store.database import Store, encode
from tests.support import ROOT
from tests.support.commands import MLP_ONLY, run, start, succeed, values

pytestmark = pytest.mark.usefixtures("tables_only")

SMALL = ["equation=black_scholes", "d=10", "n_max=3", "store=runs.sqlite", *MLP_ONLY]
FIXTURE = ROOT / "tests" / "fixtures" / "store_format_1.sqlite"


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def test_format_1_opens_whole(tmp_path):
    """The fixture must never be edited."""
    path = shutil.copy(FIXTURE, tmp_path / "runs.sqlite")
    runs, grids = archive.read(path)
    assert len(grids) == 1 and sorted(r.solver for r in runs.values()) == ["ds"] * 4 + ["exact"] + ["mlp"] * 6
    assert publish(path, tmp_path)
    rows = pd.read_csv(tmp_path / "tables.csv")
    assert list(rows.n) == [1, 2, 3] and rows.ds_reference[0] == pytest.approx(0.29570, rel=1e-3)
    succeed(tmp_path, *SMALL)
    assert runs.items() <= archive.read(path)[0].items()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("x"), "not a store"),
        (lambda path: path.write_bytes(FIXTURE.read_bytes()[:9000]), "damaged"),
        (
            lambda path: path.write_bytes(FIXTURE.read_bytes()[:4096].ljust(FIXTURE.stat().st_size, b"x")),
            "damaged",
        ),
        (lambda path: execute(path, "CREATE TABLE theirs (a)"), "not a store"),
        (lambda path: execute(shutil.copy(FIXTURE, path), "PRAGMA user_version = 2"), "newer picard-bench"),
    ],
)
def test_unusable_store_is_named_and_left_alone(tmp_path, spoil, message):
    path = tmp_path / "runs.sqlite"
    spoil(path)
    before = path.read_bytes()
    code, text = run(tmp_path, *SMALL)
    assert code == 2 and message in text
    assert path.read_bytes() == before


def test_full_store_keeps_what_it_had(tmp_path):
    path = shutil.copy(FIXTURE, tmp_path / "runs.sqlite")
    with contextlib.closing(Store(path, write=True)) as store:
        before = store.runs()
        store._db.execute("PRAGMA max_page_count = 1")
        with pytest.raises(StoreError, match="disk is full"):
            store.add([replace(next(iter(before.values())), key=str(i)) for i in range(100)])
    assert archive.read(path)[0] == before


@pytest.mark.skipif(sys.platform != "linux", reason="uses a limit on file size")
@pytest.mark.slow
def test_process_that_cannot_write_says_so_and_loses_nothing(tmp_path):
    import resource

    succeed(tmp_path, *SMALL)
    before, report = values(tmp_path / "runs.sqlite"), (tmp_path / "reports/tables.md").read_bytes()
    size = (tmp_path / "runs.sqlite").stat().st_size
    process = start(
        tmp_path,
        *SMALL,
        "runs=50",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
    )
    text = process.communicate(timeout=120)[1]
    assert process.returncode == 2 and "disk" in text and "Traceback" not in text
    assert before.items() <= values(tmp_path / "runs.sqlite").items()
    assert (tmp_path / "reports/tables.md").read_bytes() == report


@pytest.mark.skipif(sys.platform != "linux", reason="uses file modes")
@pytest.mark.parametrize("key", ["store=locked/runs.sqlite", "output=locked"])
@pytest.mark.slow
def test_read_only_folder(tmp_path, key):
    from tests.support.commands import RUN

    (tmp_path / "locked").mkdir(0o555)
    # Root ignores file modes unless it gives up that power.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if prefix and not shutil.which("setpriv"):
        pytest.skip("root, and no setpriv")
    done = subprocess.run([*prefix, *RUN, *SMALL, key], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "locked" in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.slow
def test_two_processes_share_a_store(tmp_path):
    succeed(tmp_path, *SMALL, "runs=40", "store=alone.sqlite")
    processes = [start(tmp_path, *SMALL, "runs=40") for _ in range(2)]
    errors = [process.communicate(timeout=120)[1] for process in processes]
    assert [process.returncode for process in processes] == [0, 0], errors
    assert values(tmp_path / "runs.sqlite") == values(tmp_path / "alone.sqlite")
    assert len(pd.read_csv(tmp_path / "reports/tables.csv")) == 3


def test_stores_and_exports_merge(tmp_path, tables_only):
    succeed(tmp_path, *SMALL, "store=a.sqlite")
    succeed(tmp_path, *SMALL, "store=b.sqlite", "d=[10,11]")
    publish(tmp_path / "b.sqlite", tmp_path / "export", raw=True)
    assert archive.read(tmp_path / "export/runs.csv") == archive.read(tmp_path / "b.sqlite")
    text = succeed(tmp_path, "merge=[a.sqlite,export/runs.csv]", "store=runs.sqlite")
    assert "16 of its 16" in text and "15 of its 31" in text
    assert "Reusing 31 of 31" in succeed(tmp_path, *SMALL, "d=[10,11]")
    assert "does not exist" in run(tmp_path, "merge=c.sqlite")[1]


def test_typed_records_lose_nothing_of_format_1():
    with contextlib.closing(sqlite3.connect(f"file:{FIXTURE}?mode=ro", uri=True)) as db:
        rows = db.execute("SELECT * FROM runs").fetchall()
        written = json.loads(db.execute("SELECT grid FROM grids").fetchone()[0])
    runs, (grid,) = archive.read(FIXTURE)
    assert [tuple(encode(runs[row[0]])) for row in rows] == rows
    assert all(getattr(grid, key) == written[key] for key in written.keys() - {"cells"})
    cells = [
        {key: getattr(cell, key) for key in ("role", "solver", "settings", "keys")} for cell in grid.cells
    ]
    assert cells == written["cells"]


def test_statements_suit_an_old_sqlite(tmp_path):
    runs, grids = archive.read(FIXTURE)
    statements = []
    with contextlib.closing(Store(tmp_path / "runs.sqlite", write=True)) as store:
        store._db.set_trace_callback(statements.append)
        for seconds in 1, 3, 2:
            store.save_checkpoint("unfinished", seconds, str(seconds).encode())
        assert store.checkpoint("unfinished") == (3, b"3")
        assert [store.add(runs.values(), grids) for _ in range(2)] == [len(runs), 0]
        assert store.add(grids=[replace(grids[0], asked="2000")]) == 0 and store.grids() == grids
        with pytest.raises(StoreError, match="refused a statement, with SQLite 3"):
            store._select("SYNTAX OF A LATER VERSION")
    assert len(statements) > 20
    assert not [text for text in statements if re.search("ON CONFLICT|RETURNING|STRICT|WITHOUT ROWID", text)]


def test_store_is_known_by_its_content(tmp_path):
    """Version 0.1 let a store be called .csv, and then could not read it."""
    shutil.copy(FIXTURE, tmp_path / "mine.csv")
    assert "allen_cahn" in succeed(tmp_path, "report", "store=mine.csv")


@pytest.mark.parametrize("name", ["=1+1", "-a", "@a", "\t+a", "'=a", "''=a", "'a", "'"])
def test_names_in_an_export_stay_text_and_read_back(tmp_path, monkeypatch, name):
    runs, (grid,) = archive.read(FIXTURE)
    definition = grid.equation | {"name": name}
    runs = {key: replace(one, equation=name, solver=name, definition=definition) for key, one in runs.items()}
    grid = replace(grid, cells=[replace(cell, solver=name) for cell in grid.cells])

    def exported():
        for file, text in archive.export(runs.values(), [grid]).items():
            (tmp_path / file).write_text(text, encoding="utf-8")
        return tmp_path / "runs.csv"

    rows = pd.read_csv(exported())
    assert all(text.startswith("'") for text in (*rows.equation, *rows.solver))
    assert archive.read(exported())[0] == runs
    monkeypatch.setattr(archive, "_with_guards", lambda run: run)  # as earlier releases wrote it
    assert archive.read(exported())[0] == runs


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((name, "network disk") for name in ("IOERR_LOCK", "IOERR_RDLOCK", "PROTOCOL")),
        ("IOERR_WRITE", "full"),
    ],
)
def test_lock_error_is_told_from_a_full_disk(tmp_path, monkeypatch, name, cause):
    def connect(*arguments, **options):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorname = f"SQLITE_{name}"
        raise error

    monkeypatch.setattr(sqlite3, "connect", connect)
    with pytest.raises(StoreError, match=cause):
        Store(tmp_path / "runs.sqlite", write=True)


def test_export_that_a_spreadsheet_saved_is_read_or_its_fault_is_named(tmp_path):
    runs, grids = archive.read(FIXTURE)
    for file, text in archive.export(runs.values(), grids).items():
        (tmp_path / file).write_text(text, encoding="utf-8")
    path = tmp_path / "runs.csv"
    rows = pd.read_csv(path, dtype=str)
    for delimiter in ";\t":
        text = rows.rename(columns=str.title).to_csv(sep=delimiter, index=False, lineterminator="\r\n")
        path.write_bytes(f"{text}{delimiter * 16}\r\n \r\n".encode("utf-8-sig"))
        assert archive.read(path)[0] == runs
    path.write_text(rows.to_csv(sep="\t", index=False).replace("\t", "\t "), encoding="utf-8")
    assert archive.read(path)[0] == runs
    for changed, message in [
        (rows.assign(seconds="nan"), "line 2, .* seconds holds 'nan'"),
        (rows.assign(seed="1.2E+18"), "line 2, .* seed holds"),
        (rows.assign(value="[0,5"), "line 2, .* value holds"),
        (rows.assign(value='"text"'), "line 2, .*value"),
        (rows.drop(columns="extras"), "lacks the column extras"),
        (pd.DataFrame(), "lacks the column key"),
    ]:
        changed.to_csv(path, index=False)
        with pytest.raises(StoreError, match=message):
            archive.read(path)
