"""The types that a format is given and yields: ``Request``, ``Rows`` and their parts.

A *role* is what a column is for: ``job``, ``time``, ``end``, a resource such as ``cpu``, or the
jobs' request for a resource, such as ``cpu_limit``. A format may add the columns named below, whose
colon keeps them apart from any resource.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from sbp_gym.ingest.formats.common.sense import Meaning, Sense
from sbp_gym.ingest.sources import Source

SCOPE = ":scope"
"""The column of text that tells apart jobs of one name, such as their namespaces."""
PART = ":part"
"""The column of text that tells apart one job's series, such as its containers, which are added up.
"""
LABEL = ":label:"
"""The prefix of any other column of text. One tells parts apart if rows share a job and a time."""
SAMPLE = ":sample"
"""The column that numbers each row's sample from zero, in place of ``time`` in a log with no times.
"""
LENGTH = ":length"
"""The column that says how many seconds each row lasts, in place of ``end``."""
LEAVES = ":leaves"
"""The column that is true where a row is an event that ends its job. Such a row needs no demand."""
SKIP = ":skip"
"""The column that says why a row is left out, and is null for a row that is kept.

It holds the words that follow "12 rows" in a note, with the forms for one and for many in brackets,
as in "[is a step|are steps]".
"""
SPENT = ":spent:"
"""The prefix, before a role, of a column of totals over each row, such as CPU seconds.

Where a row has such a total, it is divided by the row's length and replaces the role's own cell.
"""
NODES = ":nodes"
"""The column of how many machines a row's job ran on. It becomes that many jobs, of equal shares.
"""
FILE = ":file"
"""The column that numbers each row's file. The reader adds it where there are several files."""
OWNER, OWNER_KIND = ":owner", ":owner kind"
"""The columns of the name and the kind of a job's owner, such as web and Deployment."""
OWNER_SCOPE = ":owner scope"
"""The column of text that tells apart owners of one name, such as their namespaces.

It is null where that is what comes before the last slash in the job's name.
"""
POD_SPEC = ":pod spec"
"""The column of a pod's containers and autoscalers, as the JSON of ``sbp_gym.trace.pods``."""
OF_OWNERS = OWNER, OWNER_KIND, OWNER_SCOPE, POD_SPEC
"""The columns that describe a job, and have no bearing on its load."""
NO_OWNER = "<none>"
"""The cell that says that a pod has no owner, as kubectl writes it. A blank one says nothing."""

LOAD, REQUESTS, CAPACITY = "load", "limits", "capacity"
"""What a column or a series can be taken as: the jobs' load, their requests, or a capacity.

A capacity serves to turn what is free into use. ``inspect --json`` prints these values, so that of
REQUESTS must stay "limits".
"""


class Finding(NamedTuple):
    """A record of how a column, or a group of like series, was understood, and what became of it.

    Attributes:
        name: its header, metric or legend.
        resource: the resource that it measures, if that is known.
        meaning: whether its values are that resource's use, a request, a capacity and so on.
        taken_as: LOAD, REQUESTS (the requests) or CAPACITY, or None if it was left out.
        reason: why it was taken or left out, or "" if that needs no explanation.
    """

    name: str
    resource: str | None
    meaning: Meaning
    taken_as: str | None
    reason: str


def request_role(resource: str) -> str:
    """The role of the column that holds the jobs' requests for a resource, such as "cpu_limit"."""
    return f"{resource}_limit"


@dataclass(frozen=True)
class Request:
    """The options that the user gave the reader, as far as formats need them.

    This is a request to read, and has nothing to do with a job's request for a resource.

    Attributes:
        resources: the names of the resources to read.
        columns: by role, the header or column number that the user gave.
        interval: the seconds between samples, if the user gave it.
        optional: whether to read just those of the resources that are there.
        time_unit: the unit of numeric times, if the user gave it.
        date_order: "day" or "month", if the user said which comes first in a date.
        prefers_requests: whether a table's column of requests is taken where it also has one of
            limits. Plans need the requests themselves, since a scheduler goes by those.
    """

    resources: tuple[str, ...]
    columns: Mapping[str, str]
    interval: float | None = None
    optional: bool = False
    time_unit: str | None = None
    date_order: str | None = None
    prefers_requests: bool = False

    @property
    def roles(self) -> list[str]:
        """Every role that a column may have: job, time, end, each resource, and its request."""
        return ["job", "time", "end", *self.amounts]

    @property
    def amounts(self) -> list[str]:
        """The roles that hold amounts: each resource, and then the request for each."""
        return [*self.resources, *map(request_role, self.resources)]


