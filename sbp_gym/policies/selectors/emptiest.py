"""Schedulers that spread: the emptiest server that the job fits, by its mean over the resources.

As they are deployed, these would always take an empty server. Here they open one only when the job
fits no active server, as an autoscaler would. A trace's limits serve as the jobs' requests.
"""

from typing import NamedTuple, NoReturn, cast

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.errors import check_number
from sbp_gym.policies.base import Dial
from sbp_gym.policies.fitting import FittingPolicy
from sbp_gym.policies.knob import check_setting
from sbp_gym.policies.offers.loads import LoadOffers
from sbp_gym.policies.offers.protocol import EVERY, Offers, Request, Selector, gather
from sbp_gym.policies.predictors.best_fit import needs_a_trace
from sbp_gym.policies.predictors.weighted import Weighted
from sbp_gym.world import MeasuredStart, Start

_ESTIMATES = {"cpu": 0.85, "memory": 0.70}
"""The shares of its limit at which Koordinator counts a new job."""


class _Emptiest(NamedTuple):
    """The selector.

    Attributes:
        allowed: (resources,) the share of capacity that a predicted load of one stands for.
    """

    allowed: Floats

    def select(self, offers: LoadOffers, request: Request) -> int:
        new = gather(offers, request, EVERY) - 1
        best = offers.listed[new].handle
        least = np.inf
        for offer in offers.listed[:new]:
            load = 0.0
            for resource in range(len(self.allowed)):
                load += offers.predicted[offer.handle, resource] * self.allowed[resource]
            if load < least:
                best = offer.handle
                least = load
        return best


class Kubernetes(FittingPolicy):
    """Kubernetes' default, LeastAllocated: the requests must fit."""

    name = "kubernetes"
    dial: Dial | None = None

    def __init__(self) -> None:
        super().__init__()
        self._allowed: dict[str, float] = {}

    def allowed(self, resources: tuple[str, ...]) -> Floats:
        return np.array([self._allowed.get(resource.lower(), 1.0) for resource in resources])

    def predictor(self, start: MeasuredStart) -> Weighted:
        weights = 1 / self.allowed(start.resources)
        return Weighted.of(start.resources, limit=weights, job_limit=weights)

    def selector(self, offers: Offers, start: Start | MeasuredStart) -> Selector:
        return _Emptiest(self.allowed(cast(MeasuredStart, start).resources))

    def on_configurations(self, start: Start) -> NoReturn:
        raise needs_a_trace(self.name)

    def is_oracle(self, has_limits: bool) -> bool:
        return not has_limits


class Nova(Kubernetes):
    """OpenStack's Nova: the requests must fit in these multiples of the CPU and the memory."""

    name = "nova"
    dial = FittingPolicy.dial

    def __init__(self, cpu: float = 4.0, memory: float = 1.0, limit: float | str = 1.0) -> None:
        self.setting = check_setting("limit", limit)
        self._allowed = {
            "cpu": check_number("cpu", cpu, positive=True),
            "memory": check_number("memory", memory, positive=True),
        }


class Koordinator(Nova):
    """Koordinator's LoadAware: measured load and the job's estimate must be within these shares."""

    name = "koordinator"

    def __init__(self, cpu: float = 0.65, memory: float = 0.95, limit: float | str = 1.0) -> None:
        super().__init__(cpu, memory, limit)

    def predictor(self, start: MeasuredStart) -> Weighted:
        weights = 1 / self.allowed(start.resources)
        estimates = [_ESTIMATES.get(resource.lower(), 1.0) for resource in start.resources]
        return Weighted.of(start.resources, use=weights, job_limit=weights * estimates)
