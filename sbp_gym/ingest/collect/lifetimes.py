"""Finding when each container began and ended within a step, and so what its pod used at once.

Suppose that one pod ends at 12:02:00 and another begins at 12:02:10. Both have samples in the step
from 12:00 to 12:05, but they never ran together. So for each step in which a container appears or
disappears, the server is asked for the times of its first and last samples.
"""

import numpy as np
import polars as pl

from sbp_gym.ingest.collect.asking import Asker
from sbp_gym.ingest.collect.client import TooLargeError
from sbp_gym.ingest.collect.history import PART_ROW
from sbp_gym.ingest.collect.promql import QueryWindows, over
from sbp_gym.ingest.collect.subjects import Subject
from sbp_gym.ingest.reader.account import Account

BEGIN, END = "begin", "end"
"""The columns of the Unix times from which and until which a job ran, within the row's step."""
RUNNING_CPU = "running_cpu"
"""The column of a job's mean cores from BEGIN to END. Its ``cpu`` is the whole step's mean."""
_FIRST, _LAST = "first_sample", "last_sample"
_STRETCH = "stretch"
"""The column that numbers the stretches of a container's rows that have no gap."""
_COARSEST_RESOLUTION = 60
"""The most seconds between a subquery's looks at a series.

Each look finds the latest sample's own time.
"""
_SCRAPES_FOR_A_RATE = 2.5
"""A window of this many scrape intervals holds two samples, even if one is a little late."""
_LONGEST_SKIP = 12
"""The most steps between two wanted steps that one query still covers together."""
_LONGEST_QUERY = 2 * 3600
"""The most seconds that one query for starts and ends may span.

At each of its looks, a subquery goes through every series in the query's whole span, even those
that have ended. So where pods come and go, several short queries are faster.
"""


def while_running(
    asker: Asker, parts: pl.DataFrame, period: range, windows: QueryWindows, account: Account
) -> pl.DataFrame:
    """Add BEGIN, END and RUNNING_CPU to containers' rows, and drop those in which none ran.

    RUNNING_CPU is null in a step that the container ran straight through.
    """
    # Memory shows presence best, since it has a value from the very first sample.
    presence = "memory" if parts["memory"].is_not_null().any() else "cpu"
    parts = _in_stretches(parts, period, presence)
    queries = _edge_queries(asker.subject, presence, windows)
    try:
        edges = _ask_about_edges(asker, queries, _steps_with_edges(parts, windows))
    except TooLargeError as error:
        account.remark(
            f"Each {asker.subject.noun} counts for the whole of its first and last steps, which "
            "overstates the peak. A shorter --step may help. When the server was asked for exact "
            f"times, {error}.",
            warn=True,
        )
        parts = parts.with_columns(pl.lit(None, pl.Float64).alias(name) for name in queries)
    else:
        parts = parts.join(edges, on=PART_ROW, how="left", maintain_order="left")
    return _with_lifetimes(parts, windows).drop(_FIRST, _LAST, _STRETCH)


def _in_stretches(parts: pl.DataFrame, period: range, presence: str) -> pl.DataFrame:
    """Sort containers' rows, number their unbroken stretches, and drop any row after an end.

    ``presence`` is the resource whose samples show that a container is there. A rate's window
    reaches back before its step, so it may give one more row than memory does.
    """
    is_same = pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in PART_ROW[:2])
    goes_on = (is_same & (pl.col("time").diff() == period.step)).fill_null(False)
    parts = parts.sort(PART_ROW).with_columns((~goes_on).cum_sum().alias(_STRETCH))
    is_seen = pl.col(presence).is_not_null()
    was_seen = (goes_on & is_seen.shift()) | (pl.col("time") == period.start)
    return parts.filter(is_seen | ~was_seen | ~pl.col(_STRETCH).is_last_distinct())


