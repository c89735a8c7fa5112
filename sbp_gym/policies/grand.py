"""GRAND (Stolyar and Zhong): a uniform choice among the servers that fit and some empty ones."""

import math
from typing import NamedTuple

from sbp_gym.arrays import Floats, Records
from sbp_gym.cluster import Change, Cluster, any_server
from sbp_gym.errors import InputError, check_number
from sbp_gym.policies.base import Start
from sbp_gym.policies.knob import Knob, turn
from sbp_gym.policies.limit import Limited, needs, new_limit
from sbp_gym.policies.measured.fit import Choice, Rule
from sbp_gym.rng import new_rng, uniform


class _State(NamedTuple):
    """With Z jobs present, there are ⌈factor × Z^power⌉ empty servers to choose from."""

    need: Floats
    factor: float
    power: float
    limit: Knob
    rng: Records

    def choose(self, cluster: Cluster, phase: int) -> int:
        limit = turn(self.limit, cluster.totals)
        need = self.need[phase]
        count = cluster.shelves.count
        fitting = 0
        for config in range(1, len(count)):
            fitting += count[config] * (need[config] <= limit)
        jobs = float(cluster.totals[0]["jobs"])
        empty = math.ceil(self.factor * (jobs if self.power == 1 else jobs**self.power) - 1e-9)
        rank = int(uniform(self.rng) * (fitting + empty))
        if rank < fitting:
            for config in range(1, len(count)):
                rank -= count[config] * (need[config] <= limit)
                if rank < 0:
                    return any_server(cluster.shelves, config)
        return any_server(cluster.shelves, 0)

    def observe(self, change: Change) -> None:
        pass


class Grand(Limited):
    """A random server that fits, or one of ⌈aZ⌉, ⌈Z^p⌉ or c empty ones, with Z jobs present."""

    name = "grand"

    def __init__(
        self,
        a: float | None = None,
        p: float | None = None,
        c: float | None = None,
        limit: float | str = 1.0,
    ) -> None:
        if sum(option is not None for option in (a, p, c)) > 1:
            raise InputError("give only one of a, p and c")
        if p is not None:
            self._factor, self._power = 1.0, check_number("p", p, positive=True, most=1)
        elif c is not None:
            self._factor, self._power = check_number("c", c, most=1e9), 0.0
        else:
            self._factor, self._power = check_number("a", 0.01 if a is None else a, most=1e9), 1.0
        super().__init__(limit)
        self._rule = Rule(
            Choice.RANDOM.value, True, empty_factor=self._factor, empty_power=self._power
        )

    def _tabulated(self, start: Start) -> _State:
        need, limit = needs(start.scenario.configurations), new_limit(start, self._setting)
        return _State(need, self._factor, self._power, limit, new_rng(start.policy_seed))
