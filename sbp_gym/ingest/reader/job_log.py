"""Steps that only a scheduler's log needs: checking CPU times, splitting jobs, and its start."""

import numpy as np
import polars as pl

from sbp_gym.ingest.formats.common.rows import LOAD, NODES, REQUESTS, Rows, request_role
from sbp_gym.ingest.formats.common.sense import Meaning
from sbp_gym.ingest.reader.account import Account, of_the_load, share_of_load
from sbp_gym.support.wording import counted, listing, option, span
from sbp_gym.trace.model import check_rows

_SHORTEST_LEAD = 43_200
"""The seconds by which jobs must precede the others to be from before the log's window.

Jobs that start less than half a day before the others are an ordinary beginning.
"""
_LULLS = 3
"""A pause between early starts is odd only if it is over this many times the longest later one."""
_SHARE_OF_THE_LOG = 0.1
"""A pause between early starts is odd only if it is over this share of the rest of the log."""
_MOST_USE_OF_A_CORE = 2.1
"""The most CPU seconds per second that one allocated core can plausibly give.

A core may have two hardware threads, each of which counts CPU time. The rest is for rounding.
"""
_SHORTEST_CHECKED = 10
"""The length in seconds of the shortest job whose CPU time is checked.

Logs round times to a second, which makes a shorter job's mean use uncertain.
"""


def check_cpu_times(frame: pl.DataFrame, rows: Rows, account: Account) -> None:
    """Warn of jobs whose CPU time is far more than their allocated cores could give.

    The figure may be damaged. It is kept, since a job that is not confined to its cores can really
    use that much.
    """
    taken = {one.taken_as: one for one in rows.findings if one.resource == "cpu"}
    if not {LOAD, REQUESTS} <= taken.keys() or taken[LOAD].meaning != Meaning.USE:
        return
    cores = pl.col(request_role("cpu"))
    is_too_high = (cores > 0) & (pl.col("cpu") > _MOST_USE_OF_A_CORE * cores)
    jobs = frame.filter(is_too_high, pl.col("end") - pl.col("time") >= _SHORTEST_CHECKED)
    if jobs.is_empty():
        return
    worst, times = jobs.select("job", times=pl.col("cpu") / cores).sort("times").row(-1)
    account.remark(
        f"The CPU time of {counted(jobs.height, 'job')} is more than the allocated cores could "
        f"give: {times:,.1f} times as much for job {worst}. That is "
        f"{of_the_load(share_of_load(frame, is_too_high, ['cpu']))}, and may be a fault in the "
        "log. To read allocations instead, give "
        f"{option('columns', {'cpu': taken[REQUESTS].name})}.",
        warn=True,
    )


def one_job_for_each_node(
    frame: pl.DataFrame, amounts: list[str], account: Account
) -> pl.DataFrame:
    """Split each job that ran on several nodes into one for each, as no one server can hold it.

    The nodes get equal shares of ``amounts``, which are the columns of its load and its requests.
    """
    nodes = pl.col(NODES).fill_null(1).clip(lower_bound=1).round()
    frame = frame.with_columns(nodes)
    wide = frame.filter(pl.col(NODES) > 1)
    if wide.is_empty():
        return frame.drop(NODES)
    check_rows(float(frame[NODES].sum()), "with a job for each node, it has")
    became = f"one job for each node, with equal shares: {wide[NODES].sum():,.0f} in all"
    account.tally(wide.height, f"[job|jobs] ran on several nodes, and became {became}")
    node = pl.col(":node")
    wide = wide.with_columns(pl.int_ranges(1, pl.col(NODES).cast(pl.Int64) + 1).alias(":node"))
    wide = wide.explode(":node").with_columns(
        pl.col(amounts) / pl.col(NODES), job=pl.format("{} node {}", "job", node)
    )
    return pl.concat([frame.filter(pl.col(NODES) == 1), wide.drop(":node")]).drop(NODES)


def from_its_window(frame: pl.DataFrame, account: Account, *, may_cut: bool) -> pl.DataFrame:
    """Move the starts of jobs from long before a log's window up to the start of that window.

    A log of one day also lists jobs that began weeks earlier, but not the jobs that ran beside them
    then. Without ``may_cut``, the starts stay and the user is only warned.
    """
    start = _window_start(frame)
    if start is None:
        return frame
    early = frame.filter(pl.col("time") < start).sort("time")
    names = early["job"].unique(maintain_order=True)
    seen = (
        f"{counted(len(names), 'job')} ({listing(names)}) began up to "
        f"{span(start - early['time'][0])} before the others. The log seems to lack the jobs that "
        "ended in that time"
    )
    if not may_cut:
        account.remark(f"{seen}, so the mean load may be too low.", warn=True)
        return frame
    keep = option("columns", {"time": "start"})
    account.remark(f"{seen}, so the trace begins with the others. If not, give {keep}.", warn=True)
    return frame.with_columns(pl.col("time").clip(lower_bound=start))


def _window_start(frame: pl.DataFrame) -> float | None:
    """Estimate when a log's window begins, in seconds; None if no job is clearly from before it.

    Every job in a log ends after its window begins. Earlier starts are few and far apart.
    """
    ends = frame["end"].drop_nulls().to_numpy()
    if len(ends) == 0:
        return None
    starts, first_end = np.sort(frame["time"].to_numpy()), ends.min()
    before, later = starts[starts < first_end], starts[starts >= first_end]
    lulls = np.diff(later, prepend=first_end)
    rest = max(ends.max(), starts[-1]) - first_end
    odd = max(_LULLS * lulls.max(initial=0), _SHARE_OF_THE_LOG * rest)
    # If an early job is the first to end, the window begins about a lull before that.
    just_before = first_end - max(float(np.median(lulls)), 1) if len(lulls) else before[-1]
    candidates = np.append(before, max(just_before, before[-1]))
    pauses = np.flatnonzero(np.diff(candidates) > odd)
    if len(pauses) == 0:
        return None
    early_jobs = pauses[-1] + 1
    start = float(candidates[early_jobs])
    is_clear = start - starts[0] > _SHORTEST_LEAD and 2 * early_jobs < len(starts)
    return start if is_clear else None
