"""A trace as a Kubernetes cluster: its workloads, their requests today, and which may change."""

from functools import cache

import numpy as np

from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.planner.devices import device_size
from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.planner.kubernetes import autoscalers, containers
from sbp_gym.planner.kubernetes.measures import KubeResource
from sbp_gym.planner.kubernetes.scheduler import PodQueue
from sbp_gym.planner.kubernetes.usage import PodUsage
from sbp_gym.planner.playing import FULL
from sbp_gym.planner.reserving import as_reserved
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.trace.hours import HOUR
from sbp_gym.trace.model import extents, specs_of, stand_ins_of
from sbp_gym.trace.pods import PodSpec
from sbp_gym.trace.requests import requested_resources
from sbp_gym.trace.workloads import (
    CRON_JOB,
    DAEMON_SET,
    DEPLOYMENT,
    REPLICA_SET,
    STATEFUL_SET,
    PodWorkload,
    spec_of,
    workloads_of,
)
from sbp_gym.workload.order import departure_turns

PATCHABLE = DEPLOYMENT, STATEFUL_SET, DAEMON_SET, CRON_JOB
"""The kinds of workload whose pods take new requests from a patch of their template."""
TOO_NEW, UNPATCHABLE = "too little history", "cannot be patched"
FIXED_TARGET = "its autoscaler cannot be patched"
"""This and the two above are the reasons why a workload keeps its requests."""
LEAST_SPAN, LEAST_RUNNING = 24 * HOUR, HOUR
"""The history needed to size a workload: from its first sample to its last, and in all its pods.

A day shows the daily peak. In a trace of less than twice either time, half of the trace is enough.
"""
_SPREAD_KINDS = DEPLOYMENT, STATEFUL_SET, REPLICA_SET, "ReplicationController", ""
"""The kinds whose replicas the scheduler spreads. One that is not known is taken to be such."""


