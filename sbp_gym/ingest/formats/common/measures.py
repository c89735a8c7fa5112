"""Deciding what a kind of series measures, from the user's options, its file's name and values."""

import re

import polars as pl

from sbp_gym.ingest.formats.common import vocabulary
from sbp_gym.ingest.formats.common.kinds import Kind
from sbp_gym.ingest.formats.common.meaning import interpret
from sbp_gym.ingest.formats.common.names import is_phrase, resources_in
from sbp_gym.ingest.formats.common.rows import Measure, Request, request_role
from sbp_gym.ingest.formats.common.sense import (
    ASKED_FOR,
    USUAL_RESOURCES,
    Meaning,
    Sense,
    of_resource,
)
from sbp_gym.ingest.sources import Source, words_of
from sbp_gym.trace.units import BYTES, CORES, HERTZ, NUMBER, PERCENT_OF_A_GPU, SHARES, find_unit

ANY_METRIC = "value"
"""The word that a user gives as a resource's column, to say that every series is of that resource.
"""
QUERY_VALUE = "Value #A"
"""Grafana's header for the values of a panel's first query."""
_SMALLEST_MEMORY = 1e6
"""The median value above which series of no stated resource are taken for memory.

Monitors count cores and bytes, so a value this large can only be bytes.
"""
_MOST_CORES = 5000
"""The most cores that one series plausibly uses. Values guessed to be more get a warning."""
_MANY_FALLS = 0.25
"""The share of steps in which values must fall to show that they are no counter."""
_VALUES_PROBED = 10_000
_NAMED_RANK = -1000
"""The rank of series that the user named, which is better than that of any other."""
_PANEL_TITLE = re.compile(r"(.+)-data-(as-\w+-)?\d{4}")
"""Matches the name of a file that Grafana exported. Group 1 is the title of its panel."""


def measure_of(source: Source, request: Request, kind: Kind, values: pl.Series) -> Measure:
    """Decide what one kind of series measures, given the cells of its samples in ``values``.

    What the user says of the series counts most, and then their name, and then their values.
    """
    text = values.drop_nulls().head(_VALUES_PROBED).cast(pl.String)
    suffixes = text.str.extract(rf"^\s*{NUMBER}\s*([^\d\s.,][^\d]*?)\s*$").drop_nulls()
    suffixes = suffixes.unique(maintain_order=True)
    sense, guessed, name = kind.sense, False, kind.name
    if named := _as_named(kind, request, _title(source)):
        sense = named
    elif kind.metric:
        if sense.resource in request.columns and sense.meaning not in ASKED_FOR:
            thing = f"not the {sense.resource} that you named"
            sense = sense._replace(meaning=Meaning.OTHER, thing=sense.thing or thing)
    elif sense.meaning != Meaning.OTHER:
        if other := _other_by_context(source, request, suffixes):
            sense = other
        elif not kind.qualifier and (titled := _no_use_by_title(source, request)):
            sense = titled._replace(unit=sense.unit or titled.unit)
            name = _title(source)
        elif sense.resource is None:
            resource, guessed = _likely_resource(source, request, text, suffixes)
            sense = of_resource(sense, resource)
    numbers, warning = text.cast(pl.Float64, strict=False).fill_nan(None).drop_nulls(), ""
    if not (kind.metric or sense.unit or numbers.is_empty()):
        if kind.sense.resource == "gpu" and _are_percents(numbers):
            sense = sense._replace(unit=find_unit(PERCENT_OF_A_GPU), is_documented=True)
        elif guessed and sense.resource == "cpu" and _are_too_many_cores(numbers):
            warning = (
                f"Most of its values are above {_MOST_CORES:,}, which is too many to be cores."
            )
    is_share = "%" in suffixes or (sense.unit is not None and sense.unit.base == SHARES)
    return Measure(name, kind.metric, sense, guessed, is_of_one=is_share, warning=warning)


def _title(source: Source) -> str:
    """The title of the Grafana panel that a file is named after, or "" if it is not."""
    found = _PANEL_TITLE.match(source.name.name)
    return found[1] if found else ""


