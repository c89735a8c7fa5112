"""Predictions from what the jobs asked for, whatever they use."""

from typing import NamedTuple

from sbp_gym.cluster import Usage
from sbp_gym.policies.base import Dial
from sbp_gym.policies.knob import TUNED, check_setting
from sbp_gym.policies.offers.loads import HIGHEST_CEILING, LOWEST_CEILING
from sbp_gym.policies.predictors.best_fit import PredictedBestFit
from sbp_gym.workload import MeasuredJob
from sbp_gym.world import MeasuredStart


class SumOfLimits(NamedTuple):
    def predict_server(self, usage: Usage, server: int, resource: int) -> float:
        return usage.server_use[server, resource].limit

    def predict_job(self, job: MeasuredJob, resource: int) -> float:
        return float(job.limit[resource])


class Reserve(PredictedBestFit):
    """Reserve each job's limit."""

    name = "reserve"
    dial: Dial | None = None

    def __init__(self) -> None:
        super().__init__(1.0)

    def predictor(self, start: MeasuredStart) -> SumOfLimits:
        return SumOfLimits()

    def is_oracle(self, has_limits: bool) -> bool:
        return not has_limits


class LimitFraction(Reserve):
    """Predict a fraction of the sum of the limits."""

    name = "limit-fraction"
    dial = Dial("fraction", 1 / LOWEST_CEILING, 1 / HIGHEST_CEILING)

    def __init__(self, fraction: float | str = TUNED) -> None:
        self.setting = check_setting("fraction", fraction)

    @property
    def ceiling(self) -> float | str:
        return self.setting if isinstance(self.setting, str) else 1 / self.setting
