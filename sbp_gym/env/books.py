"""Two variations on books by load, for ``SBPMeasured-v0``. Both share a LoadBooks' arrays."""

from typing import NamedTuple

from sbp_gym.arrays import Floats, Ints
from sbp_gym.cluster import LoadBooks, Shelves, Totals, Usage
from sbp_gym.cluster.state import expect, post
from sbp_gym.workload import Event, MeasuredJob


class NetBooks(NamedTuple):
    """Their waste is the active servers less the load of the tightest resource.

    Attributes:
        load: (resources,) the whole cluster's.
    """

    shelves: Shelves
    usage: Usage
    load: Floats

    @property
    def scan_length(self) -> int:
        return len(self.usage.servers)

    def clear(self) -> None:
        LoadBooks(self.shelves, self.usage).clear()
        self.load[:] = 0

    def has_room(self, server: int, phase: int) -> bool:
        return self.usage.servers[server].jobs < self.usage.status[0].most_jobs

    def post(self, totals: Totals, event: Event, job: MeasuredJob, server: int) -> int:
        for resource in range(len(self.load)):
            self.load[resource] -= self.usage.job_use[event.job, resource].load
        shelf = post(LoadBooks(self.shelves, self.usage), totals, event, job, server)
        tightest = 0.0
        for resource in range(len(self.load)):
            self.load[resource] += self.usage.job_use[event.job, resource].load
            tightest = max(tightest, self.load[resource])
        totals.waste = totals.servers - tightest
        return shelf

    def expect(self, soon: int, later: int, later_server: int) -> None:
        expect(LoadBooks(self.shelves, self.usage), soon, later, later_server)


class HeldBooks(NamedTuple):
    """What a built-in policy reads while it drives the env: only the candidates have room."""

    shelves: Shelves
    usage: Usage
    candidates: Ints

    def has_room(self, server: int, phase: int) -> bool:
        is_candidate = False
        for candidate in self.candidates:
            is_candidate |= candidate == server
        return is_candidate
