"""Scoring on scenarios whose arrivals follow a cycle, or whose jobs may be moved."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sbp_gym
from sbp_gym import InputError, load_scenario
from sbp_gym.cluster import Runner
from sbp_gym.policies.adaptive import Adaptive
from sbp_gym.policies.index import Index
from sbp_gym.scenario.cycle import factor_at
from sbp_gym.score.runs import start_run
from sbp_gym.support.arrays import copy_at
from sbp_gym.world import ModelledWorld
from tests.helpers import Stepped

POLICIES = ["index:trials=no", "best-fit-moving", "jrs", "grand", "first-fit", "sum-of-squares"]


@pytest.mark.parametrize("name", ["daily", "movable", "daily-movable"])
@pytest.mark.thorough_except("daily-movable")
def test_every_policys_priced_gap_is_its_regret(name):
    """The identity holds but for martingale noise, which is a small share of either side."""
    scenario, r = load_scenario(name), 100
    bound = sbp_gym.lower_bound(scenario, r)
    arrivals = r * scenario.arrival_rates.sum()
    for one in sbp_gym.compare(POLICIES, scenario, r, horizon=10_000):
        overspend = bound.budget_price * one.servers * (one.cost - scenario.budget)
        more_moves = bound.move_price * arrivals * (one.moves - (scenario.move_budget or 0))
        assert one.gap + overspend + more_moves == pytest.approx(one.regret, abs=0.12, rel=0.015)
        parts = one.regret_from_holding.sum() + one.regret_from_placing.sum()
        assert parts == pytest.approx(one.regret)
        has_rule = one.policy in POLICIES[:2]
        assert one.moves == pytest.approx(has_rule * (scenario.move_budget or 0), rel=0.03)


def test_jobs_follow_their_poisson_law_through_a_day_with_a_lull():
    """The expected means solve the fluid equations, and a Poisson count's variance is its mean."""
    scenario = replace(load_scenario("bursty"), period=4, factors=[0, 0, 1, 3])
    r, days = 50, 2000
    rates = np.array([phase.arrival_rate for phase in scenario.phases.values()])
    leaving = scenario.transition_rates.sum(axis=1) + scenario.departure_rates
    generator = scenario.transition_rates - np.diag(leaving)

    def slope(time, jobs):
        return r * rates * factor_at(scenario.factors, time / 4) + jobs @ generator

    times = np.arange(0.5, 4.1, 0.5)
    means = solve_ivp(slope, (0, 44), [0, 0], t_eval=40 + times, max_step=0.02).y.T
    world = ModelledWorld(scenario, r)
    simulation = copy_at(world.simulations(1, None), 0)
    simulation.restart(0)
    policy = world.dispatcher(sbp_gym.make_policy("best-fit"), simulation.cluster, 0)
    counts = np.zeros((days, *means.shape))
    for day, part in np.ndindex(days, len(times)):
        Runner(simulation, policy).run(4 * (day + 3) + times[part])
        counts[day, part] = np.bincount(simulation.cluster.jobs["phase"] + 1, minlength=3)[1:]
    assert np.abs((counts.mean(axis=0) - means) / np.sqrt(means / days)).max() < 3.5
    assert counts.var(axis=0) == pytest.approx(means, rel=0.12)


def test_runs_last_whole_periods_and_show_the_day():
    result = sbp_gym.evaluate("index:trials=no", "daily", 1000, horizon=100, warmup=50)
    period = load_scenario("daily").period / load_scenario("daily").mean_lifetime
    assert (result.warmup % period, result.horizon % (4 * period)) == (0, 0)
    assert result.settled
    optimum = sbp_gym.lower_bound("daily", 1000).cycle.occupancy.sum(axis=1)
    assert result.servers_through_cycle.mean() == pytest.approx(result.servers)
    assert result.servers_through_cycle == pytest.approx(optimum.reshape(24, -1).mean(1), rel=0.1)


