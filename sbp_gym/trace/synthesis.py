"""Traces made from a scenario, or from another trace."""

import math
from dataclasses import replace

import numpy as np

from sbp_gym.arrays import Ints
from sbp_gym.errors import InputError, check_integer, check_number, check_scale
from sbp_gym.scenario import ScenarioLike, load_scenario
from sbp_gym.trace.model import Trace, check_rows, extents, ranges
from sbp_gym.wording import option
from sbp_gym.workload import OUTSIDE, MarkovWorkload, draw_seed, events_per_job

_LIFETIMES = 100
"""How long a trace lasts when we make up its arrivals."""
_FEWEST_COME_AND_GO = 0.2
"""The share of jobs that must arrive, and that must leave, for a trace to have arrivals."""


def record_trace(
    scenario: ScenarioLike = "bursty",
    r: float = 100,
    *,
    horizon: float = 100,
    interval: float = 0,
    seed: int = 0,
) -> Trace:
    """A scenario's jobs in steady state, over a window of ``horizon`` mean lifetimes.

    With a positive ``interval``, in the scenario's time, jobs are seen only at its multiples.
    """
    scenario, r = load_scenario(scenario), check_scale(r)
    duration = check_number("horizon", horizon, positive=True) * scenario.mean_lifetime
    interval = check_number("interval", interval)
    rng = np.random.default_rng(check_integer("seed", seed, least=0))
    jobs = r * scenario.mean_jobs.sum()
    check_rows(
        jobs * max(1 + horizon * events_per_job(scenario), duration / (interval or math.inf)),
        "this would take",
    )
    workload = MarkovWorkload.allocate(scenario, r, 1, 4096).copy_at(0)
    workload.restart(draw_seed(rng), rng.poisson(r * scenario.mean_jobs).tolist())
    duration = math.ceil(duration / interval) * interval if interval else duration
    chunks = []
    while workload.clock[0] < duration:
        workload.refill()
        chunks.append(workload.events[workload.events["time"] < duration])
    events = np.concatenate(chunks)
    events = events[np.argsort(events["job"], kind="stable")]
    job, time = np.cumsum(events["old_phase"] == OUTSIDE), events["time"]
    until = np.where(np.diff(job, append=0) == 0, np.roll(time, -1), duration)
    if interval:
        time, until = np.ceil(time / interval), np.ceil(until / interval - 1e-9)
    rows = np.flatnonzero((events["new_phase"] != OUTSIDE) & (until > time))
    if len(rows) == 0:
        raise InputError("no job was seen; raise r or the horizon")
    time, until = time[rows], until[rows]
    if interval:
        run, position = ranges((until - time).astype(int))
        rows, time = rows[run], (time[run] + position) * interval
        until = time + interval
    job = np.unique(job[rows], return_inverse=True)[1]
    return Trace(
        name=f"{scenario.name} (recorded)",
        resources=tuple(scenario.capacity),
        duration=duration,
        interval=interval,
        job=job,
        time=time,
        demand=scenario.demands[events["new_phase"][rows]].astype(np.float32),
        ends=until[np.diff(job, append=-1) != 0],
    )


def prepared(trace: Trace, lifetime: float | None = None, scale: float = 1, seed: int = 0) -> Trace:
    """The trace as it is fitted or played: with arrivals, and at the wanted load.

    An infinite lifetime accepts jobs that never come or go.
    """
    rng = np.random.default_rng(check_integer("seed", seed, least=0))
    scale = check_number("scale", scale, positive=True)
    if lifetime not in (None, math.inf):
        return _with_arrivals(trace, check_number("lifetime", lifetime, positive=True), scale, rng)
    arrives, departs = extents(trace).arrives, extents(trace).departs
    if lifetime is None and min(arrives.mean(), departs.mean()) < _FEWEST_COME_AND_GO:
        raise InputError(
            f"{trace.name}: its jobs hardly come or go ({arrives.sum():,} of {len(trace.ends):,} "
            f"arrive, and {departs.sum():,} leave); give their mean life, as in "
            f"{option('lifetime', 21600, typed='6h')}; or replay them as they are with "
            f"{option('lifetime', math.inf)}"
        )
    return trace if scale == 1 else _resampled(trace, scale, rng)


