"""Parsing cells into numbers: times in seconds, and each resource in one unit."""

from dataclasses import dataclass, field

import polars as pl

from sbp_gym.ingest import time_cells
from sbp_gym.ingest.formats.common import Rows
from sbp_gym.ingest.formats.common.rows import LENGTH, SAMPLE, SPENT, request_role
from sbp_gym.ingest.formats.common.samples import is_present
from sbp_gym.ingest.reader.numbers import amounts, decimal_mark, numbers
from sbp_gym.ingest.reader.settings import Settings
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import option
from sbp_gym.trace.units import SHARES, Unit, find_unit

BLANK_TIME = ":blank time"
"""The column that is true where a row's time was blank, as opposed to unreadable.

Only tables with ends have it.
"""


@dataclass
class Parsed:
    """A batch of rows whose cells have been parsed into numbers, and what the parsing found.

    Attributes:
        frame: the columns of ``Rows.frame``, with ``time`` and perhaps ``end`` in seconds.
        rows: the format's description of the rows. Its own frame is emptied, to save memory.
        resources: the resources that the batch has columns for.
        units: each resource's unit, or None if that is unknown.
        time_unit: the unit that numeric times were in; None if they were dates, or there were none.
        unreadable: by role, an example of a cell that could not be read.
        garbled: by role, how many cells hold text that is neither an amount nor a mark of absence.
        longest_step: for a monitor's series in several files, the seconds between samples in the
            coarsest file.
        whole: where each series is a share of one whole, that whole in the resource's unit.
        names: once it is clean, every job's name, and perhaps those of rows that were skipped.
    """

    frame: pl.DataFrame
    rows: Rows
    resources: list[str]
    units: dict[str, Unit | None] = field(default_factory=dict)
    time_unit: str | None = None
    unreadable: dict[str, str] = field(default_factory=dict)
    garbled: dict[str, int] = field(default_factory=dict)
    longest_step: float = 0.0
    whole: float | None = None
    names: pl.Series = field(default_factory=pl.Series)

    def replace_column(self, role: str, values: pl.Series) -> None:
        """Replace a role's cells by their parsed values, and record any that could not be read."""
        cells = self.frame[role]
        if values.null_count() > cells.null_count():
            lost = cells.filter(values.is_null()).drop_nulls().cast(pl.String).str.strip_chars()
            if len(lost := lost.filter(lost != "")):
                self.unreadable[role] = lost[0]
                self.garbled[role] = lost.to_frame(role).select(is_present(role).sum()).item()
        self.frame = self.frame.with_columns(values.alias(role))

    def rescale(self, resource: str, factor: float) -> None:
        """Multiply a resource's load, its requests and its ``whole`` by a factor, in place."""
        roles = {resource, request_role(resource)} & set(self.frame.columns)
        self.frame = self.frame.with_columns(pl.col(role) * factor for role in roles)
        if self.whole is not None:
            self.whole *= factor


def parse(frame: pl.DataFrame, rows: Rows, settings: Settings) -> Parsed:
    """Parse a batch's cells into seconds and amounts. ``rows`` is the format's account of them."""
    request = settings.request
    resources = [resource for resource in request.resources if resource in frame.columns]
    parsed = Parsed(frame, rows, resources)
    numeric = (frame[role] for role in request.roles[1:] if role in frame.columns)
    decimal = settings.decimal or decimal_mark(numeric, rows.separator)
    _parse_times(parsed, decimal, settings)
    for role, seconds in rows.totals.items():
        parsed.replace_column(role, numbers(parsed.frame[role], decimal))
        total = (pl.col(role) * seconds).alias(SPENT + role)
        parsed.frame = parsed.frame.with_columns(total, pl.lit(None, pl.Float64).alias(role))
    if "end" in parsed.frame.columns:
        _totals_over_lengths(parsed)
    for resource in resources:
        _parse_resource(parsed, resource, decimal, settings)
    return parsed


def _parse_times(parsed: Parsed, decimal: str, settings: Settings) -> None:
    """Turn the columns ``time`` and ``end`` into seconds, from dates, numbers or sample numbers."""
    frame, rows = parsed.frame, parsed.rows
    if SAMPLE in frame.columns:
        interval = settings.request.interval
        interval = rows.interval if interval is None else interval
        if not interval:
            raise InputError(f"rows with no times need a positive {option('interval')}")
        parsed.frame = frame.with_columns(time=pl.col(SAMPLE) * float(interval)).drop(SAMPLE)
        return
    if "end" in frame.columns:
        is_blank = pl.col("time").is_null()
        if frame.schema["time"] == pl.String:
            is_blank |= pl.col("time").str.strip_chars() == ""
        parsed.frame = frame.with_columns(is_blank.alias(BLANK_TIME))
    roles: list[str] = [role for role in ("time", "end") if role in frame.columns]
    if any(time_cells.looks_like_dates(frame[role]) for role in roles):
        order = settings.request.date_order or rows.date_order
        for role, seconds in _dates(frame, roles, order).items():
            parsed.replace_column(role, seconds)
    else:
        values = {role: numbers(frame[role], decimal) for role in roles}
        unit = settings.request.time_unit or rows.time_unit
        parsed.time_unit = unit or time_cells.guess_unit(values["time"], rows.time_unit_hint)
        for role in roles:
            parsed.replace_column(role, time_cells.in_seconds(values[role], parsed.time_unit))
    if LENGTH in frame.columns:
        parsed.frame = parsed.frame.with_columns(end=pl.col("time") + pl.col(LENGTH)).drop(LENGTH)


