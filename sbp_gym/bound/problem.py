"""The bound's linear program.

A *configuration* k counts a server's jobs in each phase. Q is the generator of one server's
configuration when no job arrives, h(k) its cost, and ε the budget. Jobs arrive in phase i at rate
λᵢ. In any steady state, let xₖ be the mean number of servers in k ≠ 0, and uₖᵢ the rate at which
they accept jobs of phase i. The least mean number of servers is then at least the value of

    minimise   Σ xₖ
    subject to (xQ)ₖ + Σᵢ u[k − eᵢ, i] − Σᵢ u[k, i] = 0    for k ≠ 0    (price v(k))
               Σₖ u[k, i] = λᵢ                                            (price pᵢ)
               Σ (h(k) − ε) xₖ ≤ 0                                        (price η)

The rows say that servers enter and leave each configuration equally often, that every job is
placed, and that the budget is kept. For example, if jobs never change, three are present on
average, four fill a server and no contention is allowed, the value is 3/4.

It is posed here in units of its own, so that no solver sees the user's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbp_gym.arrays import Floats, Ints
from sbp_gym.scenario import Configurations, Scenario


def server_generator(
    table: Configurations, transition_rates: Floats, departure_rates: Floats
) -> sparse.csr_array:
    """Q: the generator of one server's configuration when no job arrives."""
    sources, targets, rates = [], [], []
    for phase, departure_rate in enumerate(departure_rates):
        holding = np.flatnonzero(table.counts[:, phase])
        without = table.remove[holding, phase]
        moves = [(without, departure_rate)] + [
            (table.add[without, to], rate)
            for to, rate in enumerate(transition_rates[phase])
            if rate
        ]
        for target, rate in moves:
            sources.append(holding)
            targets.append(target)
            rates.append(table.counts[holding, phase] * rate)
    entries = np.concatenate(rates), (np.concatenate(sources), np.concatenate(targets))
    jumps = sparse.csr_array(entries, shape=(len(table), len(table)))
    return sparse.csr_array(jumps - sparse.diags_array(jumps.sum(axis=1)))


@dataclass(frozen=True)
class Problem:
    """Time is in mean lifetimes, one job is present on average, and cost is in budgets.

    Only phases that jobs arrive in have a column in ``add`` and an entry in ``arrivals``.
    """

    generator: sparse.csr_array
    add: Ints
    arrivals: Floats
    cost: Floats
    budget: float
    cost_unit: float
    memory: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Problem":
        table, lifetime = scenario.configurations, scenario.mean_lifetime
        arriving = scenario.arrival_rates > 0
        cost_unit = scenario.cost_unit
        return cls(
            generator=server_generator(
                table,
                _rounded(scenario.transition_rates * lifetime),
                _rounded(scenario.departure_rates * lifetime),
            ),
            add=np.ascontiguousarray(table.add[:, arriving]),
            arrivals=_rounded(scenario.arrival_rates[arriving] / scenario.arrival_rates.sum()),
            cost=_rounded(table.cost / cost_unit),
            budget=1.0 if scenario.budget else 0.0,
            cost_unit=cost_unit,
            memory=scenario.span / lifetime,
        )

    @property
    def size(self) -> int:
        return len(self.cost)

    def running_cost(self, budget_price: float) -> Floats:
        """1 + η (h − ε): what an active server costs per unit time."""
        return 1 + budget_price * (self.cost - self.budget)


class Solution(NamedTuple):
    """x, u, p and η, in the units of the Problem."""

    occupancy: Floats
    placements: Floats
    phase_prices: Floats
    budget_price: float


def _rounded(values: Floats) -> Floats:
    """Drop the last bits, which a change of units disturbs and which can decide the vertex."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**40), exponent - 40))
