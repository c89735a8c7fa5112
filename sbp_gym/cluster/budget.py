"""The budget on contention, and the overspend that feedback acts on."""

from typing import NamedTuple

from sbp_gym.arrays import Record, Records
from sbp_gym.cluster.state import Totals
from sbp_gym.jit import inlined
from sbp_gym.scenario import Scenario

BUDGET_SLACK = 1.02
"""A run is within budget up to this multiple of it, which allows for sampling error."""


class Overspend(Record):
    """A Budget, and how much of it had been spent at the last look.

    Attributes:
        amount: as in Budget.
        unit: as in Budget.
        span: as in Budget.
        excess: the integral of the cost, less that of the budget.
    """

    amount: float
    unit: float
    span: float
    excess: float


class Budget(NamedTuple):
    """What may be spent.

    Attributes:
        amount: the mean cost allowed for each active server, ε.
        unit: that amount; or if it is zero, a small cost to measure the overspend by.
        span: the time over which a cluster forgets: about one job's life.
    """

    amount: float
    unit: float
    span: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Budget":
        return cls(scenario.budget or 0.0, scenario.cost_unit, scenario.span)

    def overspend(self, totals: Totals) -> Records[Overspend]:
        """(1,) an account that starts from these totals."""
        excess = totals.cost_time - self.amount * totals.server_time
        return Overspend.one(amount=self.amount, unit=self.unit, span=self.span, excess=excess)


@inlined
def overspend_step(overspend: Overspend, totals: Totals) -> float:
    """The overspend since the last call, in units of the cluster's budget for one span.

    Spending nothing for that long gives −1, and spending twice the budget gives +1. The scale is
    the mean number of servers so far: the present number would weigh quiet times too heavily.
    """
    excess = totals.cost_time - overspend.amount * totals.server_time
    step = excess - overspend.excess
    overspend.excess = excess
    allowance = overspend.unit * overspend.span * max(totals.server_time, totals.time)
    return step * totals.time / allowance if step else 0.0


@inlined
def overspend_rate(overspend: Overspend, totals: Totals) -> float:
    """The present overspend per server: −1 with no contention, and +1 at twice the budget."""
    excess = totals.cost - overspend.amount * totals.servers
    return excess / (overspend.unit * max(totals.servers, 1.0))
