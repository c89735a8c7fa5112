"""Policies that start knowing only the phases, estimate the rates, and solve again as they run.

The rate from one phase to another is estimated as the number of such transitions, divided by the
time that jobs have spent in the first phase. Arrivals and departures are treated alike: OUTSIDE
counts as one more phase, in which a single job is always waiting to arrive. The estimate is brought
up to date at *reviews*, which run in Python between stretches of compiled simulation.

If arrivals follow a cycle, the policy is told only its period. Arrivals are then also counted by
the time of day, and reviews come after whole periods.
"""

import math
from contextlib import suppress
from typing import NamedTuple, Protocol, cast

import numpy as np

from sbp_gym.cluster import (
    Accounting,
    Change,
    Cluster,
    Dispatcher,
    TabulatedCluster,
    TabulatedDispatcher,
    choose,
    observe,
)
from sbp_gym.cluster.decisions import rehome
from sbp_gym.cluster.phase_moves import phase_to_lift
from sbp_gym.policies.base import Policy
from sbp_gym.policies.heuristics.selectors.best_fit import BestFit
from sbp_gym.scenario import Scenario, with_cycle, with_rates
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError, SolverError
from sbp_gym.support.jit import inlined
from sbp_gym.workload import OUTSIDE, Job
from sbp_gym.workload.time_of_day import count_at_time_of_day, rates_from_counts
from sbp_gym.world import Start

_FEWEST_DEPARTURES = 100
"""A review waits until this many jobs have left since the last one."""
_SURPRISE = 5.0
"""Standard deviations by which a count must differ from its forecast to show a change."""
_FIRST_REVIEW = 1e-100
"""The time until the first review. Later ones come at growing intervals, so the policy need not
know the scenario's unit of time.
"""
_PSEUDO_COUNT = 0.01
"""A small count that is added to some observed counts, so that their rates are never zero."""
_LEAST_TIME_SHARE, _UNVISITED_TIME_SHARE = 1e-9, 1e-4
"""Stand-ins for the time spent in a phase that no job has visited, as shares of the observed time.
The first is for the test of a change, and the second for the estimate of the rates.
"""
_KNOTS = 12
"""The number of times of day between which an estimated cycle is linear."""
_POINTS = 240
"""The number of times of day at which an estimated cycle is fitted."""


class _Informed(Protocol):
    """A policy that needs to know the scenario's rates, and can be given new ones during a run."""

    name: str
    moves: bool

    def take_over(self, start: Start, previous: TabulatedDispatcher) -> TabulatedDispatcher:
        """Make a dispatcher for the rates in ``start``, which goes on from ``previous``."""


class _Counting(NamedTuple):
    """A dispatcher that counts what happens since the last review, and lets another choose.

    Attributes:
        inner: the dispatcher that chooses the servers.
        moves: (phases + 1, phases + 1) the number of transitions from each phase to each. The last
            phase is OUTSIDE, so arrivals and departures are included.
        exits_less_entries: (phases + 1,) the sum of the times at which jobs left each phase, less
            those at which they entered it. Adding ``present`` × now gives the time spent there.
        present: (phases + 1,) the number of jobs in each phase.
        period: the length of the cycle of arrivals, or zero if there is none.
        arrivals: (knots, phases) the number of arrivals near each time of day.
    """

    inner: TabulatedDispatcher
    moves: Floats
    exits_less_entries: Floats
    present: Floats
    period: float
    arrivals: Floats

    def choose(self, cluster: TabulatedCluster, job: Job) -> int:
        return choose(self.inner, cluster, job)

    def observe(self, change: Change) -> None:
        observe(self.inner, change)
        self.moves[change.old_phase, change.new_phase] += 1
        self.exits_less_entries[change.old_phase] += change.time
        self.exits_less_entries[change.new_phase] -= change.time
        self.present[change.old_phase] -= 1
        self.present[change.new_phase] += 1
        if change.old_phase == OUTSIDE:
            _count_arrival(self, change.time, change.new_phase, 1)

    def phase_to_lift(self, cluster: TabulatedCluster, server: int) -> int:
        return phase_to_lift(self.inner, cluster, server)

    def rehome(self, cluster: TabulatedCluster, job: Job) -> int:
        """Choose a server for a job that has been lifted off its own, to be moved.

        A lift looks like a departure and an arrival to ``observe``, so both counts are taken back.
        """
        self.moves[job.phase, OUTSIDE] -= 1
        self.moves[OUTSIDE, job.phase] -= 1
        _count_arrival(self, cluster.totals[0].time, job.phase, -1)
        return rehome(self.inner, cluster, job)


@inlined
def _count_arrival(counting: _Counting, time: float, phase: int, weight: float) -> None:
    """Add ``weight`` to the arrivals at this time of day, if there is a cycle."""
    if counting.period:
        count_at_time_of_day(counting.arrivals[:, phase], time, counting.period, weight)


