"""``SBPMeasured-v0``: its slots, candidates, rewards and windows, mostly checked against replay."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.stats import chisquare
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from sbp_gym import InputError, SBPMeasuredEnv, Trace, make_policy, record_trace, replay
from sbp_gym.bound.load import survey_of
from sbp_gym.policies import DEPLOYED, PREDICTORS
from sbp_gym.trace.generated import CAPACITY, SPLITS, generated_trace
from sbp_gym.trace.model import row_ends
from sbp_gym.world import RecordedWorld, ServerSettings
from tests.helpers import random_action, sampled

ID = "SBPMeasured-v0"
WITH_REQUESTS, WITHOUT_REQUESTS = (
    next(trace for seed in range(100, 200) if is_wanted(trace := generated_trace(seed, 12)))
    for is_wanted in (
        lambda trace: trace.limits is not None and trace.mean_load[0] > 20 * CAPACITY["cpu"],
        lambda trace: trace.limits is None and trace.mean_load[0] > 20 * CAPACITY["cpu"],
    )
)


def whole(trace, **options):
    """An env whose episodes play this whole trace, unless the options give a horizon."""
    return SBPMeasuredEnv(trace, **{"capacity": CAPACITY, "horizon": None, **options})


def episode(env, policy="best-fit", seed=0):
    """Yield (observation, reward, info) to the end, beginning with the reset's."""
    observation, info = env.reset(seed=seed)
    policy, reward, truncated = make_policy(policy), 0.0, False
    policy.reset(env)
    yield observation, reward, info
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(policy(observation, info))
        assert not terminated
        assert not info["invalid_action"]
        yield observation, reward, info


def mean_servers(env, policy):
    for _ in episode(env, policy):
        pass
    totals = env._episodes.simulation(0).cluster.totals[0]
    return totals.server_time / totals.time


def named(env, observation):
    return dict(zip(env.slots, observation.tolist(), strict=True))


@pytest.mark.parametrize("mask_in_observation", [False, True], ids=["plain", "mask-in-observation"])
def test_gymnasiums_and_sb3s_checkers_pass(mask_in_observation):
    env = gym.make(ID, horizon=2, mask_in_observation=mask_in_observation).unwrapped
    check_env(env)
    sb3_check_env(env)


def test_the_spaces_are_the_same_for_any_trace():
    first, *others = (
        SBPMeasuredEnv(),
        SBPMeasuredEnv(scale=5, capacity={"cpu": 32}),
        whole(sampled((0, [1]), duration=1), capacity={"cpu": 2}),
    )
    for env in others:
        assert (env.observation_space, env.action_space) == (
            first.observation_space,
            first.action_space,
        )


def test_the_slots_equal_those_worked_out_by_hand():
    """At time 2 a server of 10 holds jobs that use 4 and 1, and a job that uses 3 is waiting."""
    trace = sampled((0, [2, 4, 4]), (1, [1, 1]), (2, [3]), duration=3, limits=[8, 2, 5])
    env = whole(trace, capacity={"cpu": 10})
    _, info = env.reset(seed=0)
    assert info["action_mask"].tolist() == [1] + [0] * 16
    *_, info = env.step(0)
    observation, *_, info = env.step(info["action_mask"].nonzero()[0][1])
    action = info["action_mask"].nonzero()[0][1]
    slots = named(env, observation)
    own = {key.split(".")[1]: slots[key] for key in slots if key.startswith(f"candidate{action}.")}
    span = 2  # The jobs' mean life so far is no more than the time so far.
    assert own == pytest.approx(
        {
            **own,
            **{"offered": 1, "load": 0.5, "load_with_job": 0.8, "mean": (2 + 4 + 4) / 30 + 0.1},
            **{"room": 0.5, "limits_with_job": 1.5, "jobs": 2 / (2 + 8)},
            **{"mean_age": 1.5 / (1.5 + span), "least_age": 1 / (1 + span)},
        }
    )
    expected = {"job.use": 0.3, "job.limit": 0.5, "cluster.load": 0.5, "budget.rate": -1}
    assert slots == pytest.approx(slots | expected)


