"""The exact optimum's value, its stated error, and its refusals."""

import re
from contextlib import nullcontext
from dataclasses import replace

import pytest

import sbp_gym
from sbp_gym import InputError, Phase, Scenario
from sbp_gym.bound.exact import MAX_STATES, count_states, search, size
from tests.bound.naive_optimum import NaiveProblem, random_scenario
from tests.helpers import constant_sizes, in_other_money, in_other_units

THREE = constant_sizes(3, [1], max_jobs=3)
FEW_JOBS = 0.25
"""A mean number of jobs at which the cut-off is five, so that HiGHS is quick."""


def two_with_a_high_one(counts):
    """A cost that falls when a third job joins, unlike any of the named ones."""
    return float(sum(counts) == 2 and counts[1] > 0)


def oversized(budget):
    """Half of the jobs overload any server, so the budget is kept only by putting them together."""
    return constant_sizes(1, [2, 0.1], max_jobs=2, cost="overload", budget=budget)


def three_stages():
    """Jobs arrive in one phase and leave from the third. A fourth phase never occurs."""
    phases = {
        "unused": Phase({"cpu": 1}, departure_rate=1),
        "start": Phase({"cpu": 1}, arrival_rate=1, transitions={"peak": 2, "end": 1}),
        "peak": Phase({"cpu": 3}, transitions={"end": 4}),
        "end": Phase({"cpu": 2}, departure_rate=3),
    }
    return Scenario(capacity={"cpu": 4}, max_jobs=2, phases=phases, budget=0.005)


def solved(scenario, jobs=FEW_JOBS):
    return sbp_gym.optimum(scenario, jobs / scenario.mean_jobs.sum(), progress=False)


BINDING = {
    **{
        f"{name}, {types} types, seed {seed}": random_scenario(seed, cost, types)
        for name, cost, types, seed in [
            ("overrun", "overrun", 1, 1),
            ("overrun", "overrun", 2, 4),
            ("overload", "overload", 1, 8),
            ("custom", two_with_a_high_one, 1, 24),
        ]
    },
    "three stages": three_stages(),
    "oversized jobs": oversized(0.505),
}
NOT_BINDING = {
    "forbidden": random_scenario(20, "forbidden", 2),
    "a slack budget": replace(random_scenario(3, "overrun", 1), budget=0.3),
}


@pytest.mark.parametrize("name", [*BINDING, *NOT_BINDING])
@pytest.mark.kernels
def test_it_equals_an_lp_over_the_same_states(name):
    scenario = {**BINDING, **NOT_BINDING}[name]
    best = solved(scenario)
    servers, price, budget_price, states = NaiveProblem(scenario, best.r, best.cut_off).solve()
    assert best.states == states == count_states(scenario, best.r)
    assert best.price == pytest.approx(price, abs=best.iteration_error + 1e-8)
    assert best.iteration_error < 2e-6 * price
    assert best.servers == pytest.approx(servers, rel=1e-5)
    assert best.budget_price == pytest.approx(budget_price, rel=0.02)
    if name in BINDING:
        assert best.budget_price > 0
        assert best.cost == pytest.approx(scenario.budget)
    else:
        assert best.cost < (scenario.budget or 1e-12)


def test_a_budget_of_zero_equals_the_lp_and_prices_contention_at_infinity():
    scenario = replace(random_scenario(6, "overrun", types=2), budget=0)
    best = solved(scenario, jobs=0.15)
    _, price, _, states = NaiveProblem(scenario, best.r, best.cut_off).solve()
    assert best.price == pytest.approx(price, rel=1e-6)
    assert (best.cost, best.budget_price) == (0, float("inf"))
    assert best.states < states  # Those that risk contention are left out.


def test_three_jobs_to_a_server_matches_a_separate_value_iteration():
    """The figure is from a program that shares no code with this one, with a higher cut-off."""
    best = sbp_gym.optimum(THREE, r=25)
    assert best.price - best.error < 9.7634 < best.price
    assert best.error < 1e-4 * best.price
    assert (best.servers, best.score) == (pytest.approx(best.price), pytest.approx(0.286, abs=5e-4))


