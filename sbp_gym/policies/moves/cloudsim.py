"""CloudSim's rules for moving jobs, after Beloglazov and Buyya.

They ignore both the budget of contention and the budget of moves. Under the threshold rule, THR, a
server is *overloaded* if its CPU is above 0.8. Under the local regression rule, LR, it is if 1.2
times a regression over its last ten samples forecasts 1 or more; with a shorter history, if its CPU
is above 0.7.

In each round an overloaded server sheds its smallest jobs until it is not. Their size is their
request of memory, or else of CPU. Each goes to the first active server that it does not overload,
or else to a new one. Then, from the least used up, a server is emptied if all its jobs fit
elsewhere.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from sbp_gym.cluster import (
    HISTORY,
    LOAD_TOLERANCE,
    MeasuredCluster,
    choose,
    has_room,
    open_server,
)
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.sample_moves import ANYWHERE, UNMARKED
from sbp_gym.policies.base import Policy
from sbp_gym.policies.measured.sums import Follower, Sums, clear_terms, follow, set_term
from sbp_gym.policies.moves.plan import (
    MovePlan,
    copy_servers,
    destination,
    drain_servers,
    list_jobs,
    plan_move,
    planned_server,
)
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.errors import check_number
from sbp_gym.support.jit import inlined
from sbp_gym.workload import OUTSIDE, MeasuredJob
from sbp_gym.world import MeasuredStart, Start, needs_a_trace

_SAMPLES = 10
"""The number of recent samples that LR's regression is fitted to."""
_SHORT_HISTORY_THRESHOLD = 0.7
"""The share of CPU above which LR calls a server overloaded, until a job there has ten samples."""
_CPU, _FORECAST, _SEASONED = range(3)
"""The positions of the numbers kept for each job and summed by server: its use of CPU, its part of
the forecast, and whether it has ten samples. Its use of each resource follows them. A regression is
linear, so a server's forecast is the sum of its jobs'.
"""
_FIRST_RESOURCE = 3


def forecast_weights() -> Floats:
    """(10,) the weights on the last ten samples, oldest first, whose sum forecasts the next one.

    The forecast extends a line fitted by weighted least squares, with tricube weights on age.
    """
    ages = np.arange(_SAMPLES)[::-1]
    roots = np.sqrt((1 - (ages / _SAMPLES) ** 3) ** 3)
    line = np.column_stack([np.ones(_SAMPLES), -ages])
    return np.asarray(np.array([1, 1]) @ np.linalg.pinv(line * roots[:, None]) * roots)


