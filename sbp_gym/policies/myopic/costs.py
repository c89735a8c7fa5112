"""What each placement would cost if no more jobs came.

Left alone, a server in configuration k stays active for an expected time T(k), and meanwhile has
an expected contention C(k). A job that joins it adds ΔT and ΔC to those. Over a run, the additions
sum to the run's server time and contention, in expectation. So for a server of price w, a budget ε
and a *price of contention* p, a placement's *cost* is

    w (ΔT + p (ΔC − ε ΔT)).

For example, a job that opens a server adds its whole lifetime. One that joins three others adds
only the time by which it may outlive them all, but it adds more contention.

Feedback steers p so that the budget is just spent. Where moves are allowed, putting a lifted job
anywhere but back also costs a *move charge*, which is steered by the budget of moves.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import Budget, TabulatedCluster, any_server
from sbp_gym.cluster.budget import MoveAccount, move_account, move_charge
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.state import Totals
from sbp_gym.policies.budget import (
    NO_CONDITIONS,
    RISES,
    OverspendController,
    OverspendLaw,
    Setting,
    output,
)
from sbp_gym.policies.draining import added, cost_to_go
from sbp_gym.scenario import NO_ROOM, Scenario
from sbp_gym.support.arrays import Floats, Ints, Record, Records, Row, Shared
from sbp_gym.support.caches import kept_with_argument
from sbp_gym.support.jit import inlined

_PRICE = Setting(first=0.1, least=1e-4, most=1e3, when_overspent=RISES)
"""The range of pε, which is the price of one budget's worth of contention as a share of the rent.
"""
_PROHIBITIVE_PRICE = 1e6
"""The fixed price under a budget of zero, where no contention is ever worth a saving in rent."""
_INTEGRAL_GAIN, _PROPORTIONAL_GAIN = 0.04, 0.1
"""The gains of the feedback on the price, in a cluster of up to _SMALL_CLUSTER jobs."""
_SMALL_CLUSTER, _LARGE_CLUSTER = 100, 10_000
"""Between these numbers of jobs, the gains grow with the root of the number. A larger cluster's
contention has less noise, so feedback can follow it more closely."""
_MOVE_CHARGE, _CHARGE_PER_DEBT = 0.1, 0.4
"""The move charge while moves are just within their budget, in the units of ``Addition.rent``, and
the rise in its logarithm for each unit of ``move_debt``."""
_TIE_BREAK = 1e-9
"""The rent that is added for each share of a server that a placement leaves unused. It is above the
tables' rounding and below any real difference, so among equal costs the fullest server wins."""
_BLOCK = 32
"""The search skips this many configurations at a time, where none of them has a server."""


class Addition(Record):
    """What one placement adds to a server's future, if no more jobs come.

    Attributes:
        rent: w ΔT, in lifetimes of a server at ``Scenario.price_unit``; inf if there is no room.
        excess: w (ΔC − ε ΔT), in budgets for that much rent.
    """

    rent: float
    excess: float


class _LatestPricing(Record):
    """What ``price_placements`` last went by.

    Attributes:
        price: the price of contention, pε.
        home: the configuration of the server that the job was lifted off, or NOBODY.
        occupied: how many configurations have a server, the empty ones included.
    """

    price: float
    occupied: int
    home: int


@kept_with_argument
def additions_of(scenario: Scenario) -> Records[Addition]:
    """(phases, configurations) what each placement adds. Callers share it, and must not write."""
    table = scenario.configurations
    weight = table.price / scenario.price_unit
    rent = added(scenario, cost_to_go(scenario, weight))
    contention = added(scenario, cost_to_go(scenario, weight * table.cost))
    additions = Addition.zeros(*rent.shape)
    unused = 1 - table.fullness[table.add.T]
    additions["rent"] = np.where(table.add.T == NO_ROOM, np.inf, rent + _TIE_BREAK * unused)
    additions["excess"] = (contention - (scenario.budget or 0.0) * rent) / scenario.cost_unit
    return additions


def safest_types(scenario: Scenario) -> Ints:
    """(phases,) the server type on which a lone job of each phase overspends the budget least."""
    opening = np.asarray(additions_of(scenario))[:, : len(scenario.servers)]
    return np.asarray(np.where(np.isinf(opening["rent"]), np.inf, opening["excess"]).argmin(axis=1))


