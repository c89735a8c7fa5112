"""Tables as people really save them."""

import csv
import gzip
import io
import lzma
import re
import zlib
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.files import decode
from sbp_gym.trace.model import check_rows

MAX_BYTES = 4_000_000_000
_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")


class Table(NamedTuple):
    """Headers are plain (see ``plain``); with no header they are "1", "2" and so on."""

    frame: pl.DataFrame
    separator: str = ""
    titles: int = 0


def plain(header: str) -> str:
    """A header without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", header.replace("%", "percent").casefold()).strip("_")


def read_table(path: Path, text_columns: set[str]) -> Table:
    """Columns come as numbers where Polars can read all of them so, and otherwise as text."""
    try:
        with path.open("rb") as file:
            magic = file.read(6)
        if magic.startswith(b"PAR1"):
            check_rows(
                pl.scan_parquet(path, glob=False).select(pl.len()).collect().item(), "it has"
            )
            frame = pl.read_parquet(path, glob=False)
            return Table(
                frame.rename(dict(zip(frame.columns, _unique(frame.columns), strict=True)))
            )
        if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError("this is a spreadsheet or a zip archive; save the table as CSV")
        return _parse(_utf8(path, magic), text_columns)
    except (
        OSError,
        EOFError,
        lzma.LZMAError,
        zlib.error,
        csv.Error,
        pl.exceptions.PolarsError,
    ) as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        if "more fields" in reason:
            reason = "some lines have more cells than the header; are its decimals commas?"
        raise InputError(f"cannot read it: {reason}") from None


def _utf8(path: Path, magic: bytes) -> bytes:
    opener: Any = {b"\x1f\x8b": gzip.open, b"\xfd7": lzma.open}.get(magic[:2])
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"a file may hold at most {MAX_BYTES:,} bytes")
    if opener is None:
        data = path.read_bytes()
    else:
        buffer = io.BytesIO()
        with opener(path) as file:
            while piece := file.read(2**24):
                if buffer.write(piece) and buffer.tell() > MAX_BYTES:
                    raise InputError(f"a file may unpack to at most {MAX_BYTES:,} bytes")
        data = buffer.getvalue()
    start = data[:65536]
    if not data.isascii() or b"\0" in start or b"\n" not in start:
        data = decode(data).encode()
    return data


def _unique(headers: list[str]) -> list[str]:
    names = [plain(header) or f"unnamed_{number}" for number, header in enumerate(headers)]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} columns are called {name}")
    return names


def _parse(data: bytes, text_columns: set[str]) -> Table:
    lines = data[:65536].decode(errors="ignore").split("\n")
    lines = lines[:200] if len(data) <= 65536 else lines[:-1][:200]
    separator, rows = _split(lines)
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise InputError("it holds no rows")
    # Lines above the table have fewer cells than most of its rows.
    usual = Counter(count for count in reversed(filled) if count).most_common(1)[0][0]
    # pandas leaves the header of its index blank.
    filled_or_index = (
        count + (len(row) == usual > 2 and not row[0].strip())
        for count, row in zip(filled, rows, strict=True)
    )
    top = next(number for number, count in enumerate(filled_or_index) if count >= usual)
    has_header = not all(_NUMBER.fullmatch(cell.strip()) for cell in rows[top] if cell.strip())
    names = _unique(rows[top]) if has_header else [str(n + 1) for n in range(len(rows[top]))]
    if separator == " ":
        data = re.sub(rb"(?m)^ +| +(?=\r?$)|(?<= ) +", b"", data)

    def read(guess_types: bool) -> pl.DataFrame:
        first = next((row for row in rows[top + has_header :] if any(row)), [])
        numeric = {
            name
            for name, cell in zip(names, first, strict=False)
            if guess_types and name not in text_columns and _NUMBER.fullmatch(cell)
        }
        schema = {name: pl.Float64 if name in numeric else pl.String for name in [*names, "+"]}
        header = separator.join(schema).encode() + b"\n"
        body = memoryview(data)[sum(len(line.encode()) + 1 for line in lines[: top + has_header]) :]
        return pl.read_csv(b"".join([header, body]), separator=separator, schema=schema)

    check_rows(data.count(b"\n"), "it has")
    try:
        # Where a comma may be the decimal mark, 2.000 must stay text until that is settled.
        frame = read(guess_types=separator == "," or b"," not in data)
    except pl.exceptions.PolarsError:
        frame = read(guess_types=False)
    extra = frame["+"].str.strip_chars().str.len_bytes() > 0
    if extra.any():
        line = top + has_header + extra.arg_true()[0] + 1
        raise InputError(f"line {line} has more cells than the header; are its decimals commas?")
    return Table(frame.drop("+"), separator, sum(map(bool, filled[:top])))


def _split(lines: list[str]) -> tuple[str, list[list[str]]]:
    """The separator that gives the most lines the same number of cells, and those cells."""

    def cells(separator: str) -> list[list[str]]:
        trimmed = (line.strip() if separator == " " else line.rstrip("\r") for line in lines)
        options = {"delimiter": separator, "skipinitialspace": separator == " "}
        return [next(csv.reader([line], **options), []) for line in trimmed]  # type: ignore[arg-type]

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in cells(separator) if len(row) > 1)
        return max(widths.values(), default=0)

    most = sum(bool(line.strip()) for line in lines) / 2
    good = [separator for separator in ";\t,|" if agreement(separator) > most]
    separator = good[0] if good else max(",;\t| ", key=agreement)
    return separator, cells(separator)
