"""The terms of the index, as tables worked out from the bound.

The LP's regret says which placements are free in a huge cluster, and leaves many tied. The other
terms break those ties for a finite one. Each is the difference that a job makes to some discounted
cost to go of one server, v, which solves (αI − Q) v = c for its generator Q and a cost rate c.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbp_gym.arrays import Floats
from sbp_gym.bound import Bound, Equations, server_generator
from sbp_gym.scenario import NO_ROOM, Scenario

_REQUEST_RATE = 200.0
"""Per lifetime: how fast the forecast takes an immediate request to be met."""
_FORECAST_DISCOUNT, _CONTENTION_DISCOUNT = 3.0, 4.0
_LEAST_BUDGET_VALUE = 0.02


class Terms(NamedTuple):
    """Tables by (phase, configuration) are in units of the server time of an average job.

    Attributes:
        regret: σ of the placement; inf if there is no room.
        waiting: how it changes the server's holding regret, ρ.
        draining: how much longer it would keep the server open, if no more jobs came.
        contention: the contention that it adds in the near future, at the budget's price.
        requests: (configurations, arriving phases) the jobs that a server will soon ask for.
    """

    regret: Floats
    waiting: Floats
    draining: Floats
    contention: Floats
    requests: Floats


def terms_of(scenario: Scenario, bound: Bound) -> Terms:
    job = bound.occupancy.sum() / scenario.mean_jobs.sum()
    draining, contention = outlook(scenario)
    # A budget that barely binds has a price near zero, which would leave feedback nothing to move.
    price = bound.budget_price
    if scenario.budget is not None:
        price = max(price, _LEAST_BUDGET_VALUE / scenario.cost_unit)
    return Terms(
        regret=bound.placement_regret.T / (scenario.mean_lifetime * job),
        waiting=_added(scenario, bound.holding_regret) / job,
        draining=draining / job,
        contention=price * contention / job,
        requests=_requests(scenario, bound, _generator(scenario)),
    )


def outlook(scenario: Scenario) -> tuple[Floats, Floats]:
    """What a placement adds if no more jobs come: time open, and contention in the near future."""
    table, draining = scenario.configurations, _generator(scenario)[1:, 1:]

    def added(flow: Floats, discount: float) -> Floats:
        values = Equations(draining, discount, closed=False).values(flow[1:], 0 * flow[1:])
        return _added(scenario, np.append(0.0, values))

    return added(np.ones(len(table)), 0.0), added(table.cost, _CONTENTION_DISCOUNT)


def _generator(scenario: Scenario) -> sparse.csr_array:
    """With time in mean lifetimes."""
    rates = scenario.transition_rates, scenario.departure_rates
    return scenario.mean_lifetime * server_generator(scenario.configurations, *rates)


def _added(scenario: Scenario, values: Floats) -> Floats:
    add = scenario.configurations.add
    return np.where(add == NO_ROOM, 0.0, values[add] - values[:, None]).T


def _requests(scenario: Scenario, bound: Bound, generator: sparse.csr_array) -> Floats:
    """Discounted requests under Single-OPT; off its support, any job with no regret will do."""
    table, placements = scenario.configurations, bound.placements * scenario.mean_lifetime
    noise = 1e-10 * scenario.mean_jobs.sum()
    requested = placements.sum(axis=1)
    rates = (
        placements / np.maximum(bound.occupancy, requested / _REQUEST_RATE).clip(min=noise)[:, None]
    )
    # Without a budget the LP has many optima, and its own choice of jobs means little.
    free = (bound.holding_regret > 0) & ((requested <= noise) | (scenario.budget is None))
    wanted = (bound.placement_regret[free] == 0) * scenario.arrival_rates
    rates[free] = _REQUEST_RATE * wanted / wanted.sum(axis=1, keepdims=True).clip(min=1e-300)
    rates[0] = 0
    source, phase = rates.nonzero()
    moves = sparse.csr_array(
        (rates[source, phase], (source, table.add[source, phase])), generator.shape
    )
    chain = sparse.csr_array(generator + moves - sparse.diags_array(rates.sum(axis=1)))
    equations = Equations(chain, _FORECAST_DISCOUNT, closed=False)
    columns = rates.T[scenario.arrival_rates > 0]
    return np.column_stack([equations.values(flow, np.zeros(len(table))) for flow in columns])
