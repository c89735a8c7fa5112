"""The observer of ``SBPMeasured-v1`` with ``actions="candidates"``.

Action n takes placement n of the list that ``cheapest`` makes. The env's docstring defines the
slots. Like the other observers, this one reads nothing from the future.
"""

import math
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.cluster import MeasuredCluster, Usage, open_server
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.state import SERVER_PRICE
from sbp_gym.env.actions import CANDIDATE_COUNT
from sbp_gym.env.measured import candidates, ranked
from sbp_gym.env.measured.candidates import (
    MOST_AMOUNT,
    USUAL_JOBS,
    ObserverSettings,
    active_home,
    amount,
    settings_of,
    squashed,
    write_shared,
)
from sbp_gym.env.measured.cheapest import CheapestPlacements, list_cheapest
from sbp_gym.env.measured.prices import PriceOptions
from sbp_gym.env.measured.ranked import write_prices_and_ages
from sbp_gym.policies.index.by_forecast.load import MEAN, SHARED, TERMS, VARIANCE
from sbp_gym.support.arrays import Floats, Ints, Records
from sbp_gym.support.jit import called, inlined
from sbp_gym.workload import MeasuredJob
from sbp_gym.world import MeasuredStart

_SHARED_SLOTS = (*candidates.SHARED_SLOTS, *ranked.CLUSTER_SLOTS, "job.likely", "job.deviation")
_FIRST_PRICE_SLOT = len(candidates.SHARED_SLOTS)
_JOB_LIKELY, _JOB_DEVIATION = map(_SHARED_SLOTS.index, ("job.likely", "job.deviation"))
_CANDIDATE_SLOTS = (
    *("extra_cost", "time", "contention", "is_new", "is_home", "is_repeat"),
    *("load_with_job", "likely", "deviation", "jobs"),
)
_EXTRA_COST, _TIME, _CONTENTION, _IS_NEW, _IS_HOME, _IS_REPEAT = range(6)
_LOAD_WITH_JOB, _LIKELY, _DEVIATION, _JOBS = range(6, 10)
_FIRST_CANDIDATE, _CANDIDATE_WIDTH = len(_SHARED_SLOTS), len(_CANDIDATE_SLOTS)
SLOTS = (
    *_SHARED_SLOTS,
    *(
        f"candidate{action}.{slot}"
        for action in range(CANDIDATE_COUNT)
        for slot in _CANDIDATE_SLOTS
    ),
)
"""The name of each slot of the observation."""
USUAL_COST = 0.25
"""A usual difference between two candidates' costs, where a new server costs 1. The observation
shows it as one half, and it is the unit of the reward "estimate"."""


def space() -> Box:
    """The observation space of ``SBPMeasured-v1`` with ``actions="candidates"``."""
    full = ranked.space()
    bounds = dict(zip(ranked.SLOTS, zip(full.low, full.high, strict=True), strict=True))
    amounts = "load_with_job", "likely", "deviation"
    low, high = np.transpose(
        [bounds.get(slot, (0, MOST_AMOUNT if slot.endswith(amounts) else 1)) for slot in SLOTS]
    )
    return Box(low.astype(np.float32), high.astype(np.float32))


class CheapestObserver(NamedTuple):
    """The Observer that offers an agent the few cheapest placements of each job.

    Attributes:
        cheapest: those placements, and the forecast that finds them.
        settings: (1,) the run's settings.
    """

    cheapest: CheapestPlacements
    settings: Records[ObserverSettings]

    @classmethod
    def of(
        cls,
        start: MeasuredStart,
        prices: PriceOptions = PriceOptions(),  # noqa: B008
    ) -> "CheapestObserver":
        return cls(CheapestPlacements.of(start, prices), settings_of(start))

    def write(self, cluster: MeasuredCluster, job: MeasuredJob, slots: Floats, mask: Ints) -> None:
        _write(self, cluster, job, slots)
        for action in range(CANDIDATE_COUNT):
            mask[action] = 1

    def decode(self, cluster: MeasuredCluster, job: MeasuredJob, action: int) -> int:
        server, totals = int(self.cheapest.servers[action]), cluster.totals[0]
        if server != NOBODY:
            return server
        # A lifted job that was alone has left its server empty, so "a new server" is that one.
        was_alone = totals.is_moving and active_home(cluster) == NOBODY
        return int(totals.home) if was_alone else open_server(cluster.accounting)

    def stay_action(self, cluster: MeasuredCluster) -> int:
        """The first action that declines a move. The list always has one."""
        action = 0
        while self.cheapest.servers[action] != active_home(cluster):
            action += 1
        return action


