"""The observer of ``SBPTimeVarying-v0`` with ``actions="candidates"``: a few placements, by cost.

The candidates are the cheapest placements, at the costs by which ``myopic`` goes. But in a large
cluster, the placements that lead to the LP's optimum are often far from the cheapest. So each
placement also gets a value from ``guide``, and the two with the least are always candidates.
"""

import math
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.cluster import TabulatedCluster, Totals, overspend_rate
from sbp_gym.cluster.budget import DEBT_RANGE
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.env.actions import CANDIDATE_COUNT, candidate_reward
from sbp_gym.env.time_varying.guide import Guides, work_out_guides
from sbp_gym.env.time_varying.placements import FIXED_SLOTS, MOST_LOAD, Placements, placements_of
from sbp_gym.policies.myopic.costs import PlacementCosts, price_placements, server_in
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Floats, Ints, Record, Records, Row, Shared, unsigned
from sbp_gym.support.jit import inlined
from sbp_gym.workload import Job

SHARED_SLOTS = (
    *("job.size", "job.arrival_share", "job.is_move", "cluster.smallness", "cluster.mismatch"),
    *("budget.price", "budget.rate", "moves.debt", "day.sine", "day.cosine"),
)
_SIZE, _ARRIVAL_SHARE, _IS_MOVE, _SMALLNESS, _MISMATCH = range(5)
_PRICE, _RATE, _MOVE_DEBT, _SINE, _COSINE = range(5, 10)
CANDIDATE_SLOTS = (
    *("cost", "added_contention", "share", "is_home", "backlog", "surplus", "guide"),
    *FIXED_SLOTS,
)
_COST, _CONTENTION, _SHARE, _IS_HOME, _BACKLOG, _SURPLUS, _GUIDE, _FIRST_FIXED = range(8)
_FIRST_CANDIDATE, _WIDTH, _FIXED_COUNT = len(SHARED_SLOTS), len(CANDIDATE_SLOTS), len(FIXED_SLOTS)
SLOTS = (
    *SHARED_SLOTS,
    *(f"candidate{action}.{slot}" for action in range(CANDIDATE_COUNT) for slot in CANDIDATE_SLOTS),
)
"""The name of each slot of the observation."""
_SIGNED = "rate", "debt", "sine", "cosine", "added_contention", "backlog", "surplus"
"""The last parts of the names of the slots that may be negative."""
_GUIDED = 2
"""How many of the placements with the least guide values are always candidates."""
_USUAL_DIFFERENCE, _USUAL_PRICE = 0.5, 0.1
"""The difference in a cost or a guide value, in the LP's rent for one job, and the price of a
budget's contention, as a share of the rent, that an observation shows as one half."""
_SIZE_COLUMN, _SHARE_COLUMN, _PRICE_COLUMN = range(3)
"""The columns of ``Placements.jobs``."""
_POSITION_BITS = 2**18 - 1
"""The last bits of a number, which hold its position while the least are sought. They are enough
for the most configurations that a scenario may have."""
_NONE = 1e300
"""Stands for no number, in a list of the least."""


class _CandidateFigures(Record):
    """What the observer knows of the waiting job, beside its candidates.

    Attributes:
        centre: the cost that earns a reward of zero.
        period: the length of the scenario's cycle, or zero if it has none.
    """

    centre: float
    period: float


def space() -> Box:
    """The observation space, which is the same for every scenario and scale."""
    kinds = [name.partition(".")[2] for name in SLOTS]
    low = np.where(np.isin(kinds, _SIGNED), -1, 0)
    high = np.where(np.isin(kinds, ("size", "load")), MOST_LOAD, 1)
    return Box(low.astype(np.float32), high.astype(np.float32))


