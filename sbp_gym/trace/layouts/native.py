"""Our own table: job, time, a column per resource, and optionally end and RESOURCE_limit."""

from pathlib import Path

import polars as pl

from sbp_gym.trace.layouts.base import Layout


def recognise(frame: pl.DataFrame, path: Path) -> Layout:
    return Layout("a table", frame, {})
