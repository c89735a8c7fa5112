"""PriorityPolicy gives its function what a naive simulation would, and obeys its answer."""

import math
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import sbp_gym
from sbp_gym import InputError, PriorityPolicy
from sbp_gym.score.runs import start_run
from sbp_gym.world import ModelledWorld
from tests.helpers import Stepped, constant_sizes, sampled

ROOT = Path(__file__).parents[2]
INSTANCES = ROOT.parent / "shared" / "bin-packing"
GIB = 2**30


def best_fit(demand, free):
    return -(free - demand).reshape(len(free), -1).sum(axis=1)


def erratic(demand, free):
    """A rule with many ties, whose choice depends on the order of the servers."""
    return (np.arange(len(free)) + len(free)) % 3


class Recorded:
    """A priority function that keeps the arguments of each call, as lists."""

    def __init__(self, priority):
        self.priority, self.calls = priority, []

    def __call__(self, demand, free):
        self.calls.append((demand.tolist(), free.tolist()))
        return self.priority(demand, free)


def items(*sizes):
    """A trace of items that arrive one a second, and never leave."""
    count = len(sizes)
    return sampled(*((n, [size] * (count - n)) for n, size in enumerate(sizes)), duration=count)


def replayed(trace, capacity, priority, **options):
    policy = PriorityPolicy(priority, **options)
    return sbp_gym.replay(trace, policies=[policy], capacity=capacity)[0]


