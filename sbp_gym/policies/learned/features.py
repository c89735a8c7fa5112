"""The inputs of ``learned``'s two networks. Each is scaled to lie within a few units of zero.

The *network of time* predicts the server time that a placement adds, and the *network of
contention* the contention. Each has inputs that describe the workload, and others that describe a
candidate server. Here ``server`` and ``job`` are arrays of the numbers that ``job_description``
lists.

A saved agent's weights mean nothing with other inputs. So any change here or in the terms needs a
new version of the file's format.
"""

import math

from sbp_gym.cluster import LOAD_TOLERANCE, MeasuredCluster
from sbp_gym.cluster.usage import span_so_far
from sbp_gym.policies.learned.job_description import (
    AGE,
    AVERAGE,
    BY_FIRST,
    BY_LAST,
    CAP,
    FIRST_VARIANCE,
    FRESH,
    JOBS,
    LAST_VARIANCE,
    LIKELY,
    LOAD,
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
from sbp_gym.policies.learned.job_statistics import JobStatistics, keeps_caps
from sbp_gym.policies.learned.network import Inputs
from sbp_gym.policies.measured.usage_statistics import share_of
from sbp_gym.support.arrays import Floats
from sbp_gym.support.jit import called, inlined

TIME_INPUTS = Inputs(workload=8, candidate=7)
"""The numbers of inputs of the network that predicts added server time."""
CONTENTION_INPUTS = Inputs(workload=TIME_INPUTS.workload + 18, candidate=37)
"""The numbers of inputs of the network that predicts added contention."""

# The usual size of each kind of amount, which sets the scale of its input. These need only be of
# the right order, since training fits the weights to them. First come the counts: the samples in a
# life, the samples and the arrivals seen so far, the jobs on a server, and the lives in a run.
_SAMPLES, _SAMPLES_SEEN, _ARRIVALS, _JOBS, _LIVES = 30.0, 500.0, 20.0, 6.0, 4.0
# As shares of a server: a load's distance from capacity, its standard deviation, one job's use, and
# a server's load. Then the share of use that is above requests, and the skewness of a job's use.
_GAP, _DEVIATION, _SIZE, _LOAD, _EXCESS, _SKEW = 0.3, 0.1, 0.08, 0.5, 0.01, 4.0
_FAR = 3.0
"""The usual scale of a load's distance from capacity in standard deviations. It also scales a few
other amounts of about that size.
"""
_LEAST_DEVIATION = 0.002
"""A small standard deviation, as a share of a server, that is added to keep ratios finite."""
_VARIATION = 0.3
"""The usual size of a job's standard deviation, or of its drift, as a share of its use."""
_FIT_ERROR = 0.5
"""The usual error in predicting a job's later use, as a share of the prediction."""
_MEAN_SHARE, _FIRST_SHARE, _HIGHEST_SHARE = 0.3, 0.2, 0.5
"""The usual shares of their requests that jobs use: on average, in their first sample, and at most.
"""
_BY_FIRST_INPUTS, _BY_LAST_INPUTS = 27, 32
"""Where the inputs from similar jobs begin: five that go by first samples, and five by the latest.
"""


@inlined
def _relative(amount: float, usual: float) -> float:
    """Scale an amount into [−1, 1): −1 at zero or below, 0 at the ``usual`` amount,
    and toward 1.
    """
    amount = max(amount, 0.0)
    return (amount - usual) / (amount + usual)


@inlined
def _signed(amount: float, usual: float) -> float:
    """Scale an amount of either sign into (−2, 2), so that the ``usual`` amount becomes 1."""
    return 2 * amount / (abs(amount) + usual)


@inlined
def _root(square: float) -> float:
    """The square root, or zero for a negative number. Sums may come out a hair below zero."""
    return math.sqrt(max(square, 0.0))


@called
def describe_lives(statistics: JobStatistics, cluster: MeasuredCluster, features: Floats) -> None:
    """Write the 8 inputs that describe how the workload's jobs arrive and how long they stay.

    They are the workload's inputs to the network of time, and the first of the other network's.
    """
    status, totals = cluster.accounting.usage.status[0], cluster.totals[0]
    arrivals = statistics.arrivals[0]
    features[0] = statistics.is_sampled
    features[1] = _relative(arrivals.mean_life / arrivals.interval, _SAMPLES) if totals.time else -1
    features[2] = _relative(span_so_far(status, totals) / arrivals.mean_life - 1, 1.0)
    features[3] = _relative(totals.time / arrivals.mean_life - 1, _LIVES)
    features[4] = _relative(status.departures, totals.jobs + 1)
    features[5] = _relative(arrivals.count, _ARRIVALS)
    features[6] = 2 * arrivals.in_batches
    features[7] = arrivals.follows


@called
def describe_use(
    statistics: JobStatistics, cluster: MeasuredCluster, resource: int, features: Floats
) -> None:
    """Write the inputs that describe the workload to the network of contention, for
    one resource.
    """
    describe_lives(statistics, cluster, features)
    usage_statistics, seen, own = (
        statistics.usage_statistics[resource],
        statistics.seen[resource],
        TIME_INPUTS.workload,
    )
    present = cluster.accounting.usage.load[resource] / max(cluster.totals[0].jobs, 1)
    first_deviation = _root(seen.first_square - seen.first**2)
    features[own] = statistics.has_requests
    features[own + 1] = statistics.is_overload
    features[own + 2] = _relative(usage_statistics.samples, _SAMPLES_SEEN)
    features[own + 3] = _relative(seen.samples, _SAMPLES_SEEN)
    features[own + 4] = (
        _relative(share_of(usage_statistics.use, usage_statistics.first), 1.0)
        if usage_statistics.samples
        else 0.0
    )
    features[own + 5] = 2 * _relative(usage_statistics.spread, _FIT_ERROR)
    features[own + 6] = _relative(share_of(seen.deviation, seen.use), _VARIATION)
    features[own + 7] = _relative(share_of(seen.drift, seen.use), _VARIATION)
    features[own + 8] = _relative(share_of(seen.together, seen.variance), 1.0)
    # Like a skewness, this divides a third moment by the cube of a standard deviation.
    features[own + 9] = _relative(seen.rise / (_root(seen.variance) + LOAD_TOLERANCE) ** 3, _SKEW)
    features[own + 10] = _relative(share_of(seen.use, seen.request), _MEAN_SHARE)
    features[own + 11] = _relative(seen.first_share, _FIRST_SHARE)
    features[own + 12] = _relative(seen.highest_share, _HIGHEST_SHARE)
    features[own + 13] = _signed(share_of(seen.excess, seen.use), _EXCESS)
    features[own + 14] = _relative(present, _SIZE / 2)
    features[own + 15] = _relative(seen.first, _SIZE / 2)
    features[own + 16] = _relative(share_of(present, seen.first), 1.0)
    features[own + 17] = _relative(share_of(first_deviation, seen.first), 1.0)


@inlined
def describe_ages(server: Floats, features: Floats) -> None:
    """Write the inputs that describe an active server to the network of time: its jobs' ages."""
    jobs = server[JOBS]
    features[0] = 2 * _relative(jobs, _JOBS)
    features[1] = 2 / jobs - 1
    features[2] = _relative(server[AGE], _JOBS)
    features[3] = _relative(server[ROOT_AGE], _JOBS)
    features[4] = _relative(server[AGE] / jobs, 1.0)
    features[5] = server[SETTLED] / jobs
    features[6] = _signed(server[FRESH], 1.0)


@inlined
def deviation_of(
    statistics: JobStatistics, resource: int, variance: float, uncertain: float
) -> float:
    """A rough standard deviation of a load of one resource, as a share of a server.

    ``variance`` and ``uncertain`` are the sums of the terms VARIANCE and UNCERTAIN over its jobs.
    """
    return (
        _root(variance + statistics.usage_statistics[resource].spread ** 2 * uncertain)
        + _LEAST_DEVIATION
    )


@inlined
def caps_fit(resource: int, server: Floats, job: Floats) -> bool:
    """Whether a server holds its jobs and one more, each at the larger of its request
    and its use.
    """
    cap = first_term(resource) + CAP
    return bool(server[cap] + job[cap] <= 1 + LOAD_TOLERANCE)


@inlined
def may_contend(statistics: JobStatistics, resource: int, server: Floats, job: Floats) -> bool:
    """Whether adding a job to a server could cause contention in this resource.

    It cannot if the jobs' caps fit, and jobs have kept to their caps. The network is then not
    asked.
    """
    return not (caps_fit(resource, server, job) and keeps_caps(statistics, resource))


@called
def describe_load(
    statistics: JobStatistics, resource: int, server: Floats, job: Floats, features: Floats
) -> None:
    """Write the inputs that describe a server with a job added to the network of contention."""
    first = first_term(resource)
    ours, its = server[first:], job[first:]
    likely, variance = ours[LIKELY] + its[LIKELY], ours[VARIANCE] + its[VARIANCE]
    uncertain, cap = ours[UNCERTAIN] + its[UNCERTAIN], ours[CAP] + its[CAP]
    deviation = deviation_of(statistics, resource, variance, uncertain)
    features[0] = _signed(ours[LOAD] + its[LOAD] - 1, _GAP)
    features[1] = _signed(ours[AVERAGE] + its[AVERAGE] - 1, _GAP)
    features[2] = _signed(likely - 1, _GAP)
    features[3] = 2 * _relative(likely, _LOAD)
    features[4] = _signed((likely - 1) / deviation, _FAR)
    features[5] = _signed(cap - 1, _GAP) * statistics.has_requests
    features[6] = _relative(cap, _FAR) * statistics.has_requests
    features[7] = _relative(_root(variance), _DEVIATION)
    features[8] = _relative(_root(uncertain), 2 * _DEVIATION)
    features[9] = _relative(_root(ours[SQUARE] + its[SQUARE]), _GAP)
    features[10] = _relative(_root(ours[ROOM] + its[ROOM]), _LOAD)
    features[11] = _relative(ours[YOUNG] + its[YOUNG], _GAP)
    features[12] = _relative(ours[YOUNG_ROOM] + its[YOUNG_ROOM], _LOAD)
    features[13] = _relative(server[JOBS], _JOBS)
    features[14] = _relative(server[JOBS], _JOBS**2)
    features[15] = _relative(server[YOUTH], _FAR)
    features[16] = _signed(server[FRESH], _FAR)
    features[17] = _relative(server[AGE] / server[JOBS], 1.0)
    features[18] = server[SETTLED] / server[JOBS]
    features[19] = 2 * _relative(its[LIKELY], _SIZE)
    features[20] = _relative(its[LIKELY], _SIZE**2)
    features[21] = _relative(its[LOAD], _SIZE)
    features[22] = _relative(its[CAP], _GAP) * statistics.has_requests
    features[23] = _relative(share_of(its[LOAD], its[CAP]), _FIRST_SHARE) * statistics.has_requests
    features[24] = job[YOUTH]
    features[25] = _relative(_root(ours[UNTRUSTED] + its[UNTRUSTED]), _DEVIATION)
    features[26] = _relative(_root(its[UNTRUSTED]), _SIZE / 2)
    _describe_similar_jobs(ours, its, BY_FIRST, FIRST_VARIANCE, features[_BY_FIRST_INPUTS:])
    _describe_similar_jobs(ours, its, BY_LAST, LAST_VARIANCE, features[_BY_LAST_INPUTS:])


@inlined
def _describe_similar_jobs(
    ours: Floats, its: Floats, mean: int, variance: int, features: Floats
) -> None:
    """Write five inputs from what similar jobs went on to use, for a server with a job added.

    ``ours`` and ``its`` are the server's and the job's terms of one resource. ``mean`` and
    ``variance`` are the positions of the two terms to read.
    """
    over, deviation = ours[mean] + its[mean] - 1, _root(ours[variance] + its[variance])
    features[0] = _signed(over, _GAP)
    features[1] = 2 * _relative(deviation, 2 * _DEVIATION)
    features[2] = _signed(over / (deviation + _LEAST_DEVIATION), _FAR)
    features[3] = _relative(its[mean], _SIZE)
    features[4] = _relative(_root(its[variance]), _SIZE / 2)
