"""Offers by predicted load, for measured jobs."""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Records
from sbp_gym.cluster import IDLE, LOAD_TOLERANCE, MeasuredCluster, Usage, any_server, has_room
from sbp_gym.jit import inlined
from sbp_gym.policies.knob import Gains, Knob
from sbp_gym.policies.offers.protocol import Offer, Request
from sbp_gym.world import MeasuredStart

LOWEST_CEILING, HIGHEST_CEILING = 0.05, 50.0
_GAINS = Gains(LOWEST_CEILING, HIGHEST_CEILING, integral=0.015, proportional=0.02)


class LoadOffers(NamedTuple):
    """Offers whose handles are servers, and whose columns are resources.

    Attributes:
        predicted: (servers, resources) each one's predicted load.
        waiting: (resources,) the waiting job's.
    """

    predicted: Floats
    waiting: Floats
    listed: Records[Offer]

    @classmethod
    def of(cls, usage: Usage) -> "LoadOffers":
        servers, resources = usage.server_use.shape
        return cls(
            predicted=np.zeros((servers, resources)),
            waiting=np.zeros(resources),
            listed=Offer.zeros(servers + 1),
        )

    def gather(self, request: Request, wanted: int) -> int:
        books = request.cluster.books
        found = 0
        for server in range(books.usage.status[0].servers_seen):
            is_active = books.usage.servers[server].jobs > 0
            if is_active and has_room(books, server, request.job.phase):
                found += _list_if_it_fits(self, server, request.ceiling, self.listed[found])
        new = self.listed[found]
        new.handle = any_server(books.shelves, IDLE)
        new.servers = 0
        new.merit = -np.inf
        return found + 1

    def server_in(self, request: Request, offer: Offer, rank: int) -> int:
        return offer.handle

    def columns_of(self, request: Request) -> tuple[int, int]:
        return 0, len(self.waiting)

    def allowance(self, request: Request, column: int) -> float:
        return float(request.ceiling * (1 + LOAD_TOLERANCE) - self.waiting[column])

    def needs_now(self, cluster: MeasuredCluster) -> Floats:
        """Every server is reported before the first decision."""
        return np.full(self.predicted.T.shape, np.inf)


@inlined
def _list_if_it_fits(offers: LoadOffers, server: int, ceiling: float, offer: Offer) -> bool:
    """Write the offer of one server, and return whether the job fits there."""
    highest = total = 0.0
    for resource in range(len(offers.waiting)):
        load = offers.predicted[server, resource] + offers.waiting[resource]
        highest = max(highest, load)
        total += load
    offer.handle = server
    offer.servers = 1
    offer.merit = total
    return highest <= ceiling * (1 + LOAD_TOLERANCE)


def ceiling_on_load(start: MeasuredStart, setting: float | str) -> Knob:
    if not isinstance(setting, str):
        return Knob.fixed(setting)
    return Knob.tuned(1.0, _GAINS, start.budget, start.cluster.totals[0])
