"""A model is scored as its own ``predict`` acts, or refused."""

import io

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from sbp_gym import (
    InputError,
    SB3CandidatePolicy,
    SB3VecEnv,
    evaluate,
    load_scenario,
    record_trace,
    replay,
)
from sbp_gym.agent import sb3
from sbp_gym.agent.compiled import NetworkPolicy

SHORT_RUN = {"r": 10, "horizon": 10, "warmup": 1}


def new_model(kind=PPO, network="MlpPolicy"):
    """An untrained model with large weights, so its choices depend on what it sees and recalls."""
    model = kind(network, gym.make("SBPTimeVarying-v0"), seed=0)
    with torch.no_grad():
        model.policy.action_net.weight.normal_(0, 3)
        model.policy.action_net.bias[3:] = -1000  # Keep to actions that are often possible.
    return model


class ByHand:
    """A Python policy that calls ``predict`` as the loop in SB3's own manual does."""

    def __init__(self, model, *, remembers=True):
        self.model, self.remembers, self.state = model, remembers, None

    def reset(self, env):
        self.state = None

    def __call__(self, observation, info):
        starts = np.array([self.state is None])
        action, state = self.model.predict(observation, self.state, starts, deterministic=True)
        self.state = state if self.remembers else None
        return int(action)


def servers(policy):
    return evaluate(policy, **SHORT_RUN).servers


def test_a_recurrent_model_keeps_its_state():
    model = new_model(RecurrentPPO, "MlpLstmPolicy")
    with torch.no_grad():
        model.policy.lstm_actor.weight_hh_l0.mul_(20)
    assert servers(model) == servers(ByHand(model))
    assert servers(model) != servers(ByHand(model, remembers=False))


def test_an_overridden_predict_is_obeyed():
    class AlwaysNew(PPO):
        def predict(self, observation, *_, **__):
            return np.array(0), None

    assert servers(new_model(AlwaysNew)) == servers(lambda observation, info: 0)
    assert servers(new_model()) != servers(lambda observation, info: 0)


def test_a_replaced_extractor_is_obeyed():
    class Negated(torch.nn.Module):
        def __init__(self, inner):
            super().__init__()
            self.policy_net = inner.policy_net

        def forward_actor(self, features):
            return -self.policy_net(features)

    model = new_model()
    plain = servers(model)
    model.policy.mlp_extractor = Negated(model.policy.mlp_extractor)
    assert servers(model) == servers(ByHand(model)) != plain


def test_a_model_is_compiled_only_if_that_acts_alike(monkeypatch):
    model, scenario = new_model(), load_scenario("bursty")
    assert isinstance(sb3.model_policy(model, scenario), NetworkPolicy)
    other = new_model()
    with torch.no_grad():
        other.policy.action_net.weight.neg_()
    wrong = sb3.sb3_layers(other.policy)
    monkeypatch.setattr(sb3, "sb3_layers", lambda *_: wrong)
    assert isinstance(sb3.model_policy(model, scenario), sb3.Predicting)


def test_a_normalised_model_loaded_with_a_plain_env_is_refused():
    model = PPO("MlpPolicy", VecNormalize(SB3VecEnv(2, seed=0)), n_steps=64, batch_size=64)
    saved = io.BytesIO()
    model.learn(128).save(saved)
    saved.seek(0)
    with pytest.raises(InputError, match="trained under VecNormalize"):
        evaluate(PPO.load(saved, env=gym.make("SBPTimeVarying-v0")))


def test_a_compiled_models_masked_actions_are_reported_as_a_functions_are():
    model = DQN("MlpPolicy", gym.make("SBPTimeVarying-v0"), buffer_size=1, seed=0)
    assert isinstance(sb3.model_policy(model, load_scenario("bursty")), NetworkPolicy)
    compiled, by_hand = evaluate(model, **SHORT_RUN), evaluate(ByHand(model), **SHORT_RUN)
    share = by_hand.details["invalid_actions"]
    assert share > 0.1
    assert compiled.details["invalid_actions"] == pytest.approx(share, abs=0.02)
    assert "of DQN's actions were masked" in str(compiled)


def test_a_replay_tells_of_masked_actions_too():
    model = DQN("MlpPolicy", gym.make("SBPMeasured-v0"), buffer_size=1, seed=0)
    by_hand = ByHand(model)
    by_hand.env_id = "SBPMeasured-v0"
    trace = record_trace("bursty", r=5, horizon=10, interval=0.1)
    rows = replay(trace, policies=[model, by_hand, "best-fit"], capacity={"cpu": 12})
    assert rows["DQN"].invalid_actions == pytest.approx(rows["ByHand"].invalid_actions, abs=0.03)
    assert "of DQN's actions were masked" in str(rows)
    assert "of ByHand's actions were masked" in str(rows)
    assert "of best-fit's actions" not in str(rows)


@pytest.mark.parametrize("version", ["SBPMeasured-v0", "SBPMeasured-v1"])
@pytest.mark.parametrize("scenario", [None, "bursty"])
def test_a_model_of_stacked_frames_is_told_the_shapes_of_both_versions(version, scenario):
    model = PPO("MlpPolicy", gym.wrappers.FrameStackObservation(gym.make(version), 4))
    shapes = (
        "SBPMeasured-v0 needs 207 and 17, SBPMeasured-v1 needs 385 and 17, "
        'SBPMeasured-v1 with actions="candidates" needs 81 and 6'
    )
    with pytest.raises(InputError, match=f"{shapes}. That fits 4 stacked frames of {version}"):
        replay(record_trace(horizon=2), scenario, [model], capacity={"cpu": 12})


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, RecurrentPPO])
def test_the_candidate_policy_says_which_algorithm_it_needs(algorithm):
    with pytest.raises(InputError, match="use it with MaskablePPO"):
        algorithm(SB3CandidatePolicy, gym.make("SBPMeasured-v1"))
