"""A Dask scheduler and its workers, as processes of their own on 127.0.0.1."""

import json
import subprocess
import sys
import time

from tests.support.commands import environment

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, **variables):
        self.folder, self.processes, self.variables = folder, [], variables
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not file.exists() or not file.read_text().rstrip().endswith("}"):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.arguments = ["backend=dask", f"backend.address={self.address}"]

    def _start(self, kind, *arguments, **variables):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *arguments, *LOOPBACK]
        variables = environment() | self.variables | variables
        home = self.folder / "elsewhere"
        home.mkdir(exist_ok=True)
        self.processes.append(subprocess.Popen(command, cwd=home, env=variables, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def add_workers(self, count, cold=True, options=("--no-nanny",), **variables):
        """A `cold` worker has an empty kernel cache of its own."""
        import distributed

        workers = []
        for i in range(count):
            cache = {"PICARD_BENCH_CACHE": str(self.folder / f"worker{i}")} if cold else {}
            arguments = self.address, "--nthreads", "1", *options
            workers.append(self._start("worker", *arguments, **cache | variables))
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
        return workers

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
