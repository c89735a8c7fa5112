"""The index policy on measured load.

For each server it estimates two things: how much longer the job would keep it open, and how much
contention the job would add. It weighs the second by a price, and picks the server with the
smallest sum. A new server scores 1, for a whole life of server time:

    index = 1 / (1 + anchors)  +  a little for the room left unused  +  price × added contention

The *anchors* count a server's jobs, the old ones for more. With n jobs whose lives have no memory,
a new one would indeed outlast them all by 1 / (1 + n) of a life. The budget controller sets
the price. A placement that could use up much of the balance alone is priced higher still.

A large cluster's servers are grouped by their forecast load, and then by their anchors. Only a few
are tried from each level of load, and only the levels that could hold the best.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints, Record, Records
from sbp_gym.cluster import (
    IDLE,
    LOAD_TOLERANCE,
    MeasuredCluster,
    ServerGroups,
    Totals,
    Usage,
    any_server,
    has_room,
    open_server,
    regroup,
)
from sbp_gym.cluster.state import SERVER_PRICE
from sbp_gym.cluster.usage import mean_life, span_so_far
from sbp_gym.jit import inlined
from sbp_gym.policies.base import Dial
from sbp_gym.policies.budget import (
    RISES,
    BalanceController,
    BalanceLaw,
    Conditions,
    Setting,
    output,
)
from sbp_gym.policies.budget.by_balance import earned_in
from sbp_gym.policies.index.advice import Advice, factors, note_job
from sbp_gym.policies.index.forecast import (
    MEAN,
    SHARED,
    TERMS,
    VARIANCE,
    Forecast,
    Past,
    contention,
    terms_of,
)
from sbp_gym.policies.index.outlook import Outlook, count_arrival, first_stage
from sbp_gym.policies.sums import Follower, Sums, follow, refresh_job
from sbp_gym.workload import MeasuredJob
from sbp_gym.world import MeasuredStart

PRICE_DIAL = Dial("price", tightest=1e3, loosest=1e-3)
_BUDGET_WORTH_AT_PRICE_ONE = 0.03
"""The option ``price`` is 1 where a whole budget is worth this share of the servers."""
_SMALLEST_BUDGET = 1e-7
_FIRST_PRICE, _LEAST_PRICE = 2.7, 0.33
"""Below the least, overloading a server would always beat opening one."""
_PRICE = Setting(_FIRST_PRICE, _LEAST_PRICE, _FIRST_PRICE * math.exp(5), RISES)
_HORIZON_SPANS, _SHORTEST_HORIZON_SAMPLES = 0.4, 12
_UNUSED_ROOM = 0.1
_USUAL_SIZE, _SIZE_FLOOR, _SIZE_MEMORY = 0.2, 0.5, 1000
"""Small jobs add little contention each, and would never open a server. So the price is divided by
the root of the job's size, plus this share of recent jobs' mean size, over the usual size."""
_COMMITMENT_LASTS, _LEAST_BALANCE = 0.2, 0.2
"""In spans: how long an added rate of contention is taken to last, and the budget to set it by."""

_LEVELS = 128
"""Of load, up to capacity. The last also holds every server above that."""
_ANCHOR_CLASSES, _FIRST_CLASS_ANCHORS = 8, 8
"""The first class has fewer anchors than this, and each later one up to twice the last's."""
_TRIED_ON_A_LEVEL = 6


class _Running(Record):
    """Figures of the whole cluster.

    Attributes:
        contention: the forecast cost of all servers.
        next_job: the job to refresh next, though it may not have changed.
        arrivals: how many jobs ``job_size`` averages.
        job_size: their mean size.
    """

    contention: float
    next_job: int
    arrivals: float
    job_size: float


class _Server(Record):
    """A server without the waiting job.

    Attributes:
        contention: its forecast cost.
        opening: the first two parts of its index.
    """

    contention: float
    opening: float


class _Search(Record):
    """A decision in progress.

    Attributes:
        price: of contention, for this job.
        risk: the rise in that price, as a share, for each unit of contention added.
        unavoidable: the contention that the job would have even alone.
        best: the best server so far.
        least: its index.
    """

    price: float
    risk: float
    unavoidable: float
    best: int
    least: float


