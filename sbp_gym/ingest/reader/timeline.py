"""Working out when each row holds, and where one job ends and another of the same name begins.

A row holds until the next row of its series, or until its own end if that is earlier. A *run* is
a stretch of rows with no break between them. Each run becomes a job.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sbp_gym.ingest.formats.common.rows import request_role
from sbp_gym.ingest.reader.account import WORRYING_SHARE, Account
from sbp_gym.ingest.reader.order import SERIES
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import option, percent
from sbp_gym.trace.model import MAX_ROWS, ranges

GAP = 1.5
"""The longest step between rows, in sampling intervals, that has not missed a sample."""
STALE_SECONDS = 300
"""The seconds for which a monitor's series may have no sample while its job still runs.

Prometheus bridges shorter silences, so a longer one means that nothing was running.
"""
JITTER = 0.2
"""The share by which a step may differ from the usual one, and still count as regular."""
_FLOAT_ROUNDING, _CLOCK_ROUNDING = 1e-12, 0.01
"""How far a row's end may miss the next row's start without a break.

``_FLOAT_ROUNDING`` is a share of the size of the times, and ``_CLOCK_ROUNDING`` of the row's
length.
"""
_SHORTEST_WHOLE_SECONDS = 9
"""The length in seconds of the shortest row whose end may be a whole second short of the next.

Where times are whole seconds, a row from 0 to 9 is followed without a break by one at 10.
"""
_ROWS_PROBED = 1000
"""How many rows are examined to tell whether times are whole seconds."""
_GAP_TOLERANCE = 1e-9
"""The share by which rounding may take a step over ``max_gap`` without making it a gap."""
_MOST_LINGERING = 0.25
"""How long jobs' last rows may hold beyond one step, in all, if the rows are to be samples.

It is a share of the time that the other rows cover.
"""
_INTERRUPTED = -1.0
"""Stands in ``Timeline.end`` for a row that a long gap follows.

Such a row holds for one sample, whatever end it stated.
"""


@dataclass(frozen=True)
class Timeline:
    """Rows of usage as arrays, in order of series and time. Every array has the shape (rows,).

    A *series* is the rows of one job, or of one part of it such as a container. A *run* is a
    stretch of a series with no break, and becomes a job of the trace.

    Attributes:
        name: the position of the job's name in the list of all names.
        series: the number of the series.
        time: when the row begins, in seconds from the start of the trace.
        end: when the row says that it or its job ends, in the same seconds; NaN if it does not say.
            None if the rows have no ends.
        demand: the load, by resource. It is NaN where a cell could not be read, until that is
            filled in.
        requests: what the job asked for, by resource; NaN where one is unknown.
        last: whether the row is the last of its run.
        interval: the seconds between samples, or 0 for exact changes, once that is settled.
        has_rates: whether the demands are counters' rates, so that each run ends at its last
            sample.
    """

    name: Ints
    series: Ints
    time: Floats
    end: Floats | None
    demand: dict[str, Floats]
    requests: dict[str, Floats]
    last: Bools
    interval: float = 0.0
    has_rates: bool = False

    def take(self, rows: Ints | Bools) -> "Timeline":
        """Select rows, by their positions or by a mask. Each keeps its value of ``last``."""
        return replace(
            self,
            name=self.name[rows],
            series=self.series[rows],
            time=self.time[rows],
            end=None if self.end is None else self.end[rows],
            demand={resource: values[rows] for resource, values in self.demand.items()},
            requests={resource: values[rows] for resource, values in self.requests.items()},
            last=self.last[rows],
        )

    def runs(self) -> Ints:
        """(rows,) the number of each row's run, from zero."""
        return np.cumsum(self.last) - self.last

    def only(self, rows: Bools) -> "Timeline":
        """Select rows by a mask, and end each run at the last of its rows that is left."""
        return replace(self.take(rows), last=np.diff(self.runs()[rows], append=-1) != 0)

    def steps(self) -> Floats:
        """The seconds from each row to the next, for every row but the last of its run."""
        return np.diff(self.time)[~self.last[:-1]]


