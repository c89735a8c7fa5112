"""The price of contention, which is the setting that this index gives its budget controller.

Users fix it with the option ``price``. It is then adjusted for the waiting job's size. A placement
that could use up much of the balance alone is priced higher still.
"""

import math
from typing import NamedTuple

from sbp_gym.arrays import Floats, Record, Records
from sbp_gym.cluster import LOAD_TOLERANCE, Totals
from sbp_gym.jit import inlined
from sbp_gym.policies.base import Dial
from sbp_gym.policies.budget import (
    RISES,
    BalanceController,
    Conditions,
    Setting,
    output,
)
from sbp_gym.policies.budget.by_balance import earned_in
from sbp_gym.policies.index.by_forecast.constants import ForecastConstants
from sbp_gym.policies.index.by_forecast.load import MEAN, SHARED, TERMS, VARIANCE

PRICE_DIAL = Dial("price", tightest=1e3, loosest=1e-3)
_BUDGET_WORTH_AT_PRICE_ONE = 0.03
"""The option ``price`` is 1 where a whole budget is worth this share of the servers."""
_LEAST_PRICED_BUDGET = 1e-7
"""A smaller one is priced as this, which keeps the price finite under `forbidden`."""


class _JobSizes(Record):
    """The arrivals so far: how many they are, and their mean size."""

    arrivals: float
    mean_size: float


class Pricing(NamedTuple):
    """The controller of the price, and (1,) the jobs that the waiting one is compared with."""

    constants: ForecastConstants
    controller: BalanceController
    sizes: Records[_JobSizes]

    @classmethod
    def of(cls, option: float | str, budget: float, constants: ForecastConstants) -> "Pricing":
        price = Setting(constants.first_price, constants.least_price, constants.most_price, RISES)
        controller = BalanceController.of(price.for_option(option), constants.law, budget)
        return cls(constants, controller, _JobSizes.one())


@inlined
def price_in_servers(price: float, budget: float) -> float:
    """From the option ``price`` to the server time that a unit of contention is worth."""
    return price * _BUDGET_WORTH_AT_PRICE_ONE / max(budget, _LEAST_PRICED_BUDGET)


@inlined
def price_now(pricing: Pricing, totals: Totals, span: float, contention: float) -> float:
    """In the units of the option. ``contention`` is the whole cluster's, as forecast."""
    controller = pricing.controller
    foreseen = contention - controller.budget * totals.rent
    price = output(controller, totals, Conditions(span, foreseen, may_ease=totals.servers > 1))
    return max(price, controller.setting.least) if controller.setting.is_tuned else price


@inlined
def price_for_job(pricing: Pricing, price: float, terms: Floats) -> float:
    """In servers, for an arrival with these terms. Its size then counts in the mean."""
    constants, sizes = pricing.constants, pricing.sizes[0]
    size = 0.0
    for first in range(0, len(terms), TERMS):
        deviation = math.sqrt(terms[first + VARIANCE] + terms[first + SHARED] ** 2)
        size = max(size, terms[first + MEAN] + deviation)
    sizes.arrivals += 1
    sizes.mean_size += (size - sizes.mean_size) / sizes.arrivals
    relative_size = (size + constants.size_floor * sizes.mean_size) / constants.usual_size
    in_servers = price_in_servers(price, pricing.controller.budget)
    return in_servers / math.sqrt(max(relative_size, LOAD_TOLERANCE))


@inlined
def risk_now(pricing: Pricing, totals: Totals, span: float) -> float:
    """The rise in the price, as a share, for each unit of contention that a placement adds."""
    constants, controller = pricing.constants, pricing.controller
    if not (controller.budget and controller.setting.is_tuned):
        return 0.0
    least_balance = constants.least_balance * earned_in(span, controller, totals)
    return constants.commitment_lasts * span / max(controller.state[0].balance, least_balance)
