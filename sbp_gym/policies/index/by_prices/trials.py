"""Which weights the index uses on a scenario: short trials choose among a few sets."""

import math
from functools import cache, lru_cache
from typing import cast

from sbp_gym.bound import lower_bound
from sbp_gym.cluster import BUDGET_SLACK, Runner, TabulatedDispatcher
from sbp_gym.policies.base import Policy
from sbp_gym.policies.budget import TUNED
from sbp_gym.policies.heuristics.selectors.autoscaler import Autoscaler
from sbp_gym.policies.heuristics.selectors.best_fit import BestFit
from sbp_gym.policies.index.by_prices.placing import PriceIndex, Weights
from sbp_gym.policies.index.by_prices.scheduled import ScheduledIndex
from sbp_gym.policies.index.by_prices.tables import Schedule, schedule_of
from sbp_gym.policies.jrs import JRS
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import copy_at
from sbp_gym.workload import events_per_span
from sbp_gym.world import ModelledWorld, Start
from sbp_gym.world.base import policy_seed

Candidate = Weights | Policy
"""What a trial plays: the index with some weights, or another policy in its place."""

DEFAULT = Weights()
"""The default weights with one server type, no cycle and no moves."""
_CANDIDATES: tuple[Candidate, ...] = (
    DEFAULT,
    Weights(draining=0.4, waiting=0.1, steering=0.03, integral=0.1),
    Weights(draining=0.05, steers_both_ways=True, integral=0.1, proportional=1.0),
    Weights(draining=0.1, steering=0.01, proportional=2.0),
    Weights(draining=0.05, steering=0.0, integral=0.1),
    BestFit(TUNED),  # As good as any where the LP's prices tell servers little.
)
MIXED = Weights(
    draining=0.08,
    renting=0.12,
    price_power=0.5,
    steering=0.3,
    discount=20.0,
    mixing=0.15,
    proportional=0.08,
)
"""The default weights with several server types."""
_MIXED_CANDIDATES: tuple[Candidate, ...] = (
    MIXED,
    MIXED._replace(draining=0.05, renting=0.15, mixing=0.08, steers_both_ways=True),
    MIXED._replace(steering=0.1, mixing=0.05, steers_both_ways=True, integral=0.2),
    MIXED._replace(draining=0.02, price_power=1.0, steering=0.1, mixing=0.3, proportional=0.3),
    MIXED._replace(price_power=1.0, steering=0.1, discount=3.0, mixing=0.05, steers_both_ways=True),
    DEFAULT,
    Autoscaler(),
)
SCHEDULED = Weights(draining=0.05, steers_both_ways=True, integral=0.1, proportional=1.0)
"""The default weights through a cycle, and with moves."""
_SCHEDULED_CANDIDATES: tuple[Candidate, ...] = (
    SCHEDULED,
    Weights(draining=0.05, steering=0.0, integral=0.1, move_charge=1.5, lingering=0.0),
    Weights(draining=0.4, steering=0.0, charge_gain=0.4, lingering=3.0),
    Weights(draining=0.1, steering=0.01, steers_both_ways=True, lingering=3.0),
    SCHEDULED._replace(steering=0.01, integral=0.3, move_charge=0.5, lingering=0.3),
    SCHEDULED._replace(
        draining=0.02, waiting=0.1, steering=0.003, integral=0.3, move_charge=0.3, charge_gain=0.1
    ),
    BestFit(TUNED),
)
_MIXED_AND_SCHEDULED = MIXED._replace(
    draining=0.03, renting=0.05, steering=0.1, steers_both_ways=True
)
_LAST_RESORT = JRS(backups="packed")
"""The policy that is tried if every candidate does poorly. Greedy choices never build a kind of
server that is expensive to reach and cheap to keep, and JRS does.
"""
_POOR_GAP = 1.0
"""The gap above which JRS is tried too, in servers of the usual price per root of the jobs present.
"""
_SEED = 2**62
"""The seed of all trials. It is above any that a workload can draw, so no trial sees scored jobs.
"""
_WARM_UP_SPANS, _FEWEST_SPANS = 40, 60
"""The length of a trial's warm-up, and the least length of its measured part, in spans."""
_FEWEST_EVENTS, _MOST_EVENTS = 7e5, 4e6
"""The events that a trial measures at least, and the number that limits its scale."""
_FEWEST_JOBS = 30
"""No trial is scaled down to fewer jobs present. It would say nothing about a large cluster."""
_LEAST_GAP = 0.01
"""A gap, in servers of the usual price, that is added to every trial's. It gives the penalty on
overspending something to multiply.
"""
_OVERSPEND_PENALTY = 20
"""A trial's gap is multiplied by 1 + this × the share by which it overspends its budgets."""


