"""The jobs, the types of server and the terms of a plan; and whether a given fleet meets them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Bools, Floats, Ints
from sbp_gym.planner.catalogue import Catalogue, Counts
from sbp_gym.planner.histories import Histories, halves_of, histories_of, staying_by_size
from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.planner.packing import Packing
from sbp_gym.planner.playing import FULL, UNPLACED, Placing, Playing
from sbp_gym.planner.pooled import PooledLoad
from sbp_gym.planner.rules import LiveRule, rules_for

_MOST_IDLE_SERVERS = 1000
_CHECKS = 16
"""A run is checked this many times on its way, and given up once it has failed."""
_RETRIES = 3
"""Where histories are not exact, a packing that overspends on the trace aims lower this often."""
_LOWER_AIM = 0.98


class HeldOut(NamedTuple):
    """One half of the history, under a plan that was made from the other.

    Attributes:
        cost: the overrun of all resources; inf if a job found no server.
        exceeded: (resources,) whether each was ever above capacity.
    """

    cost: float
    exceeded: Bools


class FleetSolution(NamedTuple):
    """A fleet that meets a task.

    Attributes:
        fleet: how many of each type.
        assignment: (jobs,) each one's server.
        rule: the one that placed the jobs that come and go.
        backtest: both halves, if it had to pass one.
    """

    fleet: Counts
    assignment: Ints
    rule: LiveRule
    backtest: tuple[HeldOut, ...]


class Evidence:
    """What is worked out from the jobs once, for all the tasks on them."""

    def __init__(self, jobs: PlannedJobs) -> None:
        self.jobs = jobs
        self.pool = PooledLoad.of(jobs)
        self._latest: tuple[Bools, Histories, list[Histories]] | None = None

    def histories(self, hard: Bools, unit: Floats, half: int | None) -> Histories:
        """Only the latest are kept, since they are as large as the trace."""
        staying = staying_by_size(self.jobs, hard, unit)
        if not self._has_latest(hard, staying):
            self._latest = None
        if self._latest is None:
            self._latest = hard, histories_of(self.jobs, hard, staying), []
        _, whole, halves = self._latest
        if half is not None and not halves:
            halves += halves_of(whole, self.jobs)
        return whole if half is None else halves[half]

    def _has_latest(self, hard: Bools, staying: Ints) -> bool:
        if self._latest is None:
            return False
        was_hard, whole, _ = self._latest
        return np.array_equal(was_hard, hard) and np.array_equal(whole.jobs, staying)


@dataclass(frozen=True, eq=False)
class PlanTask:
    """The load to carry, and what may carry it.

    Attributes:
        evidence: the jobs.
        catalogue: the types of server.
        never_exceeded: (resources,) those that the user holds hard.
        budget: the mean overrun allowed.
        margin: the share of extra load.
        on_trial: called with each fleet that is tried.
    """

    evidence: Evidence
    catalogue: Catalogue
    never_exceeded: Bools
    budget: float
    margin: float = 0.0
    on_trial: Callable[[Counts], None] = lambda _fleet: None

    @property
    def jobs(self) -> PlannedJobs:
        return self.evidence.jobs

    @property
    def hard(self) -> Bools:
        """(resources,) with no budget, all are."""
        return self.never_exceeded | (self.budget == 0)

    @property
    def most_servers(self) -> int:
        """Beyond one for each job, servers are idle, and only lower the mean overrun."""
        return len(self.jobs) + _MOST_IDLE_SERVERS

    def histories(self, fleet: Counts, half: int | None) -> Histories:
        """No peak may be missed of a hard resource, or of one that some type lacks.

        A fleet of one type is packed as if there were no other, so more types never cost more.
        """
        kinds = np.flatnonzero(fleet)
        types = self.catalogue.taken(kinds) if len(kinds) == 1 else self.catalogue
        is_lacked = (types.capacity == 0).any(axis=0)
        return self.evidence.histories(self.hard | is_lacked, types.largest, half)

    @cached_property
    def growth(self) -> Floats:
        """(jobs, resources) the factor on demand. No job outgrows the type that suits it best."""
        peaks, wanted = self.jobs.peaks, 1 + self.margin
        growth = np.full(peaks.shape, wanted)
        for job in np.flatnonzero(~self.fitting(self.needs_of(wanted * peaks)).any(axis=1)):
            is_limited = self.hard & (peaks[job] > 0)
            room = self.catalogue.capacity[:, is_limited] / peaks[job, is_limited]
            fits = self.fitting(self.needs_of(peaks[job : job + 1]))[0]
            best = np.where(fits, room.min(axis=1, initial=wanted), -1).argmax()
            growth[job, is_limited] = room[best].clip(1, wanted)
        return growth

    def needs_of(self, peaks: Floats) -> Floats:
        """(jobs, resources) what a server must have: the peak if it is hard, and else just some."""
        return np.where(self.hard, peaks / FULL, np.where(peaks > 0, np.finfo(float).tiny, 0))

    def fitting(self, needs: Floats) -> Bools:
        """(jobs, types) whether the job can go on the type at all."""
        fits = np.ones((len(needs), len(self.catalogue)), bool)
        for need, capacity in zip(needs.T, self.catalogue.capacity.T, strict=True):
            fits &= need[:, None] <= capacity
        return fits

    @cached_property
    def needs(self) -> Floats:
        return self.needs_of(self.growth * self.jobs.peaks)

    @cached_property
    def fits(self) -> Bools:
        return self.fitting(self.needs)

    @cached_property
    def pool(self) -> PooledLoad:
        """With the least growth of any job, so that it stays a bound."""
        pool, factors = self.evidence.pool, self.growth.min(axis=0)
        loads = [load.grown(factor) for load, factor in zip(pool.loads, factors, strict=True)]
        return replace(pool, loads=loads)

    def could_serve(self, fleet: Counts) -> bool:
        """A quick test, which every fleet that does serve passes."""
        counts = np.array([fleet], float)
        is_large_enough = self.pool.allows(counts, self.catalogue, self.hard, self.budget)[0]
        return bool(is_large_enough) and self.has_a_type_for_all(fleet)

    def has_a_type_for_all(self, fleet: Counts) -> bool:
        return bool(self.fits[:, np.flatnonzero(fleet)].any(axis=1).all())

    def solve(self, fleet: Counts, *, backtested: bool = False) -> FleetSolution | None:
        """An assignment that keeps the budget and every constraint, if one is found."""
        if not self.could_serve(fleet):
            return None
        self.on_trial(fleet)
        trial = FleetTrial(self, fleet)
        for rule in rules_for(self.jobs):
            halves = trial.backtest(rule) if backtested else iter(())
            passed = tuple(takewhile(lambda half: half.cost <= self.budget, halves))
            if backtested and self.jobs.middle and len(passed) < 2:
                continue
            if (assignment := trial.assignment(rule)) is not None:
                return FleetSolution(fleet, assignment, rule, passed)
        return None


class FleetTrial:
    """One fleet, under each rule in turn. The rules share its packings of the jobs that stay."""

    def __init__(self, task: PlanTask, fleet: Counts) -> None:
        self._task, self._jobs, self._fleet = task, task.jobs, fleet
        self._servers = task.catalogue.servers_of(fleet)
        self._packings: dict[tuple[int | None, bool], Packing] = {}

    def assignment(self, rule: LiveRule) -> Ints | None:
        """Made from the whole history, and checked on it."""
        task, aim = self._task, self._task.budget
        for _ in range(_RETRIES):
            if self._jobs.stays.any() and not self._packing(None, rule).reach(aim):
                return None
            playing = self._playing(None, rule, task.growth)
            cost = self._cost(playing, rule)
            if cost <= task.budget:
                return playing.assignment if self._holds_without_margin(rule) else None
            if math.isinf(cost):
                return None
            aim *= _LOWER_AIM * task.budget / cost
        return None

    def _cost(self, playing: Playing, rule: LiveRule) -> float:
        """Of the whole run; inf once it has broken a constraint, or a live rule has overspent."""
        duration = self._jobs.trace.duration
        for until in np.linspace(0, duration, _CHECKS + 1)[1:]:
            if not playing.advance(until) or (playing.exceeded() & self._task.hard).any():
                return math.inf
            if rule.name and playing.cost_time / duration > self._task.budget:
                return math.inf
        return playing.cost_time / duration

    def _holds_without_margin(self, rule: LiveRule) -> bool:
        """With less load a live rule chooses otherwise, so its success may have been luck."""
        if not (rule.name and self._task.margin):
            return True
        playing = self._playing(None, rule, np.ones_like(self._task.growth))
        return self._cost(playing, rule) <= self._task.budget

    def backtest(self, rule: LiveRule) -> Iterator[HeldOut]:
        """The later half under a plan from the earlier, and then the other way round."""
        middle, duration = self._jobs.middle, self._jobs.trace.duration
        if middle is None:
            return
        for planned_on, (start, end) in enumerate([(middle, duration), (0, middle)]):
            playing = self._playing(planned_on, rule, self._task.growth)
            has_room = playing.advance(start)
            playing.overrun[:] = 0
            has_room = has_room and playing.advance(end)
            cost = playing.cost_time / (end - start) if has_room else math.inf
            yield HeldOut(cost, playing.exceeded())

    def _packing(self, half: int | None, rule: LiveRule) -> Packing:
        task, key = self._task, (half, rule.packs)
        if key not in self._packings:
            histories = task.histories(self._fleet, half)
            terms = task.growth, self._jobs.groups, task.hard, self._servers
            self._packings[key] = Packing(histories, *terms, packs=rule.packs)
            if task.margin or rule.name:  # More load is to come.
                self._packings[key].settle()
        return self._packings[key]

    def _playing(self, half: int | None, rule: LiveRule, growth: Floats) -> Playing:
        """A rule leaves the jobs that stay room for their peak of each hard resource."""
        task, jobs = self._task, self._jobs
        assignment = np.full(len(jobs), UNPLACED)
        set_aside: Floats = np.zeros(self._servers.capacity.shape)
        if jobs.stays.any():
            packing = self._packing(half, rule)
            assignment[task.histories(self._fleet, half).jobs] = packing.assignment
            set_aside = packing.peaks() * task.hard
        requests = 0 if jobs.trace.limits is None else jobs.trace.limits
        placing = Placing(
            fixed=rule.of_request * growth * requests,
            of_use=np.where(jobs.stays[:, None], ~task.hard, float(rule.of_use)),
            set_aside=set_aside,
            needs=task.needs,
            hard=task.hard,
            packs=rule.packs,
        )
        return Playing(jobs, growth, self._servers, assignment, placing)
