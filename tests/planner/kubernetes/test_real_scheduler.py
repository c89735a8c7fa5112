"""Plans, patches and the model of the scheduler, against a real API server and kube-scheduler."""

import json
import random
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
import yaml

import sbp_gym
from sbp_gym.planner.kubernetes import scheduler
from sbp_gym.planner.kubernetes.patches import command_for
from sbp_gym.planner.kubernetes.planning import ClusterPlanning
from sbp_gym.planner.kubernetes.requests_file import write_requests
from sbp_gym.planner.request import checked_request
from sbp_gym.trace.pods import INIT, SIDECAR, UTILIZATION, PodAutoscaler, PodSpec, Target
from tests.ingest.collect.invented import FIRST_DAY, Part, Samples
from tests.ingest.collect.server import serving
from tests.planner.kubernetes.clusters import (
    GIB,
    NODE,
    STEP,
    STEPS,
    Service,
    bursty,
    checked_plan,
    cluster_of,
    container,
)
from tests.planner.kubernetes.control_plane import HOSTNAME, control_plane

pytestmark = pytest.mark.long

BUSIEST_STEP = 100
"""The step in which the CronJob's pod runs beside all the others."""
ROUNDING = 1
"""The scheduler rounds its score of balance down in floating point, so it may be less by one."""


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with control_plane(tmp_path_factory.mktemp("kubernetes")) as client:
        yield client


def with_containers(service, *others, autoscalers=()):
    """The service with an app that requests what its pod does, and any other containers."""
    app = container("app", use=(np.mean(service.cpu), service.memory), requests=service.requests)
    return replace(service, spec=PodSpec((app, *others), autoscalers=autoscalers))


def invented_services():
    """Workloads of each kind."""
    first, second, *others = bursty(5, count=14)
    proxy = container("proxy", use=(0.1, 0.2), requests=(0.5, 0.5), limits=(1, 0.5), role=SIDECAR)
    migrate = container("migrate", requests=(2, 1), role=INIT)
    of_cpu = PodAutoscaler("web", (Target("cpu", UTILIZATION, 50),))
    custom = PodAutoscaler("queue", (Target("cpu", UTILIZATION, 50), Target("jobs", "average", 9)))
    nights = range(BUSIEST_STEP % 48, STEPS, 48)
    etl = Service("batch/etl", cpu=4, memory=8, requests=(6, 12), kind="CronJob")
    return [
        with_containers(first, proxy, autoscalers=(of_cpu,)),
        with_containers(second, migrate, autoscalers=(custom,)),
        *map(with_containers, others),
        with_containers(Service("shop/db", 1.5, 12, (4, 16), replicas=3, kind="StatefulSet")),
        with_containers(Service("system/logs", 0.2, 0.5, (1, 1), replicas=20, kind="DaemonSet")),
        *(with_containers(replace(etl, steps=range(one, one + 3))) for one in nights),
    ]


def manifest_of(service):
    """A workload as its team would write it, with today's requests."""
    pod = {"containers": [], "initContainers": []}
    for one in service.spec.containers:
        amounts = {"requests": one.requests, "limits": one.limits}
        resources = {
            what: {
                name: f"{amount / GIB:g}Gi" if name == "memory" else str(amount)
                for name, amount in own.items()
            }
            for what, own in amounts.items()
        }
        entry = {"name": one.name, "image": "none", "resources": resources}
        entry |= {"restartPolicy": "Always"} if one.role == SIDECAR else {}
        pod["containers" if one.role == "app" else "initContainers"].append(entry)
    namespace, name = service.name.split("/")
    labels = {"app": name}
    version = "apps/v1"
    spec = {
        "selector": {"matchLabels": labels},
        "template": {"metadata": {"labels": labels}, "spec": pod},
    }
    if service.kind == "CronJob":
        job = {"spec": {"template": {"spec": pod | {"restartPolicy": "Never"}}}}
        version, spec = "batch/v1", {"schedule": "0 2 * * *", "jobTemplate": job}
    metadata = {"name": name, "namespace": namespace}
    return {"apiVersion": version, "kind": service.kind, "metadata": metadata, "spec": spec}


def install(api, services, tmp_path):
    """Make the workloads with a plain ``kubectl apply``, and their autoscalers."""
    api.clear({"default", *(service.name.split("/")[0] for service in services)})
    manifests = {service.name: manifest_of(service) for service in services}
    listed = {"apiVersion": "v1", "kind": "List", "items": list(manifests.values())}
    (tmp_path / "workloads.json").write_text(json.dumps(listed))
    api.kubectl("apply", "--validate=false", "-f", tmp_path / "workloads.json")
    for service in services:
        namespace, name = service.name.split("/")
        for autoscaler in service.spec.autoscalers:
            spec = {
                "scaleTargetRef": {"apiVersion": "apps/v1", "kind": service.kind, "name": name},
                "maxReplicas": 9,
                "metrics": [metric_of(target) for target in autoscaler.targets],
            }
            api.create("HorizontalPodAutoscaler", f"{namespace}/{autoscaler.name}", spec)