@pytest.mark.parametrize("name", ["overrun, 2 types, seed 4", "oversized jobs"])
def test_the_stated_error_covers_what_a_low_cut_off_loses(name, monkeypatch):
    precise = solved(BINDING[name], jobs=1)
    monkeypatch.setattr(size, "_CUT_OFF_ERROR", 0.05)
    rough = solved(BINDING[name], jobs=1)
    assert rough.cut_off < precise.cut_off
    assert 10 * precise.error < rough.price - precise.price < rough.error


def test_the_stated_error_covers_what_an_early_stop_loses(monkeypatch):
    scenario = BINDING["overload, 1 types, seed 8"]
    precise = solved(scenario, jobs=1.5)
    monkeypatch.setattr(search, "_TOLERANCE", 0.02)
    rough = solved(scenario, jobs=1.5)
    assert 10 * precise.iteration_error < abs(rough.price - precise.price) < rough.iteration_error


def test_other_units_of_time_demand_and_money_give_the_same_optimum():
    scenario = replace(sbp_gym.load_scenario("bursty"), capacity={"cpu": 5}, max_jobs=3)
    best = solved(scenario, jobs=0.5)
    other = solved(in_other_money(in_other_units(scenario, time=1e-4, demand=1e9), 1e6), jobs=0.5)
    assert (other.servers, other.price) == pytest.approx((best.servers, 1e6 * best.price))
    assert (other.error, other.budget_price) == pytest.approx(
        (1e6 * best.error, best.budget_price), rel=0.01
    )


def test_jobs_that_almost_never_meet_each_have_a_server():
    assert sbp_gym.optimum("bursty", r=1e-9).servers == pytest.approx(1e-9, rel=1e-6)


@pytest.mark.parametrize(
    ("scenario", "r", "message"),
    [
        pytest.param("daily", 1, "daily.* cycle", id="a cycle"),
        pytest.param("movable", 1, "movable.* moves", id="moves"),
        pytest.param("bursty", 0, "r must be positive", id="no jobs"),
        pytest.param(oversized(0), 1, "no policy can meet 0, .* size-0", id="a budget of zero"),
        pytest.param(oversized(0.1), 1, "the least that can be met", id="too low for the LP"),
        pytest.param(oversized(0.45), 0.1, "can meet 0.45 at r = 0.1", id="too low at this r"),
        pytest.param(constant_sizes(1, [1]), 1e5, "5,000 jobs.* 4800", id="too many jobs"),
    ],
)
def test_what_cannot_be_solved_is_refused(scenario, r, message):
    with pytest.raises(InputError, match=message):
        sbp_gym.optimum(scenario, r)


def largest_r_named(scenario, r, limit):
    with pytest.raises(InputError, match=limit) as refusal:
        sbp_gym.optimum(scenario, r)
    return float(re.search(r"largest r .* is (\S+)$", str(refusal.value))[1])


@pytest.mark.parametrize("r", [100, 1e100])
def test_a_large_problem_is_refused_with_the_largest_r_within_the_limit(r):
    scenario = sbp_gym.load_scenario("bursty")
    largest = largest_r_named(scenario, r, "too large to solve exactly")
    assert count_states(scenario, largest) <= MAX_STATES < count_states(scenario, 1.01 * largest)


@pytest.mark.parametrize("limit", ["states", "transitions"])
def test_the_r_that_a_refusal_names_is_solved_and_a_larger_one_is_not(limit, monkeypatch):
    monkeypatch.setattr(size, f"MAX_{limit.upper()}", 500)
    largest = largest_r_named(THREE, 100, f"{limit}.* the limit is 500")
    assert sbp_gym.optimum(THREE, largest).states <= 500
    assert largest_r_named(THREE, 1.01 * largest, limit) == largest


def test_progress_names_the_states_and_rises(monkeypatch):
    shown = []
    monkeypatch.setattr(
        search, "progress_bar", lambda _: nullcontext(lambda *one: shown.append(one))
    )
    best = solved(BINDING["overload, 1 types, seed 8"], jobs=1)
    labels, shares = zip(*shown, strict=True)
    assert set(labels) == {f"solving {best.states:,} states"}
    assert 0 == shares[0] < 0.5 < shares[-1] <= 1
    assert list(shares) == sorted(shares)
