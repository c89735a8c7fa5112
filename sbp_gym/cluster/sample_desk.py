"""Moves where the books are kept by measured load.

Once in each sampling interval comes a *round*, just before the next event, in which the mover marks
the jobs that it wants moved. A marked job is lifted off when its next sample begins. So a move
never hides the overrun that prompted it. The job keeps its history. Where rows mark exact changes
there is no next sample to wait for, and marked jobs are lifted at once.
"""

from typing import NamedTuple, Protocol

import numpy as np

from sbp_gym.arrays import Floats, Ints, Record, Records, erase
from sbp_gym.cluster.by_load import ACTIVE, LoadBooks
from sbp_gym.cluster.listeners import Listener
from sbp_gym.cluster.shelves import IDLE, reshelve
from sbp_gym.cluster.simulate import Simulation, apply, place
from sbp_gym.cluster.state import Cluster, pass_time
from sbp_gym.cluster.usage import mean_life, shift_job
from sbp_gym.jit import by_class, inlined
from sbp_gym.workload import OUTSIDE, MeasuredJob, upcoming
from sbp_gym.workload.script import SAME_INSTANT

UNMARKED, ANYWHERE = -1, -2
"""Marks: of a job that is to stay, and of one that is meant for no server in particular."""
_ROUNDS_IN_A_LIFE = 20
"""Where there is no sampling interval."""


class SampleMover(Protocol):
    """A NamedTuple that may have the method ``mark_jobs``."""


@by_class
def mark_jobs(mover: SampleMover, cluster: Cluster[LoadBooks], marks: Ints) -> bool:
    """Hold a round: set the marks of jobs to be moved to the servers that they are meant for.

    A mover that needs Python's help returns False, and is asked again when the run goes on.
    """
    return True


class _Rounds(Record):
    """Where the rounds stand.

    Attributes:
        next_round: the time from which one is due.
        to_check: with exact changes, the job numbers below this may be marked.
    """

    next_round: float
    to_check: int


class SampleDesk(NamedTuple):
    """A Desk.

    Attributes:
        marks: (jobs,) UNMARKED, ANYWHERE, or the server that each is meant for.
        demand: (resources,) the lifted job's last sample.
        limit: (resources,) its limits.
    """

    marks: Ints
    rounds: Records[_Rounds]
    demand: Floats
    limit: Floats

    @classmethod
    def allocate(cls, jobs: int, resources: int, copies: int) -> "SampleDesk":
        demand, limit = np.zeros((2, copies, resources), np.float32)
        return cls(np.zeros((copies, jobs), np.int64), _Rounds.zeros(copies, 1), demand, limit)

    def restart(self, cluster: Cluster[LoadBooks]) -> None:
        self.marks[:] = UNMARKED
        erase(self.rounds)

    def run_to_decision(
        self,
        simulation: Simulation[LoadBooks],
        listener: Listener,
        mover: SampleMover,
        until: float,
        last_event: int,
    ) -> bool:
        workload, cluster = simulation.workload, simulation.cluster
        totals, rounds, status = cluster.totals[0], self.rounds[0], cluster.books.usage.status[0]
        while totals.events < last_event:
            event = upcoming(workload)
            if event.time > until:
                break
            pass_time(totals, event.time)
            is_later = event.time > status.last_event_time
            if event.time >= rounds.next_round and is_later and totals.jobs:
                if not mark_jobs(mover, cluster, self.marks):
                    return False
                step = status.interval or mean_life(status, totals) / _ROUNDS_IN_A_LIFE
                rounds.next_round = event.time + step * (1 - SAME_INSTANT)
                rounds.to_check = 0 if status.interval else status.jobs_seen
            while rounds.to_check:
                rounds.to_check -= 1
                if self.marks[rounds.to_check] != UNMARKED:
                    _lift(self, cluster, rounds.to_check)
                    return True
            if event.old_phase == OUTSIDE:
                return True
            if self.marks[event.job] != UNMARKED and event.new_phase != OUTSIDE:
                _lift(self, cluster, event.job)
                return True
            self.marks[event.job] = UNMARKED
            apply(simulation, listener, event)
        return False

    def job_at(self, simulation: Simulation[LoadBooks]) -> MeasuredJob:
        workload, cluster = simulation.workload, simulation.cluster
        position: int = workload.cursor[0]
        phase = workload.events[position].new_phase
        if cluster.totals[0].is_moving:
            return MeasuredJob(np.int16(0), self.demand, self.limit)  # type: ignore[arg-type]
        return MeasuredJob(phase, workload.demand[position], workload.limits[position])  # type: ignore[attr-defined]

    def put(self, simulation: Simulation[LoadBooks], listener: Listener, server: int) -> None:
        cluster = simulation.cluster
        totals, status = cluster.totals[0], cluster.books.usage.status[0]
        if not totals.is_moving:
            place(simulation, listener, server)
            return
        totals.is_moving = False
        totals.moves += server != totals.home
        cluster.jobs[status.lifted].server = server
        cluster.jobs[status.lifted].phase = 0
        _shift(cluster, status.lifted, server, 1)


@inlined
def _lift(desk: SampleDesk, cluster: Cluster[LoadBooks], job: int) -> None:
    usage, totals = cluster.books.usage, cluster.totals[0]
    for resource in range(len(desk.demand)):
        desk.demand[resource] = usage.job_use[job, resource].load
        desk.limit[resource] = usage.job_use[job, resource].limit
    usage.status[0].lifted = job
    usage.status[0].meant_for = desk.marks[job]
    desk.marks[job] = UNMARKED
    totals.is_moving = True
    totals.home = cluster.jobs[job].server
    cluster.jobs[job].phase = OUTSIDE
    _shift(cluster, job, totals.home, -1)


@inlined
def _shift(cluster: Cluster[LoadBooks], job: int, server: int, sign: int) -> None:
    books, totals = cluster.books, cluster.totals[0]
    servers_before = totals.servers
    shift_job(books.usage, totals, job, server, sign)
    if totals.servers != servers_before:
        reshelve(books.shelves, server, ACTIVE if sign > 0 else IDLE)
        totals.waste += sign  # Only books that net the servers of their load read this.
    totals.events += 1
