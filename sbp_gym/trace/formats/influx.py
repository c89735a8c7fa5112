"""InfluxDB's CSV, with or without annotations. It may hold several tables, each with a header."""

import re
from collections.abc import Iterator

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.trace.formats.common import METRIC, Format, Request, Rows, headers, rows_of_series
from sbp_gym.trace.formats.common.samples import from_long_table
from sbp_gym.trace.sources import Source, StrayFileError
from sbp_gym.trace.sources.delimited import read_text_table

_HEADER = re.compile(r'(?m)^"*([,;\t]) ?"?(?:result"?\1 ?"?table|error"?\1"?reference)\b')
_ANNOTATION = re.compile(r'(?m)^"?#.*\n?')
_OF_THE_QUERY = "", "table", "_start", "_stop"
_SAYS_NOTHING = r"^(value|gauge|counter|prometheus\w*)$"
"""Telegraf stores a metric of Prometheus's as a measurement or as a field, beside one of these."""


def _recognises(source: Source, request: Request) -> bool:
    return _HEADER.search(source.opening) is not None and "_time" in source.opening


def _tables(source: Source) -> Iterator[pl.DataFrame]:
    text = _ANNOTATION.sub("", source.text())
    starts = list(_HEADER.finditer(text))
    ends = [header.start() for header in starts[1:]] + [len(text)]
    for header, end in zip(starts, ends, strict=False):
        cells = text[header.start() : end].rstrip("\r\n").encode() + b"\n"
        table = read_text_table(cells, lambda *_: True, header[1])
        if error := table.find(["error"]) if table.has("reference") else None:
            raise InputError(f"the query failed: {' '.join(table.sample(error))}")
        columns = {table.header(one): one for one in table.keys}
        frame = table.frame.select(**{name: one for name, one in columns.items() if name})
        if "_value" not in columns:  # Pivoted, so each field is a column.
            numeric = (name for name, one in columns.items() if table.holds_values(one))
            fields = [name for name in numeric if name not in (*_OF_THE_QUERY, "_time")]
            fields = [name for name in fields if not headers.names_things(name)]
            index = [name for name in frame.columns if name not in fields]
            frame = frame.unpivot(fields, index=index, variable_name="_field", value_name="_value")
        yield frame.drop(_OF_THE_QUERY, strict=False)


def _read(source: Source, request: Request) -> Iterator[Rows]:
    frame = pl.concat([pl.DataFrame(), *_tables(source)], how="diagonal_relaxed")
    if not {"_time", "_value"} <= set(frame.columns):
        raise StrayFileError("it has no table with a _time and values")
    names = [name for name in ("_measurement", "_field") if name in frame.columns]
    words = [pl.when(~pl.col(name).str.contains(_SAYS_NOTHING)).then(name) for name in names]
    metric = pl.concat_str(words or [pl.lit("")], separator="_", ignore_nulls=True)
    frame = frame.with_columns(metric.alias(METRIC)).drop(names)
    if "result" in frame.columns:
        frame = frame.with_columns(pl.col("result").replace("_result", None))
    labels = [name for name in frame.columns if name not in ("_time", "_value")]
    monitored = from_long_table(frame, "_time", "_value", labels)
    return rows_of_series(source, request, monitored, documented=True)


FORMAT = Format("influx", "InfluxDB's CSV", _recognises, _read, is_table=False)
