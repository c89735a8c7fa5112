"""The observer of ``SBPMeasured-v1``: v0's slots with the candidates sorted, and then forecasts.

The env's docstring defines the slots. Like v0's observer, it reads nothing from the future.
"""

import math
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.cluster import MeasuredCluster, Totals, Usage
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.usage import mean_life, span_so_far, total_age, usual_interval
from sbp_gym.env.measured import candidates, prices
from sbp_gym.env.measured.candidates import MOST_AMOUNT, Candidates, amount, redraw, squashed
from sbp_gym.env.measured.prices import PRICE_RANGE, USUAL_MOVE_PRICE, PriceFeedback
from sbp_gym.env.measured.shortlist import CANDIDATES
from sbp_gym.env.observer import decode, stay_action, write
from sbp_gym.policies.measured.sums import Follower, Sums, clear_terms, follow, set_term
from sbp_gym.policies.measured.usage_statistics import (
    UsageStatistics,
    add_sample,
    later_use,
    refit,
    share_of,
)
from sbp_gym.support.arrays import Floats, Ints, Record, Records
from sbp_gym.support.jit import called, inlined
from sbp_gym.workload import OUTSIDE, MeasuredJob

_SHOWN_RESOURCES = "first", "second"
CLUSTER_SLOTS = "price.contention", "price.move", "workload.life", "workload.age"
_CONTENTION_PRICE, _MOVE_PRICE, _LIFE, _AGE = range(len(CLUSTER_SLOTS))
_RESOURCE_SLOTS = "job_use", "job_likely", "job_deviation", "load", "growth", "variation", "used"
_USE, _JOB_LIKELY, _JOB_DEVIATION, _LOAD, _GROWTH, _VARIATION, _USED = range(len(_RESOURCE_SLOTS))
_SERVER_SLOTS = "likely", "deviation", "risk", "young_load", "young_room"
_LIKELY, _DEVIATION, _RISK, _YOUNG_LOAD, _YOUNG_ROOM = range(len(_SERVER_SLOTS))
SLOTS = (
    *candidates.SLOTS,
    *CLUSTER_SLOTS,
    *(f"{resource}.{slot}" for resource in _SHOWN_RESOURCES for slot in _RESOURCE_SLOTS),
    *(
        f"candidate{action}.{resource}_{slot}"
        for action in range(1, candidates.ACTIONS)
        for resource in _SHOWN_RESOURCES
        for slot in _SERVER_SLOTS
    ),
)
"""The name of each slot of v1's observation."""
_FIRST_CLUSTER_SLOT = len(candidates.SLOTS)
_FIRST_RESOURCE_SLOT = _FIRST_CLUSTER_SLOT + len(CLUSTER_SLOTS)
_FIRST_SERVER_SLOT = _FIRST_RESOURCE_SLOT + len(_SHOWN_RESOURCES) * len(_RESOURCE_SLOTS)
_SHOWN, _RESOURCE_WIDTH, _SERVER_WIDTH = map(
    len, (_SHOWN_RESOURCES, _RESOURCE_SLOTS, _SERVER_SLOTS)
)

_TERMS = 5
"""How many numbers each job adds to its server's sums, for each resource."""
_LIKELY_TERM, _OLD_VARIANCE, _YOUNG_VARIANCE, _YOUNG_LOAD_TERM, _YOUNG_ROOM_TERM = range(_TERMS)
"""The positions, within one resource, of the numbers that a job adds to its server's sums: its
likely use; its variance, if it is old or if it is young; and a young job's load and unused request.
"""
_YOUNG_SAMPLES = 6
"""A job is *young* while it has had at most this many samples. Its own mean says little till then.
"""
_USUAL_LIFE = 30.0
"""The mean job lifetime, in samples, that the observation shows as one half."""
_LEAST_DEVIATION = 0.01
"""A floor on a load's standard deviation, in servers, so that a steady load's risk is defined."""
_LOGISTIC_SCALE = 1.7
"""The factor on a z-score that makes the logistic function close to the normal distribution's."""


def space() -> Box:
    """The observation space of ``SBPMeasured-v1``."""
    old, added = candidates.space(), SLOTS[_FIRST_CLUSTER_SLOT:]
    amounts = "use", "likely", "deviation", "load", "room"
    low = [-1 if slot == "price.contention" else 0 for slot in added]
    high = [MOST_AMOUNT if slot.endswith(amounts) else 1 for slot in added]
    return Box(np.append(old.low, low).astype("f4"), np.append(old.high, high).astype("f4"))


class _ExpectedUse(Record):
    """A forecast of a job's use of one resource: its mean, as a share of a server, and variance."""

    likely: float
    variance: float


