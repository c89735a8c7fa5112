"""Parsing columns of times into seconds, whether they hold dates or numbers in some unit.

A cell that is neither a date nor a number becomes null.
"""

import numpy as np
import polars as pl

from sbp_gym.ingest.sources.table import DATE
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import option

_DAY = 86400.0
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": _DAY}
"""The length in seconds of each unit that numeric times may be in."""

_CLOCKS = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"]
_CLOCKS = [f" {clock}{zone}" for clock in _CLOCKS for zone in ("", "%#z", " %#z")] + [""]
_CLEAR_DATES = "%Y-%m-%d", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y", "%b %d %Y"
"""Patterns of dates in which the day cannot be confused with the month."""
_ZONES = {
    **{"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2},
    **{"EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "CST": -6},
}
"""The offset of each named time zone, in hours ahead of UTC.

Only differences within a file matter, as across a change to summer time.
"""
# (pattern, replacement), in order. They turn what programs print into one of the patterns above.
_REWRITES = [
    (r" m=[-+][\d.]+$", ""),  # Go adds its monotonic clock,
    (r"([-+]\d{4}) ([A-Za-z]\w*|[-+]\d+)$", "$1"),  # and the zone's name after its offset.
    (r"^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? ", ""),
    (r"^([A-Z][a-z]{2} \d\d?|\d\d? [A-Z][a-z]{2}) (\d\d:.*) (\d{4})$", "$1 $3 $2"),  # From `date`.
    (r"(\d)T(\d)", "$1 $2"),
    (r" ?(Z|UTC)$", ""),
    *((rf" {zone}$", f" {hours:+03}00") for zone, hours in _ZONES.items()),
    (r"^(\d+)[./](\d+)[./](\d+),?", "$1-$2-$3"),
    (r"(:\d\d),(\d)", "$1.$2"),
]
_SPREADSHEET_DAYS = 40_000, 55_000
"""The range of a spreadsheet's dates from 2009 to 2050, which count days since 1900."""
EPOCH_SECONDS = 9e8, 4e9
"""The range of plausible Unix times, in seconds since 1970: from 1998 to 2096."""
_FINER_UNITS = ("ns", 1e17), ("us", 1e14), ("ms", 1e11)
"""Each unit below a second, and the size above which a time counts that unit since 1970."""
_CELLS_SEARCHED, _CELLS_JUDGED = 1000, 50
"""To tell dates from numbers quickly, only a column's first cells are searched for some with
digits, and only a few of those are judged.
"""
_TIMES_FOR_A_MEDIAN = 100_000
"""The most times from which their usual size is judged. More would only take longer."""


def looks_like_dates(cells: pl.Series) -> bool:
    """Whether a column holds dates or times of day, as opposed to plain numbers."""
    if cells.dtype != pl.String:
        return bool(cells.dtype.is_temporal())
    sample = cells.drop_nulls().head(_CELLS_SEARCHED)
    sample = sample.filter(sample.str.contains(r"\d")).head(_CELLS_JUDGED)
    return bool(2 * sample.str.contains(DATE).sum() > len(sample))


def guess_unit(times: pl.Series, hint: str | None) -> str:
    """Guess the unit of a column of numeric times, as a key of SECONDS.

    ``hint`` is the unit that the column's header states. It is trusted, unless the times' size
    shows that they count another unit since 1970.
    """
    times = times.drop_nulls()
    if times.is_empty():
        return hint or "s"
    if hint is None and times.is_between(*_SPREADSHEET_DAYS).all():
        raise InputError(
            f"are times such as {times[0]:g} seconds, or a spreadsheet's days? "
            f"Settle it with {option('time_unit', 's')} or {option('time_unit', 'd')}"
        )
    size = times.gather_every(1 + len(times) // _TIMES_FOR_A_MEDIAN).abs().median()
    size = size if isinstance(size, float) else 0.0
    by_size = next((unit for unit, least in _FINER_UNITS if size > least), "s")
    low, high = (edge / SECONDS[by_size] for edge in EPOCH_SECONDS)
    return by_size if hint is None or times.is_between(low, high).all() else hint


def in_seconds(times: pl.Series, unit: str) -> pl.Series:
    """Convert numeric times from ``unit``, which is a key of SECONDS, to seconds."""
    if SECONDS[unit] >= 1:
        return times if unit == "s" else times * SECONDS[unit]
    # Dividing by a whole number is exact where multiplying by its inverse is not.
    return pl.Series(times.to_numpy() / round(1 / SECONDS[unit]), nan_to_null=True)


def dates(cells: pl.Series, order: str | None) -> pl.Series:
    """Parse a column of dates into seconds since 1970, with null for a cell that is no date.

    A date with no time zone is read as UTC. Times of day become seconds since midnight, and
    durations their length. ``order`` says whether the "day" or the "month" comes first in a date
    such as 03/04/2024. If it is None and the column does not show which, InputError is raised.
    """
    if cells.dtype == pl.Duration:
        return cells.dt.total_microseconds() / 1e6
    if cells.dtype == pl.Time:
        return cells.cast(pl.Int64) / 1e9
    if cells.dtype != pl.String:
        return cells.dt.epoch("us") / 1e6
    distinct = cells.unique().drop_nulls().sort()
    text = distinct.str.normalize("NFKC").str.strip_chars().str.replace_all(r"\s+", " ")
    has_dots = text.str.contains(r"^\d\d?\.\d\d?\.").any()
    for pattern, replacement in _REWRITES:
        text = text.str.replace(pattern, replacement)
    if len(text) and text.str.contains(r"^\d\d?:\d\d(:\d\d(\.\d+)?)?$").all():
        since_midnight = _parse("1970-01-01 " + text, _CLEAR_DATES)
        return _clock_times(cells.replace_strict(distinct, since_midnight, default=None))
    if text.is_empty():
        return pl.Series([None] * len(cells), dtype=pl.Float64)
    if not text.str.contains(r"^\d\d?-\d\d?-\d").any():
        return cells.replace_strict(distinct, _parse(text, _CLEAR_DATES), default=None)
    year = "%Y" if text.str.contains(r"^\d+-\d+-\d{4}").any() else "%y"
    day, month = (_parse(text, (f"{start}-{year}",)) for start in ("%d-%m", "%m-%d"))
    if order is None:
        both_work = day.null_count() == month.null_count() < len(day)
        if both_work and not has_dots and not day.equals(month):
            raise InputError(
                f"does {distinct[0]} (column {cells.name}) put the day or the month first? Settle "
                f"it with {option('date_order', 'day')} or {option('date_order', 'month')}"
            )
        order = "day" if day.null_count() <= month.null_count() else "month"
    return cells.replace_strict(distinct, day if order == "day" else month, default=None)


def _clock_times(seconds: pl.Series) -> pl.Series:
    """Return times of day unchanged, or raise InputError if they seem to pass midnight.

    Times with no date are enough as long as the clock never falls back by more than half a day.
    """
    if np.diff(seconds.drop_nulls().to_numpy()).min(initial=0) < -_DAY / 2:
        raise InputError("its times of day seem to pass midnight, so they need their dates")
    return seconds


def _parse(text: pl.Series, days: tuple[str, ...]) -> pl.Series:
    """Parse each text into seconds since 1970, by the first pattern of date and clock that fits."""
    seconds = pl.Series([None] * len(text), dtype=pl.Float64)
    for pattern in (day + clock for day in days for clock in _CLOCKS):
        left = seconds.is_null().arg_true()
        if len(left):
            parsed = text.gather(left).str.to_datetime(pattern, strict=False, time_unit="us")
            seconds = seconds.scatter(left, parsed.dt.epoch("us") / 1e6)
    return seconds
