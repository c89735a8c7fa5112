"""Playing one policy on a trace, once for each seed, and measuring each run."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import starmap
from typing import NamedTuple, cast

import numpy as np

from sbp_gym.cluster import MeasuredCluster, Totals
from sbp_gym.policies import Policy
from sbp_gym.score.resolve import PythonPolicy
from sbp_gym.score.runs import Run, start_run
from sbp_gym.support.arrays import Floats, Ints, Records
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import option
from sbp_gym.trace import Trace
from sbp_gym.trace.hours import hour_windows
from sbp_gym.world import RecordedWorld, ServerSettings

PERIODS = 240
"""The number of equal periods into which a run's History divides its time."""
_MOST_LATENESS = 0.03
"""The share of the scored time that a run may skip, if it cannot stop where that begins."""
_MOST_JOBS_KEPT = 2_000_000
"""The most jobs, over all seeds, that are kept in memory. Larger worlds are remade when needed."""


class Worlds:
    """The jobs and servers to play for each seed. Iterating yields (RecordedWorld, seed) pairs.

    ``learn_from`` is the share of each world's time, from its start, that is played but not scored.
    """

    def __init__(
        self,
        trace: Trace,
        server_settings: ServerSettings,
        lifetime: float,
        scale: float,
        seeds: range,
        learn_from: float = 0,
    ) -> None:
        self.learn_from = learn_from
        self._options = trace, server_settings, lifetime, scale
        self._seeds = seeds
        self._kept: dict[int, RecordedWorld] = {}

    def __iter__(self) -> Iterator[tuple[RecordedWorld, int]]:
        is_resampled = self._options[2:] != (math.inf, 1)
        for seed in self._seeds:
            key = seed if is_resampled else self._seeds[0]
            world = self._kept.get(key) or RecordedWorld(*self._options, seed)
            jobs = len(world.recording.jobs)
            if len(self._seeds) == 1 or jobs * len(self._seeds) <= _MOST_JOBS_KEPT:
                self._kept[key] = world
            yield world, seed
            del world  # Before the next is made.


class RunOutcome(NamedTuple):
    """What was measured in one run of one policy on a trace.

    Attributes:
        servers: the mean number of active servers.
        peak_servers: the most servers that were active at once.
        cost: the mean contention for each active server.
        servers_by_period: (periods,) the mean number of active servers in each period.
        cost_by_period: (periods,) the mean total contention in each period.
        moves: the number of moves made for each job placed.
        worst_hour_cost: the highest ``cost`` of any one hour, if that is known.
        invalid_actions: the share of the policy's actions that were masked.
    """

    servers: float
    peak_servers: int
    cost: float
    servers_by_period: Floats
    cost_by_period: Floats
    moves: float
    worst_hour_cost: float | None
    invalid_actions: float = 0.0


class RunOutcomes(tuple[RunOutcome, ...]):
    """A policy's RunOutcome for each seed, with their mean servers, mean cost and worst hour."""

    __slots__ = ()

    @property
    def servers(self) -> float:
        return float(np.mean([one.servers for one in self]))

    @property
    def cost(self) -> float:
        return float(np.mean([one.cost for one in self]))

    @property
    def worst_hour_cost(self) -> float | None:
        known = [one.worst_hour_cost for one in self if one.worst_hour_cost is not None]
        return max(known) if len(known) == len(self) else None


def scoring_start(world: RecordedWorld, learn_from: float) -> float:
    """The time at which scoring begins: the share ``learn_from`` of the way through the world.

    It is rounded to a sample, as the start of a trace's window is.
    """
    start, interval = learn_from * world.end, world.recording.interval
    return round(start / interval) * interval if interval else start


def play_all(worlds: Worlds, policy: Policy | PythonPolicy, name: str) -> RunOutcomes:
    """Play one policy on the world of every seed."""
    return RunOutcomes(starmap(partial(play, policy, name, learn_from=worlds.learn_from), worlds))


