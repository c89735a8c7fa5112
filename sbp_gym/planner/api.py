"""The public function ``plan``, which checks its arguments and runs the planner."""

from collections.abc import Iterable, Mapping

from sbp_gym.planner.apart import Patterns
from sbp_gym.planner.catalogue import Amounts
from sbp_gym.planner.kubernetes.planning import ClusterPlanning
from sbp_gym.planner.planning import Planning
from sbp_gym.planner.request import checked_request
from sbp_gym.planner.result import Plan
from sbp_gym.scenario import ServerType
from sbp_gym.support.progress import progress_bar
from sbp_gym.trace import Trace, TraceSource
from sbp_gym.world.server_settings import USUAL_BUDGET


def plan(
    trace: "Trace | TraceSource",
    capacity: Amounts | None = None,
    *,
    servers: Mapping[str, Amounts | ServerType] | None = None,
    budget: float = USUAL_BUDGET,
    margin: float | None = None,
    hard: Iterable[str] | None = None,
    overhead: Amounts | None = None,
    max_jobs: int | None = None,
    apart: "Patterns | None" = None,
    apart_workloads: bool = False,
    by_request: Mapping[str, float] | None = None,
    spare: int = 0,
    scheduler: str | None = None,
    progress: bool = True,
) -> Plan:
    """Find a fleet of servers to own for a trace, and each job's server in it.

    Give ``capacity`` or ``servers``. The same arguments always give the same plan.

    Args:
        trace: a Trace, or anything that ``read_trace`` takes.
        capacity: one server's amount of each resource: a number in the trace's unit, or text such
            as "64Gi".
        servers: by name, types that may be mixed. Each has its amounts, a ``price``, and perhaps
            its own ``max_jobs``. An amount of 0 means that it lacks the resource. A type may also
            be a ServerType, as in a scenario's ``servers``.
        budget: the mean overrun allowed, over all the servers and weighted by their prices. Overrun
            is the load above a server's capacity, as a share of that capacity.
        margin: the share of extra load to carry, by default a tenth. It makes every job larger, but
            in whole devices such as GPUs it means more jobs. With a margin the fleet must also pass
            a back-test: planned on either half of the history, it keeps the budget on the other.
            0 asks for the least fleet that would have served the trace.
        hard: the resources that may never be exceeded. By default, memory and GPUs.
        overhead: what the system keeps on each server, as an amount or as a share such as "5%".
        max_jobs: the most jobs that a server may hold at once.
        apart: a regular expression, or a list of them. Jobs in whose names one of them captures
            the same text never share a server. If it has no brackets, that holds for all the jobs
            that it matches.
        apart_workloads: whether jobs of one workload never share a server. They are those with the
            same entries in the trace's ``owners`` and ``owner_kinds``.
        by_request: for a resource, the multiple of a server's capacity that the requests of its
            jobs may add up to. ``{"memory": 1, "cpu": 4}`` never overcommits memory, and
            overcommits CPU by at most four to one. By default requests are no constraint.
        spare: how many servers may be lost. The fleet gets idle servers that can take over their
            jobs.
        scheduler: "kubernetes" plans the requests of each workload too, and the nodes on which
            Kubernetes' default scheduler leaves no pod pending. It picks one type of node for the
            general pool and one for a GPU pool, and takes neither ``hard`` nor ``by_request``.
        progress: show a bar on stderr during long runs.

    Examples:
        >>> import sbp_gym
        >>> trace = sbp_gym.Trace(
        ...     name="day and night", resources=("cpu",), duration=2, interval=1,
        ...     names=["web", "batch"], job=[0, 0, 1, 1], time=[0, 1, 0, 1],
        ...     demand=[[7], [1], [1], [7]], ends=[2, 2],
        ... )
        >>> plan = sbp_gym.plan(trace, capacity={"cpu": 8}, margin=0)
        >>> plan.servers, plan.assignment, plan.reserved
        (1, array([0, 0]), 2.0)
    """
    request = checked_request(
        trace,
        capacity,
        servers=servers,
        budget=budget,
        margin=margin,
        hard=hard,
        overhead=overhead,
        max_jobs=max_jobs,
        apart=apart,
        apart_workloads=apart_workloads,
        by_request=by_request,
        spare=spare,
        scheduler=scheduler,
    )
    with progress_bar(progress) as report:
        return (ClusterPlanning if scheduler else Planning)(request, report).plan()
