"""Finds the large pods that make a pool need more nodes, and what nodes of their own would save.

The scheduler spreads small pods over every node. So a pod that needs most of a node finds room only
if there are nearly as many nodes as pods.
"""

import numpy as np

from sbp_gym.planner.kubernetes.figures import SetAside
from sbp_gym.planner.kubernetes.node_types import PoolPlan
from sbp_gym.planner.kubernetes.nodes import PoolRequests
from sbp_gym.support.arrays import Bools

_HALF_EMPTY = 0.5
"""A pool counts as mostly empty if its pods' requests never fill this share of its nodes."""
_FEW_NODES = 3
"""The fewest nodes that a pool must have before its size is blamed on large pods.

A smaller pool may be half empty only because its number of nodes was rounded up.
"""
_WORTH_TELLING = 0.8
"""The share of its nodes to which a pool must shrink, if its large pods get nodes of their own, for
the answer to suggest that. In a mostly empty pool, saving one node is enough.
"""
_LARGE = 0.5
"""A pod that requests more than this share of a node counts as large, since no two such fit."""


def share_filled(pool: PoolPlan) -> float:
    """The share of a pool's nodes that its requests fill at their peak, in any resource."""
    filled = pool.trial.requests.nodes_filled(pool.trial.task.history.jobs.trace.resources)
    return max(filled.values()) / pool.for_requests


def is_mostly_empty(pool: PoolPlan) -> bool:
    """Whether a pool's requests leave over half of it empty, even with the margin."""
    return share_filled(pool) * (1 + pool.trial.margin) < _HALF_EMPTY


def crowded_out(pool: PoolPlan) -> int | None:
    """Find a pod that would be pending if the pool had one node fewer than its requests need.

    Return its index among the pool's pods. Return None if there is none, or if the pool has fewer
    than _FEW_NODES nodes.
    """
    if pool.for_requests >= _FEW_NODES:
        return pool.trial.pending_on(pool.for_requests - 1)
    return None


def set_aside(pool: PoolPlan) -> SetAside | None:
    """Count the nodes that a pool would need if each of its large pods had a node of its own.

    Return None if that would save too few nodes to be worth suggesting. See _WORTH_TELLING.
    """
    if (pod := crowded_out(pool)) is None:
        return None
    task, pods = pool.trial.task, pool.trial.requests
    sizes = pods.shares[:, task.history.columns].max(axis=1)
    is_large = (sizes > _LARGE) | (sizes >= sizes[pod])
    if is_large.all():
        return None

    def only(is_chosen: Bools) -> PoolRequests:
        queue = task.history.queue_of(task.pods[is_chosen])
        return PoolRequests(queue, pods.requests[is_chosen], pods.node)

    own_nodes = only(is_large).most_at_once
    if is_mostly_empty(pool):
        most_nodes = pool.for_requests - 1
    else:
        most_nodes = int(_WORTH_TELLING * pool.for_requests)
    if (shared := only(~is_large).least_nodes(most_nodes - own_nodes)) is None:
        return None
    largest_first = np.argsort(-sizes, kind="stable")[: is_large.sum()].tolist()
    workloads = tuple(dict.fromkeys(map(task.label_of, largest_first)))
    return SetAside(workloads=workloads, nodes=own_nodes + shared)
