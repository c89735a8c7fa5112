"""Lists the cheapest placements of a job on measured load, for ``actions="candidates"``.

A placement's *cost* is the policy ``index``'s estimate of it, made from the past alone:

    cost = added server time + price × added contention + the price of a move, if it is one

A new server costs 1. ``index`` searches the servers for the least cost, and this module runs the
same search but keeps the few best. The list is what holds the budgets, whatever an agent picks:

- Feedback raises the price while the budget of contention is overspent. Risky placements then cost
  more than _MOST_COST, and are left out.
- While no whole move has been earned, the only placement of a lifted job is to put it back.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE, MeasuredCluster, Usage
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.state import SERVER_PRICE
from sbp_gym.env.actions import CANDIDATE_COUNT
from sbp_gym.env.measured.candidates import active_home
from sbp_gym.env.measured.prices import PRICE_RANGE, PriceFeedback, PriceOptions, set_prices
from sbp_gym.policies.index import Index
from sbp_gym.policies.index.by_forecast.placing import (
    ForecastIndex,
    added_by_waiting,
    begin_search,
    begin_search_for_lifted,
    search_servers,
)
from sbp_gym.policies.measured.price import price_in_servers
from sbp_gym.support.arrays import Floats, Ints, Record, Records
from sbp_gym.support.jit import called, inlined
from sbp_gym.workload import MeasuredJob
from sbp_gym.world import MeasuredStart

_MOST_COST = 1.5
"""A placement that costs this much, apart from the price of a move, is not listed. It is above a
new server's cost, so that an agent can take a risk which the forecast advises against."""


class _Listing(Record):
    """The state of the list while it is being made.

    Attributes:
        length: how many distinct placements it has.
        home: the active server that the waiting job was lifted off, or NOBODY.
        move_price: what is added to the cost of going anywhere else; zero for an arrival.
    """

    length: int
    home: int
    move_price: float


class CheapestPlacements(NamedTuple):
    """The cheapest placements of the waiting job, in order, and the forecast that costs them.

    Attributes:
        forecaster: the state of ``index``, which forecasts loads and steers the price of
            contention.
        prices: the prices that the env reports. It steers that of a move.
        is_forbidden: whether the cost is `forbidden`, so that a job must fit a server's present
            load.
        servers: (CANDIDATE_COUNT,) each placement's server, or NOBODY for an empty one.
        costs: (CANDIDATE_COUNT,) each placement's cost.
        demand: (resources,) the waiting job's present use.
        listing: (1,) the state of the list.
    """

    forecaster: ForecastIndex
    prices: PriceFeedback
    is_forbidden: bool
    servers: Ints
    costs: Floats
    demand: Floats
    listing: Records[_Listing]

    @classmethod
    def of(cls, start: MeasuredStart, options: PriceOptions) -> "CheapestPlacements":
        price = options.contention
        if not isinstance(price, str):  # ``index`` has a unit of its own for this price.
            price /= price_in_servers(1.0, start.budget)
        return cls(
            forecaster=Index(price=price).placing(start),
            prices=PriceFeedback.of(options, start.budget, start.moves, start.cluster.totals[0]),
            is_forbidden=start.is_forbidden,
            servers=np.full(CANDIDATE_COUNT, NOBODY),
            costs=np.zeros(CANDIDATE_COUNT),
            demand=np.zeros(len(start.resources)),
            listing=_Listing.one(),
        )

    def keep(self, usage: Usage, server: int, index: float) -> None:
        """List a server that the search has found, and tell the search what to beat from now on."""
        listing = self.listing[0]
        if server == listing.home or (self.is_forbidden and _is_overloaded(self, usage, server)):
            return
        _insert(self, server, index + listing.move_price)
        if listing.length == CANDIDATE_COUNT:
            self.forecaster.search[0].least = self.costs[-1] - listing.move_price


@called
def list_cheapest(cheapest: CheapestPlacements, cluster: MeasuredCluster, job: MeasuredJob) -> None:
    """Make the list for the waiting job. Call it once for each job, since the forecast learns."""
    forecaster, listing, totals = cheapest.forecaster, cheapest.listing[0], cluster.totals[0]
    if totals.is_moving:
        price = begin_search_for_lifted(forecaster, cluster)
    else:
        price = begin_search(forecaster, cluster, job)
    set_prices(cheapest.prices, totals, min(price, cheapest.prices.usual * PRICE_RANGE))
    for resource in range(len(job.demand)):
        cheapest.demand[resource] = job.demand[resource]
    listing.length = 0
    listing.home = active_home(cluster)
    listing.move_price = cheapest.prices.now[0].move * totals.is_moving

    has_earned_a_move = totals.moves + 1 <= cheapest.prices.moves[0].amount * totals.placed
    if has_earned_a_move or not totals.is_moving:
        # For a lifted job that was alone, an empty server is its own, which is listed below.
        if listing.home != NOBODY or not totals.is_moving:
            _insert(cheapest, NOBODY, SERVER_PRICE + listing.move_price)
        forecaster.search[0].least = _MOST_COST
        search_servers(forecaster, cheapest, cluster, job.phase)
    if totals.is_moving:
        _insert(cheapest, listing.home, _cost_of_staying(forecaster, listing.home))

    for action in range(listing.length, CANDIDATE_COUNT):
        cheapest.servers[action] = cheapest.servers[0]
        cheapest.costs[action] = cheapest.costs[0]


@inlined
def _cost_of_staying(forecaster: ForecastIndex, home: int) -> float:
    """The cost of putting a lifted job back on ``home``, which is NOBODY if the job was alone."""
    if home == NOBODY:
        return SERVER_PRICE
    priced_contention = forecaster.search[0].price * added_by_waiting(forecaster, home)
    return forecaster.servers[home].opening + priced_contention


@inlined
def _is_overloaded(cheapest: CheapestPlacements, usage: Usage, server: int) -> bool:
    """Whether the waiting job would overload this server at once."""
    is_over = False
    for resource in range(len(cheapest.demand)):
        load = usage.server_use[server, resource].load + cheapest.demand[resource]
        is_over |= load > 1 + LOAD_TOLERANCE
    return is_over


@called
def _insert(cheapest: CheapestPlacements, server: int, cost: float) -> None:
    """Put a placement in the list, after any that cost no more. A full list first drops its last.

    So the new placement always gets in, whatever it costs.
    """
    listing, servers, costs = cheapest.listing[0], cheapest.servers, cheapest.costs
    listing.length = min(listing.length + 1, CANDIDATE_COUNT)
    place = listing.length - 1
    while place and costs[place - 1] > cost:
        servers[place] = servers[place - 1]
        costs[place] = costs[place - 1]
        place -= 1
    servers[place] = server
    costs[place] = cost