@pytest.mark.kernels
def test_every_candidate_is_a_different_server_with_the_load_that_is_shown():
    env = whole(WITH_REQUESTS, capacity={"cpu": 32})
    for step, (observation, _, info) in enumerate(episode(env)):
        assert env.observation_space.contains(observation)
        assert (info["action_mask"] == env.action_masks()).all()
        if step % 50 == 0:
            servers = env._episodes._candidates[0]
            assert len(set(servers[servers >= 0])) == min(info["servers"], 16)
            loads = [named(env, observation)[f"candidate{n}.load"] for n in range(1, 17)]
            assert loads == pytest.approx([env.cluster.load(one + 1)[0] for one in servers], 1e-6)


def test_the_order_of_the_candidates_gives_nothing_away():
    """The emptiest candidate is equally likely to be in each of the 16 places."""
    env, places = whole(WITH_REQUESTS), []
    for observation, _, info in episode(env):
        means = np.array([named(env, observation)[f"candidate{n}.mean"] for n in range(1, 17)])
        if info["action_mask"].all() and (means == means.min()).sum() == 1:
            places.append(means.argmin())
    assert len(places) > 500
    assert chisquare(np.bincount(places, minlength=16)).pvalue > 0.001


@pytest.mark.parametrize("trace", [WITH_REQUESTS, WITHOUT_REQUESTS], ids=["requests", "none"])
def test_nothing_comes_from_the_future(trace):
    """After the middle, jobs use thrice as much, and stay to the end of a longer trace."""
    middle = trace.duration / 2
    other = replace(
        trace,
        duration=2 * trace.duration,
        demand=np.where(trace.time[:, None] > middle, 3 * trace.demand, trace.demand),
        ends=np.where(trace.ends > middle, 2 * trace.duration, trace.ends),
    )
    envs, compared = (whole(trace), whole(other)), 0
    for (first, _, _), (second, _, _) in zip(*map(episode, envs), strict=False):
        if envs[0].cluster.time >= middle:
            break
        assert (first == second).all()
        compared += 1
    assert compared > 500


def test_the_rewards_add_up_to_the_servers_above_the_load_and_the_costs_to_replays():
    """The price of contention is 10, since the budget of 0.01 is worth a tenth of the servers."""
    trace, capacity = generated_trace(102, 10), {"cpu": 32}
    (row,) = replay(trace, policies=["best-fit"], capacity=capacity)
    assert row.peak_servers <= 16
    sums = {}
    for reward in ("servers", "lagrangian"):
        steps = list(episode(whole(trace, capacity=capacity, reward=reward)))
        sums[reward] = sum(step[1] for step in steps)
    time, cost = (sum(info[key] for *_, info in steps) for key in ("elapsed", "cost"))
    assert -sums["servers"] / time == pytest.approx(row.servers - row.load, rel=1e-6)
    assert cost / time == pytest.approx(row.cost * row.servers)
    overspend = (row.cost - 0.01) * row.servers * time
    assert sums["lagrangian"] == pytest.approx(sums["servers"] - 10 * overspend)


@pytest.mark.parametrize(
    "policy",
    [
        *("index", "learned", "best-fit-tuned", "first-fit", "grand", "sum-of-squares"),
        *(*PREDICTORS, *DEPLOYED, "clairvoyant"),
    ],
)
@pytest.mark.long_except("best-fit-tuned", "index")
@pytest.mark.thorough_except("index", "best-fit-tuned", "kubernetes")
def test_every_measured_policy_drives_the_env(policy):
    """While all servers are candidates, a policy acts as in replay. It can also start warm."""
    trace = generated_trace(102, 6, scale=0.4)
    (row,) = replay(trace, policies=[policy], capacity=CAPACITY)
    assert row.peak_servers <= 16
    tolerance = 0.3 if policy == "grand" else 1e-9  # Its draws are seeded otherwise.
    assert mean_servers(whole(trace), policy) == pytest.approx(row.servers, rel=tolerance)
    assert len(list(episode(whole(WITH_REQUESTS, horizon=1), policy))) > 20


def test_the_oracle_keeps_the_budget_on_a_cluster_that_it_takes_over():
    steps = list(episode(whole(WITHOUT_REQUESTS, horizon=6), "clairvoyant"))[1:]
    cost = sum(info["cost"] for *_, info in steps)
    assert cost < 0.0105 * sum(info["servers"] * info["elapsed"] for *_, info in steps)


