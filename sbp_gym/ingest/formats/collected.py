"""The table that ``sbp-gym collect`` writes. Its version is a column, so that a CSV has it too."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.ingest.formats.common import Format, Known, Meaning, Request, Rows, pick_columns
from sbp_gym.ingest.formats.common.owner_columns import owner_columns
from sbp_gym.ingest.formats.common.rows import OWNER, OWNER_KIND, POD_SPEC, Finding
from sbp_gym.ingest.sources import Source, Table
from sbp_gym.support.errors import InputError
from sbp_gym.trace.units import BYTES, CORES, GPUS

_VERSION, _VERSION_HEADER = 3, "sbp_gym_format_version"
"""The version of the format that we write, and the header of the column that holds it.

Version 2 added the GPUs and the step, and rows that are shorter than a step. Version 3 added
the pods' owners and specs.
"""
_STEP_HEADER = "step_seconds"
_AMOUNTS = {
    "cpu": ("cpu_usage_cores", CORES),
    "memory": ("memory_usage_bytes", BYTES),
    "cpu_limit": ("cpu_request_cores", CORES),
    "memory_limit": ("memory_request_bytes", BYTES),
    "gpu": ("gpu_request_devices", GPUS),
}
"""By role, its column's header and unit. A pod holds all the GPUs it requests, so they are load."""
_TEXTS = {OWNER: "owner", OWNER_KIND: "owner_kind", POD_SPEC: "pod_spec"}
"""The headers of the columns that describe a pod."""


def table_of(rows: pl.DataFrame, step: int) -> pl.DataFrame:
    """Lay out collected rows as the table to write, with this format's headers and UTC dates.

    ``rows`` has columns by role, with times in seconds since 1970. ``step`` is in seconds.
    """
    return rows.select(
        "job",
        *(pl.from_epoch(name).dt.replace_time_zone("UTC") for name in ("time", "end")),
        *(pl.col(role).alias(header) for role, (header, _) in _AMOUNTS.items() if role in rows),
        pl.lit(step).alias(_STEP_HEADER),
        pl.lit(_VERSION).alias(_VERSION_HEADER),
        *(pl.col(role).alias(header) for role, header in _TEXTS.items() if role in rows),
    )


def _recognises(source: Source, request: Request) -> bool:
    return source.table.has(_VERSION_HEADER)


def _check_version(table: Table) -> None:
    column = table.find([_VERSION_HEADER])
    if column is None:
        raise InputError(f"it has no column {_VERSION_HEADER}, so collect did not write it")
    versions = table.frame[column].unique().cast(pl.Float64, strict=False)
    for version in versions.filter(versions > _VERSION):
        raise InputError(f"format version {version:g} needs a newer release of sbp-gym")


def _step_of(table: Table) -> float | None:
    """The seconds between samples, if the file states one such step; else None.

    The rows of short-lived pods would not show it.
    """
    column = table.find([_STEP_HEADER])
    if column is None:
        return None
    steps = table.frame[column].unique().cast(pl.Float64, strict=False)
    steps = steps.filter(steps.is_finite() & (steps > 0))
    return steps.item() if len(steps) == 1 else None


def _read(source: Source, request: Request) -> Iterator[Rows]:
    table = source.table
    _check_version(table)
    known = {role: Known(table.find([role])) for role in ("job", "time", "end")}
    known |= {role: Known(table.find([header]), unit) for role, (header, unit) in _AMOUNTS.items()}
    remarks = []
    if "gpu" in request.resources and known["gpu"].column is None and not source.alone:
        # Another period's file may have GPUs. Files keep their exact times only if they are alike.
        known["gpu"] = Known(pl.lit(0.0), GPUS, name="no column of GPUs")
        remarks.append("A collected file with no column of GPUs was read as requesting none.")
    known["gpu_limit"] = known["gpu"]
    job = table.find(["job"])
    known |= {role: Known(own) for role, own in owner_columns(table, job, ()).items()}
    if specs := table.find([_TEXTS[POD_SPEC]]):
        known[POD_SPEC] = Known(table.text(specs))
    rows = pick_columns(source, request, known)
    # A pod's name has its namespace in front, and a host's has nothing.
    rows = replace(rows, are_pods=job is not None and all("/" in one for one in table.sample(job)))
    step, findings = _step_of(table), list(map(_with_gpus_in_use, rows.findings))
    yield replace(rows, documented=True, interval=step, remarks=remarks, findings=findings)


def _with_gpus_in_use(finding: Finding) -> Finding:
    """Mark a finding of GPUs that were left out as use, so that a plan without them warns of it."""
    is_left_out = finding.resource == "gpu" and finding.taken_as is None
    return finding._replace(meaning=Meaning.USE) if is_left_out else finding


FORMAT = Format("collected", "use collected from Prometheus", _recognises, _read)