def test_a_callable_is_offered_moves_only_if_it_asks_and_is_held_to_their_budget():
    def restless(observation, info):
        (possible,) = info["action_mask"].nonzero()
        return possible[-1]

    assert sbp_gym.evaluate(restless, "movable", 30, horizon=20, warmup=0).moves == 0
    restless.moves = True
    lenient = replace(load_scenario("movable"), budget=10)
    result = sbp_gym.evaluate(restless, lenient, 30, horizon=20, warmup=0)
    assert result.moves > 0.2
    assert result.cost < result.budget
    assert not result.within_budget


def test_scoring_through_the_env_gives_the_same_regret_in_a_cycle():
    options = {"horizon": 96, "warmup": 6}
    compiled = sbp_gym.evaluate("first-fit", "daily", 50, **options)
    stepped = sbp_gym.evaluate(Stepped(sbp_gym.make_policy("first-fit")), "daily", 50, **options)
    assert stepped.regret == pytest.approx(compiled.regret, rel=0.005)


@pytest.mark.thorough
def test_the_adaptive_index_learns_the_cycle_and_takes_no_move_for_an_arrival():
    scenario = load_scenario("daily-movable")
    playing = start_run("", Adaptive(Index()), ModelledWorld(scenario, 300), 0)
    playing.advance(16.5 * scenario.period)
    learned, shares = playing._policy.estimate(), np.arange(48) / 48
    assert playing.cluster.totals[0].moves > 1000
    assert learned.arrival_rates == pytest.approx(300 * scenario.arrival_rates, rel=0.03)
    assert learned.departure_rates == pytest.approx(scenario.departure_rates, rel=0.05)
    ours, true = (factor_at(one.phase_factors[0], shares) for one in (learned, scenario))
    assert ours == pytest.approx(true / true.mean(), abs=0.12)


def test_fit_finds_a_cycle_in_a_trace_that_ends_in_mid_period():
    scenario = replace(load_scenario("bursty"), period=10, factors=[0.2, 1, 1.8, 1])
    trace = sbp_gym.record_trace(scenario, 500, horizon=44)
    fitted = sbp_gym.fit_trace(trace, {"cpu": 12}, 2, period=10).scenario
    shares = np.arange(8) / 8
    assert factor_at(fitted.factors, shares) == pytest.approx(
        factor_at(scenario.factors, shares), abs=0.15
    )
    assert sbp_gym.lower_bound(fitted, 1).cycle
    with pytest.raises(InputError, match="needs a whole one"):
        sbp_gym.fit_trace(trace, {"cpu": 12}, 2, period=50)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        pytest.param("[cycle]\nperiod = 0\nfactors = [1]", "cycle.period", id="zero period"),
        pytest.param("[cycle]\nperiod = 2", "cycle.factors is missing", id="no factors"),
        pytest.param(
            "[cycle]\nperiod = 2\nfactors = [1, -1]", "cycle.factors", id="negative factor"
        ),
        pytest.param(
            "[cycle]\nperiod = 2\nfactors = [0, 0]", "positive factor", id="all factors zero"
        ),
        pytest.param("[migration]\nbudget = -1", "migration.budget", id="negative moves"),
        pytest.param("[migration]\nbuget = 1", "budget", id="misspelt key"),
    ],
)
def test_mistakes_are_named_by_file_and_key(tmp_path, table, message):
    path = tmp_path / "mine.toml"
    path.write_text(f"{sbp_gym.scenario.scenario_text('bursty')}\n{table}\n")
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        load_scenario(path)


@pytest.mark.parametrize("name", ["daily", "daily-movable"])
def test_index_spends_its_budgets_where_arrivals_are_rarer_than_its_slots(name):
    result = sbp_gym.evaluate("index:trials=no", name, 30, horizon=10_000)
    assert result.cost / result.budget == pytest.approx(1, abs=0.015)
    assert result.moves == pytest.approx(result.move_budget or 0, rel=0.015)


def test_the_baseline_keeps_its_budget_of_moves_through_a_cycle():
    result = sbp_gym.evaluate("best-fit-moving", "daily-movable", 1000, horizon=1000)
    assert result.moves == pytest.approx(result.move_budget, rel=0.01)
