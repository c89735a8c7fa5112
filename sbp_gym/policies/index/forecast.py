"""The index on a trace: server time added, plus a price on the contention that is forecast."""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.cluster import MeasuredCluster, any_server, has_room
from sbp_gym.jit import inlined
from sbp_gym.policies.knob import TUNED, Gains, Knob, turn
from sbp_gym.workload import OUTSIDE, MeasuredJob
from sbp_gym.world import MeasuredStart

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

    has_limits: bool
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
    def of(cls, start: MeasuredStart, price: float | str) -> "Forecast":
        usage = start.cluster.books.usage
        scenario, shares = start.scenario, start.scenario.shares
        moves = scenario.transition_rates - np.diag(scenario.transition_rates.sum(axis=1))
        leaving = np.diag(scenario.departure_rates + _LOOK_AHEAD / scenario.mean_lifetime)
        ahead = np.linalg.inv(leaving - moves)
        ahead /= ahead.sum(axis=1, keepdims=True)
        # A trace has no warm-up to discard, so start with care, and pay back all overspend.
        tuned = Knob.tuned(0.02, Gains(1e-5, 1e3, 0.5, 0.0), start.budget, start.cluster.totals[0])
        tuned.setting[0].began = -math.inf
        return cls(
            start.has_limits,
            tuned if price == TUNED else Knob.fixed(1 / float(price)),
            0.03 / scenario.cost_unit,
            bool(usage.cost.charge(0.0, 0.1) == usage.cost.charge(0.0, 1.0)),
            ahead @ shares - shares,
            (ahead @ shares**2 - (ahead @ shares) ** 2).clip(min=0),
            np.zeros(usage.server_use.shape),
            np.zeros(usage.server_use.shape),
            np.zeros(len(usage.servers)),
            np.zeros(usage.resources),
        )

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        meter, phase = cluster.books.usage, job.phase
        price = self.per_budget / turn(self.price, cluster.totals[0])
        servers, overload = meter.status[0].servers_seen, self.overload
        if self.has_limits:
            _learn_growth(self, cluster)
        _forecast(self, cluster)
        best, least = any_server(cluster.books.shelves, 0), np.inf
        idle = best
        for server in range(max(servers, idle + 1)):
            config = cluster.books.shelves.nodes[server].shelf
            if (config == 0 and server != idle) or not has_room(cluster.books, server, phase):
                continue
            added = 0.0
            for resource in range(meter.job_use.shape[1]):
                mean, variance = self.means[server, resource], self.variances[server, resource]
                growth = self.growth[resource]
                load, limit = np.float64(job.demand[resource]), np.float64(job.limit[resource])
                room = max(limit - load, 0.0)
                own = max(load + self.drift[phase, resource], 0.0)
                own += growth * max(limit - own, 0.0)
                spread = self.spread[phase, resource] + growth * (1 - growth) * room**2
                added += _contention(mean + own, variance + spread, overload)
                added -= _contention(mean, variance, overload)
            index = price * added + 1 / (1 + self.anchors[server])
            if index < least:
                best, least = server, index
        return best


@inlined
def _learn_growth(state: Forecast, cluster: MeasuredCluster) -> None:
    meter = cluster.books.usage
    for resource in range(meter.job_use.shape[1]):
        grown = room = 0.0
        for job in range(len(meter.jobs)):
            if cluster.jobs[job].phase != OUTSIDE and meter.jobs[job].samples > _YOUTH:
                usage = meter.job_use[job, resource]
                grown += usage.average - usage.first
                room += usage.limit - usage.first
        if room > 0:
            state.growth[resource] = min(max(grown / room, 0.0), 1.0)


@inlined
def _forecast(state: Forecast, cluster: MeasuredCluster) -> None:
    """Blend each job's own record with what the model expects of its phase."""
    meter = cluster.books.usage
    for server in range(meter.status[0].servers_seen):
        state.anchors[server] = 0.0
        for resource in range(meter.job_use.shape[1]):
            state.means[server, resource] = state.variances[server, resource] = 0.0
    for job in range(len(meter.jobs)):
        phase, server = cluster.jobs[job].phase, cluster.jobs[job].server
        if phase != OUTSIDE:
            samples = meter.jobs[job].samples
            trust = (samples - 1) / (samples - 1 + _PRIOR_SAMPLES)
            state.anchors[server] += 1 + _AGE_WEIGHT * math.sqrt(samples)
            for resource in range(meter.job_use.shape[1]):
                usage, spread = meter.job_use[job, resource], state.spread[phase, resource]
                modelled = usage.load + state.drift[phase, resource]
                own = (usage.average + usage.load) / 2
                mean, growth = modelled + trust * (own - modelled), state.growth[resource]
                room = max(usage.limit - mean, 0.0) / (1 + (samples / _YOUTH) ** 2)
                state.means[server, resource] += mean + growth * room
                spread += min(trust, _MOST_TRUST) * (usage.variance - spread)
                state.variances[server, resource] += spread + growth * (1 - growth) * room**2


@inlined
def _contention(mean: float, variance: float, overload: bool) -> float:
    """The expected cost of a logistic load, whose tails are heavier than a normal one's."""
    width = 0.55 * math.sqrt(variance) + 1e-4
    excess = (mean - 1) / width
    if overload:
        return 1 / (1 + math.exp(-excess))
    return width * (excess if excess > 30 else math.log1p(math.exp(excess)))
