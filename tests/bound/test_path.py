"""The path bound: its paths, its sweeps against HiGHS, and its values against known optima."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from sbp_gym import InputError, Phase, Scenario, evaluate, load_scenario, lower_bound, path_bound
from sbp_gym.bound.path import estimate
from sbp_gym.bound.path.charges import Charges, Relaxation
from sbp_gym.bound.path.events import EventKinds, draw_path
from sbp_gym.bound.path.search import FINE, PriceSearch, search_paths
from sbp_gym.bound.path.sweep import Sweeps
from sbp_gym.bound.path.tuning import tune
from tests.bound.naive_path import least_charge
from tests.helpers import constant_sizes, in_other_money, in_other_units

THREE = constant_sizes(3, [1], max_jobs=3)
TWO_PHASES = replace(load_scenario("bursty"), capacity={"cpu": 5}, max_jobs=3, budget=0.02)
TWO_TYPES = Scenario(
    servers={
        "small": {"capacity": {"cpu": 4}, "max_jobs": 2, "price": 2.0},
        "large": {"capacity": {"cpu": 7}, "max_jobs": 3, "price": 3.3},
    },
    phases={
        "calm": Phase({"cpu": 1}, arrival_rate=2, departure_rate=0.5, transitions={"rush": 1}),
        "rush": Phase({"cpu": 3}, departure_rate=2, transitions={"calm": 1}),
    },
    budget=0.01,
)
SHORT_PATHS = {
    "one phase": (THREE, 40),
    "sizes that must fit": (constant_sizes(7, [2, 3]), 6),
    "two phases": (TWO_PHASES, 6),
    "a budget of zero": (replace(TWO_PHASES, budget=0), 5),
    "two types": (TWO_TYPES, 2),
    "often no jobs": (TWO_PHASES, 1.5),
}


def quietly(_label, _done):
    pass


@pytest.fixture
def short_search(monkeypatch):
    """Cut every search short, for tests that do not need it to get far."""
    monkeypatch.setattr("sbp_gym.bound.path.search._EARLY_SWEEPS", 12)
    monkeypatch.setattr("sbp_gym.bound.path.search._LATE_SWEEPS", 12)
    monkeypatch.setattr("sbp_gym.bound.path.search._COOLING", 20)
    monkeypatch.setattr(estimate, "_PATHS", 2)


def relaxed(scenario, r):
    return Relaxation(scenario, lower_bound(scenario, r))


@cache
def short_path(name):
    """A short path under arbitrary charges, with its least charge and prices according to HiGHS."""
    relaxation, rng = relaxed(*SHORT_PATHS[name]), np.random.default_rng(1)
    path = draw_path(relaxation.kinds, 4 * relaxation.scenario.mean_lifetime, rng)
    is_active = ~relaxation.scenario.configurations.is_empty
    penalty = rng.normal(0, 0.02, relaxation.effects.jobs.shape) * is_active
    charges = Charges(1.3 * relaxation.bound.budget_price, penalty, np.zeros(len(penalty)))
    return relaxation, charges, path, *least_charge(relaxation, charges, path)


def sweeps_of(name):
    relaxation, charges, path, least, prices = short_path(name)
    return Sweeps(relaxation.effects, relaxation.tariff(charges, path), path), least, prices


@pytest.mark.kernels
@pytest.mark.parametrize("name", SHORT_PATHS)
def test_the_sweep_equals_highs_at_its_prices_and_is_below_at_any_others(name):
    sweeps, least, prices = sweeps_of(name)
    assert sweeps.total(prices) == pytest.approx(least, abs=1e-6)
    rng = np.random.default_rng(2)
    for spread in (1e-4, 1e-2, 1, 100):
        assert sweeps.total(rng.normal(prices, spread)) < least + 1e-7


@pytest.mark.parametrize("name", SHORT_PATHS)
def test_the_search_nearly_reaches_highs_and_is_below_however_early_it_stops(name):
    relaxation, charges, path, least, _ = short_path(name)
    best = least / path.duration / math.sqrt(relaxation.bound.r)
    hasty = PriceSearch(relaxation, charges, path)
    assert hasty.score() < best
    for softness in (1, 0.1, 0.001):
        hasty.improve(softness, sweeps=2, is_early=True)
        assert hasty.score() < best
    (search,) = search_paths(relaxation, [charges], [path], FINE, quietly, "")
    job_prices = relaxation.bound.price / math.sqrt(relaxation.bound.r)
    assert best - 0.01 * job_prices < search.score() < best + 1e-7


@pytest.mark.kernels
@pytest.mark.parametrize("name", SHORT_PATHS)
def test_the_gradient_equals_central_differences(name):
    sweeps, _, prices = sweeps_of(name)
    prices, softnesses, step = prices + 0.05, (0.3, 2.0), 1e-6
    differences = [
        (sweeps.total(prices + move, *softnesses) - sweeps.total(prices - move, *softnesses))
        / (2 * step)
        for move in step * np.eye(len(prices))
    ]
    assert sweeps.with_gradient(prices, *softnesses)[1] == pytest.approx(differences, abs=1e-4)


def test_paths_are_steady_from_their_start_and_their_bets_are_fair():
    """Events come at their steady rates, and surprises average zero, though phases often empty."""
    scenario, r, duration, count = load_scenario("mixed"), 2, 3, 600
    kinds, rng = EventKinds.of(scenario, r), np.random.default_rng(0)
    paths = [draw_path(kinds, duration, rng) for _ in range(count)]
    events = [np.bincount(path.events.kind[:-1], minlength=len(kinds)) for path in paths]
    # Worked by hand. Each line is the starts, the arrivals, or what leaves one phase.
    calm, rush, batch = 10.8 / 11, 2.4 / 11, 0.4
    expected = r * np.concatenate(
        [
            [calm, rush, batch],
            duration * np.array([0.6, 0.4]),
            duration * calm * np.array([0.5, 1]),
            duration * rush * np.array([0.5, 4]),
            [duration * batch],
        ]
    )
    for samples, mean in ((events, expected), ([path.surprise for path in paths], 0)):
        error = np.std(samples, axis=0) / math.sqrt(count)
        assert (abs(np.mean(samples, axis=0) - mean) <= 3 * error).all()


@pytest.mark.parametrize(
    ("scenario", "r", "horizon", "optimum", "share"),
    [(THREE, 25, 25, 0.286, 0.75), (TWO_PHASES, 8, 50, 0.135, 0.6)],
    ids=["one phase", "two phases"],
)
def test_the_bound_is_most_of_the_exact_optimum_and_no_more(scenario, r, horizon, optimum, share):
    """The optima's scores come from a separate program, by value iteration."""
    floor = path_bound(scenario, r, horizon=horizon)
    assert share * optimum < floor.score < optimum
    assert floor.interval[0] < floor.score < floor.interval[1] < 1.3 * floor.score
    assert floor.servers == pytest.approx(lower_bound(scenario, r).servers + floor.score * r**0.5)


