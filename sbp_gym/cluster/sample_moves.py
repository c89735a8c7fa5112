"""Moves where the accounting is by measured load.

Once in each sampling interval comes a *round*, just before the next event, in which the mover marks
the jobs that it wants moved. A marked job is lifted off when its next sample begins. So a move
never hides the overrun that prompted it. The job keeps its history. Where rows mark exact changes
there is no next sample to wait for, and marked jobs are lifted at once.
"""

from typing import NamedTuple, Protocol, cast

import numpy as np

from sbp_gym.cluster.by_load import LoadAccounting, shift
from sbp_gym.cluster.decisions import GO_ON, LIFTED, MOVER_WAITS, NOBODY
from sbp_gym.cluster.listeners import Listener
from sbp_gym.cluster.state import Cluster
from sbp_gym.cluster.usage import mean_life
from sbp_gym.support.arrays import Floats, Ints, Record, Records, Row, erase
from sbp_gym.support.jit import by_class, inlined
from sbp_gym.workload import OUTSIDE, Event, MeasuredJob
from sbp_gym.workload.order import SAME_INSTANT

UNMARKED, ANYWHERE = -1, -2
"""The marks that name no server: for a job that is to stay, and for one that may go anywhere."""
_ROUNDS_IN_A_LIFE = 20
"""The rounds of moves in a mean job's life, for a trace that has no sampling interval."""
NO_PHASE = cast(int, np.int16(0))
"""The phase given to a moved job, only to show that it is present.

Policies that make moves on measured load read no phases.
"""

_Cluster = Cluster[LoadAccounting]


class SampleMover(Protocol):
    """A policy that may ask for moves on a trace: a NamedTuple, with ``mark_jobs`` if so."""


@by_class
def mark_jobs(mover: SampleMover, cluster: _Cluster, marks: Ints) -> bool:
    """Ask a mover which jobs to move. It sets their entries in ``marks`` to a server or ANYWHERE.

    A mover that needs Python's help returns False, and is asked again when the run goes on.
    """
    return True


class _Rounds(Record):
    """The schedule of the rounds in which a mover marks jobs to be moved.

    Attributes:
        next_round: the time from which the next round is due.
        to_check: with exact changes, job numbers below this are still to be checked for marks.
    """

    next_round: float
    to_check: int


class SampleQueue(NamedTuple):
    """The DecisionQueue for traces: it holds rounds of moves, and lifts the jobs that were marked.

    Attributes:
        marks: (jobs,) UNMARKED, ANYWHERE, or the server that each is meant for.
        demand: (resources,) the lifted job's last sample.
        rounds: (1,) when the next round is due.
    """

    marks: Ints
    rounds: Records[_Rounds]
    demand: Floats

    @classmethod
    def allocate(cls, jobs: int, resources: int, copies: int) -> "SampleQueue":
        marks = np.zeros((copies, jobs), np.int64)
        return cls(marks, _Rounds.zeros(copies, 1), np.zeros((copies, resources), np.float32))

    def restart(self, cluster: _Cluster) -> None:
        self.marks[:] = UNMARKED
        erase(self.rounds)

    def lift_before_event(self, cluster: _Cluster, mover: SampleMover, event: Event) -> int:
        totals, status = cluster.totals[0], cluster.accounting.usage.status[0]
        rounds = self.rounds[0]
        # A round comes only before an instant's first event, so it never sees half of the samples.
        is_later = event.time > status.last_event_time
        if event.time >= rounds.next_round and is_later and totals.jobs:
            if not mark_jobs(mover, cluster, self.marks):
                return MOVER_WAITS
            step = status.interval or mean_life(status, totals) / _ROUNDS_IN_A_LIFE
            # Due slightly early, so that rounding cannot put it off for a whole interval.
            rounds.next_round = event.time + step * (1 - SAME_INSTANT)
            rounds.to_check = 0 if status.interval else status.jobs_seen
        job = _job_to_lift(self, event)
        if job == NOBODY:
            return GO_ON
        _lift(self, cluster, job)
        return LIFTED

    def note_event(self, cluster: _Cluster, event: Event) -> None:
        self.marks[event.job] = UNMARKED

    def has_lifted(self, cluster: _Cluster) -> bool:
        return cluster.totals[0].is_moving

    def lifted_or(self, cluster: _Cluster, arrival: MeasuredJob) -> MeasuredJob:
        if not cluster.totals[0].is_moving:
            return arrival
        usage = cluster.accounting.usage
        return MeasuredJob(NO_PHASE, self.demand, usage.facts[Row(usage.status[0].lifted)])

    def place_lifted(self, cluster: _Cluster, listener: Listener, server: int) -> None:
        totals, job = cluster.totals[0], cluster.accounting.usage.status[0].lifted
        totals.is_moving = False
        totals.moves += server != totals.home
        cluster.jobs[job].server = server
        cluster.jobs[job].phase = NO_PHASE
        shift(cluster.accounting, totals, job, server, 1)


@inlined
def _job_to_lift(queue: SampleQueue, event: Event) -> int:
    """A marked job whose turn has come just before this event, or NOBODY."""
    rounds = queue.rounds[0]
    while rounds.to_check:
        rounds.to_check -= 1
        if queue.marks[rounds.to_check] != UNMARKED:
            return rounds.to_check
    is_sample = event.old_phase != OUTSIDE and event.new_phase != OUTSIDE
    return int(event.job) if is_sample and queue.marks[event.job] != UNMARKED else NOBODY


@inlined
def _lift(queue: SampleQueue, cluster: _Cluster, job: int) -> None:
    """Take a marked job off its server, and leave it waiting to be placed."""
    usage, totals = cluster.accounting.usage, cluster.totals[0]
    for resource in range(len(queue.demand)):
        queue.demand[resource] = usage.job_use[job, resource].load
    usage.status[0].lifted = job
    usage.status[0].meant_for = queue.marks[job]
    queue.marks[job] = UNMARKED
    totals.is_moving = True
    totals.home = cluster.jobs[job].server
    cluster.jobs[job].phase = OUTSIDE
    shift(cluster.accounting, totals, job, totals.home, -1)
