"""Estimates and 95% intervals from one run, by the method of batch means.

Successive moments of a run are far from independent, so their spread says little. The run is cut
into *batches* that are much longer than a job's life, and so as good as independent. Every figure
is a ratio of two integrals, such as cost over server time. Its interval comes from how far each
batch's numerator is from that ratio times its denominator.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sbp_gym.cluster import USUAL_TOLERANCE
from sbp_gym.support.arrays import Floats

BLOCKS = 64
"""The number of equal stretches in which a run is measured. A batch is several of them."""
_SPANS_PER_BATCH = 20
"""The length, in units of ``Scenario.span``, at which batches are as good as independent."""
_FEWEST_BATCHES, _MOST_BATCHES = 4, 32
PERIODS_AT_A_TIME = _FEWEST_BATCHES
"""A run through a cycle lasts a multiple of this many periods."""
SHORTEST_RUN = _FEWEST_BATCHES * _SPANS_PER_BATCH
"""The shortest run that gives trustworthy intervals, in units of ``Scenario.span``."""


_UPPER_QUANTILE = 0.975
"""The quantile of Student's t that gives a two-sided 95% interval."""
_ROUNDING_ALLOWANCE = 1.01
"""The factor on a run's length that keeps rounding from halving its number of batches."""
_ABSOLUTE_PRECISION, _RELATIVE_PRECISION = 0.01, 0.02
"""An estimate is precise enough within this many price units, or within this share of its size."""
_COST_DRIFT = 0.1
"""The drift in cost that matters, as a share of the budget or of the cost, whichever is larger."""
_LATE_BATCHES = 8
"""The most batches into which a run's second half is cut, to judge whether the run drifts."""
_ROUNDING = 1e-9
"""A fall in the count of servers by less than this share is only rounding."""


class Blocks(NamedTuple):
    """The integrals over each block of a run. Every array is (blocks,).

    Attributes:
        time: the block's length.
        server_time: the integral of the number of active servers.
        rent_time: the integral of their total price.
        cost_time: the integral of their total contention, weighted by price.
        regret: the regret that was paid in the block.
    """

    time: Floats
    server_time: Floats
    rent_time: Floats
    cost_time: Floats
    regret: Floats


class MoveBlocks(NamedTuple):
    """The moves made in each block of a run, with what is needed to charge for unused ones.

    Attributes:
        moves: (blocks,) the number of moves.
        placed: (blocks,) the number of jobs that arrived.
        budget: the moves allowed for each job placed, m.
        price: the LP's dual price of a move, γ.
    """

    moves: Floats
    placed: Floats
    budget: float
    price: float


class Estimate(NamedTuple):
    """An estimated value, with the half-width of its 95% interval."""

    value: float
    error: float
    """Half the width of the 95% interval."""

    def interval(self, least: float = 0.0) -> tuple[float, float]:
        """The 95% interval as (low, high), with the low end raised to ``least`` if it is below."""
        return max(self.value - self.error, least), self.value + self.error


def ratio(top: Floats, bottom: Floats, batches: int) -> Estimate:
    """Estimate Σtop / Σbottom from two (blocks,) arrays, with an interval by the delta method.

    The blocks are grouped into ``batches`` equal batches, which are taken to be independent.
    """
    if not bottom.any():
        return Estimate(0.0, 0.0)
    value = top.sum() / bottom.sum()
    residuals = (top - value * bottom).reshape(batches, -1).sum(axis=1)
    error = (
        stdtrit(batches - 1, _UPPER_QUANTILE)
        * residuals.std(ddof=1)
        * math.sqrt(batches)
        / bottom.sum()
    )
    return Estimate(float(value), float(error))


def mean_of(samples: Sequence[float] | Floats) -> Estimate:
    """Estimate the mean of two or more independent samples, with Student's 95% interval."""
    values = np.asarray(samples)
    return ratio(values, np.ones(len(values)), len(values))


