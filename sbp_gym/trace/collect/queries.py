"""The PromQL for pods and for hosts.

Two scrape jobs, or two replicas of Prometheus, each hold a copy of a series. Their labels cannot be
known, so every query takes the largest of what is left once the known labels are accounted for.
"""

import json
import re
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from sbp_gym.errors import InputError

CLUSTER = "cluster"
"""The label by which a store of several clusters' series usually tells them apart."""
_NAMESPACE = re.compile(r"[\w-]+", re.ASCII)
_POD = f"{CLUSTER}, namespace, pod"
_CONTAINER = f"{_POD}, container"
_HOST = f"{CLUSTER}, instance"


class QueryWindows(NamedTuple):
    """The seconds of samples that one step's value is made from."""

    gauge: int
    counter: int

    @classmethod
    def of(cls, step: int, scrape_interval: int) -> "QueryWindows":
        """A counter also needs the sample before the step, or what it rose by since is lost."""
        gauge = max(step, scrape_interval)
        return cls(gauge, gauge + scrape_interval)


class Subject(Protocol):
    """What becomes a job.

    Attributes:
        noun: what messages call one.
        description: what messages call all that were asked for.
        namespaces: those that were asked for, if not all.
        labels: those that make its name.
        counter: a selector of counters that are scraped along with its use.
        if_absent: what to tell a user whose server has no such series.
    """

    noun: str
    description: str
    namespaces: Sequence[str]
    labels: tuple[str, ...]
    counter: str
    if_absent: str

    def queries(self, windows: QueryWindows) -> dict[str, str]:
        """By role, the query whose value at the end of a step is that of the step."""


class Pods:
    """Use from cAdvisor, and requests from kube-state-metrics."""

    noun = "pod"
    labels: tuple[str, ...] = "namespace", "pod"
    _CPU, _MEMORY = "container_cpu_usage_seconds_total", "container_memory_working_set_bytes"
    if_absent = f"Pods need cAdvisor's {_CPU}. For node_exporter's hosts, give --hosts"

    def __init__(self, namespaces: Sequence[str], cluster: str | None) -> None:
        for name in namespaces:
            if not _NAMESPACE.fullmatch(name):
                raise InputError(f"--namespace takes a namespace's name, not {name!r}")
        self.description = _described("pods", *namespaces, cluster)
        self.namespaces = namespaces
        self._pattern = "|".join(namespaces) or ".*"
        self._cluster = _in_cluster(cluster)
        self._chosen = ['pod!=""', f'namespace=~"{self._pattern}"', *self._cluster]
        self.counter = _selector(self._CPU, *self._chosen)

    def queries(self, windows: QueryWindows) -> dict[str, str]:
        return {
            "cpu": self._cores(windows.counter),
            "memory": self._memory(windows.gauge),
            "cpu_limit": self._requests("cpu", windows.gauge),
            "memory_limit": self._requests("memory", windows.gauge),
        }

    def _cores(self, window: int) -> str:
        """A restarted container is a new series, whose CPU time adds to the old one's."""
        containers, totals = self._use("rate", self._CPU, window)
        return _use_by_pod(
            f"sum without (id, name, image, cpu) ({containers})", f"sum without (cpu) ({totals})"
        )

    def _memory(self, window: int) -> str:
        """A restarted container's memory takes the place of the old one's, so it is not added."""
        return _use_by_pod(*self._use("max_over_time", self._MEMORY, window))

    def _use(self, function: str, metric: str, window: int) -> tuple[str, str]:
        """Of the containers but the sandbox, POD; and of no container, as a pod's total is."""
        containers = _selector(metric, 'container!=""', 'container!="POD"', *self._chosen)
        totals = _selector(metric, 'container=""', *self._chosen)
        return _over(function, containers, window), _over(function, totals, window)

    def _requests(self, resource: str, window: int) -> str:
        """An init container that always restarts is a sidecar, whose request adds to the rest."""
        wanted = f'resource="{resource}"'
        main = self._state("kube_pod_container_resource_requests", wanted, window)
        init = self._state("kube_pod_init_container_resource_requests", wanted, window)
        is_sidecar = self._state("kube_pod_init_container_info", 'restart_policy="Always"', window)
        return _by_pod(f"{main} or ({init} and on ({_CONTAINER}) {is_sidecar})")

    def _state(self, metric: str, matcher: str, window: int) -> str:
        """Without ``honor_labels``, ``pod`` is the exporter's own, and ours is ``exported_pod``."""
        selectors = (
            _selector(metric, matcher, f'{label}=~"{self._pattern}"', *self._cluster)
            for label in ("namespace", "exported_namespace")
        )
        series = " or ".join(_over("max_over_time", one, window) for one in selectors)
        for label in ("namespace", "pod", "container"):
            series = f'label_replace({series}, "{label}", "$1", "exported_{label}", "(.+)")'
        return series


