"""Finding each pod's workload, by following its owners in the snapshots of kube-state-metrics.

A Deployment's pod is owned by a ReplicaSet, and a CronJob's by a Job. Those come and go with each
rollout or run, so the workload is the owner one level up.
"""

from collections.abc import Hashable

import polars as pl

from sbp_gym.ingest.collect.snapshots import JOB_OWNER, POD_OWNER, REPLICA_SET_OWNER, Snapshots
from sbp_gym.ingest.reader.account import Account
from sbp_gym.support.wording import counted, listing
from sbp_gym.trace.pod_names import Owner, parent_by_name
from sbp_gym.trace.workloads import CRON_JOB, JOB, REPLICA_SET

_PARENTS = {REPLICA_SET: (REPLICA_SET_OWNER, "replicaset"), JOB: (JOB_OWNER, "job_name")}
"""The kinds of pod owner that may have an owner of their own, as a ReplicaSet has a Deployment.

Each maps to the metric that names that further owner, and the label that holds its own name there.
"""
_NO_KINDS = "", "<none>", "Node"
"""The kinds of owner that mean that a pod is of no workload.

Older releases of kube-state-metrics write <none>. A Node owns its static pods, which are unrelated.
"""


def owners_of(snapshots: Snapshots, account: Account) -> dict[Hashable, Owner | None]:
    """Find the workload that owns each pod, and return them by the key of the pod's run.

    A pod that belongs to no workload gets None. One that the snapshots do not show is left out.
    """
    facts = snapshots.of_pods.filter(fact=POD_OWNER)
    direct = _controllers(facts.with_columns(namespace=pl.col("job").str.extract("^(.*)/")), "run")
    parents: dict[Hashable, Owner | None] = {}
    for kind, (metric, label) in _PARENTS.items():
        facts = snapshots.of_workloads.filter(fact=metric)
        facts = facts.with_columns(child=pl.format("{}/{}", "namespace", label))
        parents |= {(name, kind): one for name, one in _controllers(facts, "child").items()}

    workloads: dict[Owner, Owner] = {}
    for owner in filter(None, set(direct.values())):
        parent = parents[owner] if owner in parents else parent_by_name(owner)
        # Another maker of Jobs, such as a JobSet, may give each of them its own template.
        is_one_workload = parent is not None and (owner[1] != JOB or parent[1] == CRON_JOB)
        workloads[owner] = parent if parent and is_one_workload else owner
    for kind, (metric, _) in _PARENTS.items():
        if lacking := sorted(one[0] for one in workloads if one[1] == kind and one not in parents):
            account.remark(
                f"The server has no {metric} for {counted(len(lacking), kind)}, so any owner was "
                f"inferred from the name: {listing(lacking, most=3)}."
            )
    return {run: owner and workloads[owner] for run, owner in direct.items()}


def _controllers(facts: pl.DataFrame, key: str) -> dict[Hashable, Owner | None]:
    """By each value of the column ``key``, the owner that controls it; or None if none does.

    An object may have several owners, but only one is its controller. The latest is taken.
    """
    found: dict[Hashable, Owner | None] = dict.fromkeys(facts[key])
    controlling = facts.filter(
        pl.col("owner_is_controller") != "false", ~pl.col("owner_kind").is_in(_NO_KINDS)
    )
    in_order = controlling.sort("time", "owner_kind", "owner_name")
    columns = key, "namespace", "owner_name", "owner_kind"
    for owned, namespace, name, kind in in_order.select(columns).iter_rows():
        found[owned] = f"{namespace}/{name}" if namespace else name, kind
    return found
