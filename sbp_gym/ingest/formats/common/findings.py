"""Recording what became of a table's columns, and why a column or a series was left out."""

from collections.abc import Iterator, Mapping

import polars as pl

from sbp_gym.ingest.formats.common import headers
from sbp_gym.ingest.formats.common.rows import LOAD, REQUESTS, Finding, Known, Request, request_role
from sbp_gym.ingest.formats.common.sense import ASKED_FOR, Meaning, Sense
from sbp_gym.ingest.sources import Table


def findings_of_table(
    table: Table, request: Request, choices: Mapping[str, Known]
) -> Iterator[Finding]:
    """Yield a Finding for each column taken as load or requests, and for each amount left out."""
    taken = {one.column for one in choices.values() if isinstance(one.column, str)}
    names = {one.name for one in choices.values()}
    for resource in request.resources:
        for role, taken_as in ((resource, LOAD), (request_role(resource), REQUESTS)):
            column, _, meaning, name = choices[role]
            if column is None:
                continue
            name = table.header(column) if isinstance(column, str) else name or role
            if meaning is None:
                said = headers.sense_of(name, request.resources).meaning
                usual = Meaning.USE if taken_as == LOAD else Meaning.LIMIT
                meaning = said if said in ASKED_FOR else usual
            reason = "you named it" if role in request.columns else ""
            yield Finding(name, resource, meaning, taken_as, reason)
    if any(isinstance(choices[resource].column, pl.Expr) for resource in request.resources):
        return  # Which columns an expression reads is for its format to say.
    for column in table.keys:
        header = table.header(column)
        sense = headers.sense_of(header, request.resources)
        is_numeric = table.frame.schema[column].is_numeric()
        is_an_amount = sense.resource or (is_numeric and sense.meaning == Meaning.OTHER)
        if is_an_amount and column not in taken and header not in names:
            yield left_out(header, sense, request)


def left_out(name: str, sense: Sense, request: Request) -> Finding:
    """Make the Finding for a column or a series that was not read, with the reason."""
    if sense.meaning == Meaning.OTHER or sense.resource is None:
        reason = f"it is {sense.thing or 'of no resource that was asked for'}"
    elif sense.resource not in request.resources:
        reason = f"{sense.resource} was not asked for"
    elif sense.meaning in (Meaning.USE, Meaning.UNKNOWN):
        reason = f"it is another measure of {sense.resource}"
    else:
        reason = f"it is {sense.description}"
    return Finding(name, sense.resource, sense.meaning, None, reason)
