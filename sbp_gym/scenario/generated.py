"""Seeded random scenarios, for trying solvers and policies on cases that nobody chose.

The leaderboard's tracks "unseen" and "fleets" are made of these, so a seed's scenario must never
change.
"""

from dataclasses import replace

import numpy as np

from sbp_gym.scenario.model import Phase, Scenario, with_rates
from sbp_gym.scenario.servers import ServerType
from sbp_gym.support.arrays import Floats

_FLEET_STREAM = 1
"""A second seed, which keeps ``random_fleet``'s draws apart from ``random_scenario``'s."""
_FAMILY_SIZES = (1, 1), (2, 1), (1, 2), (2, 2), (1, 1, 1), (2, 1, 1)
"""The mixes of job families that ``random_fleet`` draws from: each family's number of phases."""
_LARGEST_DEMAND = 6.0
"""The most CPU or memory that a job of ``random_fleet`` uses, and the least that a server has."""
_TWO_FAMILIES, _HAS_TRANSITION, _HAS_ARRIVALS, _NO_DEPARTURES = 0.3, 0.7, 0.75, 0.3
"""The probabilities in ``random_scenario``: that it has two families, that one phase leads to
another, that a phase has arrivals, and that it lacks departures if it can. Each is far enough from
0 and 1 that a few dozen scenarios show both cases.
"""
_FLEET_HAS_GPUS, _TYPE_HAS_GPUS = 0.3, 0.3
"""The probabilities that a fleet has GPUs, and that a type other than its first or last has some.
"""
_RESOURCE_VALUES = 1, 1, 10
"""What a unit of CPU, a unit of memory and a GPU add to a price, relative to each other."""


def random_scenario(seed: int) -> Scenario:
    """Generate a scenario with one server type from a seed.

    It has one to four phases, one or two resources, any cost, and rates from 0.001 to 1,000.

    Some phases have no arrivals or no departures, and some scenarios have two families of phases
    that never mix. A scenario's rates lie within a factor of 100 of each other. At r = 1 it holds
    one job on average, and every job fits a server alone, so the budget can be met.
    """
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 5))
    resources = ["cpu", "memory"][: rng.integers(1, 3)]
    pace = 10 ** rng.uniform(-2, 2)
    family = np.arange(count) % (2 if rng.random() < _TWO_FAMILIES else 1)
    transitions = pace * 10 ** rng.uniform(-1, 1, (count, count))
    transitions *= (family[:, None] == family) & (rng.random((count, count)) < _HAS_TRANSITION)
    np.fill_diagonal(transitions, 0)
    departures = pace * 10 ** rng.uniform(-1, 0, count)
    # A phase may lack departures if it leads to an earlier one, so every job can leave.
    departures[np.tril(transitions).any(axis=1) & (rng.random(count) < _NO_DEPARTURES)] = 0
    arrivals = rng.uniform(0.1, 1, count) * (rng.random(count) < _HAS_ARRIVALS)
    arrivals[rng.integers(count)] = 1
    leaving = np.diag(departures + transitions.sum(axis=1)) - transitions
    # Scale the arrivals so that one job is present on average.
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


def random_fleet(seed: int) -> Scenario:
    """Generate a scenario with several priced server types from a seed.

    It has two to four types, two or three families of jobs, and any cost.

    A family has one or two phases, and its own ratio of CPU to memory. Types differ in that ratio,
    in size and in ``max_jobs``. Three fleets in ten have GPUs, which the last family needs and some
    types lack. At r = 1 it holds one job on average, and every job fits some server alone.
    """
    rng = np.random.default_rng([seed, _FLEET_STREAM])
    has_gpus = rng.random() < _FLEET_HAS_GPUS
    resources = ["cpu", "memory", "gpu"][: 3 if has_gpus else 2]
    cost = str(rng.choice(["overrun", "overload", "forbidden"], p=[0.5, 0.25, 0.25]))
    draft = Scenario(
        name=f"random-fleet-{seed}",
        servers=_random_types(rng, resources),
        phases=_random_families(rng, resources),
        cost=cost,
        budget=None if cost == "forbidden" else 10 ** rng.uniform(-2.7, -1.3),
    )
    arrivals = draft.arrival_rates / draft.mean_jobs.sum()
    return with_rates(draft, arrivals, draft.transition_rates, draft.departure_rates)


def _shapes(rng: np.random.Generator, count: int, most_skew: float) -> Floats:
    """(count, 2) random proportions of CPU and memory, each pair with a product of one.

    The CPU's lies between 1 / ``most_skew`` and ``most_skew``. Each pair is drawn from its own band
    of that range, so that they are spread out.
    """
    bands = (rng.permutation(count) + rng.random(count)) / count
    skews = most_skew ** (2 * bands - 1)
    return np.column_stack([skews, 1 / skews])


def _random_types(rng: np.random.Generator, resources: list[str]) -> dict[str, ServerType]:
    """Draw two to four server types, by name.

    A type's price is within about 10% of the value of its resources, in a unit of money that
    differs from fleet to fleet. A GPU is worth ten units of CPU or memory.
    """
    count = int(rng.integers(2, 5))
    sizes = rng.uniform(8, 18, (count, 1))
    amounts = np.round(sizes * _shapes(rng, count, most_skew=1.8)).clip(min=_LARGEST_DEMAND)
    gpus = rng.integers(2, 5, count) * (rng.random(count) < _TYPE_HAS_GPUS)
    gpus[0], gpus[-1] = 0, rng.integers(2, 5)
    amounts = np.column_stack([amounts, gpus])[:, : len(resources)]
    unit_prices = 10 ** rng.uniform(-2, 0) * np.array(_RESOURCE_VALUES)[: len(resources)]
    prices = amounts @ unit_prices * rng.uniform(0.9, 1.1, count)
    return {
        f"t{number}": ServerType(
            dict(zip(resources, amounts[number], strict=True)),
            price=float(f"{prices[number]:.3g}"),
            max_jobs=int(rng.integers(5, 9)),
        )
        for number in range(count)
    }


def _random_families(rng: np.random.Generator, resources: list[str]) -> dict[str, Phase]:
    """Draw the phases, by name, of two or three families of jobs that never mix.

    Jobs arrive in a family's first phase. Some families have a second, busy phase that uses more.
    """
    sizes = _FAMILY_SIZES[rng.integers(len(_FAMILY_SIZES))]
    pace = 10 ** rng.uniform(-1, 1)
    phases = {}
    for family, shape in enumerate(_shapes(rng, len(sizes), most_skew=3.0)):
        calm, busy = f"f{family}", f"f{family}-busy"
        gpus = float(family == len(sizes) - 1)

        def demand(amounts: Floats, gpus: float = gpus) -> dict[str, float]:
            rounded = np.round(amounts, 1).clip(max=_LARGEST_DEMAND)
            return dict(zip(resources, [*rounded, gpus], strict=False))

        usual = rng.uniform(1.2, 3) * shape
        departure_rate = pace * rng.uniform(0.4, 1)
        phases[calm] = Phase(
            demand(usual), arrival_rate=rng.uniform(0.2, 1), departure_rate=departure_rate
        )
        if sizes[family] == 2:
            rising, falling = pace * 10 ** rng.uniform([-0.7, -0.3], [0.3, 0.7])
            phases[calm] = replace(phases[calm], transitions={busy: rising})
            phases[busy] = Phase(
                demand(usual * rng.uniform(1.2, 2.5, 2)),
                departure_rate=departure_rate,
                transitions={calm: falling},
            )
    return phases
