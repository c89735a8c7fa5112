"""The heuristics on scenarios, against plain Python versions and theory; and their options."""

import math
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import fsolve
from scipy.special import factorial

from baselines.best_fit import BestFit
from baselines.grand import Grand
from sbp_gym import InputError, SBPEnv, ScorePolicy, compare, evaluate, make_policy
from tests.helpers import constant_sizes, decisions, overlap


@pytest.mark.parametrize("name", ["bursty", "cpu-mem", "families", "gpus"])
@pytest.mark.parametrize("limit", [1.0, 0.8])
@pytest.mark.kernels
def test_best_fit_makes_the_plain_files_choices(name, limit):
    """The compiled best-fit takes the same action as the plain Python one in ``baselines``."""
    for _, info, action in decisions(make_policy(f"best-fit:limit={limit}"), name, 50, 1500):
        assert action == BestFit(limit)(None, info)


@pytest.mark.kernels
def test_first_fit_takes_the_lowest_number_that_fits():
    expected = None
    for env, info, action in decisions(make_policy("first-fit:limit=0.9"), "cpu-mem", 50, 1500):
        if expected is not None:
            assert info["events"][0].server == expected
        table, configs = env.cluster.configurations, env.cluster.server_configurations
        fits = table.load[table.add[configs, info["phase"]]].max(axis=1) <= 0.9 + 1e-9
        servers = np.flatnonzero(fits & (configs > 0) & (info["action_mask"][configs] > 0))
        expected = servers[0] if len(servers) else None
        assert (action == 0) == (expected is None)


@pytest.mark.kernels
def test_sum_of_squares_leaves_the_least_sum():
    def total(loads):
        return sum(n**2 for load, n in Counter(loads).items() if 0 < load <= 15 - 2)

    for env, info, action in decisions(make_policy("sum-of-squares"), "fixed-size", 60, 600):
        sizes = env.cluster.configurations.counts @ [2, 3]
        loads = np.repeat(sizes, env.cluster.counts).tolist()
        sums = {}
        for config in np.flatnonzero(info["action_mask"]):
            after = [0, *loads]
            after[after.index(sizes[config])] += (2, 3)[info["phase"]]
            sums[config] = total(after)
        assert sums[action] == min(sums.values())


@pytest.mark.parametrize(("a", "published"), [(0.1, 0.5197), (0.01, 0.3872), (0.001, 0.3331)])
def test_grand_reaches_its_product_form(a, published):
    """In a large cluster GRAND uses the servers of its product-form limit, which is solved here."""
    scenario = constant_sizes(9, [2, 3])
    counts = scenario.configurations.counts[1:]

    def servers(log_theta):
        return a * np.exp(counts @ log_theta) / factorial(counts).prod(axis=1)

    limit = servers(fsolve(lambda log_theta: servers(log_theta) @ counts - 0.5, [1, 1])).sum()
    assert limit == pytest.approx(published, abs=1e-4)
    result = evaluate(f"grand:a={a}", scenario, 30_000, horizon=60, warmup=40)
    assert result.servers / 30_000 == pytest.approx(limit, rel=0.004)


def test_grands_variants_agree_when_they_offer_as_many_empty_servers():
    a, p, c = (
        evaluate(f"grand:{option}", r=10_000, horizon=30) for option in ("a=0.01", "p=0.5", "c=100")
    )
    assert a.servers == pytest.approx(p.servers, rel=0.003)
    assert a.servers == pytest.approx(c.servers, rel=0.003)
    assert evaluate("grand:c=10", r=10_000, horizon=30).servers < 0.8 * a.servers


@pytest.mark.kernels
@pytest.mark.thorough
def test_grand_agrees_with_the_plain_file():
    """The compiled GRAND scores as the plain Python one in ``baselines`` does."""
    first, second = compare(["grand", Grand()], "sticky", 150, horizon=1000)
    assert all(overlap(first, second, field) for field in ("servers", "cost", "score"))


@pytest.mark.parametrize("name", ["best-fit:", "first-fit:", "sum-of-squares:", "grand:c=1,"])
@pytest.mark.parametrize("scenario", ["bursty", "mixed"])
def test_a_tuned_limit_spends_the_budget(name, scenario):
    result = evaluate(f"{name}limit=tuned", scenario, 1000, horizon=400)
    assert result.cost == pytest.approx(result.budget, rel=0.02)


def test_a_score_table_is_the_same_as_the_callable():
    def emptiest(counts, phase):
        return 99 if not any(counts) else sum(counts) if sum(counts) < 5 else math.inf

    def by_hand(observation, info):
        counts = info["cluster"].configurations.counts
        return min(np.flatnonzero(info["action_mask"]), key=lambda k: emptiest(counts[k], 0))

    tabulated, stepped = compare([ScorePolicy(emptiest), by_hand], horizon=50)
    assert tabulated.servers == pytest.approx(stepped.servers, rel=1e-3)
    assert {tabulated.policy, stepped.policy} == {"emptiest", "by_hand"}
    with pytest.raises(InputError, match="gave nan"):
        evaluate(ScorePolicy(lambda counts, phase: math.nan))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("bestfit", "did you mean 'best-fit'"),
        ("grand:b=1", "unknown option 'b'"),
        ("grand:a", "name=value"),
        ("grand:a=1,a=2", "twice"),
        ("grand:a=1,p=0.5", "only one"),
        ("grand:a=nan", "finite"),
        ("grand:p=2", "at most 1"),
        ("best-fit:limit=0", "positive"),
        ("best-fit:limit=auto", '"tuned"'),
        ("jrs:token_limit=-1", "at least 0"),
        ("jrs:jobs=3", "subroutine=threshold"),
        ("jrs:subroutine=threshold,jobs=11", "do not always fit"),
        ("no_such_module:policy", "No module named"),
        ("baselines.grand:Grnad", "did you mean 'Grand'"),
        ("math:pi", "a callable"),
        ("math:sqrt", "two arguments"),
    ],
)
def test_bad_policies_are_named(spec, message):
    with pytest.raises(InputError, match=message):
        evaluate(spec)


def test_a_policy_with_a_record_refuses_to_lose_track():
    policy, env = make_policy("jrs"), SBPEnv()
    observation, info = env.reset(seed=0)
    with pytest.raises(InputError, match=r"call policy.reset"):
        policy(observation, info)
    policy.reset(env)
    assert policy(observation, info) == policy(observation, info)
    env.step(0)
    env.step(0)
    with pytest.raises(InputError, match="must choose every action"):
        policy(observation, info)
    with pytest.raises(InputError, match=r"call policy.reset"):
        policy(*env.reset(seed=0))


OPTIONS = ["limit", "a", "p", "c", "jobs", "token_limit", "subroutine", "trials", "price", ""]
VALUES = [
    "0",
    "1",
    "-1",
    "0.5",
    "1e-300",
    "1e300",
    "nan",
    "9" * 30,
    "tuned",
    "none",
    "threshold",
    "",
]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["jrs", "grand", "best-fit", "first-fit", "sum-of-squares", "index"]),
    st.sampled_from(OPTIONS),
    st.sampled_from(VALUES),
)
def test_any_option_gives_a_score_or_one_error(name, option, value):
    with suppress(InputError):
        result = evaluate(f"{name}:{option}={value}", horizon=2, warmup=0)
        assert 0 <= result.score < math.inf
