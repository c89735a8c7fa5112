"""Invented clusters, as their exporters would show them. Each has a day, or a namespace, to itself.

Loads are in cores and GiB, and times in seconds from the start of the first day.
"""

import json
from dataclasses import dataclass
from functools import partial

import numpy as np

FIRST_DAY = 1_699_920_000  # 2023-11-14 00:00 UTC
MINUTE, HOUR, DAY, GIB = 60, 3600, 86400, 2**30
LENGTH = 2 * HOUR
CPU, MEMORY = "container_cpu_usage_seconds_total", "container_memory_working_set_bytes"
_UNITS = {"cpu": 1, "memory": GIB}
SLOW_DAY, OUTAGE_DAY, CLUSTERS_DAY, MIXED_DAY = DAY, 2 * DAY, 3 * DAY, 4 * DAY


@dataclass
class Part:
    """A container of an invented pod. Its amounts are (cores, GiB), with None for one not set.

    Its role is "app", "sidecar" or "init". One with no use has no samples.
    """

    name: str
    use: tuple | None = None
    requests: tuple = (None, None)
    limits: tuple = (None, None)
    role: str = "app"


class Samples:
    """Series that are scraped every ``interval`` seconds, on one day.

    They last from ``start`` until just before ``end``, unless they are given times of their own.
    """

    def __init__(
        self, lines, day=0, interval=30, phase=0, start=-10 * MINUTE, end=LENGTH, **labels
    ):
        self.lines, self.labels = lines, {"job": "kubelet", **labels}
        self.day, self.interval, self.phase = day, interval, phase
        self.start, self.end = start, end
        self.silent = []

    def add(self, metric, value, start=None, end=None, **labels):
        """``value`` is a number, or a function of the time."""
        start, end = self.start if start is None else start, end or self.end
        text = ",".join(
            f"{name}={json.dumps(str(one), ensure_ascii=False)}"
            for name, one in (self.labels | labels).items()
            if one != ""
        )
        for time in range(start + self.phase, end, self.interval):
            if not any(low <= time < high for low, high in self.silent):
                now = value(time) if callable(value) else value
                self.lines[metric].append(f"{metric}{{{text}}} {now} {FIRST_DAY + self.day + time}")

    def container(self, full_name, cores, gib, start=None, end=None, **labels):
        start, end = self.start if start is None else start, end or self.end
        namespace, pod = full_name.split("/")
        labels = {"namespace": namespace, "pod": pod, "container": "app", **labels}
        by_second = [cores(time) if callable(cores) else cores for time in range(start, end)]
        spent = np.cumsum([0, *by_second])
        self.add(CPU, lambda time: spent[time - start], start, end, **labels)
        in_bytes = (lambda time: gib(time) * GIB) if callable(gib) else gib * GIB
        self.add(MEMORY, in_bytes, start, end, **labels)

    def request(self, name, cores, gib, kind="container", prefix="", more=None, **labels):
        namespace, pod = name.split("/")
        labels = {"job": "kube-state-metrics", **labels}
        labels |= {f"{prefix}namespace": namespace, f"{prefix}pod": pod}
        labels.setdefault("container", "app")
        for resource, amount in {"cpu": cores, "memory": gib * GIB, **(more or {})}.items():
            self.add(f"kube_pod_{kind}_resource_requests", amount, resource=resource, **labels)

    def state(self, metric, value, start=None, end=None, **own):
        """A series of kube-state-metrics, whose ``own`` labels may clash with its scraper's.

        As in Prometheus, one that does gets the prefix exported_.
        """
        labels = {f"exported_{name}" if name in self.labels else name: own[name] for name in own}
        self.add(f"kube_{metric}", value, start, end, job="kube-state-metrics", **labels)

    def pod(self, name, owner, *parts, start=None, end=None, exporter=None):
        """A pod as cAdvisor and kube-state-metrics show it. ``owner`` is (kind, name), or None.

        ``exporter`` is the Samples of kube-state-metrics, if its labels or its times are its own.
        """
        namespace, pod = name.split("/")
        state = partial(
            (exporter or self).state, start=start, end=end, namespace=namespace, pod=pod, uid=start
        )
        state("pod_owner", 1, **_owner_labels(owner))
        for part in parts:
            if part.use:
                self.container(name, *part.use, start, end, container=part.name)
            family = "pod_container" if part.role == "app" else "pod_init_container"
            policy = "Always" if part.role == "sidecar" else ""
            state(f"{family}_info", 1, container=part.name, restart_policy=policy)
            for what, amounts in (("requests", part.requests), ("limits", part.limits)):
                for (resource, size), amount in zip(_UNITS.items(), amounts, strict=True):
                    if amount is not None:
                        labels = {"container": part.name, "resource": resource}
                        state(f"{family}_resource_{what}", amount * size, **labels)

    def owned(self, family, name, owner):
        """The owner, as (kind, name) or None, of a "replicaset" or a "job"."""
        namespace, own = name.split("/")
        labels = {"job_name" if family == "job" else family: own, **_owner_labels(owner)}
        self.state(f"{family}_owner", 1, namespace=namespace, **labels)

    def autoscaler(self, name, scaled, *targets, start=None, end=None):
        """An autoscaler of a (kind, name). A target is (metric, type, value[, container])."""
        namespace, own = name.split("/")
        state = partial(
            self.state, start=start, end=end, namespace=namespace, horizontalpodautoscaler=own
        )
        reference = {"scaletargetref_kind": scaled[0], "scaletargetref_name": scaled[1]}
        state("horizontalpodautoscaler_info", 1, **reference)
        for metric, kind, value, *container in targets:
            labels = {"metric_name": metric, "metric_target_type": kind}
            labels["container"] = container[0] if container else ""
            state("horizontalpodautoscaler_spec_target_metric", value, **labels)

    def phase_of(self, name, phase):
        namespace, pod = name.split("/")
        for one in ("Pending", "Running", "Succeeded"):
            labels = {"job": "kube-state-metrics", "namespace": namespace, "pod": pod, "phase": one}
            self.add("kube_pod_status_phase", int(one == phase), **labels)

    def host(self, instance, cores, busy, gib, used):
        modes = {"user": 0.75 * busy, "system": 0.25 * busy, "iowait": 0.05, "steal": 0.05}
        modes["idle"] = 1 - sum(modes.values())
        for cpu in range(cores):
            for mode, share in modes.items():
                labels = {"instance": instance, "cpu": cpu, "mode": mode}
                self.add("node_cpu_seconds_total", lambda t, s=share: s * (t + DAY), **labels)
        self.add("node_memory_MemTotal_bytes", gib * GIB, instance=instance)
        self.add("node_memory_MemAvailable_bytes", (gib - used) * GIB, instance=instance)


