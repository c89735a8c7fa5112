"""A period's use and requests as one table, with notes on what it lacks."""

from typing import NamedTuple

import polars as pl

from sbp_gym.errors import InputError
from sbp_gym.files import blame
from sbp_gym.progress import Report
from sbp_gym.trace.collect.address import Address
from sbp_gym.trace.collect.client import Prometheus
from sbp_gym.trace.collect.gaps import without_gaps
from sbp_gym.trace.collect.history import RESOURCES, history, scrape_interval, steps_scraped
from sbp_gym.trace.collect.period import date_text
from sbp_gym.trace.collect.queries import QueryWindows, Subject
from sbp_gym.trace.formats import collected
from sbp_gym.trace.formats.common.rows import limit_role
from sbp_gym.trace.reader.account import Account
from sbp_gym.wording import counted, listing, span


class Collected(NamedTuple):
    """The table to write, a sentence on what it holds, and notes on what it lacks."""

    table: pl.DataFrame
    summary: str
    notes: list[str]


def collect(address: Address, subject: Subject, period: range, report: Report) -> Collected:
    step, account = period.step, Account()
    with blame(address.url), Prometheus(address) as server:
        interval = scrape_interval(server, subject, period, report)
        windows = QueryWindows.of(step, interval)
        rows = history(server, subject, period, windows, report)
        if rows.is_empty():
            raise InputError(
                f"it has no samples of {subject.description} from {date_text(period.start)} to "
                f"{date_text(period.stop)}. {subject.if_absent}"
            )
        start, end = rows.select(pl.min("time"), end=pl.max("time") + step).row(0)
        times = rows["time"].unique().sort()
        with_use = range(start, end, step)
        # A cluster with no samples is not being monitored, but a namespace may just be empty.
        if subject.namespaces and len(times) < len(with_use):
            scraped = steps_scraped(server, with_use, windows, report)
            times = pl.concat([times, scraped]).unique().sort()
    if interval > step:
        account.remark(
            f"The server takes a sample only every {span(interval)}, so a shorter step adds no "
            "detail."
        )
    _report_edges(start, end, period, account)
    names = rows["job"].unique()
    if empty := [one for one in subject.namespaces if not names.str.starts_with(f"{one}/").any()]:
        account.remark(f"No pod ran in {listing(empty)}.", warn=True)
    rows = without_gaps(_without_empty_roles(rows, account), times, step, interval, account)
    summary = (
        f"{counted(len(names), subject.noun)} from {date_text(start)} to {date_text(end)}, "
        f"every {span(step)}"
    )
    return Collected(collected.table_of(rows, step), summary, account.notes())


def _report_edges(start: int, end: int, period: range, account: Account) -> None:
    if start > period.start:
        account.remark(
            f"The data begin at {date_text(start)}, which is {span(start - period.start)} later "
            "than was asked. The server may keep no older samples.",
            warn=True,
        )
    if end < period.stop:
        account.remark(
            f"The data end at {date_text(end)}, which is {span(period.stop - end)} earlier than "
            "was asked.",
            warn=True,
        )


def _without_empty_roles(rows: pl.DataFrame, account: Account) -> pl.DataFrame:
    for resource in RESOURCES:
        request = limit_role(resource)
        if rows[resource].is_null().all():
            account.remark(
                f"The server has no use of {resource}, so the trace has none.", warn=True
            )
            rows = rows.drop(resource, request)
        elif rows[request].is_null().all():
            account.remark(
                f"No job has a request for {resource}, so the trace has no limits. Pods' requests "
                "come from kube-state-metrics.",
                warn=True,
            )
            rows = rows.drop(request)
    return rows
