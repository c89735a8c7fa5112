"""Picks the cheapest type of node for a pool, for a plan's requests or for given ones."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbp_gym.planner.kubernetes import misfits
from sbp_gym.planner.kubernetes.nodes import PoolRequests, least_passing
from sbp_gym.planner.kubernetes.overrun import PoolOverrun
from sbp_gym.planner.kubernetes.percentiles import PERCENTILES
from sbp_gym.planner.kubernetes.pool import PoolTask, PoolTrial
from sbp_gym.planner.kubernetes.sizing import KRR_PERCENTILE, WHOLE
from sbp_gym.planner.playing import FULL
from sbp_gym.planner.refusals import NoPlanError
from sbp_gym.support.arrays import Floats

_ADVICE = "Use larger nodes, and check that their size and the trace are in the same units"
_NONE_FOUND = "no number of nodes was found on which every pod of the {} pool has room"
_MOST_FAILED_BACKTESTS = 4
"""Once this many plans have failed their back-tests, only cheaper ones are looked for."""


@dataclass(frozen=True, eq=False)
class PoolPlan:
    """The nodes of one pool, without spares.

    Attributes:
        trial: their type, with the percentile and the requests.
        nodes: how many there are.
        for_requests: how many of them are needed just so that no pod is pending.
        for_use: how many are needed to carry the pods' use too, before the back-test.
        failed_backtest: whether no number of nodes passed the back-test with pods spread.
    """

    trial: PoolTrial
    nodes: int
    for_requests: int
    for_use: int
    failed_backtest: bool

    @property
    def node_price(self) -> float:
        return float(self.trial.task.catalogue.price[self.trial.kind])

    def price_with(self, spare: int) -> float:
        return self.node_price * (self.nodes + spare)

    @property
    def passes_backtest(self) -> bool:
        """Whether each half keeps the budget, both with pods spread and with nodes packed."""
        costs = (packed.cost for _, packed in self.backtest)
        return not self.failed_backtest and max(costs, default=0) <= self.trial.task.budget

    @property
    def cost_with_margin(self) -> float:
        """The mean overrun of the worst order with pods spread, under the margin's load."""
        return self.trial.worst_spread(self.nodes, WHOLE).cost

    @cached_property
    def backtest(self) -> list[tuple[PoolOverrun, PoolOverrun]]:
        """The overrun with pods spread and with nodes packed, on the later half and the earlier."""
        trial = self.trial
        return [
            (trial.worst_spread(self.nodes, one), trial.worst_packed(one)) for one in trial.halves
        ]


def pool_on(trial: PoolTrial, most: float = math.inf) -> PoolPlan | None:
    """The fewest nodes of a trial's type that carry its pool.

    The result is None if the requests alone need more than ``most`` nodes, or if the trial cannot
    carry its margin without adding it to them. Raises NoPlanError if no number of nodes is enough.
    """
    # These tests are much quicker than the search, and rule out most of a long list of types.
    if _is_too_few(trial.sized(PERCENTILES[0], WHOLE), most):
        return None
    if trial.raised_by < trial.margin and trial.least_packed_cost > trial.task.budget:
        return None  # No plain percentile is safe.
    if _is_too_few(trial.sized(trial.percentile_before_backtest, WHOLE), most):
        return None
    if (for_requests := trial.nodes_for_requests(most)) is None:
        return None
    if reason := misfits.why_bursts_overspend(trial, for_requests):
        raise NoPlanError(reason, "Use larger nodes, or a larger budget")
    if (count := least_passing(for_requests, trial.most_nodes, trial.carries)) is None:
        raise NoPlanError(misfits.why_overloaded(trial), "Raise that request, or use larger nodes")
    backtested = trial.nodes_for_backtest(count)
    return PoolPlan(trial, backtested or count, for_requests, count, backtested is None)


def _is_too_few(requests: PoolRequests, count: float) -> bool:
    if count >= requests.most_at_once:
        return False
    return count < requests.fewest or requests.first_pending(int(count), orders=1) is not None


