"""The observation and the action mask. docs/environment.md lists the slots."""

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.arrays import Floats, Ints, Records
from sbp_gym.cluster import Cluster, overspend_rate, overspend_step
from sbp_gym.jit import inlined
from sbp_gym.scenario import Scenario

DEBT_RANGE = 20.0
"""The overspend that is remembered, either way, in lifetimes' worth of budget."""


def observation_space(scenario: Scenario) -> Box:
    size = len(scenario.phases) + 2 * len(scenario.configurations) + 3
    low = np.zeros(size, np.float32)
    low[-2:] = -1
    return Box(low, np.ones(size, np.float32))


@inlined
def write_occupancy(cluster: Cluster, phase: int, observation: Floats, mask: Ints) -> None:
    count, has_room = cluster.shelves.count, cluster.tables.has_room[phase]
    phases, size = len(cluster.tables.has_room), len(count)
    for other in range(phases):
        observation[other] = other == phase
    presence, shares = observation[phases : phases + size], observation[phases + size :]
    per_server = np.float32(1 / max(cluster.totals[0]["servers"], 1.0))
    for config in range(size):
        servers = np.float32(count[config])
        presence[config] = servers / (servers + np.float32(1))
        shares[config] = min(servers * per_server, np.float32(1))
    for config in range(size):
        mask[config] = has_room[config] & (count[config] > 0)
    presence[0] = shares[0] = 0


@inlined
def write_budget(cluster: Cluster, meter: Records, debt: float, observation: Floats) -> float:
    """Return the new debt: the overspend so far, which stops growing at either end of its range."""
    debt = min(max(debt + overspend_step(meter, cluster.totals), -DEBT_RANGE), DEBT_RANGE)
    rate = overspend_rate(meter, cluster.totals)
    observation[-3] = 1 / np.sqrt(1 + cluster.totals[0]["servers"])
    observation[-2] = rate / (rate + 2)
    observation[-1] = debt / DEBT_RANGE
    return debt