def metric_of(target):
    if target.kind == UTILIZATION:
        level = {"type": "Utilization", "averageUtilization": target.value}
        return {"type": "Resource", "resource": {"name": target.metric, "target": level}}
    level = {"type": "AverageValue", "averageValue": str(target.value)}
    return {"type": "Pods", "pods": {"metric": {"name": target.metric}, "target": level}}


def apply_patches(api, path):
    """Run the very command that the plan prints."""
    printed = api.shell(command_for(str(path))).splitlines()
    assert [line for line in printed if not line.startswith("Warning:")] == []


class Controllers:
    """Stands in for Kubernetes' controllers, which make pods from the templates in the cluster."""

    def __init__(self, api, services):
        self.api, self.owners = api, {}
        for service in services:
            self.owners[service.name, service.version] = self._owner_of(service)

    def _owner_of(self, service):
        """The object that owns a service's pods. A Deployment's is a new ReplicaSet."""
        workload = self.api.get(service.kind, service.name)
        if service.kind != "Deployment":
            return workload
        spec = {field: workload["spec"][field] for field in ("selector", "template")}
        for labels in (spec["selector"]["matchLabels"], spec["template"]["metadata"]["labels"]):
            labels["pod-template-hash"] = service.version
        return self.api.create("ReplicaSet", f"{service.name}-{service.version}", spec)

    def start(self, service, replica, **more):
        """Make one of a service's pods, and return its name."""
        owner, name = self.owners[service.name, service.version], service.pod_name(replica)
        template = owner["spec"].get("jobTemplate", owner)["spec"]["template"]
        reference = {field: owner[field] for field in ("apiVersion", "kind")}
        reference |= {field: owner["metadata"][field] for field in ("name", "uid")}
        self.api.create(
            "Pod",
            name,
            template["spec"] | more,
            labels=template["metadata"].get("labels", {}) | {"pod": name.split("/")[1]},
            ownerReferences=[reference | {"controller": True}],
        )
        return name

    def add_nodes(self, count, services):
        """Make nodes, each with a pod of each DaemonSet, and return their names."""
        nodes = self.api.add_nodes(count, NODE)
        daemons = [
            self.start(service, node, nodeSelector={HOSTNAME: node})
            for service in services
            if service.kind == "DaemonSet"
            for node in nodes
        ]
        assert all(map(self.api.node_of, daemons))
        return nodes


def planning_of(services, node=NODE):
    request = checked_request(cluster_of(*services), node, scheduler="kubernetes")
    return ClusterPlanning(request, lambda _label, _done: None)


def patched_cluster(api, services, planning, tmp_path):
    install(api, services, tmp_path)
    write_requests(tmp_path / "requests.yaml", planning)
    for document in yaml.safe_load_all((tmp_path / "requests.yaml").read_text()):
        api.patch(document)
    return Controllers(api, services)


def pending_at_the_busiest_moment(controllers, services, count):
    """Start the pods of the busiest step on new nodes, in a fixed order. Count those pending."""
    controllers.add_nodes(count, services)
    running = [one for one in services if BUSIEST_STEP in one.steps and one.kind != "DaemonSet"]
    pods = [controllers.start(one, replica) for one in running for replica in range(one.replicas)]
    return [controllers.api.node_of(pod) for pod in pods].count(None)


def test_the_planned_nodes_take_every_patched_pod_and_half_as_many_do_not(api, tmp_path):
    services = invented_services()
    plan, planning = checked_plan(cluster_of(*services)), planning_of(services)
    assert plan.price < plan.reserved / 1.5  # So today's requests could not pass.
    controllers = patched_cluster(api, services, planning, tmp_path)
    assert pending_at_the_busiest_moment(controllers, services, plan.servers) == 0

    for name, service, others in (("web", services[0], 0), ("queue", services[1], 1)):
        metrics = api.get("HorizontalPodAutoscaler", f"shop/{name}")["spec"]["metrics"]
        (target,) = (one["resource"]["target"] for one in metrics if one["type"] == "Resource")
        today = sum(one.requests["cpu"] for one in service.spec.containers if one.role != INIT)
        cores = target["averageUtilization"] / 100 * running_cores(api, service)
        assert (cores, len(metrics)) == (pytest.approx(today / 2, rel=0.01), 1 + others)

    for namespace in ("shop", "batch", "system"):
        api.call("DELETE", api.path("Pod", f"{namespace}/"), {"gracePeriodSeconds": 0})
    api.call("DELETE", "api/v1/nodes")
    too_few = plan.servers // 2
    fewest, most = predicted_pending(planning, too_few)
    assert 5 < fewest <= most < 2 * fewest
    assert fewest - 1 <= pending_at_the_busiest_moment(controllers, services, too_few) <= most + 1


