"""Finding counters, and turning them into rates.

A *counter* is a running total, such as CPU seconds, whose rate of increase is the use. A *gauge*
gives the use itself.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from sbp_gym.ingest.formats.common import Rows
from sbp_gym.ingest.reader.account import Account
from sbp_gym.ingest.reader.combine import Runs
from sbp_gym.ingest.reader.scrapes import scrape_period, spread_over_scrapes
from sbp_gym.ingest.reader.timeline import Timeline, usual_step
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import counted, option, percent

_FEWEST_RISES, _CONVINCING_RISES = 4, 8
"""How many rises it takes to suspect that values are a counter, and how many to be sure."""
_FEWEST_RISES_A_JOB = 2.5
"""The fewest rises that a counter has for each job that rises at all, on average.

A job that steps up once or twice, from phase to phase, is no counter.
"""
_RISES_A_RESTART = 4
"""The fewest rises for each fall, in values that look like a counter."""
_RESTARTS_ALLOWED, _RESTART_SHARE = 2, 0.05
"""Values that look like a counter may fall this many times, plus this share of their rises."""
_MOST_FALLS_A_RISE = 0.5
"""The most falls for each rise, in values that are named as a counter and really are one.

A gauge falls about as often as it rises. A counter falls only when it restarts.
"""
_DIP, _STILL_RISING = 0.5, 0.75
"""Two shares that tell a sum of counters from a gauge that climbs and then levels off.

A fall to more than ``_DIP`` of the value is a dip, and no restart. A sum of counters dips when one
of them restarts, but then goes on rising, in more than ``_STILL_RISING`` of its steps.
"""
_NEVER_COUNTED = ("memory",)
"""The resources that are never taken for counters just because their values rise.

Memory often does nothing but grow, and no one keeps a running total of it.
"""


def find_counters(line: Timeline, rows: Rows, account: Account) -> list[str]:
    """List the resources whose values are counters, for when the user has not said.

    A plain table that seems to hold one is refused, since use can also just grow. A monitor's
    series are either counters or their rates, so there the shape of the values decides.
    """
    counters = []
    may_guess = not (rows.is_job_log or (rows.documented and rows.units))
    for resource in line.demand:
        if resource in rows.counters:
            if _is_as_named(line, resource, account):
                counters.append(resource)
        elif (
            may_guess
            and resource not in _NEVER_COUNTED
            and (counts := _rises_and_steps(line, resource))
        ):
            rises, steps = counts
            seen = f"{resource} rises in {percent(rises / steps)} of its steps and seldom falls"
            yes = option("counters", [resource], typed=resource)
            no = option("counters", [], typed="none")
            is_steady = 2 * rises > steps or (rows.monitored and _rises_at_scrapes(line, resource))
            is_convincing = rises >= _CONVINCING_RISES and is_steady
            if is_convincing and rows.monitored:
                counters.append(resource)
                account.remark(
                    f"{seen}, so it was taken for a counter. If not, give {no}.", warn=True
                )
            elif is_convincing:
                raise InputError(
                    f"{seen}, like a cumulative counter. Give {yes} to read its rate of increase "
                    f"for each second, or {no} if it really is use"
                )
            else:
                account.remark(f"{seen}. If it is a cumulative counter, give {yes}.", warn=True)
    return counters


def _is_as_named(line: Timeline, resource: str, account: Account) -> bool:
    """Whether a resource that is named as a counter falls seldom enough to be one.

    Some gauges' names end in _total. The user is warned of those.
    """
    changes = np.diff(line.demand[resource])[~line.last[:-1]]
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    one_restart_each = int(line.last.sum())
    if falls <= max(_RESTARTS_ALLOWED, one_restart_each, _MOST_FALLS_A_RISE * rises):
        return True
    account.remark(
        f"{resource} is named as a counter, but has {counted(falls, 'fall')} beside "
        f"{counted(rises, 'rise')}, so its values were read as use. If it is a counter, give "
        f"{option('counters', [resource], typed=resource)}.",
        warn=True,
    )
    return False


def _rises_and_steps(line: Timeline, resource: str) -> tuple[int, int] | None:
    """Count the rising steps and all steps; None if the values are unlike a counter's."""
    values, within = line.demand[resource], ~line.last[:-1]
    is_rise = (values[1:] > values[:-1]) & within
    rises = int(np.count_nonzero(is_rise))
    falls = np.count_nonzero((values[1:] < values[:-1]) & within)
    most_restarts = min(_RESTARTS_ALLOWED + _RESTART_SHARE * rises, rises / _RISES_A_RESTART)
    if rises < _FEWEST_RISES or falls > most_restarts:
        return None
    if _levels_off(line, values):
        return None
    if resource in line.requests and (values <= line.requests[resource]).all():
        return None
    rising_jobs = len(np.unique(line.last.cumsum()[:-1][is_rise]))
    return None if rises < _FEWEST_RISES_A_JOB * rising_jobs else (rises, int(within.sum()))


