"""Sum-of-squares: keep the numbers of servers at the unfinished load levels small and even.

Let n(l) be the number of servers at load level l. A level is *finished* if it can take no job. The
rule places a job so as to leave the least Σ n(l)² over the unfinished levels.
"""

from functools import singledispatch
from typing import Any, NamedTuple, Protocol

import numpy as np

from sbp_gym.arrays import Floats, Ints
from sbp_gym.cluster import IDLE, LOAD_TOLERANCE
from sbp_gym.jit import by_class, inlined
from sbp_gym.policies.fitting import FittingPolicy
from sbp_gym.policies.offers.configurations import needs_of
from sbp_gym.policies.offers.loads import LoadOffers
from sbp_gym.policies.offers.protocol import EVERY, Offer, Offers, Request, gather, server_in
from sbp_gym.policies.selectors.best_fit import LOAD_DIGITS
from sbp_gym.scenario import Configurations
from sbp_gym.world import MeasuredStart, Start

_UNCOUNTED = -1
"""The level of a server that is idle or finished."""
_ROUNDED_LEVELS = 20


class _Levels(Protocol):
    """What counts as one level of load. Each kind reads its own kind of offers."""

    @property
    def servers(self) -> Ints:
        """(levels,) n."""

    def tally(self, offers: Any, request: Request) -> None:
        """Add the unfinished servers to ``servers``."""

    def level_change(self, offers: Any, request: Request, offer: Offer) -> tuple[int, int]:
        """The level that a server would leave if it took the job, and the one it would enter."""


@by_class
def tally(levels: _Levels, offers: Offers, request: Request) -> None:
    levels.tally(offers, request)


@by_class
def level_change(
    levels: _Levels, offers: Offers, request: Request, offer: Offer
) -> tuple[int, int]:
    return levels.level_change(offers, request, offer)


class _LeastSquares(NamedTuple):
    """The selector. Ties go to the fuller server."""

    levels: _Levels

    def select(self, offers: Offers, request: Request) -> int:
        servers, listed = self.levels.servers, offers.listed
        for level in range(len(servers)):
            servers[level] = 0
        tally(self.levels, offers, request)
        best = 0
        least = np.inf
        for position in range(gather(offers, request, EVERY)):
            leaves, enters = level_change(self.levels, offers, request, listed[position])
            change = 0
            if leaves != _UNCOUNTED:
                change += 1 - 2 * servers[leaves]
            if enters != _UNCOUNTED:
                change += 1 + 2 * (servers[enters] - (enters == leaves))
            is_fuller = listed[position].merit > listed[best].merit
            if change < least or (change == least and is_fuller):
                best = position
                least = change
        return server_in(offers, request, listed[best], 0)


class _ExactLevels(NamedTuple):
    """Each distinct load of a configuration is a level.

    Attributes:
        level: (configurations,).
        opens_at: (configurations,) the least ceiling under which it can take some job.
    """

    servers: Ints
    level: Ints
    opens_at: Floats

    def tally(self, offers: Offers, request: Request) -> None:
        sizes = request.cluster.accounting.groups.sizes
        for configuration in range(IDLE + 1, len(sizes)):
            is_unfinished = self.opens_at[configuration] <= request.ceiling
            self.servers[self.level[configuration]] += sizes[configuration] * is_unfinished

    def level_change(self, offers: Offers, request: Request, offer: Offer) -> tuple[int, int]:
        larger = request.cluster.accounting.tables.add[offer.handle, request.job.phase + 1]
        leaves = self.level[offer.handle] if offer.servers else _UNCOUNTED
        enters = self.level[larger] if self.opens_at[larger] <= request.ceiling else _UNCOUNTED
        return leaves, enters


class _RoundedLevels(NamedTuple):
    """A level is a twentieth of the ceiling, in the tightest resource. The top one is finished."""

    servers: Ints

    def tally(self, offers: LoadOffers, request: Request) -> None:
        every_server = Request(request.cluster, request.job, np.inf)
        for offer in offers.listed[: gather(offers, every_server, EVERY)]:
            level = _rounded_level(offers, offer.handle, 0, request.ceiling)
            if level != _UNCOUNTED:
                self.servers[level] += offer.servers

    def level_change(self, offers: LoadOffers, request: Request, offer: Offer) -> tuple[int, int]:
        leaves = _rounded_level(offers, offer.handle, 0, request.ceiling)
        enters = _rounded_level(offers, offer.handle, 1, request.ceiling)
        return (leaves if offer.servers else _UNCOUNTED), enters


@inlined
def _rounded_level(offers: LoadOffers, server: int, jobs_added: int, ceiling: float) -> int:
    load = 0.0
    for resource in range(len(offers.waiting)):
        load = max(load, offers.predicted[server, resource] + jobs_added * offers.waiting[resource])
    level = load / (ceiling * (1 + LOAD_TOLERANCE)) * _ROUNDED_LEVELS + 0.5
    return int(level) if level < _ROUNDED_LEVELS else _UNCOUNTED


@singledispatch
def _levels(start: Start | MeasuredStart) -> _Levels:
    return _RoundedLevels(np.zeros(_ROUNDED_LEVELS, np.int64))


@_levels.register
def _(start: Start) -> _Levels:
    table = start.scenario.configurations
    loads, level = np.unique(np.round(table.load, LOAD_DIGITS), axis=0, return_inverse=True)
    opens_at = needs_of(table)[start.scenario.arrival_rates > 0].min(axis=0)
    return _ExactLevels(np.zeros(len(loads), np.int64), level.ravel().astype(np.int64), opens_at)


class SumOfSquares(FittingPolicy):
    name = "sum-of-squares"
    levels = 256  # It reads every one at each decision.

    def ranking(self, table: Configurations) -> Floats:
        return np.asarray(-np.round(table.load, LOAD_DIGITS).mean(axis=1))

    def selector(self, offers: Offers, start: Start | MeasuredStart) -> _LeastSquares:
        return _LeastSquares(_levels(start))
