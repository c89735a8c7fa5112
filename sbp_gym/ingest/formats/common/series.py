"""Making rows from a monitor's labelled series.

Each series is some measure of some job, or of one part of a job. Those of one measure become one
``Rows``, whatever they mean, since a request in one file may go with the use in another.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from sbp_gym.ingest.formats.common import vocabulary
from sbp_gym.ingest.formats.common.findings import left_out
from sbp_gym.ingest.formats.common.kinds import UNNAMED, series_by_kind
from sbp_gym.ingest.formats.common.labels import (
    STATE,
    Labels,
    are_of_pods,
    is_of_one_core,
    jobs_of,
    text_of,
)
from sbp_gym.ingest.formats.common.measures import ANY_METRIC, measure_of
from sbp_gym.ingest.formats.common.rows import SKIP, Finding, Measure, Request, Rows
from sbp_gym.ingest.formats.common.samples import Monitored
from sbp_gym.ingest.formats.common.sense import ASKED_FOR, Meaning
from sbp_gym.ingest.sources import Source, StrayFileError
from sbp_gym.support.wording import agreeing, listing, option


def rows_of_series(
    source: Source,
    request: Request,
    monitored: Monitored,
    *,
    documented: bool = False,
    warnings: Sequence[str] = (),
) -> Iterator[Rows]:
    """Yield one ``Rows`` for each measure of a wanted resource among a monitor's series.

    ``documented`` and ``warnings`` become the fields of ``Rows`` that have those names. Raises
    StrayFileError if no series is of a wanted resource.
    """
    kinds = series_by_kind(source, request, monitored.series)
    kind_of = {number: at for at, series in enumerate(kinds.values()) for number in series}
    position = pl.Series([kind_of[number] for number in range(len(kind_of))], dtype=pl.Int64)
    samples = monitored.samples.with_columns(kind=position.gather(monitored.samples["series"]))
    by_kind = samples.partition_by("kind", as_dict=True, include_key=False)
    found, findings = [], []
    for at, (kind, series) in enumerate(kinds.items()):
        if (own := by_kind.get((at,))) is None:
            continue
        measure = measure_of(source, request, kind, own["value"])
        sense = measure.sense
        is_of_use = sense.meaning not in (Meaning.OTHER, Meaning.TOTAL) and kind.has_job
        if is_of_use and sense.resource in request.resources:
            rows = _rows(request, measure, series, own)
            found.append(replace(rows, documented=documented or sense.is_documented))
        elif kind.has_job:
            findings.append(left_out(kind.name, sense, request))
        else:
            reason = f"it is {sense.description}, and no job"
            findings.append(Finding(kind.name, sense.resource, sense.meaning, None, reason))
    if not found:
        raise _nothing_wanted(request, findings, warnings)
    what = "[sample is|samples are] NaN or null, so [its|their] load is unknown"
    tallies = {f"{what}; [it was|they were] skipped": monitored.unknown}
    first, *others = found
    yield replace(first, tallies=tallies, findings=[*first.findings, *findings], warnings=warnings)
    yield from others


def _rows(
    request: Request, measure: Measure, series: dict[int, Labels], samples: pl.DataFrame
) -> Rows:
    """Make the Rows of one measure, by giving each sample the job and the part of its series."""
    sense = measure.sense
    resource = sense.resource or ""
    if sense.is_state:
        series = {number: {**labels, STATE: measure.name} for number, labels in series.items()}
    if sense.meaning in ASKED_FOR:  # Two replicas of an exporter report the same request.
        series = {
            number: {**labels, "instance": ""} if "pod" in labels else labels
            for number, labels in series.items()
        }
    unowned = _busy_gpus(series, samples) if resource == "gpu" else {}
    jobs = jobs_of(series, request, unowned=unowned)
    frame = samples.join(jobs, on="series", maintain_order="left").rename({"value": resource})
    if resource == "gpu" and sense.meaning not in ASKED_FOR:
        measure = measure._replace(warning=_warning_on_gpus(series, frame))
    if sense.is_counter and all(map(is_of_one_core, series.values())):
        measure = measure._replace(is_of_one=sense.unit is not None)
    skips = jobs[SKIP].drop_nulls().unique(maintain_order=True)
    return Rows(
        frame.drop("series"),
        units={resource: sense.unit.name} if sense.unit else {},
        counters=frozenset([resource] if sense.is_counter else []),
        monitored=True,
        are_pods=are_of_pods(series.values(), request),
        measure=measure,
        findings=[
            Finding(f"some of {measure.name}", resource, Meaning.TOTAL, None, f"they {reason}")
            for reason in (agreeing(skip, count=2) for skip in skips)
        ],
    )


def _warning_on_gpus(series: dict[int, Labels], frame: pl.DataFrame) -> str:
    """A warning if DCGM's series are not each of a whole GPU of their own, or else ""."""
    if any(labels.get("GPU_I_PROFILE") for labels in series.values()):
        return "Some series are of MIG instances, and each was read as a whole GPU."
    gpus = {number: labels.get("UUID") or str(number) for number, labels in series.items()}
    if len(set(gpus.values())) == len(gpus):
        return ""
    seen = frame.select("time", "job", device=pl.col("series").replace_strict(gpus))
    if seen.n_unique() == seen.n_unique(["time", "device"]):
        return ""
    return "Some pods share a GPU, and each reports all of its use, so the load is too high."


def _busy_gpus(series: dict[int, Labels], samples: pl.DataFrame) -> dict[int, str]:
    """Make up a job's name for each series of a GPU that does some work, by the series' number.

    That work is load even if the series names no pod.
    """
    is_busy = pl.col("value").cast(pl.Float64, strict=False).fill_null(1) > 0
    return {
        number: text_of([pair for pair in labels.items() if pair[0] in ("instance", "gpu", "UUID")])
        for number in samples.filter(is_busy)["series"].unique()
        if vocabulary.GPU_LABELS & (labels := series[number]).keys()
    }


def _nothing_wanted(
    request: Request, findings: list[Finding], warnings: Sequence[str]
) -> StrayFileError:
    """Make the error for a file with no series of a wanted resource. It lists what the file has."""

    def described(finding: Finding) -> str:
        if finding.resource and finding.meaning in (Meaning.USE, Meaning.UNKNOWN):
            return finding.resource if finding.name == UNNAMED else finding.name
        return f"{finding.name} ({finding.reason})"

    wanted = request.resources[0]
    return StrayFileError(
        f"it holds {listing(dict.fromkeys(map(described, findings))) or 'no samples'}, and no "
        f"{' or '.join(request.resources)}. If that is its {wanted}, say so with "
        + ". ".join([option("columns", {wanted: ANY_METRIC}), *warnings])
    )
