"""A cost report, such as koku's: core-seconds and byte-hours for each pod and interval."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.ingest.formats.common import Format, Meaning, Request, Rows, pick_columns, usual_column
from sbp_gym.ingest.formats.common.headers import sense_of
from sbp_gym.ingest.formats.common.names import unit_in
from sbp_gym.ingest.formats.common.rows import SKIP, request_role
from sbp_gym.ingest.formats.common.sense import ASKED_FOR
from sbp_gym.ingest.sources import Source, Table, words_of
from sbp_gym.trace.units import CORES

_SECONDS = {"seconds": 1, "hours": 3600}
_IDLE = "__idle__"
"""The name under which OpenCost and Kubecost list the capacity that no pod took."""
_FOR_LOAD = Meaning.USE, Meaning.UNKNOWN, *ASKED_FOR
"""The meanings of the columns that can serve as load, the best first."""


def _totals(table: Table) -> list[str]:
    """The columns whose headers end in an amount times a time, as core_seconds does.

    Beside those, the CPU's use may be in plain seconds.
    """
    totals, cpu_times = [], []
    for column in table.keys:
        words = words_of(table.header(column))
        if len(words) < 2 or words[-1] not in _SECONDS:
            continue
        if unit_in(words[-2], ""):
            totals.append(column)
        elif sense_of(table.header(column), ())[:2] == (Meaning.USE, "cpu"):
            cpu_times.append(column)
    return totals + cpu_times if totals else []


def _recognises(source: Source, request: Request) -> bool:
    table = source.table
    totals = _totals(table)
    if not totals or not all(usual_column(table, role, request) for role in ("time", "end")):
        return False
    own = (usual_column(table, resource, request) for resource in request.resources)
    return all(column is None or column in totals for column in own)


def _best(table: Table, request: Request, resource: str, wanted: tuple[Meaning, ...]) -> str | None:
    """The column of totals for a resource whose meaning comes first in ``wanted``, or None."""
    senses = {one: sense_of(table.header(one), request.resources) for one in _totals(table)}
    columns = (
        column
        for meaning in wanted
        for column, sense in senses.items()
        if (sense.resource, sense.meaning) == (resource, meaning) and table.sample(column)
    )
    return next(columns, None)


def _read(source: Source, request: Request) -> Iterator[Rows]:
    table, chosen = source.table, {}
    for resource in request.resources:
        for role, wanted in ((resource, _FOR_LOAD), (request_role(resource), ASKED_FOR)):
            named = request.columns.get(role)
            if column := table.named(named) if named else _best(table, request, resource, wanted):
                chosen[role] = column
    rows = pick_columns(source, replace(request, columns={**request.columns, **chosen}))
    is_idle = pl.col("job").cast(pl.String).str.ends_with(_IDLE)
    if rows.frame.select(is_idle.any()).item():
        skip = pl.when(is_idle).then(pl.lit("[is|are] of capacity that no job took"))
        rows = replace(rows, frame=rows.frame.with_columns(skip.alias(SKIP)))
    totals = {
        role: _SECONDS[words_of(table.header(column))[-1]]
        for role, column in chosen.items()
        if column in _totals(table)
    }
    findings = [one._replace(reason="") if one.taken_as else one for one in rows.findings]
    units = {"cpu": CORES, **rows.units} if "cpu" in totals else rows.units
    yield replace(
        rows, totals=totals, units=units, findings=findings, documented=True, ends_inclusive=True
    )


FORMAT = Format("cost-report", "a cost report", _recognises, _read)
