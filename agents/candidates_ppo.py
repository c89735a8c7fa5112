"""Plain PPO with no tuning: python agents/candidates_ppo.py [SCENARIO or random] [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import sbp_gym


def main(scenario: str = "bursty", steps: str = "100000") -> None:
    env = gym.make("SBPTimeVarying-v0", scenario=scenario, actions="candidates")
    model = PPO("MlpPolicy", env, seed=0).learn(int(steps))
    # myopic always takes the first candidate. The agent has learned something where it beats that.
    scored_on = "bursty" if scenario == "random" else scenario
    print(sbp_gym.compare([model, "myopic", "best-fit-tuned"], scored_on))


if __name__ == "__main__":
    main(*sys.argv[1:])
