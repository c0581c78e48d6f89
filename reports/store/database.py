"""The store of runs: one SQLite file, which several processes may share.

`runs` holds finished runs under a key that hashes all that determines them. `grids` says which
runs make up the table of one equation and d. `checkpoints` holds unfinished runs.

Clusters often have an old SQLite, so the statements keep to what version 3.7 knows.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from reports.exits import StoreError
from reports.store.records import Grid, Run
from reports.store.upgrade import upgraded

FORMAT = 1
DEFAULT_PATH = "results/runs.sqlite"
_HEADER = b"SQLite format 3\0"
_APPLICATION = 0x50494342  # "PICB"

COLUMNS = {
    "key": "TEXT PRIMARY KEY", "equation": "TEXT", "solver": "TEXT", "d": "INTEGER", "n": "INTEGER",
    "run": "INTEGER", "seed": "INTEGER", "value": "TEXT", "seconds": "REAL", "cores": "INTEGER",
    "settings": "TEXT", "extras": "TEXT", "definition": "TEXT", "algorithm": "TEXT",
    "versions": "TEXT", "machine": "TEXT", "finished": "TEXT",
}  # fmt: skip
JSON_COLUMNS = ("value", "settings", "extras", "definition", "versions", "machine")
_SCHEMA = (
    f"CREATE TABLE runs ({', '.join(f'{name} {kind} NOT NULL' for name, kind in COLUMNS.items())})",
    "CREATE TABLE grids (id TEXT PRIMARY KEY, asked TEXT NOT NULL, grid TEXT NOT NULL)",
    "CREATE TABLE checkpoints (key TEXT PRIMARY KEY, seconds REAL NOT NULL, state BLOB NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)
_DAMAGED = "is damaged, or is not a store of runs. It was left as it is; move it away, or set store="
_CAUSES = {
    "FULL": "cannot grow, since the disk is full. Free some space and run the same command again",
    "IOERR": "cannot be read or written; the disk may be full. Finished runs are safe",
    "READONLY": "is read-only, or in a read-only folder. Set store= to a place that can be written",
    "CANTOPEN": "cannot be opened. Check the folder's permissions, or set store=",
    "BUSY": "is locked by another process. Try again when that has finished",
    "NOLOCK": "cannot be locked, as happens on a network disk. Set store= to a file on a local disk",
    "NOMEM": "cannot be used: out of memory",
    "ERROR": f"refused a statement, with SQLite {sqlite3.sqlite_version}. It was left as it is",
}


def _cause(error: Exception) -> str:
    """Put SQLite's name for an error, such as SQLITE_IOERR_RDLOCK, into words."""
    kind, _, detail = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").partition("_")
    if kind == "PROTOCOL" or (kind == "IOERR" and detail.endswith("LOCK")):
        kind = "NOLOCK"
    return _CAUSES.get(kind, _DAMAGED)


def encode(run: Run) -> list[Any]:
    plain = msgspec.to_builtins(run)
    return [json.dumps(plain[name]) if name in JSON_COLUMNS else plain[name] for name in COLUMNS]


def decode(row: Iterable[Any]) -> Run:
    plain = {n: json.loads(v) if n in JSON_COLUMNS else v for n, v in zip(COLUMNS, row, strict=True)}
    return msgspec.convert(plain, Run)


def encode_grid(grid: Grid) -> str:
    return json.dumps(msgspec.to_builtins(grid))


def decode_grid(plain: Any) -> Grid:
    return upgraded(msgspec.convert(plain, Grid))


