"""Making a synthetic trace, by simulating a scenario's jobs or by generating a workload."""

import math
from pathlib import Path

import numpy as np

from sbp_gym.scenario import ScenarioLike, jobs_through_cycle, load_scenario
from sbp_gym.support.arrays import copy_at
from sbp_gym.support.errors import InputError, check_integer, check_number, check_scale
from sbp_gym.trace import generated
from sbp_gym.trace.model import Trace, check_rows, ranges
from sbp_gym.workload import OUTSIDE, MarkovWorkload, draw_seed, events_per_job

_CHUNK = 4096
"""The number of events that are simulated at a time."""
_OWN_SIZE = 100
"""The value of r at which a generated workload has its own number of jobs, unscaled."""
_ROUNDING = 1e-9
"""A phase that passes a sample by less than this share of an interval is taken to end at it."""


def record_trace(
    scenario: ScenarioLike = "bursty",
    r: float = 100,
    *,
    horizon: float = 100,
    interval: float = 0,
    seed: int = 0,
) -> Trace:
    """Simulate a scenario's jobs in steady state, and return their usage as a trace.

    Args:
        scenario: a built-in name, a TOML file or a Scenario. Or "generated", for a workload with
            requests, batches and a daily cycle. Its own size is r = 100, and its samples are 300 s
            apart.
        r: the scale, which multiplies the arrival rates.
        horizon: the window's length, in mean job lifetimes.
        interval: the time between samples, in the scenario's unit. With 0, every change is a row.
        seed: decides the jobs.

    Examples:
        >>> import sbp_gym
        >>> trace = sbp_gym.record_trace("bursty", r=10, horizon=5, interval=0.5)
        >>> trace.resources, trace.duration
        (('cpu',), 5.0)
    """
    r, horizon = check_scale(r), check_number("horizon", horizon, positive=True)
    interval, seed = check_number("interval", interval), check_integer("seed", seed, least=0)
    if scenario == generated.NAME and not Path(generated.NAME).is_file():
        if interval not in (0, generated.INTERVAL):
            raise InputError(f"generated workloads have an interval of {generated.INTERVAL:g} s")
        return generated.generated_trace(seed, horizon, r / _OWN_SIZE)
    scenario, rng = load_scenario(scenario), np.random.default_rng(seed)
    duration = horizon * scenario.mean_lifetime
    jobs = r * scenario.mean_jobs.sum()
    check_rows(
        jobs * max(1 + horizon * events_per_job(scenario), duration / (interval or math.inf)),
        "this would take",
    )
    workload = copy_at(MarkovWorkload.allocate(scenario, r, 1, _CHUNK), 0)
    # In steady state, the number of jobs in each phase is Poisson. So no warm-up is needed.
    workload.restart(draw_seed(rng), rng.poisson(r * jobs_through_cycle(scenario)[0]).tolist())
    duration = math.ceil(duration / interval) * interval if interval else duration
    chunks = []
    while workload.clock[0] < duration:
        workload.refill()
        chunks.append(workload.events[workload.events["time"] < duration])
    events = np.concatenate(chunks)
    events = events[np.argsort(events["job"], kind="stable")]
    job, time = np.cumsum(events["old_phase"] == OUTSIDE), events["time"]
    until = np.where(np.diff(job, append=0) == 0, np.roll(time, -1), duration)
    if interval:  # Count in samples. A phase that falls between two samples is never seen.
        time, until = np.ceil(time / interval), np.ceil(until / interval - _ROUNDING)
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
        resources=scenario.resources,
        duration=duration,
        interval=interval,
        job=job,
        time=time,
        demand=scenario.demands[events["new_phase"][rows]].astype(np.float32),
        ends=until[np.diff(job, append=-1) != 0],
    )
