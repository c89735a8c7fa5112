"""A log of events: one row when a job is created, with its size, and one when it is deleted."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.ingest.formats.common import (
    Format,
    Request,
    Rows,
    pick_columns,
    usual_column,
)
from sbp_gym.ingest.formats.common.rows import LEAVES, OF_OWNERS, SCOPE, SKIP
from sbp_gym.ingest.sources import Source, StrayFileError, Table

_EVENT_HEADERS = "event", "event type", "type", "action", "operation", "op"
_BEGINS = "^(creat|start|add|alloc|launch|spawn|arriv|begin|schedul|boot)"
_ENDS = "^(delet|stop|remov|dealloc|destroy|terminat|end|finish|depart|exit|die|kill|evict|fail)"
_CHANGES = "^(resiz|updat|modif|chang|scal)"
_CREATE, _DELETE = 0, 1
"""The numeric codes of the events that create and delete a job, as in the trace Huawei-East-1."""
_MOST_LOPSIDED = 0.1
"""The share of jobs that may begin twice without ending, or end twice, in a log with faults."""


def _kinds(table: Table) -> pl.Series | None:
    """Classify each row's event as "begins", "ends" or "changes", or null for any other.

    The result is None if the table has no column of events.
    """
    column = table.find(_EVENT_HEADERS)
    if column is None:
        return None
    word = table.text(column).str.to_lowercase()
    number = word.cast(pl.Float64, strict=False)
    kinds = (
        pl.when(word.str.contains(_BEGINS) | (number == _CREATE))
        .then(pl.lit("begins"))
        .when(word.str.contains(_ENDS) | (number == _DELETE))
        .then(pl.lit("ends"))
        .when(word.str.contains(_CHANGES))
        .then(pl.lit("changes"))
    )
    return table.frame.select(kinds).to_series()


def _recognises(source: Source, request: Request) -> bool:
    """Whether a table is a log of events, in which each job begins about as often as it ends.

    That tells it from a table with a column of job types, such as 0 and 1, which never change.
    """
    kinds = _kinds(source.table)
    if kinds is None or not {"begins", "ends"} <= set(kinds.unique()):
        return False
    job = usual_column(source.table, "job", request)
    if job is None or usual_column(source.table, "end", request):
        return False
    events = pl.DataFrame({"job": source.table.frame[job], "kind": kinds})
    begins, ends = ((pl.col("kind") == kind).sum() for kind in ("begins", "ends"))
    jobs = events.group_by("job").agg(begins=begins, ends=ends)
    fewer, more = pl.min_horizontal("begins", "ends"), pl.max_horizontal("begins", "ends")
    has_pairs = jobs.select((fewer > 0).any()).item()
    lopsided = jobs.select((more > fewer + 1).mean()).item()
    return bool(has_pairs and lopsided < _MOST_LOPSIDED)


def _read(source: Source, request: Request) -> Iterator[Rows]:
    kinds = _kinds(source.table)
    if kinds is None:
        raise StrayFileError(f"no column of events; call it one of {', '.join(_EVENT_HEADERS)}")
    rows = pick_columns(source, request)
    wanted = [name for name in rows.frame.columns if name in (*request.roles, SCOPE, *OF_OWNERS)]
    reason = "neither [begins, changes nor ends|begin, change nor end] a job"
    skip = pl.when(pl.lit(kinds).is_null()).then(pl.lit(reason))
    frame = rows.frame.select(*wanted, (kinds == "ends").alias(LEAVES), skip.alias(SKIP))
    yield replace(rows, frame=frame, interval=0.0, running_before=True)


FORMAT = Format("events", "a log of events that create and delete jobs", _recognises, _read)
