"""Plays a finished plan on the trace without the margin, to check it and measure it over time."""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.planner.playing import Playing
from sbp_gym.planner.task import PlanTask
from sbp_gym.planner.trial import FleetSolution
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import SolverError
from sbp_gym.trace.hours import hour_windows

PERIODS = 120
"""The number of equal periods in which each server's peak load is recorded, for the report."""


class PlanTimeline(NamedTuple):
    """The overrun and the peak loads of a plan's servers over the course of the trace.

    Attributes:
        cost: the mean overrun, weighted by price.
        worst_hour_cost: the highest mean overrun in any hour; None if the trace is too long to
            measure that.
        edges: (periods + 1,) the times at which equal periods begin and end, in seconds.
        peaks: (periods, servers, resources) the highest load in each, as a share of capacity.
        cost_by_server: (servers,) each one's mean overrun.
    """

    cost: float
    worst_hour_cost: float | None
    edges: Floats
    peaks: Floats
    cost_by_server: Floats


def timeline_of(task: PlanTask, solution: FleetSolution) -> PlanTimeline:
    """Play a solution on the trace without the margin, and record its overrun and peak loads.

    This is the last check of a plan, and raises SolverError if the plan does not hold.
    """
    duration, servers = task.jobs.trace.duration, task.catalogue.servers_of(solution.fleet)
    playing = Playing(task.jobs, np.ones_like(task.growth), servers, solution.assignment)
    edges, hours = np.linspace(0, duration, PERIODS + 1), hour_windows(duration)
    times = np.union1d(edges, hours)
    cost_time, peaks = np.zeros(len(times)), np.zeros((PERIODS, *servers.capacity.shape))
    for number, period in enumerate(np.searchsorted(edges, times[1:]) - 1, 1):
        playing.advance(times[number])
        cost_time[number] = playing.cost_time
        np.maximum(peaks[period], playing.peaks, out=peaks[period])
        playing.peaks[:] = 0

    cost = float(cost_time[-1] / duration)
    is_over_budget = cost > task.budget and not math.isclose(cost, task.budget)
    uses_what_is_lacking = peaks[:, servers.capacity == 0].any()
    if is_over_budget or uses_what_is_lacking or (playing.exceeded() & task.hard).any():
        raise SolverError("the plan failed its last check on the trace; please report this")
    by_hour = np.diff(np.interp(hours, times, cost_time)) / np.diff(hours)
    return PlanTimeline(
        cost=min(cost, task.budget),
        worst_hour_cost=float(by_hour.max()) if len(hours) else None,
        edges=edges,
        peaks=peaks / np.where(servers.capacity > 0, servers.capacity, np.inf),
        cost_by_server=playing.overrun.sum(axis=1) / duration,
    )
