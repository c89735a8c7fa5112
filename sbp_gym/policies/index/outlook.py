"""What jobs go on to use, learned from the past as a trace plays.

The problem is to forecast a job's demand over the near future, the *horizon*, with no model. Jobs
are sorted into *classes* by two things:

- their *stage* of life: the first sample, then up to 8, 32, 128 and 512 samples, and beyond;
- their *level* of use, in half-octaves: as a share of their limit, or else of a server.

From time to time a *snapshot* notes a job's class and level. Over the next horizon, all that the
job uses teaches that class how far jobs stray from their level, on average and in the mean square.
Jobs that leave stop teaching, so a class describes the jobs that stay, which are those that matter.
Jobs that are there at time zero are of unknown age, and count as being in the last stage.

So it learns whether new jobs grow, and whether limits say anything. It also learns how far jobs
that arrive one after another stray together, as the members of a batch do.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Float32, Floats, Int32, Record, Records
from sbp_gym.cluster import Usage
from sbp_gym.jit import inlined

STAGES = 6
LAST_STAGE = STAGES - 1
_LEVELS = 26
_TOP_LEVEL_WIDTH = 0.6
"""In half-octaves. The top level begins this much less than one below the reference."""
_RECENCY = 0.4
"""A job's level lies this far from its average toward its last sample."""
_PRIOR_HORIZONS = 0.5
"""The prior fades by a factor of e with each this much that a class has seen."""
_MEMORY_HORIZONS = 300
"""A class forgets at the pace of this much that it sees."""
_PRIOR_DEVIATION = 0.5
"""As a share of the level, where there are no limits."""
_PRIOR_GROWTH = 2.2
"""The prior odds of growing to the limit, for each share of their limits that arrivals use."""
_LEAST_SETTLED_GROWTH = 0.4
"""The least of those odds for a job of unknown age. A fleet that is idle at first may yet wake."""
_PULL_TO_THE_OTHERS = 0.5
"""A settled job that uses less than the others is expected to close this much of the gap."""
_LEAST_SETTLED_DEVIATION = 0.1
"""As a share of the limit."""
_FEW_ARRIVALS = 60
"""After this many, the jobs' first samples are half trusted to show how settled jobs behave."""
_BATCH_PER_NEIGHBOURS = 3
"""Most consecutive arrivals are of different batches, so a batch's correlation is above theirs."""
_PRIOR_CORRELATION, _PRIOR_CORRELATION_HORIZONS = 0.7, 20
_LARGEST_STRAY = 4.0
"""In limits, or in servers. More would let one job with a tiny limit swamp its class."""
_TINY = 1e-6
GONE = -1.0


class _Class(Record):
    """What has been seen of one class, in one resource. Amounts are shares of the reference.

    Attributes:
        seen: the job time that it has been taught by.
        drift: the mean of a job's later use, less its level.
        square: the mean square of that.
    """

    seen: float
    drift: float
    square: float


class _Snapshot(Record):
    """A job's level in one resource, and the number of that level."""

    level: Float32
    number: Int32


class _Watch(Record):
    """A job, as of the last look at it.

    Attributes:
        arrived: which tells it from others that have had its number; or GONE.
        looked: when that look was.
        samples: how many it had had.
        stage: its stage.
        previous: the number of the job that came before it.
        previous_arrived: when that one arrived.
    """

    arrived: float
    looked: float
    samples: int
    stage: Int32
    previous: Int32
    previous_arrived: float


class _Latest(Record):
    """A job's use of one resource, as of the last look.

    Attributes:
        load: its sample.
        surprise: how far that was from what was expected at its arrival.
    """

    load: Float32
    surprise: Float32


class Resource(Record):
    """What has been seen of one resource. A *share* is of the job's reference.

    Attributes:
        arrivals: how many there have been.
        first_share: the mean share of their first samples.
        first_square: its mean square.
        excess: the integral of the share that is above the limit.
        seen: the job time that this covers.
    """

    arrivals: float
    first_share: float
    first_square: float
    excess: float
    seen: float


class _Overall(Record):
    """What holds for all jobs.

    Attributes:
        horizon: how far ahead the forecast looks.
        covariance: the integral of the product of consecutive arrivals' surprises.
        variance: that of their mean square.
        paired: the job time that those cover.
        newest: the number of the last job that was seen to arrive.
        newest_arrived: when it did.
    """

    horizon: float
    covariance: float
    variance: float
    paired: float
    newest: int
    newest_arrived: float


