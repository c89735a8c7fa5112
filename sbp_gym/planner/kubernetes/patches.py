"""Writes new requests and autoscalers' targets as YAML, for ``kubectl apply --server-side``.

Each document names one object, and holds only the fields to set. Lists of containers are merged by
name, so the rest of a workload stays as it is.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from sbp_gym.planner.kubernetes import containers
from sbp_gym.planner.kubernetes.changes import WorkloadChange
from sbp_gym.planner.kubernetes.measures import CPU, MEMORY, quantity
from sbp_gym.support.files import Document
from sbp_gym.trace.pods import APP, AVERAGE, SIDECAR, UTILIZATION, PodAutoscaler, Target
from sbp_gym.trace.workloads import CRON_JOB

APPLY = "kubectl apply --server-side --field-manager=sbp-gym --force-conflicts -f"
"""The command for the patches. Under kubectl's own manager, it would remove all other fields."""
_HEADER = f"""\
# Requests proposed by sbp-gym. Each document holds only the fields to change. To apply them:
#   {APPLY} THIS_FILE
"""
_AUTOSCALER = "HorizontalPodAutoscaler"


class _Quoted(str):
    """Text that is written in quotes, or kubectl would read a name such as y or 1e3 as no text."""

    __slots__ = ()


class _PatchDumper(yaml.SafeDumper):  # type: ignore[misc]
    """Writes YAML in which each _Quoted has its quotes."""


_PatchDumper.add_representer(
    _Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)


def patches_text(changes: Sequence[WorkloadChange]) -> str:
    """The YAML for these changes. Each workload is followed by those of its autoscalers."""
    documents = []
    for change in changes:
        documents.append(_workload_patch(change))
        patches = (_autoscaler_patch(change, one) for one in retargeted(change))
        documents += [patch for patch in patches if patch]
    text = yaml.dump_all(documents, Dumper=_PatchDumper, sort_keys=False, explicit_start=True)
    return f"{_HEADER}{text}"


def retargeted(change: WorkloadChange) -> list[PodAutoscaler]:
    """The autoscalers of a workload that need a new target."""
    return [
        autoscaler
        for autoscaler in change.spec.autoscalers
        if any(change.new_value(target) != target.value for target in autoscaler.targets)
    ]


def left_to_the_user(change: WorkloadChange) -> list[PodAutoscaler]:
    """The autoscalers that need a new target, and that no patch can give one."""
    return [one for one in retargeted(change) if _autoscaler_patch(change, one) is None]


def _patch(version: str, kind: str, namespace: str, name: str, spec: Document) -> Document:
    metadata = {"name": _Quoted(name)} | ({"namespace": _Quoted(namespace)} if namespace else {})
    return {"apiVersion": version, "kind": kind, "metadata": metadata, "spec": spec}


def _workload_patch(change: WorkloadChange) -> Document:
    lists = {"containers": _containers(change, APP), "initContainers": _containers(change, SIDECAR)}
    pod = {field: listed for field, entries in lists.items() if (listed := list(entries))}
    workload, spec = change.workload, {"template": {"spec": pod}}
    if workload.kind == CRON_JOB:
        of_jobs = {"jobTemplate": {"spec": spec}}
        return _patch("batch/v1", CRON_JOB, workload.namespace, workload.name, of_jobs)
    return _patch("apps/v1", workload.kind, workload.namespace, workload.name, spec)


def _containers(change: WorkloadChange, role: str) -> Iterator[Document]:
    for container in filter(containers.is_resized, change.spec.containers):
        amounts = {name: own[container.name] for name, own in change.requests.items()}
        requests = {name: _Quoted(quantity(name, one)) for name, one in amounts.items() if one}
        if container.role == role and requests:
            yield {"name": _Quoted(container.name), "resources": {"requests": requests}}


def _autoscaler_patch(change: WorkloadChange, autoscaler: PodAutoscaler) -> Document | None:
    """The patch that gives an autoscaler its new targets, or None if there can be none.

    A patch replaces the whole list of metrics, and a trace says too little to rebuild a custom one.
    But the first version of the API has a field for CPU alone, which leaves the others as they are.
    """
    where, targets = (change.workload.namespace, autoscaler.name), autoscaler.targets
    if all(one.metric in (CPU, MEMORY) and one.kind in (UTILIZATION, AVERAGE) for one in targets):
        metrics = [_metric(target, change.new_value(target)) for target in targets]
        return _patch("autoscaling/v2", _AUTOSCALER, *where, {"metrics": metrics})
    first, *others = (one for one in targets if change.new_value(one) != one.value)
    if others or first.metric != CPU or first.container:
        return None
    spec = {"targetCPUUtilizationPercentage": round(change.new_value(first))}
    return _patch("autoscaling/v1", _AUTOSCALER, *where, spec)


def _metric(target: Target, value: float) -> Document:
    level: dict[str, Any] = {"type": "Utilization", "averageUtilization": round(value)}
    if target.kind == AVERAGE:
        level = {"type": "AverageValue", "averageValue": _Quoted(quantity(target.metric, value))}
    if not target.container:
        return {"type": "Resource", "resource": {"name": target.metric, "target": level}}
    source = {"name": target.metric, "container": _Quoted(target.container), "target": level}
    return {"type": "ContainerResource", "containerResource": source}
