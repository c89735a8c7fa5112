"""The search for good prices of a path's jobs.

It climbs the soft dual of ``sweep`` by L-BFGS, in stages of falling softness. Wherever it stops,
one exact sweep turns its prices into a true bound.
"""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from operator import methodcaller

import numpy as np
from scipy.optimize import minimize

from sbp_gym.bound.path.charges import Charges, Relaxation
from sbp_gym.bound.path.events import EventPath
from sbp_gym.bound.path.sweep import Sweeps
from sbp_gym.support.arrays import Floats
from sbp_gym.support.progress import Report

FINE = 0.008
"""The last softness of a search for a bound, in the LP's mean price of a job over √(jobs present).

A bound loses about a quarter of the softness on each job, which is then under 1% of a usual score.
"""
ROUGH = 0.2
"""The last softness, in the units of FINE, of a search that only has to compare two Charges."""
_FIRST_SOFTNESS = 2.0
"""The first softness, in the LP's mean price of a job. From a harder start the search stalls."""
_COOLING = 3.3
"""The most by which the softness is divided from one stage to the next."""
_EARLY_STAGES, _EARLY_SWEEPS, _LATE_SWEEPS = 3, 44, 32
"""The early stages settle the slow changes in the prices, which the later ones can hardly move."""
_SLOW_LIFETIMES = 0.25
"""A change in the prices counts as slow if it lasts for this many mean lifetimes, or longer."""
_JOBS_WITHOUT_BOOST = 25
"""Above this many jobs present, slow changes are magnified by the root of the ratio."""
_MOST_OPENING_FACTOR = 100.0
_PRICE_PER_SOFTNESS = 0.2
"""How much a new stage lowers the prices, for each unit by which it lowers the softness.

The best prices fall by somewhat more, but the search recovers faster from prices that are too high.
"""
_DISCOUNTS = (0.0, 0.25, 0.5, 0.75, 1.0)
"""What is tried off every price before the exact sweep, in units of the last softness.

Soft prices are a little too high, since they also pay for the softness.
"""


class PriceSearch:
    """The prices that have been found so far for one path, under one choice of charges."""

    def __init__(self, relaxation: Relaxation, charges: Charges, path: EventPath) -> None:
        self.path = path
        self._relaxation, self._charges = relaxation, charges
        self._prices = np.zeros(path.placements)
        self._softness = 0.0
        # An opened server gains from the prices of all the many jobs of its life, so opening reacts
        # far more sharply to prices than joining does. Unless it is softer too, long paths stall.
        jobs_per_server = relaxation.jobs / relaxation.bound.servers
        self._opening_factor = min(jobs_per_server**2, _MOST_OPENING_FACTOR)

    def improve(self, softness: float, sweeps: int, is_early: bool) -> None:
        """Run one stage of the search, with about this many passes in each direction.

        An early stage looks above all for slow changes in the prices.
        """
        if self._softness:
            self._prices += _PRICE_PER_SOFTNESS * (softness - self._softness)
        self._softness = softness
        passes = self._passes()
        shaped = self._boosted if is_early else np.asarray

        def loss(step: Floats) -> tuple[float, Floats]:
            prices = self._prices + softness * shaped(step)
            total, gradient = passes.with_gradient(prices, *self._softnesses)
            # A filter's transpose is the same filter, run backwards.
            return -total / softness, -shaped(gradient[::-1])[::-1]

        if self.path.placements:
            found = minimize(
                loss,
                np.zeros_like(self._prices),
                jac=True,
                method="L-BFGS-B",
                options={"maxfun": sweeps, "ftol": 0.0},
            )
            self._prices += softness * shaped(found.x)

    def score(self) -> float:
        """A true lower bound on this path's least charge per unit time, over √r."""
        passes = self._passes()
        totals = (passes.total(self._prices - off * self._softness) for off in _DISCOUNTS)
        return self._as_score(max(totals))

    def tallies(self) -> tuple[Floats, ...]:
        """The sums of ``Sweeps.tallies``, at the present prices and softness."""
        return self._passes().tallies(self._prices, *self._softnesses)

    def soft_score(self) -> float:
        """The soft dual's value as a score. It is no bound, but it varies less with the search."""
        return self._as_score(self._passes().total(self._prices, *self._softnesses))

    @property
    def _softnesses(self) -> tuple[float, float]:
        return self._softness, self._opening_factor * self._softness

    def _boosted(self, step: Floats) -> Floats:
        """A step in the prices, with its slow changes magnified.

        Servers react much to a price that differs from its neighbours', and little to a slow drift
        of them all. So in a large cluster, a plain search would be slow to find that drift.
        """
        from scipy.signal import lfilter  # Slow to import.

        jobs = max(self._relaxation.jobs, _JOBS_WITHOUT_BOOST)
        boost, fading = math.sqrt(jobs / _JOBS_WITHOUT_BOOST), 1 / (_SLOW_LIFETIMES * jobs)
        return np.asarray(lfilter([1, -math.exp(-boost * fading)], [1, -math.exp(-fading)], step))

    def _passes(self) -> Sweeps:
        """New passes along the path. They need much memory, so a waiting search keeps none."""
        tariff = self._relaxation.tariff(self._charges, self.path)
        return Sweeps(self._relaxation.effects, tariff, self.path)

    def _as_score(self, total: float) -> float:
        total -= float(self._charges.refund @ self.path.surprise)
        return float(total / self.path.duration / math.sqrt(self._relaxation.bound.r))


def search_paths(
    relaxation: Relaxation,
    charges: Sequence[Charges],
    paths: Sequence[EventPath],
    precision: float,
    report: Report,
    label: str,
) -> list[PriceSearch]:
    """Search each path under its own charges, down to the softness ``precision``, such as FINE.

    The paths are shared among the processor's cores, whose number does not change the result.
    """
    searches = [PriceSearch(relaxation, *pair) for pair in zip(charges, paths, strict=True)]
    stages = _softness_stages(relaxation, precision)
    with ThreadPoolExecutor(min(len(paths), os.cpu_count() or 1)) as pool:
        for stage, softness in enumerate(stages):
            is_early = stage < _EARLY_STAGES
            sweeps = _EARLY_SWEEPS if is_early else _LATE_SWEEPS
            improve = methodcaller("improve", softness, sweeps, is_early)
            for done, _ in enumerate(pool.map(improve, searches), 1):
                report(label, (stage + done / len(paths)) / len(stages))
    return searches


def _softness_stages(relaxation: Relaxation, precision: float) -> list[float]:
    """The softness of each stage of a search, in the scenario's units of price × time."""
    last = precision / math.sqrt(max(relaxation.jobs, 1.0))
    steps = math.ceil(math.log(_FIRST_SOFTNESS / last, _COOLING))
    return list(relaxation.job_price * np.geomspace(_FIRST_SOFTNESS, last, steps + 1))
