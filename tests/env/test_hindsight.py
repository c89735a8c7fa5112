"""SBPMeasured-v1: its rewards against the simulator's own totals, its prices and its slots."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import sbp_gym
from sbp_gym import InputError, Trace
from tests.env.measured import CAPACITY, ID, ragged, totals_of


def random_action(rng, info):
    return int(rng.choice(np.flatnonzero(info["action_mask"])))


def play(env, seed=0, act=random_action):
    """Play an episode. For each step, yield the info before it, the action, reward and new info."""
    rng, (_, info), truncated = np.random.default_rng(seed), env.reset(seed=seed), False
    while not truncated:
        before, action = info, act(rng, info)
        _, reward, _, truncated, info = env.step(action)
        yield before, action, reward, info


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("cost", "moves", "interval"),
    [("overrun", 0, 10), ("overrun", 2, 10), ("overrun", 2, 0), ("overload", 0, 10)],
    ids=["overrun", "moves", "moves-with-exact-changes", "overload"],
)
def test_what_placements_add_is_the_runs_server_time_and_contention(cost, moves, interval):
    trace = ragged(interval=interval)
    env = gym.make(ID, trace=trace, capacity=CAPACITY, cost=cost, moves=moves, horizon=None)
    infos = [info for *_, info in play(env, act=lambda rng, _: int(rng.integers(6)))]
    totals, lifetime = totals_of(env), env.unwrapped._episodes.windows[0].lifetime
    assert totals.cost_time > 0.005 * totals.server_time
    assert (totals.moves > 20) == bool(moves)
    assert any(info["invalid_action"] for info in infos)
    added_time, added_contention = (
        sum(info[key] for info in infos) for key in ("added_time", "added_contention")
    )
    assert added_time * lifetime == pytest.approx(totals.server_time, rel=1e-9)
    assert added_contention * lifetime == pytest.approx(totals.cost_time, rel=1e-6)


@pytest.mark.kernels
@pytest.mark.parametrize("moves", [0, 1], ids=["no-moves", "moves"])
@pytest.mark.parametrize(
    "source",
    [{}, {"trace": ragged(), "capacity": CAPACITY, "lifetime": 50}],
    ids=["generated", "trace"],
)
def test_from_a_warm_start_added_costs_sum_to_the_totals_but_for_a_constant(source, moves):
    """What the first jobs had committed is the same whatever is done afterwards."""
    env, rests = gym.make(ID, horizon=4, moves=moves, **source), []
    for actions in (2, 4, 17):
        steps = play(env, act=lambda rng, _, actions=actions: int(rng.integers(actions)))
        infos = [info for *_, info in steps]
        lifetime = env.unwrapped._episodes.windows[0].lifetime
        added = np.sum([[one["added_time"], one["added_contention"]] for one in infos], axis=0)
        spent = np.array([totals_of(env).server_time, totals_of(env).cost_time]) / lifetime
        rests.append((spent - added, added))
    (first, added), *others = rests
    for rest, other_added in others:
        assert rest == pytest.approx(first, abs=1e-5)
        assert other_added != pytest.approx(added, abs=0.1)


def test_each_label_is_what_that_action_then_adds():
    env = gym.make(ID, trace=ragged(), capacity=CAPACITY, moves=2, labels=True, horizon=None)
    stays = 0
    for before, action, reward, info in play(env):
        labels = before["hindsight"]
        assert list(labels[action]) == [info["added_time"], info["added_contention"]]
        assert not labels[before["action_mask"] == 0].any()
        priced = labels[action] @ [1, before["contention_price"]]
        assert reward == pytest.approx(-priced - before["move_price"] * info["moved"])
        if before["is_move"]:
            assert not labels[before["stay_action"]].any()
            stays += action == before["stay_action"]
    assert stays > 5


def test_labels_equal_those_worked_out_by_hand():
    """A server of 4 holds a, which uses 1 and then 3 until time 30. b uses 2 from 10 to 40."""
    trace = Trace(
        name="jobs",
        resources=("cpu",),
        job=np.array([0, 0, 1, 2]),
        time=np.array([0.0, 20, 10, 45]),
        demand=np.array([[1], [3], [2], [1]], np.float32),
        ends=np.array([30.0, 40, 60]),
        duration=60.0,
        interval=0,
    )
    env = gym.make(ID, trace=trace, capacity={"cpu": 4}, labels=True, horizon=None)
    env.reset(seed=0)
    info, mean_life = env.step(0)[-1], 25
    assert info["hindsight"][:2] * mean_life == pytest.approx(np.array([[30, 0], [10, 10 / 4]]))
    assert not info["is_cut"]
    assert env.step(1)[-1]["is_cut"]


def test_fixed_prices_give_v0s_objective():
    """At the budget ε = 0.01, v0's reward is 0.9 times v1's at a price of 1 / (9 ε)."""
    options = {"trace": ragged(), "capacity": CAPACITY, "horizon": None}
    returns = {}
    for reward in ("hindsight", "lagrangian"):
        env = gym.make(ID, reward=reward, contention_price=1 / 0.09, **options)
        returns[reward] = [sum(step[2] for step in play(env, seed)) for seed in range(3)]
    assert np.diff(returns["lagrangian"]) == pytest.approx(0.9 * np.diff(returns["hindsight"]))


@pytest.mark.parametrize("limits", [True, False], ids=["requests", "no-requests"])
@pytest.mark.parametrize("moves", [0, 2], ids=["no-moves", "moves"])
def test_no_observation_or_price_shows_the_future(limits, moves):
    """Two traces that differ only after time 300 look the same until then, but for the labels."""
    trace, turn = ragged(limits=limits), 300
    later = trace.time[:, None] > turn
    is_kept = (trace.time <= turn + 30) | (np.diff(trace.job, prepend=-1) > 0)
    other = replace(
        trace,
        job=trace.job[is_kept],
        time=trace.time[is_kept],
        demand=np.where(later, 2 * trace.demand, trace.demand)[is_kept],
        ends=np.where(trace.ends > turn + 30, trace.duration, trace.ends),
    )
    envs = [
        gym.make(ID, trace=one, capacity=CAPACITY, moves=moves, horizon=None, labels=True)
        for one in (trace, other)
    ]
    rng, labels_differ = np.random.default_rng(0), False
    (first, info), (second, other_info) = (env.reset(seed=0) for env in envs)
    while totals_of(envs[0]).time <= turn:
        assert first.tolist() == second.tolist()
        assert info["contention_price"] == other_info["contention_price"]
        assert info["move_price"] == other_info["move_price"]
        labels_differ |= (info["hindsight"] != other_info["hindsight"]).any()
        action = random_action(rng, info)
        (first, *_, info), (second, *_, other_info) = (env.step(action) for env in envs)
    assert labels_differ


def least_priced(rng, info):
    """The possible action whose cost in hindsight is least, at the env's present prices."""
    costs = info["hindsight"] @ [1, info["contention_price"]]
    if info["is_move"]:
        costs += info["move_price"] * (np.arange(len(costs)) != info["stay_action"])
    return int(np.where(info["action_mask"], costs, np.inf).argmin())


