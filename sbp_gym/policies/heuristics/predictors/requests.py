"""Policies that predict a server's load from its jobs' requests, whatever the jobs use."""

from sbp_gym.policies.base import CalibrationRange
from sbp_gym.policies.budget import TUNED, check_setting
from sbp_gym.policies.heuristics.ceiling import HIGHEST_CEILING, LOWEST_CEILING
from sbp_gym.policies.heuristics.predictors.best_fit import PredictedBestFit
from sbp_gym.policies.heuristics.predictors.weighted import Weighted
from sbp_gym.world import MeasuredStart


class Reserve(PredictedBestFit):
    """Best-fit on requests: each job is given all that it asked for, with no overcommitment."""

    name = "reserve"
    calibration_range: CalibrationRange | None = None

    def __init__(self) -> None:
        super().__init__(1.0)

    def predictor(self, start: MeasuredStart) -> Weighted:
        return Weighted.of(start.resources, request=1.0, job_request=1.0)

    def is_oracle(self, has_requests: bool) -> bool:
        return not has_requests


class LimitFraction(Reserve):
    """Best-fit that predicts a server's load as ``fraction`` × the sum of its jobs' requests."""

    name = "limit-fraction"
    calibration_range = CalibrationRange("fraction", 1 / LOWEST_CEILING, 1 / HIGHEST_CEILING)

    def __init__(self, fraction: float | str = TUNED) -> None:
        self.setting = check_setting("fraction", fraction)

    @property
    def ceiling(self) -> float | str:
        """The most that a server's requests may add up to, 1 / ``fraction``; or "tuned"."""
        return self.setting if isinstance(self.setting, str) else 1 / self.setting
