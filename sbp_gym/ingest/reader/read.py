"""``read_trace``, which runs the reader's stages in order and builds the Trace."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from sbp_gym.ingest.formats import collected
from sbp_gym.ingest.formats.common.rows import LOAD, NODES, REQUESTS, SCOPE, Finding, request_role
from sbp_gym.ingest.reader import times
from sbp_gym.ingest.reader.account import Account
from sbp_gym.ingest.reader.assemble import assemble
from sbp_gym.ingest.reader.clean import clean
from sbp_gym.ingest.reader.gather import Gathered, gather
from sbp_gym.ingest.reader.job_log import check_cpu_times, from_its_window, one_job_for_each_node
from sbp_gym.ingest.reader.overlaps import longest_step, without_overlaps
from sbp_gym.ingest.reader.owners import StatedOwners
from sbp_gym.ingest.reader.parse import Parsed, agree_on_units, in_the_unit_of_the_load, parse
from sbp_gym.ingest.reader.settings import Settings
from sbp_gym.ingest.reader.unreadable import holds_no_amounts
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import blame
from sbp_gym.support.wording import counted, listing, span
from sbp_gym.trace.model import Trace, TraceSource, with_specs


class Reading(NamedTuple):
    """A trace, the files on disk that it was read from, and how it was understood.

    Attributes:
        trace: the trace that was read.
        paths: the files on disk that were read, and any beside them that may be data too.
        findings: what became of each column or series.
        source: the paths or frames that the user gave.
        settings: the reader's options.
    """

    trace: Trace
    paths: list[Path]
    findings: list[Finding]
    source: TraceSource
    settings: Settings


def read_trace(
    path: TraceSource,
    resources: Sequence[str] = ("cpu",),
    *,
    format: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, float | str] | None = None,
    counters: Iterable[str] | None = None,
    time_unit: str | None = None,
    interval: float | None = None,
    max_gap: float | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Trace:
    """Read a Trace of usage from a monitor's export, a scheduler's log or a table.

    docs/reference/formats.md lists the formats.

    Args:
        path: a file, a folder, an archive, a downloaded trace's name, a Polars or pandas frame, or
            a list of those.
        resources: the names of the resources to read, such as "cpu" and "memory".
        format: the format's name. By default it is recognised.
        columns: for a role (job, time, end, RESOURCE, RESOURCE_limit), its header or its number
            from 1. RESOURCE_limit is the column of the jobs' requests. For a monitor's series, give
            the job's label or the resource's metric. For a scheduler's log, ``{"cpu":
            "AllocCPUS"}`` reads the allocation in place of the use.
        units: for a resource, the unit of its bare numbers, such as "MiB"; or a factor to multiply
            its values by.
        counters: the resources that are running totals, whose rate of increase is the use.
        time_unit: the unit of numeric times: ns, us, ms, s, min, h or d. By default it is judged by
            their size.
        interval: the seconds between samples, or 0 if each row is an exact change that holds until
            the next. By default, the usual step between rows.
        max_gap: a job whose rows are more seconds apart than this ends, and another begins.
        date_order: whether the "day" or the "month" comes first, for dates that do not show it.
        decimal: the decimal mark, "." or ",", for numbers that do not show it.

    Examples:
        >>> import polars as pl, sbp_gym
        >>> usage = pl.DataFrame({"pod": "web", "time": [0, 60], "cpu": ["250m", "750m"]})
        >>> trace = sbp_gym.read_trace(usage)
        >>> trace.duration, trace.mean_load, trace.units
        (120.0, array([0.5]), {'cpu': 'cores'})
    """
    settings = Settings.checked(
        resources,
        format=format,
        columns=columns,
        units=units,
        counters=counters,
        time_unit=time_unit,
        interval=interval,
        max_gap=max_gap,
        date_order=date_order,
        decimal=decimal,
    )
    return read_files(path, settings).trace


def read_files(source: TraceSource, settings: Settings) -> Reading:
    """Read a trace as ``read_trace`` does, and also say how its files were understood."""
    given: list[object] = list(source) if isinstance(source, list | tuple) else [source]
    names = (os.fspath(one) if isinstance(one, str | os.PathLike) else "frame" for one in given)
    name, account = listing(names), Account()
    gathered = gather(given, settings, account)
    rows_read = sum(rows.frame.height for rows in gathered.batches)
    with blame(name):
        parsed = _parsed(gathered, settings)
        batches = [batch for batch in parsed if batch.rows.taken_as == LOAD]
        references = [batch for batch in parsed if batch.rows.taken_as != LOAD]
        resources = _resources_found(batches, settings, account)
        units = agree_on_units(batches)
        time_unit = batches[0].time_unit
        stated_unit = settings.request.time_unit or batches[0].rows.time_unit
        scoped = all(SCOPE in batch.frame.columns for batch in batches)
        batches = _cleaned(batches, account, scoped=scoped, has_max_gap=bool(settings.max_gap))
        stated = StatedOwners(batches)
        for batch in batches:
            if batch.rows.is_job_log:
                _as_a_job_log(batch, settings, account)
            if batch.rows.monitored:
                batch.longest_step = longest_step(batch.frame)
            batch.frame = without_overlaps(batch, account)
        start = batches[0].frame.select(pl.min("time")).item()
        references = _comparable(references, units, account, scoped=scoped)
        arrays = assemble(batches, references, resources, settings, account)
        starts = arrays.time[np.searchsorted(arrays.job, np.arange(len(arrays.ends), dtype="i4"))]
        jobs = pl.DataFrame({"job": arrays.names, "time": starts + arrays.origin})
        owners = stated.owners(jobs, account, are_final=collected.FORMAT in gathered.formats)
        specs = stated.specs(jobs)
    trace = Trace(
        name=name,
        resources=tuple(resources),
        duration=float(arrays.ends.max()),
        interval=arrays.interval,
        job=arrays.job,
        time=arrays.time,
        demand=arrays.demand,
        ends=arrays.ends,
        names=tuple(arrays.names.to_list()),
        owners=tuple(owner for owner, _ in owners),
        owner_kinds=tuple(kind for _, kind in owners),
        limits=arrays.requests.at_arrival,
        row_limits=arrays.requests.by_row,
        partial_requests=arrays.requests.partial,
        _stand_ins=arrays.requests.stand_ins,
        units=units,
        format=gathered.formats[0].name,
    )
    if specs:
        trace = with_specs(trace, specs)
    if time_unit and not stated_unit:
        with blame(name):
            times.check_guess(time_unit, trace, account, are_dates=times.is_since_1970(start))

    files = counted(gathered.sources, "file")
    titles = " and ".join(one.title for one in gathered.formats)
    in_unit = f", with times in {time_unit}" if time_unit else ""
    kind = f"sampled every {trace.interval:g} s" if trace.interval else "with rows at exact changes"
    notes = (
        f"Read {counted(rows_read, 'row')} from {files}: {titles}{in_unit}.",
        f"{counted(len(trace.ends), 'job')} over {span(trace.duration)}, {kind}.",
        *account.notes(),
    )
    object.__setattr__(trace, "notes", notes)  # A copy would check every row again.
    return Reading(trace, gathered.paths, list(account.findings), source, settings)


def _parsed(gathered: Gathered, settings: Settings) -> list[Parsed]:
    """Parse every gathered batch. This empties ``gathered.batches``, to save memory."""
    batches = []
    while gathered.batches:
        rows = gathered.batches.pop(0)
        batches.append(parse(rows.frame, replace(rows, frame=pl.DataFrame()), settings))
    return batches


def _resources_found(batches: list[Parsed], settings: Settings, account: Account) -> list[str]:
    """List the wanted resources that the batches hold, and raise InputError if one is missing.

    If the resources are optional, a missing one is left out, and so is one that is blank or text.
    """
    request = settings.request
    if request.optional:
        for batch in batches:  # A resource that no one asked for must not stop the reading.
            for resource in batch.resources[::-1]:
                if len(batch.resources) > 1 and holds_no_amounts(batch, resource):
                    batch.resources.remove(resource)
                    del batch.units[resource]
                    is_text = bool(batch.garbled.get(resource))
                    held = "mostly text" if is_text else "blank"
                    text = f"A column of {resource} is {held}, so it was not read."
                    account.remark(text, warn=is_text)
    found = [one for one in request.resources if any(one in batch.resources for batch in batches)]
    missing = [resource for resource in request.resources if resource not in found]
    if missing and not request.optional:
        raise InputError(f"it has {' and '.join(found)}, but no {' and no '.join(missing)}")
    return found


def _cleaned(
    batches: list[Parsed], account: Account, *, scoped: bool, has_max_gap: bool = False
) -> list[Parsed]:
    """Clean the batches, and join those that hold the same resources in the same role.

    They are joined since a job may go on from one file to the next.
    """
    groups: dict[tuple[object, ...], list[Parsed]] = defaultdict(list)
    for batch in batches:
        has_scope = scoped and SCOPE in batch.frame.columns
        batch.frame = clean(batch, account, scoped=has_scope, has_max_gap=has_max_gap)
    if any(_share_some_load(*pair) for pair in combinations(batches, 2)):
        batches = [_of_one(batch, resource) for batch in batches for resource in batch.resources]
    for batch in batches:
        groups[*batch.resources, batch.rows.taken_as, batch.rows.is_free].append(batch)
    for first, *others in groups.values():
        for other in others:
            if differing := first.rows.counters ^ other.rows.counters:
                raise InputError(f"{min(differing)} is a counter in only some of its files")
            first.frame = pl.concat([first.frame, other.frame], how="diagonal_relaxed")
            first.names = pl.concat([first.names, other.names])
            if not other.rows.has_unique_names:
                first.rows = replace(first.rows, has_unique_names=False)
    return [group[0] for group in groups.values()]


def _share_some_load(one: Parsed, other: Parsed) -> bool:
    """Whether batches with different resources both hold some resource of some job.

    Such batches are added up, so that resource must first be brought into one of them.
    """
    if one.resources == other.resources or not set(one.resources) & set(other.resources):
        return False
    return one.names.is_in(other.names.implode()).any()


def _of_one(batch: Parsed, resource: str) -> Parsed:
    """The batch with just one of its resources."""
    others = [one for one in batch.resources if one != resource]
    return replace(
        batch,
        frame=batch.frame.drop(*others, *map(request_role, others), strict=False),
        rows=replace(batch.rows, counters=batch.rows.counters & {resource}),
        resources=[resource],
    )


def _as_a_job_log(batch: Parsed, settings: Settings, account: Account) -> None:
    """Check a scheduler's CPU times, cut its log's start, and split jobs by node, in place."""
    if {"cpu", request_role("cpu")} <= set(batch.frame.columns):
        check_cpu_times(batch.frame, batch.rows, account)
    may_cut = "time" not in settings.request.columns
    frame = from_its_window(batch.frame, account, may_cut=may_cut)
    if NODES in frame.columns:
        amounts = [role for role in settings.request.amounts if role in frame.columns]
        frame = one_job_for_each_node(frame, amounts, account)
    batch.frame, batch.names = frame, frame["job"].unique()


def _comparable(
    references: list[Parsed], units: dict[str, str], account: Account, *, scoped: bool
) -> list[Parsed]:
    """Clean the batches of requests and capacities, and convert them to the load's units.

    Rows that are skipped here hold no load, so they get no notes.
    """
    kept = []
    for batch in references:
        if in_the_unit_of_the_load(batch, units):
            kept.append(batch)
        elif batch.rows.taken_as == REQUESTS:
            account.remark(
                f"The requests for {batch.resources[0]} are in another unit, and were not read."
            )
        else:
            raise InputError(f"its free and its total {batch.resources[0]} are in different units")
    return _cleaned(kept, Account(), scoped=scoped)