class CandidateObserver(NamedTuple):
    """The Observer that lists a scenario's candidates, and describes each in general terms.

    A placement is known by its *position* in ``costs.rows``.

    Attributes:
        placements: the tables that all episodes of the scenario share.
        costs: the placements' costs, with the feedback that holds the budgets.
        guides: the placements' guide values.
        listed: (CANDIDATE_COUNT,) the positions of the candidates, cheapest first.
        kept: (_GUIDED + 1,) the positions that must be listed: those with the least guide values,
            and that of a lifted job's home. NOBODY stands for any that is missing.
        figures: (1,) the other figures of the present decision.
    """

    placements: Shared[Placements]
    costs: PlacementCosts
    guides: Guides
    listed: Ints
    kept: Ints
    figures: Records[_CandidateFigures]

    @classmethod
    def of(cls, scenario: Scenario, r: float, now: Totals, aim: float = 1.0) -> "CandidateObserver":
        """Start observing from these totals. Feedback spends the share ``aim`` of each budget."""
        placements = placements_of(scenario)
        return cls(
            placements=placements,
            costs=PlacementCosts.of(scenario, r, now, aim),
            guides=Guides.of(placements),
            listed=np.zeros(CANDIDATE_COUNT, np.int64),
            kept=np.zeros(_GUIDED + 1, np.int64),
            figures=_CandidateFigures.one(period=scenario.period or 0.0),
        )

    def write(self, cluster: TabulatedCluster, job: Job, slots: Floats, mask: Ints) -> None:
        costs, phase = self.costs, job.phase
        count = _without_risky(self, phase, price_placements(costs, cluster, phase))
        work_out_guides(self.guides, self.placements, costs, cluster, phase, count)
        _find_least(costs.amounts[:count], self.listed, CANDIDATE_COUNT)
        _find_least(self.guides.values[:count], self.kept, _GUIDED)
        self.kept[_GUIDED] = NOBODY
        self.figures[0].centre = self.placements.jobs[phase, _PRICE_COLUMN]
        if cluster.totals[0].is_moving:
            for position in range(count):
                if costs.rows[position] == costs.latest[0].home:
                    self.kept[_GUIDED] = position
                    # The job's place was paid for when it arrived.
                    self.figures[0].centre = costs.amounts[position]
        if count > CANDIDATE_COUNT:
            _list_the_kept(self)
        for action in range(CANDIDATE_COUNT):
            self.listed[action] = self.listed[action if action < count else 0]
            mask[action] = 1
        _write_shared(self, cluster, phase, slots)
        _write_candidates(self, cluster, phase, slots)

    def decode(self, cluster: TabulatedCluster, job: Job, action: int) -> int:
        return server_in(cluster, self.costs.rows[self.listed[action]])

    def stay_action(self, cluster: TabulatedCluster) -> int:
        for action in range(CANDIDATE_COUNT):
            if self.listed[action] == self.kept[_GUIDED]:
                return action
        return 0

    def reward_of(self, action: int) -> float:
        cost, centre = self.costs.amounts[self.listed[action]], self.figures[0].centre
        return float(candidate_reward(cost, centre, self.placements.job_rent))


@inlined
def _without_risky(observer: CandidateObserver, phase: int, count: int) -> int:
    """Drop the placements that add too much contention at its present price, and count the rest.

    A lifted job may always go back to its home.
    """
    rows, amounts, latest = observer.costs.rows, observer.costs.amounts, observer.costs.latest[0]
    most_price, price, home = observer.placements.most_price[phase], latest.price, latest.home
    left = np.uint64(0)
    for position in range(count):
        row = rows[position]
        rows[left], amounts[left] = row, amounts[position]
        left += np.uint64((price <= most_price[row]) | (row == home))
    return int(np.int64(left))


@inlined
def _find_least(values: Floats, positions: Ints, wanted: int) -> None:
    """Write the positions of the ``wanted`` least values, in order. NOBODY fills any left over.

    It finds at most six. Each value carries its position in its last bits, so that sorting needs
    only minima and maxima. The branches of an ordinary sort would be guessed wrong half of the
    time. The least so far are six variables and not an array, so that they stay in registers.
    """
    first = second = third = fourth = fifth = sixth = _NONE
    for position in range(len(values)):
        bits = np.float64(values[position]).view(np.int64) & ~_POSITION_BITS | position
        value = float(np.int64(bits).view(np.float64))
        first, value = _in_order(first, value)
        second, value = _in_order(second, value)
        third, value = _in_order(third, value)
        fourth, value = _in_order(fourth, value)
        fifth, value = _in_order(fifth, value)
        sixth, value = _in_order(sixth, value)
    least = first, second, third, fourth, fifth, sixth
    for place in range(wanted):
        found = np.float64(least[place]).view(np.int64) & _POSITION_BITS
        positions[place] = found if place < len(values) else NOBODY


@inlined
def _in_order(one: float, other: float) -> tuple[float, float]:
    """The lesser of two numbers, and then the greater."""
    return (other if other < one else one), (other if other > one else one)


