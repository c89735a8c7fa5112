"""What the shipped ``learned`` is trained on: workloads far more varied than the generated ones.

Real traces have heavier tails, larger batches, jobs that wake, fleets that never change, and
requests that are far too high or too low. So a training seed's character is widened toward those,
and the first halves of some public traces are played in many guises.
"""

import math
from dataclasses import replace

import numpy as np

from experiments.real_traces import CASES
from sbp_gym.trace import Trace
from sbp_gym.trace.generated import CAPACITY, INTERVAL, SPLITS, character_of, trace_of
from sbp_gym.trace.model import ranges
from sbp_gym.world import RecordedWorld, ServerSettings

MOST_ROWS = 60_000
"""In a generated workload. Many short ones teach more than a few long ones."""
FEWEST_JOBS, FEWEST_SAMPLES = 15, 60
PLAIN_SHARE, REAL_SHARE = 0.36, 0.27
"""Of the draws. The rest are widened."""
NEVER = 1e4
"""A life, in samples, that outlasts any workload."""


class Dice:
    """A generator's draws, by name."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def chance(self, odds: float) -> bool:
        return self.rng.random() < odds

    def factor(self, least: float, most: float) -> float:
        """Uniform in its logarithm."""
        return math.exp(self.rng.uniform(math.log(least), math.log(most)))


class TrainingWorkloads:
    """Called with a generator, it draws one. ``halves`` are those of public traces, by name."""

    def __init__(self, halves: dict[str, Trace]) -> None:
        self._halves = halves
        # The one kind whose arrivals are real comes up as often as two of the others.
        self._names = [*halves, *(name for name in halves if not CASES[name].lifetime)]

    def __call__(self, rng: np.random.Generator) -> RecordedWorld:
        dice, kind = Dice(rng), rng.random()
        if kind < REAL_SHARE and self._halves:
            name = self._names[rng.integers(len(self._names))]
            return real(self._halves[name], name, dice)
        return RecordedWorld(
            generated(dice, is_plain=kind > 1 - PLAIN_SHARE), drawn_settings(CAPACITY, dice)
        )


def drawn_settings(capacity: dict[str, float], dice: Dice) -> ServerSettings:
    if dice.chance(0.3):
        capacity = {"cpu": capacity["cpu"]}
    if dice.chance(0.12):
        return ServerSettings.checked(capacity, "overload", dice.factor(0.01, 0.1))
    return ServerSettings.checked(capacity, "overrun", dice.factor(0.002, 0.05))


def generated(dice: Dice, *, is_plain: bool) -> Trace:
    seeds = SPLITS["train"]
    character = character_of(seeds[int(dice.rng.integers(len(seeds)))])
    if not is_plain:
        wider = {
            "life_spread": dice.rng.uniform(0.3, 2.5),
            "mean_life": dice.factor(4, 400),
            "batch_size": round(dice.factor(1, 25)),
            "usual_request": dice.factor(0.03, 0.45),
            "use_of_request": dice.factor(0.03, 1.5),
            "noise": dice.factor(0.03, 1.5),
            "ramp": dice.factor(0.1, 20),
        }
        chosen = {name: value for name, value in wider.items() if dice.chance(0.4)}
        character = character._replace(**chosen)  # type: ignore[arg-type]
    samples = max(character.mean_life * dice.factor(3, 25), FEWEST_SAMPLES)
    if not is_plain and dice.chance(0.2):
        character, samples = (
            character._replace(mean_life=NEVER, batch_size=1),
            dice.factor(100, 600),
        )
    jobs = max(min(character.jobs_present, MOST_ROWS / samples), FEWEST_JOBS, character.batch_size)
    character = character._replace(jobs_present=jobs)
    trace = trace_of(character, samples / character.mean_life, dice.rng, "training")
    if character.is_requests:
        return as_changes(trace, dice) if dice.chance(0.4) else trace
    if is_plain:
        return trace
    if dice.chance(0.25):
        trace = waking(trace, dice)
    if dice.chance(0.2):
        trace = from_empty(trace)
    return with_other_requests(trace, dice)


def as_changes(trace: Trace, dice: Dice) -> Trace:
    """A trace of requests, with one row for each job, as a scheduler's log has."""
    firsts = np.flatnonzero(np.diff(trace.job, prepend=-1))
    rows = {"job": trace.job[firsts], "time": trace.time[firsts], "demand": trace.demand[firsts]}
    requests = trace.limits if dice.chance(0.5) else None
    return replace(trace, interval=0, limits=requests, **rows)  # type: ignore[arg-type]


def waking(trace: Trace, dice: Dice) -> Trace:
    """Some jobs' CPUs are idle but for spells, which may be the same for all."""
    jobs, spell = len(trace.ends), dice.factor(5, 150)
    awake_share, sleeper_share = dice.rng.uniform(0.1, 0.7), dice.rng.uniform(0.2, 1)
    offsets = dice.rng.random(jobs) * (dice.factor(0.05, 1) if dice.chance(0.3) else 1)
    cycles = trace.time / INTERVAL / (spell / awake_share) + offsets[trace.job] + dice.rng.random()
    is_idle = (cycles % 1 > awake_share) & (dice.rng.random(jobs) < sleeper_share)[trace.job]
    demand = trace.demand.copy()
    demand[is_idle, 0] *= dice.factor(0.01, 0.3)
    return replace(trace, demand=demand)


def from_empty(trace: Trace) -> Trace:
    """Without the jobs that were there at the start, if there are others."""
    rows = np.bincount(trace.job)
    arrives = trace.time[rows.cumsum() - rows] > 0
    if not arrives.any():
        return trace
    kept = arrives[trace.job]
    return replace(
        trace,
        job=ranges(rows[arrives])[0],
        time=trace.time[kept],
        demand=trace.demand[kept],
        ends=trace.ends[arrives],
        limits=None if trace.limits is None else trace.limits[arrives],
    )


def with_other_requests(trace: Trace, dice: Dice) -> Trace:
    if trace.limits is None or dice.chance(0.5):
        return trace
    requests = None if dice.chance(0.2) else dice.factor(0.4, 8) * trace.limits
    return replace(trace, limits=requests, row_limits=None)


def real(half: Trace, name: str, dice: Dice) -> RecordedWorld:
    """A part of it, on servers of another size, and mostly with lives where it has none."""
    case, size = CASES[name], dice.factor(0.85, 1.5)
    share = min(dice.factor(3, 20) * MOST_ROWS / len(half.job), 1)
    start = dice.rng.uniform(0, 1 - share)
    trace = with_other_requests(half.window(start, start + share), dice)
    capacity = {resource: size * amount for resource, amount in case.capacity.items()}
    if not case.lifetime or dice.chance(0.2):
        return RecordedWorld(trace, drawn_settings(capacity, dice))
    lifetime, seed = case.lifetime * dice.factor(0.3, 2), int(dice.rng.integers(2**31))
    world = RecordedWorld(
        trace, drawn_settings(capacity, dice), lifetime, dice.factor(0.5, 1.5), seed
    )
    return world.window(0, lifetime * dice.factor(5, 50))
