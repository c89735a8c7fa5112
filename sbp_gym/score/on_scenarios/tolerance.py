"""How far below its budgets feedback must aim, for a run to pass a strict verdict.

Feedback spends a budget exactly in the long run, so about half of all finite runs end a little over
it. The *tolerance* is the share by which a run may do so and still pass.

What a run overspends by chance does not grow with its length, since feedback pays it back. It stays
within a *reserve* of a few spans' worth of budget. So under a strict tolerance, feedback aims to
leave that reserve unspent, which takes a smaller share of the budget the longer the run is.
"""

import math

from sbp_gym.bound import Bound
from sbp_gym.cluster import USUAL_TOLERANCE
from sbp_gym.scenario import Scenario

_RESERVE_FOR_FEEDBACK = 5.0
"""The reserve that covers the feedback's own slow swings, which a cluster of any size has."""
_RESERVE_FOR_CHANCE = 8.0
"""The further reserve if one server at a time has contention. With n, it is this over √n."""
_WANTED_HEADROOM = 0.005
"""A run with no given horizon is lengthened until its reserve is only this share of its budget."""
_MOST_HEADROOM = 0.5
"""The largest share of a budget that feedback is told to leave unspent, however short the run."""


def reserve_for(scenario: Scenario, bound: Bound, tolerance: float) -> float:
    """The budget that a run should leave unspent, as the time in which that much is earned.

    It is whole at a tolerance of zero, and shrinks to nothing at the usual tolerance. It is also
    nothing where there is no budget to overspend.
    """
    if tolerance >= USUAL_TOLERANCE or not (scenario.budget or scenario.move_budget):
        return 0.0
    chance = _RESERVE_FOR_CHANCE / math.sqrt(_contending_servers(scenario, bound))
    return scenario.span * (_RESERVE_FOR_FEEDBACK + chance) * (1 - tolerance / USUAL_TOLERANCE)


def length_for(reserve: float) -> float:
    """The measured time in which a run can keep this reserve, and yet spend nearly all."""
    return reserve / _WANTED_HEADROOM


def aim_for(reserve: float, length: float) -> float:
    """The share of each budget that feedback should spend, in a run that is measured this long."""
    return 1 - min(reserve / length, _MOST_HEADROOM)


def _contending_servers(scenario: Scenario, bound: Bound) -> float:
    """About how many servers have contention at a time, when the budget is just spent."""
    cost = scenario.configurations.cost
    if not (scenario.budget and cost.any()):
        return bound.servers
    spent = bound.occupancy * cost
    typical = spent @ cost / spent.sum() if spent.any() else cost[cost > 0].min()
    return float(bound.servers * min(scenario.budget / typical, 1.0))
