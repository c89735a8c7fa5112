"""The reader's first stage, which reads every source's rows and sets stray files aside."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from sbp_gym.ingest.formats import collected, format_of, opendc
from sbp_gym.ingest.formats.common import Format, Meaning, Request, Rows, headers
from sbp_gym.ingest.formats.common.rows import FILE, LABEL, LOAD, OF_OWNERS, SAMPLE, request_role
from sbp_gym.ingest.formats.common.sense import ASKED_FOR
from sbp_gym.ingest.reader.account import Account
from sbp_gym.ingest.reader.assumptions import report_meanings
from sbp_gym.ingest.reader.choose import Candidate, choose, no_load
from sbp_gym.ingest.reader.settings import Settings
from sbp_gym.ingest.sources import Found, Source, StrayFileError, find_sources, key_of
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import blame
from sbp_gym.support.wording import counted, listing
from sbp_gym.trace.model import check_rows


class _Piece(NamedTuple):
    """A piece of a trace: rows that one format read from one of the user's files or tables."""

    source: Source
    format: Format
    rows: Rows


@dataclass
class Gathered:
    """The rows of all the sources, not yet parsed, and where they came from.

    Attributes:
        batches: rows that can be parsed alike. Usually there is one batch.
        formats: the formats of the sources, the commonest first.
        sources: how many files, sheets or frames were read.
        paths: the files on disk that were read, and the strays that have the same suffix.
    """

    batches: list[Rows] = field(default_factory=list)
    formats: list[Format] = field(default_factory=list)
    sources: int = 0
    paths: list[Path] = field(default_factory=list)


def gather(given: list[object], settings: Settings, account: Account) -> Gathered:
    """Read the paths and frames that a user gave, and group their rows into batches.

    Files that hold no usage are left out with a note, and so are a monitor's series that are not
    needed. Raises InputError if nothing can be read.
    """
    request = settings.request

    def names_things(header: str | None, number: str) -> bool:
        named = request.columns.get("job", "")
        if header is None or named == number:
            return named == number
        return headers.names_things(header) or key_of(header) == key_of(named) != ""

    found = find_sources(given, names_things)
    pieces, strays = _read_sources(found, settings)
    if not pieces and found.archives:
        pieces, strays = _read_sources(found.open_archives(), settings)
    else:
        strays |= dict.fromkeys(
            found.archives, StrayFileError("it is an archive beside other data")
        )
    if not pieces:
        raise _nothing_read(strays, found)
    pieces = _without_strays(pieces, strays, request)
    _report_files(pieces, account)
    with blame(listing(dict.fromkeys(piece.source.label for piece in pieces))):
        pieces = _with_measures_chosen(pieces, request, account)
    _report_strays(pieces, strays, found, account)
    report_meanings(
        account, [piece.rows.measure for piece in pieces if piece.rows.measure], request
    )

    sources = dict.fromkeys(piece.source for piece in pieces)
    paths = [source.path for source in sources if source.path]
    kinds = {source.name.suffix for source in sources} - {""}
    paths += [stray.path for stray in strays if stray.path and stray.name.suffix in kinds]
    for piece in pieces:
        if piece.format is opendc.FORMAT and piece.source.path:
            paths += map(piece.source.path.with_name, (opendc.TASKS, opendc.FRAGMENTS))
    formats = Counter(piece.format for piece in pieces)
    commonest_first = [one for one, _ in formats.most_common()]
    return Gathered(_batches(pieces), commonest_first, len(sources), paths)


def _read_sources(
    found: Found, settings: Settings
) -> tuple[list[_Piece], dict[Source, InputError]]:
    """Read each source in its format. Return the rows, and the error of each source that failed.

    An error is kept and not raised, since its source may be only a stray file.
    """
    pieces: list[_Piece] = []
    strays: dict[Source, InputError] = {}
    rows_read = 0
    for source in found.sources:
        try:
            chosen = settings.format or format_of(source, settings.request)
            batches = list(chosen.read(source, settings.request))
        except InputError as error:
            strays[source] = error
            continue
        finally:
            source.release()
        pieces += [_Piece(source, chosen, rows) for rows in batches]
        rows_read += sum(rows.frame.height for rows in batches)
        check_rows(rows_read, f"{source.label}: the trace has")
    return pieces, strays


