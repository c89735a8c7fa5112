"""Running the stages of a collection, which give a period's use and requests as one table."""

from functools import partial
from typing import NamedTuple

import polars as pl

from sbp_gym.ingest.collect import history, state
from sbp_gym.ingest.collect.address import Address
from sbp_gym.ingest.collect.asking import Asker
from sbp_gym.ingest.collect.client import Prometheus
from sbp_gym.ingest.collect.gaps import without_gaps
from sbp_gym.ingest.collect.history import RESOURCES
from sbp_gym.ingest.collect.lifetimes import use_by_job, while_running
from sbp_gym.ingest.collect.namesakes import check_namesakes
from sbp_gym.ingest.collect.period import date_text, ends_of
from sbp_gym.ingest.collect.promql import QueryWindows
from sbp_gym.ingest.collect.subjects import Hosts, Pods, description_of
from sbp_gym.ingest.collect.workloads import with_workloads
from sbp_gym.ingest.formats import collected
from sbp_gym.ingest.formats.common.rows import request_role
from sbp_gym.ingest.reader.account import Account
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import blame
from sbp_gym.support.progress import Report
from sbp_gym.support.wording import counted, listing, span


class Collected(NamedTuple):
    """The table to write, a sentence on what it holds, and notes on what it lacks."""

    table: pl.DataFrame
    summary: str
    notes: list[str]


def collect(address: Address, subject: Pods | Hosts, period: range, report: Report) -> Collected:
    """Ask the server at this address what the pods or hosts used and requested in the period."""
    step, account = period.step, Account()
    with blame(address.url), Prometheus(address) as server:
        if isinstance(subject, Pods):
            subject = history.with_true_labels(Asker(server, subject, report), subject, period)
        asker = Asker(server, subject, report)
        interval = history.scrape_interval(asker, period)
        windows = QueryWindows(step, interval)
        check_namesakes(asker, period, interval, account)
        parts = _use(asker, period, windows, account)
        rows = use_by_job(parts, step)
        start, end = rows.select(pl.min("time"), end=pl.max("time") + step).row(0)
        with_use = range(start, end, step)
        if isinstance(subject, Pods):
            rows = _with_requests(asker, rows, state.request_queries(subject, windows), with_use)
            rows = state.with_gpus(asker, subject, rows, with_use, windows, account)
            state.report_unmeasured(asker, subject, rows, period, windows, account)
        else:  # A host's size stands for its request.
            rows = _with_requests(asker, rows, subject.size_queries(windows), with_use)
        times = rows["time"].unique().sort()
        # A cluster with no samples is not being monitored, but a namespace may just be empty.
        if subject.namespaces and len(times) < len(with_use):
            scraped = history.steps_scraped(asker, with_use, windows)
            times = pl.concat([times, scraped]).unique().sort()
        if interval > step:
            account.remark(
                f"The server takes a sample only every {span(interval)}, so a shorter step adds no "
                "detail."
            )
        _report_edges(start, end, period, account)
        rows = without_gaps(_without_empty_roles(rows, subject, account), times, windows, account)
        if isinstance(subject, Pods):
            rows = with_workloads(asker, subject, rows, parts, windows, account)
    names = rows["job"].unique()
    if empty := [one for one in subject.namespaces if not names.str.starts_with(f"{one}/").any()]:
        account.remark(f"No pod ran in {listing(empty)}.", warn=True)
    summary = (
        f"{counted(len(names), subject.noun)} from {date_text(start)} to {date_text(end)}, "
        f"every {span(step)}"
    )
    return Collected(collected.table_of(rows, step), summary, account.notes())


def _use(asker: Asker, period: range, windows: QueryWindows, account: Account) -> pl.DataFrame:
    """Fetch a row for each container and step with some use. Raises InputError if none has."""
    rows = history.use_by_part(asker, period, windows)
    if rows.is_empty():
        raise InputError(
            f"it has no samples of {description_of(asker.subject)} from {date_text(period.start)} "
            f"to {date_text(period.stop)}. {asker.subject.if_absent}"
        )
    return while_running(asker, rows, period, windows, account)


def _with_requests(
    asker: Asker, rows: pl.DataFrame, queries: dict[str, str], period: range
) -> pl.DataFrame:
    """The rows, with a column for the requests of each resource that has a query."""
    for resource, query in queries.items():
        task = f"collecting requests for {resource}"
        answers = asker.in_parts(partial(asker.by_job, query), [ends_of(period)], task)
        requests = pl.concat(answers).rename({"value": request_role(resource)})
        requests = requests.with_columns(pl.col("time") - period.step)
        rows = rows.join(requests, on=["job", "time"], how="left")
    return rows


def _report_edges(start: int, end: int, period: range, account: Account) -> None:
    """Warn if the data, from ``start`` to ``end``, begin later or end earlier than the period."""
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


def _without_empty_roles(
    rows: pl.DataFrame, subject: Pods | Hosts, account: Account
) -> pl.DataFrame:
    """Drop each column of use or of requests that the server had no values for, with a warning."""
    must_match = ", whose series must have the labels that you chose too" if subject.labels else ""
    for resource in RESOURCES:
        request = request_role(resource)
        if rows[resource].is_null().all():
            account.remark(
                f"The server has no use of {resource}, so the trace has none.", warn=True
            )
            rows = rows.drop(resource, request)
        elif rows[request].is_null().all():
            account.remark(
                f"No job has a request for {resource}, so the trace has none. Pods' requests "
                f"come from kube-state-metrics{must_match}.",
                warn=True,
            )
            rows = rows.drop(request)
    return rows
