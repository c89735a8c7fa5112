"""What an env asks of an observer."""

from typing import NamedTuple, Protocol

from gymnasium.spaces import Box

from sbp_gym.arrays import Floats, Ints
from sbp_gym.cluster import (
    Overspend,
    TabulatedCluster,
    Totals,
    overspend_rate,
    overspend_step,
)
from sbp_gym.jit import by_class, inlined
from sbp_gym.scenario import Scenario
from sbp_gym.workload import Job

MASKED = -1
"""What an action that is not possible decodes to."""
DEBT_RANGE = 20.0
"""The debt that is remembered, either way."""


class Spending(NamedTuple):
    """How the budget stands.

    Attributes:
        rate: the present overspend: −1 with no contention, and +1 at twice the budget.
        debt: the overspend so far. A debt of 1 is about one job lifetime's worth of budget. It is
            negative when budget has been saved.
    """

    rate: float
    debt: float


@inlined
def spending_now(overspend: Overspend, totals: Totals, debt_before: float) -> Spending:
    debt = debt_before + overspend_step(overspend, totals)
    return Spending(overspend_rate(overspend, totals), min(max(debt, -DEBT_RANGE), DEBT_RANGE))


class Observer(Protocol):
    """A NamedTuple."""

    def space(self, scenario: Scenario) -> Box: ...

    def actions(self, scenario: Scenario) -> int:
        """How many there are."""

    def write(
        self, cluster: TabulatedCluster, job: Job, spending: Spending, slots: Floats, mask: Ints
    ) -> None:
        """Fill in the observation's slots, and the mask of the possible actions."""

    def decode(self, cluster: TabulatedCluster, job: Job, action: int) -> int:
        """The server that an action stands for, or MASKED."""


@by_class
def write(
    observer: Observer,
    cluster: TabulatedCluster,
    job: Job,
    spending: Spending,
    slots: Floats,
    mask: Ints,
) -> None:
    observer.write(cluster, job, spending, slots, mask)


@by_class
def decode(observer: Observer, cluster: TabulatedCluster, job: Job, action: int) -> int:
    return observer.decode(cluster, job, action)
