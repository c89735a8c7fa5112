"""The searches that make up one plan. Each is run when it is first needed."""

from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from sbp_gym.planner import cautions
from sbp_gym.planner.catalogue import APART, MAX_JOBS, Counts
from sbp_gym.planner.devices import jobs_to_add, with_copies
from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.planner.refusals import refusal, why_not_reserved
from sbp_gym.planner.request import PlanRequest
from sbp_gym.planner.reserving import as_reserved, request_ratios, with_request_columns
from sbp_gym.planner.result import Plan
from sbp_gym.planner.search import FleetChoice, cheapest, lower_bound
from sbp_gym.planner.task import JobSummaries, PlanTask
from sbp_gym.planner.timeline import PlanTimeline, timeline_of
from sbp_gym.planner.trial import USUAL_MARGIN, FleetSolution
from sbp_gym.support.arrays import Bools
from sbp_gym.support.progress import Report
from sbp_gym.support.wording import counted
from sbp_gym.trace.requests import requested_resources

_LONG_LIST = 12
"""The most types of server that a plan searches in full.

From a longer list, it leaves out each type for which another is as large and costs no more.
"""


class Planning:
    """Runs the searches that make up one plan, and keeps their results for the report.

    A property that must find a fleet, and cannot, raises InputError.

    Attributes:
        request: the checked arguments of ``plan``.
        task: the task of serving the trace without a margin, with any request columns.
        margin: the share of extra load to carry.
    """

    def __init__(self, request: PlanRequest, report: Report) -> None:
        self.request = request
        self.margin = USUAL_MARGIN if request.margin is None else request.margin
        self._report = report
        report("ordering the samples", 0)
        ratios = request.by_request
        trace, self._all_types = with_request_columns(request.trace, request.catalogue, ratios)
        is_long = len(self._all_types) > _LONG_LIST
        self.task = PlanTask(
            JobSummaries(PlannedJobs(trace, request.groups, request_columns=len(ratios))),
            self._all_types.undominated() if is_long else self._all_types,
            never_exceeded=np.append(request.hard, np.ones(len(ratios), bool)),
            budget=request.budget,
        )

    def with_margin(self, margin: float) -> PlanTask:
        """The task with more load: larger jobs, and more of them where they use whole devices."""
        jobs = self.task.jobs
        copied = jobs_to_add(jobs, margin)
        if not len(copied):
            return replace(self.task, margin=margin)
        return replace(
            self.task,
            summaries=JobSummaries(with_copies(jobs, copied, whole=False)),
            margin=margin,
            whole_copies=JobSummaries(with_copies(jobs, copied, whole=True)),
        )

    def reporting(self, task: PlanTask, label: str, done: float) -> PlanTask:
        """A copy of a task that shows each fleet it tries on the progress bar.

        ``label`` names the search, and ``done`` is the share of the bar to fill.
        """

        def on_trial(fleet: Counts) -> None:
            self._report(f"{label}, trying {counted(sum(fleet), 'server')}", done)

        return replace(task, on_trial=on_trial)

    @cached_property
    def least(self) -> FleetChoice:
        """The cheapest fleet found for the trace as it is."""
        found = cheapest(self.reporting(self.task, "the least fleet", done=0.1))
        if found is None:
            raise refusal(self.task)
        return found

    @property
    def grown(self) -> PlanTask:
        """The task with the margin, which the fleet to own meets."""
        return self._grown_and_choice[0]

    @property
    def choice(self) -> FleetChoice:
        """The fleet to own. Its assignments leave out any jobs that the margin added."""
        return self._grown_and_choice[1]

    @cached_property
    def _grown_and_choice(self) -> tuple[PlanTask, FleetChoice]:
        least, spare = self.least, self.request.spare
        if not (self.margin or spare):
            return self.task, least
        # A search can be lucky with more load, and a margin must never lower the price.
        grown = replace(self.with_margin(self.margin), lowest_price=least.price)
        # If growth alone makes a job too large for every server, that job stops at a full one.
        for task in (grown, replace(grown, stops_at_full=True)):
            reporting = self.reporting(task, "the fleet to own", done=0.3)
            if found := cheapest(reporting, backtested=self.margin > 0, spare=spare):
                solution, working = map(self._of_real_jobs, (found.solution, found.working))
                return task, found._replace(solution=solution, working=working)
        raise refusal(grown)

    def _of_real_jobs(self, solution: FleetSolution) -> FleetSolution:
        return solution._replace(assignment=solution.assignment[: len(self.task.jobs)])

    @cached_property
    def timeline(self) -> PlanTimeline:
        """The overrun and peak loads of the fleet to own, on the trace without the margin."""
        return timeline_of(self.task, self.choice.solution)

    def plan(self) -> Plan:
        """Run every search, and gather the results into a Plan."""
        request, catalogue = self.request, self.task.catalogue
        solution, timeline = self.choice.solution, self.timeline
        bound = lower_bound(replace(self.task, catalogue=self._all_types))
        spares = np.subtract(solution.fleet, self.choice.working.fleet)
        exceeded = np.any([half.exceeded for half in solution.backtest], axis=0) & self.task.hard
        never_overloaded = self._never_overloaded()
        reserved, reason = self._reserved()
        return Plan(
            servers=sum(solution.fleet),
            price=self.choice.price,
            fleet=catalogue.by_name(solution.fleet),
            assignment=solution.assignment,
            cost=timeline.cost,
            lower_bound=min(bound, self.least.price),  # Rounding may have lifted it.
            least=self.least.price,
            never_overloaded=never_overloaded,
            reserved=reserved,
            why_not_reserved=reason,
            has_requests=bool(requested_resources(request.trace)),
            by_request=request.by_request or None,
            request_ratios=self._request_ratios(),
            budget=self.task.budget,
            margin=self.margin,
            backtest_costs=tuple(half.cost for half in solution.backtest),
            backtest_exceeded=self._resources_where(exceeded & self.task.never_exceeded),
            spare=request.spare,
            spare_fleet=catalogue.by_name(tuple(spares.tolist())),
            cost_after_loss=self.choice.cost_after_loss,
            hard=self._resources_where(self.task.hard),
            binds=self._binds(),
            peak_load=self._peak_load(),
            worst_hour_cost=timeline.worst_hour_cost,
            staying_jobs=int(self.task.jobs.stays.sum()),
            rule=solution.rule.name or None,
            currency=request.currency,
            period=request.period,
            warnings=self._warnings(),
            notes=(
                *request.notes,
                *cautions.notes_on_unpacked(request),
                *cautions.notes_on_loads(request, self.task),
            ),
        )

    def _resources_where(self, is_chosen: Bools) -> tuple[str, ...]:
        """The names of the trace's own resources that a mask selects, without request columns."""
        return tuple(compress(self.request.trace.resources, is_chosen))

    def _peak_load(self) -> float:
        """The highest total load of any resource, as a number of the fleet's average servers."""
        fleet, is_real = self.choice.solution.fleet, ~self.task.jobs.is_request
        capacity = np.array(fleet) @ self.task.catalogue.capacity / sum(fleet)
        peaks = [load.peak for load in self.task.pool.loads]
        return float((peaks / np.where(capacity > 0, capacity, np.inf))[is_real].max())

    def _never_overloaded(self) -> float | None:
        """The price of the cheapest fleet found that has no overrun at all, or None.

        Such a fleet also serves the trace, so the price is never given as below the least fleet's.
        """
        task = self.reporting(replace(self.task, budget=0), "never overloaded", done=0.75)
        found = cheapest(task, thorough=False) if self.task.budget else self.least
        prices = [found.price] if found else []
        if not self.timeline.cost:
            prices.append(self.task.catalogue.price_of(self.choice.working.fleet))
        return max(min(prices), self.least.price) if prices else None

    @cached_property
    def _reserved_jobs(self) -> PlannedJobs:
        return as_reserved(self.task.jobs)

    def _reserved(self) -> tuple[float | None, str | None]:
        """The price of a fleet that holds every request in full; or None, and the reason."""
        task = replace(self.task, summaries=JobSummaries(self._reserved_jobs), budget=0)
        found = cheapest(self.reporting(task, "reserving requests", done=0.9), thorough=False)
        if found:
            return found.price, None
        return None, why_not_reserved(task, requested_resources(self.request.trace))

    def _request_ratios(self) -> dict[str, float] | None:
        """How far the planned servers are overcommitted, or None if the trace has no requests.

        For each resource, that is the highest sum of requests on a server, over its capacity.
        """
        trace, solution = self.request.trace, self.choice.solution
        if not (requested := requested_resources(trace)):
            return None
        servers = self.task.catalogue.servers_of(solution.fleet)
        ratios = request_ratios(self._reserved_jobs, servers, solution.assignment)
        return {one: round(float(ratios[trace.resources.index(one)]), 6) for one in requested}

    def _binds(self) -> str:
        """The name of the resource or constraint that needs the largest share of the fleet."""
        task, fleet = self.task, self.choice.working.fleet
        needed = task.pool.shares_needed(fleet, task.catalogue, task.hard, task.budget)
        shares = dict(zip(task.jobs.trace.resources, needed, strict=True))
        if task.catalogue.limits_jobs:
            shares[MAX_JOBS] = task.pool.most_jobs / (task.catalogue.max_jobs @ fleet)
        if task.pool.fewest_servers >= max(sum(self.least.working.fleet), 2):
            shares[APART] = task.pool.fewest_servers / sum(fleet)
        return max(shares, key=shares.__getitem__)

    def _warnings(self) -> tuple[str, ...]:
        grown = replace(self.grown, summaries=self.task.summaries)  # Without the added jobs.
        return (
            *cautions.about_unpacked(self.request.unpacked),
            *cautions.about_daemon_sets(self.request),
            *cautions.about_sizes(grown, self.choice, self.least.price),
            *cautions.about_shared_devices(self.task, self.choice),
            *cautions.about_types(grown, self.least, self.choice),
            *cautions.about_live_rule(self.task),
            *cautions.about_history(self.task),
            *(cautions.about_backtest(grown, self.choice) if self.margin else ()),
        )
