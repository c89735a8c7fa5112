"""The search for the price of contention, and from it the optimum within the budget.

At a price η, a rule costs its rent plus η times its overspend, which is a straight line in η. The
least cost of any rule is a lower bound on the optimum, at every η. An upper bound comes from two
rules, one over budget and one within it: some mixture of them spends the budget exactly.

So the search keeps two such rules. It sets η where their lines cross, finds a rule that costs less
there by policy iteration, and replaces one of them. It stops when the bounds meet.
"""

import math
from dataclasses import dataclass

import numpy as np

from sbp_gym.bound.exact.process import DecisionProcess, PlacementRule, ServerCost
from sbp_gym.bound.exact.size import ProblemSize
from sbp_gym.bound.exact.states import Numbering
from sbp_gym.bound.problem import Problem
from sbp_gym.bound.result import Bound
from sbp_gym.bound.solve import lower_bound
from sbp_gym.bound.steady import check_steady
from sbp_gym.scenario import NO_ROOM, Scenario
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.errors import InputError, SolverError
from sbp_gym.support.files import blame
from sbp_gym.support.progress import Report, progress_bar

_TOLERANCE = 1e-6
"""The distance between the bounds at which the search stops, as a share of the LP's bound."""
_EVALUATION_SHARE = 0.1
"""The error allowed in one rule's gain, as a share of that distance."""
_ROUNDING = 1e-9
"""An overspend below this share of the budget is rounding, and keeps the budget."""
_LEFT_TO_GAIN = 0.2
"""Policy iteration moves on to a new price once only this share of its possible gain is left."""
_ROUGH = 1e-2
"""Policy iteration stays at a price while it could gain more than this share of the LP's bound."""
_PRICE_STEPS = (1.5, 2.0, 4.0, 16.0)
"""The factors by which the price moves in turn, until rules on both sides of the budget are known.
A rising price repeats the last one, and a falling price then goes to zero."""
_LOW_PRICE = 1e-3
"""A low price, in the rent of a server for each budget's worth of contention.

A price that must rise from zero goes to this one. A rule's overspend is always found as precisely
as this price would need."""
_TIE_BREAK = 1e-3
"""The weight of the term that breaks ties in the first rule, in the rent for one lifetime."""
_MOST_STEPS = 300
"""The most steps of policy iteration, at all prices together."""
_CORRECTION = 1.5
"""The factor by which the prices of the two correcting rules differ from the optimum's."""


@dataclass(frozen=True)
class ExactSolution:
    """The optimum of a scenario at one scale, and the rules that reach it, in the scenario's units.

    Attributes:
        servers: the mean number of active servers.
        price: their mean total price.
        cost: the mean cost of contention for each active server, weighted by price.
        lower_bound: the LP's bound on ``price``.
        budget_price: the price saved per unit of extra contention, η.
        iteration_error: how far ``price`` may be from the best that the cut-off allows.
        cut_off_error: how much more a policy could save if there were no cut-off.
        numbering: the states.
        joins: (4, arriving phases, states) the row of the configuration that a job joins, under
            four rules that spend less and less. The optimum mixes the middle two. The first and the
            last are for correcting a run that has strayed from the budget by chance.
        bold_odds: (states,) the chance with which the optimum follows the second rule, and not
            the third.
    """

    servers: float
    price: float
    cost: float
    lower_bound: float
    budget_price: float
    iteration_error: float
    cut_off_error: float
    numbering: Numbering
    joins: Ints
    bold_odds: Floats


def solve_exactly(scenario: Scenario, r: float, *, progress: bool) -> ExactSolution:
    """Find the least mean price of active servers that keeps a steady scenario's budget at r."""
    check_steady(scenario, "optimum")
    with blame(scenario.name):
        size = ProblemSize(scenario)
        size.check(r)
    bound = lower_bound(scenario, r, progress=progress)
    with progress_bar(progress) as report:
        search = _PriceSearch(scenario, size, bound, report)
        search.run()
        return search.solution()


@dataclass(frozen=True)
class _ScoredRule:
    """A rule with its mean rent and its mean overspend, and the error and the values of each."""

    rule: PlacementRule
    rent: float
    overspend: float
    rent_error: float
    overspend_error: float
    rent_values: Floats
    overspend_values: Floats

    def cost_at(self, price: float) -> float:
        return self.rent + price * self.overspend

    def values_at(self, price: float) -> Floats:
        return self.rent_values + price * self.overspend_values


_Mixture = list[tuple[float, _ScoredRule]]
"""One or two rules, each with its share of the time. One that is over budget comes first."""


