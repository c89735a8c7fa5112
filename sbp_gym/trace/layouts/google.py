"""Google's 2011 task_usage: no header, and one row per task and window, in microseconds."""

from pathlib import Path

import polars as pl

from sbp_gym.trace.layouts.base import Layout


def recognise(frame: pl.DataFrame, path: Path) -> Layout | None:
    if frame.columns[0] != "1" or frame.width not in (19, 20):
        return None
    task = pl.concat_str(pl.col("3", "4").cast(pl.String), separator="/").alias("job")
    columns = {"time": "1", "end": "2", "cpu": "6", "memory": "7"}
    name = "Google task_usage (shares of the largest machine)"
    return Layout(name, frame.with_columns(task), columns, "us", 300.0)