class PlacementCosts(NamedTuple):
    """The costs of a scenario's placements during one run, with the feedback that steers them.

    Attributes:
        additions: (phases, configurations) what each placement adds.
        feedback: the controller whose output is pε.
        account: (1,) the spending of the budget of moves.
        latest: (1,) what the latest pricing went by.
        occupied: starts with the configurations that have a server.
        rows: starts with the configurations that the waiting job can join.
        amounts: starts with the cost of joining each of those.
    """

    additions: Shared[Records[Addition]]
    feedback: OverspendController
    account: Records[MoveAccount]
    latest: Records[_LatestPricing]
    occupied: Ints
    rows: Ints
    amounts: Floats

    @classmethod
    def of(cls, scenario: Scenario, r: float, now: Totals, aim: float = 1.0) -> "PlacementCosts":
        """Start the feedback from these totals. It spends the share ``aim`` of each budget."""
        setting = _PRICE if scenario.budget else _PRICE.for_option(_PROHIBITIVE_PRICE)
        jobs = min(max(r * scenario.mean_jobs.sum(), _SMALL_CLUSTER), _LARGE_CLUSTER)
        growth = math.sqrt(jobs / _SMALL_CLUSTER)
        law = OverspendLaw(growth * _INTEGRAL_GAIN, growth * _PROPORTIONAL_GAIN)
        feedback = OverspendController.of(setting, law, Budget.of(scenario, aim), now)
        account = move_account(scenario, now, aim)
        account["goes_by_peak"] = True  # Most of this rule's moves come in busy times.
        rows = np.zeros(len(scenario.configurations) + 1, np.uint32)
        return cls(
            additions_of(scenario),
            feedback,
            account,
            _LatestPricing.one(),
            rows.copy(),
            rows,
            np.zeros(len(rows)),
        )


@inlined
def price_placements(costs: PlacementCosts, cluster: TabulatedCluster, phase: int) -> int:
    """Apply the feedback, and work out the cost of each placement of the waiting job.

    Return how many placements there are. ``costs.rows`` and ``costs.amounts`` start with them.
    """
    totals, groups, latest = cluster.totals[0], cluster.accounting.groups, costs.latest[0]
    price = latest.price = output(costs.feedback, totals, NO_CONDITIONS)
    home = latest.home = int(groups.nodes[totals.home].group) if totals.is_moving else NOBODY
    charge = 0.0
    if totals.is_moving:
        charge = move_charge(costs.account[0], totals, _MOVE_CHARGE, _CHARGE_PER_DEBT)
    rows, amounts, additions = costs.rows, costs.amounts, costs.additions[Row(phase)]
    count = np.uint64(0)
    occupied = costs.occupied
    latest.occupied = _list_occupied(groups.sizes, occupied)
    for position in range(latest.occupied):
        row = occupied[position]
        cost = additions[row].rent + price * additions[row].excess
        cost += 0.0 if row == home else charge
        rows[count], amounts[count] = row, cost
        count += np.uint64(cost < np.inf)
    return int(np.int64(count))


@inlined
def server_in(cluster: TabulatedCluster, configuration: int) -> int:
    """The server that a choice of configuration stands for. A lifted job's own comes first."""
    totals, groups = cluster.totals[0], cluster.accounting.groups
    if totals.is_moving and groups.nodes[totals.home].group == configuration:
        return int(totals.home)
    return any_server(groups, configuration)


@inlined
def _list_occupied(sizes: Ints, occupied: Ints) -> int:
    """Write the configurations that have a server at the start of ``occupied``, and count them."""
    count = np.uint64(0)
    for first in range(0, len(sizes), _BLOCK):
        end = min(first + _BLOCK, len(sizes))
        if end - first < _BLOCK or _has_servers(sizes, first):
            for row in range(np.uint64(first), np.uint64(end)):
                occupied[count] = row  # Written always, but kept only if counted, to save a branch.
                count += np.uint64(sizes[row] > 0)
    return int(np.int64(count))


@inlined
def _has_servers(sizes: Ints, first: int) -> bool:
    """Whether any of the _BLOCK configurations from ``first`` on has a server."""
    found = np.int32(0)
    for offset in range(_BLOCK):
        found = np.int32(found | sizes[np.uint64(first + offset)])
    return bool(found)