def timeline_of(frame: pl.DataFrame, resources: list[str], start: float) -> Timeline:
    """Make a Timeline from a sorted frame, with a run for each series and times after ``start``."""
    series, time = frame[SERIES].to_numpy(), frame["time"].to_numpy() - start
    end = None
    if "end" in frame.columns:
        stated = pl.col("end").fill_nan(None)
        if frame.select(stated.is_null().any()).item():  # A job's end may be stated just once.
            stated = stated.forward_fill().over(SERIES)
        end = frame.select(stated)["end"].to_numpy() - start
        end[~(np.isfinite(end) & (end > time))] = np.nan
    requested = [resource for resource in resources if request_role(resource) in frame.columns]
    return Timeline(
        name=frame["job"].to_numpy(),
        series=series,
        time=time,
        end=end,
        demand={resource: frame[resource].to_numpy() for resource in resources},
        requests={resource: frame[request_role(resource)].to_numpy() for resource in requested},
        last=np.append(series[1:] != series[:-1], True),
    )


def _rounding(line: Timeline, start: float) -> Floats:
    """(rows,) the seconds by which each row's end may miss the next row's time without a break."""
    assert line.end is not None
    lengths = line.end - line.time
    slack = np.minimum(_CLOCK_ROUNDING * lengths, 1.0)
    if (line.time[:_ROWS_PROBED] % 1 == 0).all():
        slack[lengths >= _SHORTEST_WHOLE_SECONDS] = 1.0
    return np.asarray(slack + _FLOAT_ROUNDING * (abs(start) + line.time.max()))


def with_overlaps_cut(line: Timeline, account: Account) -> Timeline:
    """End each row no later than the next row of its run begins.

    This is for data in which jobs that run at once never share a name.
    """
    if line.end is None:
        return line
    following = np.roll(line.time, -1)
    overlaps = ~line.last & (line.end > following)
    if not overlaps.any():
        return line
    account.tally(
        int(overlaps.sum()),
        "[row overlaps|rows overlap] the next of the same job, and [was|were] cut short there",
    )
    cut = replace(line, end=np.where(overlaps, following, line.end))
    return cut.take(~overlaps | (following > line.time))


def cut_at_ends(line: Timeline, start: float, account: Account) -> tuple[Timeline, Bools]:
    """End a run at each row whose stated end is not where the next row begins.

    Also return a (rows,) mask of the rows that are *covered*: their stated end leads straight into
    the next row, so it is the row's own end and not its job's.
    """
    if line.end is None:
        return line, np.zeros(len(line.time), bool)
    slack, goes_on = _rounding(line, start), ~line.last
    pause = np.roll(line.time, -1) - line.end
    stops_short = goes_on & (pause > slack)
    # Rows that all state their job's end overlap too, but agree on it.
    overlaps = goes_on & (pause < -slack) & (np.abs(np.roll(line.end, -1) - line.end) > slack)
    account.tally(
        int(stops_short.sum()),
        "[row ends|rows end] before [its|their] name recurs, which begins another job",
    )
    account.tally(
        int(overlaps.sum()),
        "[row is|rows are] still running when [its|their] name recurs, so [it|each] is a job of "
        "its own",
        warn=2 * overlaps.sum() > len(overlaps),
    )
    cut = replace(line, last=line.last | stops_short | overlaps)
    return cut, goes_on & (np.abs(pause) <= slack)


