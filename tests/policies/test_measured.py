"""The policies on measured load: their budgets, their running sums and their lookups."""

from dataclasses import replace

import numpy as np
import pytest

from sbp_gym import Trace, load_scenario, make_policy, replay
from sbp_gym.policies import DEPLOYED, PREDICTORS
from sbp_gym.score.on_traces.runs import play
from sbp_gym.score.runs import start_run
from sbp_gym.score.statistics import mean_of
from sbp_gym.trace.generated import CAPACITY, generated_trace
from sbp_gym.world import RecordedWorld, ServerSettings
from tests.helpers import sampled
from tests.trace.generated import generated

UNIT = {"cpu": 1}
TERMS = ServerSettings(UNIT, "overrun", 0.01)
SELECTORS = "best-fit", "best-fit-tuned", "first-fit", "grand:c=5", "sum-of-squares"
HEURISTICS = "index", "best-fit-tuned", *PREDICTORS, *DEPLOYED


def with_memory(trace):
    """A second resource, which is the tighter one for some jobs."""
    factors = np.random.default_rng(0).uniform(0.3, 1.4, (len(trace.ends), 1)).astype(np.float32)
    limits = None if trace.limits is None else np.hstack([trace.limits, trace.limits * factors])
    demand = np.hstack([trace.demand, trace.demand * factors[trace.job]])
    return replace(trace, resources=("cpu", "memory"), demand=demand, limits=limits)


@pytest.fixture(scope="module")
def large_worlds():
    """Twenty workloads of hundreds of servers. Every other one has two resources."""
    traces = [generated(seed, days=1, jobs_present=3000) for seed in range(100, 120)]
    traces[::2] = map(with_memory, traces[::2])
    return [
        RecordedWorld(trace, TERMS._replace(capacity=dict.fromkeys(trace.resources, 1)))
        for trace in traces
    ]


@pytest.mark.parametrize(
    "spec", [*SELECTORS, *sorted({*HEURISTICS} - {*SELECTORS, "most-allocated"})]
)
@pytest.mark.long_except("best-fit")
@pytest.mark.thorough_except("best-fit")
def test_a_lookup_needs_as_many_servers_as_the_full_scan(large_worlds, spec):
    ratios = []
    for world in large_worlds:
        world.scan_up_to = 0
        looked_up = play(make_policy(spec), spec, world, 0)
        world.scan_up_to = 10**9
        ratios.append(looked_up.servers / play(make_policy(spec), spec, world, 0).servers)
    excess = mean_of(np.subtract(ratios, 1))
    assert abs(excess.value) < max(0.005, excess.error)


@pytest.mark.parametrize(
    "spec", ["index", "learned", "best-fit", "grand", "sum-of-squares", "clairvoyant"]
)
@pytest.mark.kernels
def test_lookups_respect_max_jobs(spec):
    scenario = replace(load_scenario("cpu-mem"), capacity={"cpu": 1, "memory": 1}, max_jobs=2)
    world = RecordedWorld(
        with_memory(generated(1, days=1, jobs_present=1500)), ServerSettings.of(scenario)
    )
    run = start_run(spec, make_policy(spec), world, 0)
    for time in range(20, 280, 20):
        run.advance(time)
        assert run.cluster.accounting.usage.servers["jobs"].max() == 2


@pytest.mark.parametrize("spec", ["index", "learned"])
@pytest.mark.kernels
def test_running_sums_equal_a_recount(spec):
    world = RecordedWorld(
        with_memory(generated(2, days=2)), ServerSettings({"cpu": 1, "memory": 1}, "overrun", 0.01)
    )
    run = start_run("", make_policy(spec), world, 0)
    for time in range(50, 550, 50):
        run.advance(time)
        sums = run._dispatcher.sums
        recount = np.zeros_like(sums.by_server)
        np.add.at(recount, sums.homes, sums.by_job)
        assert recount.any()
        assert (recount == sums.by_server).all()


@pytest.mark.parametrize("seed", range(200, 212))
@pytest.mark.long
def test_index_keeps_its_budget_and_is_near_the_best_on_workloads_that_it_was_not_tuned_on(seed):
    rows = replay(generated(seed), policies=HEURISTICS, capacity=UNIT)
    best = min(row.servers for row in rows if row.within_budget and not row.oracle)
    assert rows["index"].within_budget
    assert rows["index"].servers < 1.03 * best


