"""An invented cluster with owners, containers and autoscalers, with a namespace for each subject.

It has a day to itself. Its pods run for half an hour, and those of ``long`` for 13 hours.
"""

from tests.ingest.collect.invented import DAY, GIB, HOUR, MINUTE, Part, Samples

WORKLOADS_DAY, LENGTH, LONG = 6 * DAY, 30 * MINUTE, 13 * HOUR
APP = Part("app", use=(1, 1), requests=(2, 2), limits=(4, 4))


def add_workloads(lines):
    def samples(**options):
        return Samples(
            lines, WORKLOADS_DAY, **{"interval": 60, "start": 0, "end": LENGTH} | options
        )

    _shop(samples(), "shop")
    _shop(samples(replica="b", phase=7), "shop")
    exporter = samples(namespace="monitoring", pod="exporter", container="kube-state-metrics")
    _shop(samples(), "scraped", exporter)
    _owners(samples())
    _changes(samples())
    _partly_known(samples())
    _long(samples(interval=5 * MINUTE, end=LONG))


def _shop(one, namespace, exporter=None):
    """A Deployment with every role of container and an autoscaler, and a CronJob of its name."""
    state = exporter or one
    one.pod(
        f"{namespace}/web-a",
        ("ReplicaSet", "web-1"),
        Part("app", (0.5, lambda time: 2 if time < 24 * MINUTE else 7), (2, 4), (None, 8)),
        Part("logs", (0.125, 0.25)),
        Part("proxy", (0.25, 1), (0.5, 1), (1, 2), role="sidecar"),
        Part("migrate", None, (3, 1), (3, None), role="init"),
        exporter=exporter,
    )
    one.container(f"{namespace}/web-a", 0.125, 0.125, start=20 * MINUTE, container="debugger")
    state.state("pod_overhead_cpu_cores", 0.25, namespace=namespace, pod="web-a")
    state.owned("replicaset", f"{namespace}/web-1", ("Deployment", "web"))
    state.autoscaler(
        f"{namespace}/scaler",
        ("Deployment", "web"),
        ("cpu", "utilization", 70),
        ("memory", "average", GIB, "app"),
        ("queue_length", "value", 30),
    )
    one.pod(f"{namespace}/web-b", ("Job", "web-2"), APP, start=300, end=600, exporter=exporter)
    state.owned("job", f"{namespace}/web-2", ("CronJob", "web"))


def _owners(one):
    """No pod's name shows its owner, and some suggest a wrong one."""
    for pod, owner in {
        "daemon": ("DaemonSet", "logs"),
        "stateful": ("StatefulSet", "db"),
        "rollout": ("ReplicaSet", "canary-1"),
        "orphan": ("ReplicaSet", "old-7d9f8b6c5d"),
        "once": ("Job", "once-29000100"),
        "of-a-set": ("Job", "train-workers"),
        "custom": ("Workflow", "build"),
        "bare-0": None,
        "static": ("Node", "node-1"),
    }.items():
        one.pod(f"owners/{pod}", owner, APP)
    one.owned("replicaset", "owners/canary-1", ("Rollout", "canary"))
    one.owned("replicaset", "owners/old-7d9f8b6c5d", None)
    one.owned("job", "owners/once-29000100", None)
    one.owned("job", "owners/train-workers", ("JobSet", "train"))
    watcher = {"owner_kind": "Watcher", "owner_name": "all", "owner_is_controller": "false"}
    one.state("pod_owner", 1, namespace="owners", pod="daemon", **watcher)
    one.container("owners/older-0", 1, 1)
    nobody = dict.fromkeys(watcher, "<none>")
    one.state("pod_owner", 1, namespace="owners", pod="older-0", **nobody)


def _changes(one):
    """Settings are lowered or removed, and a name passes to another owner."""
    lowered, database = Part("app", (1, 1), (1, 1)), ("StatefulSet", "db")
    for pod, end in (("db-0", None), ("db-1", 20 * MINUTE)):
        one.pod(f"changes/{pod}", database, APP, end=10 * MINUTE)
        one.pod(f"changes/{pod}", database, lowered, start=10 * MINUTE, end=end)
    one.autoscaler("changes/deleted", database, ("cpu", "utilization", 50), end=10 * MINUTE)
    one.autoscaler("changes/db", database, ("cpu", "utilization", lambda time: 90 - time // 600))
    one.pod("changes/reused", ("Workflow", "first"), APP, end=5 * MINUTE)
    one.pod("changes/reused", ("Job", "second"), lowered, start=15 * MINUTE, end=25 * MINUTE)
    one.owned("job", "changes/second", None)


def _partly_known(one):
    """Only some of kube-state-metrics' series are kept, and it never saw one pod."""
    for pod, kind, name in (("a", "ReplicaSet", "web-7d9f8b6c5d"), ("b", "Job", "etl-29000100")):
        one.container(f"partly/{pod}", 1, 1)
        one.state("pod_owner", 1, namespace="partly", pod=pod, owner_kind=kind, owner_name=name)
    one.container("partly/a", 1, 1, end=5 * MINUTE, container="fetch")
    one.container("partly/web-7d9f8b6c5d-x2k4p", 1, 1)
    one.container("unknown/web-7d9f8b6c5d-x2k4p", 1, 1)


def _long(one):
    """A pod for each of several long windows, and one that kube-state-metrics loses early."""
    for hour in (0, 5, 12):
        times = {"start": hour * HOUR, "end": (hour + 1) * HOUR}
        one.pod(f"long/at-{hour}", ("Workflow", f"w{hour}"), APP, **times)
    one.container("long/lost", 1, 1)
    lost = {"namespace": "long", "pod": "lost", "owner_kind": "DaemonSet", "owner_name": "logs"}
    one.state("pod_owner", 1, end=30 * MINUTE, **lost)
