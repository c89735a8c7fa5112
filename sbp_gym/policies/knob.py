"""Feedback that holds a policy to its budget."""

from typing import NamedTuple

from sbp_gym.arrays import Records, one_record, record_type
from sbp_gym.cluster import new_overspend, overspend_rate, overspend_step
from sbp_gym.errors import InputError, check_number
from sbp_gym.jit import inlined
from sbp_gym.policies.base import Start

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
        state = one_record(_KNOB, **{"began": totals["time"], "last": totals["time"], **settings})
        return cls(state, new_overspend(start.scenario, totals))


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


def check_setting(name: str, value: float | str) -> float | str:
    if isinstance(value, str) and value != TUNED:
        raise InputError(f'{name} must be a positive number or "{TUNED}", not {value!r}')
    return TUNED if value == TUNED else check_number(name, value, positive=True)