class OnLoad(NamedTuple):
    """The dispatcher.

    Attributes:
        price: of contention, in the units of the option.
        is_overload: whether the cost is being over capacity at all, and not by how much.
        waiting: the waiting job's terms.
        nothing: as many zeros.
        lookup: the servers that can take a job: IDLE, and then each level's classes of anchors.
        on_level: (levels,) how many there are.
        advice: the network that makes this the policy ``learned``, if it is on.
        longest_span: where jobs can be moved, a placement's effects last no longer than this.
    """

    forecast: Forecast
    follower: Follower
    price: BalanceController
    is_overload: bool
    waiting: Floats
    nothing: Floats
    servers: Records[_Server]
    lookup: ServerGroups
    on_level: Ints
    scan_up_to: int
    running: Records[_Running]
    search: Records[_Search]
    advice: Advice
    longest_span: float = math.inf

    @classmethod
    def of(cls, start: MeasuredStart, price: float | str, weights: Floats | None) -> "OnLoad":
        usage = start.cluster.accounting.usage
        terms = TERMS * usage.resources
        forecast = Forecast(
            outlook=Outlook.of(usage, start.has_limits),
            sums=Sums.of(usage, terms + 1),
            fears_the_worst=start.has_limits and not start.budget,
            mean_life=np.ones(1),
        )
        lookup = ServerGroups.allocate(1 + _LEVELS * _ANCHOR_CLASSES, len(usage.servers))
        lookup.clear()
        return cls(
            forecast=forecast,
            follower=Follower.of(usage),
            price=BalanceController.of(_PRICE.for_option(price), BalanceLaw(), start.budget),
            is_overload=not usage.cost.grows_with_excess,
            waiting=np.zeros(terms),
            nothing=np.zeros(terms),
            servers=_Server.zeros(len(usage.servers)),
            lookup=lookup,
            on_level=np.zeros(_LEVELS, np.int64),
            scan_up_to=start.scan_up_to,
            running=_Running.one(),
            search=_Search.one(),
            advice=Advice.of(weights),
        )

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        accounting, status = cluster.accounting, cluster.accounting.usage.status[0]
        span = span_of(self, cluster)
        _catch_up(self, cluster, job, span)
        price = _set_price(self, cluster, span)
        if self.advice.is_on:
            servers = cluster.totals[0].servers
            note_job(self.advice, self.waiting, job.demand, price / _FIRST_PRICE, servers)
        search = self.search[0]
        search.unavoidable = contention(self.nothing, self.waiting, self.is_overload)
        search.best = open_server(accounting)
        search.least = SERVER_PRICE
        if status.servers_seen > self.scan_up_to:
            _try_levels(self, accounting.usage)
        else:
            for server in range(status.servers_seen):
                if accounting.usage.servers[server].jobs and has_room(
                    accounting, server, job.phase
                ):
                    _try_server(self, accounting.usage, server)
        return search.best


@inlined
def span_of(state: OnLoad, cluster: MeasuredCluster) -> float:
    return min(
        span_so_far(cluster.accounting.usage.status[0], cluster.totals[0]), state.longest_span
    )


@inlined
def price_in_servers(price: float, budget: float) -> float:
    """From the option ``price`` to the server time that a unit of contention is worth."""
    return price * _BUDGET_WORTH_AT_PRICE_ONE / max(budget, _SMALLEST_BUDGET)


@inlined
def _catch_up(state: OnLoad, cluster: MeasuredCluster, job: MeasuredJob, span: float) -> None:
    """Bring the forecasts of the servers up to date, and make the waiting job's."""
    forecast = state.forecast
    for resource in range(len(job.demand)):
        count_arrival(forecast.outlook, resource, job.demand[resource], job.facts[resource].limit)
    refresh_servers(state, cluster, span)
    for resource in range(len(job.demand)):
        demand, limit = np.float64(job.demand[resource]), job.facts[resource].limit
        past = Past(first_stage(cluster.totals[0].time), demand, demand, limit, 0.0, 0.0)
        for term, value in enumerate(terms_of(forecast, resource, past)):
            state.waiting[TERMS * resource + term] = value


@inlined
def refresh_servers(state: OnLoad, cluster: MeasuredCluster, span: float) -> None:
    forecast, usage, running = state.forecast, cluster.accounting.usage, state.running[0]
    status = usage.status[0]
    forecast.mean_life[0] = mean_life(status, cluster.totals[0])
    shortest = _SHORTEST_HORIZON_SAMPLES * status.interval
    forecast.outlook.overall[0].horizon = max(_HORIZON_SPANS * span, shortest)

    changed = state.follower.changed
    count = follow(state.follower, cluster, forecast)
    if status.jobs_seen:  # A job whose demand never changes still ages, and still teaches.
        running.next_job = (running.next_job + 1) % status.jobs_seen
        refresh_job(forecast, cluster, running.next_job)
        changed[count] = cluster.jobs[running.next_job].server
        count += 1
    for server in changed[:count]:
        _reassess(state, server, 0 < usage.servers[server].jobs < status.most_jobs)