def _levels_off(line: Timeline, values: Floats) -> bool:
    """Whether the values dip and then stop climbing, as the rate of a new job does."""
    later, steps = np.roll(values, -1), ~line.last
    largest_rise = (later - values)[steps].max()
    dips = steps & (later < values) & (later > np.maximum(_DIP * values, 2 * largest_rise))
    if not dips.any():
        return False
    rows = np.arange(len(values))
    last_dip, last_end = (np.maximum.accumulate(np.where(at, rows, -1)) for at in (dips, line.last))
    return bool(np.mean((later > values)[last_dip > last_end]) < _STILL_RISING)


def _rises_at_scrapes(line: Timeline, resource: str) -> bool:
    """Whether a resource's values rise all along, but only at each scrape and not at each row."""
    increase = _increase(line, resource)
    period = scrape_period(line, increase)
    return period is not None and 2 * period * int(np.count_nonzero(increase)) > len(increase)


def _increase(line: Timeline, resource: str) -> Floats:
    """(rows,) how much a counter grows from each row to the next of its run; 0 for the last.

    A fall is taken for a restart from zero.
    """
    total, later = line.demand[resource], np.roll(line.demand[resource], -1)
    return np.where(line.last, 0.0, np.where(later < total, later, later - total))


def as_rates(line: Timeline, counters: list[str], rows: Rows, account: Account) -> Timeline:
    """Replace each counter's values by its rate of increase per second, up to the next sample.

    A run's last sample only closes the step before it, so it becomes the run's end.
    """
    kept = ~line.last
    if not kept.any():
        raise InputError(f"{counters[0]} is a counter, and no job has the two samples for a rate")
    alone = line.last & np.append(True, line.last[:-1])
    account.tally(
        int(alone.sum()),
        "[counter has|counters have] one sample, so [its|their] load is unknown; "
        "[it was|they were] skipped",
    )
    following = np.roll(line.time, -1)
    demand = dict(line.demand)
    for resource in counters:
        is_read = ~np.isnan(line.demand[resource])
        if is_read.all():
            demand[resource] = _rates(line, resource, rows, account)
        else:  # A total that was held would show as a pause, and then a burst.
            demand[resource] = np.full(len(is_read), np.nan)
            demand[resource][is_read] = _rates(line.only(is_read), resource, rows, account)
    last = np.roll(line.last, -1)
    return replace(line, demand=demand, end=following, last=last, has_rates=True).take(kept)


def _rates(line: Timeline, resource: str, rows: Rows, account: Account) -> Floats:
    """(rows,) a counter's increase per second up to the next row; NaN for the last row of a run."""
    restarts = ~line.last & (np.roll(line.demand[resource], -1) < line.demand[resource])
    increase = _increase(line, resource)
    is_scraped = rows.monitored or resource in rows.counters
    if is_scraped and (period := scrape_period(line, increase)):
        increase = spread_over_scrapes(line, increase, period)
        account.remark(
            f"{resource} changes only every {period * line.interval:.3g} s, as if scraped less "
            "often than it was queried, so each jump was spread over that time."
        )
    account.remark(f"{resource} is a counter, so its rate of increase was read.")
    account.tally(
        int(restarts.sum()),
        f"[fall|falls] of {resource} [was|were] taken for [a restart|restarts] from zero",
    )
    return increase / np.where(line.last, np.nan, np.roll(line.time, -1) - line.time)


def with_last_rates_held(parts: list[Runs], account: Account) -> list[Runs]:
    """Lengthen the runs of counters' rates, so that they end with the same jobs' gauges.

    A gauge's last sample holds for one more step, in which a counter beside it has no rate.
    """
    gauges = [runs for runs in parts if not runs.line.has_rates]
    if not gauges:
        return parts
    return [_held(runs, gauges, account) if runs.line.has_rates else runs for runs in parts]


def _held(rates: Runs, gauges: list[Runs], account: Account) -> Runs:
    """Move each run's end to that of a gauge of its job, if one stops about a step after it."""
    step, *others = (line.interval or usual_step(line.steps()) for line, _ in (rates, *gauges))
    stops = pl.concat(
        pl.DataFrame({"job": line.name[line.last], "stop": ends}) for line, ends in gauges
    )
    runs = pl.DataFrame({"job": rates.line.name[rates.line.last], "end": rates.ends})
    # Less than half a step only shows that the two were scraped a little apart.
    runs = runs.with_columns(earliest=pl.col("end") + step / 2).with_row_index().sort("earliest")
    runs = runs.join_asof(
        stops.sort("stop"),
        left_on="earliest",
        right_on="stop",
        by="job",
        strategy="forward",
        tolerance=max(step, *others),
        check_sortedness=False,
    ).sort("index")
    beside = " and ".join(resource for line, _ in gauges for resource in line.demand)
    account.tally(
        runs.drop_nulls("stop")["job"].n_unique(),
        f"[job holds its|jobs hold their] last rate of {' and '.join(rates.line.demand)} through "
        f"the last sample of {beside}",
    )
    return Runs(rates.line, runs["stop"].fill_null(runs["end"]).to_numpy())
