"""Draws the *candidates*: the few servers that an agent on measured load may choose from.

A cluster with few servers lists them all. A larger one lists a mix, so that no one rule's
favourites fill the list:

- the servers that the last jobs went to, and the one that a lifted job came from;
- by *likely load*, which is the recent mean plus the spread: the fullest that the job fits, and
  others at ranks from the emptiest to the fullest, closer together toward the empty end;
- by the sum of the requests, if there are any: the fullest that the job fits, and the emptiest.

Servers are grouped by those two loads, so drawing a list costs the same in a cluster of any size.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import IDLE, LOAD_TOLERANCE, ServerGroups, Usage, any_server, regroup
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.policies.heuristics.feasible_servers.loads import level_of
from sbp_gym.support.arrays import Ints, Row
from sbp_gym.support.jit import inlined
from sbp_gym.support.rng import Rng, below, new_rng
from sbp_gym.workload import MeasuredJob

CANDIDATES = 16
"""The most servers that an agent is offered for one job."""
_RECENT = 2
"""How many of the servers that the last jobs went to are listed."""
_FULLEST_BY_LOAD, _FULLEST_BY_REQUEST, _EMPTIEST_BY_REQUEST = 3, 2, 1
"""The numbers of candidates that are listed as the fullest that the job fits by load, as the
fullest that it fits by requests, and as the emptiest by requests."""
_RANK_POWER = 1.5
"""The exponent that spaces the candidates' ranks. Above 1, they crowd toward the emptiest servers.
"""
_LEVELS = 192
"""The number of levels of load by which servers are grouped."""
_CLOSED = IDLE
"""The group of the servers that cannot be candidates, being empty or at their most jobs. The
servers at load level n are in group n + 1."""


class Shortlist(NamedTuple):
    """The candidate servers for the waiting job, and the groups that they are drawn from.

    Attributes:
        servers: (CANDIDATES,) the candidates in random order, with NOBODY in the places left over.
        recent: (_RECENT,) the servers that the last jobs went to, newest first, or NOBODY.
        by_load: the servers, grouped by their likely load of their fullest resource.
        by_request: the servers, grouped by the largest sum of their jobs' requests for a resource.
        rng: the random stream that shuffles the candidates.
    """

    servers: Ints
    recent: Ints
    by_load: ServerGroups
    by_request: ServerGroups
    rng: Rng

    @classmethod
    def of(cls, usage: Usage, seed: int) -> "Shortlist":
        by_load, by_request = (
            ServerGroups.allocate(1 + _LEVELS, len(usage.servers)) for _ in range(2)
        )
        by_load.clear()
        by_request.clear()
        servers, recent = np.full(CANDIDATES, NOBODY), np.full(_RECENT, NOBODY)
        return cls(servers, recent, by_load, by_request, new_rng(seed))


@inlined
def note_change(shortlist: Shortlist, usage: Usage, server: int) -> None:
    """Put a server whose jobs have changed in the groups for its present load and requests."""
    likely = request = 0.0
    for use in usage.server_use[Row(server)]:
        likely = max(likely, use.average + math.sqrt(use.variance))
        request = max(request, use.request)
    is_open = 0 < usage.servers[server].jobs < usage.status[0].most_jobs
    _move(shortlist.by_load, server, _group_for(likely) if is_open else _CLOSED)
    _move(shortlist.by_request, server, _group_for(request) if is_open else _CLOSED)


@inlined
def note_choice(shortlist: Shortlist, server: int) -> None:
    """Remember that a job went to this server, so that the next lists include it."""
    recent = shortlist.recent
    if recent[0] != server:
        for place in range(len(recent) - 1, 0, -1):
            recent[place] = recent[place - 1]
        recent[0] = server


@inlined
def draw(shortlist: Shortlist, job: MeasuredJob, has_requests: bool, home: int) -> None:
    """Fill ``shortlist.servers`` with the candidates for this job, in random order.

    ``home`` is an active server that must be listed, or NOBODY. ``has_requests`` says whether the
    trace states requests.
    """
    servers, by_load = shortlist.servers, shortlist.by_load
    for place in range(CANDIDATES):
        servers[place] = NOBODY
    # There is a node for each server, and one more for each group.
    open_servers = len(by_load.nodes) - len(by_load.sizes) - by_load.sizes[_CLOSED]
    found = 0 if home == NOBODY else _add(servers, 0, home)
    if open_servers > CANDIDATES:
        demand = request = 0.0
        for resource in range(len(job.demand)):
            demand = max(demand, job.demand[resource])
            request = max(request, job.facts[resource].request)
        for server in shortlist.recent:
            if server != NOBODY and by_load.nodes[server].group != _CLOSED:
                found = _add(servers, found, server)
        found = _take(by_load, _group_for(1 - demand), -1, servers, found, _FULLEST_BY_LOAD)
        if has_requests:
            by_request = shortlist.by_request
            found = _take(
                by_request, _group_for(1 - request), -1, servers, found, _FULLEST_BY_REQUEST
            )
            found = _take(by_request, 1, 1, servers, found, _EMPTIEST_BY_REQUEST)
        found = _take_at_ranks(by_load, open_servers, servers, found)
    # Fill any places that are left, from the emptiest up. In a small cluster this lists them all.
    _take(by_load, 1, 1, servers, found, min(open_servers, CANDIDATES) - found)

    # A Fisher–Yates shuffle, so that a candidate's place does not reveal the rule that chose it.
    for place in range(CANDIDATES - 1, 0, -1):
        other = below(shortlist.rng, place + 1)
        servers[place], servers[other] = servers[other], servers[place]


@inlined
def drop_full(shortlist: Shortlist, usage: Usage, job: MeasuredJob, home: int) -> None:
    """Take off the list each server that the job would overload at once.

    A lifted job's ``home`` stays on it, since declining a move must always be possible.
    """
    for place in range(CANDIDATES):
        server = shortlist.servers[place]
        if server != NOBODY and server != home:
            for resource in range(len(job.demand)):
                load = usage.server_use[server, resource].load + job.demand[resource]
                if load > 1 + LOAD_TOLERANCE:
                    shortlist.servers[place] = NOBODY


@inlined
def _group_for(load: float) -> int:
    return 1 + level_of(load, _LEVELS)


@inlined
def _move(groups: ServerGroups, server: int, group: int) -> None:
    if groups.nodes[server].group != group:
        regroup(groups, server, group)


@inlined
def _add(servers: Ints, found: int, server: int) -> int:
    """Append a server to the ``found`` that are listed, unless it is one. Return the new count."""
    for place in range(found):
        if servers[place] == server:
            return found
    servers[found] = server
    return found + 1


@inlined
def _take(
    groups: ServerGroups, group: int, step: int, servers: Ints, found: int, wanted: int
) -> int:
    """List up to ``wanted`` more servers, and return the new count of those listed.

    The search starts at ``group``, and goes toward fuller servers if ``step`` is 1, or emptier if
    −1.
    """
    enough = found + wanted
    while found < enough and _CLOSED < group < len(groups.sizes):
        if groups.sizes[group]:
            server = any_server(groups, group)
            for _ in range(groups.sizes[group]):
                found = _add(servers, found, server)
                if found == enough:
                    break
                server = groups.nodes[server].next
        group += step
    return found


@inlined
def _take_at_ranks(groups: ServerGroups, open_servers: int, servers: Ints, found: int) -> int:
    """Fill the list with servers ranked from the emptiest to nearly the fullest.
    Return its count."""
    places = CANDIDATES - found
    group, passed = 1, 0
    for place in range(places):
        rank = 1 + (open_servers - 1) * (place / places) ** _RANK_POWER
        while passed + groups.sizes[group] < rank:
            passed += groups.sizes[group]
            group += 1
        found = _take(groups, group, 1, servers, found, 1)
    return found
