"""The observer of ``SBPTimeVarying-v0``: how many servers are in each configuration.

An action is a configuration. The observation has, in this order: the waiting job's phase, one-hot;
each configuration's *presence*, n / (n + 1) for n servers; each one's share of the active servers;
and the three slots named below.

Before those three, a scenario with a cycle has the sine and the cosine of the time of day. Then one
with moves has a lifted job's *home*, one-hot by its configuration without the job, and then the
slots IS_MOVE and MOVE_DEBT.
"""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.cluster import (
    Budget,
    Overspend,
    TabulatedCluster,
    Totals,
    any_server,
    overspend_rate,
    overspend_step,
)
from sbp_gym.cluster.budget import DEBT_RANGE, MoveAccount, move_account, move_debt
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.env.observer import MASKED, stay_action
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Floats, Ints, Records
from sbp_gym.workload import Job

SMALLNESS = -3
"""The index in an observation of 1 / √(1 + active servers)."""
RATE = -2
"""The index in an observation of the present overspend, squashed to between −1 and 1."""
DEBT = -1
"""The index in an observation of the debt (the overspend so far), as a share of DEBT_RANGE."""
IS_MOVE = -5
"""With moves, the index in an observation of whether the waiting job is proposed for a move."""
MOVE_DEBT = -4
"""With moves, the index in an observation of the overspend of moves, as a share of DEBT_RANGE."""


def share_slots(phases: int, configurations: int) -> slice:
    """The part of an observation that holds each configuration's share of the active servers."""
    return slice(phases + configurations, phases + 2 * configurations)


def time_slots(phases: int, configurations: int) -> slice:
    """With a cycle, the part of an observation that holds the sine and cosine of
    the time of day."""
    first = share_slots(phases, configurations).stop
    return slice(first, first + 2)


def home_slots(configurations: int) -> slice:
    """With moves, the part of an observation that marks the configuration of a
    lifted job's home."""
    return slice(IS_MOVE - configurations, IS_MOVE)


def slot_count(scenario: Scenario) -> int:
    """The length of an observation of this scenario."""
    sizes = len(scenario.phases), len(scenario.configurations)
    count = (time_slots if scenario.period else share_slots)(*sizes).stop
    if scenario.move_budget:
        count += len(scenario.configurations) + len((IS_MOVE, MOVE_DEBT))
    return int(count + len((SMALLNESS, RATE, DEBT)))


def space(scenario: Scenario) -> Box:
    """The observation space of ``SBPTimeVarying-v0`` for this scenario."""
    size = slot_count(scenario)
    low = np.zeros(size, np.float32)
    low[[RATE, DEBT]] = -1
    if scenario.period:
        low[time_slots(len(scenario.phases), len(scenario.configurations))] = -1
    if scenario.move_budget:
        low[MOVE_DEBT] = -1
    return Box(low, np.ones(size, np.float32))


class Occupancy(NamedTuple):
    """The Observer of ``SBPTimeVarying-v0``, which shows how many servers are in each
    configuration.

    Attributes:
        overspend: (1,) the budget of contention, and how much had been spent at the last look.
        debt: (1,) the overspend so far. A debt of 1 is about one job lifetime's worth of budget. It
            is negative when budget has been saved.
        period: (1,) the length of the scenario's cycle, or zero if it has none.
        account: (1,) the budget of moves, and how much of it has been spent.
    """

    overspend: Records[Overspend]
    debt: Floats
    period: Floats
    account: Records[MoveAccount]

    @classmethod
    def of(cls, scenario: Scenario, now: Totals, aim: float = 1.0) -> "Occupancy":
        """Start observing from these totals. Debts count from the share ``aim`` of each budget."""
        overspend = Budget.of(scenario, aim).overspend(now)
        period = np.array([scenario.period or 0.0])
        return cls(overspend, np.zeros(1), period, move_account(scenario, now, aim))

    def write(self, cluster: TabulatedCluster, job: Job, slots: Floats, mask: Ints) -> None:
        overspend, totals = self.overspend[0], cluster.totals[0]
        debt = self.debt[0] + overspend_step(overspend, totals)
        self.debt[0] = min(max(debt, -DEBT_RANGE), DEBT_RANGE)
        rate = overspend_rate(overspend, totals)

        sizes, has_room = cluster.accounting.groups.sizes, cluster.accounting.tables.has_room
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
        # The first configurations are the empty ones, whose servers are not active.
        for empty in range(cluster.accounting.tables.types):
            presence[empty] = shares[empty] = 0
        slots[SMALLNESS] = 1 / np.sqrt(1 + active)
        # The rate is (c − ε) / ε for a cost c for each server, so this is (c − ε) / (c + ε).
        slots[RATE] = rate / (rate + 2)
        slots[DEBT] = self.debt[0] / DEBT_RANGE
        if self.period[0]:
            angle = 2 * np.pi * (totals.time / self.period[0] % 1)
            shares[len(sizes)] = np.sin(angle)
            shares[len(sizes) + 1] = np.cos(angle)
        if self.account[0].amount:
            home = stay_action(self, cluster) if totals.is_moving else NOBODY
            for configuration in range(len(sizes)):
                slots[IS_MOVE - len(sizes) + configuration] = configuration == home
            slots[IS_MOVE] = totals.is_moving
            slots[MOVE_DEBT] = move_debt(self.account[0], totals) / DEBT_RANGE

        takes_job = has_room[job.phase]
        for configuration in range(len(sizes)):
            mask[configuration] = takes_job[configuration] & (sizes[configuration] > 0)

    def decode(self, cluster: TabulatedCluster, job: Job, action: int) -> int:
        accounting = cluster.accounting
        # Choosing the home's configuration declines the move, even if other servers share it.
        if cluster.totals[0].is_moving and action == stay_action(self, cluster):
            return int(cluster.totals[0].home)
        if accounting.tables.has_room[job.phase, action] and accounting.groups.sizes[action]:
            return any_server(accounting.groups, action)
        return MASKED

    def cheapest_server(self, cluster: TabulatedCluster, job: Job) -> int:
        return any_server(cluster.accounting.groups, cluster.accounting.tables.cheapest[job.phase])

    def stay_action(self, cluster: TabulatedCluster) -> int:
        return int(cluster.accounting.groups.nodes[cluster.totals[0].home].group)