class Hosts:
    """From node_exporter. A host's size stands for its request."""

    noun = "host"
    namespaces: Sequence[str] = ()
    labels: tuple[str, ...] = ("instance",)
    _CPU = "node_cpu_seconds_total"
    if_absent = f"Hosts need node_exporter's {_CPU}"

    def __init__(self, cluster: str | None) -> None:
        self.description = _described("hosts", cluster)
        self._cluster = _in_cluster(cluster)
        self.counter = _selector(self._CPU, 'mode="idle"', *self._cluster)

    def queries(self, windows: QueryWindows) -> dict[str, str]:
        """Waiting for a disk or for the hypervisor is no use of a core."""
        busy = _selector(self._CPU, 'mode!~"idle|iowait|steal"', *self._cluster)
        total = _selector("node_memory_MemTotal_bytes", *self._cluster)
        available = _selector("node_memory_MemAvailable_bytes", *self._cluster)
        size = _over("max_over_time", total, windows.gauge)
        cores = _over("count_over_time", self.counter, windows.gauge)
        amounts = {
            "cpu": f"sum without (cpu, mode) ({_over('rate', busy, windows.counter)})",
            "memory": f"{size} - {_over('min_over_time', available, windows.gauge)}",
            "cpu_limit": f"count without (cpu) ({cores})",
            "memory_limit": size,
        }
        return {role: f"max by ({_HOST}) ({amount})" for role, amount in amounts.items()}


def scrape_interval_query(subject: Subject, window: int) -> str:
    """The usual seconds between samples, at the target that is scraped least often.

    A counter's last rise, over the rate of that rise, is the time between its last two samples.
    """
    rise, rate = (_over(function, subject.counter, window) for function in ("idelta", "irate"))
    return f"max(quantile by (job, instance) (0.5, {rise} / {rate} > 0))"


def scraping_query(window: int) -> str:
    """It has a value whenever the server scraped any target."""
    return f"count({_over('count_over_time', 'up', window)})"


def _described(things: str, *places: str | None) -> str:
    named = ", ".join(filter(None, places))
    return f"{things} in {named}" if named else things


def _in_cluster(cluster: str | None) -> list[str]:
    return [] if cluster is None else [f"{CLUSTER}={json.dumps(cluster, ensure_ascii=False)}"]


def _selector(metric: str, *matchers: str) -> str:
    return f"{metric}{{{','.join(matchers)}}}"


def _over(function: str, selector: str, seconds: int) -> str:
    """The offset leaves a sample at the very end of a step to the next step alone."""
    return f"{function}({selector}[{seconds}s] offset 1ms)"


def _by_pod(containers: str) -> str:
    return f"sum by ({_POD}) (max by ({_CONTAINER}) ({containers}))"


def _use_by_pod(containers: str, totals: str) -> str:
    """The total serves only where no container has a value. A sandbox may be among the totals."""
    return f"{_by_pod(containers)} or max by ({_POD}) ({totals})"
