"""Seeded random scenarios, for trying solvers and policies on cases that nobody chose.

The leaderboard's track "unseen" is made of these, so a seed's scenario must never change.
"""

import numpy as np

from sbp_gym.scenario.model import Phase, Scenario


def random_scenario(seed: int) -> Scenario:
    """One to four phases, one or two resources, any cost, and rates from 0.001 to 1,000.

    Some phases have no arrivals or no departures, and some scenarios have two families of phases
    that never mix. A scenario's rates lie within a factor of 100 of each other. At r = 1 it holds
    one job on average, and every job fits a server alone, so the budget can be met.
    """
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 5))
    resources = ["cpu", "memory"][: rng.integers(1, 3)]
    pace = 10 ** rng.uniform(-2, 2)
    family = np.arange(count) % (2 if rng.random() < 0.3 else 1)
    transitions = pace * 10 ** rng.uniform(-1, 1, (count, count))
    transitions *= (family[:, None] == family) & (rng.random((count, count)) < 0.7)
    np.fill_diagonal(transitions, 0)
    departures = pace * 10 ** rng.uniform(-1, 0, count)
    # A phase may lack departures if it leads to an earlier one, so every job can leave.
    departures[np.tril(transitions).any(axis=1) & (rng.random(count) < 0.3)] = 0
    arrivals = rng.uniform(0.1, 1, count) * (rng.random(count) < 0.75)
    arrivals[rng.integers(count)] = 1
    leaving = np.diag(departures + transitions.sum(axis=1)) - transitions
    arrivals /= np.linalg.solve(leaving.T, arrivals).sum()
    demands = np.round(10 ** rng.uniform(0, 0.8, (count, len(resources))), 1)
    cost = str(rng.choice(["overrun", "overload", "forbidden"]))
    return Scenario(
        name=f"random-{seed}",
        capacity={resource: float(rng.integers(8, 25)) for resource in resources},
        max_jobs=int(rng.integers(4, 11)),
        cost=cost,
        budget=None if cost == "forbidden" else 10 ** rng.uniform(-3, -1),
        phases={
            f"p{phase}": Phase(
                dict(zip(resources, demands[phase], strict=True)),
                arrival_rate=arrivals[phase],
                departure_rate=departures[phase],
                transitions={f"p{to}": rate for to, rate in enumerate(transitions[phase]) if rate},
            )
            for phase in range(count)
        },
    )
