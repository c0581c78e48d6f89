"""The leaderboard's sections: a grid of problems by methods for each group, and then each problem."""

from collections.abc import Iterator

from reports.judge import fits
from reports.leaderboard import findings, page, tables, targets
from reports.leaderboard.groups import Group
from reports.leaderboard.page import Leaderboard
from reports.leaderboard.standings import Standing, Status
from reports.render.formats import Part
from reports.render.headings import known_digits
from reports.web import charts
from reports.web.layout import Cell, Exhibit, Section, Table, inner, shown, table
from reports.web.statement import statement

_COLOURS = (
    "In a grid, the quickest method is in bold on green, a miss is on red with its best error below, and "
    "grey means that the method did not try. A problem's name, a failure and a refusal lead to the details."
)


def _true_value(problem: Standing) -> Iterator[Part]:
    if truth := problem.block.truth:
        extras = truth.runs[0].extras
        uncertainty = max(extras.error or [0])
        value = known_digits(truth.mean, uncertainty) + (f" ± {uncertainty:.0e}" if uncertainty else "")
        yield Part("text", f"True value: {value}. Source: {extras.source or extras.method}.")
    if shifts := [f"{tables.shift(shift)} ({change})" for change, shift in problem.shifts.items()]:
        yield Part(
            "text", f"Relative shift of the answer when the problem is simplified: {', '.join(shifts)}."
        )
    yield from (Part("text", text) for text in findings.gaps(problem))


class Suite:
    def __init__(self, board: Leaderboard) -> None:
        self._board = board
        self._anchors = {p.label: f"problem-{place}" for place, p in enumerate(board.problems, 1)}

    def sections(self) -> list[Section]:
        board = self._board
        opening: list[Part | Exhibit] = [Part("text", text) for text in board.conditions()]
        if board.titles:
            legend = [Part("text", text) for text in (_COLOURS, page.COUNTS, page.CELLS)]
            opening.append(inner(Section(page.LEGEND_HEADING, "legend", legend, is_open=False)))
        found = [Section("Leaderboard", "leaderboard", opening), *map(self._group, board.contested)]
        if honesty := board.honesty():
            found.append(Section("Honesty of the intervals", "honesty", shown(honesty, self._anchors)))
        if functions := board.functions():
            found.append(Section(fits.HEADING, "fits", shown(functions, self._anchors)))
        if board.titles:
            found.append(self._together())
        return [*found, self._problems()]

    def _entry_anchor(self, problem: Standing, method: str) -> str:
        return f"{self._anchors[problem.label]}-method-{list(self._board.titles).index(method) + 1}"

    def _result(self, problem: Standing, method: str, target: float) -> Cell:
        result, status = tables.result(problem, method, target), problem.status(method, target)
        if status is Status.REACHED:
            return Cell(result.summary, look="quickest" if problem.winner(target) == method else "")
        link = self._entry_anchor(problem, method) if status in (Status.FAILED, Status.DECLINED) else ""
        return Cell(result.summary, link, "missed" if status.is_attempt else "untried", result.best_error)

    def _grid(self, problems: list[Standing], target: float) -> Exhibit:
        titles, rows = self._board.titles, []
        for problem in (problem for problem in problems if target in problem.targets):
            weak = "weak" if problem.is_weak(target) else ""
            name = Cell(problem.label, self._anchors[problem.label], remark=weak)
            rows.append([name, *(self._result(problem, method, target) for method in titles)])
        return Exhibit("table", Table(["Problem", *titles.values()], rows))

    def _group(self, group: Group) -> Section:
        problems = self._board.groups[group]
        items = shown(self._board.summary(group), self._anchors)
        for place, target in enumerate(page.judged_targets(problems)):
            anchor, grid = f"{group.value}-{targets.label(target)}", self._grid(problems, target)
            items.append(inner(Section(page.times_heading(target), anchor, [grid], is_open=place == 0)))
        return Section(group.heading, group.value, items)

    def _together(self) -> Section:
        board = self._board
        items: list[Part | Exhibit] = [table(board.overview(), {})]
        if profiles := charts.profiles(board.profile):
            items += [Part("text", page.PROFILE), Exhibit("charts", profiles)]
        strong, last = board.overview(strong_only=True), tables.last_errors(board.problems, board.titles)
        items += [
            inner(Section("Without the weak problems", "strong", [table(strong, {})], is_open=False)),
            inner(
                Section(
                    "True error at the largest effort", "last", [table(last, self._anchors)], is_open=False
                )
            ),
        ]
        return Section("All problems together", "all", items, is_open=False)

    def _entries(self, problem: Standing) -> Iterator[Exhibit]:
        """Show what each method made of the problem, and the reason for each failure or refusal."""
        headings = ["Method", *(f"Seconds to {targets.label(target)}" for target in problem.targets)]
        if has_intervals := any(entry.coverage.bounded for entry in problem.entries.values()):
            headings.append("Intervals that held")
        rows, reasons = [], {}
        for method, title in self._board.titles.items():
            if not (entry := problem.entries.get(method)):
                continue
            results = [self._result(problem, method, target) for target in problem.targets]
            rows.append(
                [Cell(title), *results, *([Cell(tables.held(entry.coverage))] if has_intervals else [])]
            )
            if trouble := findings.trouble(problem, entry):
                reasons[self._entry_anchor(problem, method)] = f"{title} {trouble}"
        yield Exhibit("table", Table(headings, rows))
        yield Exhibit("reasons", reasons)

    def _problem(self, problem: Standing) -> Section:
        work = self._board.work[self._board.work["problem"] == problem.label]
        items: list[Part | Exhibit] = [
            Exhibit("statement", statement(problem.block.grid.equation)),
            *_true_value(problem),
        ]
        if problem.entries:
            items += self._entries(problem)
        if (chart := charts.work_precision(problem.label, "Work and precision", work))["series"]:
            items.append(Exhibit("charts", [chart]))
        return Section(problem.label, self._anchors[problem.label], items, is_open=False)

    def _problems(self) -> Section:
        shifts = table(tables.strength(self._board.problems), self._anchors)
        strength: list[Part | Exhibit] = [Part("text", page.STRENGTH), shifts]
        summary = Section("All true values, and how much each problem tests", "strength", strength, False)
        each = map(self._problem, self._board.problems)
        return Section("The problems", "problems", [inner(section) for section in (summary, *each)])
