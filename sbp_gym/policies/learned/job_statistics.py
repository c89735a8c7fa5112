"""What ``learned`` has observed in a run: a description of each job, and of the workload.

Each job is described by the numbers that ``job_description`` lists, and each server by their sums.
The workload is described by running means, by a regression of later use on first samples and
requests, and by what similar jobs went on to use. All of it comes from the past.

Before each decision, call ``catch_up`` and then ``note_arrival``. Amounts are shares of a server.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE, MeasuredCluster, Usage
from sbp_gym.cluster.usage import HISTORY, JobUse, mean_life, total_age, usual_interval
from sbp_gym.policies.learned.job_description import (
    AGE,
    AVERAGE,
    AWAKE,
    BY_FIRST,
    BY_LAST,
    CAP,
    FIRST_VARIANCE,
    FRESH,
    JOB_TERMS,
    JOBS,
    LAST_VARIANCE,
    LIKELY,
    LOAD,
    RESOURCE_TERMS,
    ROOM,
    ROOT_AGE,
    SETTLED,
    SQUARE,
    UNCERTAIN,
    UNTRUSTED,
    VARIANCE,
    YOUNG,
    YOUNG_ROOM,
    YOUTH,
    first_term,
)
from sbp_gym.policies.learned.similar_jobs import (
    FIRST,
    OF_THE_OLD,
    OF_THE_YOUNG,
    Outcomes,
    add_change,
    cell_of,
    new_cells,
    trust_in,
    variance_of,
)
from sbp_gym.policies.measured.sums import (
    Follower,
    Sums,
    clear_terms,
    follow,
    refresh_job,
    set_term,
)
from sbp_gym.policies.measured.usage_statistics import UsageStatistics, add_sample, later_use, refit
from sbp_gym.support.arrays import Floats, Record, Records, unsigned
from sbp_gym.support.jit import called, inlined
from sbp_gym.support.rng import Rng, below, new_rng
from sbp_gym.workload import OUTSIDE, MeasuredJob
from sbp_gym.world import MeasuredStart

_HALF_UNCERTAINTY_SAMPLES = 4.0
"""The age, in sampling intervals, at which a job's uncertainty and its youth have halved."""
_SLOWER_FADING = 4.0
"""How many times more slowly the term AWAKE fades than youth does. Real jobs can take dozens of
samples to start up.
"""
_SAMPLES_REMEMBERED, _ARRIVALS_REMEMBERED = 20_000, 200
"""The numbers of samples and of arrivals that the running means cover."""
_REFRESHED_IN_TURN = 2
"""The number of extra jobs that are refreshed at each decision, in turn. A job whose demand never
changes has no events, but it still ages.
"""
_STEADY_SAMPLES = 100
"""Once all jobs together have been present for this many samples with no change in use, their sizes
are taken as fixed.
"""
_MOST_AGE = 100.0
"""The cap on a job's term AGE, in mean lives."""
_TINY = 1e-9


class ResourceMeans(Record):
    """Running means that describe a workload's use of one resource, in shares of a server.

    Those from ``use`` to ``together`` are over samples after a job's first. The next three are over
    arrivals.

    Attributes:
        samples: the number of samples that the means cover.
        use: the mean sample.
        request: the mean request of the sampled job; zero if the trace has none.
        variance: the mean running variance of the sampled job.
        deviation: the mean root of that variance.
        drift: the mean distance of the job's average from its first sample.
        rise: the mean cube of how far a sample is above its job's average.
        excess: the mean amount by which a sample is above its job's request.
        together: the mean running variance of the job's server, divided by its number of jobs.
        first: the mean first sample of an arrival.
        first_square: the mean square of that sample.
        first_share: the mean of that sample as a share of the request, capped at one.
        highest_share: not a mean, but the highest such share that any sample has reached.
    """

    samples: float
    use: float
    request: float
    variance: float
    deviation: float
    drift: float
    rise: float
    excess: float
    together: float
    first: float
    first_square: float
    first_share: float
    highest_share: float


