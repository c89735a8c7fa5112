"""Grouping a trace's jobs into Kubernetes workloads.

A *workload* is whatever owns some pods, such as a Deployment. Its pods come and go, and are made
from one template. It is known by its name and its kind together, since a Deployment and a CronJob
may both be called shop/web. The package ``sbp_gym.workload`` is about something else: the stream of
events that a simulation plays.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from sbp_gym.support.arrays import Ints
from sbp_gym.trace.model import Trace, extents, specs_of
from sbp_gym.trace.pods import PodSpec, merged

DEPLOYMENT, STATEFUL_SET, DAEMON_SET = "Deployment", "StatefulSet", "DaemonSet"
CRON_JOB, JOB, REPLICA_SET = "CronJob", "Job", "ReplicaSet"
KINDS = DEPLOYMENT, STATEFUL_SET, DAEMON_SET, CRON_JOB, JOB, REPLICA_SET
"""Kubernetes' own kinds of workload. A cluster may define others."""


@dataclass(frozen=True, eq=False)
class PodWorkload:
    """The jobs of one owner. A job with no owner is a workload by itself, with its later runs.

    Attributes:
        label: a name that no other workload of the trace has. It is the owner, or else the job's
            name. If two workloads share that, their kinds follow, as in "shop/web (CronJob)".
        owner: the owner's name with its namespace, as in "shop/web"; or "" if there is none.
        kind: the owner's kind, or "" if that is not known.
        jobs: the numbers of its jobs, in order.
    """

    label: str
    owner: str
    kind: str
    jobs: Ints

    @property
    def name(self) -> str:
        """The owner's name within its namespace."""
        return self.owner.rpartition("/")[2]

    @property
    def namespace(self) -> str:
        """The owner's namespace, or "" if the trace does not give it."""
        return self.owner.rpartition("/")[0].rpartition("/")[2]


def workloads_of(trace: Trace) -> tuple[PodWorkload, ...]:
    """A trace's workloads, in the order of their first jobs. Each job is in exactly one."""
    members: dict[tuple[str, str, str], list[int]] = defaultdict(list)
    described = zip(trace.names, trace.owners, trace.owner_kinds, strict=True)
    for job, (name, owner, kind) in enumerate(described):
        members[owner or name, owner, kind].append(job)
    namesakes = Counter(name for name, _, _ in members)
    workloads = []
    for (name, owner, kind), jobs in members.items():
        detail = (kind or "unknown kind") if owner else f"{kind} pod".strip()
        label = name if namesakes[name] == 1 else f"{name} ({detail})"
        workloads.append(PodWorkload(label, owner, kind, np.array(jobs)))
    return tuple(workloads)


def spec_of(trace: Trace, workload: PodWorkload) -> PodSpec | None:
    """The spec of a workload's newest pod, with each container's use over all of its pods.

    The newest pod is the last to end, and of those the last to begin. The result is None if the
    trace does not name the workload's containers.
    """
    specs, jobs = specs_of(trace), workload.jobs
    starts = trace.time[extents(trace).firsts[jobs]]
    oldest_first = (specs[job] for job in jobs[np.lexsort((starts, trace.ends[jobs]))])
    known = [spec for spec in oldest_first if spec and spec.containers]
    return merged(known) if known else None
