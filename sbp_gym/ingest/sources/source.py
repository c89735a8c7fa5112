"""A source: one file, sheet or frame, which is parsed when a format first asks for it."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath

import polars as pl

from sbp_gym.ingest.sources import documents, packed
from sbp_gym.ingest.sources.delimited import NamesThings, read_text_table
from sbp_gym.ingest.sources.documents import Object
from sbp_gym.ingest.sources.table import StrayFileError, Table
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import decode
from sbp_gym.trace.model import check_rows

_OBJECTS_PROBED = 100
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BYTE_ORDER_MARKS = b"\xff\xfe", b"\xfe\xff"
_CHARACTERS_PER_ODD_ONE = 10
"""Text may have one unprintable character in this many, since a damaged export has a few."""


@dataclass(eq=False)
class Source:
    """One file, sheet or frame that may hold usage. It is parsed on first use, and then cached.

    Attributes:
        name: its path within what the user gave, without the suffix of any compression.
        label: what messages call it.
        content: a function that opens its bytes, or else the frame itself.
        names_things: a test of whether a column holds names, and so must stay text.
        path: the file on disk that holds it, if there is one.
        neighbours: by name, the sources in the same archive.
        separator: the character between its cells, or "" if that must be detected.
        alone: whether it is the only source of the trace.
    """

    name: PurePosixPath
    label: str
    content: packed.Opener | pl.DataFrame
    names_things: NamesThings
    path: Path | None = None
    neighbours: Mapping[PurePosixPath, "Source"] = field(default_factory=dict, repr=False)
    separator: str = ""
    alone: bool = False

    @cached_property
    def documents(self) -> list[documents.Json]:
        """The source's JSON documents; an empty list if it is not JSON."""
        if isinstance(self.content, pl.DataFrame):
            return []
        if not documents.looks_like_json(decode(self._start).encode()):
            return []
        data = packed.unpack(self.content, documents.MAX_BYTES, "a JSON file")
        with packed.reading():
            return documents.read_documents(_as_utf8(data))

    @cached_property
    def table(self) -> Table:
        """The source's cells as a Table. Raises StrayFileError if the source is not a table."""
        if isinstance(self.content, pl.DataFrame):
            check_rows(self.content.height, "it has")
            return Table.of_frame(self.content)
        if self.documents:
            return documents.table_of_records(self.documents)
        if self._start.startswith(b"PAR1"):
            return _read_parquet(self.content)
        if self._start.startswith(_OLD_EXCEL):
            raise StrayFileError("this is an old Excel workbook; save it as .xlsx or as CSV")
        if _is_binary(self._start):
            raise StrayFileError("it is not text, Parquet, a workbook or an archive")
        data = packed.unpack(self.content, packed.MAX_FILE_BYTES, "a file")
        with packed.reading():
            return read_text_table(_as_utf8(data), self.names_things, self.separator)

    @cached_property
    def first_objects(self) -> list[Object]:
        """The first objects of the source's JSON, by which a format is recognised."""
        return documents.objects_of(documents.items_of(self.documents)[:_OBJECTS_PROBED])

    @cached_property
    def opening(self) -> str:
        """The first few kilobytes as text, by which a log is recognised; "" for a binary file."""
        return "" if _is_binary(self._start) else decode(self._start)

    def text(self) -> str:
        """Read the whole source as text, decompressed and decoded."""
        if isinstance(self.content, pl.DataFrame):
            raise StrayFileError("it is a frame, and this format is text")
        data = packed.unpack(self.content, packed.MAX_FILE_BYTES, "a file")
        check_rows(data.count(b"\n"), "it has")
        with packed.reading():
            return decode(data)

    def release(self) -> None:
        """Free the cached table and JSON. They are parsed again if they are asked for."""
        for name in ("documents", "first_objects", "table", "opening"):
            vars(self).pop(name, None)

    @cached_property
    def _start(self) -> bytes:
        return b"" if isinstance(self.content, pl.DataFrame) else packed.first_bytes(self.content)


def _is_binary(start: bytes) -> bool:
    """Whether a file's first bytes have a NUL, and over a tenth of their text is unprintable."""
    if start.startswith(_BYTE_ORDER_MARKS) or b"\0" not in start:
        return False
    text = decode(start)
    odd = sum(not (character.isprintable() or character.isspace()) for character in text)
    return _CHARACTERS_PER_ODD_ONE * odd > len(text)


def _as_utf8(data: bytes) -> bytes:
    """Re-encode text as UTF-8. Plain ASCII with ordinary line ends is returned without a copy."""
    start = data[: packed.START_BYTES]
    if data.isascii() and b"\0" not in start and (b"\n" in start or b"\r" not in data):
        return data
    return decode(data).encode()


def _read_parquet(opener: packed.Opener) -> Table:
    data = packed.unpack(opener, packed.MAX_FILE_BYTES, "a file")
    try:
        check_rows(pl.scan_parquet(io.BytesIO(data)).select(pl.len()).collect().item(), "it has")
        return Table.of_frame(pl.read_parquet(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"cannot read it: {reason}") from None
