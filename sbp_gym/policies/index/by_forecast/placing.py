"""Where the index on measured load puts an arrival.

For each server it estimates two things: how much longer the job would keep it open, and how much
contention the job would add. It weighs the second by a price, and picks the server with the
smallest sum. A new server scores 1, for a whole life of server time:

    index = 1 / (1 + weighted_jobs)  +  a little for the unused room  +  price × added contention

Here ``weighted_jobs`` is the server's age-weighted job count: each job counts for one, and more as
it ages. With n jobs whose lives have no memory, a new one would outlast them all by 1 / (1 + n) of
a life.

An env can offer an agent the few best servers of this search, and it keeps all its episodes' states
in one batch of arrays. So whatever differs between traces is kept in an array, never as a plain
field of a tuple.
"""

import math
from typing import NamedTuple, Protocol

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
from sbp_gym.policies.moves.priced import price_for_round, write_lifted
from sbp_gym.support.arrays import Floats, Record, Records, unsigned
from sbp_gym.support.jit import by_class, called, inlined
from sbp_gym.workload import MeasuredJob
from sbp_gym.world import MeasuredStart


class _WholeCluster(Record):
    """Figures of the whole cluster.

    Attributes:
        contention: the forecast cost of all servers.
        next_job: the job to refresh next, though it may not have changed.
        longest_span: where jobs can be moved, a placement's effects last no longer than this.
    """

    contention: float
    next_job: int
    longest_span: float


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
        least: the index that a server must be below to be kept.
    """

    price: float
    risk: float
    unavoidable: float
    best: int
    least: float


class Keeper(Protocol):
    """A NamedTuple that keeps the best servers which ``search_servers`` finds."""

    def keep(self, usage: Usage, server: int, index: float) -> None:
        """Take a server whose index is below the search's ``least``, and perhaps lower that."""


@by_class
def keep(keeper: Keeper, usage: Usage, server: int, index: float) -> None:
    keeper.keep(usage, server, index)


class ForecastIndex(NamedTuple):
    """The dispatcher of ``index`` on a trace. It is a ContentionPricer, so it can plan moves.

    It is also the Keeper of its own searches, and keeps only the best server.

    Attributes:
        forecast: the forecast of each job's and each server's load.
        waiting: (terms,) the waiting job's forecast, laid out as ``load`` describes.
        nothing: (terms,) zeros, which stand for no job or an empty server.
        servers: (servers,) the parts of each server's index that do not depend on the job.
        levels: the servers grouped by load, which is searched if there are more than
            ``scan_up_to``.
        advice: the network of a measured agent of format 1, if this is one.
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
            whole=_WholeCluster.one(longest_span=constants.move_charge.longest_span(start)),
            search=_Search.one(),
            advice=NoAdvice() if weights is None else Advice.of(weights),
        )

    @property
    def sums(self) -> Sums:
        return self.forecast.sums

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        begin_search(self, cluster, job)
        search = self.search[0]
        search.best = open_server(cluster.accounting)
        search.least = SERVER_PRICE
        search_servers(self, self, cluster, job.phase)
        return search.best

    def keep(self, usage: Usage, server: int, index: float) -> None:
        self.search[0].best = server
        self.search[0].least = index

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
def begin_search(state: ForecastIndex, cluster: MeasuredCluster, job: MeasuredJob) -> float:
    """Learn from an arrival and from all that has changed, and set the prices of its search.

    Return the price of contention in servers, as it is before the adjustment for the job's size.
    """
    span, totals, search = _span_of(state, cluster), cluster.totals[0], state.search[0]
    _catch_up(state, cluster, job, span)
    price = price_now(state.pricing, totals, span, state.whole[0].contention)
    note_job(state.advice, state.waiting, job.demand, price, totals.servers)
    search.price = price_for_job(state.pricing, price, _size_of(state.waiting))
    search.risk = risk_now(state.pricing, totals, span)
    search.unavoidable = contention(state.forecast, state.nothing, state.waiting)
    return price_in_servers(price, state.pricing.controller.budget)


@inlined
def begin_search_for_lifted(state: ForecastIndex, cluster: MeasuredCluster) -> float:
    """Do what ``begin_search`` does, for a running job that has been lifted off to be moved.

    As in a round of moves, the price of contention is not adjusted for the job.
    """
    search = state.search[0]
    search.price = price_for_round(state, cluster)
    write_lifted(state, cluster, state.waiting)
    search.risk = 0.0
    search.unavoidable = contention(state.forecast, state.nothing, state.waiting)
    return search.price


@inlined
def search_servers(
    state: ForecastIndex, keeper: Keeper, cluster: MeasuredCluster, phase: int
) -> None:
    """Give the keeper each active server whose index for the waiting job is below ``least``."""
    accounting, status = cluster.accounting, cluster.accounting.usage.status[0]
    if status.servers_seen > state.scan_up_to:
        _try_levels(state, keeper, accounting.usage)
    else:
        for server in range(status.servers_seen):
            is_active = accounting.usage.servers[server].jobs > 0
            if is_active and has_room(accounting, server, phase):
                _try_server(state, keeper, accounting.usage, server)


@inlined
def added_by_waiting(state: ForecastIndex, server: int) -> float:
    """The contention that the waiting job would add to a server, beyond what it has alone."""
    cost = contention(state.forecast, state.forecast.sums.by_server[server], state.waiting)
    return max(cost - state.servers[server].contention - state.search[0].unavoidable, 0.0)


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
    span = span_so_far(cluster.accounting.usage.status[0], cluster.totals[0])
    return min(span, state.whole[0].longest_span)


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
def _try_server(state: ForecastIndex, keeper: Keeper, usage: Usage, number: int) -> None:
    """Work out a server's index for the waiting job, and give it to the keeper if it is low."""
    server, search = state.servers[number], state.search[0]
    terms = state.forecast.sums.by_server[number]
    on_opening, on_price = factors(state.advice, usage, number, terms, state.waiting)
    opening, price = server.opening * on_opening, search.price * on_price
    if opening >= search.least:
        return
    added = added_by_waiting(state, number)
    index = opening + price * added * (1 + search.risk * added)
    if index < search.least:
        keep(keeper, usage, number, index)


@inlined
def _try_levels(state: ForecastIndex, keeper: Keeper, usage: Usage) -> None:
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
        _try_level(state, keeper, usage, level)
    for level in range(just_fits + 1, LEVELS):
        # A server that may overrun already has paid for part of it, but seldom for half.
        least_added = (level / LEVELS + demand - 1) / 2
        if search.price * least_added >= search.least:
            break
        _try_level(state, keeper, usage, level)


@inlined
def _try_level(state: ForecastIndex, keeper: Keeper, usage: Usage, level: int) -> None:
    for server in state.levels.listed[: best_of_level(state.levels, level)]:
        _try_server(state, keeper, usage, server)