class Arrivals(Record):
    """What has been observed of the jobs' arrivals and lives so far.

    Attributes:
        count: the number of arrivals that the running means cover.
        last_time: the time of the latest arrival.
        follows: whether the latest came at the same instant as the one before.
        in_batches: the share of arrivals that did so, not counting those at time zero as such.
        mean_life: the estimate of a job's mean life, as of the last ``catch_up``.
        interval: the time between samples, as of then.
        samples: the time that all jobs had been present for by then, in such intervals.
        next_job: the last job that was refreshed in turn, whether or not it had changed.
    """

    count: float
    last_time: float
    follows: bool
    in_batches: float
    mean_life: float
    interval: float
    samples: float
    next_job: int


class JobStatistics(NamedTuple):
    """All that ``learned`` has observed of the jobs in one run. It is a JobTracker.

    Attributes:
        has_requests: whether the trace states its jobs' requests.
        is_overload: whether the cost is being over capacity at all, and not by how much.
        is_sampled: whether use is sampled at an interval; false if rows mark exact changes.
        follower: finds the jobs that have changed.
        sums: each job's terms, as ``job_description`` lists them, summed by server.
        usage_statistics: (resources,) the regression of later use, over the jobs that arrived after
            time zero.
        seen: (resources,) running means over all jobs.
        cells: what similar jobs went on to use, indexed by ``cell_of``.
        last_learned: (jobs,) the time at which each job last added to the cells.
        arrivals: (1,) the statistics of arrivals and lives.
        waiting: (terms,) the waiting job's terms.
        running: (terms,) scratch space for a running job's terms.
        unplaced: (resources,) scratch space for the waiting job's use.
    """

    has_requests: bool
    is_overload: bool
    is_sampled: bool
    follower: Follower
    sums: Sums
    usage_statistics: Records[UsageStatistics]
    seen: Records[ResourceMeans]
    cells: Records[Outcomes]
    last_learned: Floats
    arrivals: Records[Arrivals]
    waiting: Floats
    running: Floats
    unplaced: Records[JobUse]
    rng: Rng

    @classmethod
    def of(cls, start: MeasuredStart) -> "JobStatistics":
        usage = start.cluster.accounting.usage
        terms = JOB_TERMS + RESOURCE_TERMS * usage.resources
        return cls(
            has_requests=start.has_requests,
            is_overload=not usage.cost.grows_with_excess,
            is_sampled=bool(usage.status[0].interval),
            follower=Follower.of(usage),
            sums=Sums.of(usage, terms),
            usage_statistics=UsageStatistics.zeros(usage.resources),
            seen=ResourceMeans.zeros(usage.resources),
            cells=new_cells(usage.resources),
            last_learned=np.zeros(len(usage.jobs)),
            arrivals=Arrivals.one(last_time=-np.inf),
            waiting=np.zeros(terms),
            running=np.zeros(terms),
            unplaced=JobUse.zeros(usage.resources),
            rng=new_rng(0),  # It only thins the statistics, so every run may have the same.
        )

    def refresh_job(self, cluster: MeasuredCluster, job: int) -> None:
        _refresh(self, cluster, job)


@called
def catch_up(statistics: JobStatistics, cluster: MeasuredCluster) -> None:
    """Bring every changed job's terms and the workload's statistics up to date with the cluster."""
    status, totals = cluster.accounting.usage.status[0], cluster.totals[0]
    arrivals = statistics.arrivals[0]
    arrivals.mean_life = mean_life(status, totals)
    arrivals.interval = max(usual_interval(status, totals), _TINY * arrivals.mean_life)
    arrivals.samples = (status.finished_lives + total_age(status, totals)) / arrivals.interval
    follow(statistics.follower, cluster, statistics)
    for _ in range(min(_REFRESHED_IN_TURN, status.jobs_seen)):
        arrivals.next_job = (arrivals.next_job + 1) % status.jobs_seen
        refresh_job(statistics, cluster, unsigned(arrivals.next_job))
    for resource in range(len(statistics.usage_statistics)):
        refit(statistics.usage_statistics[resource])


@inlined
def note_arrival(statistics: JobStatistics, now: float, job: MeasuredJob) -> None:
    """Count an arriving job in the statistics, and write its terms to ``statistics.waiting``."""
    arrivals = statistics.arrivals[0]
    arrivals.count = min(arrivals.count + 1, _ARRIVALS_REMEMBERED)
    weight = 1 / arrivals.count
    arrivals.follows = now == arrivals.last_time
    arrivals.last_time = now
    arrivals.in_batches += weight * ((arrivals.follows and now > 0) - arrivals.in_batches)
    _write_life(statistics, statistics.waiting, now, 0.0)
    for resource in range(len(statistics.seen)):
        seen, use = statistics.seen[resource], statistics.unplaced[resource]
        use.load = use.average = use.first = job.demand[resource]
        request = job.facts[resource].request * statistics.has_requests
        seen.first += weight * (use.first - seen.first)
        seen.first_square += weight * (use.first**2 - seen.first_square)
        share = _note_share(seen, use.first, request)
        seen.first_share += weight * (share - seen.first_share)
        _write_use(statistics, statistics.waiting, resource, use, request, 1.0)


