"""Divides a pod's request among its containers, and finds what the scheduler then reserves.

A container that runs gets a share of the pod's request: of CPU by its mean use, and of memory by
its peak. For example, if an app averages 0.9 cores and its proxy 0.1, a request of 2 cores gives
them 1.8 and 0.2. No container gets more than its limit. An init container keeps its request.
"""

import math
from collections.abc import Mapping

import numpy as np

from sbp_gym.planner.kubernetes.measures import CPU, KubeResource
from sbp_gym.trace.pods import APP, INIT, SIDECAR, Container, PodSpec

INJECTED = frozenset(
    {"istio-proxy", "linkerd-proxy", "kuma-sidecar", "consul-dataplane", "daprd", "vault-agent"}
)
"""The containers that well-known webhooks add to pods. No patch of a workload can reach them."""


def is_resized(container: Container) -> bool:
    """Whether a plan may set a container's requests: it runs, and is in its workload's template."""
    return container.role != INIT and container.name not in INJECTED


def present_requests(spec: PodSpec, name: str) -> dict[str, float]:
    """Each container's request for CPU or memory, in cores or bytes; 0 if it has none."""
    return {one.name: one.requests.get(name, 0.0) for one in spec.containers}


def reserved_for(spec: PodSpec, name: str, requests: Mapping[str, float]) -> float:
    """What the scheduler reserves of CPU or memory for a pod whose containers request this.

    An init container runs beside the sidecars that start before it. A trace does not give that
    order, so all of them are counted.
    """

    def of_role(role: str) -> list[float]:
        return [requests[one.name] for one in spec.containers if one.role == role]

    largest_stage = max([sum(of_role(APP)), *of_role(INIT)])
    return largest_stage + sum(of_role(SIDECAR)) + spec.overhead.get(name, 0.0)


def limit_of(spec: PodSpec, name: str) -> float:
    """The most CPU or memory that a running pod can use; inf if any container has no limit."""
    return sum(one.limits.get(name, math.inf) for one in spec.containers if one.role != INIT)


def divided(spec: PodSpec, measure: KubeResource, wanted: float) -> dict[str, float]:
    """Each container's new request in cores or bytes, if the pod wants this in the trace's unit."""
    name, unit = measure.name, measure.unit or 1.0
    requests, weights = present_requests(spec, name), _weights(spec, name)
    resized = [one for one in spec.containers if is_resized(one) and one.name in weights]
    own_weight = sum(weights[one.name] for one in resized)
    if not own_weight:
        return requests
    running = (one for one in spec.containers if one.role != INIT)
    fixed = sum(requests[one.name] for one in running if one not in resized) / unit
    # The resized containers also cover what the others use beyond their requests.
    to_share = max(wanted - fixed, wanted * own_weight / sum(weights.values()))
    shares = np.array([weights[one.name] / own_weight for one in resized])
    for container, amount in zip(resized, measure.rounded_up(to_share * shares), strict=True):
        requests[container.name] = min(float(amount) * unit, container.limits.get(name, math.inf))
    return requests


def _weights(spec: PodSpec, name: str) -> dict[str, float]:
    """The weight in a pod's request of each running container whose use was measured.

    If none was, they are weighted by their present requests, or else equally.
    """
    running = [one for one in spec.containers if one.role != INIT]
    uses = {one.name: one.mean_use if name == CPU else one.peak_use for one in running}
    measured = {container: use[name] for container, use in uses.items() if name in use}
    requested = {one.name: one.requests.get(name, 0.0) for one in running}
    for weights in (measured, requested):
        if any(weights.values()):
            return weights
    return dict.fromkeys(requested, 1.0)
