"""Pick the scenarios of the tracks "exact" and "hard", and print them for leaderboard/picked.py.

    python -m experiments.pick_tracks exact        solve twelve small scenarios
    python -m experiments.pick_tracks hard         search the reserved seeds for the track's twenty
    python -m experiments.pick_tracks development  search the free seeds for ten like them

Each list is the first scenarios that pass its test, in the order of their seeds. With --quick, it
stops at one, and makes no claim to be the track's.
"""

import itertools
import math
import sys
from collections.abc import Iterable, Iterator

import sbp_gym
from experiments.studies.common import QUICK
from sbp_gym import Scenario
from sbp_gym.bound.exact import count_states
from sbp_gym.leaderboard import tracks
from sbp_gym.leaderboard.picked import Solved
from sbp_gym.scenario.generated import (
    FLEET_SEEDS,
    SMALL_SEEDS,
    UNSEEN_SEEDS,
    random_fleet,
    random_scenario,
    random_small,
)
from sbp_gym.sweep.cells import Cell

LEAST_SERVERS, LEAST_JOBS_ON_A_SERVER = (1, 1) if QUICK else (3, 2)
"""What the LP must have in a scenario of "exact". With fewer, there is little to decide."""
MOST_STATES = 500_000
EXACT_OF_EACH_SIZE = 1 if QUICK else 6

RULES = "myopic", "index", "jrs:backups=packed"
LEAST_GAP = 0.03
"""The share by which each of the RULES must be above the LP, at the low end of its interval."""
SCREENS = ("myopic", 2_000), ("index:trials=no", 2_000), ("index:trials=no", tracks.HARD_SCALE)
"""Short runs, each a policy and a scale r, that rule out most scenarios before the full runs."""
SCREEN_WARM_UP_SPANS, SCREEN_SPANS = 30, 15
TAKEN_BY_OTHER_TRACKS = 100
"""The first reserved seeds, which hold the scenarios of "unseen" and "fleets"."""
FREE_SEEDS = range(500, 5000)


def exact() -> Iterator[tuple[str, Solved]]:
    """The first suitable small scenarios with three jobs to a server, and then with four."""
    for seeds in (SMALL_SEEDS[::2], SMALL_SEEDS[1::2]):
        scaled = ((one, scale_for(one)) for one in map(random_small, seeds))
        suitable = (
            (scenario, r)
            for scenario, r in scaled
            if r >= LEAST_SERVERS * LEAST_JOBS_ON_A_SERVER
            and count_states(scenario, r) <= MOST_STATES
        )
        for scenario, r in itertools.islice(suitable, EXACT_OF_EACH_SIZE):
            best = sbp_gym.optimum(scenario, r, progress=False)
            yield scenario.name, Solved(r, round(best.servers, 5), round(best.budget_price, 4))


def scale_for(scenario: Scenario) -> float:
    """The least r, in tenths, at which the LP needs LEAST_SERVERS. It is also the mean jobs."""
    return math.ceil(10 * LEAST_SERVERS / sbp_gym.lower_bound(scenario, 1).servers) / 10


def hard(scenario_seeds: Iterable[int], fleet_seeds: Iterable[int]) -> Iterator[tuple[int, str]]:
    """Try a scenario and a fleet in turn. Yield each hard one's name, after the count of tries."""
    pairs = zip(map(random_scenario, scenario_seeds), map(random_fleet, fleet_seeds), strict=True)
    quick = filter(tracks.is_quick, itertools.chain.from_iterable(pairs))
    return ((tries, one.name) for tries, one in enumerate(quick, 1) if is_hard(one))


def is_hard(scenario: Scenario) -> bool:
    span = scenario.span / scenario.mean_lifetime
    warmup, horizon = SCREEN_WARM_UP_SPANS * span, SCREEN_SPANS * span
    for policy, r in SCREENS:
        run = sbp_gym.evaluate(policy, scenario, r, horizon=horizon, warmup=warmup, progress=False)
        if run.score * math.sqrt(r) < LEAST_GAP * run.lower_bound:
            return False
    spec = tracks.hard_run(scenario).cell_for(Cell({}, {})).spec
    options = {key: spec[key] for key in ("r", "seed", "horizon", "warmup")}
    runs = (sbp_gym.evaluate(policy, scenario, progress=False, **options) for policy in RULES)
    return all(
        run.intervals["score"][0] * math.sqrt(run.r) >= LEAST_GAP * run.lower_bound for run in runs
    )


def main() -> None:
    if "exact" in sys.argv:
        for name, solved in exact():
            print(f'    "{name}": {solved},', flush=True)
    reserved = UNSEEN_SEEDS[TAKEN_BY_OTHER_TRACKS:], FLEET_SEEDS[TAKEN_BY_OTHER_TRACKS:]
    for part, seeds, count in (("hard", reserved, 20), ("development", [FREE_SEEDS] * 2, 10)):
        if part in sys.argv:
            for tries, name in itertools.islice(hard(*seeds), 1 if QUICK else count):
                print(f'    "{name}",  # found at try {tries}', flush=True)


if __name__ == "__main__":
    main()
