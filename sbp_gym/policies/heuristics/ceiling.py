"""The ceiling: how full a policy lets a server get, as a share of capacity.

Every policy that asks where a job fits trades servers for contention by its ceiling. Users fix the
ceiling with the option ``limit``, or leave it to a budget controller with ``limit=tuned``.
"""

import numpy as np

from sbp_gym.cluster import Budget
from sbp_gym.policies.budget import (
    FALLS,
    BalanceController,
    BalanceLaw,
    OverspendController,
    OverspendLaw,
    Setting,
)
from sbp_gym.policies.heuristics.feasible_servers.configurations import needs_of
from sbp_gym.world import MeasuredStart, Start

LOWEST_CEILING, HIGHEST_CEILING = 0.05, 50.0
"""The range that tuning on measured load and calibration search, in multiples of capacity."""
_MARGIN = 0.05
"""The share by which a tuned ceiling on configurations may pass the range in which it changes any
decision.
"""

_ON_CONFIGURATIONS = OverspendLaw(integral_gain=0.015, proportional_gain=0.02)
"""The feedback that tunes a ceiling on configurations.

Loads come in steps, so a tuned ceiling must dither. Without the proportional term it would swing
slowly between two steps at large r, which wastes servers.
"""
_ON_LOAD = BalanceLaw(
    sensitivity=0.1,  # A tenth off the ceiling cuts contention about threefold.
    most_tightening=1000.0,
    search_gain=0.8,  # Requests can be many times the real use, so it may have far to climb.
    offsets_empty_balance=True,
)
"""The feedback that tunes a ceiling on measured load."""


def ceiling_on_configurations(start: Start, limit: float | str) -> OverspendController:
    """Make the controller of a ceiling on configurations.

    ``limit`` is a fixed ceiling, or "tuned".
    """
    # Beyond the needs, moving the ceiling changes no decision, and would only take time to undo.
    needs = needs_of(start.scenario.configurations)
    needs = needs[np.isfinite(needs) & (needs > 0)]
    least = (1 - _MARGIN) * needs.min(initial=1.0)
    most = (1 + _MARGIN) * needs.max(initial=1.0)
    setting = Setting(1.0, least, most, FALLS).for_option(limit)
    budget, now = Budget.of(start.scenario, start.aim), start.cluster.totals[0]
    return OverspendController.of(setting, _ON_CONFIGURATIONS, budget, now)


def ceiling_on_load(start: MeasuredStart, limit: float | str) -> BalanceController:
    """Make the controller of a ceiling on measured load.

    ``limit`` is a fixed ceiling, or "tuned".
    """
    setting = Setting(1.0, LOWEST_CEILING, HIGHEST_CEILING, FALLS).for_option(limit)
    return BalanceController.of(setting, _ON_LOAD, start.budget)
