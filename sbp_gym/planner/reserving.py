"""The trace that a scheduler sees if it goes by requests."""

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.trace import Trace
from sbp_gym.trace.model import extents


def as_reserved(jobs: PlannedJobs, largest: Floats) -> Trace:
    """Each job uses its request, or with none its peak; but no more than the largest server has."""
    trace, rows = jobs.trace, extents(jobs.trace).firsts
    demand = jobs.peaks if trace.limits is None else trace.limits
    if trace.row_limits is not None:
        is_resized = (trace.row_limits[1:] != trace.row_limits[:-1]).any(axis=1)
        rows = np.union1d(rows, np.flatnonzero(is_resized) + 1)
        demand = trace.row_limits[rows]
    return Trace(
        name=trace.name,
        resources=trace.resources,
        duration=trace.duration,
        interval=trace.interval,
        job=trace.job[rows],
        time=trace.time[rows],
        demand=np.minimum(demand, largest).astype(trace.demand.dtype),
        ends=trace.ends,
        names=trace.names,
    )