class RankedCandidates(NamedTuple):
    """The Observer of ``SBPMeasured-v1``, which sorts v0's candidates, and adds forecasts and
    prices.

    Attributes:
        plain: v0's observer, which draws the candidates and writes the first slots.
        prices: the feedback that sets the prices of contention and of a move.
        follower: finds the jobs that have changed since the last decision.
        sums: the jobs' likely use, variance and so on, added up by server.
        usage_statistics: (resources,) how jobs' later use has gone with their first sample and
            their request so far.
        waiting: (resources,) the forecast of the waiting job's use.
        sort_keys: (CANDIDATES,) the number by which each candidate is sorted.
    """

    plain: Candidates
    prices: PriceFeedback
    follower: Follower
    sums: Sums
    usage_statistics: Records[UsageStatistics]
    waiting: Records[_ExpectedUse]
    sort_keys: Floats

    @classmethod
    def of(cls, plain: Candidates, prices: PriceFeedback, usage: Usage) -> "RankedCandidates":
        resources = usage.resources
        return cls(
            plain=plain,
            prices=prices,
            follower=Follower.of(usage),
            sums=Sums.of(usage, _TERMS * resources),
            usage_statistics=UsageStatistics.zeros(resources),
            waiting=_ExpectedUse.zeros(resources),
            sort_keys=np.zeros(CANDIDATES),
        )

    def refresh_job(self, cluster: MeasuredCluster, job: int) -> None:
        """Update the statistics and its server's sums, for a job that arrived, changed or left."""
        usage, placement = cluster.accounting.usage, cluster.jobs[job]
        clear_terms(self.sums, job, placement.server)
        if placement.phase == OUTSIDE:
            return
        for resource in range(len(self.usage_statistics)):
            use, request = usage.job_use[job, resource], _request(self, usage, job, resource)
            # The first sample is an input of the regression, so only later ones are its targets.
            if usage.jobs[job].samples > 1:
                add_sample(self.usage_statistics[resource], use, request)
            likely, variance = _expected_of(self, usage, job, resource)
            first = _TERMS * resource
            set_term(self.sums, job, first + _LIKELY_TERM, likely)
            if _is_young(usage, job):
                set_term(self.sums, job, first + _YOUNG_VARIANCE, variance)
                set_term(self.sums, job, first + _YOUNG_LOAD_TERM, use.load)
                set_term(self.sums, job, first + _YOUNG_ROOM_TERM, max(request - use.load, 0.0))
            else:
                set_term(self.sums, job, first + _OLD_VARIANCE, variance)

    def write(self, cluster: MeasuredCluster, job: MeasuredJob, slots: Floats, mask: Ints) -> None:
        usage, totals = cluster.accounting.usage, cluster.totals[0]
        if redraw(self.plain, cluster, job):
            follow(self.follower, cluster, self)
            _expect_waiting(self, cluster, job)
            _sort(self, usage)
            prices.update(self.prices, totals, span_so_far(usage.status[0], totals))
        write(self.plain, cluster, job, slots, mask)
        for slot in range(_FIRST_CLUSTER_SLOT, len(slots)):
            slots[slot] = 0
        write_prices_and_ages(self.prices, usage, totals, slots[_FIRST_CLUSTER_SLOT:])

        resource = NOBODY
        for shown in range(min(_SHOWN, len(self.usage_statistics))):
            resource = _busiest_resource(usage.load, resource)
            own = slots[_FIRST_RESOURCE_SLOT + shown * _RESOURCE_WIDTH :]
            _write_resource(self, usage, totals, job, resource, own)
            for place, server in enumerate(self.plain.shortlist.servers):
                if server != NOBODY:
                    own = slots[_FIRST_SERVER_SLOT + (place * _SHOWN + shown) * _SERVER_WIDTH :]
                    _write_server(self, usage, server, resource, own)

    def decode(self, cluster: MeasuredCluster, job: MeasuredJob, action: int) -> int:
        return decode(self.plain, cluster, job, action)

    def stay_action(self, cluster: MeasuredCluster) -> int:
        return stay_action(self.plain, cluster)


@inlined
def _request(observer: RankedCandidates, usage: Usage, job: int, resource: int) -> float:
    """A job's request for one resource, as a share of a server; or zero if the trace has no
    requests.

    The accounting then holds the job's true peak in its place, which must not be shown.
    """
    return usage.facts[job, resource].request * observer.plain.settings[0].has_requests


@inlined
def _is_young(usage: Usage, job: int) -> bool:
    """Whether a job has had too few samples to be forecast from its own use.

    No job is young in a trace whose rows mark exact changes. A job that stayed as it was would
    never grow old there.
    """
    return usage.jobs[job].samples <= _YOUNG_SAMPLES and usage.status[0].interval > 0


@inlined
def _expected_of(
    observer: RankedCandidates, usage: Usage, job: int, resource: int
) -> tuple[float, float]:
    """A running job's likely use of one resource, as a share of a server, and its variance.

    An old job's is midway between its running mean and its last sample. A young job's comes from
    the regression over all jobs, but is at least its own mean.
    """
    use, usage_statistics = usage.job_use[job, resource], observer.usage_statistics[resource]
    if not _is_young(usage, job):
        return (use.average + use.load) / 2, use.variance
    likely = max(
        later_use(usage_statistics, use.first, _request(observer, usage, job, resource)),
        use.average,
    )
    return likely, (usage_statistics.spread * likely) ** 2


