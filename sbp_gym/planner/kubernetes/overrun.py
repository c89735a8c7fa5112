"""Measures the load and the overrun of a pool's nodes, once its pods have been placed."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.planner.kubernetes.measures import KubeResource
from sbp_gym.planner.kubernetes.nodes import daemons_on
from sbp_gym.planner.kubernetes.scheduler import NodeSpec
from sbp_gym.planner.playing import FULL
from sbp_gym.planner.pooled import SLACK
from sbp_gym.support.arrays import Floats, Ints


@dataclass(frozen=True)
class PoolOverrun:
    """What one placement of a pool's pods costs, over some part of the history.

    Attributes:
        of_cpu: the mean overrun of CPU, over the time and over the nodes that hold a pod.
        of_memory: the same for memory, which is 0 unless a node ran out.
    """

    of_cpu: float
    of_memory: float = 0.0

    @property
    def cost(self) -> float:
        return self.of_cpu + self.of_memory


class PoolMeter:
    """Measures one pool's pods on nodes of one type, each of which also runs the DaemonSets.

    A DaemonSet's pod uses what that DaemonSet's real pods used on average at the same time.
    """

    def __init__(self, history: ClusterHistory, pods: Ints, node: NodeSpec) -> None:
        self._history, self._usage, self._pods, self._node = history, history.usage, pods, node
        self._daemons = history.daemons_use(tuple(daemons_on(history, node.allocatable).tolist()))

    def loads(self, nodes: Ints, measure: KubeResource, growth: float = 1.0) -> Floats:
        """(nodes, periods) each node's load, as a share of what it can allocate.

        ``nodes`` is (pods,), each pod's node. A pod grows only to its limit, or to fill a node.
        """
        column = measure.column
        ceilings = self._history.limits[self._pods, column].clip(max=self._node.room[column])
        loads = self._usage.by_node(self._pods, nodes, column, growth, ceilings)
        loads += growth * self._daemons[column]
        loads /= self._node.allocatable[column]
        return loads

    def of_daemons(self, measure: KubeResource) -> Floats:
        """(periods,) the DaemonSets' load on a node, as a share of what it can allocate."""
        return np.asarray(self._daemons[measure.column] / self._node.allocatable[measure.column])

    def overrun(
        self, nodes: Ints, growth: float, window: tuple[float, float], *, cpu_only: bool = False
    ) -> PoolOverrun:
        """The overrun of a placement between two times, with each pod's use grown by a factor."""
        lengths = self._usage.lengths(*window)
        node_time = self.nodes_in_use(nodes) @ lengths or 1
        measures = self._history.measures[: 1 if cpu_only else None]
        totals = (excess(self.loads(nodes, one, growth)).sum(axis=0) for one in measures)
        return PoolOverrun(*(float(total @ lengths / node_time) for total in totals))

    def nodes_in_use(self, nodes: Ints) -> Floats:
        """(periods,) how many nodes hold a pod. Idle ones would only dilute the mean overrun."""
        return np.asarray((self._usage.held(self._pods, nodes) > 0).sum(axis=0), float)

    def unavoidable(self, window: tuple[float, float]) -> Floats:
        """(pods,) each pod's mean overrun of CPU between two times, with a node to itself."""
        column, lengths = self._history.columns[0], self._usage.lengths(*window)
        peaks, overrun = self._history.jobs.peaks[self._pods, column], np.zeros(len(self._pods))
        for place in np.flatnonzero(peaks > self._node.room[column]):
            load = self._usage.total(self._pods[place : place + 1], column) + self._daemons[column]
            overrun[place] = excess(load / self._node.allocatable[column]) @ lengths / lengths.sum()
        return overrun

    def fewest(self, totals: Floats, budget: float, most: int) -> int:
        """The fewest nodes that could carry the use, if they were pooled into one large node.

        ``totals`` is (resources, periods), the pool's total use. The result is at most ``most``.
        """
        lengths, allocatable = self._usage.lengths(), self._node.allocatable
        is_device = self._history.jobs.is_device

        def could_carry(count: int) -> bool:
            beyond = (totals / count + self._daemons - SLACK * allocatable[:, None]).clip(min=0)
            cpu, *memory = self._history.columns
            cost = beyond[cpu] @ lengths / lengths.sum() / allocatable[cpu]
            return bool(cost <= budget and not beyond[memory].any() and not beyond[is_device].any())

        return 1 + bisect_left(range(1, most), True, key=could_carry)


def excess(loads: Floats) -> Floats:
    """The overrun of loads that are given as shares of a node: how far each is above 1."""
    return np.where(loads > FULL, loads - 1, 0)