def _nothing_read(strays: dict[Source, InputError], found: Found) -> InputError:
    """The error to raise when no source could be read: that of the likeliest file to be data.

    That is a file with a table's suffix, of the commonest kind.
    """
    if not strays:
        return next(iter(found.damaged.values()), InputError("the trace has no file with rows"))
    kinds = Counter(source.name.suffix for source in strays)

    def likelihood(source: Source) -> tuple[bool, bool, int]:
        is_table = source.name.suffix in (".csv", ".tsv", ".parquet", ".json")
        return is_table, not isinstance(strays[source], StrayFileError), kinds[source.name.suffix]

    source = max(strays, key=likelihood)
    others = f" (nor could {counted(len(strays) - 1, 'other file')} be read)" * (len(strays) > 1)
    return InputError(f"{source.label}: {strays[source]}{others}")


def _resources(rows: Rows, request: Request) -> list[str]:
    return [resource for resource in request.resources if resource in rows.frame.columns]


def _without_strays(
    pieces: list[_Piece], strays: dict[Source, InputError], request: Request
) -> list[_Piece]:
    """Move to ``strays`` the sources that serve only as a last resort, if better ones are there.

    Those are files with no times, files of requests alone, and values of no stated resource.
    """
    has_times = any(SAMPLE not in piece.rows.frame.columns for piece in pieces)
    certain = {
        resource
        for piece in pieces
        if _is_surely_load(piece.rows)
        for resource in _resources(piece.rows, request)
    }
    understood = {piece.source for piece in pieces if not _is_guessed(piece.rows)}
    kept = []
    for piece in pieces:
        rows = piece.rows
        has_better = certain & set(_resources(rows, request))
        if has_times and SAMPLE in rows.frame.columns:
            strays[piece.source] = StrayFileError("it has no times, and the other files do")
        elif rows.is_last_resort and certain:
            strays[piece.source] = StrayFileError("it holds only requests, and the others hold use")
        elif has_better and piece.source not in understood:
            strays[piece.source] = StrayFileError("nothing says which resource its values are of")
        else:
            kept.append(piece)
    return kept or pieces


def _is_guessed(rows: Rows) -> bool:
    """Whether rows are of a monitor's series whose resource is only a guess."""
    return rows.measure is not None and rows.measure.guessed


def _is_surely_load(rows: Rows) -> bool:
    """Whether rows can be the load as they are: not requests as a last resort, nor a guess."""
    if rows.measure is None:
        return not rows.is_last_resort
    return rows.measure.sense.meaning in (Meaning.USE, Meaning.UNKNOWN) and not _is_guessed(rows)


def _with_measures_chosen(pieces: list[_Piece], request: Request, account: Account) -> list[_Piece]:
    """Keep every table, and the monitor's series that are chosen as load, requests or capacity."""
    files = {source: number for number, source in enumerate({one.source: 0 for one in pieces})}
    kept = [piece for piece in pieces if piece.rows.measure is None]
    errors = []
    for resource in request.resources:
        own = [piece for piece in pieces if resource in piece.rows.frame.columns]
        measured = [
            (Candidate(piece.rows.measure, files[piece.source]), piece)
            for piece in own
            if piece.rows.measure
        ]
        has_table = len(measured) < len(own)
        choice = choose([one for one, _ in measured], resource, request, has_table=has_table)
        if measured and not has_table and not choice.roles:
            errors.append(no_load(resource, choice))
        account.findings |= dict.fromkeys(choice.findings)
        kept += [
            piece._replace(rows=_taken_as(piece.rows, resource, choice.roles[candidate]))
            for candidate, piece in measured
            if candidate in choice.roles
        ]
    if errors and not (kept and request.optional):
        raise errors[0]
    return sorted(kept, key=lambda piece: files[piece.source])


def _taken_as(rows: Rows, resource: str, role: str) -> Rows:
    """Mark rows as LOAD, REQUESTS or CAPACITY. Requests that stand for load stay requests too."""
    if role == LOAD and rows.measure and rows.measure.sense.meaning in ASKED_FOR:
        frame = rows.frame.with_columns(pl.col(resource).alias(request_role(resource)))
        return replace(rows, frame=frame)
    return replace(rows, taken_as=role)