@inlined
def _expect_waiting(observer: RankedCandidates, cluster: MeasuredCluster, job: MeasuredJob) -> None:
    """Refit the regression, and write the waiting job's forecast in ``observer.waiting``."""
    usage = cluster.accounting.usage
    for resource in range(len(observer.usage_statistics)):
        usage_statistics, waiting = observer.usage_statistics[resource], observer.waiting[resource]
        refit(usage_statistics)
        if cluster.totals[0].is_moving:
            likely, variance = _expected_of(observer, usage, usage.status[0].lifted, resource)
        else:
            request = job.facts[resource].request * observer.plain.settings[0].has_requests
            likely = later_use(usage_statistics, job.demand[resource], request)
            variance = (usage_statistics.spread * likely) ** 2
        waiting.likely = likely
        waiting.variance = variance


@called
def _with_job(
    observer: RankedCandidates, usage: Usage, server: int, resource: int
) -> tuple[float, float]:
    """A server's likely load of one resource with the waiting job, and its standard deviation."""
    terms, waiting = (
        observer.sums.by_server[server, _TERMS * resource :],
        observer.waiting[resource],
    )
    # The server's own variance includes peaks that its jobs share, but takes time to show.
    variance = max(usage.server_use[server, resource].variance, terms[_OLD_VARIANCE])
    variance += max(terms[_YOUNG_VARIANCE], 0.0) + waiting.variance
    return terms[_LIKELY_TERM] + waiting.likely, math.sqrt(variance)


@inlined
def _sort(observer: RankedCandidates, usage: Usage) -> None:
    """Sort the candidates in place, by insertion.

    Those that the job fits come first, from the fullest. The others follow, from the emptiest, and
    the unused places come last.
    """
    servers, sort_keys = observer.plain.shortlist.servers, observer.sort_keys
    for position in range(CANDIDATES):
        server, place = servers[position], np.inf
        if server != NOBODY:
            fullness = 0.0
            for resource in range(len(observer.usage_statistics)):
                likely, deviation = _with_job(observer, usage, server, resource)
                fullness = max(fullness, likely + deviation)
            place = -fullness if fullness <= 1 else fullness
        slot = position
        while slot and sort_keys[slot - 1] > place:
            servers[slot] = servers[slot - 1]
            sort_keys[slot] = sort_keys[slot - 1]
            slot -= 1
        servers[slot] = server
        sort_keys[slot] = place


@inlined
def _busiest_resource(loads: Floats, skipped: int) -> int:
    """The resource with the highest load, other than ``skipped``, which may be NOBODY."""
    busiest = NOBODY
    for resource in range(len(loads)):
        if resource != skipped and (busiest == NOBODY or loads[resource] > loads[busiest]):
            busiest = resource
    return busiest


@inlined
def write_prices_and_ages(
    steered: PriceFeedback, usage: Usage, totals: Totals, slots: Floats
) -> None:
    """Write the slots that CLUSTER_SLOTS names, at the start of ``slots``."""
    now, status = steered.now[0], usage.status[0]
    relative_price = min(max(now.contention / steered.usual, 1 / PRICE_RANGE), PRICE_RANGE)
    life, interval = mean_life(status, totals), usual_interval(status, totals)
    slots[_CONTENTION_PRICE] = math.log(relative_price) / math.log(PRICE_RANGE)
    slots[_MOVE_PRICE] = squashed(now.move, USUAL_MOVE_PRICE)
    slots[_LIFE] = squashed(share_of(life, interval), _USUAL_LIFE)
    slots[_AGE] = squashed(total_age(status, totals) / max(totals.jobs, 1), life)


@inlined
def _write_resource(
    observer: RankedCandidates,
    usage: Usage,
    totals: Totals,
    job: MeasuredJob,
    resource: int,
    slots: Floats,
) -> None:
    usage_statistics, waiting = observer.usage_statistics[resource], observer.waiting[resource]
    slots[_USE] = amount(job.demand[resource])
    slots[_JOB_LIKELY] = amount(waiting.likely)
    slots[_JOB_DEVIATION] = amount(math.sqrt(waiting.variance))
    slots[_LOAD] = amount(usage.load[resource] / max(totals.servers, 1.0))
    slots[_GROWTH] = share_of(usage_statistics.use, usage_statistics.use + usage_statistics.first)
    slots[_VARIATION] = squashed(share_of(usage_statistics.deviation, usage_statistics.use), 1.0)
    slots[_USED] = min(share_of(usage_statistics.use, usage_statistics.request), 1.0)


@inlined
def _write_server(
    observer: RankedCandidates, usage: Usage, server: int, resource: int, slots: Floats
) -> None:
    terms = observer.sums.by_server[server, _TERMS * resource :]
    likely, deviation = _with_job(observer, usage, server, resource)
    deviations_over = (likely - 1) / max(deviation, _LEAST_DEVIATION)
    slots[_LIKELY] = amount(likely)
    slots[_DEVIATION] = amount(deviation)
    slots[_RISK] = 1 / (1 + math.exp(-_LOGISTIC_SCALE * deviations_over))
    slots[_YOUNG_LOAD] = amount(terms[_YOUNG_LOAD_TERM])
    slots[_YOUNG_ROOM] = amount(terms[_YOUNG_ROOM_TERM])