@pytest.mark.parametrize("jobs_present", [8, 100])
@pytest.mark.parametrize("seed", [201, 202, 203])
@pytest.mark.parametrize("spec", ["index", "learned"])
def test_budgets_are_kept_under_the_overload_and_forbidden_costs(spec, seed, jobs_present):
    trace = generated(seed, jobs_present=jobs_present)
    policies = [spec, "reserve"]
    overload = replay(trace, policies=policies, capacity=UNIT, cost="overload")
    assert overload[spec].within_budget
    assert overload[spec].servers <= overload["reserve"].servers
    with_requests = replace(
        trace,
        limits=np.maximum.reduceat(trace.demand, np.flatnonzero(np.diff(trace.job, prepend=-1))),
    )
    forbidden = replay(with_requests, policies=policies, capacity=UNIT, cost="forbidden")
    assert forbidden[spec].cost == 0
    assert forbidden[spec].servers < 1.03 * forbidden["reserve"].servers


def steady_jobs(starts, lives, size, duration):
    return Trace(
        name="steady",
        resources=("cpu",),
        duration=duration,
        interval=0,
        job=np.arange(len(starts)),
        time=starts,
        demand=np.full((len(starts), 1), size),
        ends=starts + lives,
        limits=np.full((len(starts), 1), size),
    )


@pytest.mark.parametrize(
    "spec", ["index", "learned", "best-fit-tuned", "limit-fraction", "n-sigma"]
)
def test_a_quiet_spell_is_not_spent_all_at_once(spec):
    """For long there is one job at a time. Then come two hundred, which stay."""
    starts = np.append(np.arange(1000.0), 1000 + np.arange(200) / 10)
    lives = np.append(np.ones(1000), np.full(200, 100))
    (row,) = replay(steady_jobs(starts, lives, 0.25, 1100), policies=spec, capacity=UNIT)
    assert row.within_budget


@pytest.mark.parametrize("spec", ["index", "learned"])
def test_a_policy_learns_whether_jobs_grow_to_their_requests(spec):
    """Jobs use a tenth of their request at first. Either they stay so, or they all grow to it."""

    def run(later_use):
        batches = [(start, [2.5] * 3 + [later_use] * 37) for start in range(0, 2000, 10)]
        trace = sampled(
            *np.repeat(np.array(batches, object), 8, axis=0), duration=2030, limits=[25] * 1600
        )
        return replay(trace, policies=[spec, "reserve"], capacity={"cpu": 100})

    loose, tight = run(2.5), run(25)
    assert loose[spec].servers < 0.25 * loose["reserve"].servers
    assert tight[spec].within_budget
    assert tight[spec].servers < 1.03 * tight["reserve"].servers


@pytest.mark.parametrize("spec", ["index", "learned"])
def test_requests_that_are_many_times_the_use_cost_few_servers_in_a_day(spec):
    """Eighty jobs stay all day. They use 2.4 servers, and ask for 64."""
    demands = np.random.default_rng(0).uniform(2, 4, (80, 288))
    trace = sampled(*((0, own) for own in demands), duration=288, limits=[80] * 80)
    (row,) = replay(trace, policies=[spec], capacity={"cpu": 100})
    assert row.within_budget
    assert row.servers <= 8


@pytest.mark.parametrize("spec", ["index", "learned"])
@pytest.mark.thorough
def test_a_short_run_spends_its_budget_and_seldom_more(spec):
    traces = (generated_trace(seed, 10) for seed in range(2000, 2100))
    rows = [replay(trace, policies=[spec], capacity=CAPACITY)[0] for trace in traces]
    spent = np.array([row.cost / row.budget for row in rows])
    assert np.median(spent) > 0.3
    assert sum(not row.within_budget for row in rows) <= 6
    assert spent.max() < 3


def test_calibration_is_never_worse_than_feedback_or_a_fine_grid():
    trace = generated(204, days=3)
    (live,) = replay(trace, policies="index", capacity=UNIT)
    (hindsight,) = replay(trace, policies="index", capacity=UNIT, calibrate=True)
    grid = replay(
        trace, policies=[f"index:price={p:g}" for p in np.geomspace(0.1, 100, 60)], capacity=UNIT
    )
    assert hindsight.cost <= 0.01
    assert hindsight.servers <= live.servers
    assert hindsight.servers < 1.03 * min(row.servers for row in grid if row.cost <= 0.01)
