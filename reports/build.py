"""From a store to the files of a report."""

import contextlib
import os
import sys
import tempfile
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from reports import terminal, web
from reports.exits import StoreError
from reports.judge import blocks, sweeps
from reports.judge.sweeps import Sweep
from reports.leaderboard import standings
from reports.leaderboard.page import Leaderboard
from reports.render import formats
from reports.render import sweeps as sweep_parts
from reports.render.formats import Part
from reports.render.page import LEGEND, Page
from reports.store import archive
from reports.store.records import Grid
from semilinear.errors import brief

_TABLES = (
    "tables.md", "tables.tex", "tables.csv", "verdicts.csv", "work_precision.csv", "methods.csv",
    "leaderboard.md", "leaderboard.tex", "leaderboard.csv", "problems.csv", "efforts.csv", "fits.csv",
    "sweeps.csv", "derivatives.csv",
)  # fmt: skip


def _unwritable(output: Path, error: OSError) -> OSError:
    return OSError(
        f"cannot write the report to {output}: {error.strerror}. Stored runs are safe; set output="
    )


def prepare(output: Path, store: Path) -> None:
    """Find out before hours of solving that the report could not be written."""
    for path in (output / name for name in _TABLES):
        if path.is_dir() or path.resolve() == store.resolve():
            raise OSError(f"cannot write the report: {path} is a folder, or the store. Set output=")
    _make_folder(output)


def _make_folder(output: Path) -> None:
    try:
        for folder in "figures", "latex":
            (output / folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output).close()
    except OSError as error:
        raise _unwritable(output, error) from None


def _replace(output: Path, files: Mapping[str, str | bytes]) -> None:
    """Every file is written in full before the first takes its place."""
    drafts = {output / name: output / f"{name}.{uuid.uuid4().hex[:8]}.part" for name in files}
    _make_folder(output)
    try:
        for draft, content in zip(drafts.values(), files.values(), strict=True):
            with draft.open("wb") as file:
                file.write(content if isinstance(content, bytes) else content.encode(errors="replace"))
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise _unwritable(output, error) from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink(missing_ok=True)


def _figures(page: Page | Sweep | Leaderboard) -> dict[str, bytes]:
    """Draw the figures, or none if Matplotlib cannot, which is no reason to lose the tables."""
    # Its import fails on a backend that is not installed, as a notebook passes on. Files need none.
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        from reports.leaderboard import plots as board_plots
        from reports.render import plots, sweep_plots

        if isinstance(page, Sweep):
            return sweep_plots.figures(page)
        return plots.figures(page) if isinstance(page, Page) else board_plots.figures(page)
    except (ImportError, ValueError, RuntimeError, OSError) as error:
        label = page.table.label if isinstance(page, Page) else getattr(page, "label", "the leaderboard")
        print(f"warning: no figures for {label}: Matplotlib failed ({brief(error, 200)})", file=sys.stderr)
        return {}
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


def _pictures(figures: Iterable[str]) -> list[Part]:
    return [Part("figure", path) for path in figures if path.endswith(".png")]


def _table_files(pages: Sequence[Page]) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {}
    parts = [LEGEND]
    for page in pages:
        figures = _figures(page)
        chapter = [*page.summary(), *page.details()]
        files |= figures | formats.bare_tables(f"latex/{page.table.slug}", chapter)
        parts += [*chapter, *_pictures(figures)]
    if swept := sweeps.sweeps([page.table for page in pages]):
        figures = {path: content for sweep in swept for path, content in _figures(sweep).items()}
        chapter = [Part("heading", sweep_parts.HEADING), *sweep_parts.parts(swept)]
        files |= figures | formats.bare_tables("latex/sweeps-orders", chapter)
        files["sweeps.csv"] = formats.csv([sweeps.frame(swept)])
        parts += [*chapter, *_pictures(figures)]
    if derivatives := [page.derivatives for page in pages if len(page.derivatives)]:
        files["derivatives.csv"] = formats.csv(derivatives)
    return files | {
        "tables.md": "# Results\n\n" + formats.markdown(parts),
        "tables.tex": formats.latex(parts),
        "tables.csv": formats.csv(page.levels for page in pages),
        "verdicts.csv": formats.csv(page.verdicts for page in pages),
        "work_precision.csv": formats.csv(page.work for page in pages),
        "methods.csv": formats.csv(page.methods for page in pages),
    }


