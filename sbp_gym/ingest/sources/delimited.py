"""Reading a text table whose cells stand between commas, semicolons, tabs or bars."""

import csv
import re
from collections import Counter
from collections.abc import Callable

import polars as pl

from sbp_gym.ingest.sources.aligned import TIME_LINE, read_aligned, with_plain_spaces
from sbp_gym.ingest.sources.aligned_cells import cells_of
from sbp_gym.ingest.sources.table import (
    TERMINAL_CODE,
    StrayFileError,
    Table,
    is_header,
    is_value,
    numbered,
)
from sbp_gym.support.errors import InputError
from sbp_gym.trace.model import check_rows
from sbp_gym.trace.units import NUMBER

NamesThings = Callable[[str | None, str], bool]
"""A test of whether a column holds names, given its header (or None) and its number from "1".

Such a column stays text even if it looks numeric, since 007 and 7 are two jobs.
"""

_SEPARATORS = ";\t,|"
_SPACES = " "
_NO_ROW = rf"# |(?=[A-Z][a-z]{{2}}, ){TIME_LINE}"
"""The pattern of a line that is no row: a comment, or a date whose comma is no separator."""
_COMMA_IN_A_LIST = re.compile(r",(?=[\w/:.]+=)")
"""Matches a comma within one cell's list, as in Slurm's cpu=4,mem=16G."""
_SAMPLE_BYTES, _SAMPLE_LINES = 65_536, 200
_LONGEST_LINE = 4_000_000
"""The longest line, in bytes, that a table is sure to be allowed."""
_OVERFLOW = "overflow"
"""The name of an extra column, which catches any cell beyond the last header."""
_POLARS_ERRORS = pl.exceptions.PolarsError, pl.exceptions.PanicException
_RAGGED = "more cells than the header; are its decimals commas?"
_FEWEST_LINES = 4
"""The fewest whole lines from which a long file's layout is judged."""


def read_text_table(data: bytes, names_things: NamesThings, separator: str = "") -> Table:
    """Parse UTF-8 text into a Table, whether its cells are delimited or lined up with spaces.

    The separator is detected unless it is given. Columns that ``names_things`` picks stay text.
    """
    check_rows(data.count(b"\n"), "it has")
    if b"\x1b" in data:
        data = re.sub(TERMINAL_CODE.encode(), b"", data)
    if stated := re.match(rb'"?sep=([^\r\n"])"?[,;\t]*\r?\n', data):  # For Excel; Grafana adds it.
        separator, data = stated[1].decode(errors="replace"), data[stated.end() :]
    if data.startswith(b";") and b";" not in data[-_SAMPLE_BYTES:].rstrip().rpartition(b"\n")[2]:
        data = re.sub(rb"(?m)^[ \t]*;.*\n", b"", data)  # Comments, and not an empty first cell.
    lines = _first_lines(data)
    if not any(line.strip() for line in lines):
        raise StrayFileError("it holds no rows")
    try:
        separator = separator or _separator(lines)
        if separator == _SPACES:
            return read_aligned(data.decode())
        return _read_delimited(data, lines, separator, names_things)
    except (csv.Error, *_POLARS_ERRORS) as error:
        reason = str(error).partition("\n")[0]
        if "more fields" in reason:
            reason = f"some lines have {_RAGGED}"
        raise InputError(f"cannot read it: {reason}") from None


def _first_lines(data: bytes) -> list[str]:
    """The first whole lines of a file, from which its layout is judged.

    A table with a column for each job can have very long lines, so more is read if need be.
    """
    for size in (_SAMPLE_BYTES, _FEWEST_LINES * _LONGEST_LINE):
        lines = data[:size].decode(errors="ignore").split("\n", _SAMPLE_LINES)
        if len(data) <= size and len(lines) <= _SAMPLE_LINES:
            return lines
        if len(lines) > _FEWEST_LINES:
            return lines[:-1]
    raise StrayFileError(f"a line may hold at most {_LONGEST_LINE:,} bytes")


def _split(lines: list[str], separator: str) -> list[list[str]]:
    return [next(csv.reader([line.rstrip("\r")], delimiter=separator), []) for line in lines]


def _separator(lines: list[str]) -> str:
    """Detect the separator: the character that gives the most lines the same number of cells.

    A space means that the table is lined up with spaces.
    """

    def agreement(rows: list[list[str]]) -> int:
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values(), default=0)

    filled = [with_plain_spaces(line) for line in lines if line.strip()]
    rows = [line for line in filled if not re.match(_NO_ROW, line.strip())]
    filled = rows or filled
    if all("|" in line for line in filled):
        filled = [_COMMA_IN_A_LIST.sub("", line) for line in filled]
    text = "".join(filled)
    scores = {mark: agreement(_split(filled, mark)) if mark in text else 0 for mark in _SEPARATORS}
    best = max(_SEPARATORS, key=scores.__getitem__)
    spaced = agreement([cells_of(line) for line in filled]) if _SPACES in text else 0
    if 2 * scores[best] <= len(filled):
        return _SPACES if spaced > scores[best] else best
    # An aligned table can have a comma in every row, but has none in its header.
    aligned = best not in filled[0] and best + _SPACES not in text and spaced > scores[best]
    return _SPACES if aligned else best


