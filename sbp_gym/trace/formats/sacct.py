"""Slurm's accounting, from ``sacct``: a row for each job and for each of its steps."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.trace.formats.common import (
    Format,
    Known,
    Request,
    Rows,
    pick_columns,
)
from sbp_gym.trace.formats.common.rows import LENGTH, SKIP, limit_role
from sbp_gym.trace.sources import Source, Table
from sbp_gym.trace.units import BYTES, CORES, GPUS

_JOB = "JobID", "JobIDRaw"
_CPUS = "AllocCPUS", "NCPUS", "ReqCPUS"
_ALLOCATION = "AllocTRES", "ReqTRES"
_NOT_YET = "Unknown", "None", ""
_SIZES = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40, "P": 2**50}
_ELAPSED = r"^(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)"
_ELAPSED_SECONDS = 86400, 3600, 60, 1


def _recognises(source: Source, request: Request) -> bool:
    table = source.table
    return any(map(table.has, _JOB)) and any(map(table.has, (*_CPUS, *_ALLOCATION, "ReqMem")))


def _amount(text: pl.Expr) -> pl.Expr:
    """From 16G, or 1.5K: Slurm's multiples are binary."""
    text = text.str.normalize("NFKC")  # Full-width digits become plain ones.
    number = text.str.extract(r"^([\d.]+)").cast(pl.Float64, strict=False)
    size = text.str.extract(r"^[\d.]+([KMGTP])").replace_strict(_SIZES, default=1)
    return pl.when(~text.str.ends_with("+")).then(number * size)  # A + marks a cell cut short.


def _sizes(table: Table) -> dict[str, Known]:
    """What each job was given. It stands for the job's use and for its limit."""

    def cells(*names: str) -> pl.Expr | None:
        column = table.find(names)
        return None if column is None else table.text(column)

    sizes = {}
    if (allocation := cells(*_ALLOCATION)) is not None:
        whole = pl.when(~allocation.str.ends_with("+")).then(allocation)
        cpu, memory, gpu = (
            _amount(whole.str.extract(rf"(?:^|,){name}=([^,]+)"))
            for name in ("cpu", "mem", "gres/gpu")
        )
        sizes = {"cpu": Known(cpu, CORES), "memory": Known(memory, BYTES)}
        sizes["gpu"] = Known(pl.when(whole.is_not_null()).then(gpu.fill_null(0)), GPUS)
    if (cpus := cells(*_CPUS)) is not None:
        sizes["cpu"] = Known(_amount(cpus), CORES)
    if "memory" not in sizes and (asked := cells("ReqMem")) is not None:
        # Older releases mark an amount for each core with c, and for each node with n.
        nodes = cells("NNodes", "AllocNodes")
        copies = (
            pl.when(asked.str.ends_with("c"))
            .then(None if cpus is None else _amount(cpus))
            .when(asked.str.ends_with("n"))
            .then(1 if nodes is None else _amount(nodes))
            .otherwise(1)
        )
        sizes["memory"] = Known(_amount(asked) * copies, BYTES)
    return sizes | {limit_role(resource): known for resource, known in sizes.items()}


def _read(source: Source, request: Request) -> Iterator[Rows]:
    table = source.table
    job, start, end = table.find(_JOB), table.find(["Start"]), table.find(["End"])
    elapsed = table.find(["Elapsed"])
    if job is None or start is None or (end or elapsed) is None:
        raise InputError(
            "sacct's rows need JobID, Start, and End or Elapsed; ask for them with "
            "sacct --parsable2 --format JobID,Start,End,AllocTRES"
        )
    skip = (
        pl.when(table.text(job).str.contains(".", literal=True))
        .then(pl.lit("are steps, which run within their job's allocation"))
        .when(table.text(start).fill_null("").is_in(_NOT_YET))
        .then(pl.lit("are of jobs that never started"))
    )
    known = {"job": Known(job), "time": Known(start), SKIP: Known(skip), **_sizes(table)}
    if end is not None:
        known["end"] = Known(pl.when(~table.text(end).is_in(_NOT_YET)).then(pl.col(end)))
    elif elapsed is not None:
        parts = (
            table.text(elapsed).str.extract(_ELAPSED, group).cast(pl.Float64) * seconds
            for group, seconds in enumerate(_ELAPSED_SECONDS, 1)
        )
        known[LENGTH] = Known(pl.sum_horizontal(parts))
    yield replace(pick_columns(source, request, known), interval=0.0)


FORMAT = Format("sacct", "Slurm's sacct (allocations, not use)", _recognises, _read)
