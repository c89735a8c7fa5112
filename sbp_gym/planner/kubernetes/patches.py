"""Writes new requests and autoscalers' targets as YAML, for ``kubectl patch``.

Each document names one object, and holds only the fields to set. Lists of containers are merged by
name, so every other field stays as it is. But the containers that a document lists take its order.
"""

import shlex
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import yaml

from sbp_gym.planner.kubernetes import autoscalers, containers
from sbp_gym.planner.kubernetes.changes import WorkloadChange
from sbp_gym.planner.kubernetes.measures import CPU, MEMORY, quantity
from sbp_gym.support.files import Document
from sbp_gym.trace.pods import APP, AVERAGE, SIDECAR, PodAutoscaler, Target
from sbp_gym.trace.workloads import CRON_JOB

_COMMAND = r"""kubectl create --dry-run=client --validate=false -f FILE \
  -o jsonpath='{@}{"\n"}' | while read -r doc; do
  echo "$doc" | kubectl patch -f - -p "$doc" || break
done"""
"""Prints each document on a line, and gives it to ``kubectl patch``, which takes one at a time.

It stops at a refusal, so that no autoscaler gets a target for requests that were never set.
``kubectl apply`` will not serve. Even with --server-side and a manager of its own, it takes over
the fields that an earlier ``kubectl apply`` set, and then removes those that the patch lacks.
"""
HOW_TO_APPLY = (
    "This loop sets the requests, and so restarts the pods. To try it first, add --dry-run=server "
    "to its kubectl patch:"
)
_HEADER = """\
# Requests proposed by sbp-gym. Each document holds only the fields to change, so do not give this
# file to kubectl apply, which may remove other fields.
"""
_AUTOSCALER = "HorizontalPodAutoscaler"
_COMMENT_WIDTH = 98


class _Quoted(str):
    """Text that is written in quotes, or kubectl would read a name such as y or 1e3 as no text."""

    __slots__ = ()


class _PatchDumper(yaml.SafeDumper):  # type: ignore[misc]
    """Writes YAML in which each _Quoted has its quotes."""


_PatchDumper.add_representer(
    _Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)


def command_for(path: str) -> str:
    """The lines for a POSIX shell that apply a file of patches."""
    return _COMMAND.replace("FILE", shlex.quote(path))


def patches_text(changes: Sequence[WorkloadChange], cautions: Iterable[str]) -> str:
    """The YAML for these changes, under some comments. Each workload precedes its autoscalers."""
    documents = []
    for change in changes:
        if patch := _workload_patch(change):
            documents += [patch, *(_autoscaler_patch(change, one) for one in retargeted(change))]
    text = yaml.dump_all(documents, Dumper=_PatchDumper, sort_keys=False, explicit_start=True)
    command = textwrap.indent(command_for("THIS_FILE"), "#   ")
    return "".join([_HEADER, _comment(HOW_TO_APPLY), command, "\n", *map(_comment, cautions), text])


def _comment(text: str) -> str:
    """A paragraph of comment. It is escaped, so that no name in it can end the comment."""
    escaped = text.encode("unicode_escape").decode()
    lines = textwrap.wrap(escaped, _COMMENT_WIDTH, break_on_hyphens=False, break_long_words=False)
    return "#\n" + "".join(f"# {line}\n" for line in lines)


def retargeted(change: WorkloadChange) -> list[PodAutoscaler]:
    """The autoscalers of a workload that need a new target."""
    return [
        autoscaler
        for autoscaler in change.spec.autoscalers
        if any(change.new_value(target) != target.value for target in autoscaler.targets)
    ]


def _patch(version: str, kind: str, namespace: str, name: str, spec: Document) -> Document:
    metadata = {"name": _Quoted(name)} | ({"namespace": _Quoted(namespace)} if namespace else {})
    return {"apiVersion": version, "kind": kind, "metadata": metadata, "spec": spec}


def _workload_patch(change: WorkloadChange) -> Document | None:
    """The patch of a workload's template, or None if it has no request to set."""
    lists = {"containers": _containers(change, APP), "initContainers": _containers(change, SIDECAR)}
    pod = {field: listed for field, entries in lists.items() if (listed := list(entries))}
    if not pod:
        return None
    workload, spec = change.workload, {"template": {"spec": pod}}
    if workload.kind == CRON_JOB:
        of_jobs = {"jobTemplate": {"spec": spec}}
        return _patch("batch/v1", CRON_JOB, workload.namespace, workload.name, of_jobs)
    return _patch("apps/v1", workload.kind, workload.namespace, workload.name, spec)


def _containers(change: WorkloadChange, role: str) -> Iterator[Document]:
    """Yield the entries for a role. The largest comes first, as a pod's main app usually does.

    A resource that was not planned has its present request. A tool that applies files on the
    server would otherwise delete a request that an earlier file had set.
    """
    spec = change.spec
    by_name = {name: containers.kept_requests(spec, name) for name in (CPU, MEMORY)}
    by_name |= change.requests
    for container in sorted(containers.resized_of(spec), key=lambda c: -c.peak_use.get(MEMORY, 0)):
        amounts = {name: own[container.name] for name, own in by_name.items()}
        requests = {name: _Quoted(quantity(name, one)) for name, one in amounts.items() if one}
        if container.role == role and requests:
            yield {"name": _Quoted(container.name), "resources": {"requests": requests}}


def _autoscaler_patch(change: WorkloadChange, autoscaler: PodAutoscaler) -> Document:
    """The patch that gives new targets to an autoscaler that can follow its workload's requests.

    A patch replaces the whole list of metrics, and a trace says too little to rebuild a custom one.
    But the first version of the API has a field for CPU alone, which leaves the others as they are.
    """
    where = change.workload.namespace, autoscaler.name
    if autoscalers.is_fully_known(autoscaler):
        metrics = [_metric(target, change.new_value(target)) for target in autoscaler.targets]
        return _patch("autoscaling/v2", _AUTOSCALER, *where, {"metrics": metrics})
    (of_cpu,) = autoscalers.of_requests(autoscaler, change.requests)
    spec = {"targetCPUUtilizationPercentage": round(change.new_value(of_cpu))}
    return _patch("autoscaling/v1", _AUTOSCALER, *where, spec)


def _metric(target: Target, value: float) -> Document:
    level: dict[str, Any] = {"type": "Utilization", "averageUtilization": round(value)}
    if target.kind == AVERAGE:
        level = {"type": "AverageValue", "averageValue": _Quoted(quantity(target.metric, value))}
    if not target.container:
        return {"type": "Resource", "resource": {"name": target.metric, "target": level}}
    source = {"name": target.metric, "container": _Quoted(target.container), "target": level}
    return {"type": "ContainerResource", "containerResource": source}
