"""The table that ``sbp-gym collect`` writes. Its version is a column, so that a CSV has it too."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.trace.formats.common import Format, Known, Request, Rows, pick_columns
from sbp_gym.trace.sources import Source, Table
from sbp_gym.trace.units import BYTES, CORES

_VERSION, _VERSION_HEADER = 1, "sbp_gym_format_version"
_AMOUNTS = {
    "cpu": ("cpu_usage_cores", CORES),
    "memory": ("memory_usage_bytes", BYTES),
    "cpu_limit": ("cpu_request_cores", CORES),
    "memory_limit": ("memory_request_bytes", BYTES),
}
"""By role, the header and the unit."""


def table_of(rows: pl.DataFrame, step: int) -> pl.DataFrame:
    """The file's columns, from columns by role with times in seconds since 1970."""
    time = pl.from_epoch("time").dt.replace_time_zone("UTC")
    return rows.select(
        "job",
        time.alias("time"),
        (time + pl.duration(seconds=step)).alias("end"),
        *(pl.col(role).alias(header) for role, (header, _) in _AMOUNTS.items() if role in rows),
        pl.lit(_VERSION).alias(_VERSION_HEADER),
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


def _read(source: Source, request: Request) -> Iterator[Rows]:
    table = source.table
    _check_version(table)
    known = {role: Known(table.find([role])) for role in ("job", "time", "end")}
    known |= {role: Known(table.find([header]), unit) for role, (header, unit) in _AMOUNTS.items()}
    yield replace(pick_columns(source, request, known), documented=True)


FORMAT = Format("collected", "use collected from Prometheus", _recognises, _read)
