"""The observer of ``SBPTimeVarying-v0``: how many servers are in each configuration.

An action is a configuration. The observation has, in this order: the waiting job's phase, one-hot;
each configuration's *presence*, n / (n + 1) for n servers; each one's share of the active servers;
and the three slots named below.
"""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.arrays import Floats, Ints
from sbp_gym.cluster import IDLE, TabulatedCluster, any_server
from sbp_gym.env.observers.protocol import DEBT_RANGE, MASKED, Spending
from sbp_gym.scenario import Scenario
from sbp_gym.workload import Job

SMALLNESS = -3
"""The slot of 1 / √(1 + active servers)."""
RATE = -2
"""The slot of the present overspend, squashed to between −1 and 1."""
DEBT = -1
"""The slot of the debt, as a share of its range."""


def share_slots(phases: int, configurations: int) -> slice:
    return slice(phases + configurations, phases + 2 * configurations)


def slot_count(phases: int, configurations: int) -> int:
    return phases + 2 * configurations + len((SMALLNESS, RATE, DEBT))


class Occupancy(NamedTuple):
    def space(self, scenario: Scenario) -> Box:
        size = slot_count(len(scenario.phases), len(scenario.configurations))
        low = np.zeros(size, np.float32)
        low[[RATE, DEBT]] = -1
        return Box(low, np.ones(size, np.float32))

    def actions(self, scenario: Scenario) -> int:
        return len(scenario.configurations)

    def write(
        self, cluster: TabulatedCluster, job: Job, spending: Spending, slots: Floats, mask: Ints
    ) -> None:
        sizes, has_room = cluster.books.shelves.sizes, cluster.books.tables.has_room
        phases, active = len(has_room), cluster.totals[0].servers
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
        slots[RATE] = spending.rate / (spending.rate + 2)
        slots[DEBT] = spending.debt / DEBT_RANGE

        takes_job = has_room[job.phase]
        for configuration in range(len(sizes)):
            mask[configuration] = takes_job[configuration] & (sizes[configuration] > 0)

    def decode(self, cluster: TabulatedCluster, job: Job, action: int) -> int:
        books = cluster.books
        if books.tables.has_room[job.phase, action] and books.shelves.sizes[action]:
            return any_server(books.shelves, action)
        return MASKED
