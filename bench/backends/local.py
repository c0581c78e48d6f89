"""Runs on the threads of this process."""

from bench import provenance
from mlp.runtime.workers import Threads
from reports.store.records import Machine


class Local(Threads):
    def where(self, work: float) -> tuple[int, Machine]:
        return self.cores, provenance.machine()
