"""Policies that rank configurations once and for all: best-fit, and users' scores."""

import math
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints, Records, record_type
from sbp_gym.cluster import Change, Cluster, any_server
from sbp_gym.errors import InputError
from sbp_gym.jit import inlined
from sbp_gym.policies.base import Policy, Start
from sbp_gym.policies.knob import Knob, check_setting, turn
from sbp_gym.policies.limit import Limited, needs, new_limit
from sbp_gym.scenario import NO_ROOM, Scenario

# ``least_need`` is the smallest need up to this point in the ranking.
_CANDIDATE = record_type(config=np.uint32, need=np.float64, least_need=np.float64)


class Ranking(NamedTuple):
    """For each phase, the configurations from best to worst, and the first that may fit."""

    candidates: Records
    first: Ints
    limit: Knob

    @classmethod
    def of(cls, start: Start, scores: Floats, limit: float | str) -> "Ranking":
        """``scores`` is (phases, configurations); low is good and inf is never."""
        need = np.where(scores == np.inf, np.inf, needs(start.scenario.configurations))
        need[:, 0] = 0.0
        order = np.argsort(np.where(need == np.inf, np.inf, scores), axis=1, kind="stable")
        candidates = np.zeros(order.shape, _CANDIDATE)
        candidates["config"], candidates["need"] = order, np.take_along_axis(need, order, axis=1)
        candidates["least_need"] = np.minimum.accumulate(candidates["need"], axis=1)
        return cls(candidates, np.zeros(len(order), np.uint32), new_limit(start, limit))

    def choose(self, cluster: Cluster, phase: int) -> int:
        config = best_ranked(self, cluster.shelves.count, phase, turn(self.limit, cluster.totals))
        return any_server(cluster.shelves, config)

    def observe(self, change: Change) -> None:
        pass


@inlined
def best_ranked(ranking: Ranking, count: Ints, phase: int, limit: float) -> int:
    """The best configuration that some server is in, and that the job fits. It may be 0."""
    candidates, first = ranking.candidates[phase], int(ranking.first[phase])
    while first > 0 and candidates[first - 1]["least_need"] <= limit:
        first -= 1
    while candidates[first]["least_need"] > limit:
        first += 1
    ranking.first[phase] = first
    for candidate in candidates[first:]:
        if (count[candidate["config"]] > 0) & (candidate["need"] <= limit):
            return int(candidate["config"])
    return 0


def fullest_first(scenario: Scenario) -> Floats:
    """Best-fit's scores. Of equally full servers it prefers the one with the fewest jobs."""
    table = scenario.configurations
    scores = -np.round(table.load.mean(axis=1), 9)
    scores[0] = 1.0
    return np.tile(scores, (len(scenario.phases), 1))


class BestFit(Limited):
    """The fullest server that the job fits, by mean load over resources."""

    name = "best-fit"

    def _tabulated(self, start: Start) -> Ranking:
        return Ranking.of(start, fullest_first(start.scenario), self._setting)


class ScorePolicy(Policy):
    """Your own rule, tabulated once and run at compiled speed.

    Each job joins the server with the lowest score, an empty one included. Ties go to the
    configuration with the lower index.

    Args:
        score: takes a configuration (a tuple of job counts by phase) and the arriving job's phase
            (an index). ``math.inf`` means never.
        limit: if given, only servers that the job fits are considered: a share of capacity, or
            "tuned" to set it by feedback on the budget.
        name: the label in results.
    """

    def __init__(
        self,
        score: Callable[[tuple[int, ...], int], float],
        *,
        limit: float | str | None = None,
        name: str | None = None,
    ) -> None:
        self._score = score
        self._setting = (
            float(np.finfo(float).max) if limit is None else check_setting("limit", limit)
        )
        self.name = name or str(getattr(score, "__name__", "score"))

    def _start(self, start: Start) -> Ranking:
        table = start.scenario.configurations
        scores = np.full(table.add.T.shape, np.inf)
        for config, counts in enumerate(map(tuple, table.counts.tolist())):
            for phase in np.flatnonzero(table.add[config] != NO_ROOM).tolist():
                score: object = self._score(counts, phase)
                if not isinstance(score, Real | np.bool_) or math.isnan(score):
                    raise InputError(f"{self.name}({counts}, {phase}) gave {score!r}, not a number")
                scores[phase, config] = score
        scores[:, 0] = np.minimum(scores[:, 0], np.finfo(float).max)
        return Ranking.of(start, scores, self._setting)
