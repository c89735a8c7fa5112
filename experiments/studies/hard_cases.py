"""Why our rules fail on the track "hard": python -m experiments.studies.hard_cases [--quick]

It looks only at the scenarios that are free to develop on, and not at the track's own.
"""

import math

import numpy as np

import sbp_gym
from experiments.pick_tracks import FREE_SEEDS, RULES
from experiments.studies.common import QUICK, print_table
from sbp_gym import JRS, Result, Scenario
from sbp_gym.leaderboard.picked import HARD_TO_DEVELOP_ON
from sbp_gym.scenario.generated import random_fleet, random_scenario

NAMES = HARD_TO_DEVELOP_ON[:1] if QUICK else HARD_TO_DEVELOP_ON
SCALES = (100, 300) if QUICK else (1000, 10_000)
SPANS = 10 if QUICK else 40
ORDINARY_SEEDS = FREE_SEEDS[: 2 if QUICK else 50]
ALWAYS = 0.9
"""A pool is always overloaded if it has contention for this share of the time."""


def pools_of(scenario: Scenario) -> tuple[int, bool]:
    """The number of pools in the LP's optimum, and whether any is always overloaded."""
    is_overloaded = scenario.configurations.cost > 0
    shares = [pool.occupancy / pool.occupancy.sum() for pool in JRS().pools(scenario)]
    return len(shares), any(share @ is_overloaded > ALWAYS for share in shares)


def structure(label: str, scenarios: list[Scenario]) -> list[str]:
    counts, overloaded = np.transpose([pools_of(one) for one in scenarios])
    overload = sum(one.cost == "overload" for one in scenarios)
    facts = (counts >= 3).sum(), overloaded.sum(), overload
    return [label, *(f"{count} of {len(scenarios)}" for count in facts)]


def played(policy: str, scenario: Scenario, r: float) -> Result:
    horizon = SPANS * scenario.span / scenario.mean_lifetime
    return sbp_gym.evaluate(policy, scenario, r, horizon=horizon, progress=False)


def figures(policy: str, scenario: Scenario) -> list[float]:
    """The gap at each scale, and at the larger the last two columns of the table."""
    runs = [played(policy, scenario, r) for r in SCALES]
    last, bound = runs[-1], sbp_gym.lower_bound(scenario, SCALES[-1])
    return [
        *(run.score * math.sqrt(run.r) / run.lower_bound for run in runs),
        np.minimum(last.occupancy, bound.occupancy).sum() / bound.servers,
        last.regret_from_placing.sum() / last.regret,
    ]


def main() -> None:
    hard = [sbp_gym.load_scenario(name) for name in NAMES]
    ordinary = [make(seed) for seed in ORDINARY_SEEDS for make in (random_scenario, random_fleet)]
    print_table(
        ["scenarios", "three pools or more", "a pool that is always overloaded", "cost `overload`"],
        [structure("hard", hard), structure("any", ordinary)],
    )
    medians = {rule: np.median([figures(rule, one) for one in hard], axis=0) for rule in RULES}
    gaps = (f"over the bound, r = {r:,}" for r in SCALES)
    print_table(
        ["median", *gaps, "the LP's mix held", "share of regret from placing"],
        ([f"`{rule}`", *(f"{one:.1%}" for one in row)] for rule, row in medians.items()),
    )


if __name__ == "__main__":
    main()