def usual_step(steps: Floats) -> float:
    """The median of some steps of time, from a sample of at most a million; 0 if there are none."""
    return float(np.median(steps[:: 1 + len(steps) // 10**6])) if len(steps) else 0.0


def longest_silence(line: Timeline, longest_step: float) -> float:
    """The most seconds for which a monitor's series may have no sample while its job runs.

    ``longest_step`` is the seconds between samples in the coarsest file, since exports may differ
    in their steps.
    """
    return max(STALE_SECONDS, GAP * max(usual_step(line.steps()), longest_step))


def cut_at_gaps(line: Timeline, covered: Bools, max_gap: float, account: Account) -> Timeline:
    """End a run wherever its next row is more than ``max_gap`` seconds later.

    No cut is made after a row that ``covered`` marks, whose stated end reaches the next row.
    """
    is_long = np.diff(line.time, append=0.0) > max_gap * (1 + _GAP_TOLERANCE)
    cuts = is_long & ~line.last & ~covered
    account.tally(int(cuts.sum()), "long [gap|gaps each] ended a job, and began another")
    end = None if line.end is None else np.where(cuts, _INTERRUPTED, line.end)
    return replace(line, end=end, last=line.last | cuts)


def with_interval(line: Timeline, interval: float | None) -> Timeline:
    """Set a timeline's interval: the seconds between samples, or 0 if its rows are exact changes.

    If ``interval`` is None, it is inferred. Rows are samples if most steps are alike, and the jobs'
    last rows do not hold for long.
    """
    if interval is None:
        steps = line.steps()
        usual = usual_step(steps)
        is_regular = len(steps) > 0 and np.mean(np.abs(steps - usual) < JITTER * usual) > 0.5
        lingering = 0.0
        if line.end is not None:
            lingering = np.nansum(((line.end - line.time)[line.last] - usual).clip(min=0))
        interval = usual if is_regular and lingering <= steps.sum() * _MOST_LINGERING else 0.0
    return replace(line, interval=interval)


def with_long_rows_split(line: Timeline, covered: Bools) -> Timeline:
    """Split each row that says that it lasts several intervals into that many samples.

    This is done only if most rows state their own ends, which ``covered`` marks. If it would make
    too many rows, the timeline is taken as exact changes instead.
    """
    if line.end is None or not line.interval or 2 * covered.sum() <= (~line.last).sum():
        return line
    lengths = np.where(covered | line.last, line.end - line.time, 0.0)
    is_long = lengths > GAP * line.interval
    if not is_long.any():
        return line
    samples = np.where(is_long, np.round(lengths / line.interval), 1)
    if samples.sum() > MAX_ROWS:
        return replace(line, interval=0.0)
    rows, position = ranges(samples.astype(np.int64))
    split = line.take(rows)
    is_final = position == samples[rows] - 1
    return replace(split, time=split.time + position * line.interval, last=split.last & is_final)


def run_ends(line: Timeline, account: Account) -> Floats:
    """(runs,) the time in seconds at which each run ends. Gaps within runs are noted too.

    A run with no stated end holds its last row for one more step. But if the rows are exact changes
    and have a column of ends, it is still running, and its end is infinite.
    """
    steps = line.steps()
    ends = line.time[line.last] + (line.interval or usual_step(steps))
    if line.end is not None:
        stated = line.end[line.last]
        unknown = np.isnan(stated)
        what = (
            "[holds its|hold their] last sample"
            if line.interval
            else "[runs|run] until the trace ends"
        )
        account.tally(int(unknown.sum()), f"[job has|jobs have] no readable end, and {what}")
        ends = np.where(stated > 0, stated, ends)
        if not line.interval:
            ends[unknown] = np.inf
    if (ends <= line.time[line.last]).any():
        raise InputError(
            "cannot tell how long a job's last row holds: give an end column, "
            f"or the time between samples, as in {option('interval', 60, typed='60s')}"
        )
    if line.interval and len(gaps := steps[steps > GAP * line.interval]):
        share = (gaps - line.interval).sum() / (steps.sum() + line.interval * len(ends))
        what = (
            "[gap|gaps] in a job's samples [holds|hold] the last value in a replay, and [is|are] "
            f"left out of a fit. [It is|They are] {percent(share)} of the jobs' time"
        )
        if share > WORRYING_SHARE:
            what += f": if jobs stop in them, give {option('max_gap')}"
        account.tally(len(gaps), what, warn=share > WORRYING_SHARE)
    return np.asarray(ends)
