"""Making rows from a scheduler's log, where a job has a start, an end, an allocation and a use.

The allocation is what the scheduler reserved for the job, and so its request. The use may be
absent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from sbp_gym.ingest.formats.common.columns import pick_columns
from sbp_gym.ingest.formats.common.rows import (
    SKIP,
    SPENT,
    Finding,
    Known,
    Request,
    Rows,
    request_role,
)
from sbp_gym.ingest.formats.common.sense import Meaning
from sbp_gym.ingest.sources import Source, Table, key_of
from sbp_gym.support.wording import option
from sbp_gym.trace.units import BYTES, CORES, GPUS

_UNITS = {"cpu": CORES, "memory": BYTES, "gpu": GPUS}
_SIZES = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40, "P": 2**50}
_AMOUNT = r"^(?<number>[\d.]+(?:E[-+]?\d+)?)(?<prefix>[KMGTPB])?[A-Z?]*$"
_DECIMAL_COMMA = r"^(\d+),((?:\d{1,2}|\d{4,})(?:\D.*)?)$"
"""The pattern of a number whose comma must be a decimal mark.

Before exactly three digits, a comma may mark thousands instead.
"""
_DURATION = r"^(?:(\d+)-)?(?:(?:(\d+):)?(\d+):)?(\d+(?:\.\d+)?)s?$"
_DURATION_SECONDS = 86400, 3600, 60, 1


class Field(NamedTuple):
    """One amount in a scheduler's log: the log's name for it, and an expression for its values.

    Values are in cores, bytes or GPUs, except that a CPU's use is in seconds over the whole run.
    """

    name: str
    values: pl.Expr

    def is_called(self, name: str) -> bool:
        """Whether a name is this field's, in full or after its last dot, as ncpus may be."""
        return key_of(name) in map(key_of, (self.name, self.name.rpartition(".")[2]))


def amount(text: pl.Expr, bare: float = 1) -> pl.Expr:
    """An expression that parses text such as 16G, 1.5K or 32gb into a number, or else null.

    Schedulers' multiples are binary. A number with no suffix is multiplied by ``bare``.

    The whole cell must match, so that one which is cut short or garbled is not read in part.
    """
    text = text.str.normalize("NFKC").str.to_uppercase()  # Full-width digits become plain ones.
    text = text.str.replace_all(r"\s", "").str.replace(_DECIMAL_COMMA, "${1}.${2}")
    parts = text.str.extract_groups(_AMOUNT).struct
    sizes = _SIZES | {"B": 1}
    size = parts.field("prefix").replace_strict(sizes, default=bare, return_dtype=pl.Float64)
    return parts.field("number").cast(pl.Float64, strict=False) * size


def duration(text: pl.Expr) -> pl.Expr:
    """An expression that parses D-HH:MM:SS, HH:MM:SS, MM:SS.mmm or a bare number into seconds."""
    text = text.str.replace(r"(:\d\d),", "${1}.")
    parts = (
        text.str.extract(_DURATION, group).cast(pl.Float64, strict=False) * seconds
        for group, seconds in enumerate(_DURATION_SECONDS, 1)
    )
    return pl.when(text.str.contains(_DURATION)).then(pl.sum_horizontal(parts))


def rows_of_jobs(
    source: Source,
    request: Request,
    table: Table,
    known: Mapping[str, Known],
    *,
    allocated: Mapping[str, Sequence[Field]],
    used: Mapping[str, Field],
) -> Rows:
    """Make Rows from a scheduler's table of jobs, choosing each resource's load and request.

    A job's request is its allocation. Its load is its use where that was measured, and else its
    allocation too.

    ``known`` has the columns of the job, its times, SKIP and NODES. ``allocated`` has each
    resource's fields of allocation in order of preference, and ``used`` its field of use. A user
    who names an allocation as the resource's column gets that as the load.
    """
    roles, columns = dict(known), dict(request.columns)
    findings, remarks, tallies = [], [], {}
    is_job = pl.lit(True) if SKIP not in known else _expression(known[SKIP]).is_null()
    for resource in request.resources:
        unit, named = _UNITS.get(resource), columns.get(resource, "")
        fields = allocated.get(resource, ())
        chosen = [field for field in fields if field.is_called(named)]
        allocation = next(iter(chosen or fields), None)
        use = used.get(resource)
        if allocation:
            for role, field in ((resource, allocation), (request_role(resource), fields[0])):
                roles[role] = Known(field.values, unit, Meaning.REQUEST, field.name)
        if chosen or (use and use.is_called(named)):
            del columns[resource]
        if use is None or resource in columns:
            continue
        counts = table.frame.select(
            measured=(is_job & (use.values > 0)).sum(), blank=(is_job & use.values.is_null()).sum()
        )
        if chosen or not counts["measured"].item():
            reason = "you named the allocation" if chosen else "it is blank or zero for every job"
            findings.append(Finding(use.name, resource, Meaning.USE, None, reason))
            continue
        fallback = allocation.values if allocation else pl.lit(None, pl.Float64)
        if resource == "cpu":
            roles[SPENT + resource] = Known(use.values)
        values = fallback if resource == "cpu" else use.values.fill_null(fallback)
        roles[resource] = Known(values, unit, Meaning.USE, use.name)
        if allocation:
            remarks.append(
                f"The load of {resource} is the measured {use.name}. For the allocation, give "
                f"{option('columns', {resource: allocation.name})}."
            )
            what = (
                f"[job has|jobs have] no {use.name}, so [its|their] allocation stands for "
                "[its|their] use"
            )
            tallies[what] = counts["blank"].item()
    rows = pick_columns(source, replace(request, columns=columns), roles, table)
    return replace(
        rows,
        interval=0.0,
        is_job_log=True,
        are_pods=False,
        findings=[*rows.findings, *findings],
        remarks=remarks,
        tallies={**rows.tallies, **tallies},
    )


def _expression(known: Known) -> pl.Expr:
    assert isinstance(known.column, pl.Expr)
    return known.column