def _header_line(rows: list[list[str]]) -> int:
    """The index of the table's first row. Titles above it have fewer cells than most rows."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise StrayFileError("it holds no rows")
    usual = Counter(count for count in reversed(filled) if count).most_common(1)[0][0]
    width = Counter(len(row) for row in reversed(rows) if row).most_common(1)[0][0]

    def is_full(line: int) -> bool:
        row = rows[line]
        has_index = len(row) == usual > 2 and not row[0].strip()  # pandas leaves its header blank.
        return filled[line] + has_index >= usual

    number = next(filter(is_full, range(len(rows))))
    # Where most cells are blank, a title can be as full as a row. The header is fuller.
    for later in range(number + 1, len(rows)):
        if any(map(is_value, rows[later - 1])) or any(map(is_value, rows[later])):
            break
        if filled[later] == width > filled[number]:
            return later
    while number and _are_both_data(rows[number - 1], rows[number]):
        number -= 1
    return number


def _are_both_data(row: list[str], below: list[str]) -> bool:
    """Whether a row and the one below are both data: several of its values stand above values.

    This keeps the first row of a table with no header, even if that row has blank cells.
    """
    pairs = zip(row, below, strict=False)
    return len(row) == len(below) and sum(all(map(is_value, pair)) for pair in pairs) > 1


def _read_delimited(
    data: bytes, lines: list[str], separator: str, names_things: NamesThings
) -> Table:
    """Parse text with a known separator into a Table. ``lines`` are the first lines of ``data``."""
    rows = _split(lines, separator)
    top = _header_line(rows)
    headers = tuple(rows[top]) if is_header(rows[top], rows[top + 1 :]) else ()
    first_row = top + bool(headers)
    columns = numbered(len(rows[top]))
    body = memoryview(data)[sum(len(line.encode()) + 1 for line in lines[:first_row]) :]

    def read(numeric: set[str]) -> pl.DataFrame:
        schema = {name: pl.Float64 if name in numeric else pl.String for name in columns}
        schema[_OVERFLOW] = pl.String
        header = separator.join(schema).encode() + b"\n"
        return pl.read_csv(b"".join([header, body]), separator=separator, schema=schema)

    numeric = set()
    # Where a comma may be the decimal mark, 2.000 must stay text until that is settled.
    if separator == "," or b"," not in data:
        example = next((row for row in rows[first_row:] if any(row)), [])
        for position, (column, cell) in enumerate(zip(columns, example, strict=False)):
            header = headers[position] if headers else None
            if re.fullmatch(NUMBER, cell) and not names_things(header, column):
                numeric.add(column)
    try:
        frame = read(numeric)
    except _POLARS_ERRORS:
        frame, numeric = read(set()), set()
    overflows = frame[_OVERFLOW].str.strip_chars().str.len_bytes() > 0
    if overflows.any():
        raise InputError(f"line {first_row + overflows.arg_true()[0] + 1} has {_RAGGED}")
    frame, blocks = frame.drop(_OVERFLOW), None
    if headers and not numeric:
        frame, blocks = _without_repeated_headers(frame, headers)
    titles = sum(any(cell.strip() for cell in row) for row in rows[:top])
    table = Table(frame, headers, separator, titles, blocks)
    first_time = re.match(TIME_LINE, lines[top - 1].strip()) if top else None
    if first_time and frame.width > 1 and not (table.has("time") or table.has("timestamp")):
        return _with_time_lines(table, first_time[1])
    return table


def _with_time_lines(table: Table, first_time: str) -> Table:
    """Turn the lines that hold only a time, as a log has above each poll, into a last column.

    ``first_time`` is the time that stood above the header, and so holds for the first poll.
    """
    is_alone = pl.all_horizontal(pl.exclude("1").is_null())
    stated = pl.when(is_alone).then(table.text("1").str.strip_suffix(".0").str.extract(TIME_LINE))
    times = table.frame.select(stated).to_series()
    if times.null_count() == len(times):
        return table
    filled = times.forward_fill().fill_null(first_time).alias(str(table.frame.width + 1))
    frame = table.frame.with_columns(filled).filter(times.is_null())
    return Table(frame, table.headers and (*table.headers, "time"), table.separator)


def _without_repeated_headers(
    frame: pl.DataFrame, headers: tuple[str, ...]
) -> tuple[pl.DataFrame, pl.Series | None]:
    """Drop the rows that repeat the header, as appending to a log makes.

    Also return, for each row that is left, how many repeats stood above it; or None if there were
    none. A repeat's first cell may differ from the header's, as a time or by a byte order mark.
    """
    pairs = [(frame[str(number)], header) for number, header in enumerate(headers, 1) if header]
    repeats = pl.repeat(True, frame.height, eager=True)
    for cells, header in pairs[-2:] if len(pairs) > 2 else pairs[-1:]:
        repeats &= cells.eq_missing(header)
    if not repeats.any():
        return frame, None
    return frame.filter(~repeats), repeats.cum_sum().filter(~repeats)
