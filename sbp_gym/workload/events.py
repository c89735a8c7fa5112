"""The stream of events that every workload yields."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sbp_gym.support.arrays import Floats, Int16, Ints, Record, Records, UInt32
from sbp_gym.support.jit import by_class, inlined

OUTSIDE = -1
"""The phase of a job before it arrives and after it leaves."""
_HUGE = 2**62
"""A number that no count of events reaches, and that leaves room to add to it in 64 bits."""
_SEEDS = 2**62
"""The number of seeds that a workload may draw from. Changing it would change every seed's jobs."""


class Event(Record):
    """One thing that happens to a job: it arrives, changes its demand, or leaves.

    Attributes:
        time: when it happens.
        job: the job's number, which is used again once it has left.
        old_phase: the job's phase before the event, or OUTSIDE for an arrival.
        new_phase: the job's phase after the event, or OUTSIDE for a departure.
    """

    time: float
    job: UInt32
    old_phase: Int16
    new_phase: Int16


class Job(Protocol):
    """What is known of a job as of one event."""

    @property
    def phase(self) -> int: ...


class ModelledJob(NamedTuple):
    """A job of a scenario. Its phase says all that there is to know."""

    phase: int


class Facts(Record):
    """What a job states about one resource, as opposed to what it is measured to use.

    The record goes whole from ``sbp_gym.trace.model.facts_of`` to a policy, so a new field
    needs changes only here and in that module. After an arrival, read it from ``Usage.facts``.

    Attributes:
        request: the job's request, or its true peak if the trace has no requests. At a sample after
            the first, SAME_REQUEST means that the request has not changed.
    """

    request: float


SAME_REQUEST = -1.0
"""The value of ``Facts.request``, at a job's later sample, that says its request is unchanged."""


class MeasuredJob(NamedTuple):
    """What is known of a trace's job as of one event.

    Attributes:
        phase: the scenario's phase that is nearest to its demand.
        demand: (resources,) what it uses now, as shares of a server.
        facts: (resources,) what it states, such as its request, in shares of a server.
    """

    phase: int
    demand: Floats
    facts: Records[Facts]


class Workload(Protocol):
    """A source of events in time order, which it writes into an array a chunk at a time.

    It is a NamedTuple of arrays. As allocated, they have a leading axis of independent copies, and
    the methods work on one copy, from ``copy_at``.
    """

    @property
    def events(self) -> Records[Event]:
        """The present chunk of events, in time order."""

    @property
    def cursor(self) -> Ints:
        """(1,) the position of the next event in the chunk."""

    def refill(self) -> None:
        """Overwrite ``events`` with the next chunk."""

    def job_of(self, event: Event) -> Job:
        """The job of the event at the cursor."""

    def restart(self, seed: int, backlog: Sequence[int] = ()) -> None:
        """Go back to time zero, with a new seed. A recording ignores both arguments.

        ``backlog`` is the number of jobs in each phase that arrive at once at time zero.
        """


@by_class
def refill(workload: Workload) -> None:
    """Overwrite a workload's ``events`` with its next chunk."""
    workload.refill()


@by_class
def job_of(workload: Workload, event: Event) -> Job:
    """What is known of the job of ``event``, which must be the one at the workload's cursor."""
    return workload.job_of(event)


@by_class
def events_in_hand(workload: Workload) -> int:
    """How many events a kernel may take from a workload before Python must supply more.

    Most workloads refill themselves, and for them the number is practically unlimited.
    """
    return _HUGE


@inlined
def upcoming(workload: Workload) -> Event:
    """A workload's next event, from a new chunk if need be. The cursor does not pass it."""
    if workload.cursor[0] == len(workload.events):
        refill(workload)
        workload.cursor[0] = 0
    position: int = workload.cursor[0]
    return workload.events[position]


def draw_seed(rng: np.random.Generator) -> int:
    """Draw a seed for a workload. Envs and the evaluator both use this, to see the same jobs."""
    return int(rng.integers(_SEEDS))
