"""Stable-Baselines3's defaults on actions="candidates": python -m experiments.untuned_agents FOLDER

It trains each algorithm on each scenario of suite 1, for three seeds, and prints their scores
beside rules that learn nothing. Models are kept in FOLDER, so it resumes. --quick runs it small.
"""

import itertools
import statistics
import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO

import sbp_gym
from experiments.studies.common import QUICK, print_table
from sbp_gym import Result
from sbp_gym.leaderboard.suite_1 import HORIZONS, QUICK_SCALE, SCENARIOS, WARMUP

ALGORITHMS: Any = PPO, A2C, DQN
NAMES = SCENARIOS[:1] if QUICK else SCENARIOS
STEPS, SEEDS = (64, range(1)) if QUICK else (100_000, range(3))
HORIZON = 5 if QUICK else HORIZONS[QUICK_SCALE]


class RandomCandidate:
    actions = "candidates"

    def reset(self, env: object) -> None:
        self.rng = np.random.default_rng(0)

    def __call__(self, observation: object, info: dict[str, Any]) -> int:
        return int(self.rng.integers(len(info["action_mask"])))


def scored(policy: object, scenario: str) -> Result:
    lengths: dict[str, Any] = {"horizon": HORIZON, "warmup": WARMUP}
    return sbp_gym.evaluate(policy, scenario, QUICK_SCALE, seed=1, progress=False, **lengths)


def trained(algorithm: Any, scenario: str, seed: int, folder: Path) -> Any:
    path = folder / f"{algorithm.__name__}-{scenario}-{seed}.zip"
    if not path.exists():
        env = gym.make("SBPTimeVarying-v0", scenario=scenario, actions="candidates")
        algorithm("MlpPolicy", env, seed=seed).learn(STEPS).save(path)
    return algorithm.load(path)


def cell(results: list[Result]) -> str:
    """The mean score, with the worst if there are several, and any runs over budget."""
    scores = [result.score for result in results]
    worst = f" ({max(scores):.3f})" * (len(scores) > 1)
    over = sum(not result.within_budget for result in results)
    return f"{statistics.fmean(scores):.3f}{worst}" + f", {over} over budget" * bool(over)


def main(folder: Path) -> None:
    torch.set_num_threads(1)
    rules = {
        "`myopic`: always the first": "myopic",
        "a candidate at random": RandomCandidate(),
        "`best-fit-tuned`": "best-fit-tuned",
    }
    rows = (
        [label, *(cell([scored(rule, name)]) for name in NAMES)] for label, rule in rules.items()
    )
    learned = (
        [
            algorithm.__name__,
            *(
                cell([scored(trained(algorithm, name, seed, folder), name) for seed in SEEDS])
                for name in NAMES
            ),
        ]
        for algorithm in ALGORITHMS
    )
    print_table(["score", *(f"`{name}`" for name in NAMES)], itertools.chain(rows, learned))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
