"""Slurm's accounting, from ``sacct``: a row for each job, and then one for each of its steps."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.trace.formats.common import Format, Known, Request, Rows
from sbp_gym.trace.formats.common.headerless import columns_like
from sbp_gym.trace.formats.common.jobs import Field, amount, duration, rows_of_jobs
from sbp_gym.trace.formats.common.rows import LENGTH, NODES, SCOPE, SKIP
from sbp_gym.trace.sources import Source, Table

_JOB = "JobID", "JobIDRaw"
_CPUS = "AllocCPUS", "NCPUS", "ReqCPUS"
_ALLOCATION = "AllocTRES", "ReqTRES"
_USAGE = "TRESUsageInTot"
_BLANK_FOR_STEPS = "Partition", "User", "QOS", "Timelimit"
_STANDARD_STEPS = "batch", "extern", "interactive"
_NOT_YET = "Unknown", "None", ""
_JOB_ID = r"\d+(?:[_+]\d+)?"
_TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d"
_ID, _RUN, _IS_STEP = "id", "run", "is step"
"""Columns that we add: a row's job, which run of that job it is of, and whether it is a step."""


def _recognises(source: Source, request: Request) -> bool:
    table = source.table
    if any(map(table.has, _JOB)) and any(map(table.has, (*_CPUS, *_ALLOCATION, "ReqMem"))):
        return True
    if table.has("JobID", "Start") and any(map(table.has, ("TotalCPU", "MaxRSS"))):
        return True
    # With no header, or another one, the steps still show what it is.
    job = table.named(request.columns.get("job", ""))
    ids = table.sample(job) if job and request.columns.keys() >= {"time", "end"} else []
    steps = [step for one in ids if (step := re.fullmatch(rf"({_JOB_ID})\.(ba.*|ex.*|\d+)", one))]
    is_like_slurms = table.separator == "|" or (not table.headers and columns_like(table, _TIME))
    return any(step[1] in ids and (is_like_slurms or step[2][0] in "be") for step in steps)


def _cells(table: Table, *headers: str) -> pl.Expr | None:
    column = table.find(headers)
    return None if column is None else table.text(column)


def _with_ids(table: Table, job: str) -> Table:
    """A step's id is its job's, a dot and a name. Fixed widths may cut it before the dot."""
    ids = table.text(job)
    is_step = ids.str.contains(".", literal=True)
    is_cut = ids.str.ends_with("+") & ~is_step
    own = ids.str.replace(r"\..*", "")
    if table.frame.select(is_cut.any()).item():
        is_step |= is_cut & _is_cut_step(table, ids, is_cut)
        distinct = pl.when(is_cut).then(ids + pl.int_range(pl.len()).cast(pl.String)).otherwise(ids)
        own = pl.when(~is_step).then(distinct).forward_fill()
    frame = table.frame.with_columns(own.alias(_ID), is_step.fill_null(False).alias(_IS_STEP))
    run = pl.lit(1)
    if frame.select(pl.col(_ID).filter(~pl.col(_IS_STEP)).is_duplicated().any()).item():
        # A job was requeued, or two clusters gave out the same id.
        run = (~pl.col(_IS_STEP)).cum_sum().over(_ID).clip(lower_bound=1)
    return replace(table, frame=frame.with_columns(run.alias(_RUN)))


def _is_cut_step(table: Table, ids: pl.Expr, is_cut: pl.Expr) -> pl.Expr:
    if (only_of_jobs := _cells(table, *_BLANK_FOR_STEPS)) is not None:
        return only_of_jobs.fill_null("") == ""
    whole_id_above = pl.when(~ids.str.ends_with("+")).then(ids).forward_fill()
    follows_its_job = whole_id_above.str.starts_with(ids.str.strip_suffix("+")).fill_null(False)
    if table.frame.select((follows_its_job | ~is_cut).all()).item():
        return follows_its_job
    if (name := _cells(table, "JobName")) is not None:
        is_standard = name.is_in(_STANDARD_STEPS).fill_null(False)
        if table.frame.select(is_standard.any()).item():
            return is_standard | ~is_standard.shift(-1, fill_value=False)
    raise InputError(
        "its job ids are cut short, so jobs cannot be told from their steps; run sacct with "
        "--parsable2"
    )