def _samples(trace: Trace) -> Ints:
    """The row in force at each sample of each job. A row that holds for long is several."""
    firsts, lasts, held = extents(trace)[:3]
    ages = trace.time + held - trace.time[firsts][trace.job]
    through = np.round(ages / trace.interval).astype(np.int64)
    through[lasts] = through[lasts].clip(min=1)
    counts = np.diff(through, prepend=0)
    counts[firsts] = through[firsts]
    check_rows(counts.sum(), "with its gaps filled, this trace would take")
    return np.repeat(np.arange(len(counts)), counts)


def _with_arrivals(trace: Trace, lifetime: float, scale: float, rng: np.random.Generator) -> Trace:
    """Poisson arrivals that each play a random window of a real series, wrapping at its end."""
    step = trace.interval
    if not step or lifetime < step:
        raise InputError(
            f"{trace.name}: {option('lifetime')} needs regular samples, and must be at least "
            "their interval"
        )
    samples = _samples(trace)
    lengths = np.bincount(trace.job[samples])
    present = scale * len(samples) * step / trace.duration
    ticks = math.ceil(_LIFETIMES * lifetime / step)
    check_rows(present * ticks, "this lifetime and scale would take")
    arrivals = rng.poisson(present * (ticks - 1) * step / lifetime)
    starts = np.append(
        np.zeros(max(rng.poisson(present), 1), int), np.sort(rng.integers(1, ticks, arrivals))
    )
    stays = np.minimum(rng.geometric(step / lifetime, len(starts)), ticks - starts)
    anchors = rng.integers(len(samples), size=len(starts))
    series = trace.job[samples[anchors]]
    job, position = ranges(stays)
    firsts = (lengths.cumsum() - lengths)[series]
    rows = samples[firsts[job] + ((anchors - firsts)[job] + position) % lengths[series][job]]
    note = (
        f"Made {len(starts):,} Poisson arrivals of mean life {lifetime:,.10g} s, each playing a "
        "random part of a real series. What follows is of those jobs, so any daily cycle or other "
        "shared peak is lost."
    )
    return replace(
        trace,
        duration=ticks * step,
        job=job,
        time=(starts[job] + position) * step,
        demand=trace.demand[rows],
        ends=(starts + stays) * step,
        limits=None if trace.limits is None else trace.limits[series],
        notes=(*trace.notes, note),
    )


def _resampled(trace: Trace, scale: float, rng: np.random.Generator) -> Trace:
    """Each job about ``scale`` times. A copy takes the start of another job that arrived."""
    check_rows(scale * len(trace.job), "this scale would take")
    firsts, lasts, _, arrives, departs = extents(trace)
    copies = np.floor(scale + rng.random(len(trace.ends))).astype(int)
    if not copies.any():
        raise InputError(f"scale {scale:g} leaves no jobs")
    jobs, copy = ranges(copies)
    starts = trace.time[firsts]
    others = rng.choice(starts[arrives] if arrives.any() else starts, len(jobs))
    # A job cut by the window can only move later, since what it did after the cut is unknown.
    others = np.where(departs[jobs], others, np.maximum(others, starts[jobs]))
    shift = np.where((copy > 0) & arrives[jobs], others - starts[jobs], 0.0)
    job, position = ranges((lasts - firsts + 1)[jobs])
    rows = firsts[jobs][job] + position
    time = trace.time[rows] + shift[job]
    kept = time < trace.duration
    after_last_row = np.nextafter(trace.time[lasts[jobs]] + shift, np.inf)
    return replace(
        trace,
        job=job[kept],
        time=time[kept],
        demand=trace.demand[rows[kept]],
        ends=np.maximum(trace.ends[jobs] + shift, after_last_row),
        limits=None if trace.limits is None else trace.limits[jobs],
        notes=(*trace.notes, f"Resampled to {len(jobs):,} jobs."),
    )
