"""The greedy rule ``myopic``, against theory and against the plain Python one in ``baselines``."""

from dataclasses import replace

import numpy as np
import pytest

from baselines.myopic import FIRST_PRICE, Myopic
from sbp_gym import SBPEnv, compare, evaluate, load_scenario, make_policy
from sbp_gym.policies.myopic import costs
from tests.helpers import constant_sizes, decisions, in_other_money, in_other_units

BURSTY = load_scenario("bursty")


def test_a_job_adds_the_time_by_which_it_outlives_the_others():
    """The longest of n exponential lives lasts 1 + 1/2 + … + 1/n, so the nth job adds 1/n."""
    additions = costs.additions_of(constant_sizes(4, [1]))
    assert additions["rent"][0] == pytest.approx([1, 1 / 2, 1 / 3, 1 / 4, np.inf])


def test_the_additions_sum_to_a_runs_server_time_and_contention():
    scenario = load_scenario("sizes")
    additions, sums, paid = costs.additions_of(scenario), np.zeros(2), np.zeros(2)
    for _, info, action in decisions(make_policy("best-fit"), scenario, 20, 10_000, horizon=None):
        sums += additions[info["phase"], action].item()
        paid += info["price"] * info["elapsed"], info["cost"]
    rent, excess = sums * scenario.price_unit
    # The rent is read at each step's end, and so is a little short.
    assert rent == pytest.approx(paid[0], rel=0.04)
    assert scenario.budget * (excess + rent) == pytest.approx(paid[1], rel=0.08)


@pytest.mark.parametrize("name", ["bursty", "cpu-mem", "gpus", "fixed-size"])
@pytest.mark.kernels
@pytest.mark.thorough_except("bursty", "gpus")
def test_at_a_fixed_price_it_takes_the_plain_files_cheapest_placement(name, monkeypatch):
    monkeypatch.setattr(costs, "_PRICE", costs._PRICE.for_option(FIRST_PRICE))
    plain = Myopic()
    plain.reset(SBPEnv(name))
    for _, info, action in decisions(make_policy("myopic"), name, 50, 1000):
        by_action = plain.costs(info)
        assert by_action[action] == pytest.approx(by_action.min(), rel=1e-6)


def test_the_plain_file_scores_as_the_compiled_rule_does_and_both_keep_the_budget():
    plain, compiled = compare([Myopic(), "myopic"], "sticky", 100, horizon=400)
    assert plain.score == pytest.approx(compiled.score, rel=0.06)
    assert [plain.cost, compiled.cost] == pytest.approx([plain.budget] * 2, rel=0.02)


def test_the_plain_file_keeps_the_budget_on_a_tiny_cluster_where_contention_comes_in_bursts():
    tiny = replace(BURSTY, capacity={"cpu": 5}, max_jobs=3, budget=0.02)
    result = evaluate(Myopic(), tiny, 3, horizon=4000)
    assert result.cost == pytest.approx(result.budget, rel=0.04)


def test_a_budget_of_zero_is_kept_exactly():
    """A server of 12 cores holds four jobs that may each grow to 3, so 100 jobs need over 25."""
    result = evaluate("myopic", replace(BURSTY, budget=0), 100, horizon=200)
    assert (result.cost, result.within_budget) == (0, True)
    assert 25 < result.servers < 28.5


def test_moves_save_servers_and_stay_within_their_budget():
    still, moving = (
        evaluate("myopic", replace(BURSTY, move_budget=moves), 300, horizon=300)
        for moves in (None, 0.1)
    )
    assert moving.moves == pytest.approx(0.1, rel=0.02)
    assert moving.within_budget
    assert moving.servers < 0.97 * still.servers


def test_units_of_time_demand_and_money_do_not_matter():
    scenario = load_scenario("sizes")
    other = in_other_money(scenario, 64)
    first, second = (evaluate("myopic", one, 50, horizon=50) for one in (scenario, other))
    assert second.servers == pytest.approx(first.servers, rel=1e-6)
    scaled = in_other_units(BURSTY, 1024, 0.25)
    first, second = (evaluate("myopic", one, 50, horizon=50) for one in (BURSTY, scaled))
    assert second.servers == pytest.approx(first.servers, rel=1e-6)
