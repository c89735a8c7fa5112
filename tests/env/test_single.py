"""The single env ``SBPTimeVarying-v0``: its actions, masks, observations and episodes."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from sbp_gym import InputError, Phase, SBPEnv, list_scenarios, load_scenario
from tests.helpers import in_other_units, random_action

ID = "SBPTimeVarying-v0"


def play(env, info, steps):
    rng, outputs = np.random.default_rng(0), []
    for _ in range(steps):
        outputs.append(env.step(random_action(rng, info)))
        info = outputs[-1][-1]
    return tuple(outputs)


@pytest.mark.parametrize("name", list_scenarios())
@pytest.mark.thorough_except(
    "bursty", "cpu-mem", "fixed-size", "families", "daily-movable", "planetlab"
)
def test_check_env_has_no_warnings(name):
    check_env(gym.make(ID, scenario=name).unwrapped)


def test_the_seed_decides_the_episode():
    env = gym.make(ID)
    first, again, other = (play(env, env.reset(seed=seed)[1], 200) for seed in (1, 1, 2))
    assert data_equivalence(first, again, exact=True)
    assert not data_equivalence(first, other)


@pytest.mark.parametrize(
    "clone",
    [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))],
    ids=["deepcopy", "pickle"],
)
def test_a_copy_continues_identically(clone):
    env = gym.make(ID, scenario="mixed")
    info = play(env, env.reset(seed=1)[1], 50)[-1][-1]
    assert env.unwrapped.cluster.num_jobs
    twin = clone(env)
    assert data_equivalence(play(env, info, 600), play(twin, info, 600), exact=True)
    assert (env.unwrapped.cluster.counts == twin.unwrapped.cluster.counts).all()
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@pytest.mark.parametrize(
    "action",
    [-1, 66, 2**70, 1.5, 2.0, "1", None, [1, 2], np.float32(1)],
    ids=[
        "negative",
        "one-too-high",
        "huge",
        "fraction",
        "whole-float",
        "text",
        "none",
        "list",
        "numpy-float",
    ],
)
def test_a_bad_action_raises_and_changes_nothing(action):
    env = SBPEnv()
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match="0 to 65"):
        env.step(action)
    assert data_equivalence(env.step(np.array(3)), twin.step(3), exact=True)


def test_a_masked_action_opens_a_server():
    env = SBPEnv()
    _, info = env.reset(seed=0)
    for action in np.flatnonzero(info["action_mask"] == 0):
        masked, opened = copy.deepcopy(env).step(action), copy.deepcopy(env).step(0)
        assert masked[-1].pop("invalid_action") is True
        assert opened[-1].pop("invalid_action") is False
        assert data_equivalence(masked, opened, exact=True)


@pytest.mark.parametrize("name", ["bursty", "fixed-size"])
def test_the_mask_rules_out_only_the_impossible(name):
    """A server of bursty holds 10 jobs. One of fixed-size holds jobs of sizes 2 and 3, up to 15."""
    env = SBPEnv(name, 30)
    table = env.scenario.configurations
    _, info = env.reset(seed=0)
    for _ in range(500):
        after = table.counts + np.eye(2)[info["phase"]]
        room = after.sum(axis=1) <= 10 if name == "bursty" else after @ [2, 3] <= 15
        expected = [True, *(room & (env.cluster.counts > 0))[1:]]
        assert info["action_mask"].dtype == np.int8
        assert info["action_mask"].tolist() == env.action_masks().tolist() == expected
        observation, reward, *_, info = env.step(np.flatnonzero(expected)[-1])
        assert observation in env.observation_space
        assert reward <= 0 <= info["cost"]


@pytest.mark.parametrize("r", [5, 100_000])
def test_the_observation_follows_the_formulas_in_the_envs_docstring(r):
    env = SBPEnv("bursty", r)
    observation, info = env.reset(seed=3)
    counts, servers = env.cluster.counts, info["servers"]
    spending = counts @ env.scenario.configurations.cost / (0.01 * servers)
    expected = [
        *np.eye(2)[info["phase"]],
        *(counts / (counts + 1)),
        *(counts / servers),
        (1 + servers) ** -0.5,
        (spending - 1) / (spending + 1),
    ]
    assert observation[:-1] == pytest.approx(expected, abs=1e-6)


def test_the_debt_follows_the_overspend():
    """Always joining the server with the most jobs runs up a debt. Always opening one saves."""

    def debt(choose):
        env = SBPEnv(horizon=5)
        _, info = env.reset(seed=0)
        truncated = False
        while not truncated:
            observation, _, _, truncated, info = env.step(choose(info))
        return observation[-1]

    assert debt(lambda info: np.flatnonzero(info["action_mask"])[-1]) > 0.5
    assert debt(lambda info: 0) < -0.2


def test_episodes_truncate_at_the_horizon_in_any_units():
    bursty, totals = load_scenario("bursty"), []
    for scenario in (bursty, in_other_units(bursty, 1 / 3600, 1000)):
        env = SBPEnv(scenario, horizon=7)
        steps = play(env, env.reset(seed=0)[1], 900)
        end = [step[3] for step in steps].index(True)
        assert not any(step[2] for step in steps)
        assert sum(step[4]["elapsed"] for step in steps[: end + 1]) == pytest.approx(7, abs=0.05)
        totals.append(sum(step[1] for step in steps))
    assert totals[0] == pytest.approx(totals[1])


def test_a_job_can_be_sent_to_a_particular_server():
    env = SBPEnv(r=1000, detailed_info=True)
    _, info = env.reset(seed=0)
    for _ in range(200):
        configurations = env.cluster.server_configurations
        server = np.flatnonzero(info["action_mask"][configurations])[5]
        *_, info = env.step(env.select_server(server))
        assert info["events"][0].server == server
    env = SBPEnv("fixed-size")
    _, info = env.reset(seed=0)
    with pytest.raises(InputError, match="no room"):
        env.select_server(info["action_mask"][env.cluster.server_configurations].argmin())


@pytest.mark.kernels
def test_the_log_holds_every_event_however_many():
    phases = {
        "low": Phase({"cpu": 1}, arrival_rate=1, departure_rate=1, transitions={"high": 500}),
        "high": Phase({"cpu": 3}, transitions={"low": 500}),
    }
    scenario = replace(load_scenario("bursty"), phases=phases)
    logged, plain = SBPEnv(scenario, 5, detailed_info=True), SBPEnv(scenario, 5)
    logged.reset(seed=0)
    plain.reset(seed=0)
    phases, lengths = logged.cluster.job_phases.copy(), []
    for _ in range(20):
        _, reward, *_, info = logged.step(0)
        assert reward == plain.step(0)[1]
        lengths.append(len(info["events"]))
        for _, job, old, new, *_ in info["events"]:
            assert phases[job] == old
            phases[job] = new
    assert max(lengths) > 1000


@pytest.mark.parametrize(
    "options",
    [{"r": 0}, {"r": "9"}, {"r": 1e15}, {"reward": "x"}, {"horizon": -1}, {"start": "x"}],
    ids=["zero-r", "text-r", "huge-r", "unknown-reward", "negative-horizon", "unknown-start"],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        SBPEnv(**options)


def test_a_step_before_the_first_reset_raises():
    with pytest.raises(gym.error.ResetNeeded):
        SBPEnv().step(0)


def test_the_servers_reward_needs_no_lp():
    env = SBPEnv(replace(load_scenario("bursty"), capacity={"cpu": 2}), reward="servers")
    env.reset(seed=0)
    assert env.step(0)[1] < 0
    with pytest.raises(InputError, match="no policy can meet"):
        SBPEnv(env.scenario)


def test_detailed_info_suits_gymnasiums_own_tools():
    check_env(gym.make(ID, detailed_info=True).unwrapped)
    envs = gym.make_vec(ID, 3, vectorization_mode="sync", detailed_info=True)
    envs.reset(seed=0)
    for _ in range(20):
        events = envs.step([0, 0, 0])[-1]["events"]
        assert [own[0].old_phase for own in events] == [-1, -1, -1]


def test_reset_says_that_it_ignores_options():
    with pytest.warns(UserWarning, match="ignores options"):
        SBPEnv().reset(options={"r": 1000})
