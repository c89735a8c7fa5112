"""Plans for Kubernetes. ``checked_plan`` also recomputes each one with a naive scheduler."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import sbp_gym
from experiments.invented_cluster import invented_cluster
from experiments.naive_cluster import NaiveCluster
from sbp_gym import InputError
from sbp_gym.planner.kubernetes import usage
from sbp_gym.trace.pods import INIT, SIDECAR, UTILIZATION, PodAutoscaler, PodSpec, Target
from tests.planner.kubernetes.clusters import (
    GIB,
    MIB,
    NODE,
    STEP,
    STEPS,
    Service,
    bursty,
    checked_plan,
    cluster_of,
    container,
)

pytestmark = pytest.mark.kernels

STEADY = Service("shop/web", cpu=2, requests=(4, 4), replicas=16)
"""It fills two nodes by its use, and four by its requests."""
TYPES = {
    "small": {"cpu": 4, "memory": 16 * GIB, "price": 1.5},
    "medium": {"cpu": 16, "memory": 64 * GIB, "price": 4},
    "large": {"cpu": 64, "memory": 256 * GIB, "price": 20},
}
GPU_TYPES = {
    "one-gpu": {"cpu": 8, "memory": 32 * GIB, "gpu": 1, "price": 10},
    "four-gpus": {"cpu": 32, "memory": 128 * GIB, "gpu": 4, "price": 30},
}


@pytest.fixture(scope="module")
def shop():
    return cluster_of(*bursty(0))


@pytest.fixture(scope="module")
def shops_plan(shop):
    return checked_plan(shop)


def test_sizing_together_needs_fewer_nodes_than_sizing_alone(shops_plan):
    """72 pods of 3 cores take 15 nodes today, since five fit on a node."""
    assert shops_plan.reserved == 15
    assert shops_plan.price < shops_plan.kubernetes.krr.price < shops_plan.reserved
    assert max(shops_plan.backtest_costs) <= shops_plan.budget


def test_the_figure_for_krr_is_what_a_naive_scheduler_needs_for_its_rule(shop, shops_plan):
    owners = np.array(shop.owners)[shop.job]
    requests = {
        name: {
            "cpu": np.percentile(shop.demand[owners == name, 0], 95, method="inverted_cdf"),
            "memory": 1.15 * GIB,
        }
        for name in shop.owners
    }
    naive, nodes = NaiveCluster(shop, requests, NODE), round(shops_plan.kubernetes.krr.price)

    def leaves_pending(count):
        return any(None in naive.place(count, seed).values() for seed in range(5))

    assert (leaves_pending(nodes - 1), leaves_pending(nodes)) == (True, False)


def test_a_much_lower_percentile_would_overspend_on_packed_nodes(shop, shops_plan):
    """So the search does not stop early. Twenty points allow for the spread between orders."""
    owners, lower = np.array(shop.owners)[shop.job], shops_plan.kubernetes.pools[0].percentile - 20
    requests = {
        name: {**own, "cpu": np.percentile(shop.demand[owners == name, 0], lower)}
        for name, own in shops_plan.requests.items()
    }
    naive = NaiveCluster(shop, requests, NODE)
    assert naive.cost(naive.place(shops_plan.servers, 0, packs=True), 1.1) > shops_plan.budget


@pytest.mark.thorough
def test_a_plan_from_the_first_half_of_a_week_holds_on_the_second():
    week = sbp_gym.read_trace(invented_cluster(7, deployments=20, step=1800), list(NODE))
    plan = checked_plan(week.window(0, 0.5))
    later = NaiveCluster(week.window(0.5, 1), plan.requests, NODE)
    for seed in range(5):
        for packs in (False, True):
            nodes = later.place(plan.servers, seed, packs=packs)
            assert None not in nodes.values()
            assert later.cost(nodes) <= plan.budget
            assert not later.overruns(nodes, "memory").any()
    assert plan.price < 0.6 * plan.reserved


def test_steady_pods_request_their_use_and_fill_their_nodes():
    plan = checked_plan(cluster_of(STEADY), margin=0)
    assert plan.requests == {"shop/web": {"cpu": 2, "memory": 1178 * MIB}}  # 1.15 GiB, rounded up.
    assert (plan.servers, plan.reserved, plan.lower_bound, plan.binds) == (2, 4, 2, "requested cpu")
    assert plan.backtest_costs == ()


def test_a_margin_is_added_to_the_requests_of_steady_pods():
    """With a fifth more, six pods of 2.4 cores fit on a node."""
    plan = checked_plan(cluster_of(STEADY), margin=0.2)
    assert (plan.requests["shop/web"]["cpu"], plan.servers, plan.least) == (2.4, 3, 2)


def test_a_margin_leaves_room_for_more_pods_of_an_autoscaled_workload():
    """A fifth more than 16 pods is 20, which is too many for the three nodes above."""
    spec = PodSpec((container("app", use=(2, 1)),), autoscalers=(PodAutoscaler("web"),))
    assert checked_plan(cluster_of(replace(STEADY, spec=spec)), margin=0.2).servers == 4


def test_the_margins_further_replicas_are_kept_apart_too():
    """A tenth more than 16 replicas is 18."""
    spec = PodSpec((container("app", use=(2, 1)),), autoscalers=(PodAutoscaler("web"),))
    assert checked_plan(cluster_of(replace(STEADY, spec=spec)), apart_workloads=True).servers == 18


def test_a_cluster_of_one_large_pod_needs_one_node():
    assert checked_plan(cluster_of(Service("shop/db", cpu=12))).servers == 1


@pytest.mark.parametrize("ran_on", [1, 30], ids=["from one node", "from thirty nodes"])
def test_a_daemon_set_is_overhead_on_each_planned_node(ran_on):
    """It leaves room for six pods on a node, however many nodes it ran on before."""
    daemons = Service("system/logs", cpu=3, requests=(5, 1), replicas=ran_on, kind="DaemonSet")
    plan = checked_plan(cluster_of(STEADY, daemons), margin=0)
    assert (plan.servers, plan.reserved, plan.lower_bound) == (3, 8, 3)
    assert plan.kubernetes.workloads["system/logs"].mean_pods == 3
    assert not any("like any other job" in warning for warning in plan.warnings)


def test_a_daemon_sets_use_counts_in_the_overrun_and_the_worst_hour():
    """For one hour, 15 cores of a pod and 5 of the DaemonSet are a quarter over the node."""
    spike = np.where(np.isin(np.arange(STEPS), [10, 11]), 5, 1)
    daemons = Service("system/logs", cpu=spike, replicas=2, kind="DaemonSet")
    plan = checked_plan(cluster_of(Service("shop/db", cpu=15), daemons), margin=0)
    assert (plan.cost, plan.worst_hour_cost) == pytest.approx((0.25 * 2 / STEPS, 0.25))
    assert plan.kubernetes.packed_cost == pytest.approx(plan.cost)


@pytest.mark.parametrize(
    ("options", "nodes", "binds"),
    [
        pytest.param({"overhead": {"cpu": 8}}, 4, "requested cpu", id="overhead"),
        pytest.param({"max_jobs": 3}, 6, "max_jobs", id="three pods a node"),
        pytest.param({"apart": r"(.*)-\d+$"}, 16, "apart", id="a pattern"),
        pytest.param({"apart_workloads": True}, 16, "apart", id="workloads apart"),
        pytest.param({"spare": 2}, 4, "requested cpu", id="two spares"),
    ],
)
def test_each_option_adds_the_nodes_that_it_should(options, nodes, binds):
    plan = checked_plan(cluster_of(STEADY), margin=0, **options)
    assert (plan.servers, plan.binds) == (nodes, binds)


def test_daemon_sets_take_places_but_are_not_kept_apart():
    daemons = Service("system/logs", cpu=0.1, replicas=30, kind="DaemonSet")
    trace = cluster_of(replace(STEADY, replicas=4), daemons)
    assert checked_plan(trace, margin=0, max_jobs=3).servers == 2
    assert checked_plan(trace, margin=0, apart_workloads=True).servers == 4


def test_a_node_takes_110_pods_unless_it_is_told_otherwise():
    trace = cluster_of(Service("shop/tiny", cpu=0.01, memory=0.01, replicas=111))
    usual, raised = checked_plan(trace, margin=0), checked_plan(trace, margin=0, max_jobs=250)
    assert (usual.servers, raised.servers) == (2, 1)
    assert any("at most 110 pods" in warning for warning in usual.warnings)


def test_a_type_that_takes_more_than_110_pods_is_not_dropped_for_a_cheaper_one():
    trace = cluster_of(Service("shop/tiny", cpu=0.01, memory=0.01, replicas=111))
    types = {"usual": NODE | {"price": 2}, "dense": NODE | {"price": 3, "max_jobs": 250}}
    assert checked_plan(trace, servers=types, margin=0).fleet == {"dense": 1}


def test_an_answer_that_large_pods_inflate_names_them_and_gives_the_remedy():
    """With its buffer, neither large pod can join a small one. The small ones fit on one node."""
    small = Service("shop/web", cpu=0.1, memory=3, requests=(0.1, 3), replicas=12)
    large = (
        Service(name, cpu=0.1, memory=memory, requests=(0.1, memory), steps=range(1, STEPS))
        for name, memory in (("data/cache", 53), ("data/db", 54))
    )
    plan = checked_plan(cluster_of(small, *large))
    assert (plan.reserved, plan.servers) == (4, 14)
    assert (
        "This plan takes 10 nodes (250%) more. Even without those, it needs 14 nodes. "
        "The plan keeps room for the large pods of data/db, data/cache. "
        "With a node set aside for each such pod, its requests would fit on 3 nodes."
    ) in str(plan).splitlines()[1]


def test_a_large_pod_is_named_even_if_the_pool_is_more_than_half_full():
    """Forty small pods fill five nodes. It takes nine before one has half its room left."""
    small = Service("shop/web", cpu=2, replicas=40)
    large = Service("batch/etl", cpu=8, kind="CronJob", steps=range(1, STEPS))
    (pool,) = checked_plan(cluster_of(small, large), margin=0).kubernetes.pools
    assert (pool.nodes, pool.set_aside.workloads, pool.set_aside.nodes) == (9, ("batch/etl",), 6)


def test_a_plan_says_what_it_counts_on_beyond_the_requests():
    spec = PodSpec((container("app", use=(2, 1)),))
    by_pod, collected = cluster_of(STEADY), cluster_of(replace(STEADY, spec=spec))
    unread, apart = "limits and autoscalers were not read", "a required anti-affinity"
    for trace, is_apart, expected in ((by_pod, False, [unread]), (collected, True, [apart])):
        warnings = " ".join(checked_plan(trace, margin=0, apart_workloads=is_apart).warnings)
        assert [one for one in (unread, apart) if one in warnings] == expected


def test_spreading_leaves_no_room_for_a_large_pod_and_the_plan_says_so():
    """The large pod arrives last and needs an empty node, which eight small ones have to leave."""
    small = Service("shop/web", cpu=1, replicas=8)
    large = Service("batch/etl", cpu=15.5, kind="CronJob", steps=range(1, STEPS))
    plan = checked_plan(cluster_of(small, large), margin=0)
    assert (plan.servers, plan.lower_bound) == (9, 2)
    assert any("none has room for a pod of batch/etl" in warning for warning in plan.warnings)


def test_a_budget_of_zero_allows_no_overrun_even_on_packed_nodes():
    plan = checked_plan(cluster_of(*bursty(1, count=8)), budget=0, margin=0)
    assert (plan.cost, plan.kubernetes.packed_cost) == (0, 0)


def test_the_back_test_raises_the_requests_when_the_halves_differ():
    """The later half has 40% more load, so the earlier half's percentiles are too low for it."""
    noise = np.random.default_rng(2).lognormal(0, 0.4, (30, STEPS))
    services = [Service(f"shop/svc{number}", cpu=cpu) for number, cpu in enumerate(noise)]
    growth = np.where(np.arange(STEPS) < STEPS // 2, 1, 1.4)
    shuffled = np.random.default_rng(0).permutation(STEPS)
    uneven = [replace(one, cpu=one.cpu * growth) for one in services]
    even = [replace(one, cpu=one.cpu[shuffled]) for one in uneven]  # The same use, in a new order.
    plans = [checked_plan(cluster_of(*one)) for one in (even, uneven)]
    low, high = (sum(one["cpu"] for one in plan.requests.values()) for plan in plans)
    assert high > 1.05 * low
    assert max(plans[1].backtest_costs) <= plans[1].budget


def test_a_back_test_that_no_percentile_passes_is_not_claimed():
    doubling = replace(STEADY, cpu=np.where(np.arange(STEPS) < STEPS // 2, 1, 2))
    plan = checked_plan(cluster_of(doubling))
    assert "in a back-test" not in str(plan).splitlines()[0]
    assert any("back-test" in warning for warning in plan.warnings)


def test_todays_request_is_that_of_the_newest_pod():
    old = replace(STEADY, requests=(8, 4), steps=range(100), version="5c6d7b8f9d")
    plan = checked_plan(cluster_of(replace(STEADY, steps=range(100, STEPS)), old), margin=0)
    assert (plan.reserved, plan.kubernetes.workloads["shop/web"].today["cpu"]) == (4, 4)


@pytest.mark.parametrize(
    ("service", "note"),
    [
        (Service("shop/new", steps=range(STEPS - 6, STEPS)), "1 workload has too little history"),
        (Service("batch/once", kind="Job"), "1 bare Job cannot be patched"),
        (Service("ml/flow", kind="Workflow"), "1 workload has no template that a plan can patch"),
    ],
    ids=["three hours old", "a bare Job", "a custom kind"],
)
def test_a_workload_that_cannot_be_sized_keeps_its_requests_with_a_note(service, note):
    plan = checked_plan(cluster_of(STEADY, service), margin=0)
    assert plan.requests[service.name] == {"cpu": 2, "memory": 4 * GIB}
    assert any(note in one and service.name in one for one in plan.notes)


def test_a_nightly_job_has_enough_history():
    nights = [
        Service("batch/etl", kind="CronJob", steps=range(start, start + 2))
        for start in range(2, STEPS, 48)
    ]
    assert checked_plan(cluster_of(*nights), margin=0).requests["batch/etl"]["cpu"] == 0.5


def test_jobs_that_request_too_little_get_more_nodes_and_a_warning():
    greedy = Service("batch/greedy", cpu=8, requests=(1, 1), replicas=6, kind="Job")
    plan = checked_plan(cluster_of(greedy), margin=0)
    assert plan.servers >= 3
    assert plan.binds == "use"
    assert any("cannot raise the requests of batch/greedy" in one for one in plan.warnings)


def test_the_answer_names_who_saves_most_and_who_requests_too_little():
    services = [
        Service("shop/idle", cpu=1, requests=(7, 4), replicas=3),
        Service("shop/web", cpu=1, requests=(4, 4), replicas=2),
        Service("shop/starved", cpu=3, requests=(1, 4)),
        Service("shop/leaky", cpu=1, memory=6, requests=(1, 4)),
    ]
    answer = str(checked_plan(cluster_of(*services), margin=0))
    assert "of the saving: shop/idle (75%), shop/web (25%)." in answer  # 18 and 6 cores.
    assert (
        "too low today: shop/leaky (requests 4Gi of memory, and uses 6Gi), "
        "shop/starved (requests 1 of cpu, and uses 3)."
    ) in answer
    assert "so this plan saves 2 nodes (67%)" in answer
    assert "may average 1% of it" in answer
    assert "gets less than it wants when its node is full" in answer


@pytest.mark.thorough
def test_a_price_list_gives_the_type_that_is_cheapest_alone():
    trace = cluster_of(*bursty(3, count=10))
    alone = {name: checked_plan(trace, servers={name: size}) for name, size in TYPES.items()}
    plan = checked_plan(trace, servers=TYPES)
    assert plan.fleet == min(alone.values(), key=lambda one: one.price).fleet
    assert plan.reserved == min(one.reserved for one in alone.values())


def test_gpu_pods_get_a_pool_of_their_own():
    trainers = Service("ml/train", cpu=4, memory=8, requests=(8, 16), replicas=8, gpus=1)
    trace, types = cluster_of(trainers, STEADY), TYPES | GPU_TYPES
    plan = checked_plan(trace, servers=types, margin=0)
    assert plan.fleet == {"medium": 2, "four-gpus": 2}
    assert plan.requests["ml/train"]["gpu"] == 1
    assert "2 × four-gpus in the GPU pool" in str(plan)
    # A margin means one more such pod, for which nine small nodes cost as much as three large.
    assert checked_plan(trace, servers=types).price == 3 * 4 + 90


def test_with_one_type_of_node_all_pods_share_it():
    trainer = Service("ml/train", cpu=2, gpus=1)
    trace = cluster_of(trainer, replace(STEADY, replicas=3))
    assert checked_plan(trace, NODE | {"gpu": 1}, margin=0).servers == 1


def test_a_request_stops_at_a_whole_node_with_a_warning():
    plan = checked_plan(cluster_of(Service("data/cache", memory=60)))
    assert plan.requests["data/cache"]["memory"] == 64 * GIB
    assert any("No node has room" in one and "data/cache" in one for one in plan.warnings)


BURSTING_APP = container("app", use=(1, 1), requests=(2, 4))


@pytest.mark.parametrize(
    "spec",
    [
        PodSpec((BURSTING_APP, container("istio-proxy", (0.01, 0.1), (0.5, 0.5)))),
        PodSpec((BURSTING_APP,), overhead={"cpu": 0.25}),
        PodSpec(
            (
                BURSTING_APP,
                container("proxy", use=(1, 0.1), role=SIDECAR),
                container("migrate", requests=(12, 1), role=INIT),
            )
        ),
    ],
    ids=["an injected container", "a runtime's overhead", "a sidecar beside an init container"],
)
@pytest.mark.thorough_except("an injected container")
def test_what_a_pod_reserves_beside_its_apps_also_stops_at_a_whole_node(spec):
    """With a budget of 0 the pod wants its peak, which is all of a node."""
    service = Service("shop/web", cpu=np.where(np.arange(STEPS) % 3, 16, 1), spec=spec)
    plan = checked_plan(cluster_of(service), budget=0, margin=0)
    assert plan.requests["shop/web"]["cpu"] == pytest.approx(16, abs=0.002)


@pytest.mark.thorough
def test_a_pod_with_no_owner_is_noted_as_a_possible_static_pod():
    trace = cluster_of(STEADY, Service("system/kube-proxy", kind=""))
    plan = checked_plan(replace(trace, owners=(*trace.owners[:-1], "")), margin=0)
    assert any("static pods" in note for note in plan.notes)


def test_a_request_of_today_that_fits_no_node_is_no_error():
    plan = checked_plan(cluster_of(Service("shop/greedy", requests=(32, 4))))
    assert plan.reserved is None
    assert "With today's requests, a pod of shop/greedy fits on no node" in str(plan)


@pytest.mark.parametrize(
    ("service", "message"),
    [
        (Service("shop/big", memory=65), "shop/big fits on no node: it needs .* of memory"),
        (Service("shop/big", cpu=17), "shop/big fits on no node: it needs 17 cores of cpu"),
        (Service("shop/big", requests=(20, 1), kind="Job"), "shop/big .* must request 20 cores"),
        (
            Service("shop/big", cpu=np.where(np.arange(STEPS) % 3, 1, 40)),
            "shop/big wants more cpu than a node has, so often",
        ),
        (Service("system/big", cpu=20, kind="DaemonSet"), "the DaemonSets request .*system/big"),
        (Service("shop/big", gpus=8), "shop/big fits on no node: it must request 8 of gpu"),
    ],
    ids=["memory", "cpu", "a kept request", "long bursts", "a DaemonSet", "GPUs"],
)
def test_a_pod_that_fits_no_node_is_an_error_that_names_its_workload(service, message):
    node = NODE | ({"gpu": 4} if service.gpus else {})
    with pytest.raises(InputError, match=message):
        sbp_gym.plan(cluster_of(STEADY, service), node, scheduler="kubernetes")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": "k8s"}, "unknown scheduler 'k8s'"),
        ({"hard": ["cpu"]}, "hard.* does not apply"),
        ({"by_request": {"cpu": 2}}, "by_request.* does not apply"),
        ({"capacity": {"memory": 64 * GIB}}, "sets requests for cpu"),
    ],
    ids=["an unknown scheduler", "hard", "by_request", "no cpu"],
)
def test_an_option_that_cannot_apply_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        sbp_gym.plan(cluster_of(STEADY), **{"capacity": NODE, "scheduler": "kubernetes"} | options)


def test_a_trace_of_only_daemon_sets_is_refused():
    with pytest.raises(InputError, match="only the pods of DaemonSets"):
        checked_plan(cluster_of(Service("system/logs", kind="DaemonSet")))


def test_a_trace_with_no_owners_requests_or_units_sizes_each_job_by_itself():
    services = [Service("a", cpu=3, memory=1 / GIB), Service("b", cpu=5, memory=2 / GIB)]
    trace = replace(cluster_of(*services), owners=(), owner_kinds=(), names=["a", "b"])
    trace = replace(trace, limits=None, units={})
    plan = checked_plan(trace, {"cpu": 8, "memory": 8}, margin=0)
    assert plan.requests == {"a": {"cpu": 3, "memory": 1.15}, "b": {"cpu": 5, "memory": 2.3}}
    assert (plan.servers, plan.has_requests) == (1, False)


def test_requests_are_in_the_traces_own_units(shop, shops_plan):
    factors = np.array([1000, 1 / MIB])
    scaled = replace(
        shop,
        demand=shop.demand * factors,
        limits=shop.limits * factors,
        units={"cpu": "millicores", "memory": "MiB"},
    )
    plan = sbp_gym.plan(scaled, {"cpu": "16cores", "memory": "64Gi"}, scheduler="kubernetes")
    assert plan.servers == shops_plan.servers
    for name, requests in plan.requests.items():
        assert list(requests.values()) == pytest.approx(
            list(shops_plan.requests[name].values()) * factors
        )


def test_use_that_changes_too_often_is_sampled_and_gives_nearly_the_same(monkeypatch):
    """Each pod is sampled at its own times, so the load changes 4,608 times."""
    trace = cluster_of(*bursty(4, count=8))
    trace = replace(trace, time=trace.time + trace.job * (STEP / 60))
    exact = sbp_gym.plan(trace, NODE, scheduler="kubernetes", margin=0)
    monkeypatch.setattr(usage, "_MOST_PERIODS", 1000)
    sampled = sbp_gym.plan(trace, NODE, scheduler="kubernetes", margin=0)
    assert any("measured at 1,000 moments" in note for note in sampled.notes)
    assert sampled.servers == exact.servers
    assert sampled.kubernetes.packed_cost == pytest.approx(exact.kubernetes.packed_cost, rel=0.15)


def test_a_plan_is_repeatable_and_survives_json_and_pickle(shop, shops_plan):
    again = sbp_gym.plan(shop, NODE, scheduler="kubernetes")
    assert np.array_equal(again.assignment, shops_plan.assignment)
    assert str(pickle.loads(pickle.dumps(again))) == str(shops_plan)
    document = json.loads(json.dumps(again.to_dict(), allow_nan=False))
    assert document["requests"] == again.requests
    assert document["kubernetes"]["krr"]["price"] == again.kubernetes.krr.price


def test_a_pod_that_uses_part_of_a_gpu_and_requests_none_takes_a_whole_one():
    trace = cluster_of(Service("ml/serve", cpu=0.1, gpus=0.3, replicas=8))
    trace = replace(trace, limits=None)
    plan = sbp_gym.plan(trace, {**NODE, "gpu": 4}, scheduler="kubernetes", margin=0)
    assert (plan.servers, plan.requests["ml/serve"]["gpu"]) == (2, 1)


def test_a_workload_whose_memory_was_never_measured_keeps_its_requests():
    trace = cluster_of(Service("shop/unseen", memory=0, requests=(1, 2)), Service("shop/web"))
    plan = checked_plan(trace, margin=0)
    assert plan.requests["shop/unseen"] == {"cpu": 1, "memory": 2 * GIB}


def test_one_small_pod_is_not_said_to_be_bound_by_anything():
    answer = str(checked_plan(cluster_of(Service("shop/web", cpu=0.1, memory=0.1)), margin=0))
    assert "With the proposed requests: 1 node" in answer
    assert "110" not in answer
    assert "the number of nodes" not in answer


def test_a_resource_that_is_not_sized_is_named():
    trace = cluster_of(Service("shop/web"))
    trace = replace(trace, resources=("cpu", "scratch"), units={"cpu": "cores"})
    plan = sbp_gym.plan(trace, {"cpu": 16, "scratch": 64 * GIB}, scheduler="kubernetes")
    assert any("no new requests and no margin" in one and "scratch" in one for one in plan.notes)


@pytest.mark.parametrize(
    ("amounts", "is_guaranteed"),
    [({"cpu": 2, "memory": 4 * GIB}, True), ({"memory": 4 * GIB}, False)],
    ids=["limits on both", "a limit on memory alone"],
)
def test_only_a_guaranteed_pod_is_said_to_become_burstable(amounts, is_guaranteed):
    app = replace(container("app", use=(0.5, 1)), requests=amounts, limits=amounts)
    plan = checked_plan(cluster_of(Service("shop/web", spec=PodSpec((app,)))), margin=0)
    assert any("to Burstable" in note for note in plan.notes) == is_guaranteed


def test_a_plan_itself_warns_that_an_autoscaler_needs_a_new_target():
    app = container("app", use=(0.5, 1), requests=(2, 4))
    scaler = PodAutoscaler("web", (Target("cpu", UTILIZATION, 60),))
    web = Service("shop/web", spec=PodSpec((app,), autoscalers=(scaler,)))
    plan = checked_plan(cluster_of(web, Service("shop/db", spec=PodSpec((app,)))), margin=0)
    (warning,) = (one for one in plan.warnings if "new target" in one)
    assert warning.endswith(": shop/web.")
