"""Poisson arrivals of jobs that move between phases as independent Markov chains."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints, Records, record_type
from sbp_gym.errors import InputError
from sbp_gym.jit import inlined, kernel, prefetch
from sbp_gym.rng import RNG, below, exponential, pick, seed_state, uniform
from sbp_gym.scenario import Scenario
from sbp_gym.workload.events import EVENT, OUTSIDE

MAX_JOBS_PRESENT = 20_000_000
_MAX_EVENTS_PER_JOB = 1e7

# There is one group of jobs per phase, and a last one of the numbers that are not in use. A group
# fires at rate + rate_per_job × size. ``backlog`` jobs are still to enter it at time zero.
_GROUP = record_type(
    start=np.uint32,
    size=np.uint32,
    room=np.uint32,
    backlog=np.uint32,
    rate=np.float64,
    rate_per_job=np.float64,
)
# Slots of ``members``: the job's own, its group's last, and the one that it moves to.
_TRANSFER = record_type(source=np.uint32, last=np.uint32, target=np.uint32)


class MarkovWorkload(NamedTuple):
    """Each array but ``destinations`` may have a leading axis of independent copies."""

    events: Records
    cursor: Ints
    clock: Floats
    rng: Records
    groups: Records
    members: Ints
    transfers: Records
    destinations: Floats

    @classmethod
    def allocate(cls, scenario: Scenario, r: float, copies: int, chunk: int) -> "MarkovWorkload":
        if events_per_job(scenario) > _MAX_EVENTS_PER_JOB:
            raise InputError(
                f"{scenario.name}: a job changes phase {events_per_job(scenario):.2g} times on "
                f"average, and the simulator's limit is {_MAX_EVENTS_PER_JOB:g}"
            )
        rooms = np.array([*map(_room, r * scenario.mean_jobs), job_slots(scenario, r)])
        groups = np.zeros((copies, len(rooms)), _GROUP)
        groups["room"], groups["start"] = rooms, rooms.cumsum() - rooms
        leaving, onward = next_phase_table(scenario)
        groups["rate_per_job"][:, :-1] = leaving
        groups["rate"][:, -1] = r * scenario.arrival_rates.sum()
        arriving = np.append(scenario.arrival_rates, 0).cumsum()
        return cls(
            events=np.zeros((copies, chunk), EVENT),
            cursor=np.zeros((copies, 1), np.uint32),
            clock=np.zeros((copies, 1)),
            rng=np.zeros((copies, 1), RNG),
            groups=groups,
            members=np.zeros((copies, rooms.sum()), np.uint32),
            transfers=np.zeros((copies, chunk), _TRANSFER),
            destinations=np.vstack([onward, arriving / arriving[-1]]),
        )

    def copy_at(self, index: int) -> "MarkovWorkload":
        return MarkovWorkload(
            self.events[index],
            self.cursor[index],
            self.clock[index],
            self.rng[index],
            self.groups[index],
            self.members[index],
            self.transfers[index],
            self.destinations,
        )

    def restart(self, seed: int, backlog: Sequence[int] = ()) -> None:
        """Go back to time zero, when ``backlog`` jobs in each phase arrive at once."""
        self.cursor[0], self.clock[0], self.rng[0] = len(self.events), 0.0, seed_state(seed)
        unused, waiting = self.groups[-1], self.groups["backlog"]
        self.groups["size"], unused["size"] = 0, unused["room"]
        waiting[:] = [*backlog, sum(backlog)] if backlog else 0
        self.members[unused["start"] :] = np.arange(int(unused["room"]) - 1, -1, -1)

    def refill(self) -> None:
        _draw_events(self)


def job_slots(scenario: Scenario, r: float) -> int:
    """More jobs than will ever be present at once."""
    mean = r * float(scenario.mean_jobs.sum())
    if mean > MAX_JOBS_PRESENT:
        raise InputError(
            f"r = {r:g} means {mean:.3g} jobs at once, and the limit is {MAX_JOBS_PRESENT:,}"
        )
    return _room(mean)


def _room(mean: float) -> int:
    """A Poisson count exceeds this with probability below 1e-30."""
    return math.ceil(mean + 12 * math.sqrt(mean) + 40)


def events_per_job(scenario: Scenario) -> float:
    """The arrival, the phase changes and the departure of an average job."""
    leaving, _ = next_phase_table(scenario)
    return 1 + float(scenario.mean_jobs @ leaving / scenario.arrival_rates.sum())


def next_phase_table(scenario: Scenario) -> tuple[Floats, Floats]:
    """Each phase's total rate, and the cumulative odds of where a job goes, departure last."""
    rates = np.column_stack([scenario.transition_rates, scenario.departure_rates]).cumsum(axis=1)
    return rates[:, -1], rates / rates[:, -1:]


@kernel
def _draw_events(workload: MarkovWorkload) -> None:
    """Gillespie's method, with arrivals and departures as moves from and to the last group.

    Which job moves is looked up in a second pass, by when its slot has reached the cache.
    """
    groups, rng, members = workload.groups, workload.rng, workload.members
    outside = np.uint32(len(groups) - 1)
    filled = np.uint32(0)
    while filled < len(workload.events):
        if groups[outside]["backlog"]:
            old, new = outside, np.uint32(_take_from_backlog(groups, rng))
        else:
            total = 0.0
            for index in range(len(groups)):
                total += (
                    groups[index]["rate"] + groups[index]["rate_per_job"] * groups[index]["size"]
                )
            workload.clock[0] += exponential(rng) / total
            old = np.uint32(_firing_group(groups, uniform(rng) * total))
            new = np.uint32(pick(rng, workload.destinations[old]))
        source, target = groups[old], groups[new]
        if (source["size"] == 0) | (target["size"] == target["room"]):
            continue  # See _room.
        event, transfer = workload.events[filled], workload.transfers[filled]
        event["time"] = workload.clock[0]
        event["old_phase"] = OUTSIDE if old == outside else old
        event["new_phase"] = OUTSIDE if new == outside else new
        last, anyone = np.int64(source["size"]) - 1, below(rng, source["size"])
        transfer["source"] = source["start"] + (last if old == outside else anyone)
        transfer["last"] = source["start"] + last
        transfer["target"] = target["start"] + target["size"]
        prefetch(members, transfer["source"])
        source["size"] -= 1
        target["size"] += 1
        filled = np.uint32(filled + 1)
    for index in range(len(workload.events)):
        transfer = workload.transfers[index]
        job = members[transfer["source"]]
        members[transfer["source"]] = members[transfer["last"]]
        workload.events[index]["job"] = members[transfer["target"]] = job


@inlined
def _firing_group(groups: Records, point: float) -> int:
    """The group in whose stretch of the total rate ``point`` lies. Counting avoids branches."""
    index, passed = 0, 0.0
    for phase in range(len(groups) - 1):
        passed += groups[phase]["rate_per_job"] * groups[phase]["size"]
        index += point >= passed
    return index


@inlined
def _take_from_backlog(groups: Records, rng: Records) -> int:
    rank, phase = int(uniform(rng) * groups[-1]["backlog"]), 0
    while rank >= groups[phase]["backlog"]:
        rank -= groups[phase]["backlog"]
        phase += 1
    groups[phase]["backlog"] -= 1
    groups[-1]["backlog"] -= 1
    return phase
