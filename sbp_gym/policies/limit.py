"""Whether a job fits: the limit on load, which feedback can tune to the budget."""

from abc import abstractmethod

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.cluster import Dispatcher
from sbp_gym.policies.base import Policy, Start
from sbp_gym.policies.knob import Knob, check_setting
from sbp_gym.policies.measured.fit import MeasuredFit, Rule
from sbp_gym.scenario import FIT_TOLERANCE, NO_ROOM, Configurations


class Limited(Policy):
    """A policy that chooses among the servers that a job fits; on a trace, by measured load."""

    _rule = Rule(present_load=True)
    _measures = True
    _knob_range: tuple[float, float] | None = (0.05, 50.0)

    def __init__(self, limit: float | str = 1.0) -> None:
        self._setting = check_setting("limit", limit)

    def _start(self, start: Start) -> Dispatcher:
        return (
            MeasuredFit.of(start, self._rule, self._setting)
            if start.meter
            else self._tabulated(start)
        )

    @abstractmethod
    def _tabulated(self, start: Start) -> Dispatcher:
        """A fresh state that works on configurations."""


def needs(table: Configurations) -> Floats:
    """(phases, configurations): the least limit under which the job fits there; inf if none."""
    peak = table.load.max(axis=1) / (1 + FIT_TOLERANCE)
    return np.ascontiguousarray(np.where(table.add == NO_ROOM, np.inf, peak[table.add]).T)


def new_limit(start: Start, limit: float | str) -> Knob:
    if not isinstance(limit, str):
        return Knob.of(start, value=limit)
    # Beyond these, moving the limit changes no decision, and would only take time to undo.
    need = needs(start.scenario.configurations)[:, 1:]
    need = need[np.isfinite(need) & (need > 0)]
    least, most = 0.95 * need.min(initial=1.0), 1.05 * need.max(initial=1.0)
    # Loads come in steps, so the limit must dither. Without the proportional term it would swing
    # slowly between two steps at large r, which wastes servers.
    return Knob.of(start, value=1.0, least=least, most=most, integral=0.015, proportional=0.02)
