"""The proof that a solution is optimal, checked over every configuration.

In the notation of ``problem``, prices are *feasible* if neither of these regrets is ever negative:

    ρ(k)    = 1 + η (h(k) − ε) + (Qv)(k)     of holding a server in k ≠ 0, for each unit of time
    σ(k, i) = v(k + eᵢ) − v(k) − pᵢ          of putting a job of phase i on it

By duality, Σ λᵢ pᵢ is then a lower bound, however the prices were found. If it equals the servers
of a feasible solution, both are optimal.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.bound.problem import Problem, Solution
from sbp_gym.errors import SolverError
from sbp_gym.scenario import NO_ROOM

TOLERANCE = 1e-6


class Residuals(NamedTuple):
    """How far the LP's constraints and optimality are from exact, each relative to its scale."""

    primal: float
    dual: float
    gap: float


def holding_regret(problem: Problem, values: Floats, budget_price: float) -> Floats:
    """(configurations,) ρ: what a server wastes for each unit of time that it spends there."""
    regret = problem.running_cost(budget_price) + problem.generator @ values
    regret[0] = 0.0
    return np.asarray(regret)


def make_feasible(problem: Problem, solution: Solution, values: Floats) -> tuple[Solution, Floats]:
    """Lower the prices and values just enough that no regret is negative.

    The arrivals at those prices are then a true lower bound, however inexact the solver was.
    """
    scale = 1 / (1 - holding_regret(problem, values, solution.budget_price).min())
    steps = np.where(problem.add != NO_ROOM, values[problem.add] - values[:, None], np.inf)
    prices = np.minimum(solution.phase_prices, steps.min(axis=0))
    scaled = solution._replace(
        phase_prices=scale * prices, budget_price=scale * solution.budget_price
    )
    return scaled, scale * values


def certify(problem: Problem, solution: Solution, values: Floats) -> Residuals:
    """Measure the residuals, and raise unless all are within tolerance."""
    occupancy, placements, prices, budget_price = solution
    source, phase = np.nonzero(problem.add != NO_ROOM)
    target, rates = problem.add[source, phase], placements[source, phase]
    imbalance = occupancy @ problem.generator
    imbalance += np.bincount(target, rates, problem.size) - np.bincount(source, rates, problem.size)
    servers = occupancy.sum()
    primal = [
        np.abs(imbalance).sum() / (1 - occupancy @ problem.generator.diagonal()),
        np.abs(np.bincount(phase, rates) - problem.arrivals).sum(),
        occupancy @ (problem.cost - problem.budget) / servers,
        -occupancy.min(),
        -placements.min(),
    ]
    dual = [
        -holding_regret(problem, values, budget_price).min(),
        -(values[target] - values[source] - prices[phase]).min() / servers,
        -budget_price,
        abs(values[0]),
    ]
    gap = abs(servers - problem.arrivals @ prices) / servers
    residuals = Residuals(float(np.max(primal)), float(np.max(dual)), float(gap))
    if not np.max(residuals) <= TOLERANCE:
        raise SolverError(
            f"the solution fails its check (primal residual {residuals.primal:.1e}, dual residual "
            f"{residuals.dual:.1e}, duality gap {residuals.gap:.1e}); rates, or a budget and its "
            "costs, that span many orders of magnitude can cause this"
        )
    return residuals
