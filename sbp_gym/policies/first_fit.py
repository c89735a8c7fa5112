"""First-fit: the lowest-numbered active server that the job fits."""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.cluster import Change, Cluster, any_server
from sbp_gym.policies.base import Start
from sbp_gym.policies.knob import Knob, turn
from sbp_gym.policies.limit import Limited, needs, new_limit
from sbp_gym.policies.measured.fit import Choice, Rule


class _State(NamedTuple):
    """``tree`` is, per phase, a binary heap layout of the least need among ranges of servers."""

    need: Floats
    tree: Floats
    limit: Knob

    def choose(self, cluster: Cluster, phase: int) -> int:
        limit, tree = turn(self.limit, cluster.totals), self.tree[phase]
        if tree[1] > limit:
            return any_server(cluster.shelves, 0)
        node, leaves = 1, len(tree) // 2
        while node < leaves:
            node = 2 * node + (tree[2 * node] > limit)
        return node - leaves

    def observe(self, change: Change) -> None:
        for phase in range(len(self.tree)):
            tree, need = self.tree[phase], self.need[phase, change.configuration]
            node = len(tree) // 2 + change.server
            while node > 0 and tree[node] != need:
                tree[node] = need
                need = min(need, tree[node ^ 1])
                node //= 2


class FirstFit(Limited):
    """The lowest-numbered active server that the job fits."""

    name = "first-fit"
    _listens = True
    _rule = Rule(Choice.FIRST.value, present_load=True)

    def _tabulated(self, start: Start) -> _State:
        need, configs = needs(start.scenario.configurations), start.cluster.shelves.configs
        need[:, 0] = np.inf
        width = 1 << len(configs).bit_length()
        tree = np.full((len(need), 2 * width), np.inf)
        tree[:, width : width + len(configs)] = need[:, configs]
        while width > 1:
            level = tree[:, width : 2 * width]
            tree[:, width // 2 : width] = np.minimum(level[:, ::2], level[:, 1::2])
            width //= 2
        return _State(need, tree, new_limit(start, self._setting))
