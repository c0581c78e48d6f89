"""The link to a Dask scheduler. No wait on it is silent or endless, and no failure is a traceback."""

import contextlib
import logging
import ssl
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import dask
import distributed

from bench import signals
from bench.backends.worker import OtherVersion
from bench.settings.schema import BackendOptions
from reports.exits import say
from semilinear.errors import brief, duration

# Dask has glibc return freed memory at once, which doubles the time of deep splitting.
WORKER_CONFIG = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**29,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.pause": False,  # a worker has no results to spill, so it would never resume
}
# In seconds.
_FIRST_WORKER_WAIT = 3600.0
_CONNECT_WAIT = 15.0
_ANSWER_WAIT = 120.0
_LOOK_EVERY = 2.0
_POLL_EVERY = 0.02

_SAME_VERSION = "install the same one on the scheduler and on every worker"
_PAUSED = "A Dask worker has paused near its memory limit, and holds up the work"
_RESUME = "Finished runs are stored, and the same command goes on from there"

Future = Any


class ClusterError(ConnectionError):
    """The message is fit for the user."""


def _silence_logs() -> None:
    """Silence Dask's logs, which hold a traceback for each lost link. Some have levels of their own."""
    libraries = "distributed", "tornado", "asyncio"
    for name in *libraries, *list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in libraries:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def _security(options: BackendOptions) -> Any:
    """Return the settings for TLS. Without a certificate they are those of Dask's own configuration."""
    scheme = (options.address or "").partition("://")[0]
    if options.certificate is None:
        configured = distributed.Security()
        if scheme == "tls" and not configured.tls_ca_file:
            raise ValueError(f"{options.address} uses TLS; give its key as backend.certificate=FILE.pem")
        return configured if options.address else None
    if options.address and scheme != "tls":
        raise ValueError(
            f"backend.certificate needs an address that starts with tls://, got {options.address}"
        )
    path = str(Path(options.certificate).expanduser().absolute())
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(path, password="")
    except OSError as error:
        reason = "must hold a private key with no password, and its certificate"
        if not isinstance(error, ssl.SSLError):
            reason = f"cannot be read: {error.strerror}"
        raise ValueError(f"backend.certificate: {path} {reason}") from None
    roles = {f"tls_{role}_cert": path for role in ("client", "scheduler", "worker")}
    return distributed.Security(require_encryption=True, tls_ca_file=path, **roles)


def _local_cluster(workers: int, security: Any) -> Any:
    # Without process workers and a host, Dask contacts a public address to learn its own.
    with dask.config.set(WORKER_CONFIG):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            security=security,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )


class Connection:
    def __init__(self, options: BackendOptions, local_workers: int) -> None:
        _silence_logs()
        address, security, self._patience = options.address, _security(options), options.wait
        self._cluster = None if address else _local_cluster(local_workers, security)
        try:
            self._client = distributed.Client(
                self._cluster or address, timeout=_CONNECT_WAIT, security=security, set_as_default=False
            )
        except (OSError, ValueError) as error:
            accepts = " and accepts backend.certificate" if options.certificate else ""
            message = f"no Dask scheduler answers at backend.address={address}{accepts} ({error})"
            raise ValueError(message) from None
        if not self.workers():
            say("Waiting for the first Dask worker.")
            self._await_workers(_FIRST_WORKER_WAIT)

    def close(self) -> None:
        if self._cluster and signals.received:  # a polite close would wait for running tasks
            for worker in self._cluster.workers.values():
                with contextlib.suppress(AttributeError):
                    worker.process.process.kill()
            return
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.close(timeout=1 if signals.received or self._client.status != "running" else 10)
        if self._cluster:
            self._cluster.close()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OtherVersion:
            raise ClusterError(
                f"a Dask worker has another version of picard-bench; {_SAME_VERSION}"
            ) from None
        except (Exception, CancelledError) as error:
            if self._client.status != "running" or isinstance(error, CancelledError | OSError):
                raise ClusterError(f"the link to the Dask scheduler was lost. {_RESUME}") from None
            if isinstance(error, ImportError) or "deserializ" in str(error):
                raise ClusterError(
                    f"the Dask cluster lacks this version of picard-bench ({brief(error)}); {_SAME_VERSION}"
                ) from None
            raise

    def workers(self) -> dict[str, int]:
        """Return the threads of each, by address."""
        with self._guarded():
            return dict(self._client.nthreads(callback_timeout=_ANSWER_WAIT))

    def _is_held_up(self) -> bool:
        """Return whether tasks wait for workers that have paused and are doing nothing.

        A paused worker still finishes the task that it has begun, which may free its memory.
        """
        with self._guarded():
            workers = self._client.sync(self._client.scheduler.identity, callback_timeout=_ANSWER_WAIT)[
                "workers"
            ]
            stuck = [
                address
                for address, worker in workers.items()
                if worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")
            ]
            return bool(stuck) and (
                len(stuck) == len(workers) or any(self._client.processing(stuck).values())
            )

    @staticmethod
    def _comes_true(condition: Callable[[], object], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            time.sleep(min(_LOOK_EVERY, seconds) / 4)
        return True

    def _await_workers(self, seconds: float) -> None:
        if not self._comes_true(self.workers, seconds):
            raise ClusterError(f"the Dask cluster has had no workers for {duration(seconds)}. {_RESUME}")

    def _look_after_workers(self) -> None:
        signals.check()
        if not self.workers():
            say(f"All Dask workers are gone. Waiting {duration(self._patience)} for new ones (backend.wait).")
            self._await_workers(self._patience)
            say("Dask has workers again.")
        if self._is_held_up():
            say(f"{_PAUSED}. Waiting {duration(self._patience)} for it to resume (backend.wait).")
            if not self._comes_true(lambda: not self._is_held_up(), self._patience):
                raise ClusterError(f"{_PAUSED}. Give the workers more memory. {_RESUME}")

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Future:
        with self._guarded():
            return self._client.submit(function, *arguments, key=f"picard-{uuid.uuid4().hex}", **options)

    def result(self, future: Future) -> Any:
        """Wait for it. Raise what the task raised, or `distributed.KilledWorker`."""
        wait = _LOOK_EVERY
        while True:
            # The task may be done and its worker gone, so fetching needs a limit as waiting does.
            with self._guarded(), contextlib.suppress(TimeoutError):
                return future.result(timeout=wait)
            self._look_after_workers()
            wait = 2 * wait if future.done() else _LOOK_EVERY

    def first_done(self, futures: Sequence[Future]) -> Future:
        while True:
            look = time.monotonic() + _LOOK_EVERY
            while time.monotonic() < look:
                if done := next((future for future in futures if future.done()), None):
                    return done
                time.sleep(_POLL_EVERY)
            self._look_after_workers()
