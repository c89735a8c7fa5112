"""Filling in what held where the server has no sample: between a job's rows, and within them.

A *run* is a stretch of one name's rows with no gap. Each is read as a job, so a gap that stays open
says that a pod ended, and that another took its name.
"""

import numpy as np
import polars as pl

from sbp_gym.ingest.collect.history import RESOURCES
from sbp_gym.ingest.collect.lifetimes import BEGIN, END, RUNNING_CPU
from sbp_gym.ingest.collect.period import date_text
from sbp_gym.ingest.collect.promql import QueryWindows
from sbp_gym.ingest.collect.state import GPU
from sbp_gym.ingest.formats.common.rows import request_role
from sbp_gym.ingest.reader.account import WORRYING_SHARE, Account
from sbp_gym.ingest.reader.timeline import STALE_SECONDS
from sbp_gym.support.wording import counted, percent, span
from sbp_gym.trace.model import ranges

_LONGEST_OUTAGE = 3600
"""The most seconds without a sample of any job that are bridged. Longer is too long to guess."""
_STEPS_AROUND_AN_OUTAGE = 2
"""How many steps a job may miss beside an outage, and still be taken to have run through it.

Targets are scraped in turn, so a job may also miss the step before it and the step after.
"""


def without_gaps(
    rows: pl.DataFrame, times: pl.Series, windows: QueryWindows, account: Account
) -> pl.DataFrame:
    """Sort rows by job and time, add rows where a job only missed samples, and fill in null use.

    ``times`` has the starts of the steps in which the server was at work, in order. The other steps
    are *outages*. Each row of the result lasts from ``time`` to END, which is its whole step except
    at the ends of a run.
    """
    step = windows.step
    missed_scrapes = max(STALE_SECONDS, 2 * windows.scrape_interval)
    _report_outages(times, step, missed_scrapes, account)
    rows = _bridged(rows.sort("job", "time"), times, step, missed_scrapes)
    goes_on = (pl.col("job") == pl.col("job").shift()) & (pl.col("time").diff() == step)
    rows = rows.with_columns(run=(~goes_on).fill_null(True).cum_sum())
    rows = _with_exact_ends(rows, windows)
    for resource in RESOURCES:
        if resource in rows.columns:
            rows = _with_use_filled(rows, resource, windows, account)
    if GPU in rows.columns:  # A pod's devices cannot change while it runs.
        rows = rows.with_columns(
            pl.col(GPU).forward_fill().backward_fill().over("run").fill_null(0)
        )
    # A pod's requests are there from its start, but their exporter may be scraped a little later.
    requests = pl.col(role for role in map(request_role, RESOURCES) if role in rows.columns)
    requests = requests.backward_fill(limit=max(missed_scrapes // step, 1)).forward_fill()
    return rows.with_columns(requests.over("run")).drop("run")


def _with_exact_ends(rows: pl.DataFrame, windows: QueryWindows) -> pl.DataFrame:
    """Shorten each run's first and last rows to the time in which the job ran."""
    is_first, is_last = pl.col("run").is_first_distinct(), pl.col("run").is_last_distinct()
    if "cpu" in rows.columns:
        # The window of a rate begins before its step, which may be before the job does.
        is_young = pl.col("time") < pl.first(BEGIN).over("run") + windows.reach
        is_diluted = (is_young | is_last) & pl.col("cpu").is_not_null()
        rows = rows.with_columns(cpu=pl.when(is_diluted).then(RUNNING_CPU).otherwise("cpu"))
    return rows.with_columns(
        pl.when(is_first).then(BEGIN).otherwise("time").alias("time"),
        pl.when(is_last).then(END).otherwise(pl.col("time") + windows.step).alias(END),
    ).drop(BEGIN, RUNNING_CPU)


def _report_outages(times: pl.Series, step: int, missed_scrapes: int, account: Account) -> None:
    """Note the spans of ``missed_scrapes`` seconds or more in which the server has no samples."""
    silences = pl.DataFrame({"start": times + step, "length": times.shift(-1) - times - step})
    silences = silences.filter(pl.col("length") >= missed_scrapes)
    is_brief = pl.col("length") <= _LONGEST_OUTAGE
    for chosen, outcome, warn in (
        (is_brief, "A job that is there before and after keeps its load meanwhile", False),
        (~is_brief, "The trace has no load then, and a job that ran on becomes two", True),
    ):
        if found := silences.filter(chosen).rows():
            total = sum(length for _, length in found)
            account.remark(
                f"There are no samples at all for {span(total)}, in {counted(len(found), 'gap')} "
                f"from {date_text(found[0][0])}. {outcome}.",
                warn=warn,
            )


def _bridged(rows: pl.DataFrame, times: pl.Series, step: int, missed_scrapes: int) -> pl.DataFrame:
    """Add rows with null use in each gap of a job that is short, or that a brief outage explains.

    A gap is short if, outages aside, it lasts less than ``missed_scrapes`` seconds.
    """
    time = rows["time"].to_numpy()
    has_next = (rows["job"] == rows["job"].shift(-1)).fill_null(False).to_numpy()
    missing = np.where(has_next, (np.roll(time, -1) - time) // step - 1, 0)
    position = np.searchsorted(times.to_numpy(), time)
    # Steps that the job missed while the server was at work. The rest of its gap is an outage.
    missing_alone = np.roll(position, -1) - position - 1
    outage = (missing - missing_alone) * step
    is_short = missing_alone * step < missed_scrapes
    is_near_an_outage = (outage > 0) & (missing_alone <= _STEPS_AROUND_AN_OUTAGE)
    is_bridged = (is_short | is_near_an_outage) & (outage <= _LONGEST_OUTAGE)
    source, later = ranges(1 + missing * is_bridged)
    is_added = pl.Series(later > 0)
    use = pl.col(resource for resource in RESOURCES if resource in rows.columns)
    return rows[source].with_columns(
        pl.col("time") + pl.Series(later * step), pl.when(~is_added).then(use)
    )


def _with_use_filled(
    rows: pl.DataFrame, resource: str, windows: QueryWindows, account: Account
) -> pl.DataFrame:
    """Fill in a resource's null use from the neighbouring rows of the run, or else with zero.

    A gap holds the larger of the two values before it, since the gap cuts the last rate short.
    """
    use = pl.col(resource)
    held = pl.when(use.is_not_null()).then(pl.max_horizontal(use, use.shift())).forward_fill()
    rows = rows.with_columns(use.fill_null(held).over("run"))
    # A new counter has no rate until its second sample, so its first rate stands in until then.
    age = pl.col("time") - pl.min("time").over("run")
    is_starting = (age < windows.counter) & use.is_not_null().any().over("run")
    rows = rows.with_columns(
        use.fill_null(pl.when(is_starting).then(use.backward_fill().over("run")))
    )
    if share := rows.select(use.is_null().mean()).item():
        account.remark(
            f"In {percent(share)} of the rows, a job has too few samples to show its {resource}, "
            "which was taken as zero.",
            warn=share > WORRYING_SHARE,
        )
    return rows.with_columns(use.fill_null(0.0).clip(lower_bound=0))
