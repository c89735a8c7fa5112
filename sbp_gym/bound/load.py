"""A lower bound on the mean number of servers for any trace, from its total load over time.

With n servers and a total load of L servers, the overrun is at least L − n. Take any price p on
overrun, below 1 / ε. A policy within its budget ε then has

    mean N  ≥  mean over time of  min over whole n of  (1 − p ε) n + p max(L − n, 0),

where n ≥ 1 while any job is present. The bound is the best of these over p and the resources. It
counts whole servers, which matters in a small cluster. Where no contention is allowed, it is the
mean of the load rounded up.

The minimum is at the whole part of L or the next number. So one pass over the trace is enough,
which notes the mean whole part, and how long the fractional part spends at each value.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.support.arrays import Floats, Record, Records, copy_at
from sbp_gym.support.jit import bind, inlined, kernel
from sbp_gym.workload import OUTSIDE, Event, RecordedWorkload, Recording
from sbp_gym.workload.playback import play_events

_BINS = 4096
"""The bins in the histogram of the total load's fractional part.

A fraction is rounded down to its bin, so the bound stays true.
"""
_PRICES = 400
"""How many prices on overrun are tried, in the search for the best bound."""
_CHUNK = 2**15


class Survey(NamedTuple):
    """A summary of a trace's total load over time, in servers, from which its bounds follow.

    The last row of ``whole`` and of ``fractions`` is for whichever resource has the highest load at
    each moment. Both count a load below one as one, and leave out time with no jobs.

    Attributes:
        whole: (resources + 1,) the mean over time of the load's whole part.
        fractions: (resources + 1, bins) the share of time that its fractional part spent in each
            bin.
        by_period: (periods, resources) the mean load in each of some equal periods.
    """

    whole: Floats
    fractions: Floats
    by_period: Floats


def survey_of(recording: Recording, periods: int) -> Survey:
    """Play a recording once, and summarise its total load, overall and in this many periods."""
    resources = recording.demand.shape[1]
    survey = Survey(
        whole=np.zeros(resources + 1),
        fractions=np.zeros((resources + 1, _BINS)),
        by_period=np.zeros((periods, resources)),
    )
    # A short trace would spend most of a full chunk on the dummy events that follow its end.
    events = int(recording.jobs["samples"].sum()) + len(recording.departures)
    workload = copy_at(RecordedWorkload.allocate(recording, 1, min(events + 1, _CHUNK)), 0)
    workload.restart(0)
    state = _State(np.zeros((recording.most_jobs, resources)), np.zeros(resources), _Clock.one())
    period = recording.duration / periods
    refill = bind(play_events, workload)
    while state.clock[0].time < recording.duration:
        refill()
        _add_chunk(workload.events, workload.demand, period, state, survey)
    whole, fractions, by_period = survey
    return Survey(whole / recording.duration, fractions / recording.duration, by_period / period)


def overrun_bound(survey: Survey, budget: float) -> float:
    """A lower bound on the mean active servers of any policy whose overrun is within ``budget``."""
    whole, fractions = survey.whole[:-1], survey.fractions[:-1]
    if not budget:
        return rounded_up_bound(survey)
    price = np.geomspace(1 / (1 + budget), 1 / budget, _PRICES)[:, None]
    rent = 1 - price * budget
    for_fraction = np.minimum(price * np.arange(_BINS) / _BINS, rent)
    return float((rent * whole + for_fraction @ fractions.T).max())


def rounded_up_bound(survey: Survey) -> float:
    """A lower bound on the mean active servers if none may be overloaded.

    It is the mean over time of the highest resource's total load, rounded up.
    """
    return float(survey.whole[-1] + survey.fractions[-1, 1:].sum())


class _Clock(Record):
    """The time of the last event, and the jobs present since."""

    time: float
    jobs: int


class _State(NamedTuple):
    """The load of a recording's jobs as of the last event played, in servers.

    Attributes:
        by_job: (job numbers, resources) each job's demand.
        total: (resources,) the sum of those demands.
    """

    by_job: Floats
    total: Floats
    clock: Records[_Clock]


@kernel
def _add_chunk(
    events: Records[Event], demand: Floats, period: float, state: _State, survey: Survey
) -> None:
    """Add a chunk of events to the survey, whose integrals ``survey_of`` later makes means."""
    clock = state.clock[0]
    for position, event in enumerate(events):
        if event.time > clock.time and clock.jobs:
            _add_time(survey, state.total, clock.time, event.time, period)
        clock.time = event.time
        leaves = event.new_phase == OUTSIDE
        clock.jobs += int(event.old_phase == OUTSIDE) - int(leaves)
        for resource in range(len(state.total)):
            load = 0.0 if leaves else demand[position, resource]
            state.total[resource] += load - state.by_job[event.job, resource]
            state.by_job[event.job, resource] = load


@inlined
def _add_time(survey: Survey, load: Floats, start: float, end: float, period: float) -> None:
    """Add to the survey a stretch of time in which the (resources,) total load was constant."""
    tightest = 0.0
    for row in range(len(survey.whole)):
        servers = max(load[row], 1.0) if row < len(load) else tightest
        tightest = max(tightest, servers)
        survey.whole[row] += (end - start) * int(servers)
        survey.fractions[row, int(servers % 1 * _BINS)] += end - start
    last_period = min(int(end / period), len(survey.by_period) - 1)
    for number in range(int(start / period), last_period + 1):
        overlap = min(end, (number + 1) * period) - max(start, number * period)
        for resource in range(len(load)):
            survey.by_period[number, resource] += overlap * load[resource]
