"""The figures that only a plan for Kubernetes has. ``Plan.kubernetes`` holds them."""

from dataclasses import dataclass, field

USE = "use"
"""The value of ``Plan.binds`` where a pool has more nodes than its requests need."""


@dataclass(frozen=True, kw_only=True)
class SetAside:
    """A way to shrink a pool of nodes: give each of its largest pods a node of its own.

    Attributes:
        workloads: the workloads of those pods, from the largest down.
        nodes: the nodes on which the proposed requests then leave no pod pending, in all. They
            have no spares, and no room for more pods.
    """

    workloads: tuple[str, ...]
    nodes: int


@dataclass(frozen=True, kw_only=True)
class PoolFigures:
    """A plan's figures for one pool, which is a group of Kubernetes nodes of the same type.

    Attributes:
        name: "general", or "GPU" for the pool of the pods that request GPUs.
        type: the type of its nodes.
        nodes: how many it has, spares included.
        percentile: the percentile of each workload's CPU from which its request is made.
        raised_by: the share that is added to that percentile, which is the margin or nothing.
        set_aside: the nodes that would be enough if each large pod had its own. It is None if
            that would save little.
    """

    name: str
    type: str
    nodes: int
    percentile: float
    raised_by: float
    set_aside: SetAside | None = None


@dataclass(frozen=True, kw_only=True)
class ComparedFleet:
    """A fleet to compare a plan with: the cheapest found for today's requests, or for KRR's.

    On it, those requests leave no pod pending.

    Attributes:
        fleet: the number of nodes of each type. It is empty if a pod fits no node.
        price: their price, or None if a pod fits no node.
        why_not: the reason, if ``price`` is None.
    """

    fleet: dict[str, int]
    price: float | None
    why_not: str | None = None


@dataclass(frozen=True, kw_only=True)
class WorkloadFigures:
    """A plan's figures for one Kubernetes workload, such as a Deployment.

    Amounts are for one pod, in the trace's units.

    Attributes:
        kind: such as "Deployment", or "" if that is not known.
        mean_pods: how many pods it runs on average. A DaemonSet has one on each planned node.
        today: its present requests. For a resource without requests, this has its peak.
        use: the planned percentile of its use of CPU, and its peak use of memory.
        too_low: the resources of which it requests less than ``use`` today.
        share_of_saving: its share of what all the lowered requests free, from 0 to 1.
        kept_because: why it keeps its requests, or None if it gets new ones.
    """

    kind: str
    mean_pods: float
    today: dict[str, float]
    use: dict[str, float]
    too_low: tuple[str, ...]
    share_of_saving: float
    kept_because: str | None


@dataclass(frozen=True, kw_only=True)
class KubernetesFigures:
    """The pools, workloads and comparisons of a plan for Kubernetes, as ``Plan.kubernetes``.

    Attributes:
        pools: the pools, in the order in which their nodes are numbered.
        today: the nodes that today's requests need, with no margin or spares.
        krr: the same for KRR's rule: the 95th percentile of CPU, and peak memory plus 15%.
        least_nodes: the number of nodes in the fleet whose price is the plan's ``least``.
        packed_cost: the mean overrun if nodes are packed full by the proposed requests.
        packed_worst_hour_cost: the highest cost of any hour on such nodes, or None as in a Plan.
        units: the trace's unit of CPU, and then of memory if it has that; None if it is not known.
        workloads: by name, each workload's figures.
    """

    pools: tuple[PoolFigures, ...]
    today: ComparedFleet
    krr: ComparedFleet
    least_nodes: int
    packed_cost: float
    packed_worst_hour_cost: float | None
    units: dict[str, str | None]
    workloads: dict[str, WorkloadFigures] = field(repr=False)
