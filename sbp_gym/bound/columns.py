"""The LP by column generation, for tables too large to hand to HiGHS whole.

Only the arrival rows and the budgets' rows couple servers. So a small master LP mixes the steady
states of single-server rules, and its prices set the control problem that yields the next rule.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from sbp_gym.arrays import Floats, Ints
from sbp_gym.bound.control import Control, Prices, one_job_rule
from sbp_gym.bound.highs import TIGHT
from sbp_gym.bound.problem import Problem, Solution
from sbp_gym.errors import SolverError
from sbp_gym.progress import Report

_TOLERANCE = 1e-10
_MAX_ROUNDS = 5000
_LEAST_MOVE_PRICE = 1e-9


class _Column(NamedTuple):
    """One server under one rule: the jobs it gains, its contention and its lifts, per unit time."""

    rule: Ints
    occupancy: Floats
    throughput: Floats
    cost: float
    moves: float


class _Mix(NamedTuple):
    """The master's answer. A server's running cost is ``rent`` + ``cost_price`` × h."""

    objective: float
    weights: Floats
    phase_prices: Floats
    rent: float
    cost_price: float
    move_price: float


class ColumnGeneration:
    def __init__(self, problem: Problem, report: Report) -> None:
        self._problem, self._report = problem, report
        self.control = Control(problem)
        self._columns: list[_Column] = []
        for phase in range(len(problem.arrivals)):
            self.control.follow(one_job_rule(problem, phase))
            self._columns.append(self._column(np.eye(1, problem.size)[0]))

    def least_budget(self) -> float:
        """The least cost that any policy has; or, as soon as one is found, a cost within budget."""
        return self._generate(
            self._least_cost, good_enough=self._problem.budget + _TOLERANCE
        ).objective

    def solve(self) -> Solution:
        """The optimum. ``least_budget`` must have found a cost within budget."""
        mix = self._generate(self._fewest_servers, good_enough=0.0)
        occupancy, actions = np.zeros(self._problem.size), np.zeros(self._problem.steps.shape)
        for column, weight in zip(self._columns, mix.weights, strict=False):
            if weight > 0:
                # Settling again would let a slowly leaking class drift from what the master mixed.
                servers = weight * column.occupancy
                occupancy += servers
                actions += Control(self._problem, column.rule).action_rates(servers)
        return Solution(occupancy, actions, mix.phase_prices, mix.cost_price, mix.move_price)

    def _column(self, start: Floats) -> _Column:
        occupancy = self.control.steady_state(start)
        rates = self.control.action_rates(occupancy).sum(axis=0)
        cost = float(occupancy @ self._problem.cost)
        throughput, moves = self._problem.jobs_taken @ rates, float(self._problem.is_lift @ rates)
        return _Column(self.control.rule.astype(np.int16), occupancy, throughput, cost, moves)

    def _generate(self, master: Callable[[], _Mix], good_enough: float) -> _Mix:
        """Re-price after every useful improvement: optimising at passing prices is wasted work."""
        mix, done = master(), 0.0
        for _ in range(_MAX_ROUNDS):
            if mix.objective <= good_enough:
                return mix
            pay = self._problem.pay(mix.phase_prices, mix.move_price)
            prices = Prices(mix.rent + mix.cost_price * self._problem.cost, pay)
            if not self.control.improve(prices):
                if self.control.move_anchor(prices) < _TOLERANCE:
                    return mix
                continue
            column = self._column(self._columns[-1].occupancy)
            saving = column.throughput @ mix.phase_prices - mix.rent - mix.cost_price * column.cost
            saving -= mix.move_price * column.moves
            if saving > _TOLERANCE:
                self._columns.append(column)
                mix = master()
                done = max(done, math.log(saving, _TOLERANCE))
            self._report("solving the bound", done)
        return mix

    def _fewest_servers(self) -> _Mix:
        budget, moves = self._problem.budget, self._problem.moves
        limits = [[column.cost - budget for column in self._columns]]
        if moves:
            limits.append([column.moves for column in self._columns])
        result = _solve(
            np.ones(len(self._columns)),
            A_ub=limits,
            b_ub=[0.0, moves][: len(limits)],
            A_eq=np.array([column.throughput for column in self._columns]).T,
            b_eq=self._problem.arrivals,
        )
        price = max(0.0, -result.ineqlin.marginals[0])
        rent, move_price = 1 - price * budget, self._move_price(result)
        return _Mix(result.fun, result.x, result.eqlin.marginals, rent, price, move_price)

    def _least_cost(self) -> _Mix:
        """Mix one server's worth, whose throughput is any multiple of the arrival rates."""
        columns = [np.append(column.throughput, 1.0) for column in self._columns]
        lifts = [*(column.moves for column in self._columns), -self._problem.moves]
        result = _solve(
            [*(column.cost for column in self._columns), 0.0],
            A_eq=np.array([*columns, np.append(-self._problem.arrivals, 0.0)]).T,
            b_eq=np.append(np.zeros_like(self._problem.arrivals), 1.0),
            **({"A_ub": [lifts], "b_ub": [0.0]} if self._problem.moves else {}),
        )
        prices = result.eqlin.marginals
        return _Mix(
            result.fun, result.x[:-1], prices[:-1], -prices[-1], 1.0, self._move_price(result)
        )

    def _move_price(self, result: Any) -> float:
        """Never quite zero, so that no rule gains by rounding from lifting what it has placed."""
        moves = self._problem.moves
        return max(-result.ineqlin.marginals[-1], _LEAST_MOVE_PRICE / (1 + moves)) if moves else 0.0


def _solve(objective: Any, **rows: Any) -> Any:
    options: Any = {**TIGHT, "presolve": False}
    result = linprog(objective, **rows, options=options)
    if not result.success:
        raise SolverError(f"HiGHS stopped on the master problem: {result.message}")
    return result
