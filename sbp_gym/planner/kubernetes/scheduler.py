"""A model of Kubernetes' default scheduler, and of an autoscaler that packs nodes full.

Both go by requests alone. A node is *feasible* for a pod if its requests would stay within what it
can allocate, it has a place for one more pod, and it holds no pod that must be kept apart from it.

The default scheduler gives each feasible node three scores, each a whole number up to 100. It takes
the node with the highest weighted sum, and draws lots between equals. The formulas and the weights
are those of kube-scheduler 1.34:

- LeastAllocated is the share of the node that would stay free, averaged over CPU and memory.
- BalancedAllocation is one less half the gap between the requested shares of CPU and of memory.
- PodTopologySpread is highest on the nodes with the fewest of the pod's own replicas.

For example, a pod of 4 cores and 8 GiB would leave an empty node of 16 cores and 64 GiB with 75%
and 87.5% free. It scores (75 + 87) // 2 = 81 for room, and 93 for balance.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.planner.catalogue import NO_LIMIT
from sbp_gym.planner.playing import FULL
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.jit import called, inlined, kernel

PENDING = -2
"""The node number of a pod for which no node was feasible when it arrived."""
INFEASIBLE = -1.0
"""The score of a node that may not take the pod."""

_TOP_SCORE = 100
_SPREAD_WEIGHT = 2
"""The weight of PodTopologySpread. The other two scores each have a weight of 1."""
_MAX_SKEW = 3
"""The default difference in replicas between nodes that the scheduler tolerates."""
_NODES_ADDED = 2
"""A replica counts as the logarithm of the number of feasible nodes plus this."""
_ROUNDING = 1e-9
"""Added to a score before it is rounded down, since the scheduler divides whole numbers exactly."""


@dataclass(frozen=True)
class NodeSpec:
    """One type of node, with its DaemonSets, as the scheduler sees it.

    Attributes:
        allocatable: (resources,) what its pods may request in all.
        daemons: (resources,) what its DaemonSets request of that.
        places: how many pods it may hold beside those of its DaemonSets.
        scored: the columns of CPU and of memory, which are the only resources that are scored.
        assumed: (resources,) what LeastAllocated counts for a pod that requests none of one.
    """

    allocatable: Floats
    daemons: Floats
    places: int
    scored: Ints
    assumed: Floats

    @property
    def room(self) -> Floats:
        """(resources,) what the DaemonSets leave for other pods to request."""
        return self.allocatable - self.daemons


@dataclass(frozen=True, eq=False)
class PodQueue:
    """The pods that a scheduler is to place, and the orders in which they may arrive.

    Attributes:
        starts: (pods,) when each pod arrives.
        departures: (pods,) when each leaves. At one time, departures come before arrivals.
        replica_sets: (pods,) a number that replicas share, so that they are spread; or NO_GROUP.
        apart: (pods, rules) the groups whose pods never share a node; or NO_GROUP.
    """

    starts: Floats
    departures: Floats
    replica_sets: Ints
    apart: Ints
    _orders: dict[int, tuple[Ints, Floats]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.starts)

    def in_order(self, order: int) -> tuple[Ints, Floats]:
        """The events of one order of arrival, and (pods,) the lots that break each pod's ties.

        An event is a pod's number for its arrival, and ``~pod`` for its departure. Pods that arrive
        at one time come as they are listed in order 0, and are shuffled in each later order.
        """
        if order not in self._orders:
            rng, listed = np.random.default_rng(order), np.arange(len(self))
            pods = rng.permutation(listed) if order else listed
            times = np.append(self.departures, self.starts[pods])
            events = np.append(~listed, pods)[np.argsort(times, kind="stable")]
            self._orders[order] = events, rng.random(len(self))
        return self._orders[order]

    def with_copies(self, pods: Ints) -> "PodQueue":
        """The queue with a further replica of each of these pods, which is there throughout."""
        return PodQueue(
            np.append(self.starts, np.zeros(len(pods))),
            np.append(self.departures, np.full(len(pods), np.inf)),
            np.append(self.replica_sets, self.replica_sets[pods]),
            np.vstack([self.apart, self.apart[pods]]),
        )

    def peak(self, amounts: Floats) -> tuple[float, Ints]:
        """The highest sum of (pods,) amounts at one time, and the pods that are present then."""
        events, _ = self.in_order(0)
        totals = np.where(events < 0, -amounts[~events], amounts[events]).cumsum()
        past = events[: totals.argmax() + 1]
        return float(totals.max()), np.setdiff1d(past[past >= 0], ~past[past < 0])


class NodesState(NamedTuple):
    """The arrays that the kernel reads and updates. NodeSpec and PodQueue describe most of them.

    Attributes:
        requests: (pods, resources) what each pod requests.
        counted: (pods, resources) the same, as LeastAllocated counts it.
        requested: (resources, nodes) the sum of ``requests`` on each node, with its DaemonSets.
        counted_on: (resources, nodes) the same sum of ``counted``.
        places: (nodes,) how many more pods each may take.
        replicas: (replica sets, nodes) how many pods of each are there.
        apart_on: (groups, nodes) how many pods of each group that is kept apart are there.
        scores: (nodes,) each node's score for the latest pod.
    """

    requests: Floats
    counted: Floats
    replica_sets: Ints
    apart: Ints
    allocatable: Floats
    scored: Ints
    requested: Floats
    counted_on: Floats
    places: Ints
    replicas: Ints
    apart_on: Ints
    scores: Floats


def empty_nodes(queue: PodQueue, requests: Floats, node: NodeSpec, count: int) -> NodesState:
    """The state of ``count`` nodes that hold only their DaemonSets."""
    requests = np.ascontiguousarray(requests, float)
    return NodesState(
        requests=requests,
        counted=np.where(requests > 0, requests, node.assumed),
        replica_sets=queue.replica_sets,
        apart=np.ascontiguousarray(queue.apart),
        allocatable=np.ascontiguousarray(node.allocatable, float),
        scored=node.scored,
        requested=np.tile(node.daemons[:, None], count),
        counted_on=np.tile(node.daemons[:, None], count),
        places=np.full(count, node.places),
        replicas=np.zeros((queue.replica_sets.max() + 1, count), np.int32),
        apart_on=np.zeros((queue.apart.max(initial=NO_GROUP) + 1, count), np.int8),
        scores=np.zeros(count),
    )


def schedule(
    queue: PodQueue,
    requests: Floats,
    node: NodeSpec,
    count: int,
    order: int,
    *,
    packs: bool = False,
) -> Ints:
    """(pods,) the node that each pod gets among ``count`` of one type, or PENDING.

    ``requests`` is (pods, resources). The default scheduler chooses, unless ``packs`` is set. Then
    each pod goes to the fullest feasible node, so that a node is opened only if no other has room.
    """
    assignment = np.full(len(queue), PENDING)
    _schedule(empty_nodes(queue, requests, node, count), *queue.in_order(order), packs, assignment)
    return assignment


@kernel
def _schedule(state: NodesState, events: Ints, lots: Floats, packs: bool, assignment: Ints) -> None:
    opened = 0
    for event in events:
        if event < 0:
            if assignment[~event] != PENDING:
                account(state, ~event, assignment[~event], -1)
            continue
        if packs:
            scores = state.scores[: opened + 1]
            _score_fullness(state, event, scores)
            node = _best(scores, 0.0)
        else:
            score_nodes(state, event)
            node = _best(state.scores, lots[event])
        if node != PENDING:
            assignment[event] = node
            account(state, event, node, 1)
            opened = max(opened, node + 1)


@called
def account(state: NodesState, pod: int, node: int, change: int) -> None:
    """Record that a pod has joined a node, if ``change`` is 1, or has left it, if that is −1."""
    state.places[node] -= change
    for resource in range(len(state.allocatable)):
        state.requested[resource, node] += change * state.requests[pod, resource]
        state.counted_on[resource, node] += change * state.counted[pod, resource]
    if state.replica_sets[pod] != NO_GROUP:
        state.replicas[state.replica_sets[pod], node] += change
    for rule in range(state.apart.shape[1]):
        if state.apart[pod, rule] != NO_GROUP:
            state.apart_on[state.apart[pod, rule], node] += change


@called
def score_nodes(state: NodesState, pod: int) -> None:
    """Fill ``state.scores`` with the default scheduler's score of each node for an arriving pod.

    Each step is a plain loop over the nodes, which the compiler can run on several at once.
    """
    _score_room_and_balance(state, pod)
    _rule_out(state, pod, state.scores)
    if state.replica_sets[pod] != NO_GROUP:
        _add_spreading(state.scores, state.replicas[state.replica_sets[pod]])


@called
def _rule_out(state: NodesState, pod: int, scores: Floats) -> None:
    """Set to INFEASIBLE the score of each of the first nodes that may not take a pod."""
    places = state.places
    for node in range(len(scores)):
        scores[node] = scores[node] if places[node] > 0 else INFEASIBLE
    for resource in range(len(state.allocatable)):
        requested, request = state.requested[resource], state.requests[pod, resource]
        most = FULL * state.allocatable[resource] - request if request else np.inf
        for node in range(len(scores)):
            scores[node] = scores[node] if requested[node] <= most else INFEASIBLE
    for group in state.apart[pod]:
        others = state.apart_on[group]
        for node in range(len(scores)):
            scores[node] = INFEASIBLE if others[node] else scores[node]


@called
def _score_room_and_balance(state: NodesState, pod: int) -> None:
    """Set each node's score to the sum of LeastAllocated and BalancedAllocation.

    If CPU is the only resource, it stands for memory too, which gives the scheduler's result.
    """
    scores, cpu, memory = state.scores, state.scored[0], state.scored[-1]
    # These turn an amount into a percentage of a node.
    of_cpu, of_memory = _TOP_SCORE / state.allocatable[cpu], _TOP_SCORE / state.allocatable[memory]
    cores, size = state.counted[pod, cpu], state.counted[pod, memory]
    cores_on, size_on = state.counted_on[cpu], state.counted_on[memory]
    for node in range(len(scores)):
        free_cpu = _whole(_TOP_SCORE - (cores_on[node] + cores) * of_cpu)
        free_memory = _whole(_TOP_SCORE - (size_on[node] + size) * of_memory)
        scores[node] = _whole((free_cpu + free_memory) / 2)
    cores, size = state.requests[pod, cpu], state.requests[pod, memory]
    cores_on, size_on = state.requested[cpu], state.requested[memory]
    if cores or size:  # The scheduler skips balance for a pod that could not change it.
        for node in range(len(scores)):
            gap = (cores_on[node] + cores) * of_cpu - (size_on[node] + size) * of_memory
            scores[node] += _whole(_TOP_SCORE - abs(gap) / 2)


@inlined
def _whole(score: float) -> float:
    """A score rounded down, and not below zero."""
    return float(np.floor(max(score, 0.0) + _ROUNDING))


@called
def _add_spreading(scores: Floats, replicas: Ints) -> None:
    """Add PodTopologySpread to the feasible nodes' scores, given (nodes,) the pod's replicas."""
    feasible, fewest, most = 0, NO_LIMIT, 0
    for node in range(len(scores)):
        is_feasible = scores[node] != INFEASIBLE
        feasible += is_feasible
        fewest = min(fewest, replicas[node] if is_feasible else NO_LIMIT)
        most = max(most, replicas[node] if is_feasible else 0)
    if fewest >= most:  # It would add the same to every score.
        return
    weight = math.log(feasible + _NODES_ADDED)
    best, worst = _crowding(fewest, weight), _crowding(most, weight)
    for node in range(len(scores)):
        spread = _whole(_TOP_SCORE * (worst + best - _crowding(replicas[node], weight)) / worst)
        scores[node] += _SPREAD_WEIGHT * spread if scores[node] != INFEASIBLE else 0.0


@inlined
def _crowding(replicas: int, weight: float) -> float:
    """PodTopologySpread's penalty, to the nearest whole number, for a node with these replicas."""
    return _whole(replicas * weight + _MAX_SKEW - 1 + 0.5)


@called
def _score_fullness(state: NodesState, pod: int, scores: Floats) -> None:
    """Score the first nodes by the shares of CPU and memory that are requested on them."""
    scores[:] = 0
    for resource in state.scored:
        counted, per_unit = state.counted_on[resource], 1 / state.allocatable[resource]
        for node in range(len(scores)):
            scores[node] += counted[node] * per_unit
    _rule_out(state, pod, scores)


@called
def _best(scores: Floats, lot: float) -> int:
    """The node with the highest score, or PENDING. ``lot``, from 0 to 1, chooses among equals."""
    highest, equals = 0.0, 0
    for node in range(len(scores)):
        highest = scores[node] if scores[node] > highest else highest
    highest -= _ROUNDING
    for node in range(len(scores)):
        equals += scores[node] >= highest
    skipped = int(lot * equals)
    for node in range(len(scores)):
        skipped -= scores[node] >= highest
        if skipped < 0:
            return node
    return PENDING
