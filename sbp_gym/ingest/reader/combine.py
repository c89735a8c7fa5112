"""Adding up the series of each job: its parts, and resources that came in separate files."""

from typing import NamedTuple

import numpy as np
import polars as pl

from sbp_gym.ingest.formats.common.rows import request_role
from sbp_gym.ingest.reader.account import WORRYING_SHARE, Account, of_the_load, share_of_load
from sbp_gym.ingest.reader.order import SERIES
from sbp_gym.ingest.reader.timeline import Timeline
from sbp_gym.support.arrays import Floats
from sbp_gym.support.wording import percent

_RUNNING = ":running"
"""The column that counts how many of a job's series are running."""
_RESIDUE = 1e-12
"""The share of a job's largest value below which a sum is taken as zero.

Less than this is the rounding error that is left when a part stops.
"""


class Runs(NamedTuple):
    """A timeline, and the (runs,) times in seconds at which its runs end."""

    line: Timeline
    ends: Floats


def has_parts(line: Timeline) -> bool:
    """Whether any job in a timeline has several series, such as one for each container."""
    return bool(((line.name[1:] == line.name[:-1]) & (line.series[1:] != line.series[:-1])).any())


def combine(batches: list[Runs], resources: list[str], account: Account) -> Runs:
    """Add up each job's series into one, which runs while any of them does.

    Each row adds its values when it begins, and takes them away when it ends. The running sum of
    those changes is the job's demand.
    """
    interval = min(line.interval for line, _ in batches)
    frames = [_spans(runs) for runs in batches]
    for frame, (line, _) in zip(frames, batches, strict=True):
        _report_parts(frame, list(line.demand), account)
    spans = pl.concat(frames, how="diagonal").drop(SERIES)
    _report_absent_resources(spans, resources, account)
    if interval:  # Series are scraped a few seconds apart, which must not double the rows.
        origin = pl.min("time").over("job")
        ticks = {edge: ((pl.col(edge) - origin) / interval).round() for edge in ("time", "end")}
        spans = spans.with_columns(
            **{edge: origin + tick * interval for edge, tick in ticks.items()}
        )
    amounts = [name for name in spans.columns if name not in ("job", "time", "end")]
    spans = spans.with_columns(pl.col(amounts).fill_nan(0).fill_null(0), pl.lit(1).alias(_RUNNING))
    sums = pl.col(*amounts, _RUNNING)
    begins = spans.select("job", "time", sums)
    ends = spans.select("job", pl.col("end").alias("time"), -sums)
    levels = pl.concat([begins, ends]).group_by("job", "time").sum().sort("job", "time")
    levels = levels.with_columns(sums.cum_sum().over("job"), end=pl.col("time").shift(-1))
    levels = levels.with_columns(
        pl.when(pl.col(name) > _RESIDUE * pl.max(name).over("job")).then(name).otherwise(0.0)
        for name in amounts
    )
    is_last = (pl.col(_RUNNING).shift(-1) == 0).alias(":last")
    levels = levels.with_columns(is_last).filter(pl.col(_RUNNING) > 0)
    name, last = levels["job"].to_numpy(), levels[":last"].to_numpy()
    requested = [resource for resource in resources if request_role(resource) in amounts]
    line = Timeline(
        name=name,
        series=name,
        time=levels["time"].to_numpy(),
        end=None,
        demand={resource: levels[resource].to_numpy() for resource in resources},
        requests={resource: levels[request_role(resource)].to_numpy() for resource in requested},
        last=last,
        interval=interval,
    )
    return Runs(line, levels["end"].to_numpy()[last])


def _spans(runs: Runs) -> pl.DataFrame:
    """The rows of a timeline as a frame, with the time at which each begins and ends."""
    line = runs.line
    end = np.roll(line.time, -1)
    end[line.last] = runs.ends
    requests = {request_role(resource): values for resource, values in line.requests.items()}
    return pl.DataFrame(
        {
            "job": line.name,
            SERIES: line.series,
            "time": line.time,
            "end": end,
            **line.demand,
            **requests,
        }
    )


def _report_parts(spans: pl.DataFrame, resources: list[str], account: Account) -> None:
    is_part = pl.col(SERIES).n_unique().over("job") > 1
    parts = spans.filter(is_part)
    share = share_of_load(spans, is_part, resources)
    account.tally(
        parts["job"].n_unique(),
        f"[job has|jobs have] several series of {' and '.join(resources)}, such as containers, "
        f"which were added up: {of_the_load(share)}",
    )


def _report_absent_resources(spans: pl.DataFrame, resources: list[str], account: Account) -> None:
    for resource in resources:
        lacks = spans.group_by("job").agg(pl.col(resource).is_null().all())[resource]
        share = float(lacks.sum() / len(lacks))
        account.tally(
            int(lacks.sum()),
            f"[job|jobs] ({percent(share)}) [is|are] in no file of {resource}, so "
            "[it uses|they use] none",
            warn=share > WORRYING_SHARE,
        )