def _steps_with_edges(parts: pl.DataFrame, windows: QueryWindows) -> list[range]:
    """Ranges of steps that cover the start and the end of each stretch of a container's rows.

    The start takes in every step whose rate has a window that may reach back before the stretch.
    """
    step, age = windows.step, pl.col("time") - pl.first("time").over(_STRETCH)
    edges = parts.filter((age < windows.counter) | pl.col(_STRETCH).is_last_distinct())
    times = edges["time"].unique().sort().to_numpy()
    groups = np.split(times, 1 + np.flatnonzero(np.diff(times) > _LONGEST_SKIP * step))
    covered = [range(group[0], group[-1] + step, step) for group in groups]
    size = max(_LONGEST_QUERY // step, 1)
    return [steps[at : at + size] for steps in covered for at in range(0, len(steps), size)]


def _edge_queries(subject: Subject, presence: str, windows: QueryWindows) -> dict[str, str]:
    """The queries for a container's first sample, last sample and running CPU in a step.

    Each is asked at the end of the *next* step, so that it can leave out the containers that run
    straight through, which are most of them.
    """
    step, interval = windows
    parts, resolution = subject.part_labels, min(step, interval, _COARSEST_RESOLUTION)

    def seen(ago: int) -> str:
        return subject.series(presence, over("count_over_time", windows.gauge, ago))

    def sample_time(which: str, seconds: int) -> str:
        looks = f"[{1000 * seconds + 1}ms:{resolution}s]"
        times = subject.series(presence, lambda one: f"{which}_over_time(timestamp({one}){looks})")
        return f"{which} by ({parts}) ({times})"

    def mean_rate(counter: str) -> str:
        """Unlike ``rate``, this is not diluted by the time in which there is no series."""
        rate = f"irate({counter}[{round(1000 * _SCRAPES_FOR_A_RATE * interval)}ms])"
        return f"avg_over_time({rate}[{1000 * step - 1}ms:{resolution}s] offset {step}s)"

    runs_through = f"({seen(2 * step + windows.reach)} and on ({parts}) {seen(0)})"
    return {
        _FIRST: f"{sample_time('min', 2 * step)} unless on ({parts}) {seen(2 * step)}",
        _LAST: f"{sample_time('max', step + windows.gauge)} unless on ({parts}) {seen(0)}",
        RUNNING_CPU: (
            f"max by ({parts}) ({subject.cores(mean_rate)}) unless on ({parts}) {runs_through}"
        ),
    }


def _ask_about_edges(asker: Asker, queries: dict[str, str], steps: list[range]) -> pl.DataFrame:
    """Run the queries about these steps, for the containers that appear or disappear in them.

    The result has the columns PART_ROW, and one for each query.
    """

    def ask(starts: range) -> pl.DataFrame:
        later = 2 * starts.step
        times = range(starts.start + later, starts.stop + later, starts.step)
        rows, *others = (
            asker.by_job(query, times, "container").rename({"value": name})
            for name, query in queries.items()
        )
        for other in others:
            rows = rows.join(other, on=PART_ROW, how="full", coalesce=True)
        return rows.with_columns(pl.col("time") - later)

    return pl.concat(asker.in_parts(ask, steps, "finding starts and ends"))


def _with_lifetimes(parts: pl.DataFrame, windows: QueryWindows) -> pl.DataFrame:
    """Add BEGIN and END to containers' rows: when each ran within its step, in whole seconds.

    A container ended at some time between its last sample and the next scrape. It is given all of
    that time, unless another container begins sooner. So no two overlap unless their samples do.
    """
    start, stop = pl.col("time"), pl.col("time") + windows.step
    first, last = (pl.col(name).floor().cast(pl.Int64) for name in (_FIRST, _LAST))
    # A subquery may pass over one of two samples that are close together. So a first sample may
    # seem too late for its row, and a last one too early, though the row shows that it has one.
    slack, window_start = 2 * windows.scrape_interval, stop - windows.gauge
    first = pl.when(first.is_between(start, stop + slack)).then(first.clip(upper_bound=stop - 1))
    last = pl.when(last.is_between(window_start - slack, stop - 1)).then(last.clip(window_start))
    parts = parts.with_columns(first.first().over(_STRETCH), last.last().over(_STRETCH))
    firsts = np.append(parts[_FIRST].drop_nulls().unique().sort(), np.iinfo(np.int64).max)
    next_first = firsts[np.searchsorted(firsts, parts[_LAST].fill_null(0), side="right")]
    ended = pl.min_horizontal(pl.col(_LAST) + windows.scrape_interval, pl.Series(next_first))
    return parts.with_columns(
        pl.max_horizontal(start, _FIRST).alias(BEGIN),
        pl.min_horizontal(stop, pl.when(pl.col(_LAST).is_not_null()).then(ended)).alias(END),
    ).filter(pl.col(END) > pl.col(BEGIN))


def use_by_job(parts: pl.DataFrame, step: int) -> pl.DataFrame:
    """Add containers' rows up into a row for each job and step, counting each while it ran.

    The columns are ``job``, ``time``, the use of each resource, BEGIN, END and RUNNING_CPU.

    A job's memory is the largest sum over containers that ran at the same moment.
    """
    row, seconds = ["job", "time"], pl.col(END) - pl.col(BEGIN)
    cpu_seconds = pl.when(pl.col("cpu").is_not_null()).then(
        pl.coalesce(RUNNING_CPU, "cpu") * seconds
    )
    totals = (
        parts.with_columns(cpu_seconds.alias(RUNNING_CPU))
        .group_by(row)
        .agg(
            *(_sum_or_null(name) for name in ("cpu", "memory", RUNNING_CPU)),
            pl.min(BEGIN),
            pl.max(END),
        )
    )
    # The sum can only rise when a container begins, so those are the moments to try.
    changing = parts.join(parts.filter(seconds < step), on=row, how="semi")
    moments = changing.select(*row, moment=BEGIN).unique()
    present = moments.join(changing, on=row).filter(
        pl.col("moment").is_between(BEGIN, END, closed="left")
    )
    sums = present.group_by(*row, "moment").agg(_sum_or_null("memory"))
    peaks = sums.group_by(row).agg(peak=pl.max("memory"))
    return (
        totals.join(peaks, on=row, how="left")
        .with_columns(pl.col(RUNNING_CPU) / seconds, memory=pl.coalesce("peak", "memory"))
        .drop("peak")
    )


def _sum_or_null(name: str) -> pl.Expr:
    """A group's sum. Polars would give zero for one with no values, which is not the same."""
    return pl.when(pl.col(name).count() > 0).then(pl.sum(name)).alias(name)
