"""The index policy on scenarios, and the adaptive policies that estimate the rates."""

import numpy as np
import pytest

from sbp_gym import compare, evaluate, load_scenario, make_policy, record_trace
from sbp_gym.env import SBPEnv
from sbp_gym.scenario import with_rates
from sbp_gym.scenario.generated import random_scenario
from sbp_gym.trace import Trace
from tests.helpers import SMALL, Stepped, decisions


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("r", [100, 1000])
@pytest.mark.long
@pytest.mark.thorough_except(
    "1000-bursty", "100-sticky", "100-cpu-mem", "100-mixed", "100-fixed-size"
)
def test_index_is_within_budget_and_no_worse_than_tuned_best_fit(name, r):
    results = {one.policy: one for one in compare(["index", "best-fit-tuned"], name, r)}
    assert results["index"].within_budget
    assert results["index"].score <= 0.3
    assert results["index"].intervals["score"][0] <= results["best-fit-tuned"].intervals["score"][1]


def test_index_finds_a_kind_of_server_that_greedy_choices_never_build():
    first, second = compare(["index", "best-fit-tuned"], random_scenario(92), 1000)
    assert first.policy == "index"
    assert first.score < 0.7 * second.score


@pytest.mark.kernels
def test_the_backlogs_and_occupied_configurations_of_index_equal_a_recount():
    policy = make_policy("index:trials=no")
    offsets = []
    for env, _, _ in decisions(policy, "cpu-mem", 50, 500):
        state = policy._driver.dispatcher
        offsets.append(state.backlog - env.cluster.counts @ state.requests)
        assert sorted(state.occupied[: state.length[0]]) == [0, *np.flatnonzero(env.cluster.counts)]
    assert np.ptp(offsets, axis=0).max() < 1e-9


@pytest.mark.parametrize("scenario", ["bursty", "cpu-mem"])
@pytest.mark.parametrize("name", ["index", "jrs"])
@pytest.mark.thorough_except("index-bursty")
def test_adaptive_policies_catch_up_with_informed_ones(name, scenario):
    first, second = compare([name, f"adaptive-{name}"], scenario, 1000, warmup=50, horizon=4000)
    assert abs(first.score - second.score) < 0.1
    assert first.within_budget
    assert second.within_budget


def test_an_adaptive_policy_learns_the_rates_through_env_step():
    policy = make_policy("adaptive-index")
    assert evaluate(Stepped(policy), "cpu-mem", horizon=200).score < 0.3
    truth = load_scenario("cpu-mem")
    estimate = policy.estimate()
    assert estimate.arrival_rates == pytest.approx(100 * truth.arrival_rates, rel=0.05)
    assert estimate.transition_rates == pytest.approx(truth.transition_rates, rel=0.05)


def joined(first, second):
    """One trace that plays ``first`` and then ``second``."""
    return Trace(
        name="joined",
        resources=first.resources,
        duration=first.duration + second.duration,
        interval=0.0,
        job=np.append(first.job, second.job + len(first.ends)),
        time=np.append(first.time, second.time + first.duration),
        demand=np.vstack([first.demand, second.demand]),
        ends=np.append(first.ends, second.ends + first.duration),
    )


@pytest.mark.parametrize(("name", "allowed"), [("index", 0.01), ("jrs", 0.06)])
@pytest.mark.thorough
def test_adaptive_policies_recover_when_the_mix_changes(name, allowed):
    before = load_scenario("bursty")
    after = with_rates(before, [0.1, 0.9], before.transition_rates, before.departure_rates)
    trace = joined(
        *(record_trace(one, 500, horizon=length) for one, length in ((before, 30), (after, 90)))
    )
    env = SBPEnv(before, trace=trace, detailed_info=True)
    policy = make_policy(f"adaptive-{name}")
    servers = []
    (observation, info), truncated = env.reset(seed=0), False
    policy.reset(env)
    while not truncated:
        observation, _, _, truncated, info = env.step(policy(observation, info))
        servers += [info["servers"]] * (env.cluster.time > 60)
    assert policy.estimate().arrival_rates == pytest.approx([50, 450], rel=0.05)
    assert np.mean(servers) == pytest.approx(evaluate(name, after, 500).servers, rel=allowed + 0.01)
