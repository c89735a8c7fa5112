"""A simple subroutine: keep a fixed number of jobs on the server."""

import math

import numpy as np
from scipy import sparse

from sbp_gym.bound import lower_bound
from sbp_gym.policies.jrs.subroutine import Pool
from sbp_gym.scenario import Scenario, with_rates
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError

_NOISE = 1e-9
"""A smaller share of the arrivals is the solver's rounding."""
_ROUNDING = 1e-9
"""Probabilities that add up to within this of one are taken to cover every case."""


def threshold(scenario: Scenario, jobs: int | None) -> list[Pool]:
    """The pools of a subroutine that keeps ``jobs`` jobs on each server; by default, the most in
    budget.

    There is a pool for each server type, which gets the arrivals that the LP's optimum sends there.
    """
    table, shares = scenario.configurations, np.ones((1, 1))
    if table.types > 1:  # Only then is the LP needed.
        placed = table.by_type(lower_bound(scenario, 1).placements)
        shares = placed / placed.sum(axis=0).clip(min=np.finfo(float).tiny)
    return [
        _pool(scenario, server_type, arrivals, jobs)
        for server_type, arrivals in enumerate(shares * scenario.arrival_rates)
        if arrivals.sum() > _NOISE * scenario.arrival_rates.sum()
    ]


def _pool(scenario: Scenario, server_type: int, arrivals: Floats, jobs: int | None) -> Pool:
    """The pool of one server type, whose servers replace each job that leaves with a new one.

    The new job's phase is drawn from the mix of ``arrivals``, which is (phases,) rates.

    The server is then ``jobs`` independent slots, each in a phase with the odds of any job present.
    By default it holds the most jobs that the budget allows.
    """
    from scipy.stats import multinomial  # It is slow to import, and few runs need it.

    table = scenario.configurations
    rates = arrivals, scenario.transition_rates, scenario.departure_rates
    mean_jobs, is_own = with_rates(scenario, *rates).mean_jobs, table.server_type == server_type
    held = table.counts.sum(axis=1)
    odds = is_own * np.exp(multinomial.logpmf(table.counts, held, mean_jobs / mean_jobs.sum()))
    # A number of jobs always fits if the table holds all of its mixes of phases.
    has_room = np.bincount(held, odds) > 1 - _ROUNDING
    if jobs is None:
        affordable = np.bincount(held, odds * table.cost) <= (scenario.budget or 0.0)
        jobs = max(1, int(np.flatnonzero(has_room & affordable).max()))
    elif jobs >= len(has_room) or not has_room[jobs]:
        raise InputError(f"jobs = {jobs} do not always fit a server of {scenario.name}")
    short = np.flatnonzero(is_own & (held == jobs - 1))
    mix = arrivals / arrivals.sum()
    row, phase = np.nonzero((table.add[short] >= 0) & (mix > 0))
    shape = len(table), len(table)
    refill = sparse.csr_array((mix[phase], (short[row], table.add[short[row], phase])), shape=shape)
    # A server that fell further behind while it was paused catches up in one batch.
    is_behind = is_own & (held < jobs - 1)
    below, phase = np.nonzero(is_behind[:, None] & (table.add >= 0) & (mix > 0))
    step = sparse.csr_array((mix[phase], (below, table.add[below, phase])), shape=shape)
    reactive = refill
    for _ in range(jobs - 1):
        refill = step @ refill
        reactive = reactive + refill
    occupancy = np.where(held == jobs, odds, 0.0) * math.fsum(mean_jobs) / jobs
    return Pool(reactive, sparse.csr_array(shape), occupancy, arrivals, server_type)