class ClusterHistory:
    """The pods of a trace, grouped into workloads.

    Attributes:
        jobs: the pods.
        measures: CPU, and then memory if the nodes have it.
        columns: the places of those among the trace's resources.
        workloads: every pod is in one of these.
        specs: the containers of each workload's newest pod, or None if they are not known.
        names_containers: whether they are known for any workload.
        workload_of: (pods,) the number of each pod's workload.
        is_daemon: (workloads,) whether each is a DaemonSet.
        is_autoscaled: (workloads,) whether each is known to have a horizontal autoscaler.
        is_requested: (resources,) whether the trace has requests for each.
        kept_because: for each workload, why it keeps its requests; or "" if it gets new ones.
        is_resized: (workloads,) whether it gets new ones.
        today: (pods, resources) what each pod would request if it were made today. For a resource
            without requests, that is its peak, in whole devices if it comes in those.
        limits: (pods, resources) the most that each pod can use; inf if that is not known.
        usage: the pods' use over time.
        daemons_use: for the numbers of some DaemonSets, (resources, periods) their use of a node.
    """

    def __init__(self, jobs: PlannedJobs, measures: list[KubeResource]) -> None:
        self.jobs, self.measures = jobs, measures
        self.columns = [measure.column for measure in measures]
        self.workloads = workloads_of(jobs.trace)
        has_units = all(measure.unit for measure in measures)
        self.specs = [spec_of(jobs.trace, one) if has_units else None for one in self.workloads]
        self.names_containers = any(self.specs)
        self.workload_of = np.zeros(len(jobs), int)
        for number, workload in enumerate(self.workloads):
            self.workload_of[workload.jobs] = number
        self.is_daemon = np.array([one.kind == DAEMON_SET for one in self.workloads])
        self.is_autoscaled = np.array([bool(spec and spec.autoscalers) for spec in self.specs])
        self.is_requested = np.isin(jobs.trace.resources, requested_resources(jobs.trace))
        has_enough = self.has_enough_history(0, jobs.trace.duration)
        memory = self.columns[1:]
        if self.names_containers or self.is_requested[memory].any():
            # A container always uses memory, so 0 was never measured.
            has_enough &= self.highest(jobs.peaks)[:, memory].all(axis=1)
        self.kept_because = [
            self._obstacle(workload, spec) or ("" if enough else TOO_NEW)
            for workload, spec, enough in zip(self.workloads, self.specs, has_enough, strict=True)
        ]
        self.is_resized = np.array([not reason for reason in self.kept_because])
        self.today, self.limits = self._requests_and_limits()
        self.usage = PodUsage(jobs.trace)
        self.daemons_use = cache(self._daemons_use)

    def _obstacle(self, workload: PodWorkload, spec: PodSpec | None) -> str:
        """Why a plan may not count on new requests for a workload, or "" if it may.

        If it can write patches, it changes only what they reach. Otherwise the user will set the
        requests, and is taken to know how where the trace does not give the workload's kind.
        """
        if not self.names_containers:
            return "" if workload.kind in (*PATCHABLE, "") else UNPATCHABLE
        if workload.kind not in PATCHABLE or spec is None:
            return UNPATCHABLE
        names = [measure.name for measure in self.measures]
        can_follow = all(autoscalers.can_follow(one, names) for one in spec.autoscalers)
        return "" if can_follow else FIXED_TARGET

    def _daemons_use(self, daemons: tuple[int, ...]) -> Floats:
        use = np.zeros((self.today.shape[1], len(self.usage.lengths())))
        for number in daemons:
            for column, row in enumerate(use):
                row += self.usage.mean_of_one(self.workloads[number].jobs, column)
        return use

    def highest(self, amounts: Floats) -> Floats:
        """(workloads, ...) the highest of (pods, ...) amounts among each workload's pods."""
        highest = np.full((len(self.workloads), *amounts.shape[1:]), -np.inf)
        np.maximum.at(highest, self.workload_of, amounts)
        return highest

    def seconds_run(self, start: float, end: float) -> Floats:
        """(workloads,) the time for which each one's pods ran between two times, added up."""
        lives = self.jobs.trace.ends.clip(start, end) - self.jobs.starts.clip(start, end)
        return np.bincount(self.workload_of, lives).astype(float)

    def has_enough_history(self, start: float, end: float) -> Bools:
        """(workloads,) whether each ran for long enough between two times to be sized from them."""
        starts, ends = self.jobs.starts.clip(start, end), self.jobs.trace.ends.clip(start, end)
        first = -self.highest(np.where(ends > starts, -starts, -end))
        last = self.highest(np.where(ends > starts, ends, start))
        half = (end - start) / 2
        is_long = last - first >= min(LEAST_SPAN, half)
        return is_long & (self.seconds_run(start, end) >= min(LEAST_RUNNING, half))

    def _requests_and_limits(self) -> tuple[Floats, Floats]:
        """(pods, resources) each pod's present requests, and then its limits.

        The pods of a workload that has a template all take those of its newest pod.
        """
        trace, reserved = self.jobs.trace, as_reserved(self.jobs)
        today = reserved.trace.demand[extents(reserved.trace).lasts].astype(float)
        limits = np.full(today.shape, np.inf)
        is_requested = self.is_requested
        for column in np.flatnonzero(self.jobs.is_device & ~is_requested).tolist():
            # Kubernetes gives a pod whole devices, however little of one it uses.
            size = device_size(trace, trace.resources[column])
            today[:, column] = size * np.ceil(today[:, column] / size / FULL)
        for measure in self.measures:
            column, name = measure.column, measure.name
            if not self.names_containers:  # Otherwise a pod's containers show what it requests.
                today[today[:, column] == stand_ins_of(trace, trace.resources[column]), column] = 0
            today[:, column] = measure.tidied(today[:, column])
            for pod, spec in enumerate(specs_of(trace) if self.names_containers else ()):
                if spec and spec.containers and measure.unit:
                    limits[pod, column] = containers.limit_of(spec, name) / measure.unit
                    if is_requested[column]:  # The trace has a stand-in for a missing request.
                        requests = containers.present_requests(spec, name)
                        amount = containers.reserved_for(spec, name, requests)
                        today[pod, column] = amount / measure.unit
        # In a table, a pod with no request at all may just have been too brief for it to be seen.
        is_known = (today * is_requested).any(axis=1) | self.names_containers
        for workload in self.workloads:
            if len(pods := workload.jobs) > 1 and workload.kind in (*PATCHABLE, ""):
                keys = self.jobs.starts[pods], trace.ends[pods], is_known[pods]
                newest = pods[np.lexsort(keys)[-1]]
                today[pods] = np.where(is_requested, today[newest], today[pods].max(axis=0))
                limits[pods] = limits[newest]
        return today, limits

    def queue_of(self, pods: Ints) -> PodQueue:
        """Some of the pods, as they reach a scheduler.

        Those in the first sample were running before it, so they all arrive at time 0.
        """
        trace, (_, lasts, _, arrives, _) = self.jobs.trace, extents(self.jobs.trace)
        departures = departure_turns(trace.ends, trace.time[lasts], trace.interval)
        starts = np.where(arrives, self.jobs.starts, 0.0)
        return PodQueue(starts[pods], departures[pods], self._sets(pods), self.jobs.groups[pods])

    def _sets(self, pods: Ints) -> Ints:
        """(pods,) a number for each set of replicas that the scheduler spreads, or NO_GROUP.

        Each version of a Deployment is a set of its own, which its pods' names show.
        """
        keys = []
        for pod, number in zip(pods.tolist(), self.workload_of[pods].tolist(), strict=True):
            workload = self.workloads[number]
            is_spread = workload.owner and workload.kind in _SPREAD_KINDS
            version = self.jobs.trace.names[pod].rpartition("-")[0] * (workload.kind == DEPLOYMENT)
            keys.append(f"{number} {version}" if is_spread else str(pod))
        _, sets, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        return np.where(sizes > 1, (sizes > 1).cumsum() + NO_GROUP, NO_GROUP)[sets]
