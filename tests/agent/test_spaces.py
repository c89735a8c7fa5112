"""The spaces of each version of the measured env, against the env that Gymnasium has registered."""

from types import SimpleNamespace

import gymnasium as gym
import pytest

from sbp_gym.agent.spaces import (
    MEASURED_VERSIONS,
    measured_spaces_named_by,
    measured_spaces_with,
    spaces_for,
)


@pytest.mark.parametrize("version", [0, 1], ids=["v0", "v1"])
def test_an_envs_number_id_and_sizes_all_lead_to_its_own_parts(version):
    env_id, spaces = f"SBPMeasured-v{version}", MEASURED_VERSIONS[version]
    env = gym.make(env_id).unwrapped
    shape = env.observation_space.shape
    assert measured_spaces_named_by(SimpleNamespace(env_id=env_id)) is spaces
    assert measured_spaces_with(shape) is spaces
    assert spaces_for("an agent", *shape, env.action_space.n, scenario=None) is spaces
    assert (spaces.env, spaces.episodes) == (type(env), type(env._episodes))
    assert spaces.slot_names == tuple(env.slots)
    assert spaces.vector_env is type(gym.make_vec(env_id, 1).unwrapped)


@pytest.mark.parametrize(
    "attributes", [{}, {"env_id": "SBPTimeVarying-v0"}], ids=["no-env-id", "the-env-on-scenarios"]
)
def test_other_policies_name_no_measured_env(attributes):
    assert measured_spaces_named_by(SimpleNamespace(**attributes)) is None
