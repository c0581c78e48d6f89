"""What a report says about one table, and in what order."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from reports.judge import derivatives, features, fits, published, scores
from reports.judge.blocks import Sample, Table
from reports.judge.notes import notes
from reports.judge.verdicts import judge
from reports.render import columns, headings
from reports.render.formats import Part
from reports.store.records import Role
from semilinear.errors import brief

_FIELDS = ("f", "g", "mu", "sigma", "correlation", "T", "xi", "r", "box", "jumps", "y", "params", "state")
_MOST_DATE_ENTRIES = 12
_FIELD_WIDTH = 120

LEGEND = Part(
    "text",
    "Result is one run of MLP. The references are the means of the DS runs and of the MLP runs at the "
    "largest n. Errors are relative L² errors over the runs, against each reference and against the true "
    "value. Evaluations count one-dimensional random variables in the paper's scheme; the paper's own "
    "count is too small. Runtime is the mean wall time of a run, without compilation.",
)


def _shown(frame: pd.DataFrame, layout: Mapping[str, headings.Column]) -> Part:
    return Part("table", headings.shown(frame, layout))


def _clipped(value: Any) -> Any:
    """Drop the entries that could not be shown, since a matrix may have a million."""
    if isinstance(value, dict):
        return {name: _clipped(entry) for name, entry in value.items()}
    return [_clipped(entry) for entry in value[:_FIELD_WIDTH]] if isinstance(value, list) else value


def _dates(entries: list[Mapping[str, Any]]) -> dict[str, Any]:
    """Give each key of an entry its own line, so that a long list of times does not crowd out the rule."""
    shown = entries[:_MOST_DATE_ENTRIES]
    lines = {f"dates[{i}].{key}": value for i, entry in enumerate(shown) for key, value in entry.items()}
    return lines | ({"dates": f"and {len(entries) - len(shown)} more entries"} if entries != shown else {})


def _each(values: Iterable[object]) -> str:
    return " or ".join(sorted(set(map(str, values))))


def _machines(title: str, samples: list[Sample]) -> str:
    """Times from different machines do not compare, so the cells that ran elsewhere are named."""
    cells = defaultdict(list)
    for sample in samples:
        for run in sample.runs:
            cell = f"d = {run.d}" + (f", n = {run.n}" if run.n else "")
            cells[f"{run.machine.cpu}, {run.cores} core(s)"].append(cell)
    if not cells:
        return ""
    usual, *others = sorted(cells, key=lambda machine: (-len(cells[machine]), machine))
    text = f" {title} ran on {usual}."
    for machine in others:
        named = list(dict.fromkeys(cells[machine]))
        where = "; ".join(named) if len(named) <= 3 else f"in {len(named)} cells"
        text += f" {len(cells[machine])} of its runs ({where}) ran on {machine}."
    return text


class Page:
    def __init__(self, table: Table) -> None:
        self.table, comparison = table, published.compare(table)
        judged = {block.d: judge(block) for block in table.blocks}
        self.levels = columns.levels(table, comparison, judged)
        self.verdicts = columns.verdicts(table, comparison, judged)
        self.work = scores.work_precision(table)
        self.methods = scores.methods(table, columns.REFERENCES)
        self.fits = fits.scores((table.label, block) for block in table.blocks)
        self.derivatives = derivatives.frame((table.label, block) for block in table.blocks)

    @property
    def other_methods(self) -> pd.DataFrame:
        """Return the methods that the paper's layout has no place for."""
        placed = columns.REFERENCES.values() if len(self.levels) else []
        return self.methods[~self.methods["solver"].isin(placed)]

    @property
    def missing(self) -> int:
        return sum(block.missing for block in self.table.blocks)

    @functools.cached_property
    def heading(self) -> str:
        used = features.stated(self.table.grid.equation)
        return f"{self.table.label}, with {' and '.join(used)}" if used else self.table.label

    def formulas(self) -> list[str]:
        fields = self.table.grid.equation
        shown = [key for key in _FIELDS if key in fields]
        shown = [key for key in shown if fields[key] or key not in ("correlation", "params")]
        lines = {key: fields[key] for key in shown} | _dates(fields.get("dates", []))
        return [f"{key}: {brief(_clipped(lines[key]), _FIELD_WIDTH)}".replace("'", "") for key in lines]

    def _mlp_settings(self) -> str:
        levels = [sample for block in self.table.blocks for sample in published.levels(block)]
        if not levels:
            return ""
        options, settings = self.table.grid.options("mlp"), [sample.cell.settings for sample in levels]
        dtypes = [run.extras.dtype for sample in levels for run in sample.runs]
        items = [
            f"{_each(sample.wanted for sample in levels)} runs",
            f"M = {options['M'] or 'n'}",
            f"{_each(s['sampler'] for s in settings)} sampler",
            _each(dtypes or (s["dtype"] for s in settings)),
        ]
        if options["stratify"]:
            items.append("stratified")
        if steps := [s["steps"] for s in settings if s["steps"]]:
            items.append(f"{_each(steps)} Euler steps, so with a time-step bias")
        return f" MLP: {', '.join(items)}."

    def _ds_settings(self) -> str:
        samples = [sample for block in self.table.blocks for sample in block.budgets("ds")]
        if not samples:
            return ""
        options = self.table.grid.options("ds")
        items = [f"{_each(sample.wanted for sample in samples)} runs", f"preset {options['preset']}"]
        if "steps" in options:
            items.append(f"{options['steps']} steps")
        return f" DS: {', '.join(items)}, on {options['device']}."

    def settings(self) -> str:
        settings = self.table.grid.settings
        text = f"Experiment {settings['experiment']}, seed {settings['seed']}."
        return text + self._mlp_settings() + self._ds_settings()

    def _where(self) -> str:
        by_title = defaultdict(list)
        for block in self.table.blocks:
            for sample in block.samples:
                entrant = block.grid.entrants[sample.cell.solver]
                if not sample.cell.plays(Role.TRUTH) and not entrant.timed_elsewhere:
                    by_title[entrant.title].append(sample)
        return "".join(_machines(title, samples) for title, samples in by_title.items())

    def summary(self) -> list[Part]:
        parts = [
            Part("heading", self.heading),
            Part("code", self.formulas()),
            Part("text", self.settings() + self._where()),
            *(Part("text", note) for note in notes(self.table)),
        ]
        layout = dict(headings.LEVELS)
        if self.missing:
            warning = f"UNFINISHED: {self.missing} run(s) are missing. What needs them is left blank."
            parts.append(Part("text", warning))
            layout["Runs done"] = "runs", str
        if len(self.levels):
            parts.append(_shown(self.levels, layout))
        if len(self.other_methods):
            parts += [Part("subheading", "Other methods"), _shown(self.other_methods, headings.METHODS)]
        return [*parts, Part("subheading", "Verdicts"), _shown(self.verdicts, headings.VERDICTS)]

    def fit_table(self) -> pd.DataFrame:
        return headings.shown(self.fits, {"d": ("d", str)} | headings.FITS)

    def derivative_table(self) -> pd.DataFrame:
        blocks = ((self.table.label, block) for block in self.table.blocks)
        return headings.shown(derivatives.frame(blocks, abridged=True), headings.DERIVATIVES)

    def details(self) -> list[Part]:
        parts = []
        if len(rows := self.levels[self.levels["paper_seconds"].notna()]):
            both = rows.dropna(subset=["error_mlp"])
            both = both[(both["error_mlp"] > 0) & (both["n"] < both.groupby("d")["n"].transform("max"))]
            ratios = (both["error_mlp"] / both["paper_error_mlp"]).astype(float)
            overall = (
                f" Ours are {np.exp(np.log(ratios).mean()):.2f} times theirs in geometric mean."
                if len(both)
                else ""
            )
            parts += [
                Part("subheading", "Against the paper"),
                Part(
                    "text",
                    "Errors agree if an F test cannot tell our runs from theirs, with a 1% chance of "
                    f"any false alarm in the table.{overall} The paper ran on an {published.MACHINE}, "
                    "drawing every coordinate.",
                ),
                _shown(rows, headings.PAPER_ROWS),
                Part(
                    "text",
                    "The references, and how far each is from the true value. The paper gives no spread for "
                    "its DS reference, which is therefore held to its printed digits.",
                ),
                _shown(self.verdicts[self.verdicts["paper_ds_reference"].notna()], headings.PAPER_REFERENCES),
            ]
        if len(self.work):
            parts += [Part("subheading", "Work and precision"), _shown(self.work, headings.WORK)]
        if len(self.fits):
            parts += [Part("subheading", fits.HEADING), Part("text", fits.MEANING)]
            parts.append(Part("table", self.fit_table()))
        if len(self.derivatives):
            parts += [Part("subheading", derivatives.HEADING), Part("text", derivatives.MEANING)]
            parts.append(Part("table", self.derivative_table()))
        return parts
