"""SBPMeasured-v1 with actions="candidates": its list, its budgets, its rewards and its agents.

This form takes most of a minute to compile, and as long again with moves. So every test that steps
it is marked thorough, and CI runs the few in UNCOMPILED_IN_CI with compilation switched off.
"""

import copy
import json
import os
import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import sbp_gym
from sbp_gym import InputError, Trace
from sbp_gym.agent.compiled import NetworkPolicy
from sbp_gym.agent.foreign import Greedy
from sbp_gym.agent.spaces import measured_spaces_named_by, spaces_for
from sbp_gym.score.resolve import resolve
from sbp_gym.trace import generated
from tests.env.measured import CAPACITY, ID, ragged, totals_of

SLOTS, ACTIONS = 81, 6
WITH_AND_WITHOUT_MOVES = pytest.mark.parametrize("moves", [0, 0.5], ids=["no-moves", "moves"])
UNCOMPILED_IN_CI = (
    "test_the_list_equals_one_worked_out_by_hand",
    "test_the_vector_env_equals_single_ones[moves-one-thread]",
    "test_neither_the_order_nor_the_observation_shows_the_future[moves-no-requests]",
    "test_a_copy_continues_identically_and_independently[moves-pickle]",
    "test_a_built_in_policy_drives_the_env_and_gets_a_new_server_when_it_asks",
)


def make(**options):
    return gym.make(ID, actions="candidates", **options)


def whole(trace, capacity=CAPACITY, **options):
    return make(trace=trace, capacity=capacity, horizon=None, **options)


def short(limits=True):
    """A trace of about 30 jobs, which is quick to play even without compilation."""
    return ragged(limits=limits).window(0, 0.2)


def of_each_candidate(env, observation, name):
    slots = env.unwrapped.slots
    return observation[[slots.index(f"candidate{action}.{name}") for action in range(ACTIONS)]]


def at_random(rng, _observation):
    return int(rng.integers(ACTIONS))


def play(env, act=at_random, seed=0):
    """Play an episode, and yield each step's action, reward, and what came before and after it."""
    rng, (observation, info), truncated = np.random.default_rng(seed), env.reset(seed=seed), False
    while not truncated:
        step = SimpleNamespace(observation=observation, before=info, action=act(rng, observation))
        observation, step.reward, _, truncated, info = env.step(step.action)
        step.after = info
        yield step


def for_this_form(function):
    function.env_id, function.actions = ID, "candidates"
    return function


def steady_jobs(sizes):
    """A trace of jobs that use just these requests, arrive a second apart, and all end together."""
    count, demand = len(sizes), np.repeat(np.array(sizes, np.float32)[:, None], 2, axis=1)
    return Trace(
        name="steady",
        resources=tuple(CAPACITY),
        job=np.arange(count),
        time=1.0 + np.arange(count),
        demand=demand,
        ends=np.full(count, 100.0),
        duration=100.0,
        interval=0,
        limits=demand.astype(float),
    )


def test_the_spaces_are_the_same_for_every_trace_and_the_default_keeps_its_own():
    one_resource = make(trace=ragged(), capacity={"cpu": 4}, moves=1, cost="overload")
    for env in make(), make(scale=10), one_resource:
        assert env.observation_space == make().observation_space
        assert (len(env.unwrapped.slots), env.action_space.n) == (SLOTS, ACTIONS)
    for env in gym.make(ID), gym.make(ID, actions="all"):
        assert (env.observation_space.shape, env.action_space.n) == ((385,), 17)


@pytest.mark.long
def test_the_main_behaviour_holds_without_compilation():
    tests = [f"{__file__}::{name}" for name in UNCOMPILED_IN_CI]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "--tb=short", *tests],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.thorough
