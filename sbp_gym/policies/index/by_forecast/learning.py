"""How a DemandForecast learns from the jobs, as a trace plays.

From time to time a *snapshot* notes a job's class and level. Over the next horizon, all that the
job uses teaches that class how far jobs stray from their level. Jobs that leave stop teaching, so a
class describes the jobs that stay, which are those that matter.

It also learns how far jobs that arrive one after another stray together, as a batch's members do.
"""

import numpy as np

from sbp_gym.cluster import Usage
from sbp_gym.policies.index.by_forecast.demand import (
    LAST_YOUNG_STAGE,
    STAGES,
    DemandForecast,
    first_stage,
    level_number,
    level_of,
    prior_of,
    reference_of,
    stage_of,
)
from sbp_gym.policies.index.by_forecast.growth import note_prediction, note_rise
from sbp_gym.support.jit import called, inlined


@inlined
def count_arrival(forecast: DemandForecast, resource: int, demand: float, request: float) -> None:
    """Add an arriving job's first sample of one resource to the statistics."""
    seen = forecast.resources[resource]
    share = min(demand / reference_of(forecast, request), 1.0)
    seen.arrivals += 1
    seen.highest = max(seen.highest, share)
    seen.first_share += (share - seen.first_share) / seen.arrivals
    seen.first_square += (share**2 - seen.first_square) / seen.arrivals


@called
def look_at(forecast: DemandForecast, usage: Usage, job: int, now: float) -> int:
    """Learn from what a job that is present has done since the last look. Return its stage."""
    watch, status, horizon = forecast.watches[job], usage.jobs[job], forecast.overall[0].horizon
    if watch.arrived != status.arrived:
        _meet(forecast, usage, job)
    # Of several new samples only the last is read. It then stands for all but the first's time.
    share_held = 1 / max(status.samples - watch.samples, 1)
    for stage in range(watch.stage + 1):
        time = min(now, forecast.taken[job, stage] + horizon) - watch.looked
        if time > 0:
            _teach(forecast, usage, job, stage, time, share_held)
    if first_stage(status.arrived) == 0:
        _note_growth(forecast, usage, job, now - status.arrived)

    stage = stage_of(status.arrived, status.samples)
    is_due = stage > watch.stage or (stage > 0 and now >= forecast.taken[job, stage] + horizon)
    if is_due:
        forecast.taken[job, stage] = now
    for resource in range(usage.job_use.shape[1]):
        use = usage.job_use[job, resource]
        forecast.latest[job, resource].load = use.load
        forecast.resources[resource].settled += watch.stage <= LAST_YOUNG_STAGE < stage
        if is_due:
            snapshot = forecast.snapshots[job, stage, resource]
            snapshot.level = level_of(forecast, use.load, use.average)
            snapshot.number = level_number(
                snapshot.level / reference_of(forecast, usage.facts[job, resource].request)
            )
    watch.looked = now
    watch.samples = status.samples
    watch.stage = stage
    return stage


@inlined
def _meet(forecast: DemandForecast, usage: Usage, job: int) -> None:
    """Start to watch a job that has not been seen before, as of its arrival."""
    watch, overall, arrived = forecast.watches[job], forecast.overall[0], usage.jobs[job].arrived
    watch.arrived = watch.looked = arrived
    watch.samples = 1
    watch.stage = 0
    watch.previous = overall.newest
    watch.previous_arrived = overall.newest_arrived
    overall.newest = job
    overall.newest_arrived = arrived
    for stage in range(STAGES):
        forecast.taken[job, stage] = -np.inf
    if first_stage(arrived) == 0:
        forecast.taken[job, 0] = arrived
    for resource in range(usage.job_use.shape[1]):
        use, snapshot = usage.job_use[job, resource], forecast.snapshots[job, 0, resource]
        snapshot.level = use.first
        share = use.first / reference_of(forecast, usage.facts[job, resource].request)
        snapshot.number = level_number(share)
        forecast.latest[job, resource].load = use.first
        forecast.latest[job, resource].surprise = 0.0
        _, predicted = prior_of(forecast, 0, resource, share)
        note_prediction(forecast.growth, job, resource, predicted)


@inlined
def _note_growth(forecast: DemandForecast, usage: Usage, job: int, age: float) -> None:
    """Count how far a job has risen. Where rows mark exact changes, it has a horizon to do so."""
    start_up = forecast.constants.start_up_samples * usage.status[0].interval
    watched = min(age / (start_up or forecast.overall[0].horizon), 1.0)
    for resource in range(usage.job_use.shape[1]):
        use = usage.job_use[job, resource]
        reference = reference_of(forecast, usage.facts[job, resource].request)
        rise = _clipped(forecast, (use.load - use.first) / reference)
        note_rise(forecast.growth, job, resource, rise, watched)


@inlined
def _teach(
    forecast: DemandForecast, usage: Usage, job: int, stage: int, time: float, share_held: float
) -> None:
    """Add ``time`` of a job's use to the class that its snapshot of this stage belongs to.

    The job is taken to have held its previous sample for ``share_held`` of that time.
    """
    watch, overall = forecast.watches[job], forecast.overall[0]
    for resource in range(usage.job_use.shape[1]):
        use, latest = usage.job_use[job, resource], forecast.latest[job, resource]
        snapshot = forecast.snapshots[job, stage, resource]
        known = forecast.classes[stage, resource, snapshot.number]
        reference = reference_of(forecast, usage.facts[job, resource].request)
        held = _clipped(forecast, (latest.load - snapshot.level) / reference)
        new = _clipped(forecast, (use.load - snapshot.level) / reference)
        stray = new + share_held * (held - new)
        square = new**2 + share_held * (held**2 - new**2)

        if stage == 0:
            latest.surprise = (stray - known.drift) * reference
            if forecast.watches[watch.previous].arrived == watch.previous_arrived:
                other = forecast.latest[watch.previous, resource].surprise
                overall.paired += time
                overall.covariance += time * latest.surprise * other
                overall.variance += time * (latest.surprise**2 + other**2) / 2
        if stage == watch.stage:
            seen = forecast.resources[resource]
            seen.excess += time * max(_clipped(forecast, use.load / reference - 1), 0.0)
            seen.use += time * use.load / reference
            seen.highest = max(seen.highest, use.load / reference)
            seen.seen += time
        known.seen += time
        known.drift += time / known.seen * (stray - known.drift)
        known.square += time / known.seen * (square - known.square)


@inlined
def _clipped(forecast: DemandForecast, stray: float) -> float:
    """Limit a job's deviation from its level, so that one outlier cannot swamp a class."""
    largest = forecast.constants.largest_stray
    return min(max(stray, -largest), largest)
