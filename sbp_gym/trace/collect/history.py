"""What the server holds for a period, asked for in parts that it will answer."""

from collections.abc import Callable, Iterator

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.progress import Report
from sbp_gym.trace.collect.client import Prometheus, TooLargeError
from sbp_gym.trace.collect.queries import (
    CLUSTER,
    QueryWindows,
    Subject,
    scrape_interval_query,
    scraping_query,
)
from sbp_gym.trace.formats.common.samples import Monitored
from sbp_gym.trace.model import check_rows
from sbp_gym.wording import listing

RESOURCES = "cpu", "memory"
_MOST_POINTS = 500
"""Of each series, in one query. Prometheus allows 11,000, but large clusters' replies are huge."""
_HOUR = 3600
_USUAL_SCRAPE_INTERVAL = 60
"""Prometheus's default, for where no counter rises to show the true one."""
_SLOW_HOURS = 0.9
"""The quantile of the hours' scrape intervals that is taken. The slowest show only outages."""


def scrape_interval(server: Prometheus, subject: Subject, period: range, report: Report) -> int:
    """The seconds between the server's samples, as measured once in each hour."""
    query = scrape_interval_query(subject, _HOUR)
    hours = range(period.stop, period.start, -_HOUR)[::-1]
    measured = _values(server, query, hours, "measuring the scrape interval", report)
    seconds = measured.select(pl.col("value").quantile(_SLOW_HOURS, "lower")).item()
    if seconds is None:
        return _USUAL_SCRAPE_INTERVAL
    return min(max(round(seconds), 1), _HOUR)


def steps_scraped(
    server: Prometheus, period: range, windows: QueryWindows, report: Report
) -> pl.Series:
    """The starts of the steps in which the server was at work."""
    query = scraping_query(windows.gauge)
    found = _values(server, query, _ends(period), "looking for outages", report)
    return found["time"] - period.step


def history(
    server: Prometheus, subject: Subject, period: range, windows: QueryWindows, report: Report
) -> pl.DataFrame:
    """A row for each job and step with some use: ``job``, ``time``, and each role or null.

    A pod that waits or has finished still has requests, but no use, and so no row.
    """
    queries = subject.queries(windows)
    clusters: set[str] = set()

    def ask(ends: range) -> pl.DataFrame:
        rows = pl.DataFrame(schema={"job": pl.String, "time": pl.Int64})
        for role, query in queries.items():
            reply = server.query_range(query, ends)
            clusters.update(labels[CLUSTER] for labels in reply.series if CLUSTER in labels)
            _check_one_cluster(clusters)
            values = _by_job(reply, subject).rename({"value": role})
            if role in RESOURCES:
                rows = rows.join(values, on=["job", "time"], how="full", coalesce=True)
            else:
                rows = rows.join(values, on=["job", "time"], how="left")
        return rows.with_columns(pl.col("time") - period.step)

    parts = []
    for part in _in_parts(ask, _ends(period), f"collecting {subject.noun}s", report):
        parts.append(part)
        check_rows(sum(map(len, parts)), "at this --step, the trace has")
    return pl.concat(parts)


def _ends(period: range) -> range:
    return range(period.start + period.step, period.stop + period.step, period.step)


def _values(
    server: Prometheus, query: str, times: range, label: str, report: Report
) -> pl.DataFrame:
    """Of a query that gives one series."""

    def ask(part: range) -> pl.DataFrame:
        return server.query_range(query, part).samples

    return pl.concat(_in_parts(ask, times, label, report))


def _in_parts(
    ask: Callable[[range], pl.DataFrame], times: range, label: str, report: Report
) -> Iterator[pl.DataFrame]:
    """The answers for all the times, in order. Each refusal halves the parts from there on."""
    done, size = 0, _MOST_POINTS
    while part := times[done : done + size]:
        report(label, done / len(times))
        try:
            answer = ask(part)
        except TooLargeError as error:
            if len(part) == 1:
                raise InputError(f"{error}, even for a single step") from None
            size = len(part) // 2
            continue
        done += len(part)
        yield answer


def _check_one_cluster(clusters: set[str]) -> None:
    """Two clusters may each have a pod of one name, and cannot share servers."""
    if len(clusters) > 1:
        names = listing(map(repr, sorted(clusters)))
        raise InputError(f"it holds several clusters ({names}); choose one with --cluster")


def _by_job(reply: Monitored, subject: Subject) -> pl.DataFrame:
    """One value for each job and time, though a job's copies may differ in naming the cluster."""
    names = [
        "/".join(labels[label] for label in subject.labels if label in labels)
        for labels in reply.series
    ]
    jobs = pl.Series(names, dtype=pl.String).gather(reply.samples["series"])
    return reply.samples.with_columns(job=jobs).group_by("job", "time").agg(pl.max("value"))
