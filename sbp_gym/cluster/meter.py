"""Measured demand: what a trace's jobs really use, and the recent past that policies may use."""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Records, one_record, record_type
from sbp_gym.jit import by_class, inlined
from sbp_gym.scenario import Cost
from sbp_gym.workload import OUTSIDE

HISTORY = 64
"""Samples of each job that are kept; running means forget at the same pace."""
_TOLERANCE = 1e-6
"""Demands are kept in single precision."""

# By job or server, and by resource, in shares of capacity. A server's figures are sums over its
# jobs, but for ``variance``, which is that of its whole load about the sum of their means.
_USAGE = record_type(load=float, mean=float, variance=float, limit=float, first=float)
_JOB = record_type(samples=np.int64)
_SERVER = record_type(cost=float, time=float, samples=float, active=np.bool_)
_STATUS = record_type(
    servers_seen=np.int64, peak_servers=float, interval=float, real_limits=np.bool_
)


class Meter(NamedTuple):
    """``waiting`` is the next event's usage. Servers from ``servers_seen`` up are idle."""

    cost: Cost
    job_usage: Records
    server_usage: Records
    history: Floats
    jobs: Records
    servers: Records
    waiting: Records
    status: Records

    @classmethod
    def allocate(cls, cost: Cost, jobs: int, resources: int, **status: float) -> "Meter":
        """Takes the sampling ``interval``, and whether the trace has ``real_limits``."""
        return cls(
            cost,
            np.zeros((jobs, resources), _USAGE),
            np.zeros((jobs + 1, resources), _USAGE),
            np.zeros((jobs, resources, HISTORY), np.float32),
            np.zeros(jobs, _JOB),
            np.zeros(jobs + 1, _SERVER),
            np.zeros(resources, _USAGE),
            one_record(_STATUS, **status),
        )

    def clear(self) -> None:
        for array in (self.job_usage, self.server_usage, self.jobs, self.servers):
            array[:] = 0
        self.status["servers_seen"] = self.status["peak_servers"] = 0


@by_class
def charge(kind: Cost, cost: float, excess: float) -> float:
    return float(kind.charge(cost, excess))


@inlined
def record_usage(meter: Meter, event: Records, server: int, emptied: bool) -> float:
    """Give the event's job the ``waiting`` usage. Return the change in its server's cost."""
    status, machine, job = meter.status[0], meter.servers[server], event["job"]
    status["servers_seen"] = max(status["servers_seen"], server + 1)
    samples = 0 if event["old_phase"] == OUTSIDE else meter.jobs[job]["samples"]
    meter.jobs[job]["samples"] = samples + 1
    weight = 1 / min(samples + 1, HISTORY)
    # The time that a server stood idle is no part of its history.
    passed = (event["time"] - machine["time"]) / status["interval"] if machine["active"] else 0.0
    machine["active"] = not emptied
    machine["time"], machine["samples"] = event["time"], min(machine["samples"] + passed, HISTORY)
    server_weight = min(passed / machine["samples"], 1.0) if passed > 0 else 0.0
    cost = 0.0
    for resource in range(len(meter.waiting)):
        own, total = meter.job_usage[job, resource], meter.server_usage[server, resource]
        total["variance"] += server_weight * (
            (total["load"] - total["mean"]) ** 2 - total["variance"]
        )
        load, limit = meter.waiting[resource]["load"], meter.waiting[resource]["limit"]
        meter.history[job, resource, samples % HISTORY] = load
        own["first"] = own["first"] if samples else load
        step = load - own["mean"]
        mean = own["mean"] + weight * step
        own["variance"] = (1 - weight) * (own["variance"] + weight * step * step)
        if event["new_phase"] == OUTSIDE:
            load = mean = limit = 0.0
        total["load"] += load - own["load"]
        total["mean"] += mean - own["mean"]
        total["limit"] += limit - own["limit"]
        own["load"], own["mean"], own["limit"] = load, mean, limit
        if emptied:
            total["load"] = total["mean"] = total["limit"] = total["variance"] = 0.0
            machine["samples"] = 0.0
        if total["load"] > 1 + _TOLERANCE:
            cost = charge(meter.cost, cost, total["load"] - 1)
    cost = round(cost * 2.0**30) / 2.0**30  # So that the cluster's running total is exact.
    change, machine["cost"] = cost - machine["cost"], cost
    return float(change)