def naive_calls(jobs, capacity, limit, duration):
    """The arguments that ``erratic`` should get, by a simulation in Python's exact integers.

    Each job is (its first second, its demands in each second), and a server is a list of jobs.
    """
    servers, calls = [], []
    for now in range(duration):
        present = {n: use[now - t] for n, (t, use) in enumerate(jobs) if 0 <= now - t < len(use)}
        servers = [kept for server in servers if (kept := [n for n in server if n in present])]
        for job in (n for n, (first, _) in enumerate(jobs) if first == now):
            loads = [sum(present[n] for n in server) for server in servers]
            fits = [(load + present[job] <= limit * capacity).all() for load in loads]
            offered = [server for server, ok in zip(servers, fits, strict=True) if ok] + [[]]
            free = np.array([capacity - sum(present[n] for n in server) for server in offered])
            is_plain = len(capacity) == 1
            shown = (present[job][0], free[:, 0]) if is_plain else (present[job], free)
            calls.append(tuple(one.tolist() for one in shown))
            chosen = offered[erratic(*shown).argmax()]
            servers += [] if chosen else [chosen]
            chosen.append(job)
    return calls


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("steps", "step", "limit"),
    [
        pytest.param([150], [1], 1.0, id="small whole numbers"),
        pytest.param([150], [1], 0.8, id="a limit below 1"),
        pytest.param([150], [1], 1.25, id="a limit above 1"),
        pytest.param([1_499_999], [1], 1.0, id="a capacity of many steps"),
        pytest.param([24, 48], [1, GIB], 1.0, id="cores, and gibibytes in bytes"),
    ],
)
def test_on_a_trace_every_call_equals_that_of_a_naive_simulation(steps, step, limit):
    rng, duration = np.random.default_rng(0), 60
    capacity = np.multiply(steps, step)
    jobs = []
    for first in np.sort(rng.integers(duration - 1, size=300)).tolist():
        life = min(rng.integers(1, 12), duration - first)
        jobs.append((first, rng.integers(1, np.array(steps) // 2, (life, len(steps))) * step))
    resources = ("cpu", "memory")[: len(steps)]
    trace, recorded = sampled(*jobs, duration=duration, resources=resources), Recorded(erratic)
    replayed(trace, dict(zip(resources, capacity.tolist(), strict=True)), recorded, limit=limit)
    assert recorded.calls == naive_calls(jobs, capacity, limit, duration)


@pytest.mark.parametrize(
    ("sizes", "capacity", "servers"),
    [
        pytest.param([700_000, 800_000], 1_500_000, 1, id="an exact fit"),
        pytest.param([700_000, 800_001], 1_500_000, 2, id="one too many"),
        pytest.param([0.1, 0.2, 0.7], 1, 1, id="an exact fit of fractions"),
    ],
)
def test_a_job_that_just_fills_a_server_leaves_exactly_nothing(sizes, capacity, servers):
    recorded = Recorded(best_fit)
    assert replayed(items(*sizes), {"cpu": capacity}, recorded).peak_servers == servers
    demand, free = recorded.calls[-1]
    assert (free[0] - demand == 0) == (servers == 1)


def test_a_job_that_is_larger_than_a_server_is_offered_an_empty_one():
    recorded = Recorded(best_fit)
    replayed(items(2, 13), {"cpu": 10}, recorded)
    assert recorded.calls == [(2, [10]), (13, [10])]


def test_a_function_may_keep_and_change_its_arguments():
    kept = []

    def spoiling(demand, free):
        kept.append(free)
        free -= demand
        return -free

    assert replayed(items(6, 3, 5), {"cpu": 10}, spoiling).peak_servers == 2
    assert [free.tolist() for free in kept] == [[4], [1, 7], [5]]


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("name", "limit"),
    [("bursty", 0.9), ("cpu-mem", 1.0), ("gpus", 1.0), ("sizes", 0.7), ("movable", 1.0)],
)
@pytest.mark.thorough_except("bursty-0.9", "gpus-1.0")
def test_on_a_scenario_every_call_shows_the_servers_that_the_job_fits(name, limit):
    """The expected call is worked out from each job's server and phase, and the scenario's file."""
    world = ModelledWorld(name, 30)
    scenario, types = world.scenario, list(world.scenario.servers.values())
    capacities = np.array([[one.capacity[key] for key in scenario.resources] for one in types])
    opened, chosen, calls = [], [], []

    def checking(demand, free):
        jobs = run.cluster.jobs[run.cluster.jobs["phase"] >= 0]
        active = set(jobs["server"].tolist())
        opened[:] = [one for one in opened if one in active] + list(active - set(opened))
        workload = run._simulation.workload
        arrival = workload.events[workload.cursor[0]]
        if chosen:  # The last job went where the function said: to that server, or to that type.
            job, server, kind = chosen
            home = run.cluster.jobs[job].server
            assert home == server if server is not None else home % len(types) == kind
        assert np.array_equal(np.ravel(demand), scenario.demands[arrival.new_phase])

        expected = []
        for server, kind in [(n, n % len(types)) for n in opened] + [
            (None, kind) for kind in range(len(types))
        ]:
            phases = jobs["phase"][jobs["server"] == server]
            load = scenario.demands[phases].sum(axis=0)
            fits = (load + demand <= limit * capacities[kind] + 1e-9).all()
            is_possible = not scenario.lacking[kind, arrival.new_phase].any()
            if fits and is_possible and len(phases) < types[kind].max_jobs:
                expected.append((server, kind, capacities[kind] - load))
        assert np.ndim(free) == np.ndim(demand) + 1 == min(len(scenario.resources), 2)
        np.testing.assert_allclose(free.reshape(len(free), -1), [one[2] for one in expected])
        priorities = erratic(demand, free)
        chosen[:] = arrival.job, *expected[priorities.argmax()][:2]
        calls.append(len(free))
        return priorities

    run = start_run("checking", PriorityPolicy(checking, limit=limit), world, seed=0)
    run.advance(8 * scenario.mean_lifetime)
    assert len(calls) == run.cluster.totals[0].placed > 100
    assert max(calls) > 3


def test_one_size_under_best_fit_needs_the_servers_that_theory_gives():
    """With room for one job on a server, the servers are the jobs: r of them on average."""
    result = sbp_gym.evaluate(PriorityPolicy(best_fit), constant_sizes(10, [6]), 20, horizon=400)
    assert result.servers == pytest.approx(20, abs=0.7)


@pytest.mark.parametrize("scenario", ["bursty", "cpu-mem", "families", "daily-movable"])
@pytest.mark.thorough_except("bursty")
def test_a_tuned_limit_holds_the_budget_that_the_default_breaks(scenario):
    policies = {limit: PriorityPolicy(best_fit, limit=limit) for limit in ("tuned", 1)}
    results = sbp_gym.compare(policies, scenario, horizon=300)
    assert results["tuned"].cost == pytest.approx(results["tuned"].budget, rel=0.03)
    assert not results["1"].within_budget


def test_calibration_finds_a_limit_that_spends_the_budget_and_repeats_the_run():
    rng = np.random.default_rng(0)
    jobs = [(first // 4, rng.uniform(0, 3, 10)) for first in range(200)]
    trace, capacity = sampled(*jobs, duration=60), {"cpu": 12}
    (row,) = sbp_gym.replay(
        trace, None, PriorityPolicy(best_fit), capacity=capacity, calibrate=True
    )
    assert 0.7 * row.budget < row.cost <= row.budget
    again = replayed(trace, capacity, best_fit, limit=row.setting)
    assert (again.servers, again.cost) == (row.servers, row.cost)
    assert not replayed(trace, capacity, best_fit).within_budget


@pytest.mark.parametrize(
    ("priority", "message"),
    [
        pytest.param(lambda d, f: 1.0, r"in the shape \(1,\), but returned 1.0", id="one number"),
        pytest.param(lambda d, f: None, "but returned None", id="no return"),
        pytest.param(lambda d, f: [0], r"\(2,\), but returned the shape \(1,\)", id="too few"),
        pytest.param(lambda d, f: ["a"] * len(f), r"but returned \['a'\]", id="text"),
        pytest.param(lambda d, f: [[1], [1, 2]], r"but returned \[\[1\], \[1, 2\]\]", id="ragged"),
        pytest.param(
            lambda d, f: np.where(f == 4, math.nan, math.inf),
            r"NaN for free\[0\], which is 4\. It was given demand = 3 and free = \[4, 10\]",
            id="NaN beside infinity",
        ),
        pytest.param(
            lambda d, f: {}[len(f)],
            r"raised KeyError: 1 \(test_priority.py, line \d+\)\. It was given demand = 6 ",
            id="raises",
        ),
    ],
)
def test_a_faulty_function_gets_an_error_that_names_it_and_the_fault(priority, message):
    with pytest.raises(InputError, match=f"^mine .*{message}"):
        replayed(items(6, 3), {"cpu": 10}, priority, name="mine")


def test_errors_explain_several_resources_and_a_limit_above_one():
    hint = r"2 resources, so combine them, as with \.reshape\(len\(free\), -1\)\.sum\(axis=1\)"
    with pytest.raises(InputError, match=hint):
        sbp_gym.evaluate(PriorityPolicy(lambda demand, free: demand - free), "cpu-mem")
    with pytest.raises(InputError, match=r"less than the demand.*a limit above 1"):
        replayed(items(6, 6), {"cpu": 10}, lambda d, f: np.where(f < d, math.nan, 0), limit=2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        pytest.param(lambda: PriorityPolicy("best-fit"), "must be a function", id="a name"),
        pytest.param(lambda: PriorityPolicy(lambda free: free), "two arguments", id="one argument"),
        pytest.param(lambda: PriorityPolicy(best_fit, limit=0), "be positive", id="no limit"),
        pytest.param(lambda: PriorityPolicy(best_fit, limit="auto"), '"tuned"', id="a wrong word"),
        pytest.param(lambda: sbp_gym.evaluate(best_fit), r"Policy\(best_fit\)", id="not wrapped"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.thorough
@pytest.mark.parametrize("scenario", ["bursty", "families", "movable"])
def test_stepping_an_env_gives_the_servers_of_the_evaluator(scenario):
    policy = PriorityPolicy(erratic, limit=0.9)
    results = sbp_gym.compare({"direct": policy, "env": Stepped(policy)}, scenario, horizon=100)
    assert results["env"].servers == pytest.approx(results["direct"].servers, rel=1e-3)


@pytest.mark.thorough
def test_it_takes_over_a_warm_env_and_sees_all_its_servers():
    env, recorded = sbp_gym.SBPEnv("bursty", start="warm"), Recorded(best_fit)
    policy = PriorityPolicy(recorded, limit=50)
    observation, info = env.reset(seed=0)
    policy.reset(env)
    policy(observation, info)
    table, counts = env.cluster.configurations, env.cluster.counts
    with_room = table.add[:, info["phase"]] >= 0
    loads = np.repeat(table.counts @ [1, 3], counts * with_room)
    assert sorted(recorded.calls[0][1]) == sorted([*(12 - loads), 12])


@pytest.mark.thorough
def test_on_the_measured_env_it_acts_as_the_built_in_best_fit_does():
    """Loads there are continuous, so no two servers tie."""
    env = gymnasium.make("SBPMeasured-v0")
    built_in = sbp_gym.make_policy("best-fit")
    ours = PriorityPolicy(
        lambda demand, free: -(free / free[-1]).reshape(len(free), -1).sum(axis=1)
    )
    observation, info = env.reset(seed=0)
    built_in.reset(env), ours.reset(env)
    actions = []
    for _ in range(200):
        actions.append(ours(observation, info))
        assert actions[-1] == built_in(observation, info)
        observation, *_, info = env.step(actions[-1])
    assert len(set(actions)) > 2


@pytest.mark.thorough
def test_a_sweep_plays_it_by_module_and_attribute(tmp_path, monkeypatch):
    source = "import sbp_gym\npolicy = sbp_gym.PriorityPolicy(lambda demand, free: -free)\n"
    (tmp_path / "tightest.py").write_text(source)
    (tmp_path / "sweep.toml").write_text(
        'scenarios = ["bursty"]\npolicies = ["tightest:policy"]\nr = [30]\nhorizon = 50\n'
    )
    monkeypatch.syspath_prepend(tmp_path)
    rows = sbp_gym.run_sweep(tmp_path / "sweep.toml", tmp_path / "out", workers=1, allow_code=True)
    alone = sbp_gym.evaluate(PriorityPolicy(best_fit), "bursty", 30, horizon=50)
    assert list(rows["servers"]) == [alone.servers]


@pytest.mark.thorough
@pytest.mark.skipif(not INSTANCES.exists(), reason="the published instances are not here")
def test_first_fit_and_best_fit_give_the_published_bins():
    command = [sys.executable, "-m", "experiments.bin_packing", INSTANCES]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_a_function_that_indexes_with_sizes_is_told_to_convert_them():
    policy = PriorityPolicy(lambda item, bins: np.bincount(bins)[bins])
    with pytest.raises(InputError, match=r"are floats, .* \.astype\(int\)"):
        sbp_gym.evaluate(policy, "bursty", 5, horizon=2)
