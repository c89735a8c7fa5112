"""The index on measured load, where running jobs may be moved.

In each round it makes a *plan*, on a copy of the servers' forecasts. Amounts are in servers:

1. *Relieve.* A server gives up the job whose move saves the most priced contention, if that is more
   than a toll. A new server costs 1.
2. *Drain.* A server is emptied if the contention that its jobs add elsewhere, and their tolls, come
   to less than 1. The cheapest to empty are tried first.

The *toll* is a share of the servers, divided among the moves that have been earned and not spent.
So moves get dearer as they run out, and it never makes more than it has earned. Some are
never spent on draining, since a cluster that is packed tight and cannot be relieved runs away.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints, Record, Records
from sbp_gym.cluster import MeasuredCluster, choose, has_room, open_server
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.sample_moves import ANYWHERE, UNMARKED
from sbp_gym.jit import inlined
from sbp_gym.policies.index.by_forecast.contention import contention
from sbp_gym.policies.index.by_forecast.load import MEAN, TERMS, past_of, terms_of
from sbp_gym.policies.index.by_forecast.placing import (
    ForecastIndex,
    refresh_servers,
    span_of,
)
from sbp_gym.policies.index.by_forecast.price import price_in_servers, price_now
from sbp_gym.workload import OUTSIDE, MeasuredJob
from sbp_gym.world import MeasuredStart

_TOLL_SHARE = 0.6
_SPAN_SAMPLES = 24.0
"""With a move for each job, a placement is taken to last this many samples. With fewer, longer."""
_MOST_FAILED_DRAINS = 3
_RESERVE = 0.3
"""The share of the present jobs' moves that is kept for relief, and not spent on draining."""
_UNUSED_ROOM = 0.01
"""Among servers where a job adds no contention, this prefers the fullest."""


class _Plan(Record):
    """A round in progress.

    Attributes:
        amount: the moves allowed for each job placed.
        left: how many are earned, and neither made nor planned.
        price: of contention.
        least: the cost of the server that ``_best_server`` last found.
    """

    amount: float
    left: float
    price: float
    least: float


class _Planned(Record):
    """A server as the plan would leave it.

    Attributes:
        jobs: how many it holds.
        contention: its forecast cost.
        first_job: the head of the list of its jobs that may still be moved, or NOBODY.
        is_settled: whether it is not to be drained in this round.
    """

    jobs: int
    contention: float
    first_job: int
    is_settled: bool


