"""Whether a job fits: the limit on load, which feedback can tune to the budget."""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Records, one_record, record_type
from sbp_gym.cluster import new_overspend, overspend_rate, overspend_step
from sbp_gym.errors import InputError, check_number
from sbp_gym.jit import inlined
from sbp_gym.policies.base import Start
from sbp_gym.scenario import FIT_TOLERANCE, NO_ROOM, Configurations

TUNED = "tuned"
_KNOB = record_type(
    value=float,
    least=float,
    most=float,
    integral=float,
    proportional=float,
    began=float,
    last=float,
)


def check_limit(limit: float | str) -> float | str:
    if isinstance(limit, str) and limit != TUNED:
        raise InputError(f'limit must be a positive number or "{TUNED}", not {limit!r}')
    return TUNED if limit == TUNED else check_number("limit", limit, positive=True)


def needs(table: Configurations) -> Floats:
    """(phases, configurations): the least limit under which the job fits there; inf if none."""
    peak = table.load.max(axis=1) / (1 + FIT_TOLERANCE)
    return np.ascontiguousarray(np.where(table.add == NO_ROOM, np.inf, peak[table.add]).T)


class Knob(NamedTuple):
    """A positive setting that feedback lowers while the budget is overspent, and else raises."""

    state: Records
    meter: Records

    @classmethod
    def of(cls, start: Start, **settings: float) -> "Knob":
        """Takes ``value``, its range ``least`` to ``most``, and two gains on its logarithm.

        ``integral`` acts on the overspend so far, and ``proportional`` on its present rate.
        """
        totals = start.cluster.totals
        state = one_record(_KNOB, began=totals["time"], last=totals["time"], **settings)
        return cls(state, new_overspend(start.scenario, totals))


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


@inlined
def turn(knob: Knob, totals: Records) -> float:
    """Apply the feedback since the last call, and return the setting.

    At first the feedback is strong, to find the right region, and overspend counts for no more
    than three times the budget, so that a bad start is not paid back for long.
    """
    state = knob.state[0]
    if not state["integral"]:
        return float(state["value"])
    time, memory = totals[0]["time"], knob.meter[0]["memory"]
    step, age = overspend_step(knob.meter, totals), (time - state["began"]) / memory
    if age < 20:
        step = min(step, 2 * (time - state["last"]) / memory) * (1 + (20 - age) / 3)
    value = state["value"] * _decay(state["integral"] * step)
    state["value"], state["last"] = min(max(value, state["least"]), state["most"]), time
    rate = min(overspend_rate(knob.meter, totals), 2.0)
    return float(state["value"] * _decay(state["proportional"] * rate))


@inlined
def _decay(amount: float) -> float:
    """Close to exp(−amount), and much cheaper. Opposite amounts cancel exactly."""
    growth = 1 + abs(amount) * (1 + abs(amount) / 2)
    return 1 / growth if amount > 0 else growth
