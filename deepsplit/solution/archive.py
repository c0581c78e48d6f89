"""The file of a whole solution: numbers and the equation's text, with no code to run.

Format 1 holds one network, for t = 0. Format 2 holds a fit for each time, under names that start with its
place in the grid.
"""

import json
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import torch
from torch import Tensor

from deepsplit.moments import Moments
from deepsplit.parallel.work import WorkCounter
from deepsplit.problem import Problem
from deepsplit.regression.bumps import Bumps, Surface, Whitening
from deepsplit.regression.derived.inputs import Inputs
from deepsplit.regression.fit import Predictor
from deepsplit.regression.linear import LinearFit
from deepsplit.regression.neural import NetworkBasis
from deepsplit.solution.reach import Reach, Snapshot
from deepsplit.solution.snapshots import Snapshots
from semilinear import Equation
from semilinear.equation import from_fields

FORMAT = 2
_DTYPES = {"float32": torch.float32, "float64": torch.float64}


class Contents(NamedTuple):
    equation: Equation
    region: np.ndarray | None
    snapshots: Snapshots
    """They are of the equation with its walls at rest."""
    dtype: torch.dtype
    error: np.ndarray
    gradient_error: np.ndarray
    witnesses: np.ndarray
    """u at these points is stored, and a loaded function must give it again."""

    def problem(self, counter: WorkCounter) -> Problem:
        generator = torch.Generator(self.snapshots.fits[0].constant.device if self.snapshots.fits else "cpu")
        return Problem(self.equation, generator, self.dtype, counter, self.region)

    @property
    def witness_times(self) -> np.ndarray:
        grid = self.snapshots.grid
        return (grid[:-1] + grid[1:]) / 2 if len(grid) > 1 else np.zeros(len(self.witnesses))


def _state(fit: Snapshot) -> dict[str, Tensor]:
    shared = {"t": torch.tensor(fit.t, dtype=torch.float64), "constant": fit.constant, "limits": fit.limits}
    if isinstance(fit, Predictor):
        return shared | fit.basis.state() | {"enveloped": torch.tensor(fit.enveloped), "weights": fit.weights}
    whitening, surface = fit.whitening, fit.surface
    return shared | {
        "mean": whitening.mean,
        "matrix": whitening.matrix,
        "counts": torch.tensor([whitening.main, whitening.curved]),
        "scale": surface.bumps.scale,
        "centres": surface.bumps.centres,
        "linear": surface.linear,
        "weights": surface.weights,
        "logarithmic": torch.tensor(fit.logarithmic),
    }


def _snapshot(problem: Problem, state: dict[str, Tensor]) -> Snapshot:
    t, constant, weights, limits = float(state["t"]), state["constant"], state["weights"], state["limits"]
    if "centres" not in state:
        return Predictor(t, NetworkBasis.restored(state), bool(state["enveloped"]), constant, weights, limits)
    whitening = Whitening(state["mean"], state["matrix"], *state["counts"].tolist())
    surface = Surface(Bumps(state["scale"], state["centres"]), state["linear"], weights)
    for_training = limits[:0], Moments.of(limits)  # a call needs neither the controls nor the targets
    return LinearFit(
        t, Inputs(problem, t), whitening, surface, constant, bool(state["logarithmic"]), limits, *for_training
    )


def write(path: str | os.PathLike[str], contents: Contents, values: np.ndarray) -> None:
    """`values` are those at the witnesses. A failure leaves an older file as it was."""
    snapshots, dtype = contents.snapshots, str(contents.dtype).split(".")[1]
    header = {"format": FORMAT, "equation": contents.equation.fields, "dtype": dtype}
    header["has_region"] = contents.region is not None
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "grid": snapshots.grid,
        "error": contents.error,
        "gradient_error": contents.gradient_error,
        "points": contents.witnesses,
        "witnesses": values,
    }
    arrays |= {} if contents.region is None else {"region": contents.region}
    for n, fit in enumerate(snapshots.fits):
        state = _state(fit) | (snapshots.reaches[n]._asdict() if snapshots.reaches else {})
        arrays |= {f"{n}.{name}": part.cpu().numpy() for name, part in state.items()}
    draft = Path(f"{path}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            np.savez(file, **arrays)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _as_format_2(arrays: dict[str, np.ndarray], d: int) -> dict[str, np.ndarray]:
    (low, high), shares = arrays["region"], np.outer(np.arange(1, 9), np.arange(1, d + 1)) * 0.618034 % 1
    unknown = np.full_like(arrays["error"], np.nan)
    added = {"grid": np.zeros(1), "gradient_error": unknown, "points": low + shares * (high - low)}
    return arrays | added | {f"0.{name}": part for name, part in arrays.items() if name != "header"}


def read(file: BinaryIO, counter: WorkCounter) -> tuple[Contents, np.ndarray]:
    """Return the contents, on the CPU, and the values that were recorded at the witnesses."""
    if not zipfile.is_zipfile(file):
        raise ValueError("it is not a NumPy archive, or it is damaged or cut short")
    file.seek(0)
    try:
        arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
    except (zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError) as error:
        raise ValueError(f"it is damaged ({error}). Copy it again as a binary file") from None
    header = json.loads(bytes(arrays["header"]))
    if header["format"] not in (1, FORMAT):
        raise ValueError(f"it has format {header['format']}, and this version reads 1 and {FORMAT}. Upgrade")
    equation = from_fields(header["equation"])
    arrays = _as_format_2(arrays, equation.d) if header["format"] == 1 else arrays
    region = arrays["region"] if header.get("has_region", True) else None
    snapshots, errors = Snapshots(arrays["grid"], [], []), (arrays["error"], arrays["gradient_error"])
    if any(error.shape != (equation.k,) for error in errors):
        raise ValueError("it does not state one error for each component")
    contents = Contents(equation, region, snapshots, _DTYPES[header["dtype"]], *errors, arrays["points"])
    problem, states = contents.problem(counter), _by_place(arrays)
    for n in range(max(1, len(snapshots.grid) - 1)):
        if str(n) not in states:
            raise ValueError(f"it has no fit for t = {snapshots.grid[n]:g}")
        snapshots.fits.append(_snapshot(problem, state := states[str(n)]))
        if len(snapshots.grid) > 1:
            snapshots.reaches.append(Reach(*(state[name] for name in ("low", "high", "radius"))))
    return contents, arrays["witnesses"]


def _by_place(arrays: dict[str, np.ndarray]) -> dict[str, dict[str, Tensor]]:
    states: dict[str, dict[str, Tensor]] = {}
    for name, part in arrays.items():
        place, _, own = name.partition(".")
        if place.isdigit():
            states.setdefault(place, {})[own] = torch.from_numpy(part)
    return states
