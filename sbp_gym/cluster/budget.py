"""The budgets on contention and on moves, and the overspend that feedback acts on."""

import math
from typing import NamedTuple

from sbp_gym.cluster.state import SERVER_PRICE, Totals
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Record, Records
from sbp_gym.support.jit import inlined

USUAL_TOLERANCE = 0.02
"""The share by which a run may exceed its budget and still pass, to allow for sampling error."""
BUDGET_SLACK = 1 + USUAL_TOLERANCE
"""The multiple of its budget that a run may spend under the usual tolerance."""
DEBT_RANGE = 20.0
"""The largest debt, or credit, that feedback on a budget remembers.

A *debt* is the overspend so far, in units of what the budget allows over about one job's life.
"""
_MOST_MOVE_DEBT = 15.0
"""The debt of moves at which ``move_charge`` stops all moves."""


class Overspend(Record):
    """A budget on contention, and how far spending had exceeded it when that was last read.

    Attributes:
        amount: the mean cost allowed for each active server, ε.
        unit: that amount; or if it is zero, a small cost to measure the overspend by.
        span: the time over which a cluster forgets a placement: about one job's life.
        least_rent: the price of the cheapest server.
        excess: the integral of the cost, less that of the budget.
        planned_rate: an overspend for each unit of time that is intended now, and does not count.
    """

    amount: float
    unit: float
    span: float
    least_rent: float
    excess: float
    planned_rate: float


class Budget(NamedTuple):
    """The budget on contention, with the scales by which feedback measures an overspend.

    Attributes:
        amount: the mean cost allowed for each active server, ε.
        unit: that amount; or if it is zero, a small cost to measure the overspend by.
        span: the time over which a cluster forgets: about one job's life.
        least_rent: the price of the cheapest server. An empty cluster is measured as if it had one.
    """

    amount: float
    unit: float
    span: float
    least_rent: float = SERVER_PRICE

    @classmethod
    def of(cls, scenario: Scenario, aim: float = 1.0) -> "Budget":
        """The share ``aim`` of a scenario's budget."""
        least_rent = min(server.price for server in scenario.servers.values())
        return cls(aim * (scenario.budget or 0.0), scenario.cost_unit, scenario.span, least_rent)

    def overspend(self, totals: Totals) -> Records[Overspend]:
        """(1,) a new Overspend record, which counts spending from these totals onward."""
        excess = totals.cost_time - self.amount * totals.rent_time
        return Overspend.one(**self._asdict(), excess=excess)


@inlined
def overspend_step(overspend: Overspend, totals: Totals) -> float:
    """The contention spent above budget since the last call, in budgets for one span.

    Spending nothing for that long gives −1, and spending twice the budget gives +1. The scale is
    the mean rent so far: the present rent would weigh quiet times too heavily.
    """
    excess = totals.cost_time - overspend.amount * totals.rent_time
    step = excess - overspend.excess
    overspend.excess = excess
    rent_time = max(totals.rent_time, overspend.least_rent * totals.time)
    allowance = overspend.unit * overspend.span * rent_time
    return step * totals.time / allowance if step else 0.0


@inlined
def overspend_rate(overspend: Overspend, totals: Totals) -> float:
    """How far the present contention is above budget: −1 with none, and +1 at twice the budget.

    It is per unit of rent, and leaves out ``overspend.planned_rate``.
    """
    excess = totals.cost - overspend.amount * totals.rent - overspend.planned_rate
    return excess / (overspend.unit * max(totals.rent, overspend.least_rent))


class MoveAccount(Record):
    """A budget of moves, and how far the moves made have exceeded it.

    Attributes:
        amount: the moves allowed for each job placed, m.
        excess: the moves made less those allowed, when ``move_debt`` was last called.
        debt: the overspend that ``move_debt`` last returned.
        goes_by_peak: whether the debt is scaled by the most jobs seen, and not the present
            number. That would weigh moves in quiet times more, and so miss the budget: by much in a
            cycle, and otherwise by enough to fail a strict verdict.
        jobs: the number of jobs by which the debt is scaled.
    """

    amount: float
    excess: float
    debt: float
    goes_by_peak: bool
    jobs: int


def move_account(scenario: Scenario, now: Totals, aim: float = 1.0) -> Records[MoveAccount]:
    """(1,) an account of the share ``aim`` of a scenario's budget of moves, from ``now`` onward."""
    amount = aim * (scenario.move_budget or 0.0)
    excess = now.moves - amount * now.placed
    goes_by_peak = bool(scenario.period) or aim < 1
    return MoveAccount.one(amount=amount, excess=excess, goes_by_peak=goes_by_peak)


@inlined
def move_debt(account: MoveAccount, totals: Totals) -> float:
    """Update and return the moves made above budget so far, as a debt.

    A debt of 1 is the moves allowed to the jobs present, or one move if that is more. The debt
    stops at DEBT_RANGE either way. With a budget of zero it is always DEBT_RANGE.
    """
    if not account.amount:
        return DEBT_RANGE
    excess = totals.moves - account.amount * totals.placed
    account.jobs = max(totals.jobs, account.jobs * account.goes_by_peak)
    debt = account.debt + (excess - account.excess) / max(account.amount * account.jobs, 1.0)
    account.excess = excess
    account.debt = min(max(debt, -DEBT_RANGE), DEBT_RANGE)
    return account.debt


@inlined
def move_charge(account: MoveAccount, totals: Totals, usual: float, gain: float) -> float:
    """What a move must save to be made, under feedback that holds the budget of moves.

    The charge is ``usual`` while moves are just within their budget. Its logarithm rises by
    ``gain`` for each unit of ``move_debt``, and it is infinite once that has gone too far.
    """
    debt = move_debt(account, totals)
    return usual * math.exp(gain * debt) if debt < _MOST_MOVE_DEBT else math.inf
