"""Seeded random scenarios, for trying solvers and policies on cases that nobody chose.

The leaderboard's tracks "unseen", "fleets", "exact" and "hard" are made of these, so a seed's
scenario must never change.
"""

import os
from dataclasses import replace

import numpy as np

from sbp_gym.scenario.model import Phase, Scenario, with_rates
from sbp_gym.scenario.servers import ServerType
from sbp_gym.support.arrays import Floats

UNSEEN_SEEDS, FLEET_SEEDS, SMALL_SEEDS = range(5000, 6000), range(7000, 8000), range(9000, 10_000)
"""The seeds of ``random_scenario``, ``random_fleet`` and ``random_small`` that are reserved for the
leaderboard. Nothing may be trained or tuned on them."""
RANDOM = "random"
"""The word that asks an env, or ``train``, for a new generated scenario in each episode."""
_DRAWN_SEEDS = 10_000, 10**9
"""The range of the seeds that ``draw_scenario`` uses. Every reserved seed is below it."""
_FLEET_STREAM, _SMALL_STREAM = 1, 2
"""Second seeds, which keep ``random_fleet``'s and ``random_small``'s draws apart from the rest."""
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
_SMALL_CAPACITY = 12.0
_SMALL_BUDGET_POWERS = {"overrun": (-2.3, -1.5), "overload": (-1.6, -0.9)}
"""The range of ``random_small``'s budgets, as powers of ten, in which they usually bind. An
overload counts as 1 however slight it is, so its budgets are larger."""


def asks_for_random(scenario: object) -> bool:
    """Whether a ``scenario`` argument is the word RANDOM. A file of that name comes first."""
    return isinstance(scenario, str) and scenario == RANDOM and not os.path.isfile(RANDOM)  # noqa: PTH113 (Path's can raise)


def draw_scenario(rng: np.random.Generator) -> Scenario:
    """Generate a scenario or a fleet to train on, with equal chances, from a seed that is free."""
    generate = random_fleet if rng.integers(2) else random_scenario
    return generate(int(rng.integers(*_DRAWN_SEEDS)))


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
    return _with_one_job(draft)


def random_small(seed: int) -> Scenario:
    """Generate a scenario from a seed, small enough for ``optimum`` to solve on a few servers.

    Jobs switch between a calm phase and a busy one, and last longer in one than in the other. A
    server takes three jobs if the seed is even, and four if it is odd. That many calm jobs fit, and
    so does a pair of jobs with one of them busy, but a full server with a busy job has contention.
    At r = 1 it holds one job on average.
    """
    rng = np.random.default_rng([seed, _SMALL_STREAM])
    max_jobs = 3 + seed % 2
    calm = round(rng.uniform(0.7, 1) * _SMALL_CAPACITY / max_jobs, 1)
    room_on_a_full_server = _SMALL_CAPACITY - (max_jobs - 1) * calm
    busy = round(rng.uniform(1.05 * room_on_a_full_server, _SMALL_CAPACITY - calm - 0.1), 1)
    rising, falling = 10 ** rng.uniform([-0.7, -0.3], [0.3, 0.6])
    busy_departures, busy_arrivals = 10 ** rng.uniform(-0.5, 0.5), rng.uniform(0, 0.6)
    cost = str(rng.choice(["overrun", "overload"]))
    draft = Scenario(
        name=f"random-small-{seed}",
        capacity={"cpu": _SMALL_CAPACITY},
        max_jobs=max_jobs,
        cost=cost,
        budget=10 ** rng.uniform(*_SMALL_BUDGET_POWERS[cost]),
        phases={
            "calm": Phase(
                {"cpu": calm}, arrival_rate=1.0, departure_rate=1.0, transitions={"busy": rising}
            ),
            "busy": Phase(
                {"cpu": busy},
                arrival_rate=busy_arrivals,
                departure_rate=busy_departures,
                transitions={"calm": falling},
            ),
        },
    )
    return _with_one_job(draft)


def _with_one_job(draft: Scenario) -> Scenario:
    """A scenario with its arrivals scaled, so that one job is present on average at r = 1."""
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
