"""Join-Requesting-Server and its subroutines, against the LP, theory and a plain version."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from baselines.jrs import JRS as PlainJRS
from sbp_gym import JRS, InputError, Subroutine, compare, evaluate, load_scenario, lower_bound
from sbp_gym.policies.jrs.single_opt import single_opt
from sbp_gym.scenario.generated import random_scenario
from tests.helpers import SMALL, constant_sizes, decisions, overlap


def simulate_one_server(pool, scenario, steps):
    """The share of time in each configuration, and the rate of requests for each phase."""
    table, rng = scenario.configurations, random.Random(0)
    reactive, proactive = pool.reactive.tolil(), pool.proactive.tolil()
    time, requested = np.zeros(len(table)), np.zeros(len(scenario.phases))
    options = {}
    config = int(pool.occupancy.argmax())
    for _ in range(steps):
        if config not in options:
            moves = [
                (rate, config, to)
                for to, rate in zip(proactive.rows[config], proactive.data[config], strict=True)
            ]
            for i in np.flatnonzero(table.counts[config]):
                without, jobs = table.remove[config, i], table.counts[config, i]
                moves.append((jobs * scenario.departure_rates[i], without, None))
                moves += [
                    (jobs * rate, table.add[without, j], None)
                    for j, rate in enumerate(scenario.transition_rates[i])
                ]
            options[config] = moves, [move[0] for move in moves]
        moves, rates = options[config]
        time[config] += 1 / sum(rates)
        _, entered, config = rng.choices(moves, rates)[0]
        if config is None:
            targets = reactive.rows[entered]
            config = rng.choices(targets, reactive.data[entered])[0] if targets else entered
        requested += table.counts[config] - table.counts[entered]
    return time / time.sum(), requested / time.sum()


@pytest.mark.parametrize("name", [*SMALL, "dense"])
@pytest.mark.long_except("bursty")
@pytest.mark.thorough_except("bursty", "cpu-mem")
def test_single_opt_reproduces_the_lp_on_one_server(name):
    scenario, bound = load_scenario(name), lower_bound(name, 1)
    occupancy = throughput = 0
    for pool in single_opt(scenario, bound):
        shares, rates = simulate_one_server(pool, scenario, 300_000)
        occupancy, throughput = (
            occupancy + pool.occupancy.sum() * shares,
            throughput + pool.occupancy.sum() * rates,
        )
    assert occupancy / bound.servers == pytest.approx(bound.occupancy / bound.servers, abs=0.005)
    assert throughput == pytest.approx(scenario.arrival_rates, abs=0.012)


def test_single_opt_survives_inexact_zeros():
    scenario, bound, rng = load_scenario("mixed"), lower_bound("mixed", 1), np.random.default_rng(0)
    noisy = replace(
        bound,
        occupancy=bound.occupancy + 1e-13 * rng.random(165),
        placements=bound.placements + 1e-12 * rng.random((165, 3)),
    )
    pools = single_opt(scenario, bound)
    assert len(pools) == 2
    for clean, other in zip(pools, single_opt(scenario, noisy), strict=True):
        assert abs(clean.reactive - other.reactive).max() < 1e-6
        assert abs(clean.proactive - other.proactive).max() < 1e-6


@pytest.mark.parametrize("name", ["bursty", "mixed", "fixed-size", "gpus"])
@pytest.mark.kernels
def test_the_record_of_each_server_is_consistent(name):
    policy, seen_virtual = JRS(), 0
    for env, info, _ in decisions(policy, name, 60, 1500, start="empty"):
        state, counts = policy._driver.dispatcher, env.scenario.configurations.counts
        normals, phases = state.normals, counts.shape[1]
        virtual, tokens = np.zeros((2, len(normals), phases), int)
        for phase in range(phases):
            np.add.at(
                virtual[:, phase], state.clocks[phase, : state.clock_groups["clocks"][phase]], 1
            )
            for pool, queue in enumerate(state.token_queues[:, phase]):
                assert queue.length <= math.ceil(math.sqrt(sum(normals["pool"] == pool)))
                np.add.at(tokens[:, phase], state.tokens[pool, phase, : queue.length], 1)
        machines = normals["machine"]
        real = counts[env.cluster.server_configurations[machines]] * (machines >= 0)[:, None]
        assert real.sum() + state.status["backup_jobs"] == env.cluster.num_jobs
        if (chosen := state.status[0]["chosen"]) >= 0:
            real[chosen, info["phase"]] += 1
        assert (real + virtual == counts[normals["observed"]]).all()
        types = env.scenario.configurations.server_type[normals["observed"]]
        max_jobs = np.array([server.max_jobs for server in env.scenario.servers.values()])
        assert ((real + virtual + tokens).sum(axis=1) <= max_jobs[types]).all()
        assert (normals["timer_group"][tokens.any(axis=1)] == -1).all()
        seen_virtual += virtual.sum()
    assert seen_virtual


@pytest.mark.parametrize("name", ["bursty", "mixed", "sizes"])
@pytest.mark.thorough_except("sizes")
def test_jrs_agrees_with_the_plain_file(name):
    """The compiled JRS scores as the plain Python one in ``baselines`` does."""
    first, second = compare(["jrs", PlainJRS()], name, 100, horizon=400)
    assert all(overlap(first, second, field) for field in ("servers", "cost", "score"))


@pytest.mark.long
def test_the_gap_grows_like_the_root_of_r():
    results = [evaluate("jrs", r=r, horizon=200, warmup=30) for r in (1000, 10_000, 100_000)]
    assert [one.gap / math.sqrt(one.r) for one in results] == pytest.approx([4, 4, 4], abs=0.3)
    middle = results[1]
    assert middle.details["backup_jobs"] == pytest.approx(410, rel=0.1)
    assert middle.details["virtual_jobs"] == pytest.approx(120, rel=0.1)
    assert middle.cost == pytest.approx(0.0071, rel=0.05)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.thorough_except("0", "1", "2")
def test_jrs_nears_the_bound_on_random_scenarios(seed):
    scenario = random_scenario(seed)
    small, large = (evaluate("jrs", scenario, r, horizon=3e5 / r) for r in (1000, 16_000))
    assert large.score <= 2 * small.score  # A linear gap would give four.
    assert large.cost <= 1.1 * (scenario.budget or 0)


def test_the_threshold_subroutine_keeps_its_number_of_jobs():
    # Six jobs, each high with odds 0.26, overrun by 0.0074 on average; seven by 0.025.
    result = evaluate("jrs:subroutine=threshold", r=20_000, horizon=30)
    assert result.servers - result.details["backup_jobs"] == pytest.approx(20_000 / 6, rel=0.002)
    assert result.within_budget


def test_a_subroutine_with_timers_and_idle_time():
    """A subroutine that waits while empty gives the occupancy that its cycle implies."""
    # Empty for 1/2, then two jobs for 1/2 and one for 1: it is active for 3/2 per two jobs.
    policy = JRS(Subroutine(proactive={(0,): {(2,): 2.0}}))
    result = evaluate(policy, constant_sizes(2, [1]), 30_000, horizon=20)
    assert result.occupancy[1:] / 30_000 == pytest.approx([0.5, 0.25], rel=0.03)


def test_a_reducible_subroutine_gets_a_pool_per_class():
    reactive = {(2, 0): {(1, 0): 1}, (0, 1): {(0, 1): 1}}
    scenario = constant_sizes(6, [2, 3])
    for shares in (None, {(3, 0): 2, (0, 2): 3}):
        policy = JRS(Subroutine(reactive, shares=shares))
        sizes = sorted(pool.occupancy.sum() for pool in policy.pools(scenario))
        assert sizes == pytest.approx([1 / 6, 1 / 4])
    result = evaluate(policy, scenario, 30_000, horizon=20)
    assert result.servers - result.details["backup_jobs"] == pytest.approx(
        30_000 * 5 / 12, rel=0.01
    )


@pytest.mark.parametrize(
    ("subroutine", "message"),
    [
        (Subroutine(), "requests no jobs"),
        (Subroutine(proactive={(0, 0): {(1, 0): 1}}), "proportions"),
        (Subroutine({(2, 0): {(9, 0): 1}}), "no room"),
        (Subroutine({(2, 0): {(1, 0): 0.7, (0, 1): 0.7}}), "more than 1"),
        (Subroutine({(2,): {(1,): 1}}), "not a configuration"),
    ],
    ids=["no requests", "wrong mix", "too large", "odds above one", "too few phases"],
)
def test_a_bad_subroutine_is_refused_with_the_reason(subroutine, message):
    with pytest.raises(InputError, match=message):
        evaluate(JRS(subroutine))


def test_each_option_changes_jrs_as_documented():
    def run(options, scenario="bursty"):
        return evaluate(f"jrs:{options}", scenario, 1000, horizon=100)

    published, packed = run("token_limit=13"), run("backups=packed")
    assert published.servers == evaluate("jrs", r=1000, horizon=100).servers
    assert packed.within_budget
    assert packed.gap < 0.3 * published.gap
    assert run("token_limit=none").details["virtual_jobs"] == 0
    assert run("token_limit=0").details["backup_jobs"] == pytest.approx(1000, rel=0.02)
    assert run("", "mixed").gap < 0.8 * run("start_up=likeliest", "mixed").gap
