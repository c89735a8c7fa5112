"""The selectors of PriorityPolicy, which list the feasible servers and leave the choice to Python.

The list is called the *offer*. It holds the active servers that the job fits, in the order in which
they were opened, and then one empty server of each type that the job fits. Its amounts are in the
user's units, and not in shares of a server.
"""

from typing import Any, NamedTuple

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE, Cluster, any_server, has_room, open_server
from sbp_gym.cluster.python_runner import IN_PYTHON
from sbp_gym.policies.heuristics.feasible_servers.configurations import (
    FeasibleByConfiguration,
    needs_of,
)
from sbp_gym.policies.heuristics.feasible_servers.loads import FeasibleByLoad
from sbp_gym.policies.heuristics.feasible_servers.protocol import Query
from sbp_gym.scenario import FIT_TOLERANCE
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.jit import inlined
from sbp_gym.workload.amounts import MOST_STEPS, TraceUnits, amount_of_share
from sbp_gym.world import MeasuredStart, Start


class ServerOffer(NamedTuple):
    """The waiting job's demand, and the servers among which a priority function may choose.

    Attributes:
        demand: (resources,) what the job uses now.
        servers: (servers,) starts with the numbers of the servers on offer.
        free: (servers, resources) starts with their unused capacity.
        length: (1,) how many servers are on offer.
    """

    demand: Floats
    servers: Ints
    free: Floats
    length: Ints

    @classmethod
    def allocate(cls, cluster: Cluster[Any], resources: int) -> "ServerOffer":
        servers = len(cluster.accounting.groups.by_server)
        return cls(
            demand=np.zeros(resources),
            servers=np.zeros(servers, np.uint32),
            free=np.zeros((servers, resources)),
            length=np.zeros(1, np.int64),
        )


class _OpeningOrder(NamedTuple):
    """The active servers, in the order in which they were opened.

    Their numbers do not give that order, because a closed server's number is used again.

    Attributes:
        servers: (servers,) starts with the numbers of the active servers.
        length: (1,) how many those are.
        is_listed: (servers,) by number, whether a server is among them.
        types: the number of server types. The groups below this number hold the idle servers.
    """

    servers: Ints
    length: Ints
    is_listed: Bools
    types: int

    @classmethod
    def allocate(cls, cluster: Cluster[Any], types: int) -> "_OpeningOrder":
        count = len(cluster.accounting.groups.by_server)
        return cls(np.zeros(count, np.uint32), np.zeros(1, np.int64), np.zeros(count, bool), types)


class OfferByConfiguration(NamedTuple):
    """The selector that writes a ServerOffer where servers are described by configuration.

    Attributes:
        demands: (phases, resources) what a job uses in each phase.
        free: (configurations, resources) the unused capacity of a server in each.
        rounding: (configurations, resources) the error in ``free`` that rounding can explain.
        needs_alone: (phases, types) the lowest ceiling under which a job fits an empty server.
    """

    offer: ServerOffer
    order: _OpeningOrder
    demands: Floats
    free: Floats
    rounding: Floats
    needs_alone: Floats

    @classmethod
    def of(cls, start: Start) -> "OfferByConfiguration":
        scenario, table = start.scenario, start.scenario.configurations
        sizes = [
            [one.capacity[name] for name in scenario.resources] for one in table.servers.values()
        ]
        capacity = np.array(sizes, float)[table.server_type]
        return cls(
            offer=ServerOffer.allocate(start.cluster, len(scenario.resources)),
            order=_OpeningOrder.allocate(start.cluster, table.types),
            demands=np.array(scenario.demands, float),
            free=capacity - table.counts @ scenario.demands,
            rounding=FIT_TOLERANCE * capacity,
            needs_alone=needs_of(table)[:, : table.types].copy(),
        )

    def select(self, feasible: FeasibleByConfiguration, query: Query) -> int:
        offer, groups, phase = self.offer, query.cluster.accounting.groups, query.job.phase
        for resource in range(len(offer.demand)):
            offer.demand[resource] = self.demands[phase, resource]
        length = 0
        for position in range(_bring_up_to_date(self.order, query.cluster, offer)):
            server = self.order.servers[position]
            configuration = groups.nodes[server].group
            if feasible.needs[phase, configuration] <= query.ceiling:
                _write_by_configuration(self, length, server, configuration)
                length += 1
        for empty in range(self.order.types):
            if self.needs_alone[phase, empty] <= query.ceiling:
                _write_by_configuration(self, length, any_server(groups, empty), empty)
                length += 1
        offer.length[0] = length
        return IN_PYTHON


