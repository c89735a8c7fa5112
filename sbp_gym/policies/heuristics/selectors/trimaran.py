"""Trimaran's TargetLoadPacking: pack servers up to a target of measured CPU, and spread above it.

The requests must fit. Let U be a server's measured CPU in percent, with the new job at its request,
and X the target. The server with the highest score gets the job:

    X + (100 − X) U / X           if U ≤ X
    X (100 − U) / (100 − X)       if X < U ≤ 100, and zero above that
"""

from typing import NamedTuple, cast

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE, open_server
from sbp_gym.policies.heuristics.feasible_servers.loads import FeasibleByLoad, gather_active
from sbp_gym.policies.heuristics.feasible_servers.protocol import FeasibleServers, Query
from sbp_gym.policies.heuristics.selectors.emptiest import Kubernetes
from sbp_gym.support.errors import InputError, check_number
from sbp_gym.world import MeasuredStart, Start

_MOST_SCORED = 512
"""About how many servers are scored in one decision. Servers with similar requests share a listing,
but their measured CPU differs, so several of each listing are tried.
"""


class _NearestTarget(NamedTuple):
    """The selector of Trimaran, which prefers the server whose CPU comes nearest below a target.

    Attributes:
        target: the target use of CPU, as a share of capacity.
        cpu: the position of CPU among the resources.
    """

    target: float
    cpu: int

    def select(self, feasible: FeasibleByLoad, query: Query) -> int:
        use, target = query.cluster.accounting.usage.server_use, self.target
        active = feasible.listed[: gather_active(feasible, query)]
        best = open_server(query.cluster.accounting)
        highest = -np.inf
        for listing in active:
            server = listing.handle
            for _ in range(min(listing.servers, 1 + _MOST_SCORED // len(active))):
                load = use[server, self.cpu].load + query.job.facts[self.cpu].request
                if load <= target + LOAD_TOLERANCE:
                    score = target + (1 - target) * load / target
                else:
                    score = target * max(1 - load, 0.0) / (1 - target)
                if score > highest:
                    best = server
                    highest = score
                server = feasible.lookup.nodes[server].next
        return best


class Trimaran(Kubernetes):
    """Trimaran's TargetLoadPacking: pack servers up to ``target`` percent of measured CPU.

    The requests must fit too. Where no resource is called cpu, it goes by the first resource.
    """

    name = "trimaran"

    def __init__(self, target: float = 40) -> None:
        super().__init__()
        if check_number("target", target, positive=True) >= 100:
            raise InputError(f"target must be below 100, but is {target:g}")
        self._target = target / 100

    def selector(self, feasible: FeasibleServers, start: Start | MeasuredStart) -> _NearestTarget:
        names = [resource.lower() for resource in cast(MeasuredStart, start).resources]
        return _NearestTarget(self._target, names.index("cpu") if "cpu" in names else 0)
