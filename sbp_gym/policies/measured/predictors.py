"""The peak predictors that operators use (Bashir et al., EuroSys 2021), each with best-fit."""

from sbp_gym.errors import InputError, check_integer, check_number
from sbp_gym.policies.base import Start
from sbp_gym.policies.knob import TUNED
from sbp_gym.policies.limit import Limited
from sbp_gym.policies.measured.fit import Rule

_WARMUP = 4
"""Samples for which a new job counts at its limit, since many start near zero."""


class _Predictor(Limited):
    _listens = True

    def __init__(self, name: str, rule: Rule, limit: float | str) -> None:
        super().__init__(limit)
        self.name, self._rule = name, rule

    def _tabulated(self, start: Start) -> None:  # type: ignore[override]
        raise InputError(f"{self.name} works on measured usage: use it with replay, or a trace")


class _LimitFraction(_Predictor):
    _knob_name = "fraction"
    _knob_range = (20.0, 0.02)

    def _set(self, setting: float) -> None:
        self._setting = 1 / setting


def reserve() -> Limited:
    """Reserve each job's limit."""
    policy = _Predictor("reserve", Rule(limits=True), 1.0)
    policy._knob_range = None
    return policy


def limit_fraction(fraction: float | str = TUNED) -> Limited:
    """Predict a fraction of the sum of the limits."""
    limit = TUNED if fraction == TUNED else 1 / check_number("fraction", fraction, positive=True)
    return _LimitFraction("limit-fraction", Rule(limits=True), limit)


def percentile(p: float = 95, warmup: int = _WARMUP, limit: float | str = TUNED) -> Limited:
    """Predict the sum of each job's p-th percentile of recent usage."""
    return _Predictor("percentile", _rule(warmup, p=p), limit)


def n_sigma(n: float = 2, warmup: int = _WARMUP, limit: float | str = TUNED) -> Limited:
    """Predict the server's recent mean plus n standard deviations."""
    return _Predictor("n-sigma", _rule(warmup, n=n), limit)


def max_predictor(
    p: float = 95, n: float = 2, warmup: int = _WARMUP, limit: float | str = TUNED
) -> Limited:
    """Predict the larger of the last two."""
    return _Predictor("max-predictor", _rule(warmup, p, n), limit)


def _rule(warmup: int, p: float | None = None, n: float | None = None) -> Rule:
    return Rule(
        percentile=0.0 if p is None else check_number("p", p, positive=True, most=100),
        deviations=-1.0 if n is None else check_number("n", n),
        warmup=min(check_integer("warmup", warmup, least=0), 2**62),
    )
