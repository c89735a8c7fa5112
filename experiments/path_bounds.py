"""The path bound's values and times: python -m experiments.path_bounds [TABLE] [--quick]

TABLE is `values`, for `path_bound` with its defaults, or `means`, for what each way of tightening
it gives. The default is both.
"""

import sys
import time
from collections.abc import Iterator

import sbp_gym
from experiments.exact_optimum import THREE
from experiments.studies.common import QUICK, print_table
from sbp_gym import PathBound, Scenario
from sbp_gym.bound.path.charges import Relaxation
from sbp_gym.bound.path.estimate import bound_on_paths, draw_paths
from sbp_gym.bound.path.size import choose_horizon
from sbp_gym.bound.path.tuning import tune
from sbp_gym.support.progress import progress_bar

SUITE = [sbp_gym.load_scenario(name) for name in ("bursty", "sticky", "cpu-mem", "mixed")]
BURSTY, FIXED_SIZE = SUITE[0], sbp_gym.load_scenario("fixed-size")
CASES = [
    *((scenario, 100) for scenario in (*SUITE, FIXED_SIZE)),
    *((THREE, r) for r in (25, 100, 300)),
    *((scenario, 1000) for scenario in (BURSTY, FIXED_SIZE)),
]
HORIZON = 2 if QUICK else None
SHORT_HORIZON = 1 if QUICK else 20
"""The length, in lifetimes, of the paths that longer ones are compared with."""


def cell(floor: PathBound) -> str:
    return f"{floor.score:.3f} ± {floor.interval[1] - floor.score:.3f}"


def values(scenario: Scenario, r: float) -> list[str]:
    plain = sbp_gym.lower_bound(scenario, r, progress=False)
    started = time.process_time()
    floor = sbp_gym.path_bound(scenario, r, horizon=HORIZON, progress=False)
    seconds = time.process_time() - started
    ratio = f"{floor.budget_price / plain.budget_price:.2f}" if plain.budget_price else ""
    return [
        f"`{scenario.name}`",
        f"{r:,}",
        cell(floor),
        f"{floor.horizon:.0f}",
        ratio,
        f"{seconds:.0f}",
    ]


def means(scenario: Scenario, r: float) -> Iterator[str]:
    """The bound before each of the three ways of tightening it, on the paths of ``values``."""
    relaxation = Relaxation(scenario, sbp_gym.lower_bound(scenario, r, progress=False))
    _, short = draw_paths(relaxation, SHORT_HORIZON, seed=0)
    pilots, paths = draw_paths(relaxation, choose_horizon(scenario, r, HORIZON), seed=0)
    plain = relaxation.without_penalty(relaxation.bound.budget_price)
    yield f"`{scenario.name}`"
    with progress_bar(False) as report:
        priced = relaxation.without_penalty(tune(relaxation, pilots, report).budget_price)
        for charges, sample in ((plain, short), (plain, paths), (priced, paths)):
            yield cell(bound_on_paths(relaxation, charges, sample, report))


if __name__ == "__main__":
    tables = {"values", "means"} & set(sys.argv) or {"values", "means"}
    sbp_gym.path_bound(THREE, 1, horizon=1, progress=False)  # So that no time includes compiling.
    if "values" in tables:
        header = ["scenario", "r", "path bound", "lifetimes", "η over the LP's", "CPU seconds"]
        print_table(header, (values(*case) for case in ([(BURSTY, 10)] if QUICK else CASES)))
    if "means" in tables:
        header = ["scenario", "short paths", "longer paths", "and a tuned η"]
        cases = [(BURSTY, 10)] if QUICK else [(scenario, 100) for scenario in SUITE]
        print_table(header, (list(means(*case)) for case in cases))