def test_the_list_equals_one_worked_out_by_hand():
    """Servers of 4 hold 3.5, 2.5 and 2, and a job of 1 arrives. It fits the last two.

    The older and fuller of those comes first, and a new server third. The job would overload the
    fullest, which is left out, so the other three actions repeat the first.
    """
    env = whole(steady_jobs([3.5, 2.5, 2, 1, 1]))
    observation, _ = env.reset(seed=0)
    for _ in range(3):
        assert of_each_candidate(env, observation, "is_new").all()
        observation = env.step(5)[0]
    loads = 4 * of_each_candidate(env, observation, "load_with_job")
    assert loads.tolist() == [3.5, 3, 1, 3.5, 3.5, 3.5]
    assert of_each_candidate(env, observation, "is_new").tolist() == [0, 0, 1, 0, 0, 0]
    assert of_each_candidate(env, observation, "is_repeat").tolist() == [0, 0, 0, 1, 1, 1]
    env.step(1)
    assert sorted(env.unwrapped.cluster.servers.load[:, 0] * 4) == [2.5, 3, 3.5]


@pytest.mark.thorough
@pytest.mark.kernels
@WITH_AND_WITHOUT_MOVES
def test_every_action_is_valid_and_distinct_candidates_come_in_order_of_cost(moves):
    env, lengths = make(horizon=3, moves=moves), set()
    for step in play(env, seed=1):
        assert step.observation in env.observation_space
        assert step.before["action_mask"].all()
        assert not step.after["invalid_action"]
        length = ACTIONS - int(of_each_candidate(env, step.observation, "is_repeat").sum())
        extra = of_each_candidate(env, step.observation, "extra_cost")
        assert (np.diff(extra[:length]) >= 0).all()
        assert not extra[length:].any()
        servers = env.unwrapped._episodes._candidates[0]
        assert len(set(servers)) == env.unwrapped._episodes._cheapest.listing["length"].item()
        lengths.add(length)
    assert lengths == set(range(1, ACTIONS + 1))
    assert env.unwrapped.action_masks().tolist() == [True] * ACTIONS


@pytest.mark.thorough
def test_an_episode_starts_from_an_empty_cluster():
    for env in make(), make(trace=ragged(), capacity=CAPACITY, horizon=2):
        assert env.reset(seed=0)[1]["servers"] == 0


@pytest.mark.thorough
@pytest.mark.parametrize("cost", ["overrun", "overload"])
@pytest.mark.parametrize("seed", [100, 101, 102, 103])
def test_always_taking_the_first_candidate_is_the_policy_index(seed, cost):
    first = for_this_form(lambda observation, info: 0)
    trace, options = generated.generated_trace(seed, 10, scale=0.5), {"baseline": None}
    ours, index = sbp_gym.replay(
        trace, policies=[first, "index"], capacity=generated.CAPACITY, cost=cost, **options
    )
    assert (ours.servers, ours.cost) == pytest.approx((index.servers, index.cost), rel=1e-9)


@pytest.mark.thorough
@pytest.mark.kernels
def test_a_large_cluster_is_searched_by_load_and_the_first_candidate_still_matches_index():
    first = for_this_form(lambda observation, info: 0)
    trace = generated.generated_trace(100, 3, scale=45)
    ours, index = sbp_gym.replay(
        trace, policies=[first, "index"], capacity=generated.CAPACITY, baseline=None
    )
    assert index.servers > 100
    assert ours.servers == pytest.approx(index.servers, rel=0.01)


@pytest.mark.thorough
def test_the_first_candidate_matches_index_on_traces_with_and_without_requests_in_turn():
    """The forecast differs with a trace's requests, so a reset must bring all of it up to date."""
    traces = [short(limits=True), short(limits=False)]
    mixed = whole(traces)
    slot = mixed.unwrapped.slots.index("job.has_limit")
    seeds = {mixed.reset(seed=seed)[0][slot]: seed for seed in range(6)}
    assert len(seeds) == 2
    for has_requests, seed in seeds.items():
        list(play(mixed, lambda *_: 0, seed))
        trace = traces[0 if has_requests else 1]
        (alone,) = sbp_gym.replay(trace, policies=["index"], capacity=CAPACITY, baseline=None)
        totals = totals_of(mixed)
        assert totals.server_time / totals.time == pytest.approx(alone.servers)


