"""Generated workloads: synthetic traces with features of real ones that Markov scenarios lack.

They have heavy-tailed lives, batches, jobs that start low and grow, requests that are tight, loose
or absent, a daily cycle, shared peaks and quiet spells. The seed picks a workload's *character*,
which says how much of each it has. Time is counted in samples here, and in seconds in the trace.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.jit import kernel
from sbp_gym.trace.model import Trace, check_rows, ranges

NAME = "generated"
CAPACITY = {"cpu": 32.0, "memory": 128.0}
"""The server that the jobs are sized for, in cores and GiB."""
INTERVAL = 300.0
"""The seconds between samples."""
DAY = 288
"""The number of samples in a day."""
SPLITS = {"test": range(100), "train": range(100, 2**31)}
"""The seeds of the workloads that are kept for testing, and of those for training."""
MOST_JOBS_PRESENT = 250
"""The upper end of the range from which a workload's mean number of jobs present is drawn."""

_BATCH_CORRELATION = 0.9
"""The correlation of a job's life, or of its level of use, with its batch's."""
_LEVEL_SPREAD = 0.6
"""The standard deviation of the logarithm of a job's usual CPU use, as a share of its request."""
_QUIET_RATE = 0.1
"""The arrival rate on a quiet day, as a share of the usual rate."""
_PEAKS_A_DAY, _PEAK_SAMPLES = 0.7, 8
"""The mean number of shared peaks in a day, and the length of each in samples."""
_CYCLE_IN_USE = 0.4
"""The daily cycle in each job's use is this share of that in the arrivals."""
_BURST_DEVIATIONS = 2.0
"""A bursty job uses its whole CPU request while its noise is above this many deviations."""
_HEAD_START = 0.1
"""The samples that are added to a job's age as it grows, so that its first use is not zero."""
_MEMORY_CALM = 0.25
"""The noise in a job's use of memory, as a share of the noise in its use of CPU."""
_LEAST_MEMORY_USE = 0.3
"""The smallest share of its memory request that a job can have as its usual use."""
_MEMORY_FACTORS = 0.75, 1.25
"""A batch asks for one of these multiples of the usual memory, so that jobs differ in shape."""


class Character(NamedTuple):
    """The parameters of one generated workload.

    A *spread* is the standard deviation of a logarithm.

    Attributes:
        jobs_present: the mean number of jobs present.
        mean_life: a job's mean lifetime, in samples.
        life_spread: the spread of jobs' lifetimes.
        batch_size: the mean number of jobs that arrive together.
        usual_request: a typical job's CPU request, as a share of a server.
        memory_weight: a job's memory request over its CPU request, both as shares of a server.
        use_of_request: the share of its CPU request that a job typically uses.
        noise: the spread of a job's CPU use over time.
        persistence: the correlation of that noise from one sample to the next.
        ramp: the time constant, in samples, with which a new job grows to its usual use.
        is_bursty: whether jobs jump to their whole CPU request now and then.
        cycle: how far the arrival rate swings through the day, as a share of its mean.
        quiet_odds: the probability that a day has few arrivals.
        peak: how much more CPU every job uses in a shared peak, as a share.
        has_requests: whether the trace states the jobs' requests.
        is_requests: whether jobs use exactly their requests, as in a trace of requests alone.
    """

    jobs_present: float
    mean_life: float
    life_spread: float
    batch_size: int
    usual_request: float
    memory_weight: float
    use_of_request: float
    noise: float
    persistence: float
    ramp: float
    is_bursty: bool
    cycle: float
    quiet_odds: float
    peak: float
    has_requests: bool
    is_requests: bool


def character_of(seed: int) -> Character:
    """Draw the parameters of the generated workload that has this seed."""
    rng = np.random.default_rng([seed, 0])

    def log_uniform(least: float, most: float) -> float:
        return math.exp(rng.uniform(math.log(least), math.log(most)))

    return Character(
        jobs_present=log_uniform(30, MOST_JOBS_PRESENT),
        mean_life=log_uniform(12, 120),
        life_spread=rng.uniform(0.7, 1.7),
        batch_size=int(rng.choice([1, 1, 3, 8])),
        usual_request=log_uniform(0.08, 0.4),
        memory_weight=log_uniform(0.15, 1.0),
        use_of_request=float(rng.choice([0.1, 0.3, 0.6, 0.9])),
        noise=rng.uniform(0.1, 0.8),
        persistence=float(rng.choice([0.3, 0.8, 0.97])),
        ramp=float(rng.choice([0.01, 0.01, 2, 6])),
        is_bursty=rng.random() < 0.3,
        cycle=rng.uniform(0, 0.7),
        quiet_odds=float(rng.choice([0, 0.3])),
        peak=float(rng.choice([0, 0.2, 0.5])),
        has_requests=rng.random() < 0.7,
        is_requests=rng.random() < 0.1,
    )


class _Jobs(NamedTuple):
    """When the jobs of a generated workload are present. Each array is (jobs,).

    Attributes:
        batch: the number of the batch that the job arrived in.
        start: the job's first sample in the window.
        samples: the number of its samples in the window.
        age: its age at that first sample, in samples.
    """

    batch: Ints
    start: Ints
    samples: Ints
    age: Ints


def generated_trace(seed: int, lifetimes: float, scale: float = 1) -> Trace:
    """Generate the trace of this seed's workload, in steady state, for ``lifetimes`` mean lives.

    ``scale`` multiplies the number of jobs. The daily cycle peaks six hours after the start.
    """
    character = character_of(seed)
    character = character._replace(jobs_present=scale * character.jobs_present)
    return trace_of(character, lifetimes, np.random.default_rng([seed, 1]), f"{NAME}-{seed}")


