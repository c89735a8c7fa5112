"""From files to a Trace: finding the files, their layout and their columns."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from sbp_gym.errors import InputError, check_choice, check_number, suggest
from sbp_gym.files import PathLike, blame, check_path
from sbp_gym.trace import cells
from sbp_gym.trace.layouts import LAYOUTS, Layout, opendc
from sbp_gym.trace.model import Trace, check_rows
from sbp_gym.trace.rows import assemble, usable
from sbp_gym.trace.text import plain, read_table


def read_trace(
    path: PathLike,
    resources: Sequence[str] = ("cpu",),
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, float] | None = None,
    time_unit: str | None = None,
    interval: float | None = None,
    max_gap: float | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Trace:
    """Read a table, a folder with one file per job, or a known layout. See docs/traces.md.

    Args:
        resources: which to read.
        columns: the header for a role (job, time, end, RESOURCE, RESOURCE_limit) if it differs.
        units: a factor to multiply a resource by.
        time_unit: of numeric times: ns, us, ms, s, min, h or d. By default, judged by size.
        interval: seconds between samples, or 0 for exact changes. By default, the usual step.
        max_gap: a job whose rows are more seconds apart than this ends, and another begins.
        date_order: "day" or "month" first, for dates that do not show it.
        decimal: "." or ",", for numbers that do not show it.
    """
    resources = (resources,) if isinstance(resources, str) else tuple(resources)
    for name, value, choices in (
        ("time unit", time_unit, cells.SECONDS),
        ("date order", date_order, ["day", "month"]),
        ("decimal mark", decimal, ".,"),
    ):
        if value is not None:
            check_choice(name, value, choices)
    roles = ["job", "time", "end", *resources, *(f"{resource}_limit" for resource in resources)]
    if not resources or len(set(roles)) < len(roles):
        raise InputError(
            f"resources must be distinct names other than job, time and end, not {resources}"
        )
    named = {
        check_choice("column role", role, roles): plain(header)
        for role, header in (columns or {}).items()
    }
    factors = {
        check_choice("resource", key, resources): check_number(key, value, positive=True)
        for key, value in (units or {}).items()
    }
    interval = None if interval is None else check_number("interval", interval)
    max_gap = None if max_gap is None else check_number("max_gap", max_gap, positive=True)

    frames, tally, rows = [], Counter[str](), 0
    files = _files(source := check_path("a trace", path))
    for file in files:
        with blame(file):
            table = read_table(file, {named.get("job", "job")})
            layout = next(filter(None, (recognise(table.frame, file) for recognise in LAYOUTS)))
            tally["lines above the header were skipped"] += table.titles
            frames.append(_by_role(layout, roles, named, file if file != source else None))
        check_rows(rows := rows + layout.frame.height, f"{path} has")
    with blame(path):
        if len({tuple(frame.columns) for frame in frames}) > 1:
            raise InputError("its files do not all have the same columns")
        separator, layout = table.separator, layout._replace(frame=pl.DataFrame())
        frame = pl.concat(frames, how="vertical_relaxed")
        del frames, table
        interval = layout.interval if interval is None else interval
        frame, unit, unreadable = _parsed(
            frame, separator, decimal, date_order, time_unit or layout.time_unit, interval
        )
        frame = frame.with_columns(
            pl.col(role) * factor
            for key, factor in factors.items()
            for role in (key, f"{key}_limit")
            if role in frame.columns
        )
        frame = usable(frame, resources, unreadable, tally)
        heading = (
            f"Read {rows:,} rows from {len(files):,} "
            f"file{'s' * (len(files) > 1)}: {layout.name}{unit}."
        )
        notes = [heading, *layout.notes]
        return assemble(os.fspath(path), frame, resources, interval, max_gap, notes, tally)


def _files(path: Path) -> list[Path]:
    folder = path.parent if path.name in (opendc.TASKS, opendc.FRAGMENTS) else path
    if os.path.isfile(folder / opendc.FRAGMENTS):  # noqa: PTH113 (Path's can raise)
        return [folder / opendc.FRAGMENTS]
    if not os.path.isdir(path):  # noqa: PTH112
        return [path]
    ignored = ".", "readme", "license", "sha1sum", "sha256sum", "md5sum", "thumbs.db", "desktop.ini"
    files = sorted(
        file
        for file in path.iterdir()
        if file.is_file() and not file.name.lower().startswith(ignored)
    )
    if not files:
        raise InputError(f"{path}: the folder holds no files")
    return files


def _by_role(
    layout: Layout, roles: list[str], named: dict[str, str], file: Path | None
) -> pl.DataFrame:
    """The columns that we need, named by role. ``file`` is set if it is one of a folder's."""
    have, chosen = layout.frame.columns, {}
    for role in roles:
        header = named.get(role) or layout.columns.get(role) or plain(role)
        if header in have:
            chosen[role] = pl.col(header)
        elif role == "job" and role not in named and (file or layout.columns):
            chosen[role] = pl.lit(file.name if file else "only")
        elif role == "time" and "sample" in have:
            chosen["sample"] = pl.col("sample")
        elif role in named or not (role == "end" or role.endswith("_limit")):
            hint = suggest(header, dict.fromkeys([*layout.columns, *have]))
            raise InputError(f"no column {header}: name it with --column {role}=HEADER; {hint}")
    return layout.frame.select(**chosen).with_columns(
        pl.col("job").cast(pl.String).str.strip_chars().replace("", None)
    )


def _parsed(
    frame: pl.DataFrame,
    separator: str,
    decimal: str | None,
    order: str | None,
    unit: str | None,
    interval: float | None,
) -> tuple[pl.DataFrame, str, dict[str, str]]:
    """All but the job as numbers, with times in seconds; a remark on those; and some bad cells."""
    unreadable = {}
    remark, decimal = "", decimal or cells.decimal_mark(frame.drop("job"), separator)
    for role in frame.columns[1:]:
        if role in ("time", "end") and cells.looks_like_dates(frame[role]):
            column, remark = cells.dates(frame[role], order), ", with dates"
        else:
            column = cells.numbers(frame[role], decimal)
            if role in ("time", "end"):
                unit = unit or cells.epoch_unit(column)
                # Dividing by a whole number is exact where multiplying by its inverse is not.
                seconds = cells.SECONDS[unit]
                column = (
                    column * seconds
                    if seconds >= 1
                    else pl.Series(column.to_numpy() / round(1 / seconds), nan_to_null=True)
                )
                remark = f", with times in {unit}"
        if column.null_count() > frame[role].null_count():
            unreadable[role] = str(frame[role].filter(column.is_null()).drop_nulls()[0])
        frame = frame.with_columns(column.alias(role))
    if "sample" in frame.columns:
        if not interval:
            raise InputError("rows with no times need a positive --interval")
        frame = frame.with_columns(time=pl.col("sample") * interval).drop("sample")
    return frame, remark, unreadable
