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
"""A plan explains itself if its requests never fill more than this share of its nodes."""
_FEW_NODES = 3
"""With fewer nodes than this, rounding up to a whole node may leave them half empty by itself."""
_WORTH_TELLING = 0.8
"""In a fuller pool, nodes set aside must bring its size down to this share to be mentioned."""
_LARGE = 0.5
"""No two pods that request more than this share of a node can be on one together."""


def share_filled(pool: PoolPlan) -> float:
    """The highest share that a pool's requests fill of the nodes on which no pod is pending."""
    filled = pool.trial.requests.nodes_filled(pool.trial.task.history.jobs.trace.resources)
    return max(filled.values()) / pool.for_requests


def is_mostly_empty(pool: PoolPlan) -> bool:
    """Whether a pool's requests leave over half of it empty, even with the margin."""
    return share_filled(pool) * (1 + pool.trial.margin) < _HALF_EMPTY


def crowded_out(pool: PoolPlan) -> int | None:
    """The place of a pod that is pending on one node fewer; or None, as in a pool of few nodes."""
    if pool.for_requests >= _FEW_NODES:
        return pool.trial.pending_on(pool.for_requests - 1)
    return None


def set_aside(pool: PoolPlan) -> SetAside | None:
    """What a pool needs with a node for each large pod; None if that would save little."""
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
    most = pool.for_requests - 1
    if not is_mostly_empty(pool):
        most = int(_WORTH_TELLING * pool.for_requests)
    if (shared := only(~is_large).least_nodes(most - own_nodes)) is None:
        return None
    largest_first = np.argsort(-sizes, kind="stable")[: is_large.sum()].tolist()
    workloads = tuple(dict.fromkeys(map(task.label_of, largest_first)))
    return SetAside(workloads=workloads, nodes=own_nodes + shared)