def _web_page(output: Path, pages: Sequence[Page], board: Leaderboard | None) -> dict[str, str]:
    """Many folders have an index.html of their own, which is kept."""
    if web.is_foreign(path := output / "index.html"):
        print(f"warning: {path} is not a report, and is left as it is. Set output=", file=sys.stderr)
        return {}
    return {path.name: web.index(pages, board)}


def _board_files(board: Leaderboard) -> dict[str, str | bytes]:
    figures, parts = _figures(board), board.parts()
    bare_tables: dict[str, str] = {}
    for name, chapter in board.chapters().items():
        bare_tables |= formats.bare_tables(f"latex/suite-{name}", chapter)
    return {
        **figures,
        **bare_tables,
        "leaderboard.md": "# The suite\n\n" + formats.markdown(parts + _pictures(figures)),
        "leaderboard.tex": formats.latex(parts),
        "leaderboard.csv": formats.csv([board.results]),
        "problems.csv": formats.csv([board.facts]),
        "efforts.csv": formats.csv([board.work]),
    }


def _files(pages: Sequence[Page], board: Leaderboard | None) -> dict[str, str | bytes]:
    files = (_table_files(pages) if pages else {}) | (_board_files(board) if board else {})
    fits = [source.fits for source in (*pages, board) if source and len(source.fits)]
    return files | ({"fits.csv": formats.csv(fits)} if fits else {})


def write(
    output: Path, pages: Sequence[Page], board: Leaderboard | None, raw: Mapping[str, str] | None = None
) -> None:
    """Write a report, and the `raw` files of its runs."""
    _replace(output, _files(pages, board) | _web_page(output, pages, board) | dict(raw or {}))


def _raw(tables: Sequence[blocks.Table], problems: Sequence[standings.Standing]) -> dict[str, str]:
    shown = [block for table in tables for block in table.blocks]
    shown += [block for problem in problems for block in (problem.block, *problem.blocks)]
    runs = {run.key: run for block in shown for sample in block.samples for run in sample.runs}
    return archive.export(runs.values(), [block.grid for block in shown])


def _show_tables(pages: Sequence[Page], swept: Sequence[Sweep], output: Path) -> bool:
    terminal.show(pages)
    terminal.show_sweeps(swept)
    print(f"Wrote {output / 'tables.md'}, with index.html, LaTeX, CSV and figures beside it.")
    rows = [row for page in pages for row in page.verdicts.itertuples()]
    # A terminal has just shown them. Otherwise, whoever reads only the log must hear of them too.
    for row in [] if sys.stdout.isatty() else rows:
        if row.verdict != "agree":
            print(f"{row.equation} d={row.d}: {row.verdict}: {row.reason}", file=sys.stderr)
    return not any(row.verdict in ("disagree", "unfinished") for row in rows)


def _show_board(board: Leaderboard, output: Path) -> bool:
    terminal.show_board(board)
    print(f"Wrote {output / 'leaderboard.md'}, with index.html, LaTeX, CSV and figures beside it.")
    return board.finished


def publish(
    store: Path,
    output: Path,
    asked: Sequence[Grid] | None = None,
    raw: bool = False,
    targets: Sequence[float] | None = None,
) -> bool:
    """Write the report of the whole store, and print the part that was `asked` for (all by default).

    Returns whether none of that has a verdict of disagreement or is unfinished.
    """
    runs, grids = archive.read(store)
    tables, problems = blocks.tables(runs, grids), standings.problems(runs, grids, targets)
    if not tables and not problems:
        raise StoreError(f"{store} holds no experiment yet")
    if targets and not problems:
        raise ValueError(f"targets are for a leaderboard, and {store} holds no runs of the suite")
    pages, board = [Page(table) for table in tables], Leaderboard(problems) if problems else None
    write(output, pages, board, _raw(tables, problems) if raw else None)

    if asked is not None:
        pages, series = [Page(table) for table in blocks.tables(runs, asked)], {grid.series for grid in asked}
        problems = [problem for problem in problems if problem.block.grid.series in series]
        board = Leaderboard(problems) if problems else None
    names = {page.table.name for page in pages}
    swept = sweeps.sweeps([table for table in tables if table.name in names])
    passed = _show_tables(pages, swept, output) if pages else True
    return (_show_board(board, output) if board else True) and passed
