"""The Grid Workloads Archive's Bitbrains (GWA-T-12) and Materna (GWA-T-13): one file per VM."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.trace.formats.common import (
    Format,
    Known,
    Request,
    Rows,
    pick_columns,
)
from sbp_gym.trace.sources import Source, Table

_ZERO_WHEN_OFF = "CPU cores", "CPU usage [MHZ]"
"""Its last reading of memory may linger for a sample or two."""


def _recognises(source: Source, request: Request) -> bool:
    return source.table.has("CPU usage [MHZ]")


def _read(source: Source, request: Request) -> Iterator[Rows]:
    """Their KB are of 1,024 bytes. Bitbrains heads its times as milliseconds, but has seconds."""
    find = source.table.find
    known = {
        "job": Known(find(["job"])),
        "time": Known(find(["Timestamp [ms]", "Timestamp", "time"])),
        "cpu": Known(find(["CPU usage [MHZ]"]), "MHz"),
        "cpu_limit": Known(find(["CPU capacity provisioned [MHZ]"]), "MHz"),
        "memory": Known(find(["Memory usage [KB]"]), "KiB"),
        "memory_limit": Known(find(["Memory capacity provisioned [KB]"]), "KiB"),
    }
    rows = replace(pick_columns(source, request, known), time_unit_hint=None)
    yield _while_on(rows, source.table)


def _while_on(rows: Rows, table: Table) -> Rows:
    """A VM that is off is still sampled, with no cores and no use. It needs no server then."""
    if not table.has("CPU cores"):
        return rows
    is_off = pl.repeat(True, table.frame.height, eager=True)
    for column in filter(None, (table.find([header]) for header in _ZERO_WHEN_OFF)):
        is_zero = table.text(column).str.contains(r"^0([.,]0*)?$").fill_null(False)
        is_off &= table.frame.select(is_zero).to_series()
        if not is_off.any():
            return rows
    frame = rows.frame.with_columns(is_off.alias(":off"))
    is_on = ~pl.col(":off")
    boot = (is_on & ~is_on.shift(fill_value=False)).cum_sum().over("job")
    job = pl.when(boot > 1).then(pl.format("{} ({})", "job", boot)).otherwise("job")
    what = "[row is|rows are] of a VM that is off, which is no job until it is on"
    return replace(
        rows,
        frame=frame.with_columns(job=job).filter(is_on).drop(":off"),
        tallies={**rows.tallies, what: int(is_off.sum())},
    )


FORMAT = Format("gwa", "Bitbrains or Materna", _recognises, _read)
