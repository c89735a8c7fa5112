"""The function ``optimum``, and the result that it returns."""

import math
from dataclasses import dataclass, field

from sbp_gym.bound.exact import solve_exactly
from sbp_gym.policies.base import Policy
from sbp_gym.policies.optimal.policy import OptimalPolicy
from sbp_gym.scenario import ScenarioLike, load_scenario
from sbp_gym.support.errors import check_scale


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    """The best long-run averages that any policy within budget can reach on a scenario, at one r.

    docs/background/optimum.md gives the method.

    Attributes:
        r: the scale, which multiplies the arrival rates.
        servers: the optimum's mean number of active servers.
        price: the least mean total price of the active servers. With one type at a price of 1, it
            equals ``servers``.
        lower_bound: the LP's bound on ``price``, which policies are scored against.
        score: ``price`` minus ``lower_bound``, over √r. No policy within budget scores lower.
        error: the true optimum is within this of ``price``. It is the sum of the next two.
        iteration_error: the part of the error that comes from stopping the iteration.
        cut_off_error: the part that comes from the cut-off on jobs. It can only make ``price``
            too high.
        cost: the optimum's mean cost of contention for each active server, weighted by price. It
            may be below the budget if more contention would save nothing.
        budget_price: the price saved per unit of extra contention at this r, η. It is zero if the
            budget does not bind, and infinite if a budget of zero rules out possible contention.
        cut_off: the most jobs in a state. Any job beyond that many gets a server of its own.
        states: the number of states that were solved.
        policy: a policy that reaches the optimum, on this scenario at this r only.

    Examples:
        >>> import sbp_gym
        >>> best = sbp_gym.optimum("fixed-size", r=1)
        >>> best.lower_bound < best.price - best.error
        True
    """

    r: float
    servers: float
    price: float
    lower_bound: float
    score: float
    error: float
    iteration_error: float = field(repr=False)
    cut_off_error: float = field(repr=False)
    cost: float
    budget_price: float
    cut_off: int
    states: int
    policy: Policy = field(repr=False)


def optimum(scenario: ScenarioLike = "bursty", r: float = 100, *, progress: bool = True) -> Optimum:
    """Solve a small scenario exactly: the fewest servers, or the least price, within its budget.

    No policy reaches ``lower_bound`` at a finite r. This is the figure that the best one reaches.
    The work grows steeply with r and with the number of configurations, so it suits a few servers
    with a few jobs on each.

    Args:
        scenario: a built-in name, a TOML file or a Scenario. It may have no cycle and no moves.
        r: the scale, which multiplies the arrival rates.
        progress: show a bar on stderr during a long solve.

    Raises:
        InputError: if no policy can meet the budget, or if there would be over two million states.
            The message then names the largest r that can be solved.

    Examples:
        >>> import sbp_gym
        >>> job = sbp_gym.Phase({"cpu": 1}, arrival_rate=1, departure_rate=1)
        >>> three = sbp_gym.Scenario(
        ...     capacity={"cpu": 3}, max_jobs=3, phases={"job": job}, cost="forbidden"
        ... )
        >>> best = sbp_gym.optimum(three, r=25)
        >>> round(best.lower_bound, 2), round(best.servers, 2)
        (8.33, 9.76)
    """
    scenario, r = load_scenario(scenario), check_scale(r)
    solution = solve_exactly(scenario, r, progress=progress)
    return Optimum(
        r=r,
        servers=solution.servers,
        price=solution.price,
        lower_bound=solution.lower_bound,
        score=(solution.price - solution.lower_bound) / math.sqrt(r),
        error=solution.iteration_error + solution.cut_off_error,
        iteration_error=solution.iteration_error,
        cut_off_error=solution.cut_off_error,
        cost=solution.cost,
        budget_price=solution.budget_price,
        cut_off=solution.numbering.cut_off,
        states=solution.numbering.size,
        policy=OptimalPolicy(scenario, r, solution),
    )
