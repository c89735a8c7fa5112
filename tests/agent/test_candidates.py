"""Scoring networks that were made for ``actions="candidates"`` on scenarios."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO

import sbp_gym
from sbp_gym.agent import SHIPPED_NAMES, model_policy
from sbp_gym.agent.compiled import NetworkPolicy
from sbp_gym.env.time_varying.candidates import SLOTS
from sbp_gym.score.resolve import is_agent_folder

ID = "SBPTimeVarying-v0"
SHORT = {"r": 30, "horizon": 20, "warmup": 0}


def predicting(model):
    def policy(observation, info):
        return int(model.predict(observation, deterministic=True)[0])

    policy.actions, policy.moves = "candidates", True
    return policy


@pytest.mark.parametrize(
    ("algorithm", "scenario"), [(PPO, "families"), (DQN, "movable"), (A2C, "daily")]
)
@pytest.mark.thorough_except("PPO-families")
def test_a_model_is_recognised_compiled_and_plays_another_scenario(algorithm, scenario):
    model = algorithm("MlpPolicy", gym.make(ID, actions="candidates"), seed=0)
    assert isinstance(model_policy(model, sbp_gym.load_scenario(scenario)), NetworkPolicy)
    compiled, plain = (
        sbp_gym.evaluate(one, scenario, **SHORT) for one in (model, predicting(model))
    )
    assert compiled.servers == pytest.approx(plain.servers, rel=0.005)


@pytest.mark.thorough
def test_a_torch_module_and_its_onnx_file_that_take_the_first_candidate_are_myopic(tmp_path):
    onnx = pytest.importorskip("onnx")
    from sbp_gym.agent.onnx_files import exported

    network = torch.nn.Linear(len(SLOTS), 6)
    with torch.no_grad():
        network.weight.zero_()
        network.bias.copy_(-torch.arange(6.0))
    onnx.save(exported(network, len(SLOTS)), tmp_path / "first.onnx")
    results = sbp_gym.compare([network, tmp_path / "first.onnx", "myopic"], "sizes", **SHORT)
    assert len({result.price for result in results}) == 1


def test_the_sb3_form_changes_scenario_without_changing_its_spaces():
    envs = sbp_gym.SB3VecEnv(2, "bursty", 10, actions="candidates", seed=0)
    assert envs.reset().shape == (2, len(SLOTS))
    assert (envs.get_attr("reward"), envs.get_attr("start")) == (["estimate"] * 2, ["empty"] * 2)
    envs.set_attr("scenario", "gpus")
    _, _, done, _ = envs.step(np.zeros(2, int))
    assert done.all()
    assert envs.get_attr("scenario")[0].name == "gpus"


def test_an_agent_whose_actions_are_mostly_masked_is_told_of_the_option():
    """The last configuration is a full server, which can never take a job."""
    never_possible = sbp_gym.evaluate(lambda observation, info: 65, "bursty", **SHORT)
    always_possible = sbp_gym.evaluate(lambda observation, info: 0, "bursty", **SHORT)
    assert 'actions="candidates"' in str(never_possible)
    assert "candidates" not in str(always_possible)


def test_the_generalist_plays_a_fleet_that_it_never_saw_far_better_than_myopic():
    generalist, myopic = sbp_gym.compare(["generalist", "myopic"], "families", 300, horizon=60)
    assert (generalist.policy, generalist.within_budget) == ("generalist", True)
    assert generalist.score < 0.2 * myopic.score


@pytest.mark.parametrize("name", SHIPPED_NAMES)
def test_make_policy_points_to_load_agent_for_a_shipped_agent(name):
    with pytest.raises(sbp_gym.InputError, match=f"{name} is a trained agent.*load_agent"):
        sbp_gym.make_policy(name)


def test_only_a_folder_that_holds_an_agent_takes_the_name_generalist(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "generalist"
    (folder / "seed-0").mkdir(parents=True)
    assert not is_agent_folder("generalist")
    assert sbp_gym.load_agent("generalist").name == "generalist"
    (folder / "agent.json").write_text("{}")
    assert is_agent_folder("generalist")
    with pytest.raises(sbp_gym.InputError, match=r"agent\.json"):
        sbp_gym.load_agent("generalist")
