"""Which servers ``learned`` scores for a job. Their number does not grow with the cluster.

It goes round the active servers, on from where it last stopped, and lists those that the job fits.
It also lists a few *tight* ones, which the job would overload a little. The last ones chosen come
first, since they are likely to have room left. With few servers that covers them all. With many it
is a sample, in which a server with room soon comes up.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE, MeasuredCluster, has_room
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.policies.learned.job_description import (
    AVERAGE,
    LIKELY,
    first_term,
)
from sbp_gym.policies.learned.job_statistics import JobStatistics
from sbp_gym.support.arrays import Ints
from sbp_gym.support.jit import inlined

MOST_LISTED, _MOST_TIGHT = 28, 8
"""The most candidate servers for one job, and the most of those that the job may overload."""
_MOST_LOOKED_AT = 256
"""The most active servers that are examined in the search for one job's candidates."""
_RECENT = 4
"""The number of recently chosen servers that are examined first."""
_MOST_LOAD, _MORE_LOAD_PER_BUDGET = 1.2, 10.0
"""A candidate's load with the job, in servers, is at most the first + the second × the budget."""


class RoundRobin(NamedTuple):
    """The state of the search for candidate servers, which goes round the cluster in turn.

    Attributes:
        most_load: the highest load, as a share of capacity, that a candidate may have with the job.
        listed: (MOST_LISTED,) the candidates for the waiting job.
        recent: (_RECENT,) the last servers chosen, newest first; or NOBODY.
        last: (1,) the number of the last server examined.
    """

    most_load: float
    listed: Ints
    recent: Ints
    last: Ints

    @classmethod
    def of(cls, budget: float) -> "RoundRobin":
        most_load = _MOST_LOAD + _MORE_LOAD_PER_BUDGET * budget
        listed, recent = np.zeros(MOST_LISTED, np.int64), np.full(_RECENT, NOBODY)
        return cls(most_load, listed, recent, np.zeros(1, np.int64))


@inlined
def list_candidates(
    round_robin: RoundRobin, statistics: JobStatistics, cluster: MeasuredCluster, phase: int
) -> int:
    """List the servers worth scoring for the waiting job in ``round_robin.listed``.

    Return how many there are.
    """
    usage = cluster.accounting.usage
    numbers = usage.status[0].servers_seen
    found = tight = looked_at = 0
    for step in range(_RECENT + numbers):
        if step < _RECENT:
            server = round_robin.recent[step]
        else:
            round_robin.last[0] = (round_robin.last[0] + 1) % numbers
            is_listed_already = _is_recent(round_robin, round_robin.last[0])
            server = NOBODY if is_listed_already else round_robin.last[0]
        if server == NOBODY or not usage.servers[server].jobs:
            continue
        looked_at += 1
        load = _load_with_job(statistics, server)
        is_tight = load > 1 + LOAD_TOLERANCE
        is_wanted = not is_tight or (load <= round_robin.most_load and tight < _MOST_TIGHT)
        if is_wanted and has_room(cluster.accounting, server, phase):
            round_robin.listed[found] = server
            found += 1
            tight += is_tight
        if found == MOST_LISTED or looked_at == _MOST_LOOKED_AT:
            break
    return found


@inlined
def note_chosen(round_robin: RoundRobin, server: int) -> None:
    """Remember a server that got a job, so that the next searches examine it first."""
    if not _is_recent(round_robin, server):
        for place in range(_RECENT - 1, 0, -1):
            round_robin.recent[place] = round_robin.recent[place - 1]
        round_robin.recent[0] = server


@inlined
def _is_recent(round_robin: RoundRobin, server: int) -> bool:
    is_recent = False
    for place in range(_RECENT):
        is_recent |= round_robin.recent[place] == server
    return is_recent


@inlined
def _load_with_job(statistics: JobStatistics, server: int) -> float:
    """A server's load with the waiting job, in its fullest resource, as a share of capacity.

    It takes the lower of two estimates: the jobs' expected use, and their average use so far.
    """
    terms, job, load = statistics.sums.by_server[server], statistics.waiting, 0.0
    for resource in range(len(statistics.seen)):
        likely, average = first_term(resource) + LIKELY, first_term(resource) + AVERAGE
        load = max(load, min(terms[likely] + job[likely], terms[average] + job[average]))
    return load
