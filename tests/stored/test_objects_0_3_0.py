"""Models, env specs and pickles as release 0.3.0 wrote them. They name modules and classes of ours.

Change the package to suit these files, never the files. expected.json holds what each object gave
when it was saved.
"""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from sb3_contrib import MaskablePPO

import sbp_gym

HERE = Path(__file__).parent
FOLDER = HERE / "objects-0.3.0"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def stored_spec(name):
    return EnvSpec.from_json((FOLDER / f"{name}.json").read_text())


def action_probabilities(model, observation):
    with torch.no_grad():
        batch = model.policy.obs_to_tensor(observation)[0]
        return model.policy.get_distribution(batch).distribution.probs[0].tolist()


def assert_has_the_stored_figures(result, stored):
    """Later releases may add fields, so only those that were stored are compared."""
    now = json.loads(json.dumps(result.to_dict()))
    assert {name: now[name] for name in stored} == stored


def test_a_model_with_our_policy_class_loads_and_acts_as_it_did():
    envs = sbp_gym.SB3MeasuredVecEnv(2, version=1, horizon=5, seed=0)
    model = MaskablePPO.load(FOLDER / "candidate-policy.zip", env=envs)
    observation = np.linspace(0, 1, envs.observation_space.shape[0], dtype=np.float32)
    assert isinstance(model.policy, sbp_gym.SB3CandidatePolicy)
    assert action_probabilities(model, observation) == pytest.approx(
        EXPECTED["candidate-policy"], rel=1e-4
    )


def test_a_model_with_the_mask_in_its_observation_loads_and_acts_as_it_did():
    env = gym.make("SBPTimeVarying-v0", scenario="bursty", r=20, mask_in_observation=True)
    model = MaskablePPO.load(FOLDER / "mask-in-observation.zip", env=env)
    ones = {name: np.ones(part.shape, part.dtype) for name, part in env.observation_space.items()}
    assert action_probabilities(model, ones) == pytest.approx(
        EXPECTED["mask-in-observation"], rel=1e-4
    )


@pytest.mark.parametrize(
    ("name", "observed", "actions"),
    [("SBPTimeVarying-v0", 52 + 15, 15), ("SBPMeasured-v0", 207, 17), ("SBPMeasured-v1", 385, 17)],
)
def test_an_envs_spec_makes_an_env_with_the_same_spaces(name, observed, actions):
    env = gym.make(stored_spec(name))
    observation, _ = env.reset(seed=0)
    assert gym.spaces.flatten(env.observation_space, observation).shape == (observed,)
    assert env.action_space.n == actions


def test_a_vector_envs_spec_makes_a_vector_env():
    observations, _ = gym.make_vec(stored_spec("SBPMeasured-v1-vector")).reset(seed=0)
    assert observations.shape == (2, 385)


def test_a_pickled_scenario_equals_its_file_and_has_the_same_bound():
    scenario = unpickled("scenario")
    from_file = sbp_gym.load_scenario(HERE / "version-3" / "scenario.toml")
    assert scenario == replace(from_file, name=scenario.name)
    assert sbp_gym.lower_bound(scenario, 10).price == sbp_gym.lower_bound(from_file, 10).price


def test_a_pickled_trace_equals_its_file_and_can_be_cut():
    trace = unpickled("trace")
    from_file = sbp_gym.read_trace(HERE / "collected-1" / "usage.csv", ["cpu", "memory"])
    for field in ("job", "time", "demand", "ends", "limits", "names"):
        assert np.array_equal(getattr(trace, field), getattr(from_file, field)), field
    assert trace.window(0.5, 1).duration == 3600


def test_a_pickled_result_keeps_its_figures_and_prints():
    result = unpickled("result")
    assert_has_the_stored_figures(result, EXPECTED["result"])
    assert "3.768" in str(result)


def test_a_pickled_plan_keeps_its_figures_and_prints():
    plan = unpickled("plan")
    assert_has_the_stored_figures(plan, EXPECTED["plan"])
    assert len(plan.assignment) == 5
    assert "3 × small" in str(plan)


def test_a_pickled_replay_keeps_its_figures_and_prints():
    results = unpickled("replay")
    assert_has_the_stored_figures(results[0], EXPECTED["replay"])
    assert "best-fit" in str(results)
    assert "To own: " in str(results)
