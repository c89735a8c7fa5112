"""What a plan changes in one workload: its containers' requests, and its autoscalers' targets.

A horizontal autoscaler keeps its pods' use at a percentage of their request. So if a request falls
from 2 cores to 0.8, a target of 60% must become 150%, or the autoscaler would add pods.
"""

from dataclasses import dataclass

from sbp_gym.planner.kubernetes import autoscalers, containers
from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.support.arrays import Floats
from sbp_gym.trace.pods import UTILIZATION, PodSpec, Target
from sbp_gym.trace.workloads import PodWorkload


@dataclass(frozen=True)
class WorkloadChange:
    """The new requests of a workload whose containers are known.

    Attributes:
        workload: the workload.
        spec: its newest pod, with the requests of today.
        requests: for "cpu" and "memory", each container's new request in cores or bytes. That is 0
            for a container that has none and is left alone.
    """

    workload: PodWorkload
    spec: PodSpec
    requests: dict[str, dict[str, float]]

    def new_value(self, target: Target) -> float:
        """The value with which an autoscaler's target stands for the same use as it does today."""
        if target.kind != UTILIZATION or target.metric not in self.requests:
            return target.value
        measured = [one.name for one in autoscalers.measured_by(target, self.spec)]
        today = containers.present_requests(self.spec, target.metric)
        before, after = (
            sum(requests[name] for name in measured)
            for requests in (today, self.requests[target.metric])
        )
        # Without a request today, the target stands for no use at all, so there is none to keep.
        return max(round(target.value * before / after), 1) if before and after else target.value


def changes_of(history: ClusterHistory, wanted: Floats) -> list[WorkloadChange | None]:
    """Each workload's change, or None if its containers are not known.

    ``wanted`` is (workloads, measures). A workload that is not resized has today's requests.
    """
    changes: list[WorkloadChange | None] = []
    for number, (workload, spec) in enumerate(zip(history.workloads, history.specs, strict=True)):
        if spec is None:
            changes.append(None)
            continue
        requests = {
            measure.name: containers.divided(spec, measure, amount)
            if history.is_resized[number]
            else containers.present_requests(spec, measure.name)
            for measure, amount in zip(history.measures, wanted[number].tolist(), strict=True)
        }
        changes.append(WorkloadChange(workload, spec, requests))
    return changes
