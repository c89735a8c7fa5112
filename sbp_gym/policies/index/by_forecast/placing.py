"""Where the index on measured load puts an arrival.

For each server it estimates two things: how much longer the job would keep it open, and how much
contention the job would add. It weighs the second by a price, and picks the server with the
smallest sum. A new server scores 1, for a whole life of server time:

    index = 1 / (1 + weighted_jobs)  +  a little for the unused room  +  price × added contention

Here ``weighted_jobs`` is the server's age-weighted job count: each job counts for one, and more as
it ages. With n jobs whose lives have no memory, a new one would outlast them all by 1 / (1 + n) of
a life.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import (
    MeasuredCluster,
    Usage,
    has_room,
    open_server,
)
from sbp_gym.cluster.state import SERVER_PRICE
from sbp_gym.cluster.usage import mean_life, span_so_far
from sbp_gym.policies.constants import checked
from sbp_gym.policies.index.by_forecast.advice import Advice, NoAdvice, factors, note_job
from sbp_gym.policies.index.by_forecast.constants import ForecastConstants
from sbp_gym.policies.index.by_forecast.contention import contention
from sbp_gym.policies.index.by_forecast.demand import first_stage
from sbp_gym.policies.index.by_forecast.learning import count_arrival
from sbp_gym.policies.index.by_forecast.levels import (
    LEVELS,
    LoadLevels,
    best_of_level,
    level_at,
    put_on_level,
)
from sbp_gym.policies.index.by_forecast.load import (
    MEAN,
    SHARED,
    TERMS,
    VARIANCE,
    LoadForecast,
    Past,
    past_of,
    terms_of,
)
from sbp_gym.policies.measured.price import (
    Pricing,
    price_for_job,
    price_in_servers,
    price_now,
    risk_now,
)
from sbp_gym.policies.measured.sums import Follower, Sums, follow, refresh_job
from sbp_gym.support.arrays import Floats, Record, Records, unsigned
from sbp_gym.support.jit import called, inlined
from sbp_gym.workload import MeasuredJob
from sbp_gym.world import MeasuredStart


class _WholeCluster(Record):
    """Figures of the whole cluster.

    Attributes:
        contention: the forecast cost of all servers.
        next_job: the job to refresh next, though it may not have changed.
    """

    contention: float
    next_job: int


class _Assessed(Record):
    """The parts of a server's index that do not depend on the waiting job.

    Attributes:
        contention: the server's forecast contention as it is.
        opening: the terms for added server time and for unused room.
    """

    contention: float
    opening: float


class _Search(Record):
    """The search for one job's server, with the prices that apply to it and the best so far.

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


