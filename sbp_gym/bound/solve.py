"""From a scenario to a certified bound in the scenario's own units.

``problem`` states the LP. HiGHS solves a small one, and ``columns`` a large one. Either gives the
prices of jobs and of the budget. Each server type's control problem at those prices then gives the
values v, and ``certificate`` checks the whole. ``periodic`` builds on that for a scenario with a
cycle.
"""

from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from weakref import WeakKeyDictionary

import numpy as np

from sbp_gym.bound.certificate import (
    certify,
    holding_regret,
    make_feasible,
    placement_steps,
    proven_rent,
)
from sbp_gym.bound.columns import ColumnGeneration
from sbp_gym.bound.control import Control, Prices
from sbp_gym.bound.highs import solve_whole
from sbp_gym.bound.periodic import check_size, solve_periodic
from sbp_gym.bound.problem import Problem, Solution
from sbp_gym.bound.result import Bound, at_scale
from sbp_gym.scenario import Scenario, ScenarioLike, load_scenario
from sbp_gym.support.arrays import Floats, Ints, read_only
from sbp_gym.support.errors import InputError, SolverError, check_scale
from sbp_gym.support.progress import Report, progress_bar

_HIGHS_UP_TO = 400
"""The most configurations for which HiGHS solves the LP whole. Above, column generation wins."""
_NO_REGRET = 1e-7
"""A regret below this, in the Problem's units, is rounding noise."""
_FAR_ABOVE = 100
"""How far above the true values the search for the largest starts, in multiples of their range."""
_BUDGET_ROUNDING = 1e-10


_solved: WeakKeyDictionary[Scenario, Bound] = WeakKeyDictionary()
_SUGGESTED_DIGITS = 4
"""The significant digits of the budget that an error message suggests."""
_OCCUPANCY_DECIMALS = 9
"""The decimals of a relative occupancy that are taken to be more than the solver's noise."""


def lower_bound(
    scenario: ScenarioLike = "bursty", r: float = 100, *, progress: bool = True
) -> Bound:
    """Compute a lower bound on the mean active servers, or their total price, in a scenario.

    No policy that keeps the scenario's budget can average less. The result is cached.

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


def remember_bound(scenario: Scenario, bound: Bound) -> None:
    """Put a scenario's bound at r = 1, which another process solved, in ``lower_bound``'s cache."""
    _solved[scenario] = bound


def solve(scenario: Scenario, report: Report, highs_up_to: int = _HIGHS_UP_TO) -> Bound:
    """Compute a scenario's bound at r = 1, without the cache that ``lower_bound`` keeps.

    A table of more than ``highs_up_to`` configurations goes straight to column generation.
    """
    if scenario.period is not None:
        check_size(scenario)
        at_mean_rates = replace(scenario.steady, move_budget=scenario.move_budget)
        return solve_periodic(scenario, solve(at_mean_rates, report), report)
    problem = Problem.of(scenario)
    if problem.size <= highs_up_to:
        # Column generation gets its turn if HiGHS is inexact, and explains an infeasible budget.
        with suppress(SolverError):
            controls = {one: Control(problem.of_type(one)) for one in problem.usable_types}
            return _complete(scenario, problem, solve_whole(problem), controls)
    columns = ColumnGeneration(problem, report)
    least = columns.least_budget()
    if least > problem.budget + _BUDGET_ROUNDING:
        # Round up, so that the budget that the message suggests can be met.
        usable = Context(_SUGGESTED_DIGITS, ROUND_CEILING).create_decimal(
            f"{least * problem.cost_unit:.11e}"
        )
        raise InputError(
            f"contention.budget: no policy can meet {scenario.budget:g}; "
            f"the least that can be met is {float(usable):g}"
        )
    return _complete(scenario, problem, columns.solve(), columns.controls)


def _prices(own: Problem, solution: Solution, rent: float) -> Prices:
    """A solution's prices for one server type's control problem, per unit of that type's rent."""
    pay = own.pay(solution.phase_prices, solution.move_price) / rent
    return Prices(own.running_cost(solution.budget_price), pay)