def test_index_loses_little_by_being_held_to_the_candidates():
    losses = []
    for seed in SPLITS["test"][:30]:
        trace = generated_trace(seed, 15)
        (free,) = replay(trace, policies=["index"], capacity=CAPACITY)
        losses.append(mean_servers(whole(trace), "index") / free.servers - 1)
    assert np.mean(losses) < 0.01


@pytest.mark.kernels
@pytest.mark.parametrize(
    "options",
    [{}, {"scale": 2.5}, {"lifetime": 3000.0}],
    ids=["as-recorded", "scaled", "given-lifetimes"],
)
def test_a_window_has_the_load_that_the_whole_has_then(options):
    world = RecordedWorld(
        generated_trace(102, 10), ServerSettings.checked(CAPACITY, None, None), **options
    )
    part = world.window(0.3 * world.end, 0.7 * world.end)
    expected = survey_of(world.recording, 10).by_period[3:7]
    assert survey_of(part.recording, 4).by_period == pytest.approx(expected, rel=1e-6)


def test_episodes_are_seeded_windows_of_several_traces_on_a_warm_cluster():
    small = record_trace("cpu-mem", 20, horizon=30, interval=0.1)
    capacities = [CAPACITY, {"cpu": 12, "memory": 12}]
    env = SBPMeasuredEnv([WITH_REQUESTS, small], capacity=capacities, horizon=3)
    firsts = [env.reset(seed=seed) for seed in (*range(12), 0)]
    assert (firsts[0][0] == firsts[-1][0]).all()
    assert len({observation.tobytes() for observation, _ in firsts}) == 12
    assert {named(env, observation)["job.has_limit"] for observation, _ in firsts} == {0, 1}
    assert min(info["servers"] for _, info in firsts) > 1
    assert sum(info["elapsed"] for *_, info in episode(env)) == pytest.approx(3)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


def test_the_splits_share_no_workload():
    assert not set(SPLITS["test"]) & set(SPLITS["train"][:1000])
    env = SBPMeasuredEnv(split="test", horizon=0.001)
    tests = {len(generated_trace(seed, 2.001).ends) for seed in SPLITS["test"]}
    for seed in range(5):
        env.reset(seed=seed)
        assert len(env._episodes.windows[0].world.recording.jobs) in tests


def test_a_generated_workload_is_in_steady_state_and_keeps_to_its_requests():
    shares = []
    for seed in range(100, 160):
        trace = generated_trace(seed, 6)
        if trace.limits is not None:
            assert (trace.demand <= trace.limits[trace.job] * (1 + 1e-6)).all()
        present = (row_ends(trace) - trace.time).sum() / trace.duration
        shares.append((trace.time == 0).sum() / present)
    assert np.mean(shares) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "clone",
    [copy.deepcopy, lambda both: pickle.loads(pickle.dumps(both))],
    ids=["deepcopy", "pickle"],
)
def test_a_copy_of_an_env_and_its_policy_continues_identically(clone):
    env, policy = gym.make(ID, horizon=3), make_policy("index")
    env.reset(seed=3)
    policy.reset(env)
    env.step(policy(None, None))
    twin, twins_policy = clone((env, policy))
    truncated = False
    while not truncated:
        observation, reward, _, truncated, _ = env.step(policy(None, None))
        theirs = twin.step(twins_policy(None, None))
        assert (observation == theirs[0]).all()
        assert reward == theirs[1]
    assert (env.reset()[0] == twin.reset()[0]).all()


@pytest.mark.kernels
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("mask_in_observation", [False, True], ids=["plain", "mask-in-observation"])
def test_the_vector_env_equals_single_ones(mode, mask_in_observation):
    options = {"horizon": 1, "scale": 0.5, "mask_in_observation": mask_in_observation}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, threads=2, **options)
    naive = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **options)
    assert native.autoreset_mode == naive.autoreset_mode
    rng, ends = np.random.default_rng(0), 0
    (_, info), _ = native.reset(seed=5), naive.reset(seed=5)
    for _ in range(300):
        actions = [random_action(rng, {"action_mask": mask}) for mask in info["action_mask"]]
        (*ours, info), (*theirs, their_info) = native.step(actions), naive.step(actions)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal(info["cost"], their_info["cost"])
        ends += ours[-1].sum()
    assert ends > 3
    assert native.observation_space.contains(ours[0])
    kept, _ = native.reset(options={"reset_mask": np.array([True, False, False])})
    if not mask_in_observation:
        assert (kept[1:] == ours[0][1:]).all()


