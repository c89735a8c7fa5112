"""Looking up series that are not load themselves: a job's requests, and a machine's capacity."""

from dataclasses import replace

import polars as pl

from sbp_gym.ingest.reader.timeline import Timeline
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError


def with_requests(line: Timeline, requests: Timeline) -> Timeline:
    """Give each row of a timeline the request for one resource that was in force at its time.

    A row before its job's first request gets NaN. Requests that the timeline has already are kept.
    """
    [resource] = requests.demand
    if resource in line.requests:
        return line
    return replace(line, requests={**line.requests, resource: _in_force(line, requests)})


def less_what_is_free(free: Timeline, capacity: Timeline) -> Timeline:
    """Work out each machine's use of one resource, as its capacity less what it has free."""
    [resource] = capacity.demand
    whole = pl.Series(_in_force(free, capacity), nan_to_null=True)
    rows = pl.DataFrame({"job": free.name, "whole": whole})
    whole = rows.select(pl.col("whole").backward_fill().over("job")).to_series()
    if whole.has_nulls():
        raise InputError(
            f"some machines have their free or available {resource} but not their total, so "
            "their use is unknown"
        )
    return the_rest_of(free, whole.to_numpy())


def the_rest_of(free: Timeline, whole: Floats | float) -> Timeline:
    """Turn a timeline of free amounts into one of use: ``whole`` less each, and at least zero."""
    [(resource, amounts)] = free.demand.items()
    return replace(free, demand={resource: (whole - amounts).clip(min=0)})


def _in_force(line: Timeline, reference: Timeline) -> Floats:
    """(rows,) the latest amount in ``reference`` for each row's job and time; NaN if none is.

    An amount up to half an interval later counts too, as two exporters are scraped a little apart.
    """
    [amounts] = reference.demand.values()
    rows = pl.DataFrame({"job": line.name, "time": line.time + line.interval / 2})
    stated = pl.DataFrame({"job": reference.name, "time": reference.time, "amount": amounts})
    joined = (
        rows.with_row_index()
        .sort("time")
        .join_asof(stated.sort("time"), on="time", by="job", check_sortedness=False)
    )
    return joined.sort("index")["amount"].to_numpy()
