"""The budget controllers, on a cluster whose contention is a known function of the setting."""

import numpy as np
import pytest

from sbp_gym.cluster import Budget, Totals
from sbp_gym.policies.budget import (
    FALLS,
    RISES,
    BalanceController,
    BalanceLaw,
    Conditions,
    OverspendController,
    OverspendLaw,
    Setting,
    integral,
    output,
)
from sbp_gym.policies.constants import checked
from sbp_gym.policies.index.by_forecast.constants import ForecastConstants
from sbp_gym.policies.measured.price import PriceRule
from sbp_gym.policies.moves.priced import MoveChargeRule
from sbp_gym.support.errors import InputError

BUDGET, RENT, SPAN, STEP = 0.01, 50.0, 1.0, 0.05


def by_overspend(setting):
    budget = Budget(BUDGET, BUDGET, SPAN)
    return OverspendController.of(setting, OverspendLaw(0.05, 0.02), budget, Totals.one()[0])


def by_balance(setting):
    return BalanceController.of(setting, BalanceLaw(sensitivity=0.5), BUDGET)


either_law = pytest.mark.parametrize("controller_of", [by_overspend, by_balance])


def run(controller, just_spends, spans=400, may_ease=True):
    """The outputs, and the share of the budget so far that is spent, at each step."""
    totals = Totals.one(rent=RENT, servers=RENT)[0]
    outputs, spent = [], []
    for _ in range(round(spans / STEP)):
        outputs.append(output(controller, totals, Conditions(SPAN, 0.0, may_ease)))
        ratio = (outputs[-1] / just_spends) ** -controller.setting.when_overspent
        totals.cost = BUDGET * RENT * ratio**2
        totals.time += STEP
        totals.rent_time += STEP * RENT
        totals.cost_time += STEP * totals.cost
        spent.append(totals.cost_time / (BUDGET * totals.rent_time))
    return np.array(outputs), np.array(spent)


@either_law
@pytest.mark.parametrize("direction", [RISES, FALLS], ids=["rises", "falls"])
@pytest.mark.parametrize("just_spends", [0.7, 1.5])
@pytest.mark.thorough_except(
    "0.7-rises-by_overspend",
    "0.7-falls-by_balance",
    "1.5-rises-by_balance",
    "1.5-falls-by_overspend",
)
def test_the_integral_finds_the_value_that_just_spends(controller_of, direction, just_spends):
    controller = controller_of(Setting(1.0, 0.1, 10.0, direction))
    outputs, spent = run(controller, just_spends)
    assert integral(controller) == pytest.approx(just_spends, rel=0.01)
    assert outputs[-1] == pytest.approx(just_spends, rel=0.01)
    assert spent[-1] == pytest.approx(1, abs=0.03)


@either_law
@pytest.mark.parametrize(
    ("just_spends", "end"), [(0.5, 0.8), (2.0, 1.25)], ids=["lower end", "upper end"]
)
def test_the_integral_stops_at_the_end_of_its_range(controller_of, just_spends, end):
    controller = controller_of(Setting(1.0, 0.8, 1.25, FALLS))
    run(controller, just_spends)
    assert integral(controller) == pytest.approx(end)


@either_law
def test_a_users_number_is_never_moved(controller_of):
    controller = controller_of(Setting(1.0, 0.8, 1.25, FALLS).for_option(3))
    outputs, spent = run(controller, 1.0, 10)
    assert {*outputs, integral(controller)} == {3.0}
    assert spent[-1] == pytest.approx(9)


def test_the_balance_law_is_within_budget_whenever_the_run_ends():
    _, spent = run(by_balance(Setting(1.0, 0.1, 10.0, FALLS)), 0.7)
    assert spent.max() < 1


def test_the_balance_law_does_not_ease_while_that_is_untested():
    controller = by_balance(Setting(1.0, 0.1, 10.0, FALLS))
    outputs, _ = run(controller, 5.0, may_ease=False)
    assert outputs.max() < 1.05


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"recency": 1.5}, "recency must be at most 1"),
        ({"price": PriceRule(first_price=0)}, "first_price must be positive"),
        ({"unused_room": -1}, "unused_room must not be negative"),
        ({"move_charge": MoveChargeRule(charge_share=float("nan"))}, "charge_share must be finite"),
        ({"tried_on_a_level": 2.5}, "tried_on_a_level must be a whole number"),
        ({"price": PriceRule(law=1)}, "law must be a BalanceLaw"),
        ({"price": PriceRule(law=BalanceLaw(response=0))}, "response must be positive"),
    ],
    ids=["above one", "zero", "negative", "nan", "fractional count", "wrong type", "nested twice"],
)
def test_a_constant_out_of_range_is_named(values, message):
    with pytest.raises(InputError, match=message):
        checked(ForecastConstants(**values))


def test_a_reserve_that_could_never_be_reached_is_refused():
    with pytest.raises(InputError, match="most_balance must be at least the reserve"):
        BalanceController.of(Setting(1.0, 0.1, 10.0, FALLS), BalanceLaw(reserve=20), BUDGET)


def test_checked_constants_have_their_fields_types():
    constants = checked(ForecastConstants(recency=1, price=PriceRule(law=BalanceLaw(reserve=4))))
    assert (type(constants.recency), type(constants.price.law.reserve)) == (float, float)
