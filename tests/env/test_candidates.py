"""``SBPTimeVarying-v0`` with ``actions="candidates"``, against ``myopic`` and plain code."""

import copy
import pickle
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import sbp_gym
from baselines.myopic import Myopic
from sbp_gym import InputError, Phase, SBPEnv, Scenario, evaluate, load_scenario, make_policy
from sbp_gym.env.time_varying import placements
from sbp_gym.env.time_varying.candidates import SLOTS
from sbp_gym.env.time_varying.pools import detours_of
from sbp_gym.scenario import generated

ID = "SBPTimeVarying-v0"
BURSTY = load_scenario("bursty")
KINDS = ["bursty", "fixed-size", "gpus", "daily-movable"]
"""Scenarios with a budget, with none, with server types, and with a cycle and moves."""
SACRIFICE = Scenario(
    capacity={"cpu": 10},
    max_jobs=8,
    cost="overload",
    budget=0.04,
    phases={
        "small": Phase({"cpu": 2.6}, arrival_rate=0.75, departure_rate=0.85),
        "large": Phase({"cpu": 5.9}, arrival_rate=0.25, departure_rate=2.3),
    },
)
"""Its optimum spends the whole budget on a few servers that each hold eight large jobs."""


def column(observation, name):
    """(6,) one slot of every candidate."""
    return observation[[SLOTS.index(f"candidate{action}.{name}") for action in range(6)]]


def played(env, steps, seed=0):
    """Yield (observation, info, action, reward) for some random steps."""
    rng = np.random.default_rng(seed)
    observation, info = env.reset(seed=seed)
    for _ in range(steps):
        action, before = int(rng.integers(6)), (observation, info)
        observation, reward, _, _, info = env.step(action)
        yield *before, action, reward


class Takes:
    """A Python policy on candidates, which takes the action that a function of the slots names."""

    actions, moves = "candidates", True

    def __init__(self, choose):
        self.choose = choose

    def __call__(self, observation, info):
        return int(self.choose(observation))


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.kernels
@pytest.mark.thorough_except("bursty", "fixed-size", "gpus")
def test_every_action_is_valid_and_the_spaces_never_change(name):
    env = SBPEnv(name, 60, actions="candidates")
    assert env.observation_space == SBPEnv("sticky", 5000, actions="candidates").observation_space
    assert (env.observation_space.shape, env.action_space.n) == ((len(env.slots),), 6)
    for observation, info, _, reward in played(env, 1500):
        assert observation in env.observation_space
        assert info["action_mask"].all()
        assert (
            env.cluster.counts @ env.scenario.configurations.counts.sum(axis=1)
            == env.cluster.num_jobs
        )
        assert abs(reward) <= 10
        costs = column(observation, "cost")
        listed = np.trim_zeros(costs, "b")  # The actions that are left over repeat the first.
        assert (np.diff(listed) >= 0).all()
        assert column(observation, "guide").min() < 1e-5
        if info["is_move"]:
            assert column(observation, "is_home")[info["stay_action"]] == 1


@pytest.mark.filterwarnings("ignore:.*WARN")
def test_gymnasium_accepts_it_and_it_renders():
    env = gym.make(ID, actions="candidates", r=10, render_mode="ansi").unwrapped
    check_env(env, skip_render_check=True)
    assert "servers" in env.render()


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.thorough_except("bursty", "gpus")
def test_always_taking_the_first_candidate_is_myopic(name):
    first, myopic = (
        evaluate(policy, name, 40, horizon=40, warmup=0)
        for policy in (Takes(lambda _: 0), "myopic")
    )
    assert first.servers == pytest.approx(myopic.servers, rel=0.002)
    assert first.moves == pytest.approx(myopic.moves, rel=0.01)


