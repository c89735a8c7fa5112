"""Places the pods on the planned nodes, without the margin, and measures the result over time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.planner.kubernetes.measures import KubeResource
from sbp_gym.planner.kubernetes.node_types import PoolPlan
from sbp_gym.planner.kubernetes.overrun import excess
from sbp_gym.planner.kubernetes.pool import PACKED_ORDERS
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.trace.hours import hour_windows

ON_EVERY_NODE = -1
"""The node number of a DaemonSet's pod, since a planned node gets a new pod of each DaemonSet."""


@dataclass(frozen=True)
class Spending:
    """The mean overrun of some nodes, weighted by price: in all, and in their worst hour."""

    cost: float
    worst_hour_cost: float | None


class ClusterPlacement:
    """The planned pools, with their pods spread in the trace's order. Their spares stay empty.

    Attributes:
        sizes: the number of nodes in each pool, spares included.
        assignment: (pods,) each pod's node, counted through the pools; or ON_EVERY_NODE.
    """

    def __init__(self, history: ClusterHistory, pools: Sequence[PoolPlan], spare: int) -> None:
        self._usage, self._measures, self._pools = history.usage, history.measures, pools
        self._nodes = [pool.trial.requests.spread(pool.nodes, order=0) for pool in pools]
        self.sizes = [pool.nodes + spare for pool in pools]
        self.assignment = np.full(len(history.jobs), ON_EVERY_NODE)
        for number, (pool, nodes) in enumerate(zip(pools, self._nodes, strict=True)):
            self.assignment[pool.trial.task.pods] = sum(self.sizes[:number]) + nodes

    def used(self, measure: KubeResource) -> Floats:
        """(nodes, periods) each node's use of a resource, as a share of what it can allocate."""
        meters = [pool.trial.meter for pool in self._pools]
        return self._with_empty_nodes(
            (meter.loads(nodes, measure), meter.of_daemons(measure))
            for meter, nodes in zip(meters, self._nodes, strict=True)
        )

    def requested(self, measure: KubeResource) -> Floats:
        """(nodes, periods) each node's requests for a resource, as such a share."""
        parts, column = [], measure.column
        for pool, nodes in zip(self._pools, self._nodes, strict=True):
            trial = pool.trial
            held = self._usage.held(trial.task.pods, nodes, trial.requests.requests[:, column])
            daemons, allocatable = trial.node.daemons[column], trial.node.allocatable[column]
            parts.append(((held + daemons) / allocatable, np.array(daemons / allocatable)))
        return self._with_empty_nodes(parts)

    def _with_empty_nodes(self, parts: Iterable[tuple[Floats, Floats]]) -> Floats:
        """Stack each pool's rows, filled up to its size with its row for a node without pods."""
        return np.vstack(
            [
                np.vstack([rows, np.broadcast_to(empty, (size - len(rows), rows.shape[1]))])
                for (rows, empty), size in zip(parts, self.sizes, strict=True)
            ]
        )

    def spread(self) -> Spending:
        """The overrun of this placement, over all the nodes."""
        return self._spending(self._nodes, [np.array(float(size)) for size in self.sizes])

    def packed(self) -> Spending:
        """The overrun of the worst order on packed nodes, over those of them that are in use."""
        trials, orders = [pool.trial for pool in self._pools], []
        for order in PACKED_ORDERS:
            placed = [trial.requests.packed(order) for trial in trials]
            in_use = [one.meter.nodes_in_use(own) for one, own in zip(trials, placed, strict=True)]
            orders.append(self._spending(placed, in_use))
        return max(orders, key=lambda spending: spending.cost)

    def _spending(self, placed: list[Ints], counts: list[Floats]) -> Spending:
        """Average each pool's overrun over its count of nodes, which may differ by period."""
        edges, lengths = self._usage.edges, self._usage.lengths()
        overrun, price = np.zeros((2, len(lengths)))
        for pool, nodes, count in zip(self._pools, placed, counts, strict=True):
            price += pool.node_price * count
            for measure in self._measures:
                loads = pool.trial.meter.loads(nodes, measure)
                overrun += pool.node_price * excess(loads).sum(axis=0)
        hours = hour_windows(edges[-1])
        overrun_by_hour, price_by_hour = (
            np.diff(np.interp(hours, edges, np.append(0, (one * lengths).cumsum())))
            for one in (overrun, price)
        )
        by_hour = overrun_by_hour / np.where(price_by_hour > 0, price_by_hour, np.inf)
        cost = float(overrun @ lengths / (price @ lengths or 1))
        return Spending(cost, float(by_hour.max()) if len(hours) else None)
