"""How well a scenario describes a trace.

We record a trace from the scenario with the same sampling and window, and measure both alike, so
that sampling and censoring bias the two equally.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Floats
from sbp_gym.trace.model import Trace, extents
from sbp_gym.trace.phases import nearest_phase
from sbp_gym.trace.synthesis import record_trace
from sbp_gym.workload import events_per_job

_ROWS = 500_000
"""Roughly the most rows that are simulated from the model, or measured in a trace."""
_POINTS = 400
"""The number of evenly spaced times at which the total load is read."""
_FEWEST_JOBS_PRESENT = 3
"""The model is not scaled down to fewer jobs at once than this, even to save rows."""
_CORRELATION_POINTS, _LAGS = 20_000, 12
"""The moments at which jobs' demands are sampled, and the lags at which they are correlated."""
_SHORT_LAGS = 9
"""The number of lags, from the shortest, whose mean autocorrelation is checked."""
_MOST_DIFFERENCE = 0.15
"""Two correlations, or two cumulative distributions, that differ by more make a poor fit."""
_KOLMOGOROV_QUANTILE = 1.6
"""About the 99th percentile of the Kolmogorov distribution, which allows for sampling noise."""
_SEED = 2**40
"""The seed of the trace that is simulated from the model.

Users do not record with it. If they did, a recorded trace and its model's would share their luck.
"""
_LAGS_IN_A_LIFE = 50
"""In a trace with no sampling interval, the shortest lag is a mean life divided by this."""
_FEW_PAIRS = 10
"""A correlation needs more pairs of points than this to mean anything."""
_NEGLIGIBLE = 1e-6
"""A deviation or a difference below this, in servers, is only rounding."""
_JUST_ABOVE = 1.001
"""The factor by which a time is raised, to pass all those that equal it but for rounding."""
_MOST_LOAD_RATIO, _MOST_JOB_DEVIATION_RATIO, _MOST_LOAD_DEVIATION_RATIO = 1.1, 1.25, 1.5
"""The factors by which a fit may miss the mean load, a job's standard deviation and that of the
total load. The noisier a statistic is, the more it may miss by.
"""


class Profile(NamedTuple):
    """The statistics by which a trace and its model are compared.

    All are of the resource that is most in demand. Times are in the trace's unit.

    Attributes:
        times: (points,) evenly spaced times through the trace.
        load: (points,) the total load at those times, in servers.
        job_deviation: the standard deviation of a job's demand, as a share of a server.
        lags: (lags,) the time differences at which the autocorrelation is measured.
        autocorrelation: (lags,) the correlation of a job's demand with its own, that much later.
        dwells: the length of each stay of a job in one phase, shortest first.
        lifetimes: the time for which each job is present in the window, shortest first.
    """

    times: Floats
    load: Floats
    job_deviation: float
    lags: Floats
    autocorrelation: Floats
    dwells: Floats
    lifetimes: Floats


class Check(NamedTuple):
    """One statistic of the trace and of the model, and whether they differ enough to matter."""

    name: str
    trace: float
    model: float
    poor: bool


def profiles(trace: Trace, scenario: Scenario) -> tuple[Profile, Profile]:
    """Return the profile of the trace, and that of a trace simulated from the scenario.

    A large scenario is simulated at a smaller scale, and its load is then scaled back up.
    """
    jobs, lifetime = scenario.mean_jobs.sum(), scenario.mean_lifetime
    rows = (
        jobs
        * trace.duration
        * max(events_per_job(scenario) / lifetime, 1 / (trace.interval or math.inf))
    )
    r = max(min(_ROWS / rows, 1.0), min(1.0, _FEWEST_JOBS_PRESENT / jobs))
    twin = record_trace(
        scenario, r, horizon=trace.duration / lifetime, interval=trace.interval, seed=_SEED
    )
    real, model = _profile(trace, scenario), _profile(twin, scenario)
    mean = scenario.mean_load[_tightest(scenario)]
    # The twin has r times the jobs, so its load swings √r times as far as the full model's would.
    return real, model._replace(load=mean + (model.load - model.load.mean()) / math.sqrt(r))


def _tightest(scenario: Scenario) -> int:
    """The index of the resource whose mean load fills the most servers."""
    return int(scenario.mean_load.argmax())