def _owner_labels(owner):
    if owner is None:
        return {}
    return {"owner_kind": owner[0], "owner_name": owner[1], "owner_is_controller": "true"}


def cores_of_a_burst(time):
    """It falls between the last scrape of one step and the first of the next."""
    return 16 if HOUR - 20 <= time < HOUR else 1


def gib_of_a_burst(time):
    """One scrape sees it, in the middle of the fourth step."""
    return 9 if time == 17 * MINUTE else 1


def _shop(one):
    """A pod with a sidecar, its sandbox and its totals; and a plain one."""
    one.container("shop/web", 0.5, 2, id="/web/app")
    one.container("shop/web", 0.25, 1, container="proxy", id="/web/proxy")
    one.container("shop/web", 0.125, 0.125, container="POD", id="/web/sandbox")
    one.container("shop/web", 0.125, 0.125, container="", id="/web/pause")
    one.container("shop/web", 0.875, 3.125, container="", id="/web")
    one.container("shop/db", 2, 8, id="/db/app")
    one.container("/", 30, 100, container="", id="/")


def _shops_requests(one):
    one.request("shop/web", 1, 4)
    one.request("shop/db", 4, 16)
    one.request("shop/web", 0.5, 2, "init_container", container="proxy")
    one.request("shop/web", 8, 8, "init_container", container="migrate")
    web = {"namespace": "shop", "pod": "web"}
    one.add("kube_pod_init_container_info", 1, container="proxy", restart_policy="Always", **web)
    one.add("kube_pod_init_container_info", 1, container="migrate", **web)
    one.request("shop/pending", 64, 64)


def _first_day(lines):
    usual = Samples(lines)
    for copy in (usual, Samples(lines, phase=7, replica="b")):
        _shop(copy)
        _shops_requests(copy)
        copy.host("small:9100", cores=2, busy=0.5, gib=8, used=3)
    usual.host("large:9100", cores=4, busy=0.75, gib=32, used=20)
    # The kubelet's other endpoint has the same metrics, with fewer labels.
    Samples(lines, phase=11, job="resource").container("shop/db", 2, 8)

    restart = HOUR + 2 * MINUTE
    usual.container("restarts/new-series", 1, 2, end=restart, id="/first")
    usual.container("restarts/new-series", 1, 2, start=restart, id="/second")
    usual.container("restarts/same-series", 1, 2, end=restart)
    usual.container("restarts/same-series", 1, 2, start=restart)

    usual.add("up", 1)
    usual.container("paused/db", 1, 1, end=30 * MINUTE)
    usual.container("paused/db", 1, 1, start=HOUR)
    usual.container("batch/db", 0.5, 1)
    usual.container("batch/report", 2, 4, start=20 * MINUTE, end=50 * MINUTE, id="/first")
    usual.container("batch/report", 2, 4, start=80 * MINUTE, end=100 * MINUTE, id="/second")
    usual.request("batch/report", 3, 6)

    usual.container("bursts/cron", cores_of_a_burst, gib_of_a_burst)
    usual.container("totals/only", 1.5, 3, container="", id="/only")
    usual.container("totals/only", 0.125, 0.125, container="", id="/only/pause")
    usual.container("exported/api", 1, 1)
    exporter = {"namespace": "monitoring", "pod": "exporter", "container": "exporter"}
    usual.request("exported/api", 2, 3, prefix="exported_", exported_container="a", **exporter)
    usual.request("exported/api", 1, 1, prefix="exported_", exported_container="b", **exporter)
    usual.add(CPU, lambda time: time + DAY, namespace="no-memory", pod="api", container="app")


def add_clusters(lines):
    _first_day(lines)

    Samples(lines, SLOW_DAY, interval=4 * MINUTE, phase=17).container("slow/db", 2, 8, -HOUR)

    outages = Samples(lines, OUTAGE_DAY)
    outages.silent = [(32 * MINUTE, 53 * MINUTE), (LENGTH, 2 * LENGTH)]
    outages.container("outage/db", 2, 8, end=3 * LENGTH)

    for cluster, cores in (("east", 1), ("west", 3)):
        Samples(lines, CLUSTERS_DAY, cluster=cluster).container("shop/db", cores, 1)

    for pod in "abc":
        Samples(lines, MIXED_DAY, instance="fast").container(f"mixed/{pod}", 1, 1)
    Samples(lines, MIXED_DAY, interval=5 * MINUTE, instance="slow").container("mixed/d", 1, 1)
