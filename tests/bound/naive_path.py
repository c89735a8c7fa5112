"""The path bound's primal program, written out event by event and solved by HiGHS.

It names configurations by their type and counts, and counts each phase's jobs for itself. So it
shares none of the tables that the sweeps read.
"""

from collections import Counter, defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sbp_gym.bound.path.events import OUTSIDE


def least_charge(relaxation, charges, path):
    """Return the least total charge along a path, and the dual price of each job that is placed."""
    scenario, bound, kinds = relaxation.scenario, relaxation.bound, relaxation.kinds
    table = scenario.configurations
    names = list(zip(table.server_type.tolist(), map(tuple, table.counts.tolist()), strict=True))
    row_of = {name: row for row, name in enumerate(names)}
    active = [row for row, (_, counts) in enumerate(names) if any(counts)]
    surcharge = charges.budget_price - bound.budget_price
    holding = bound.holding_regret + surcharge * table.price * (table.cost - (scenario.budget or 0))

    def after(row, source, target):
        server_type, counts = names[row]
        changed = [
            jobs - (phase == source) + (phase == target) for phase, jobs in enumerate(counts)
        ]
        return row_of.get((server_type, tuple(changed)))

    # A variable is named (letter, event, row). x is the servers before an event, and u those that
    # accept its job. Each constraint is a dictionary of coefficients.
    cost, balances, placings, limits, jobs = Counter(), [], [], [], Counter()
    balances += [{("x", 0, row): 1} for row in active]
    events = path.events
    for event, (kind, wait) in enumerate(zip(events.kind, events.wait, strict=True)):
        can_happen = np.array([one == OUTSIDE or jobs[one] > 0 for one in kinds.source])
        usual = np.where(kinds.source == OUTSIDE, 1, np.maximum(kinds.mean_jobs[kinds.source], 1))
        expected_penalty = (kinds.rate * usual * can_happen) @ charges.penalty
        for row in active:
            cost["x", event, row] += wait * (holding[row] - expected_penalty[row])
        if event == len(events.kind) - 1:
            break
        source, target, is_start = kinds.source[kind], kinds.target[kind], kinds.rate[kind] == 0
        inflow = defaultdict(Counter)
        for row in active:
            inflow[row]["x", event, row] += 1
            weight = (not is_start) if source == OUTSIDE else usual[kind] / jobs[source]
            cost["x", event, row] += weight * charges.penalty[kind, row]
        if source == OUTSIDE:
            takers = [row for row in row_of.values() if after(row, source, target) is not None]
            placings.append({("u", event, row): 1 for row in takers})
            for row in takers:
                cost["u", event, row] += 0 if is_start else bound.placement_regret[row, target]
                inflow[row]["u", event, row] -= 1
                inflow[after(row, source, target)]["u", event, row] += 1
                if row in active:
                    limits.append({("u", event, row): 1, ("x", event, row): -1})
        else:
            for row in active:
                if share := names[row][1][source] / jobs[source]:
                    inflow[row]["x", event, row] -= share
                    inflow[after(row, source, target)]["x", event, row] += share
        balances += [{**inflow[row], ("x", event + 1, row): -1} for row in active]
        jobs[source] -= 1
        jobs[target] += 1

    column = {name: number for number, name in enumerate(cost)}

    def matrix(constraints):
        entries = [
            (value, number, column[name])
            for number, constraint in enumerate(constraints)
            for name, value in constraint.items()
        ]
        values, rows, columns = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, columns)), shape=(len(constraints), len(column)))

    totals = [1] * len(placings) + [0] * len(balances)
    solution = linprog(
        list(cost.values()),
        matrix(limits),
        np.zeros(len(limits)),
        matrix(placings + balances),
        totals,
    )
    assert solution.success, solution.message
    return solution.fun, solution.eqlin.marginals[: len(placings)]