@pytest.mark.parametrize(
    ("scenario", "r", "policy"),
    [(TWO_PHASES, 20, "index:trials=no"), (TWO_TYPES, 30, "index")],
    ids=["two phases", "two types"],
)
@pytest.mark.thorough_except("two phases")
def test_the_bound_is_below_the_score_of_a_policy_that_keeps_the_budget_strictly(
    scenario, r, policy
):
    """These scales are too large to solve exactly. The policy is good, so the bound is near it."""
    floor = path_bound(scenario, r, horizon=15)
    played = evaluate(policy, scenario, r, horizon=10_000, tolerance=0)
    assert played.cost <= played.budget
    assert 0.4 * played.score < floor.interval[0] < played.intervals["score"][1]


def test_tuned_charges_tighten_the_bound_on_paths_that_they_never_saw():
    relaxation = relaxed(TWO_PHASES, 8)
    pilots, paths = estimate.draw_paths(relaxation, 50, seed=1)
    tuned = tune(relaxation, pilots, quietly)
    plain = relaxation.without_penalty(relaxation.bound.budget_price)
    scores = [
        estimate.bound_on_paths(relaxation, charges, paths[:2], quietly).score
        for charges in (plain, relaxation.without_penalty(tuned.budget_price), tuned)
    ]
    assert scores[0] < scores[1] < scores[2]
    durations = [path.events.wait[-1] for path in pilots + paths]
    assert len(set(durations)) == len(durations)


