"""The observer of ``SBPTimeVarying-v0``: how many servers are in each configuration.

An action is a configuration. The observation has, in this order: the waiting job's phase, one-hot;
each configuration's *presence*, n / (n + 1) for n servers; each one's share of the active servers;
and the three slots named below.
"""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.arrays import Floats, Ints, Records, Row
from sbp_gym.cluster import (
    IDLE,
    Budget,
    Overspend,
    TabulatedCluster,
    Totals,
    any_server,
    overspend_rate,
    overspend_step,
)
from sbp_gym.env.observers.protocol import MASKED
from sbp_gym.scenario import Scenario
from sbp_gym.workload import Job

SMALLNESS = -3
"""The slot of 1 / √(1 + active servers)."""
RATE = -2
"""The slot of the present overspend, squashed to between −1 and 1."""
DEBT = -1
"""The slot of the debt, as a share of its range."""
_DEBT_RANGE = 20.0
"""The debt that is remembered, either way."""


def share_slots(phases: int, configurations: int) -> slice:
    return slice(phases + configurations, phases + 2 * configurations)


def slot_count(scenario: Scenario) -> int:
    return len(scenario.phases) + 2 * len(scenario.configurations) + len((SMALLNESS, RATE, DEBT))


def space(scenario: Scenario) -> Box:
    size = slot_count(scenario)
    low = np.zeros(size, np.float32)
    low[[RATE, DEBT]] = -1
    return Box(low, np.ones(size, np.float32))


class Occupancy(NamedTuple):
    """An Observer.

    Attributes:
        overspend: (1,) the budget's account.
        debt: (1,) the overspend so far. A debt of 1 is about one job lifetime's worth of budget.
            It is negative when budget has been saved.
    """

    overspend: Records[Overspend]
    debt: Floats

    @classmethod
    def of(cls, budget: Budget, now: Totals) -> "Occupancy":
        return cls(budget.overspend(now), np.zeros(1))

    def copy_at(self, index: Row) -> "Occupancy":
        return Occupancy(self.overspend[index], self.debt[index])

    def write(self, cluster: TabulatedCluster, job: Job, slots: Floats, mask: Ints) -> None:
        overspend, totals = self.overspend[0], cluster.totals[0]
        debt = self.debt[0] + overspend_step(overspend, totals)
        self.debt[0] = min(max(debt, -_DEBT_RANGE), _DEBT_RANGE)
        rate = overspend_rate(overspend, totals)

        sizes, has_room = cluster.books.shelves.sizes, cluster.books.tables.has_room
        phases, active = len(has_room), totals.servers
        for phase in range(phases):
            slots[phase] = phase == job.phase
        presence = slots[phases : phases + len(sizes)]
        shares = slots[phases + len(sizes) :]
        one = np.float32(1)
        per_server = np.float32(1 / max(active, 1.0))
        for configuration in range(len(sizes)):
            servers = np.float32(sizes[configuration])
            presence[configuration] = servers / (servers + one)
            shares[configuration] = min(servers * per_server, one)
        presence[IDLE] = shares[IDLE] = 0
        slots[SMALLNESS] = 1 / np.sqrt(1 + active)
        slots[RATE] = rate / (rate + 2)
        slots[DEBT] = self.debt[0] / _DEBT_RANGE

        takes_job = has_room[job.phase]
        for configuration in range(len(sizes)):
            mask[configuration] = takes_job[configuration] & (sizes[configuration] > 0)

    def decode(self, cluster: TabulatedCluster, job: Job, action: int) -> int:
        books = cluster.books
        if books.tables.has_room[job.phase, action] and books.shelves.sizes[action]:
            return any_server(books.shelves, action)
        return MASKED
