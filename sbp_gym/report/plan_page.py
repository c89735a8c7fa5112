"""The report on a plan: one HTML page that needs no other file."""

import math
from dataclasses import replace

import numpy as np

from sbp_gym.planner import Plan
from sbp_gym.planner.answer import is_priced, price_text
from sbp_gym.planner.ladder import enlarged
from sbp_gym.planner.planning import Planning
from sbp_gym.planner.result import answer_for
from sbp_gym.planner.search import cheapest, lower_bound
from sbp_gym.planner.trial import USUAL_MARGIN, FleetTrial
from sbp_gym.report import plan_charts
from sbp_gym.report.html import write_html
from sbp_gym.support.files import Document, PathLike
from sbp_gym.support.terminal import Cells
from sbp_gym.world.server_settings import USUAL_BUDGET

_BUDGET_FACTORS = 0.1, 0.3, 1, 3, 10
"""The multiples of the plan's budget at which the report charts the least fleet."""
_FLEETS_BACKTESTED = 5
"""The most sizes of fleet in the report's table of back-tests."""


def write_plan_page(path: PathLike, name: str, plan: Plan, planning: Planning) -> None:
    """Write the HTML report on a plan. ``name`` is the trace's name, for the heading.

    It runs further searches, for the table of back-tests and the chart of other budgets.
    """
    timeline, resources = planning.timeline, planning.task.jobs.trace.resources
    write_html(
        path,
        "plan.html",
        heading=f"A fleet for {name}",
        **opening_of(plan),
        rule=plan.rule,
        loads={
            resource: plan_charts.load_by_server(timeline.edges, timeline.peaks[:, :, column])
            for column, resource in enumerate(resources)
        },
        servers=_server_cells(plan, planning),
        is_backtested=plan.margin > 0,
        backtest_margin=f"{100 * (plan.margin or USUAL_MARGIN):,.4g}%",
        backtest=_backtest_cells(plan, planning),
        against_budget=_against_budget(plan, planning),
    )


def opening_of(plan: Plan) -> Document:
    """The values with which every report on a plan opens: its answer, and what qualifies that."""
    return {
        "answer": answer_for(plan),
        "warnings": [*plan.warnings, *(note for note in plan.notes if note.startswith("WARNING"))],
        "notes": plan.notes,
        "budget": f"{plan.budget:g}",
    }


def spending_text(cost: float, budget: float) -> str:
    """A cost as text: a multiple of the budget, or the cost itself if the budget is 0."""
    if math.isinf(cost):
        return "no room"
    return f"{cost / budget:,.2f}" if budget else f"{cost:.2g}"


def _server_cells(plan: Plan, planning: Planning) -> Cells:
    """The table with a row for each server: its type, its jobs, its peak loads and its overrun."""
    timeline, task = planning.timeline, planning.task
    types = task.catalogue.servers_of(planning.choice.solution.fleet).names
    jobs, peaks = np.bincount(plan.assignment, minlength=plan.servers), timeline.peaks.max(axis=0)
    rows = [
        [
            str(server),
            types[server],
            f"{jobs[server]:,}",
            *(f"{peak:.0%}" for peak in peaks[server]),
            f"{timeline.cost_by_server[server]:.4f}",
        ]
        for server in range(plan.servers)
    ]
    at_peak = (f"peak {resource}" for resource in task.jobs.trace.resources)
    return Cells(["server", "type", "jobs", *at_peak, "overrun"], rows)


def _backtest_cells(plan: Plan, planning: Planning) -> Cells | None:
    """The table of back-tests, or None if the history is too short to have halves.

    It has the least fleet, the plan's, and a few sizes between them if they are of one type.
    """
    task, least, own = planning.task, planning.least.working, planning.choice.working
    if task.jobs.middle is None:
        return None
    labels = {least.fleet: "least"} | {own.fleet: "to own, less spares" if plan.spare else "to own"}
    if np.count_nonzero(np.add(least.fleet, own.fleet)) == 1:
        extras = np.linspace(0, max(sum(own.fleet) - sum(least.fleet), 0), _FLEETS_BACKTESTED)
        labels = {enlarged(least.fleet, round(extra)): "between" for extra in extras} | labels
    grown = planning.grown if plan.margin else planning.with_margin(USUAL_MARGIN)
    rows = []
    for fleet in sorted(labels, key=task.catalogue.price_of):
        planning.reporting(grown, "the back-test", done=0.92).on_trial(fleet)
        halves = list(FleetTrial(grown, fleet).backtest(own.rule))
        row = ["" if all(half.passes for half in halves) else "!", labels[fleet], f"{sum(fleet):,}"]
        row += [price_text(task.catalogue.price_of(fleet))] if is_priced(plan) else []
        rows.append([*row, *(spending_text(half.cost, plan.budget) for half in halves)])
    price = ["price"] if is_priced(plan) else []
    return Cells(["", "fleet", "servers", *price, "second half", "first half"], rows)


def _against_budget(plan: Plan, planning: Planning) -> str:
    """Search for the least fleet at several budgets, and return their chart as a data URL."""
    budgets = [0.0, *(factor * (plan.budget or USUAL_BUDGET) for factor in _BUDGET_FACTORS)]
    known = {0.0: plan.never_overloaded, plan.budget: plan.least}
    least, bounds = np.full((2, len(budgets)), np.nan)
    for place, budget in enumerate(budgets):
        task = planning.reporting(replace(planning.task, budget=budget), "other budgets", done=0.95)
        if budget not in known:
            found = cheapest(task, thorough=False)
            known[budget] = found.price if found else None
        if (price := known[budget]) is not None:
            least[place], bounds[place] = price, lower_bound(task)
    least = np.fmin.accumulate(least)  # A fleet that keeps a budget keeps any larger one.
    unit = "price" if is_priced(plan) else "servers"
    return plan_charts.least_against_budget(budgets, least, bounds, (plan.budget, plan.price), unit)
