"""What to know before applying a file of patches. It is printed, and heads the file too."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from sbp_gym.planner.kubernetes import autoscalers, containers
from sbp_gym.planner.kubernetes.changes import WorkloadChange
from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.planner.kubernetes.patches import retargeted
from sbp_gym.trace.model import extents
from sbp_gym.trace.pods import APP
from sbp_gym.trace.workloads import CRON_JOB


def about_patches(
    history: ClusterHistory, changes: Sequence[WorkloadChange], join: Callable[[Iterable[str]], str]
) -> Iterator[str]:
    """Yield the cautions on the patches for some changes. ``join`` makes a list of names."""

    def those(test: Callable[[WorkloadChange], object]) -> str:
        return join(one.workload.label for one in changes if test(one))

    if names := those(retargeted):
        yield (
            f"WARNING: a new target is right only for the new requests, so take care with {names}. "
            "If you leave out a workload's document, remove its autoscaler's document too. Raise "
            "minReplicas to the present number of pods until the rollout has finished."
        )
    if names := those(_has_several_apps):
        yield (
            f"WARNING: the patches may reorder the containers of {names}, since a trace does not "
            "give their order. The one with the most memory comes first. If it matters which "
            "starts first, put a document's entries into the order of your own manifest."
        )
    if names := those(_may_mistake_a_target):
        yield (
            "Before version 2.19, kube-state-metrics shows a target for one container as one for "
            f"the whole pod. If an autoscaler of {names} has such a target, correct its document."
        )
    yield from _about_missing_metrics(history)
    departs = extents(history.jobs.trace).departs
    if names := those(lambda c: c.workload.kind != CRON_JOB and departs[c.workload.jobs].all()):
        yield (
            f"At the end of the trace there was no pod of {names}. If a workload has been deleted, "
            "remove its documents, or the command will stop there."
        )
    yield (
        "Check the requests against any LimitRange or ResourceQuota. Those refuse new pods, even "
        "after a dry run has passed."
    )


def _has_several_apps(change: WorkloadChange) -> bool:
    return sum(one.role == APP for one in containers.resized_of(change.spec)) > 1


def _may_mistake_a_target(change: WorkloadChange) -> bool:
    """Whether a patched target for a pod of several containers could really be for one of them."""
    return any(
        len(autoscalers.measured_by(target, change.spec)) > 1
        for autoscaler in retargeted(change)
        for target in autoscalers.of_requests(autoscaler, change.requests)
    )


def _about_missing_metrics(history: ClusterHistory) -> Iterator[str]:
    """Note if the trace has no limits or no autoscalers, since Prometheus may have dropped them."""
    has_limits = any(one.limits for spec in history.specs if spec for one in spec.containers)
    found = {"limits": has_limits, "autoscalers": history.is_autoscaled.any()}
    if missing := " and no ".join(what for what, is_there in found.items() if not is_there):
        yield (
            f"The trace shows no {missing}. If the cluster has some, their metrics were not "
            "collected, and the patches do not allow for them."
        )
