"""The LP of ``problem``, handed whole to HiGHS: the fastest way for small tables."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sbp_gym.arrays import Ints
from sbp_gym.bound.problem import Problem, Solution
from sbp_gym.errors import SolverError
from sbp_gym.scenario import NO_ROOM

TIGHT: Any = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def solve_whole(problem: Problem, options: Any = TIGHT) -> Solution:
    """Variables are x for each non-empty configuration, then u for each possible placement."""
    source, phase = np.nonzero(problem.add != NO_ROOM)
    active, placements = problem.size - 1, len(source)

    def incidence(rows: Ints, height: int) -> sparse.csr_array:
        entries = np.ones(placements), (rows, np.arange(placements))
        return sparse.csr_array(entries, shape=(height, placements))

    inflow = incidence(problem.add[source, phase], problem.size) - incidence(source, problem.size)
    rows: Any = [
        [problem.generator.T[1:, 1:], inflow[1:]],
        [None, incidence(phase, len(problem.arrivals))],
    ]
    result: Any = linprog(
        np.append(np.ones(active), np.zeros(placements)),
        A_ub=[np.append(problem.cost[1:] - problem.budget, np.zeros(placements))],
        b_ub=[0.0],
        A_eq=sparse.block_array(rows),
        b_eq=np.append(np.zeros(active), problem.arrivals),
        options=options,
    )
    if not result.success:
        raise SolverError(f"HiGHS stopped: {result.message}")
    values = result.x.clip(min=0)
    rates = np.zeros(problem.add.shape)
    rates[source, phase] = values[active:]
    return Solution(
        occupancy=np.append(0.0, values[:active]),
        placements=rates,
        phase_prices=result.eqlin.marginals[active:],
        budget_price=max(0.0, -result.ineqlin.marginals[0]),
    )