@pytest.mark.parametrize("name", ["cpu-mem", "sizes"])
def test_the_candidates_and_the_reward_match_plain_costs(name):
    """The four cheapest placements are always listed, and the reward is linear in the cost."""
    scenario = load_scenario(name)
    env, plain = SBPEnv(name, 200, actions="candidates", detailed_info=True), Myopic()
    bound, table = sbp_gym.lower_bound(scenario, 1), scenario.configurations
    plain.reset(env)
    rng = np.random.default_rng(0)
    observation, info = env.reset(seed=0)
    for _ in range(600):
        shown = observation[SLOTS.index("budget.price")].astype(float)
        plain.price = 0.1 * shown / (1 - shown) / scenario.budget
        is_there = (env.cluster.counts > 0) | table.is_empty
        mask = is_there & (table.add[:, info["phase"]] >= 0)
        costs = plain.costs(info | {"action_mask": mask}) / scenario.mean_lifetime
        action, phase = (
            int(rng.integers(min(4, 1 + (column(observation, "cost") > 0).sum()))),
            info["phase"],
        )
        observation, reward, _, _, info = env.step(action)
        cost = np.sort(costs)[action]
        after = table.remove[info["events"][0].configuration, phase]
        assert costs[after] == pytest.approx(cost, rel=1e-4)
        unit = bound.price / scenario.mean_jobs.sum()
        expected = (bound.phase_prices[phase] / scenario.mean_lifetime - cost) / unit
        assert reward == pytest.approx(np.clip(expected, -10, 10), abs=2e-3)


def fullest(observation):
    return column(observation, "jobs").argmax()


@pytest.mark.parametrize(
    ("scenario", "choose"),
    [
        pytest.param(BURSTY, fullest, id="the fullest"),
        pytest.param(replace(BURSTY, budget=0), fullest, id="a budget of zero"),
        pytest.param("movable", lambda slots: int(1e6 * slots.sum()) % 6, id="any, with moves"),
    ],
)
@pytest.mark.thorough_except("the fullest", "a budget of zero")
def test_the_env_holds_the_budgets_for_a_policy_that_ignores_them(scenario, choose):
    # Feedback bounds the total overspend, so its share falls with the horizon. Moves add noise.
    result = evaluate(Takes(choose), scenario, 50, horizon=900 if scenario == "movable" else 300)
    assert result.within_budget
    assert result.cost >= 0.9 * result.budget


def test_the_guide_builds_the_servers_that_greedy_choices_never_do():
    guide = Takes(lambda observation: column(observation, "guide").argmin())
    options = {"r": 1000, "horizon": 8, "warmup": 15}
    guided, greedy = (evaluate(policy, SACRIFICE, **options) for policy in (guide, "myopic"))
    row = SACRIFICE.configurations.index([0, 8])
    planned = sbp_gym.lower_bound(SACRIFICE, 1000).occupancy[row]
    assert guided.occupancy[row] > 0.4 * planned > 4 * greedy.occupancy[row]
    assert guided.score < 0.8 * greedy.score


def test_along_the_way_to_a_pool_regret_and_detour_cancel():
    bound, table = sbp_gym.lower_bound(SACRIFICE, 1), SACRIFICE.configurations
    rows = [table.index([0, large]) for large in range(9)]
    detours = detours_of(SACRIFICE, bound)
    of_pool = detours[rows, detours[rows[-1]].argmin()]
    assert detours.shape[1] == 3
    assert bound.placement_regret[rows[:-1], 1].max() > 0.1
    assert np.diff(of_pool) == pytest.approx(-bound.placement_regret[rows[:-1], 1], abs=1e-6)


@pytest.mark.parametrize("scenario", ["gpus", "random"])
def test_a_copy_continues_identically(scenario):
    env = gym.make(ID, scenario=scenario, actions="candidates", r=30)
    for _ in played(env, 50):
        pass
    futures = []
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        steps = [twin.step(step % 6)[0] for step in range(50)]
        futures.append([*steps, twin.reset()[0], twin.step(1)[0]])
    assert np.array_equal(futures[0], futures[2])
    assert np.array_equal(futures[1], futures[2])


@pytest.mark.parametrize("scenario", ["families", "random"])
def test_a_vector_envs_member_equals_the_single_env_through_a_reset(scenario):
    options = {"scenario": scenario, "actions": "candidates", "r": 10, "horizon": 2}
    envs, env = gym.make_vec(ID, 2, **options), gym.make(ID, **options)
    assert np.array_equal(envs.reset(seed=3)[0][1], env.reset(seed=4)[0])
    truncated, resets = False, 0
    for step in range(45):
        observations, rewards, _, ended, _ = envs.step([0, step % 6])
        if truncated:
            observation, reward, truncated, resets = env.reset()[0], 0, False, resets + 1
        else:
            observation, reward, _, truncated, _ = env.step(step % 6)
        assert np.array_equal(observations[1], observation)
        assert (rewards[1], ended[1]) == (reward, truncated)
    assert resets


