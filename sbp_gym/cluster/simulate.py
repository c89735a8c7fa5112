"""The event loop, which feeds a workload to a cluster and tells a listener what changed."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from sbp_gym.arrays import Ints, Records, record_type
from sbp_gym.bound import Bound
from sbp_gym.cluster.meter import Meter
from sbp_gym.cluster.shelves import head
from sbp_gym.cluster.state import Cluster, admit, apply_event, pass_time
from sbp_gym.jit import by_class, inlined, kernel, prefetch
from sbp_gym.scenario import Scenario
from sbp_gym.workload import OUTSIDE, MarkovWorkload, job_slots, upcoming

_FITS_IN_CACHE = 30_000
_STAGE = 4
_BUSY_SERVERS, _NODES_IN_A_LINE = 40, 5
"""Numbers are reused, so a small cluster keeps to its lowest-numbered servers."""


class Change(NamedTuple):
    """An event, with the server that it happened on and that server's configuration after it."""

    time: float
    job: int
    old_phase: int
    new_phase: int
    server: int
    configuration: int


CHANGE = record_type(**{name: float if name == "time" else np.int64 for name in Change._fields})


class Listener(Protocol):
    def observe(self, change: Change) -> None:
        """Note a change. The cluster may have moved on by then, so it is not passed."""


class Dispatcher(Listener, Protocol):
    """A compiled policy's state: a NamedTuple whose methods numba can compile."""

    def choose(self, cluster: Cluster, phase: int) -> int:
        """The server for a job that arrives now in this phase. It must have room."""


@by_class
def observe(listener: Listener, change: Change) -> None:
    listener.observe(change)


@by_class
def choose(dispatcher: Dispatcher, cluster: Cluster, phase: int) -> int:
    return dispatcher.choose(cluster, phase)


@by_class
def anticipate(listener: Listener, soon: int, later: int) -> None:
    """A hint that two servers are about to change, for listeners that prefetch."""


class Log(NamedTuple):
    """A listener that writes changes down, while it has room."""

    changes: Records
    length: Ints

    @classmethod
    def allocate(cls, room: int) -> "Log":
        return cls(np.zeros(room, CHANGE), np.zeros(1, np.int64))

    def observe(self, change: Change) -> None:
        if self.length[0] < len(self.changes):
            row = self.changes[self.length[0]]
            row["time"], row["job"], row["old_phase"], row["new_phase"] = change[:4]
            row["server"], row["configuration"] = change[4:]
            self.length[0] += 1


@by_class
def copy_at(copies: Any, index: int) -> Any:
    return copies.copy_at(index)


@by_class
def measure(workload: Any, cluster: Cluster, event: Records, server: int) -> None:
    """A workload with measured demand updates the cluster's cost here, after each event."""


class Simulation(NamedTuple):
    """A workload and the cluster that it runs on; or, as allocated, copies of both."""

    workload: Any
    cluster: Cluster

    @classmethod
    def allocate(
        cls, scenario: Scenario, r: float, bound: Bound | None, copies: int
    ) -> "Simulation":
        """Without a bound, regret stays zero."""
        jobs = job_slots(scenario, r)
        chunk = 1024 if copies == 1 else 32  # Many copies must share the processor's cache.
        workload = MarkovWorkload.allocate(scenario, r, copies, chunk)
        return cls(workload, Cluster.allocate(scenario, bound, jobs, copies))

    def copy_at(self, index: int) -> "Simulation":
        return Simulation(copy_at(self.workload, index), copy_at(self.cluster, index))

    @property
    def meter(self) -> Meter | None:
        return getattr(self.workload, "meter", None)

    def restart(self, seed: int, backlog: Sequence[int] = ()) -> None:
        self.workload.restart(seed, backlog)
        self.cluster.clear()


