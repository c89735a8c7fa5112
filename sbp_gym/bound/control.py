"""One server's control problem at given prices, solved by policy iteration.

The server pays a running cost in each configuration, and is paid a price for each job that it
accepts. Where moves are allowed, it may also pay to have one lifted off. A rule says, for each
configuration, whether to wait or which of those actions to take at once. A server never changes its
type, so the Problem here is that of one type.

Rules can have several recurrent classes, or nearly so, which makes their average-cost equations
singular. So time is discounted very slightly, toward an *estimate* of the value function.
Repeating with the answer as the new estimate removes the discount's effect.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbp_gym.bound.linear import Equations
from sbp_gym.bound.problem import Problem
from sbp_gym.scenario import NO_ROOM
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.errors import SolverError
from sbp_gym.support.jit import kernel

WAIT = -1
"""In a rule, the entry of a configuration in which the server takes no action."""
UNPINNED = -1
_SWEEPS = 10
"""The extra passes of value iteration in each improvement of a rule."""
_MAX_IMPROVEMENTS = 100
_MAX_ESTIMATES = 8
_ESTIMATE_TOLERANCE = 1e-13
"""The error in cost per unit time below which the estimate of the values is final."""
_MAX_SETTLINGS = 5
_SETTLED_FLOW = 1e-11
"""The imbalance of flow, per unit time, below which a distribution counts as steady."""
_LEAST_GAIN_RATE, _RELATIVE_ROUNDING = 1e-11, 4e-15
"""What a change of action must gain: a cost per unit time, plus a share of the value.

