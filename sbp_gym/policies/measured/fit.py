"""The baselines on a trace: a prediction says whether a job fits, and a rule picks among those."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints, Records
from sbp_gym.cluster import HISTORY, Change, Cluster, Meter, any_server
from sbp_gym.jit import inlined
from sbp_gym.policies.base import Start
from sbp_gym.policies.knob import TUNED, Knob, turn
from sbp_gym.rng import new_rng, uniform
from sbp_gym.workload import OUTSIDE

_LEVELS = 20
"""Sum-of-squares rounds measured loads to this many levels."""


class Choice(IntEnum):
    FULLEST = 0
    FIRST = 1
    RANDOM = 2
    SUM_OF_SQUARES = 3


class Rule(NamedTuple):
    """The prediction is the largest of those switched on. ``deviations`` is off if negative.

    A job counts at its limit for its first ``warmup`` samples, if the trace has real limits.
    """

    choice: int = Choice.FULLEST.value
    present_load: bool = False
    limits: bool = False
    percentile: float = 0.0
    deviations: float = -1.0
    warmup: int = 0
    empty_factor: float = 0.0
    empty_power: float = 0.0


class MeasuredFit(NamedTuple):
    """``percentiles`` is by job, as of its ``known`` sample; ``reserved`` sums them by server."""

    rule: Rule
    meter: Meter
    limit: Knob
    percentiles: Floats
    reserved: Floats
    headroom: Floats
    known: Ints
    scratch: Floats
    levels: Ints
    rng: Records

    @classmethod
    def of(cls, start: Start, rule: Rule, limit: float | str) -> "MeasuredFit":
        assert start.meter
        tuned = {"value": 1.0, "least": 0.05, "most": 50.0, "integral": 0.015, "proportional": 0.02}
        return cls(
            rule if start.meter.status["real_limits"] else rule._replace(warmup=0),
            start.meter,
            Knob.of(start, **tuned) if limit == TUNED else Knob.of(start, value=float(limit)),
            np.zeros(start.meter.job_usage.shape),
            np.zeros(start.meter.server_usage.shape),
            np.zeros(start.meter.server_usage.shape),
            np.zeros(len(start.meter.jobs), np.int64),
            np.zeros(HISTORY),
            np.zeros(_LEVELS + 1, np.int64),
            new_rng(start.policy_seed),
        )

    def choose(self, cluster: Cluster, phase: int) -> int:
        rule, meter, nodes = self.rule, self.meter, cluster.shelves.nodes
        limit = turn(self.limit, cluster.totals) * (1 + 1e-6)
        servers = meter.status[0]["servers_seen"]
        if rule.percentile:
            _update_percentiles(self, cluster)
        if rule.warmup:
            _update_headroom(self, cluster)
        best, least, offered = any_server(cluster.shelves, 0), np.inf, 0
        if rule.choice == Choice.RANDOM.value:
            offered = math.ceil(
                rule.empty_factor * float(cluster.totals[0]["jobs"]) ** rule.empty_power - 1e-9
            )
        elif rule.choice == Choice.SUM_OF_SQUARES.value:
            for level in range(_LEVELS + 1):
                self.levels[level] = 0
            for server in range(servers):
                self.levels[_level(meter, server, 0, limit)] += nodes[server]["config"] > 0
            least = _added_squares(self.levels, -1, _level(meter, best, 1, limit)) + 0.5
        for server in range(servers):
            config = nodes[server]["config"]
            if config == 0 or not cluster.tables.has_room[phase, config]:
                continue
            highest, total = _predicted(self, server)
            if highest > limit:
                continue
            if rule.choice == Choice.FIRST.value:
                return server
            score = -total
            if rule.choice == Choice.RANDOM.value:
                offered += 1
                score = -offered if uniform(self.rng) * offered < 1 else np.inf
            elif rule.choice == Choice.SUM_OF_SQUARES.value:
                levels = _level(meter, server, 0, limit), _level(meter, server, 1, limit)
                score = _added_squares(self.levels, *levels) - 1e-3 * total
            if score < least:
                best, least = server, score
        return best

    def observe(self, change: Change) -> None:
        if self.rule.percentile and change.new_phase == OUTSIDE:
            self.known[change.job] = 0
            for resource in range(self.reserved.shape[1]):
                self.reserved[change.server, resource] -= self.percentiles[change.job, resource]
                self.percentiles[change.job, resource] = 0


@inlined
def _predicted(state: MeasuredFit, server: int) -> tuple[float, float]:
    """With the waiting job on this server: the largest load of any resource, and their sum."""
    rule, highest, total = state.rule, 0.0, 0.0
    for resource in range(len(state.meter.waiting)):
        job, usage = state.meter.waiting[resource], state.meter.server_usage[server, resource]
        load = usage["load"] if rule.present_load else state.reserved[server, resource]
        if rule.deviations >= 0:
            load = max(load, usage["mean"] + rule.deviations * math.sqrt(usage["variance"]))
        load += state.headroom[server, resource] + (job["limit"] if rule.warmup else job["load"])
        load = usage["limit"] + job["limit"] if rule.limits else load
        highest, total = max(highest, load), total + load
    return highest, total


@inlined
def _level(meter: Meter, server: int, jobs_added: int, limit: float) -> int:
    load = 0.0
    for resource in range(len(meter.waiting)):
        load = max(
            load,
            meter.server_usage[server, resource]["load"]
            + jobs_added * meter.waiting[resource]["load"],
        )
    return int(min(load / limit * _LEVELS + 0.5, _LEVELS))


@inlined
def _added_squares(levels: Ints, leaves: int, enters: int) -> float:
    """The top level is full, and so does not count."""
    if leaves == enters:
        return 0.0
    return float(
        (1 - 2 * levels[leaves]) * (0 <= leaves < _LEVELS)
        + (2 * levels[enters] + 1) * (enters < _LEVELS)
    )


@inlined
def _update_percentiles(state: MeasuredFit, cluster: Cluster) -> None:
    meter, top = state.meter, state.scratch
    for job in range(len(state.known)):
        samples = meter.jobs[job]["samples"]
        if cluster.jobs[job]["phase"] == OUTSIDE or samples == state.known[job]:
            continue
        state.known[job], samples = samples, min(samples, HISTORY)
        rank = samples - math.ceil(state.rule.percentile / 100 * samples - 1e-9)  # From the top.
        for resource in range(len(meter.waiting)):
            for position in range(rank + 1):
                top[position] = 0.0
            for value in meter.history[job, resource, :samples]:
                if value > top[rank]:
                    position = rank
                    while position > 0 and top[position - 1] < value:
                        top[position] = top[position - 1]
                        position -= 1
                    top[position] = value
            state.reserved[cluster.jobs[job]["server"], resource] += (
                top[rank] - state.percentiles[job, resource]
            )
            state.percentiles[job, resource] = top[rank]


@inlined
def _update_headroom(state: MeasuredFit, cluster: Cluster) -> None:
    """By server, how much more than their mean use its young jobs may take."""
    meter = state.meter
    for server in range(meter.status[0]["servers_seen"]):
        for resource in range(len(meter.waiting)):
            state.headroom[server, resource] = 0.0
    for job in range(len(meter.jobs)):
        if (
            cluster.jobs[job]["phase"] != OUTSIDE
            and meter.jobs[job]["samples"] <= state.rule.warmup
        ):
            for resource in range(len(meter.waiting)):
                usage = meter.job_usage[job, resource]
                state.headroom[cluster.jobs[job]["server"], resource] += (
                    usage["limit"] - usage["mean"]
                )
