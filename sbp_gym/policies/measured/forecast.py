"""The index on a trace: server time added, plus a price on the contention that is forecast."""

import math
import os
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.cluster import Change, Cluster, Meter, any_server
from sbp_gym.jit import inlined
from sbp_gym.policies.base import Start
from sbp_gym.policies.knob import TUNED, Knob, turn
from sbp_gym.workload import OUTSIDE

_PRIOR_SAMPLES = float(os.environ.get("PS", 3))
"""A job's own record counts as much as its phase's once it has this many samples."""
_DISCOUNT = float(os.environ.get("DI", 4))
_NOW = float(os.environ.get("NOW", 0.3))
_AGE = float(os.environ.get("AGE", 0.0))
_CLOSE = float(os.environ.get("CL", 1.0))


class Forecast(NamedTuple):
    """``drift`` and ``spread`` are the model's, by phase and resource; the sums are by server."""

    meter: Meter
    price: Knob
    per_budget: float
    drift: Floats
    spread: Floats
    means: Floats
    variances: Floats
    k: tuple
    ages: Floats

    @classmethod
    def of(cls, start: Start, price: float | str) -> "Forecast":
        assert start.meter
        scenario, shares = start.scenario, start.scenario._shares
        moves = scenario.transition_rates - np.diag(scenario.transition_rates.sum(axis=1))
        leaving = np.diag(scenario.departure_rates + _DISCOUNT / scenario.mean_lifetime)
        ahead = np.linalg.inv(leaving - moves)
        ahead /= ahead.sum(axis=1, keepdims=True)
        tuned = {"value": 1.0, "least": 1e-2, "most": 1e3, "integral": 0.1, "proportional": 0.1}
        return cls(
            start.meter,
            Knob.of(start, **tuned) if price == TUNED else Knob.of(start, value=1 / float(price)),
            0.03 / scenario._cost_unit,
            ahead @ shares - shares,
            (ahead @ shares**2 - (ahead @ shares) ** 2).clip(min=0),
            np.zeros(start.meter.server_usage.shape),
            np.zeros(start.meter.server_usage.shape),
            (_PRIOR_SAMPLES, _NOW, _AGE, _CLOSE),
            np.zeros(len(start.meter.servers)),
        )

    def choose(self, cluster: Cluster, phase: int) -> int:
        meter, price = self.meter, self.per_budget / turn(self.price, cluster.totals)
        servers, overload = meter.status[0]["servers_seen"], meter.status[0]["overload"]
        _forecast(self, cluster)
        best, least = any_server(cluster.shelves, 0), np.inf
        idle = best
        for server in range(max(servers, idle + 1)):
            config = cluster.shelves.nodes[server]["config"]
            if (config == 0 and server != idle) or not cluster.tables.has_room[phase, config]:
                continue
            added = fullest = size = 0.0
            for resource in range(len(meter.waiting)):
                mean, variance = self.means[server, resource], self.variances[server, resource]
                own = max(meter.waiting[resource]["load"] + self.drift[phase, resource], 0.0)
                added += _contention(mean + own, variance + self.spread[phase, resource], overload)
                added -= _contention(mean, variance, overload)
                fullest, size = max(fullest, mean), max(size, own)
            index = price * added + (
                1.0
                if config == 0
                else 1 / (1 + config + self.k[2] * self.ages[server])
                if self.k[3] == 1
                else (size + 0.02) / (size + 0.02 + fullest)
                if self.k[3] == 2
                else (1 - min(fullest, 1)) * self.k[3]
            )
            if index < least:
                best, least = server, index
        return best

    def observe(self, change: Change) -> None:
        pass


@inlined
def _forecast(state: Forecast, cluster: Cluster) -> None:
    """Blend each job's own record with what the model expects of its phase."""
    meter = state.meter
    for server in range(meter.status[0]["servers_seen"]):
        state.ages[server] = 0
        for resource in range(len(meter.waiting)):
            state.means[server, resource] = state.variances[server, resource] = 0.0
    for job in range(len(meter.jobs)):
        phase, server = cluster.jobs[job]["phase"], cluster.jobs[job]["server"]
        if phase != OUTSIDE:
            trust = (meter.jobs[job]["samples"] - 1) / (meter.jobs[job]["samples"] - 1 + state.k[0])
            state.ages[server] += math.sqrt(meter.jobs[job]["samples"])
            for resource in range(len(meter.waiting)):
                usage = meter.job_usage[job, resource]
                modelled = usage["load"] + state.drift[phase, resource]
                state.means[server, resource] += modelled + trust * (
                    usage["mean"] + state.k[1] * (usage["load"] - usage["mean"]) - modelled
                )
                spread = state.spread[phase, resource]
                state.variances[server, resource] += spread + trust * (usage["variance"] - spread)


@inlined
def _contention(mean: float, variance: float, overload: bool) -> float:
    """The expected cost of a logistic load, whose tails are heavier than a normal one's."""
    width = 0.55 * math.sqrt(variance) + 1e-4
    excess = (mean - 1) / width
    if overload:
        return 1 / (1 + math.exp(-excess))
    return width * (excess if excess > 30 else math.log1p(math.exp(excess)))
