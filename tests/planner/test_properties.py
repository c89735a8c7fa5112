"""How a plan's price moves as its inputs change, and how near it is to the optimum."""

import numpy as np
import pytest

from experiments.plan_properties import (
    exact_price_for_equal_jobs,
    price_list,
    prices_as_inputs_change,
)
from sbp_gym import plan
from tests.planner.naive import check, checked
from tests.planner.traces import services, steady

TOLERANCE = 1.02


@pytest.mark.parametrize("seeds", np.arange(200).reshape(40, 5), ids=lambda seeds: str(seeds[0]))
@pytest.mark.long_except("0")
@pytest.mark.thorough_except("0", "10")
def test_small_plans_move_the_right_way_with_budget_types_and_margin(seeds):
    for seed in seeds:
        prices = prices_as_inputs_change(seed)
        assert prices.with_larger_budget <= TOLERANCE * prices.usual, seed
        assert prices.with_one_more_type <= TOLERANCE * prices.usual, seed
        assert prices.with_more_margin >= prices.usual, seed


@pytest.mark.long
def test_more_margin_never_gives_a_smaller_fleet():
    trace, margins = services(5, jobs=40), [0, 0.01, 0.05, None, 0.11, 0.15, 0.2, 0.21, 0.5]
    fleets = [checked(trace, {"cpu": 16}, margin=margin).servers for margin in margins]
    assert fleets == sorted(fleets)
    assert fleets[0] < fleets[-1]


@pytest.mark.parametrize(
    ("jobs", "size", "types", "budget", "margin"),
    [
        pytest.param(24, [1.5, 6], 20, 0.01, 0.1, id="a short list"),
        pytest.param(100, [3, 5], 800, 0.01, 0.1, id="cpu binds"),
        pytest.param(333, [0.7, 9], 800, 0.01, 0, id="memory binds"),
        pytest.param(57, [5, 2], 800, 0.1, 0.25, id="a large budget"),
    ],
)
@pytest.mark.long_except("a short list")
def test_equal_steady_jobs_get_the_optimal_mix(jobs, size, types, budget, margin):
    """The optimum comes from dynamic programming, with none of the planner's code."""
    trace, servers = steady(*[size] * jobs, resources=("cpu", "memory")), price_list(types)
    found = plan(trace, servers=servers, budget=budget, margin=margin)
    check(found, trace, servers, budget=budget)
    best = exact_price_for_equal_jobs(jobs, (1 + margin) * np.array(size), servers, budget)
    assert best * (1 - 1e-9) <= found.price <= TOLERANCE * best
