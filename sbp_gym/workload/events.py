"""The event stream that every workload yields."""

from typing import Any, Protocol

import numpy as np

from sbp_gym.arrays import Records, record_type
from sbp_gym.jit import by_class, inlined

OUTSIDE = -1
"""The phase of a job before it arrives and after it leaves."""

# A job's number is reused once it has left.
EVENT = record_type(time=np.float64, job=np.uint32, old_phase=np.int16, new_phase=np.int16)


class Workload(Protocol):
    """A NamedTuple with a chunk of events in time order, and the position of the next one."""

    @property
    def events(self) -> Records: ...

    @property
    def cursor(self) -> Records: ...

    def refill(self) -> None:
        """Overwrite ``events`` with the next chunk."""


@by_class
def refill(workload: Workload) -> None:
    workload.refill()


@inlined
def upcoming(workload: Workload) -> Any:
    """The next event. It stays next until the cursor is moved on."""
    if workload.cursor[0] == len(workload.events):
        refill(workload)
        workload.cursor[0] = 0
    return workload.events[workload.cursor[0]]


def draw_seed(rng: np.random.Generator) -> int:
    """A workload's seed. The env and the evaluator both use this, so they see the same jobs."""
    return int(rng.integers(2**62))
