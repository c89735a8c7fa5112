"""From parsed rows to jobs, with an account of every row that did not go in as it was."""

from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from sbp_gym.arrays import Bools, Floats
from sbp_gym.errors import InputError
from sbp_gym.trace.model import Trace

_MOST_SKIPPED = 0.5


def usable(
    frame: pl.DataFrame, resources: tuple[str, ...], unreadable: dict[str, str], tally: Counter[str]
) -> pl.DataFrame:
    """``unreadable`` has an example, by role, of a cell that could not be parsed."""
    faults = {
        "were empty": pl.all_horizontal(pl.col("time", *resources).is_null()),
        "have no job": pl.col("job").is_null(),
    }
    for role in ("time", *resources):
        example = f" (such as {unreadable[role][:40]!r})" if role in unreadable else ""
        faults[f"have no readable {role}{example}"] = ~(pl.col(role).abs() < 1e30).fill_null(False)
        if role != "time":
            faults[f"have a negative {role}"] = pl.col(role) < 0
    if "end" in frame.columns:
        faults["end no later than they start"] = (pl.col("end") <= pl.col("time")).fill_null(False)
    total = frame.height
    for what, fault in faults.items():
        if count := frame.select(fault.sum()).item():
            frame = frame.filter(~fault)
            share = f": {count / total:.0%} of all rows" * (count > 0.01 * total)
            tally[f"rows {what}, and were skipped{share}"] += count
            if what != "were empty" and count > _MOST_SKIPPED * total:
                raise InputError(f"{count:,} of {total:,} rows {what}")
    if frame.is_empty():
        raise InputError("it holds no usable rows")
    return frame


def assemble(
    name: str,
    frame: pl.DataFrame,
    resources: tuple[str, ...],
    interval: float | None,
    max_gap: float | None,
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
    interrupted = np.zeros(len(names), bool)
    if max_gap is not None:
        frame, interrupted = _split_at_gaps(frame, max_gap)
        tally["long gaps each ended a job, and began another"] += int(interrupted.sum())
    job, start = frame["job"].to_numpy(), frame["time"].to_numpy().min()
    time, last = frame["time"].to_numpy() - start, np.append(np.diff(job) > 0, True)
    steps = np.diff(time)[~last[:-1]]
    usual = float(np.median(steps[:: 1 + len(steps) // 10**6])) if len(steps) else 0.0
    ends = time[last] + (interval or usual)
    stated = np.full(len(ends), np.nan)
    if "end" in frame.columns:
        stated = frame.select(pl.col("end").forward_fill().over("job"))["end"].to_numpy()[last]
        stated = np.where(interrupted, ends, stated - start)
    known = np.isfinite(stated) & (stated > time[last])
    if interval is None:
        # Regular samples make up most of the steps, and no job's last row holds for long.
        regular = len(steps) and np.mean(np.abs(steps - usual) < 0.2 * usual) > 0.5
        lingering = (stated - time[last] - usual)[known].clip(min=0).sum() > steps.sum() / 4
        interval = usual if regular and not lingering else 0.0
    if max_gap is not None and not 0 < interval <= max_gap:
        raise InputError("--max-gap needs regular samples, and must be at least their interval")
    if "end" in frame.columns:
        if not interval:  # Exact changes with no end: the job is still running.
            ends[:] = max(time.max() * (1 + 1e-6), stated[known].max(initial=0))
        tally["jobs have no readable end"] += int((~known).sum())
        ends = np.where(known, stated, ends)
    if (ends <= time[last]).any():
        raise InputError(
            "cannot tell how long a job's last row holds: give --interval, or an end column"
        )
    if interval and len(gaps := steps[steps > 1.5 * interval]):
        what = "gaps in a job's samples hold the last value in a replay, and are left out of a fit"
        share = (gaps - interval).sum() / (steps.sum() + interval * len(ends))
        if share > 0.05:
            what += f". They are {share:.0%} of the jobs' time: if jobs stop in them, use --max-gap"
        tally[what] += len(gaps)
    demand = frame.select(pl.col(resource).cast(pl.Float32) for resource in resources)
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
        demand=demand.to_numpy(order="c"),
        ends=ends,
        limits=limits,
        notes=tuple(notes),
    )


def _split_at_gaps(frame: pl.DataFrame, max_gap: float) -> tuple[pl.DataFrame, Bools]:
    """Number each stretch as a job of its own, and say of each whether a gap ended it."""
    same = np.diff(frame["job"].to_numpy()) == 0
    ends = ~same | (np.diff(frame["time"].to_numpy()) > max_gap * (1 + 1e-9))
    job = np.append(0, ends).cumsum(dtype=np.int32)
    return frame.with_columns(job=job), np.append(same[ends], False)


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
    lacking = int(np.isnan(limits).any(axis=1).sum())
    tally["jobs request nothing of some resource, so their first use stands in"] += lacking
    return np.where(np.isnan(limits), frame[firsts].select(resources).to_numpy(), limits)
