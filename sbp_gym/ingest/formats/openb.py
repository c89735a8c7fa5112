"""Alibaba's openb pod lists: one row per pod, with requested sizes only."""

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
from sbp_gym.ingest.formats.common.rows import request_role
from sbp_gym.ingest.sources import Source, Table
from sbp_gym.trace.units import GPUS

_WHOLE_GPU = 1000
"""One whole GPU, in the thousandths that ``gpu_milli`` counts."""


def _recognises(source: Source, request: Request) -> bool:
    return source.table.has("cpu_milli", "creation_time", "deletion_time")


def _gpus(table: Table) -> str | pl.Expr | None:
    """The column or the expression for a pod's GPUs: their number, times its share of each."""
    count, share = table.find(["num_gpu"]), table.find(["gpu_milli"])
    if count is None or share is None:
        return count
    number, milli = (table.text(one).cast(pl.Float64, strict=False) for one in (count, share))
    return number * milli.fill_null(_WHOLE_GPU) / _WHOLE_GPU


def _read(source: Source, request: Request) -> Iterator[Rows]:
    find = source.table.find
    sizes = {
        "cpu": Known(find(["cpu_milli"]), "millicores", Meaning.REQUEST),
        "memory": Known(find(["memory_mib"]), "MiB", Meaning.REQUEST),
        "gpu": Known(_gpus(source.table), GPUS, Meaning.REQUEST, "num_gpu"),
    }
    known = {
        "job": Known(find(["name"])),
        "time": Known(find(["creation_time"])),
        "end": Known(find(["deletion_time"])),
        **sizes,
        **{request_role(resource): size for resource, size in sizes.items()},
    }
    yield replace(pick_columns(source, request, known), time_unit="s", interval=0.0)


FORMAT = Format(
    "openb",
    "Alibaba's openb (requests, not use)",
    _recognises,
    _read,
    may_hold=("cpu", "memory", "gpu"),
)