class ForecastIndex(NamedTuple):
    """The dispatcher of ``index`` on a trace. It is a ContentionPricer, so it can plan moves.

    Attributes:
        forecast: the forecast of each job's and each server's load.
        waiting: (terms,) the waiting job's forecast, laid out as ``load`` describes.
        nothing: (terms,) zeros, which stand for no job or an empty server.
        servers: (servers,) the parts of each server's index that do not depend on the job.
        levels: the servers grouped by load, which is searched if there are more than
            ``scan_up_to``.
        advice: the network of a measured agent of format 1, if this is one.
        longest_span: where jobs can be moved, a placement's effects last no longer than this.
    """

    constants: ForecastConstants
    forecast: LoadForecast
    follower: Follower
    pricing: Pricing
    waiting: Floats
    nothing: Floats
    servers: Records[_Assessed]
    levels: LoadLevels
    scan_up_to: int
    whole: Records[_WholeCluster]
    search: Records[_Search]
    advice: Advice | NoAdvice
    longest_span: float

    @classmethod
    def of(
        cls,
        start: MeasuredStart,
        price: float | str,
        constants: ForecastConstants,
        weights: Floats | None = None,
    ) -> "ForecastIndex":
        usage, constants = start.cluster.accounting.usage, checked(constants)
        terms = TERMS * usage.resources
        return cls(
            constants=constants,
            forecast=LoadForecast.of(start, constants),
            follower=Follower.of(usage),
            pricing=Pricing.of(price, start.budget, constants.price),
            waiting=np.zeros(terms),
            nothing=np.zeros(terms),
            servers=_Assessed.zeros(len(usage.servers)),
            levels=LoadLevels.of(len(usage.servers), constants.tried_on_a_level),
            scan_up_to=start.scan_up_to,
            whole=_WholeCluster.one(),
            search=_Search.one(),
            advice=NoAdvice() if weights is None else Advice.of(weights),
            longest_span=constants.move_charge.longest_span(start),
        )

    @property
    def sums(self) -> Sums:
        return self.forecast.sums

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        accounting, status = cluster.accounting, cluster.accounting.usage.status[0]
        span = _span_of(self, cluster)
        _catch_up(self, cluster, job, span)
        totals = cluster.totals[0]
        price = price_now(self.pricing, totals, span, self.whole[0].contention)
        note_job(self.advice, self.waiting, job.demand, price, totals.servers)
        search = self.search[0]
        search.price = price_for_job(self.pricing, price, _size_of(self.waiting))
        search.risk = risk_now(self.pricing, totals, span)
        search.unavoidable = contention(self.forecast, self.nothing, self.waiting)
        search.best = open_server(accounting)
        search.least = SERVER_PRICE
        if status.servers_seen > self.scan_up_to:
            _try_levels(self, accounting.usage)
        else:
            for server in range(status.servers_seen):
                is_active = accounting.usage.servers[server].jobs > 0
                if is_active and has_room(accounting, server, job.phase):
                    _try_server(self, accounting.usage, server)
        return search.best

    def price_for_round(self, cluster: MeasuredCluster) -> float:
        span = _span_of(self, cluster)
        _refresh_servers(self, cluster, span)
        price = price_now(self.pricing, cluster.totals[0], span, self.whole[0].contention)
        return price_in_servers(price, self.pricing.controller.budget)

    def write_lifted(self, cluster: MeasuredCluster, terms: Floats) -> None:
        forecast, usage = self.forecast, cluster.accounting.usage
        job = usage.status[0].lifted
        for resource in range(usage.job_use.shape[1]):
            past = past_of(forecast, usage, job, resource, forecast.demand.watches[job].stage)
            for term, value in enumerate(terms_of(forecast, resource, past)):
                terms[TERMS * resource + term] = value

    def load_of(self, terms: Floats) -> float:
        load = 0.0
        for first in range(0, len(self.waiting), TERMS):
            load = max(load, terms[first + MEAN])
        return load

    def contention_of(self, terms: Floats) -> float:
        return contention(self.forecast, terms, self.nothing)

    def added_contention(self, terms: Floats, before: float, job: Floats) -> float:
        return max(contention(self.forecast, terms, job) - before, 0.0)


@inlined
def _size_of(terms: Floats) -> float:
    """A job's forecast mean plus one standard deviation, in the resource where that is largest."""
    size = 0.0
    for first in range(0, len(terms), TERMS):
        deviation = math.sqrt(terms[first + VARIANCE] + terms[first + SHARED] ** 2)
        size = max(size, terms[first + MEAN] + deviation)
    return size


@inlined
def _span_of(state: ForecastIndex, cluster: MeasuredCluster) -> float:
    return min(
        span_so_far(cluster.accounting.usage.status[0], cluster.totals[0]), state.longest_span
    )


@inlined
def _catch_up(
    state: ForecastIndex, cluster: MeasuredCluster, job: MeasuredJob, span: float
) -> None:
    """Bring the forecasts of the servers up to date, and make the waiting job's."""
    forecast = state.forecast
    for resource in range(len(job.demand)):
        count_arrival(forecast.demand, resource, job.demand[resource], job.facts[resource].request)
    _refresh_servers(state, cluster, span)
    for resource in range(len(job.demand)):
        demand, request = np.float64(job.demand[resource]), job.facts[resource].request
        past = Past(first_stage(cluster.totals[0].time), demand, demand, request, 0.0, 0.0)
        for term, value in enumerate(terms_of(forecast, resource, past)):
            state.waiting[TERMS * resource + term] = value


