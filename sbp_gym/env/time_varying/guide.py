"""The guide value of each placement, which leads a large cluster toward the LP's optimum.

    guide = the LP's regret + a little of the cost + the steering by backlogs and by pools

``placements`` defines those. The steering by backlogs favours placements that reduce a phase's
backlog. That by pools favours those that lead toward a pool with too few jobs.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import TabulatedCluster
from sbp_gym.env.time_varying.placements import Placements
from sbp_gym.policies.myopic.costs import PlacementCosts
from sbp_gym.support.arrays import Floats, Ints, unsigned
from sbp_gym.support.jit import inlined

_ON_COST = 1.2
"""The weight on the cost, times the fourth root of the number of jobs present. A large cluster
stays nearer the optimum, and needs less of it."""
_ON_BACKLOG, _MOST_ON_BACKLOG = 0.1, 0.3
"""The weight on a backlog, as a multiple of its size over the root of the jobs, and its limit."""
_ON_SURPLUS = 0.03
"""The weight on each job in a pool, as a multiple of its surplus over the root of its size."""


class Guides(NamedTuple):
    """The guide values of the waiting job's placements, in the order of ``PlacementCosts.rows``.

    Attributes:
        values: the guide values, in units of the LP's rent for one job.
        by_backlogs: the part of each that comes from the backlogs.
        by_pools: the part that comes from the pools.
        on_pools: (pools,) the weight on a job in each pool.
    """

    values: Floats
    by_backlogs: Floats
    by_pools: Floats
    on_pools: Floats

    @classmethod
    def of(cls, placements: Placements) -> "Guides":
        configurations, pools = placements.detours.shape
        lengths = configurations, configurations, configurations, pools
        return cls(*(np.zeros(length, np.float32) for length in lengths))


@inlined
def work_out_guides(
    guides: Guides,
    placements: Placements,
    costs: PlacementCosts,
    cluster: TabulatedCluster,
    phase: int,
    count: int,
) -> None:
    """Fill in the guides of the ``count`` placements that ``price_placements`` has just listed."""
    occupied, rows = costs.occupied[: costs.latest[0].occupied], costs.rows[:count]
    by_backlogs, by_pools, values = guides.by_backlogs, guides.by_pools, guides.values
    per_root = 1 / math.sqrt(1 + cluster.totals[0].jobs)
    for position in range(count):
        by_backlogs[position] = by_pools[position] = 0
    backlogs = placements.backlog_steps.shape[1]
    for column in range(backlogs):
        backlog = _beyond_plan(placements, cluster, occupied, column)
        weight = np.float32(min(max(_ON_BACKLOG * backlog * per_root, 0.0), _MOST_ON_BACKLOG))
        steps = placements.backlog_steps[unsigned(phase), column]
        for position in range(count):
            by_backlogs[position] += weight * steps[rows[position]]
    if len(guides.on_pools):
        for pool in range(len(guides.on_pools)):
            surplus = _beyond_plan(placements, cluster, occupied, backlogs + pool)
            planned = cluster.totals[0].jobs * placements.planned[backlogs + pool]
            guides.on_pools[pool] = _ON_SURPLUS * surplus / math.sqrt(1 + planned)
        _steer_by_pools(guides, placements, cluster, rows, phase)
    on_cost = _ON_COST * math.sqrt(per_root) / placements.job_rent
    regret, amounts = placements.regret[unsigned(phase)], costs.amounts
    for position in range(count):
        steering = by_backlogs[position] + by_pools[position]
        values[position] = regret[rows[position]] + steering + on_cost * amounts[position]


@inlined
def _beyond_plan(
    placements: Placements, cluster: TabulatedCluster, occupied: Ints, column: int
) -> float:
    """The servers' sum of one of the tallies, less what the optimum has with this many jobs."""
    sizes, tally = cluster.accounting.groups.sizes, placements.tallies[column]
    total = np.float32(0)
    for position in range(len(occupied)):
        total += np.float32(sizes[occupied[position]]) * tally[occupied[position]]
    return float(total - cluster.totals[0].jobs * placements.planned[column])


@inlined
def _steer_by_pools(
    guides: Guides, placements: Placements, cluster: TabulatedCluster, rows: Ints, phase: int
) -> None:
    """Fill in how each placement changes its server's least detour, with the pools' weights."""
    tables, detours, on_pools = cluster.accounting.tables, placements.detours, guides.on_pools
    for position in range(len(rows)):
        row = rows[position]
        larger, held = tables.add[row, unsigned(phase + 1)], placements.held[row]
        before = after = np.float32(np.inf)
        for pool in range(len(on_pools)):
            before = min(before, detours[row, pool] + held * on_pools[pool])
            after = min(after, detours[larger, pool] + held * on_pools[pool] + on_pools[pool])
        if after < np.inf:  # Otherwise the optimum does not use this type of server.
            guides.by_pools[position] = after if row < tables.types else after - before