def test_patches_change_only_requests_and_a_second_file_deletes_nothing(api, tmp_path):
    """The trace has the containers in order of name, as ``collect`` does, and the cluster has not.

    The API server would refuse a request of one byte more than the limit of 3.2Gi. YAML could take
    the names y and 1e3 for a truth and a number.
    """
    in_order = (
        container("y", use=(0.8, 3), requests=(2, 3), limits=(4, 3.2)),
        container("exporter", use=(0.1, 0.2), requests=(1, 1)),
        container("proxy", use=(0.05, 0.4), requests=(1, 1), role=SIDECAR),
        container("migrate", requests=(1, 1), role=INIT),
        container("logs", use=(0.05, 0.4), requests=(1, 1), role=SIDECAR),
    )
    live = Service("shop/1e3", cpu=1, memory=4, spec=PodSpec(in_order))
    collected = replace(live, spec=PodSpec(tuple(sorted(in_order, key=lambda one: one.name))))
    install(api, [live], tmp_path)

    def spec_without_amounts_requested():
        spec = api.get(live.kind, live.name)["spec"]
        for field in ("containers", "initContainers"):
            for one in spec["template"]["spec"][field]:
                one["resources"]["requests"] = sorted(one["resources"]["requests"])
        return spec

    before = spec_without_amounts_requested()
    for node in (NODE, {"cpu": NODE["cpu"]}):
        write_requests(tmp_path / "requests.yaml", planning_of([collected], node))
        apply_patches(api, tmp_path / "requests.yaml")
        assert spec_without_amounts_requested() == before
        assert running_cores(api, live) < 3  # It was 5.


def test_an_autoscaler_keeps_its_target_if_its_workloads_patch_is_refused(api, tmp_path):
    """A webhook that the plan does not know adds a container, which is not in the template."""
    autoscalers = (PodAutoscaler("web", (Target("cpu", UTILIZATION, 60),)),)
    live = with_containers(Service("shop/web"), autoscalers=autoscalers)
    injected = container("otc-container", use=(0.1, 0.1), requests=(1, 1))
    collected = with_containers(live, injected, autoscalers=autoscalers)
    install(api, [live], tmp_path)
    write_requests(tmp_path / "requests.yaml", planning_of([collected]))
    assert "image: Required value" in api.shell(command_for(str(tmp_path / "requests.yaml")))
    (metric,) = api.get("HorizontalPodAutoscaler", "shop/web")["spec"]["metrics"]
    assert metric["resource"]["target"]["averageUtilization"] == 60


def predicted_pending(planning, count):
    """The fewest and the most pods that the model leaves pending in the busiest step.

    The real scheduler's lots between equal nodes cannot be seeded, so the model draws many.
    """
    pods, moment = planning.pools[0].trial.requests, BUSIEST_STEP * STEP
    running = np.flatnonzero((pods.queue.starts <= moment) & (moment < pods.queue.departures))
    pending = []
    for lots in np.random.default_rng(0).random((500, len(pods.queue))):
        nodes = np.full(len(pods.queue), scheduler.PENDING)
        state = scheduler.empty_nodes(pods.queue, pods.requests, pods.node, count)
        scheduler._schedule(state, running, lots, False, nodes)
        pending.append((nodes[running] == scheduler.PENDING).sum())
    return min(pending), max(pending)


def running_cores(api, service):
    """The CPU that the apps and sidecars of a workload's template request in the cluster."""
    pod = api.get(service.kind, service.name)["spec"]["template"]["spec"]
    sidecars = [one for one in pod.get("initContainers", ()) if "restartPolicy" in one]
    texts = (one["resources"]["requests"]["cpu"] for one in (*pod["containers"], *sidecars))
    return sum(int(text[:-1]) / 1000 if text.endswith("m") else int(text) for text in texts)


def varied_services():
    """Pods of many shapes, with a rollout, a Job's pods that are not spread, and no requests."""
    rng = random.Random(0)

    def service(name, **changes):
        requests = rng.choice([0.1, 0.35, 0.8, 1.5, 2.4]), rng.choice([0.5, 2, 5, 11])
        usual = Service(name, cpu=0.1, memory=0.1, requests=requests, replicas=rng.randint(2, 7))
        return with_containers(replace(usual, **changes))

    rolled = service("shop/rolled", replicas=3, steps=range(60))
    unset = PodSpec((container("app", use=(0.1, 0.1)),))
    return [
        rolled,
        *(service(f"shop/svc{number}") for number in range(5)),
        service("system/logs", kind="DaemonSet", requests=(0.3, 0.5)),
        service("shop/db", kind="StatefulSet", steps=range(10, STEPS)),
        service("batch/etl", kind="CronJob", replicas=4, steps=range(20, STEPS)),
        replace(service("shop/unset", replicas=6, steps=range(30, STEPS)), spec=unset),
        replace(rolled, replicas=5, steps=range(50, STEPS), version="5c6d7b8f9d"),
        *(service(f"shop/late{number}", steps=range(70, STEPS)) for number in range(3)),
        service("shop/large", requests=(7, 20), replicas=3, steps=range(80, STEPS)),
    ]


