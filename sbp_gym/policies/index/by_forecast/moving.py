"""The index on measured load, where running jobs may be moved.

In each round it makes a MovePlan, whose terms are the servers' forecasts. Amounts are in rent:

1. *Relieve.* A server gives up the job whose move saves the most priced contention, if that is more
   than a toll. A new server costs its price.
2. *Drain.* A server is emptied if the contention that its jobs add elsewhere, and their tolls, come
   to less than its price. The cheapest to empty are tried first.

The *toll* holds the budget of moves. It is a share of the cluster's rent, divided among the moves
that have been earned and not spent. So moves get dearer as they run out, and it never makes more
than it has earned.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints
from sbp_gym.cluster import MeasuredCluster, Totals, choose, has_room, open_server
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.sample_moves import ANYWHERE, NO_PHASE, UNMARKED
from sbp_gym.cluster.state import SERVER_PRICE
from sbp_gym.jit import called, inlined
from sbp_gym.policies.index.by_forecast.contention import contention
from sbp_gym.policies.index.by_forecast.load import MEAN, TERMS, past_of, terms_of
from sbp_gym.policies.index.by_forecast.placing import (
    ForecastIndex,
    refresh_servers,
    span_of,
)
from sbp_gym.policies.index.by_forecast.price import price_in_servers, price_now
from sbp_gym.policies.move_plan import (
    MovePlan,
    copy_servers,
    drain_servers,
    list_jobs,
    plan_move,
    planned_server,
)
from sbp_gym.workload import MeasuredJob
from sbp_gym.world import MeasuredStart


class MovingIndex(NamedTuple):
    """The dispatcher, and its own DrainRule.

    Attributes:
        allowance: the moves allowed for each job placed.
        price: (1,) of contention, in this round.
        contention: (servers,) each one's forecast cost, as the plan would leave it.
        negated: the waiting job's terms, with their signs changed.
    """

    placing: ForecastIndex
    allowance: float
    plan: MovePlan
    price: Floats
    contention: Floats
    negated: Floats

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        return choose(self.placing, cluster, job)

    def mark_jobs(self, cluster: MeasuredCluster, marks: Ints) -> bool:
        _copy_forecasts(self, cluster)
        list_jobs(self.plan, cluster, marks)
        for server in range(self.plan.extent[0].servers):
            while _relieve(self, cluster, server, marks):
                pass
        drain_servers(self.plan, self, cluster, marks, self.placing.constants.most_failed_drains)
        return True

    def next_to_drain(self, cluster: MeasuredCluster) -> tuple[int, float]:
        """The cheapest by its tolls and its load, of those whose tolls are below their price."""
        plan, totals = self.plan, cluster.totals[0]
        toll = _toll(self, totals)
        kept = self.placing.constants.kept_for_relief * self.allowance * totals.jobs
        spare = _moves_left(self, totals) - kept
        best, least = NOBODY, np.inf
        for number in range(plan.extent[0].servers):
            server = plan.servers[number]
            tolls = toll * server.jobs
            if 0 < server.jobs <= spare and not server.is_settled and tolls < SERVER_PRICE:
                cost = tolls + _load_of(plan.terms[number])
                if cost < least:
                    best, least = number, cost
        if best == NOBODY:
            return NOBODY, np.inf
        return best, toll * plan.servers[best].jobs - self.price[0] * self.contention[best]

    def destination(self, cluster: MeasuredCluster, job: int, home: int) -> tuple[int, float]:
        _pick_up(self, job)
        return _best_server(self, cluster, home, False)

    def note_planned(self, server: int) -> None:
        terms, placing = self.plan.terms[server], self.placing
        self.contention[server] = contention(placing.forecast, terms, placing.nothing)

    def rehome(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        """As it planned. A job that an env offers goes where it gains more than the toll."""
        totals = cluster.totals[0]
        if totals.moves + 1 > self.allowance * totals.placed:
            return int(totals.home)
        if cluster.accounting.usage.status[0].meant_for == ANYWHERE:
            return _answer_offer(self, cluster)
        return planned_server(cluster)


def with_moves(start: MeasuredStart, placing: ForecastIndex) -> ForecastIndex | MovingIndex:
    if not start.moves:
        return placing
    usage, terms = start.cluster.accounting.usage, len(placing.waiting)
    if interval := float(usage.status[0].interval):
        between_moves = placing.constants.samples_between_moves * interval
        placing = placing._replace(longest_span=between_moves / min(start.moves, 1.0))
    return MovingIndex(
        placing=placing,
        allowance=float(start.moves),
        plan=MovePlan.of(placing.forecast.sums, terms),
        price=np.zeros(1),
        contention=np.zeros(len(usage.servers)),
        negated=np.zeros(terms),
    )


@inlined
def _copy_forecasts(state: MovingIndex, cluster: MeasuredCluster) -> None:
    """Start a plan from the servers as they are."""
    placing, span = state.placing, span_of(state.placing, cluster)
    refresh_servers(placing, cluster, span)
    price = price_now(placing.pricing, cluster.totals[0], span, placing.whole[0].contention)
    state.price[0] = price_in_servers(price, placing.pricing.controller.budget)
    copy_servers(state.plan, cluster.accounting.usage)
    for server in range(state.plan.extent[0].servers):
        state.contention[server] = placing.servers[server].contention


@inlined
def _moves_left(state: MovingIndex, totals: Totals) -> float:
    """How many are earned, and neither made nor planned."""
    return state.allowance * totals.placed - totals.moves - state.plan.extent[0].moves


@inlined
def _toll(state: MovingIndex, totals: Totals) -> float:
    left = _moves_left(state, totals)
    return state.placing.constants.toll_share * totals.rent / left if left >= 1 else np.inf


@inlined
def _pick_up(state: MovingIndex, job: int) -> None:
    """Make a running job's terms those of the waiting one."""
    for term in range(len(state.negated)):
        state.placing.waiting[term] = state.plan.sums.by_job[job, term]
        state.negated[term] = -state.placing.waiting[term]