@pytest.mark.parametrize(
    ("scenario", "price"), [(TWO_PHASES, 1), (TWO_TYPES, 2)], ids=["one type", "two types"]
)
def test_at_a_tiny_scale_each_job_has_the_cheapest_server_to_itself(scenario, price):
    r = 0.002
    floor = path_bound(scenario, r, horizon=100_000)
    assert floor.price == pytest.approx(price * r * scenario.mean_jobs.sum(), rel=0.04)
    assert (floor.budget_price, floor.only_within_budget) == (0, False)


@pytest.mark.usefixtures("short_search")
def test_a_slack_budget_is_the_same_as_no_contention():
    """Servers that hold three jobs at most, and may overrun freely, are those of THREE."""
    slack = constant_sizes(2, [1], max_jobs=3, budget=100)
    floor = path_bound(slack, 2, horizon=10)
    assert floor == path_bound(THREE, 2, horizon=10)
    assert floor.score > 0


@pytest.mark.usefixtures("short_search")
def test_a_budget_of_zero_forbids_contention_but_only_to_policies_that_keep_it():
    zero = path_bound(constant_sizes(3, [1], max_jobs=4, budget=0), 2, horizon=10)
    forbidden = path_bound(THREE, 2, horizon=10)
    assert zero.score == pytest.approx(forbidden.score, rel=0.05)
    assert zero.score > 0
    assert (zero.only_within_budget, forbidden.only_within_budget) == (True, False)


@pytest.mark.usefixtures("short_search")
def test_the_seed_decides_the_result_and_the_cores_do_not(monkeypatch):
    first = path_bound(THREE, 3, horizon=5, seed=7)
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    assert path_bound(THREE, 3, horizon=5, seed=7) == first
    assert path_bound(THREE, 3, horizon=5, seed=8).score != first.score


@pytest.mark.parametrize(
    ("scenario", "other", "r", "factor"),
    [
        (TWO_TYPES, in_other_money(TWO_TYPES, 1000), 2, 1000),
        (TWO_PHASES, in_other_units(TWO_PHASES, time=3600, demand=1e-3), 4, 1),
    ],
    ids=["money", "time and demand"],
)
@pytest.mark.usefixtures("short_search")
def test_units_do_not_matter(scenario, other, r, factor):
    ours, theirs = path_bound(scenario, r, horizon=10), path_bound(other, r, horizon=10)
    assert ours.score > 0
    assert theirs.score == pytest.approx(factor * ours.score, rel=0.01)
    assert theirs.servers == pytest.approx(ours.servers, rel=0.01)


def test_paths_with_no_events_give_the_lps_bound():
    floor = path_bound(TWO_PHASES, 0.002, horizon=1)
    assert (floor.score, floor.price) == (0, lower_bound(TWO_PHASES, 0.002).price)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        pytest.param({"scenario": "daily"}, "daily has a cycle", id="a cycle"),
        pytest.param({"scenario": "movable"}, "movable allows moves", id="moves"),
        pytest.param({"r": 1e6}, r"too large.* use r = 8800 or less", id="a large r"),
        pytest.param({"horizon": 1e6}, "too large.* shorter horizon", id="long paths"),
        pytest.param({"horizon": 1e308}, "horizon must be from", id="endless paths"),
        pytest.param({"horizon": 1e-300}, "horizon must be from", id="vanishing paths"),
        pytest.param({"r": 1e-9}, "1e-09 jobs at once", id="too few jobs"),
        pytest.param({"r": 0}, "r must be positive", id="no r"),
        pytest.param({"horizon": 0}, "horizon must be positive", id="no horizon"),
        pytest.param({"seed": -1}, "seed must be at least 0", id="a negative seed"),
    ],
)
def test_what_cannot_be_bounded_is_refused_before_any_solve(arguments, message, monkeypatch):
    monkeypatch.delattr(estimate, "lower_bound")
    with pytest.raises(InputError, match=message):
        path_bound(**arguments)
