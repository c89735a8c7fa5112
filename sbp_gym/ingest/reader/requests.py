"""Finding the request that is in force at each row of a job. A ``Trace`` calls these its limits.

A request holds from the row that states it until another does. A value of zero states nothing.
Until a job's first request, its first use stands in, since a later one is not known yet.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.ingest.reader.account import WORRYING_SHARE, Account
from sbp_gym.ingest.reader.timeline import Timeline
from sbp_gym.ingest.reader.unreadable import LARGEST
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.wording import percent

_ROUNDING = 1e-6
"""A request that differs from a job's first by less than this share of it is the same."""


class JobRequests(NamedTuple):
    """The jobs' requests, in the three forms that a Trace holds them.

    - ``at_arrival`` is ``Trace.limits``: (jobs, resources), or None unless every resource has
      requests.
    - ``by_row`` is ``Trace.row_limits``: (rows, resources), or None if no request changes.
    - ``partial`` is ``Trace.partial_requests``: (rows,) by resource, if only some have requests.

    ``stand_ins`` has, by resource, (jobs,) the first use of each job that never states a request,
    and NaN for the others. It leaves out the resources that every job requests.
    """

    at_arrival: Floats | None
    by_row: Floats | None
    partial: dict[str, Floats] | None = None
    stand_ins: dict[str, Floats] | None = None


def requests_in_force(
    line: Timeline, job: Ints, first_use: Floats, resources: list[str], account: Account
) -> JobRequests:
    """Work out the jobs' requests, for all the resources or for those that have any.

    ``job`` is (rows,), the number of each row's job. ``first_use`` is (jobs, resources), the demand
    in each job's first row, which stands in for a missing request.
    """
    is_stated = {name: (values > 0) & (values < LARGEST) for name, values in line.requests.items()}
    lacking = [name for name in resources if _lacks_requests(line, name, is_stated)]
    if not lacking:
        return _of_resources(line, job, first_use, resources, is_stated, account)
    none_for = f"No job states a request for {' or '.join(lacking)}"
    if not any(stated.any() for stated in is_stated.values()):
        if line.requests:
            account.remark(f"{none_for}.")
        return JobRequests(None, None)

    requested = [name for name in resources if name not in lacking]
    account.remark(
        f"{none_for}, so each job's peak stands in for that. The requests for "
        f"{' and '.join(requested)} are kept for plans. A replay's policies see requests only if "
        "every resource has them."
    )
    first_use = first_use[:, [resources.index(name) for name in requested]]
    found = _of_resources(line, job, first_use, requested, is_stated, account)
    at_arrival, by_row = found.at_arrival, found.by_row
    assert at_arrival is not None
    by_row = at_arrival[job] if by_row is None else by_row
    return JobRequests(None, None, dict(zip(requested, by_row.T, strict=True)), found.stand_ins)


def _of_resources(
    line: Timeline,
    job: Ints,
    first_use: Floats,
    resources: list[str],
    is_stated: dict[str, Bools],
    account: Account,
) -> JobRequests:
    """Work out the jobs' requests for ``resources``, each of which some job requests."""
    firsts = np.flatnonzero(np.append(True, line.last[:-1]))
    at_arrival = first_use.astype(float)
    is_lacking, is_resized = np.zeros((2, len(firsts)), bool)
    stand_ins = {}
    for column, name in enumerate(resources):
        values, stated = line.requests[name], is_stated[name]
        at_arrival[:, column] = np.where(stated[firsts], values[firsts], first_use[:, column])
        is_lacking |= ~stated[firsts] & (first_use[:, column] > 0)
        highest = np.fmax.reduceat(np.where(stated, values, np.nan), firsts)
        if (never_states := np.isnan(highest)).any():
            stand_ins[name] = np.where(never_states, at_arrival[:, column], np.nan)
        lowest = np.fmin.reduceat(np.where(stated, values, np.nan), firsts)
        change = np.maximum(highest - at_arrival[:, column], at_arrival[:, column] - lowest)
        is_resized |= change > _ROUNDING * at_arrival[:, column]

    share = is_lacking.mean()
    account.tally(
        int(is_lacking.sum()),
        f"[job|jobs] ({percent(share)}) [arrives|arrive] with no request for some resource, so "
        "[its|their] first use stands in",
        warn=bool(share > WORRYING_SHARE),
    )
    if not is_resized.any():
        return JobRequests(at_arrival, None, stand_ins=stand_ins or None)
    account.tally(
        int(is_resized.sum()),
        "[job states|jobs state] another request later, which holds from then on",
    )
    by_row = at_arrival[job]
    for column, name in enumerate(resources):
        _carry_requests_forward(by_row[:, column], line.requests[name], is_stated[name], firsts)
    return JobRequests(at_arrival, by_row, stand_ins=stand_ins or None)


def _lacks_requests(line: Timeline, resource: str, is_stated: dict[str, Bools]) -> bool:
    """Whether a resource's requests are missing from the data.

    They are not missing if they are all zero and the resource is never used, as may be so of GPUs.
    """
    if resource not in is_stated:
        return True
    return not is_stated[resource].any() and bool(line.demand[resource].any())


def _carry_requests_forward(by_row: Floats, values: Floats, is_stated: Bools, firsts: Ints) -> None:
    """Overwrite each row's entry in ``by_row`` with the last request that its job stated, if any.

    ``values`` and ``is_stated`` are (rows,), and ``firsts`` has each job's first row.
    """
    latest = np.where(is_stated, np.arange(len(values)), 0)
    latest[firsts] = firsts
    latest = np.maximum.accumulate(latest)
    np.copyto(by_row, values[latest], where=is_stated[latest])
