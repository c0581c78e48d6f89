"""Solve the equations of a request, or of a sweep, so that those of one ladder share their random numbers."""

import contextlib
import functools
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence

from bench import methods
from bench.answers.printing import Answer, warn
from bench.protocol import Backend, collected_warnings
from bench.settings.request import Request, pair
from semilinear import Equation, Estimate, files
from semilinear.results import diagnostics
from semilinear.results.goal import Goal
from semilinear.results.progress import Status, status_line
from semilinear.sensitivities.derivatives import Derivatives
from semilinear.sensitivities.ladder import Rung, ladder

_ALONG_A_LADDER = ("xi", "equation.xi", "equation.T", "equation.params")


def equations(request: Request) -> list[Equation]:
    config = request.config
    has_dimension = config.d is not None or "d" in request.overrides
    if not has_dimension and not all(map(files.own_dimension, request.sources)):
        raise ValueError("a tolerance needs the dimension; add d=100, or a line `d: 100` to the file")
    points = config.xi if isinstance(config.xi, list) else [config.xi]
    if not points:
        raise ValueError("xi is empty; give starting points, as in xi=[0,0.5] or xi=[[1,2],[3,4]]")
    return [equation for xi in points for equation in request.equations(**({} if xi is None else {"xi": xi}))]


def _on_one_ladder(a: Equation, b: Equation) -> bool:
    same = (a.fields.keys() | b.fields.keys()) - {"xi", "T", "params", "reference", "solution"}
    return all(a.fields.get(key) == b.fields.get(key) for key in same)


class Ladders:
    """The requests differ in ξ, T or params at most. A ladder is solved when its first rung is asked for."""

    def __init__(self, requests: Sequence[Request]) -> None:
        self._requests, self._config = requests, requests[0].config
        self._found: dict[Equation, Answer | BaseException] = {}
        self._warned: dict[Equation, list[str]] = defaultdict(list)

    @functools.cached_property
    def _equations(self) -> list[Equation]:
        """A job whose equation cannot be read says so itself."""
        found: list[Equation] = []
        for request in self._requests:
            with contextlib.suppress(ValueError):
                found += equations(request)
        return list(dict.fromkeys(found))

    def answer(self, equation: Equation, backend: Backend) -> Answer:
        if equation not in self._found:
            with status_line(sys.stderr.isatty()) as status:
                self._solve([e for e in self._equations if _on_one_ladder(e, equation)], backend, status)
        if isinstance(found := self._found[equation], BaseException):
            raise found
        return found

    @contextlib.contextmanager
    def _working_on(self, equation: Equation) -> Iterator[None]:
        """Its warnings are told at once. Its error waits until it is asked for, and spares the others."""
        with collected_warnings(functools.partial(warn, equation)) as warned:
            try:
                yield
            except ValueError as error:
                self._found[equation] = error
        self._warned[equation] += warned

    def _keep(self, equation: Equation, estimate: Estimate) -> None:
        with self._working_on(equation):
            diagnostics.warn(estimate.diagnostics)
        self._found[equation] = Answer(equation, estimate, self._warned[equation])

    def _solve(self, wanted: list[Equation], backend: Backend, status: Status) -> None:
        config, solver = self._config, methods.for_tolerance(self._config)
        asked = {
            equation: Derivatives.create(equation, config.hessian, config.sensitivities)
            for equation in wanted
        }
        goal = asked[wanted[0]].of_value(Goal.create(config.tol, config.atol, config.max_seconds))
        rungs: dict[Equation, Rung] = {}
        try:
            for equation in wanted:
                with self._working_on(equation):
                    estimate, rerun = solver.rung(equation, goal, backend, status)
                    rungs[equation] = Rung(
                        asked[equation].added(estimate, rerun, status, goal.max_seconds), rerun
                    )
            estimates = ladder(list(rungs), list(rungs.values()), goal, status)
        except (KeyboardInterrupt, ConnectionError, MemoryError) as stop:
            # What was found alone is still worth having. The last rung passes the interrupt on.
            self._found |= {equation: stop for equation in wanted if equation not in self._found}
            rungs.pop(wanted[-1], None)
            estimates = [rung.estimate for rung in rungs.values()]
        for equation, estimate in zip(rungs, estimates, strict=True):
            self._keep(equation, estimate)


def by_job(jobs: Sequence[Sequence[str]], requests: Sequence[Request]) -> list[Ladders]:
    """Jobs of a sweep that differ only along a ladder get the same object."""

    def along(key: str) -> bool:
        return any(key == name or key.startswith(f"{name}.") for name in _ALONG_A_LADDER)

    keys = [tuple(word for word in job if not along(pair(word)[0])) for job in jobs]
    groups = defaultdict(list)
    for key, request in zip(keys, requests, strict=True):
        groups[key].append(request)
    ladders = {key: Ladders(group) for key, group in groups.items()}
    return [ladders[key] for key in keys]
