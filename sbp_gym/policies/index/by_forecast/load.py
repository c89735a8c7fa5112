"""The forecast of each server's load over the near future, as sums over its jobs.

A job's forecast has four *terms* in each resource, and a server's are the sums of its jobs':

- its mean;
- the variance that is its own;
- while it is young, a deviation that it shares with its batch. Deviations add up, where variances
  of independent jobs would, so a batch on one server is far riskier than the same jobs apart;
- its *cap*, the most that it will use: its request, as far as requests have been kept.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import MeasuredCluster, Usage
from sbp_gym.policies.index.by_forecast.constants import ForecastConstants
from sbp_gym.policies.index.by_forecast.demand import (
    GONE,
    LAST_YOUNG_STAGE,
    DemandForecast,
    correlation,
    expected,
    level_of,
)
from sbp_gym.policies.index.by_forecast.learning import look_at
from sbp_gym.policies.measured.sums import Sums, clear_terms, set_term
from sbp_gym.support.arrays import Floats
from sbp_gym.support.jit import inlined
from sbp_gym.workload import OUTSIDE
from sbp_gym.world import MeasuredStart

MEAN, VARIANCE, SHARED, CAP = range(4)
"""The positions of the four terms of a forecast, within one resource's block."""
TERMS = 4
"""The number of terms for each resource. After all the resources' comes one more, the job's
weight in its server's age-weighted job count.
"""
_NO_CAP = 1e3
"""The cap on the use of a job with no request, in servers. It stands for infinity."""


class LoadForecast(NamedTuple):
    """The forecast of every job's use, summed by server. It is a JobTracker.

    Attributes:
        demand: what has been learned of how jobs behave.
        sums: each job's mean, variance, shared deviation and cap of each resource, summed by
            server.
        has_no_budget: whether the budget is zero. Every job with a request is then forecast at its
            cap.
        is_overload: whether the cost is being over capacity at all, and not by how much.
        mean_life: (1,) the estimate of a job's mean life so far.
    """

    demand: DemandForecast
    sums: Sums
    has_no_budget: bool
    is_overload: bool
    mean_life: Floats

    @classmethod
    def of(cls, start: MeasuredStart, constants: ForecastConstants) -> "LoadForecast":
        usage = start.cluster.accounting.usage
        return cls(
            demand=DemandForecast.of(usage, start.has_requests, constants),
            sums=Sums.of(usage, TERMS * usage.resources + 1),
            has_no_budget=not start.budget,
            is_overload=not usage.cost.grows_with_excess,
            mean_life=np.ones(1),
        )

    def refresh_job(self, cluster: MeasuredCluster, job: int) -> None:
        usage, placement, now = cluster.accounting.usage, cluster.jobs[job], cluster.totals[0].time
        has_left = placement.phase == OUTSIDE
        if has_left or placement.server != self.sums.homes[job]:
            clear_terms(self.sums, job, placement.server)
        if has_left:
            if not (cluster.totals[0].is_moving and job == usage.status[0].lifted):
                self.demand.watches[job].arrived = GONE
            return
        stage = look_at(self.demand, usage, job, now)
        status, resources = usage.jobs[job], usage.job_use.shape[1]
        for resource in range(resources):
            past = past_of(self, usage, job, resource, stage)
            mean, variance, shared, cap = terms_of(self, resource, past)
            first = TERMS * resource
            set_term(self.sums, job, first + MEAN, mean)
            set_term(self.sums, job, first + VARIANCE, variance)
            set_term(self.sums, job, first + SHARED, shared)
            set_term(self.sums, job, first + CAP, cap)
        age = now - status.arrived
        weight = 1 + self.demand.constants.weight_per_life * age / self.mean_life[0]
        set_term(self.sums, job, TERMS * resources, weight)


class Past(NamedTuple):
    """What is known of a job's use of one resource, in shares of a server.

    Attributes:
        stage: its stage of life.
        level: a blend of its average and its latest sample.
        load: its latest sample.
        request: its request.
        variance: the running variance of its samples.
        trust: the weight on that variance, as against its class's.
    """

    stage: int
    level: float
    load: float
    request: float
    variance: float
    trust: float


@inlined
def past_of(forecast: LoadForecast, usage: Usage, job: int, resource: int, stage: int) -> Past:
    use, earlier = usage.job_use[job, resource], usage.jobs[job].samples - 1
    constants = forecast.demand.constants
    trust = constants.most_trust * earlier / (earlier + constants.half_trust_samples)
    return Past(
        stage,
        level_of(forecast.demand, use.load, use.average),
        use.load,
        usage.facts[job, resource].request,
        use.variance,
        trust,
    )


@inlined
def terms_of(
    forecast: LoadForecast, resource: int, past: Past
) -> tuple[float, float, float, float]:
    """Forecast a job's use of one resource: its mean, own variance, shared deviation and cap."""
    demand, constants = forecast.demand, forecast.demand.constants
    cap = _NO_CAP
    if demand.overall[0].has_requests:
        seen = demand.resources[resource]
        excess = seen.excess / seen.seen if seen.seen else 0.0
        cap = max(past.request * (1 + constants.cap_per_excess * excess), past.load)
        if forecast.has_no_budget:
            return cap, 0.0, 0.0, cap
    mean, variance = expected(demand, past.stage, resource, past.level, past.request)
    together = correlation(demand) if past.stage <= LAST_YOUNG_STAGE else 0.0
    mean += constants.batch_margin * together * math.sqrt(variance)
    from_class = (1 - past.trust) * variance
    shared = from_class * together
    return min(mean, cap), from_class - shared + past.trust * past.variance, math.sqrt(shared), cap
