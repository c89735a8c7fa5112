"""The policy of an exact optimum, in the simulator."""

import pickle
from dataclasses import replace

import pytest

import sbp_gym
from sbp_gym import InputError
from sbp_gym.bound.exact import size
from tests.bound.naive_optimum import random_scenario
from tests.helpers import constant_sizes

FLEET = random_scenario(12, "overload", types=2)
TWO_PHASES = replace(sbp_gym.load_scenario("bursty"), capacity={"cpu": 5}, max_jobs=3, budget=0.02)
LONG = 200_000
"""A horizon, in lifetimes, that gives the servers to about half a percent."""
NEVER = 1e9
"""A stray from the budget so large that it is never corrected."""


def played(best, scenario, **options):
    return sbp_gym.evaluate(best.policy, scenario, best.r, progress=False, **options)


@pytest.mark.parametrize(
    ("scenario", "r"),
    [
        pytest.param(TWO_PHASES, 2, id="two phases"),
        pytest.param(FLEET, 1.2, id="two types"),
        pytest.param(replace(FLEET, budget=0), 2, id="a budget of zero"),
        pytest.param(replace(TWO_PHASES, budget=1), 2, id="a slack budget"),
        pytest.param(constant_sizes(3, [1], max_jobs=3), 4, id="forbidden"),
    ],
)
def test_a_pickled_policy_reproduces_the_optimum_and_keeps_the_budget(scenario, r):
    best = pickle.loads(pickle.dumps(sbp_gym.optimum(scenario, r)))
    result = played(best, scenario, horizon=LONG)
    assert result.within_budget
    assert result.cost == pytest.approx(best.cost, rel=0.015)
    assert (result.servers, result.price) == pytest.approx((best.servers, best.price), rel=0.007)
    assert result.score == pytest.approx(best.score, rel=0.01, abs=0.002)


def test_the_mixture_of_two_rules_spends_the_budget_with_no_correction():
    """With so few jobs there are few rules, and neither of the two spends the budget alone."""
    scenario = replace(TWO_PHASES, budget=0.002)
    best = sbp_gym.optimum(scenario, 0.5)
    best.policy.most_stray = NEVER
    odds = best.policy._solution.bold_odds

    def spent():
        return played(best, scenario, horizon=10 * LONG).cost / scenario.budget

    assert spent() == pytest.approx(1, abs=0.02)
    odds[:] = 1
    assert spent() > 1.04
    odds[:] = 0
    assert spent() < 0.9


def test_the_correction_keeps_short_runs_within_budget():
    best = sbp_gym.optimum(TWO_PHASES, 3)

    def verdicts():
        runs = (played(best, TWO_PHASES, seed=seed, horizon=2000) for seed in range(10))
        return {run.within_budget for run in runs}

    assert verdicts() == {True}
    best.policy.most_stray = NEVER
    assert verdicts() == {True, False}


@pytest.mark.kernels
def test_it_reproduces_the_value_even_if_many_jobs_arrive_at_the_cut_off(monkeypatch):
    monkeypatch.setattr(size, "_CUT_OFF_ERROR", 0.5)
    best = sbp_gym.optimum(FLEET, 2)
    result = played(best, FLEET, horizon=LONG)
    assert best.cut_off_error > 0.1 * best.price
    assert (result.servers, result.price) == pytest.approx((best.servers, best.price), rel=0.007)
    assert result.cost == pytest.approx(best.cost, rel=0.015)


@pytest.mark.parametrize(
    ("scenario", "r", "other"),
    [
        pytest.param(TWO_PHASES, 100, "r = 100", id="another r"),
        pytest.param("sticky", 1, "sticky", id="another scenario"),
        pytest.param(replace(TWO_PHASES, budget=0.1), 1, "another scenario", id="the same name"),
    ],
)
def test_it_plays_only_what_it_was_solved_for(scenario, r, other):
    best = sbp_gym.optimum(TWO_PHASES, 1)
    with pytest.raises(InputError, match=f"solved for bursty at r = 1, and cannot play {other}"):
        sbp_gym.evaluate(best.policy, scenario, r)


def test_it_keeps_the_budget_where_contention_is_free_to_avoid():
    """The two types tie on price, and only the first has contention. So the budget's price is 0."""
    servers = {
        "small": {"capacity": {"cpu": 2}, "max_jobs": 1, "price": 1},
        "large": {"capacity": {"cpu": 6}, "max_jobs": 1, "price": 1},
    }
    scenario = sbp_gym.Scenario(servers=servers, phases=TWO_PHASES.phases, budget=0.02)
    best = sbp_gym.optimum(scenario, 0.5)
    result = played(best, scenario, horizon=LONG)
    assert best.budget_price == pytest.approx(0, abs=1e-3)
    assert result.cost == pytest.approx(best.cost, abs=0.015 * scenario.budget)
    assert result.price == pytest.approx(best.price, rel=0.01)
