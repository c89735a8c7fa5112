"""The price of contention on measured load, which ``index`` and ``learned`` weigh a placement by.

It is the setting that they give their budget controller, and users fix it with the option
``price``. It is then adjusted for the waiting job's size. A placement that could use up much of the
balance alone is priced higher still.
"""

import math
from typing import NamedTuple

from sbp_gym.cluster import LOAD_TOLERANCE, Totals
from sbp_gym.policies.base import CalibrationRange
from sbp_gym.policies.budget import (
    RISES,
    BalanceController,
    BalanceLaw,
    Conditions,
    Setting,
    output,
)
from sbp_gym.policies.budget.by_balance import earned_in
from sbp_gym.policies.constants import Positive
from sbp_gym.support.arrays import Record, Records
from sbp_gym.support.jit import called, inlined

PRICE_RANGE = CalibrationRange("price", tightest=1e3, loosest=1e-3)
"""The range of the option ``price`` that calibration searches."""
_BUDGET_WORTH_AT_PRICE_ONE = 0.03
"""The option ``price`` is 1 where a whole budget is worth this share of the servers."""
_LEAST_PRICED_BUDGET = 1e-7
"""A smaller budget is priced as this one, which keeps the price finite under `forbidden`."""


class PriceRule(NamedTuple):
    """The constants that set the price of contention on a trace; by default, those of ``index``.

    Prices are in the units of the option ``price``.
    """

    law: BalanceLaw = BalanceLaw(
        most_unit=0.22,
        reserve=4.0,
        response=2.5,
        integral_gain=0.16,
        alarm_below=3.1,
        alarm_gain=0.75,
        measured_lasts=0.4,
    )
    """The constants of the feedback that tunes the price."""
    first_price: Positive = 4.9
    """The price at the start. It is high, since contention that has been committed to cannot be
    undone.
    """
    least_price: Positive = 0.33
    """The lowest tuned price. Below it, overloading a server would always beat opening one."""
    most_price: Positive = 400.0
    """The highest that the controller's integral may be. From higher up it would take too long to
    come back.
    """
    usual_size: Positive = 0.2
    """The job size, in servers, at which the price is not adjusted. Small jobs add little
    contention each, and would never open a server, so they pay more.
    """
    size_power: float = 0.85
    """The price is divided by this power of the job's size over ``usual_size``."""
    size_floor: float = 0.6
    """This share of all jobs' mean size is added to a job's, or a tiny one would go alone."""
    commitment_lasts: float = 0.4
    """The spans for which added contention is taken to last. The price rises by the share of the
    balance that this would use up, since one placement could otherwise spend it all."""
    least_balance: Positive = 0.12
    """The least that the unspent budget counts as in ``risk_now``, in spans' budgets. It keeps the
    rise in the price finite.
    """


class _JobSizes(Record):
    """The arrivals so far: how many they are, and their mean size."""

    arrivals: float
    mean_size: float


class Pricing(NamedTuple):
    """The price of contention in one run: its constants, its controller, and the mean job size."""

    rule: PriceRule
    controller: BalanceController
    sizes: Records[_JobSizes]

    @classmethod
    def of(cls, option: float | str, budget: float, rule: PriceRule) -> "Pricing":
        price = Setting(rule.first_price, rule.least_price, rule.most_price, RISES)
        controller = BalanceController.of(price.for_option(option), rule.law, budget)
        return cls(rule, controller, _JobSizes.one())


@inlined
def price_in_servers(price: float, budget: float) -> float:
    """Convert the option ``price`` to the server time that a unit of contention is worth."""
    return price * _BUDGET_WORTH_AT_PRICE_ONE / max(budget, _LEAST_PRICED_BUDGET)


@called
def price_now(pricing: Pricing, totals: Totals, span: float, contention: float) -> float:
    """Apply the feedback on the budget, and return the price of contention in the option's units.

    ``contention`` is the whole cluster's, as forecast.
    """
    controller = pricing.controller
    foreseen = contention - controller.budget * totals.rent
    price = output(controller, totals, Conditions(span, foreseen, may_ease=totals.servers > 1))
    return max(price, controller.setting.least) if controller.setting.is_tuned else price


@inlined
def price_for_job(pricing: Pricing, price: float, size: float) -> float:
    """The price of contention in servers for an arrival of this size, which then joins the mean.

    ``price`` is in the option's units, and ``size`` is a share of a server.
    """
    rule, sizes = pricing.rule, pricing.sizes[0]
    sizes.arrivals += 1
    sizes.mean_size += (size - sizes.mean_size) / sizes.arrivals
    relative_size = (size + rule.size_floor * sizes.mean_size) / rule.usual_size
    in_servers = price_in_servers(price, pricing.controller.budget)
    return in_servers / math.pow(max(relative_size, LOAD_TOLERANCE), rule.size_power)


@inlined
def risk_now(pricing: Pricing, totals: Totals, span: float) -> float:
    """The rise in the price, as a share, for each unit of contention that a placement adds."""
    rule, controller = pricing.rule, pricing.controller
    if not (controller.budget and controller.setting.is_tuned):
        return 0.0
    least_balance = rule.least_balance * earned_in(span, controller, totals)
    return rule.commitment_lasts * span / max(controller.state[0].balance, least_balance)
