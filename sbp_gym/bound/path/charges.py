"""What one server pays along a path, and how each kind of event changes its configuration.

A server pays its regret at the LP's prices: ρ for each unit of time, and σ for each job that it
accepts. Two further charges can tighten the bound.

- The *price of contention* η may differ from the LP's. The server pays the difference on its
  overspend, w (h − ε).
- The *penalty for foresight* is a bet on each kind of event. A server in configuration k pays θ(k)
  when such an event happens anywhere, and gets back all the while what it should expect to pay. For
  a policy that cannot see the future the bet is fair, whatever θ is, so the bound stays true.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbp_gym.bound.path.events import OUTSIDE, EventKinds, EventPath
from sbp_gym.bound.result import Bound
from sbp_gym.scenario import NO_ROOM, Scenario
from sbp_gym.support.arrays import Floats, Ints


class Effects(NamedTuple):
    """What each kind of event does to a server, as kernels read it.

    Attributes:
        leads_to: (kinds, configurations) the server's row after it takes part in the event. Where
            it cannot take part, that is its own row.
        jobs: (kinds, configurations) its jobs in the event's source phase, kᵢ.
        regret: (placements' kinds, configurations) the regret σ of accepting the job, which is
            zero for a start, and inf where there is no room.
        types: the number of server types, whose empty configurations are the first rows.
    """

    leads_to: Ints
    jobs: Floats
    regret: Floats
    types: int


class Tariff(NamedTuple):
    """What a server pays on one path apart from σ, as kernels read it. An empty one pays nothing.

    Attributes:
        holding: (presences, configurations) the charge per unit time.
        penalty: (kinds, configurations) the charge at an event, per unit of its weight, θ.
    """

    holding: Floats
    penalty: Floats


@dataclass(frozen=True)
class Charges:
    """The two choices that tighten a path bound. Any values give a true bound.

    Attributes:
        budget_price: the price of contention, η.
        penalty: (kinds, configurations) the penalty for foresight, θ.
        refund: (kinds,) what the whole cluster gets back at an event, per unit of its weight. This
            is a fair bet too. It cancels most of the noise that the penalty adds.
    """

    budget_price: float
    penalty: Floats
    refund: Floats


class Relaxation:
    """A scenario at one scale, as the problem of a policy that knows its path in advance.

    Attributes:
        overspend: (configurations,) an active server's cost above the budget, w (h − ε).
        jobs: the mean number of jobs present.
        job_price: the LP's price of the average job, which is the scale of all values and prices.
    """

    def __init__(self, scenario: Scenario, bound: Bound) -> None:
        table = scenario.configurations
        self.scenario, self.bound = scenario, bound
        self.kinds = EventKinds.of(scenario, bound.r)
        self.effects = _effects(scenario, bound, self.kinds)
        self.overspend = table.price * (table.cost - (scenario.budget or 0.0)) * ~table.is_empty
        self.jobs = float(self.kinds.mean_jobs.sum())
        self.job_price = bound.price * scenario.mean_lifetime / self.jobs

    def without_penalty(self, budget_price: float) -> Charges:
        return Charges(budget_price, np.zeros_like(self.effects.jobs), np.zeros(len(self.kinds)))

    def tariff(self, charges: Charges, path: EventPath) -> Tariff:
        surcharge = (charges.budget_price - self.bound.budget_price) * self.overspend
        expected_penalty = path.weight_rates @ charges.penalty
        return Tariff(self.bound.holding_regret + surcharge - expected_penalty, charges.penalty)


def _effects(scenario: Scenario, bound: Bound, kinds: EventKinds) -> Effects:
    table = scenario.configurations
    rows = np.arange(len(table))
    leads_to = np.empty((len(kinds), len(table)), np.uint32)  # Unsigned indices are faster.
    jobs = np.zeros(leads_to.shape)
    regret = np.empty((kinds.is_placement.sum(), len(table)))
    for kind, (source, target) in enumerate(zip(kinds.source, kinds.target, strict=True)):
        after = rows if source == OUTSIDE else table.remove[:, source]
        if target != OUTSIDE:
            after = np.where(after == NO_ROOM, NO_ROOM, table.add[after, target])
        leads_to[kind] = np.where(after == NO_ROOM, rows, after)
        if source == OUTSIDE:
            wasted = 0.0 if kinds.is_start[kind] else bound.placement_regret[:, target]
            regret[kind] = np.where(after == NO_ROOM, np.inf, wasted)
        else:
            jobs[kind] = table.counts[:, source]
    return Effects(leads_to, jobs, regret, table.types)
