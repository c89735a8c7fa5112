"""What a server will still cost if it gets no more jobs, and so drains until it is empty.

The *cost to go* v of a cost rate c solves (αI − Q) v = c. Here Q is the generator of one server's
configuration between arrivals, and α is a discount rate, which may be zero. Time is in mean job
lifetimes.
"""

import numpy as np
from scipy import sparse

from sbp_gym.bound import Equations, server_generator
from sbp_gym.scenario import NO_ROOM, Scenario
from sbp_gym.support.arrays import Floats


def generator_of(scenario: Scenario) -> sparse.csr_array:
    """The generator of one server's configuration with no arrivals, with time in mean lifetimes."""
    rates = scenario.transition_rates, scenario.departure_rates
    return scenario.mean_lifetime * server_generator(scenario.configurations, *rates)


def cost_to_go(scenario: Scenario, flow: Floats, discount: float = 0.0) -> Floats:
    """(configurations,) the discounted integral of a cost rate ``flow``, until a server empties."""
    types = len(scenario.servers)
    equations = Equations(generator_of(scenario)[types:, types:], discount, closed=False)
    return np.pad(equations.values(flow[types:], 0 * flow[types:]), (types, 0))


def added(scenario: Scenario, values: Floats) -> Floats:
    """(phases, configurations) how placing a job changes ``values``, which is (configurations,).

    It is zero where the server has no room.
    """
    add = scenario.configurations.add
    return np.where(add == NO_ROOM, 0.0, values[add] - values[:, None]).T
