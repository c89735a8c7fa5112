"""Asking what kube-state-metrics said of each pod and its workload, when the pod was last seen.

Owners, containers and limits seldom change, so they are not asked for at every step. A *snapshot*
has the last value of every series within one window of time. The period is covered by a few long
windows, and the last step has one of its own, since the present settings matter most.

One query carries several metrics. The label ``fact`` says which metric each series came from.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from sbp_gym.ingest.collect.asking import Asker
from sbp_gym.ingest.collect.promql import CLUSTER, QueryWindows, over
from sbp_gym.ingest.collect.state import OVERHEADS, chosen_series, with_true_names
from sbp_gym.ingest.collect.subjects import POD, Pods

POD_OWNER = "kube_pod_owner"
REPLICA_SET_OWNER, JOB_OWNER = "kube_replicaset_owner", "kube_job_owner"
APP_INFO, INIT_INFO = "kube_pod_container_info", "kube_pod_init_container_info"
APP_REQUESTS = "kube_pod_container_resource_requests"
APP_LIMITS = "kube_pod_container_resource_limits"
INIT_REQUESTS = "kube_pod_init_container_resource_requests"
INIT_LIMITS = "kube_pod_init_container_resource_limits"
AUTOSCALER_INFO = "kube_horizontalpodautoscaler_info"
AUTOSCALER_TARGET = "kube_horizontalpodautoscaler_spec_target_metric"
SNAPSHOT = "time", "window"
"""The columns that tell snapshots apart: the Unix time at which a window ends, and its seconds."""

_LONG_WINDOW = 6 * 3600
_OWNER_LABELS = "owner_kind", "owner_name", "owner_is_controller"


@dataclass(frozen=True)
class _Question:
    """Some metrics that are asked for together.

    Attributes:
        metrics: each metric's name, with any matchers of its own.
        whose: the labels that say what a series is about, as a query lists them.
        labels: the other labels to keep.
    """

    metrics: Mapping[str, Sequence[str]]
    whose: str
    labels: tuple[str, ...]

    def ask(self, asker: Asker, pods: Pods, times: range, window: int) -> pl.DataFrame:
        """Take snapshots at these times, each over a window of that many seconds.

        The columns are ``job``, ``fact``, the labels, ``value`` and SNAPSHOT.
        """
        last = over("last_over_time", window)
        series = " or ".join(
            f'label_replace({chosen_series(pods, last, name, *own)}, "fact", "{name}", "", "")'
            for name, own in self.metrics.items()
        )
        query = f"max by ({self.whose}, fact, {', '.join(self.labels)}) ({with_true_names(series)})"
        answers = asker.in_parts(
            lambda part: asker.by_job(query, part, "fact", *self.labels),
            [times],
            "collecting workloads",
        )
        rows = pl.concat(answers).filter(pl.col("fact").is_in(list(self.metrics)))
        return rows.with_columns(window=pl.lit(window, pl.Int64))


_OF_PODS = _Question(
    dict.fromkeys([POD_OWNER, APP_INFO, INIT_INFO, *OVERHEADS.values()], ())
    | dict.fromkeys(
        [APP_REQUESTS, APP_LIMITS, INIT_REQUESTS, INIT_LIMITS], ('resource=~"cpu|memory"',)
    ),
    POD,
    ("uid", "container", "resource", "restart_policy", *_OWNER_LABELS),
)
_OF_WORKLOADS = _Question(
    dict.fromkeys([REPLICA_SET_OWNER, JOB_OWNER, AUTOSCALER_INFO, AUTOSCALER_TARGET], ()),
    f"{CLUSTER}, namespace",
    (
        *("replicaset", "job_name", *_OWNER_LABELS),
        *("horizontalpodautoscaler", "scaletargetref_kind", "scaletargetref_name"),
        *("metric_name", "metric_target_type", "container"),
    ),
)


@dataclass(frozen=True)
class Snapshots:
    """What kube-state-metrics said, with a row for each series and a column for each label.

    Both frames also have the columns ``fact``, ``value`` and SNAPSHOT.

    Attributes:
        of_pods: for each ``run`` of a pod, its series in the one snapshot that best shows its end.
        of_workloads: the series of ReplicaSets, Jobs and autoscalers, in every snapshot. Each has
            its ``namespace``.
    """

    of_pods: pl.DataFrame
    of_workloads: pl.DataFrame


def take_snapshots(
    asker: Asker, pods: Pods, runs: pl.DataFrame, windows: QueryWindows
) -> Snapshots:
    """Ask about these runs of pods, and about the workloads of their namespaces.

    ``runs`` has each ``run``'s number, its ``job``, its ``start``, and as ``stop`` the end of its
    last step.
    """
    start, stop = runs.select(pl.min("start"), pl.max("stop")).row(0)
    long = max(_LONG_WINDOW, windows.step)
    ends = range(stop, start, -long)[::-1]
    of_pods = _nearest_to_ends(runs, _OF_PODS.ask(asker, pods, ends, long), long)
    of_workloads = [_OF_WORKLOADS.ask(asker, pods, ends, long)]
    if not of_pods.is_empty():
        for time in sorted({stop, *_stops_of_confused(runs, of_pods)}):
            step = asker, pods, range(time, time + 1), windows.gauge
            exact = _OF_PODS.ask(*step).join(runs.filter(stop=time).select("run", "job"), on="job")
            of_pods = pl.concat([of_pods.join(exact, on="run", how="anti"), exact], how="diagonal")
            of_workloads.append(_OF_WORKLOADS.ask(*step))
    return Snapshots(of_pods, pl.concat(of_workloads).rename({"job": "namespace"}))


def _nearest_to_ends(runs: pl.DataFrame, facts: pl.DataFrame, window: int) -> pl.DataFrame:
    """Give each run its pod's facts from one snapshot: the latest whose window overlaps the run.

    Failing that, the next one is taken. A brief pod may be seen only after it has finished.
    """
    time = pl.col("time")
    seen = runs.join(facts.select("job", "time").unique(), on="job")
    seen = seen.filter(time > pl.col("start"), time < pl.col("stop") + 2 * window)
    latest = time.filter(time < pl.col("stop") + window).max()
    chosen = seen.group_by("run", "job").agg(pl.coalesce(latest, time.min()))
    return facts.join(chosen, on=["job", "time"])


def _stops_of_confused(runs: pl.DataFrame, facts: pl.DataFrame) -> list[int]:
    """The stops of the runs for which a long window mixes up several pods of one name.

    That matters if their owners differ, or if the run is the name's last and so gives its settings.
    """
    owner = pl.struct("owner_kind", "owner_name").filter(pl.col("fact") == POD_OWNER)
    counts = facts.group_by("run").agg(owners=owner.n_unique(), pods=pl.n_unique("uid"))
    runs = runs.with_columns(is_last=pl.col("stop") == pl.max("stop").over("job"))
    is_confused = (pl.col("owners") > 1) | ((pl.col("pods") > 1) & pl.col("is_last"))
    return runs.join(counts, on="run").filter(is_confused)["stop"].to_list()
