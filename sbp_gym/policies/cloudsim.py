"""CloudSim's consolidation, after Beloglazov and Buyya. It follows neither budget.

A server is *overloaded* under THR if its CPU is above 0.8. Under LR it is if 1.2 times a regression
over its last ten samples forecasts 1 or more; with a shorter history, if its CPU is above 0.7.

In each round an overloaded server sheds its smallest jobs until it is not. Their size is their
limit of memory, or else of CPU. Each goes to the first active server that it does not overload, or
else to a new one. Then, from the least used up, a server is emptied if all its jobs fit elsewhere.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from sbp_gym.arrays import Floats, Ints, Record, Records
from sbp_gym.cluster import (
    HISTORY,
    LOAD_TOLERANCE,
    MeasuredCluster,
    Usage,
    choose,
    has_room,
    open_server,
)
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.sample_moves import ANYWHERE, UNMARKED
from sbp_gym.errors import check_number
from sbp_gym.jit import inlined
from sbp_gym.policies.base import Policy
from sbp_gym.policies.sums import Follower, Sums, add_term, clear_terms, follow
from sbp_gym.workload import OUTSIDE, MeasuredJob
from sbp_gym.world import MeasuredStart, Start, needs_a_trace

_SAMPLES = 10
_SHORT_HISTORY_THRESHOLD = 0.7
_CPU, _FORECAST, _SEASONED = range(3)
"""A job's terms: its CPU, its part of the forecast, and whether it has ten samples. The use of each
resource follows them. A regression is linear, so a server's forecast is the sum of its jobs'."""
_FIRST_RESOURCE = 3


def forecast_weights() -> Floats:
    """Those on the last ten samples, oldest first, that give a weighted line's next value.

    The weights of the fit are tricubes of a sample's age.
    """
    ages = np.arange(_SAMPLES)[::-1]
    roots = np.sqrt((1 - (ages / _SAMPLES) ** 3) ** 3)
    line = np.column_stack([np.ones(_SAMPLES), -ages])
    return np.asarray(np.array([1, 1]) @ np.linalg.pinv(line * roots[:, None]) * roots)


class _Planned(Record):
    """A server as this round would leave it.

    Attributes:
        jobs: how many it holds.
        first_job: the head of the list of those that it began with, or NOBODY.
        is_shedding: whether it was overloaded.
        is_settled: whether it is not to be emptied.
    """

    jobs: int
    first_job: int
    is_shedding: bool
    is_settled: bool


class _Consolidating(NamedTuple):
    """The dispatcher.

    Attributes:
        threshold: of the present CPU.
        safety: what multiplies the forecast; zero under THR.
        cpu: the position of that resource.
        sized_by: that of the resource whose limit is a job's size.
        terms: (servers, terms) as this round would leave them.
        waiting: an arriving job's terms.
    """

    threshold: float
    safety: float
    cpu: int
    sized_by: int
    weights: Floats
    sums: Sums
    follower: Follower
    servers: Records[_Planned]
    terms: Floats
    next_job: Ints
    waiting: Floats
    nothing: Floats

    def refresh_job(self, cluster: MeasuredCluster, job: int) -> None:
        usage = cluster.accounting.usage
        clear_terms(self.sums, job, cluster.jobs[job].server)
        if cluster.jobs[job].phase == OUTSIDE:
            return
        samples, forecast = usage.jobs[job].samples, 0.0
        for position in range(_SAMPLES):
            sample = max(samples - _SAMPLES + position, 0)
            forecast += self.weights[position] * usage.history[job, self.cpu, sample % HISTORY]
        add_term(self.sums, job, _CPU, usage.job_use[job, self.cpu].load)
        add_term(self.sums, job, _FORECAST, forecast)
        add_term(self.sums, job, _SEASONED, 1.0 if samples >= _SAMPLES else 0.0)
        for resource in range(usage.job_use.shape[1]):
            add_term(self.sums, job, _FIRST_RESOURCE + resource, usage.job_use[job, resource].load)

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        usage = cluster.accounting.usage
        follow(self.follower, cluster, self)
        self.waiting[_CPU] = self.waiting[_FORECAST] = job.demand[self.cpu]
        for resource in range(len(job.demand)):
            self.waiting[_FIRST_RESOURCE + resource] = job.demand[resource]
        home = cluster.totals[0].home if cluster.totals[0].is_moving else NOBODY
        for server in range(usage.status[0].servers_seen):
            is_open = usage.servers[server].jobs and has_room(cluster.accounting, server, job.phase)
            if (
                is_open
                and server != home
                and _fits(self, self.sums.by_server[server], self.waiting)
            ):
                return server
        return open_server(cluster.accounting)

    def mark_jobs(self, cluster: MeasuredCluster, marks: Ints) -> bool:
        usage = cluster.accounting.usage
        follow(self.follower, cluster, self)
        seen = _begin_round(self, cluster, marks)
        for server in range(seen):
            while self.servers[server].is_shedding and _shed(self, usage, server, seen, marks):
                pass
        for _ in range(seen):
            emptiest = _least_used(self, seen)
            if emptiest == NOBODY:
                break
            _empty(self, usage, emptiest, seen, marks)
        return True

    def rehome(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        meant_for = cluster.accounting.usage.status[0].meant_for
        if meant_for == ANYWHERE:
            return choose(self, cluster, job)
        return int(
            meant_for if has_room(cluster.accounting, meant_for, 0) else cluster.totals[0].home
        )


@inlined
def _is_overloaded(state: _Consolidating, terms: Floats, added: Floats) -> bool:
    if state.safety and terms[_SEASONED] + added[_SEASONED]:
        return bool(state.safety * (terms[_FORECAST] + added[_FORECAST]) >= 1)
    return bool(terms[_CPU] + added[_CPU] > state.threshold + LOAD_TOLERANCE)


@inlined
def _fits(state: _Consolidating, terms: Floats, added: Floats) -> bool:
    for term in range(_FIRST_RESOURCE, len(terms)):
        if terms[term] + added[term] > 1 + LOAD_TOLERANCE:
            return False
    return not _is_overloaded(state, terms, added)


@inlined
def _begin_round(state: _Consolidating, cluster: MeasuredCluster, marks: Ints) -> int:
    """Return how many servers' numbers the round covers, with room for those that it opens."""
    usage = cluster.accounting.usage
    seen = min(2 * usage.status[0].servers_seen + 1, len(state.servers))
    for number in range(seen):
        for term in range(len(state.nothing)):
            state.terms[number, term] = state.sums.by_server[number, term]
        server = state.servers[number]
        server.jobs = usage.servers[number].jobs
        server.first_job = NOBODY
        server.is_shedding = _is_overloaded(state, state.terms[number], state.nothing)
        server.is_settled = server.is_shedding
    for job in range(usage.status[0].jobs_seen):
        marks[job] = UNMARKED
        if cluster.jobs[job].phase != OUTSIDE:
            server = state.servers[cluster.jobs[job].server]
            state.next_job[job] = server.first_job
            server.first_job = job
    return int(seen)