def test_the_real_scheduler_always_takes_a_node_that_the_model_ranks_best(api, tmp_path):
    services, count = varied_services(), 6
    install(api, services, tmp_path)
    controllers = Controllers(api, services)
    nodes = controllers.add_nodes(count, services)
    planning = planning_of(services)
    (task,) = planning._tasks
    today = task.on_type(0, planning.history.today)
    state = scheduler.empty_nodes(today.queue, today.requests, today.node, count)
    pods = [(service, replica) for service in services for replica in range(service.replicas)]
    bound, shortfalls, choices = {}, [], 0
    for event in today.queue.in_order(0)[0].tolist():
        if event < 0:
            if today.queue.departures[~event] < (STEPS - 1) * STEP:
                name, node = bound[~event]
                api.remove_pod(name, node)
                scheduler.account(state, ~event, nodes.index(node), -1)
            continue
        scheduler.score_nodes(state, event)
        name = controllers.start(*pods[task.pods[event]])
        if (node := api.node_of(name)) is None:
            assert state.scores.max() == scheduler.INFEASIBLE
            continue
        shortfalls.append(state.scores.max() - state.scores[nodes.index(node)])
        choices += np.ptp(state.scores[state.scores != scheduler.INFEASIBLE]) > ROUNDING
        bound[event] = name, node
        scheduler.account(state, event, nodes.index(node), 1)
    assert max(shortfalls) <= ROUNDING
    assert choices > 40  # So many times, some feasible node would have been a wrong choice.


def test_from_a_real_prometheus_to_patches_that_a_real_cluster_takes(api, cli, tmp_path):
    """Four pods request 6 cores each today, and so need two nodes. They use one core each."""
    length, lines = 2 * 3600, defaultdict(list)
    samples = Samples(lines, interval=60, start=0, end=length)
    parts = (
        Part("app", use=(0.9, 3), requests=(5, 3.25), limits=(8, 3.25)),
        Part("proxy", use=(0.1, 1), requests=(1, 2), role="sidecar"),
    )
    containers = [
        container(one.name, one.use, one.requests, one.limits if one.limits[0] else (), one.role)
        for one in parts
    ]
    autoscaler = PodAutoscaler("web", (Target("cpu", UTILIZATION, 20),))
    web = Service(
        "shop/web", replicas=4, spec=PodSpec(tuple(containers), autoscalers=(autoscaler,))
    )
    for replica in range(web.replicas):
        samples.pod(web.pod_name(replica), ("ReplicaSet", f"web-{web.version}"), *parts)
    samples.owned("replicaset", f"shop/web-{web.version}", ("Deployment", "web"))
    samples.autoscaler("shop/web", ("Deployment", "web"), ("cpu", "utilization", 20))
    samples.pod("shop/once-x2k4p", ("Job", "once"), Part("app", (0.5, 1), (1, 1)))
    samples.owned("job", "shop/once", None)
    usage, patches = tmp_path / "usage.parquet", tmp_path / "requests.yaml"
    with serving(lines, tmp_path) as url:
        period = "--since", FIRST_DAY, "--until", FIRST_DAY + length
        assert cli("collect", "--prometheus", url, *period, "--out", usage).code == 0
    flags = "--capacity", "cpu=16,memory=64Gi", "--scheduler", "kubernetes"
    answer = cli("plan", usage, *flags, "--requests-out", patches).out
    assert "With the proposed requests: 1 node." in answer
    assert "Today's requests need 2 nodes" in answer
    assert "1 bare Job cannot be patched" in answer
    checked_plan(sbp_gym.read_trace(usage, list(NODE)))

    install(api, [web], tmp_path)
    apply_patches(api, patches)
    (app,) = api.get("Deployment", "shop/web")["spec"]["template"]["spec"]["containers"]
    assert app["image"] == "none"
    assert app["resources"]["requests"]["memory"] == "3328Mi"  # Its limit.
    assert running_cores(api, web) == pytest.approx(1, abs=0.005)
    (metric,) = api.get("HorizontalPodAutoscaler", "shop/web")["spec"]["metrics"]
    assert metric["resource"]["target"]["averageUtilization"] == 120  # A fifth of 6 cores.
    assert pending_at_the_busiest_moment(Controllers(api, [web]), [web], 1) == 0