@lru_cache(maxsize=4)
def _schedule(scenario: Scenario, discount: float) -> Schedule:
    return schedule_of(scenario, lower_bound(scenario, 1), discount)


def default_for(scenario: Scenario) -> Weights:
    """The weights that the index uses on a scenario when it runs no trials."""
    return cast(Weights, _candidates_for(scenario)[0])


def _candidates_for(scenario: Scenario) -> tuple[Candidate, ...]:
    """The weights and policies that are worth a trial on a scenario, with the default first."""
    is_mixed = len(scenario.servers) > 1
    if scenario.period or scenario.move_budget:
        return (_MIXED_AND_SCHEDULED,) * is_mixed + _SCHEDULED_CANDIDATES
    return _MIXED_CANDIDATES if is_mixed else _CANDIDATES


def weighted(start: Start, weights: Weights) -> PriceIndex | ScheduledIndex:
    """Make the index's dispatcher with these weights, of the kind that the scenario needs."""
    scenario = start.scenario
    bound, schedule = lower_bound(scenario, 1), _schedule(scenario, weights.discount)
    if scenario.period or scenario.move_budget:
        return ScheduledIndex.of(start, bound, schedule, weights)
    return PriceIndex.of(start, bound, schedule.terms[0], weights)


def started(start: Start, candidate: Candidate) -> TabulatedDispatcher:
    """Make the dispatcher of a candidate, whether that is a set of weights or another policy."""
    if isinstance(candidate, Policy):
        return candidate.on_configurations(start)
    return weighted(start, candidate)


@lru_cache(maxsize=64)
def best_candidate(scenario: Scenario, r: float) -> Candidate:
    """The weights, or the other policy, that waste least in short trials on a scenario.

    Each is tried on the same jobs, at scale r or the largest that is quick to simulate.
    """

    def whole_periods(spans: float) -> float:
        time, period = spans * scenario.span, scenario.period
        return period * math.ceil(time / period) if period else time

    begin, shortest = whole_periods(_WARM_UP_SPANS), whole_periods(_FEWEST_SPANS)
    spans = (
        (begin + shortest) / scenario.span if scenario.period else _WARM_UP_SPANS + _FEWEST_SPANS
    )
    largest = _MOST_EVENTS / (spans * events_per_span(scenario))
    if largest < r and largest * scenario.mean_jobs.sum() < _FEWEST_JOBS:
        return default_for(scenario)
    r = min(r, largest)
    end = begin + whole_periods(
        max(_FEWEST_SPANS, _FEWEST_EVENTS / (r * events_per_span(scenario)))
    )
    bound, budget = lower_bound(scenario, 1), scenario.budget or 0.0
    world, move_budget = ModelledWorld(scenario, r), scenario.move_budget or 0.0
    simulation = copy_at(world.simulations(1, bound), 0)
    cluster = simulation.cluster

    @cache
    def waste(candidate: Candidate) -> float:
        played = world.with_moves(simulation) if isinstance(candidate, Weights) else simulation
        played.restart(_SEED)
        dispatcher = started(Start(scenario, r, cluster, policy_seed(_SEED)), candidate)
        runner = Runner(played, dispatcher)
        runner.run(begin)
        before = cluster.totals.copy()[0]
        runner.run(end)
        after = cluster.totals[0]
        rent_time = after.rent_time - before.rent_time
        cost_time = after.cost_time - before.cost_time
        unspent = max(budget * rent_time - cost_time, 0)
        gap = after.regret - before.regret + bound.budget_price * unspent
        moves, allowed = after.moves - before.moves, move_budget * (after.placed - before.placed)
        gap += bound.move_price * max(allowed - moves, 0)
        # Overspending must not look like a saving, even where the budget's price is near zero.
        spending = cost_time / (scenario.cost_unit * rent_time or 1.0)
        excess = max(spending - BUDGET_SLACK * (budget > 0), 0)
        excess += max(moves / (allowed or 1.0) - BUDGET_SLACK, 0)
        return float(
            (gap / scenario.price_unit + _LEAST_GAP * (end - begin))
            * (1 + _OVERSPEND_PENALTY * excess)
        )

    best = min(_candidates_for(scenario), key=waste)
    is_poor = waste(best) > _POOR_GAP * math.sqrt(r * scenario.mean_jobs.sum()) * (end - begin)
    return min(best, _LAST_RESORT, key=waste) if is_poor else best