@inlined
def _look_ahead(simulation: Simulation, listener: Listener) -> None:
    """Fetch what coming events will touch, one link further at each stage.

    A large cluster does not fit in the processor's cache, and waiting for memory at every event
    would make it several times slower.
    """
    events, now = simulation.workload.events, simulation.workload.cursor[0]
    jobs, nodes = simulation.cluster.jobs, simulation.cluster.shelves.nodes
    if now + 3 * _STAGE < len(events):
        prefetch(jobs, events[now + 3 * _STAGE]["job"])
        later = jobs[events[now + 2 * _STAGE]["job"]]["server"]
        prefetch(nodes, later)
        soon = jobs[events[now + _STAGE]["job"]]["server"]
        prefetch(nodes, nodes[soon]["next"])
        prefetch(nodes, nodes[soon]["previous"])
        anticipate(listener, soon, later)


@inlined
def look_across(copies: Simulation, index: int, actions: Ints) -> None:
    """While one copy is stepped, fetch what the next two will touch."""
    if index + 2 >= len(actions):
        return
    soon, later = copy_at(copies, index + 1), copy_at(copies.workload, index + 2)
    prefetch(later.events, later.cursor[0])
    prefetch(later.events, later.cursor[0] + _STAGE)
    events, shelves, config = soon.workload.events, soon.cluster.shelves, actions[index + 1]
    prefetch(shelves.nodes, head(shelves, config))
    prefetch(soon.cluster.ledger, config)
    for ahead in range(_STAGE):
        event = events[min(soon.workload.cursor[0] + ahead, len(events) - 1)]
        prefetch(soon.cluster.jobs, event["job"])
    for server in range(0, _BUSY_SERVERS, _NODES_IN_A_LINE):
        prefetch(shelves.nodes, server)


@inlined
def _apply_upcoming(simulation: Simulation, listener: Listener, event: Records) -> None:
    if len(simulation.cluster.jobs) > _FITS_IN_CACHE:
        _look_ahead(simulation, listener)
    server, config = apply_event(simulation.cluster, event)
    simulation.workload.cursor[0] += 1
    measure(simulation.workload, simulation.cluster, event, server)
    job, old, new = int(event["job"]), int(event["old_phase"]), int(event["new_phase"])
    observe(listener, Change(float(event["time"]), job, old, new, server, config))


@inlined
def place(simulation: Simulation, listener: Listener, server: int) -> None:
    """Put the waiting job on a server that has room."""
    event = upcoming(simulation.workload)
    admit(simulation.cluster, event["job"], event["new_phase"], server)
    _apply_upcoming(simulation, listener, event)


@inlined
def run_to_arrival(simulation: Simulation, listener: Listener, until: float, events: int) -> int:
    """Return the phase of the next job to arrive, which then waits to be placed.

    Stop short, and return OUTSIDE, at time ``until`` or when the cluster has seen ``events``.
    """
    cluster = simulation.cluster
    while cluster.totals[0]["events"] < events:
        event = upcoming(simulation.workload)
        if event["time"] > until:
            pass_time(cluster, until)
            break
        pass_time(cluster, event["time"])
        if event["old_phase"] == OUTSIDE:
            return int(event["new_phase"])
        _apply_upcoming(simulation, listener, event)
    return OUTSIDE


def run(simulation: Simulation, dispatcher: Dispatcher, until: float) -> None:
    """Run a compiled policy up to a time, in stints short enough for Ctrl-C to get through."""
    scanned = 16 * len(simulation.cluster.jobs) if simulation.meter else 0
    stint = 1 + 2**30 // (len(simulation.cluster.ledger) + scanned + 2**10)
    while simulation.cluster.totals[0]["time"] < until:
        _run(simulation, dispatcher, float(until), stint)


@kernel
def _run(simulation: Simulation, dispatcher: Dispatcher, until: float, stint: int) -> None:
    events = simulation.cluster.totals[0]["events"] + stint
    while True:
        phase = run_to_arrival(simulation, dispatcher, until, events)
        if phase == OUTSIDE:
            return
        place(simulation, dispatcher, choose(dispatcher, simulation.cluster, phase))
