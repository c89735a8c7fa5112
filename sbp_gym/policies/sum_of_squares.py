"""Sum-of-squares: keep the numbers of servers at the unfinished load levels small and even."""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints
from sbp_gym.cluster import Change, Cluster, any_server
from sbp_gym.policies.base import Start
from sbp_gym.policies.knob import Knob, turn
from sbp_gym.policies.limit import Limited, needs, new_limit
from sbp_gym.policies.measured.fit import Choice, Rule


class _State(NamedTuple):
    """By configuration: its load level, and the least limit under which it can take some job.

    ``order`` lists the configurations fullest first, which settles ties.
    """

    need: Floats
    level: Ints
    opens_at: Floats
    order: Ints
    servers_at_level: Ints
    limit: Knob

    def choose(self, cluster: Cluster, phase: int) -> int:
        limit, count = turn(self.limit, cluster.totals), cluster.shelves.count
        servers, need = self.servers_at_level, self.need[phase]
        for level in range(len(servers)):
            servers[level] = 0
        for config in range(1, len(count)):
            servers[self.level[config]] += count[config] * (self.opens_at[config] <= limit)
        best, least = 0, np.inf
        for config in self.order:
            if config == 0 or (count[config] > 0) & (need[config] <= limit):
                larger = cluster.tables.add[config, phase + 1]
                leaves, enters = self.level[config], self.level[larger]
                change = 1 - 2 * servers[leaves] if config else 0
                if self.opens_at[larger] <= limit:
                    change += 2 * (servers[enters] - (config > 0 and enters == leaves)) + 1
                if change < least:
                    best, least = config, change
        return any_server(cluster.shelves, best)

    def observe(self, change: Change) -> None:
        pass


class SumOfSquares(Limited):
    """The placement that leaves the least Σ (servers at a load level)² over unfinished levels."""

    name = "sum-of-squares"
    _rule = Rule(Choice.SUM_OF_SQUARES.value, present_load=True)

    def _tabulated(self, start: Start) -> _State:
        table = start.scenario.configurations
        load, need = np.round(table.load, 9), needs(table)
        levels, level = np.unique(load, axis=0, return_inverse=True)
        return _State(
            need=need,
            level=level.ravel().astype(np.uint32),
            opens_at=need[start.scenario.arrival_rates > 0].min(axis=0),
            order=np.argsort(-load.mean(axis=1), kind="stable").astype(np.uint32),
            servers_at_level=np.zeros(len(levels), np.int64),
            limit=new_limit(start, self._setting),
        )
