"""What a format is asked for, and what it yields.

A *role* is what a column is for: ``job``, ``time``, ``end``, a resource such as ``cpu``, or a
resource's limit such as ``cpu_limit``. A format may add the columns named below, whose colon keeps
them apart from any resource.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from sbp_gym.trace.sources import Source

SCOPE = ":scope"
"""Text that tells apart jobs of one name, such as a namespace."""
PART = ":part"
"""Text that tells apart the series of one job, such as its containers. They are added up."""
LABEL = ":label:"
"""Begins the name of another text column. It marks parts if rows share a job and a time."""
SAMPLE = ":sample"
"""In place of ``time``: the sample's number, from zero."""
LENGTH = ":length"
"""In place of ``end``: how many seconds the row lasts."""
LEAVES = ":leaves"
"""True where the row is an event that ends its job. Its demand is not needed."""
SKIP = ":skip"
"""Why the row is left out, as the words after "12 rows"; null for a row that is kept."""


def limit_role(resource: str) -> str:
    return f"{resource}_limit"


@dataclass(frozen=True)
class Request:
    """What the user asked for.

    Attributes:
        resources: those to read.
        columns: by role, the header or column number that the user gave.
        interval: the seconds between samples, if the user gave it.
        optional: whether to read just those of the resources that are there.
    """

    resources: tuple[str, ...]
    columns: Mapping[str, str]
    interval: float | None = None
    optional: bool = False

    @property
    def roles(self) -> list[str]:
        return ["job", "time", "end", *self.resources, *map(limit_role, self.resources)]


@dataclass(frozen=True)
class Rows:
    """Cells by role, not yet parsed.

    Attributes:
        frame: has ``job``, ``time`` or SAMPLE, and at least one resource.
        units: by role, the unit of its bare numbers, where the format or the header states one.
        time_unit: that of numeric times, if the format fixes it.
        time_unit_hint: that of numeric times according to the header, which can be wrong.
        interval: the seconds between samples, or 0 for exact changes, if the format fixes it.
        counters: the resources whose values are running totals.
        monitored: the rows are a monitor's series, which are absent while nothing runs.
        running_before: a job whose first event ends it was running when the trace began.
        metric: the name of the metric that the values are of, if they have one.
        guessed: nothing said which resource the values are of.
        separator: what stood between the cells, which bears on the decimal mark.
        headers: by role, the header that was taken for it, where that is not the role's name.
        tallies: how many of each thing happened, by the words that follow the number.
    """

    frame: pl.DataFrame
    units: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    time_unit_hint: str | None = None
    interval: float | None = None
    counters: frozenset[str] = frozenset()
    monitored: bool = False
    running_before: bool = False
    metric: str = ""
    guessed: bool = False
    separator: str = ""
    headers: Mapping[str, str] = field(default_factory=dict)
    tallies: Mapping[str, int] = field(default_factory=dict)


class Format(NamedTuple):
    """One way of writing usage down.

    Attributes:
        name: what ``--format`` calls it.
        title: what the notes call it.
        recognises: whether a source is in this format.
        read: the source's rows. It raises StrayFileError if it has none of what was asked for.
    """

    name: str
    title: str
    recognises: Callable[[Source, Request], bool]
    read: Callable[[Source, Request], Iterable[Rows]]
