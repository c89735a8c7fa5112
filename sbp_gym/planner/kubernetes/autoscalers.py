"""What new requests do to a horizontal autoscaler, and whether a patch can make up for that."""

from collections.abc import Collection

from sbp_gym.planner.kubernetes import containers
from sbp_gym.planner.kubernetes.measures import CPU, MEMORY
from sbp_gym.trace.pods import AVERAGE, INIT, UTILIZATION, Container, PodAutoscaler, PodSpec, Target

_OF_KEDA = "keda-hpa-"
"""How KEDA's names for its autoscalers begin. It would undo a patch of one."""


def of_requests(autoscaler: PodAutoscaler, names: Collection[str]) -> list[Target]:
    """An autoscaler's targets that are a percentage of the request for one of these resources."""
    return [one for one in autoscaler.targets if one.kind == UTILIZATION and one.metric in names]


def measured_by(target: Target, spec: PodSpec) -> list[Container]:
    """The containers whose use and requests count for a target."""
    running = (one for one in spec.containers if one.role != INIT)
    return [one for one in running if target.container in ("", one.name)]


def is_fully_known(autoscaler: PodAutoscaler) -> bool:
    """Whether a trace says enough to write all of an autoscaler's metrics: none is a custom one."""
    targets = autoscaler.targets
    return all(
        one.metric in (CPU, MEMORY) and one.kind in (UTILIZATION, AVERAGE) for one in targets
    )


def can_follow(autoscaler: PodAutoscaler, names: Collection[str]) -> bool:
    """Whether patches can keep an autoscaler's meaning, if the requests for some resources change.

    Beside custom metrics, only the target for the whole pod's CPU can be patched.
    """
    targets = [(one.metric, one.container) for one in of_requests(autoscaler, names)]
    if autoscaler.name.startswith(_OF_KEDA):
        return not targets
    return is_fully_known(autoscaler) or targets in ([], [(CPU, "")])


def is_woken(autoscaler: PodAutoscaler, spec: PodSpec, names: Collection[str]) -> bool:
    """Whether a plan gives an autoscaler a request that it lacks, and so starts it scaling.

    Kubernetes cannot work out a percentage while any container that it measures has no request.
    """
    resized = containers.resized_of(spec)
    for target in of_requests(autoscaler, names):
        lacking = [one for one in measured_by(target, spec) if not one.requests.get(target.metric)]
        if lacking and all(one in resized for one in lacking):
            return True
    return False
