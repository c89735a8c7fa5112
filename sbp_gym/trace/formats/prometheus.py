"""The reply to a Prometheus range query, or just its list of results."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.trace.formats.common import (
    Format,
    Labels,
    Request,
    Rows,
    rows_of_series,
)
from sbp_gym.trace.sources import Source, StrayFileError
from sbp_gym.trace.sources.documents import Json, items_of, text_of

_ABSENT = "NaN"


def _results(source: Source) -> Iterator[Json]:
    """The series, from whole replies, their ``data``, or bare lists of results."""
    for item in items_of(source.documents):
        if isinstance(item, dict) and item.get("status") == "error":
            raise InputError(f"the query failed: {text_of(item.get('error'))}")
        if isinstance(item, dict) and isinstance(item.get("data"), dict):
            item = item["data"]
        results = item.get("result") if isinstance(item, dict) else None
        yield from results if isinstance(results, list) else [item]


def _recognises(source: Source, request: Request) -> bool:
    is_reply = any(
        isinstance(item, dict) and isinstance(item.get("data"), dict) and "status" in item
        for item in source.documents
    )
    first = next(_results(source), None)
    return is_reply or (isinstance(first, dict) and isinstance(first.get("metric"), dict))


def _samples(result: Json, number: int) -> tuple[Labels, pl.DataFrame]:
    if not isinstance(result, dict) or not isinstance(metric := result.get("metric"), dict):
        raise StrayFileError(f"result {number + 1} is not a series: it has no metric")
    pairs = result["values"] if "values" in result else [result.get("value")]
    times, values = [], []
    for pair in pairs if isinstance(pairs, list) else [None]:
        if not isinstance(pair, list) or len(pair) != 2:
            raise InputError(f"the values of series {number + 1} must be pairs of time and value")
        times.append(text_of(pair[0]))
        values.append(text_of(pair[1]))
    labels = {text_of(name) or "": text_of(value) or "" for name, value in metric.items()}
    frame = pl.DataFrame({"time": times, "value": values}, {"time": pl.String, "value": pl.String})
    return labels, frame.with_columns(series=pl.lit(number, pl.Int64))


def _read(source: Source, request: Request) -> Iterator[Rows]:
    results = [_samples(result, number) for number, result in enumerate(_results(source))]
    if not results:
        raise StrayFileError("it holds no series: the query matched nothing, or it is not JSON")
    samples = pl.concat(frame for _, frame in results)
    if source.alone and samples["time"].n_unique() == 1 and not request.interval:
        raise InputError("this is one instant; ask Prometheus's query_range for a span of time")
    is_absent = samples["value"].eq_missing(_ABSENT)
    tallies = {"samples are NaN, so their load is unknown; they were skipped": int(is_absent.sum())}
    series = [labels for labels, _ in results]
    for rows in rows_of_series(source, request, series, samples.filter(~is_absent)):
        yield replace(rows, tallies=tallies)
        tallies = {}


FORMAT = Format("prometheus", "a Prometheus range query", _recognises, _read)
