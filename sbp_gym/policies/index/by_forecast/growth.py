"""How much of the growth that the prior predicted has come true, over all classes of jobs.

A class goes by a cautious prior until it has been seen. There are many classes, and each learns
slowly, so a workload whose jobs never grow would pay for that caution again and again. This module
pools what all classes have seen. For every job that was seen to arrive, it compares two squares:

- *predicted*: the mean square by which the prior expected the job to stray;
- *grown*: the square of the most that the job has risen above its first sample.

The prior is then given only the weight that it has earned:

    weight = margin × grown / predicted  +  an allowance, and at most 1

The *allowance* keeps the prior in force while few jobs have been watched. It starts at one, and
fades as more are. Jobs that are there at time zero count for
nothing, since they may have done their growing already.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.policies.index.by_forecast.constants import ForecastConstants
from sbp_gym.support.arrays import Floats, Record, Records
from sbp_gym.support.jit import inlined

_FADING_POWER = 4
"""The n in (1 + x / n)^−n, which tends to exp(−x). A fourth power is two multiplications."""


class _Squares(Record):
    """Sums over jobs of the squared growth in one resource that the prior expected, and that was
    seen.
    """

    predicted: float
    grown: float


class _JobGrowth(Record):
    """One job's growth in one resource.

    Attributes:
        predicted: the mean square that the prior gave it at its arrival.
        grown: the square of its highest rise so far.
        watched: the share of ``predicted`` that is in the totals. It rises to 1 as the job ages.
    """

    predicted: float
    grown: float
    watched: float


class GrowthComparison(NamedTuple):
    """A comparison of the growth that the prior expected of new jobs with the growth seen.

    Attributes:
        margin: the constant ``growth_margin``.
        prior_jobs: (1,) the watched jobs over which the allowance fades by a factor of e.
        totals: (resources,) over all jobs so far.
        jobs: (jobs, resources) of those that are present.
    """

    margin: float
    prior_jobs: Floats
    totals: Records[_Squares]
    jobs: Records[_JobGrowth]

    @classmethod
    def of(
        cls, jobs: int, resources: int, has_requests: bool, constants: ForecastConstants
    ) -> "GrowthComparison":
        prior_jobs = (
            constants.prior_jobs_with_requests
            if has_requests
            else constants.prior_jobs_without_requests
        )
        return cls(
            margin=constants.growth_margin,
            prior_jobs=np.array([prior_jobs], float),
            totals=_Squares.zeros(resources),
            jobs=_JobGrowth.zeros(jobs, resources),
        )


@inlined
def note_prediction(growth: GrowthComparison, job: int, resource: int, predicted: float) -> None:
    """Start to watch a new job, of which the prior expects the mean square growth ``predicted``."""
    own = growth.jobs[job, resource]
    own.predicted = predicted
    own.grown = own.watched = 0.0


@inlined
def note_rise(
    growth: GrowthComparison, job: int, resource: int, rise: float, watched: float
) -> None:
    """Count a job's present rise above its first sample.

    A rise counts at once. The lack of one counts only by ``watched``, the share that has passed of
    the time that a job needs to start up.
    """
    own, totals = growth.jobs[job, resource], growth.totals[resource]
    if rise > 0 and rise**2 > own.grown:
        totals.grown += rise**2 - own.grown
        own.grown = rise**2
    if watched > own.watched:
        totals.predicted += (watched - own.watched) * own.predicted
        own.watched = watched


@inlined
def earned_weight(growth: GrowthComparison, resource: int, square: float) -> float:
    """The weight, from 0 to 1, to give a prior that expects this mean square."""
    totals = growth.totals[resource]
    if growth.margin * totals.grown >= totals.predicted or square <= 0:
        return 1.0
    # Many jobs that had little room to grow say little about one that has much.
    jobs_like_it = totals.predicted / square
    allowance = fading(jobs_like_it / growth.prior_jobs[0])
    return min(growth.margin * totals.grown / totals.predicted + allowance, 1.0)


@inlined
def fading(amount: float) -> float:
    """Close to exp(−amount), and cheaper."""
    return (1 + amount / _FADING_POWER) ** -_FADING_POWER
