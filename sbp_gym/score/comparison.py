"""Several policies' results on the same jobs."""

from collections.abc import Sequence
from typing import SupportsIndex, TypeVar, cast, overload

from rich.console import Group

from sbp_gym.score.on_scenarios.result import Result, result_table
from sbp_gym.score.on_traces.owning import Ownership
from sbp_gym.score.on_traces.result import Replay
from sbp_gym.score.on_traces.table import replay_table
from sbp_gym.support.errors import suggest
from sbp_gym.support.terminal import as_text

_Row = TypeVar("_Row", bound=Result | Replay)


class Comparison(tuple[_Row, ...]):
    """A tuple of several policies' results on the same jobs, best first.

    Index it by position or by a policy's label. It prints as a table.

    Examples:
        >>> import sbp_gym
        >>> results = sbp_gym.compare(["jrs", "best-fit-tuned"], horizon=50)
        >>> results[0].policy, results["jrs"].within_budget
        ('best-fit-tuned', True)
    """

    __slots__ = ()

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> _Row: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[_Row, ...]: ...
    def __getitem__(self, key: SupportsIndex | str | slice) -> _Row | tuple[_Row, ...]:
        if not isinstance(key, str):
            return super().__getitem__(key)
        by_label = {row.policy: row for row in self}
        if key not in by_label:
            raise KeyError(f"no policy {key}; {suggest(key, by_label)}")
        return by_label[key]

    def __rich__(self) -> Group:
        if not self:
            return Group()
        if isinstance(self[0], Result):
            return result_table(cast(Sequence[Result], self))
        return replay_table(cast(Sequence[Replay], self))

    def __str__(self) -> str:
        return as_text(self)


class ReplayComparison(Comparison[Replay]):
    """The Comparison that ``replay`` returns. When it is printed, it also plans a fleet to own.

    Attributes:
        ownership: the trace and the servers to plan for. The plan is the same for every policy.
    """

    ownership: Ownership
