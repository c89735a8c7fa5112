"""The table of every configuration that a server can be in, and of how one job changes it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sbp_gym.scenario.servers import ServerTypes, key_of
from sbp_gym.support.arrays import Bools, Floats, Ints, read_only
from sbp_gym.support.errors import InputError, check_choice

MAX_CONFIGURATIONS = 200_000
FIT_TOLERANCE = 1e-9
"""The share of capacity by which a load may exceed it and still fit, to allow for rounding.

It lets 0.1 + 0.2 + 0.7 fit in 1.
"""
NO_ROOM = -1
"""In place of a configuration's row, where a job cannot be added or there is none to remove."""
_BILLION = 10**9
"""Counts are worked out and shown only up to here, since a huge ``max_jobs`` makes them enormous.
"""


class Configuration(tuple[int, ...]):
    """A server's job counts by phase, as users' functions are given them.

    Attributes:
        server_type: the name of the server's type.
        price: the price of a server of that type, per unit time.
        capacity: that type's amount of each resource, by name.
    """

    server_type: str
    price: float
    capacity: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Configurations:
    """The table of a scenario's configurations: a server's type and its job counts by phase.

    Rows are ordered by number of jobs, then by server type, and then by counts.

    So the first rows are the empty ones, and a type's number is also the row of its empty one.

    Attributes:
        counts: (configurations, phases) jobs in each phase.
        load: (configurations, resources) demand as a share of capacity; 0 if the type has none.
        cost: (configurations,) the cost of the server's contention per unit time, h.
        add: (configurations, phases) the row with one more job in that phase, or -1.
        remove: (configurations, phases) the row with one job fewer in that phase, or -1.
        server_type: (configurations,) the number of its type, in the order of ``servers``.
        price: (configurations,) the price of a server of that type, per unit time.
        servers: the types, by name.
    """

    counts: Ints
    load: Floats
    cost: Floats
    add: Ints
    remove: Ints
    server_type: Ints
    price: Floats
    servers: ServerTypes

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, read_only(value))

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[Configuration]:
        types = list(self.servers.items())
        for counts, number in zip(self.counts.tolist(), self.server_type.tolist(), strict=True):
            configuration, (name, server) = Configuration(counts), types[number]
            configuration.server_type = name
            configuration.price = server.price
            configuration.capacity = server.capacity
            yield configuration

    @property
    def types(self) -> int:
        """The number of server types. The table starts with one empty row for each."""
        return len(self.servers)

    @property
    def is_empty(self) -> Bools:
        """(configurations,) whether each configuration holds no job."""
        return np.arange(len(self)) < self.types

    @property
    def fullness(self) -> Floats:
        """(configurations,) load as a share of capacity, averaged over the type's resources."""
        resources = [np.count_nonzero([*one.capacity.values()]) for one in self.servers.values()]
        return np.asarray(self.load.sum(axis=1) / np.array(resources)[self.server_type])

    @property
    def cheapest_types(self) -> Ints:
        """(phases,) the number of the cheapest server type that can take a job of each phase.

        Ties go to the first type.
        """
        can_take = self.add[: self.types] != NO_ROOM
        return np.asarray(np.where(can_take, self.price[: self.types, None], np.inf).argmin(axis=0))

    def by_type(self, amounts: Floats) -> Floats:
        """Sum a (configurations, ...) array over each server type's rows, giving (types, ...)."""
        sums = np.zeros((self.types, *amounts.shape[1:]))
        np.add.at(sums, self.server_type, amounts)
        return sums

    def index(self, counts: object, server_type: str | None = None) -> int:
        """The row of the configuration with these job counts by phase.

        With several server types, name one. Counts that are not in the table raise an InputError.
        """
        names = list(self.servers)
        if server_type is None and len(names) > 1:
            raise InputError(f"name the server type too, one of {', '.join(names)}")
        name = names[0] if server_type is None else check_choice("server type", server_type, names)
        wanted = np.asarray(counts)
        row = NO_ROOM
        if (
            wanted.shape == self.counts.shape[1:]
            and wanted.dtype.kind in "iu"
            and wanted.min() >= 0
        ):
            row = names.index(name)
            for phase, jobs in enumerate(wanted):
                for _ in range(min(jobs, len(self))):
                    row = row if row == NO_ROOM else int(self.add[row, phase])
        if row == NO_ROOM:
            raise InputError(f"{counts!r} is not a configuration of this scenario")
        return row


