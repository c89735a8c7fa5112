"""The peak predictors that go by history: percentile, n-sigma, and the larger of the two.

They are one compiled predictor with parts switched off, so that a first replay compiles only one.
"""

from typing import NamedTuple

from sbp_gym.cluster import MeasuredCluster, Usage
from sbp_gym.policies.budget import TUNED
from sbp_gym.policies.heuristics.predictors.best_fit import PredictedBestFit
from sbp_gym.policies.heuristics.predictors.n_sigma import AboveAverage
from sbp_gym.policies.heuristics.predictors.percentile import SumOfPercentiles
from sbp_gym.policies.heuristics.predictors.protocol import predict_server
from sbp_gym.policies.measured.sums import Sums, clear_terms, refresh_job, set_term
from sbp_gym.support.errors import check_integer, check_number
from sbp_gym.workload import OUTSIDE, MeasuredJob
from sbp_gym.world import MeasuredStart

_PERCENTILE, _DEVIATIONS = 95, 2
_NO_PERCENTILE, _NO_DEVIATIONS = 0.0, -1.0
"""The values that switch off the percentile and the n-sigma part of the predictor."""
_WARMUP = 4
"""The default number of samples for which a new job counts at its request. Many jobs start near
zero, so their first samples say little.
"""
_LONGEST_WARMUP = 2**62
"""A longer warm-up is cut to this many samples, so that it fits a 64-bit integer."""


class _Peak(NamedTuple):
    """A predictor of a server's peak: the larger of the percentile and the n-sigma prediction.

    Room is added for each new job to grow to its request.

    Attributes:
        percentiles: predicts the sum of a percentile of each job's use.
        above_average: predicts the server's average plus some standard deviations.
        warmup: the number of samples for which a job is new.
        headroom: how far new jobs' requests are above their average use of each resource, summed by
            server.
    """

    percentiles: SumOfPercentiles
    above_average: AboveAverage
    warmup: int
    headroom: Sums

    def refresh_job(self, cluster: MeasuredCluster, job: int) -> None:
        refresh_job(self.percentiles, cluster, job)
        usage, placement = cluster.accounting.usage, cluster.jobs[job]
        clear_terms(self.headroom, job, placement.server)
        if placement.phase != OUTSIDE and usage.jobs[job].samples <= self.warmup:
            for resource in range(usage.job_use.shape[1]):
                use = usage.job_use[job, resource]
                set_term(
                    self.headroom, job, resource, usage.facts[job, resource].request - use.average
                )

    def predict_server(self, usage: Usage, server: int, resource: int) -> float:
        by_percentile = predict_server(self.percentiles, usage, server, resource)
        by_deviation = predict_server(self.above_average, usage, server, resource)
        headroom: float = self.headroom.by_server[server, resource]
        return max(by_percentile, by_deviation) + headroom

    def predict_job(self, job: MeasuredJob, resource: int) -> float:
        return float(job.facts[resource].request if self.warmup else job.demand[resource])


class MaxPredictor(PredictedBestFit):
    """Best-fit on the larger of the peaks that ``percentile`` and ``n-sigma`` predict.

    Args:
        p: the percentile of each job's recent use, up to 100.
        n: the standard deviations that are added to a server's average.
        warmup: the samples for which a new job counts at its request, if the trace has requests.
        limit: the ceiling, as a share of capacity; or "tuned" to set it by feedback on the budget.
    """

    name = "max-predictor"

    def __init__(
        self,
        p: float = _PERCENTILE,
        n: float = _DEVIATIONS,
        warmup: int = _WARMUP,
        limit: float | str = TUNED,
    ) -> None:
        self._percent = check_number("p", p, positive=True, most=100)
        self._deviations = check_number("n", n)
        self._warmup = min(check_integer("warmup", warmup, least=0), _LONGEST_WARMUP)
        super().__init__(limit)

    def predictor(self, start: MeasuredStart) -> _Peak:
        usage = start.cluster.accounting.usage
        return _Peak(
            percentiles=SumOfPercentiles.of(self._percent, usage),
            above_average=AboveAverage(self._deviations),
            warmup=self._warmup if start.has_requests else 0,
            headroom=Sums.of(usage, usage.resources),
        )


class Percentile(MaxPredictor):
    """Best-fit that predicts a server's peak as the sum of its jobs' p-th percentiles of use."""

    name = "percentile"

    def __init__(
        self, p: float = _PERCENTILE, warmup: int = _WARMUP, limit: float | str = TUNED
    ) -> None:
        super().__init__(p=p, warmup=warmup, limit=limit)
        self._deviations = _NO_DEVIATIONS


class NSigma(MaxPredictor):
    """Best-fit that predicts a server's peak as its recent average plus n standard deviations."""

    name = "n-sigma"

    def __init__(
        self, n: float = _DEVIATIONS, warmup: int = _WARMUP, limit: float | str = TUNED
    ) -> None:
        super().__init__(n=n, warmup=warmup, limit=limit)
        self._percent = _NO_PERCENTILE
