"""Torch modules and ONNX files act as they would by themselves, on both environments."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from torch import nn

from sbp_gym import InputError, SB3MeasuredVecEnv, SBPEnv, evaluate, load_scenario, replay
from sbp_gym.agent.compiled import NetworkPolicy
from sbp_gym.agent.foreign import Greedy
from sbp_gym.agent.spaces import MEASURED_VERSIONS
from sbp_gym.score.resolve import resolve
from sbp_gym.trace.generated import CAPACITY, generated_trace

pytest.importorskip("onnxruntime")
BURSTY, SLOTS, ACTIONS = load_scenario("bursty"), 137, 66
SHORT = {"r": 20, "horizon": 20, "warmup": 2}


class Functional(nn.Module):
    def __init__(self, slots, actions):
        super().__init__()
        self.first, self.second = nn.Linear(slots, 8), nn.Linear(8, actions, bias=False)

    def forward(self, observations):
        return self.second(nn.functional.relu(self.first(observations)))


class Residual(Functional):
    def forward(self, observations):
        hidden = self.first(observations)
        return self.second(hidden + hidden.sin()), hidden.sum()


class Branching(Functional):
    def forward(self, observations):
        scores = super().forward(observations)
        return scores if observations[0, 0].item() > 0.5 else -scores


def plain(slots, actions):
    inner = nn.Sequential(nn.Linear(slots, 8), nn.Tanh(), nn.Dropout(0.5))
    return nn.Sequential(nn.Flatten(), inner, nn.Linear(8, actions))


def wide(slots, actions):
    """A network whose layers differ in width, and fill more than one block of a compiled layer."""
    return nn.Sequential(
        nn.Linear(slots, 150), nn.ReLU(), nn.Linear(150, 50), nn.Tanh(), nn.Linear(50, actions)
    )


def by_hand(module, env_id="SBPTimeVarying-v0"):
    """A Python policy that calls the module itself, and takes its best possible action."""

    def policy(observation, info):
        scores = module.eval()(torch.tensor(observation)[None])
        scores = (scores[0] if isinstance(scores, tuple) else scores).detach().numpy()[0]
        return int(np.where(info["action_mask"], scores, -np.inf).argmax())

    policy.env_id = env_id
    return policy


def export(module, path, *shape):
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(module.eval(), (torch.zeros(*shape),), path, verbose=False)
    return path


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (plain, NetworkPolicy),
        (wide, NetworkPolicy),
        (nn.Linear, NetworkPolicy),
        (Functional, NetworkPolicy),
        (Residual, Greedy),
        (Branching, Greedy),
    ],
)
def test_a_module_scores_as_it_does_by_hand(make, kind):
    module = make(SLOTS, ACTIONS)
    policy = resolve(module, BURSTY)
    assert type(policy) is kind
    assert module.training
    ours, theirs = evaluate(policy, **SHORT), evaluate(by_hand(module), **SHORT)
    assert (ours.servers, ours.cost) == pytest.approx((theirs.servers, theirs.cost), rel=0.01)


def test_a_modules_forward_hook_still_applies():
    module = plain(SLOTS, ACTIONS)
    module.register_forward_hook(lambda _module, _inputs, scores: scores - torch.arange(ACTIONS))
    assert evaluate(module, **SHORT).servers == pytest.approx(20, rel=0.1)  # One job each.


@pytest.mark.parametrize(("make", "kind"), [(plain, NetworkPolicy), (Residual, Greedy)])
def test_an_onnx_file_replays_as_its_module_does_by_hand(make, kind, tmp_path, cli):
    spaces = MEASURED_VERSIONS[0]
    module = make(spaces.slots, spaces.actions)
    path = export(module, tmp_path / "net.onnx", 3, spaces.slots)
    assert type(resolve(path, None)) is kind
    trace = generated_trace(1, 5)
    policies = {"file": path, "module": module, "by hand": by_hand(module, "SBPMeasured-v0")}
    servers = [row.servers for row in replay(trace, policies=policies, capacity=CAPACITY)]
    assert servers == pytest.approx([servers[0]] * 3, rel=1e-9)
    assert "works on measured usage" in cli("compare", "--policy", path).err


def test_an_onnx_file_scores_from_the_command_line(tmp_path, cli):
    module = plain(SLOTS, ACTIONS)
    path = export(module, tmp_path / "net.onnx", 1, SLOTS)
    run = cli("compare", "-p", path, "--r", 20, "--horizon", 20, "--warmup", 2, "--json")
    assert json.loads(run.out)[0]["servers"] == evaluate(module, **SHORT).servers
    assert (
        "137 observation slots and 66 actions, but sticky"
        in cli("compare", "sticky", "-p", path).err
    )
    path.with_suffix(".onnx.data").unlink()
    assert "cannot read it as ONNX" in cli("compare", "-p", path).err


@pytest.mark.parametrize(
    "data",
    [b"", b"not a model", b"\x08\x07" * 50],
    ids=["empty", "text", "protobuf-without-a-graph"],
)
def test_a_file_that_is_no_model_gives_one_error(data, tmp_path):
    (tmp_path / "net.onnx").write_bytes(data)
    with pytest.raises(InputError, match=r"net\.onnx: cannot read it as ONNX"):
        evaluate(tmp_path / "net.onnx")


def test_a_module_of_the_wrong_shape_is_told_what_is_needed():
    with pytest.raises(
        InputError, match="10 observation slots and 3 actions, but bursty needs 137"
    ):
        evaluate(plain(10, 3))
    with pytest.raises(InputError, match="on one of 137 or 94 or 207 or 385 or 81 slots it failed"):
        evaluate(Residual(10, 3))


def test_a_module_on_observation_and_info_is_still_a_callable():
    class Opens(nn.Module):
        def forward(self, observation, info=None):
            return 0

    assert evaluate(Opens(), **SHORT).details["invalid_actions"] == 0


@pytest.mark.long
def test_an_sb3_model_on_measured_load_is_compiled_and_replayed():
    envs = SB3MeasuredVecEnv(4, horizon=1, scale=0.3, seed=0)
    model = MaskablePPO("MlpPolicy", envs, n_steps=64, batch_size=64, seed=0).learn(256)
    assert model.ep_info_buffer
    assert type(resolve(model, None)) is NetworkPolicy

    def predicts(observation, info):
        return model.predict(observation, action_masks=info["action_mask"], deterministic=True)[0]

    predicts.env_id = "SBPMeasured-v0"
    ours, theirs = replay(generated_trace(1, 3), policies=[model, predicts], capacity=CAPACITY)
    assert ours.servers == pytest.approx(theirs.servers, rel=1e-9)


def test_an_sb3_model_with_the_mask_in_its_observation_is_scored():
    model = MaskablePPO("MultiInputPolicy", SBPEnv(mask_in_observation=True), seed=0)
    assert evaluate(model, r=10, horizon=5, warmup=0).details["invalid_actions"] == 0


def test_shipped_agents_run_without_torch():
    code = (
        "import sys, sbp_gym; sbp_gym.evaluate('ppo', horizon=5); sbp_gym.load_agent('learned');"
        "assert 'torch' not in sys.modules"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
