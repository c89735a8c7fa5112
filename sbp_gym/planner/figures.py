"""The fields of a plan, apart from ``Plan`` so that answer.py can use them without a cycle."""

from dataclasses import dataclass, field

from sbp_gym.planner.kubernetes.figures import KubernetesFigures
from sbp_gym.support.arrays import Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanFigures:
    """The fields of ``Plan``, whose docstring describes each of them."""

    servers: int
    price: float
    fleet: dict[str, int]
    assignment: Ints = field(repr=False)
    cost: float
    lower_bound: float
    least: float
    never_overloaded: float | None
    reserved: float | None
    has_requests: bool
    budget: float
    margin: float
    backtest_costs: tuple[float, ...]
    spare: int
    spare_fleet: dict[str, int]
    cost_after_loss: float | None
    hard: tuple[str, ...]
    binds: str
    peak_load: float
    worst_hour_cost: float | None
    staying_jobs: int
    rule: str | None
    warnings: tuple[str, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    # A plan that was pickled by an earlier release lacks these, and so reads the class's defaults.
    why_not_reserved: str | None = None
    by_request: dict[str, float] | None = None
    request_ratios: dict[str, float] | None = None
    backtest_exceeded: tuple[str, ...] = ()
    currency: str | None = None
    period: str | None = None
    requests: dict[str, dict[str, float]] | None = field(repr=False, default=None)
    kubernetes: KubernetesFigures | None = field(repr=False, default=None)
