"""The reader's last stage, which turns clean rows into the arrays of a trace."""

from typing import NamedTuple

import numpy as np
import polars as pl

from sbp_gym.ingest.formats.common.rows import CAPACITY, REQUESTS
from sbp_gym.ingest.reader import timeline
from sbp_gym.ingest.reader.account import Account
from sbp_gym.ingest.reader.combine import Runs, combine, has_parts
from sbp_gym.ingest.reader.counters import as_rates, find_counters, with_last_rates_held
from sbp_gym.ingest.reader.order import in_order, with_jobs_numbered
from sbp_gym.ingest.reader.parse import Parsed
from sbp_gym.ingest.reader.references import less_what_is_free, the_rest_of, with_requests
from sbp_gym.ingest.reader.requests import JobRequests, requests_in_force
from sbp_gym.ingest.reader.settings import Settings
from sbp_gym.ingest.reader.unreadable import LARGEST, with_last_values_held
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import option

_A_MOMENT = 1e-6
"""How long a job lasts if it starts at the last stated time and has no end.

It is a share of the trace's duration.
"""


class Arrays(NamedTuple):
    """The arrays that a ``Trace`` is made from, whose fields of the same names describe them.

    ``job`` and ``time`` are (rows,), ``demand`` is (rows, resources), and ``ends`` and ``names``
    are (jobs,). Times and ``interval`` are in seconds, and ``origin`` is the rows' own time for the
    trace's time zero.
    """

    interval: float
    job: Ints
    time: Floats
    demand: Floats
    ends: Floats
    requests: JobRequests
    names: pl.Series
    origin: float


def assemble(
    batches: list[Parsed],
    references: list[Parsed],
    resources: list[str],
    settings: Settings,
    account: Account,
) -> Arrays:
    """Make the arrays of a trace from clean rows, with one job for each unbroken run of a name.

    ``batches`` hold the load, and each has a different set of resources. Their frames are emptied,
    to save memory. ``references`` hold a monitor's series of requests and capacities.
    """
    names = pl.concat(batch.names for batch in batches + references).unique().sort()
    start = min(batch.frame.select(pl.min("time")).item() for batch in batches)
    parts = [_runs(batch, names, start, settings, account) for batch in batches]
    parts = _with_open_runs_ended(parts)
    looked_up = {
        (batch.rows.taken_as, batch.resources[0]): _reference(batch, names, start, parts[0].line)
        for batch in references
    }
    for position, batch in enumerate(batches):
        if batch.rows.is_free and batch.whole is None:
            free, ends = _summed(parts[position])
            capacity = looked_up[CAPACITY, batch.resources[0]]
            parts[position] = Runs(less_what_is_free(free, capacity), ends)
    parts = with_last_rates_held(parts, account)
    line, ends = parts[0]
    if len(parts) > 1 or has_parts(line):
        line, ends = combine(parts, resources, account)
    if len(ends) == 0:
        raise InputError("it holds no usable rows")
    for (taken_as, _), series in looked_up.items():
        if taken_as == REQUESTS:
            line = with_requests(line, series)
    is_first = np.append(True, line.last[:-1])
    demand = np.empty((len(line.time), len(resources)), np.float32)
    for position, resource in enumerate(resources):
        demand[:, position] = line.demand[resource].clip(max=LARGEST)
    job = is_first.cumsum(dtype=np.int32)
    job -= 1
    requests = requests_in_force(line, job, demand[is_first], resources, account)
    earliest = line.time.min()  # Not zero if the first rows were skipped on the way.
    time = line.time - earliest if earliest else line.time
    names = names.gather(line.name[is_first])
    return Arrays(
        line.interval, job, time, demand, ends - earliest, requests, names, start + earliest
    )


def _runs(
    batch: Parsed, names: pl.Series, start: float, settings: Settings, account: Account
) -> Runs:
    """Sort a batch's rows, cut them into runs, and turn counters into rates.

    ``names`` lists all the jobs' names. Times in the result are seconds after ``start``.
    """
    rows, max_gap = batch.rows, settings.max_gap
    frame, batch.frame = with_jobs_numbered(batch.frame, names), pl.DataFrame()
    frame = in_order(frame, batch.resources, account)
    line = timeline.timeline_of(frame, batch.resources, start)
    if rows.has_unique_names:
        line = timeline.with_overlaps_cut(line, account)
    line, covered = timeline.cut_at_ends(line, start, account)
    if max_gap is not None:
        line = timeline.cut_at_gaps(line, covered, max_gap, account)
    elif rows.monitored:
        silence = timeline.longest_silence(line, batch.longest_step)
        line = timeline.cut_at_gaps(line, covered, silence, account)
    interval = settings.request.interval
    line = timeline.with_interval(line, rows.interval if interval is None else interval)
    if max_gap is not None and not 0 < line.interval <= max_gap:
        raise InputError(
            f"{option('max_gap')} needs regular samples, and must be at least their interval"
        )
    if settings.counters is None:
        counters = find_counters(with_last_values_held(line, Account()), rows, account)
    else:
        counters = [resource for resource in batch.resources if resource in settings.counters]
    if counters:
        line = as_rates(line, counters, rows, account)
        covered = ~line.last
    line = with_last_values_held(line, account)
    if rows.is_free and batch.whole is not None:
        line = the_rest_of(line, batch.whole)
    line = timeline.with_long_rows_split(line, covered)
    return Runs(line, timeline.run_ends(line, account))


def _reference(
    batch: Parsed, names: pl.Series, start: float, load: timeline.Timeline
) -> timeline.Timeline:
    """Make a batch of requests or capacities into a timeline with one series for each job.

    An amount may be stated less often than the ``load``, or just once.
    """
    frame = in_order(with_jobs_numbered(batch.frame, names), batch.resources, Account())
    line = timeline.timeline_of(frame, batch.resources, start)
    interval = timeline.usual_step(line.steps()) or load.interval or 1.0
    line = timeline.with_interval(line, interval)
    return _summed(Runs(line, line.time[line.last] + interval)).line


def _summed(runs: Runs) -> Runs:
    """Add up the parts of each job, if any job has several, and write no notes about it."""
    return combine([runs], list(runs.line.demand), Account()) if has_parts(runs.line) else runs


def _with_open_runs_ended(parts: list[Runs]) -> list[Runs]:
    """End each run that has no end of its own at the end of the whole trace."""
    latest_row = max(line.time.max() for line, _ in parts)
    latest_end = max(ends[np.isfinite(ends)].max(initial=0) for _, ends in parts)
    duration = max(latest_row * (1 + _A_MOMENT), latest_end)
    if not duration:
        raise InputError("all of its rows start together and none ends, so it has no duration")
    return [Runs(line, np.where(np.isfinite(ends), ends, duration)) for line, ends in parts]
