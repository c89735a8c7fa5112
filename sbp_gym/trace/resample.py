"""Choosing the jobs that are played from a trace: its own, copies of them, or made-up arrivals.

Copies change the load by a factor, the *scale*. Made-up arrivals turn a fixed set of long-running
jobs into jobs that come and go with a chosen mean *lifetime*.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbp_gym.support.arrays import Ints
from sbp_gym.support.errors import InputError, check_integer, check_number
from sbp_gym.support.wording import option
from sbp_gym.trace.model import Trace, check_rows, extents, facts_of, ranges, stated_by
from sbp_gym.workload import RecordedJob, TraceJobs

_LIFETIMES = 100
"""The length of a trace with made-up arrivals, in mean job lifetimes."""
_FEWEST_COME_AND_GO = 0.2
"""The share of jobs that must arrive, and that must leave, for a trace to have arrivals."""
_MAX_JOBS, _MAX_SAMPLES = 20_000_000, 10**10
_PLACES_SHUFFLED = 2
"""The most places by which a job is shifted at random in the order from which jobs are picked.

Without that, a scale of a half could give only two samples: the odd jobs and the even ones.
"""


class Resampled(NamedTuple):
    """The jobs to play, and a note on how they were made, if they are not the trace's own."""

    trace_jobs: TraceJobs
    notes: tuple[str, ...]


def resample(
    trace: Trace, lifetime: float | None = None, scale: float = 1, seed: int = 0
) -> Resampled:
    """Choose the jobs to play from a trace, without copying their rows.

    Args:
        trace: the trace whose jobs are used.
        lifetime: the mean life of made-up arrivals, in the trace's time. With infinity, the jobs
            keep their own times. So they do with None, but a trace whose jobs hardly come or go is
            then refused.
        scale: the factor by which the load is multiplied.
        seed: decides the copies and the made-up arrivals.
    """
    rng = np.random.default_rng(check_integer("seed", seed, least=0))
    scale = check_number("scale", scale, positive=True)
    if lifetime not in (None, math.inf):
        return _with_arrivals(trace, check_number("lifetime", lifetime, positive=True), scale, rng)
    if lifetime is None and not has_arrivals(trace):
        raise InputError(
            f"{trace.name}: its {how_few_come_and_go(trace)}. To size their fleet, replay them as "
            "they are. To model them with made-up arrivals, give their mean life, as in "
            f"{option('lifetime', 21600, typed='6h')}"
        )
    return Resampled(_as_it_is(trace), ()) if scale == 1 else _with_copies(trace, scale, rng)


def has_arrivals(trace: Trace) -> bool:
    """Whether enough of a trace's jobs arrive and leave within its window to count as turnover."""
    jobs = extents(trace)
    return bool(min(jobs.arrives.mean(), jobs.departs.mean()) >= _FEWEST_COME_AND_GO)


def how_few_come_and_go(trace: Trace) -> str:
    """A phrase for messages, which says how few of a trace's jobs arrive and leave."""
    jobs = extents(trace)
    return (
        f"jobs hardly come or go ({jobs.arrives.sum():,} of {len(trace.ends):,} arrive, "
        f"and {jobs.departs.sum():,} leave)"
    )


def prepared(trace: Trace, lifetime: float | None = None, scale: float = 1, seed: int = 0) -> Trace:
    """Resample a trace, as ``resample`` does, and return the result as a new Trace.

    That has a row for every sample of every job. If nothing is resampled, the trace is returned.
    """
    trace_jobs, notes = resample(trace, lifetime, scale, seed)
    if not notes:
        return trace
    recorded = trace_jobs.jobs
    check_rows(recorded["samples"].sum(), "these jobs would take")
    job, sample = ranges(recorded["samples"])
    offsets = (recorded["first_row"] - recorded["series_start"])[job] + sample
    rows = recorded["series_start"][job] + offsets % recorded["series_rows"][job]
    return replace(
        trace,
        duration=trace_jobs.duration,
        job=job,
        time=trace_jobs.times[recorded["first_time"][job] + sample] + recorded["shift"][job],
        demand=trace_jobs.demand[rows],
        ends=recorded["end"],
        **stated_by(trace, recorded["source"], rows, job),
        notes=(*trace.notes, *notes),
    )


def _as_it_is(trace: Trace) -> TraceJobs:
    """The trace's own jobs, unchanged, in the form that a workload plays."""
    jobs = extents(trace)
    recorded = RecordedJob.zeros(len(trace.ends))
    recorded["first_time"] = recorded["first_row"] = recorded["series_start"] = jobs.firsts
    recorded["samples"] = recorded["series_rows"] = jobs.lasts - jobs.firsts + 1
    recorded["end"] = trace.ends
    recorded["source"] = np.arange(len(recorded))
    return TraceJobs(
        jobs=recorded,
        times=trace.time,
        demand=trace.demand,
        facts=facts_of(trace),
        has_requests=trace.limits is not None,
        row_requests=trace.row_limits,
        duration=trace.duration,
        interval=trace.interval,
    )


