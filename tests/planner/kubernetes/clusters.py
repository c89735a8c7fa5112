"""Small invented clusters, and a check of any plan for one by a separate, naive route."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import sbp_gym
from experiments.naive_cluster import NaiveCluster
from sbp_gym.trace.model import specs_of, with_specs
from sbp_gym.trace.pods import APP, Container, PodSpec

GIB, MIB = 2**30, 2**20
STEP, STEPS = 1800, 192
"""Four days, in steps of half an hour."""
NODE = {"cpu": 16, "memory": 64 * GIB}
FRESH_ORDERS = range(100, 102)
"""Seeds of orders of arrival that the planner has not seen."""


@dataclass
class Service:
    """A workload. Its use is in cores and GiB: a number, (steps,), or (replicas, steps)."""

    name: str
    cpu: object = 0.5
    memory: object = 1
    requests: tuple = (2, 4)
    replicas: int = 1
    kind: str = "Deployment"
    gpus: int = 0
    steps: range = range(STEPS)
    version: str = "7d9f8b6c5d"
    spec: PodSpec | None = None

    def pod_name(self, replica):
        version = f"{self.version}-" if self.kind == "Deployment" else ""
        return f"{self.name}-{version}{replica}"

    def use(self, replica):
        amounts = self.cpu, np.multiply(self.memory, GIB), self.gpus
        columns = [np.broadcast_to(one, (self.replicas, STEPS))[replica] for one in amounts]
        return np.column_stack(columns)[self.steps]


def container(name, use=(), requests=(), limits=(), role=APP):
    """A container of a pod's spec. Each of its amounts is (cores, GiB), or empty if it has none."""

    def amounts(pair):
        return {"cpu": pair[0], "memory": pair[1] * GIB} if pair else {}

    return Container(name, role, amounts(requests), amounts(limits), amounts(use), amounts(use), 1)


def cluster_of(*services):
    """The trace of these workloads, in cores and bytes. It has GPUs if any of them does."""
    pods = [(service, replica) for service in services for replica in range(service.replicas)]
    resources = ("cpu", "memory", "gpu")[: 3 if any(one.gpus for one in services) else 2]
    requests = np.array([[one.requests[0], one.requests[1] * GIB, one.gpus] for one, _ in pods])
    trace = sbp_gym.Trace(
        name="cluster",
        resources=resources,
        units={"cpu": "cores", "memory": "bytes"},
        duration=STEP * STEPS,
        interval=STEP,
        job=np.repeat(np.arange(len(pods)), [len(one.steps) for one, _ in pods]),
        time=STEP * np.concatenate([one.steps for one, _ in pods]),
        demand=np.vstack([one.use(replica) for one, replica in pods])[:, : len(resources)],
        ends=[STEP * one.steps.stop for one, _ in pods],
        limits=requests[:, : len(resources)],
        names=[one.pod_name(replica) for one, replica in pods],
        owners=[one.name for one, _ in pods],
        owner_kinds=[one.kind for one, _ in pods],
    )
    return with_specs(trace, [one.spec for one, _ in pods])


def bursty(seed, count=24, replicas=3):
    """Services that use half a core, and two cores for a tenth of the time, each at its own."""
    rng = np.random.default_rng(seed)
    return [
        Service(
            f"shop/svc{number}",
            cpu=np.where(rng.random(STEPS) < 0.1, 2, 0.5) * rng.lognormal(0, 0.3, STEPS),
            requests=(3, 4),
            replicas=replicas,
        )
        for number in range(count)
    ]


