"""What `fit` returns, and its file: numbers and the equation's text, with no code to run."""

import json
import os
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from deepsplit.parallel.pool import side_by_side
from deepsplit.parallel.work import WorkCounter
from deepsplit.problem import Problem
from deepsplit.regression.fit import Predictor
from deepsplit.regression.neural import NetworkBasis
from semilinear import Equation
from semilinear.equation import from_fields
from semilinear.errors import brief

FORMAT = 1
_DTYPES = {"float32": torch.float32, "float64": torch.float64}
_ROUNDING = 1e-6
"""A point may lie outside the region by this share of its width."""
_AGREEMENT = 1e-3
"""A loaded function must give the values that its file recorded, to this share of their size."""


@dataclass(frozen=True, eq=False, repr=False)
class Learned:
    """u(0, ·) over a region. Call it with points (m, d) for values (m, k)."""

    equation: Equation
    region: np.ndarray
    """(2, d): low and high."""
    _fit: Predictor
    _dtype: torch.dtype
    error: np.ndarray
    """(k,): an estimate of the relative L² error over the region."""

    def __call__(self, points: Any) -> np.ndarray:
        x, d = _numbers(points), self.equation.d
        if x.shape[-1:] != (d,):
            raise ValueError(f"points must have the shape (m, d) with d = {d}, got {x.shape}")
        rows, (low, high) = x.reshape(-1, d), self.region
        slack = _ROUNDING * (high - low) + 1e-12 * np.abs(high)
        if outside := np.count_nonzero(((rows < low - slack) | (rows > high + slack)).any(axis=1)):
            warnings.warn(
                f"{outside} of {len(rows)} points lie outside the region that u was learned on, where its "
                "values cannot be trusted. Fit a wider region",
                RuntimeWarning,
                stacklevel=2,
            )
        return self._values(rows).reshape(*x.shape[:-1], self.equation.k)

    def _values(self, rows: np.ndarray) -> np.ndarray:
        def evaluate(counter: WorkCounter) -> np.ndarray:
            problem = Problem(self.equation, torch.Generator(self._fit.constant.device), self._dtype, counter)
            parts = problem.formulas.tensor(rows).split(problem.chunk)
            return torch.cat([self._fit(problem, x) for x in parts]).cpu().numpy()

        ((_, values),) = side_by_side([evaluate], 1, False)
        return values

    def __repr__(self) -> str:
        errors = ", ".join(f"{error:.2g}" for error in self.error)
        return (
            f"Learned(u(0, ·) of {self.equation.name}, d = {self.equation.d}; relative error about {errors})"
        )

    def _witnesses(self) -> np.ndarray:
        """Return values at a few fixed points, by which a loaded function is checked."""
        shares = np.outer(np.arange(1, 9), np.arange(1, self.equation.d + 1)) * 0.618034 % 1
        return self._values(self.region[0] + shares * (self.region[1] - self.region[0]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NumPy archive, which `deepsplit.load` reads. A failure leaves an older file as it was."""
        header = {"format": FORMAT, "equation": self.equation.fields, "dtype": str(self._dtype).split(".")[1]}
        arrays: dict[str, Any] = {name: part.cpu().numpy() for name, part in _state(self._fit).items()}
        arrays |= {"region": self.region, "error": self.error, "witnesses": self._witnesses()}
        draft = Path(f"{path}.{os.getpid()}.tmp")
        try:
            with draft.open("wb") as file:
                np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
            draft.replace(path)
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        finally:
            draft.unlink(missing_ok=True)


def _state(fit: Predictor) -> dict[str, torch.Tensor]:
    own = {"t": torch.tensor(fit.t, dtype=torch.float64), "enveloped": torch.tensor(fit.enveloped)}
    return fit.basis.state() | own | {"constant": fit.constant, "weights": fit.weights, "limits": fit.limits}


def _predictor(state: dict[str, torch.Tensor]) -> Predictor:
    numbers = (state[name] for name in ("constant", "weights", "limits"))
    return Predictor(float(state["t"]), NetworkBasis.restored(state), bool(state["enveloped"]), *numbers)


def _numbers(points: Any) -> np.ndarray:
    try:
        x = np.asarray(points.detach().cpu().numpy() if torch.is_tensor(points) else points, float)
    except (TypeError, ValueError):
        x = np.array(np.nan)
    if not np.isfinite(x).all():
        raise ValueError(f"points must be finite numbers, got {brief(repr(points))}")
    return x


def load(path: str | os.PathLike[str]) -> Learned:
    """Read what `Learned.save` wrote. The function computes on the CPU."""
    with open(path, "rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a NumPy archive")
            file.seek(0)
            return _restored(dict(np.load(file, allow_pickle=False)))
        except (
            ValueError,
            LookupError,
            TypeError,
            RuntimeError,
            OSError,
            EOFError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            reason = f"it has no {error}" if isinstance(error, KeyError) else brief(error, 200)
            raise ValueError(f"{path}: cannot be read as a function from deepsplit.fit: {reason}") from None


def _restored(arrays: dict[str, np.ndarray]) -> Learned:
    header = json.loads(bytes(arrays.pop("header")))
    if header["format"] != FORMAT:
        raise ValueError(f"it has format {header['format']}, and this version reads {FORMAT}. Upgrade")
    region, error, witnesses = (arrays.pop(name) for name in ("region", "error", "witnesses"))

    def restore(counter: WorkCounter) -> Predictor:
        return _predictor({name: torch.from_numpy(part) for name, part in arrays.items()})

    ((_, last),) = side_by_side([restore], 1, False)
    learned = Learned(from_fields(header["equation"]), region, last, _DTYPES[header["dtype"]], error)
    if not np.all(np.abs(learned._witnesses() - witnesses) <= _AGREEMENT * np.abs(witnesses).max(axis=0)):
        raise ValueError("it does not give the values that it gave when it was saved. Fit it again")
    return learned
