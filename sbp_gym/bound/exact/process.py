"""The Markov decision process on a cluster's states: scoring a rule, and improving it.

Under a rule, the states form a Markov chain with generator Q. Let c be a cost per unit time in each
state. Its long-run mean is the *gain* g, and a state's *value* V is the extra cost of starting
there. They solve c + QV = g.

Any V at all, solved or not, brackets the gain: it is the long-run mean of the *drift* c + QV. The
share of time spent with each number of jobs is known, and is the same under every rule. So the
least and the greatest drift for each number of jobs give a lower and an upper bound on g. The rule
that is *greedy* for V has the least drift in every state, so its lower bound holds for all rules.

Units are those of ``bound.problem.Problem``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sbp_gym.bound.exact.size import job_count_odds
from sbp_gym.bound.exact.states import Numbering, StateTable
from sbp_gym.bound.linear import Equations
from sbp_gym.bound.problem import Problem
from sbp_gym.scenario import NO_ROOM
from sbp_gym.support.arrays import Floats, Ints

_DISCOUNT = 1e-8
"""The discount rate, per span, that stands in for none in the linear equations."""
_REFINEMENTS = 3
"""The most times that the equations for one set of values are solved, each on what is left over."""
_ODDS_TOLERANCE = 1e-12
"""The residual to which the share of time in each state is solved."""


@dataclass(frozen=True)
class PlacementRule:
    """Where each arriving job goes, in every state.

    Attributes:
        joins: (phases, states) the row, in the scenario's table, of the configuration that the job
            joins. An empty one opens a server, as it always does at the cut-off.
        leads_to: (phases, states) the state that follows. At the cut-off it is the same one.
    """

    joins: Ints
    leads_to: Ints


@dataclass(frozen=True)
class ServerCost:
    """Something that servers accrue per unit time, such as rent, summed for the process.

    Attributes:
        by_state: (states,) its rate in each state.
        alone: (types, phases) what a job accrues over its life, on a server of its own.
    """

    by_state: Floats
    alone: Floats

    def plus(self, weight: float, other: "ServerCost") -> "ServerCost":
        """This cost, with a multiple of another one added."""
        return ServerCost(
            self.by_state + weight * other.by_state, self.alone + weight * other.alone
        )


@dataclass(frozen=True)
class _Placements:
    """The servers that a job of one phase may join, for each state below the cut-off in turn.

    Attributes:
        starts: (those states + 1,) where each state's placements begin in the other two arrays.
        joins: the row of the configuration that the job joins.
        leads_to: the state that follows.
    """

    starts: Ints
    joins: Ints
    leads_to: Ints


class DecisionProcess:
    """The choice of a server for each arriving job, as a process on the states of a cluster.

    Attributes:
        numbering: the states.
        odds: (cut-off + 1,) the share of time spent with each number of jobs.
    """

    def __init__(self, problem: Problem, numbering: Numbering, mean_jobs: float) -> None:
        self.numbering = numbering
        self.odds = job_count_odds(mean_jobs, numbering.cut_off)
        self._table = StateTable(numbering)
        self._arrivals = mean_jobs * problem.arrivals
        self._discount = _DISCOUNT / problem.memory
        self._at_cut_off = numbering.holding(numbering.cut_off)
        rows = numbering.rows
        self._one_server = problem.generator[rows][:, rows]
        self._between_arrivals = self._generator_between_arrivals()
        positions = np.full(problem.size, NO_ROOM)
        positions[rows] = np.arange(len(rows))
        added = np.where(problem.add[rows] == NO_ROOM, NO_ROOM, positions[problem.add[rows]])
        self._opened = added[: problem.types]
        self._placements = [self._placements_by(column) for column in added.T]

    def _generator_between_arrivals(self) -> sparse.csr_array:
        """(states, states) the generator of the state while no job arrives."""
        server = sparse.coo_array(self._one_server)
        is_jump = server.row != server.col
        change, before, after, copies = self._table.transitions(
            server.row[is_jump], server.col[is_jump]
        )
        entries = server.data[is_jump][change] * copies, (before, after)
        jumps = sparse.csr_array(entries, shape=(self.numbering.size,) * 2)
        return sparse.csr_array(jumps - sparse.diags_array(jumps.sum(axis=1)))

    def _placements_by(self, added: Ints) -> _Placements:
        """List the placements of a job that turns each configuration into that in ``added``."""
        has_room = np.flatnonzero(added != NO_ROOM)
        change, before, after, _ = self._table.transitions(has_room, added[has_room])
        order = np.argsort(before, kind="stable")
        joins = self.numbering.rows[has_room].astype(np.int32)[change[order]]
        return _Placements(np.append(0, np.bincount(before).cumsum()), joins, after[order])

    def cost_of(self, rates: Floats) -> ServerCost:
        """Sum a cost over servers, given its (configurations,) rate for one active server."""
        listed = rates[self.numbering.rows]
        single = np.flatnonzero(self.numbering.jobs == 1)
        over_life = np.zeros(len(listed))
        leaving = sparse.csc_array(-self._one_server[single][:, single])
        over_life[single] = splu(leaving).solve(listed[single])
        return ServerCost(self._table.summed(listed), over_life[self._opened])

    def greedy(self, cost: ServerCost, values: Floats) -> PlacementRule:
        """The rule that always leads to the state of least value."""
        shape = len(self._arrivals), self.numbering.size
        joins, leads_to = np.empty(shape, np.int32), np.empty(shape, np.int32)
        for phase, placements in enumerate(self._placements):
            reached, starts = values[placements.leads_to], placements.starts
            least = np.repeat(np.minimum.reduceat(reached, starts[:-1]), np.diff(starts))
            best = np.flatnonzero(reached == least)
            best = best[np.searchsorted(best, starts[:-1])]  # The first, where several tie.
            joins[phase, : len(best)] = placements.joins[best]
            leads_to[phase, : len(best)] = placements.leads_to[best]
        alone = np.where(self._opened == NO_ROOM, np.inf, cost.alone)
        joins[:, self._at_cut_off] = alone.argmin(axis=0)[:, None]
        leads_to[:, self._at_cut_off] = np.arange(self._at_cut_off.start, self.numbering.size)
        return PlacementRule(joins, leads_to)

    def overflow_rate(self, rule: PlacementRule, cost: ServerCost) -> float:
        """The lifetime cost of the jobs that overflow, per unit of time spent at the cut-off."""
        types = rule.joins[:, -1]
        return float(self._arrivals @ cost.alone[types, np.arange(len(types))])

    def rates(self, rule: PlacementRule, cost: ServerCost) -> Floats:
        """(states,) the cost per unit time c. A job that overflows is paid for as it arrives."""
        rates = cost.by_state.copy()
        rates[self._at_cut_off] += self.overflow_rate(rule, cost)
        return rates

    def drift(self, rule: PlacementRule, cost: ServerCost, values: Floats) -> Floats:
        """(states,) the cost per unit time plus the expected change of value, c + QV."""
        arriving = self._arrivals @ (values[rule.leads_to] - values)
        return np.asarray(self.rates(rule, cost) + self._between_arrivals @ values + arriving)

    def bracket(self, drift: Floats) -> tuple[float, float]:
        """A lower and an upper bound on the gain of the rule that has this drift."""
        firsts = self.numbering.firsts[:-1]
        least, most = np.minimum.reduceat(drift, firsts), np.maximum.reduceat(drift, firsts)
        return float(self.odds @ least), float(self.odds @ most)

    def evaluate(
        self, rule: PlacementRule, cost: ServerCost, values: Floats, tolerance: float
    ) -> tuple[Floats, float, float]:
        """Solve for a rule's values from a guess. Return them, the gain, and the gain's error.

        That error is at most ``tolerance``, unless rounding prevents it.
        """
        equations = None
        drift = self.drift(rule, cost, values)
        low, high = self.bracket(drift)
        for _ in range(_REFINEMENTS):
            if high - low <= 2 * tolerance:
                break
            equations = equations or self._equations(rule, tolerance)
            # Without its gain the drift has small discounted values, which keep their precision.
            correction = equations.values(drift - (low + high) / 2, np.zeros(len(values)))
            values = values + (correction - correction[0])
            drift = self.drift(rule, cost, values)
            low, high = self.bracket(drift)
        return values, (low + high) / 2, (high - low) / 2

    def time_shares(self, rule: PlacementRule) -> Floats:
        """(states,) the long-run share of time that a rule spends in each state."""
        counts = np.diff(self.numbering.firsts)
        return self._equations(rule, _ODDS_TOLERANCE).settle(np.repeat(self.odds / counts, counts))

    def _equations(self, rule: PlacementRule, tolerance: float) -> Equations:
        size, phases = self.numbering.size, len(self._arrivals)
        targets = np.column_stack([*rule.leads_to, np.arange(size, dtype=np.int32)])
        rates = np.tile(np.append(self._arrivals, -self._arrivals.sum()), size)
        starts = np.arange(0, targets.size + 1, phases + 1, dtype=np.int32)
        arrivals = sparse.csr_array((rates, targets.ravel(), starts), shape=(size, size))
        arrivals.sum_duplicates()
        chain = self._between_arrivals + arrivals
        return Equations(chain, self._discount, closed=True, tolerance=tolerance)
