"""Adding to pods' rows their owners and their specs, and noting what the server lacks of those."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from sbp_gym.ingest.collect import snapshots as metrics
from sbp_gym.ingest.collect.asking import Asker
from sbp_gym.ingest.collect.client import TooLargeError
from sbp_gym.ingest.collect.lifetimes import END
from sbp_gym.ingest.collect.owners import owners_of
from sbp_gym.ingest.collect.promql import QueryWindows
from sbp_gym.ingest.collect.snapshots import Snapshots, take_snapshots
from sbp_gym.ingest.collect.specs import specs_of_runs, use_by_container
from sbp_gym.ingest.collect.subjects import Pods
from sbp_gym.ingest.formats.common.rows import NO_OWNER, OWNER, OWNER_KIND, POD_SPEC
from sbp_gym.ingest.reader.account import Account
from sbp_gym.support.wording import counted, listing
from sbp_gym.trace.pods import to_json

_BY_NAME = "will be inferred from pods' names, which never show a DaemonSet"


def with_workloads(
    asker: Asker,
    pods: Pods,
    rows: pl.DataFrame,
    parts: pl.DataFrame,
    windows: QueryWindows,
    account: Account,
) -> pl.DataFrame:
    """Add the columns OWNER, OWNER_KIND and POD_SPEC to pods' rows, if the server has them.

    ``rows`` are sorted by job and time, and have their ends. ``parts`` are their containers' rows.
    A spec is long, so only the last row of each run gets one.
    """
    goes_on = (pl.col("job") == pl.col("job").shift()) & (pl.col("time") == pl.col(END).shift())
    numbered = rows.with_columns(run=(~goes_on).fill_null(True).cum_sum().cast(pl.Int64))
    runs = _runs(numbered, windows.step, parts.select(pl.min("time")).item())
    try:
        snapshots = take_snapshots(asker, pods, runs, windows)
    except TooLargeError as error:
        account.remark(
            f"The trace has no containers, and owners {_BY_NAME}. Fewer namespaces at a time may "
            f"help. When the server was asked for them, {error}.",
            warn=True,
        )
        return rows
    owners = owners_of(snapshots, account)
    specs = specs_of_runs(snapshots, use_by_container(parts, runs), owners)
    _report_lacks(snapshots, runs, account)
    stated = {run: owner or (NO_OWNER, NO_OWNER) for run, owner in owners.items()}
    by_run: dict[str, Mapping[Any, str]] = {
        OWNER: {run: name for run, (name, _) in stated.items()},
        OWNER_KIND: {run: kind for run, (_, kind) in stated.items()},
        POD_SPEC: {run: to_json(spec) for run, spec in specs.items() if spec.containers},
    }
    run = pl.col("run")
    keys = {OWNER: run, OWNER_KIND: run, POD_SPEC: pl.when(run.is_last_distinct()).then(run)}
    return numbered.with_columns(
        keys[column].replace_strict(texts, default=None, return_dtype=pl.String).alias(column)
        for column, texts in by_run.items()
        if texts
    ).drop("run")


def _runs(rows: pl.DataFrame, step: int, first_step: int) -> pl.DataFrame:
    """Each ``run``'s ``job`` and ``start``, and its last step, from ``last_step`` to ``stop``."""
    last_step = pl.max("time") - (pl.max("time") - first_step) % step
    return rows.group_by("run", "job").agg(
        start=pl.min("time"), last_step=last_step, stop=last_step + step
    )


def _report_lacks(snapshots: Snapshots, runs: pl.DataFrame, account: Account) -> None:
    """Note the metrics that the server lacks, since the trace would seem to say there are none."""
    found = {*snapshots.of_pods["fact"].unique(), *snapshots.of_workloads["fact"].unique()}
    unseen = runs.join(snapshots.of_pods.filter(fact=metrics.POD_OWNER), on="run", how="anti")
    if metrics.POD_OWNER not in found:
        account.remark(
            f"The server has no {metrics.POD_OWNER} from kube-state-metrics, so owners {_BY_NAME}."
        )
    elif names := unseen["job"].unique().sort().to_list():
        account.remark(
            f"The server has no {metrics.POD_OWNER} for {counted(len(names), 'pod')}, so any owner "
            f"will be inferred from the name: {listing(names, most=3)}."
        )
    if snapshots.of_pods.is_empty():
        return
    lacks = {
        metrics.APP_LIMITS: "no container has a limit",
        metrics.AUTOSCALER_INFO: "no workload has an autoscaler",
    }
    if metrics.AUTOSCALER_INFO in found:
        lacks[metrics.AUTOSCALER_TARGET] = "no autoscaler has a target"
    for metric, outcome in lacks.items():
        if metric not in found:
            account.remark(f"The server has no {metric}, so in the trace {outcome}.")
