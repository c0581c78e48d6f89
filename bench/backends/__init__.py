"""Where runs are computed: on threads, or on Dask."""

import contextlib
from collections.abc import Iterator

from bench.backends.local import Local
from bench.protocol import Backend, Remote
from bench.settings.schema import Config
from semilinear.cores import thread_count


@contextlib.contextmanager
def started(config: Config) -> Iterator[tuple[Backend, Remote | None]]:
    """Yield the backend and, if it has workers in other processes, the way to send them whole runs."""
    cores = thread_count(config.threads)
    if config.backend.name == "threads":
        with contextlib.closing(Local(cores)) as local:
            yield local, None
        return
    try:
        from bench.backends.cluster import Cluster
    except ImportError:
        raise ValueError('backend=dask needs Dask: in the clone, run pip install ".[dask]"') from None
    with contextlib.closing(Cluster(config.backend, cores)) as cluster:
        yield cluster, cluster
