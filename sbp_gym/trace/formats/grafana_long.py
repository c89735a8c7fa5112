"""A time, a value and the series' name or labels in each row, as in Grafana's "series to rows"."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.trace.formats.common import (
    Format,
    Request,
    Rows,
    headers,
    labels_in,
    rows_of_series,
    usual_column,
)
from sbp_gym.trace.formats.common.series import ANY_METRIC, METRIC, NAME, is_present
from sbp_gym.trace.sources import Source, StrayFileError, key_of, words_of

_VALUE_HEADERS = ANY_METRIC, "Value #A"
_LEGEND_HEADERS = "metric", "metric name", "series", "field", "measurement", "resource"


def _recognises(source: Source, request: Request) -> bool:
    table = source.table
    if table.find(_VALUE_HEADERS) is None or usual_column(table, "time", request) is None:
        return False
    if any(usual_column(table, role, request) for role in (*request.resources, "end")):
        # A user who names the columns of the job and of a resource describes a plain table.
        has_legend = table.find(_LEGEND_HEADERS) is not None
        is_value = ANY_METRIC in map(key_of, request.columns.values())
        return has_legend and is_value and usual_column(table, "job", request) is None
    return True


def _labels(cells: dict[str, str], legend: str | None) -> dict[str, str]:
    """A legend is a set of labels, or names the job; beside other labels it names the metric."""
    labels = {header: cell for header, cell in cells.items() if header != legend}
    if legend is None:
        return labels
    stated = labels_in(cells[legend])
    if list(stated) != [NAME]:
        return labels | stated
    if labels and key_of(legend) != "series":
        return labels | {METRIC: cells[legend]}
    return labels | stated


def _label_name(header: str) -> str:
    return header if header == METRIC else "_".join(words_of(header))


def _read(source: Source, request: Request) -> Iterator[Rows]:
    table = source.table
    time, value = usual_column(table, "time", request), table.find(_VALUE_HEADERS)
    if time is None or value is None:
        raise StrayFileError("it needs the columns Time and Value")
    others = [column for column in table.keys if column not in (time, value) and table.keys[column]]
    label_columns = [
        column
        for column in others
        if headers.names_things(table.header(column)) or not table.holds_values(column)
    ]
    frame = table.frame.filter(is_present(value))
    frame = frame.with_columns(table.text(column).fill_null("") for column in label_columns)
    if not label_columns:  # The file is one series.
        series = [{NAME: str(source.name)}]
        samples = frame.select(series=pl.lit(0, pl.Int64), time=time, value=value)
    else:
        distinct = frame.select(label_columns).unique(maintain_order=True)
        names = [_label_name(table.header(column)) for column in label_columns]
        legend = next((name for name in map(_label_name, _LEGEND_HEADERS) if name in names), None)
        cells = (dict(zip(names, row, strict=True)) for row in distinct.iter_rows())
        series = [_labels(row, legend) for row in cells]
        numbered = distinct.with_columns(series=pl.int_range(pl.len(), dtype=pl.Int64))
        frame = frame.join(numbered, on=label_columns, maintain_order="left")
        samples = frame.select("series", time=time, value=value)
    for rows in rows_of_series(source, request, series, samples):
        yield replace(rows, separator=table.separator)


FORMAT = Format("grafana-long", "a table with a row for each value of a series", _recognises, _read)
