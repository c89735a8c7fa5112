"""What scoring returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from sbp_gym.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Result:
    """One policy's long-run averages. docs/score.md defines each field.

    Attributes:
        intervals: the 95% interval of ``servers``, ``gap``, ``cost``, ``regret`` and ``score``.
        settled: False if the run was too short to judge, or was still drifting.
        details: what the policy reports of itself, such as JRS's mean tokens.
        occupancy: by configuration, the mean number of servers.
        holding_regret: by configuration, the regret from servers being there.
        placement_regret: by configuration, the regret from jobs being put there.
    """

    policy: str
    scenario: str
    r: float
    seed: int
    servers: float
    lower_bound: float
    gap: float
    cost: float
    budget: float | None
    within_budget: bool
    regret: float
    score: float
    intervals: dict[str, tuple[float, float]]
    settled: bool
    warmup: float
    horizon: float
    events: int
    seconds: float = field(compare=False)
    details: dict[str, float]
    occupancy: Floats = field(repr=False, compare=False)
    holding_regret: Floats = field(repr=False, compare=False)
    placement_regret: Floats = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Every field but the three arrays, ready for JSON."""
        return {
            name: value for name, value in asdict(self).items() if not isinstance(value, np.ndarray)
        }

    def __str__(self) -> str:
        return str(Comparison([self]))


def rank_key(result: Result) -> tuple[bool, float]:
    return not result.within_budget, result.score


class Comparison(list[Result]):
    """Results on the same jobs, best first, which print as a table."""

    def __rich__(self) -> Any:
        from sbp_gym.score.table import comparison_table

        return comparison_table(self)

    def __str__(self) -> str:
        from sbp_gym.terminal import as_text

        return as_text(self)