def trace_of(character: Character, lifetimes: float, rng: np.random.Generator, name: str) -> Trace:
    """Generate a trace with these parameters, which lasts ``lifetimes`` mean job lives."""
    check_rows(character.jobs_present * character.mean_life * lifetimes, "this would take")
    length = math.ceil(lifetimes * character.mean_life)
    clock = np.arange(length)
    swing = character.cycle * np.sin(2 * np.pi * clock / DAY)
    is_quiet = (rng.random(length // DAY + 1) < character.quiet_odds)[clock // DAY]
    jobs = _jobs(character, (1 + swing) * np.where(is_quiet, _QUIET_RATE, 1), rng)

    job, sample = ranges(jobs.samples)
    times = jobs.start[job] + sample
    requests = _requests(character, jobs.batch, rng)
    shares: Floats = np.ones((len(job), 1))
    if not character.is_requests:
        in_common = (1 + _CYCLE_IN_USE * swing) * _peaks(character, length, rng)
        shares = _use(character, jobs, job, jobs.age[job] + sample, in_common[times], rng)
    return Trace(
        name=name,
        resources=tuple(CAPACITY),
        duration=length * INTERVAL,
        interval=INTERVAL,
        job=job,
        time=times * INTERVAL,
        demand=(shares * requests[job]).astype(np.float32),
        ends=(jobs.start + jobs.samples) * INTERVAL,
        limits=requests if character.has_requests or character.is_requests else None,
        units={"memory": "GiB"},
    )


def _correlated_by_batch(batch: Ints, rng: np.random.Generator) -> Floats:
    """A standard normal draw for each job, which is much the same within a batch."""
    of_batch, own = rng.normal(size=batch[-1] + 1)[batch], rng.normal(size=len(batch))
    return np.asarray(_BATCH_CORRELATION * of_batch + math.sqrt(1 - _BATCH_CORRELATION**2) * own)


def _of_mean_one(normal: Floats, spread: float) -> Floats:
    """Turn standard normal draws into log-normal factors whose mean is one."""
    return np.exp(spread * normal - spread**2 / 2)


def _jobs(character: Character, activity: Floats, rng: np.random.Generator) -> _Jobs:
    """Draw the jobs' batches, arrivals and lives.

    ``activity`` is (samples,), and multiplies the arrival rate at each sample.
    """
    batches_present = character.jobs_present / character.batch_size
    counts = rng.poisson(batches_present / character.mean_life * activity)
    counts[0] = max(rng.poisson(batches_present * activity[0]), 1)
    batch_starts = np.repeat(np.arange(len(activity)), counts)
    batch, _ = ranges(rng.geometric(1 / character.batch_size, len(batch_starts)))
    start = batch_starts[batch]

    # The jobs found at the start are more likely to be long ones, and are part of the way through.
    is_found = start == 0
    normal = _correlated_by_batch(batch, rng) + is_found * character.life_spread
    lives = np.ceil(character.mean_life * _of_mean_one(normal, character.life_spread)).astype(int)
    age = (is_found * rng.random(len(batch_starts))[batch] * lives).astype(int)
    return _Jobs(batch, start, np.minimum(lives - age, len(activity) - start), age)


def _requests(character: Character, batch: Ints, rng: np.random.Generator) -> Floats:
    """Draw the (jobs, resources) requests, in cores and GiB.

    All jobs of a batch ask for the same: half, once or twice the usual size, with either a quarter
    more or a quarter less memory than is usual for that size.
    """
    size = character.usual_request * 2.0 ** rng.integers(-1, 2, batch[-1] + 1)
    memory = size * character.memory_weight * rng.choice(_MEMORY_FACTORS, len(size))
    amounts = np.column_stack([size, memory]) * list(CAPACITY.values())
    return np.asarray(amounts.round(2)[batch])


def _peaks(character: Character, length: int, rng: np.random.Generator) -> Floats:
    """Draw the shared peaks, as a (length,) factor on every job's CPU use at each sample."""
    begins = rng.random(length) < _PEAKS_A_DAY / DAY
    is_in_peak = np.convolve(begins, np.ones(_PEAK_SAMPLES))[:length] > 0
    return np.asarray(1 + character.peak * is_in_peak)


def _use(
    character: Character,
    jobs: _Jobs,
    job: Ints,
    age: Ints,
    in_common: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw the (rows, resources) use of each row, as shares of its job's requests.

    ``job``, ``age`` and ``in_common`` are (rows,): the row's job, that job's age in samples, and
    the factor on CPU use that all jobs share at that time.
    """
    noise = rng.normal(size=len(job))
    _smooth(noise, job, character.persistence)
    grown = 1 - np.exp(-(age + _HEAD_START) / character.ramp)
    level = character.use_of_request * _of_mean_one(
        _correlated_by_batch(jobs.batch, rng), _LEVEL_SPREAD
    )
    cpu = level[job] * _of_mean_one(noise, character.noise) * in_common
    if character.is_bursty:
        cpu[noise > _BURST_DEVIATIONS] = 1
    memory_level = rng.uniform(_LEAST_MEMORY_USE, 1, jobs.batch[-1] + 1)[jobs.batch]
    memory = memory_level[job] * _of_mean_one(noise, _MEMORY_CALM * character.noise)
    return np.asarray(np.column_stack([cpu, memory]).clip(max=1) * grown[:, None])


@kernel
def _smooth(noise: Floats, job: Ints, persistence: float) -> None:
    """Turn each job's independent (rows,) normal draws into an AR(1) series, in place.

    ``persistence`` is the correlation of one sample with the next. The variance stays one.
    """
    fresh = math.sqrt(1 - persistence**2)  # The squares of the two weights add up to one.
    for row in range(1, len(noise)):
        if job[row] == job[row - 1]:
            noise[row] = persistence * noise[row - 1] + fresh * noise[row]
