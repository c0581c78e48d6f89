"""Keeps the caller's torch settings out of a solve, and the solve's out of the caller.

Most settings belong to a thread: autocast, inference and gradient modes, the default device, and
hooks and modes of every kind. Tasks escape them all by running on threads of their own. The few
that belong to the process are set here. The default dtype is never relied on.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator

import torch

_lock = threading.Lock()
_users = 0
_undo = contextlib.ExitStack()


def _full_precision_products() -> Callable[[], None]:
    """Return what puts the setting back. torch 2.9 moved it, and refuses a mixture of old and new."""
    if not hasattr(torch.backends.mkldnn, "matmul"):
        before = torch.get_float32_matmul_precision()
        torch.set_float32_matmul_precision("highest")
        return lambda: torch.set_float32_matmul_precision(before)
    backends = torch.backends.mkldnn.matmul, torch.backends.cuda.matmul
    settings = [backend.fp32_precision for backend in backends]

    def choose(choices: list[str]) -> None:
        for backend, choice in zip(backends, choices, strict=True):
            backend.fp32_precision = choice

    choose(["ieee", "ieee"])
    return lambda: choose(settings)


@contextlib.contextmanager
def process_settings() -> Iterator[None]:
    """Solves may overlap, so the first sets these and the last restores them."""
    global _users
    threads = torch.get_num_threads()
    with _lock:
        if not _users:
            _undo.callback(_full_precision_products())
            _undo.enter_context(torch.autograd.set_detect_anomaly(False))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _undo.close()
        torch.set_num_threads(threads)  # a task's choice is also the default of later threads


def set_up_thread() -> None:
    """Set up a thread that runs tasks and nothing else."""
    torch.get_num_threads()  # a thread's first use of torch resets its count
    torch.set_num_threads(1)
    torch.set_flush_denormal(False)
    torch.set_grad_enabled(False)


def has_autograd() -> bool:
    try:
        with torch.enable_grad():
            x = torch.ones((), requires_grad=True)
            torch.autograd.grad(2 * x, x)
    except RuntimeError:
        return False
    return True
