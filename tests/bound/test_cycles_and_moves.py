from dataclasses import replace

import pytest

from experiments.plain_bound import plain_bound
from sbp_gym import InputError, load_scenario, lower_bound
from sbp_gym.scenario.generated import random_scenario

WITH_MOVES = {
    "bursty": (0.147065820, 0.139361034, 0.132726784),
    "sticky": (0.198310148, 0.190959181, 0.183192369),
    "cpu-mem": (0.232512097, 0.211942089, 0.192431989),
    "mixed": (0.278843011, 0.271881953, 0.263835453),
}


@pytest.mark.parametrize("name", WITH_MOVES)
def test_reference_figures_with_moves(name):
    scenarios = [replace(load_scenario(name), move_budget=moves) for moves in (0.02, 0.1, 0.3)]
    bounds = [lower_bound(scenario, 1).servers for scenario in scenarios]
    assert bounds == pytest.approx(WITH_MOVES[name], abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_with_moves_it_equals_plain_highs(seed):
    scenario = replace(random_scenario(seed), move_budget=(0.01, 0.2, 3)[seed % 3])
    assert lower_bound(scenario, 1).servers == pytest.approx(plain_bound(scenario), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "certified", "limit"),
    [
        ("daily", 0.166368, 0.1682),
        ("day-night", 0.275394, 0.28),
        ("daily-movable", 0.134168, 0.1344),
    ],
)
def test_a_cycle_lies_between_a_coarse_bound_and_the_limit(name, certified, limit):
    bound = lower_bound(name, 1)
    assert certified <= bound.servers <= limit
    assert 0 <= bound.residuals.gap < 0.01


@pytest.mark.parametrize("moves", [None, 0.2])
def test_a_small_cycle_with_a_lull_agrees_with_plain_highs(moves):
    small = replace(load_scenario("bursty"), max_jobs=4, capacity={"cpu": 6}, move_budget=moves)
    scenario = replace(small, period=4, factors=[0, 0, 1, 3])
    bound, coarse, fine = lower_bound(scenario, 1), *(plain_bound(scenario, n) for n in (32, 64))
    limit = 2 * fine - coarse  # Its error halves as the slots double.
    assert bound.servers == pytest.approx(limit, rel=0.007)


def test_constant_factors_and_no_moves_give_the_steady_bound():
    steady = load_scenario("cpu-mem")
    servers = lower_bound(steady, 1).servers
    assert lower_bound(replace(steady, move_budget=0), 1).servers == pytest.approx(servers)
    doubled = replace(steady, period=3, factors=[2, 2, 2])
    assert lower_bound(doubled, 1).servers == pytest.approx(2 * servers)


def test_the_size_limit_is_stated():
    with pytest.raises(InputError, match="at most 1,000 configurations"):
        lower_bound(replace(load_scenario("dense"), period=3, factors=[1, 2]))
