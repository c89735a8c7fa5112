"""The observer of ``SBPMeasured-v0``: the waiting job, the cluster, and a few of its servers.

Action 0 opens a server, and action n joins candidate n. SBPMeasuredEnv defines the slots.
Amounts are shares of one server, so the spaces are the same for any trace, and nothing is read that
a real scheduler would not have. A job's true peak, which stands in for a missing request in the
accounting, is never shown.
"""

import math
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.cluster import MeasuredCluster, Totals, Usage, open_server
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.usage import span_so_far
from sbp_gym.env.measured.shortlist import (
    CANDIDATES,
    Shortlist,
    draw,
    drop_full,
    note_change,
    note_choice,
)
from sbp_gym.env.observer import MASKED
from sbp_gym.policies.measured.sums import Follower, Sums, clear_terms, follow, set_term
from sbp_gym.support.arrays import Floats, Ints, Record, Records
from sbp_gym.support.jit import called, inlined
from sbp_gym.workload import OUTSIDE, MeasuredJob
from sbp_gym.world import MeasuredStart

NEW_SERVER = 0
"""The action that opens a server."""
ACTIONS = 1 + CANDIDATES

SHARED_SLOTS = (
    *("job.use", "job.least_use", "job.limit", "job.has_limit"),
    *("cluster.smallness", "cluster.load", "cluster.jobs"),
    *("budget.size", "budget.rate", "budget.debt"),
    *("job.is_move", "moves.size", "moves.debt", "day.sine", "day.cosine"),
)
"""The names of the slots on the job, the cluster and the budgets, which ``write_shared`` fills."""
_USE, _LEAST_USE, _REQUEST, _HAS_REQUEST, _SMALLNESS, _CLUSTER_LOAD, _CLUSTER_JOBS = range(7)
_BUDGET_SIZE, _RATE, _DEBT = range(7, 10)
_IS_MOVE, _MOVES_SIZE, _MOVE_DEBT, _SINE, _COSINE = range(10, 15)
_CANDIDATE_SLOTS = (
    *("offered", "load", "load_with_job", "least_load_with_job", "mean", "spread"),
    *("room", "limits_with_job", "jobs", "mean_age", "least_age", "is_home"),
)
_OFFERED, _LOAD, _WITH_JOB, _LEAST_WITH_JOB, _MEAN, _SPREAD = range(6)
_ROOM, _REQUESTS_WITH_JOB, _JOBS, _MEAN_AGE, _LEAST_AGE, _IS_HOME = range(6, 12)
_FIRST_CANDIDATE, _CANDIDATE_WIDTH = len(SHARED_SLOTS), len(_CANDIDATE_SLOTS)
SLOTS = (
    *SHARED_SLOTS,
    *(f"candidate{action}.{slot}" for action in range(1, ACTIONS) for slot in _CANDIDATE_SLOTS),
)
"""The name of each slot of v0's observation. In these names, a "limit" is a job's request."""

MOST_AMOUNT = 4.0
"""The largest amount that an observation shows, in servers. A larger one is shown as this."""
USUAL_JOBS, _USUAL_BUDGET, _USUAL_DEBT = 8.0, 0.01, 5.0
"""The number of jobs on a server, the budget and the debt that ``squashed`` shows as one half."""
_LEAST_OVERSPEND_UNIT = 1e-5
"""The smallest unit for showing overspend. The unit is the budget, unless that is below this."""
_DAY = 86_400.0
"""The length of a day, in seconds."""
_ARRIVAL_TIMES = 0
"""The index of the observer's one sum by server: that of its jobs' arrival times."""


def space() -> Box:
    """The observation space of ``SBPMeasured-v0``."""
    low = np.zeros(len(SLOTS), np.float32)
    low[[_RATE, _DEBT, _MOVE_DEBT, _SINE, _COSINE]] = -1
    amounts = "use", "limit", "load", "job", "mean", "spread", "room"
    is_amount = [slot.endswith(amounts) and slot != "job.has_limit" for slot in SLOTS]
    return Box(low, np.where(is_amount, MOST_AMOUNT, 1).astype(np.float32))


class ObserverSettings(Record):
    """The settings of the run that the observer needs, and when it last drew the candidates.

    Attributes:
        budget: the mean cost allowed for each active server.
        moves: the number of moves allowed for each job placed.
        began: the time in the whole trace at which the cluster's clock started.
        has_requests: whether the trace states the jobs' requests.
        is_forbidden: whether the cost is `forbidden`, which masks a server that is too full.
        events: the cluster's count of events when the candidates were last drawn.
    """

    budget: float
    moves: float
    began: float
    has_requests: bool
    is_forbidden: bool
    events: int


def settings_of(start: MeasuredStart | None) -> Records[ObserverSettings]:
    """(1,) the settings of an observer that has drawn no candidates yet; zeros with no start."""
    names = ("budget", "moves", "began", "has_requests", "is_forbidden") if start else ()
    return ObserverSettings.one(**{name: getattr(start, name) for name in names}, events=-1)


