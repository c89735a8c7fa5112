"""The report on a plan for Kubernetes: one HTML page that needs no other file."""

import numpy as np

from sbp_gym.planner import Plan
from sbp_gym.planner.kubernetes.answer import amount_of
from sbp_gym.planner.kubernetes.figures import KubernetesFigures
from sbp_gym.planner.kubernetes.planning import ClusterPlanning
from sbp_gym.planner.timeline import PERIODS
from sbp_gym.report import plan_charts
from sbp_gym.report.html import write_html
from sbp_gym.report.plan_page import opening_of, spending_text
from sbp_gym.support.arrays import Floats
from sbp_gym.support.files import PathLike
from sbp_gym.support.terminal import Cells
from sbp_gym.support.wording import figure, percent
from sbp_gym.trace.workloads import DEPLOYMENT

_ROWS_SHOWN = 15
"""The workloads that the page shows before the reader opens the table of the others."""


def write_cluster_page(path: PathLike, name: str, plan: Plan, planning: ClusterPlanning) -> None:
    """Write the HTML report on a plan for Kubernetes. ``name`` is the trace's, for the heading."""
    assert plan.kubernetes is not None
    history, placement = planning.history, planning.placement
    edges = np.linspace(0, history.jobs.trace.duration, PERIODS + 1)
    peaks = {
        f"{measure.name} {what}": _peaks(shares(measure), history.usage.edges, edges)
        for measure in history.measures
        for what, shares in (("requested", placement.requested), ("used", placement.used))
    }
    workloads = _workload_cells(plan, plan.kubernetes)
    write_html(
        path,
        "cluster.html",
        heading=f"Requests and nodes for {name}",
        **opening_of(plan),
        workloads=workloads._replace(rows=workloads.rows[:_ROWS_SHOWN]),
        other_workloads=workloads._replace(rows=workloads.rows[_ROWS_SHOWN:]),
        charts={
            label: plan_charts.load_by_server(edges, shares, "node")
            for label, shares in peaks.items()
        },
        nodes=_node_cells(plan, plan.kubernetes, peaks),
        margin=f"{100 * plan.margin:,.4g}%" if plan.margin else None,
        backtest=_backtest_cells(planning),
    )


def _peaks(shares: Floats, own_edges: Floats, edges: Floats) -> Floats:
    """(periods, nodes) the highest of (nodes, own periods) shares between each pair of edges."""
    firsts = np.searchsorted(own_edges, edges[:-1], "right") - 1
    ends = np.searchsorted(own_edges, edges[1:])
    return np.array([shares[:, a:b].max(axis=1) for a, b in zip(firsts, ends, strict=True)])


def _workload_cells(plan: Plan, cluster: KubernetesFigures) -> Cells:
    """A row for each workload: those that request too little, and then by share of the saving."""
    assert plan.requests is not None
    ranked = sorted(
        cluster.workloads.items(), key=lambda item: (not item[1].too_low, -item[1].share_of_saving)
    )
    rows = []
    for name, workload in ranked:
        remarks = [] if workload.kind == DEPLOYMENT else [workload.kind]  # That saves a phone room.
        remarks += [f"kept: {workload.kept_because}"] if workload.kept_because else []
        remarks += [f"{resource} too low" for resource in workload.too_low]
        row = [name, ", ".join(filter(None, remarks)), figure(round(workload.mean_pods, 2))]
        for resource in cluster.units:
            amounts = workload.today[resource], plan.requests[name][resource]
            row += [amount_of(cluster, resource, amount) for amount in amounts]
        rows.append([*row, percent(workload.share_of_saving)])
    today = "today" if plan.has_requests else "peak"
    amounts_headers = (f"{one} {when}" for one in cluster.units for when in (today, "new"))
    return Cells(["workload", "note", "pods", *amounts_headers, "saving"], rows)


def _node_cells(plan: Plan, cluster: KubernetesFigures, peaks: dict[str, Floats]) -> Cells:
    """A row for each node, with the highest of each of its (periods, nodes) shares."""
    pools = [
        f"{pool.name}, spare" if place >= pool.nodes - plan.spare else pool.name
        for pool in cluster.pools
        for place in range(pool.nodes)
    ]
    highest = np.column_stack([shares.max(axis=0) for shares in peaks.values()])
    rows = [
        [str(node), pool, *(f"{share:.0%}" for share in highest[node])]
        for node, pool in enumerate(pools)
    ]
    return Cells(["node", "pool", *peaks], rows)


def _backtest_cells(planning: ClusterPlanning) -> Cells | None:
    """Each pool's cost in each half, spread and packed; or None if there was no back-test."""
    rows = []
    for pool in planning.pools:
        task = pool.trial.task
        ways = zip(("spread", "packed"), zip(*pool.backtest, strict=True), strict=False)
        for way, halves in ways:
            mark = "" if all(half.cost <= task.budget for half in halves) else "!"
            costs = (spending_text(half.cost, task.budget) for half in halves)
            rows.append([mark, f"{task.name} pool, {way}", *costs])
    return Cells(["", "pods", "second half", "first half"], rows) if rows else None
