"""What a job will go on to use, going by what others have.

The problem is to forecast a job's demand over the near future, the *horizon*, with no model. Jobs
are sorted into *classes* by two things:

- their *stage* of life: the first sample, then up to 8, 32, 128 and 512 samples, and beyond;
- their *level* of use, in half-octaves: as a share of their request, or else of a server.

A class knows how far its jobs stray from their level, on average and in the mean square, and so
whether new jobs grow, and whether requests say anything. ``learning`` teaches it that. Until then
it goes by a prior, as far as ``growth`` shows that prior to be right. Jobs that are there at time
zero are of unknown age, and count as being in the last stage.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import Usage
from sbp_gym.policies.index.by_forecast.constants import ForecastConstants
from sbp_gym.policies.index.by_forecast.growth import GrowthComparison, earned_weight, fading
from sbp_gym.support.arrays import Float32, Floats, Int32, Record, Records
from sbp_gym.support.jit import inlined

STAGES = 6
LAST_STAGE = STAGES - 1
LAST_YOUNG_STAGE = 1
"""The last stage of life in which a job counts as young, which ends at its eighth sample."""
_SECOND_STAGE_SAMPLES, _STAGE_GROWTH = 2, 4
"""The sample at which the second stage begins, and the factor from each stage's start to the next.
"""
_LEVELS = 26
_TOP_LEVEL_WIDTH = 0.6
"""An offset of the levels' edges, in half-octaves. It puts the lower edge of the top level a little
below the reference.
"""
_TINY = 1e-6
GONE = -1.0
"""Stands in for the arrival time of a job number that is not being watched."""


class _Class(Record):
    """How far the jobs of one class have strayed from their level, in one resource.

    Amounts are shares of the job's *reference*: its request, or a whole server if there are none.

    Attributes:
        seen: the job time that it has been taught by.
        drift: the mean of a job's later use, less its level.
        square: the mean square of that.
    """

    seen: float
    drift: float
    square: float


class _Snapshot(Record):
    """A job's level of use of one resource at one time, and the number of the band
    that it is in.
    """

    level: Float32
    number: Int32


class _Watch(Record):
    """One job's age and stage when the forecast of demand last looked at it.

    Attributes:
        arrived: when the job arrived, which tells it from others with its number; or GONE.
        looked: the time of that last look.
        samples: how many samples of the job there had been by then.
        stage: its stage.
        previous: the number of the job that came before it.
        previous_arrived: when that one arrived.
    """

    arrived: float
    looked: float
    samples: int
    stage: Int32
    previous: Int32
    previous_arrived: float


class _Latest(Record):
    """A job's use of one resource, as of the last look.

    Attributes:
        load: its sample.
        surprise: how far that was from what was expected at its arrival.
    """

    load: Float32
    surprise: Float32


class _Resource(Record):
    """Statistics of all jobs' use of one resource.

    A *share* is of the job's reference: its request, or a whole server if there are none.

    Attributes:
        arrivals: how many there have been.
        first_share: the mean share of their first samples.
        first_square: its mean square.
        highest: the highest share of any job.
        settled: how many jobs have been seen after their youth.
        use: the integral of the share.
        excess: the integral of the share that is above the request.
        seen: the job time that those two cover.
    """

    arrivals: float
    first_share: float
    first_square: float
    highest: float
    settled: float
    use: float
    excess: float
    seen: float


class _Overall(Record):
    """The forecast's settings, and the statistics of how consecutive arrivals stray together.

    Attributes:
        has_requests: whether the trace states requests. A job's *reference*, which its use is a
            share of, is then its request, and otherwise a whole server.
        horizon: how far ahead the forecast looks.
        covariance: the integral of the product of consecutive arrivals' surprises.
        variance: that of their mean square.
        paired: the job time that those cover.
        newest: the number of the last job that was seen to arrive.
        newest_arrived: when it did.
    """

    has_requests: bool
    horizon: float
    covariance: float
    variance: float
    paired: float
    newest: int
    newest_arrived: float


class DemandForecast(NamedTuple):
    """All that ``index`` has learned in a run about what jobs go on to use.

    Attributes:
        classes: (stages, resources, levels) how far the jobs of each class have strayed.
        snapshots: (jobs, stages, resources) each job's level when it was last noted in each stage.
        taken: (jobs, stages) the time of each snapshot.
        watches: (jobs,) each job's age and stage, when last seen.
        latest: (jobs, resources) each job's use, when last seen.
        resources: (resources,) statistics over all jobs.
        overall: (1,) the settings, and the statistics of batches.
        growth: how much of the growth that the prior expected has come true.
    """

    constants: ForecastConstants
    classes: Records[_Class]
    snapshots: Records[_Snapshot]
    taken: Floats
    watches: Records[_Watch]
    latest: Records[_Latest]
    resources: Records[_Resource]
    overall: Records[_Overall]
    growth: GrowthComparison

    @classmethod
    def of(cls, usage: Usage, has_requests: bool, constants: ForecastConstants) -> "DemandForecast":
        jobs, resources = usage.job_use.shape
        watches = _Watch.zeros(jobs)
        watches["arrived"] = GONE
        return cls(
            constants=constants,
            classes=_Class.zeros(STAGES, resources, _LEVELS),
            snapshots=_Snapshot.zeros(jobs, STAGES, resources),
            taken=np.zeros((jobs, STAGES)),
            watches=watches,
            latest=_Latest.zeros(jobs, resources),
            resources=_Resource.zeros(resources),
            overall=_Overall.one(has_requests=has_requests, newest_arrived=-np.inf),
            growth=GrowthComparison.of(jobs, resources, has_requests, constants),
        )


@inlined
def first_stage(arrived: float) -> int:
    """The stage in which a job starts: 0, or the last if it was there at time zero."""
    return 0 if arrived > 0 else LAST_STAGE


@inlined
def stage_of(arrived: float, samples: int) -> int:
    """The stage of life of a job that arrived at this time and has had this many samples."""
    stage, next_begins = first_stage(arrived), _SECOND_STAGE_SAMPLES
    while stage < LAST_STAGE and samples >= next_begins:
        stage += 1
        next_begins *= _STAGE_GROWTH
    return stage


@inlined
def level_of(forecast: DemandForecast, load: float, average: float) -> float:
    """A job's level of use: its running average, moved part of the way to its latest sample."""
    return average + forecast.constants.recency * (load - average)


