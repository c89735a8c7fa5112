"""The result of ``plan``."""

import math
from dataclasses import asdict, dataclass, fields

from sbp_gym.planner.answer import Answer, answer_of
from sbp_gym.planner.figures import PlanFigures
from sbp_gym.planner.kubernetes.answer import cluster_answer
from sbp_gym.support.files import Document
from sbp_gym.support.terminal import as_text


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(PlanFigures):
    """A fleet to own, and each job's server in it. It prints as a few lines and a table.

    With ``capacity``, the one type is called "server" and its price is 1. So prices are counts.

    In a plan for Kubernetes, servers are nodes and jobs are pods. The scheduler places every pod,
    so ``staying_jobs`` is 0, and ``rule`` and ``never_overloaded`` are None. ``reserved`` is the
    price of the nodes that today's requests need, and ``request_ratios`` are of the new requests.
    Its back-test plays packed nodes without the margin.

    Attributes:
        servers: the number of servers, spares included.
        price: their total price.
        fleet: the number of servers of each type that the fleet has. Servers are numbered in this
            order.
        assignment: (jobs,) each job's server, from 0, in the trace's order. In a plan for
            Kubernetes, a DaemonSet's pod has −1.
        cost: that assignment's mean overrun on the trace, over all the servers and weighted by
            their prices. A server's capacity is what the overhead leaves.
        lower_bound: no fleet that serves the trace as it is has a lower price.
        least: the price of the cheapest fleet found that serves the trace as it is, with no margin
            and no spares.
        never_overloaded: the price of the cheapest fleet found that has no overrun at all on the
            trace, or None if none was found.
        reserved: the price of the cheapest fleet found if each job took all that it requested, or
            its peak of a resource for which the trace has no requests. None if no fleet could hold
            that.
        why_not_reserved: the reason, if ``reserved`` is None.
        has_requests: whether the trace has requests for any resource.
        by_request: the multiples of capacity that requests were kept within, or None.
        request_ratios: for each resource that has requests, their highest sum on any server over
            that server's capacity; or None if none has. Above 1, the server is overcommitted.
        budget: the highest ``cost`` allowed.
        margin: the share of extra load with which the assignment still keeps the budget. For whole
            devices, such as GPUs, the extra load is more jobs.
        backtest_costs: the later half's cost under a plan from the earlier, and the other way
            round, with the margin. Empty unless the fleet passed a back-test.
        backtest_exceeded: the hard resources that some server ran out of in the back-test.
        spare: how many servers may be lost.
        spare_fleet: how many servers of each type stand idle until one is lost. They are the last
            of their type.
        cost_after_loss: the most that the cost can be after ``spare`` servers are lost, with the
            margin; or None if there are no spares.
        hard: the resources that are never exceeded.
        binds: the resource that needs the most servers; or "max_jobs", "apart" or the requests
            for a resource, as in "requested memory", if that does. In a plan for Kubernetes it is
            "use" if the requests alone would fit on fewer nodes.
        peak_load: the highest total load of any resource, in this fleet's average servers.
        worst_hour_cost: the highest cost of any hour. None for a trace of over 20,000 hours.
        staying_jobs: how many jobs stay, and so are assigned from their histories. A job stays if
            it is there at the trace's end, and has run for at least half of the trace.
        rule: the name of the live rule that places the other jobs as they arrive, or None if there
            are none.
        currency: the currency of the prices, such as "$", if a list of servers gave it.
        period: what a price pays for, such as "hour", if a list of servers gave it.
        requests: in a plan for Kubernetes, what one pod of each workload should request, in the
            trace's units, as in ``{"shop/web": {"cpu": 0.4, "memory": 6e8}}``. Otherwise None.
        kubernetes: the further figures of such a plan, or None. They are its ``pools``, the fleets
            for ``today`` and for ``krr``, its ``packed_cost``, and its ``workloads``.
        warnings: why not to trust the plan, if there is a reason.
        notes: what was read, skipped or ignored, and what looks wrong.

    Examples:
        >>> import sbp_gym
        >>> trace = sbp_gym.record_trace("bursty", r=20, horizon=20, interval=0.1)
        >>> plan = sbp_gym.plan(trace, capacity={"cpu": 12})
        >>> plan.lower_bound <= plan.least <= plan.price, plan.cost <= 0.01
        (True, True)
    """

    def to_dict(self) -> Document:
        """The plan's fields except the assignment, ready for JSON. An infinite ratio is None."""
        names = (one.name for one in fields(self) if one.name != "assignment")
        document = {name: getattr(self, name) for name in names}
        if self.request_ratios:
            document["request_ratios"] = {
                resource: ratio if math.isfinite(ratio) else None
                for resource, ratio in self.request_ratios.items()
            }
        if self.kubernetes:
            document["kubernetes"] = asdict(self.kubernetes)
        return document

    def __str__(self) -> str:
        warning_notes = (note for note in self.notes if note.startswith("WARNING"))
        fleet, other_fleets, details = answer_for(self)
        table = as_text(other_fleets.table())
        return "\n".join([*fleet, "", table, "", *details, *self.warnings, *warning_notes])


def answer_for(plan: Plan) -> Answer:
    """Put a plan into sentences and a table, which differ if it is for Kubernetes."""
    return cluster_answer(plan, plan.kubernetes) if plan.kubernetes else answer_of(plan)
