"""What a Kubernetes pod is made of: its containers, and the autoscalers that scale its workload.

A trace's rows give a pod's use and request as a whole. But an operator sets requests on containers,
so a new request for a pod must be divided among them. A ``PodSpec`` holds what that takes.

Amounts are mappings from "cpu" to cores and from "memory" to bytes, whatever the trace's units. A
resource is absent if its amount is not set, or was not measured.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from sbp_gym.support.errors import InputError, check_choice, check_number

APP, SIDECAR, INIT = "app", "sidecar", "init"
"""The roles of a container.

An init container runs to its end before the apps start. A sidecar is listed among the init
containers, but goes on running beside the apps.
"""
TARGET_KINDS = UTILIZATION, AVERAGE, VALUE = "utilization", "average", "value"
"""The kinds of an autoscaler's target: a percentage of the request, an amount per pod, or a total.
"""
_AMOUNTS = "requests", "limits", "mean_use", "peak_use"


@dataclass(frozen=True)
class Container:
    """One container of a pod: what it asked for, and what it used.

    Attributes:
        name: its name within the pod.
        role: APP, SIDECAR or INIT.
        requests: what the scheduler reserves for it.
        limits: the most that it may use. These are Kubernetes' limits, unlike ``Trace.limits``.
        mean_use: its mean use while it ran.
        peak_use: its use in the step in which that was highest.
        seconds: for how long it was seen to run.
    """

    name: str
    role: str = APP
    requests: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, float] = field(default_factory=dict)
    mean_use: Mapping[str, float] = field(default_factory=dict)
    peak_use: Mapping[str, float] = field(default_factory=dict)
    seconds: float = 0.0


@dataclass(frozen=True)
class Target:
    """A level of one metric that a horizontal autoscaler keeps, by adding and removing pods.

    Attributes:
        metric: "cpu", "memory", or the name of a custom metric.
        kind: UTILIZATION, AVERAGE or VALUE.
        value: the level. A utilization is in percent.
        container: the one container that is measured, or "" for the whole pod.
    """

    metric: str
    kind: str
    value: float
    container: str = ""


@dataclass(frozen=True)
class PodAutoscaler:
    """A HorizontalPodAutoscaler: its name within its workload's namespace, and its targets."""

    name: str
    targets: tuple[Target, ...] = ()


@dataclass(frozen=True)
class PodSpec:
    """A pod's containers and its workload's autoscalers, as they were when it was last seen.

    Attributes:
        containers: its containers, or none if their names are not known.
        overhead: what its runtime adds to the containers' requests.
        autoscalers: those that scale its workload. Usually there is one at most.
    """

    containers: tuple[Container, ...] = ()
    overhead: Mapping[str, float] = field(default_factory=dict)
    autoscalers: tuple[PodAutoscaler, ...] = ()


def merged(specs: Sequence[PodSpec]) -> PodSpec:
    """The last of these specs, with each container's use taken over all of them, by name."""
    if len(specs) == 1:
        return specs[0]
    containers = (
        _with_use_of(
            own, [one for spec in specs for one in spec.containers if one.name == own.name]
        )
        for own in specs[-1].containers
    )
    return replace(specs[-1], containers=tuple(containers))


def _with_use_of(container: Container, runs: list[Container]) -> Container:
    """A copy of a container, with the mean and the peak use of all these runs."""
    means, peaks = {}, {}
    for resource in dict.fromkeys(resource for run in runs for resource in run.peak_use):
        peaks[resource] = max(run.peak_use.get(resource, 0.0) for run in runs)
    for resource in dict.fromkeys(resource for run in runs for resource in run.mean_use):
        measured = [run for run in runs if resource in run.mean_use]
        weights = [run.seconds or 1.0 for run in measured]
        amounts = (run.mean_use[resource] for run in measured)
        total = sum(amount * weight for amount, weight in zip(amounts, weights, strict=True))
        means[resource] = total / sum(weights)
    seconds = sum(run.seconds for run in runs)
    return replace(container, mean_use=means, peak_use=peaks, seconds=seconds)


def to_json(spec: PodSpec) -> str:
    """Write a spec as one line of JSON, without its empty fields. Collected traces store this."""

    def without_empty(fields: list[tuple[str, Any]]) -> dict[str, Any]:
        return {name: value for name, value in fields if value not in ({}, (), "")}

    return json.dumps(asdict(spec, dict_factory=without_empty), separators=(",", ":"))


def from_json(text: str) -> PodSpec:
    """Read what ``to_json`` wrote. Raises InputError if it is anything else."""
    try:
        fields = json.loads(text)
        return PodSpec(
            tuple(map(_container_of, fields.get("containers", ()))),
            _amounts("overhead", fields.get("overhead", {})),
            tuple(
                PodAutoscaler(_text(one["name"]), tuple(map(_target_of, one.get("targets", ()))))
                for one in fields.get("autoscalers", ())
            ),
        )
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError("it is not the JSON that collect writes") from None


def _container_of(fields: dict[str, Any]) -> Container:
    return Container(
        _text(fields["name"]),
        check_choice("role of a container", fields["role"], (APP, SIDECAR, INIT)),
        seconds=check_number("seconds", fields.get("seconds", 0)),
        **{name: _amounts(name, fields.get(name, {})) for name in _AMOUNTS},
    )


def _target_of(fields: dict[str, Any]) -> Target:
    return Target(
        _text(fields["metric"]),
        check_choice("kind of target", fields["kind"], TARGET_KINDS),
        check_number("a target", fields["value"]),
        _text(fields.get("container", "")),
    )


def _amounts(name: str, given: dict[str, Any]) -> dict[str, float]:
    return {resource: check_number(f"{name} of {resource}", one) for resource, one in given.items()}


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"a name must be text, not {value!r}")
    return value
