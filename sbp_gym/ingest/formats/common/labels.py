"""Finding from its labels which job a monitor's series belongs to, and which part of that job."""

from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath

import polars as pl

from sbp_gym.ingest.formats.common.owner_columns import names_pods
from sbp_gym.ingest.formats.common.rows import PART, SCOPE, SKIP, Request
from sbp_gym.ingest.sources import StrayFileError, key_of
from sbp_gym.support.wording import listing

Labels = Mapping[str, str]
"""A series' labels: the value of each, by its name."""

METRIC, NAME = "__name__", "name"
"""The labels that hold a series' metric, and its plain name or legend."""
UNIT = "__unit__"
"""A label that we add, with the unit that a file states for a series."""
STATE = "__state__"
"""A label that we add, to tell apart series that add up to a job's use, as user and system time do.
"""
CORE_LABELS = "cpu", "core"

_JOB_LABELS = "pod", "pod_name", "kubernetes_pod_name", NAME, "vm", "vm_name", "domain"
_SCOPE_LABELS = "cluster", "namespace", "kubernetes_namespace", "kube_namespace"
_CONTAINER_LABELS = "container", "container_name", "kube_container_name"
_PART_LABELS = *CORE_LABELS, "mode", STATE
_REPLICA_LABELS = "prometheus_replica", "replica", "__replica__"
_SCRAPE_LABELS = "job", "endpoint", "service", "metrics_path", "prometheus", *_REPLICA_LABELS
"""The labels that say who collected a series. Two series that differ only in these are copies."""
NAMING_LABELS = *_JOB_LABELS, *_SCOPE_LABELS, *_CONTAINER_LABELS, *_SCRAPE_LABELS, *CORE_LABELS
"""The labels that say whose a series is or who collected it, and never what it measures."""
_EXPORTED = "exported_"
"""The prefix that Prometheus gives a label if the exporter's own pod has one of that name."""


def jobs_of(
    series: Mapping[int, Labels], request: Request, *, unowned: Mapping[int, str]
) -> pl.DataFrame:
    """Make a frame with a row for each series: its job, scope and part, and any reason to skip it.

    The columns are ``series``, ``job``, PART, SKIP and, if labels give one, SCOPE.

    ``unowned`` names the jobs of series that are to be kept though they lack the job's label.
    """
    names = {name for labels in series.values() for name, value in labels.items() if value}
    if f"{_EXPORTED}pod" in names and "job" not in request.columns:
        series = {number: _as_exported(labels, names) for number, labels in series.items()}
        names = {name.removeprefix(_EXPORTED) for name in names}
    job_label = _job_label(names, request)
    scope_labels = [name for name in _SCOPE_LABELS if name in names and name != job_label]
    ignored = {job_label, *scope_labels, *_SCRAPE_LABELS}
    # With no instance beside it, the label replica may number a service's own replicas.
    no_names = {
        *_PART_LABELS,
        *(_REPLICA_LABELS if "instance" in names else ["prometheus_replica"]),
    }
    unlabelled = "" if names - no_names else "all"
    groups = set() if job_label else _parent_cgroups(series.values())
    rows = []
    for number, labels in series.items():
        pairs = sorted((name, value) for name, value in labels.items() if value)
        if job_label:
            job = labels.get(job_label) or unowned.get(number, "")
            part = [pair for pair in pairs if pair[0] not in ignored]
        else:
            job = text_of([pair for pair in pairs if pair[0] not in no_names]) or unlabelled
            part = [pair for pair in pairs if pair[0] in _PART_LABELS]
        scope = "/".join(labels.get(name, "") for name in scope_labels)
        container, core = (_first(labels, own) for own in (_CONTAINER_LABELS, CORE_LABELS))
        is_group = (labels.get("instance"), labels.get("id")) in groups
        rows.append((number, job, scope, text_of(part), container, core, is_group))
    texts = dict.fromkeys(["job", SCOPE, PART, "container", "core"], pl.String)
    frame = pl.DataFrame(rows, {"series": pl.Int64} | texts | {"group": pl.Boolean}, orient="row")
    of_all_cores = pl.col("core").str.contains("(?i)total|all")
    has_cores = (~of_all_cores & (pl.col("core") != "")).any().over("job", SCOPE)
    lacking = f"{job_label} label" if job_label else "labels"
    skip = (
        pl.when(pl.col("job") == "")
        .then(pl.lit(f"[has|have] no {lacking}, so [it is|they are] of a whole machine or group"))
        .when("group")
        .then(pl.lit("[is|are] the total of a cgroup whose children were read"))
        .when(of_all_cores & has_cores)
        .then(pl.lit("[is|are] the total of cores that were read"))
        .otherwise(repeats_containers(pl.col("container"), ["job", SCOPE]))
    )
    frame = frame.with_columns(skip.alias(SKIP)).drop("container", "core", "group")
    return frame if scope_labels and job_label else frame.drop(SCOPE)


