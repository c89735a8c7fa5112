"""The tolerance of a verdict on the budget, and the feedback that aims lower to suit it."""

import json
from dataclasses import replace

import numpy as np
import pytest

import sbp_gym
from sbp_gym import InputError, evaluate, load_scenario
from sbp_gym.env.time_varying.occupancy import DEBT
from sbp_gym.score.on_scenarios.tolerance import reserve_for

SMALL = replace(load_scenario("bursty"), capacity={"cpu": 5}, max_jobs=3, budget=0.02)
SEEDS = range(8)


def spending(policy, scenario, r, tolerance, horizon=400):
    """Each seed's cost and moves, as multiples of their budgets, and the set of the verdicts."""
    runs = [
        evaluate(policy, scenario, r, seed=seed, horizon=horizon, tolerance=tolerance)
        for seed in SEEDS
    ]
    costs = np.array([run.cost / run.budget for run in runs])
    moves = np.array([run.moves / (run.move_budget or 1) for run in runs])
    return costs, moves, {run.within_budget for run in runs}


@pytest.mark.parametrize(
    "policy", ["index:trials=no", "myopic", "best-fit-tuned", "adaptive-index"]
)
@pytest.mark.thorough_except("index:trials=no", "myopic", "best-fit-tuned")
def test_feedback_sometimes_overspends_but_not_under_a_tolerance_of_zero(policy):
    usual, _, _ = spending(policy, "bursty", 100, tolerance=0.02)
    strict, _, verdicts = spending(policy, "bursty", 100, tolerance=0)
    assert usual.max() > 1
    assert verdicts == {True}
    assert 0.95 < strict.min() <= strict.max() <= 1


@pytest.mark.parametrize("policy", ["index:trials=no", "myopic", "best-fit-moving"])
@pytest.mark.thorough_except("myopic")
def test_the_budget_of_moves_is_kept_strictly_too(policy):
    costs, moves, verdicts = spending(policy, "movable", 100, tolerance=0)
    assert verdicts == {True}
    assert max(costs.max(), moves.max()) <= 1
    assert moves.min() > 0.94


@pytest.mark.thorough
def test_the_optimums_policy_aims_lower():
    best = sbp_gym.optimum(SMALL, 2)
    usual, _, _ = spending(best.policy, SMALL, 2, tolerance=0.02, horizon=5000)
    strict, _, _ = spending(best.policy, SMALL, 2, tolerance=0, horizon=5000)
    assert usual.max() > 1
    assert 0.7 < strict.min() <= strict.max() <= 1
    long = evaluate(best.policy, SMALL, 2, horizon=200_000, tolerance=0)
    assert long.within_budget
    assert spending(best.policy, SMALL, 2, tolerance=0.002, horizon=30_000)[2] == {True}
    assert long.score == pytest.approx(best.score, rel=0.03)


@pytest.mark.thorough
def test_a_trained_agent_aims_lower():
    usual, strict = (spending("ppo", "bursty", 100, tolerance)[0] for tolerance in (0.02, 0))
    assert strict.max() <= 1
    assert usual.mean() - strict.mean() > 0.01


def test_the_debt_that_a_python_policy_sees_counts_from_the_lower_aim():
    """With a server for each job there is no contention, so the debt falls as the aim is earned."""

    def last_debt(tolerance):
        debts = []
        policy = lambda observation, info: debts.append(observation[DEBT]) or 0  # noqa: E731
        evaluate(policy, "bursty", 30, horizon=5, warmup=0, tolerance=tolerance)
        return debts[-1]

    assert last_debt(0) == pytest.approx(0.5 * last_debt(0.02))


def test_the_reserve_shrinks_steadily_to_nothing_at_the_usual_tolerance():
    bound = sbp_gym.lower_bound(SMALL, 10)
    whole, *others = (reserve_for(SMALL, bound, one) for one in (0, 0.01, 0.0199, 0.02, 0.5))
    assert whole > 5
    assert others == pytest.approx([whole / 2, whole / 200, 0, 0])


def test_the_verdict_follows_the_tolerance_for_a_policy_with_no_feedback():
    usual = evaluate("best-fit", "bursty", 50, horizon=50)
    excess = usual.cost / usual.budget - 1
    for tolerance, passes in ((0.99 * excess, False), (1.01 * excess, True), (0, False)):
        result = evaluate("best-fit", "bursty", 50, horizon=50, tolerance=tolerance)
        assert (result.within_budget, result.tolerance) == (passes, tolerance)
        assert result.score == usual.score


def test_with_no_horizon_a_strict_run_is_long_enough_to_spend_nearly_all():
    result = evaluate("myopic", "bursty", 300, tolerance=0)
    assert 0.99 < result.cost / result.budget <= 1


@pytest.mark.parametrize("tolerance", [-0.01, float("nan"), "none", None, True])
def test_a_bad_tolerance_is_named(tolerance):
    with pytest.raises(InputError, match="tolerance must"):
        evaluate("best-fit", tolerance=tolerance)


def test_the_command_passes_it_on_and_shows_it(cli):
    command = "compare", "-p", "best-fit-tuned", "--horizon", 400, "--tolerance", 0
    (row,) = json.loads(cli(*command, "--json").out)
    assert (row["tolerance"], row["cost"] <= row["budget"]) == (0, True)
    assert "budget 0.01, tolerance 0%:" in cli(*command).out
