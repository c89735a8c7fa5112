"""Which column of a table has which role."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.trace.formats.common import headers, vocabulary
from sbp_gym.trace.formats.common.labels import repeats_containers
from sbp_gym.trace.formats.common.meaning import (
    ASKED_FOR,
    Meaning,
    Sense,
    counter_unit,
    interpret,
    is_phrase,
    qualifying_labels,
    resources_in,
    unit_in,
)
from sbp_gym.trace.formats.common.rows import (
    LABEL,
    LIMITS,
    LOAD,
    PART,
    SAMPLE,
    SCOPE,
    SKIP,
    Finding,
    Request,
    Rows,
    limit_role,
)
from sbp_gym.trace.sources import Source, StrayFileError, Table, key_of, words_of
from sbp_gym.wording import listing, option

_MOST_HEADERS_SHOWN = 20
_PROBE_ROWS = 100_000


class Known(NamedTuple):
    """What a format knows of a role.

    Attributes:
        column: the table's, or an expression on the table.
        unit: that of its bare numbers.
        meaning: what a resource's values are, if not its use, or a limit's if not a limit.
        name: what the notes call an expression.
    """

    column: str | pl.Expr | None
    unit: str | None = None
    meaning: Meaning | None = None
    name: str = ""


def pick_columns(
    source: Source,
    request: Request,
    known: Mapping[str, Known] | None = None,
    table: Table | None = None,
) -> Rows:
    """The source's cells by role.

    A role's column is the one that the user named, or else the one that the format knows. A format
    that knows no columns gets those under usual headers, and the table's other text as labels.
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

    if "job" not in request.columns and _is_one_job(source, table, columns, chosen, known):
        columns.pop("job", None)
        chosen["job"] = pl.lit(job_of_file(source, resources, request))
    if known is None and "job" in columns:
        chosen |= _about_the_job(table, columns)
    if "time" in columns:
        chosen["time"] = _with_date(table, columns["time"])
    elif "job" in columns and request.interval and not {"time", SAMPLE} & set(chosen):
        chosen[SAMPLE] = _sample_numbers(table, columns["job"])
    _check_complete(source, table, request, chosen)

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
        separator=table.separator,
        headers={
            role: header
            for role, header in described.items()
            if known is None and key_of(header) != key_of(role)
        },
        tallies={"lines above the header were skipped": table.titles},
        is_last_resort=known is None and not has_use,
        findings=list(_findings(table, request, choices)),
    )


def _requests_for_load(
    table: Table, request: Request, choices: Mapping[str, Known]
) -> dict[str, Known]:
    """For each resource with no column of use, the column of what was asked for."""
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
            if choices[limit_role(resource)].column is None:
                found[limit_role(resource)] = found[resource]
    return found


def _findings(table: Table, request: Request, choices: Mapping[str, Known]) -> Iterator[Finding]:
    """The columns of resources that were taken, and the others that hold some kind of amount."""
    taken = {one.column for one in choices.values() if isinstance(one.column, str)}
    names = {one.name for one in choices.values()}
    for resource in request.resources:
        for role, taken_as in ((resource, LOAD), (limit_role(resource), LIMITS)):
            column, _, meaning, name = choices[role]
            if column is None:
                continue
            name = table.header(column) if isinstance(column, str) else name or role
            if meaning is None:
                said = headers.sense_of(name, request.resources).meaning
                usual = Meaning.USE if taken_as == LOAD else Meaning.LIMIT
                meaning = said if said in ASKED_FOR else usual
            reason = "you named it" if role in request.columns else ""
            yield Finding(name, resource, meaning, taken_as, reason)
    if any(isinstance(choices[resource].column, pl.Expr) for resource in request.resources):
        return  # Which columns an expression reads is for its format to say.
    for column in table.keys:
        header = table.header(column)
        sense = headers.sense_of(header, request.resources)
        is_numeric = table.frame.schema[column].is_numeric()
        is_an_amount = sense.resource or (is_numeric and sense.meaning == Meaning.OTHER)
        if is_an_amount and column not in taken and header not in names:
            yield left_out(header, sense, request)


def left_out(name: str, sense: Sense, request: Request) -> Finding:
    if sense.meaning == Meaning.OTHER or sense.resource is None:
        reason = f"it is {sense.thing or 'of no resource that was asked for'}"
    elif sense.resource not in request.resources:
        reason = f"{sense.resource} was not asked for"
    elif sense.meaning in (Meaning.USE, Meaning.UNKNOWN):
        reason = f"it is another measure of {sense.resource}"
    else:
        reason = f"it is {sense.description}"
    return Finding(name, sense.resource, sense.meaning, None, reason)


def _choose(table: Table, role: str, request: Request, known: Mapping[str, Known] | None) -> Known:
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
    """The column that the user named for a role, or else the one under a usual header."""
    if role in request.columns:
        return table.named(request.columns[role])
    if role == "job":
        return _job_column(table)
    if role in ("time", "end"):
        usual = headers.TIME if role == "time" else headers.END
        with_units = (f"{name} {unit}" for name in usual for unit in (*headers.TIME_UNITS, "utc"))
        return table.find(usual) or table.find(with_units)
    is_limit = role not in request.resources
    resource = role.removesuffix("_limit") if is_limit else role
    ranks = {}
    for column in table.keys:
        amounts = headers.describe(table.header(column), resource)
        if amounts and amounts.is_limit == is_limit:
            ranks[column] = amounts.rank
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        choices = " or ".join(f"{table.header(column)} (column {column})" for column in best)
        fix = option("columns", {role: best[0]})
        raise InputError(f"{role} could be {choices}; name one, as in {fix}")
    return best[0] if best else None


