"""The tables from which ``actions="candidates"`` describes a scenario's placements.

Some of a placement's features never change, and are worked out here once. Two others say how it
would move the cluster toward the LP's optimum:

- The *backlog* of a phase is how many more of its jobs the servers will soon ask for than the
  optimum's servers would. ``index`` uses it too.
- The *surplus* of a pool, which ``pools`` defines, is how many jobs it holds beyond its share. A
  server's jobs count toward the pool to which its detour is least.

With a cycle or moves, the LP is that of the scenario without them.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sbp_gym.bound import Bound, lower_bound
from sbp_gym.env.time_varying.pools import detours_of
from sbp_gym.policies.draining import added
from sbp_gym.policies.index.by_prices.tables import requests_of
from sbp_gym.policies.myopic.costs import additions_of, safest_types
from sbp_gym.scenario import NO_ROOM, Scenario
from sbp_gym.scenario.generated import draw_scenario
from sbp_gym.support.arrays import Floats
from sbp_gym.support.caches import kept_with_argument
from sbp_gym.support.errors import InputError, SolverError

FIXED_SLOTS = "added_time", "load", "jobs", "is_new", "regret", "holding_regret", "lp_share"
"""The names of a placement's features that never change. SBPEnv's docstring defines them."""
MOST_LOAD = 2.0
"""The highest load that an observation shows, as a share of capacity."""
_DISCOUNT = 3.0
"""The rate, per lifetime, at which a server's later requests count less in a backlog."""
_TIED = 0.02
"""Detours within this of the least, in the LP's rent for one job, share a server equally."""
_MOST_RISK = 3.0
"""A placement is not offered if its priced contention costs this many lifetimes of its server's
rent more than opening a server does. So a rising price holds any agent to the budget."""
_MOST_DRAWS = 10
"""The most scenarios in a row that may be drawn, while the LP's solver fails on each."""
_NOISE = 1e-12
"""A number below this in a table is the solvers' rounding, and counts as zero."""
_USUAL_REGRET = 0.3
"""The regret that a feature shows as one half, in the units of the LP's rent for one job."""


class Placements(NamedTuple):
    """What is known beforehand about each placement of a scenario. All arrays are float32.

    Attributes:
        features: (phases, configurations, features) the values that FIXED_SLOTS names.
        regret: (phases, configurations) the LP's regret of the placement, σ, over ``job_rent``.
        most_price: (phases, configurations) the highest pε at which the placement is offered.
        tallies: (backlogs + pools, configurations) what one server adds to each backlog, and to
            each pool's jobs.
        planned: (backlogs + pools,) what the optimum's servers add to each, for each job present.
        backlog_steps: (phases, backlogs, configurations) how the placement changes each backlog.
        detours: (configurations, pools) the detour to each pool, over ``job_rent``.
        held: (configurations,) the number of jobs in each.
        shares: (configurations,) the share of the optimum's servers that is in each.
        jobs: (phases, 3) of each phase: its largest share of a server, its share of the arrivals,
            and the LP's price of such a job, in the units of a placement's cost.
        job_rent: the LP's rent for each job present, in the units of a placement's cost.
    """

    features: Floats
    regret: Floats
    most_price: Floats
    tallies: Floats
    planned: Floats
    backlog_steps: Floats
    detours: Floats
    held: Floats
    shares: Floats
    jobs: Floats
    job_rent: float


@kept_with_argument
def placements_of(scenario: Scenario) -> Placements:
    """Work out a scenario's tables. Callers share them, and must not write to them."""
    has_moves, scenario = bool(scenario.move_budget), scenario.steady
    try:
        table, bound = scenario.configurations, lower_bound(scenario, 1, progress=False)
    except InputError as error:
        why = ". Candidates are described by the LP without moves, so that must have a solution"
        raise InputError(f"{error}{why * has_moves}") from None
    jobs = scenario.mean_jobs.sum()
    job_rent = bound.price / jobs
    regret = np.where(table.add == NO_ROOM, 0.0, bound.placement_regret).T
    regret /= scenario.mean_lifetime * job_rent
    shares = bound.occupancy / bound.servers
    backlogs = requests_of(scenario, bound, _DISCOUNT)
    detours = detours_of(scenario, bound) / (scenario.mean_lifetime * job_rent)
    held = table.counts.sum(axis=1)
    tallies = np.hstack([backlogs, _shares_in_pools(scenario, detours) * held[:, None]])
    arrays = {
        "features": _fixed_features(scenario, regret, bound.holding_regret / job_rent, shares),
        "regret": regret,
        "most_price": _most_prices(scenario),
        "tallies": tallies.T,
        "planned": bound.occupancy @ tallies / jobs,
        "backlog_steps": np.stack([added(scenario, column) for column in backlogs.T], axis=1),
        "detours": detours,
        "held": held,
        "shares": shares,
        "jobs": _job_features(scenario, bound),
    }
    compact = {name: _compact(one) for name, one in arrays.items()}
    return Placements(**compact, job_rent=float(job_rent / scenario.price_unit))