def check_size(servers: ServerTypes, phases: Iterable[int]) -> None:
    """Raise an InputError if the table would exceed MAX_CONFIGURATIONS, without building it.

    ``phases`` gives the number of phases that each server type can take. The count assumes that
    only ``max_jobs`` restricts how they are mixed.
    """
    count = sum(
        math.comb(min(server.max_jobs, _BILLION) + taken, taken)
        for server, taken in zip(servers.values(), phases, strict=True)
    )
    if count > MAX_CONFIGURATIONS:
        raise _too_many(servers, f"{count:,}" if count < _BILLION else "over a billion")


def _too_many(servers: ServerTypes, count: str) -> InputError:
    return InputError(
        f"{key_of(servers)}.max_jobs gives {count} configurations, and the limit is "
        f"{MAX_CONFIGURATIONS:,}; lower it or use fewer phases"
    )


def tabulate(servers: ServerTypes, shares: Floats, reserved: Floats) -> Configurations:
    """Build the table of configurations for these server types, with every cost set to zero.

    Args:
        servers: the types, by name.
        shares: (types, phases, resources) the share of a server's capacity that one job uses.
        reserved: (types, phases, resources) the share that is set aside for one job. A
            configuration exists only if its jobs' reservations fit.
    """
    by_type: list[Ints] = []
    for server, own in zip(servers.values(), reserved, strict=True):
        by_type.append(_enumerate_counts(servers, server.max_jobs, own, sum(map(len, by_type))))
    counts = np.concatenate(by_type)
    load = np.concatenate([rows @ own for rows, own in zip(by_type, shares, strict=True)])
    server_type = np.repeat(np.arange(len(by_type)), list(map(len, by_type)))
    order = np.argsort(counts.sum(axis=1), kind="stable")
    counts, load, server_type = counts[order], load[order], server_type[order]
    price = np.array([server.price for server in servers.values()])[server_type]
    add, remove = _neighbours(counts, server_type)
    return Configurations(counts, load, 0 * price, add, remove, server_type, price, servers)


def _enumerate_counts(servers: ServerTypes, max_jobs: int, reserved: Floats, earlier: int) -> Ints:
    """(rows, phases) one type's job counts, for every mix that fits, in table order.

    A mix fits if it has at most ``max_jobs`` jobs, and their (phases, resources) ``reserved``
    shares fit one server. Rows are counted before they are made, together with the ``earlier`` rows
    of other types, so a table that is too large is never built.
    """
    counts = np.zeros((1, 0), np.int64)
    for phase, share in enumerate(reserved):
        room = (min(max_jobs, MAX_CONFIGURATIONS) - counts.sum(axis=1)).astype(float)
        free = 1 + FIT_TOLERANCE - counts @ reserved[:phase]
        for resource in np.flatnonzero(share):
            room = np.minimum(room, np.maximum(free[:, resource], 0) // share[resource])
        choices = room.astype(np.int64) + 1
        if earlier + choices.sum() > MAX_CONFIGURATIONS:
            raise _too_many(servers, f"at least {earlier + choices.sum():,}")
        # Extend each row so far with 0, 1, ... jobs of this phase, up to the room that it has.
        jobs = np.arange(choices.sum()) - np.repeat(choices.cumsum() - choices, choices)
        counts = np.column_stack([np.repeat(counts, choices, axis=0), jobs])
    return counts[np.argsort(counts.sum(axis=1), kind="stable")]


def _neighbours(counts: Ints, server_type: Ints) -> tuple[Ints, Ints]:
    """The (configurations, phases) rows reached by adding one job, and by removing one."""
    add = np.full(counts.shape, NO_ROOM, np.int32)
    remove = add.copy()
    keys = _sort_keys(counts, server_type)
    for phase, one_job in enumerate(np.eye(counts.shape[1], dtype=np.int64)):
        larger = np.flatnonzero(counts[:, phase])
        smaller = np.searchsorted(keys, _sort_keys(counts[larger] - one_job, server_type[larger]))
        add[smaller, phase] = larger
        remove[larger, phase] = smaller
    return add, remove


def _sort_keys(counts: Ints, server_type: Ints) -> Ints:
    """(rows,) a search key for each configuration: big-endian bytes that sort in table order."""
    rows = np.column_stack([counts.sum(axis=1), server_type, counts]).astype(">u4", order="C")
    return rows.view(f"V{4 * rows.shape[1]}").ravel()
