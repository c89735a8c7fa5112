"""Planning the fixed fleet that a replay's answer gives as the number to own, as ``plan`` would."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple, Protocol, runtime_checkable

from sbp_gym.planner.planning import Planning
from sbp_gym.planner.refusals import NoPlanError
from sbp_gym.planner.request import checked_request
from sbp_gym.score.on_traces.result import Replay
from sbp_gym.support.errors import InputError
from sbp_gym.support.progress import progress_bar
from sbp_gym.trace import Trace, prepared
from sbp_gym.world import ServerSettings

_MOST_ROWS, _MOST_JOBS = 5_000_000, 100_000
"""The largest trace that a replay plans a fleet for. Beyond it, planning outlasts the replay."""


class ToOwn(NamedTuple):
    """The fixed fleet that was planned for a replay. The fields are those of a Plan.

    Attributes:
        servers: the number of servers to own, with the plan's margin.
        least: the number that is enough for the trace without the margin.
        hard: the resources whose capacity the plan never lets a server exceed.
    """

    servers: int
    least: int
    hard: tuple[str, ...] = ()  # A replay that an earlier release pickled has none.


@dataclass(frozen=True, eq=False)
class Ownership:
    """What is needed to plan a fixed fleet for a replayed trace, and the plan once it is made.

    Planning waits until ``found`` is first read, since most replays are never put into words.
    Arrivals that ``lifetime`` makes up cannot size a fleet, so the jobs are the trace's own.

    Attributes:
        trace: the trace that was replayed.
        terms: the server settings that it was replayed with.
        scale: the factor by which its load is multiplied.
        seed: decides the jobs that are copied for that scale.
        progress: whether to show a progress bar while planning.
    """

    trace: Trace
    terms: ServerSettings
    scale: float
    seed: int
    progress: bool

    @property
    def budget(self) -> float:
        """The budget of overrun to plan with: the replay's if its cost is overrun, or else zero.

        A plan knows no other cost, and a fleet with no overrun keeps the budget of any other.
        """
        return (self.terms.budget or 0.0) if self.terms.cost == "overrun" else 0.0

    @cached_property
    def found(self) -> ToOwn | str:
        """The planned fleet, or the reason why there is none. The first read does the planning."""
        trace, server_settings = self.trace, self.terms
        if self.scale * len(trace.job) > _MOST_ROWS or self.scale * len(trace.ends) > _MOST_JOBS:
            return "a trace this large takes a while to plan, so that is left to sbp-gym plan"
        try:
            jobs = prepared(trace, math.inf, self.scale, self.seed)
            request = checked_request(
                jobs,
                server_settings.capacity,
                budget=self.budget,
                max_jobs=server_settings.max_jobs,
            )
            with progress_bar(self.progress) as report:
                planning = Planning(request, report)
                hard = tuple(compress(request.trace.resources, request.hard))
                return ToOwn(round(planning.choice.price), round(planning.least.price), hard)
        except InputError as error:
            return error.reason if isinstance(error, NoPlanError) else str(error)


@runtime_checkable
class _WithOwnership(Protocol):
    ownership: Ownership


def ownership_of(results: Sequence[Replay]) -> Ownership | None:
    """What is needed to plan for the trace of these results, or None if they do not carry it."""
    if isinstance(results, _WithOwnership):
        return results.ownership
    return vars(results[0]).get("ownership")  # Where release 0.3.0 pickled it.
