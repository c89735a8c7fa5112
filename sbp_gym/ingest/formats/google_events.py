"""Google's 2011 task_events: what happened to each task, and what it had requested."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.ingest.formats.common import (
    Format,
    Known,
    Meaning,
    Request,
    Rows,
    pick_columns,
)
from sbp_gym.ingest.formats.common.rows import LEAVES, request_role
from sbp_gym.ingest.sources import Source, StrayFileError
from sbp_gym.trace.units import SHARES

_WIDTH = 13
_TIME, _JOB, _TASK, _EVENT, _CPU, _MEMORY = "1", "3", "4", "6", "10", "11"
_SCHEDULED, _UPDATED_WHILE_RUNNING = 1.0, 8.0
_STOPPED = [2.0, 3.0, 4.0, 5.0, 6.0]
"""The codes of the events that stop a task: evicted, failed, finished, killed and lost."""
_TRACE_BEGINS = 600e6
"""The time at which the trace begins, in microseconds. An event before that has the time 0."""
_AFTER_THE_TRACE = 9e18
"""A time in microseconds just below 2**63 - 1, which marks an event after the trace's end."""
_EVENT_TYPES = 9
"""The number of types of event in Google's schema, which numbers them from zero."""


def _number(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Float64, strict=False)


def _recognises(source: Source, request: Request) -> bool:
    table = source.table
    if table.frame.width != _WIDTH or (not table.headers and "time" in request.columns):
        return False
    if table.headers and not table.has("task index", "event type"):
        return False
    is_event = _number(_EVENT).is_in([float(code) for code in range(_EVENT_TYPES)])
    has_tasks = all(map(table.holds_values, (_TIME, _JOB, _TASK, _EVENT)))
    return has_tasks and table.frame.select(is_event.all()).item()


def _read(source: Source, request: Request) -> Iterator[Rows]:
    if source.table.frame.width != _WIDTH:
        raise StrayFileError(f"task_events has {_WIDTH} columns")
    stops = _number(_EVENT).is_in(_STOPPED)
    runs = _number(_EVENT).is_in([_SCHEDULED, _UPDATED_WHILE_RUNNING])
    table = source.table
    matters = table.frame.filter(stops | runs, _number(_TIME) < _AFTER_THE_TRACE)
    names = (table.text(column).str.strip_suffix(".0") for column in (_JOB, _TASK))
    known = {
        "job": Known(pl.concat_str(names, separator="/")),
        "time": Known(pl.when(_number(_TIME) == 0).then(_TRACE_BEGINS).otherwise(_number(_TIME))),
        LEAVES: Known(stops),
    }
    for resource, column in (("cpu", _CPU), ("memory", _MEMORY)):
        known[resource] = known[request_role(resource)] = Known(column, SHARES, Meaning.REQUEST)
    rows = pick_columns(source, request, known, replace(table, frame=matters))
    ignored = table.frame.height - matters.height
    what = "[event neither starts nor stops|events neither start nor stop] a task"
    tallies = {f"{what}, so [it holds|they hold] no load": ignored}
    yield replace(rows, time_unit="us", interval=0.0, tallies=tallies)


FORMAT = Format(
    "google-events",
    "Google's task_events (requests, not use)",
    _recognises,
    _read,
    may_hold=("cpu", "memory"),
)
