"""What a layout says of a table."""

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl


class Layout(NamedTuple):
    """``columns`` maps roles (job, time, end, cpu, cpu_limit, ...) to the headers of ``frame``.

    A role that it leaves out is looked for under its own name.
    """

    name: str
    frame: pl.DataFrame
    columns: Mapping[str, str]
    time_unit: str | None = None
    interval: float | None = None
    notes: tuple[str, ...] = ()
