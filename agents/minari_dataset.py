"""Record a built-in policy as a Minari dataset: python agents/minari_dataset.py [EPISODES]

It is kept on this machine, under MINARI_DATASETS_PATH or else in ~/.minari.
"""

import sys

import gymnasium as gym
import minari

import sbp_gym

POLICY = "index"
DATASET = f"sbp/bursty-{POLICY}-v0"


def main(episodes: int) -> None:
    env = minari.DataCollector(gym.make("SBPTimeVarying-v0", horizon=10), record_infos=True)
    policy = sbp_gym.make_policy(POLICY)
    for episode in range(episodes):
        observation, info = env.reset(seed=episode)
        policy.reset(env)
        truncated = False
        while not truncated:
            observation, _, _, truncated, info = env.step(policy(observation, info))
    dataset = env.create_dataset(
        DATASET, algorithm_name=POLICY, description=f"The policy {POLICY} on the scenario bursty."
    )
    print(f"{DATASET} holds {dataset.total_steps:,} steps of {dataset.recover_environment()}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
