"""Schedulers that spread: the emptiest server that the job fits, each by its own measure.

As they are deployed, these would always take an empty server. Here they open one only when the job
fits no active server, as an autoscaler would. The jobs' requests come from ``Trace.limits``.

Nova and Koordinator allow each resource its own share of capacity. Their predictors divide each
load by that share, so that one ceiling serves for all the resources.
"""

from typing import NamedTuple, NoReturn, cast

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE, open_server
from sbp_gym.policies.base import CalibrationRange
from sbp_gym.policies.budget import check_setting
from sbp_gym.policies.heuristics.feasible_servers.loads import FeasibleByLoad, gather_active
from sbp_gym.policies.heuristics.feasible_servers.protocol import (
    FeasibleServers,
    Query,
    Selector,
)
from sbp_gym.policies.heuristics.fitting import FittingPolicy
from sbp_gym.policies.heuristics.predictors.weighted import Weighted
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import check_number
from sbp_gym.support.jit import inlined
from sbp_gym.world import MeasuredStart, Start, needs_a_trace

_ESTIMATES = {"cpu": 0.85, "memory": 0.70}
"""The share of its request at which Koordinator counts a new job, for each resource."""
_WEIGHED_BY_NOVA = ("cpu", "memory", "disk")
"""The resources for which Nova has a weigher, each with a default multiplier of one."""


class _Emptiest(NamedTuple):
    """A selector of the feasible server with the least predicted load, summed over the resources.

    Attributes:
        allowed: (resources,) the share of capacity that a predicted load of one stands for.
        checks_requests: whether to check that the requests fit too. That is needed if the predictor
            goes by something else.
    """

    allowed: Floats
    checks_requests: bool

    def select(self, feasible: FeasibleByLoad, query: Query) -> int:
        active = feasible.listed[: gather_active(feasible, query)]
        best = open_server(query.cluster.accounting)
        least = np.inf
        for listing in active:
            server = listing.handle
            for _ in range(listing.servers):
                if self.checks_requests and not _requests_fit(query, server):
                    server = feasible.lookup.nodes[server].next
                    continue
                load = 0.0
                for resource in range(len(self.allowed)):
                    load += feasible.predicted[server, resource] * self.allowed[resource]
                if load < least:
                    best = server
                    least = load
                break  # The listing's other servers are about as full.
        return best


@inlined
def _requests_fit(query: Query, server: int) -> bool:
    """Whether the requests of a server's jobs and the waiting job are within its capacity."""
    use = query.cluster.accounting.usage.server_use
    for resource in range(len(query.job.facts)):
        if use[server, resource].request + query.job.facts[resource].request > 1 + LOAD_TOLERANCE:
            return False
    return True


class _MostFree(NamedTuple):
    """A selector that works as Nova's weighers do: it takes the server with the most free room.

    Each resource's free amount counts as a share of the most that is free on any server that the
    job fits, and those shares are added up. Free CPU is what is left of the overcommitted capacity.
    For other resources it is what is left of the real capacity, and at least zero.

    Attributes:
        allowed: (resources,) the share of capacity that a predicted load of one stands for.
        cpu: the position of CPU among the resources, or -1 if there is none.
        multipliers: (resources,) the weight of each resource in the sum.
        most_free: (resources,) scratch space for the most that any feasible server has free.
    """

    allowed: Floats
    cpu: int
    multipliers: Floats
    most_free: Floats

    def select(self, feasible: FeasibleByLoad, query: Query) -> int:
        active = feasible.listed[: gather_active(feasible, query)]
        for resource in range(len(self.allowed)):
            most_free = LOAD_TOLERANCE
            for listing in active:
                most_free = max(most_free, _free(self, feasible, query, listing.handle, resource))
            self.most_free[resource] = most_free

        best = open_server(query.cluster.accounting)
        highest = -np.inf
        for listing in active:
            weight = 0.0
            for resource in range(len(self.allowed)):
                free = _free(self, feasible, query, listing.handle, resource)
                weight += self.multipliers[resource] * free / self.most_free[resource]
            if weight > highest:
                best = listing.handle
                highest = weight
        return best