def cheapest_pool(task: PoolTask, margin: float, spare: int) -> PoolPlan:
    """The cheapest plan found for a pool, with the price of its spares. Raises NoPlanError.

    One that passes its back-test is preferred to any that does not.
    """
    prices, found, errors = task.catalogue.price, list[PoolPlan](), []
    for trial in sorted(
        _trials(task, margin),
        key=lambda one: prices[one.kind] * (one.sized(KRR_PERCENTILE, WHOLE).fewest + spare),
    ):
        passing = [one for one in found if one.passes_backtest]
        rivals = passing if len(found) < _MOST_FAILED_BACKTESTS else passing or found
        to_beat = min((one.price_with(spare) for one in rivals), default=math.inf)
        try:
            if pool := pool_on(trial, _most_below(to_beat, prices[trial.kind]) - spare):
                found.append(pool)
        except NoPlanError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else NoPlanError(_NONE_FOUND.format(task.name), _ADVICE)
    return min(found, key=lambda one: (not one.passes_backtest, one.price_with(spare)))


def _trials(task: PoolTask, margin: float) -> list[PoolTrial]:
    """The trials of each type that the pool's pods fit. Raises NoPlanError if there is none.

    A bursty workload carries the margin by requesting a higher percentile. A steady one has none
    higher, so each type is also tried with the margin added to the percentile.
    """
    plain = [PoolTrial(task, kind, margin) for kind in _largest_first(task)]
    reasons = [misfits.why_unfit(trial) for trial in plain]
    fitting = [trial for trial, reason in zip(plain, reasons, strict=True) if reason is None]
    if not fitting:
        raise NoPlanError(str(reasons[0]), _ADVICE if plain[0].node.places > 0 else "")
    chosen = [trial for trial in fitting if _is_roomy(trial)] or fitting
    return chosen + [PoolTrial(task, one.kind, margin, margin) for one in chosen if margin]


def _is_roomy(trial: PoolTrial) -> bool:
    """Whether a type has room for any pod's memory buffer, and for its CPU nearly all the time."""
    task = trial.task
    requests = task.sizer.requests(task.sizer.wanted(KRR_PERCENTILE, trial.margin, trial.margin))
    return bool((requests[task.pods] <= FULL * trial.node.room).all())


def cheapest_for(task: PoolTask, requests: Floats) -> tuple[int, int]:
    """The type and the number of the cheapest nodes on which given requests leave no pod pending.

    ``requests`` is (pods, resources), for all the trace. Raises NoPlanError if a pod fits no type.
    """
    offers = {kind: task.on_type(kind, requests) for kind in _largest_first(task)}
    reasons = {
        kind: misfits.why_requests_are_unfit(task, offer.node, offer.requests)
        for kind, offer in offers.items()
    }
    prices, best, best_price = task.catalogue.price, None, math.inf
    fitting = [kind for kind, reason in reasons.items() if reason is None]
    for kind in sorted(fitting, key=lambda kind: prices[kind] * offers[kind].fewest):
        task.on_trial(f"{offers[kind].fewest:,} or more nodes")
        if count := offers[kind].least_nodes(_most_below(best_price, prices[kind])):
            best, best_price = (kind, count), count * prices[kind]
    if best is None:
        raise NoPlanError(str(next(iter(reasons.values()))))
    return best


def _most_below(total: float, price: float) -> float:
    """The most nodes at a price that cost less than a total, which may be infinite."""
    return float(np.ceil(total / price / FULL) - 1)


def _largest_first(task: PoolTask) -> list[int]:
    """The types in order of how well they hold the pool's largest pod, for a fitting refusal."""
    needs = task.history.jobs.peaks[task.pods].max(axis=0)
    capacity = task.catalogue.capacity.clip(min=np.finfo(np.float32).tiny)
    return sorted(range(len(capacity)), key=lambda kind: (needs / capacity[kind]).max())
