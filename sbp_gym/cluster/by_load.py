"""Books kept by measured load: alone, or beside configurations for policies that need phases."""

from typing import NamedTuple

from sbp_gym.arrays import Shared
from sbp_gym.cluster.by_configuration import Tables, after_move
from sbp_gym.cluster.shelves import IDLE, Shelves, reshelve
from sbp_gym.cluster.state import Totals
from sbp_gym.cluster.usage import HISTORY, Usage, measure
from sbp_gym.jit import prefetch
from sbp_gym.workload import Event, MeasuredJob

ACTIVE = 1
"""In books by load alone, the shelf of every server that holds a job."""


class LoadBooks(NamedTuple):
    """Books that know nothing of phases."""

    shelves: Shelves
    usage: Usage

    @property
    def scan_length(self) -> int:
        return len(self.usage.servers)

    def clear(self) -> None:
        self.shelves.clear()
        self.usage.clear()

    def has_room(self, server: int, phase: int) -> bool:
        return self.usage.servers[server].jobs < self.usage.status[0].most_jobs

    def post(self, totals: Totals, event: Event, job: MeasuredJob, server: int) -> int:
        servers_before = totals.servers
        measure(self.usage, totals, event, job, server)
        shelf = ACTIVE if self.usage.servers[server].jobs else IDLE
        if totals.servers != servers_before:
            reshelve(self.shelves, server, shelf)
        return shelf

    def expect(self, soon: int, later: int, later_server: int) -> None:
        usage = self.usage
        resources = usage.job_use.shape[1]
        prefetch(usage.jobs, later)
        prefetch(usage.job_use, later * resources)
        prefetch(usage.job_use, (later + 1) * resources)  # A record can span two cache lines.
        prefetch(usage.servers, later_server)
        prefetch(usage.server_use, later_server * resources)
        prefetch(usage.history, soon * resources * HISTORY + usage.jobs[soon].samples % HISTORY)


class BothBooks(NamedTuple):
    """Servers are shelved by the nearest phases of their jobs, but their cost is measured."""

    tables: Shared[Tables]
    shelves: Shelves
    usage: Usage

    @property
    def scan_length(self) -> int:
        return len(self.usage.servers) + len(self.shelves.sizes)

    def clear(self) -> None:
        self.shelves.clear()
        self.usage.clear()

    def has_room(self, server: int, phase: int) -> bool:
        return bool(self.tables.has_room[phase, self.shelves.nodes[server].shelf])

    def post(self, totals: Totals, event: Event, job: MeasuredJob, server: int) -> int:
        measure(self.usage, totals, event, job, server)
        old = self.shelves.nodes[server].shelf
        new = after_move(self.tables, old, event.old_phase, event.new_phase)
        reshelve(self.shelves, server, new)
        return new