class MovingIndex(NamedTuple):
    """The dispatcher.

    Attributes:
        terms: (servers, terms) as the plan would leave them.
        next_job: (jobs,) the next in its server's list, or NOBODY.
        negated: the waiting job's terms, with their signs changed.
    """

    placing: ForecastIndex
    plan: Records[_Plan]
    servers: Records[_Planned]
    terms: Floats
    next_job: Ints
    negated: Floats

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        return choose(self.placing, cluster, job)

    def mark_jobs(self, cluster: MeasuredCluster, marks: Ints) -> bool:
        seen = _begin_plan(self, cluster, marks)
        for server in range(seen):
            while _relieve(self, cluster, server, seen, marks):
                pass
        failures = 0
        while failures < _MOST_FAILED_DRAINS:
            server = _cheapest_to_drain(self, cluster, seen)
            if server == NOBODY:
                break
            failures += not _drain(self, cluster, server, seen, marks)
        return True

    def rehome(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        """As it planned. A job that an env offers goes where it gains more than the toll."""
        totals, status = cluster.totals[0], cluster.accounting.usage.status[0]
        if totals.moves + 1 > self.plan[0].amount * totals.placed:
            return int(totals.home)
        if status.meant_for == ANYWHERE:
            return _answer_offer(self, cluster)
        return int(
            status.meant_for if has_room(cluster.accounting, status.meant_for, 0) else totals.home
        )


def with_moves(start: MeasuredStart, placing: ForecastIndex) -> ForecastIndex | MovingIndex:
    if not start.moves:
        return placing
    usage = start.cluster.accounting.usage
    if interval := float(usage.status[0].interval):
        placing = placing._replace(longest_span=_SPAN_SAMPLES * interval / min(start.moves, 1.0))
    return MovingIndex(
        placing=placing,
        plan=_Plan.one(amount=start.moves),
        servers=_Planned.zeros(len(usage.servers)),
        terms=np.zeros((len(usage.servers), len(placing.waiting))),
        next_job=np.zeros(len(usage.jobs), np.int64),
        negated=np.zeros(len(placing.waiting)),
    )


@inlined
def _copy_forecasts(state: MovingIndex, cluster: MeasuredCluster) -> int:
    """Start a plan from the servers as they are. Return how many numbers it covers."""
    placing, plan, totals = state.placing, state.plan[0], cluster.totals[0]
    usage, span = cluster.accounting.usage, span_of(placing, cluster)
    refresh_servers(placing, cluster, span)
    price = price_now(placing.pricing, totals, span, placing.whole[0].contention)
    plan.price = price_in_servers(price, placing.pricing.controller.budget)
    plan.left = plan.amount * totals.placed - totals.moves
    # The numbers beyond those seen are for the servers that the plan opens.
    seen = min(2 * usage.status[0].servers_seen + 1, len(state.servers))
    for number in range(seen):
        server = state.servers[number]
        server.jobs = usage.servers[number].jobs
        server.contention = placing.servers[number].contention
        server.first_job = NOBODY
        server.is_settled = False
        for term in range(len(state.negated)):
            state.terms[number, term] = placing.forecast.sums.by_server[number, term]
    return int(seen)


@inlined
def _begin_plan(state: MovingIndex, cluster: MeasuredCluster, marks: Ints) -> int:
    """List each server's jobs. A mark that has not been acted on yet is dropped."""
    seen = _copy_forecasts(state, cluster)
    for job in range(cluster.accounting.usage.status[0].jobs_seen):
        marks[job] = UNMARKED
        if cluster.jobs[job].phase != OUTSIDE:
            server = state.servers[cluster.jobs[job].server]
            state.next_job[job] = server.first_job
            server.first_job = job
    return seen


@inlined
def _toll(state: MovingIndex, cluster: MeasuredCluster) -> float:
    left = state.plan[0].left
    return _TOLL_SHARE * cluster.totals[0].rent / left if left >= 1 else np.inf


@inlined
def _pick_up(state: MovingIndex, job: int) -> None:
    """Make a running job's terms those of the waiting one."""
    for term in range(len(state.negated)):
        state.placing.waiting[term] = state.placing.forecast.sums.by_job[job, term]
        state.negated[term] = -state.placing.waiting[term]


@inlined
def _load_of(terms: Floats) -> float:
    load = 0.0
    for first in range(0, len(terms), TERMS):
        load = max(load, terms[first + MEAN])
    return load


@inlined
def _best_server(
    state: MovingIndex, cluster: MeasuredCluster, home: int, seen: int, may_open: bool
) -> int:
    """For the waiting job; or NOBODY. Its cost is left in the plan."""
    plan, terms, is_overload = state.plan[0], state.placing.waiting, state.placing.is_overload
    best, idle = NOBODY, NOBODY
    plan.least = np.inf
    for number in range(seen):
        server = state.servers[number]
        if not server.jobs:
            is_unused = not cluster.accounting.usage.servers[number].jobs and number != home
            idle = number if idle == NOBODY and is_unused else idle
        elif number != home and server.jobs < cluster.accounting.usage.status[0].most_jobs:
            cost = _UNUSED_ROOM * max(1 - _load_of(state.terms[number]), 0.0)
            if cost < plan.least and has_room(cluster.accounting, number, 0):
                added = contention(state.terms[number], terms, is_overload) - server.contention
                cost += plan.price * max(added, 0.0)
                if cost < plan.least:
                    best = number
                    plan.least = cost
    alone = 1 + plan.price * contention(state.placing.nothing, terms, is_overload)
    if may_open and idle != NOBODY and alone < plan.least:
        best = idle
        plan.least = alone
    return best


@inlined
def _shift(state: MovingIndex, job: int, number: int, sign: int) -> None:
    """Add a job to a server in the plan, or with a sign of −1 take it off."""
    server, placing = state.servers[number], state.placing
    server.jobs += sign
    for term in range(len(state.negated)):
        state.terms[number, term] += sign * placing.forecast.sums.by_job[job, term]
    server.contention = contention(state.terms[number], placing.nothing, placing.is_overload)


@inlined
def _relieve(
    state: MovingIndex, cluster: MeasuredCluster, home: int, seen: int, marks: Ints
) -> bool:
    """Plan a server's best move, and return whether one was worth its toll."""
    plan, server = state.plan[0], state.servers[home]
    best_job = best_target = NOBODY
    most_gain = _toll(state, cluster)
    job = server.first_job if plan.price * server.contention > most_gain else NOBODY
    while job != NOBODY:
        _pick_up(state, job)
        left = contention(state.terms[home], state.negated, state.placing.is_overload)
        saved = plan.price * (server.contention - left)
        if marks[job] == UNMARKED and saved > most_gain:
            target = _best_server(state, cluster, home, seen, True)
            if saved - plan.least > most_gain:
                best_job, best_target = job, target
                most_gain = saved - plan.least
        job = state.next_job[job]
    if best_job == NOBODY:
        return False
    marks[best_job] = best_target
    _shift(state, best_job, home, -1)
    _shift(state, best_job, best_target, 1)
    server.is_settled = state.servers[best_target].is_settled = True
    plan.left -= 1
    return True


@inlined
def _cheapest_to_drain(state: MovingIndex, cluster: MeasuredCluster, seen: int) -> int:
    """By its tolls and its load; or NOBODY, if no server's tolls are below 1."""
    toll, best, least = _toll(state, cluster), NOBODY, np.inf
    plan = state.plan[0]
    spare = plan.left - _RESERVE * plan.amount * cluster.totals[0].jobs
    for number in range(seen):
        server = state.servers[number]
        tolls = toll * server.jobs
        if 0 < server.jobs <= spare and not server.is_settled and tolls < 1:
            cost = tolls + _load_of(state.terms[number])
            if cost < least:
                best, least = number, cost
    return best


@inlined
def _drain(state: MovingIndex, cluster: MeasuredCluster, home: int, seen: int, marks: Ints) -> bool:
    """Plan to move all of a server's jobs, and return whether that pays."""
    plan, server = state.plan[0], state.servers[home]
    server.is_settled = True
    cost = _toll(state, cluster) * server.jobs - plan.price * server.contention
    job = server.first_job
    while job != NOBODY and cost < 1:
        _pick_up(state, job)
        target = _best_server(state, cluster, home, seen, False)
        cost += plan.least
        if target != NOBODY:
            marks[job] = target
            _shift(state, job, target, 1)
        job = state.next_job[job]

    pays = cost < 1
    job = server.first_job
    while job != NOBODY:
        if pays:
            _shift(state, job, home, -1)
            state.servers[marks[job]].is_settled = True
            plan.left -= 1
        elif marks[job] != UNMARKED:
            _shift(state, job, marks[job], -1)
            marks[job] = UNMARKED
        job = state.next_job[job]
    return pays


@inlined
def _answer_offer(state: MovingIndex, cluster: MeasuredCluster) -> int:
    """A job that is one of n on its server is charged 1 / n of that server for staying."""
    usage, home, placing = cluster.accounting.usage, cluster.totals[0].home, state.placing
    seen, job = _copy_forecasts(state, cluster), usage.status[0].lifted
    for resource in range(usage.job_use.shape[1]):
        past = past_of(usage, job, resource, placing.forecast.demand.watches[job].stage)
        for term, value in enumerate(terms_of(placing.forecast, resource, past)):
            placing.waiting[TERMS * resource + term] = value
    plan, server = state.plan[0], state.servers[home]
    added = contention(state.terms[home], placing.waiting, placing.is_overload) - server.contention
    staying = plan.price * added + 1 / (1 + server.jobs)
    target = _best_server(state, cluster, home, seen, True)
    if staying - plan.least <= _toll(state, cluster):
        return int(home)
    return target if state.servers[target].jobs else open_server(cluster.accounting)
