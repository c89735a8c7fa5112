"""The percentiles and the peak of each workload's use, over all its pods and weighted by time."""

import numpy as np

from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.support.arrays import Floats
from sbp_gym.trace.model import extents, row_ends

PERCENTILES = (*range(50, 100), 99.5, 99.9, 100)
"""The percentiles of CPU that a plan chooses from.

If memory fills the nodes, any request for CPU is safe. One below the median would save nothing, and
would leave its pod with little claim to CPU for most of the time.
"""
_ROUNDING = 1e-9
"""The share of the time by which a use may fall short of a percentile, and still count as it."""


def windows_of(history: ClusterHistory) -> list[tuple[float, float]]:
    """The start and end of the whole history, and then of its two halves if it has any."""
    middle, duration = history.jobs.middle, history.jobs.trace.duration
    return [(0, duration)] if middle is None else [(0, duration), (0, middle), (middle, duration)]


def percentiles_of(history: ClusterHistory, column: int) -> Floats:
    """(windows, PERCENTILES, workloads) the least use that is not exceeded for that much time.

    The windows are those of ``windows_of``.
    """
    trace = history.jobs.trace
    workload = history.workload_of[trace.job]
    bounds = np.append(0, np.bincount(workload).cumsum())
    # One key sorts several times faster than two. Floats that are not negative sort as their bits.
    bits = np.abs(trace.demand[:, column], dtype=np.float32).view(np.uint32)
    rows = np.argsort(workload << 8 * bits.itemsize | bits)
    starts, ends = trace.time[rows], row_ends(trace)[rows]
    shares = np.array(PERCENTILES)[:, None] / 100 * (1 - _ROUNDING)
    found = []
    for start, end in windows_of(history):
        time_before = np.append(0, (ends.clip(start, end) - starts.clip(start, end)).cumsum())
        wanted = time_before[bounds[:-1]] + shares * np.diff(time_before[bounds])
        places = (np.searchsorted(time_before, wanted) - 1).clip(bounds[:-1], bounds[1:] - 1)
        found.append(trace.demand[rows[places], column])
    return _or_of_the_whole(history, found)


def peaks_of(history: ClusterHistory, column: int) -> Floats:
    """(windows, workloads) the highest use of any of each workload's pods."""
    trace, found = history.jobs.trace, []
    firsts, ends = extents(trace).firsts, row_ends(trace)
    for start, end in windows_of(history):
        uses = trace.demand[:, column] * ((trace.time < end) & (ends > start))
        found.append(history.highest(np.maximum.reduceat(uses, firsts)))
    return _or_of_the_whole(history, found)


def _or_of_the_whole(history: ClusterHistory, by_window: list[Floats]) -> Floats:
    """Stack each window's figures. A workload with too little history in one gets the whole's."""
    windows = zip(windows_of(history), by_window, strict=True)
    figures = [
        np.where(history.has_enough_history(*one), own, by_window[0]) for one, own in windows
    ]
    return np.array(figures, float)
