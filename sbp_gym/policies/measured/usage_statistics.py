"""What a workload has shown so far of how its jobs behave, for each resource.

A job's first sample and its request are all that a scheduler knows when it arrives. Its *later use*
is regressed on those two, by least squares over the recent samples of all jobs. Amounts are shares
of a server.
"""

import math

from sbp_gym.cluster.usage import JobUse
from sbp_gym.support.arrays import Record
from sbp_gym.support.jit import inlined

_MEMORY = 5000
"""The number of samples that the running means cover. Older ones are forgotten at that pace."""
_RIDGE = 1e-3
"""The relative ridge penalty. It keeps the fit defined where requests are absent, or are a fixed
multiple of the first sample.
"""
_UNKNOWN_SPREAD, _UNKNOWN_WEIGHT = 0.5, 10
"""The spread that is assumed before any sample, and the number of samples that this guess is worth.
"""
_TINY = 1e-12


class UsageStatistics(Record):
    """A regression of jobs' later use of one resource on their first samples and their requests.

    Attributes:
        samples: the number of samples that the running means cover.
        use: the mean of those samples.
        first: the mean of their jobs' first samples.
        request: the mean of their jobs' requests.
        deviation: the mean of their jobs' running standard deviations.
        use_use: the mean of use × use. The next five fields are the other such products.
        extra_by_first: later use is about first + this × first + ``extra_by_request`` × request.
        extra_by_request: the coefficient of the request in that fit.
        spread: the fit's root-mean-square error, as a share of what it predicts.
    """

    samples: float
    use: float
    first: float
    request: float
    deviation: float
    use_use: float
    use_first: float
    use_request: float
    first_first: float
    first_request: float
    request_request: float
    extra_by_first: float
    extra_by_request: float
    spread: float


@inlined
def add_sample(usage_statistics: UsageStatistics, job: JobUse, request: float) -> None:
    """Add a job's latest sample to the running means."""
    usage_statistics.samples = min(usage_statistics.samples + 1, _MEMORY)
    weight, use, first = 1 / usage_statistics.samples, job.load, job.first
    usage_statistics.use += weight * (use - usage_statistics.use)
    usage_statistics.first += weight * (first - usage_statistics.first)
    usage_statistics.request += weight * (request - usage_statistics.request)
    usage_statistics.deviation += weight * (math.sqrt(job.variance) - usage_statistics.deviation)
    usage_statistics.use_use += weight * (use * use - usage_statistics.use_use)
    usage_statistics.use_first += weight * (use * first - usage_statistics.use_first)
    usage_statistics.use_request += weight * (use * request - usage_statistics.use_request)
    usage_statistics.first_first += weight * (first * first - usage_statistics.first_first)
    usage_statistics.first_request += weight * (first * request - usage_statistics.first_request)
    usage_statistics.request_request += weight * (
        request * request - usage_statistics.request_request
    )


@inlined
def refit(usage_statistics: UsageStatistics) -> None:
    """Update the coefficients and the spread from the running means.

    It solves the normal equations for what a job uses beyond its first sample. So with no samples,
    a job is predicted to stay as it is.
    """
    first_first = usage_statistics.first_first * (1 + _RIDGE) + _TINY
    request_request = usage_statistics.request_request * (1 + _RIDGE) + _TINY
    extra_first = usage_statistics.use_first - usage_statistics.first_first
    extra_request = usage_statistics.use_request - usage_statistics.first_request
    determinant = first_first * request_request - usage_statistics.first_request**2
    by_first = (
        extra_first * request_request - extra_request * usage_statistics.first_request
    ) / determinant
    by_request = (
        extra_request * first_first - extra_first * usage_statistics.first_request
    ) / determinant
    usage_statistics.extra_by_first = by_first
    usage_statistics.extra_by_request = by_request

    explained_by_first = (1 + by_first) * usage_statistics.use_first
    explained = explained_by_first + by_request * usage_statistics.use_request
    unexplained = max(usage_statistics.use_use - explained, 0.0)
    measured = math.sqrt(unexplained / max(explained, _TINY))
    trust = usage_statistics.samples / (usage_statistics.samples + _UNKNOWN_WEIGHT)
    usage_statistics.spread = trust * measured + (1 - trust) * _UNKNOWN_SPREAD


@inlined
def later_use(usage_statistics: UsageStatistics, first: float, request: float) -> float:
    """The predicted later use of a job with this first sample and request, as a share
    of a server.
    """
    return max(
        (1 + usage_statistics.extra_by_first) * first + usage_statistics.extra_by_request * request,
        0.0,
    )


@inlined
def share_of(part: float, whole: float) -> float:
    """``part / whole``, or zero if the whole is next to zero, as a mean is before any sample."""
    return part / whole if whole > _TINY else 0.0
