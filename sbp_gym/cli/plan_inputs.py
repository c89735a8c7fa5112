"""Reads the trace and the types of server that the flags of ``sbp-gym plan`` name.

Each depends on the other. The servers say which resources to read, and a table of them may list
some that the trace lacks.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sbp_gym.cli.reader import Reader, number, pairs, server_specs
from sbp_gym.ingest.formats.common.rows import LOAD
from sbp_gym.ingest.formats.common.sense import USUAL_RESOURCES
from sbp_gym.ingest.reader import Reading
from sbp_gym.ingest.reader.resources_used import resources_used
from sbp_gym.ingest.sources import key_of
from sbp_gym.planner.catalogue import MAX_JOBS, PRICE, resources_in, types_given
from sbp_gym.planner.price_list import PriceList, Types, common_currency_and_period
from sbp_gym.support.errors import InputError
from sbp_gym.trace import Trace


class PlanInputs(NamedTuple):
    """The trace and the types of server that ``sbp-gym plan`` read from its files and flags.

    Attributes:
        trace: the jobs, with the resources that the servers give.
        servers: the types of server, as ``plan`` takes them; None if a capacity was given.
        paths: all the files that were read.
        notes: how the servers were read.
        resources_in_files: the resources whose use the trace's files hold, read or not.
        currency: the currency of the prices, as it is printed, such as "$" or "CHF"; None if
            unknown.
        period: the time that a price pays for: "hour", "day", "month" or "year"; None if unknown.
    """

    trace: Trace
    servers: Types | None
    paths: list[Path]
    notes: list[str]
    resources_in_files: list[str]
    currency: str | None = None
    period: str | None = None


def read_inputs(
    reader: Reader,
    capacity: dict[str, str] | None,
    specs: list[str],
    price_column: str | None = None,
) -> PlanInputs:
    """Read the trace and the types of server for a plan.

    ``specs`` are the values of --server. Each is the path of a price list, or a type written as
    NAME:RESOURCE=AMOUNT,price=PRICE.
    """
    if capacity and specs:
        raise InputError("give --capacity or --server, not both")
    files = [spec for spec in specs if "=" not in spec or os.path.isfile(spec)]  # noqa: PTH113
    if price_column is not None and not files:
        raise InputError("--price-column needs a list of servers, as in --server prices.csv")
    tables = [PriceList(Path(file), price_column) for file in files]
    servers = _spelt_out([spec for spec in specs if spec not in files])
    named = resources_in(types_given(capacity, servers or None)) if servers or not tables else []
    listed = [resource for table in tables for resource in table.resources]
    reading = _read_those_there(reader, named, listed) if tables else _read(reader, named)
    notes: list[str] = []
    offers = {}
    for table in tables:
        offer = offers[table.path] = table.offer(reading.trace, reader.decimal)
        for name in offer.types.keys() & servers.keys():
            raise InputError(f"--server names {name} twice")
        servers |= offer.types
        notes += offer.notes
    paths = [*reader.trace, *reading.paths, *(table.path for table in tables)]
    resources_in_files = resources_used(reading)
    return PlanInputs(
        reading.trace,
        servers or None,
        paths,
        notes,
        resources_in_files,
        *common_currency_and_period(offers),
    )


def _spelt_out(specs: list[str]) -> Types:
    """The types of server that --server gives directly, as NAME:RESOURCE=AMOUNT,price=PRICE."""
    types: Types = {}
    for name, (amounts, price) in server_specs(specs).items():
        types[name] = {**amounts, PRICE: price}
        if MAX_JOBS in amounts:
            most = number(f"max_jobs of {name}", amounts[MAX_JOBS])
            types[name][MAX_JOBS] = int(most) if most.is_integer() else most
    return types


def _read(reader: Reader, resources: Sequence[str], *, optional: bool = False) -> Reading:
    return reader.read(resources, optional=optional, prefers_requests=True)


def _read_those_there(reader: Reader, named: list[str], listed: list[str]) -> Reading:
    """Read the trace with the resources ``named`` by flags, and any ``listed`` ones that it has.

    The listed ones come from price lists.

    An unusual resource counts only under its own name: gpu_memory is not read from memory.
    """
    resources = list(dict.fromkeys([*named, *listed]))
    certain = {*USUAL_RESOURCES, *named, *pairs("--column", reader.column)}
    try:
        reading = _read(reader, resources, optional=True)
    except InputError:
        if certain.issuperset(resources):
            raise
        # Any column of numbers in a list may be a resource, and looking for one that the trace
        # lacks can fail. One that it has is read again below, so a real fault is still reported.
        reading = _read(reader, [one for one in resources if one in certain], optional=True)
        headers = {key_of(one.name) for one in reading.findings}
    else:
        headers = {key_of(one.name) for one in reading.findings if one.taken_as == LOAD}
    # The findings also have a resource that was dropped for being mostly blank, as GPUs can be.
    loads = (one.resource for one in reading.findings if one.taken_as == LOAD)
    found = {*reading.trace.resources, *loads} & certain
    unusual = {one for one in resources if one not in certain and key_of(one) in headers}
    there = tuple(one for one in resources if one in {*named, *found, *unusual})
    return reading if there == reading.trace.resources else _read(reader, there or resources)