Smaller gains are rounding, and acting on them could make a rule switch back and forth for ever.
"""
_DISCOUNT_PER_LIFE, _DISCOUNT_PER_JUMP = 1e-6, 1e-12
"""Two floors on the discount rate. The first is slow beside every job's life, so it barely changes
the values. The second keeps it from being lost in rounding beside the fastest rate.
"""


class Prices(NamedTuple):
    """What one server pays and earns in its control problem.

    Attributes:
        running: (configurations,) its cost per unit time in each.
        actions: (actions,) what it is paid for taking each.
    """

    running: Floats
    actions: Floats


class Jumps(NamedTuple):
    """The rates at which a server changes configuration by itself, as arrays for kernels.

    ``starts``, ``targets`` and ``rates`` are the generator Q without its diagonal, in compressed
    sparse row form. ``leaving`` is (configurations,) the total rate out of each.
    """

    starts: Ints
    targets: Ints
    rates: Floats
    leaving: Floats


def jumps_of(problem: Problem) -> Jumps:
    leaving = -problem.generator.diagonal()
    jumps = sparse.csr_array(problem.generator + sparse.diags_array(leaving))
    starts, targets = jumps.indptr.astype(np.int64), jumps.indices.astype(np.int64)
    return Jumps(starts, targets, jumps.data, leaving)


class Control:
    """Policy iteration for one server: its present rule, and the means to evaluate and improve it.

    If a configuration is ``pinned``, the problem ends there at a value of zero.

    Attributes:
        rule: (configurations,) the action to take at once in each, or WAIT.
        value_estimate: (configurations,) the values toward which time is discounted.
    """

    def __init__(self, problem: Problem, rule: Ints | None = None, pinned: int = UNPINNED) -> None:
        self._problem, self._pinned = problem, pinned
        self._jumps = jumps_of(problem)
        self._discount = max(
            _DISCOUNT_PER_LIFE / problem.memory, _DISCOUNT_PER_JUMP * self._jumps.leaving.max()
        )
        self.value_estimate: Floats = np.zeros(problem.size)
        self._latest: Floats = self.value_estimate
        self.follow(one_job_rule(problem, first_phases(problem)[0]) if rule is None else rule)

    def follow(self, rule: Ints) -> None:
        """Adopt a rule, and set up the linear equations for its values.

        Actions take no time, so only configurations where the rule waits need an equation.
        """
        self.rule = rule.copy()
        if self._pinned != UNPINNED:
            self.rule[self._pinned] = WAIT
        size = self._problem.size
        self._landing = np.empty(size, np.int64)
        self._taken = np.zeros(self._problem.steps.shape)
        self._order = _in_order_of_action(self.rule, self._problem.steps)
        _trace_actions(self.rule, self._problem.steps, self._order, self._landing, self._taken)
        self._waiting = np.flatnonzero((self.rule == WAIT) & (np.arange(size) != self._pinned))
        self._rows = self._problem.generator[self._waiting]
        # A jump into a configuration that acts goes straight on to where its actions end.
        lands = sparse.csr_array((np.ones(size), self._landing, np.arange(size + 1)), (size, size))
        chain = self._rows @ lands[:, self._waiting]
        self._equations = Equations(chain, self._discount, closed=self._pinned == UNPINNED)

    def values(self, prices: Prices) -> Floats:
        """The cost to go from each configuration under the present rule."""
        pay = self._taken @ prices.actions
        flow = (prices.running + self._discount * self.value_estimate)[
            self._waiting
        ] - self._rows @ pay
        values: Floats = np.zeros(self._problem.size)
        values[self._waiting] = self._equations.values(flow, guess=self._latest[self._waiting])
        self._latest = values[self._landing] - pay
        return self._latest.copy()

    def improve(self, prices: Prices) -> bool:
        """Take one step of policy iteration at these prices. Return whether the rule changed."""
        values, rule = self.values(prices), self.rule.copy()
        with_estimate = Prices(
            prices.running + self._discount * self.value_estimate, prices.actions
        )
        sweep = partial(
            _sweep, self._jumps, self._problem.steps, with_estimate, self._discount, self._pinned
        )
        if not sweep(values, rule):
            return False
        for _ in range(_SWEEPS):
            sweep(values, rule)
        if np.array_equal(rule, self.rule):
            return False
        self._latest = values
        self.follow(rule)
        return True

    def update_estimate(self, prices: Prices) -> float:
        """Replace the estimate of the values with the present rule's values.

        Return the largest error, as a cost per unit time, that the old estimate caused.
        """
        values = self.values(prices)
        if self._pinned == UNPINNED:
            values -= values[0]
        error = self._discount * float(np.abs(values - self.value_estimate).max())
        self.value_estimate = values
        return error

    def optimise(self, prices: Prices) -> Floats:
        """Improve the rule until it is optimal. Return its (configurations,) relative values."""
        for _ in range(_MAX_ESTIMATES):
            for _ in range(_MAX_IMPROVEMENTS):
                if not self.improve(prices):
                    break
            if self.update_estimate(prices) < _ESTIMATE_TOLERANCE and not self.improve(prices):
                break
        return self.value_estimate

    def steady_state(self, start: Floats) -> Floats:
        """(configurations,) the share of time that one server spends in each, under the rule.

        This is the occupancy x long after the distribution ``start``.
        """
        share: Floats = np.bincount(self._landing, start, len(start))[self._waiting].astype(float)
        for _ in range(_MAX_SETTLINGS):
            share, before = self._equations.settle(share), share
            if self._discount * np.abs(share - before).sum() < _SETTLED_FLOW:
                break
        occupancy = np.zeros(self._problem.size)
        occupancy[self._waiting] = share
        return occupancy

    def action_rates(self, occupancy: Floats) -> Floats:
        """(configurations, actions) the rates u at which servers act, given their occupancy x."""
        inflow = occupancy[self._waiting] @ self._rows
        rates = np.zeros(self._problem.steps.shape)
        _pass_through(self.rule, self._problem.steps, self._order, inflow, rates)
        return rates


def first_phases(problem: Problem) -> list[int]:
    """The phases of the jobs that an empty server can take, in a problem with one server type."""
    return [phase for phase, row in enumerate(problem.add[0]) if row != NO_ROOM]


def one_job_rule(problem: Problem, phase: int) -> Ints:
    """The rule by which a server takes a job of this phase when empty, and otherwise waits."""
    rule = np.full(problem.size, WAIT, np.int64)
    rule[0] = phase
    return rule


def _in_order_of_action(rule: Ints, steps: Ints) -> Ints:
    """The configurations, each before the one that its action leads to."""
    configs = np.arange(len(rule))
    following = np.where(rule == WAIT, configs, steps[configs, rule])
    if (following >= configs).all():
        return configs
    actions_left, ahead = np.zeros(len(rule), int), configs
    while (acts := rule[ahead] != WAIT).any():
        actions_left += acts
        ahead = following[ahead]
        if actions_left.max() > len(rule):
            raise SolverError("a server's rule places and lifts jobs for ever")
    return np.argsort(-actions_left, kind="stable")


@kernel
def _trace_actions(rule: Ints, steps: Ints, order: Ints, landing: Ints, taken: Floats) -> None:
    """Fill in where each chain of actions ends, and how many of each it takes on the way."""
    for position in range(len(order) - 1, -1, -1):
        config = order[position]
        landing[config] = config
        if rule[config] != WAIT:
            following = steps[config, rule[config]]
            landing[config] = landing[following]
            for action in range(steps.shape[1]):
                taken[config, action] = taken[following, action] + (action == rule[config])


@kernel
def _pass_through(rule: Ints, steps: Ints, order: Ints, inflow: Floats, rates: Floats) -> None:
    """Fill in the rate of each action, given the rate of entering each configuration."""
    for config in order:
        if rule[config] != WAIT:
            rates[config, rule[config]] = inflow[config]
            inflow[steps[config, rule[config]]] += inflow[config]


@kernel
def _sweep(
    jumps: Jumps,
    steps: Ints,
    prices: Prices,
    discount: float,
    pinned: int,
    values: Floats,
    rule: Ints,
) -> bool:
    """One Gauss-Seidel pass of value iteration, fullest first. Return whether the rule changed."""
    changed = False
    for config in range(len(rule) - 1, -1, -1):
        if config == pinned:
            continue
        rate = jumps.leaving[config] + discount
        best, choice = np.inf, WAIT
        if config > 0:  # An empty server does not count, so it may not wait.
            total = prices.running[config]
            for jump in range(jumps.starts[config], jumps.starts[config + 1]):
                total += jumps.rates[jump] * values[jumps.targets[jump]]
            best = total / rate
        kept = best
        for action in range(steps.shape[1]):
            following = steps[config, action]
            if following >= 0:
                value = values[following] - prices.actions[action]
                if action == rule[config]:
                    kept = value
                if value < best:
                    best, choice = value, action
        if kept - best > _LEAST_GAIN_RATE / (1 + rate) + _RELATIVE_ROUNDING * abs(best):
            rule[config], kept, changed = choice, best, True
        values[config] = kept
    return changed