def _totals_over_lengths(parsed: Parsed) -> None:
    """Divide each total over a row by the row's length, which turns CPU seconds into mean cores.

    An inclusive end, such as 10:59:59, is first moved on to the next second.
    """
    frame, length = parsed.frame, pl.col("end") - pl.col("time")
    if parsed.rows.ends_inclusive:
        # A row that is one second short of whole minutes gets that second.
        frame = frame.with_columns(pl.col("end") + (length % 60 == 59))
    for total in [name for name in frame.columns if name.startswith(SPENT)]:
        role, mean = total.removeprefix(SPENT), pl.col(total) / length
        mean = pl.when(length > 0).then(mean).when(length == 0).then(0.0)
        frame = frame.with_columns(mean.fill_null(pl.col(role)).alias(role)).drop(total)
    parsed.frame = frame


def _dates(frame: pl.DataFrame, roles: list[str], order: str | None) -> dict[str, pl.Series]:
    """Parse the columns of these roles as dates, into seconds since 1970.

    Starts and ends are read together, since one may show whether the day comes first.
    """
    texts = [role for role in roles if not frame.schema[role].is_temporal()]
    seconds = {role: time_cells.dates(frame[role], order) for role in roles if role not in texts}
    if texts:
        together = time_cells.dates(pl.concat(frame[role].cast(pl.String) for role in texts), order)
        for position, role in enumerate(texts):
            seconds[role] = together.slice(position * frame.height, frame.height)
    return seconds


def _parse_resource(parsed: Parsed, resource: str, decimal: str, settings: Settings) -> None:
    """Parse a resource's use and its request in place, and bring the request to the use's unit.

    If the user gave a factor for the resource, both are multiplied by it, and the unit is unknown.
    """

    def bare_unit(role: str) -> Unit | None:
        return find_unit(parsed.rows.units.get(role, ""), resource)

    stated = settings.units.get(resource)
    use, unit = amounts(parsed.frame[resource], resource, decimal, stated or bare_unit(resource))
    parsed.replace_column(resource, use)
    if (role := request_role(resource)) in parsed.frame.columns:
        bare = bare_unit(role) or stated or bare_unit(resource)
        requests, requests_unit = amounts(parsed.frame[role], resource, decimal, bare)
        if unit and requests_unit and unit.base == requests_unit.base:
            requests *= requests_unit.size / unit.size
        elif unit and requests_unit:  # Such as a use in percent, of a request in cores.
            requests = requests.clear(len(requests))
        parsed.replace_column(role, requests)
    if unit and parsed.rows.measure and parsed.rows.measure.is_of_one:
        parsed.whole = 1 / unit.size
    if resource in settings.factors:
        parsed.rescale(resource, settings.factors[resource])
        unit = None
    elif unit and not stated and parsed.rows.documented:
        parsed.rescale(resource, unit.size)
        unit = find_unit(unit.base)
    parsed.units[resource] = unit


def agree_on_units(batches: list[Parsed]) -> dict[str, str]:
    """Convert each resource to the unit of the first batch that has it; return the units' names."""
    agreed: dict[str, Unit | None] = {}
    for batch in batches:
        for resource, unit in batch.units.items():
            first = agreed.setdefault(resource, unit)
            if first and unit and first.base == unit.base:
                if first != unit:
                    batch.rescale(resource, unit.size / first.size)
            elif first != unit:
                names = [one.name if one else "bare numbers" for one in (first, unit)]
                raise InputError(
                    f"its files give {resource} in {names[0]} and in {names[1]}; state the unit "
                    f"of bare numbers with {option('units', {resource: 'UNIT'})}"
                )
    return {resource: unit.name for resource, unit in agreed.items() if unit}


def in_the_unit_of_the_load(reference: Parsed, units: dict[str, str]) -> bool:
    """Convert a batch of requests or capacities to the load's unit, and return whether it can be.

    ``units`` names the load's unit for each resource. A monitor's bare numbers are cores and bytes.
    """
    [(resource, own)] = reference.units.items()
    wanted = find_unit(units.get(resource, ""))
    if own and wanted:
        reference.rescale(resource, own.size / wanted.size)
        return own.base == wanted.base
    known = own or wanted
    return known is None or (known.size == 1 and known.base != SHARES)
