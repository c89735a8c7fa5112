"""The exact optimum's figures: python -m experiments.exact_optimum [--quick | --largest]

For each small scenario it prints the optimum and what solving it took, and then the scores of the
optimum's own policy and of index. --largest does that for a problem near the limit, in minutes.
"""

import sys
import time
from dataclasses import replace
from itertools import starmap

import sbp_gym
from experiments.memory import peak_memory
from experiments.studies.common import QUICK, print_table
from sbp_gym import Optimum, Phase, Result, Scenario

THREE = Scenario(
    name="three",
    capacity={"cpu": 3},
    max_jobs=3,
    phases={"job": Phase({"cpu": 1}, arrival_rate=1, departure_rate=1)},
    cost="forbidden",
)
TWO_PHASES = replace(
    sbp_gym.load_scenario("bursty"), name="two phases", capacity={"cpu": 5}, max_jobs=3, budget=0.02
)
TWO_TYPES = Scenario(
    name="two types",
    servers={
        "small": {"capacity": {"cpu": 3}, "max_jobs": 2, "price": 1.0},
        "large": {"capacity": {"cpu": 6}, "max_jobs": 3, "price": 1.6},
    },
    phases=TWO_PHASES.phases,
    budget=0.02,
)
CASES = [(THREE, 25), (THREE, 100), (TWO_TYPES, 3), (TWO_PHASES, 8), (TWO_PHASES, 9)]
"""In order of size, so that the process's peak memory is that of the latest one."""
QUICK_CASES = [(THREE, 25), (TWO_PHASES, 2)]
LARGEST_CASES = [(THREE, 300)]
JOBS_PLAYED = 1e4 if QUICK else 1e7


def solving_row(scenario: Scenario, best: Optimum, seconds: float) -> list[str]:
    return [
        f"{scenario.name}, r = {best.r:g}",
        f"{best.lower_bound:.4f}",
        f"{best.price:.4f}",
        f"{best.iteration_error:.0e}",
        f"{best.cut_off_error:.0e}",
        f"{best.cut_off}",
        f"{best.states:,}",
        f"{seconds:.1f}",
        peak_memory(),
    ]


def playing_row(scenario: Scenario, best: Optimum) -> list[str]:
    def score(result: Result) -> str:
        return f"{result.score:.4f} ± {result.intervals['score'][1] - result.score:.4f}"

    ours, index = (
        sbp_gym.evaluate(policy, scenario, best.r, horizon=JOBS_PLAYED / best.r, progress=False)
        for policy in (best.policy, "index")
    )
    spent = f"{ours.cost / scenario.budget:.3f}" if scenario.budget else ""
    slack = best.score / index.score
    name = f"{scenario.name}, r = {best.r:g}"
    return [name, f"{best.score:.4f}", score(ours), spent, score(index), f"{slack:.0%}"]


def main() -> None:
    cases = QUICK_CASES if QUICK else LARGEST_CASES if "--largest" in sys.argv else CASES
    sbp_gym.optimum(THREE, 25)  # So that compiling is not timed.
    solved = []

    def solve(scenario: Scenario, r: float) -> list[str]:
        began = time.process_time()
        best = sbp_gym.optimum(scenario, r)
        solved.append((scenario, best))
        return solving_row(scenario, best, time.process_time() - began)

    errors = "error: iteration", "error: cut-off"
    size = "cut-off", "states", "CPU seconds", "peak memory"
    print_table(["scenario", "LP's bound", "optimum", *errors, *size], starmap(solve, cases))
    played = "its policy", "cost / budget", "`index`", "slack"
    print_table(["score", "optimum", *played], starmap(playing_row, solved))


if __name__ == "__main__":
    main()
