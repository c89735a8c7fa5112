"""Choosing which column of a table has which role: the job, the time, a resource and so on."""

import re
from collections.abc import Mapping

import polars as pl

from sbp_gym.ingest.formats.common import headers
from sbp_gym.ingest.formats.common.findings import findings_of_table
from sbp_gym.ingest.formats.common.job_columns import (
    about_the_job,
    is_one_job,
    job_column,
    job_of_file,
    sample_numbers,
)
from sbp_gym.ingest.formats.common.names import counter_unit, is_phrase, unit_in
from sbp_gym.ingest.formats.common.owner_columns import names_pods, owner_columns
from sbp_gym.ingest.formats.common.rows import (
    SAMPLE,
    Known,
    Request,
    Rows,
    request_role,
)
from sbp_gym.ingest.formats.common.sense import ASKED_FOR, Meaning
from sbp_gym.ingest.sources import Source, StrayFileError, Table, key_of, words_of
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import listing, option

_MOST_HEADERS_SHOWN = 20


def pick_columns(
    source: Source,
    request: Request,
    known: Mapping[str, Known] | None = None,
    table: Table | None = None,
) -> Rows:
    """Select a table's columns by role, as Rows. Raises StrayFileError if one is missing.

    A role's column is the one that the user named, or else the one that the format gives in
    ``known``. Without ``known``, columns are found by their usual headers, and the table's other
    text becomes labels. ``table`` is read in place of the source's own, if it is given.
    """
    table = table or source.table
    chosen: dict[str, pl.Expr] = {}
    columns: dict[str, str] = {}
    units = {}
    choices = {role: _choose(table, role, request, known) for role in request.roles}
    has_use = any(choices[resource].column is not None for resource in request.resources)
    if known is None and not (has_use and (request.optional or not source.alone)):
        choices |= _requests_for_load(table, request, choices)
    for role, (column, unit, *_) in choices.items():
        if isinstance(column, str):
            columns[role] = column
            column = pl.col(column)
        if column is not None:
            chosen[role] = column
            units[role] = unit
    for name, extra in (known or {}).items():
        if name.startswith(":") and isinstance(extra.column, pl.Expr):
            chosen[name] = extra.column
    resources = [resource for resource in request.resources if resource in chosen]

    if "job" not in request.columns and is_one_job(source, table, columns, chosen, known):
        columns.pop("job", None)
        chosen["job"] = pl.lit(job_of_file(source, resources, request))
    if known is None and "job" in columns:
        chosen |= about_the_job(table, columns)
    if "time" in columns:
        chosen["time"] = _with_date(table, columns["time"])
    elif "job" in columns and request.interval and not {"time", SAMPLE} & set(chosen):
        chosen[SAMPLE] = sample_numbers(table, columns["job"])
    _check_complete(source, table, request, chosen)
    if known is None:
        chosen |= owner_columns(table, columns.get("job"), columns.values())

    described = {role: table.header(column) for role, column in columns.items() if table.headers}
    counted = {one: counter_unit(described.get(one, "")) for one in resources}
    counters = {resource: own.name for resource, own in counted.items() if own}
    units |= counters
    time_words = words_of(described.get("time", ""))
    return Rows(
        table.frame.select(**chosen),
        units={role: unit for role, unit in units.items() if unit},
        time_unit_hint=headers.TIME_UNITS.get(time_words[-1]) if time_words else None,
        counters=frozenset(counters),
        are_pods=names_pods(described.get("job", "")),
        separator=table.separator,
        headers={
            role: header
            for role, header in described.items()
            if known is None and key_of(header) != key_of(role)
        },
        tallies={"[line|lines] above the header [was|were] skipped": table.titles},
        is_last_resort=known is None and not has_use,
        findings=list(findings_of_table(table, request, choices)),
    )


def _requests_for_load(
    table: Table, request: Request, choices: Mapping[str, Known]
) -> dict[str, Known]:
    """For each resource with no column of use, find a column of requests to stand for its load.

    The result is by role. It gives that column for the resource's requests too, if they have none.
    """
    found = {}
    for resource in request.resources:
        if choices[resource].column is not None or resource in request.columns:
            continue
        asked = [
            Known(column, sense.unit.name if sense.unit else None, sense.meaning)
            for column in table.keys
            for sense in [headers.sense_of(table.header(column), request.resources)]
            if sense.resource == resource and sense.meaning in ASKED_FOR
            if is_phrase(table.header(column), request.resources)
        ]
        others = (headers.sense_of(table.header(one), request.resources) for one in table.keys)
        may_have_use = any(
            sense.resource == resource and sense.meaning in (Meaning.USE, Meaning.UNKNOWN)
            for sense in others
        )
        if asked and not may_have_use:
            found[resource] = min(asked, key=lambda one: one.meaning != Meaning.REQUEST)
            if choices[request_role(resource)].column is None:
                found[request_role(resource)] = found[resource]
    return found


