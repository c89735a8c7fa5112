"""Untuned PPO on SBPMeasured-v1's candidates: python -m experiments.measured_candidates OUT

It trains the models that are not yet in the folder OUT, on generated training workloads. Then it
prints a table of them on the test workloads, beside ``index`` and two rules that learn nothing.
"""

import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

import sbp_gym
from experiments.studies.common import print_table
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.env.actions import CANDIDATE_COUNT, CANDIDATES
from sbp_gym.env.measured.v1 import ENV_ID
from sbp_gym.score.on_traces.runs import play
from sbp_gym.score.resolve import resolve
from sbp_gym.trace.generated import CAPACITY, SPLITS, generated_trace
from sbp_gym.world import RecordedWorld, ServerSettings

STEPS = 100_000
TRAINING_SEEDS = 10, 11
LIFETIMES, BUDGET = 40, 0.01
"""The length of a test workload and its budget, as in the leaderboard's track "measured"."""
HEADER = (
    *("policy", "servers over `index`'s: median", "90th percentile"),
    *("cost / budget: median", "highest", "workloads over budget"),
)


class FirstCandidate:
    """The policy that always takes the first candidate."""

    env_id, actions = ENV_ID, CANDIDATES

    def __call__(self, observation: object, info: object) -> int:
        return 0


class RandomCandidate(FirstCandidate):
    """The policy that takes each action with the same probability."""

    def reset(self, env: gym.Env[Any, Any]) -> None:
        self._rng = env.np_random

    def __call__(self, observation: object, info: object) -> int:
        return int(self._rng.integers(CANDIDATE_COUNT))


def trained(out: Path, seed: int) -> PPO:
    """PPO with every default, loaded from ``out`` if it has been trained already."""
    path = out / f"ppo-seed-{seed}.zip"
    if not path.exists():
        PPO("MlpPolicy", gym.make(ENV_ID, actions=CANDIDATES), seed=seed).learn(STEPS).save(path)
    return PPO.load(path)


def main(out: Path) -> None:
    # Torch's checks of its arguments slow the training, and change no result.
    torch.distributions.Distribution.set_default_validate_args(False)
    policies: dict[str, object] = {
        "`index`": sbp_gym.make_policy("index"),
        "always the first candidate": FirstCandidate(),
        "a random candidate": RandomCandidate(),
        **{f"PPO, seed {seed}": trained(out, seed) for seed in TRAINING_SEEDS},
    }
    settings = ServerSettings.checked(CAPACITY, None, BUDGET)
    worlds = {
        seed: RecordedWorld(generated_trace(seed, LIFETIMES), settings) for seed in SPLITS["test"]
    }
    rows, servers_of_index = [], None
    for name, policy in policies.items():
        playable = resolve(policy, None)
        runs = [play(playable, name, world, seed) for seed, world in worlds.items()]
        servers = np.array([run.servers for run in runs])
        spent = np.array([run.cost / BUDGET for run in runs])
        servers_of_index = servers if servers_of_index is None else servers_of_index
        ratios = (f"{one:.3f}" for one in np.percentile(servers / servers_of_index, [50, 90]))
        over = (spent > BUDGET_SLACK).sum()
        rows.append([name, *ratios, f"{np.median(spent):.2f}", f"{spent.max():.2f}", over])
    print_table(HEADER, rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