def _largest_values(own: Problem, prices: Prices, rule: Ints, pinned: int, near: Floats) -> Floats:
    """(configurations,) one type's largest feasible values v, with one configuration pinned.

    Each is the least cost of getting to the pinned one, shifted so that the empty server's is zero.
    ``near`` is an estimate of them.

    Where there are several recurrent classes it has to be approached from above.
    """
    control = Control(own, rule, pinned=pinned)
    control.value_estimate = near + _FAR_ABOVE * (own.memory + np.ptp(near))
    values = control.optimise(prices)
    return np.asarray(values - values[0])


def _with_values(
    problem: Problem, solution: Solution, controls: dict[int, Control]
) -> tuple[Solution, Floats]:
    """Find the values v that go with a solution, and make its prices and those values feasible.

    The LP leaves v open away from its optimum. This takes the largest v with each type's likeliest
    configuration pinned.

    For a type that the optimum does not use, that is the empty one.
    """
    values: Floats = np.zeros(problem.size)
    # Rounded, so that noise can neither break a tie nor make an unused type look used.
    odds = np.round(solution.occupancy / solution.occupancy.max(), _OCCUPANCY_DECIMALS)
    parts = [
        (control, problem.of_type(one), problem.rows_of(one), problem.type_rents[one])
        for one, control in controls.items()
    ]
    for control, own, rows, rent in parts:
        prices = _prices(own, solution, rent)
        if odds[rows].any():
            values[rows] = rent * control.optimise(prices)
        else:
            values[rows] = rent * _largest_values(own, prices, control.rule, 0, values[rows])
    solution, values = make_feasible(problem, solution, values)

    for control, own, rows, rent in parts:
        if likeliest := int(np.argmax(odds[rows])):
            prices, near = _prices(own, solution, rent), values[rows] / rent
            values[rows] = rent * _largest_values(own, prices, control.rule, likeliest, near)
    return make_feasible(problem, solution, values)


def _complete(
    scenario: Scenario, problem: Problem, solution: Solution, controls: dict[int, Control]
) -> Bound:
    """Add the value function, check the whole, and return to the scenario's units."""
    solution, values = _with_values(problem, solution, controls)
    residuals = certify(problem, solution, values)

    jobs, lifetime = float(scenario.mean_jobs.sum()), scenario.mean_lifetime
    steps = placement_steps(scenario.configurations.add, values)
    prices = steps.min(axis=0)  # A phase that nothing arrives in gets its highest feasible price.
    prices[problem.phases] = solution.phase_prices
    placements, lifts = np.zeros(steps.shape), np.zeros(steps.shape)
    placements[:, problem.phases], lifted = np.split(solution.actions, [len(problem.arrivals)], 1)
    lifts[:, : lifted.shape[1]] = lifted
    rent = jobs * proven_rent(problem, solution)
    holding = _tidy(holding_regret(problem, values, solution.budget_price))
    value_unit = lifetime * problem.price_unit
    return Bound(
        r=1.0,
        price=problem.price_unit * rent,
        servers=rent / float(np.average(problem.rent, weights=solution.occupancy)),
        budget_price=float(solution.budget_price / problem.cost_unit),
        residuals=residuals,
        occupancy=read_only(jobs * solution.occupancy),
        placements=read_only(jobs / lifetime * placements),
        phase_prices=read_only(value_unit * prices),
        values=read_only(value_unit * values),
        holding_regret=read_only(problem.price_unit * holding),
        placement_regret=read_only(value_unit * _tidy(steps - prices)),
        move_price=value_unit * float(solution.move_price),
        lifts=read_only(jobs / lifetime * lifts),
    )


def _tidy(regret: Floats) -> Floats:
    """Set regrets that are only rounding noise to zero, so that equal choices tie exactly."""
    return np.where(regret < _NO_REGRET, 0.0, regret)