def _job_column(table: Table) -> str | None:
    job, pod = table.find([*headers.JOB, *headers.VAGUE_JOB]), table.find(["pod"])
    if job is None or pod is None or table.frame[job].n_unique() > table.frame[pod].n_unique():
        return job
    # Beside a pod, "job" is often the name of Prometheus's scrape job.
    is_scrape_job = table.text(job).str.contains(r"^kube[\w-]*$|cadvisor").all()
    return pod if table.frame.select(is_scrape_job).item() else job


def _is_one_job(
    source: Source,
    table: Table,
    columns: Mapping[str, str],
    chosen: Mapping[str, pl.Expr],
    known: Mapping[str, Known] | None,
) -> bool:
    """Whether the whole file is one job, as each file of a folder is unless it says otherwise."""
    if "job" not in chosen:
        return not source.alone or (known is not None and "job" in known)
    if source.alone or not {"job", "time"} <= set(columns) or "end" in chosen:
        return False
    is_vague = table.keys.get(columns["job"]) in headers.VAGUE_JOB
    return is_vague and table.frame.height > 1 and table.frame[columns["time"]].is_unique().all()


def job_of_file(source: Source, resources: Sequence[str], request: Request) -> str:
    """The file's name. cpu/web.csv and memory/web.csv are one job, so such words are left out."""
    if source.alone or len(resources) == len(request.resources):
        return str(source.name)
    pieces = re.split(r"([\W_]+)", str(source.name))
    return "".join(piece for piece in pieces if not resources_in(piece, request.resources))


def _about_the_job(table: Table, columns: Mapping[str, str]) -> dict[str, pl.Expr]:
    """The columns that tell apart jobs of one name, and the parts of one job."""
    job = columns["job"]
    unused = [column for column in table.frame.columns if column not in columns.values()]

    def find(names: tuple[str, ...]) -> list[str]:
        keys = set(map(key_of, names))
        return [column for column in unused if table.keys.get(column) in keys]

    scopes = find(headers.SCOPE) + (find(headers.TASK) if table.keys.get(job) == "jobid" else [])
    parts = find(headers.PART)[:1]
    extra = {}
    if scopes:
        extra[SCOPE] = pl.concat_str(map(table.text, scopes), separator="/", ignore_nulls=True)
    if parts:
        extra[PART] = table.text(parts[0]).fill_null("")
        extra[SKIP] = repeats_containers(extra[PART], [job, *scopes])
    if (not_use := _rows_that_are_not_use(table, columns, unused)) is not None:
        extra[SKIP] = pl.coalesce(not_use, extra[SKIP]) if parts else not_use
    for column in unused:
        header = table.header(column)
        if column in scopes + parts or not header or headers.tells_state(header):
            continue
        is_text = table.frame.schema[column] == pl.String and not table.holds_values(column)
        is_row_number = key_of(header) in ("id", "index")
        if is_text or (headers.names_things(header) and not is_row_number):
            extra[LABEL + header] = pl.col(column)
    return extra


def _rows_that_are_not_use(
    table: Table, columns: Mapping[str, str], unused: list[str]
) -> pl.Expr | None:
    """The reason to skip a row, where a column such as mode tells apart a job's series."""
    kinds = [column for column in unused if table.keys.get(column) in vocabulary.KIND_LABELS]
    if not kinds or "time" not in columns:
        return None
    probe = table.frame.head(_PROBE_ROWS)
    key = [columns["job"], columns["time"]]
    for column in kinds:
        if probe.schema[column] != pl.String or probe.n_unique([*key, column]) == probe.n_unique(
            key
        ):
            continue
        values = table.frame[column].drop_nulls().unique().to_list()
        if qualifying_labels({table.keys[column]: values}):
            senses = {value: interpret("", qualifier=value) for value in filter(is_phrase, values)}
            reasons = {
                value: f"have the {table.header(column)} {value}, which is {sense.description}"
                for value, sense in senses.items()
                if sense.meaning not in (Meaning.USE, Meaning.UNKNOWN)
            }
            if 0 < len(reasons) < len(values):
                return pl.col(column).replace_strict(reasons, default=None)
    return None


def _with_date(table: Table, time: str) -> pl.Expr:
    """A column of clock times goes with the column of dates beside it."""
    sample = table.sample(time)
    is_clock = bool(sample and re.fullmatch(r"\d\d?:\d\d[\d:.,]*( ?[AP]M)?", sample[0]))
    if is_clock and (date := table.find(["date", "day"])):
        return pl.concat_str(table.text(date), table.text(time), separator=" ")
    return pl.col(time)


def _sample_numbers(table: Table, job: str) -> pl.Expr:
    """In a log with no times, each sample begins with the header, or else when a name recurs."""
    if table.blocks is not None:
        return pl.lit(table.blocks)
    names = [column for column in table.frame.columns if not table.holds_values(column)]
    numbers, sample, seen = [], 0, set[tuple[object, ...]]()
    for row in table.frame.select(list(dict.fromkeys([job, *names]))).iter_rows():
        if row in seen:
            sample, seen = sample + 1, set()
        seen.add(row)
        numbers.append(sample)
    return pl.lit(pl.Series(numbers, dtype=pl.Int64))


def _check_complete(
    source: Source, table: Table, request: Request, chosen: Mapping[str, pl.Expr]
) -> None:
    """Name every missing column at once. Another file may have the other resources."""
    absent = [resource for resource in request.resources if resource not in chosen]
    excused = set()
    if len(absent) < len(request.resources) and (request.optional or not source.alone):
        excused = {*absent, *map(limit_role, absent)}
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
