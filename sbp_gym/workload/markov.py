"""Poisson arrivals of jobs that move between phases as independent Markov chains.

The problem is to draw the next event among a million jobs in constant time. Jobs in one phase are
alike, so they form a *group*, whose rate is its size times the phase's rate. A last group holds
the numbers that are not in use, and fires at the arrival rate. Gillespie's method draws when some
group fires, which one it is, and which group its job moves to. Any of its members then moves.

In a cycle, arrivals are drawn at each phase's highest rate, and then thinned to the present one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbp_gym.scenario import Scenario, jobs_through_cycle
from sbp_gym.support.arrays import Floats, Ints, Record, Records, Shared, UInt32, unsigned
from sbp_gym.support.errors import InputError
from sbp_gym.support.jit import inlined, kernel, prefetch
from sbp_gym.support.rng import Rng, RngState, below, exponential, pick, seed_state, uniform
from sbp_gym.workload.events import OUTSIDE, Event, ModelledJob

MAX_JOBS_PRESENT = 20_000_000
"""The highest mean number of jobs present that can be simulated, with one server type."""
_MAX_EVENTS_PER_JOB = 1e7
_SPARE_DEVIATIONS, _SPARE_JOBS = 12, 40
"""The room kept above a mean number of jobs: this many standard deviations, plus this many jobs.