class Outlook(NamedTuple):
    """All that has been learned.

    Attributes:
        has_limits: whether a level's *reference* is the job's limit, and not a whole server.
        classes: (stages, resources, levels).
        snapshots: (jobs, stages, resources).
        taken: (jobs, stages) when each snapshot was.
        watches: (jobs,).
        latest: (jobs, resources).
        resources: (resources,).
        overall: (1,).
    """

    has_limits: bool
    classes: Records[_Class]
    snapshots: Records[_Snapshot]
    taken: Floats
    watches: Records[_Watch]
    latest: Records[_Latest]
    resources: Records[Resource]
    overall: Records[_Overall]

    @classmethod
    def of(cls, usage: Usage, has_limits: bool) -> "Outlook":
        jobs, resources = usage.job_use.shape
        watches = _Watch.zeros(jobs)
        watches["arrived"] = GONE
        return cls(
            has_limits=has_limits,
            classes=_Class.zeros(STAGES, resources, _LEVELS),
            snapshots=_Snapshot.zeros(jobs, STAGES, resources),
            taken=np.zeros((jobs, STAGES)),
            watches=watches,
            latest=_Latest.zeros(jobs, resources),
            resources=Resource.zeros(resources),
            overall=_Overall.one(newest_arrived=-np.inf),
        )


@inlined
def first_stage(arrived: float) -> int:
    return 0 if arrived > 0 else LAST_STAGE


@inlined
def level_of(load: float, average: float) -> float:
    return average + _RECENCY * (load - average)


@inlined
def _reference(has_limits: bool, limit: float) -> float:
    return max(limit, _TINY) if has_limits else 1.0


@inlined
def _number_of(share: float) -> int:
    half_octaves = -2 * math.log2(share + _TINY**2)
    return min(max(int(half_octaves + _TOP_LEVEL_WIDTH), 0), _LEVELS - 1)


@inlined
def expected(
    outlook: Outlook, stage: int, resource: int, level: float, limit: float
) -> tuple[float, float]:
    """The mean and the variance of a job's use over the horizon, going by its class."""
    reference = _reference(outlook.has_limits, limit)
    known = outlook.classes[stage, resource, _number_of(level / reference)]
    seen = outlook.resources[resource]
    prior_drift, prior_square = _prior(seen, stage, level / reference, outlook.has_limits)
    # Close to exp(−seen), and cheaper.
    prior = (1 + known.seen / (4 * _PRIOR_HORIZONS * outlook.overall[0].horizon)) ** -4
    drift = known.drift + prior * (prior_drift - known.drift)
    square = known.square + prior * (prior_square - known.square)
    return max(level + drift * reference, 0.0), max(square - drift**2, 0.0) * reference**2


@inlined
def _prior(seen: Resource, stage: int, share: float, has_limits: bool) -> tuple[float, float]:
    """The drift and the mean square of a class that has not been seen.

    A new job with a limit may grow to it. A job that is well into its life uses about what it will
    go on using, so it is only expected to drift up toward the others, and to vary as they differ.
    """
    drift = 0.0
    square = (_PRIOR_DEVIATION * share) ** 2
    if has_limits:
        least_odds = _LEAST_SETTLED_GROWTH if stage == LAST_STAGE else 0.0
        odds = min(max(_PRIOR_GROWTH * seen.first_share, least_odds), 1.0)
        room = max(1 - share, 0.0)
        drift = odds * room
        square = odds * room**2
    if stage < LAST_STAGE:
        return drift, square
    spread = max(seen.first_square - seen.first_share**2, 0.0)
    if not has_limits:  # Jobs may then differ by their size, which says nothing of how they vary.
        spread = min(spread, (_PRIOR_DEVIATION * seen.first_share) ** 2) + square
    settled_drift = _PULL_TO_THE_OTHERS * max(seen.first_share - share, 0.0)
    settled_square = settled_drift**2 + spread + has_limits * _LEAST_SETTLED_DEVIATION**2
    doubt = _FEW_ARRIVALS / (_FEW_ARRIVALS + seen.arrivals)
    return (
        settled_drift + doubt * (drift - settled_drift),
        settled_square + doubt * (square - settled_square),
    )


@inlined
def count_arrival(outlook: Outlook, resource: int, demand: float, limit: float) -> None:
    seen = outlook.resources[resource]
    share = min(demand / _reference(outlook.has_limits, limit), 1.0)
    seen.arrivals += 1
    seen.first_share += (share - seen.first_share) / seen.arrivals
    seen.first_square += (share**2 - seen.first_square) / seen.arrivals


