"""Divides a pod's request among its containers, and finds what the scheduler then reserves.

A container that runs gets a share of the pod's request: of CPU by its mean use, and of memory by
its peak. For example, if an app averages 0.9 cores and its proxy 0.1, a request of 2 cores gives
them 1.8 and 0.2. No container gets more than its limit. An init container keeps its request.
"""

import math
from collections.abc import Mapping

import numpy as np

from sbp_gym.planner.kubernetes.measures import CPU, KubeResource, highest_request
from sbp_gym.trace.pods import APP, INIT, SIDECAR, Container, PodSpec

INJECTED = frozenset(
    {"istio-proxy", "linkerd-proxy", "kuma-sidecar", "consul-dataplane", "daprd", "vault-agent"}
)
"""The containers that well-known webhooks add to pods. No patch of a workload can reach them."""
IS_INIT, IS_INJECTED, IS_LATER_SIDECAR = "init container", "added by a webhook", "second sidecar"
"""The reasons why a container keeps its requests, although its workload gets new ones."""


def left_alone(spec: PodSpec) -> dict[str, str]:
    """Map the name of each container whose requests a plan may not set to the reason why.

    Kubernetes puts the containers that a patch lists into the patch's order, and a trace does not
    give the true one. Sidecars and init containers start in turn, and may need those before them.
    So a patch lists one sidecar at most: the first by name, which a later plan will pick again.
    """
    apps = [one for one in spec.containers if one.role == APP]
    reasons, has_sidecar = {}, False
    for one in sorted(spec.containers, key=lambda one: one.name):
        if one.role == INIT:
            reasons[one.name] = IS_INIT
        elif one.name in INJECTED and apps != [one]:  # A gateway's only app is in its template.
            reasons[one.name] = IS_INJECTED
        elif one.role == SIDECAR:
            if has_sidecar:
                reasons[one.name] = IS_LATER_SIDECAR
            has_sidecar = True
    return reasons


def resized_of(spec: PodSpec) -> list[Container]:
    """The containers of a pod whose requests a plan may set."""
    reasons = left_alone(spec)
    return [one for one in spec.containers if one.name not in reasons]


def present_requests(spec: PodSpec, name: str) -> dict[str, float]:
    """Each container's request for CPU or memory, in cores or bytes; 0 if it has none."""
    return {one.name: one.requests.get(name, 0.0) for one in spec.containers}


def kept_requests(spec: PodSpec, name: str) -> dict[str, float]:
    """The present requests for CPU or memory, in a form that a patch can safely write back."""
    requests = present_requests(spec, name)
    for one in resized_of(spec):
        requests[one.name] = min(requests[one.name], ceiling_of(one, name))
    return requests


def ceiling_of(container: Container, name: str) -> float:
    """The most CPU or memory that a patch may request for a container; inf if it has no limit."""
    return highest_request(name, container.limits[name]) if name in container.limits else math.inf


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
    requests, weights = kept_requests(spec, name), _weights(spec, name)
    resized = [one for one in resized_of(spec) if one.name in weights]
    own_weight = sum(weights[one.name] for one in resized)
    if not own_weight:
        return requests
    running = (one for one in spec.containers if one.role != INIT)
    fixed = sum(requests[one.name] for one in running if one not in resized) / unit
    # The resized containers also cover what the others use beyond their requests.
    to_share = max(wanted - fixed, wanted * own_weight / sum(weights.values()))
    shares = np.array([weights[one.name] / own_weight for one in resized])
    for container, amount in zip(resized, measure.rounded_up(to_share * shares), strict=True):
        requests[container.name] = min(float(amount) * unit, ceiling_of(container, name))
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
