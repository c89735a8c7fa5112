"""The event loop, which feeds a workload to a cluster and tells a listener what changed.

To follow one job: ``run_to_arrival`` stops at its arrival, the dispatcher's ``choose`` names a
server, and ``place`` puts it there. That event, and each later one of the job's, goes through
``apply``, where the books' ``post`` brings the cluster's totals up to date. Between events,
``pass_time`` integrates those totals, and the integrals become the score.
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from sbp_gym.cluster.listeners import (
    Change,
    Dispatcher,
    Listener,
    anticipate,
    choose,
    listener_of,
    observe,
)
from sbp_gym.cluster.state import Books, Cluster, admit, expect, pass_time, post, settle
from sbp_gym.jit import inlined, kernel, prefetch
from sbp_gym.workload import OUTSIDE, Event, Job, Workload, job_of, upcoming

_FITS_IN_CACHE = 30_000
"""Jobs. A cluster with more has to fetch ahead what its events will touch."""
PREFETCH_STAGE = 4
"""The events that it takes for one fetch from memory to finish."""
NO_LAST_EVENT = 2**62
"""For ``run_to_arrival``, where the number of events is not limited."""
_WORK_IN_A_STINT, _WORK_OF_AN_EVENT = 2**30, 2**10
"""In steps of a policy's scan. A stint is short enough for Ctrl-C to get through."""

_Books_co = TypeVar("_Books_co", bound=Books, covariant=True)


class Simulation(NamedTuple, Generic[_Books_co]):
    """A workload and the cluster that it runs on; or, as allocated, copies of both."""

    workload: Workload
    cluster: Cluster[_Books_co]

    def restart(self, seed: int, backlog: Sequence[int] = ()) -> None:
        self.workload.restart(seed, backlog)
        self.cluster.clear()


def run(
    simulation: Simulation[Books], dispatcher: Dispatcher, until: float, *, pause: bool = False
) -> None:
    """Let a dispatcher place every job up to a time.

    A ``pause`` leaves the clock at the last event. It then changes nothing that follows, not even
    by rounding.
    """
    stint = stint_for(simulation)
    while not _run_stint(simulation, dispatcher, float(until), stint, pause):
        pass


def stint_for(simulation: Simulation[Books]) -> int:
    """In events."""
    return 1 + _WORK_IN_A_STINT // (simulation.cluster.books.scan_length + _WORK_OF_AN_EVENT)


@kernel
def _run_stint(
    simulation: Simulation[Books], dispatcher: Dispatcher, until: float, stint: int, pause: bool
) -> bool:
    """Return whether it got to ``until`` within this many events."""
    totals = simulation.cluster.totals[0]
    last_event = totals.events + stint
    listener = listener_of(dispatcher)
    while run_to_arrival(simulation, listener, until, last_event):
        job = waiting_job(simulation.workload)
        server = choose(dispatcher, simulation.cluster, job)
        place(simulation, listener, server)
    return finish_stint(simulation.cluster, until, last_event, pause)


@inlined
def finish_stint(cluster: Cluster[Books], until: float, last_event: int, pause: bool) -> bool:
    totals = cluster.totals[0]
    if totals.events >= last_event:
        return False
    if until > totals.time and not pause:
        pass_time(totals, until)
    settle(cluster.books, totals)
    return True


@inlined
def run_to_arrival(
    simulation: Simulation[Books], listener: Listener, until: float, last_event: int
) -> bool:
    """Run until a job arrives, which then waits to be placed, and return whether one did.

    It stops short of any event after ``until``, or once the cluster has seen ``last_event`` events.
    """
    totals = simulation.cluster.totals[0]
    while totals.events < last_event:
        event = upcoming(simulation.workload)
        if event.time > until:
            break
        pass_time(totals, event.time)
        if event.old_phase == OUTSIDE:
            return True
        apply(simulation, listener, event)
    return False


@inlined
def waiting_job(workload: Workload) -> Job:
    position: int = workload.cursor[0]
    return job_of(workload, workload.events[position])


@inlined
def place(simulation: Simulation[Books], listener: Listener, server: int) -> None:
    """Put the waiting job on a server that has room."""
    workload, cluster = simulation.workload, simulation.cluster
    position: int = workload.cursor[0]
    event = workload.events[position]
    cluster.jobs[event.job].server = server
    cluster.totals[0].placed += 1
    admit(cluster.books, cluster.totals[0], server, event.new_phase)
    apply(simulation, listener, event)


@inlined
def apply(simulation: Simulation[Books], listener: Listener, event: Event) -> None:
    """Enter the event at the cursor in the books, and move on from it."""
    workload, cluster = simulation.workload, simulation.cluster
    if len(cluster.jobs) > _FITS_IN_CACHE:
        _look_ahead(simulation, listener)
    enter(cluster, listener, event, job_of(workload, event))
    workload.cursor[0] += 1


@inlined
def enter(cluster: Cluster[Books], listener: Listener, event: Event, job: Job) -> None:
    """Enter an event in the books, and tell the listener."""
    totals, placement = cluster.totals[0], cluster.jobs[event.job]
    old_phase, new_phase, server = event.old_phase, event.new_phase, placement.server
    placement.phase = new_phase
    shelf = post(cluster.books, totals, event, job, server)
    totals.jobs += int(old_phase == OUTSIDE) - int(new_phase == OUTSIDE)
    totals.events += 1
    observe(listener, Change(event.time, event.job, old_phase, new_phase, server, shelf))


@inlined
def _look_ahead(simulation: Simulation[Books], listener: Listener) -> None:
    """Fetch what coming events will touch, one link further at each stage.

    A large cluster does not fit in the processor's cache, and waiting for memory at every event
    would make it several times slower.
    """
    workload, cluster = simulation.workload, simulation.cluster
    events, nodes = workload.events, cluster.books.shelves.nodes
    now: int = workload.cursor[0]
    if now + 3 * PREFETCH_STAGE >= len(events):
        return
    prefetch(cluster.jobs, events[now + 3 * PREFETCH_STAGE].job)

    later_job = events[now + 2 * PREFETCH_STAGE].job
    later = cluster.jobs[later_job].server
    prefetch(nodes, later)

    soon_job = events[now + PREFETCH_STAGE].job
    soon = cluster.jobs[soon_job].server
    prefetch(nodes, nodes[soon].next)
    prefetch(nodes, nodes[soon].previous)
    expect(cluster.books, soon_job, later_job, later)
    anticipate(listener, soon, later)