class Summary:
    """A run's long-run averages and score, with verdicts on whether they can be trusted.

    The attributes ``servers``, ``price``, ``cost``, ``moves``, ``regret`` and ``score`` are
    Estimates of the fields of those names in ``Result``.

    Args:
        blocks: the integrals over each block of the run.
        r: the scale. The score is divided by its root.
        budget: the mean cost allowed for each active server.
        budget_price: the LP's dual price of the budget, η.
        span: the scenario's longest mean remaining life of a job.
        periods: how many periods of a cycle the run covers, or zero. Only whole periods are
            compared, so that a cycle is not taken for drift.
        moving: the moves in each block, if there are any.
        price_unit: the scenario's typical price of a server, which says how small a score matters.
        tolerance: the share by which the run may exceed each budget, and still be within it.
    """

    def __init__(
        self,
        blocks: Blocks,
        *,
        r: float,
        budget: float,
        budget_price: float,
        span: float,
        periods: int = 0,
        moving: MoveBlocks | None = None,
        price_unit: float = 1.0,
        tolerance: float = USUAL_TOLERANCE,
    ) -> None:
        self._slack = 1 + tolerance
        self._blocks, self._budget, self._root = blocks, budget, math.sqrt(r)
        self._periods, self._price_unit = periods, price_unit
        moving = moving or MoveBlocks(0 * blocks.time, 0 * blocks.time, 0.0, 0.0)
        self._move_budget = moving.budget
        spans = blocks.time.sum() / span
        self._long_enough = spans >= SHORTEST_RUN / 2 and bool(blocks.server_time.any())
        # The number of batches is a power of two, so that it divides both the blocks and, after the
        # gcd, the periods.
        batches = 2 ** int(math.log2(max(_ROUNDING_ALLOWANCE * spans / _SPANS_PER_BATCH, 1)))
        batches = math.gcd(min(max(batches, _FEWEST_BATCHES), _MOST_BATCHES), periods)
        self.moves = ratio(moving.moves, moving.placed, batches)
        self.servers = ratio(blocks.server_time, blocks.time, batches)
        self.price = ratio(blocks.rent_time, blocks.time, batches)
        self.cost = ratio(blocks.cost_time, blocks.rent_time, batches)
        self.regret = ratio(blocks.regret, blocks.time, batches)

        # The score has a kink where the budget is exactly spent. Near it, take the wider interval.
        unspent = budget_price * (budget * blocks.rent_time - blocks.cost_time)
        unmoved = moving.price * (moving.budget * moving.placed - moving.moves)
        waste = blocks.regret + unmoved if unmoved.sum() > 0 else blocks.regret
        sides = [series / self._root for series in (waste, waste + unspent)]
        over, under = (ratio(series, blocks.time, batches) for series in sides)
        self._series, self.score = (sides[1], under) if unspent.sum() > 0 else (sides[0], over)
        if abs(self.cost.value - budget) < self.cost.error:
            self.score = Estimate(self.score.value, max(over.error, under.error))

    @property
    def within_budget(self) -> bool:
        """Whether the cost and the moves are within their budgets, allowing for the tolerance."""
        keeps_moves = self.moves.value <= self._slack * self._move_budget
        return self.cost.value <= self._slack * self._budget and keeps_moves

    @property
    def _negligible(self) -> float:
        """The error in the score that is small enough not to matter."""
        return max(_ABSOLUTE_PRECISION * self._price_unit, _RELATIVE_PRECISION * self.score.value)

    @property
    def precise(self) -> bool:
        """Whether the score is known to 2% or 0.01, and it is clear if the budget was kept."""
        margin = max(
            abs(self.cost.value - self._slack * self._budget), _RELATIVE_PRECISION * self._budget
        )
        return self.score.error <= self._negligible and self.cost.error <= margin

    @property
    def drifting(self) -> bool:
        """Whether the run's start differs from its second half, by more than noise.

        The score, the servers' price and the cost are each tested. A difference that is too small
        to matter is ignored.
        """
        time, half = self._blocks.time, len(self._series) // 2
        checks = [
            (self._series, time, 2 * self._negligible),
            (self._blocks.rent_time / self._root, time, 2 * self._negligible),
        ]
        if self._budget:
            allowed = _COST_DRIFT * max(self._budget, self.cost.value)
            checks.append((self._blocks.cost_time, self._blocks.rent_time, allowed))
        # Try the first sixteenth and the first quarter, where they are whole periods.
        starts = [one for one in (half // 8, half // 2) if one * self._periods % BLOCKS == 0]
        late_batches = math.gcd(_LATE_BATCHES, self._periods // 2)
        for (top, bottom, matters), first in itertools.product(checks, starts):
            early = ratio(top[:first], bottom[:first], 2)
            late = ratio(top[half:], bottom[half:], late_batches)
            noise = 2 * late.error * math.sqrt(1 + half / first)  # Nearly five standard errors.
            if abs(early.value - late.value) > max(noise, matters):
                return True
        return False

    @property
    def settled(self) -> bool:
        """Whether the run looks to be in steady state: long enough, and not drifting.

        Its count of servers must also fall at some time. One that never does belongs to a policy
        that cannot close servers.
        """
        lasting = self._blocks.time > 0
        servers = self._blocks.server_time[lasting] / self._blocks.time[lasting]
        falls = bool((servers[1:] < (1 - _ROUNDING) * servers[:-1]).any())
        return self._long_enough and falls and not self.drifting
