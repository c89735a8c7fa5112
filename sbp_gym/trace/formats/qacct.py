"""Grid Engine's ``qacct -j``: a block of names and values for each job or task of an array."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.trace.formats.common import Format, Known, Request, Rows
from sbp_gym.trace.formats.common.jobs import Field, amount, duration, rows_of_jobs
from sbp_gym.trace.formats.common.rows import SKIP
from sbp_gym.trace.sources import Source, Table

_RULE = re.compile(r"(?m)^={20,}\s*$")
_BLOCK = pl.col("1")
_NO_TASK = "undefined", "NONE"
_NEVER = r"^-/-|\b(1969|1970)\b"
"""As the start of a job that failed before it ran."""
_KIB = 1024


def _recognises(source: Source, request: Request) -> bool:
    names = "jobnumber", "start_time", "slots"
    return all(re.search(rf"(?m)^{name}[ \t]+\S", source.opening) for name in names)


def _field(name: str) -> pl.Expr:
    return _BLOCK.str.extract(rf"(?m)^{name}[ \t]+(\S.*)").str.strip_chars()


def _task(name: str) -> pl.Expr:
    return pl.when(~_field(name).is_in(_NO_TASK)).then(_field(name))


def _read(source: Source, request: Request) -> Iterator[Rows]:
    """Its field mem is memory times time, and maxvmem is virtual, so neither is read."""
    blocks = pl.DataFrame({"1": _RULE.split(source.text())}).filter(
        _field("jobnumber").is_not_null()
    )
    job = pl.concat_str(_field("jobnumber"), _task("taskid"), separator=".", ignore_nulls=True)
    has_started = ~_field("start_time").str.contains(_NEVER)
    is_part = _task("pe_taskid").is_not_null()
    skip = (
        pl.when(~has_started)
        .then(pl.lit("are of jobs that never started"))
        .when(is_part)
        .then(pl.lit("are tasks of a parallel job, whose CPU time went to that job"))
    )
    known = {
        "job": Known(job),
        "time": Known(pl.when(has_started).then(_field("start_time"))),
        "end": Known(pl.when(has_started).then(_field("end_time"))),
        SKIP: Known(skip),
    }
    seconds = duration(_field("cpu"))
    seconds += pl.when(is_part).then(seconds).sum().over(job)
    resident = pl.max_horizontal(amount(_field("maxrss")), amount(_field("ru_maxrss"), _KIB))
    allocated = {"cpu": [Field("slots", amount(_field("slots")))]}
    used = {"cpu": Field("cpu", seconds), "memory": Field("ru_maxrss", resident)}
    rows = rows_of_jobs(source, request, Table(blocks, ()), known, allocated=allocated, used=used)
    yield replace(rows, date_order="month")


FORMAT = Format("qacct", "Grid Engine's qacct", _recognises, _read, is_table=False)
