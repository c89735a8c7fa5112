"""The searches that make up one plan. Each is run when it is first needed."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sbp_gym.planner import doubts
from sbp_gym.planner.catalogue import MAX_JOBS, Counts
from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.planner.refusals import refusal
from sbp_gym.planner.request import PlanRequest
from sbp_gym.planner.reserving import as_reserved
from sbp_gym.planner.result import APART, Plan
from sbp_gym.planner.search import FleetChoice, cheapest, lower_bound
from sbp_gym.planner.task import Evidence, PlanTask
from sbp_gym.planner.timeline import PlanTimeline, timeline_of
from sbp_gym.progress import Report
from sbp_gym.trace.load import load_note
from sbp_gym.wording import counted

USUAL_MARGIN = 0.1


class Planning:
    """A property that finds no fleet where there must be one raises InputError.

    Attributes:
        request: what was asked.
        task: the trace as it is.
        grown: the trace with the margin.
    """

    def __init__(self, request: PlanRequest, report: Report) -> None:
        self.request = request
        self._report = report
        report("ordering the samples", 0)
        catalogue = request.catalogue
        evidence = Evidence(PlannedJobs(request.trace, request.groups))
        self.task = PlanTask(evidence, catalogue, request.hard, request.budget)
        margin = USUAL_MARGIN if request.margin is None else request.margin
        self.grown = replace(self.task, margin=margin)

    def reporting(self, task: PlanTask, label: str, done: float) -> PlanTask:
        """The task, with each fleet that it tries shown as progress."""

        def on_trial(fleet: Counts) -> None:
            self._report(f"{label}, trying {counted(sum(fleet), 'server')}", done)

        return replace(task, on_trial=on_trial)

    @cached_property
    def least(self) -> FleetChoice:
        found = cheapest(self.reporting(self.task, "the least fleet", 0.1))
        if found is None:
            raise refusal(self.task)
        return found

    @cached_property
    def choice(self) -> FleetChoice:
        """The fleet to own."""
        least, request = self.least, self.request
        if not (self.grown.margin or request.spare):
            return least
        task = self.reporting(self.grown, "the fleet to own", 0.3)
        found = cheapest(task, backtested=request.margin is None, spare=request.spare)
        if found is None:
            raise refusal(self.grown)
        return found

    @property
    def least_price(self) -> float:
        """The search with a margin can happen on a fleet that the one without it missed."""
        return min(self.least.price, self.task.catalogue.price_of(self.choice.working.fleet))

    @cached_property
    def timeline(self) -> PlanTimeline:
        return timeline_of(self.task, self.choice.solution)

    def plan(self) -> Plan:
        catalogue, trace = self.task.catalogue, self.task.jobs.trace
        solution, timeline, warnings = self.choice.solution, self.timeline, self._warnings()
        capacity = np.array(solution.fleet) @ catalogue.capacity / sum(solution.fleet)
        peaks = [load.peak for load in self.task.pool.loads]
        bound = min(lower_bound(self.task), self.least_price)  # Rounding may have lifted it.
        spares = np.subtract(solution.fleet, self.choice.working.fleet)
        return Plan(
            servers=sum(solution.fleet),
            price=self.choice.price,
            fleet=catalogue.by_name(solution.fleet),
            assignment=solution.assignment,
            cost=timeline.cost,
            lower_bound=bound,
            least=self.least_price,
            never_overloaded=self._never_overloaded(),
            reserved=self._reserved(),
            has_requests=trace.limits is not None,
            budget=self.task.budget,
            margin=self.grown.margin,
            backtest_costs=tuple(half.cost for half in solution.backtest),
            spare=self.request.spare,
            spare_fleet=catalogue.by_name(tuple(spares.tolist())),
            cost_after_loss=self.choice.cost_after_loss,
            hard=tuple(np.array(trace.resources)[self.task.hard].tolist()),
            binds=self._binds(),
            peak_load=float((peaks / np.where(capacity > 0, capacity, np.inf)).max()),
            worst_hour_cost=timeline.worst_hour_cost,
            staying_jobs=int(self.task.jobs.stays.sum()),
            rule=solution.rule.name or None,
            warnings=warnings,
            notes=(*self.request.notes, *self._load_notes()),
        )

    def _never_overloaded(self) -> float | None:
        """Any fleet that is never overloaded serves the trace, so none is called cheaper."""
        task = self.reporting(replace(self.task, budget=0), "never overloaded", 0.75)
        found = cheapest(task, every_type=False) if self.task.budget else self.least
        prices = [found.price] if found else []
        if not self.timeline.cost:
            prices.append(self.task.catalogue.price_of(self.choice.working.fleet))
        return max(min(prices), self.least_price) if prices else None

    def _reserved(self) -> float | None:
        task, largest = self.task, self.task.catalogue.capacity.max(axis=0)
        jobs = PlannedJobs(as_reserved(task.jobs, largest), task.jobs.groups)
        reserving = replace(task, evidence=Evidence(jobs), budget=0)
        found = cheapest(self.reporting(reserving, "reserving requests", 0.9), every_type=False)
        return found.price if found else None

    def _binds(self) -> str:
        task, fleet = self.task, self.choice.working.fleet
        needed = task.pool.shares_needed(fleet, task.catalogue, task.hard, task.budget)
        shares = dict(zip(task.jobs.trace.resources, needed, strict=True))
        if task.catalogue.limits_jobs:
            shares[MAX_JOBS] = task.pool.most_jobs / (task.catalogue.max_jobs @ fleet)
        if task.pool.fewest_servers >= max(sum(self.least.working.fleet), 2):
            shares[APART] = task.pool.fewest_servers / sum(fleet)
        return max(shares, key=shares.__getitem__)

    def _warnings(self) -> tuple[str, ...]:
        found = [
            *doubts.about_sizes(self.grown, self.choice, self.least_price),
            *doubts.about_types(self.grown, self.least, self.choice),
            *doubts.about_live_rule(self.task),
            *doubts.about_history(self.task),
        ]
        if self.request.margin is None:
            found += doubts.about_backtest(self.grown, self.choice)
        return tuple(found)

    def _load_notes(self) -> list[str]:
        trace, catalogue = self.task.jobs.trace, self.task.catalogue
        sizes = catalogue.capacity[0] if len(catalogue) == 1 else [0] * len(trace.resources)
        loads = zip(trace.resources, trace.mean_load, self.task.pool.loads, sizes, strict=True)
        return [load_note(trace, name, mean, load.peak, size) for name, mean, load, size in loads]