@pytest.mark.thorough
@pytest.mark.parametrize("limits", [True, False], ids=["requests", "no-requests"])
@WITH_AND_WITHOUT_MOVES
def test_neither_the_order_nor_the_observation_shows_the_future(limits, moves):
    """Two traces differ after time 120, in use and in when jobs end. Only the labels may tell."""
    trace, turn = ragged(limits=limits), 120
    is_kept = (trace.time <= turn + 30) | (np.diff(trace.job, prepend=-1) > 0)
    other = replace(
        trace,
        job=trace.job[is_kept],
        time=trace.time[is_kept],
        demand=np.where(trace.time[:, None] > turn, 2 * trace.demand, trace.demand)[is_kept],
        ends=np.where(trace.ends > turn + 30, trace.duration, trace.ends),
    )
    envs = [whole(one, moves=moves, labels=True) for one in (trace, other)]
    labels_differ = 0
    for ours, theirs in zip(*map(play, envs), strict=False):
        assert ours.observation.tolist() == theirs.observation.tolist()
        assert ours.reward == theirs.reward
        labels_differ += (ours.before["hindsight"] != theirs.before["hindsight"]).any()
        if totals_of(envs[0]).time > turn:
            break
        np.testing.assert_equal(*(env.unwrapped._episodes._candidates for env in envs))
    assert labels_differ > 5


@pytest.mark.thorough
@pytest.mark.parametrize("budget", [0.003, 0.01])
def test_the_env_holds_the_budget_against_an_agent_that_always_takes_the_most_contention(budget):
    env = make(budget=budget, scale=0.5)
    slots = [env.unwrapped.slots.index(f"candidate{n}.contention") for n in range(ACTIONS)]
    for seed in range(2):
        for _ in play(env, lambda _, observation: int(observation[slots].argmax()), seed):
            pass
        totals = totals_of(env)
        assert 0.3 < totals.cost_time / totals.server_time / budget < 1.02


@pytest.mark.thorough
def test_under_forbidden_no_candidate_is_a_server_that_the_job_would_overload():
    env = whole(ragged(limits=False), cost="forbidden", contention_price=1e-6)
    loads = [of_each_candidate(env, step.observation, "load_with_job") for step in play(env)]
    assert 0.95 < np.max(loads) <= 1 + 1e-6


@pytest.mark.thorough
@pytest.mark.kernels
@pytest.mark.parametrize("interval", [10, 0], ids=["sampled", "exact-changes"])
def test_a_move_can_always_be_declined_and_is_offered_only_once_earned(interval):
    env, moves = whole(ragged(interval=interval), moves=0.1), 0

    def move_if_possible(rng, observation):
        return int(of_each_candidate(env, observation, "is_home").argmin())

    for step in play(env, move_if_possible):
        is_home = of_each_candidate(env, step.observation, "is_home")
        assert is_home.any() == step.before["is_move"]
        if step.before["is_move"]:
            assert step.before["stay_action"] == is_home.argmax()
            assert step.after["moved"] == (not is_home[step.action])
        moves += step.after["moved"]
        assert moves <= 0.1 * totals_of(env).placed
    assert moves > 0.08 * totals_of(env).placed


@pytest.mark.thorough
def test_the_default_reward_is_minus_the_cost_above_the_first_candidates_in_quarter_servers():
    """The observation shows that cost c as c / (c + 0.25), so the reward can be read from it."""
    env = make(horizon=3)
    steps = list(play(env))
    shown = np.array([of_each_candidate(env, s.observation, "extra_cost")[s.action] for s in steps])
    rewards = np.array([step.reward for step in steps])
    assert rewards == pytest.approx(-shown / (1 - shown), abs=1e-4)
    assert 0.1 < -rewards.mean() < 1


@pytest.mark.thorough
@pytest.mark.kernels
@WITH_AND_WITHOUT_MOVES
def test_rewards_in_hindsight_match_the_labels_and_add_up_to_the_runs_priced_totals(moves):
    prices = {"contention_price": 2.0, "move_price": 0.01}
    env = whole(ragged(), moves=moves, reward="hindsight", labels=True, **prices)
    steps = list(play(env))
    for step in steps:
        priced = step.before["hindsight"][step.action] @ [1, 2] + 0.01 * step.after["moved"]
        assert step.reward == pytest.approx(-priced)
    totals, lifetime = totals_of(env), env.unwrapped._episodes.windows[0].lifetime
    assert totals.cost_time > 0
    assert (totals.moves > 20) == bool(moves)
    spent = (totals.server_time + 2 * totals.cost_time) / lifetime + 0.01 * totals.moves
    assert sum(step.reward for step in steps) == pytest.approx(-spent, rel=1e-6)