def checked_plan(trace, capacity=None, **options):
    """Plan for Kubernetes, and recompute the plan naively before returning it."""
    capacity = None if "servers" in options else capacity or NODE
    plan = sbp_gym.plan(trace, capacity, scheduler="kubernetes", progress=False, **options)
    types = options.get("servers") or {"server": {**capacity, "price": 1}}
    price, overrun, first_node = 0, 0, 0
    for pool in plan.kubernetes.pools:
        naive = naive_pool(trace, plan, pool, types[pool.type], options)
        nodes = {pod.number: plan.assignment[pod.number] - first_node for pod in naive.pods}
        check_each_choice(naive, pool.nodes - plan.spare, nodes)
        check_requests(trace, plan, naive, pool)
        check_fresh_orders(naive, plan, pool.nodes - plan.spare)
        assert not naive.overruns(nodes, "memory").any()
        price += pool.nodes * types[pool.type]["price"]
        overrun += pool.nodes * types[pool.type]["price"] * naive.cost(nodes, nodes=pool.nodes)
        first_node += pool.nodes
    assert (plan.servers, sum(plan.fleet.values())) == (first_node, first_node)
    assert plan.price == pytest.approx(price)
    assert plan.cost == pytest.approx(overrun / price, abs=1e-9)
    assert plan.cost <= plan.budget
    if len(types) == 1:
        node_price = types[pool.type]["price"]
        assert plan.lower_bound == pytest.approx(node_price * naive.lower_bound(plan.budget))
    assert np.array_equal(plan.assignment == -1, np.array(trace.owner_kinds) == "DaemonSet")
    return plan


def naive_pool(trace, plan, pool, size, options):
    overhead = options.get("overhead", {})
    node = {one: size.get(one, 0) - overhead.get(one, 0) for one in trace.resources}
    has_two_pools = len(plan.kubernetes.pools) > 1
    own = [
        name
        for name, requests in plan.requests.items()
        if not has_two_pools or (requests["gpu"] > 0) == (pool.name == "GPU")
    ]
    max_pods = size.get("max_jobs", options.get("max_jobs", 110))
    # The tests' patterns all keep each workload's replicas apart.
    apart = own if options.get("apart") or options.get("apart_workloads") else ()
    return NaiveCluster(trace, plan.requests, node, max_pods, apart, own)


def check_each_choice(naive, count, nodes):
    """Each pod, in the trace's order, is on a node that the naive scheduler scores highest."""
    for held, pod in naive.arrivals(count, seed=None):
        scores = naive.scores(held, pod)
        assert scores[nodes[pod.number]] == max(scores.values())
        held[nodes[pod.number]].append(pod)


def check_requests(trace, plan, naive, pool):
    """A resized workload requests its pool's percentile of CPU, and its peak memory with a buffer.

    Containers' limits and a node's size may cut that, so such plans have tests of their own.
    """
    if any("No node has room" in warning for warning in plan.warnings) or has_containers(trace):
        return
    for name in {pod.workload for pod in naive.pods}:
        if not plan.kubernetes.workloads[name].kept_because:
            pods = [pod.number for pod in naive.pods if pod.workload == name]
            cpu, memory = np.sort(trace.demand[np.isin(trace.job, pods), :2].astype(float).T)
            level = cpu[math.ceil(round(len(cpu) * pool.percentile / 100, 6)) - 1]
            buffer = max(0.15, plan.margin + 0.05)
            requests = plan.requests[name]
            assert -1e-5 <= requests["cpu"] - level * (1 + pool.raised_by) <= 0.001
            assert -MIB / 10 <= requests["memory"] - memory[-1] * (1 + buffer) <= MIB


def has_containers(trace):
    return any(specs_of(trace))


def check_fresh_orders(naive, plan, count):
    """With a margin and no warning on the budget, the plan holds in orders that it never saw.

    The load has the margin added. A pod that was cut to a node's size cannot grow, so it has none.
    """
    if not plan.margin or any("The plan cannot raise" in warning for warning in plan.warnings):
        return
    is_cut = any("No node has room" in warning for warning in plan.warnings)
    growth = 1 if is_cut else 1 + plan.margin
    for seed in FRESH_ORDERS:
        for packs in (False, True):
            nodes = naive.place(count, seed, packs=packs)
            assert None not in nodes.values()
            assert naive.cost(nodes, growth) <= plan.budget
            assert not naive.overruns(nodes, "memory", growth).any()
