"""OpenDC's Parquet pair: tasks, and their fragments in time order with no timestamps."""

from pathlib import Path

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.trace.layouts.base import Layout
from sbp_gym.trace.text import read_table

TASKS, FRAGMENTS = "tasks.parquet", "fragments.parquet"


def recognise(frame: pl.DataFrame, path: Path) -> Layout | None:
    if path.name != FRAGMENTS or not {"id", "duration", "cpu_usage"} <= set(frame.columns):
        return None
    tasks = read_table(path.with_name(TASKS), set()).frame
    if missing := {"id", "submission_time", "duration", "cpu_capacity"} - set(tasks.columns):
        raise InputError(f"{TASKS} has no column {min(missing)}")
    if tasks["id"].is_duplicated().any():
        raise InputError(f"{TASKS} lists a task twice")
    submitted = tasks["submission_time"]
    submitted = submitted.dt.epoch("ms") if submitted.dtype.is_temporal() else submitted
    tasks = tasks.with_columns(pl.col("id").cast(pl.String), submitted, stated=pl.col("duration"))
    fragments = frame.select(
        pl.col("id").cast(pl.String), pl.col("duration").cast(pl.Int64), "cpu_usage"
    )
    sums = tasks.select("id", "stated").join(
        fragments.group_by("id").agg(pl.sum("duration")), "id", "left"
    )
    counts = {
        "have no fragments, and were skipped": sums["duration"].null_count(),
        "state a duration other than their fragments', which was used": (
            sums["duration"] != sums["stated"]
        ).sum(),
    }
    end = pl.col("submission_time") + pl.col("duration").cum_sum().over("id")
    rows = fragments.join(tasks.drop("duration"), "id", "left", maintain_order="left")
    rows = rows.with_columns(end=end, time=end - pl.col("duration"))
    # Only the reservation of memory is recorded, so it stands for its use too.
    columns = {
        "job": "id",
        "cpu": "cpu_usage",
        "cpu_limit": "cpu_capacity",
        "memory": "mem_capacity",
        "memory_limit": "mem_capacity",
    }
    notes = tuple(f"{count:,} tasks {what}." for what, count in counts.items() if count)
    return Layout("OpenDC (cpu in MHz)", rows, columns, "ms", notes=notes)
