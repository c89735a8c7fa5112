"""Text whose columns are lined up with spaces, as commands print it.

A cell may hold single spaces, may be blank, or may be so long that it pushes the next one along.
So a line is split at its spaces if that gives the right number of cells, and otherwise by where
its words stand under the header. A log may repeat the header, with the time on a line above it.
"""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from sbp_gym.trace.sources.table import (
    StrayFileError,
    Table,
    is_amount,
    is_header,
    is_value,
    key_of,
    numbered,
)

_QUOTED = r'"[^"]*"'
_DATE_AND_CLOCK = r"\d{1,4}[-./]\d\d?[-./]\d{1,4} \d\d?:\d\d\S*(?: [AP]M| UTC| [+-]\d{4})*"
_USE_AND_LIMIT = r"[^ \t]+ / [^ \t]+"
_AMOUNT_AND_UNIT = r"[\d.,]+ (?:[kKMGT]i?B\b|B\b|%)"
_WORD = r"[^ \t\r]+"
_CELL = "|".join([_QUOTED, _DATE_AND_CLOCK, _USE_AND_LIMIT, _AMOUNT_AND_UNIT, _WORD])
_PHRASE = rf"{_WORD}(?: {_WORD})*"
_RULER = r"^[ \t]*[-=]{2}[-= \t]*$"
_ISO_TIME = r"\d{4}-\d\d-\d\d[T ][\d:.,]+(?: ?(?:Z|UTC|[+-][\d:]+))?"
_CLOCK_AND_ZONE = r"\d\d:\d\d:\d\d(?: [AP]M)?(?: [A-Z]+| [+-]\d{2,4})?"
_AS_DATE_PRINTS = (
    r"[A-Z][a-z]{2},? +(?:[A-Z][a-z]{2} +\d\d?|\d\d? [A-Z][a-z]{2}) "
    rf"(?:{_CLOCK_AND_ZONE} \d{{4}}|\d{{4}} {_CLOCK_AND_ZONE})"
)
"""The order of its parts depends on the locale."""
TIME_LINE = (
    r"^[-=#*\[ ]*(?:(?i:timestamp|time|date) ?[:=] ?)?"
    rf"(\d{{10}}(?:\.\d+)?|{_ISO_TIME}|{_AS_DATE_PRINTS})[-=#*\] ]*$"
)
_SAMPLE_LINES = 200
_FEWEST_VALUES = 2
"""In a row of data. A header may have one, if a logger stamps it with the time."""


class _Header(NamedTuple):
    """The header's line number, its cells, and the stretch of the line that each stands over.

    With ``is_fixed``, those stretches are the columns' whole widths.
    """

    line: int
    cells: list[str]
    spans: list[tuple[int, int]]
    is_fixed: bool = False


def cells_of(line: str) -> list[str]:
    return re.findall(_CELL, line)


def read_aligned(text: str) -> Table:
    lines = pl.Series("line", text.split("\n"))
    lines = lines.str.strip_chars_end()
    times = lines.str.extract(TIME_LINE)
    sample = lines.filter(times.is_null()).head(_SAMPLE_LINES).to_list()
    rows = [cells_of(line) for line in sample]
    widths = Counter(len(row) for row in rows if any(map(is_amount, row)))
    if not widths:
        raise StrayFileError("it holds no table of numbers")
    width = widths.most_common(1)[0][0]
    headerless = _fixed_widths(text.split("\n", _SAMPLE_LINES)[:-1])
    header = None if headerless else _ruled_header(sample) or _find_header(sample, rows, width)

    log = pl.DataFrame({"line": lines, "time": times.forward_fill()}).filter(times.is_null())
    titles = 0
    if header:
        titles = sum(bool(line) for line in sample[: header.line])
        width = len(header.cells)
        ending = " ".join(" ".join(header.cells[1:]).split())
        repeats = pl.col("line").str.replace_all(r"\s+", " ").str.ends_with(ending)
        log = log.slice(header.line + 1).with_columns(block=repeats.cum_sum()).filter(~repeats)
    log = log.filter(pl.col("line") != "", ~pl.col("line").str.contains(_RULER))
    layout = header or headerless
    width = len(layout.spans) if layout else width
    frame = _split_lines(log["line"], width, layout)
    headers = [cell.strip('"') for cell in header.cells] if header else []
    has_times = {"time", "timestamp"} & set(map(key_of, headers))
    if log["time"].n_unique() > 1 and not has_times:
        frame = frame.with_columns(log["time"].alias(str(width + 1)))
        headers.append("time")
    if header is None:
        return Table(frame, (), " ")
    blocks = log["block"] if log["block"].n_unique() > 1 else None
    return Table(frame, tuple(headers), " ", titles, blocks)


def _outside(spans: list[tuple[int, int]]) -> list[tuple[int, int | None]]:
    """The start and the length of what lies between the columns, and after the last."""
    gaps = [(end, start - end) for (_, end), (start, _) in pairwise(spans)]
    return [*gaps, (spans[-1][1], None)]


def _fits(lines: pl.Series, spans: list[tuple[int, int]]) -> pl.Series:
    gaps = (pl.first().str.slice(*gap).str.strip_chars() == "" for gap in _outside(spans))
    return lines.to_frame().select(pl.all_horizontal(gaps)).to_series()


