"""Random paths: the time and the kind of each event, with no word of which job it strikes.

Jobs behave alike on every server, so a path can be drawn before any policy is chosen.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Bools, Floats, Ints

OUTSIDE = -1
"""In place of a phase, where an arriving job comes from and where a departing job goes."""


@dataclass(frozen=True)
class EventKinds:
    """The kinds of event in a scenario at one scale. Each takes one job from a source to a target.

    The *starts* come first: for each phase, the placing of a job that is there at time zero. Then
    come the arrivals, and then the departures and changes of phase, in order of their source.

    Attributes:
        source: (kinds,) the phase that the job leaves, or OUTSIDE for a start or an arrival.
        target: (kinds,) the phase that the job enters, or OUTSIDE for a departure.
        rate: (kinds,) 0 for a start, the arrivals per unit time, or else the rate for one job.
        mean_jobs: (phases,) the mean number of jobs present.
    """

    source: Ints
    target: Ints
    rate: Floats
    mean_jobs: Floats

    @classmethod
    def of(cls, scenario: Scenario, r: float) -> "EventKinds":
        occurring = np.flatnonzero(scenario.mean_jobs > 0).tolist()
        kinds = [(OUTSIDE, phase, 0.0) for phase in occurring]
        possible = [(OUTSIDE, phase, r * scenario.arrival_rates[phase]) for phase in occurring]
        for phase in occurring:
            possible.append((phase, OUTSIDE, scenario.departure_rates[phase]))
            possible += [(phase, to, scenario.transition_rates[phase, to]) for to in occurring]
        kinds += [(source, target, rate) for source, target, rate in possible if rate > 0]
        source, target, rate = map(np.array, zip(*kinds, strict=True))
        return cls(source, target, rate, r * scenario.mean_jobs)

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def is_placement(self) -> Bools:
        """(kinds,) whether each brings a job that must be placed: a start or an arrival."""
        return np.asarray(self.source == OUTSIDE)

    @property
    def is_start(self) -> Bools:
        return np.asarray(self.rate == 0)

    @property
    def mean_rate(self) -> Floats:
        """(kinds,) the mean number of events of each kind per unit time."""
        return self.rate * np.where(self.is_placement, 1.0, self.mean_jobs[self.source])


class PathEvents(NamedTuple):
    """A path's events in order of time, as kernels read them.

    The last entry only closes the path: it has a wait, and no effect.

    Attributes:
        kind: (events,) the number of each one's kind.
        wait: (events,) the time since the event before.
        chance: (events,) the chance that it strikes one given job of its source phase, 1 / Xᵢ.
        weight: (events,) what it counts for in the penalty for foresight. A departure or a change
            counts for less while its phase has more jobs, so that the weight per unit time does not
            depend on their number. It then changes only when a phase runs out of jobs.
        presence: (events,) a number for the set of phases that have jobs during the wait.
    """

    kind: Ints
    wait: Floats
    chance: Floats
    weight: Floats
    presence: Ints


@dataclass(frozen=True)
class EventPath:
    """One random path, which starts with the jobs of a steady state.

    Attributes:
        events: its events, in order of time.
        duration: its length in time.
        placements: the number of its starts and arrivals.
        weight_rates: (presences, kinds) the expected weight of each kind's events per unit time,
            while each set of phases has jobs.
    """

    events: PathEvents
    duration: float
    placements: int
    weight_rates: Floats

    @property
    def weights(self) -> Floats:
        """(kinds,) the total weight of each kind's events."""
        kinds = self.weight_rates.shape[1]
        return np.asarray(np.bincount(self.events.kind, self.events.weight, kinds), float)

    @property
    def times(self) -> Floats:
        """(presences,) how long each set of phases has jobs."""
        return np.asarray(np.bincount(self.events.presence, self.events.wait), float)

    @property
    def surprise(self) -> Floats:
        """(kinds,) the weight of each kind's events above what was expected. Its mean is zero."""
        return self.weights - self.times @ self.weight_rates


def draw_path(kinds: EventKinds, duration: float, rng: np.random.Generator) -> EventPath:
    kind, time = _draw_events(kinds, duration, rng)
    source, target = kinds.source[kind], kinds.target[kind]
    chance = np.zeros(len(kind) + 1)
    is_present = np.zeros((len(kind) + 1, len(kinds.mean_jobs)), bool)
    for phase in range(len(kinds.mean_jobs)):
        jobs_before = np.append(0, np.cumsum(target == phase) - np.cumsum(source == phase))
        strikes = np.flatnonzero(source == phase)
        chance[strikes] = 1 / jobs_before[strikes]
        is_present[:, phase] = jobs_before > 0
    # The set of phases seldom changes, so it is enough to sort the moments at which it does.
    is_new = np.append(True, (is_present[1:] != is_present[:-1]).any(axis=1))
    sets, numbers = np.unique(is_present[is_new], axis=0, return_inverse=True)
    presence = numbers.ravel()[np.cumsum(is_new) - 1]

    # The last kind is never a placement, so with a chance of zero it does nothing.
    kind = np.append(kind, len(kinds) - 1)
    usual_jobs = np.where(kinds.is_placement, 1.0, np.maximum(kinds.mean_jobs[kinds.source], 1.0))
    is_placement = kinds.is_placement[kind]
    weight = np.where(is_placement, ~kinds.is_start[kind], chance * usual_jobs[kind])
    wait = np.diff(time, prepend=0.0, append=duration)
    return EventPath(
        PathEvents(kind, wait, chance, weight, presence),
        duration,
        placements=int(is_placement.sum()),
        weight_rates=kinds.rate * usual_jobs * (kinds.is_placement | sets[:, kinds.source]),
    )


def _draw_events(
    kinds: EventKinds, duration: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Draw the kinds and the times of a path's events, in order of time.

    Jobs are independent, so this draws every job's first event, then every job's second, and so on.
    """
    placing, moving = np.flatnonzero(kinds.is_placement), np.flatnonzero(~kinds.is_placement)
    expected = np.where(kinds.is_start, kinds.mean_jobs[kinds.target], kinds.rate * duration)
    kind = rng.permutation(np.repeat(placing, rng.poisson(expected[placing])))
    time = np.where(kinds.is_start[kind], 0.0, rng.uniform(0, duration, len(kind)))

    leaving = np.bincount(kinds.source[moving], kinds.rate[moving], len(kinds.mean_jobs))
    # One scale serves all phases: those before phase i fill it up to `below[i]`.
    scale = np.cumsum(kinds.rate[moving] / leaving[kinds.source[moving]])
    below = np.cumsum(leaving > 0) - 1
    drawn = [(kind, time)]
    while len(kind):
        stays = kinds.target[kind] != OUTSIDE
        phase = kinds.target[kind[stays]]
        time = time[stays] + rng.exponential(1 / leaving[phase])
        kind = moving[np.searchsorted(scale[:-1], below[phase] + rng.random(len(phase)))]
        kind, time = kind[time < duration], time[time < duration]
        drawn.append((kind, time))
    kind, time = map(np.concatenate, zip(*drawn, strict=True))
    order = np.argsort(time, kind="stable")  # If rounding ties a job's events, they stay in order.
    return kind[order], time[order]
