"""Moves where the books are kept by configuration.

When a job leaves a server or changes phase there, the mover may name a phase, and one of that
server's jobs in that phase is lifted off at once. After a move, it is asked about the same server
again. A listener sees a lift as a departure, and the placement as an arrival.
"""

from typing import NamedTuple, Protocol

import numpy as np

from sbp_gym.arrays import Ints, Records
from sbp_gym.cluster.by_configuration import ConfigurationBooks, pay_for_move
from sbp_gym.cluster.listeners import Listener, TabulatedCluster
from sbp_gym.cluster.moves import NOBODY
from sbp_gym.cluster.shelves import IDLE, Shelves, any_server, reshelve
from sbp_gym.cluster.simulate import Simulation, apply, enter, place, waiting_job
from sbp_gym.cluster.state import Cluster, pass_time
from sbp_gym.jit import by_class, inlined, kernel
from sbp_gym.workload import OUTSIDE, Event, upcoming
from sbp_gym.workload.events import ModelledJob

_Simulation = Simulation[ConfigurationBooks]


class PhaseMover(Protocol):
    """A NamedTuple that may have the method ``phase_to_lift``."""


@by_class
def phase_to_lift(mover: PhaseMover, cluster: TabulatedCluster, server: int) -> int:
    """A phase that this active server holds, or NOBODY."""
    return NOBODY


class PhaseDesk(NamedTuple):
    """A Desk.

    Attributes:
        rosters: the jobs, with those of server n on shelf n + 1.
        changed: (1,) the server that the mover is still to be asked about, or NOBODY.
        move: (1,) the lift, or the placement that follows it.
    """

    rosters: Shelves
    changed: Ints
    move: Records[Event]

    @classmethod
    def allocate(cls, jobs: int, copies: int) -> "PhaseDesk":
        rosters = Shelves.allocate(jobs + 2, jobs, copies)
        return cls(rosters, np.zeros((copies, 1), np.int64), Event.zeros(copies, 1))

    def restart(self, cluster: Cluster[ConfigurationBooks]) -> None:
        self.rosters.clear()
        self.changed[0] = NOBODY
        present = np.flatnonzero(cluster.jobs["phase"] != OUTSIDE)
        _enrol(self.rosters, present, cluster.jobs["server"][present])

    def run_to_decision(
        self,
        simulation: _Simulation,
        listener: Listener,
        mover: PhaseMover,
        until: float,
        last_event: int,
    ) -> bool:
        workload, cluster = simulation.workload, simulation.cluster
        totals = cluster.totals[0]
        while totals.events < last_event:
            server: int = self.changed[0]
            self.changed[0] = NOBODY
            if server != NOBODY and self.rosters.sizes[server + 1]:
                phase = phase_to_lift(mover, cluster, server)
                if phase != NOBODY:
                    _lift(self, cluster, listener, server, phase)
                    return True
            event = upcoming(workload)
            if event.time > until:
                break
            pass_time(totals, event.time)
            if event.old_phase == OUTSIDE:
                return True
            self.changed[0] = cluster.jobs[event.job].server
            if event.new_phase == OUTSIDE:
                reshelve(self.rosters, event.job, IDLE)
            apply(simulation, listener, event)
        return False

    def job_at(self, simulation: _Simulation) -> ModelledJob:
        if simulation.cluster.totals[0].is_moving:
            return ModelledJob(self.move[0].old_phase)
        return ModelledJob(waiting_job(simulation.workload).phase)

    def put(self, simulation: _Simulation, listener: Listener, server: int) -> None:
        workload, cluster = simulation.workload, simulation.cluster
        totals, move = cluster.totals[0], self.move[0]
        if not totals.is_moving:
            position: int = workload.cursor[0]
            reshelve(self.rosters, workload.events[position].job, server + 1)
            place(simulation, listener, server)
            return
        totals.is_moving = False
        move.new_phase = move.old_phase
        move.old_phase = OUTSIDE
        if server != totals.home:
            pay_for_move(cluster.books, totals, server, move.new_phase)
            totals.moves += 1
            reshelve(self.rosters, move.job, server + 1)
            cluster.jobs[move.job].server = server
            self.changed[0] = totals.home
        enter(cluster, listener, move, ModelledJob(move.new_phase))


@inlined
def _lift(
    desk: PhaseDesk, cluster: Cluster[ConfigurationBooks], listener: Listener, home: int, phase: int
) -> None:
    job = any_server(desk.rosters, home + 1)
    while cluster.jobs[job].phase != phase:
        job = desk.rosters.nodes[job].next
    totals, move = cluster.totals[0], desk.move[0]
    move.time = totals.time
    move.job = job
    move.old_phase = phase
    move.new_phase = OUTSIDE
    totals.is_moving = True
    totals.home = home
    enter(cluster, listener, move, ModelledJob(move.new_phase))


@kernel
def _enrol(rosters: Shelves, jobs: Ints, servers: Ints) -> None:
    for position in range(len(jobs)):
        reshelve(rosters, jobs[position], servers[position] + 1)