def test_the_env_renders_as_text_and_as_a_picture():
    env = gym.make(ID, render_mode="ansi")
    _, info = env.reset(seed=0)
    assert f"on {info['servers']} servers" in env.render()
    env = gym.make(ID, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().shape == (320, 800, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trace": WITH_REQUESTS}, "size of a server"),
        ({"trace": [], "capacity": CAPACITY}, "0 traces"),
        ({"trace": [WITH_REQUESTS] * 2, "capacity": [CAPACITY, {"cpu": 8}]}, "equally many"),
        ({"trace": WITH_REQUESTS, "capacity": CAPACITY, "split": "test"}, "split applies"),
        ({"capacity": {"gpu": 1}}, "has no gpu"),
        ({"lifetime": 3600}, "lifetime applies"),
        ({"split": "validation"}, "unknown split"),
        ({"reward": "regret"}, "unknown reward"),
        ({"horizon": 0}, "horizon must be positive"),
        ({"scale": 1e9}, "limit is 4 GB"),
        ({"mask_in_observation": "yes"}, "True or False"),
    ],
    ids=[
        "no-capacity",
        "no-traces",
        "unequal-resources",
        "split-of-a-trace",
        "unknown-resource",
        "lifetime-without-a-trace",
        "unknown-split",
        "unknown-reward",
        "zero-horizon",
        "too-large",
        "mask-not-a-bool",
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(InputError, match=message):
        SBPMeasuredEnv(**options)


def items(sizes):
    """A trace of jobs of these sizes, which arrive one at a time, never change, and never leave."""
    count, resources = np.shape(sizes)
    return Trace(
        name="items",
        resources=("cpu", "memory")[:resources],
        duration=count,
        interval=0,
        job=np.arange(count),
        time=np.arange(count, dtype=float),
        demand=np.array(sizes, float),
        ends=np.full(count, float(count)),
    )


@pytest.mark.parametrize("env_id", ["SBPMeasured-v0", "SBPMeasured-v1"])
@pytest.mark.parametrize(
    ("cost", "second_job", "may_join"),
    [
        ("forbidden", [100, 10], False),
        ("forbidden", [10, 100], False),
        ("forbidden", [50, 50], True),
        ("overload", [100, 100], True),
    ],
    ids=["too-much-cpu", "too-much-memory", "exact-fit", "overload-allowed"],
)
def test_only_forbidden_masks_a_server_that_is_too_full(env_id, cost, second_job, may_join):
    trace, capacity = items([[100, 100], second_job, [1, 1]]), {"cpu": 150, "memory": 150}
    env = gym.make(env_id, trace=trace, capacity=capacity, cost=cost, horizon=None)
    env.reset(seed=0)
    *_, info = env.step(0)
    assert info["action_mask"].sum() == 1 + may_join
    assert (env.unwrapped.action_masks() == info["action_mask"]).all()


@pytest.mark.parametrize("env_id", ["SBPMeasured-v0", "SBPMeasured-v1"])
def test_under_forbidden_no_action_overloads_a_server_with_jobs_that_never_change(env_id):
    """The cluster outgrows the list of candidates, and the actions ignore the mask."""
    rng = np.random.default_rng(0)
    trace = items(rng.integers(20, 101, (300, 1)))
    env = gym.make(env_id, trace=trace, capacity={"cpu": 150}, cost="forbidden", horizon=None)
    (_, info), truncated, joined = env.reset(seed=0), False, 0
    while not truncated:
        action = int(rng.integers(1, 17))
        is_possible = info["action_mask"][action]
        *_, truncated, info = env.step(action)
        assert info["invalid_action"] != is_possible
        assert info["cost"] == 0
        joined += int(is_possible)
    assert joined > 100
