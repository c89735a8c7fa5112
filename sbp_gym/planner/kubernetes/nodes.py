"""Finds the fewest nodes on which the default scheduler leaves no pod pending."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.planner.catalogue import APART, MAX_JOBS, NO_LIMIT, Catalogue
from sbp_gym.planner.devices import jobs_to_copy
from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.planner.kubernetes.scheduler import PENDING, NodeSpec, PodQueue, schedule
from sbp_gym.planner.playing import FULL
from sbp_gym.support.arrays import Bools, Floats, Ints

USUAL_MAX_PODS = 110
"""The most pods that a kubelet takes, unless it is configured otherwise."""
USUAL_ORDERS, _FEWEST_ORDERS = 20, 8
"""The orders of arrival in which no pod may be pending. A very large cluster gets fewer."""
_MOST_SCORES = 100_000_000
"""Roughly how many scores of a node for a pod may be spent on testing one number of nodes."""


def least_passing(low: int, high: int, passes: Callable[[int], bool]) -> int | None:
    """The least number from ``low`` to ``high`` that passes a test, or None if ``high`` fails.

    It goes up in doubling steps and then bisects, so larger numbers are taken to pass more easily.
    """
    step, tried = 1, low
    while tried <= high:
        if passes(tried):
            return low + bisect_left(range(low, tried), True, key=passes)
        low, tried, step = tried + 1, max(min(tried + step, high), tried + 1), 2 * step
    return None


def daemons_on(history: ClusterHistory, allocatable: Floats) -> Ints:
    """The numbers of the DaemonSets on a node: all but those that request a device it lacks."""
    is_lacked = history.jobs.is_device & (allocatable == 0)
    daemons = np.flatnonzero(history.is_daemon)
    runs = [not history.today[history.workloads[one].jobs][:, is_lacked].any() for one in daemons]
    return np.extract(runs, daemons)


def node_of(history: ClusterHistory, catalogue: Catalogue, kind: int, requests: Floats) -> NodeSpec:
    """A node of one type, with its DaemonSets. ``requests`` is (pods, resources), of all pods."""
    allocatable, most = catalogue.capacity[kind], int(catalogue.max_jobs[kind])
    daemons = [history.workloads[one].jobs[0] for one in daemons_on(history, allocatable)]
    assumed = np.zeros(len(allocatable))
    for measure in history.measures:
        assumed[measure.column] = measure.assumed
    return NodeSpec(
        allocatable=allocatable,
        daemons=requests[daemons].sum(axis=0),
        places=(USUAL_MAX_PODS if most == NO_LIMIT else most) - len(daemons),
        scored=np.array(history.columns),
        assumed=assumed,
    )


@dataclass(frozen=True, eq=False)
class PoolRequests:
    """The pods of one pool, with one choice of their requests and one type of node.

    Attributes:
        queue: the pods.
        requests: (pods, resources) what each of them requests.
        node: the type.
    """

    queue: PodQueue
    requests: Floats
    node: NodeSpec

    @cached_property
    def shares(self) -> Floats:
        """(pods, resources) each request, as a share of the room on an empty node."""
        return np.asarray(self.requests / self.node.room.clip(min=np.finfo(np.float32).tiny))

    @cached_property
    def most_at_once(self) -> int:
        """The most pods that are ever present together. No pod is pending on that many nodes."""
        return round(self.queue.peak(np.ones(len(self.queue)))[0])

    def nodes_filled(self, resources: tuple[str, ...]) -> dict[str, float]:
        """The nodes that each resource and each constraint would fill by itself, at its peak."""
        peaks = (self.queue.peak(shares)[0] for shares in self.shares.T)
        filled = dict(zip(resources, peaks, strict=True))
        return filled | {MAX_JOBS: self.most_at_once / self.node.places, APART: self.most_apart}

    @cached_property
    def most_apart(self) -> int:
        """The most pods that must be kept apart from each other at one time."""
        events, most = self.queue.in_order(0)[0], 0
        for groups in self.queue.apart[np.where(events < 0, ~events, events)].T:
            by_group = events[np.argsort(groups, kind="stable")][(groups == NO_GROUP).sum() :]
            most = max(most, int(np.where(by_group < 0, -1, 1).cumsum().max(initial=0)))
        return most

    @cached_property
    def fewest(self) -> int:
        """A number of nodes below which these requests cannot fit, however they are placed."""
        filled = [self.queue.peak(shares)[0] / FULL for shares in self.shares.T]
        return math.ceil(max(*filled, self.most_at_once / self.node.places, self.most_apart))

    def spread(self, count: int, order: int) -> Ints:
        """(pods,) each pod's node under the default scheduler, or PENDING."""
        return schedule(self.queue, self.requests, self.node, count, order)

    def packed(self, order: int) -> Ints:
        """(pods,) each pod's node, if it goes to the fullest of as many nodes as it takes."""
        nodes = schedule(self.queue, self.requests, self.node, self.most_at_once, order, packs=True)
        assert PENDING not in nodes, "each pod must fit an empty node"
        return nodes

    def first_pending(self, count: int, orders: int = USUAL_ORDERS) -> int | None:
        """A pod that the default scheduler leaves pending in some order, or None."""
        affordable = _MOST_SCORES // (len(self.queue) * count)
        for order in range(min(max(affordable, _FEWEST_ORDERS), orders)):
            if len(pending := np.flatnonzero(self.spread(count, order) == PENDING)):
                return int(pending[self.queue.starts[pending].argmin()])
        return None

    def least_nodes(self, most: float = math.inf) -> int | None:
        """The fewest nodes on which no pod is pending, or None if that is more than ``most``."""
        high = int(min(most, self.most_at_once))
        return least_passing(self.fewest, high, lambda count: self.first_pending(count) is None)

    def copies_for(self, margin: float, is_device: Bools, is_autoscaled: Bools) -> Ints:
        """The pods to copy, where the margin means more pods and not larger ones.

        That is so for (resources,) whole devices, as in other plans, and for (pods,) those whose
        autoscaler adds replicas. The copies raise the peak of such requests by the margin.
        """
        copied: Ints = np.zeros(0, int)
        for shares in (*self.shares.T[is_device], is_autoscaled * self.shares.max(axis=1)):
            peak, present = self.queue.peak(shares)
            lacking = (margin * peak - shares[copied].sum()) / FULL
            copied = np.append(copied, present[jobs_to_copy(shares[present], lacking)])
        return copied

    def with_copies(self, copied: Ints) -> "PoolRequests":
        """These pods, followed by copies of some of them that are there throughout."""
        requests = np.vstack([self.requests, self.requests[copied]])
        return PoolRequests(self.queue.with_copies(copied), requests, self.node)
