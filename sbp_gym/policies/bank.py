"""Feedback on measured load: spend only what has been earned.

Each active server earns budget as time passes, and contention spends it. What is left is the
*balance*. A run is judged at its end, which a live policy cannot foresee, and contention that it
has committed to cannot be undone. So it should keep a reserve at all times.

The bank turns the balance into one number, the *caution*. A policy raises its price, or lowers its
ceiling, as the caution rises. Time is counted in spans, and the balance in the cluster's budget
for one span:

    free      = balance − what the present rate of overspend will still cost
    shortfall = (reserve − free) / response
    caution   = lean + shortfall + an alarm, which sounds as the free balance runs out

The *lean* integrates the shortfall, and so finds the level at which the budget is just spent. The
balance counts only up to a cap, and what is earned beyond that is set aside for good. So a long
quiet spell cannot be spent all at once, nor hide an overspend that has just begun.
"""

import math

from sbp_gym.arrays import Record, Records
from sbp_gym.cluster import Totals
from sbp_gym.jit import inlined

_RESERVE = 5.0
_RESPONSE = 6.0
"""Contention follows a decision for about a span, so faster feedback would swing."""
_LEAN_GAIN = 0.2
_MOST_BALANCE = 14.0
_FASTEST_EASING, _FASTEST_TIGHTENING = 1.0, 2.0
"""The shortfalls at which the lean moves fastest."""
_ALARM_BELOW, _ALARM_GAIN, _LOUDEST_ALARM = 2.0, 0.6, 3.0
_RATE_MEMORY = 0.1
"""The measured rate of overspend is averaged over this many spans."""
_MEASURED_LASTS, _FORECAST_LASTS = 0.3, 0.2
"""The spans for which that rate, and the one that a policy forecasts, are taken to go on."""
_SURGE = 3
"""A cluster that has grown to more than this many times its mean goes by its present size."""
_QUIET = -0.8
"""A rate of overspend, in budgets, below which there is next to no contention."""
FIRST_CAUTION = _RESERVE / _RESPONSE + _ALARM_GAIN
"""What is added to the lean while nothing has been earned."""


class Bank(Record):
    """A budget, and how it stands.

    Attributes:
        amount: the mean cost allowed for each active server, ε.
        lean: the caution at which the budget would just be spent, as far as is known.
        least_lean: the lowest that it may be.
        most_lean: the highest.
        search: how much faster the lean falls, for each span, while there is no contention, and
            most of the budget so far is unspent.
        balance: what may be spent, as cost × time.
        rate: the measured overspend for each unit of time, lately.
        last_time: when it was last looked at.
        last_unspent: all that had been earned and not spent by then.
    """

    amount: float
    lean: float
    least_lean: float
    most_lean: float
    search: float
    balance: float
    rate: float
    last_time: float
    last_unspent: float


def new_bank(
    amount: float, leans: tuple[float, float], lean: float = 0.0, search: float = 0.0
) -> Records[Bank]:
    least, most = leans
    return Bank.one(amount=amount, lean=lean, least_lean=least, most_lean=most, search=search)


@inlined
def earned_in(span: float, bank: Bank, totals: Totals) -> float:
    """By the mean number of servers so far, so that a quiet time does not weigh too much."""
    servers = totals.rent_time / totals.time if totals.time > 0 else 0.0
    return bank.amount * max(servers, totals.rent / _SURGE, 1.0) * span


@inlined
def caution(bank: Bank, totals: Totals, span: float, foreseen: float, may_ease: bool) -> float:
    """Apply the feedback since the last call.

    Args:
        foreseen: the overspend for each unit of time that the policy forecasts, or else zero.
        may_ease: false if one server takes the whole load, so that less caution is untested.
    """
    unspent = bank.amount * totals.rent_time - totals.cost_time
    earned, elapsed = unspent - bank.last_unspent, totals.time - bank.last_time
    spans = min(elapsed / span, _RESPONSE)
    if elapsed > 0:
        latest_rate = -earned / elapsed
        bank.rate += (latest_rate - bank.rate) * (1 - math.exp(-spans / _RATE_MEMORY))
    bank.last_time = totals.time
    bank.last_unspent = unspent
    if not bank.amount:  # Nothing can be earned. All that is left is to stop any contention.
        bank.lean = min(bank.lean + spans * (bank.rate > 0) * (totals.cost > 0), bank.most_lean)
        return bank.lean + FIRST_CAUTION

    unit = earned_in(span, bank, totals)
    bank.balance = min(bank.balance + earned, unit * (_MOST_BALANCE if may_ease else _RESERVE))
    committed = span * (_MEASURED_LASTS * bank.rate + _FORECAST_LASTS * foreseen)
    free = (bank.balance - committed) / unit
    shortfall = (_RESERVE - free) / _RESPONSE
    pull = min(max(shortfall, -_FASTEST_EASING), _FASTEST_TIGHTENING)
    step = _LEAN_GAIN * pull * spans / _RESPONSE
    is_quiet = bank.rate * span < _QUIET * unit and totals.cost_time < unspent
    if is_quiet and free > _ALARM_BELOW:
        step -= bank.search * min(spans, 1.0)
    if step > 0 or may_ease:
        bank.lean = min(max(bank.lean + step, bank.least_lean), bank.most_lean)
    alarm = min(max(1 - free / _ALARM_BELOW, 0.0), _LOUDEST_ALARM)
    return bank.lean + shortfall + _ALARM_GAIN * alarm**2