def draw_solved_scenario(rng: np.random.Generator) -> Scenario:
    """Draw a scenario to train on, and work out its tables. If the solver fails, draw another."""
    for _ in range(_MOST_DRAWS - 1):
        with suppress(SolverError):
            placements_of(scenario := draw_scenario(rng))
            return scenario
    return draw_scenario(rng)


def _fixed_features(
    scenario: Scenario, regret: Floats, holding_regret: Floats, shares: Floats
) -> Floats:
    """(phases, configurations, features) the values that FIXED_SLOTS names.

    Both regrets are in the LP's rent for one job, and ``shares`` is the LP's mix of configurations.
    """
    table = scenario.configurations
    after = table.add.T.clip(min=0)
    most_jobs = np.array([server.max_jobs for server in scenario.servers.values()])
    rent = additions_of(scenario)["rent"] * scenario.price_unit / table.price
    features = [
        _half_at(1.0, np.where(np.isfinite(rent), rent, 0.0).clip(min=0)),
        table.load.max(axis=1).clip(max=MOST_LOAD)[after],
        (table.counts.sum(axis=1) / most_jobs[table.server_type])[after],
        np.broadcast_to(table.is_empty, after.shape),
        _half_at(_USUAL_REGRET, regret),
        _half_at(_USUAL_REGRET, holding_regret)[after],
        np.sqrt(shares.clip(0, 1))[after],
    ]
    return np.stack(features, axis=-1)


def _job_features(scenario: Scenario, bound: Bound) -> Floats:
    """(phases, 3) the table ``Placements.jobs``."""
    table = scenario.configurations
    alone = table.add[: table.types].T
    loads = np.where(alone == NO_ROOM, np.inf, table.load.max(axis=1)[alone])
    columns = [
        loads.min(axis=1).clip(max=MOST_LOAD),
        scenario.arrival_rates / scenario.arrival_rates.sum(),
        bound.phase_prices / (scenario.mean_lifetime * scenario.price_unit),
    ]
    return np.transpose(columns)


def _shares_in_pools(scenario: Scenario, detours: Floats) -> Floats:
    """(configurations, pools) the share of a server's jobs that counts toward each pool."""
    least = detours.min(axis=1, keepdims=True, initial=np.inf)
    is_nearest = (detours < least + _TIED) & ~scenario.configurations.is_empty[:, None]
    return np.asarray(is_nearest / is_nearest.sum(axis=1, keepdims=True).clip(min=1))


def _most_prices(scenario: Scenario) -> Floats:
    """(phases, configurations) the price above which each placement is too risky to be offered.

    It is compared with opening the safest type of server. That is always offered, and so is
    whichever placement costs least.
    """
    table, additions = scenario.configurations, np.asarray(additions_of(scenario))
    safe = np.take_along_axis(additions, safest_types(scenario)[:, None], axis=1)
    allowed = safe["rent"] + _MOST_RISK * table.price / scenario.price_unit
    return np.asarray(allowed / np.maximum(additions["excess"] - safe["excess"], _NOISE))


def _compact(values: Floats) -> Floats:
    """An array in float32, without the solvers' tiniest noise, which would slow the arithmetic."""
    return np.array(np.where(np.abs(values) < _NOISE, 0, values), np.float32, order="C")


def _half_at(usual: float, values: Floats) -> Floats:
    """Squash values that are not negative to between 0 and 1, so that ``usual`` becomes a half."""
    return values / (values + usual)
