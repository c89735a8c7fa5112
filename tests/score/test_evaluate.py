"""``evaluate`` and ``compare``: scores on scenarios, their intervals, and their table."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from sbp_gym import (
    InputError,
    ScorePolicy,
    compare,
    evaluate,
    load_scenario,
    lower_bound,
    make_policy,
)
from sbp_gym.policies import POLICIES
from sbp_gym.score.statistics import Blocks, Summary
from tests.helpers import FLEETS, SMALL, Stepped, constant_sizes, in_other_units, overlap

# Scores at r = 100, 1,000 and 10,000, from a separate prototype.
FIGURES = {
    "bursty": {
        "jrs": [3.6, 3.9, 3.9],
        "grand": [1.6, 4.6, 14],
        "best-fit-tuned": [0.23, 0.33, 0.74],
    },
    "sticky": {
        "jrs": [3.1, 3.6, 3.8],
        "grand": [1.4, 3.7, 12],
        "best-fit-tuned": [0.36, 0.69, 1.6],
    },
    "cpu-mem": {
        "jrs": [3.4, 3.8, 3.9],
        "grand": [1.5, 3.9, 12],
        "best-fit-tuned": [0.42, 0.84, 2.3],
    },
    "mixed": {
        "jrs:start_up=likeliest": [6.6, 7.3, 7.3],
        "grand": [2.3, 6.5, 20],
        "best-fit-tuned": [0.68, 1.4, 4.1],
    },
    "fixed-size": {"grand": [1.6, 4.5, 14], "best-fit": [0.26, 0.27, 0.30]},
}


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.thorough_except("bursty")
def test_scores_match_those_of_a_separate_prototype(name):
    for column, r in enumerate([100, 1000, 10_000]):
        for result in compare(list(FIGURES[name]), name, r, horizon=max(3e5 / r, 100)):
            figure = FIGURES[name][result.policy][column]
            least = 0.7 if result.policy == "best-fit-tuned" else 0.9
            assert least * figure < result.score < 1.1 * figure, (result.policy, r)
            assert result.within_budget


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("bursty", 4, 7), ("sticky", 2, 3), ("cpu-mem", 6, 9), ("mixed", 7, 8)],
)
def test_best_fit_breaks_the_budget_as_expected(name, least, most):
    """Untuned best-fit spends from ``least`` to about ``most`` times the budget."""
    result = evaluate("best-fit", name, 1000, horizon=200)
    assert least < result.cost / result.budget < 1.1 * most
    assert not result.within_budget


@pytest.mark.parametrize("name", [*SMALL, *FLEETS])
@pytest.mark.long_except("bursty")
@pytest.mark.thorough_except("bursty", "families")
def test_the_regret_identity_holds_for_every_policy(name):
    """The gap, with the overspend priced in, equals the regret (docs/background/score.md)."""
    price = lower_bound(name).budget_price
    for one in compare(None, name, 200, horizon=5000):
        priced_gap = one.gap + price * (one.cost - (one.budget or 0)) * one.price
        assert priced_gap == pytest.approx(one.regret, abs=0.005 * one.price), one.policy
        assert one.regret_from_holding.sum() + one.regret_from_placing.sum() == pytest.approx(
            one.regret
        )
        assert one.occupancy.sum() == pytest.approx(one.servers)


@pytest.mark.parametrize("name", [*POLICIES, "jrs:backups=packed", "first-fit:limit=tuned"])
def test_env_step_and_the_compiled_evaluator_agree(name):
    compiled = evaluate(name, "mixed", horizon=100)
    stepped = evaluate(Stepped(make_policy(name)), "mixed", horizon=100)
    for field in ("servers", "cost", "score"):
        assert overlap(stepped, compiled, field)
    if name in ("best-fit", "first-fit", "sum-of-squares", "grand"):  # These keep no clock.
        assert stepped.servers == pytest.approx(compiled.servers, rel=2e-3)


def test_every_policy_gets_the_same_jobs():
    counts = load_scenario("bursty").configurations.counts
    results = compare(horizon=30, seed=4)
    assert len({result.events for result in results}) == 1
    for result in results:
        assert result.occupancy @ counts == pytest.approx(results[0].occupancy @ counts)
    assert results == compare(horizon=30, seed=4) != compare(horizon=30, seed=5)


@pytest.mark.parametrize("horizon", [80, 640])
def test_intervals_cover_the_exact_truth(horizon):
    # One job per server, a quarter of them too big for it: N = r and cost = 1/4.
    scenario = constant_sizes(1, [1, 1, 1, 2], max_jobs=1, cost="overload", budget=0.5)
    results = [
        evaluate("best-fit", scenario, 10, seed=seed, horizon=horizon) for seed in range(300)
    ]
    for field, truth in {"servers": 10, "cost": 0.25}.items():
        covered = np.mean(
            [one.intervals[field][0] <= truth <= one.intervals[field][1] for one in results]
        )
        assert 0.91 <= covered <= 0.98, field


@pytest.mark.parametrize("name", ["jrs", "best-fit-tuned"])
@pytest.mark.long
@pytest.mark.thorough_except("best-fit-tuned")
def test_intervals_cover_a_long_runs_score(name):
    truth = evaluate(name, r=30, seed=999, horizon=200_000).score
    intervals = [
        evaluate(name, r=30, seed=seed, horizon=320).intervals["score"] for seed in range(150)
    ]
    assert 0.9 <= np.mean([low <= truth <= high for low, high in intervals]) < 1


def test_with_no_horizon_it_runs_until_the_intervals_are_useful():
    result = evaluate("jrs")
    assert result.settled
    assert result.intervals["score"][1] - result.score <= 0.02 * result.score
    stored = json.loads(json.dumps(result.to_dict()))
    assert (stored["score"], stored["horizon"], len(stored)) == (result.score, result.horizon, 24)


def test_an_unsettled_run_says_so():
    short = evaluate("jrs", horizon=3)
    assert not short.settled
    assert "Not settled" in str(short)
    assert not evaluate("jrs", r=10_000, horizon=60, warmup=0).settled


@pytest.mark.parametrize(
    ("slope", "drifting"),
    [pytest.param(0, False, id="noise alone"), pytest.param(30, True, id="a fading start")],
)
def test_drift_is_told_from_noise(slope, drifting):
    regret = 100 + np.random.default_rng(0).normal(size=64) + slope * np.exp(-np.arange(64) / 8)
    blocks = Blocks(np.full(64, 10.0), *np.full((2, 64), 100.0), np.ones(64), regret)
    assert Summary(blocks, r=1, budget=0.01, budget_price=1, span=1).drifting == drifting


@pytest.mark.parametrize("name", POLICIES)
def test_scores_do_not_depend_on_units(name):
    other = in_other_units(load_scenario("cpu-mem"), 1 / 4096, 0.1)
    expected = evaluate(name, "cpu-mem", horizon=100).score
    assert evaluate(name, other, horizon=100).score == pytest.approx(expected, rel=1e-6)


def test_the_table_ranks_and_keeps_text_as_text():
    scenario = replace(load_scenario("bursty"), name="[red]$x[/red] :smile:")
    results = compare(
        {"[b]mine": "best-fit", "j": "jrs", "t": "best-fit-tuned"}, scenario, horizon=200
    )
    assert [result.policy for result in results] == ["t", "j", "[b]mine"]
    text = str(results)
    for words in ("[red]$x[/red] :smile:", "!  [b]mine", "t wins", "Over budget"):
        assert words in text


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"seed": -1}, id="negative seed"),
        pytest.param({"r": 1e-9}, id="tiny r"),
        pytest.param({"horizon": 0}, id="zero horizon"),
        pytest.param({"horizon": 1e30}, id="huge horizon"),
        pytest.param({"warmup": -1}, id="negative warm-up"),
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        evaluate("jrs", **options)


def test_results_are_found_by_label_and_repeats_get_a_number():
    results = compare(["best-fit", "jrs", "best-fit"], horizon=5)
    assert results["jrs"] == results[0]
    assert results["best-fit (2)"].servers == results["best-fit"].servers
    with pytest.raises(KeyError, match="did you mean 'jrs'"):
        results["jr"]


def test_masked_actions_are_counted_and_a_bare_score_is_explained():
    answers = itertools.cycle([0, 0, 0, len(load_scenario("bursty").configurations) - 1])
    result = evaluate(lambda observation, info: next(answers), horizon=20, warmup=0)
    assert result.details["invalid_actions"] == pytest.approx(0.25, abs=0.001)
    assert "actions were masked" in str(result)
    with pytest.raises(InputError, match=r"policy mine: .* ScorePolicy"):
        compare({"mine": lambda jobs, phase: -sum(jobs)})


def test_a_doubtful_verdict_on_the_budget_says_so():
    result = evaluate("best-fit", horizon=100)
    assert "after all" not in str(result)
    assert "after all" in str(replace(result, intervals=result.intervals | {"cost": (0.009, 0.08)}))


def test_a_policy_that_never_closes_a_server_is_not_settled():
    def spread(jobs, phase):
        return sum(jobs) or 100

    result = evaluate(ScorePolicy(spread), r=1000, horizon=100)
    assert result.intervals["servers"][1] - result.servers < 1
    assert not result.settled
