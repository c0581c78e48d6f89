"""What runs on a Dask worker. Each function is pure, so Dask can do again what a dead worker held.

Arguments come pickled, so that nothing is unpacked before the worker is known to have the same code.
"""

import functools
import multiprocessing
import pickle

import numpy as np

from bench import provenance
from bench.protocol import Result, attempt
from reports.store.records import Machine

_load = functools.lru_cache(maxsize=4)(pickle.loads)


class OtherVersion(Exception):
    """The worker's code is not the driver's."""


def _require(installation: str) -> None:
    if installation != provenance.installation():
        raise OtherVersion


def compile_tasks(installation: str, job: bytes) -> Machine:
    _require(installation)
    _load(job).compile()
    return provenance.machine()


def do_tasks(installation: str, job: bytes, key: bytes, tasks: range) -> list[np.ndarray]:
    _require(installation)
    go = np.zeros(1, np.int64)
    return [_load(job).do(_load(key), index, go) for index in tasks]


def do_run(installation: str, solve: bytes, order: bytes) -> Result:
    _require(installation)
    multiprocessing.current_process().daemon = False  # Dask makes it a daemon, which may start no process
    return attempt(pickle.loads(solve), pickle.loads(order))