@pytest.mark.parametrize("budget", [0.003, 0.01])
@pytest.mark.thorough_except("0.003")
def test_an_agent_that_heeds_the_prices_keeps_both_budgets_and_uses_them(budget):
    env = gym.make(ID, budget=budget, moves=0.02, labels=True, horizon=100, scale=0.5)
    for seed in range(3):
        for _ in play(env, seed, least_priced):
            pass
        totals = totals_of(env)
        assert 0.6 < totals.cost_time / totals.server_time / budget < 1.02
        assert 0.6 < totals.moves / totals.placed / 0.02 < 1.02


def test_candidates_come_in_order_and_slots_stay_in_their_space():
    env = gym.make(ID, horizon=3, scale=2)
    slot = {name: place for place, name in enumerate(env.unwrapped.slots)}
    (observation, info), rng, mixed = env.reset(seed=1), np.random.default_rng(0), 0
    for _ in range(200):
        assert observation in env.observation_space
        offered = info["action_mask"][1:].sum()
        assert info["action_mask"][: 1 + offered].all()
        fullness = [
            max(
                observation[slot[f"candidate{action}.{resource}_likely"]]
                + observation[slot[f"candidate{action}.{resource}_deviation"]]
                for resource in ("first", "second")
            )
            for action in range(1, 1 + offered)
        ]
        fitting, others = (
            [one for one in fullness if one <= 1],
            [one for one in fullness if one > 1],
        )
        assert fullness == pytest.approx(sorted(fitting, reverse=True) + sorted(others), abs=1e-6)
        mixed += len(fitting) > 1 and len(others) > 1
        observation, *_, info = env.step(random_action(rng, info))
    assert mixed > 20


def test_the_observation_learns_how_jobs_grow():
    """Each job starts at a tenth of its request, then uses half, and lives for 8 samples.

    So it grows fivefold, which is shown as 5 / (5 + 1), and its life is shown as 8 / (8 + 30).
    """
    rng, jobs = np.random.default_rng(0), 300
    limits, job = rng.uniform(1, 2, jobs), np.repeat(np.arange(jobs), 8)
    sample = np.tile(np.arange(8), jobs)
    trace = Trace(
        name="jobs",
        resources=("cpu",),
        job=job,
        time=10.0 * (job + sample),
        demand=(np.where(sample, 0.5, 0.1) * limits[job]).astype(np.float32)[:, None],
        ends=10.0 * (np.arange(jobs) + 8),
        duration=10.0 * (jobs + 8),
        interval=10.0,
        limits=limits[:, None],
    )
    env = gym.make(ID, trace=trace, capacity={"cpu": 4}, horizon=None)
    env.reset(seed=0)
    for _ in range(200):
        shown = dict(zip(env.unwrapped.slots, env.step(0)[0], strict=True))
    assert shown["first.job_likely"] == pytest.approx(5 * shown["first.job_use"], rel=0.01)
    assert shown["first.growth"] == pytest.approx(5 / 6, rel=0.001)
    assert shown["first.used"] == pytest.approx(0.5, rel=0.001)
    assert shown["workload.life"] == pytest.approx(8 / 38, rel=0.03)
    assert not any(value for name, value in shown.items() if "second" in name)