class _CloudSim(NamedTuple):
    """The dispatcher of CloudSim's rules, which is also the DrainRule of its own plans.

    Attributes:
        threshold: the share of CPU in use above which a server is overloaded.
        safety: the factor on the forecast under LR; zero under THR.
        cpu: the position of CPU among the resources.
        sized_by: the position of the resource whose request is a job's size.
        weights: (10,) the result of ``forecast_weights``.
        sums: each job's terms, as listed at _CPU, summed by server.
        is_shedding: (servers,) whether each server began this round overloaded.
        waiting: (terms,) the arriving job's terms.
        nothing: (terms,) zeros, for adding no job.
    """

    threshold: float
    safety: float
    cpu: int
    sized_by: int
    weights: Floats
    sums: Sums
    follower: Follower
    plan: MovePlan
    is_shedding: Bools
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
        set_term(self.sums, job, _CPU, usage.job_use[job, self.cpu].load)
        set_term(self.sums, job, _FORECAST, forecast)
        set_term(self.sums, job, _SEASONED, 1.0 if samples >= _SAMPLES else 0.0)
        for resource in range(usage.job_use.shape[1]):
            set_term(self.sums, job, _FIRST_RESOURCE + resource, usage.job_use[job, resource].load)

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
        """Plan a round: shed jobs from overloaded servers, and then drain those that can be."""
        plan = self.plan
        follow(self.follower, cluster, self)
        copy_servers(plan, cluster.accounting.usage)
        list_jobs(plan, cluster, marks)
        servers = plan.extent[0].servers
        for server in range(servers):
            self.is_shedding[server] = _is_overloaded(self, plan.terms[server], self.nothing)
            plan.servers[server].is_settled = self.is_shedding[server]
        for server in range(servers):
            while self.is_shedding[server] and _shed(self, cluster, server, marks):
                pass
        drain_servers(plan, self, cluster, marks, servers)
        return True

    def next_to_drain(self, cluster: MeasuredCluster) -> tuple[int, float]:
        """The server with the least CPU in use that may still be drained, and a cost of zero."""
        plan = self.plan
        best, least = NOBODY, np.inf
        for number in range(plan.extent[0].servers):
            server = plan.servers[number]
            if server.jobs and not server.is_settled and plan.terms[number, _CPU] < least:
                best, least = number, plan.terms[number, _CPU]
        return best, 0.0

    def destination(self, cluster: MeasuredCluster, job: int, home: int) -> tuple[int, float]:
        """The first other active server that a job fits, at no cost; or NOBODY, and inf."""
        plan, most_jobs = self.plan, cluster.accounting.usage.status[0].most_jobs
        for number in range(plan.extent[0].servers):
            is_open = 0 < plan.servers[number].jobs < most_jobs and not self.is_shedding[number]
            if (
                is_open
                and number != home
                and _fits(self, plan.terms[number], self.sums.by_job[job])
            ):
                return number, 0.0
        return NOBODY, np.inf

    def rehome(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        if cluster.accounting.usage.status[0].meant_for == ANYWHERE:
            return choose(self, cluster, job)
        return planned_server(cluster)


@inlined
def _is_overloaded(state: _CloudSim, terms: Floats, added: Floats) -> bool:
    """Whether a server with these summed terms is overloaded once ``added`` joins it."""
    if state.safety and terms[_SEASONED] + added[_SEASONED]:
        return bool(state.safety * (terms[_FORECAST] + added[_FORECAST]) >= 1)
    return bool(terms[_CPU] + added[_CPU] > state.threshold + LOAD_TOLERANCE)


@inlined
def _fits(state: _CloudSim, terms: Floats, added: Floats) -> bool:
    """Whether a server stays within capacity, and not overloaded, once ``added`` joins it."""
    for term in range(_FIRST_RESOURCE, len(terms)):
        if terms[term] + added[term] > 1 + LOAD_TOLERANCE:
            return False
    return not _is_overloaded(state, terms, added)


@inlined
def _shed(state: _CloudSim, cluster: MeasuredCluster, home: int, marks: Ints) -> bool:
    """Move the smallest job off a server, and return whether it should shed another."""
    plan, facts = state.plan, cluster.accounting.usage.facts
    if plan.servers[home].jobs < 2:
        return False
    smallest, least = NOBODY, np.inf
    job = plan.servers[home].first_job
    while job != NOBODY:
        if marks[job] == UNMARKED and facts[job, state.sized_by].request <= least:
            smallest, least = job, facts[job, state.sized_by].request
        job = plan.next_job[job]
    target, _ = destination(state, cluster, smallest, home)
    for number in range(plan.extent[0].servers):
        if target == NOBODY and not plan.servers[number].jobs:
            target = number
    if target == NOBODY:
        return False
    marks[smallest] = target
    plan_move(plan, state, smallest, home, marks)
    return _is_overloaded(state, plan.terms[home], state.nothing)


class CloudSimThreshold(Policy):
    """CloudSim's THR: move jobs off servers above ``threshold`` of their CPU, and drain others.

    Where no resource is called cpu, it goes by the first resource.
    """

    name = "cloudsim-thr"
    measured = True
    moves = True
    _safety = 0.0

    def __init__(self, threshold: float = 0.8) -> None:
        self._threshold = check_number("threshold", threshold, positive=True)

    def on_configurations(self, start: Start) -> NoReturn:
        raise needs_a_trace(self.name)

    def on_load(self, start: MeasuredStart) -> _CloudSim:
        usage, names = start.cluster.accounting.usage, start.resources
        cpu, terms = names.index("cpu") if "cpu" in names else 0, _FIRST_RESOURCE + len(names)
        sums = Sums.of(usage, terms)
        return _CloudSim(
            threshold=self._threshold,
            safety=self._safety,
            cpu=cpu,
            sized_by=names.index("memory") if "memory" in names else cpu,
            weights=forecast_weights(),
            sums=sums,
            follower=Follower.of(usage),
            plan=MovePlan.of(sums, terms),
            is_shedding=np.zeros(len(usage.servers), bool),
            waiting=np.zeros(terms),
            nothing=np.zeros(terms),
        )

    def is_oracle(self, has_requests: bool) -> bool:
        return not has_requests


class CloudSimRegression(CloudSimThreshold):
    """CloudSim's LR: move jobs off a server when ``safety`` × its forecast CPU reaches capacity."""

    name = "cloudsim-lr"

    def __init__(self, safety: float = 1.2) -> None:
        super().__init__(_SHORT_HISTORY_THRESHOLD)
        self._safety = check_number("safety", safety, positive=True)
