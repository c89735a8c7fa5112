"""Making each pod's ``PodSpec``, from snapshots of kube-state-metrics and its containers' use."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import polars as pl

from sbp_gym.ingest.collect import snapshots as metrics
from sbp_gym.ingest.collect.history import RESOURCES
from sbp_gym.ingest.collect.lifetimes import BEGIN, END, RUNNING_CPU
from sbp_gym.ingest.collect.snapshots import SNAPSHOT, Snapshots
from sbp_gym.ingest.collect.state import OVERHEADS
from sbp_gym.trace import pods
from sbp_gym.trace.pod_names import Owner
from sbp_gym.trace.pods import Container, PodAutoscaler, PodSpec, Target

_Row: TypeAlias = dict[str, Any]
_FACTS_OF_CONTAINERS = {
    metrics.APP_INFO: (pods.APP, None),
    metrics.APP_REQUESTS: (pods.APP, "requests"),
    metrics.APP_LIMITS: (pods.APP, "limits"),
    metrics.INIT_INFO: (pods.INIT, None),
    metrics.INIT_REQUESTS: (pods.INIT, "requests"),
    metrics.INIT_LIMITS: (pods.INIT, "limits"),
}
"""By metric, the role of the containers that it is about, and the field that its values go in."""
_DIGITS = 6
"""The significant digits to which a mean or a rate is kept, so that the file is easy to read."""


def specs_of_runs(
    snapshots: Snapshots, use: pl.DataFrame, owners: Mapping[Hashable, Owner | None]
) -> dict[int, PodSpec]:
    """By run, its pod's spec. ``use`` is from ``use_by_container``, and ``owners`` is by run.

    A pod that kube-state-metrics never saw has none, since nothing says what limits it had.
    """
    columns = "run", "fact", "container", "resource", "restart_policy", "value", *SNAPSHOT
    facts, uses = _grouped(snapshots.of_pods.select(columns), "run"), _grouped(use, "run")
    autoscalers = _autoscalers(snapshots.of_workloads)
    specs = {}
    for run, own in facts.items():
        values = {row["fact"]: row["value"] for row in sorted(own, key=lambda row: row["value"])}
        snapshot = tuple(own[0][column] for column in SNAPSHOT)
        specs[run] = PodSpec(
            _containers(own, {row["container"]: row for row in uses[run]}),
            {resource: values[name] for resource, name in OVERHEADS.items() if name in values},
            tuple(autoscalers[snapshot, owners.get(run)]),
        )
    return specs


def use_by_container(parts: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Sum up each named container's use over each run of its pod.

    ``parts`` has containers' rows, with BEGIN and END. The result has the columns ``run``,
    ``container``, ``seconds``, ``lasts`` (whether it was there in the run's last step), and the
    mean and the peak of each resource, as in ``mean_cpu``.
    """
    seconds = pl.col(END) - pl.col(BEGIN)
    amounts = {"cpu": pl.coalesce(RUNNING_CPU, "cpu").clip(0), "memory": pl.col("memory").clip(0)}
    figures = {}
    for resource, amount in amounts.items():
        mean = (amount * seconds).sum() / seconds.filter(amount.is_not_null()).sum()
        figures[f"mean_{resource}"], figures[f"peak_{resource}"] = mean.fill_nan(None), amount.max()
    of_runs = parts.sort(BEGIN).join_asof(
        runs.sort("start"), left_on=BEGIN, right_on="start", by="job", check_sortedness=False
    )
    return (
        of_runs.filter(pl.col("container") != "", pl.col("run").is_not_null())
        .group_by("run", "container")
        .agg(seconds=seconds.sum(), lasts=pl.max("time") >= pl.first("last_step"), **figures)
    )


def _grouped(frame: pl.DataFrame, column: str) -> dict[Any, list[_Row]]:
    groups = defaultdict(list)
    for row in frame.iter_rows(named=True):
        groups[row[column]].append(row)
    return groups


def _containers(facts: list[_Row], use: Mapping[str, _Row]) -> tuple[Container, ...]:
    """A pod's containers in order of name, from its facts and from each one's use by name."""
    roles: dict[str, str] = {}
    amounts: dict[str, dict[str, dict[str, float]]] = defaultdict(
        lambda: {"requests": {}, "limits": {}}
    )
    for row in sorted(facts, key=lambda row: row["value"]):  # Of copies, the largest is kept.
        if row["fact"] not in _FACTS_OF_CONTAINERS or not (name := row["container"]):
            continue
        role, field = _FACTS_OF_CONTAINERS[row["fact"]]
        is_sidecar = role == pods.INIT and row["restart_policy"] == "Always"
        roles[name] = pods.SIDECAR if is_sidecar or roles.get(name) == pods.SIDECAR else role
        if field:
            amounts[name][field][row["resource"]] = row["value"]
    # Where the apps are listed, any other container is a passing one, such as a debugger's.
    if all(row["fact"] != metrics.APP_INFO for row in facts):
        roles = {name: pods.APP for name, own in use.items() if own["lasts"]} | roles
    return tuple(
        Container(
            name,
            role,
            dict(sorted(amounts[name]["requests"].items())),
            dict(sorted(amounts[name]["limits"].items())),
            mean_use=_measured(use.get(name, {}), "mean"),
            peak_use=_measured(use.get(name, {}), "peak"),
            seconds=use[name]["seconds"] if name in use else 0,
        )
        for name, role in sorted(roles.items())
    )


def _measured(use: _Row, figure: str) -> dict[str, float]:
    """By resource, a container's "mean" or "peak", for those that were measured."""
    amounts = {resource: use.get(f"{figure}_{resource}") for resource in RESOURCES}
    return {
        resource: round(amount) if resource == "memory" else float(f"{amount:.{_DIGITS}g}")
        for resource, amount in amounts.items()
        if amount is not None
    }


def _autoscalers(facts: pl.DataFrame) -> dict[tuple[object, Owner | None], list[PodAutoscaler]]:
    """By snapshot and workload, the autoscalers of that workload."""
    key = *SNAPSHOT, "namespace", "horizontalpodautoscaler"
    infos, targets = (
        facts.filter(fact=name) for name in (metrics.AUTOSCALER_INFO, metrics.AUTOSCALER_TARGET)
    )
    # A series with no container of its own gets the exporter's, which is all that an info has.
    of_exporter = pl.col("container").is_in(infos["container"].implode())
    targets = targets.with_columns(
        container=pl.when(of_exporter).then(pl.lit("")).otherwise("container")
    ).filter(pl.col("metric_target_type").is_in(pods.TARGET_KINDS))
    which = "metric_name", "metric_target_type", "container"
    targets = targets.group_by(*key, *which).agg(pl.max("value")).sort(which)
    by_autoscaler = defaultdict(list)
    for *autoscaler, metric, kind, container, value in targets.iter_rows():
        by_autoscaler[*autoscaler].append(Target(metric, kind, value, container))
    found: dict[tuple[object, Owner | None], list[PodAutoscaler]] = defaultdict(list)
    scaled = infos.select(*key, "scaletargetref_name", "scaletargetref_kind").unique().sort(key)
    for time, window, namespace, name, workload, kind in scaled.iter_rows():
        own = tuple(by_autoscaler[time, window, namespace, name])
        found[(time, window), (f"{namespace}/{workload}", kind)].append(PodAutoscaler(name, own))
    return found