@inlined
def _write_by_configuration(
    selector: OfferByConfiguration, place: int, server: int, configuration: int
) -> None:
    """Write a server, which is in this configuration, at one place of the offer."""
    selector.offer.servers[place] = server
    for resource in range(len(selector.offer.demand)):
        free = selector.free[configuration, resource]
        _write_free(
            selector.offer, place, resource, free, selector.rounding[configuration, resource]
        )


class OfferByLoad(NamedTuple):
    """The selector that writes a ServerOffer where servers are described by measured load.

    Attributes:
        amounts: turns shares of a server into the trace's units.
        tolerance: (resources,) the share of the ceiling by which a load that fits may exceed it.
    """

    offer: ServerOffer
    order: _OpeningOrder
    amounts: TraceUnits
    tolerance: Floats

    @classmethod
    def of(cls, start: MeasuredStart) -> "OfferByLoad":
        # On a server of a million steps, the usual tolerance would let in a job one step too large.
        steps = start.amounts.capacity / start.amounts.step
        half_a_step = np.where(steps <= MOST_STEPS, 0.5 / steps, np.inf)
        return cls(
            offer=ServerOffer.allocate(start.cluster, len(start.resources)),
            order=_OpeningOrder.allocate(start.cluster, types=1),
            amounts=start.amounts,
            tolerance=np.minimum(half_a_step, LOAD_TOLERANCE),
        )

    def select(self, feasible: FeasibleByLoad, query: Query) -> int:
        offer, accounting = self.offer, query.cluster.accounting
        for resource in range(len(offer.demand)):
            share = feasible.waiting[resource]
            offer.demand[resource] = amount_of_share(self.amounts, resource, share)
        length = 0
        for position in range(_bring_up_to_date(self.order, query.cluster, offer)):
            server = self.order.servers[position]
            fits = True
            for resource in range(len(offer.demand)):
                load = feasible.predicted[server, resource] + feasible.waiting[resource]
                fits &= load <= query.ceiling * (1 + self.tolerance[resource])
            if fits and has_room(accounting, server, query.job.phase):
                _write_by_load(self, length, server, feasible)
                length += 1
        _write_by_load(self, length, open_server(accounting), feasible)
        offer.length[0] = length + 1
        return IN_PYTHON


@inlined
def _write_by_load(
    selector: OfferByLoad, place: int, server: int, feasible: FeasibleByLoad
) -> None:
    """Write a server at one place of the offer, with the capacity that its load leaves unused."""
    selector.offer.servers[place] = server
    for resource in range(len(selector.offer.demand)):
        capacity = selector.amounts.capacity[resource]
        used = amount_of_share(selector.amounts, resource, feasible.predicted[server, resource])
        rounding = selector.tolerance[resource] * capacity
        _write_free(selector.offer, place, resource, capacity - used, rounding)


@inlined
def _write_free(
    offer: ServerOffer, place: int, resource: int, free: float, rounding: float
) -> None:
    """Write an unused capacity into the offer, or the demand if that is within ``rounding``.

    So a job that just fills a server leaves exactly zero, and never a tiny negative amount whose
    square root would be NaN.
    """
    demand = offer.demand[resource]
    offer.free[place, resource] = demand if abs(free - demand) <= rounding else free


@inlined
def _bring_up_to_date(order: _OpeningOrder, cluster: Cluster[Any], last_offer: ServerOffer) -> int:
    """Drop the servers that have closed, add any that have opened, and return the new length."""
    nodes, kept = cluster.accounting.groups.nodes, 0
    for position in range(order.length[0]):
        server = order.servers[position]
        if nodes[server].group >= order.types:
            order.servers[kept] = server
            kept += 1
        else:
            order.is_listed[server] = False
    order.length[0] = kept

    offered: int = last_offer.length[0]
    for place in range(max(offered - order.types, 0), offered):
        _add_if_new(order, cluster, last_offer.servers[place])
    # In an env, servers are also opened by a warm start and by others' actions. These go by number.
    number = 0
    while order.length[0] < cluster.totals[0].servers:
        _add_if_new(order, cluster, number)
        number += 1
    return int(order.length[0])


@inlined
def _add_if_new(order: _OpeningOrder, cluster: Cluster[Any], server: int) -> None:
    """Put a server at the end of the order, if it is active and is not listed yet."""
    if cluster.accounting.groups.nodes[server].group >= order.types and not order.is_listed[server]:
        order.is_listed[server] = True
        order.servers[order.length[0]] = server
        order.length[0] += 1