def _choose(table: Table, role: str, request: Request, known: Mapping[str, Known] | None) -> Known:
    """Find one role's column and unit: from the user, from the format, or by its header."""
    own = (known or {}).get(role)
    column: str | None
    if role in request.columns:
        column = table.named(request.columns[role])
        if own is not None and isinstance(own.column, str) and own.column == column:
            return own
    elif own is not None:
        return own
    elif known is None or role in ("job", "time"):
        column = usual_column(table, role, request)
    else:
        column = table.find([role])
    if column is None or role in ("job", "time", "end") or not table.headers:
        return Known(column)
    unit = unit_in(table.header(column), role.removesuffix("_limit"))
    return Known(column, unit.name if unit else None)


def usual_column(table: Table, role: str, request: Request) -> str | None:
    """The column that the user named for a role, or else the one under a usual header, or None."""
    if role in request.columns:
        return table.named(request.columns[role])
    if role == "job":
        return job_column(table)
    if role in ("time", "end"):
        usual = headers.TIME if role == "time" else headers.END
        with_units = (f"{name} {unit}" for name in usual for unit in (*headers.TIME_UNITS, "utc"))
        return table.find(usual) or table.find(with_units)
    is_request = role not in request.resources
    resource = role.removesuffix("_limit") if is_request else role
    ranks = {}
    for column in table.keys:
        amounts = headers.describe(table.header(column), resource)
        if amounts and amounts.is_request == is_request:
            ranks[column] = amounts.rank
    if request.prefers_requests:
        meanings = {one: headers.sense_of(table.header(one), (resource,)).meaning for one in ranks}
        ranks = {one: ranks[one] for one in ranks if meanings[one] == Meaning.REQUEST} or ranks
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        choices = " or ".join(f"{table.header(column)} (column {column})" for column in best)
        fix = option("columns", {role: best[0]})
        raise InputError(f"{role} could be {choices}; name one, as in {fix}")
    return best[0] if best else None


def _with_date(table: Table, time: str) -> pl.Expr:
    """An expression for the column of times, joined to a column of dates if it has only clocks."""
    sample = table.sample(time)
    is_clock = bool(sample and re.fullmatch(r"\d\d?:\d\d[\d:.,]*( ?[AP]M)?", sample[0]))
    if is_clock and (date := table.find(["date", "day"])):
        return pl.concat_str(table.text(date), table.text(time), separator=" ")
    return pl.col(time)


def _check_complete(
    source: Source, table: Table, request: Request, chosen: Mapping[str, pl.Expr]
) -> None:
    """Raise StrayFileError, naming every missing column at once, if a needed role has none.

    A resource may be missing if it is optional, or if another file may have it.
    """
    absent = [resource for resource in request.resources if resource not in chosen]
    excused = set()
    if len(absent) < len(request.resources) and (request.optional or not source.alone):
        excused = {*absent, *map(request_role, absent)}
    needed = dict.fromkeys(["job", "time", *request.resources, *request.columns])
    present = {*chosen, *(["time"] if SAMPLE in chosen else [])}
    missing = [role for role in needed if role not in present | excused]
    if not missing:
        return
    if request.optional and absent == list(request.resources):
        missing = [role for role in missing if role not in request.resources[1:]]
    names = [
        f"{role} (no {request.columns[role]!r})" if role in request.columns else role
        for role in missing
    ]
    if table.headers:
        fix = option("columns", dict.fromkeys(missing, "HEADER"))
        has = f"its headers are {listing(map(table.header, table.keys), _MOST_HEADERS_SHOWN)}"
    else:
        fix = option("columns", dict.fromkeys(missing, "NUMBER"))
        has = f"it has no header, and its columns are numbered 1 to {table.frame.width}"
    message = f"no column for {', '.join(names)}; {has}. Name {_them(missing)} with {fix}"
    if "time" in missing and "time" not in request.columns:
        interval = option("interval", 60, typed="60s")
        message += f". If it is a log with no times, say how often it sampled, as in {interval}"
    raise StrayFileError(message)


def _them(roles: list[str]) -> str:
    return "it" if len(roles) == 1 else "them"