@pytest.mark.thorough
def test_a_higher_fixed_price_of_contention_buys_less_of_it_with_more_servers():
    spent = []
    for price in 0.5, 50:
        env = whole(ragged(), contention_price=price)
        assert {step.after["contention_price"] for step in play(env, lambda *_: 0)} == {price}
        spent.append((totals_of(env).server_time, totals_of(env).cost_time))
    (few_servers, much_contention), (servers, contention) = spent
    assert few_servers < 0.9 * servers
    assert much_contention > 5 * contention


@pytest.mark.thorough
@pytest.mark.parametrize("threads", [1, 2], ids=["one-thread", "two-threads"])
@WITH_AND_WITHOUT_MOVES
def test_the_vector_env_equals_single_ones(threads, moves):
    options = {"actions": "candidates", "trace": short(), "capacity": CAPACITY, "horizon": 0.3}
    envs = gym.make_vec(ID, 2, threads=threads, moves=moves, labels=True, **options)
    singles = gym.make_vec(ID, 2, vectorization_mode="sync", moves=moves, labels=True, **options)
    rng, ends = np.random.default_rng(0), 0
    np.testing.assert_equal(envs.reset(seed=5), singles.reset(seed=5))
    for _ in range(20):
        actions = rng.integers(ACTIONS, size=2)
        ours = envs.step(actions)
        np.testing.assert_equal(ours, singles.step(actions))
        ends += ours[3].sum()
    assert ends >= 2


@pytest.mark.thorough
@pytest.mark.parametrize(
    "clone",
    [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))],
    ids=["deepcopy", "pickle"],
)
@WITH_AND_WITHOUT_MOVES
def test_a_copy_continues_identically_and_independently(clone, moves):
    env = whole(short(), moves=moves)
    env.reset(seed=0)
    for _ in range(12):
        env.step(1)
    twin = clone(env)
    np.testing.assert_equal(*([one.step(step % 3) for step in range(12)] for one in (env, twin)))


@pytest.mark.thorough
@WITH_AND_WITHOUT_MOVES
def test_the_env_passes_gymnasiums_checker_and_renders(moves):
    check_env(whole(short(), moves=moves, labels=True).unwrapped, skip_render_check=True)
    env = whole(short(), moves=moves, render_mode="ansi")
    env.reset(seed=0)
    env.step(0)
    assert "1 jobs on 1 servers" in env.render()


@pytest.mark.thorough
def test_a_built_in_policy_drives_the_env_and_gets_a_new_server_when_it_asks():
    """First-fit opens servers for 2.5 and 2.75. It puts 1 on the former, though that is emptier."""
    env, policy = whole(steady_jobs([2.5, 2.75, 1, 1])), sbp_gym.make_policy("first-fit")
    observation, info = env.reset(seed=0)
    policy.reset(env)
    for _ in range(3):
        observation, *_, info = env.step(policy(observation, info))
    assert sorted(env.unwrapped.cluster.servers.load[:, 0] * 4) == [2.75, 3.5]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"actions": "candidate"}, "unknown actions 'candidate'; did you mean 'candidates'"),
        ({"actions": 6}, "unknown actions 6"),
        ({"reward": "estimate"}, "unknown reward 'estimate'"),
        ({"actions": "candidates", "reward": "regret"}, "choose from estimate, hindsight"),
        ({"actions": "candidates", "contention_price": 0}, "contention_price must be positive"),
    ],
    ids=["misspelt", "a-number", "estimate-with-all-actions", "unknown-reward", "free-contention"],
)
@pytest.mark.parametrize("build", [gym.make, gym.make_vec], ids=["single", "vector"])
def test_a_bad_setting_is_refused_with_its_cause(build, options, cause):
    with pytest.raises(InputError, match=cause):
        build(ID, **options)


