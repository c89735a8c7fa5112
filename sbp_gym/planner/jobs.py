"""A trace's jobs as a plan sees them: which stay, which must be apart, and their events."""

from dataclasses import replace

import numpy as np

from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.planner.resource_kinds import is_device
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.trace import Trace
from sbp_gym.trace.model import extents, stated_by
from sbp_gym.workload.order import SAME_INSTANT, departure_turns

_ROUNDING = 1e-9
"""The share by which a job's mean may differ from its peak, and the job still count as steady."""
_MOST_UNEVEN = 0.25
"""How far from the middle the halves may be divided to suit the samples, as a share of the time."""


class PlannedJobs:
    """A trace's jobs, with the facts about them that hold for any servers, budget and margin.

    Attributes:
        trace: the jobs. Each of its rows lasts for some time.
        is_request: (resources,) whether each is a request column, as reserving.py describes.
        is_device: (resources,) whether each comes in whole devices, such as GPUs.
        is_added: (jobs,) whether each is a copy that a margin added, as devices.py describes.
        starts: (jobs,) when each job arrives, in seconds.
        stays: (jobs,) whether it is still there at the end, after at least half of the time.
        peaks: (jobs, resources) the most that each uses.
        means: (jobs, resources) what each uses on average while it is there.
        are_steady: whether every job is there throughout, and its demand never changes.
        groups: (jobs, patterns) each job's group under each ``apart`` pattern. Jobs of one group
            must not share a server, unless it is NO_GROUP.
        middle: the time between the halves of the history, or None if it is a single sample.
        events: in order of time, the number of each row, and ``~job`` for each departure.
    """

    def __init__(
        self, trace: Trace, groups: Ints, request_columns: int = 0, added_jobs: int = 0
    ) -> None:
        """Summarise a trace's jobs.

        The last ``request_columns`` of its resources hold requests, and the last ``added_jobs`` of
        its jobs are copies that a margin added.
        """
        self.trace = trace = _without_empty_rows(trace)
        self.groups = groups
        self.is_request = np.arange(len(trace.resources))[::-1] < request_columns
        self.is_device = np.array([is_device(resource) for resource in trace.resources])
        self.is_added = np.arange(len(trace.ends))[::-1] < added_jobs
        firsts, _, held, *_ = extents(trace)
        self.starts = trace.time[firsts]
        lives = trace.ends - self.starts
        self.peaks = np.maximum.reduceat(trace.demand, firsts).astype(float)
        work = [np.add.reduceat(held * column, firsts) for column in trace.demand.T]
        self.means = np.column_stack(work) / lives[:, None]
        is_always_there = bool((lives == trace.duration).all())
        self.are_steady = is_always_there and np.allclose(self.means, self.peaks, _ROUNDING, atol=0)
        # Jobs are not all sampled at once, so the last samples end up to an interval apart.
        slack = (1 - SAME_INSTANT) * trace.interval
        self.stays = (trace.ends >= trace.duration - slack) & (lives >= trace.duration / 2)
        self.middle = _middle(trace)
        self.events = self._events_in_order()

    def __len__(self) -> int:
        return len(self.starts)

    def with_trace(self, trace: Trace) -> "PlannedJobs":
        """A copy of these jobs that takes its demands from ``trace``, which has the same jobs."""
        return PlannedJobs(trace, self.groups, int(self.is_request.sum()), int(self.is_added.sum()))

    def _events_in_order(self) -> Ints:
        """All the events in order of time: a row's number for a sample, ``~job`` for a departure.

        Those of one instant go as in a replay: departures, then samples, and then arrivals.
        """
        trace, firsts = self.trace, extents(self.trace).firsts
        samples = np.delete(np.arange(len(trace.job), dtype=np.int32), firsts)
        rows = np.append(samples, firsts.astype(np.int32))
        del samples
        times = np.append(self._departures(), trace.time[rows])
        events = np.append(~np.arange(len(self), dtype=np.int32), rows)
        del rows
        return events[np.argsort(times, kind="stable")]

    def _departures(self) -> Floats:
        """(jobs,) the time by which each job's departure is sorted among the other events.

        A job that lasts to the end of the trace leaves after all of them.
        """
        trace = self.trace
        turns = departure_turns(trace.ends, trace.time[extents(trace).lasts], trace.interval)
        return np.where(trace.ends < trace.duration, turns, trace.ends)

    def most_at_once(self, groups: Ints) -> int:
        """The most jobs of one group that are ever present together. ``groups`` is (jobs,)."""
        members = np.flatnonzero(groups != NO_GROUP)
        times = np.append(self._departures()[members], self.starts[members])
        steps = np.repeat([-1, 1], len(members))
        order = np.lexsort((steps, times, np.tile(groups[members], 2)))
        return int(steps[order].cumsum().max(initial=0))


def _middle(trace: Trace) -> float | None:
    """The time between the halves of a history, or None if the history is a single sample."""
    half = trace.duration / 2
    at_a_sample = round(half / trace.interval) * trace.interval if trace.interval else half
    if abs(at_a_sample - half) <= _MOST_UNEVEN * trace.duration:
        return at_a_sample
    return half if len(trace.job) > len(trace.ends) else None


def _without_empty_rows(trace: Trace) -> Trace:
    """The trace without the rows that last no time, because the next one replaces them at once."""
    lasts_a_while = extents(trace).held > 0
    if lasts_a_while.all():
        return trace
    rows = np.flatnonzero(lasts_a_while)
    job = trace.job[rows]
    stated = stated_by(trace, np.arange(len(trace.ends)), rows, job)
    return replace(trace, job=job, time=trace.time[rows], demand=trace.demand[rows], **stated)
