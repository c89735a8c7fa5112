"""Feedback that holds a policy to its budget.

A policy has some positive setting, such as how full it lets a server get, and its contention rises
with that. The problem is to find the value that spends the budget, without a model. A knob is a
proportional-integral controller on the setting's logarithm: it lowers the setting while the budget
is overspent, and raises it while the budget is left unspent.
"""

from typing import NamedTuple

from sbp_gym.arrays import Record, Records
from sbp_gym.cluster import Budget, Overspend, Totals, overspend_rate, overspend_step
from sbp_gym.errors import InputError, check_number
from sbp_gym.jit import inlined

TUNED = "tuned"
_SEARCH_SPANS = 20
"""For this long the feedback is stronger, to find the right region."""
_SPANS_PER_EXTRA_GAIN = 3
_MOST_OVERSPEND = 2.0
"""In budgets. More does not count during the search, so a bad start is not paid back for long."""


class Gains(NamedTuple):
    """How feedback moves a setting.

    Attributes:
        least: the lowest value that it takes.
        most: the highest.
        integral: the fall in its logarithm for each span's budget that has been overspent.
        proportional: a further fall for each budget of the present rate of overspend.
    """

    least: float
    most: float
    integral: float
    proportional: float


class _Setting(Record):
    """A setting and its Gains.

    Attributes:
        value: the setting, before the proportional term.
        began: when the feedback began.
        last: when it was last applied.
    """

    value: float
    least: float
    most: float
    integral: float
    proportional: float
    began: float
    last: float


class Knob(NamedTuple):
    """A setting under feedback, or a fixed one. Both arrays hold one record."""

    setting: Records[_Setting]
    overspend: Records[Overspend]

    @classmethod
    def fixed(cls, value: float) -> "Knob":
        return cls(_Setting.one(value=value), Overspend.one())

    @classmethod
    def tuned(cls, value: float, gains: Gains, budget: Budget, now: Totals) -> "Knob":
        setting = _Setting.one(value=value, began=now.time, last=now.time, **gains._asdict())
        return cls(setting, budget.overspend(now))


@inlined
def turn(knob: Knob, totals: Totals) -> float:
    """Apply the feedback since the last call, and return the setting."""
    setting, overspend = knob.setting[0], knob.overspend[0]
    if not setting.integral:
        return setting.value
    step = overspend_step(overspend, totals)
    age = (totals.time - setting.began) / overspend.span
    if age < _SEARCH_SPANS:
        most_step = _MOST_OVERSPEND * (totals.time - setting.last) / overspend.span
        step = min(step, most_step) * (1 + (_SEARCH_SPANS - age) / _SPANS_PER_EXTRA_GAIN)
    value = setting.value * _decay(setting.integral * step)
    setting.value = min(max(value, setting.least), setting.most)
    setting.last = totals.time
    rate = min(overspend_rate(overspend, totals), _MOST_OVERSPEND)
    return setting.value * _decay(setting.proportional * rate)


@inlined
def _decay(amount: float) -> float:
    """Close to exp(−amount), and much cheaper. Opposite amounts cancel exactly."""
    growth = 1 + abs(amount) * (1 + abs(amount) / 2)
    return 1 / growth if amount > 0 else growth


def check_setting(name: str, value: float | str) -> float | str:
    if isinstance(value, str) and value != TUNED:
        raise InputError(f'{name} must be a positive number or "{TUNED}", not {value!r}')
    return TUNED if value == TUNED else check_number(name, value, positive=True)
