"""What scoring returns."""

from dataclasses import asdict, dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.errors import suggest


@dataclass(frozen=True, kw_only=True)
class Result:
    """One policy's long-run averages. docs/score.md defines each field.

    Attributes:
        intervals: the 95% interval of ``servers``, ``gap``, ``cost``, ``regret`` and ``score``.
        settled: False if the run was too short to judge, or drifted, or its servers never fell.
        details: means over decisions, such as JRS's ``tokens`` or a callable's ``invalid_actions``.
        occupancy: by configuration, the mean number of servers.
        regret_from_holding: by configuration, the part of ``regret`` from servers being there.
        regret_from_placing: by configuration, the part from jobs being put there.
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
    regret_from_holding: Floats = field(repr=False, compare=False)
    regret_from_placing: Floats = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Every field but the three arrays, ready for JSON."""
        return {
            name: value for name, value in asdict(self).items() if not isinstance(value, np.ndarray)
        }

    def __str__(self) -> str:
        return str(Comparison([self]))


def flat_row(result: dict[str, Any]) -> dict[str, Any]:
    """``Result.to_dict()``, with each detail and each edge of an interval under its own key."""
    edges = {
        name + edge: interval[side]
        for name, interval in result["intervals"].items()
        for side, edge in enumerate(("_low", "_high"))
    }
    return {**result, **edges, **result["details"]}


def rank_key(result: Result) -> tuple[bool, float]:
    return not result.within_budget, result.score


class _Labelled(Protocol):
    @property
    def policy(self) -> str: ...


_Row = TypeVar("_Row", bound=_Labelled)


class Comparison(tuple[_Row, ...]):
    """Results on the same jobs, best first. Index it by rank or by label; it prints as a table."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        by_label = {row.policy: row for row in self}
        if key not in by_label:
            raise KeyError(f"no policy {key}; {suggest(key, by_label)}")
        return by_label[key]

    def __rich__(self) -> Any:
        from sbp_gym.score.table import comparison_table, replay_table

        rows: Any = self
        return (comparison_table if not self or isinstance(self[0], Result) else replay_table)(rows)

    def __str__(self) -> str:
        from sbp_gym.terminal import as_text

        return as_text(self)