def are_of_pods(series: Iterable[Labels], request: Request) -> bool | None:
    """Whether the label that names these series' jobs says that they are pods, or are machines."""
    names = {name for labels in series for name, value in labels.items() if value}
    if "job" in request.columns:
        return names_pods(request.columns["job"])
    return names_pods(_job_label({name.removeprefix(_EXPORTED) for name in names}, request) or "")


def _parent_cgroups(series: Iterable[Labels]) -> set[tuple[str | None, str]]:
    """The instance and the id of every cgroup above those of these series.

    cAdvisor reports each level, so reading a parent too would count its children twice.
    """
    return {
        (labels.get("instance"), str(parent))
        for labels in series
        if labels.get("id", "").startswith("/")
        for parent in PurePosixPath(labels["id"]).parents
    }


def repeats_containers(container: pl.Expr, job: list[str]) -> pl.Expr:
    """An expression for why to skip a row of a pod's total or of its sandbox; null for the rest.

    cAdvisor reports both beside the pod's containers. ``job`` lists the columns that name the pod.
    """
    is_total, is_sandbox = container == "", container == "POD"
    has_containers = (~is_total & ~is_sandbox).any().over(job)
    return (
        pl.when(is_total & has_containers)
        .then(pl.lit("[is|are] the total of a pod whose containers were read"))
        .when(is_sandbox & (has_containers | is_total.any().over(job)))
        .then(pl.lit("[is|are] of a pod's sandbox"))
    )


def is_of_one_core(labels: Labels) -> bool:
    """Whether a series' labels say that it is of one numbered core, such as cpu="3"."""
    return _first(labels, CORE_LABELS)[-1:].isdigit()


def text_of(pairs: list[tuple[str, str]]) -> str:
    """Join labels' names and values into text such as "gpu=0,instance=oak"."""
    return ",".join(f"{name}={value}" for name, value in pairs)


def _first(labels: Labels, names: tuple[str, ...]) -> str:
    return next(filter(None, map(labels.get, names)), "")


def _as_exported(labels: Labels, names: set[str]) -> Labels:
    """A series' labels, with each one such as ``exported_pod`` in place of the plain ``pod``."""
    kept = {name: value for name, value in labels.items() if _EXPORTED + name not in names}
    return {name.removeprefix(_EXPORTED): value for name, value in kept.items()}


def _job_label(names: set[str], request: Request) -> str | None:
    """Pick, among labels' names, the one that names the job. With None, each series is a job."""
    by_key = {key_of(name): name for name in sorted(names - {STATE})}
    if "job" not in request.columns:
        return next((by_key[key] for key in map(key_of, _JOB_LABELS) if key in by_key), None)
    if key_of(request.columns["job"]) not in by_key:
        raise StrayFileError(
            f"no series has the label {request.columns['job']}; "
            f"their labels are {listing(sorted(names), 20)}"
        )
    return by_key[key_of(request.columns["job"])]