def _in_list(resources: pl.Expr, name: str) -> pl.Expr:
    """An amount in a list such as cpu=4,mem=16G, unless the list was cut short."""
    whole = pl.when(~resources.str.ends_with("+")).then(resources)
    return amount(whole.str.extract(rf"(?:^|,){name}=([^,]+)"))


def _sum_of(listed: pl.Expr, entry: str) -> pl.Expr:
    """The sum of the numbers that end a list's entries of some pattern, unless it was cut short."""
    number = pl.element().str.extract(r"(\d+)$").cast(pl.Float64, strict=False)
    total = listed.str.extract_all(entry).list.eval(number).list.sum()
    return pl.when(~listed.str.ends_with("+")).then(total)


def _gpus(resources: pl.Expr) -> pl.Expr:
    """The total, if it is there, counts the same GPUs as the types do."""
    return _in_list(resources, "gres/gpu").fill_null(_sum_of(resources, r"gres/gpu:[^=,]+=\d+"))


def _hosts(node_list: str) -> int | None:
    """How many there are in a list such as n[01-04,07],gpu1."""

    def numbers(ranges: str) -> int:
        spans = re.findall(r"(\d+)(?:-(\d+))?", ranges)
        return sum(int(last or first) - int(first) + 1 for first, last in spans)

    if node_list.endswith("+"):
        return None
    names = re.findall(r"(?:[^,\[]|\[[^\]]*\])+", node_list)
    return sum(math.prod(map(numbers, re.findall(r"\[(.*?)\]", name))) for name in names)


def _nodes(table: Table) -> pl.Expr:
    counts = []
    if (stated := _cells(table, "NNodes", "AllocNodes")) is not None:
        counts.append(amount(stated))
    if (resources := _cells(table, *_ALLOCATION)) is not None:
        counts.append(_in_list(resources, "node"))
    if (node_list := _cells(table, "NodeList")) is not None:
        counts.append(node_list.map_elements(_hosts, pl.Int64))
    if (asked := _cells(table, "ReqNodes")) is not None:
        counts.append(amount(asked))
    return pl.coalesce(*counts, 1.0)


def _allocated(table: Table) -> dict[str, list[Field]]:
    fields = defaultdict(list)
    for name in _CPUS:
        if (cpus := _cells(table, name)) is not None:
            fields["cpu"].append(Field(name, amount(cpus)))
    for name in _ALLOCATION:
        if (resources := _cells(table, name)) is not None:
            fields["cpu"].append(Field(name, _in_list(resources, "cpu")))
            fields["memory"].append(Field(name, _in_list(resources, "mem")))
            fields["gpu"].append(Field(name, _gpus(resources)))
    for name in ("AllocGRES", "ReqGRES"):  # Older releases' fields, which count for each node.
        if (listed := _cells(table, name)) is not None:
            gpus = _sum_of(listed.fill_null(""), r"gpu(?::[^:,]+)?:\d+\b")
            fields["gpu"].append(Field(name, gpus * _nodes(table)))
    if (asked := _cells(table, "ReqMem")) is not None:
        # Older releases mark an amount for each core with c, and for each node with n.
        copies = (
            pl.when(asked.str.ends_with("c"))
            .then(fields["cpu"][0].values if fields["cpu"] else None)
            .when(asked.str.ends_with("n"))
            .then(_nodes(table))
            .otherwise(1)
        )
        fields["memory"].append(Field("ReqMem", amount(asked) * copies))
    return fields


def _used(table: Table, has_ended: pl.Expr) -> dict[str, Field]:
    """A job's CPU time includes its steps', and is known once they end. Only steps have memory."""
    used = {}
    if (usage := _cells(table, _USAGE)) is not None:
        steps = duration(usage.str.extract(r"(?:^|,)cpu=([^,]+)"))
        used["cpu"] = Field(_USAGE, pl.when(has_ended).then(steps.sum().over(_ID, _RUN)))
        peak = _in_list(usage, "mem").max().over(_ID, _RUN)
        used["memory"] = Field(_USAGE, pl.when(has_ended).then(peak))
    total, user, system = (_cells(table, name) for name in ("TotalCPU", "UserCPU", "SystemCPU"))
    if total is not None:
        used["cpu"] = Field("TotalCPU", pl.when(has_ended).then(duration(total)))
    elif user is not None and system is not None:
        seconds = duration(user) + duration(system)
        used["cpu"] = Field("UserCPU+SystemCPU", pl.when(has_ended).then(seconds))
    if (largest := _cells(table, "MaxRSS")) is not None:
        used["memory"] = Field(
            "MaxRSS", pl.when(has_ended).then(amount(largest).max().over(_ID, _RUN))
        )
    return used


