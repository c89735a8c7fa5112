"""From files to a Trace, with an account of every row that did not go in as it was."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sbp_gym.arrays import Floats
from sbp_gym.errors import InputError, check_choice, check_number, suggest
from sbp_gym.files import PathLike, blame
from sbp_gym.trace import cells
from sbp_gym.trace.layouts import LAYOUTS, Layout, opendc
from sbp_gym.trace.model import Trace, check_rows
from sbp_gym.trace.text import plain, read_table

_MOST_SKIPPED = 0.5


def read_trace(
    path: PathLike,
    resources: Sequence[str] = ("cpu",),
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, float] | None = None,
    time_unit: str | None = None,
    interval: float | None = None,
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

    frames, tally, rows = [], Counter[str](), 0
    files = _files(Path(path))
    for file in files:
        with blame(file):
            table = read_table(file, {named.get("job", "job")})
            layout = next(filter(None, (recognise(table.frame, file) for recognise in LAYOUTS)))
            tally["lines above the header were skipped"] += table.titles
            frames.append(_by_role(layout, roles, named, file if file != Path(path) else None))
        check_rows(rows := rows + layout.frame.height, f"{path} has")
    with blame(path):
        if len({tuple(frame.columns) for frame in frames}) > 1:
            raise InputError("its files do not all have the same columns")
        separator, layout = table.separator, layout._replace(frame=pl.DataFrame())
        frame = pl.concat(frames, how="vertical_relaxed")
        del frames, table
        interval = layout.interval if interval is None else interval
        frame, unit = _parsed(
            frame, separator, decimal, date_order, time_unit or layout.time_unit, interval
        )
        frame = frame.with_columns(
            pl.col(role) * factor
            for key, factor in factors.items()
            for role in (key, f"{key}_limit")
            if role in frame.columns
        )
        frame = _usable(frame, resources, tally)
        heading = (
            f"Read {rows:,} rows from {len(files):,} "
            f"file{'s' * (len(files) > 1)}: {layout.name}{unit}."
        )
        return _assemble(
            os.fspath(path), frame, resources, interval, [heading, *layout.notes], tally
        )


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
) -> tuple[pl.DataFrame, str]:
    """All but the job as numbers, with times in seconds; and a remark on the times."""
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
        frame = frame.with_columns(column.alias(role))
    if "sample" in frame.columns:
        if not interval:
            raise InputError("rows with no times need a positive --interval")
        frame = frame.with_columns(time=pl.col("sample") * interval).drop("sample")
    return frame, remark


def _usable(frame: pl.DataFrame, resources: tuple[str, ...], tally: Counter[str]) -> pl.DataFrame:
    faults = {
        "were empty": pl.all_horizontal(pl.col("time", *resources).is_null()),
        "have no job": pl.col("job").is_null(),
        "have no readable time": ~(pl.col("time").abs() < 1e30).fill_null(False),
    }
    for resource in resources:
        faults[f"have no readable {resource}"] = ~(pl.col(resource).abs() < 1e30).fill_null(False)
        faults[f"have a negative {resource}"] = pl.col(resource) < 0
    if "end" in frame.columns:
        faults["end no later than they start"] = (pl.col("end") <= pl.col("time")).fill_null(False)
    total = frame.height
    for what, fault in faults.items():
        if count := frame.select(fault.sum()).item():
            frame = frame.filter(~fault)
            tally[f"rows {what}, and were skipped"] += count
            if what != "were empty" and count > _MOST_SKIPPED * total:
                raise InputError(f"{count:,} of {total:,} rows {what}")
    if frame.is_empty():
        raise InputError("it holds no usable rows")
    return frame


def _assemble(
    name: str,
    frame: pl.DataFrame,
    resources: tuple[str, ...],
    interval: float | None,
    notes: list[str],
    tally: Counter[str],
) -> Trace:
    names = frame["job"].unique()
    if not names.str.normalize().equals(names):  # An accent can be encoded in two ways.
        frame = frame.with_columns(pl.col("job").str.normalize())
        names = frame["job"].unique()
    frame = frame.with_columns(
        pl.col("job").cast(pl.Enum(names.sort())).to_physical().cast(pl.Int32)
    )
    frame = frame.sort("job", "time")
    repeated = (pl.col("job").diff() == 0) & (pl.col("time").diff() == 0)
    if count := frame.select(repeated.sum()).item():
        tally["rows repeat a job's time, and were merged into the mean"] += count
        frame = frame.group_by("job", "time", maintain_order=True).mean()
    job, start = frame["job"].to_numpy(), frame["time"].to_numpy().min()
    time, last = frame["time"].to_numpy() - start, np.append(np.diff(job) > 0, True)
    steps = np.diff(time)[~last[:-1]]
    usual = float(np.median(steps[:: 1 + len(steps) // 10**6])) if len(steps) else 0.0
    ends = time[last] + (interval or usual)
    stated = np.full(len(ends), np.nan)
    if "end" in frame.columns:
        stated = (
            frame.select(pl.col("end").forward_fill().over("job"))["end"].to_numpy()[last] - start
        )
    known = np.isfinite(stated) & (stated > time[last])
    if interval is None:
        # Regular samples make up most of the steps, and no job's last row holds for long.
        regular = len(steps) and np.mean(np.abs(steps - usual) < 0.2 * usual) > 0.5
        lingering = (stated - time[last] - usual)[known].clip(min=0).sum() > steps.sum() / 4
        interval = usual if regular and not lingering else 0.0
    if "end" in frame.columns:
        if not interval:  # Exact changes with no end: the job is still running.
            ends[:] = max(time.max() * (1 + 1e-6), stated[known].max(initial=0))
        tally["jobs have no readable end"] += int((~known).sum())
        ends = np.where(known, stated, ends)
    if (ends <= time[last]).any():
        raise InputError(
            "cannot tell how long a job's last row holds: give --interval, or an end column"
        )
    if interval:
        tally[
            "gaps in a job's samples hold the last value in a replay, and are left out of a fit"
        ] += int((steps > 1.5 * interval).sum())
    demand = frame.select(pl.col(resource).cast(pl.Float32) for resource in resources).to_numpy(
        order="c"
    )
    limits = _limits(frame, resources, np.flatnonzero(np.append(True, last[:-1])), tally)
    kind = f"sampled every {interval:g} s" if interval else "with rows at exact changes"
    notes.append(f"{len(ends):,} jobs over {ends.max():,.6g} s, {kind}.")
    notes += [f"{count:,} {what}." for what, count in tally.items() if count]
    return Trace(
        name=name,
        resources=resources,
        duration=float(ends.max()),
        interval=interval,
        job=job,
        time=time,
        demand=demand,
        ends=ends,
        limits=limits,
        notes=tuple(notes),
    )


def _limits(
    frame: pl.DataFrame, resources: tuple[str, ...], firsts: Any, tally: Counter[str]
) -> Floats | None:
    """Each job's first positive request, since later ones are not known when it is placed."""
    headers = [f"{resource}_limit" for resource in resources]
    if not set(headers) <= set(frame.columns):
        return None
    known = (
        pl.when(pl.col(header).is_between(0, 1e30, closed="none")).then(pl.col(header))
        for header in headers
    )
    limits = frame.select(
        column.backward_fill().over("job").gather(firsts) for column in known
    ).to_numpy()
    tally["jobs request nothing of some resource, so their first use stands in"] += int(
        np.isnan(limits).any(axis=1).sum()
    )
    return np.where(np.isnan(limits), frame[firsts].select(resources).to_numpy(), limits)