@pytest.mark.parametrize("scenario", [load_scenario("sticky"), "random"], ids=["given", "random"])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec], ids=["single", "vector"])
def test_an_env_comes_back_from_its_json_spec(make, scenario):
    env = make(ID, scenario=scenario, actions="candidates", r=7, start="warm")
    again = make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(again.reset(seed=1)[0], env.reset(seed=1)[0])


@pytest.mark.thorough
def test_on_a_recorded_trace_the_first_candidate_is_still_myopic():
    trace = sbp_gym.record_trace("bursty", 20, horizon=20)
    env, policy = SBPEnv("bursty", actions="candidates", trace=trace), make_policy("myopic")
    observation, info = env.reset(seed=0)
    policy.reset(env)
    for _ in range(200):
        assert policy(observation, info) == 0
        observation, *_, info = env.step(0)
    assert 0 < info["servers"] < 20


def test_episodes_start_empty_unless_told_otherwise():
    def first_servers(**options):
        single = SBPEnv(actions="candidates", **options).reset(seed=0)[1]["servers"]
        vector = gym.make_vec(ID, 1, actions="candidates", **options).reset(seed=0)[1]["servers"]
        assert vector == single
        return single

    assert first_servers() == 0 < first_servers(start="warm")


def test_random_scenarios_are_new_each_time_and_never_reserved(monkeypatch):
    for name in ("random_scenario", "random_fleet"):
        monkeypatch.setattr(generated, name, lambda seed, name=name: (name, seed))
    rng = np.random.default_rng(0)
    kinds, seeds = zip(*(generated.draw_scenario(rng) for _ in range(2000)), strict=True)
    reserved = [*generated.UNSEEN_SEEDS, *generated.FLEET_SEEDS, *generated.SMALL_SEEDS]
    assert (len(set(seeds)), len(set(kinds))) == (2000, 2)
    lowest = SimpleNamespace(integers=lambda low, high=None: 0 if high is None else low)
    assert generated.draw_scenario(lowest)[1] > max(reserved)


def test_a_random_env_shows_its_scenario_and_refuses_a_policy_from_the_last_episode():
    env, policy = SBPEnv("random", 20, actions="candidates"), make_policy("myopic")
    observation, info = env.reset(seed=0)
    first = env.scenario
    policy.reset(env)
    assert policy(observation, info) == 0
    assert load_scenario(first.name).mean_jobs == pytest.approx(first.mean_jobs, rel=1e-4)
    observation, info = env.reset()
    assert env.scenario != first
    with pytest.raises(InputError, match="after each"):
        policy(observation, info)


def test_a_scenario_that_the_solver_fails_on_is_drawn_again(monkeypatch):
    tried = []

    def fails_once(scenario):
        tried.append(scenario)
        if len(tried) == 1:
            raise sbp_gym.SolverError("stalled")

    monkeypatch.setattr(placements, "placements_of", fails_once)
    assert placements.draw_solved_scenario(np.random.default_rng(0)) == tried[1] != tried[0]


def test_random_is_refused_with_a_trace_and_for_scoring():
    with pytest.raises(InputError, match="cannot play a trace"):
        SBPEnv("random", actions="candidates", trace="usage.csv")
    with pytest.raises(InputError, match="only for an env"):
        evaluate("myopic", "random")


def test_a_server_that_is_not_a_candidate_cannot_be_selected():
    env = SBPEnv(replace(BURSTY, budget=0.001), 300, actions="candidates")
    for _ in played(env, 1000):
        pass
    with pytest.raises(InputError, match="not among the candidates"):
        list(map(env.select_server, range(20)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        pytest.param({"actions": "candidate"}, "did you mean 'candidates'", id="misspelt"),
        pytest.param({"scenario": "random"}, 'needs actions="candidates"', id="random with all"),
        pytest.param({"reward": "estimate"}, "reward", id="the estimate without candidates"),
    ],
)
def test_a_bad_option_is_named(options, message):
    for make in (SBPEnv, sbp_gym.SBPVectorEnv):
        with pytest.raises(InputError, match=message):
            make(**options)
