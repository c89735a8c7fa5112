"""From a monitor's labelled series to rows, for Prometheus and Grafana alike.

Each series is some metric of some job, or of one part of a job. Its labels say which.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from sbp_gym.trace.formats.common import headers
from sbp_gym.trace.formats.common.rows import PART, SCOPE, SKIP, Request, Rows
from sbp_gym.trace.sources import Source, StrayFileError, key_of
from sbp_gym.trace.units import BYTES, CORES, HERTZ, NUMBER, SUFFIX, find_unit
from sbp_gym.wording import listing, option

Labels = Mapping[str, str]

METRIC, NAME = "__name__", "name"
ANY_METRIC = "value"
"""As a resource's column, this says that every series is of that resource."""

_JOB_LABELS = "pod", "pod_name", "kubernetes_pod_name", NAME, "vm", "vm_name", "domain"
_SCOPE_LABELS = "cluster", "namespace", "kubernetes_namespace"
_PART_LABELS = "cpu", "mode"
_SCRAPE_LABELS = "job", "endpoint", "service", "metrics_path", "prometheus", "prometheus_replica"
"""They say who collected a series. Two that differ only in these are copies."""
_UNUSED_MODES = "idle", "iowait", "steal", "guest", "guest_nice"
_ABSENT = "", "undefined", "null", "nan", "-", "n/a"
_SMALLEST_MEMORY = 1e6
"""Monitors count cores and bytes, so a typical value above this can only be bytes."""


def labels_in(legend: str) -> dict[str, str]:
    """The labels of a series that Grafana calls ``metric{pod="a"}``, or by any other name."""
    written = re.fullmatch(r"\s*([\w:]*)\s*\{(.*)\}\s*", legend, re.DOTALL)
    pairs = re.findall(r'(\w+)\s*=\s*("(?:[^"\\]|\\.)*"|[^,]*)', written[2]) if written else []
    if not (written and pairs):
        return {NAME: legend.strip()}
    labels = {name: value.strip().strip('"') for name, value in pairs}
    return {METRIC: written[1], **labels} if written[1] else labels


def is_present(column: str) -> pl.Expr:
    """False where Grafana shows that a series is absent."""
    text = pl.col(column).cast(pl.String).str.strip_chars().str.to_lowercase()
    return ~text.fill_null("").is_in(_ABSENT)


def rows_of_series(
    source: Source, request: Request, series: Sequence[Labels], samples: pl.DataFrame
) -> Iterator[Rows]:
    """Rows for each metric that is of a wanted resource.

    ``samples`` has the columns ``series`` (a position in the list), ``time`` and ``value``.
    """
    by_metric: dict[str, list[int]] = defaultdict(list)
    for number, labels in enumerate(series):
        by_metric[labels.get(METRIC, "")].append(number)
    unwanted = []
    for metric, numbers in by_metric.items():
        own = samples.filter(pl.col("series").is_in(numbers))
        resource, guessed = _resource(source, request, metric, own["value"])
        if resource not in request.resources:
            unwanted.append(metric or resource or "values of an unnamed resource")
            continue
        jobs = _jobs({number: series[number] for number in numbers}, request)
        frame = own.join(jobs, on="series", maintain_order="left").rename({"value": resource})
        is_counter = metric.endswith("_total")
        unit = headers.unit_in(metric, resource)
        unit_name = CORES if headers.counts_seconds(metric) else unit.name if unit else None
        yield Rows(
            frame.drop("series"),
            units={resource: unit_name} if unit_name else {},
            counters=frozenset([resource] if is_counter else []),
            monitored=True,
            metric=metric,
            guessed=guessed,
        )
    if len(unwanted) == len(by_metric):
        wanted = request.resources[0]
        raise StrayFileError(
            f"it holds {listing(unwanted) or 'no series'}, and no "
            f"{' or '.join(request.resources)}. If that is its {wanted}, say so with "
            f"{option('columns', {wanted: ANY_METRIC})}"
        )