@inlined
def keeps_caps(statistics: JobStatistics, resource: int) -> bool:
    """Whether jobs can be trusted to stay within their term CAP in this resource.

    With requests, that holds while no job has been seen above its request. Without them, no job may
    have changed at all. Sampled use nearly always changes, so there it takes some samples to show
    that it does not.
    """
    seen = statistics.seen[resource]
    if statistics.has_requests:
        return not seen.excess
    is_known = not statistics.is_sampled or statistics.arrivals[0].samples >= _STEADY_SAMPLES
    return is_known and not seen.deviation


@called
def _refresh(statistics: JobStatistics, cluster: MeasuredCluster, job: int) -> None:
    """Learn from a job's latest sample and write its terms afresh, or clear them if it has left."""
    usage, placement, sums = cluster.accounting.usage, cluster.jobs[job], statistics.sums
    has_left = placement.phase == OUTSIDE
    if has_left or placement.server != sums.homes[job]:
        clear_terms(sums, job, placement.server)
    if has_left:
        return
    status, now = usage.jobs[job], cluster.totals[0].time
    samples = (now - max(statistics.last_learned[job], status.arrived)) / statistics.arrivals[
        0
    ].interval
    if status.samples > 1 and samples > 0:
        _learn_from(statistics, usage, job, placement.server, samples)
        statistics.last_learned[job] = now
    write_running(statistics, cluster, job, statistics.running)
    for term in range(len(statistics.running)):
        set_term(sums, job, term, statistics.running[term])


@inlined
def write_running(
    statistics: JobStatistics, cluster: MeasuredCluster, job: int, terms: Floats
) -> None:
    """Write into ``terms`` the numbers that describe a running job as it is now."""
    usage = cluster.accounting.usage
    arrived = usage.jobs[job].arrived
    uncertainty = _write_life(statistics, terms, arrived, cluster.totals[0].time - arrived)
    for resource in range(len(statistics.seen)):
        request = usage.facts[job, resource].request * statistics.has_requests
        _write_use(statistics, terms, resource, usage.job_use[job, resource], request, uncertainty)


@inlined
def _write_life(statistics: JobStatistics, terms: Floats, arrived: float, age: float) -> float:
    """Write the terms that describe a job's age, and return its uncertainty, from 1 down to 0."""
    arrivals = statistics.arrivals[0]
    samples = age / arrivals.interval
    uncertainty = _HALF_UNCERTAINTY_SAMPLES / (_HALF_UNCERTAINTY_SAMPLES + samples)
    terms[JOBS] = 1.0
    terms[SETTLED] = arrived <= 0
    terms[YOUTH] = uncertainty if arrived > 0 else 0.0
    terms[FRESH] = arrived > 0 and samples < 1 - LOAD_TOLERANCE
    terms[AGE] = min(age / arrivals.mean_life, _MOST_AGE)
    terms[ROOT_AGE] = math.sqrt(terms[AGE])
    return uncertainty


