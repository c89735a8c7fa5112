"""Finds the large pods that make a pool mostly empty, and what nodes of their own would save.

The scheduler spreads small pods over every node. So a pod that needs most of a node finds room only
if there are nearly as many nodes as pods.
"""

import numpy as np

from sbp_gym.planner.kubernetes.figures import SetAside
from sbp_gym.planner.kubernetes.node_types import PoolPlan
from sbp_gym.planner.kubernetes.nodes import PoolRequests
from sbp_gym.support.arrays import Bools

_HALF_EMPTY = 0.5
"""A plan explains itself if its requests never fill more than this share of its nodes."""
_FEW_NODES = 3
"""With fewer nodes than this, rounding up to a whole node may leave them half empty by itself."""
_LARGE = 0.5
"""No two pods that request more than this share of a node can be on one together."""


def share_filled(pool: PoolPlan) -> float:
    """The highest share that a pool's requests fill of the nodes on which no pod is pending."""
    filled = pool.trial.requests.nodes_filled(pool.trial.task.history.jobs.trace.resources)
    return max(filled.values()) / pool.for_requests


def crowded_out(pool: PoolPlan) -> int | None:
    """If a pool is mostly empty, the place of a pod that is pending on one node fewer; or None."""
    is_half_empty = share_filled(pool) * (1 + pool.trial.margin) < _HALF_EMPTY
    if is_half_empty and pool.for_requests >= _FEW_NODES:
        return pool.trial.pending_on(pool.for_requests - 1)
    return None


def set_aside(pool: PoolPlan) -> SetAside | None:
    """What a mostly empty pool needs with a node for each large pod; None if that is no less."""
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
    if (shared := only(~is_large).least_nodes(pool.for_requests - own_nodes - 1)) is None:
        return None
    largest_first = np.argsort(-sizes, kind="stable")[: is_large.sum()].tolist()
    workloads = tuple(dict.fromkeys(map(task.label_of, largest_first)))
    return SetAside(workloads=workloads, nodes=own_nodes + shared)
