"""Each server's load over the near future.

A job's forecast has four *terms* in each resource, and a server's are the sums of its jobs':

- its mean;
- the variance that is its own;
- while it is young, a deviation that it shares with its batch. Deviations add up, where variances
  of independent jobs would, so a batch on one server is far riskier than the same jobs apart;
- its *cap*, the most that it will use: its limit, as far as limits have been kept.
"""

import math
from typing import NamedTuple

from sbp_gym.arrays import Floats
from sbp_gym.cluster import MeasuredCluster, Usage
from sbp_gym.jit import inlined
from sbp_gym.policies.index.by_forecast.demand import (
    GONE,
    DemandForecast,
    correlation,
    expected,
    level_of,
)
from sbp_gym.policies.index.by_forecast.learning import look_at
from sbp_gym.policies.sums import Sums, add_term, clear_terms
from sbp_gym.workload import OUTSIDE

MEAN, VARIANCE, SHARED, CAP = range(4)
TERMS = 4
"""For each resource. After those of all the resources comes one more, the *anchor*."""
_MOST_TRUST, _HALF_TRUST_SAMPLES = 0.8, 10
"""How far a job's own variance replaces its class's. One that has been steady may still change."""
_LAST_YOUNG_STAGE = 1
_BATCH_MARGIN = 1.6
"""In deviations. A batch that grows overloads its servers all at once and for long, so young jobs
that stray together are forecast this much above their mean."""
_NO_CAP = 1e3
_CAP_PER_EXCESS = 20
"""Where jobs go above their limits by 1% on average, a cap is 20% above the limit."""
_ANCHOR_PER_LIFE = 4
"""Real jobs that have run long tend to run on, and so hold their server open in any case."""


class LoadForecast(NamedTuple):
    """A Keeper of every server's terms.

    Attributes:
        fears_the_worst: whether every job is forecast at its cap, as a budget of zero needs.
        mean_life: (1,) of a job, so far.
    """

    demand: DemandForecast
    sums: Sums
    fears_the_worst: bool
    mean_life: Floats

    def refresh_job(self, cluster: MeasuredCluster, job: int) -> None:
        usage, placement, now = cluster.accounting.usage, cluster.jobs[job], cluster.totals[0].time
        clear_terms(self.sums, job, placement.server)
        if placement.phase == OUTSIDE:
            if not (cluster.totals[0].is_moving and job == usage.status[0].lifted):
                self.demand.watches[job].arrived = GONE
            return
        stage = look_at(self.demand, usage, job, now)
        status, resources = usage.jobs[job], usage.job_use.shape[1]
        for resource in range(resources):
            past = past_of(usage, job, resource, stage)
            for term, value in enumerate(terms_of(self, resource, past)):
                add_term(self.sums, job, TERMS * resource + term, value)
        anchor = 1 + _ANCHOR_PER_LIFE * (now - status.arrived) / self.mean_life[0]
        add_term(self.sums, job, TERMS * resources, anchor)


class Past(NamedTuple):
    """What is known of a job's use of one resource. ``trust`` is the weight on ``variance``."""

    stage: int
    level: float
    load: float
    limit: float
    variance: float
    trust: float


@inlined
def past_of(usage: Usage, job: int, resource: int, stage: int) -> Past:
    use, earlier = usage.job_use[job, resource], usage.jobs[job].samples - 1
    trust = _MOST_TRUST * earlier / (earlier + _HALF_TRUST_SAMPLES)
    return Past(
        stage,
        level_of(use.load, use.average),
        use.load,
        usage.facts[job, resource].limit,
        use.variance,
        trust,
    )


@inlined
def terms_of(
    forecast: LoadForecast, resource: int, past: Past
) -> tuple[float, float, float, float]:
    """MEAN, VARIANCE, SHARED and CAP."""
    demand, cap = forecast.demand, _NO_CAP
    if demand.has_limits:
        seen = demand.resources[resource]
        excess = seen.excess / seen.seen if seen.seen else 0.0
        cap = max(past.limit * (1 + _CAP_PER_EXCESS * excess), past.load)
    if forecast.fears_the_worst:
        return cap, 0.0, 0.0, cap
    mean, variance = expected(demand, past.stage, resource, past.level, past.limit)
    together = correlation(demand) if past.stage <= _LAST_YOUNG_STAGE else 0.0
    mean += _BATCH_MARGIN * together * math.sqrt(variance)
    from_class = (1 - past.trust) * variance
    shared = from_class * together
    return min(mean, cap), from_class - shared + past.trust * past.variance, math.sqrt(shared), cap
