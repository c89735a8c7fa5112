"""Plans one pool on one type of node: first the percentile of CPU, and then the number of nodes.

Packed nodes are full however many there are, so the percentile can be chosen without that number.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sbp_gym.planner.catalogue import Catalogue
from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.planner.kubernetes.nodes import USUAL_ORDERS, PoolRequests, least_passing, node_of
from sbp_gym.planner.kubernetes.overrun import PoolMeter, PoolOverrun
from sbp_gym.planner.kubernetes.percentiles import PERCENTILES, windows_of
from sbp_gym.planner.kubernetes.scheduler import PENDING, PodQueue
from sbp_gym.planner.kubernetes.sizing import KRR_PERCENTILE, PEAK, WHOLE, RequestSizer
from sbp_gym.planner.oversize import SHARE_FOR_OTHER_JOBS
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.wording import counted

SPREAD_ORDERS, PACKED_ORDERS = range(8), range(1, 9)
"""The orders of arrival in which the budget must hold.

Order 0 is the trace's own, which lists replicas side by side. Packing in that order would put whole
workloads on one node just because of how a file was sorted.
"""
_ORDERS_WITH_A_MARGIN = 100
"""The orders in which a plan with a margin may leave no pod pending, so that a new one seldom does.
"""
HELD_OUT = {WHOLE: WHOLE, 1: 2, 2: 1}
"""For the window that requests are sized from, the window on which they are measured."""
_MOST_ENLARGED = 2
"""A back-test is given up if it fails on this many times the nodes that the whole history needs."""


@dataclass(frozen=True, eq=False)
class PoolTask:
    """Some pods that are to get nodes of one type.

    Attributes:
        name: "general" or "GPU".
        pods: their numbers in the trace.
        queue: the same pods, as they reach the scheduler.
        sizer: sizes the requests of the whole cluster.
        catalogue: the types of node on offer.
        budget: the mean overrun allowed.
        on_trial: called with a few words on each thing that is tried.
    """

    name: str
    pods: Ints
    queue: PodQueue
    sizer: RequestSizer
    catalogue: Catalogue
    budget: float
    on_trial: Callable[[str], None]

    @property
    def history(self) -> ClusterHistory:
        return self.sizer.history

    def on_type(self, kind: int, requests: Floats) -> PoolRequests:
        """These pods on one type of node. ``requests`` is (pods, resources), of all the trace."""
        node = node_of(self.history, self.catalogue, kind, requests)
        return PoolRequests(self.queue, requests[self.pods], node)

    def label_of(self, place: int) -> str:
        """The name of the workload of the pod at this place in ``pods``."""
        return self.history.workloads[int(self.history.workload_of[self.pods[place]])].label


class PoolTrial:
    """Tries percentiles and numbers of nodes for one pool, with one type of node and one margin.

    Every pod must fit the type, which ``misfits.why_unfit`` checks.

    Attributes:
        raised_by: the share that is added to the percentile of CPU: the margin, or nothing.
        node: the type, with its DaemonSets.
        meter: measures the pool on that type.
        halves: the windows that the back-test sizes requests from; none if there is no back-test.
    """

    def __init__(self, task: PoolTask, kind: int, margin: float, raised_by: float = 0) -> None:
        self.task, self.kind, self.margin, self.raised_by = task, kind, margin, raised_by
        self.node = task.on_type(kind, task.sizer.requests(task.sizer.wanted(PEAK, margin))).node
        self.meter = PoolMeter(task.history, task.pods, self.node)
        self._windows = windows_of(task.history)
        self.halves = range(1, len(self._windows) if margin else 1)
        self.sized, self.pending_on = cache(self._sized), cache(self._pending_on)

    def wanted(self, percentile: float, window: int = WHOLE) -> Floats:
        """(workloads, measures) what each wants at a percentile, but no more than fills a node."""
        sizer = self.task.sizer
        wanted = sizer.wanted(percentile, self.margin, self.raised_by, window)
        return sizer.within(wanted, self.node.room)

    def _sized(self, percentile: float, window: int) -> PoolRequests:
        requests = self.task.sizer.requests(self.wanted(percentile, window))
        return PoolRequests(self.task.queue, requests[self.task.pods], self.node)

    def _packed(self, percentile: float, window: int, *, cpu_only: bool) -> Iterator[PoolOverrun]:
        """Yield each order's overrun on packed nodes, with requests that are sized on a window.

        A half is played without the margin. Its distance from the other half is already a change
        in load, and the two together would undo most of the saving.
        """
        growth = 1 + self.margin if window == WHOLE else 1
        sized, played = self.sized(percentile, window), self._windows[HELD_OUT[window]]
        for order in PACKED_ORDERS:
            yield self.meter.overrun(sized.packed(order), growth, played, cpu_only=cpu_only)

    def _lowest_passing(self, low: float, high: float, test: Callable[[float], bool]) -> float:
        """The lowest percentile from ``low`` that passes a test, or ``high`` if none below does."""

        def passes(percentile: float) -> bool:
            self.task.on_trial(f"percentile {percentile:g}")
            return test(percentile)

        first, last = PERCENTILES.index(low), PERCENTILES.index(high)
        return PERCENTILES[bisect_left(PERCENTILES, True, first, last, key=passes)]

    @cached_property
    def least_packed_cost(self) -> float:
        """The overrun of CPU on packed nodes that remains when each workload requests its peak."""
        return _worst(self._packed(PEAK, WHOLE, cpu_only=True)).of_cpu

    def _is_safe(self, percentile: float, window: int) -> bool:
        allowed = self.task.budget
        if self.least_packed_cost > allowed:  # Pods that keep their requests have spent it all.
            allowed = self.least_packed_cost + SHARE_FOR_OTHER_JOBS * allowed
        return all(one.of_cpu <= allowed for one in self._packed(percentile, window, cpu_only=True))

    @cached_property
    def percentile_before_backtest(self) -> float:
        """The lowest percentile at which packed nodes keep the budget on the whole history."""
        return self._lowest_passing(PERCENTILES[0], PEAK, lambda one: self._is_safe(one, WHOLE))

    @cached_property
    def percentile(self) -> float:
        """The percentile to use, which the back-test may have raised.

        It raises it no further than that of sizing each workload alone. If that is not enough, one
        half of the history says too little of the other, and a warning is more use than more nodes.
        """
        low = self.percentile_before_backtest

        def passes(percentile: float) -> bool:
            return all(self._is_safe(percentile, window) for window in (*self.halves, WHOLE))

        if not self.halves or low >= KRR_PERCENTILE or passes(low):
            return low
        return self._lowest_passing(PERCENTILES[PERCENTILES.index(low) + 1], KRR_PERCENTILE, passes)

    @property
    def requests(self) -> PoolRequests:
        """The pool's pods with the requests to set."""
        return self.sized(self.percentile, WHOLE)

    @cached_property
    def copied(self) -> Ints:
        """The pods of which the nodes must have room for one more copy, for the margin."""
        history = self.task.history
        is_autoscaled = history.is_autoscaled[history.workload_of[self.task.pods]]
        return self.requests.copies_for(self.margin, history.jobs.is_device, is_autoscaled)

    @cached_property
    def _with_copies(self) -> PoolRequests:
        return self.requests.with_copies(self.copied)

    @property
    def most_nodes(self) -> int:
        """A node for each pod and each copy. More would be of no use."""
        return self._with_copies.most_at_once

    def _pending_on(self, count: int) -> int | None:
        """A pod that is pending on this many nodes, or whose copy is; or None."""
        self.task.on_trial(counted(count, "node"))
        orders = _ORDERS_WITH_A_MARGIN if self.margin else USUAL_ORDERS
        if len(self.copied) and (pod := self._with_copies.first_pending(count)) is not None:
            return int(np.append(np.arange(len(self.task.pods)), self.copied)[pod])
        return self.requests.first_pending(count, orders)

    def nodes_for_requests(self, most: float) -> int | None:
        """The fewest nodes with no pod pending, spread or packed; None if over ``most``."""
        packed = max(self.requests.packed(order).max() + 1 for order in PACKED_ORDERS)
        low, high = max(self._with_copies.fewest, int(packed)), int(min(most, self.most_nodes))
        return least_passing(low, high, lambda count: self.pending_on(count) is None)

    def worst_packed(self, window: int) -> PoolOverrun:
        """The highest overruns of any order on packed nodes, with requests from a window."""
        return _worst(self._packed(self.percentile, window, cpu_only=False))

    def worst_spread(self, count: int, window: int) -> PoolOverrun:
        """The highest overruns of any order on this many nodes, with the margin.

        The requests are sized on one window. A pending pod makes the overrun of CPU infinite.
        """
        sized, played = self.sized(self.percentile, window), self._windows[HELD_OUT[window]]
        placements = [sized.spread(count, order) for order in SPREAD_ORDERS]
        if any(PENDING in nodes for nodes in placements):
            return PoolOverrun(math.inf)
        return _worst(self.meter.overrun(nodes, 1 + self.margin, played) for nodes in placements)

    def unavoidable(self, window: int = WHOLE) -> Floats:
        """(pods,) the overrun in a window that each pod would have even with a node to itself."""
        return self.meter.unavoidable(self._windows[window])

    def lower_bound(self, totals: Floats) -> int:
        """The fewest nodes that could carry the pool's (resources, periods) use, however placed."""
        pods = self.sized(PERCENTILES[0], WHOLE)
        for_use = self.meter.fewest(totals, self.task.budget, pods.most_at_once)
        return max(for_use, pods.most_apart, math.ceil(pods.most_at_once / self.node.places))

    def carries(self, count: int) -> bool:
        """Whether this many nodes leave no pod pending, keep the budget and have enough memory."""
        if self.pending_on(count) is not None:
            return False
        overrun = self.worst_spread(count, WHOLE)
        return overrun.of_cpu <= self.task.budget and not overrun.of_memory

    def nodes_for_backtest(self, count: int) -> int | None:
        """The fewest nodes, from a count that carries the pool, that also pass the back-test."""

        def passes_half(nodes: int, half: int) -> bool:
            unavoidable = self.unavoidable(HELD_OUT[half]).sum() / nodes
            budget = self.task.budget
            allowed = max(budget, unavoidable + SHARE_FOR_OTHER_JOBS * budget)
            return self.worst_spread(nodes, half).cost <= allowed

        def passes(nodes: int) -> bool:
            self.task.on_trial(f"a back-test on {counted(nodes, 'node')}")
            passes_both = all(passes_half(nodes, half) for half in self.halves)
            return passes_both and (nodes == count or self.carries(nodes))

        return least_passing(count, min(_MOST_ENLARGED * count, self.most_nodes), passes)


def _worst(overruns: Iterator[PoolOverrun]) -> PoolOverrun:
    of_cpu, of_memory = zip(*((one.of_cpu, one.of_memory) for one in overruns), strict=True)
    return PoolOverrun(max(of_cpu), max(of_memory))