@inlined
def _write_use(
    statistics: JobStatistics,
    terms: Floats,
    resource: int,
    use: JobUse,
    request: float,
    uncertainty: float,
) -> None:
    """Write the terms that describe a job's use of one resource, after ``_write_life``.

    ``request`` is zero if the trace has none.
    """
    first, youth = first_term(resource), terms[YOUTH]
    level = (use.load + use.average) / 2
    grown = later_use(
        statistics.usage_statistics[resource], use.first, _regressor(statistics, request)
    )
    least_grown = level - youth * level  # The older a job is, the less it is expected to shrink.
    likely = level + youth * (max(grown, least_grown) - level)
    room = max(min(request, 1.0) - likely, 0.0)
    terms[first + LOAD] = use.load
    terms[first + AVERAGE] = use.average
    terms[first + LIKELY] = likely
    terms[first + CAP] = max(request, use.load)
    terms[first + VARIANCE] = use.variance
    terms[first + SQUARE] = likely**2
    terms[first + UNCERTAIN] = uncertainty * likely**2
    terms[first + ROOM] = room**2
    terms[first + YOUNG] = youth * likely
    terms[first + YOUNG_ROOM] = youth * room

    kind = OF_THE_YOUNG if youth > 1 / 2 else OF_THE_OLD
    by_first = statistics.cells[cell_of(resource, FIRST, use.first, request)]
    by_last = statistics.cells[cell_of(resource, kind, use.load, request)]
    # A job that was there at time zero had no true first sample to compare by.
    trust = trust_in(by_first) * (1 - terms[SETTLED])
    terms[first + BY_FIRST] = likely + trust * (use.first + by_first.change - likely)
    terms[first + FIRST_VARIANCE] = trust * variance_of(by_first)
    high = terms[first + BY_FIRST] + math.sqrt(terms[first + FIRST_VARIANCE])
    high = max(high, likely * (1 + statistics.usage_statistics[resource].spread))
    if statistics.has_requests:
        high = min(high, request)
    may_wake = _SLOWER_FADING * youth / (1 + (_SLOWER_FADING - 1) * youth)
    terms[first + AWAKE] = likely + may_wake * max(high - likely, 0.0)
    trust = trust_in(by_last)
    terms[first + BY_LAST] = likely + trust * (use.load + by_last.change - likely)
    terms[first + LAST_VARIANCE] = trust * variance_of(by_last)
    # With few similar jobs to go by, it may stray by its own size, or halfway to its request.
    terms[first + UNTRUSTED] = (1 - trust) * max(likely, room / 2) ** 2


@inlined
def _regressor(statistics: JobStatistics, request: float) -> float:
    """The second input of the regression of later use: the request, or 1 if the trace has none.

    The constant then serves as the regression's intercept.
    """
    return request if statistics.has_requests else 1.0


@inlined
def _note_share(seen: ResourceMeans, use: float, request: float) -> float:
    """Return use as a share of the request, at most 1 and 0 with none, and record the highest."""
    share = min(use / request, 1.0) if request else 0.0
    seen.highest_share = max(seen.highest_share, share)
    return share


@inlined
def _learn_from(
    statistics: JobStatistics, usage: Usage, job: int, server: int, samples: float
) -> None:
    """Add a job's latest sample to the running means, and to the cells of similar jobs.

    The cells get its change from the job's first sample, and from an earlier one that is picked at
    random. There it stands for all the ``samples`` since the job was last learned from.
    """
    status = usage.jobs[job]
    last = status.samples - 1
    earlier = last - 1 - below(statistics.rng, min(last, HISTORY - 1))
    kind = (
        OF_THE_YOUNG if status.arrived > 0 and earlier < _HALF_UNCERTAINTY_SAMPLES else OF_THE_OLD
    )
    for resource in range(len(statistics.seen)):
        seen, use = statistics.seen[resource], usage.job_use[job, resource]
        request = usage.facts[job, resource].request * statistics.has_requests
        if status.arrived > 0:
            add_sample(statistics.usage_statistics[resource], use, _regressor(statistics, request))
            add_change(
                statistics.cells[cell_of(resource, FIRST, use.first, request)],
                use.load - use.first,
                samples,
            )
        before = usage.history[job, resource, earlier % HISTORY]
        add_change(
            statistics.cells[cell_of(resource, kind, before, request)], use.load - before, samples
        )
        _note_share(seen, use.load, request)
        excess = max(use.load - request - LOAD_TOLERANCE, 0.0) * statistics.has_requests
        together = usage.server_use[server, resource].variance / usage.servers[server].jobs
        seen.samples = min(seen.samples + 1, _SAMPLES_REMEMBERED)
        weight = 1 / seen.samples
        seen.use += weight * (use.load - seen.use)
        seen.request += weight * (request - seen.request)
        seen.variance += weight * (use.variance - seen.variance)
        seen.deviation += weight * (math.sqrt(use.variance) - seen.deviation)
        seen.drift += weight * (abs(use.average - use.first) - seen.drift)
        seen.rise += weight * (max(use.load - use.average, 0.0) ** 3 - seen.rise)
        seen.excess += weight * (excess - seen.excess)
        seen.together += weight * (together - seen.together)