@inlined
def _load_of(terms: Floats) -> float:
    load = 0.0
    for first in range(0, len(terms), TERMS):
        load = max(load, terms[first + MEAN])
    return load


@called
def _best_server(
    state: MovingIndex, cluster: MeasuredCluster, home: int, may_open: bool
) -> tuple[int, float]:
    """For the waiting job, and its cost; or NOBODY, and inf."""
    plan, placing, usage = state.plan, state.placing, cluster.accounting.usage
    waiting, price = placing.waiting, state.price[0]
    best, least = NOBODY, np.inf
    idle = NOBODY
    for number in range(plan.extent[0].servers):
        jobs = plan.servers[number].jobs
        if not jobs:
            is_unused = not usage.servers[number].jobs and number != home
            idle = number if idle == NOBODY and is_unused else idle
            continue
        is_open = number != home and jobs < usage.status[0].most_jobs
        if is_open and least > 0 and has_room(cluster.accounting, number, NO_PHASE):
            with_job = contention(placing.forecast, plan.terms[number], waiting)
            cost = price * max(with_job - state.contention[number], 0.0)
            if cost < least:
                best, least = number, cost
    alone = SERVER_PRICE + price * contention(placing.forecast, placing.nothing, waiting)
    if may_open and idle != NOBODY and alone < least:
        return idle, alone
    return best, least


@inlined
def _relieve(state: MovingIndex, cluster: MeasuredCluster, home: int, marks: Ints) -> bool:
    """Plan a server's best move, and return whether one was worth its toll."""
    plan, price = state.plan, state.price[0]
    best_job = best_target = NOBODY
    most_gain = _toll(state, cluster.totals[0])
    job = plan.servers[home].first_job if price * state.contention[home] > most_gain else NOBODY
    while job != NOBODY:
        _pick_up(state, job)
        left = contention(state.placing.forecast, plan.terms[home], state.negated)
        saved = price * (state.contention[home] - left)
        if marks[job] == UNMARKED and saved > most_gain:
            target, cost = _best_server(state, cluster, home, True)
            if saved - cost > most_gain:
                best_job, best_target = job, target
                most_gain = saved - cost
        job = plan.next_job[job]
    if best_job == NOBODY:
        return False
    marks[best_job] = best_target
    plan_move(plan, state, best_job, home, marks)
    return True


@inlined
def _answer_offer(state: MovingIndex, cluster: MeasuredCluster) -> int:
    """A job that is one of n on its server is charged 1 / n of that server for staying."""
    usage, placing, plan = cluster.accounting.usage, state.placing, state.plan
    job, home = usage.status[0].lifted, int(cluster.totals[0].home)
    _copy_forecasts(state, cluster)
    for resource in range(usage.job_use.shape[1]):
        past = past_of(
            placing.forecast, usage, job, resource, placing.forecast.demand.watches[job].stage
        )
        for term, value in enumerate(terms_of(placing.forecast, resource, past)):
            placing.waiting[TERMS * resource + term] = value
    with_job = contention(placing.forecast, plan.terms[home], placing.waiting)
    own_rent = SERVER_PRICE / (1 + plan.servers[home].jobs)
    staying = state.price[0] * (with_job - state.contention[home]) + own_rent
    target, cost = _best_server(state, cluster, home, True)
    if staying - cost <= _toll(state, cluster.totals[0]):
        return home
    return target if plan.servers[target].jobs else open_server(cluster.accounting)