def play(
    policy: Policy | PythonPolicy, name: str, world: RecordedWorld, seed: int, learn_from: float = 0
) -> RunOutcome:
    """Play a policy through one world, and measure all but its first share ``learn_from``."""
    run = start_run(name, policy, world, seed)
    status = cast(MeasuredCluster, run.cluster).accounting.usage.status[0]
    start = scoring_start(world, learn_from)
    if start:
        start = _played_unscored(run, start, world.end)
        status.peak_servers = run.cluster.totals[0].servers
    edges = np.linspace(start, world.end, PERIODS + 1)
    hours = (start + hour_windows(world.end - start)).clip(max=world.end)
    readings = _read_at(np.union1d(edges, hours), run)
    servers = np.diff(readings.server_time(edges)) / np.diff(edges)
    cost = np.diff(readings.cost_time(edges)) / np.diff(edges)

    end, first = run.cluster.totals[0], edges[:1]
    server_time = end.server_time - readings.server_time(first)[0]
    cost_time = end.cost_time - readings.cost_time(first)[0]
    rent_time = end.rent_time - readings.rent_time(first)[0]
    counts = run.counters()
    return RunOutcome(
        servers=float(server_time / (end.time - start)),
        peak_servers=int(status.peak_servers),
        cost=float(cost_time / rent_time),
        servers_by_period=servers,
        cost_by_period=cost,
        moves=float(end.moves / end.placed),
        worst_hour_cost=_worst_hour_cost(readings, hours),
        invalid_actions=counts.get("invalid_actions", 0.0) / (counts.get("decisions") or 1),
    )


def _played_unscored(run: Run, start: float, end: float) -> float:
    """Play the part that is not scored, and return the time at which scoring really begins.

    That is ``start``, or the next arrival if the policy steps an env and so cannot stop sooner.
    """
    run.advance(start, pause=True)
    stopped = max(start, float(run.cluster.totals[0].time))
    if stopped - start > _MOST_LATENESS * (end - start):
        raise InputError(
            f"{run.name} steps an env, which stops only when a job arrives, and none does soon "
            f"after the share that {option('learn_from')} gives"
        )
    return stopped


class _Readings(NamedTuple):
    """A run's totals, read at or near some times.

    A reading may come before its time; or after it, if the policy runs on to the next arrival.
    """

    times: Floats
    totals: Records[Totals]

    @property
    def are_on_time(self) -> bool:
        return bool((self.totals["time"] <= self.times).all())

    def server_time(self, until: Floats) -> Floats:
        return self._integral("server_time", "servers", until)

    def cost_time(self, until: Floats) -> Floats:
        return self._integral("cost_time", "cost", until)

    def rent_time(self, until: Floats) -> Floats:
        return self._integral("rent_time", "rent", until)

    def _integral(self, integral: str, rate: str, until: Floats) -> Floats:
        """The named integral's value at each time in ``until``, interpolated between readings.

        A reading that came early is first carried forward at the named rate.
        """
        totals = self.totals
        times = np.maximum(self.times, totals["time"])
        integrals = totals[integral] + (times - totals["time"]) * totals[rate]
        return np.asarray(np.interp(until, times, integrals))


def _read_at(times: Floats, run: Run) -> _Readings:
    """Play a run to its end, and read its totals at each of these sorted times.

    The first time is where the run is now, and the last is its end.
    """
    totals = Totals.zeros(len(times))
    if times[0]:
        totals[:1] = run.cluster.totals
    # There are thousands of readings, and copying bytes is several times faster than records.
    rows, now = _as_bytes(totals), _as_bytes(run.cluster.totals)[0]
    for number, time in enumerate(times[1:-1].tolist(), 1):
        run.advance(time, pause=True)
        rows[number] = now
    run.advance(math.nextafter(times[-1], 0))
    totals[-1:] = run.cluster.totals
    return _Readings(times, totals)


def _as_bytes(totals: Records[Totals]) -> Ints:
    """(records, bytes) a view of the memory of some totals."""
    return np.asarray(totals).view(np.uint8).reshape(len(totals), -1)


def _worst_hour_cost(readings: _Readings, hours: Floats) -> float | None:
    """The highest cost for each active server in any hour, or None if the hours were not read."""
    if not (len(hours) and readings.are_on_time):
        return None
    # At least one server counts, or a few bad seconds in an idle hour would make it the worst.
    server_time = np.maximum(np.diff(readings.server_time(hours)), np.diff(hours))
    return float((np.diff(readings.cost_time(hours)) / server_time).max())