A Poisson count exceeds its mean by that much with probability below 1e-30.
"""


class _Group(Record):
    """A set of jobs that behave alike: those in one phase, or the job numbers not in use.

    Attributes:
        start: its first slot in ``members``.
        jobs: how many it holds.
        room: how many it can hold.
        backlog: how many jobs are still to arrive in it at time zero. For the unused numbers, the
            total over all phases.
        rate: its rate of events whatever it holds: the arrival rate, for the unused numbers.
        rate_per_job: the rate at which each of its jobs changes phase or leaves.
    """

    start: UInt32
    jobs: UInt32
    room: UInt32
    backlog: UInt32
    rate: float
    rate_per_job: float


class _Transfer(Record):
    """The three slots of ``MarkovWorkload.members`` that change when a job changes group.

    Attributes:
        source: the slot that the job leaves.
        last: the last slot of its old group, whose job fills the hole.
        target: the slot that the job takes in its new group.
    """

    source: UInt32
    last: UInt32
    target: UInt32


class MarkovWorkload(NamedTuple):
    """A Workload that draws events at random from a scenario's Markov model of jobs.

    Attributes:
        clock: (1,) the time of the last event drawn.
        groups: (phases + 1,) the jobs in each phase, and then the job numbers not in use.
        members: the job numbers of every group, end to end.
        transfers: (chunk,) how each event changes ``members``.
        destinations: (groups, groups) the cumulative probabilities of where a group's job goes.
        period: the length of the cycle in arrival rates, or zero if there is none.
        kept: (phases, most factors + 1) the share of arrivals that thinning keeps, at each factor's
            time. A row's first entry is repeated after its last, to wrap round.
        factors: (phases,) the number of arrival-rate factors that each phase has.
    """

    events: Records[Event]
    cursor: Ints
    clock: Floats
    rng: Rng
    groups: Records[_Group]
    members: Ints
    transfers: Records[_Transfer]
    destinations: Shared[Floats]
    period: float
    kept: Shared[Floats]
    factors: Shared[Ints]

    @classmethod
    def allocate(cls, scenario: Scenario, r: float, copies: int, chunk: int) -> "MarkovWorkload":
        """Allocate ``copies`` streams at scale r, each drawing ``chunk`` events at a time."""
        if events_per_job(scenario) > _MAX_EVENTS_PER_JOB:
            raise InputError(
                f"{scenario.name}: a job changes phase {events_per_job(scenario):.2g} times on "
                f"average, and the simulator's limit is {_MAX_EVENTS_PER_JOB:g}"
            )
        rooms = np.array([*map(_room, r * _peak_jobs(scenario)), job_slots(scenario, r)])
        leaving, onward = next_phase_table(scenario)
        factors = scenario.phase_factors
        kept = np.zeros((len(factors), max(map(len, factors)) + 1))
        for row, own in zip(kept, factors, strict=True):
            row[: len(own) + 1] = np.array([*own, own[0]]) / (max(own) or 1.0)
        highest_rates = np.array([phase.arrival_rate for phase in scenario.phases.values()])
        highest_rates *= [max(own) for own in factors]
        arriving = np.append(highest_rates, 0).cumsum()
        groups = _Group.zeros(copies, len(rooms))
        groups["room"] = rooms
        groups["start"] = rooms.cumsum() - rooms
        groups["rate_per_job"][:, :-1] = leaving
        groups["rate"][:, -1] = r * highest_rates.sum()
        return cls(
            events=Event.zeros(copies, chunk),
            cursor=np.zeros((copies, 1), np.uint32),
            clock=np.zeros((copies, 1)),
            rng=RngState.zeros(copies, 1),
            groups=groups,
            members=np.zeros((copies, rooms.sum()), np.uint32),
            transfers=_Transfer.zeros(copies, chunk),
            destinations=np.vstack([onward, arriving / arriving[-1]]),
            period=scenario.period or 0.0,
            kept=kept,
            factors=np.array([len(own) for own in factors]),
        )

    def restart(self, seed: int, backlog: Sequence[int] = ()) -> None:
        """Go back to time zero, when ``backlog`` jobs in each phase arrive at once."""
        self.cursor[0] = len(self.events)
        self.clock[0] = 0.0
        self.rng[0] = seed_state(seed)
        numbers = int(self.groups["room"][-1])
        self.groups["jobs"] = 0
        self.groups["jobs"][-1] = numbers
        self.groups["backlog"] = [*backlog, sum(backlog)] if backlog else 0
        # Arrivals take numbers from the end, so this order hands out the lowest first.
        self.members[-numbers:] = np.arange(numbers - 1, -1, -1)

    def refill(self) -> None:
        _draw_events(self)

    def job_of(self, event: Event) -> ModelledJob:
        return ModelledJob(event.new_phase)


def job_slots(scenario: Scenario, r: float) -> int:
    """How many job numbers to allocate at scale r: more than will ever be in use at once.

    A scale that is too large to simulate raises an InputError.
    """
    mean = r * float(_peak_jobs(scenario).sum())
    types = len(scenario.servers)
    most = MAX_JOBS_PRESENT // types  # A cluster keeps a server of each type for each job.
    if mean > most:
        limit = f"{most:,}" + f" with {types} server types" * (types > 1)
        raise InputError(f"r = {r:g} means {mean:.3g} jobs at once, and the limit is {limit}")
    return _room(mean)


def _peak_jobs(scenario: Scenario) -> Floats:
    """(phases,) the mean number of jobs in each phase at r = 1, at its highest in the cycle."""
    return np.asarray(jobs_through_cycle(scenario).max(axis=0))


def _room(mean: float) -> int:
    """A number of slots that a Poisson count with this mean will practically never exceed."""
    return math.ceil(mean + _SPARE_DEVIATIONS * math.sqrt(mean) + _SPARE_JOBS)


def events_per_job(scenario: Scenario) -> float:
    """The mean number of events in a job's life: its arrival, phase changes and departure."""
    leaving, _ = next_phase_table(scenario)
    return 1 + float(scenario.mean_jobs @ leaving / scenario.arrival_rates.sum())


def events_per_span(scenario: Scenario) -> float:
    """The mean number of events in one ``Scenario.span`` at r = 1. A run's time grows with it."""
    return float(scenario.span * scenario.arrival_rates.sum() * events_per_job(scenario))