class Candidates(NamedTuple):
    """The Observer of ``SBPMeasured-v0``, which shows the job, the cluster and each candidate
    server.

    Attributes:
        shortlist: the candidates, and the groups of servers that they are drawn from.
        follower: finds the jobs and servers that have changed since the last decision.
        sums: for each server, the sum of its jobs' arrival times, which gives their mean age.
        newest: (servers,) the latest arrival time of any job that each server has taken.
        settings: (1,) the run's settings.
    """

    shortlist: Shortlist
    follower: Follower
    sums: Sums
    newest: Floats
    settings: Records[ObserverSettings]

    @classmethod
    def of(cls, usage: Usage, start: MeasuredStart | None) -> "Candidates":
        """Make an observer for a cluster with this record of use.

        With no ``start`` the result is a placeholder, from which a batch's arrays get their shapes.
        """
        return cls(
            shortlist=Shortlist.of(usage, start.seed if start else 0),
            follower=Follower.of(usage),
            sums=Sums.of(usage, 1),
            newest=np.zeros(len(usage.servers)),
            settings=settings_of(start),
        )

    def refresh_job(self, cluster: MeasuredCluster, job: int) -> None:
        """Update the sums of arrival times for a job that has arrived, changed or left."""
        placement, arrived = cluster.jobs[job], cluster.accounting.usage.jobs[job].arrived
        clear_terms(self.sums, job, placement.server)
        if placement.phase != OUTSIDE:
            set_term(self.sums, job, _ARRIVAL_TIMES, arrived)
            self.newest[placement.server] = max(self.newest[placement.server], arrived)

    def write(self, cluster: MeasuredCluster, job: MeasuredJob, slots: Floats, mask: Ints) -> None:
        usage, totals, settings = cluster.accounting.usage, cluster.totals[0], self.settings[0]
        redraw(self, cluster, job)
        home = active_home(cluster)
        span = span_so_far(usage.status[0], totals)
        write_shared(settings, cluster, job, slots)
        mask[NEW_SERVER] = 1
        for place in range(CANDIDATES):
            server = self.shortlist.servers[place]
            first = _FIRST_CANDIDATE + place * _CANDIDATE_WIDTH
            own = slots[first : first + _CANDIDATE_WIDTH]
            mask[1 + place] = server != NOBODY
            if server == NOBODY:
                for slot in range(_CANDIDATE_WIDTH):
                    own[slot] = 0
            else:
                _write_loads(usage, server, job, settings.has_requests, own)
                _write_jobs(self, usage, server, totals.time, span, own)
                own[_IS_HOME] = server == home

    def decode(self, cluster: MeasuredCluster, job: MeasuredJob, action: int) -> int:
        server, totals = open_server(cluster.accounting), cluster.totals[0]
        # A lifted job that was alone has left its server empty, so "a new server" is that one.
        if totals.is_moving and not cluster.accounting.usage.servers[totals.home].jobs:
            server = totals.home
        candidate = server if action == NEW_SERVER else self.shortlist.servers[action - 1]
        note_choice(self.shortlist, server if candidate == NOBODY else candidate)
        return MASKED if candidate == NOBODY else candidate

    def stay_action(self, cluster: MeasuredCluster) -> int:
        """The action that declines a move. For a job that was alone, it is NEW_SERVER."""
        for place in range(CANDIDATES):
            if self.shortlist.servers[place] == cluster.totals[0].home:
                return place + 1
        return NEW_SERVER


@called
def redraw(observer: Candidates, cluster: MeasuredCluster, job: MeasuredJob) -> bool:
    """Draw the candidates, unless that has been done for this job. Return whether it did."""
    usage, totals, settings = cluster.accounting.usage, cluster.totals[0], observer.settings[0]
    if settings.events == totals.events:
        return False
    settings.events = totals.events
    for server in observer.follower.changed[: follow(observer.follower, cluster, observer)]:
        note_change(observer.shortlist, usage, server)
    draw(observer.shortlist, job, settings.has_requests, active_home(cluster))
    if settings.is_forbidden:
        drop_full(observer.shortlist, usage, job, active_home(cluster))
    return True


@inlined
def active_home(cluster: MeasuredCluster) -> int:
    """The server that the waiting job was lifted off, if it holds other jobs; or else NOBODY."""
    totals = cluster.totals[0]
    is_active = totals.is_moving and cluster.accounting.usage.servers[totals.home].jobs > 0
    return int(totals.home) if is_active else NOBODY


@inlined
def amount(shares: float) -> float:
    """Clip an amount, in shares of a server, to the range that an observation can show."""
    return min(max(shares, 0.0), MOST_AMOUNT)


@inlined
def squashed(value: float, usual: float) -> float:
    """Map any value to between −1 and 1, so that zero stays zero and ``usual`` becomes one half."""
    return value / (abs(value) + usual)