@inlined
def _shift(state: _Consolidating, job: int, server: int, sign: int) -> None:
    state.servers[server].jobs += sign
    for term in range(len(state.nothing)):
        state.terms[server, term] += sign * state.sums.by_job[job, term]


@inlined
def _first_fit(state: _Consolidating, usage: Usage, job: int, home: int, seen: int) -> int:
    for number in range(seen):
        server = state.servers[number]
        is_open = 0 < server.jobs < usage.status[0].most_jobs and not server.is_shedding
        if is_open and number != home and _fits(state, state.terms[number], state.sums.by_job[job]):
            return number
    return NOBODY


@inlined
def _shed(state: _Consolidating, usage: Usage, home: int, seen: int, marks: Ints) -> bool:
    """Move the smallest job off a server, and return whether it should shed another."""
    if state.servers[home].jobs < 2:
        return False
    smallest, least = NOBODY, np.inf
    job = state.servers[home].first_job
    while job != NOBODY:
        if marks[job] == UNMARKED and usage.facts[job, state.sized_by].limit <= least:
            smallest, least = job, usage.facts[job, state.sized_by].limit
        job = state.next_job[job]
    target = _first_fit(state, usage, smallest, home, seen)
    for number in range(seen):
        if target == NOBODY and not state.servers[number].jobs:
            target = number
    if target == NOBODY:
        return False
    marks[smallest] = target
    _shift(state, smallest, home, -1)
    _shift(state, smallest, target, 1)
    state.servers[target].is_settled = True
    return _is_overloaded(state, state.terms[home], state.nothing)


@inlined
def _least_used(state: _Consolidating, seen: int) -> int:
    best, least = NOBODY, np.inf
    for number in range(seen):
        server = state.servers[number]
        if server.jobs and not server.is_settled and state.terms[number, _CPU] < least:
            best, least = number, state.terms[number, _CPU]
    return best


@inlined
def _empty(state: _Consolidating, usage: Usage, home: int, seen: int, marks: Ints) -> None:
    """Move all of a server's jobs, or none."""
    server = state.servers[home]
    server.is_settled = True
    job, all_fit = server.first_job, True
    while job != NOBODY and all_fit:
        target = _first_fit(state, usage, job, home, seen)
        all_fit = target != NOBODY
        if all_fit:
            marks[job] = target
            _shift(state, job, target, 1)
        job = state.next_job[job]
    job = server.first_job
    while job != NOBODY:
        if all_fit:
            _shift(state, job, home, -1)
            state.servers[marks[job]].is_settled = True
        elif marks[job] != UNMARKED:
            _shift(state, job, marks[job], -1)
            marks[job] = UNMARKED
        job = state.next_job[job]


class CloudSimThreshold(Policy):
    """THR. Where no resource is called cpu, it goes by the first."""

    name = "cloudsim-thr"
    measured = True
    moves = True
    _safety = 0.0

    def __init__(self, threshold: float = 0.8) -> None:
        self._threshold = check_number("threshold", threshold, positive=True)

    def on_configurations(self, start: Start) -> NoReturn:
        raise needs_a_trace(self.name)

    def on_load(self, start: MeasuredStart) -> _Consolidating:
        usage, names = start.cluster.accounting.usage, start.resources
        cpu, terms = names.index("cpu") if "cpu" in names else 0, _FIRST_RESOURCE + len(names)
        return _Consolidating(
            threshold=self._threshold,
            safety=self._safety,
            cpu=cpu,
            sized_by=names.index("memory") if "memory" in names else cpu,
            weights=forecast_weights(),
            sums=Sums.of(usage, terms),
            follower=Follower.of(usage),
            servers=_Planned.zeros(len(usage.servers)),
            terms=np.zeros((len(usage.servers), terms)),
            next_job=np.zeros(len(usage.jobs), np.int64),
            waiting=np.zeros(terms),
            nothing=np.zeros(terms),
        )

    def is_oracle(self, has_limits: bool) -> bool:
        return not has_limits


class CloudSimRegression(CloudSimThreshold):
    """LR."""

    name = "cloudsim-lr"

    def __init__(self, safety: float = 1.2) -> None:
        super().__init__(_SHORT_HISTORY_THRESHOLD)
        self._safety = check_number("safety", safety, positive=True)