@inlined
def _free(
    selector: _MostFree, feasible: FeasibleByLoad, query: Query, server: int, resource: int
) -> float:
    """How much of a resource Nova counts as free on a server, as a share of its real capacity."""
    allowed: float = selector.allowed[resource]
    capacity = allowed * query.ceiling if resource == selector.cpu else 1.0
    free: float = capacity - feasible.predicted[server, resource] * allowed
    return free if free > LOAD_TOLERANCE else 0.0


class Kubernetes(FittingPolicy):
    """Kubernetes' default scheduler, LeastAllocated.

    Of the servers that a job's requests fit, it takes the one with the least requested.
    """

    name = "kubernetes"
    calibration_range: CalibrationRange | None = None

    def __init__(self) -> None:
        super().__init__()
        self._allowed: dict[str, float] = {}

    def allowed(self, resources: tuple[str, ...]) -> Floats:
        """(resources,) the multiple of capacity that may be filled, for each named resource."""
        return np.array([self._allowed.get(resource.lower(), 1.0) for resource in resources])

    def predictor(self, start: MeasuredStart) -> Weighted:
        weights = 1 / self.allowed(start.resources)
        return Weighted.of(start.resources, request=weights, job_request=weights)

    def selector(self, feasible: FeasibleServers, start: Start | MeasuredStart) -> Selector:
        resources = cast(MeasuredStart, start).resources
        return _Emptiest(self.allowed(resources), checks_requests=False)

    def on_configurations(self, start: Start) -> NoReturn:
        raise needs_a_trace(self.name)

    def is_oracle(self, has_requests: bool) -> bool:
        return not has_requests


class Nova(Kubernetes):
    """OpenStack's Nova scheduler: the server with the most free room that the requests fit.

    Args:
        cpu: the multiple of a server's CPU that its jobs may request.
        memory: the multiple of its memory that they may request.
        limit: a factor on what each resource allows, or "tuned" to set it by feedback.
    """

    name = "nova"
    calibration_range = FittingPolicy.calibration_range

    def __init__(self, cpu: float = 4.0, memory: float = 1.0, limit: float | str = 1.0) -> None:
        self.setting = check_setting("limit", limit)
        self._allowed = {
            "cpu": check_number("cpu", cpu, positive=True),
            "memory": check_number("memory", memory, positive=True),
        }

    def selector(self, feasible: FeasibleServers, start: Start | MeasuredStart) -> Selector:
        """Make Nova's weighers. Where no resource has a name that Nova knows, all are weighed."""
        resources = cast(MeasuredStart, start).resources
        names = [resource.lower() for resource in resources]
        is_weighed = np.isin(names, _WEIGHED_BY_NOVA)
        return _MostFree(
            allowed=self.allowed(resources),
            cpu=names.index("cpu") if "cpu" in names else -1,
            multipliers=is_weighed.astype(float) if is_weighed.any() else np.ones(len(names)),
            most_free=np.zeros(len(names)),
        )


class Koordinator(Nova):
    """Koordinator's LoadAware scheduler: the least used server that stays under thresholds.

    A server's measured load, plus an estimate for the job, must be within the shares ``cpu`` and
    ``memory`` of its capacity.

    It runs beside Kubernetes' own filter, so the requests must fit too, whatever ``limit`` is.
    """

    name = "koordinator"

    def __init__(self, cpu: float = 0.65, memory: float = 0.95, limit: float | str = 1.0) -> None:
        super().__init__(cpu, memory, limit)

    def predictor(self, start: MeasuredStart) -> Weighted:
        weights = 1 / self.allowed(start.resources)
        estimates = [_ESTIMATES.get(resource.lower(), 1.0) for resource in start.resources]
        return Weighted.of(start.resources, use=weights, job_request=weights * estimates)

    def selector(self, feasible: FeasibleServers, start: Start | MeasuredStart) -> Selector:
        resources = cast(MeasuredStart, start).resources
        return _Emptiest(self.allowed(resources), checks_requests=True)