def _are_percents(numbers: pl.Series) -> bool:
    """Whether a GPU's values must be percentages: some are above 1, and none is above 100.

    One GPU cannot be more than wholly busy.
    """
    return bool((numbers > 1).any() and (numbers <= 100).all())


def _are_too_many_cores(numbers: pl.Series) -> bool:
    """Whether most values are too large to be cores, and they fall too often to be a counter's.

    A counter's values may be of any size, but they seldom fall.
    """
    falls = (numbers.diff() < 0).sum()
    return 2 * (numbers > _MOST_CORES).sum() > len(numbers) and falls > _MANY_FALLS * len(numbers)


def _as_named(kind: Kind, request: Request, title: str) -> Sense | None:
    """The sense of a kind of series that the user named as a resource or its request; else None."""
    sense = kind.sense
    for resource in request.resources:
        for role, meaning in ((resource, Meaning.USE), (request_role(resource), Meaning.REQUEST)):
            given = request.columns.get(role)
            is_its_metric = given == kind.metric or kind.metric.endswith(f"_{given}")
            if given is None or not (
                is_its_metric or given in (kind.name, title or ANY_METRIC, ANY_METRIC)
            ):
                continue
            if kind.resource_label and resource not in resources_in(
                kind.resource_label, [resource]
            ):
                continue
            if given != kind.name and kind.qualifier:
                # Its states and its requests are still no more than that.
                sense = interpret(resource, request.resources, qualifier=kind.qualifier)
                return sense._replace(unit=kind.sense.unit, is_counter=kind.sense.is_counter)
            is_counter = sense.is_counter or kind.metric.endswith("_total")
            return sense._replace(
                meaning=meaning,
                resource=resource,
                is_counter=is_counter,
                rank=_NAMED_RANK,
                thing="",
            )
    return None


def _other_by_context(source: Source, request: Request, suffixes: pl.Series) -> Sense | None:
    """The sense of unnamed series whose unit or panel's title shows that they are no resource.

    ``suffixes`` are the units written in their cells. The result is None if nothing shows that.
    """
    if not set(request.resources) & set(USUAL_RESOURCES):
        return None
    senses = [interpret("", unit=suffix) for suffix in suffixes]
    if title := _title(source):
        sense = interpret(title, request.resources)
        if sense.resource is None or not vocabulary.USE & set(title.lower().split()):
            senses.append(sense._replace(thing=f"{sense.thing}, as its panel's title shows"))
    return next((sense for sense in senses if sense.meaning == Meaning.OTHER), None)


def _no_use_by_title(source: Source, request: Request) -> Sense | None:
    """The sense of series in a panel whose title says that they are not use; else None.

    "CPU Requests" and "Memory Available" are such titles, but "% of limit" is not.
    """
    title = _title(source)
    if not is_phrase(title) or "of" in words_of(title):
        return None
    sense = interpret(title, request.resources)
    has_use = vocabulary.USE.intersection(words_of(title))
    is_no_use = sense.meaning in (*ASKED_FOR, Meaning.FREE) and not has_use
    return sense if is_no_use and sense.resource else None


def _likely_resource(
    source: Source, request: Request, values: pl.Series, suffixes: pl.Series
) -> tuple[str | None, bool]:
    """Infer the resource of unnamed series, and also return whether that is only a guess.

    The clues are the file's path, the units in the cells, and the size of the values.
    """
    bases = {unit.base for suffix in suffixes if (unit := find_unit(suffix, "cpu"))}
    named = [resources_in(part, request.resources) for part in source.name.parts[::-1]]
    named = [spoken for spoken in named if len(spoken) == 1]
    if named and (BYTES in bases) <= (named[0] != ["cpu"]):
        return named[0][0], False
    if bases & {CORES, HERTZ}:
        return "cpu", False
    typical = values.cast(pl.Float64, strict=False).fill_nan(None).median()
    is_large = isinstance(typical, float) and typical > _SMALLEST_MEMORY
    if (BYTES in bases or is_large) and set(request.resources) <= set(USUAL_RESOURCES):
        return "memory", False
    if len(request.resources) == 1:
        return request.resources[0], True
    return "cpu" if "cpu" in request.resources else None, True
