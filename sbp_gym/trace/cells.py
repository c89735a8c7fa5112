"""Numbers and times, however they are spelt. A cell that is neither becomes null."""

import polars as pl

from sbp_gym.errors import InputError

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_CLOCKS = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"]
_CLOCKS = [f" {clock}{zone}" for clock in _CLOCKS for zone in ("", "%#z", " %#z")] + [""]
_CLEAR_DATES = "%Y-%m-%d", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y", "%b %d %Y"


def decimal_mark(frame: pl.DataFrame, separator: str) -> str:
    """One mark for the whole file, since 2.000 in one column depends on 1,5 in another."""
    columns = [column.str.strip_chars() for column in frame if column.dtype == pl.String]
    numeric = r"^[-+]?[\d.,' ]*\d([eE][-+]?\d+)?$"
    text = pl.concat([pl.Series([], dtype=pl.String), *columns])
    commas = text.filter(text.str.contains(",", literal=True) & text.str.contains(numeric))
    if commas.is_empty() or commas.str.contains(r",\d{3}[.,]").any():
        return "."
    if separator == ";" or not commas.str.contains(r"^[-+]?[1-9]\d{0,2},\d{3}$").all():
        return ","
    raise InputError(
        f"is the comma in {commas[0]} a decimal mark? Settle it with --decimal , or --decimal ."
    )


def numbers(cells: pl.Series, decimal: str) -> pl.Series:
    if cells.dtype != pl.String:
        if not cells.dtype.is_numeric() and cells.dtype != pl.Null:
            raise InputError(f"column {cells.name} holds {cells.dtype}, not numbers")
        return cells.cast(pl.Float64)
    text = cells.str.replace_all(r"[\s'\"\u2019]", "").str.replace("−", "-", literal=True)
    if decimal == ",":
        grouped = text.str.contains(r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,|$)")
        text = text.str.replace_all(".", "", literal=True).zip_with(grouped, text)
    return text.str.replace_all(",", "." if decimal == "," else "", literal=True).cast(
        pl.Float64, strict=False
    )


def epoch_unit(times: pl.Series) -> str:
    """Numbers too large to be seconds since 1970 are taken to be a finer unit since then."""
    size = times.abs().median()
    if len(times.drop_nulls()) and times.is_between(40_000, 55_000).all():
        raise InputError(
            f"are times such as {times.drop_nulls()[0]:g} seconds, or a spreadsheet's days? "
            "Settle it with --time-unit s or --time-unit d"
        )
    size = size if isinstance(size, float) else 0.0
    return "ns" if size > 1e17 else "us" if size > 1e14 else "ms" if size > 1e11 else "s"


def looks_like_dates(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return bool(cells.dtype.is_temporal())
    sample = cells.drop_nulls().head(50)
    return bool(
        2 * sample.str.contains(r":\d\d|\d[-/]\d|\d\.\d\d?\.\d|[A-Za-z]{3}.*\d{4}").sum()
        > len(sample)
    )


def dates(cells: pl.Series, order: str | None) -> pl.Series:
    """As seconds since 1970. A date with no time zone is read as UTC."""
    if cells.dtype == pl.Duration:
        return cells.dt.total_microseconds() / 1e6
    if cells.dtype != pl.String:
        return cells.dt.epoch("us") / 1e6
    distinct = cells.unique().drop_nulls().sort()
    dotted = distinct.str.contains(r"^\s*\d\d?\.\d\d?\.").any()
    text = (
        distinct.str.strip_chars().str.replace(r"(\d)T(\d)", "$1 $2").str.replace(r" ?(Z|UTC)$", "")
    )
    text = text.str.replace(r"^(\d+)[./](\d+)[./](\d+),?", "$1-$2-$3").str.replace(
        r"(:\d\d),(\d)", "$1.$2"
    )
    if not text.str.contains(r"^\d\d?-\d\d?-\d").any():
        return cells.replace_strict(distinct, _parse(text, _CLEAR_DATES), default=None)
    year = "%Y" if text.str.contains(r"^\d+-\d+-\d{4}").any() else "%y"
    day, month = (_parse(text, (f"{start}-{year}",)) for start in ("%d-%m", "%m-%d"))
    if order is None:
        if (
            day.null_count() == month.null_count() < len(day)
            and not dotted
            and not day.equals(month)
        ):
            raise InputError(
                f"does {distinct[0]} (column {cells.name}) put the day or the month first? "
                "Settle it with --date-order day or --date-order month"
            )
        order = "day" if day.null_count() <= month.null_count() else "month"
    return cells.replace_strict(distinct, day if order == "day" else month, default=None)


def _parse(text: pl.Series, days: tuple[str, ...]) -> pl.Series:
    seconds = pl.Series([None] * len(text), dtype=pl.Float64)
    for pattern in (day + clock for day in days for clock in _CLOCKS):
        left = seconds.is_null().arg_true()
        if len(left):
            parsed = text.gather(left).str.to_datetime(pattern, strict=False, time_unit="us")
            seconds = seconds.scatter(left, parsed.dt.epoch("us") / 1e6)
    return seconds
