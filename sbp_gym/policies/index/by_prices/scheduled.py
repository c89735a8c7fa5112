"""The index on configurations, through a cycle and with moves.

**A cycle.** The bound's prices look ahead: before the load falls, they make it expensive to refill
a server that should drain. So the index is that of ``placing``, with its tables taken from the
bound in the present *slot* of the day. The optimum does not spend evenly through the day, so
feedback counts only what is spent beyond its plan.

**Moves.** When a server changes, each of its jobs is considered. One moves if its index at home
exceeds the least elsewhere by more than a *charge*. The charge is about the bound's price of a
move, γ, and feedback on the budget of moves scales it.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.bound import Bound
from sbp_gym.cluster import IDLE, Change, TabulatedCluster, any_server, observe
from sbp_gym.cluster.budget import MoveAccount, move_account, move_charge
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.policies.index.by_prices.placing import (
    Parts,
    PriceIndex,
    Weights,
    index_of,
    least_index,
    parts_of,
    steps_of,
)
from sbp_gym.policies.index.by_prices.tables import Schedule
from sbp_gym.support.arrays import Floats, Record, Records
from sbp_gym.support.jit import inlined
from sbp_gym.workload import Job
from sbp_gym.world import Start

_LEAST_MOVE_CHARGE = 0.003
"""The least price of a move, in units of the rent that an average job costs. A budget that does not
bind has a price of zero, which feedback could not scale.
"""
_CLOSE = 0.5
"""A move is examined in full only if a quick estimate of its gain exceeds this share of the charge.
The estimate uses the least index from the last decision for that phase.
"""


class _Position(Record):
    """The present slot of a cycle, and the constants of the charge for a move.

    Attributes:
        slot: the slot whose tables are in use.
        slot_began: the time at which it began.
        next_slot: the time at which the next begins.
        slot_length: the length of a slot; inf if there is no cycle.
        counted_excess: the optimum's overspend of contention since the period began, when last
            seen.
        counted_moves: the same for moves.
        move_charge: what a move must gain while the budget of moves is just being kept.
        charge_gain: the rise in that charge's logarithm for each unit of ``move_debt``.
    """

    slot: int
    slot_began: float
    next_slot: float
    slot_length: float
    counted_excess: float
    counted_moves: float
    move_charge: float
    charge_gain: float


class ScheduledIndex(NamedTuple):
    """The dispatcher of ``index`` on a scenario with a cycle or with moves.

    Attributes:
        state: the index that decides. Its tables are overwritten as each slot of the cycle begins.
        parts: ``state.parts`` for each slot.
        steps: ``state.steps`` for each slot.
        requests: ``state.requests`` for each slot.
        planned_backlog: (slots, backlogs) what the optimum's servers add to each backlog.
        planned_spending: (slots, 2) the optimum's rates of overspend: of contention, and of moves.
        planned_before: (slots, 2) their integrals up to each slot. Over a period they are zero.
        position: (1,) the present slot.
        account: (1,) the spending of the budget of moves.
        recent_least: (phases,) the least index that was last found for a job of each phase.
    """

    state: PriceIndex
    parts: Records[Parts]
    steps: Floats
    requests: Floats
    planned_backlog: Floats
    planned_spending: Floats
    planned_before: Floats
    position: Records[_Position]
    account: Records[MoveAccount]
    recent_least: Floats

    @classmethod
    def of(
        cls, start: Start, bound: Bound, schedule: Schedule, weights: Weights
    ) -> "ScheduledIndex":
        scenario, now = start.scenario, start.cluster.totals[0]
        tables = start.cluster.accounting.tables
        requests = np.array([one.backlogs for one in schedule.terms])
        slot_length = (scenario.period or math.inf) / len(requests)
        move_charge = weights.move_charge * max(schedule.move_price, _LEAST_MOVE_CHARGE)
        spending = start.r * schedule.overspend
        in_slot = spending * (scenario.period or 0.0) / len(requests)
        before = in_slot.cumsum(axis=0) - in_slot
        passed, share = divmod(now.time / slot_length, 1)
        excess, moves = (before + share * in_slot)[int(passed) % len(requests)]
        return cls(
            state=PriceIndex.of(start, bound, schedule.terms[0], weights),
            parts=parts_of(start, bound, schedule.terms, weights),
            steps=np.array([steps_of(one, tables) for one in requests]),
            requests=requests,
            planned_backlog=start.r * np.einsum("sk,skp->sp", schedule.occupancy, requests),
            planned_spending=spending,
            planned_before=before,
            position=_Position.one(
                slot_length=slot_length,
                counted_excess=excess,
                counted_moves=moves,
                move_charge=move_charge,
                charge_gain=weights.charge_gain,
            ),
            account=move_account(scenario, now, start.aim),
            recent_least=np.zeros(len(scenario.phases)),
        )

    def choose(self, cluster: TabulatedCluster, job: Job) -> int:
        _keep_time(self, cluster)
        best, self.recent_least[job.phase] = least_index(self.state, cluster, job.phase)
        return any_server(cluster.accounting.groups, best)

    def observe(self, change: Change) -> None:
        observe(self.state, change)

    def phase_to_lift(self, cluster: TabulatedCluster, server: int) -> int:
        """The phase of a job on this server whose move would gain more than its
        charge, or NOBODY.
        """
        accounting = cluster.accounting
        configuration = accounting.groups.nodes[server].group
        best, most = NOBODY, _CLOSE * self.position[0].move_charge
        for phase in range(len(self.recent_least)):
            without = accounting.tables.remove[configuration, phase + 1]
            # The table also gives row 0 where the server has no such job, so tell the two apart.
            if without != IDLE or accounting.tables.add[IDLE, phase + 1] == configuration:
                gain = index_of(self.state, phase, without) - self.recent_least[phase]
                if gain > most:
                    best, most = phase, gain
        if best == NOBODY:
            return NOBODY
        _keep_time(self, cluster)
        without = accounting.tables.remove[configuration, best + 1]
        _, self.recent_least[best] = least_index(self.state, cluster, best)
        gain = index_of(self.state, best, without) - self.recent_least[best]
        return best if gain > _move_charge(self, cluster) else NOBODY

    def rehome(self, cluster: TabulatedCluster, job: Job) -> int:
        groups, home = cluster.accounting.groups, cluster.totals[0].home
        _keep_time(self, cluster)
        best, least = least_index(self.state, cluster, job.phase)
        gain = index_of(self.state, job.phase, groups.nodes[home].group) - least
        return any_server(groups, best) if gain > _move_charge(self, cluster) else home


@inlined
def _move_charge(scheduled: ScheduledIndex, cluster: TabulatedCluster) -> float:
    """How much a move must lower a job's index to be made; inf if moves are far overspent."""
    account, position = scheduled.account[0], scheduled.position[0]
    return move_charge(account, cluster.totals[0], position.move_charge, position.charge_gain)