def _headed(table: Table, request: Request) -> tuple[Table, Request]:
    """With --noheader, the cells show which of Slurm's fields the user's numbers stand for."""
    lists = columns_like(table, r"(.*,)?cpu=\d.*")
    headers, columns = dict.fromkeys(lists[:1], "AllocTRES"), dict(request.columns)
    for resource, field in (("cpu", "AllocCPUS"), ("memory", "ReqMem"), ("gpu", "")):
        column = table.named(columns.get(resource, ""))
        cells = table.sample(column) if column else []
        if resource == "cpu" and any(":" in cell for cell in cells):
            field = "TotalCPU"
        elif resource == "memory" and column and not table.frame[column][0]:
            field = "MaxRSS"  # The first row is a job's, and only steps have it.
        if column and (field or column in headers):
            columns[resource] = headers.setdefault(column, field)
    named = tuple(headers.get(column, "") for column in table.frame.columns)
    return replace(table, headers=named), replace(request, columns=columns)


def _read(source: Source, request: Request) -> Iterator[Rows]:
    table = source.table
    if not table.headers:
        table, request = _headed(table, request)
    job, start, end = (
        table.named(request.columns[role]) if role in request.columns else table.find(usual)
        for role, usual in (("job", _JOB), ("time", ["Start"]), ("end", ["End"]))
    )
    elapsed = _cells(table, "Elapsed", "ElapsedRaw")
    if job is None or start is None or (end is None and elapsed is None):
        raise InputError(
            "sacct's rows need JobID, Start, and End or Elapsed; ask for them with "
            "sacct --parsable2 --format JobID,Start,End,AllocTRES"
        )
    ids = table.find(_JOB) or job
    table = _with_ids(table, ids)
    if table.frame.height and table.frame[_IS_STEP].all():
        raise InputError(
            f"every row is a step, such as {table.frame[ids][0]}; export the jobs' own rows too"
        )
    skip = (
        pl.when(_IS_STEP)
        .then(
            pl.lit(
                "[is a step, which runs|are steps, which run] within [its|their] job's allocation"
            )
        )
        .when(table.text(table.find(["Start"]) or start).fill_null("").is_in(_NOT_YET))
        .then(pl.lit("[is of a job|are of jobs] that never started"))
    )
    known = {
        "job": Known(pl.col(_ID) if job == ids else job),
        "time": Known(start),
        SKIP: Known(skip),
        NODES: Known(_nodes(table)),
    }
    if (cluster := _cells(table, "Cluster")) is not None:
        known[SCOPE] = Known(cluster)
    state = _cells(table, "State")
    has_ended = pl.lit(True) if state is None else state.ne_missing("RUNNING")
    if end is not None:
        has_end = ~table.text(end).fill_null("").is_in(_NOT_YET)
        known["end"] = Known(pl.when(has_end).then(pl.col(end)))
        has_ended &= has_end
    elif elapsed is not None:
        known[LENGTH] = Known(duration(elapsed))
    columns = {role: one for role, one in request.columns.items() if role not in ("job", "end")}
    request = replace(request, columns=columns)
    used = _used(table, has_ended)
    rows = rows_of_jobs(source, request, table, known, allocated=_allocated(table), used=used)
    yield _with_caveat_on_memory(rows, table)


def _with_caveat_on_memory(rows: Rows, table: Table) -> Rows:
    if not any(one.name == "MaxRSS" and one.taken_as for one in rows.findings):
        return rows
    caveat = "MaxRSS is the peak of a job's largest task, so a job of several tasks used more"
    tasks = _cells(table, "NTasks")
    most = _nodes(table) if tasks is None else pl.max_horizontal(_nodes(table), amount(tasks))
    if table.frame.select((most > 1).any()).item():
        return replace(rows, warnings=[caveat])
    return replace(rows, remarks=[*rows.remarks, f"{caveat}."])


FORMAT = Format("sacct", "Slurm's sacct", _recognises, _read)
