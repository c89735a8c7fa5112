"""The prices of contention and of a move in ``SBPMeasured-v1``.

Each price is either fixed by the user, or *steered*: raised by feedback while its budget is
overspent, and lowered while it is not. Both are in server time, and both read only the past.
"""

import math
from typing import NamedTuple

from sbp_gym.cluster import Totals
from sbp_gym.cluster.budget import MoveAccount, move_debt
from sbp_gym.policies.budget import (
    RISES,
    TUNED,
    BalanceController,
    BalanceLaw,
    Conditions,
    Setting,
    output,
)
from sbp_gym.support.arrays import Record, Records
from sbp_gym.support.errors import InputError, check_number
from sbp_gym.support.jit import inlined

_BUDGET_WORTH = 0.1
"""The share of the servers that a whole budget is worth, at the usual price of contention."""
_LEAST_PRICED_BUDGET = 1e-4
"""A smaller budget is priced as if it were this, so that rewards stay small enough to learn from.
"""
_LAW = BalanceLaw(most_tightening=4.0)
"""The settings of the feedback that steers the price of contention."""
PRICE_RANGE = math.exp(_LAW.most_tightening)
"""A steered price of contention stays within about this factor of the usual one."""
USUAL_MOVE_PRICE = 0.5
"""The price of a move around which feedback steers, in mean lifetimes of server time. Few moves
save that much."""
_MOVE_RESERVE = 2.0
"""The credit of unspent moves at which a move has its usual price, in the units of ``move_debt``.
"""
_MOVE_GAIN = 1.5
"""The rise in the logarithm of a move's price for each unit of ``move_debt``."""
_MOST_SHORTFALL = 3.0
"""The distance from _MOVE_RESERVE, either way, beyond which a move's price changes no more."""


def usual_price(budget: float) -> float:
    """The price of contention at which a whole budget is worth a tenth of the servers.

    Feedback starts from it. It is also the fixed price in the reward "lagrangian" of both versions.
    """
    return _BUDGET_WORTH / max(budget, _LEAST_PRICED_BUDGET)


class PriceOptions(NamedTuple):
    """The user's prices of contention and of a move. Each is a number, or TUNED for feedback."""

    contention: float | str = TUNED
    move: float | str = TUNED

    @classmethod
    def checked(cls, contention: float | str, move: float | str) -> "PriceOptions":
        return cls(_checked("contention_price", contention), _checked("move_price", move))


def _checked(name: str, value: float | str) -> float | str:
    if isinstance(value, str) and value != TUNED:
        raise InputError(f'{name} must be a number or "{TUNED}", not {value!r}')
    return TUNED if isinstance(value, str) else check_number(name, value)


class PricesNow(Record):
    """The prices of contention and of a move at which the waiting job's placement is charged."""

    contention: float
    move: float


class PriceFeedback(NamedTuple):
    """The state of the feedback that steers the prices of contention and of a move.

    Attributes:
        usual: the price of contention that feedback starts from.
        fixed_contention: the user's price of contention, or NaN if it is steered.
        fixed_move: the user's price of a move, or NaN if it is steered.
        controller: steers the price of contention.
        moves: (1,) the budget of moves, and how much of it has been spent.
        now: (1,) the present prices.
    """

    usual: float
    fixed_contention: float
    fixed_move: float
    controller: BalanceController
    moves: Records[MoveAccount]
    now: Records[PricesNow]

    @classmethod
    def of(
        cls, options: PriceOptions, budget: float, moves: float, totals: Totals
    ) -> "PriceFeedback":
        usual = usual_price(budget)
        setting = Setting(usual, usual / PRICE_RANGE, usual * PRICE_RANGE, RISES)
        contention, move = (math.nan if isinstance(one, str) else float(one) for one in options)
        account = MoveAccount.one(amount=moves, excess=totals.moves - moves * totals.placed)
        controller = BalanceController.of(setting, _LAW, budget)
        return cls(usual, contention, move, controller, account, PricesNow.one())


@inlined
def update(prices: PriceFeedback, totals: Totals, span: float) -> None:
    """Set ``prices.now`` from the cluster's totals. ``span`` is about a job's lifetime."""
    steered = prices.usual
    if math.isnan(prices.fixed_contention):
        conditions = Conditions(span, foreseen=0.0, may_ease=totals.servers > 1)
        steered = output(prices.controller, totals, conditions)
    set_prices(prices, totals, max(steered, prices.controller.setting.least))


@inlined
def set_prices(prices: PriceFeedback, totals: Totals, contention: float) -> None:
    """Set ``prices.now``, given the steered price of contention. A fixed price overrides that."""
    now = prices.now[0]
    now.contention = contention if math.isnan(prices.fixed_contention) else prices.fixed_contention
    now.move = prices.fixed_move
    if math.isnan(prices.fixed_move):
        shortfall = _MOVE_RESERVE + move_debt(prices.moves[0], totals)
        shortfall = min(max(shortfall, -_MOST_SHORTFALL), _MOST_SHORTFALL)
        steered = USUAL_MOVE_PRICE * math.exp(_MOVE_GAIN * shortfall)
        now.move = steered if prices.moves[0].amount else 0.0
