"""How near each configuration is to each pool of the LP's optimum.

A *pool* is a kind of server in the optimum that never turns into another kind, such as one that
always holds three small jobs. The optimum builds its pools once and keeps them for ever, so the LP
does not care what building one costs. Its regrets may therefore make a pool look too expensive to
start, although a finite cluster keeps losing such servers and must build them again.

A configuration's *distance* to a pool is the least regret with which a server can get from there
into the pool. Its *detour* is that less the distance of an empty server. So along the best way to
any pool, a placement's regret and its change in detour add up to zero.
"""

import numpy as np
from scipy import sparse

from sbp_gym.bound import Bound, server_generator
from sbp_gym.policies.jrs.single_opt import single_opt
from sbp_gym.scenario import NO_ROOM, Scenario
from sbp_gym.support.arrays import Bools, Floats

_MOST_POOLS = 6
"""The most pools that are told apart. They are the largest."""
_FAR = 100.0
"""A distance that stands for no way in, in lifetimes of a server's rent."""
_MOST_SWEEPS, _PRECISION = 2000, 1e-4
"""Value iteration stops after this many sweeps, or once no distance changes by this share of the
rent for a lifetime."""


def detours_of(scenario: Scenario, bound: Bound) -> Floats:
    """(configurations, pools) the detour to each pool, in the units of a placement's regret.

    It is infinite for a pool of another server type. An optimum with one pool gives no columns.
    """
    table = scenario.configurations
    pools = sorted(single_opt(scenario, bound), key=lambda pool: -pool.occupancy.sum())
    pools = pools[: _MOST_POOLS * (len(pools) > 1)]
    detours = np.zeros((len(table), len(pools)))
    for column, pool in enumerate(pools):
        distances = _distances(scenario, bound, pool.occupancy > 0)
        is_of_type = table.server_type == pool.server_type
        detours[:, column] = np.where(is_of_type, distances - distances[pool.server_type], np.inf)
    return detours


def _distances(scenario: Scenario, bound: Bound, is_inside: Bools) -> Floats:
    """(configurations,) the least expected regret on the way to a pool, by value iteration.

    A server may take any arriving job at once, or wait for one of its own jobs to change or leave.
    """
    table, arrives = scenario.configurations, scenario.arrival_rates > 0
    generator = server_generator(table, scenario.transition_rates, scenario.departure_rates)
    stay = np.divide(-1, generator.diagonal(), out=np.zeros(len(table)), where=~table.is_empty)
    jumps = sparse.eye_array(len(table)) + sparse.diags_array(stay) @ generator
    waiting = np.where(table.is_empty, np.inf, bound.holding_regret * stay)
    after = table.add[:, arrives]
    placing = np.where(after == NO_ROOM, np.inf, bound.placement_regret[:, arrives])
    is_done = is_inside | (table.server_type != table.server_type[is_inside][0])
    rent = scenario.mean_lifetime * bound.price / bound.servers
    # Starting from above keeps a cycle of free steps from passing for a way in.
    distances = np.where(is_done, 0.0, _FAR * rent)
    for _ in range(_MOST_SWEEPS):
        best = np.minimum(waiting + jumps @ distances, (placing + distances[after]).min(axis=1))
        distances, before = np.minimum(best, distances), distances
        if (before - distances).max() < _PRECISION * rent:
            break
    return distances