def next_phase_table(scenario: Scenario) -> tuple[Floats, Floats]:
    """How fast a job leaves each phase, and where it goes next.

    Return the (phases,) total rates of leaving, and the (phases, phases + 1) cumulative
    probabilities of each next phase, with departure last.
    """
    rates = np.column_stack([scenario.transition_rates, scenario.departure_rates]).cumsum(axis=1)
    return rates[:, -1], rates / rates[:, -1:]


@kernel
def _draw_events(workload: MarkovWorkload) -> None:
    """Fill the workload's chunk with its next events, by Gillespie's method.

    The first pass draws each event's time, phases and slots, and prefetches the job's slot. The
    second looks up which job is there, by when the slot has reached the processor's cache.
    """
    groups, rng, members = workload.groups, workload.rng, workload.members
    outside = unsigned(len(groups) - 1)
    filled = unsigned(0)
    while filled < len(workload.events):
        if groups[outside].backlog:
            old = outside
            new = unsigned(_take_from_backlog(groups, rng))
        else:
            total_rate = 0.0
            for index in range(len(groups)):
                group = groups[index]
                total_rate += group.rate + group.rate_per_job * group.jobs
            workload.clock[0] += exponential(rng) / total_rate
            old = unsigned(_firing_group(groups, uniform(rng) * total_rate))
            new = unsigned(pick(rng, workload.destinations[old]))
            if workload.period and old == outside and uniform(rng) >= _kept_now(workload, new):
                continue
        source, target = groups[old], groups[new]
        if (source.jobs == 0) | (target.jobs == target.room):
            if source.jobs or old == outside:
                raise RuntimeError("more jobs are present than the simulator has room for")
            continue  # Only rounding can make an empty group fire.

        event = workload.events[filled]
        event.time = workload.clock[0]
        event.old_phase = OUTSIDE if old == outside else old
        event.new_phase = OUTSIDE if new == outside else new

        last = source.jobs - 1
        anyone = below(rng, source.jobs)
        transfer = workload.transfers[filled]
        # An arrival reuses the number that was freed last, which keeps the numbers in use low.
        transfer.source = source.start + (last if old == outside else anyone)
        transfer.last = source.start + last
        transfer.target = target.start + target.jobs
        prefetch(members, transfer.source)
        source.jobs -= 1
        target.jobs += 1
        filled = unsigned(filled + 1)

    for index in range(len(workload.events)):
        transfer = workload.transfers[index]
        job = members[transfer.source]
        members[transfer.source] = members[transfer.last]
        members[transfer.target] = job
        workload.events[index].job = job


@inlined
def _kept_now(workload: MarkovWorkload, phase: int) -> float:
    """The probability of keeping an arrival in this phase: its rate now, over its highest rate."""
    if phase == len(workload.factors):  # Only rounding can draw an arrival in no phase.
        return 0.0
    periods = workload.clock[0] / workload.period
    position = (periods - np.floor(periods)) * workload.factors[phase]
    point = min(int(position), workload.factors[phase] - 1)
    before, after = workload.kept[phase, point], workload.kept[phase, point + 1]
    return float(before + (position - point) * (after - before))


@inlined
def _firing_group(groups: Records[_Group], point: float) -> int:
    """The group that has the next event, given a uniform draw from zero to the total rate.

    The groups' rates are laid end to end, and this is the one in whose stretch ``point`` lies.
    Counting the stretches passed avoids branches.
    """
    index = 0
    passed = 0.0
    for phase in range(len(groups) - 1):
        passed += groups[phase].rate_per_job * groups[phase].jobs
        index += point >= passed
    return index


@inlined
def _take_from_backlog(groups: Records[_Group], rng: Rng) -> int:
    """Remove a random job from those still to arrive at time zero, and return its phase."""
    everyone = groups[-1]
    rank = int(uniform(rng) * everyone.backlog)
    phase = 0
    while rank >= groups[phase].backlog:
        rank -= groups[phase].backlog
        phase += 1
    groups[phase].backlog -= 1
    everyone.backlog -= 1
    return phase
