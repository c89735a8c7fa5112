"""A simple subroutine: keep a fixed number of jobs on the server."""

import math

import numpy as np
from scipy import sparse

from sbp_gym.errors import InputError
from sbp_gym.policies.jrs.subroutine import Pool
from sbp_gym.scenario import Scenario


def threshold(scenario: Scenario, jobs: int | None) -> list[Pool]:
    """Replace each job that leaves with one drawn from the mix of arrivals.

    The server is then ``jobs`` independent slots, each in a phase with the odds of any job present.
    By default it holds the most jobs that the budget allows.
    """
    from scipy.stats import multinomial  # It is slow to import, and few runs need it.

    table = scenario.configurations
    held, present = table.counts.sum(axis=1), scenario.mean_jobs / scenario.mean_jobs.sum()
    odds = np.exp(multinomial.logpmf(table.counts, held, present))
    has_room = np.bincount(held, odds) > 1 - 1e-9
    if jobs is None:
        affordable = np.bincount(held, odds * table.cost) <= (scenario.budget or 0.0)
        jobs = max(1, int(np.flatnonzero(has_room & affordable).max()))
    elif jobs >= len(has_room) or not has_room[jobs]:
        raise InputError(f"jobs = {jobs} do not always fit a server of {scenario.name}")
    short = np.flatnonzero(held == jobs - 1)
    mix = scenario.arrival_rates / scenario.arrival_rates.sum()
    row, phase = np.nonzero((table.add[short] >= 0) & (mix > 0))
    shape = len(table), len(table)
    refill = sparse.csr_array((mix[phase], (short[row], table.add[short[row], phase])), shape=shape)
    # A server that fell further behind while it was paused catches up in one batch.
    below, phase = np.nonzero((held[:, None] < jobs - 1) & (table.add >= 0) & (mix > 0))
    step = sparse.csr_array((mix[phase], (below, table.add[below, phase])), shape=shape)
    reactive = refill
    for _ in range(jobs - 1):
        refill = step @ refill
        reactive = reactive + refill
    occupancy = np.where(held == jobs, odds, 0.0) * math.fsum(scenario.mean_jobs) / jobs
    return [Pool(reactive, sparse.csr_array(shape), occupancy, np.array(scenario.arrival_rates))]