def _ruled_header(lines: list[str]) -> _Header | None:
    """A line of dashes under the header gives each column's width, if the rows keep within it."""
    for number, (line, ruler) in enumerate(pairwise(lines)):
        if any(map(is_amount, cells_of(line))):
            return None
        if line and re.match(_RULER, ruler) and len(ruler.split()) > 1:
            spans = [dashes.span() for dashes in re.finditer(_WORD, ruler)]
            cells = [line[start:end].strip() for start, end in spans]
            is_kept = _fits(pl.Series(lines[number:]), spans).all()
            return _Header(number, cells, spans, is_fixed=True) if is_kept else None
    return None


def _fixed_widths(lines: list[str]) -> _Header | None:
    """With no header, lines of one length show their columns by the gaps that they all share.

    That is needed only where a cell is blank or holds a space.
    """
    if len(set(map(len, lines))) != 1 or len({len(cells_of(line)) for line in lines}) == 1:
        return None
    if sum(map(is_value, cells_of(lines[0]))) < _FEWEST_VALUES:
        return None
    marks = [" "] * len(lines[0])
    for cell in (cell for line in lines for cell in re.finditer(_CELL, line)):
        marks[cell.start() : cell.end()] = "x" * len(cell[0])
    spans = [column.span() for column in re.finditer("x+", "".join(marks))]
    for at in reversed(range(len(spans) - 1)):
        if _are_one_name(lines, spans[at], spans[at + 1]):
            spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]
    return _Header(0, [], spans, is_fixed=True)


def _are_one_name(lines: list[str], left: tuple[int, int], right: tuple[int, int]) -> bool:
    """Whether a gap is only the space in the longest names of a column."""
    words = [line[left[0] : left[1]].strip() for line in lines]
    return right[0] - left[1] == 1 and not all(words) and not any(map(is_value, words))


def _find_header(lines: list[str], rows: list[list[str]], width: int) -> _Header | None:
    """The last line of names above the first whole row of data."""
    whole = [row for row in rows if len(row) == width and any(map(is_amount, row))]

    def holds_names(row: list[str]) -> bool:
        return is_header(row, whole) if len(row) == width else not any(map(is_amount, row))

    data = (number for number, row in enumerate(rows) if row in whole and not holds_names(row))
    for number in reversed(range(next(data, 0))):
        line = lines[number]
        if not line or re.match(_RULER, line) or not holds_names(rows[number]):
            continue
        ruler = lines[number + 1]
        words, phrases = (list(re.finditer(kind, line)) for kind in (_CELL, _PHRASE))
        if re.match(_RULER, ruler) and len(ruler.split()) >= width:
            spans = [dashes.span() for dashes in re.finditer(_WORD, ruler)]
        elif len(words) >= width:
            spans = [cell.span() for cell in (phrases if len(phrases) >= width else words)]
        else:
            return None
        return _Header(number, [line[start:end].strip() for start, end in spans], spans)
    return None


def _split_lines(lines: pl.Series, width: int, header: _Header | None) -> pl.DataFrame:
    phrases, words = lines.str.extract_all(_PHRASE), lines.str.extract_all(_CELL)
    by_phrase = phrases.list.len() == width
    is_odd = words.list.len() != width
    if header:  # A blank cell and a name with a space can cancel out in the count of words.
        is_odd |= _has_a_blank_cell(lines, ~by_phrase & ~is_odd, header)
    fixed = header.spans if header and header.is_fixed else []
    fits = _fits(lines, fixed) if fixed else pl.repeat(False, len(lines), eager=True)
    odd = (~by_phrase & is_odd & ~fits).arg_true()
    odd_rows = [_split_odd_line(line, width, header) for line in lines.gather(odd)]
    columns = {}
    for position, name in enumerate(numbered(width)):
        phrase, word = (one.list.get(position, null_on_oob=True) for one in (phrases, words))
        cells = phrase.zip_with(by_phrase, word)
        if fixed:
            start, end = fixed[position]
            cells = lines.str.slice(start, end - start).str.strip_chars().zip_with(fits, cells)
        if odd_rows:
            cells = cells.scatter(odd, [row[position] for row in odd_rows])
        columns[name] = cells.str.strip_chars('"')
    return pl.DataFrame(columns)


def _has_a_blank_cell(lines: pl.Series, doubtful: pl.Series, header: _Header) -> pl.Series:
    """Which doubtful lines have nothing under some header, and are otherwise in line."""
    has_gap = pl.repeat(False, len(lines), eager=True)
    for start, end in header.spans:
        has_gap |= lines.str.slice(start, end - start).str.strip_chars() == ""
    suspects = (doubtful & has_gap).arg_true()
    verdicts = [_is_in_line(line, header) for line in lines.gather(suspects)]
    none = pl.repeat(False, len(lines), eager=True)
    return none.scatter(suspects, verdicts) if verdicts else none


def _is_in_line(line: str, header: _Header) -> bool:
    """Whether each phrase stands under exactly one header."""
    return all(
        sum(start < phrase.end() and phrase.start() < end for start, end in header.spans) == 1
        for phrase in re.finditer(_PHRASE, line)
    )


def _split_odd_line(line: str, width: int, header: _Header | None) -> list[str]:
    """Give each word to the header that it overlaps most, or else stands nearest to."""
    is_in_line = header is not None and _is_in_line(line, header)
    if len(words := line.split()) == width and not is_in_line:
        return words  # A date and a clock, in columns of their own.
    if header is None:
        return [line, *[""] * (width - 1)]  # It is then skipped, and reported.
    cells = [""] * width
    for word in re.finditer(_CELL, line):
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in header.spans]
        position = overlaps.index(max(overlaps))
        cells[position] = f"{cells[position]} {word[0]}".strip()
    return cells
