"""The bound with a cycle and with moves, as one plain LP for HiGHS: the peer of our solvers.

It is the dual in docs/background/score.md, with prices that are linear within each of some slots.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sbp_gym import Scenario
from sbp_gym.bound import server_generator
from sbp_gym.scenario.cycle import hat_means


def plain_bound(scenario: Scenario, slots: int = 1) -> float:
    """At r = 1. The variables are v and p at the start of each slot, and then η and γ."""
    table, phases = scenario.configurations, len(scenario.phases)
    size, moves = len(table), scenario.move_budget or 0.0
    generator = server_generator(table, scenario.transition_rates, scenario.departure_rates)
    active, same = sparse.eye_array(size).tocsr(), sparse.eye_array(slots).tocsr()
    following = same[np.roll(np.arange(slots), -1)]
    slope = (following - same) * slots / (scenario.period or 1.0)
    types = table.types
    rents = np.tile(table.price[types:], slots)
    excess = (rents * np.tile(table.cost[types:] - (scenario.budget or 0.0), slots))[:, None]

    # Each block of rows is at least its floor.
    blocks, floors = [], []
    for end in (same, following):
        on_values = sparse.kron(end, generator[types:]) + sparse.kron(slope, active[types:])
        blocks.append([on_values, None, sparse.csr_array(excess), None])
        floors.append(-rents)
    smaller, phase = np.nonzero(table.add >= 0)
    steps = sparse.kron(same, active[table.add[smaller, phase]] - active[smaller])
    prices = sparse.kron(same, sparse.eye_array(phases).tocsr()[phase])
    ones = sparse.csr_array(np.ones((steps.shape[0], 1)))
    blocks.append([steps, -prices, None, 0 * ones])
    if moves:
        blocks.append([-steps, prices, None, ones])
    matrix = sparse.block_array(blocks)
    floor = np.pad(np.concatenate(floors), (0, matrix.shape[0] - 2 * len(excess)))

    own = zip(scenario.phases.values(), scenario.phase_factors, strict=True)
    rates = np.column_stack([one.arrival_rate * hat_means(factors, slots) for one, factors in own])
    gain = [np.zeros(slots * size), rates.ravel() / slots, [0, -moves * rates.sum() / slots]]
    values = [*[(0.0, 0.0)] * types, *[(None, None)] * (size - types)] * slots
    limits = [*values, *[(None, None)] * (slots * phases), (0.0, None), (0.0, None)]
    solution = linprog(-np.concatenate(gain), -matrix, -floor, bounds=limits)  # type: ignore[arg-type]
    assert solution.fun is not None, solution.message
    return -float(solution.fun)