def _check_size(jobs: float, samples: float, what: str) -> None:
    """Raise InputError if resampling would make too many jobs or samples."""
    if jobs > _MAX_JOBS or samples > _MAX_SAMPLES:
        raise InputError(
            f"{what} would take about {jobs:.3g} jobs and {samples:.3g} samples, and the limits "
            f"are {_MAX_JOBS:,} and {_MAX_SAMPLES:,}"
        )


def _with_copies(trace: Trace, scale: float, rng: np.random.Generator) -> Resampled:
    """Multiply the load by taking each job about ``scale`` times.

    A copy runs at the same times as its job. Any shift would flatten the peaks that jobs share, and
    lose the load that it pushed out of the window. Jobs of one instant arrive in a random order.
    """
    _check_size(scale * len(trace.ends), scale * len(trace.job), "this scale")
    order = _similar_jobs_together(trace, rng)
    # Evenly spaced jobs get the fraction, so each kind of job and each rush has its share of it.
    running_total = np.floor(rng.random() + scale * np.arange(len(order) + 1)).astype(int)
    sources = np.repeat(order, np.diff(running_total))
    if not len(sources):
        raise InputError(f"scale {scale:g} leaves no jobs")
    original = _as_it_is(trace)
    recorded = original.jobs[rng.permutation(sources)]
    return Resampled(original._replace(jobs=recorded), (f"Resampled to {len(recorded):,} jobs.",))


def _similar_jobs_together(trace: Trace, rng: np.random.Generator) -> Ints:
    """Return the jobs' numbers in an order that puts similar jobs next to each other.

    Jobs are grouped by their total work and by their peak, each to within a factor of two. Within a
    group, they are roughly in order of arrival.
    """
    jobs = extents(trace)
    load = trace.demand @ (1 / np.where(trace.mean_load > 0, trace.mean_load, 1))
    work = np.add.reduceat(load * jobs.held, jobs.firsts)
    peak = np.maximum.reduceat(load, jobs.firsts)
    (_, work_class), (_, peak_class) = np.frexp(work), np.frexp(peak)  # Powers of two.
    by_start = np.lexsort((rng.random(len(work)), trace.time[jobs.firsts], peak_class, work_class))
    place = np.argsort(by_start) + rng.uniform(0, _PLACES_SHUFFLED, len(work))
    return np.lexsort((place, peak_class, work_class))


def _with_arrivals(
    trace: Trace, lifetime: float, scale: float, rng: np.random.Generator
) -> Resampled:
    """Make up Poisson arrivals of this mean life, at ``scale`` times the trace's load.

    Each new job plays a real job's samples from a random point on, and wraps round at their end.
    """
    step = trace.interval
    if not step or lifetime < step:
        raise InputError(
            f"{trace.name}: {option('lifetime')} needs regular samples, and must be at least "
            "their interval"
        )
    rows = _rows_in_force(trace)
    lengths = np.bincount(trace.job[rows])
    present = scale * len(rows) * step / trace.duration
    ticks = math.ceil(_LIFETIMES * lifetime / step)
    _check_size(present * _LIFETIMES, present * ticks, "this lifetime and scale")
    check_rows(ticks, "this lifetime would take")

    arrivals = rng.poisson(present * (ticks - 1) * step / lifetime)
    at_first = max(rng.poisson(present), 1)
    starts = np.append(np.zeros(at_first, int), np.sort(rng.integers(1, ticks, arrivals)))
    recorded = RecordedJob.zeros(len(starts))
    recorded["first_time"] = starts
    recorded["samples"] = np.minimum(rng.geometric(step / lifetime, len(starts)), ticks - starts)
    recorded["end"] = (starts + recorded["samples"]) * step
    recorded["first_row"] = rng.integers(len(rows), size=len(starts))
    recorded["source"] = source = trace.job[rows[recorded["first_row"]]]
    recorded["series_start"] = (lengths.cumsum() - lengths)[source]
    recorded["series_rows"] = lengths[source]
    times = np.arange(ticks) * step
    note = (
        f"Made {len(starts):,} Poisson arrivals of mean life {lifetime:,.10g} s, each playing a "
        "random part of a real series. What follows is of those jobs, so any daily cycle or other "
        "shared peak is lost."
    )
    trace_jobs = _as_it_is(trace)._replace(
        jobs=recorded,
        times=times,
        demand=trace.demand[rows],
        row_requests=None if trace.row_limits is None else trace.row_limits[rows],
        duration=ticks * step,
    )
    return Resampled(trace_jobs, (note,))


def _rows_in_force(trace: Trace) -> Ints:
    """The row in force at each sample of each job. A row that holds for long is several."""
    jobs = extents(trace)
    ages = trace.time + jobs.held - trace.time[jobs.firsts][trace.job]
    through = np.round(ages / trace.interval).astype(np.int64)
    through[jobs.lasts] = through[jobs.lasts].clip(min=1)
    counts = np.diff(through, prepend=0)
    counts[jobs.firsts] = through[jobs.firsts]
    check_rows(counts.sum(), "with its gaps filled, this trace would take")
    return np.repeat(np.arange(len(counts)), counts)