@inlined
def correlation(outlook: Outlook) -> float:
    """How far jobs that arrive together stray together, from 0 to 1."""
    overall = outlook.overall[0]
    of_neighbours = overall.covariance / overall.variance if overall.variance else 0.0
    seen = min(max(_BATCH_PER_NEIGHBOURS * of_neighbours, 0.0), 1.0)
    prior = (1 + overall.paired / (_PRIOR_CORRELATION_HORIZONS * overall.horizon)) ** -2
    return seen + prior * (_PRIOR_CORRELATION - seen)


@inlined
def look_at(outlook: Outlook, usage: Usage, job: int, now: float) -> int:
    """Learn from what a job that is present has done since the last look. Return its stage."""
    watch, status, horizon = outlook.watches[job], usage.jobs[job], outlook.overall[0].horizon
    if watch.arrived != status.arrived:
        _meet(outlook, usage, job)
    # Of several new samples only the last is read. It then stands for all but the first's time.
    share_held = 1 / max(status.samples - watch.samples, 1)
    for stage in range(watch.stage + 1):
        time = min(now, outlook.taken[job, stage] + horizon) - watch.looked
        if time > 0:
            _teach(outlook, usage, job, stage, time, share_held)

    stage = first_stage(status.arrived)
    while stage < LAST_STAGE and status.samples >= 2 * 4**stage:
        stage += 1
    is_due = stage > watch.stage or (stage > 0 and now >= outlook.taken[job, stage] + horizon)
    if is_due:
        outlook.taken[job, stage] = now
    for resource in range(usage.job_use.shape[1]):
        use = usage.job_use[job, resource]
        outlook.latest[job, resource].load = use.load
        if is_due:
            snapshot = outlook.snapshots[job, stage, resource]
            snapshot.level = level_of(use.load, use.average)
            snapshot.number = _number_of(
                snapshot.level / _reference(outlook.has_limits, usage.facts[job, resource].limit)
            )
    watch.looked = now
    watch.samples = status.samples
    watch.stage = stage
    return stage


@inlined
def _meet(outlook: Outlook, usage: Usage, job: int) -> None:
    """Start to watch a job, as of its arrival."""
    watch, overall, arrived = outlook.watches[job], outlook.overall[0], usage.jobs[job].arrived
    watch.arrived = watch.looked = arrived
    watch.samples = 1
    watch.stage = 0
    watch.previous = overall.newest
    watch.previous_arrived = overall.newest_arrived
    overall.newest = job
    overall.newest_arrived = arrived
    for stage in range(STAGES):
        outlook.taken[job, stage] = -np.inf
    if first_stage(arrived) == 0:
        outlook.taken[job, 0] = arrived
    for resource in range(usage.job_use.shape[1]):
        use, snapshot = usage.job_use[job, resource], outlook.snapshots[job, 0, resource]
        snapshot.level = use.first
        snapshot.number = _number_of(
            use.first / _reference(outlook.has_limits, usage.facts[job, resource].limit)
        )
        outlook.latest[job, resource].load = use.first
        outlook.latest[job, resource].surprise = 0.0


@inlined
def _teach(
    outlook: Outlook, usage: Usage, job: int, stage: int, time: float, share_held: float
) -> None:
    """Add some time of a job's use to the class of one of its snapshots."""
    watch, overall = outlook.watches[job], outlook.overall[0]
    for resource in range(usage.job_use.shape[1]):
        use, latest = usage.job_use[job, resource], outlook.latest[job, resource]
        snapshot = outlook.snapshots[job, stage, resource]
        known = outlook.classes[stage, resource, snapshot.number]
        reference = _reference(outlook.has_limits, usage.facts[job, resource].limit)
        held = _clipped((latest.load - snapshot.level) / reference)
        new = _clipped((use.load - snapshot.level) / reference)
        stray = new + share_held * (held - new)
        square = new**2 + share_held * (held**2 - new**2)

        if stage == 0:
            latest.surprise = (stray - known.drift) * reference
            if outlook.watches[watch.previous].arrived == watch.previous_arrived:
                other = outlook.latest[watch.previous, resource].surprise
                overall.paired += time
                overall.covariance += time * latest.surprise * other
                overall.variance += time * (latest.surprise**2 + other**2) / 2
        if stage == watch.stage:
            seen = outlook.resources[resource]
            seen.excess += time * max(_clipped(use.load / reference - 1), 0.0)
            seen.seen += time
        known.seen = min(known.seen + time, _MEMORY_HORIZONS * overall.horizon)
        known.drift += time / known.seen * (stray - known.drift)
        known.square += time / known.seen * (square - known.square)


@inlined
def _clipped(stray: float) -> float:
    return min(max(stray, -_LARGEST_STRAY), _LARGEST_STRAY)
