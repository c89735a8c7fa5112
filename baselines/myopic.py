"""The greedy rule `myopic` in plain Python: sbp-gym compare --policy baselines.myopic:Myopic"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

FIRST_PRICE = 0.1
"""The price of contention at the start, as a share of the rent for each budget's worth."""
NO_BUDGET = 1e-9
"""Stands in for a budget of zero, which makes any contention prohibitively expensive."""
DEBT, DEBT_RANGE = -1, 20
"""The slot of the overspend so far, and how many lifetimes' budgets it shows as 1."""


@dataclass
class Myopic:
    """Place each job where it adds least rent and priced contention, if no more jobs came."""

    gain: float = 0.15
    """The rise in the price's logarithm for each lifetime's budget that is overspent."""

    def reset(self, env: Any) -> None:
        scenario = env.unwrapped.scenario
        table = scenario.configurations
        # What a server will still cost, v, solves −Q v = its cost rate. An empty one costs nothing.
        active = np.ix_(~table.is_empty, ~table.is_empty)
        rates = np.column_stack([table.price, table.price * table.cost])
        to_go = np.zeros_like(rates)
        to_go[table.types :] = np.linalg.solve(-generator(scenario)[active], rates[table.types :])
        self.rent, self.contention = to_go.T
        self.budget = scenario.budget or NO_BUDGET
        self.price = FIRST_PRICE / self.budget

    def __call__(self, observation: Any, info: dict[str, Any]) -> int:
        debt = DEBT_RANGE * observation[DEBT]
        self.price = FIRST_PRICE / self.budget * math.exp(self.gain * debt)
        return int(self.costs(info).argmin())

    def costs(self, info: dict[str, Any]) -> Any:
        """(configurations,) the cost of joining a server in each; inf where that is impossible."""
        after = info["cluster"].configurations.add[:, info["phase"]]
        to_go = self.rent + self.price * (self.contention - self.budget * self.rent)
        return np.where(info["action_mask"], to_go[after] - to_go, math.inf)


def generator(scenario: Any) -> Any:
    """Q: the rates at which a server goes from one configuration to another, with no arrivals."""
    table = scenario.configurations
    rates = np.zeros((len(table), len(table)))
    for row, phase in zip(*table.counts.nonzero(), strict=True):
        jobs, without = table.counts[row, phase], table.remove[row, phase]
        rates[row, without] += jobs * scenario.departure_rates[phase]
        for new_phase in np.flatnonzero(scenario.transition_rates[phase]):
            changed = table.add[without, new_phase]
            rates[row, changed] += jobs * scenario.transition_rates[phase, new_phase]
    return rates - np.diag(rates.sum(axis=1))
