"""A slow and plain Kubernetes cluster, for checking plans. It shares no code with the planner.

It keeps a list of pods for each node, works in whole numbers as the real scheduler does, and adds
up use on a full grid of times.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbp_gym import Trace
from sbp_gym.support.arrays import Floats

Amounts = Mapping[str, float]
Placement = dict[int, int | None]
"""For each pod's number in the trace, its node, or None if it is pending."""
MILLIONTHS = 10**6
"""Amounts are multiplied by this, to make them whole numbers."""
FITS = 1 + 1e-6
ASSUMED = {"cpu": 0.1, "memory": 200 * 2**20}
"""The cores and bytes that the score of free room counts for a pod that requests none."""


@dataclass(frozen=True)
class Pod:
    """A pod. ``replicas`` names those that it is spread from. ``use`` is on the grid of times."""

    number: int
    workload: str
    replicas: str | None
    start: float
    end: float
    requests: dict[str, int]
    use: dict[str, Floats]


class NaiveCluster:
    """A trace's pods with the given requests for each workload, on nodes of one size.

    Pods of the workloads in ``apart`` never share a node with another of their own. If ``only`` is
    given, the pods of other workloads are left out, except for DaemonSets.
    """

    def __init__(
        self,
        trace: Trace,
        requests: Mapping[str, Amounts],
        node: Amounts,
        max_pods: int = 110,
        apart: Sequence[str] = (),
        only: Sequence[str] | None = None,
    ) -> None:
        self.node, self.apart = {name: round(node[name] * MILLIONTHS) for name in node}, apart
        self.scored = [name for name in ("cpu", "memory") if name in node]
        self.times = np.unique([0, *trace.time, *trace.ends, trace.duration])
        self.pods: list[Pod] = []
        daemons = defaultdict(list)
        for pod in self._pods(trace, requests):
            if trace.owner_kinds[pod.number] == "DaemonSet":
                daemons[pod.workload].append(pod)
            elif only is None or pod.workload in only:
                self.pods.append(pod)
        self.daemons = list(daemons.values())
        self.places = max_pods - len(self.daemons)

    def _pods(self, trace: Trace, requests: Mapping[str, Amounts]) -> Iterator[Pod]:
        moments = self.times[:-1]
        for number, name in enumerate(trace.names):
            rows = np.flatnonzero(trace.job == number)
            start, end = trace.time[rows[0]], trace.ends[number]
            demand = trace.demand[rows[np.searchsorted(trace.time[rows], moments, "right") - 1]]
            demand = demand.astype(float) * ((start <= moments) & (moments < end))[:, None]
            workload = trace.owners[number] or name
            replicas = {"Deployment": name.rpartition("-")[0], "StatefulSet": workload}
            yield Pod(
                number,
                workload,
                replicas.get(trace.owner_kinds[number]),
                start,
                end,
                {one: round(requests[workload][one] * MILLIONTHS) for one in self.node},
                dict(zip(trace.resources, demand.T, strict=True)),
            )

    def requested(self, pods: Sequence[Pod], resource: str, assumed: float = 0) -> int:
        """What some pods and a node's DaemonSets request, with ``assumed`` for each without."""
        everyone = [*pods, *(own[0] for own in self.daemons)]
        return sum(pod.requests[resource] or round(assumed * MILLIONTHS) for pod in everyone)

    def fits(self, pods: Sequence[Pod], pod: Pod) -> bool:
        """Whether a node that holds some pods may take one more."""
        meets_its_own = pod.workload in self.apart and any(
            one.workload == pod.workload for one in pods
        )
        has_room = all(
            self.requested([*pods, pod], resource) <= size for resource, size in self.node.items()
        )
        return has_room and len(pods) < self.places and not meets_its_own

    def scores(self, nodes: Sequence[Sequence[Pod]], pod: Pod) -> dict[int, int]:
        """The default scheduler's score for each node that may take a pod."""
        feasible = {place: pods for place, pods in enumerate(nodes) if self.fits(pods, pod)}
        crowding = {
            place: round(
                sum(one.replicas == pod.replicas for one in pods) * math.log(len(feasible) + 2) + 2
            )
            for place, pods in feasible.items()
        }
        scores = {}
        for place, pods in feasible.items():
            free, shares = [], []
            for resource in self.scored:
                size, counted = self.node[resource], ASSUMED[resource]
                left = size - self.requested([*pods, pod], resource, counted)
                free.append(max(left, 0) * 100 // size)
                shares.append(self.requested([*pods, pod], resource) / size)
            scores[place] = sum(free) // len(free)
            if any(pod.requests[resource] for resource in self.scored):
                scores[place] += int((1 - abs(shares[0] - shares[-1]) / 2) * 100 + 1e-9)
            if pod.replicas:
                low, high = min(crowding.values()), max(crowding.values())
                scores[place] += 2 * (100 * (high + low - crowding[place]) // high)
        return scores

    def arrivals(self, count: int, seed: int | None) -> Iterator[tuple[list[list[Pod]], Pod]]:
        """Yield the nodes and each pod as it arrives. The caller puts the pod on one of them.

        Pods that arrive together are shuffled, or come in the trace's order if ``seed`` is None.
        """
        pods, nodes = list(self.pods), [list[Pod]() for _ in range(count)]
        if seed is not None:
            random.Random(seed).shuffle(pods)
        for pod in sorted(pods, key=lambda one: one.start):
            nodes[:] = ([one for one in held if one.end > pod.start] for held in nodes)
            yield nodes, pod

    def place(self, count: int, seed: int | None, *, packs: bool = False) -> Placement:
        """Place every pod on ``count`` nodes: by the default scores, or on the fullest node."""
        placement: Placement = {}
        lots = random.Random(seed or 0)
        for nodes, pod in self.arrivals(count, seed):
            scores = self._fullness(nodes, pod) if packs else self.scores(nodes, pod)
            highest = max(scores.values(), default=None)
            best = [place for place, score in scores.items() if score == highest]
            placement[pod.number] = node = lots.choice(best) if best else None
            if node is not None:
                nodes[node].append(pod)
        return placement

    def _fullness(self, nodes: Sequence[Sequence[Pod]], pod: Pod) -> Mapping[int, float]:
        return {
            place: sum(self.requested(pods, one) / self.node[one] for one in self.scored)
            for place, pods in enumerate(nodes)
            if self.fits(pods, pod)
        }

    def overruns(self, placement: Placement, resource: str, growth: float = 1) -> Floats:
        """(steps,) the sum over nodes of the use above a node's size, as a share of that size."""
        of_daemons, total = self._of_daemons(resource), np.zeros(len(self.times) - 1)
        for pods in self._by_node(placement):
            use = growth * (of_daemons + sum(pod.use[resource] for pod in pods))
            share = use * MILLIONTHS / self.node[resource]
            total += np.where(share > FITS, share - 1, 0)
        return total

    def cost(self, placement: Placement, growth: float = 1, nodes: int | None = None) -> float:
        """The mean overrun of CPU, over a number of nodes or else over those that hold a pod."""
        in_use = sum(self._running(pods) > 0 for pods in self._by_node(placement))
        overruns, lengths = self.overruns(placement, "cpu", growth), np.diff(self.times)
        return float(overruns @ lengths / ((nodes or in_use) * lengths).sum())

    def lower_bound(self, budget: float) -> int:
        """The fewest nodes that hold the pods, and would carry their use if they were one node."""
        apart = ([pod for pod in self.pods if pod.workload == name] for name in self.apart)
        most_apart = max((self._running(pods).max() for pods in apart if pods), default=1)
        at_once = self._running(self.pods).max()
        count = int(max(most_apart, math.ceil(at_once / self.places)))
        while count < at_once and not self._pooled_carry(count, budget):
            count += 1
        return count

    def _pooled_carry(self, count: int, budget: float) -> bool:
        for resource, size in self.node.items():
            use = self._of_daemons(resource) + sum(pod.use[resource] for pod in self.pods) / count
            beyond = np.average(
                (use * MILLIONTHS - FITS * size).clip(0), weights=np.diff(self.times)
            )
            if beyond > (budget * size if resource == "cpu" else 0):
                return False
        return True

    def _of_daemons(self, resource: str) -> Floats:
        """(steps,) what the DaemonSets use on one node."""
        total = np.zeros(len(self.times) - 1)
        for pods in self.daemons:
            use, running = sum(pod.use[resource] for pod in pods), self._running(pods)
            usual = use @ np.diff(self.times) / (running @ np.diff(self.times))
            total += np.where(running > 0, use / running.clip(min=1), usual)
        return total

    def _running(self, pods: Sequence[Pod]) -> Floats:
        moments = self.times[:-1]
        return np.sum([(pod.start <= moments) & (moments < pod.end) for pod in pods], 0, float)  # type: ignore[no-any-return]

    def _by_node(self, placement: Placement) -> list[list[Pod]]:
        nodes = defaultdict(list)
        for pod in self.pods:
            nodes[placement[pod.number]].append(pod)
        return [pods for node, pods in nodes.items() if node is not None]
