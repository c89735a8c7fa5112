"""The index on a trace: server time added, plus a price on the contention that is forecast."""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.cluster import Change, Cluster, Meter, any_server
from sbp_gym.jit import inlined
from sbp_gym.policies.base import Start
from sbp_gym.policies.knob import TUNED, Knob, turn
from sbp_gym.workload import OUTSIDE

_PRIOR_SAMPLES = 1.5
"""A job's own record counts as much as its phase's once it has this many samples."""
_LOOK_AHEAD = 4.0
"""The discount rate of the forecast, per mean lifetime."""
_MOST_TRUST = 0.9
"""A job that has been steady so far may still change, so its phase's variance always counts."""
_AGE_WEIGHT = 0.3
_YOUTH = 16
"""Samples over which a job may still grow from its first demand toward its limit."""


class Forecast(NamedTuple):
    """``drift`` and ``spread`` are the model's, by phase and resource; the sums are by server.

    ``anchors`` says how surely a server will stay open anyway: it counts the jobs, and old ones for
    more, since real jobs that have run long tend to run on. ``growth`` is the share of the room
    between first demand and limit that older jobs have grown into. A cost that does not grow with
    the excess is forecast as ``overload``, and any other as overrun.
    """

    meter: Meter
    price: Knob
    per_budget: float
    overload: bool
    drift: Floats
    spread: Floats
    means: Floats
    variances: Floats
    anchors: Floats
    growth: Floats

    @classmethod
    def of(cls, start: Start, price: float | str) -> "Forecast":
        assert start.meter
        scenario, shares = start.scenario, start.scenario._shares
        moves = scenario.transition_rates - np.diag(scenario.transition_rates.sum(axis=1))
        leaving = np.diag(scenario.departure_rates + _LOOK_AHEAD / scenario.mean_lifetime)
        ahead = np.linalg.inv(leaving - moves)
        ahead /= ahead.sum(axis=1, keepdims=True)
        # A trace has no warm-up to discard, so start with care, and pay back all overspend.
        tuned = {"value": 0.02, "least": 1e-5, "most": 1e3, "integral": 0.5, "began": -math.inf}
        return cls(
            start.meter,
            Knob.of(start, **tuned) if price == TUNED else Knob.of(start, value=1 / float(price)),
            0.03 / scenario._cost_unit,
            bool(start.meter.cost.charge(0.0, 0.1) == start.meter.cost.charge(0.0, 1.0)),
            ahead @ shares - shares,
            (ahead @ shares**2 - (ahead @ shares) ** 2).clip(min=0),
            np.zeros(start.meter.server_usage.shape),
            np.zeros(start.meter.server_usage.shape),
            np.zeros(len(start.meter.servers)),
            np.zeros(len(start.meter.waiting)),
        )

    def choose(self, cluster: Cluster, phase: int) -> int:
        meter, price = self.meter, self.per_budget / turn(self.price, cluster.totals)
        servers, overload = meter.status[0]["servers_seen"], self.overload
        if meter.status[0]["real_limits"]:
            _learn_growth(self, cluster)
        _forecast(self, cluster)
        best, least = any_server(cluster.shelves, 0), np.inf
        idle = best
        for server in range(max(servers, idle + 1)):
            config = cluster.shelves.nodes[server]["config"]
            if (config == 0 and server != idle) or not cluster.tables.has_room[phase, config]:
                continue
            added = 0.0
            for resource in range(len(meter.waiting)):
                mean, variance = self.means[server, resource], self.variances[server, resource]
                job, growth = meter.waiting[resource], self.growth[resource]
                room = max(job["limit"] - job["load"], 0.0)
                own = max(job["load"] + self.drift[phase, resource], 0.0)
                own += growth * max(job["limit"] - own, 0.0)
                spread = self.spread[phase, resource] + growth * (1 - growth) * room**2
                added += _contention(mean + own, variance + spread, overload)
                added -= _contention(mean, variance, overload)
            index = price * added + 1 / (1 + self.anchors[server])
            if index < least:
                best, least = server, index
        return best

    def observe(self, change: Change) -> None:
        pass


@inlined
def _learn_growth(state: Forecast, cluster: Cluster) -> None:
    meter = state.meter
    for resource in range(len(meter.waiting)):
        grown = room = 0.0
        for job in range(len(meter.jobs)):
            if cluster.jobs[job]["phase"] != OUTSIDE and meter.jobs[job]["samples"] > _YOUTH:
                usage = meter.job_usage[job, resource]
                grown += usage["mean"] - usage["first"]
                room += usage["limit"] - usage["first"]
        if room > 0:
            state.growth[resource] = min(max(grown / room, 0.0), 1.0)


@inlined
def _forecast(state: Forecast, cluster: Cluster) -> None:
    """Blend each job's own record with what the model expects of its phase."""
    meter = state.meter
    for server in range(meter.status[0]["servers_seen"]):
        state.anchors[server] = 0.0
        for resource in range(len(meter.waiting)):
            state.means[server, resource] = state.variances[server, resource] = 0.0
    for job in range(len(meter.jobs)):
        phase, server = cluster.jobs[job]["phase"], cluster.jobs[job]["server"]
        if phase != OUTSIDE:
            samples = meter.jobs[job]["samples"]
            trust = (samples - 1) / (samples - 1 + _PRIOR_SAMPLES)
            state.anchors[server] += 1 + _AGE_WEIGHT * math.sqrt(samples)
            for resource in range(len(meter.waiting)):
                usage, spread = meter.job_usage[job, resource], state.spread[phase, resource]
                modelled = usage["load"] + state.drift[phase, resource]
                own = (usage["mean"] + usage["load"]) / 2
                mean, growth = modelled + trust * (own - modelled), state.growth[resource]
                room = max(usage["limit"] - mean, 0.0) / (1 + (samples / _YOUTH) ** 2)
                state.means[server, resource] += mean + growth * room
                spread += min(trust, _MOST_TRUST) * (usage["variance"] - spread)
                state.variances[server, resource] += spread + growth * (1 - growth) * room**2


@inlined
def _contention(mean: float, variance: float, overload: bool) -> float:
    """The expected cost of a logistic load, whose tails are heavier than a normal one's."""
    width = 0.55 * math.sqrt(variance) + 1e-4
    excess = (mean - 1) / width
    if overload:
        return 1 / (1 + math.exp(-excess))
    return width * (excess if excess > 30 else math.log1p(math.exp(excess)))
