"""One policy's runs on a trace: one for each seed, where its jobs are resampled."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import starmap
from typing import NamedTuple, cast

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.cluster import MeasuredCluster, Totals
from sbp_gym.policies import Policy
from sbp_gym.score.resolve import PythonPolicy
from sbp_gym.score.runs import start_replay
from sbp_gym.trace import Trace
from sbp_gym.world import RecordedWorld, Terms

PERIODS = 240
"""In a run's History."""
_MOST_JOBS_KEPT = 2_000_000
"""Over all seeds. Larger worlds are made again when they are needed, to save memory."""


class Worlds:
    """The world of each seed."""

    def __init__(
        self, trace: Trace, terms: Terms, lifetime: float, scale: float, seeds: range
    ) -> None:
        self._options = trace, terms, lifetime, scale
        self._seeds = seeds
        self._kept: dict[int, RecordedWorld] = {}

    def __iter__(self) -> Iterator[tuple[RecordedWorld, int]]:
        is_resampled = self._options[2:] != (math.inf, 1)
        for seed in self._seeds:
            key = seed if is_resampled else self._seeds[0]
            world = self._kept.get(key) or RecordedWorld(*self._options, seed)
            jobs = len(world.script.plays)
            if len(self._seeds) == 1 or jobs * len(self._seeds) <= _MOST_JOBS_KEPT:
                self._kept[key] = world
            yield world, seed
            del world  # Before the next is made.


class Outcome(NamedTuple):
    """One run.

    Attributes:
        servers: the mean number active.
        peak_servers: the most.
        cost: the mean for each active server.
        servers_by_period: (periods,) the mean number active.
        cost_by_period: (periods,) their mean total cost.
        moves: how many were made for each job placed.
    """

    servers: float
    peak_servers: int
    cost: float
    servers_by_period: Floats
    cost_by_period: Floats
    moves: float


class Outcomes(tuple[Outcome, ...]):
    """A run for each seed."""

    __slots__ = ()

    @property
    def servers(self) -> float:
        return float(np.mean([one.servers for one in self]))

    @property
    def cost(self) -> float:
        return float(np.mean([one.cost for one in self]))


def play_all(worlds: Worlds, policy: Policy | PythonPolicy, name: str) -> Outcomes:
    return Outcomes(starmap(partial(play, policy, name), worlds))


def play(policy: Policy | PythonPolicy, name: str, world: RecordedWorld, seed: int) -> Outcome:
    run = start_replay(name, policy, world, seed)
    edges = np.linspace(0, world.end, PERIODS + 1)
    totals = run.cluster.totals
    read = Totals.zeros(PERIODS + 1)
    for period in range(1, PERIODS):
        run.advance(edges[period], pause=True)
        read[period : period + 1] = totals
    run.advance(math.nextafter(world.end, 0))
    read[PERIODS:] = totals
    # A reading may come before its edge; or after it, if the policy runs on to the next arrival.
    times = np.maximum(edges, read["time"])

    def by_period(integral: str, rate: str) -> Floats:
        integrals = read[integral] + (times - read["time"]) * read[rate]
        return np.asarray(np.diff(np.interp(edges, times, integrals)) / np.diff(edges))

    servers, cost = by_period("server_time", "servers"), by_period("cost_time", "cost")
    end = totals[0]
    peak = cast(MeasuredCluster, run.cluster).books.usage.status[0].peak_servers
    mean_servers = float(end.server_time / end.time)
    mean_cost, moves = float(end.cost_time / end.server_time), float(end.moves / end.placed)
    return Outcome(mean_servers, int(peak), mean_cost, servers, cost, moves)