@inlined
def _list_the_kept(observer: CandidateObserver) -> None:
    """List each placement that must be listed, in place of the most expensive that need not be."""
    listed, kept, amounts = observer.listed, observer.kept, observer.costs.amounts
    for position in kept:
        if position == NOBODY or _is_among(position, listed, CANDIDATE_COUNT):
            continue
        spare = CANDIDATE_COUNT - 1
        while _is_among(listed[spare], kept, _GUIDED + 1):
            spare -= 1
        # It costs more than any that was listed for being cheap, so it goes after those.
        while spare < CANDIDATE_COUNT - 1 and amounts[listed[spare + 1]] < amounts[position]:
            listed[spare] = listed[spare + 1]
            spare += 1
        listed[spare] = position


@inlined
def _is_among(position: int, positions: Ints, count: int) -> bool:
    is_found = False
    for place in range(count):
        is_found |= positions[place] == position
    return is_found


@inlined
def _squashed(value: float, usual: float) -> float:
    """Squash a value to between −1 and 1, so that ``usual`` becomes one half."""
    return np.float32(value) / (abs(np.float32(value)) + np.float32(usual))  # type: ignore[return-value]


@inlined
def _mismatch(observer: CandidateObserver, cluster: TabulatedCluster) -> float:
    """The share of the servers that would have to be in other configurations, for the LP's mix."""
    sizes, shares = cluster.accounting.groups.sizes, observer.placements.shares
    occupied, servers = observer.costs.occupied, np.float32(cluster.totals[0].servers)
    matched = np.float32(0)
    for position in range(observer.costs.latest[0].occupied):
        matched += min(np.float32(sizes[occupied[position]]), servers * shares[occupied[position]])
    return max(1 - float(matched) / max(float(servers), 1.0), 0.0)


@inlined
def _write_shared(
    observer: CandidateObserver, cluster: TabulatedCluster, phase: int, slots: Floats
) -> None:
    costs, totals, period = observer.costs, cluster.totals[0], observer.figures[0].period
    slots[_MISMATCH] = _mismatch(observer, cluster)
    slots[_SIZE] = observer.placements.jobs[phase, _SIZE_COLUMN]
    slots[_ARRIVAL_SHARE] = observer.placements.jobs[phase, _SHARE_COLUMN]
    slots[_IS_MOVE] = totals.is_moving
    slots[_SMALLNESS] = 1 / math.sqrt(math.sqrt(1 + totals.servers))
    slots[_PRICE] = _squashed(costs.latest[0].price, _USUAL_PRICE)
    slots[_RATE] = _squashed(overspend_rate(costs.feedback.overspend[0], totals), 1.0)
    slots[_MOVE_DEBT] = costs.account[0].debt / DEBT_RANGE
    slots[_SINE] = slots[_COSINE] = 0
    if period:
        angle = 2 * np.pi * (totals.time / period % 1)
        slots[_SINE] = np.sin(angle)
        slots[_COSINE] = np.cos(angle)


@inlined
def _write_candidates(
    observer: CandidateObserver, cluster: TabulatedCluster, phase: int, slots: Floats
) -> None:
    costs, guides, sizes = observer.costs, observer.guides, cluster.accounting.groups.sizes
    listed, rows, amounts = observer.listed, costs.rows, costs.amounts
    values, by_backlogs, by_pools = guides.values, guides.by_backlogs, guides.by_pools
    features, additions = observer.placements.features[phase], costs.additions[Row(phase)]
    usual_cost = _USUAL_DIFFERENCE * observer.placements.job_rent
    price, home = costs.latest[0].price, costs.latest[0].home
    least_cost, least_guide = amounts[listed[0]], values[observer.kept[0]]
    per_server = np.float32(1 / max(cluster.totals[0].servers, 1.0))
    types = cluster.accounting.tables.types
    for action in range(CANDIDATE_COUNT):
        position, first = unsigned(listed[action]), _FIRST_CANDIDATE + action * _WIDTH
        row = rows[position]
        share = min(np.float32(sizes[row] * (row >= types)) * per_server, np.float32(1))
        slots[first + _COST] = _squashed(max(amounts[position] - least_cost, 0.0), usual_cost)
        slots[first + _CONTENTION] = _squashed(price * additions[row].excess, usual_cost)
        slots[first + _SHARE] = np.sqrt(share)
        slots[first + _IS_HOME] = row == home
        slots[first + _BACKLOG] = _squashed(by_backlogs[position], _USUAL_DIFFERENCE)
        slots[first + _SURPLUS] = _squashed(by_pools[position], _USUAL_DIFFERENCE)
        slots[first + _GUIDE] = _squashed(values[position] - least_guide, _USUAL_DIFFERENCE)
        for feature in range(_FIXED_COUNT):
            slots[first + _FIRST_FIXED + feature] = features[row, feature]
