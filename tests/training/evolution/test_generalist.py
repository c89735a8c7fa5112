"""Training on random scenarios: the network, the gradient, and the run's folder."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sbp_gym
from sbp_gym import InputError, SBPEnv
from sbp_gym.agent.generalist import generalist_policy
from sbp_gym.agent.saved import read_arrays
from sbp_gym.env.time_varying.candidates import SHARED_SLOTS
from sbp_gym.training.evolution import rounds, run


@pytest.fixture
def tiny_runs(monkeypatch):
    """Make each round one pair of runs of a few hundred jobs."""
    for name, value in {"_SCENARIOS": 1, "_PAIRS": 1, "_LARGEST": 5, "_FEWEST_JOBS": 100}.items():
        monkeypatch.setattr(rounds, name, value)


@pytest.mark.kernels
def test_the_compiled_agent_takes_the_candidate_that_the_shared_network_likes_best():
    rng = np.random.default_rng(0)
    arrays = rounds.as_arrays(rng.standard_normal(len(rounds.first_weights(rng))))
    agent, env = generalist_policy("agent", arrays), SBPEnv("gpus", 100, actions="candidates")
    observation, info = env.reset(seed=0)
    agent.reset(env)
    for _ in range(300):
        shared, own = np.split(observation, [len(SHARED_SLOTS)])
        sums = shared @ arrays["on_shared"] + own.reshape(6, -1) @ arrays["on_candidate"]
        logits = np.maximum(sums + arrays["bias"], 0) @ arrays["output"]
        action = agent(observation, info)
        assert logits[action] == pytest.approx(logits.max(), abs=1e-4)
        observation, *_, info = env.step(action)


def test_rounds_estimate_the_gradient_of_a_known_loss(monkeypatch):
    size = len(rounds.first_weights(np.random.default_rng(0)))
    slope = np.zeros(size)
    slope[[3, 100]] = 0.2, -0.1
    monkeypatch.setattr(rounds, "generalist_policy", lambda _, arrays: arrays)
    monkeypatch.setattr(rounds, "as_arrays", lambda weights: weights)
    monkeypatch.setattr(rounds, "draw_solved_scenario", lambda _: sbp_gym.load_scenario("bursty"))
    monkeypatch.setattr(rounds, "_PAIRS", 1000)
    monkeypatch.setattr(rounds.TrainingCase, "loss", lambda _, weights: slope @ weights)
    with ThreadPoolExecutor(1) as pool:
        gradient, _ = rounds.play_round(np.zeros(size), np.random.default_rng(0), pool)
    factor = 2 * rounds._NUDGE / rounds._TELLING_DIFFERENCE
    assert gradient / factor == pytest.approx(slope, abs=0.015)


@pytest.mark.usefixtures("tiny_runs")
def test_an_interrupted_run_resumes_to_the_same_weights(tmp_path, monkeypatch):
    sbp_gym.train_agent("random", tmp_path / "whole", steps=1200)
    calls = []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return rounds.play_round(*arguments)

    monkeypatch.setattr(run, "play_round", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sbp_gym.train_agent("random", tmp_path / "broken", steps=1200)
    sbp_gym.train_agent("random", tmp_path / "broken", steps=1200)
    whole, broken = (read_arrays(tmp_path / one / "checkpoint.npz") for one in ("whole", "broken"))
    assert whole["velocity"].any()
    assert not rounds.as_arrays(whole["weights"])["on_shared"][SHARED_SLOTS.index("day.sine")].any()
    assert np.array_equal(whole["weights"], broken["weights"])
    history = json.loads((tmp_path / "broken" / "history.json").read_text())["history"]
    assert history[0]["steps"] == 0 < 1200 <= history[-1]["steps"]
    assert (tmp_path / "broken" / "learning-curve.png").exists()
    with pytest.raises(InputError, match="steps = 1200, not 1300"):
        sbp_gym.train_agent("random", tmp_path / "broken", steps=1300)
    with pytest.raises(InputError, match="another scenario"):
        sbp_gym.train_agent("bursty", tmp_path / "broken", steps=1200)


@pytest.mark.thorough
@pytest.mark.usefixtures("tiny_runs")
def test_the_command_trains_on_random_scenarios_and_says_what_it_judged_on(cli, tmp_path):
    ran = cli("train", "random", "--out", tmp_path / "agent", "--steps", 100, "--r", 10)
    assert ran.code == 0
    assert "judged above on bursty" in " ".join(ran.out.split())
    assert sbp_gym.evaluate(tmp_path / "agent", "gpus", 10, horizon=5).servers > 0


def test_a_recipe_is_refused(tmp_path):
    with pytest.raises(InputError, match="a recipe is for PPO"):
        sbp_gym.train_agent("random", tmp_path, recipe="recipe.toml")