class _PriceSearch:
    """The state of the search that this module describes, in the units of ``Problem``."""

    _latest: _ScoredRule
    """The rule that was kept last, whose values are the first guess at the next price."""

    def __init__(self, scenario: Scenario, size: ProblemSize, bound: Bound, report: Report) -> None:
        self._scenario, self._size, self._bound, self._report = scenario, size, bound, report
        self._problem = problem = Problem.of(scenario)
        self._mean_jobs = bound.r * float(scenario.mean_jobs.sum())
        cut_off = size.cut_off(bound.r)
        rows = np.flatnonzero(size.usable & (size.jobs <= cut_off))
        numbering = Numbering.of(rows, size.jobs[rows], cut_off)
        self._process = DecisionProcess(problem, numbering, self._mean_jobs)
        self._rent = self._process.cost_of(problem.rent)
        self._overspend = self._process.cost_of(problem.overspend)
        self._scale = bound.price / problem.price_unit
        self._tolerance = _TOLERANCE * self._scale
        self._steps = 0
        # The two rules: the bold one is over budget, and the careful one is within it.
        self._bold: _ScoredRule | None = None
        self._careful: _ScoredRule | None = None
        # The highest lower bound so far, and the price that gave it.
        self._floor, self._best_price = -math.inf, 0.0

    def run(self) -> None:
        """Search until the bounds meet, or raise an InputError if no rule can keep the budget."""
        problem, bound = self._problem, self._bound
        value_unit = self._scenario.mean_lifetime * problem.price_unit
        # The LP's values often tie, and a first rule that always opens a server is so far from the
        # optimum that its equations are hard to solve. A concave term sends ties to full servers.
        tie_break = _TIE_BREAK * problem.rent * np.sqrt(self._size.jobs)
        first_values = self._process.cost_of(bound.values / value_unit + tie_break).by_state
        price = bound.budget_price * problem.cost_unit * problem.budget
        self._improve_at(price, first_values)
        moves = 0
        while self._gap() > self._tolerance:
            # No rule's rent is above that of the most expensive server for every job.
            if self._floor > self._mean_jobs * problem.type_rents.max() + self._tolerance:
                raise InputError(
                    f"{self._scenario.name}: contention.budget: no policy can meet "
                    f"{self._scenario.budget:g} at r = {bound.r:g}, although the LP of the lower "
                    "bound can; raise r or the budget"
                )
            price, moves = self._next_price(price, moves), moves + 1
            self._improve_at(price, self._latest.values_at(price))

    def _next_price(self, price: float, moves: int) -> float:
        """The price to try next, given the last one and how many times it has moved."""
        bold, careful = self._bold, self._careful
        if bold and careful:
            return max((careful.rent - bold.rent) / (bold.overspend - careful.overspend), 0.0)
        if careful:
            return price / _PRICE_STEPS[moves] if moves < len(_PRICE_STEPS) else 0.0
        return price * _PRICE_STEPS[min(moves, len(_PRICE_STEPS) - 1)] or _LOW_PRICE

    def _improve_at(self, price: float, values: Floats) -> None:
        """Run policy iteration at a price, and keep the result if it beats the rules so far."""
        process, cost = self._process, self._rent.plus(price, self._overspend)
        known = [one.cost_at(price) for one in (self._bold, self._careful) if one]
        ceiling = min(known, default=math.inf)
        rule, gain, error, floor = None, ceiling, 0.0, -math.inf
        while True:
            self._count_step()
            better = process.greedy(cost, values)
            floor = max(floor, process.bracket(process.drift(better, cost, values))[0])
            if floor > self._floor:
                self._floor, self._best_price = floor, price
            if ceiling - floor <= self._tolerance / 2 or self._gap() <= self._tolerance:
                return
            near_enough = min(_LEFT_TO_GAIN * (ceiling - floor), _ROUGH * self._scale)
            if rule and gain - floor <= max(near_enough, self._tolerance / 4):
                return self._keep(rule, price, values, gain, error)
            rule = better
            values, gain, error = self._evaluate(rule, cost, values, self._tolerance)

    def _keep(
        self, rule: PlacementRule, price: float, values: Floats, gain: float, error: float
    ) -> None:
        """Split a rule's cost at a price into rent and overspend, and make it one of the two."""
        guess = self._latest.overspend_values if self._bold or self._careful else 0 * values
        most_error = self._tolerance / max(price, _LOW_PRICE)
        slopes, overspend, overspend_error = self._evaluate(
            rule, self._overspend, guess, most_error
        )
        self._latest = _ScoredRule(
            rule=rule,
            rent=gain - price * overspend,
            overspend=overspend,
            rent_error=error + price * overspend_error,
            overspend_error=overspend_error,
            rent_values=values - price * slopes,
            overspend_values=slopes,
        )
        if overspend > _ROUNDING * self._scale:
            self._bold = self._latest
        else:
            self._careful = self._latest

    def _evaluate(
        self, rule: PlacementRule, cost: ServerCost, guess: Floats, most_error: float
    ) -> tuple[Floats, float, float]:
        """A rule's values, its gain and that gain's error. Too large an error is a SolverError."""
        values, gain, error = self._process.evaluate(
            rule, cost, guess, _EVALUATION_SHARE * most_error
        )
        if not error <= most_error:
            raise self._failure()
        return values, gain, error

    def _failure(self) -> SolverError:
        return SolverError(
            f"{self._scenario.name}: the exact optimum did not converge; the scenario's rates or "
            "prices may be too far apart, or its budget too far below its costs"
        )

    def _count_step(self) -> None:
        """Show progress, and raise a SolverError if the search has gone on for too long."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise self._failure()
        # The gap shrinks by a roughly steady factor, so progress goes by its logarithm.
        gap = min(max(self._gap() / self._scale, _TOLERANCE), 1.0)
        label = f"solving {self._process.numbering.size:,} states"
        self._report(label, math.log(1 / gap) / math.log(1 / _TOLERANCE))

    def _mixture(self) -> _Mixture:
        """The best mixture of the two rules that is within budget. It is empty if there is none."""
        bold, careful = self._bold, self._careful
        if not careful:
            return []
        if not bold or bold.rent >= careful.rent or careful.overspend >= 0:
            return [(1.0, careful)]
        share = careful.overspend / (careful.overspend - bold.overspend)
        return [(share, bold), (1 - share, careful)]

    def _gap(self) -> float:
        """The distance between the upper and the lower bound on the optimum."""
        mixture = self._mixture()
        if not mixture:
            return math.inf
        return sum(share * one.rent for share, one in mixture) - self._floor

    def solution(self) -> ExactSolution:
        """The finished search's optimum, with its errors, in the scenario's units."""
        process, problem, price = self._process, self._problem, self._best_price
        mixture = self._mixture()
        rent = sum(share * one.rent for share, one in mixture)
        overspend = sum(share * one.overspend for share, one in mixture)
        inexact = sum(
            share * (one.rent_error + price * one.overspend_error) for share, one in mixture
        )
        bold_odds, servers_per_rent = self._follow(mixture)
        allows_none = not problem.budget and bool(problem.cost.any())
        return ExactSolution(
            servers=rent * servers_per_rent,
            price=problem.price_unit * rent,
            cost=problem.cost_unit * max(problem.budget + overspend / rent, 0.0),
            lower_bound=self._bound.price,
            budget_price=math.inf if allows_none else price / problem.cost_unit,
            iteration_error=problem.price_unit * (max(self._gap(), 0.0) + inexact),
            cut_off_error=problem.price_unit * self._cut_off_error(),
            numbering=process.numbering,
            joins=np.stack([rule.joins for rule in self._four_rules(mixture)]),
            bold_odds=bold_odds,
        )

    def _follow(self, mixture: _Mixture) -> tuple[Floats, float]:
        """The odds of following a mixture's first rule in each state, and its servers per rent.

        Following each rule in proportion to its time in the state gives the mixture's averages.
        """
        process, ones = self._process, self._process.cost_of(np.ones(self._problem.size))
        times, servers, rent = [], 0.0, 0.0
        for share, scored in mixture:
            times.append(share * process.time_shares(scored.rule))
            servers += float(times[-1] @ process.rates(scored.rule, ones))
            rent += float(times[-1] @ process.rates(scored.rule, self._rent))
        total = np.sum(times, axis=0)
        return np.divide(times[0], total, out=np.zeros(len(total)), where=total > 0), servers / rent

    def _four_rules(self, mixture: _Mixture) -> list[PlacementRule]:
        """The rules of ``ExactSolution.joins``: a mixture's own, and a correction on each side."""
        (_, bold), (_, careful), price = mixture[0], mixture[-1], self._best_price
        # A budget that does not bind is left unspent.
        more = careful.rule if bold is careful else self._greedy_at(price / _CORRECTION, bold)
        # At a price near zero, rules that overspend can tie with those that do not.
        less = self._greedy_at(max(price * _CORRECTION, price + _LOW_PRICE), careful)
        return [more, bold.rule, careful.rule, less]

    def _greedy_at(self, price: float, near: _ScoredRule) -> PlacementRule:
        """A good rule for a price, from one step of policy iteration on a rule for a nearby one."""
        return self._process.greedy(self._rent.plus(price, self._overspend), near.values_at(price))

    def _cut_off_error(self) -> float:
        """How far the best cost with no cut-off can be below the best with one, at the best price.

        Take any policy, and hide from its servers the jobs that would overflow. What is left is a
        policy on our states, but one that pays nothing for those jobs. So ours costs more by their
        own servers at most, and by whatever their presence saved: a job can lower the cost of a
        server, if that server earns more by its unspent budget than it pays in rent.
        """
        process, price, usable = self._process, self._best_price, self._size.usable
        table = self._scenario.configurations
        running = self._problem.running_cost(price) * ~table.is_empty
        can_add = usable[:, None] & (table.add != NO_ROOM) & usable[table.add]
        most_saved = float((running[:, None] - running[table.add])[can_add].max(initial=0.0))
        cost = self._rent.plus(price, self._overspend)
        own_servers = process.overflow_rate(self._greedy_at(price, self._latest), cost)
        return float(process.odds[-1]) * max(own_servers + self._mean_jobs * most_saved, 0.0)
