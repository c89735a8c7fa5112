"""The table of a server's configurations, and the moves between them."""

import math
from dataclasses import dataclass

import numpy as np

from sbp_gym.arrays import Floats, Ints, read_only
from sbp_gym.errors import InputError

MAX_CONFIGURATIONS = 200_000
FIT_TOLERANCE = 1e-9
"""A load this share above capacity still fits, so that 0.1 + 0.2 + 0.7 fits in 1."""
NO_ROOM = -1


@dataclass(frozen=True, eq=False)
class Configurations:
    """Every configuration, ordered by number of jobs and then by counts. Row 0 is empty.

    Attributes:
        counts: (configurations, phases) jobs in each phase.
        load: (configurations, resources) demand as a share of capacity.
        cost: (configurations,) contention per unit time, h.
        add: (configurations, phases) the row with one more job in that phase, or -1.
        remove: (configurations, phases) the row with one job fewer in that phase, or -1.
    """

    counts: Ints
    load: Floats
    cost: Floats
    add: Ints
    remove: Ints

    def __post_init__(self) -> None:
        for name, array in vars(self).items():
            object.__setattr__(self, name, read_only(array))

    def __len__(self) -> int:
        return len(self.counts)

    def index(self, counts: object) -> int:
        """The row that holds these counts."""
        wanted = np.asarray(counts)
        row = NO_ROOM
        if (
            wanted.shape == self.counts.shape[1:]
            and wanted.dtype.kind in "iu"
            and wanted.min() >= 0
        ):
            row = 0
            for phase, jobs in enumerate(wanted):
                for _ in range(min(jobs, len(self))):
                    row = row if row == NO_ROOM else int(self.add[row, phase])
        if row == NO_ROOM:
            raise InputError(f"{counts!r} is not a configuration of this scenario")
        return row


def check_size(phases: int, max_jobs: int) -> None:
    """Refuse an unrestricted table that is too large, by counting it."""
    count = math.comb(min(max_jobs, 10**9) + phases, phases)
    if count > MAX_CONFIGURATIONS:
        raise _too_many(f"{count:,}" if count < 10**9 else "over a billion")


def _too_many(count: str) -> InputError:
    return InputError(
        f"server.max_jobs gives {count} configurations, and the limit is "
        f"{MAX_CONFIGURATIONS:,}; lower it or use fewer phases"
    )


def enumerate_counts(max_jobs: int, reserved: Floats) -> Ints:
    """All counts of at most ``max_jobs`` jobs whose reservations fit, in table order.

    ``reserved`` is (phases, resources): the share of capacity set aside for one job. Rows are
    counted before they are made, so a table that is too large is never built.
    """
    counts = np.zeros((1, 0), np.int64)
    for phase, share in enumerate(reserved):
        room = (min(max_jobs, MAX_CONFIGURATIONS) - counts.sum(axis=1)).astype(float)
        free = 1 + FIT_TOLERANCE - counts @ reserved[:phase]
        for resource in np.flatnonzero(share):
            room = np.minimum(room, np.maximum(free[:, resource], 0) // share[resource])
        choices = room.astype(np.int64) + 1
        if choices.sum() > MAX_CONFIGURATIONS:
            raise _too_many(f"at least {choices.sum():,}")
        jobs = np.arange(choices.sum()) - np.repeat(choices.cumsum() - choices, choices)
        counts = np.column_stack([np.repeat(counts, choices, axis=0), jobs])
    return counts[np.argsort(counts.sum(axis=1), kind="stable")]


def neighbours(counts: Ints) -> tuple[Ints, Ints]:
    """The ``add`` and ``remove`` tables."""
    add = np.full(counts.shape, NO_ROOM, np.int32)
    remove = add.copy()
    keys = _sort_keys(counts)
    for phase, one_job in enumerate(np.eye(counts.shape[1], dtype=np.int64)):
        larger = np.flatnonzero(counts[:, phase])
        smaller = np.searchsorted(keys, _sort_keys(counts[larger] - one_job))
        add[smaller, phase] = larger
        remove[larger, phase] = smaller
    return add, remove


def _sort_keys(counts: Ints) -> Ints:
    """Each row as big-endian bytes, which compare in table order."""
    rows = np.column_stack([counts.sum(axis=1), counts]).astype(">u4", order="C")
    return rows.view(f"V{4 * rows.shape[1]}").ravel()
