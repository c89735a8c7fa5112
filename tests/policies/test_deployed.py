"""What operators run today, each against a case worked out by hand from its formula."""

import numpy as np
import pytest

from sbp_gym import InputError, evaluate, make_policy, replay
from sbp_gym.policies import DEPLOYED, ORACLES
from sbp_gym.score.runs import start_run
from sbp_gym.world import RecordedWorld, ServerSettings
from tests.helpers import sampled

BOTH = "cpu", "memory"


def homes(spec, *jobs, resources=("cpu",)):
    """Each job's server, of capacity 100. A job is (use, request), and one arrives each second."""
    end = len(jobs) + 1
    rows = [(start, [use] * (end - start)) for start, (use, _) in enumerate(jobs)]
    trace = sampled(
        *rows, duration=end, limits=[request for _, request in jobs], resources=resources
    )
    return homes_in(spec, trace)


def homes_in(spec, trace):
    world = RecordedWorld(
        trace, ServerSettings(dict.fromkeys(trace.resources, 100), "overrun", 0.01)
    )
    run = start_run(spec, make_policy(spec), world, 0)
    run.advance(trace.duration - 0.5)
    return run.cluster.jobs["server"].tolist()


@pytest.mark.kernels
def test_kubernetes_spreads_and_most_allocated_packs():
    """Requests of 70 and 50 need two servers. Then 20 fits either, and 60 neither."""
    jobs = (1, 70), (1, 50), (1, 20), (1, 60)
    assert homes("kubernetes", *jobs) == [0, 1, 1, 2]
    assert homes("most-allocated", *jobs) == [0, 1, 0, 2]


def test_kubernetes_and_most_allocated_go_by_the_mean_over_resources():
    """The means are 40 and 50, though the first server has the most CPU."""
    jobs = ((1, 1), (70, 10)), ((1, 1), (40, 60)), ((1, 1), (10, 10))
    assert homes("kubernetes", *jobs, resources=BOTH) == [0, 1, 0]
    assert homes("most-allocated", *jobs, resources=BOTH) == [0, 1, 1]


@pytest.mark.parametrize(
    ("uses", "target", "chosen"),
    [
        ((10, 25), 40, 1),  # U = 20 and 35 score 70 and 92.5.
        ((10, 35), 40, 0),  # U = 45 scores only 36.7.
        ((10, 30), 40, 1),  # U = 40 scores 100.
        ((55, 35), 40, 1),  # U = 65 and 45 score 23.3 and 36.7.
        ((10, 35), 50, 1),  # At this target they score 70 and 95.
    ],
    ids=["both below", "one above", "one at the target", "both above", "higher target"],
)
@pytest.mark.kernels
def test_trimaran_takes_the_server_that_its_formula_scores_highest(uses, target, chosen):
    jobs = (uses[0], 60), (uses[1], 60), (1, 10)
    assert homes(f"trimaran:target={target}", *jobs) == [0, 1, chosen]


def test_trimaran_needs_the_requests_to_fit():
    assert homes("trimaran", (25, 95), (5, 50), (1, 10)) == [0, 1, 1]


@pytest.mark.parametrize(
    ("use", "requested", "chosen"),
    [
        ((48, 1), (20, 1), 0),  # 48 + 0.85 × 20 = 65.
        ((49, 1), (20, 1), 1),
        ((1, 60), (1, 50), 0),  # 60 + 0.70 × 50 = 95.
        ((1, 61), (1, 50), 1),
    ],
    ids=["cpu at", "cpu above", "memory at", "memory above"],
)
def test_koordinator_admits_a_job_up_to_its_thresholds(use, requested, chosen):
    jobs = (use, (50, 50)), ((1, 1), requested)
    assert homes("koordinator", *jobs, resources=BOTH) == [0, chosen]


def test_koordinator_takes_the_least_used():
    """The means are 35 and 32.5. Against the thresholds, the second server would be the fuller."""
    jobs = ((10, 60), (90, 90)), ((55, 10), (90, 90)), ((1, 1), (5, 5))
    assert homes("koordinator", *jobs, resources=BOTH) == [0, 1, 1]
    assert homes("koordinator:cpu=0.5", *jobs, resources=BOTH) == [0, 1, 0]


@pytest.mark.parametrize("spec", ["koordinator", "koordinator:limit=3"])
def test_koordinator_needs_the_requests_to_fit(spec):
    """The first server is the less used, but has no room for the third job's memory."""
    jobs = ((1, 1), (10, 95)), ((20, 20), (10, 50)), ((1, 1), (10, 10)), ((1, 1), (10, 5))
    assert homes(spec, *jobs, resources=BOTH) == [0, 1, 1, 0]


@pytest.mark.kernels
def test_koordinator_fills_a_large_cluster_by_requests():
    """Too many servers to scan, all about as idle. Each takes four requests, and no more."""
    jobs = [(0, [0.01] * 2)] * 4000
    servers = homes_in("koordinator", sampled(*jobs, duration=2, limits=[25] * len(jobs)))
    assert np.bincount(servers).tolist() == [4] * 1000