@inlined
def reference_of(forecast: DemandForecast, request: float) -> float:
    """The amount that a job's use is measured as a share of: its request, or else one server."""
    return max(request, _TINY) if forecast.overall[0].has_requests else 1.0


@inlined
def level_number(share: float) -> int:
    """The band that a share of the reference falls in: 0 at the top, and 1 more per
    factor of √2.
    """
    half_octaves = -2 * math.log2(share + _TINY**2)
    return min(max(int(half_octaves + _TOP_LEVEL_WIDTH), 0), _LEVELS - 1)


@inlined
def expected(
    forecast: DemandForecast, stage: int, resource: int, level: float, request: float
) -> tuple[float, float]:
    """Forecast a job's use of one resource from its stage, its level and its request.

    The mean and the variance of a job's use over the horizon, going by its class.
    """
    reference = reference_of(forecast, request)
    known = forecast.classes[stage, resource, level_number(level / reference)]
    prior_drift, prior_square = prior_of(forecast, stage, resource, level / reference)
    if stage < LAST_STAGE:  # That new jobs stay as they are does not show that no old one wakes.
        weight = earned_weight(forecast.growth, resource, prior_square)
        prior_drift *= weight
        prior_square *= weight
    fading_time = forecast.constants.prior_horizons * forecast.overall[0].horizon
    prior = fading(known.seen / fading_time)
    drift = known.drift + prior * (prior_drift - known.drift)
    square = known.square + prior * (prior_square - known.square)
    return max(level + drift * reference, 0.0), max(square - drift**2, 0.0) * reference**2


@inlined
def prior_of(
    forecast: DemandForecast, stage: int, resource: int, share: float
) -> tuple[float, float]:
    """The mean and the mean square by which a job of an unseen class is expected to stray.

    Both are in shares of its reference, as is its level, ``share``.

    A new job with a request may grow to it. A job that is well into its life uses about what it
    will go on using, so it is only expected to drift up toward the others, and to vary as they
    differ.
    """
    constants, has_requests = forecast.constants, forecast.overall[0].has_requests
    seen = forecast.resources[resource]
    drift = 0.0
    square = (constants.prior_deviation * share) ** 2
    reach = reach_of(forecast, resource)
    if has_requests:
        least_odds = constants.least_settled_growth if stage == LAST_STAGE else 0.0
        odds = min(max(constants.prior_growth * seen.first_share / reach, least_odds), 1.0)
        room = max(reach - share, 0.0)
        drift = odds * room
        square = odds * room**2
    elif stage <= LAST_YOUNG_STAGE and seen.seen:
        drift = constants.pull_of_the_young * max(seen.use / seen.seen - share, 0.0)
        square += drift**2
    if stage < LAST_STAGE:
        return drift, square
    spread = max(seen.first_square - seen.first_share**2, 0.0)
    if not has_requests:  # Jobs may then differ by their size, which says nothing of how they vary.
        spread = min(spread, (constants.prior_deviation * seen.first_share) ** 2) + square
    settled_drift = constants.pull_to_the_others * max(seen.first_share - share, 0.0)
    least_deviation = has_requests * constants.least_settled_deviation * reach
    settled_square = settled_drift**2 + spread + least_deviation**2
    prior_weight = constants.few_arrivals / (constants.few_arrivals + seen.arrivals)
    return (
        settled_drift + prior_weight * (drift - settled_drift),
        settled_square + prior_weight * (square - settled_square),
    )


@inlined
def reach_of(forecast: DemandForecast, resource: int) -> float:
    """The share of its request to which a job is thought able to grow, going by the
    highest seen.
    """
    constants, seen = forecast.constants, forecast.resources[resource]
    # While few jobs have settled, the highest share so far may be well short of what is to come.
    allowance = constants.few_settled / (constants.few_settled + seen.settled)
    return min(constants.reach_margin * seen.highest + allowance, 1.0)


@inlined
def correlation(forecast: DemandForecast) -> float:
    """How far jobs that arrive together stray together, from 0 to 1."""
    constants, overall = forecast.constants, forecast.overall[0]
    of_neighbours = overall.covariance / overall.variance if overall.variance else 0.0
    seen = min(max(constants.batch_per_neighbours * of_neighbours, 0.0), 1.0)
    prior = (1 + overall.paired / (constants.prior_correlation_horizons * overall.horizon)) ** -2
    return seen + prior * (constants.prior_correlation - seen)