class Measure(NamedTuple):
    """What a group of a monitor's series measure. A file may hold several measures of a resource.

    Attributes:
        name: what the notes call it.
        metric: its metric's name, if it has one.
        sense: its meaning, unit and resource. In a measure that ``Rows`` holds, the resource is
            known.
        guessed: whether its resource is only a guess, since nothing said which it is.
        is_of_one: whether each series is a share of one whole, such as a machine or a core.
        warning: a warning for the user, if its values do not look like the resource's.
    """

    name: str
    metric: str
    sense: Sense
    guessed: bool = False
    is_of_one: bool = False
    warning: str = ""


@dataclass(frozen=True)
class Rows:
    """What a format yields: a file's cells by role, not yet parsed, and how to interpret them.

    Attributes:
        frame: the cells. It has the columns ``job``, ``time`` or SAMPLE, and at least one resource.
        units: by role, the unit of its bare numbers, where the format or the header states one.
        time_unit: the unit of numeric times, if the format fixes it.
        time_unit_hint: the unit of numeric times according to the header, which can be wrong.
        interval: the seconds between samples, or 0 for exact changes, if the format fixes it.
        counters: the resources whose values are running totals.
        totals: the roles whose cells are an amount times a time, such as core-hours, each with the
            seconds in that unit of time.
        monitored: whether the rows are a monitor's series, which are absent while nothing runs.
        running_before: whether a job whose first event ends it was running when the trace began.
        measure: what the rows measure, if they are a monitor's labelled series.
        taken_as: whether the rows are LOAD, REQUESTS (requests) or CAPACITY, once that is chosen.
        documented: whether the format's documentation gives the unit. If so, the values become
            cores, bytes or shares, and are counters only if ``counters`` says so.
        is_last_resort: whether the file holds only requests, and so is not read if another file
            holds use.
        is_job_log: whether the file is a scheduler's log, which lists the jobs that ran in some
            window of time.
        has_unique_names: whether jobs that run at once never share a name, so that overlapping rows
            are copies.
        are_pods: whether the jobs are Kubernetes pods, or None if the file does not show it.
        ends_inclusive: whether a row that ends at 10:59:59 holds until 11:00.
        date_order: "day" or "month" first, if the format fixes it.
        separator: what stood between the cells, which bears on the decimal mark.
        headers: by role, the header that was taken for it, where that is not the role's name.
        tallies: counts for the notes, each under the words that follow the number.
        findings: what became of its columns, and of series that are not among these rows.
        remarks: notes for the user.
        warnings: notes that may change the answer.
    """

    frame: pl.DataFrame
    units: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    time_unit_hint: str | None = None
    interval: float | None = None
    counters: frozenset[str] = frozenset()
    totals: Mapping[str, float] = field(default_factory=dict)
    monitored: bool = False
    running_before: bool = False
    measure: Measure | None = None
    taken_as: str = LOAD
    documented: bool = False
    is_last_resort: bool = False
    is_job_log: bool = False
    has_unique_names: bool = False
    are_pods: bool | None = None
    ends_inclusive: bool = False
    date_order: str | None = None
    separator: str = ""
    headers: Mapping[str, str] = field(default_factory=dict)
    tallies: Mapping[str, int] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @property
    def is_free(self) -> bool:
        """Whether the values are free or idle amounts, which must be subtracted from a whole."""
        return self.measure is not None and self.measure.sense.meaning == Meaning.FREE


class Format(NamedTuple):
    """One layout of usage data, such as a tool's export, with functions to recognise and read it.

    Attributes:
        name: what ``--format`` calls it.
        title: what the notes call it.
        recognises: a function that says whether a source is in this format.
        read: a function that gives a source's rows. It raises StrayFileError if the source has none
            of what was asked for.
        is_table: whether its files are tables. Formats of other files are tried first.
        may_hold: the resources that its files can have in fields of the format's own. No finding
            tells of one that is not read, so it takes another reading to learn whether it is there.
    """

    name: str
    title: str
    recognises: Callable[[Source, Request], bool]
    read: Callable[[Source, Request], Iterable[Rows]]
    is_table: bool = True
    may_hold: tuple[str, ...] = ()


class Known(NamedTuple):
    """Where a format finds one role's values in a table, and what it knows about them.

    Attributes:
        column: the table's column, or an expression on the table, or None if there is none.
        unit: the unit of the column's bare numbers, if it is known.
        meaning: what the values are. By default, a resource's are use and a request's a limit.
        name: what the notes call the column, if it is an expression and so has no header.
    """

    column: str | pl.Expr | None
    unit: str | None = None
    meaning: Meaning | None = None
    name: str = ""
