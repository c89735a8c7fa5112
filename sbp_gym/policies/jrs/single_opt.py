"""Single-OPT: the single-server policy read off the LP's solution.

The LP says how many servers are in each configuration, x, and how fast they accept jobs there, u.
The problem is to find rules for one server that requests its own jobs, whose steady state is x.
Where x > 0, a timer of rate u / x does it. Where x = 0 < u, servers pass through without staying,
so the job is requested at once. No flow joins two server types, so each has pools of its own.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sbp_gym.bound import Bound, server_generator
from sbp_gym.policies.jrs.subroutine import Pool, keep_rows
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Floats

_NOISE = 1e-10
"""A flow below this share of all arrivals is the solver's rounding."""
_LEAST_POOL = 1e-7
"""A recurrent class with less than this share of the servers is the solver's rounding."""
_INSTANT = 1e7
"""A timer this many times faster than the server's own moves is an immediate request."""
_TINY = 1e-200
"""A divisor below this counts as zero, since the quotient could overflow."""


def single_opt(scenario: Scenario, bound: Bound) -> list[Pool]:
    """Turn the LP's solution into pools of servers whose steady state is that solution.

    With x servers in a configuration that accept jobs at rate u, each gets a timer of rate u / x.
    Where x = 0 < u, the job is requested at once.
    """
    table, noise = scenario.configurations, _NOISE * scenario.arrival_rates.sum()
    generator = server_generator(table, scenario.transition_rates, scenario.departure_rates)
    placements = np.where(bound.placements > noise, bound.placements, 0.0)
    source, phase = placements.nonzero()
    entries = placements[source, phase], (source, table.add[source, phase])
    requests = sparse.csr_array(entries, shape=generator.shape)
    requested, moving = placements.sum(axis=1), -bound.occupancy * generator.diagonal()
    immediate = requested > _INSTANT * np.where(moving > noise, moving, 0.0)
    occupancy = np.where(immediate, 0.0, bound.occupancy)

    # Immediate requests chain into one batch. ``batch`` leads to where the chain ends.
    step = keep_rows(requests, _ratio(immediate, requested))
    batch = sparse.csr_array(step + sparse.diags_array(1.0 - immediate))
    # Each squaring doubles the length of chain that is covered, up to a server's most jobs.
    for _ in range(int(table.counts.sum(axis=1).max()).bit_length()):
        batch = batch @ batch
    timers = keep_rows(requests, _ratio(1.0, occupancy)) @ batch

    # The flows form a circulation, so their connected parts are the recurrent classes.
    flows = keep_rows(generator, occupancy) + requests
    _, labels = connected_components(flows > noise, connection="weak")
    pools = []
    for label in np.unique(labels[source]):
        inside = labels == label
        if occupancy[inside].sum() > _LEAST_POOL * occupancy.sum():
            rules = keep_rows(batch, inside & immediate), keep_rows(timers, inside)
            throughput, server_type = placements[inside].sum(axis=0), table.server_type[inside][0]
            pools.append(Pool(*rules, occupancy * inside, throughput, int(server_type)))
    return pools


def _ratio(top: Floats | float, bottom: Floats) -> Floats:
    """top / bottom, and zero where that has no value."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom > _TINY))
