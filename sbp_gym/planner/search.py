"""The cheapest fleet for a task, with its back-test and its spares.

Each type gets the search that it would get alone, unless its bound rules it out. So a mix is never
dearer than the best single type.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sbp_gym.planner.ladder import least_from, trimmed
from sbp_gym.planner.mixes import cheapest_mix
from sbp_gym.planner.program import cheapest_pooled
from sbp_gym.planner.spares import with_spares
from sbp_gym.planner.task import FleetSolution, PlanTask

_TYPES_BEFORE_MIXING = 2
_MOST_ENLARGED = 4
"""A fleet that fails its back-test at this many times its size is not enlarged at all."""


class FleetChoice(NamedTuple):
    """A fleet to own.

    Attributes:
        solution: with any spares.
        working: without them.
        price: of the first.
        failed_backtest: whether one was asked for, and no fleet passed it.
        cost_after_loss: as in Spares, or None if there are none.
    """

    solution: FleetSolution
    working: FleetSolution
    price: float
    failed_backtest: bool
    cost_after_loss: float | None


def cheapest(
    task: PlanTask, *, backtested: bool = False, spare: int = 0, every_type: bool = True
) -> FleetChoice | None:
    """Without ``every_type``, only the few with the lowest bounds are tried alone."""
    if not task.fits.any(axis=1).all():
        return None
    catalogue, alone = task.catalogue, _bounds_alone(task)
    choices: list[FleetChoice] = []
    solutions: list[FleetSolution] = []

    def finish(found: FleetSolution | None, dearest: float) -> None:
        if found and (choice := _finished(task, found, backtested, spare, dearest)):
            choices.append(choice)

    def try_alone(kind: int, fewest: int) -> None:
        prices = [one.price for one in choices if not one.failed_backtest]
        dearest = min(prices, default=math.inf) - spare * catalogue.price[kind]
        start = catalogue.only(kind, fewest)
        found = least_from(start, task.solve, catalogue, task.most_servers, dearest)
        solutions.extend([found] if found else [])
        finish(found, dearest)

    for kind, fewest in alone[:_TYPES_BEFORE_MIXING]:
        try_alone(kind, fewest)
    if len(catalogue) > 1:
        known = min(solutions, key=lambda one: catalogue.price_of(one.fleet), default=None)
        mix = cheapest_mix(task, known)
        finish(None if mix is known else mix, math.inf)
    for kind, fewest in alone[_TYPES_BEFORE_MIXING:] if every_type else []:
        try_alone(kind, fewest)
    return min(choices, key=lambda one: (one.failed_backtest, one.price), default=None)


def _bounds_alone(task: PlanTask) -> list[tuple[int, int]]:
    """Each type that every job fits, and the fewest of it that could do. The cheapest is first."""
    catalogue, bounds = task.catalogue, []
    for kind in np.flatnonzero(task.fits.all(axis=0)).tolist():
        one_type = catalogue.taken(np.array([kind]))
        bounds.append((kind, task.pool.fewest(one_type, task.hard, task.budget, task.most_servers)))
    return sorted(bounds, key=lambda bound: catalogue.price[bound[0]] * bound[1])


def _finished(
    task: PlanTask, found: FleetSolution, backtested: bool, spare: int, dearest: float
) -> FleetChoice | None:
    catalogue, working, has_failed = task.catalogue, found, False
    if backtested:
        solve = partial(task.solve, backtested=True)
        most = _MOST_ENLARGED * sum(found.fleet)
        passed = least_from(found.fleet, solve, catalogue, most, dearest)
        if passed is None and dearest < math.inf:
            return None
        if passed and np.count_nonzero(found.fleet) > 1:
            passed = trimmed(passed, found.fleet, solve, catalogue)
        working, has_failed = passed or found, passed is None
    solution, cost_after_loss = with_spares(task, working, spare) if spare else (working, None)
    price = catalogue.price_of(solution.fleet)
    return FleetChoice(solution, working, price, has_failed, cost_after_loss)


def lower_bound(task: PlanTask) -> float:
    """No fleet that meets the task has a lower price."""
    catalogue, terms = task.catalogue, (task.hard, task.budget)
    if len(catalogue) == 1:
        return catalogue.price_of((task.pool.fewest(catalogue, *terms, task.most_servers),))
    for_one_job = np.where(task.fits, catalogue.price, np.inf).min(axis=1).max()
    return max(cheapest_pooled(task.pool, catalogue, *terms).lower_bound, float(for_one_job))