@inlined
def write_shared(
    settings: ObserverSettings, cluster: MeasuredCluster, job: MeasuredJob, slots: Floats
) -> None:
    """Write the slots that SHARED_SLOTS names, at the start of ``slots``."""
    usage, totals = cluster.accounting.usage, cluster.totals[0]
    _write_job(job, settings.has_requests, slots)
    _write_cluster(usage.load, totals, slots)
    _write_budget(settings.budget, totals, span_so_far(usage.status[0], totals), slots)
    _write_moves_and_time(settings, totals, slots)


@inlined
def _write_job(job: MeasuredJob, has_requests: bool, slots: Floats) -> None:
    use = request = 0.0
    least_use = np.inf
    for resource in range(len(job.demand)):
        use = max(use, job.demand[resource])
        least_use = min(least_use, job.demand[resource])
        request = max(request, job.facts[resource].request)
    slots[_USE] = amount(use)
    slots[_LEAST_USE] = amount(least_use)
    slots[_REQUEST] = amount(request) * has_requests
    slots[_HAS_REQUEST] = has_requests


@inlined
def _write_cluster(total_load: Floats, totals: Totals, slots: Floats) -> None:
    load, servers = 0.0, max(totals.servers, 1.0)
    for total in total_load:
        load = max(load, total)
    slots[_SMALLNESS] = 1 / math.sqrt(1 + totals.servers)
    slots[_CLUSTER_LOAD] = amount(load / servers)
    slots[_CLUSTER_JOBS] = squashed(totals.jobs / servers, USUAL_JOBS)


@inlined
def _write_budget(budget: float, totals: Totals, span: float, slots: Floats) -> None:
    """Write the budget, the present overspend and the debt.

    The debt is the overspend so far, in units of the cluster's budget for one ``span``, which is
    about a job's lifetime.
    """
    unit = max(budget, _LEAST_OVERSPEND_UNIT)
    rate = (totals.cost - budget * totals.rent) / (unit * max(totals.rent, 1.0))
    mean_rent = max(totals.rent_time / totals.time if totals.time else 0.0, 1.0)
    debt = (totals.cost_time - budget * totals.rent_time) / (unit * mean_rent * span)
    slots[_BUDGET_SIZE] = squashed(budget, _USUAL_BUDGET)
    # The rate is (c − ε) / ε for a cost c for each server, so this is (c − ε) / (c + ε).
    slots[_RATE] = max(rate / (rate + 2), -1.0)
    slots[_DEBT] = squashed(debt, _USUAL_DEBT)


@inlined
def _write_moves_and_time(settings: ObserverSettings, totals: Totals, slots: Floats) -> None:
    excess = totals.moves - settings.moves * totals.placed
    angle = 2 * math.pi * (settings.began + totals.time) / _DAY
    slots[_IS_MOVE] = totals.is_moving
    slots[_MOVES_SIZE] = squashed(settings.moves, 1.0)
    slots[_MOVE_DEBT] = squashed(excess, max(settings.moves * totals.jobs, 1.0))
    slots[_SINE] = math.sin(angle)
    slots[_COSINE] = math.cos(angle)


@inlined
def _write_loads(
    usage: Usage, server: int, job: MeasuredJob, has_requests: bool, own: Floats
) -> None:
    """Write one candidate's slots of load and requests into ``own``, its part of the observation.

    The slots that include the job take the extreme over the resources. The others are of the
    resource that would be fullest, going by its recent mean and spread with the job added.
    """
    tightest, highest = 0, -1.0
    most = requests = 0.0
    least = np.inf
    for resource in range(len(job.demand)):
        use = usage.server_use[server, resource]
        likely = use.average + math.sqrt(use.variance) + job.demand[resource]
        if likely > highest:
            tightest = resource
            highest = likely
        most = max(most, use.load + job.demand[resource])
        least = min(least, use.load + job.demand[resource])
        requests = max(requests, use.request + job.facts[resource].request)
    use = usage.server_use[server, tightest]
    own[_OFFERED] = 1
    own[_LOAD] = amount(use.load)
    own[_WITH_JOB] = amount(most)
    own[_LEAST_WITH_JOB] = amount(least)
    own[_MEAN] = amount(use.average)
    own[_SPREAD] = amount(math.sqrt(use.variance))
    own[_ROOM] = amount(use.request - use.load) * has_requests
    own[_REQUESTS_WITH_JOB] = amount(requests) * has_requests


@inlined
def _write_jobs(
    observer: Candidates, usage: Usage, server: int, now: float, span: float, own: Floats
) -> None:
    """Write the number and the ages of one candidate's jobs into ``own``, its slots."""
    jobs = usage.servers[server].jobs
    mean_age = now - observer.sums.by_server[server, _ARRIVAL_TIMES] / jobs
    own[_JOBS] = squashed(jobs, USUAL_JOBS)
    own[_MEAN_AGE] = squashed(max(mean_age, 0.0), span)
    own[_LEAST_AGE] = squashed(now - observer.newest[server], span)
