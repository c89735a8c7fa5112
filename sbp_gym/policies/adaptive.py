"""Policies that start knowing only the phases, estimate the rates, and re-solve as they run."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.cluster import Change, Cluster, choose, observe
from sbp_gym.errors import InputError, SolverError
from sbp_gym.policies.base import Policy, Start
from sbp_gym.policies.ranked import BestFit
from sbp_gym.scenario import Scenario, with_rates

_FEWEST_DEPARTURES = 100
_SURPRISE = 5.0
"""Standard deviations by which a count must differ from its forecast to show a change."""


class _State(NamedTuple):
    """Arrays have one entry per phase, and a last for outside.

    Adding ``present`` × now to ``recent_time`` gives the job time since the last review.
    """

    inner: Any
    recent_moves: Floats
    recent_time: Floats
    present: Floats

    def choose(self, cluster: Cluster, phase: int) -> int:
        return choose(self.inner, cluster, phase)

    def observe(self, change: Change) -> None:
        observe(self.inner, change)
        self.recent_moves[change.old_phase, change.new_phase] += 1
        self.recent_time[change.old_phase] += change.time
        self.recent_time[change.new_phase] -= change.time
        self.present[change.old_phase] -= 1
        self.present[change.new_phase] += 1


class Adaptive(Policy):
    """Best-fit until there is an estimate; then the informed policy, as if that were the truth."""

    _listens = True

    def __init__(self, informed: Any) -> None:
        self._informed, self.name = informed, informed.name

    def _start(self, start: Start) -> _State:
        groups = len(start.scenario.phases) + 1
        self._reviewed = float(start.cluster.totals[0]["time"])
        self._moves, self._time, self._solved_at = np.zeros((groups, groups)), np.zeros(groups), 0.0
        self._due = self._reviewed + 1e-100
        present = np.append(start.cluster.shelves.count @ start.scenario.configurations.counts, 0.0)
        inner = BestFit()._start(start._replace(meter=None))
        return _State(inner, np.zeros((groups, groups)), -self._reviewed * present, present)

    def _review(self, state: _State, start: Start) -> _State:
        """Re-solve when the evidence has doubled. After a change, drop what came before it."""
        now = float(start.cluster.totals[0]["time"])
        moves, time = state.recent_moves.copy(), state.recent_time + now * state.present
        time[-1] = now - self._reviewed
        np.fill_diagonal(moves, 0)
        if moves[:, -1].sum() < _FEWEST_DEPARTURES:
            self._due = max(now + time[-1] / 2, np.nextafter(now, np.inf))
            return state
        state.recent_moves[:], state.recent_time[:], self._reviewed = 0, -now * state.present, now
        ratio = (time / self._time.clip(min=1e-9 * time.max()))[:, None]
        variance = (self._moves + 1) * ratio * (1 + ratio) + 1
        if ((moves - self._moves * ratio) ** 2 > _SURPRISE**2 * variance).any():
            self._moves[:], self._time[:], self._solved_at = 0, 0, 0.0
        self._moves += moves
        self._time += time
        self._due = now + self._time[:-1].sum() / self._moves[:, -1].sum()  # One mean lifetime.
        if self._moves.sum() >= 2 * self._solved_at:
            with suppress(InputError, SolverError):  # A rough estimate may have no solution.
                believed = start._replace(
                    scenario=self._estimate(start.scenario), r=1.0, meter=None
                )
                state = state._replace(inner=self._informed._take_over(believed, state.inner))
                self._solved_at = self._moves.sum()
        return state

    def _estimate(self, scenario: Scenario) -> Scenario:
        # A trace of a move keeps every rate defined. Under `forbidden`, which moves are possible
        # decides the configurations, so that much is taken from the scenario.
        moves = self._moves.copy()
        moves[:-1, -1] += 0.01
        if scenario.budget is None:
            moves[:-1, :-1] = (moves[:-1, :-1] + 0.01) * (scenario.transition_rates > 0)
        rates = (
            moves / self._time.clip(min=1e-4 * self._time[:-1].sum() * (self._time <= 0))[:, None]
        )
        return with_rates(scenario, rates[-1, :-1], rates[:-1, :-1], rates[:-1, -1])