@called
def _write(
    observer: CheapestObserver, cluster: MeasuredCluster, job: MeasuredJob, slots: Floats
) -> None:
    """List the waiting job's placements, unless that has been done, and fill in the observation."""
    cheapest, settings = observer.cheapest, observer.settings[0]
    usage, totals = cluster.accounting.usage, cluster.totals[0]
    if settings.events != totals.events:
        settings.events = totals.events
        list_cheapest(cheapest, cluster, job)
    write_shared(settings, cluster, job, slots)
    write_prices_and_ages(cheapest.prices, usage, totals, slots[_FIRST_PRICE_SLOT:])
    likely, deviation = _forecast_load(cheapest.forecaster.nothing, cheapest.forecaster.waiting)
    slots[_JOB_LIKELY] = amount(likely)
    slots[_JOB_DEVIATION] = amount(deviation)
    for action in range(CANDIDATE_COUNT):
        own = slots[_FIRST_CANDIDATE + action * _CANDIDATE_WIDTH :]
        _write_cost(cheapest, action, totals.is_moving, own)
        _write_load(cheapest, usage, cheapest.servers[action], own)


@inlined
def _write_cost(cheapest: CheapestPlacements, action: int, is_move: bool, own: Floats) -> None:
    """Write what kind of placement an action is, and the parts of its cost, into its slots."""
    listing, server, cost = cheapest.listing[0], cheapest.servers[action], cheapest.costs[action]
    is_home = is_move and server == listing.home
    time = SERVER_PRICE if server == NOBODY else cheapest.forecaster.servers[server].opening
    priced_contention = cost - time - (0.0 if is_home else listing.move_price)
    own[_EXTRA_COST] = squashed(cost - cheapest.costs[0], USUAL_COST)
    own[_TIME] = time
    own[_CONTENTION] = squashed(max(priced_contention, 0.0), USUAL_COST)
    own[_IS_NEW] = server == NOBODY
    own[_IS_HOME] = is_home
    own[_IS_REPEAT] = action >= listing.length


@inlined
def _write_load(cheapest: CheapestPlacements, usage: Usage, server: int, own: Floats) -> None:
    """Write a server's present and forecast load with the waiting job, and its number of jobs."""
    forecaster, is_new = cheapest.forecaster, server == NOBODY
    load = 0.0
    for resource in range(len(cheapest.demand)):
        others = 0.0 if is_new else usage.server_use[server, resource].load
        load = max(load, others + cheapest.demand[resource])
    terms = forecaster.nothing if is_new else forecaster.forecast.sums.by_server[server]
    likely, deviation = _forecast_load(terms, forecaster.waiting)
    own[_LOAD_WITH_JOB] = amount(load)
    own[_LIKELY] = amount(likely)
    own[_DEVIATION] = amount(deviation)
    own[_JOBS] = 0.0 if is_new else squashed(usage.servers[server].jobs, USUAL_JOBS)


@called
def _forecast_load(server: Floats, job: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of a server's load with a job, from their forecasts.

    They are of the resource in which their sum is highest.
    """
    likely = deviation = 0.0
    for first in range(0, len(job), TERMS):
        mean = server[first + MEAN] + job[first + MEAN]
        shared = server[first + SHARED] + job[first + SHARED]
        variance = server[first + VARIANCE] + job[first + VARIANCE] + shared**2
        spread = math.sqrt(max(variance, 0.0))
        if mean + spread > likely + deviation:
            likely, deviation = mean, spread
    return likely, deviation