def _resource(
    source: Source, request: Request, metric: str, values: pl.Series
) -> tuple[str | None, bool]:
    """The resource that a metric is of, and whether that is only a guess."""
    for resource in request.resources:
        if request.columns.get(resource) in (metric, ANY_METRIC):
            return resource, False
    if metric:
        # "gpu_memory" speaks of two resources, and is neither.
        spoken = headers.resources_in(metric, request.resources)
        is_clear = len(spoken) == 1 and spoken[0] not in request.columns
        return spoken[0] if is_clear else None, False
    text = values.drop_nulls().cast(pl.String).head(10_000)
    suffixes = text.str.extract(rf"^\s*{NUMBER}\s*({SUFFIX})\s*$").drop_nulls().unique()
    bases = {unit.base for suffix in suffixes if (unit := find_unit(suffix, "cpu"))}
    named = [headers.resources_in(part, request.resources) for part in source.name.parts[::-1]]
    named = [spoken for spoken in named if len(spoken) == 1]
    if named and (BYTES in bases) <= (named[0] != ["cpu"]):
        return named[0][0], False
    if bases & {CORES, HERTZ}:
        return "cpu", False
    typical = text.cast(pl.Float64, strict=False).fill_nan(None).median()
    is_large = isinstance(typical, float) and typical > _SMALLEST_MEMORY
    if (BYTES in bases or is_large) and set(request.resources) <= set(headers.USUAL_RESOURCES):
        return "memory", False
    if len(request.resources) == 1:
        return request.resources[0], True
    return "cpu" if "cpu" in request.resources else None, True


def _jobs(series: Mapping[int, Labels], request: Request) -> pl.DataFrame:
    """By series: its job, its scope, which part of the job it is, and any reason to skip it."""
    names = {name for labels in series.values() for name, value in labels.items() if value}
    job_label = _job_label(names, request)
    scope_labels = [name for name in _SCOPE_LABELS if name in names and name != job_label]
    ignored = {METRIC, job_label, *scope_labels, *_SCRAPE_LABELS}
    rows = []
    for number, labels in series.items():
        pairs = sorted((name, value) for name, value in labels.items() if value)
        if job_label:
            job = labels.get(job_label, "")
            part = [pair for pair in pairs if pair[0] not in ignored]
        else:
            job = _text([pair for pair in pairs if pair[0] not in (METRIC, *_PART_LABELS)]) or "all"
            part = [pair for pair in pairs if pair[0] in _PART_LABELS]
        scope = "/".join(labels.get(name, "") for name in scope_labels)
        container = labels.get("container") or labels.get("container_name") or ""
        rows.append((number, job, scope, _text(part), container, labels.get("mode", "")))
    schema = {"series": pl.Int64} | dict.fromkeys(
        ["job", SCOPE, PART, "container", "mode"], pl.String
    )
    frame = pl.DataFrame(rows, schema, orient="row")
    is_total = pl.col("job").str.to_lowercase().is_in(["total", "sum"]) & (pl.len() > 1)
    skip = (
        pl.when(pl.col("job") == "")
        .then(pl.lit(f"have no {job_label} label, so they are of a whole machine or group"))
        .when(is_total)
        .then(pl.lit("are a total of the other series"))
        .when(pl.col("mode").is_in(_UNUSED_MODES))
        .then(pl.lit("count idle time, or time that is counted elsewhere"))
        .otherwise(repeats_containers(pl.col("container"), ["job", SCOPE]))
    )
    frame = frame.with_columns(skip.alias(SKIP)).drop("container", "mode")
    return frame if scope_labels and job_label else frame.drop(SCOPE)


def repeats_containers(container: pl.Expr, job: list[str]) -> pl.Expr:
    """The reason to skip cAdvisor's total of a pod, and its sandbox, beside its containers."""
    is_total, is_sandbox = container == "", container == "POD"
    has_containers = (~is_total & ~is_sandbox).any().over(job)
    return (
        pl.when(is_total & has_containers)
        .then(pl.lit("are the total of a pod whose containers were read"))
        .when(is_sandbox & (has_containers | is_total.any().over(job)))
        .then(pl.lit("are of a pod's sandbox"))
    )


def _job_label(names: set[str], request: Request) -> str | None:
    """The label that names the job. With none, each series is a job."""
    by_key = {key_of(name): name for name in sorted(names)}
    if "job" not in request.columns:
        return next((by_key[key] for key in map(key_of, _JOB_LABELS) if key in by_key), None)
    if key_of(request.columns["job"]) not in by_key:
        raise StrayFileError(
            f"no series has the label {request.columns['job']}; "
            f"their labels are {listing(sorted(names), 20)}"
        )
    return by_key[key_of(request.columns["job"])]


def _text(pairs: list[tuple[str, str]]) -> str:
    return ",".join(f"{name}={value}" for name, value in pairs)