@called
def _refresh_servers(state: ForecastIndex, cluster: MeasuredCluster, span: float) -> None:
    """Learn from the jobs that have changed, and assess their servers afresh."""
    forecast, usage, whole = state.forecast, cluster.accounting.usage, state.whole[0]
    status = usage.status[0]
    forecast.mean_life[0] = mean_life(status, cluster.totals[0])
    shortest = state.constants.shortest_horizon_samples * status.interval
    forecast.demand.overall[0].horizon = max(state.constants.horizon_spans * span, shortest)

    changed = state.follower.changed
    count = follow(state.follower, cluster, forecast)
    if status.jobs_seen and state.constants.refreshes_in_turn and cluster.totals[0].time > 0:
        # Downward. While the cluster fills, a turn that went upward would only follow the arrivals.
        whole.next_job = (whole.next_job - 1) % status.jobs_seen
        refresh_job(forecast, cluster, unsigned(whole.next_job))
        changed[count] = cluster.jobs[whole.next_job].server
        count += 1
    for server in changed[:count]:
        _reassess(state, server, 0 < usage.servers[server].jobs < status.most_jobs)


@inlined
def _reassess(state: ForecastIndex, number: int, is_open: bool) -> None:
    """Work out a server's contention and the rest of its index, and file it by its load."""
    server, terms = state.servers[number], state.forecast.sums.by_server[number]
    cost = contention(state.forecast, terms, state.nothing)
    state.whole[0].contention += cost - server.contention
    server.contention = cost
    weighted_jobs, load = terms[-1], 0.0
    for first in range(0, len(state.waiting), TERMS):
        load = max(load, min(terms[first + MEAN], 1.0))
    server.opening = 1 / (1 + weighted_jobs) + state.constants.unused_room * (1 - load)
    put_on_level(state.levels, number, load, weighted_jobs, is_open)


@inlined
def _try_server(state: ForecastIndex, usage: Usage, number: int) -> None:
    """Work out a server's index for the waiting job, and keep it if it is the least so far."""
    server, search = state.servers[number], state.search[0]
    terms = state.forecast.sums.by_server[number]
    on_opening, on_price = factors(state.advice, usage, number, terms, state.waiting)
    opening, price = server.opening * on_opening, search.price * on_price
    if opening >= search.least:
        return
    cost = contention(state.forecast, terms, state.waiting)
    added = max(cost - server.contention - search.unavoidable, 0.0)
    index = opening + price * added * (1 + search.risk * added)
    if index < search.least:
        search.best = number
        search.least = index


@inlined
def _try_levels(state: ForecastIndex, usage: Usage) -> None:
    """Search a large cluster by level of load, for as long as a level could hold a better server.

    It goes down from the level at which the job just fits, and then up.
    """
    search = state.search[0]
    demand = np.inf
    for first in range(0, len(state.waiting), TERMS):
        demand = min(demand, state.waiting[first + MEAN])
    just_fits = level_at(max(1 - demand, 0.0))
    for level in range(just_fits, -1, -1):
        if state.constants.unused_room * (1 - (level + 1) / LEVELS) >= search.least:
            break
        _try_level(state, usage, level)
    for level in range(just_fits + 1, LEVELS):
        # A server that may overrun already has paid for part of it, but seldom for half.
        least_added = (level / LEVELS + demand - 1) / 2
        if search.price * least_added >= search.least:
            break
        _try_level(state, usage, level)


@inlined
def _try_level(state: ForecastIndex, usage: Usage, level: int) -> None:
    for server in state.levels.listed[: best_of_level(state.levels, level)]:
        _try_server(state, usage, server)
