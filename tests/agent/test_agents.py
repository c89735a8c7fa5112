"""Stable-Baselines3 models and the shipped agents, scored as policies."""

import io
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from sbp_gym import InputError, SB3VecEnv, evaluate, load_agent, load_scenario
from sbp_gym.agent import SHIPPED, model_policy
from sbp_gym.agent.features import placement_features
from sbp_gym.agent.network import ScorerPolicy

SHORT = {"n_steps": 64, "batch_size": 64}


def scorer(env, **options):
    features = placement_features(load_scenario("bursty"), from_lp=True)
    return MaskablePPO(ScorerPolicy, env, policy_kwargs={"features": features}, **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda env: PPO("MlpPolicy", env, seed=0, **SHORT),
        lambda env: A2C("MlpPolicy", env, seed=0),
        lambda env: DQN("MlpPolicy", env, seed=0, buffer_size=500),
        lambda env: MaskablePPO("MlpPolicy", env, seed=0, **SHORT),
        lambda env: scorer(env, seed=0, **SHORT),
    ],
    ids=["PPO", "A2C", "DQN", "MaskablePPO", "scorer"],
)
@pytest.mark.long
def test_sb3_trains_on_the_plain_env_and_compiles_to_the_same_actions(make):
    env = gym.make("SBPTimeVarying-v0")
    model = make(env).learn(128)
    policy = model_policy(model, load_scenario("bursty"))
    observation, info = env.reset(seed=0)
    policy.reset(env)
    agreed = 0
    for _ in range(300):
        masks = {"action_masks": info["action_mask"] > 0} if isinstance(model, MaskablePPO) else {}
        expected = int(model.predict(observation, deterministic=True, **masks)[0])
        agreed += policy(observation, info) == expected * info["action_mask"][expected]
        observation, *_, info = env.step(
            np.flatnonzero(info["action_mask"])[-1] if agreed % 5 else 0
        )
    assert agreed >= 297
    assert evaluate(model, horizon=5).policy == type(model).__name__
    with pytest.raises(InputError, match="66 actions, but sticky needs"):
        evaluate(model, "sticky")


def test_a_network_that_we_cannot_compile_is_still_scored():
    """ELU cannot be compiled. This model always opens a server, so 10 jobs take 10 servers."""
    model = PPO(
        "MlpPolicy", gym.make("SBPTimeVarying-v0"), policy_kwargs={"activation_fn": torch.nn.ELU}
    )
    with torch.no_grad():
        model.policy.action_net.bias[0] = 100
    assert evaluate(model, r=10, horizon=100, warmup=5).servers == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("name", ["bursty", "sticky", "cpu-mem", "mixed"])
@pytest.mark.thorough_except("bursty")
def test_shipped_agents_beat_tuned_best_fit_as_documented(name):
    from sbp_gym.leaderboard import score_suite, standings

    rows = {row["policy"]: row["cells"] for row in standings({}, [name])}
    for fresh, stored, rival in zip(
        score_suite("ppo", [name]), rows["ppo"], rows["best-fit-tuned"], strict=True
    ):
        assert fresh["score"] == pytest.approx(stored["score"], rel=0.25)
        assert fresh["score"] < rival["score"]
        assert fresh["spending"] <= 1.02
    assert sum(path.stat().st_size for path in (SHIPPED / name).iterdir()) < 1e6


def test_an_agent_says_why_it_does_not_fit():
    with pytest.raises(InputError, match=r"bursty has 2 phases, max_jobs = 10.*sticky has"):
        evaluate(SHIPPED / "bursty", "sticky")
    with pytest.raises(InputError, match="sbp-gym train"):
        evaluate("ppo", replace(load_scenario("bursty"), budget=0.02))


def test_a_model_is_never_scored_on_observations_that_it_did_not_learn_from():
    wrapped = PPO("MlpPolicy", gym.wrappers.NormalizeObservation(gym.make("SBPTimeVarying-v0")))
    envs = VecNormalize(SB3VecEnv(2, seed=0))
    model = PPO("MlpPolicy", envs, **SHORT).learn(128)
    saved = io.BytesIO()
    model.save(saved)
    for bare in (wrapped, PPO.load(io.BytesIO(saved.getvalue()))):
        with pytest.raises(InputError, match="transformed observations"):
            evaluate(bare)
    again = PPO.load(io.BytesIO(saved.getvalue()), env=envs)
    short = {"r": 10, "horizon": 5, "warmup": 1}
    assert evaluate(again, **short) == evaluate(model, **short)
    for mistake, advice in ((model.policy, "model itself"), ("model.zip", "load it yourself")):
        with pytest.raises(InputError, match=advice):
            evaluate(mistake)


def test_a_shipped_agent_can_be_loaded():
    agent = load_agent("ppo", "sticky")
    assert evaluate(agent, "sticky", horizon=5) == evaluate("ppo", "sticky", horizon=5)