def placed_by_novas_formula(requests, ratios):
    """Filter, and then weigh. ``requests`` is (jobs, 2): the CPU and the memory, out of 100."""
    used, servers = np.zeros((0, 2)), []
    for request in requests:
        passed = np.flatnonzero((used + request <= 100 * ratios).all(axis=1))
        if not len(passed):
            used, passed = np.vstack([used, [0, 0]]), [len(used)]
        free = np.maximum([100 * ratios[0], 100] - used[passed], 0)
        weights = (free / np.maximum(free.max(axis=0), 1e-9)).sum(axis=1)
        servers.append(passed[weights.argmax()])
        used[servers[-1]] += request
    return servers


@pytest.mark.parametrize("ratios", [(4, 1), (2, 1.5)], ids=["defaults", "memory overcommitted"])
@pytest.mark.kernels
def test_nova_weighs_as_its_formula_does(ratios):
    rng = np.random.default_rng(0)
    large, small = rng.uniform(30, 95, (20, 2)), rng.uniform(1, 15, (60, 2))
    requests = np.vstack([large, small])
    jobs = [((1, 1), request) for request in requests]
    chosen = homes("nova:cpu={},memory={}".format(*ratios), *jobs, resources=BOTH)
    assert chosen == placed_by_novas_formula(requests, np.array(ratios))


def test_nova_weighs_each_resource_against_the_most_that_is_free():
    """Free are (390, 10) and (300, 40), which weigh 1 + 0.25 and 0.77 + 1. GPUs are not weighed."""
    jobs = ((1, 1, 1), (10, 90, 0)), ((1, 1, 1), (100, 60, 99)), ((1, 1, 0), (5, 5, 0))
    assert homes("nova", *jobs, resources=(*BOTH, "gpu")) == [0, 1, 1]


def test_nova_overcommits_cpu_fourfold_and_memory_not_at_all():
    cpu = [((1, 1), (100, 10))] * 5
    assert homes("nova", *cpu, resources=BOTH) == [0, 0, 0, 0, 1]
    assert homes("nova:cpu=2", *cpu, resources=BOTH) == [0, 0, 1, 1, 2]
    memory = ((1, 1), (10, 60)), ((1, 1), (10, 50)), ((1, 1), (10, 30))
    assert homes("nova", *memory, resources=BOTH) == [0, 1, 1]


@pytest.mark.parametrize(
    ("spec", "demand", "chosen"),
    [("chance", 23, 0), ("chance", 24, 1), ("chance:alpha=0.9", 35, 0)],
    ids=["just fits", "just too large", "lower alpha"],
)
@pytest.mark.kernels
def test_chance_admits_a_job_up_to_the_normal_quantile(spec, demand, chosen):
    """Means of 20 and 30, and deviations of 10 and 5, reach 50 + 2.326 × √125 = 76.01.

    At α = 0.9 they reach 50 + 1.282 × √125 = 64.33.
    """
    jobs = (0, [10, 30] * 5 + [20]), (0, [25, 35] * 5 + [30]), (9.5, [demand])
    assert homes_in(spec, sampled(*jobs, duration=11)) == [0, 0, chosen]


@pytest.mark.kernels
def test_clairvoyant_sees_growth_and_ends():
    """The second job cannot join the first, which will grow. The third outlasts only the first."""
    jobs = (0, [10, 10, 90, 90]), (1, [50] * 9), (1, [5] * 9), (1, [5] * 3)
    trace = sampled(*jobs, duration=10)
    world = RecordedWorld(trace, ServerSettings({"cpu": 100}, "overrun", 0.01))
    run = start_run("", make_policy("clairvoyant"), world, 0)
    run.advance(2)
    assert run.cluster.jobs["server"][:3].tolist() == [0, 1, 1]
    (row,) = replay(trace, policies="clairvoyant", capacity={"cpu": 100}, lifetime=np.inf)
    assert (row.servers, row.cost, row.oracle) == (pytest.approx(1.3), 0, True)


@pytest.mark.parametrize("name", [*DEPLOYED, *ORACLES])
def test_deployed_policies_need_a_trace_and_are_oracles_where_they_use_true_peaks(name):
    with pytest.raises(InputError, match="use it with replay"):
        evaluate(name)
    for limits in (None, [5]):
        trace = sampled((0, [1, 2]), duration=2, limits=limits)
        (row,) = replay(trace, policies=name, capacity={"cpu": 10})
        assert row.oracle == (name == "clairvoyant" or (limits is None and name != "chance"))


@pytest.mark.parametrize(
    "spec", ["trimaran:target=100", "chance:alpha=1", "nova:cpu=0", "kubernetes:limit=2"]
)
def test_a_bad_option_is_refused_with_the_policys_name(spec):
    with pytest.raises(InputError, match=f"policy {spec}"):
        make_policy(spec)
