"""A request to the list of its runs. Every setting is checked here, before anything is solved."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

from bench import provenance
from bench.config import Request
from bench.schema import Config
from bench.store import Record
from deepsplit.presets import PRESETS, Preset
from mlp.job import Job
from semilinear import Equation
from semilinear.deterministic import has_truth
from semilinear.errors import one_of

COARSE_RUNS = 2
"""Runs with half the time steps, from which verdicts estimate the time-step bias."""
_MAX_DEFINITION = 100_000


@dataclass(frozen=True)
class Cell:
    """Independent runs of one solver with one setting."""

    role: str
    """What reports use it for: mlp, ds, truth, mlp_coarse, ds_coarse, or compare."""
    solver: str
    equation: Equation
    settings: dict[str, Any]
    seed: int
    keys: list[str]
    method: Job | Preset | None

    @property
    def label(self) -> str:
        text = f"{self.equation.name} d={self.equation.d} "
        if isinstance(self.method, Job):
            text += f"MLP n={self.method.n} ({self.method.sampler}{', stratified' * self.method.stratify})"
        else:
            text += f"DS ({self.settings['preset']})" if self.method else "true value"
        return text + " with half the steps" * self.role.endswith("coarse")

    def record(self, run: int, value: Any, seconds: float, cores: int, extras: Record) -> Record:
        fields = {k: v for k, v in self.equation.fields.items() if k != "reference"}
        for key in fields:
            if len(json.dumps(fields[key])) > _MAX_DEFINITION:
                fields[key] = "(stored with the grid)"
        return {
            "key": self.keys[run],
            "equation": self.equation.name,
            "solver": self.solver,
            "d": self.equation.d,
            "n": self.settings.get("n", 0),
            "run": run,
            "seed": self.seed,
            "value": [float(v) for v in value],
            "seconds": seconds,
            "cores": cores,
            "settings": self.settings,
            "extras": extras,
            "definition": fields,
            "algorithm": provenance.algorithm(self.solver),
            "versions": provenance.versions(),
            "machine": provenance.machine(),
            "finished": provenance.now(),
        }


def _keys(solver: str, identity: Any, seed: int, runs: int) -> list[str]:
    return [provenance.digest(provenance.algorithm(solver), identity, seed, run) for run in range(runs)]


def _mlp_cell(role: str, job: Job, config: Config, cores: int, runs: int | None = None) -> Cell:
    runs = config.runs if runs is None else runs
    job.refuse_if_too_large(runs, cores)
    keys = _keys("mlp", job.digest, config.seed, runs)
    return Cell(role, "mlp", job.equation, job.details, config.seed, keys, job)


def _ds_cell(role: str, equation: Equation, name: str, config: Config) -> Cell:
    preset, runs = PRESETS[one_of("preset", name, PRESETS)], config.ds.runs or config.runs
    if role == "ds_coarse":
        preset, runs = dataclasses.replace(preset, steps=preset.steps // 2), COARSE_RUNS
    settings = {"preset": name, "steps": preset.steps, "order": preset.order, "device": config.ds.device}
    keys = _keys("ds", [provenance.problem(equation), settings], config.seed, runs)
    return Cell(role, "ds", equation, settings, config.seed, keys, preset)


def _cells(equation: Equation, config: Config, cores: int) -> list[Cell]:
    levels = range(config.n_max, 0, -1)  # the largest first, so that a refusal names it
    jobs = [Job.create(equation, n, **vars(config.mlp)) for n in levels]
    cells = [_mlp_cell("mlp", job, config, cores) for job in jobs][::-1]
    if steps := jobs[0].steps:
        # On the same paths, so that the difference shows the bias and little noise.
        if steps % 2:
            raise ValueError(f"mlp.steps must be even, so that its bias can be estimated; got {steps}")
        cells.append(
            _mlp_cell("mlp_coarse", dataclasses.replace(jobs[0], steps=steps // 2, merge=2), config, cores)
        )
    if config.ds.preset:
        cells += [_ds_cell(role, equation, config.ds.preset, config) for role in ("ds", "ds_coarse")]
    if has_truth(equation):
        known = [equation.fields.get(key) for key in ("solution", "reference", "params")]
        keys = _keys("exact", [provenance.problem(equation), known], 0, 1)
        cells.insert(0, Cell("truth", "exact", equation, {}, 0, keys, None))
        if config.compare.stratified:
            others = [dataclasses.replace(job, stratify=not job.stratify) for job in reversed(jobs)]
            cells += [_mlp_cell("compare", job, config, cores) for job in others]
        if config.ds.preset:
            names = [name for name in config.compare.presets if name != config.ds.preset]
            cells += [_ds_cell("compare", equation, name, config) for name in names]
    return cells


def _grid(equation: Equation, cells: list[Cell], config: Config) -> Record:
    """Grids of one `series` differ in d alone, and share a table."""
    settings = {
        "experiment": config.name,
        "seed": config.seed,
        "mlp": vars(config.mlp),
        "ds": {"preset": config.ds.preset, "device": config.ds.device},
    }
    fields = equation.fields
    grid = {
        "series": provenance.digest(
            {k: v for k, v in fields.items() if k not in ("d", "reference")}, settings
        ),
        "equation": fields,
        "problem": provenance.problem(equation),
        "settings": settings,
        "algorithms": {solver: provenance.algorithm(solver) for solver in ("mlp", "ds")},
        "cells": [
            {"role": c.role, "solver": c.solver, "settings": c.settings, "keys": c.keys} for c in cells
        ],
    }
    return grid | {"id": provenance.digest(grid), "asked": provenance.now()}


def plan(request: Request, cores: int) -> tuple[list[Cell], list[Record]]:
    """The cells to run, and the grids that tell reports how they belong together."""
    cells, grids = [], []
    for equation in request.equations():
        own = _cells(equation, request.config, cores)
        cells += own
        grids.append(_grid(equation, own, request.config))
    if not cells:
        raise ValueError("no equation given; write equation=NAME or equation_file=PATH")
    return cells, grids