@pytest.mark.parametrize("threads", [1, 2], ids=["one-thread", "two-threads"])
def test_the_vector_env_equals_single_ones(threads):
    options = {"horizon": 0.3, "scale": 0.5, "moves": 1, "labels": True}
    envs = gym.make_vec(ID, 3, threads=threads, **options)
    singles = gym.make_vec(ID, 3, vectorization_mode="sync", **options)
    rng, ends = np.random.default_rng(0), 0
    np.testing.assert_equal(envs.reset(seed=5), singles.reset(seed=5))
    for _ in range(300):
        actions = rng.integers(4, size=3)
        ours = envs.step(actions)
        np.testing.assert_equal(ours, singles.step(actions))
        ends += ours[3].sum()
    assert ends >= 3


@pytest.mark.parametrize(
    "clone",
    [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))],
    ids=["deepcopy", "pickle"],
)
def test_a_copy_continues_identically_and_independently(clone):
    env = gym.make(ID, horizon=3, moves=1, labels=True)
    env.reset(seed=0)
    for _ in range(20):
        env.step(1)
    twin = clone(env)
    np.testing.assert_equal(*([one.step(step % 3) for step in range(40)] for one in (env, twin)))


def test_v1_passes_gymnasiums_checker_and_renders():
    check_env(gym.make(ID, horizon=2, labels=True).unwrapped, skip_render_check=True)
    env = gym.make(ID, horizon=2, render_mode="ansi")
    env.reset(seed=0)
    assert "servers" in env.render()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"contention_price": -1}, "contention_price"),
        ({"move_price": "auto"}, 'move_price must be a number or "tuned"'),
        ({"labels": "yes"}, "labels must be True or False"),
        ({"reward": "regret"}, "hindsight"),
    ],
    ids=["negative-price", "unknown-word-for-a-price", "labels-not-a-bool", "unknown-reward"],
)
def test_a_bad_setting_is_refused_with_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(ID, **options)


@pytest.mark.parametrize("moves", [0, 1], ids=["no-moves", "moves"])
def test_a_network_is_compiled_and_scores_as_it_does_by_hand(moves):
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    slots = len(gym.make(ID).unwrapped.slots)
    network = torch.nn.Sequential(
        torch.nn.Linear(slots, 8), torch.nn.Tanh(), torch.nn.Linear(8, 17)
    )

    def by_hand(observation, info):
        scores = network(torch.from_numpy(observation)).detach().numpy()
        return int(np.where(info["action_mask"], scores, -np.inf).argmax())

    by_hand.env_id = ID
    rows = sbp_gym.replay(
        ragged(), policies=[network, by_hand], capacity=CAPACITY, moves=moves, progress=False
    )
    assert (rows[0].servers, rows[0].cost) == pytest.approx((rows[1].servers, rows[1].cost))


@pytest.mark.parametrize("version", [0, 1], ids=["v0", "v1"])
def test_the_shared_network_treats_candidates_alike_and_is_saved_whole(version, tmp_path):
    ppo, torch = pytest.importorskip("sb3_contrib").MaskablePPO, pytest.importorskip("torch")
    envs = sbp_gym.SB3MeasuredVecEnv(2, version=version, horizon=2, seed=0)
    options = {"n_steps": 32, "policy_kwargs": {"width": 8}, "learning_rate": 0.01, "seed": 0}
    model = ppo(sbp_gym.SB3CandidatePolicy, envs, **options).learn(64)
    model.save(tmp_path / "model.zip")
    slots = envs.get_attr("slots")[0]
    swap = {"candidate2": "candidate5", "candidate5": "candidate2"}
    parts = (name.partition(".") for name in slots)
    swapped = [slots.index(f"{swap.get(owner, owner)}.{slot}") for owner, _, slot in parts]
    observations = torch.rand(1, len(slots), generator=torch.Generator().manual_seed(0))

    def logits(model, observations):
        return model.policy.get_distribution(observations).distribution.logits[0].tolist()

    plain, other = logits(model, observations), logits(model, observations[:, swapped])
    assert plain[2] != pytest.approx(plain[5])
    other[2], other[5] = other[5], other[2]
    assert other == pytest.approx(plain)
    assert logits(ppo.load(tmp_path / "model.zip"), observations) == plain
    (row,) = sbp_gym.replay(ragged(jobs=20), policies=[model], capacity=CAPACITY, progress=False)
    assert row.servers >= row.load_bound


def test_the_sb3_form_gives_labels_and_can_change_a_price():
    pytest.importorskip("stable_baselines3")
    envs = sbp_gym.SB3MeasuredVecEnv(2, version=1, horizon=2, labels=True, seed=0)
    envs.set_attr("contention_price", 3)
    envs.reset()
    info = envs.step(np.zeros(2, int))[3][1]
    assert (info["hindsight"].shape, info["contention_price"]) == ((17, 2), 3)
    with pytest.raises(InputError, match="version must be 0 or 1"):
        sbp_gym.SB3MeasuredVecEnv(version=2)