@inlined
def _reassess(state: OnLoad, number: int, is_open: bool) -> None:
    """Work out a server's own figures from its terms, and group_by_load it by them."""
    server, terms = state.servers[number], state.forecast.sums.by_server[number]
    cost = contention(terms, state.nothing, state.is_overload)
    state.running[0].contention += cost - server.contention
    server.contention = cost
    anchors, load = terms[-1], 0.0
    for first in range(0, len(state.waiting), TERMS):
        load = max(load, min(terms[first + MEAN], 1.0))
    server.opening = 1 / (1 + anchors) + _UNUSED_ROOM * (1 - load)

    old, new = int(state.lookup.nodes[number].group), IDLE
    if is_open:
        level = min(int(load * _LEVELS), _LEVELS - 1)
        anchor_class = min(math.frexp(anchors / _FIRST_CLASS_ANCHORS)[1], _ANCHOR_CLASSES - 1)
        new = 1 + level * _ANCHOR_CLASSES + max(anchor_class, 0)
    if new != old:
        regroup(state.lookup, number, new)
        if old != IDLE:
            state.on_level[(old - 1) // _ANCHOR_CLASSES] -= 1
        if new != IDLE:
            state.on_level[(new - 1) // _ANCHOR_CLASSES] += 1


@inlined
def price_now(state: OnLoad, totals: Totals, span: float) -> float:
    """Apply the feedback. Return the price, in the units of the option."""
    foreseen = state.running[0].contention - state.price.budget * totals.rent
    price = output(state.price, totals, Conditions(span, foreseen, may_ease=totals.servers > 1))
    return max(price, _LEAST_PRICE) if state.price.setting.is_tuned else price


@inlined
def _set_price(state: OnLoad, cluster: MeasuredCluster, span: float) -> float:
    """Set the search's price and risk. Return the price, in the units of the option."""
    controller, totals = state.price, cluster.totals[0]
    search, running, waiting = state.search[0], state.running[0], state.waiting
    price = price_now(state, totals, span)
    search.risk = 0.0
    if controller.budget and controller.setting.is_tuned:
        least_balance = _LEAST_BALANCE * earned_in(span, controller, totals)
        search.risk = _COMMITMENT_LASTS * span / max(controller.state[0].balance, least_balance)

    size = 0.0
    for first in range(0, len(waiting), TERMS):
        deviation = math.sqrt(waiting[first + VARIANCE] + waiting[first + SHARED] ** 2)
        size = max(size, waiting[first + MEAN] + deviation)
    running.arrivals = min(running.arrivals + 1, _SIZE_MEMORY)
    running.job_size += (size - running.job_size) / running.arrivals
    relative_size = (size + _SIZE_FLOOR * running.job_size) / _USUAL_SIZE
    search.price = price_in_servers(price, controller.budget) / math.sqrt(
        max(relative_size, LOAD_TOLERANCE)
    )
    return price


@inlined
def _try_server(state: OnLoad, usage: Usage, number: int) -> None:
    server, search = state.servers[number], state.search[0]
    terms = state.forecast.sums.by_server[number]
    opening, price = server.opening, search.price
    if state.advice.is_on:
        on_opening, on_price = factors(state.advice, usage, number, terms, state.waiting)
        opening *= on_opening
        price *= on_price
    if opening >= search.least:
        return
    cost = contention(terms, state.waiting, state.is_overload)
    added = max(cost - server.contention - search.unavoidable, 0.0)
    index = opening + price * added * (1 + search.risk * added)
    if index < search.least:
        search.best = number
        search.least = index


@inlined
def _try_levels(state: OnLoad, usage: Usage) -> None:
    """Go down from the level at which the job just fits, and then up, while either could win."""
    search = state.search[0]
    demand = np.inf
    for first in range(0, len(state.waiting), TERMS):
        demand = min(demand, state.waiting[first + MEAN])
    just_fits = min(int(max(1 - demand, 0.0) * _LEVELS), _LEVELS - 1)
    for level in range(just_fits, -1, -1):
        if _UNUSED_ROOM * (1 - (level + 1) / _LEVELS) >= search.least:
            break
        _try_level(state, usage, level)
    for level in range(just_fits + 1, _LEVELS):
        # A server that may overrun already has paid for part of it, but seldom for half.
        least_added = (level / _LEVELS + demand - 1) / 2
        if search.price * least_added >= search.least:
            break
        _try_level(state, usage, level)


@inlined
def _try_level(state: OnLoad, usage: Usage, level: int) -> None:
    """Those with the most anchors first."""
    left = min(state.on_level[level], _TRIED_ON_A_LEVEL)
    group = (level + 1) * _ANCHOR_CLASSES
    while left:
        server = any_server(state.lookup, group)
        for _ in range(min(state.lookup.sizes[group], left)):
            _try_server(state, usage, server)
            server = state.lookup.nodes[server].next
            left -= 1
        group -= 1