class Adaptive(Policy):
    """A policy that learns the scenario's rates as it runs, for another policy that needs them.

    It plays best-fit until it has an estimate. It then plays ``informed`` as if that were the
    truth.
    """

    listens = True

    def __init__(self, informed: _Informed) -> None:
        self._informed = informed
        self.name = informed.name
        self.moves = informed.moves

    def on_configurations(self, start: Start) -> _Counting:
        groups = len(start.scenario.phases) + 1
        self._start = start
        self._reviewed = float(start.cluster.totals[0].time)
        self._moves = np.zeros((groups, groups))
        self._time = np.zeros(groups)
        self._moves_when_solved = 0.0
        self._period = start.scenario.period or 0.0
        self._arrivals = np.zeros((_KNOTS, groups - 1))
        self._review_in(self._reviewed, _FIRST_REVIEW)
        jobs = start.cluster.accounting.groups.sizes @ start.scenario.configurations.counts
        present = np.append(jobs, 0.0)
        inner = BestFit().on_configurations(start)
        counts = np.zeros((groups, groups)), -self._reviewed * present, present
        return _Counting(inner, *counts, self._period, np.zeros_like(self._arrivals))

    def _review_in(self, now: float, time: float) -> None:
        """Schedule the next review ``time`` from now, rounded up to whole periods of any cycle."""
        if self._period:
            time = self._period * math.ceil(time / self._period)
        self.due = max(now + time, math.nextafter(now, math.inf))

    def review(self, dispatcher: Dispatcher, cluster: Cluster[Accounting]) -> _Counting:
        """Take in the latest counts, and solve again if the total has doubled since the last solve.

        If the latest counts show that the rates have changed, the earlier counts are dropped.
        """
        counting, now = cast(_Counting, dispatcher), float(cluster.totals[0].time)
        moves = counting.moves.copy()
        np.fill_diagonal(moves, 0)
        time = counting.exits_less_entries + now * counting.present
        time[OUTSIDE] = now - self._reviewed
        if moves[:, OUTSIDE].sum() < _FEWEST_DEPARTURES:
            self._review_in(now, time[OUTSIDE] / 2)
            return counting

        counting.moves[:] = 0
        counting.exits_less_entries[:] = -now * counting.present
        self._reviewed = now
        if self._is_surprising(moves, time):
            self._moves[:] = self._time[:] = self._moves_when_solved = 0.0
            self._arrivals[:] = 0
        self._arrivals += counting.arrivals
        counting.arrivals[:] = 0
        self._moves += moves
        self._time += time
        mean_lifetime = self._time[:OUTSIDE].sum() / self._moves[:, OUTSIDE].sum()
        self._review_in(now, mean_lifetime)
        if self._moves.sum() >= 2 * self._moves_when_solved:
            with suppress(InputError, SolverError):  # A rough estimate may have no solution.
                believed = self._start._replace(
                    scenario=self.estimate(), r=1.0, cluster=cast(TabulatedCluster, cluster)
                )
                inner = self._informed.take_over(believed, counting.inner)
                counting = counting._replace(inner=inner)
                self._moves_when_solved = self._moves.sum()
        return counting

    def _is_surprising(self, moves: Floats, time: Floats) -> bool:
        """Whether any new count of transitions is far from what the earlier counts predict."""
        ratio = (time / self._time.clip(min=_LEAST_TIME_SHARE * time.max()))[:, None]
        # Both the old and the new count are Poisson, so both add to the variance of the difference.
        # The ones keep it positive where a count is zero.
        variance = (self._moves + 1) * ratio * (1 + ratio) + 1
        return bool(((moves - self._moves * ratio) ** 2 > _SURPRISE**2 * variance).any())

    def estimate(self) -> Scenario:
        """The scenario with its rates replaced by their estimates from the counts so far."""
        scenario, moves = self._start.scenario, self._moves.copy()
        transitions, departures = moves[:OUTSIDE, :OUTSIDE], moves[:OUTSIDE, OUTSIDE]
        departures += _PSEUDO_COUNT
        if scenario.budget is None or scenario.lacking.any():
            # The possible moves then decide the configurations, so they are known.
            transitions += _PSEUDO_COUNT
            transitions *= scenario.transition_rates > 0
        unvisited_time = _UNVISITED_TIME_SHARE * self._time[:OUTSIDE].sum()
        rates = moves / np.where(self._time > 0, self._time, unvisited_time)[:, None]
        arrivals = rates[OUTSIDE, :OUTSIDE]
        steady = with_rates(scenario, arrivals, rates[:OUTSIDE, :OUTSIDE], rates[:OUTSIDE, OUTSIDE])
        if not self._period:
            return steady
        through_day = rates_from_counts(self._arrivals + _PSEUDO_COUNT, np.ones(_POINTS))
        return with_cycle(steady, self._period, through_day / through_day.mean(axis=0))
