"""Parsing JSON within limits on its size and its nesting, and picking values out of it safely."""

import json
import re
from typing import TypeAlias

import numpy as np
import polars as pl

from sbp_gym.ingest.sources.aligned import TIME_LINE
from sbp_gym.ingest.sources.table import StrayFileError, Table
from sbp_gym.support.errors import InputError

Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | bool | None"
Object: TypeAlias = dict[str, Json]

MAX_BYTES = 200_000_000
MAX_DEPTH = 32
MAX_CONTAINERS = 8_000_000
"""The most lists and objects in a file. Each takes far more memory than its two brackets."""
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
"""Every byte other than a bracket, a brace or a double quote."""
_MOST_KEYS = 1000
_BETWEEN = re.compile(TIME_LINE.removesuffix("$") + r"\r?$|^(?://|```).*", re.MULTILINE)
"""Matches a line that may stand between documents: a time, a comment, or Markdown's fence."""
_MOST_CELLS = MAX_BYTES // 4
"""The most cells in a table of JSON rows. Rows with different keys could otherwise make a table far
larger than their file.
"""


def looks_like_json(start: bytes) -> bool:
    """Whether a file's first bytes open a JSON object, or a list of objects or of lists."""
    first, _, rest = start.lstrip().partition(b"\n")
    if _BETWEEN.match(first.decode(errors="replace")):
        start = rest
    return re.match(rb'\s*(\{\s*["}]|\[\s*[\[\]{])', start) is not None


def read_documents(data: bytes) -> list[Json]:
    """Parse UTF-8 text that holds one JSON document, or several in a row as in JSON Lines.

    A log may have the time on a line above each poll. That time becomes the "timestamp" of the
    objects below it, unless they have one.
    """
    _check_structure(data)
    text, decoder, documents = data.decode(), json.JSONDecoder(), []
    blank = re.compile(r"\s*")
    position, time = len(text) - len(text.lstrip()), ""
    try:
        while position < len(text):
            if text[position] != "{" and (line := _BETWEEN.match(text, position)):
                time, position = line[1] or time, line.end()
            else:
                document, position = decoder.raw_decode(text, position)
                if time and isinstance(document, dict):
                    document.setdefault("timestamp", time)
                documents.append(document)
            if spaces := blank.match(text, position):
                position = spaces.end()
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    return documents


def _check_structure(data: bytes) -> None:
    """Raise InputError, before any parsing, if JSON has too many containers or is too deep."""
    if data.count(b"[") + data.count(b"{") > MAX_CONTAINERS:
        raise InputError(f"JSON may hold at most {MAX_CONTAINERS:,} lists and objects")
    # Keep only brackets and quotes. A bracket after an odd number of quotes is within a string.
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~quotes & ~np.logical_xor.accumulate(quotes)][: 2 * MAX_CONTAINERS]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    depths = np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32)
    if depths.max(initial=0) > MAX_DEPTH:
        raise InputError(f"JSON may be nested at most {MAX_DEPTH} deep")


def items_of(documents: list[Json]) -> list[Json]:
    """The documents, with each one that is a list replaced by its items."""
    lists = (document if isinstance(document, list) else [document] for document in documents)
    return [item for items in lists for item in items]


def objects_of(documents: list[Json]) -> list[Object]:
    """The JSON objects among the documents, and among the items of those that are lists."""
    return [item for item in items_of(documents) if isinstance(item, dict)]


def list_at(holder: Object, key: str) -> list[Json]:
    """The list under a key of a JSON object, or an empty one if the key holds no list."""
    return value if isinstance(value := holder.get(key), list) else []


def object_at(holder: Object, key: str) -> Object:
    """The object under a key of a JSON object, or an empty one if the key holds no object."""
    return value if isinstance(value := holder.get(key), dict) else {}


def table_of_records(documents: list[Json]) -> Table:
    """Make a Table of text from JSON objects, with a row for each and a column for each key.

    A nested list or object becomes a null cell.
    """
    items = items_of(documents)
    records = [item for item in items if isinstance(item, dict)]
    keys = dict.fromkeys(key for record in records for key in record)
    if not keys or len(records) < len(items) or len(keys) > _MOST_KEYS:
        raise StrayFileError(
            "this JSON is neither a monitor's reply that we know nor a list of rows"
        )
    if len(keys) * len(records) > _MOST_CELLS:
        raise InputError(f"JSON rows may hold at most {_MOST_CELLS:,} cells")
    columns = {
        text_of(key) or "": pl.Series([text_of(row.get(key)) for row in records], dtype=pl.String)
        for key in keys
    }
    return Table.of_frame(pl.DataFrame(columns))


def text_of(value: Json) -> str | None:
    """A JSON string, number or boolean as text; None for a null, a list or an object.

    JSON can spell half of a character, which UTF-8 cannot hold. That becomes a question mark.
    """
    if value is None or isinstance(value, dict | list):
        return None
    return str(value).encode(errors="replace").decode()
