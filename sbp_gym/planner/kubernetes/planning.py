"""The searches that make up one plan for Kubernetes."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from itertools import compress

import numpy as np

from sbp_gym.planner import cautions as common_cautions
from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.planner.kubernetes import cautions, large_pods, misfits
from sbp_gym.planner.kubernetes.figures import USE, ComparedFleet, KubernetesFigures, PoolFigures
from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.planner.kubernetes.measures import MEMORY, measures_of, plain
from sbp_gym.planner.kubernetes.node_types import PoolPlan, cheapest_for, cheapest_pool, pool_on
from sbp_gym.planner.kubernetes.nodes import USUAL_MAX_PODS
from sbp_gym.planner.kubernetes.placement import ClusterPlacement
from sbp_gym.planner.kubernetes.pool import PoolTask, PoolTrial
from sbp_gym.planner.kubernetes.savings import by_resource, workload_figures
from sbp_gym.planner.kubernetes.sizing import PEAK, RequestSizer
from sbp_gym.planner.refusals import NoPlanError
from sbp_gym.planner.request import PlanRequest
from sbp_gym.planner.reserving import request_column
from sbp_gym.planner.result import Plan
from sbp_gym.planner.task import JobSummaries, PlanTask
from sbp_gym.planner.trial import USUAL_MARGIN
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError
from sbp_gym.support.progress import Report
from sbp_gym.trace.requests import requested_resources

GENERAL, GPU = "general", "GPU"


class ClusterPlanning:
    """Runs the searches of one plan for Kubernetes, and keeps their results for its files.

    Attributes:
        request: the checked arguments of ``plan``.
        margin: the share of extra load to carry.
        task: the trace's jobs with their total load, as other plans have them.
        history: the same jobs, as the pods of workloads.
    """

    def __init__(self, request: PlanRequest, report: Report) -> None:
        self.request, self._report = request, report
        self.margin = USUAL_MARGIN if request.margin is None else request.margin
        self._stage = "reading the workloads", 0.0
        report(*self._stage)
        trace, catalogue = request.trace, request.catalogue.undominated(USUAL_MAX_PODS)
        measures = measures_of(trace.resources, trace.units, catalogue.largest)
        jobs = PlannedJobs(trace, request.groups)
        self.task = PlanTask(JobSummaries(jobs), catalogue, request.hard, request.budget)
        self.history = ClusterHistory(jobs, measures)

    @cached_property
    def _sizer(self) -> RequestSizer:
        return RequestSizer(self.history, self.request.budget)

    @cached_property
    def _tasks(self) -> list[PoolTask]:
        """The general pool, and the GPU pool. With only one type of node, all pods share a pool."""
        history = self.history
        is_placed = ~history.is_daemon[history.workload_of]
        if not is_placed.any():
            raise InputError(
                f"{history.jobs.trace.name} has only the pods of DaemonSets, which run on whatever "
                "nodes there are. Plan a trace that has the cluster's other pods too"
            )
        wants_gpu = history.today[:, history.jobs.is_device].any(axis=1)
        wants_gpu &= len(self.request.catalogue) > 1
        members = {GENERAL: is_placed & ~wants_gpu, GPU: is_placed & wants_gpu}
        shared = self._sizer, self.task.catalogue, self.request.budget, self._on_trial
        return [
            PoolTask(name, pods, history.queue_of(pods), *shared)
            for name, is_member in members.items()
            if len(pods := np.flatnonzero(is_member))
        ]

    def _on_trial(self, what: str) -> None:
        label, done = self._stage
        self._report(f"{label}, trying {what}", done)

    @cached_property
    def pools(self) -> list[PoolPlan]:
        """The pools to own, without their spares. Raises InputError if a pod fits no node."""
        self._stage = "the requests and their nodes", 0.15
        return [cheapest_pool(task, self.margin, self.request.spare) for task in self._tasks]

    @cached_property
    def placement(self) -> ClusterPlacement:
        return ClusterPlacement(self.history, self.pools, self.request.spare)

    @cached_property
    def wanted(self) -> Floats:
        """(workloads, measures) each workload's request for one pod, before rounding and limits."""
        wanted = self._sizer.wanted(PEAK, self.margin)  # Only the DaemonSets keep this.
        for pool in self.pools:
            own = self.history.workload_of[pool.trial.task.pods]
            wanted[own] = pool.trial.wanted(pool.trial.percentile)[own]
        return wanted

    @cached_property
    def requests(self) -> Floats:
        """(pods, resources) each pod's requests under the plan, in the trace's units."""
        return self._sizer.requests(self.wanted)

    def plan(self) -> Plan:
        """Run every search, and gather the results into a Plan."""
        request, history, pools, placement = self.request, self.history, self.pools, self.placement
        trace, requests = request.trace, self.requests
        fleet, price = self._fleet_and_price(zip(self._kinds(pools), placement.sizes, strict=True))
        least = self._least()
        least_fleet, least_price = self._fleet_and_price(least)
        spares, _ = self._fleet_and_price((kind, request.spare) for kind in self._kinds(pools))
        today = self._compared("today's requests", history.today, done=0.75)
        krr = self._compared("KRR's rule", self._sizer.sized_alone(), done=0.85)
        self._report("measuring the plan", 0.9)
        spread, packed = placement.spread(), placement.packed()
        backtest_costs, runs_out_of_memory = self._backtest()
        memory = [trace.resources[one.column] for one in history.measures if one.name == MEMORY]
        figures = KubernetesFigures(
            pools=tuple(map(self._figures_of, pools, placement.sizes)),
            today=today,
            krr=krr,
            least_nodes=sum(least_fleet.values()),
            packed_cost=packed.cost,
            packed_worst_hour_cost=packed.worst_hour_cost,
            units={
                name: trace.units.get(name)
                for name in (trace.resources[c] for c in history.columns)
            },
            workloads=workload_figures(history, pools, placement.sizes, requests),
        )
        return Plan(
            servers=sum(placement.sizes),
            price=price,
            fleet=fleet,
            assignment=placement.assignment,
            cost=spread.cost,
            lower_bound=min(self._lower_bound(), least_price),
            least=least_price,
            never_overloaded=None,
            reserved=today.price,
            why_not_reserved=today.why_not,
            has_requests=bool(requested_resources(trace)),
            request_ratios=self._request_ratios(),
            budget=request.budget,
            margin=self.margin,
            backtest_costs=backtest_costs,
            backtest_exceeded=tuple(memory) if runs_out_of_memory else (),
            spare=request.spare,
            spare_fleet=spares,
            cost_after_loss=max(pool.cost_with_margin for pool in pools) if request.spare else None,
            hard=(*memory, *compress(trace.resources, history.jobs.is_device)),
            binds=self._binds(),
            peak_load=max(
                float(placement.used(measure).sum(axis=0).max()) for measure in history.measures
            ),
            worst_hour_cost=spread.worst_hour_cost,
            staying_jobs=0,
            rule=None,
            currency=request.currency,
            period=request.period,
            requests={
                workload.label: by_resource(history, amounts)
                for workload, amounts in zip(
                    history.workloads, history.highest(requests), strict=True
                )
            },
            kubernetes=figures,
            warnings=(
                *common_cautions.about_unpacked(request.unpacked),
                *common_cautions.about_history(self.task),
                *dict.fromkeys(one for pool in pools for one in cautions.about_pool(pool)),
                *cautions.about_keeping_apart(history),
                *cautions.about_unknown_containers(history),
                *cautions.about_targets(history),
                *cautions.about_autoscalers(history),
            ),
            notes=(
                *request.notes,
                *common_cautions.notes_on_unpacked(request),
                *common_cautions.notes_on_loads(request, self.task),
                *cautions.notes_on_workloads(history, self.wanted),
            ),
        )

    @staticmethod
    def _kinds(pools: list[PoolPlan]) -> list[int]:
        return [pool.trial.kind for pool in pools]

    def _fleet_and_price(self, pools: Iterable[tuple[int, int]]) -> tuple[dict[str, int], float]:
        """The nodes by type, and their price, given each pool's type and its number of nodes."""
        catalogue, fleet, price = self.task.catalogue, Counter[str](), 0.0
        for kind, count in pools:
            fleet[catalogue.names[kind]] += count
            price += count * catalogue.price[kind]
        return dict(+fleet), plain(price)

    def _figures_of(self, pool: PoolPlan, size: int) -> PoolFigures:
        trial = pool.trial
        return PoolFigures(
            name=trial.task.name,
            type=self.task.catalogue.names[trial.kind],
            nodes=size,
            percentile=trial.percentile,
            raised_by=trial.raised_by,
            set_aside=large_pods.set_aside(pool),
        )

    def _least(self) -> list[tuple[int, int]]:
        """Each pool's type, and the fewest nodes of it that are found with no margin."""
        self._stage = "no margin", 0.6
        least = []
        for pool in self.pools:
            task, kind = pool.trial.task, pool.trial.kind
            try:
                found = pool_on(PoolTrial(task, kind, 0), pool.nodes) if self.margin else pool
            except NoPlanError:  # Fewer nodes have less budget for a pod that outgrows one.
                found = None
            least.append((kind, min((found or pool).nodes, pool.nodes)))
        return least

    def _compared(self, label: str, requests: Floats, done: float) -> ComparedFleet:
        """Find the cheapest fleet for another set of requests, given as (pods, resources)."""
        self._stage = label, done
        try:
            pools = [cheapest_for(task, requests) for task in self._tasks]
        except NoPlanError as error:
            return ComparedFleet(fleet={}, price=None, why_not=error.reason)
        fleet, price = self._fleet_and_price(pools)
        return ComparedFleet(fleet=fleet, price=price)

    def _lower_bound(self) -> float:
        """The least price at which each pool's use could be carried by one type, however placed."""
        bound, prices = 0.0, self.task.catalogue.price
        for pool in self.pools:
            task = pool.trial.task
            columns = range(len(self.request.trace.resources))
            totals = np.array([self.history.usage.total(task.pods, column) for column in columns])
            trials = (PoolTrial(task, kind, 0) for kind in range(len(prices)))
            fitting = [one for one in trials if misfits.why_unfit(one) is None] or [pool.trial]
            bound += min(prices[one.kind] * one.lower_bound(totals) for one in fitting)
        return plain(bound)

    def _backtest(self) -> tuple[tuple[float, ...], bool]:
        """Each half's highest cost in any pool, spread or packed; and whether memory ran out."""
        if any(pool.failed_backtest for pool in self.pools):
            return (), False
        halves = [
            [overrun for spread_and_packed in by_pool for overrun in spread_and_packed]
            for by_pool in zip(*(pool.backtest for pool in self.pools), strict=True)
        ]
        costs = tuple(max(one.cost for one in half) for half in halves)
        return costs, any(one.of_memory for half in halves for one in half)

    def _request_ratios(self) -> dict[str, float]:
        resources = self.request.trace.resources
        return {
            resources[one.column]: round(float(self.placement.requested(one).max()), 6)
            for one in self.history.measures
        }

    def _binds(self) -> str:
        """The name of the resource or constraint that sets the size of the most expensive pool."""
        pool = max(self.pools, key=lambda one: one.node_price * one.nodes)
        if pool.nodes > pool.for_requests:
            return USE
        resources = tuple(map(request_column, self.request.trace.resources))
        filled = pool.trial.requests.nodes_filled(resources)
        return max(filled, key=filled.__getitem__)