def is_export(path: Path) -> bool:
    """Return whether the path stands for a `runs.csv`. A store is known by its content, whatever its name."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if file.read(len(_HEADER)) == _HEADER:
            return False
    return path.suffix.lower() == ".csv"


def refuse_export(path: Path) -> None:
    if is_export(path):
        raise StoreError(
            f"{path} cannot be the store, which is an SQLite file: set store=NAME.sqlite. "
            "merge= reads an exported runs.csv into it, and `picard-bench report raw=true` writes one"
        )


class Store:
    def __init__(self, path: str | Path, write: bool = False) -> None:
        self.path = Path(path).expanduser()
        refuse_export(self.path)
        with self._guarded():
            if self.path.exists():
                with self.path.open("rb") as file:  # SQLite would take a one-byte file for a new one
                    if file.read(len(_HEADER)) not in (b"", _HEADER):
                        raise StoreError(f"{self.path} {_DAMAGED}")
            elif write:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            else:
                raise StoreError(f"{self.path} does not exist. Run an experiment first, or set store=")
            # Readers open it for writing too, if they may, to roll back what a crash left half done.
            self._db = sqlite3.connect(self.path, timeout=60, isolation_level=None)
            self._open(write)

    def _open(self, write: bool) -> None:
        with self._transaction("IMMEDIATE" if write else "DEFERRED") as db:
            application, version = (
                db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            )
            self._empty = not application and not db.execute("SELECT 1 FROM sqlite_master").fetchone()
            if self._empty:
                for statement in _SCHEMA if write else ():
                    db.execute(statement)
                self._empty = not write
            elif version > FORMAT and application == _APPLICATION:
                raise StoreError(
                    f"{self.path} has format {version}, from a newer picard-bench; this one reads up "
                    f"to {FORMAT}. It was left as it is; upgrade, or set store="
                )
            else:
                sound = db.execute("PRAGMA integrity_check(1)").fetchone()[0] == "ok"
                if not sound or (application, version) != (_APPLICATION, FORMAT):
                    raise StoreError(f"{self.path} {_DAMAGED}")

    def close(self) -> None:
        self._db.close()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"{self.path} cannot be used: {error.strerror}. Set store=") from None
        except (sqlite3.Error, json.JSONDecodeError, msgspec.ValidationError) as error:
            raise StoreError(f"{self.path} {_cause(error)} ({error})") from None

    @contextlib.contextmanager
    def _transaction(self, mode: str = "IMMEDIATE") -> Iterator[sqlite3.Connection]:
        with self._guarded(), self._db:
            self._db.execute(f"BEGIN {mode}")
            yield self._db

    def _select(self, query: str, *values: Any) -> list[Any]:
        with self._guarded():
            return [] if self._empty else self._db.execute(query, values).fetchall()

    def has(self, key: str) -> bool:
        return bool(self._select("SELECT 1 FROM runs WHERE key = ?", key))

    def runs(self) -> dict[str, Run]:
        with self._guarded():
            return {row[0]: decode(row) for row in self._select(f"SELECT {', '.join(COLUMNS)} FROM runs")}

    def grids(self) -> list[Grid]:
        """Return the grids, with the oldest request first."""
        with self._guarded():
            rows = self._select("SELECT asked, grid FROM grids ORDER BY asked, rowid")
            return [decode_grid(json.loads(grid) | {"asked": asked}) for asked, grid in rows]

    def add(self, runs: Iterable[Run] = (), grids: Iterable[Grid] = ()) -> int:
        """Add all of them or none, and return the number of new runs.

        A run that is there already stays as it is. A grid gives way to a later request for the same.
        """
        added = 0
        with self._transaction() as db:
            for run in runs:
                if not self.has(run.key):
                    db.execute(f"INSERT INTO runs VALUES ({', '.join('?' * len(COLUMNS))})", encode(run))
                    added += 1
                db.execute("DELETE FROM checkpoints WHERE key = ?", [run.key])
            for grid in grids:
                if not self._select("SELECT 1 FROM grids WHERE id = ? AND asked > ?", grid.id, grid.asked):
                    db.execute(
                        "REPLACE INTO grids VALUES (?, ?, ?)", [grid.id, grid.asked, encode_grid(grid)]
                    )
        return added

    def checkpoint(self, key: str) -> tuple[float, bytes] | None:
        """Return the seconds spent on an unfinished run, and its state."""
        rows = self._select("SELECT seconds, state FROM checkpoints WHERE key = ?", key)
        return rows[0] if rows else None

    def save_checkpoint(self, key: str, seconds: float, state: bytes) -> None:
        with self._transaction() as db:
            further = self._select("SELECT 1 FROM checkpoints WHERE key = ? AND seconds >= ?", key, seconds)
            if not further and not self.has(key):
                db.execute("REPLACE INTO checkpoints VALUES (?, ?, ?)", [key, seconds, state])
