"""Predictions that need no history: weighted sums of what is used now and what was asked for."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from sbp_gym.cluster import Usage
from sbp_gym.support.arrays import Record, Records
from sbp_gym.workload import MeasuredJob


class _Weights(Record):
    """The weights of a Weighted predictor for one resource.

    Attributes:
        use: the weight on a server's present load.
        request: the weight on the sum of its jobs' requests.
        job_use: the weight on the waiting job's present demand.
        job_request: the weight on the waiting job's request.
    """

    use: float
    request: float
    job_use: float
    job_request: float


class Weighted(NamedTuple):
    """A predictor of load as a weighted sum of present use and requests.

    ``weights`` is (resources,).
    """

    weights: Records[_Weights]

    @classmethod
    def of(cls, resources: tuple[str, ...], **weights: ArrayLike) -> "Weighted":
        """Make the predictor from weights named use, request, job_use and job_request.

        Each weight is one number, or one for each resource. Those that are left out are zero.
        """
        table = _Weights.zeros(len(resources))
        for name, values in weights.items():
            table[name] = values
        return cls(table)

    def predict_server(self, usage: Usage, server: int, resource: int) -> float:
        weights, use = self.weights[resource], usage.server_use[server, resource]
        return weights.use * use.load + weights.request * use.request

    def predict_job(self, job: MeasuredJob, resource: int) -> float:
        weights = self.weights[resource]
        from_use = weights.job_use * job.demand[resource]
        return float(from_use + weights.job_request * job.facts[resource].request)
