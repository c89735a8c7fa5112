"""From a scenario to a certified bound in the scenario's own units.

``problem`` states the LP. HiGHS solves a small one, and ``columns`` a large one. Either gives the
prices of jobs and of the budget. One server's control problem at those prices then gives the values
v, and ``certificate`` checks the whole. ``periodic`` builds on that for a scenario with a cycle.
"""

from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from weakref import WeakKeyDictionary

import numpy as np

from sbp_gym.arrays import Floats, read_only
from sbp_gym.bound.certificate import (
    certify,
    holding_regret,
    make_feasible,
    placement_steps,
    proven_servers,
)
from sbp_gym.bound.columns import ColumnGeneration
from sbp_gym.bound.control import Control, Prices
from sbp_gym.bound.highs import solve_whole
from sbp_gym.bound.periodic import check_size, solve_periodic
from sbp_gym.bound.problem import Problem, Solution
from sbp_gym.bound.result import Bound, at_scale
from sbp_gym.errors import InputError, SolverError, check_scale
from sbp_gym.progress import Report, progress_bar
from sbp_gym.scenario import Scenario, ScenarioLike, load_scenario

_HIGHS_UP_TO = 400
"""Configurations. Above this, column generation is the faster."""
_NO_REGRET = 1e-7
_FAR_ABOVE = 100
"""Times the range of any value function."""
_BUDGET_ROUNDING = 1e-10


_solved: WeakKeyDictionary[Scenario, Bound] = WeakKeyDictionary()


def lower_bound(
    scenario: ScenarioLike = "bursty", r: float = 100, *, progress: bool = True
) -> Bound:
    """The fewest servers that any policy within budget can average, with the LP's prices.

    Args:
        scenario: a built-in name, a TOML file or a Scenario.
        r: the scale, which multiplies the arrival rates.
        progress: show a bar on stderr during a long solve.

    Raises:
        InputError: if no policy can meet the budget.

    Examples:
        >>> import sbp_gym
        >>> round(sbp_gym.lower_bound("bursty", r=1000).servers, 1)
        150.9
    """
    scenario, r = load_scenario(scenario), check_scale(r)
    bound = _solved.get(scenario)
    if bound is None:
        with progress_bar(progress) as report:
            try:
                bound = _solved[scenario] = solve(scenario, report)
            except (InputError, SolverError) as error:
                raise type(error)(f"{scenario.name}: {error}") from None
    return at_scale(bound, r)


def solve(scenario: Scenario, report: Report, highs_up_to: int = _HIGHS_UP_TO) -> Bound:
    """The bound at r = 1, uncached."""
    if scenario.period is not None:
        check_size(scenario)
        at_mean_rates = replace(scenario.steady, move_budget=scenario.move_budget)
        return solve_periodic(scenario, solve(at_mean_rates, report), report)
    problem = Problem.of(scenario)
    if problem.size <= highs_up_to:
        # Column generation gets its turn if HiGHS is inexact, and explains an infeasible budget.
        with suppress(SolverError):
            return _complete(scenario, problem, solve_whole(problem), Control(problem))
    columns = ColumnGeneration(problem, report)
    least = columns.least_budget()
    if least > problem.budget + _BUDGET_ROUNDING:
        usable = Context(4, ROUND_CEILING).create_decimal(f"{least * problem.cost_unit:.11e}")
        raise InputError(
            f"contention.budget: no policy can meet {scenario.budget:g}; "
            f"the least that can be met is {float(usable):g}"
        )
    return _complete(scenario, problem, columns.solve(), columns.control)


def _prices(problem: Problem, solution: Solution) -> Prices:
    pay = problem.pay(solution.phase_prices, solution.move_price)
    return Prices(problem.running_cost(solution.budget_price), pay)


def _complete(scenario: Scenario, problem: Problem, solution: Solution, control: Control) -> Bound:
    """Add the value function, check the whole, and return to the scenario's units."""
    values = control.optimise(_prices(problem, solution))
    solution, values = make_feasible(problem, solution, values)

    # The largest feasible v with the likeliest configuration pinned is the least cost of getting
    # there. Where there are several recurrent classes it has to be approached from above.
    likeliest = int(np.argmax(np.round(solution.occupancy / solution.occupancy.max(), 9)))
    pinned = Control(problem, control.rule, pinned=likeliest)
    pinned.anchor = values + _FAR_ABOVE * (problem.memory + np.ptp(values))
    values = pinned.optimise(_prices(problem, solution))
    solution, values = make_feasible(problem, solution, values - values[0])
    residuals = certify(problem, solution, values)

    jobs, lifetime = float(scenario.mean_jobs.sum()), scenario.mean_lifetime
    steps = placement_steps(scenario.configurations.add, values)
    prices = steps.min(axis=0)  # A phase that nothing arrives in gets its highest feasible price.
    prices[problem.phases] = solution.phase_prices
    placements, lifts = np.zeros(steps.shape), np.zeros(steps.shape)
    placements[:, problem.phases], lifted = np.split(solution.actions, [len(problem.arrivals)], 1)
    lifts[:, : lifted.shape[1]] = lifted
    return Bound(
        r=1.0,
        servers=jobs * proven_servers(problem, solution),
        budget_price=float(solution.budget_price / problem.cost_unit),
        residuals=residuals,
        occupancy=read_only(jobs * solution.occupancy),
        placements=read_only(jobs / lifetime * placements),
        phase_prices=read_only(lifetime * prices),
        values=read_only(lifetime * values),
        holding_regret=read_only(_tidy(holding_regret(problem, values, solution.budget_price))),
        placement_regret=read_only(lifetime * _tidy(steps - prices)),
        move_price=lifetime * float(solution.move_price),
        lifts=read_only(jobs / lifetime * lifts),
    )


def _tidy(regret: Floats) -> Floats:
    """Make rounding noise an exact zero, so that ties are ties."""
    return np.where(regret < _NO_REGRET, 0.0, regret)
