"""A request with a tolerance, from its keys to its printed answers."""

import fnmatch

from bench import backends, methods
from bench.answers import printing
from bench.answers.ladders import Ladders, equations
from bench.settings.request import Request
from semilinear.results.goal import Goal
from semilinear.sensitivities.derivatives import Derivatives

_FOR_TABLES = ("n_max", "runs", "check", "dry_run", "methods", "results", "scale", "*_tol.*", "suite.*")


def to_tolerance(request: Request, ladders: Ladders | None = None) -> None:
    """Print an answer for each equation, d and starting point. A sweep gives the `ladders` of its jobs."""
    config, solver = request.config, methods.for_tolerance(request.config)
    refused = {
        key for pattern in _FOR_TABLES + solver.foreign_keys for key in fnmatch.filter(request.given, pattern)
    }
    if refused:
        raise ValueError(
            f"{', '.join(sorted(refused))} cannot be combined with a tolerance and method={config.method}"
        )
    wanted, ladders, answers = equations(request), ladders or Ladders([request]), []
    Goal.create(config.tol, config.atol, config.max_seconds)
    for equation in wanted:  # a slip is reported before anything is solved
        Derivatives.create(equation, config.hessian, config.sensitivities)
    try:
        with backends.started(config) as (workers, _):
            for equation in wanted:
                answers.append(ladders.answer(equation, workers))
                if config.json:
                    printing.print_json(answers[-1], config.method)
    finally:  # what was found before an error or an interrupt is still worth having
        if answers and not config.json:
            if len(wanted) > 1:
                printing.print_table(answers)
            else:
                printing.print_one(answers[0], config.method)
            for answer in answers:
                printing.print_derivatives(answer)