def _profile(trace: Trace, scenario: Scenario) -> Profile:
    """Measure a trace's statistics, using the scenario's capacity and phases."""
    capacity, resource = np.array(list(scenario.capacity.values()), np.float32), _tightest(scenario)
    shares = trace.demand[:, resource] / capacity[resource]
    steps = np.diff(shares, prepend=0).astype(float)
    steps[extents(trace).firsts] = shares[extents(trace).firsts]
    spacing, load = trace.duration / _POINTS, np.zeros(_POINTS)
    for times, change in ((trace.time, steps), (trace.ends, -shares[extents(trace).lasts])):
        load += np.bincount((times / spacing + 0.5).astype(np.int32), change, _POINTS + 1)[:_POINTS]

    # In a large trace, only every so many jobs are measured.
    stride = 1 + len(trace.job) // _ROWS
    rows = np.flatnonzero(trace.job % stride == 0)
    job, time, held, shares = (
        trace.job[rows],
        trace.time[rows],
        extents(trace).held[rows],
        shares[rows],
    )
    phase = nearest_phase(trace.demand[rows] / capacity, scenario.shares)
    runs = np.flatnonzero((np.diff(phase, prepend=-1) != 0) | (np.diff(job, prepend=-1) != 0))
    # Jobs laid end to end on one clock, and looked at on a regular grid.
    clock = held.cumsum()
    points = np.linspace(0, clock[-1], _CORRELATION_POINTS, endpoint=False)
    at = np.searchsorted(clock, points, side="right")
    lags = np.geomspace(
        trace.interval or scenario.mean_lifetime / _LAGS_IN_A_LIFE,
        max(2 * scenario.mean_lifetime, trace.interval),
        _LAGS,
    )
    correlations = []
    for lag in lags:
        later = np.searchsorted(clock, points + lag, side="right").clip(max=len(time) - 1)
        same = job[later] == job[at]
        first, second = shares[at[same]], shares[later[same]]
        varied = (
            same.sum() > _FEW_PAIRS and first.std() > _NEGLIGIBLE and second.std() > _NEGLIGIBLE
        )
        correlations.append(np.corrcoef(first, second)[0, 1] if varied else 1.0)
    return Profile(
        times=(np.arange(_POINTS) + 0.5) * spacing,
        load=load.cumsum(),
        job_deviation=float(shares[at].std()),
        lags=lags,
        autocorrelation=np.array(correlations),
        dwells=np.sort(np.add.reduceat(held, runs)),
        lifetimes=np.sort((trace.ends - trace.time[extents(trace).firsts])[::stride]),
    )


def checks(real: Profile, model: Profile, mean_load: float) -> list[Check]:
    """Compare each statistic of a trace's profile with that of its model's.

    ``mean_load`` is the trace's exact mean load, in servers.
    """

    def ratio(name: str, first: float, second: float, most: float) -> Check:
        """A check that is poor if the larger value is over ``most`` times the smaller."""
        return Check(
            name,
            float(first),
            float(second),
            bool(max(first, second) > most * min(first, second) + _NEGLIGIBLE),
        )

    def distribution(name: str, first: Floats, second: Floats) -> Check:
        """A Kolmogorov–Smirnov check of two sorted samples, which reports their medians."""
        # Look just above each value, so that times which differ only by rounding count as equal.
        points = np.concatenate([first, second]) * _JUST_ABOVE
        below = [np.searchsorted(one, points) / len(one) for one in (first, second)]
        noise = _KOLMOGOROV_QUANTILE * math.sqrt(1 / len(first) + 1 / len(second))
        poor = np.abs(below[0] - below[1]).max() > _MOST_DIFFERENCE + noise
        return Check(name, float(np.median(first)), float(np.median(second)), bool(poor))

    early = (
        float(real.autocorrelation[:_SHORT_LAGS].mean()),
        float(model.autocorrelation[:_SHORT_LAGS].mean()),
    )
    return [
        ratio("mean load, in servers", mean_load, model.load.mean(), _MOST_LOAD_RATIO),
        ratio(
            "deviation of total load", real.load.std(), model.load.std(), _MOST_LOAD_DEVIATION_RATIO
        ),
        ratio(
            "deviation of a job's demand",
            real.job_deviation,
            model.job_deviation,
            _MOST_JOB_DEVIATION_RATIO,
        ),
        Check(
            "autocorrelation of a job's demand", *early, abs(early[0] - early[1]) > _MOST_DIFFERENCE
        ),
        distribution("median seconds in a phase", real.dwells, model.dwells),
        distribution("median seconds of life", real.lifetimes, model.lifetimes),
    ]
