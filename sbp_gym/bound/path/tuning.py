"""Choosing the charges that tighten a path bound: the price of contention, and the penalty.

Charges that were fitted to a path make that path's bound too high. So they are chosen on two
*pilot* paths, which the estimate never uses. A poor choice can then loosen it, but not bias it.
"""

from dataclasses import replace

import numpy as np

from sbp_gym.bound.path.charges import Charges, Relaxation
from sbp_gym.bound.path.events import EventPath
from sbp_gym.bound.path.search import ROUGH, PriceSearch, search_paths
from sbp_gym.support.arrays import Floats
from sbp_gym.support.progress import Report

PILOTS = 2
_FIRST_STEP = 0.3
"""The first change that is tried in the price of contention, as a share of the LP's."""
_LEAST_STEP = 0.005
"""The least such change, as the share of its rent that it charges a server for one budget."""
_MOST_STEPS = 4.0
"""The furthest that the price is moved, in first steps."""
_PENALTY_STRENGTHS = (0.8, 0.4)
"""The shares of the fitted penalty that are tried, in turn.

Too strong a penalty is far worse than too weak a one, since foresight then profits from the bet.
"""
_FEWEST_JOBS_FOR_PENALTY = 3
"""With fewer jobs present, most configurations can seldom occur, and a fitted penalty is noise."""
_LARGEST_PENALTY = 3.0
"""The cap on a penalty, in the LP's mean price of a job over √(jobs present).

Useful ones are well below it. Rare configurations get wild ones, which would spoil the interval.
"""


class _Trial:
    """A rough search of the pilot paths at one price of contention, with no penalty.

    Attributes:
        scores: the soft score of each.
        servers: (configurations,) their mean servers in each configuration.
        slope: their mean overspend per unit time. It is positive if a higher price would tighten
            the bound.
        jumps: for each path, (kinds, configurations) how much higher a server's remaining cost V is
            just before an event of each kind than it is on average.
    """

    def __init__(
        self, relaxation: Relaxation, pilots: list[EventPath], price: float, report: Report
    ) -> None:
        self.charges = relaxation.without_penalty(price)
        label = f"Path bound: trying a price of contention of {price:.3g}"
        searches = search_paths(relaxation, [self.charges] * PILOTS, pilots, ROUGH, report, label)
        self.scores = _soft_scores(searches)
        self.jumps, servers = [], []
        for path, search in zip(pilots, searches, strict=True):
            values_at_events, values_over_time, servers_over_time = search.tallies()
            self.jumps.append(_jumps(path, values_at_events, values_over_time))
            servers.append(servers_over_time.sum(axis=0) / path.duration)
        self.servers = np.mean(servers, axis=0)
        self.slope = float(self.servers @ relaxation.overspend)


def tune(relaxation: Relaxation, pilots: list[EventPath], report: Report) -> Charges:
    """Choose the price of contention, and then the penalty for foresight, on two pilot paths."""
    best = max(_try_prices(relaxation, pilots, report), key=lambda trial: trial.scores.sum())
    if relaxation.jobs < _FEWEST_JOBS_FOR_PENALTY:
        return best.charges
    for strength in _PENALTY_STRENGTHS:
        # Each pilot tests the penalty that was fitted to the other.
        crossed = [_penalised(relaxation, best, strength * one) for one in reversed(best.jumps)]
        label = "Path bound: trying a penalty for foresight"
        searches = search_paths(relaxation, crossed, pilots, ROUGH, report, label)
        if (_soft_scores(searches) > best.scores).all():
            return _penalised(relaxation, best, strength * np.mean(best.jumps, axis=0))
    return best.charges


def _try_prices(relaxation: Relaxation, pilots: list[EventPath], report: Report) -> list[_Trial]:
    """Try the LP's price of contention, then a step uphill, and then where the slope should end.

    The bound is concave in that price, so its slope falls as the price rises.
    """
    start = relaxation.bound.budget_price
    first = _Trial(relaxation, pilots, start, report)
    size = max(_FIRST_STEP * start, _LEAST_STEP / relaxation.scenario.cost_unit)
    step = max(float(np.sign(first.slope)) * size, -start)
    if not step:
        return [first]
    second = _Trial(relaxation, pilots, start + step, report)
    slope_lost = 1 - second.slope / first.slope
    price = max(start + step / max(slope_lost, 1 / _MOST_STEPS), 0.0)
    if price == second.charges.budget_price:
        return [first, second]
    return [first, second, _Trial(relaxation, pilots, price, report)]


def _soft_scores(searches: list[PriceSearch]) -> Floats:
    return np.array([search.soft_score() for search in searches])


def _jumps(path: EventPath, at_events: Floats, over_time: Floats) -> Floats:
    """(kinds, configurations) the mean V just before each kind's events, less its mean over time.

    Only the times at which such an event could happen count. A kind that never did gets zeros.
    """
    seen = path.weights > 0
    rates = path.weight_rates[:, seen]
    usual = (rates / (path.times @ rates)).T @ over_time
    jumps = np.zeros_like(at_events)
    jumps[seen] = at_events[seen] / path.weights[seen, None] - usual
    return jumps


def _penalised(relaxation: Relaxation, trial: _Trial, jumps: Floats) -> Charges:
    """A trial's charges, with the penalty that cancels these jumps in a server's remaining cost.

    A server then gains nothing, on average, from knowing which event comes next.
    """
    # A charge on each job of a phase costs every policy the same, so it would only add noise.
    counts, weights = relaxation.scenario.configurations.counts, np.sqrt(trial.servers)[:, None]
    per_job = np.linalg.lstsq(weights * counts, weights * jumps.T, rcond=None)[0]
    cap = _LARGEST_PENALTY * relaxation.job_price / np.sqrt(relaxation.jobs)
    penalty = np.ascontiguousarray(np.clip((counts @ per_job).T - jumps, -cap, cap))
    return replace(trial.charges, penalty=penalty, refund=penalty @ trial.servers)