@inlined
def _keep_time(scheduled: ScheduledIndex, cluster: TabulatedCluster) -> None:
    """Begin a new slot if one is due, and hide the optimum's planned overspend from
    the feedback.
    """
    position, now = scheduled.position[0], cluster.totals[0].time
    if now >= position.next_slot:
        _begin_slot(scheduled, cluster)
    before, rates = (
        scheduled.planned_before[position.slot],
        scheduled.planned_spending[position.slot],
    )
    excess = before[0] + rates[0] * (now - position.slot_began)
    moves = before[1] + rates[1] * (now - position.slot_began)
    scheduled.state.surcharge.overspend[0].excess += excess - position.counted_excess
    scheduled.account[0].excess += moves - position.counted_moves
    position.counted_excess = excess
    position.counted_moves = moves


@inlined
def _begin_slot(scheduled: ScheduledIndex, cluster: TabulatedCluster) -> None:
    """Copy the present slot's tables into the index, and count the backlogs afresh by them."""
    position, state = scheduled.position[0], scheduled.state
    passed = int(cluster.totals[0].time / position.slot_length)
    slot = position.slot = passed % len(scheduled.requests)
    position.slot_began = passed * position.slot_length if passed else 0.0
    position.next_slot = (passed + 1) * position.slot_length
    state.surcharge.overspend[0].planned_rate = scheduled.planned_spending[slot, 0]

    servers = cluster.accounting.groups.sizes
    for column in range(len(state.backlog)):
        state.backlog[column] = -scheduled.planned_backlog[slot, column]
        for configuration in range(len(servers)):
            requests = scheduled.requests[slot, configuration, column]
            state.requests[configuration, column] = requests
            state.backlog[column] += servers[configuration] * requests
    for phase in range(len(state.parts)):
        for configuration in range(len(servers)):
            state.parts[phase, configuration] = scheduled.parts[slot, phase, configuration]
            for column in range(len(state.backlog)):
                step = scheduled.steps[slot, phase, configuration, column]
                state.steps[phase, configuration, column] = step
