"""The overspend on contention, as the signal that feedback acts on."""

import numpy as np

from sbp_gym.arrays import Records, one_record, record_type
from sbp_gym.jit import inlined
from sbp_gym.scenario import Scenario

BUDGET_SLACK = 1.02
"""A run is within budget up to this multiple of it, which allows for sampling error."""

_OVERSPEND = record_type(budget=np.float64, unit=np.float64, memory=np.float64, excess=np.float64)


def new_overspend(scenario: Scenario, totals: Records) -> Records:
    """A meter that starts from the cluster's present totals."""
    scales = {"unit": scenario._cost_unit, "memory": scenario._memory}
    meter = one_record(_OVERSPEND, budget=scenario.budget or 0.0, **scales)
    restart_overspend(meter[0], totals[0])
    return meter


def restart_overspend(state: Records, now: Records) -> None:
    state["excess"] = now["cost_time"] - state["budget"] * now["server_time"]


@inlined
def overspend_step(meter: Records, totals: Records) -> float:
    """The overspend since the last call, in units of the cluster's budget for one job's life.

    Spending nothing for that long gives −1, and spending twice the budget gives +1. The scale is
    the mean number of servers so far: the present number would weigh quiet times too heavily.
    """
    state, now = meter[0], totals[0]
    excess = now["cost_time"] - state["budget"] * now["server_time"]
    step, state["excess"] = excess - state["excess"], excess
    allowance = state["unit"] * state["memory"] * max(now["server_time"], now["time"])
    return float(step * now["time"] / allowance) if step else 0.0


@inlined
def overspend_rate(meter: Records, totals: Records) -> float:
    """The present overspend per server: −1 with no contention, and +1 at twice the budget."""
    state, now = meter[0], totals[0]
    excess = now["cost"] - state["budget"] * now["servers"]
    return float(excess / (state["unit"] * max(now["servers"], 1.0)))
