"""Moving a running job: it is lifted off its server, its *home*, and then placed like an arrival.

Putting it back declines the move, and costs nothing. A *desk* presents the decisions one at a time:
arrivals, and the jobs that a *mover* wants lifted. There is a desk for each kind of books, and one
that never lifts a job.
"""

from typing import Any, NamedTuple, Protocol

from sbp_gym.cluster.listeners import Dispatcher, Listener, choose
from sbp_gym.cluster.simulate import (
    Simulation,
    finish_stint,
    place,
    run,
    run_to_arrival,
    stint_for,
    waiting_job,
)
from sbp_gym.cluster.state import Cluster
from sbp_gym.jit import by_class, inlined, kernel
from sbp_gym.workload import Job

NOBODY = -1
"""In place of the number of a server, a job or a phase."""


class Desk(Protocol):
    """A NamedTuple. The functions of its methods' names say what they do."""

    def restart(self, cluster: Cluster[Any]) -> None:
        """Take over a cluster as it is now."""

    def run_to_decision(
        self, simulation: Any, listener: Listener, mover: Any, until: float, last_event: int
    ) -> bool: ...

    def job_at(self, simulation: Any) -> Job: ...

    def put(self, simulation: Any, listener: Listener, server: int) -> None: ...


@by_class
def run_to_decision(
    desk: Desk, simulation: Any, listener: Listener, mover: Any, until: float, last_event: int
) -> bool:
    """Like ``run_to_arrival``, but the job that then waits may be one that was lifted off."""
    return desk.run_to_decision(simulation, listener, mover, until, last_event)


@by_class
def job_at(desk: Desk, simulation: Any) -> Job:
    """The job that is waiting."""
    return desk.job_at(simulation)


@by_class
def put(desk: Desk, simulation: Any, listener: Listener, server: int) -> None:
    """Put the waiting job on a server that has room."""
    desk.put(simulation, listener, server)


@by_class
def rehome(dispatcher: Dispatcher, cluster: Cluster[Any], job: Job) -> int:
    """The server for a job that has been lifted off. With no rule for that, it goes back."""
    return cluster.totals[0].home


@inlined
def server_for_job(dispatcher: Dispatcher, desk: Desk, simulation: Simulation[Any]) -> int:
    job = job_at(desk, simulation)
    if simulation.cluster.totals[0].is_moving:
        return rehome(dispatcher, simulation.cluster, job)
    return choose(dispatcher, simulation.cluster, job)


class NoMoves(NamedTuple):
    """A Desk for arrivals alone."""

    def restart(self, cluster: Cluster[Any]) -> None:
        pass

    def run_to_decision(
        self, simulation: Any, listener: Listener, mover: Any, until: float, last_event: int
    ) -> bool:
        return run_to_arrival(simulation, listener, until, last_event)

    def job_at(self, simulation: Any) -> Job:
        return waiting_job(simulation.workload)

    def put(self, simulation: Any, listener: Listener, server: int) -> None:
        place(simulation, listener, server)


def run_with_moves(
    simulation: Simulation[Any],
    desk: Desk | None,
    dispatcher: Dispatcher,
    until: float,
    *,
    pause: bool = False,
) -> None:
    """Like ``run``, for a dispatcher that is also the desk's mover. With no desk, it is ``run``."""
    if desk is None:
        run(simulation, dispatcher, until, pause=pause)
        return
    stint = stint_for(simulation)
    while not _run_stint(simulation, desk, dispatcher, float(until), stint, pause):
        pass


@kernel
def _run_stint(
    simulation: Simulation[Any],
    desk: Desk,
    dispatcher: Dispatcher,
    until: float,
    stint: int,
    pause: bool,
) -> bool:
    cluster, totals = simulation.cluster, simulation.cluster.totals[0]
    last_event = totals.events + stint
    while run_to_decision(desk, simulation, dispatcher, dispatcher, until, last_event):
        put(desk, simulation, dispatcher, server_for_job(dispatcher, desk, simulation))
    return finish_stint(cluster, until, last_event, pause)
