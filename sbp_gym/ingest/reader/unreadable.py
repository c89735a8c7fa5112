"""Handling a resource's unreadable cells: blanks, text, placeholders and negative numbers.

A row with such a cell is kept, since its other resources are still known. The cell is null from
``mark_unreadable`` on, until ``with_last_values_held`` gives it a value.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from sbp_gym.ingest.reader.account import WORRYING_SHARE, Account
from sbp_gym.ingest.reader.parse import Parsed
from sbp_gym.ingest.reader.timeline import Timeline
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import agreeing, counted, percent

LARGEST = 1e30
"""The size from which a number is taken for a placeholder or for damage, and not a real value."""
MOST_FAULTY = 0.5
"""The largest share of rows that may have the same fault. More shows that the file was misread."""
_EXAMPLE_LENGTH = 40
_HAS_AMOUNT, _KEPT = ":has amount", ":kept"
"""The working columns that say whether a row has any readable amount, and whether it is kept."""


def is_readable(role: str) -> pl.Expr:
    """An expression that is true where a role's cell is a number, smaller in size than LARGEST."""
    return (pl.col(role).abs() < LARGEST).fill_null(False)


def lacking(batch: Parsed, role: str) -> str:
    """The words after "3 rows" for rows that lack a role, with an example of their cells."""
    example = batch.unreadable.get(role, "")[:_EXAMPLE_LENGTH]
    return f"[has|have] no readable {role}" + f" (such as {example!r})" * bool(example)


def holds_no_amounts(batch: Parsed, resource: str) -> bool:
    """Whether a resource's column is wholly blank, or mostly text."""
    is_text = batch.garbled.get(resource, 0) > MOST_FAULTY * batch.frame.height
    return is_text or not batch.frame.select(is_readable(resource).any()).item()


def mark_unreadable(
    frame: pl.DataFrame, batch: Parsed, account: Account, *, gaps_end_jobs: bool
) -> pl.DataFrame:
    """Make each unreadable amount null, and skip the rows that do not show that their job ran.

    ``gaps_end_jobs`` says that a silence can end a job. A row with no amount is then a silence.
    """
    is_usable = frame.select(
        pl.col(batch.resources).is_between(0, LARGEST, closed="left").fill_null(False)
    )
    faulty = [resource for resource in batch.resources if not is_usable[resource].all()]
    if not faulty:
        return frame
    has_amount = kept = is_usable.select(pl.any_horizontal(pl.all())).to_series()
    if not (gaps_end_jobs or kept.all()):
        ran = _shows_that_its_job_ran(pl.col(_HAS_AMOUNT), frame.columns)
        kept = kept | frame.with_columns(has_amount.alias(_HAS_AMOUNT)).select(ran).to_series()

    for resource in faulty:
        is_hopeless = holds_no_amounts(batch, resource) or not is_usable[resource].any()
        cells = frame.select(resource, kept.alias(_KEPT)).filter(~is_usable[resource])
        _report(cells, batch, resource, account, total=frame.height, is_hopeless=is_hopeless)
    usable = (pl.when(is_usable[one]).then(one).alias(one) for one in faulty)
    frame = frame.with_columns(usable)
    return frame if kept.all() else frame.filter(kept)


def _report(
    cells: pl.DataFrame,
    batch: Parsed,
    resource: str,
    account: Account,
    *,
    total: int,
    is_hopeless: bool,
) -> None:
    """Note what became of a resource's unreadable cells, or refuse a file that has too many."""
    for what, fault in (
        (lacking(batch, resource), ~is_readable(resource)),
        (f"[has|have] a negative {resource}", is_readable(resource)),
    ):
        is_kept = cells.filter(fault)[_KEPT]
        count, skipped = len(is_kept), int((~is_kept).sum())
        if count and (is_hopeless or skipped > MOST_FAULTY * total):
            raise InputError(f"{count:,} of {counted(total, 'row')} {agreeing(what, count)}")
        for rows, outcome in (
            (skipped, "[was|were] skipped: {} of all rows, and perhaps as much of the load"),
            (count - skipped, "[keeps its|keep their] job's last value of it: {} of all rows"),
        ):
            share = rows / total
            text = f"[row|rows] {what}, and {outcome.format(percent(share))}"
            account.tally(rows, text, warn=share > WORRYING_SHARE)


def _shows_that_its_job_ran(has_amount: pl.Expr, columns: list[str]) -> pl.Expr:
    """An expression for whether a row's job was running, for rows that have no amount at all.

    A table with a row for every job at every time is blank before a job begins and after it ends.
    So several such rows after the job's last reading are no load, unless they state their ends.
    """
    time = pl.col("time")
    first, last = time.filter(has_amount).min(), time.filter(has_amount).max()
    goes_on = (time <= last) | ((time > last).sum() == 1)
    if "end" in columns:
        goes_on |= pl.col("end").is_not_null()
    return ((time >= first) & goes_on).over("job").fill_null(False)


def with_last_values_held(line: Timeline, account: Account) -> Timeline:
    """Fill in each NaN demand with the last known one of its run, or else with the next.

    A run with no known amount of a resource uses its request, or else zero.
    """
    demand = dict(line.demand)
    for resource, values in line.demand.items():
        unknown = np.flatnonzero(np.isnan(values))
        if not len(unknown):
            continue
        held = _nearest_known(values, unknown, line.last)
        request = (
            line.requests[resource][unknown] if resource in line.requests else np.zeros(len(held))
        )
        has_no_value, has_request = np.isnan(held), (request > 0) & (request < LARGEST)
        demand[resource] = values.copy()
        demand[resource][unknown] = np.where(has_no_value, np.where(has_request, request, 0), held)
        for outcome, chosen in (
            ("[its request stands|their requests stand] in", has_request),
            ("[it uses|they use] none", ~has_request),
        ):
            jobs = int((has_no_value & chosen & line.last[unknown]).sum())
            what = f"[job has|jobs have] no value of {resource} at all, so {outcome}"
            account.tally(jobs, what, warn=bool(jobs > WORRYING_SHARE * line.last.sum()))
    return replace(line, demand=demand)


def _nearest_known(values: Floats, unknown: Ints, is_last: Bools) -> Floats:
    """For the ``unknown`` rows, the known value before each in its run, else after it, else NaN.

    ``is_last`` marks the last row of each run. Only the edges of each stretch of unknown rows are
    looked at, so a few blanks in a large file cost little.
    """
    begins = np.append(True, (np.diff(unknown) > 1) | is_last[unknown[:-1]])
    first, last = unknown[begins], unknown[np.roll(begins, -1)]
    # The row before row zero wraps round to the final row, which always ends a run.
    before = np.where(is_last[first - 1], np.nan, values[first - 1])
    after = np.where(is_last[last], np.nan, values[(last + 1) % len(values)])
    return np.repeat(np.where(np.isnan(before), after, before), last - first + 1)