def test_a_policy_names_this_form_by_its_attributes_or_by_its_sizes():
    def named(**attributes):
        return measured_spaces_named_by(SimpleNamespace(**attributes))

    spaces = named(env_id=ID, actions="candidates")
    assert spaces is spaces_for("an agent", SLOTS, ACTIONS, sbp_gym.load_scenario("bursty"))
    assert spaces.observation == make().observation_space
    assert named(env_id=ID, actions=[3, 1]).actions == 17  # Its own record of what it did.
    with pytest.raises(InputError, match='SBPMeasured-v0 has no actions="candidates"'):
        named(env_id="SBPMeasured-v0", actions="candidates")


@pytest.mark.thorough
def test_the_sb3_form_steps_and_keeps_its_spaces():
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_for_sb3(make(horizon=2).unwrapped)
    envs = sbp_gym.SB3MeasuredVecEnv(2, version=1, actions="candidates", horizon=2, seed=0)
    assert envs.reset().shape == (2, SLOTS)
    assert envs.step(np.array([0, 5]))[1].shape == (2,)
    assert envs.get_attr("reward") == ["estimate"] * 2
    with pytest.raises(InputError, match="would change the env's spaces"):
        envs.set_attr("actions", "all")
    with pytest.raises(InputError, match="give version=1"):
        sbp_gym.SB3MeasuredVecEnv(2, actions="candidates")


def scores_of(policies, moves=0):
    rows = sbp_gym.replay(
        ragged(), policies=policies, capacity=CAPACITY, moves=moves, baseline=None
    )
    return [(row.servers, row.cost, row.moves) for row in rows]


@pytest.mark.thorough
@pytest.mark.parametrize("algorithm", ["PPO", "A2C", "DQN"])
def test_an_sb3_model_is_recognised_and_scores_as_its_predict_does(algorithm):
    model = getattr(pytest.importorskip("stable_baselines3"), algorithm)(
        "MlpPolicy", make(), seed=0
    )
    by_hand = for_this_form(lambda seen, info: int(model.predict(seen, deterministic=True)[0]))
    assert type(resolve(model, None)) is NetworkPolicy
    ours, theirs = scores_of([model, by_hand])
    assert ours == pytest.approx(theirs)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("activation", "kind", "moves"),
    [("Tanh", NetworkPolicy, 0), ("Tanh", NetworkPolicy, 0.5), ("Softsign", Greedy, 0)],
    ids=["compiled", "compiled-with-moves", "not-compiled"],
)
def test_a_module_and_its_onnx_file_score_as_it_does_by_hand(activation, kind, moves, tmp_path):
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    layers = torch.nn.Linear(SLOTS, 8), getattr(torch.nn, activation)(), torch.nn.Linear(8, ACTIONS)
    module, path = torch.nn.Sequential(*layers).eval(), tmp_path / "agent.onnx"
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(module, (torch.zeros(1, SLOTS),), path, verbose=False)
    by_hand = for_this_form(lambda seen, info: int(module(torch.from_numpy(seen)).argmax()))
    assert type(resolve(path, None)) is kind
    theirs, *ours = scores_of([by_hand, module, path], moves)
    assert ours == [pytest.approx(theirs)] * 2


@pytest.mark.thorough
def test_on_the_leaderboard_a_network_that_takes_the_first_candidate_ties_index(cli, tmp_path):
    torch = pytest.importorskip("torch")
    module, path = torch.nn.Linear(SLOTS, ACTIONS).eval(), tmp_path / "first.onnx"
    module.load_state_dict({"weight": torch.zeros(ACTIONS, SLOTS), "bias": torch.eye(ACTIONS)[0]})
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(module, (torch.zeros(1, SLOTS),), path, verbose=False)
    track = "--suite", 2, "--track", "measured", "--quick", "--workers", 1
    run = cli("leaderboard", *track, "--policy", path, "--out", tmp_path, "--json")
    scores = {row["policy"]: row["score"] for row in json.loads(run.out)}
    assert scores[f"{path} (yours)"] == pytest.approx(scores["index"], abs=0.002)
