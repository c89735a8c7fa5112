"""One file per job, of bare numbers every five minutes: PlanetLab, and Google's job-days."""

from pathlib import Path

import polars as pl

from sbp_gym.trace.layouts.base import Layout


def recognise(frame: pl.DataFrame, path: Path) -> Layout | None:
    if frame.columns[0] != "1" or frame.width > 2:
        return None
    columns = dict(zip(("cpu", "memory"), frame.columns, strict=False))
    name = f"bare series of {' and '.join(columns)}"
    return Layout(name, frame.with_row_index("sample"), columns, interval=300.0)
