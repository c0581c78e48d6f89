"""What a reader must know beside the numbers: failures, warnings, and runs that are old or foreign."""

from collections import defaultdict
from collections.abc import Iterator

from reports.judge.blocks import Block, Sample, Table
from reports.store.records import Role

OUTDATED = "from an earlier version"
ELSEWHERE = "timed elsewhere"
_MOST_WARNINGS = 3
"""No more are shown for one method and d, since their texts often differ only in a number."""


def marks(block: Block, sample: Sample) -> str:
    """Return the short notes for a row of a table."""
    found = []
    if block.grid.entrants[sample.cell.solver].timed_elsewhere:
        found.append(ELSEWHERE)
    if sample.outdated:
        found.append(OUTDATED)
    if sample.failure:
        found.append("failed")
    return "; ".join(found)


def _place(sample: Sample) -> str:
    cell = sample.cell
    if cell.plays(Role.FIT):
        return f"the fit at {cell.budget}"
    return f"{cell.budget} with {cell.settings['steps']} steps" if cell.plays(Role.STEPS) else cell.budget


def _at(samples: list[Sample]) -> str:
    places = [place for place in dict.fromkeys(map(_place, samples)) if place]
    return f" ({'; '.join(places)})" if places else ""


def _findings(block: Block, method: str) -> Iterator[str]:
    entrant = block.grid.entrants[method]
    samples = [sample for sample in block.samples if sample.cell.solver == method]
    if entrant.declined:
        yield f"{entrant.title} declined: {entrant.declined}"
    failures: dict[str, list[Sample]] = defaultdict(list)
    warnings: dict[str, list[Sample]] = defaultdict(list)
    for sample in samples:
        if sample.failure:
            failures[sample.failure].append(sample)
    # A method that makes a claim is known to be rough at its smaller budgets.
    for sample in block.budgets(method)[-1:] if entrant.claim else samples:
        for run in sample.runs:
            for warning in run.extras.warnings:
                warnings[warning].append(sample)
    for failure, where in failures.items():
        yield f"{entrant.title}{_at(where)} failed: {failure}"
    for warning, where in list(warnings.items())[:_MOST_WARNINGS]:
        yield f"{entrant.title}{_at(where)} warned: {warning}"
    if len(warnings) > _MOST_WARNINGS:
        yield f"{entrant.title} gave {len(warnings) - _MOST_WARNINGS} more warning(s), which its runs hold"
    if entrant.timed_elsewhere:
        yield f"{entrant.title} was {ELSEWHERE}, so its seconds do not compare with the others'"


def _outdated(block: Block) -> Iterator[str]:
    titles = dict.fromkeys(block.grid.entrants[s.cell.solver].title for s in block.samples if s.outdated)
    if titles:
        yield f"the runs of {' and '.join(titles)} are {OUTDATED} of the code. Ask again to renew them"


def notes(table: Table) -> list[str]:
    """Return each finding once, with the dimensions that it holds for."""
    dimensions = defaultdict(list)
    for block in table.blocks:
        findings = [finding for method in block.grid.entrants for finding in _findings(block, method)]
        for finding in *findings, *_outdated(block):
            dimensions[finding.rstrip(".")].append(str(block.d))
    return [f"At d = {', '.join(where)}, {finding}." for finding, where in dimensions.items()]