def _report_strays(
    pieces: list[_Piece], strays: dict[Source, InputError], found: Found, account: Account
) -> None:
    """Note the files that were ignored, or raise the error of one that seems to be damaged data.

    A file with the same suffix as the data may be data. If it is damaged the reading stops, and if
    it holds numbers its note is a warning.
    """
    kinds = {piece.source.name.suffix.lower() for piece in pieces}
    for label, error in found.damaged.items():
        if kinds & set(map(str.lower, Path(label).suffixes or [""])):
            raise error
        account.remark(f"Ignored {error}.")
    groups: dict[bool, list[Source]] = defaultdict(list)
    for source, error in strays.items():
        is_like_the_data = source.name.suffix.lower() in kinds
        if is_like_the_data and not isinstance(error, StrayFileError):
            raise InputError(f"{source.label}: {error}")
        groups[is_like_the_data and _has_numbers(source)].append(source)
    for may_be_data, sources in groups.items():
        reason = str(strays[sources[0]]).partition(". ")[0]
        names = listing(str(source.name) for source in sources)
        first = "the first, " * (len(sources) > 1)
        text = f"Ignored {counted(len(sources), 'file')}: {names} ({first}since {reason})."
        account.remark(text, warn=may_be_data)


def _has_numbers(source: Source) -> bool:
    try:
        return any(map(source.table.holds_values, source.table.frame.columns))
    except InputError:
        return False
    finally:
        source.release()


def _described(role: str) -> str:
    """A column's role as a note names it. "cpu_limit" alone would suggest a Kubernetes limit."""
    is_request = role.endswith(request_role(""))
    return f"{role} (the request)" if is_request else role


def _report_files(pieces: list[_Piece], account: Account) -> None:
    """Copy into the account all that the formats noted, and warn of folders with no times."""
    for _, _, rows in pieces:
        account.findings |= dict.fromkeys(rows.findings)
        for what, count in rows.tallies.items():
            account.tally(count, what)
        if rows.headers:
            choices = (f"{_described(role)} from {header}" for role, header in rows.headers.items())
            account.remark(f"Read {', '.join(choices)}.")
        for remark in rows.remarks:
            account.remark(remark)
        for warning in rows.warnings:
            account.remark(f"{warning}.", warn=True)
    untimed = (piece.source for piece in pieces if SAMPLE in piece.rows.frame.columns)
    if len(folders := {source.name.parent for source in untimed}) > 1:
        account.remark(
            f"The files have no times, so those of all {len(folders):,} folders start together. "
            "If each folder is a day, read one folder.",
            warn=True,
        )


def _with_file_number(frame: pl.DataFrame, number: int) -> pl.DataFrame:
    """Add the column FILE, which holds this number in every row.

    The new column is stored in the same chunks as the others, or Polars would copy them all.
    """
    lengths = frame.to_series().chunk_lengths()
    chunks = [pl.repeat(number, length, dtype=pl.UInt32, eager=True) for length in lengths]
    return frame.with_columns(pl.concat(chunks, rechunk=False).alias(FILE))


def _batches(pieces: list[_Piece]) -> list[Rows]:
    """Join the files that are alike, so that one decimal mark and one time unit hold for all."""
    groups: dict[tuple[object, ...], list[Rows]] = defaultdict(list)
    files = {source: number for number, source in enumerate({one.source: 0 for one in pieces})}
    for source, chosen, rows in pieces:
        if chosen is collected.FORMAT:
            rows = replace(rows, has_unique_names=True)
        if len(files) > 1 and rows.taken_as == LOAD:
            rows = replace(rows, frame=_with_file_number(rows.frame, files[source]))
        schema = rows.frame.schema
        shape = {
            (name, schema[name].is_temporal())
            for name in schema
            if not name.startswith(LABEL) and name not in OF_OWNERS
        }
        units = frozenset(rows.units.items()), frozenset(rows.totals.items())
        hints = rows.time_unit_hint, rows.counters, units
        purpose = rows.taken_as, rows.is_free, rows.documented
        groups[chosen.name, frozenset(shape), hints, purpose].append(rows)
    batches = []
    for group in groups.values():
        frame = pl.concat([rows.frame for rows in group], how="diagonal_relaxed")
        intervals = {rows.interval for rows in group}
        interval = intervals.pop() if len(intervals) == 1 else None
        batches.append(replace(group[-1], frame=frame, interval=interval))
    return batches
