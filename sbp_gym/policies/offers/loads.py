"""Offers by predicted load, for measured jobs.

A small cluster is scanned in full. In a large one, the servers that can take a job are kept on
groups: by their tightest resource, and by its *level*, a narrow band of load. Offers are then read
from the fullest level that may fit, downward, so a decision costs the same however many servers
there are. A level that surely fits can be offered as one.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Records
from sbp_gym.cluster import (
    IDLE,
    LOAD_TOLERANCE,
    MeasuredCluster,
    ServerGroups,
    any_server,
    has_room,
    open_server,
    regroup,
)
from sbp_gym.jit import inlined
from sbp_gym.policies.offers.protocol import EVERY, Offer, Request
from sbp_gym.world import MeasuredStart

_CLOSED = IDLE
"""The group of the servers that are idle, or hold all the jobs that they may."""
_MOST_FROM_A_LEVEL = 32
"""When only the fullest are wanted. More on one level are nearly the same."""
_SHORTLIST = 16
"""With several resources, the fullest in sum need not be so in its tightest. Try this many."""


class LoadOffers(NamedTuple):
    """Offers whose handles are servers, and whose columns are resources.

    Attributes:
        predicted: (servers, resources) each one's predicted load.
        waiting: (resources,) the waiting job's.
        lookup: the groups: _CLOSED, and then each resource's levels.
        levels: how many each resource has. Half of them lie below capacity.
        scan_up_to: the most servers that are scanned in full.
    """

    predicted: Floats
    waiting: Floats
    lookup: ServerGroups
    levels: int
    scan_up_to: int
    listed: Records[Offer]

    @classmethod
    def of(cls, start: MeasuredStart, levels: int) -> "LoadOffers":
        servers, resources = start.cluster.accounting.usage.server_use.shape
        lookup = ServerGroups.allocate(1 + resources * levels, servers)
        lookup.clear()
        return cls(
            predicted=np.zeros((servers, resources)),
            waiting=np.zeros(resources),
            lookup=lookup,
            levels=levels,
            scan_up_to=start.scan_up_to,
            listed=Offer.zeros(servers + 1),
        )

    def gather(self, request: Request, wanted: int) -> int:
        """The offer of a new server comes last."""
        accounting, ceiling = request.cluster.accounting, request.ceiling * (1 + LOAD_TOLERANCE)
        servers = accounting.usage.status[0].servers_seen
        found = 0
        if servers > self.scan_up_to:
            for resource in range(len(self.waiting)):
                found = _list_levels(self, resource, ceiling, wanted, found)
        else:
            for server in range(servers):
                is_active = accounting.usage.servers[server].jobs > 0
                if is_active and has_room(accounting, server, request.job.phase):
                    found += _write_offer(self, server, self.listed[found]) <= ceiling
        new = self.listed[found]
        new.handle = open_server(accounting)
        new.servers = 0
        new.merit = -np.inf
        return found + 1

    def server_in(self, request: Request, offer: Offer, rank: int) -> int:
        server = offer.handle
        for _ in range(rank):
            server = self.lookup.nodes[server].next
        return server

    def columns_of(self, request: Request) -> tuple[int, int]:
        return 0, len(self.waiting)

    def allowance(self, request: Request, column: int) -> float:
        return float(request.ceiling * (1 + LOAD_TOLERANCE) - self.waiting[column])

    def needs_now(self, cluster: MeasuredCluster) -> Floats:
        """Every server is reported before the first decision."""
        return np.full(self.predicted.T.shape, np.inf)


@inlined
def level_of(load: float, levels: int) -> int:
    """A level is 4 / ``levels`` of a server wide at capacity, and wider above."""
    return min(int(levels * (1 - 1 / (1 + max(load, 0.0)))), levels - 1)


@inlined
def group_by_load(offers: LoadOffers, server: int, is_open: bool) -> None:
    """Put a server where its predicted load says."""
    loads = offers.predicted[server]
    tightest = 0
    for resource in range(1, len(loads)):
        if loads[resource] > loads[tightest]:
            tightest = resource
    group = 1 + tightest * offers.levels + level_of(loads[tightest], offers.levels)
    group = group if is_open else _CLOSED
    if offers.lookup.nodes[server].group != group:
        regroup(offers.lookup, server, group)


@inlined
def _list_levels(offers: LoadOffers, resource: int, ceiling: float, wanted: int, found: int) -> int:
    """List servers whose tightest resource is this one, after ``found`` others. Count them all."""
    lookup, waiting = offers.lookup, offers.waiting
    largest_demand = 0.0
    for demand in waiting:
        largest_demand = max(largest_demand, demand)
    highest_level = level_of(ceiling - waiting[resource], offers.levels)
    sure_below = level_of(ceiling - largest_demand, offers.levels)
    enough = found + (wanted if len(waiting) == 1 else wanted * _SHORTLIST)

    for level in range(highest_level, -1, -1):
        group = 1 + resource * offers.levels + level
        if not lookup.sizes[group]:
            continue
        server = any_server(lookup, group)
        if wanted == EVERY and level < sure_below:
            _write_offer(offers, server, offers.listed[found])
            offers.listed[found].servers = lookup.sizes[group]
            found += 1
            continue
        enough_here = found + max(wanted, _MOST_FROM_A_LEVEL)
        for _ in range(lookup.sizes[group]):
            found += _write_offer(offers, server, offers.listed[found]) <= ceiling
            if found == enough_here:
                break
            server = lookup.nodes[server].next
        if found >= enough:
            break
    return found


@inlined
def _write_offer(offers: LoadOffers, server: int, offer: Offer) -> float:
    """Return the server's highest load of any resource, with the job."""
    highest = total = 0.0
    for resource in range(len(offers.waiting)):
        load = offers.predicted[server, resource] + offers.waiting[resource]
        highest = max(highest, load)
        total += load
    offer.handle = server
    offer.servers = 1
    offer.merit = total
    return highest
