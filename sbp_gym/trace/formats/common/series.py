"""From a monitor's labelled series to rows.

Each series is some measure of some job, or of one part of a job. Those of one measure become one
``Rows``, whatever they mean, since a request in one file may go with the use in another.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import polars as pl

from sbp_gym.trace.formats.common import vocabulary
from sbp_gym.trace.formats.common.columns import job_of_file, left_out
from sbp_gym.trace.formats.common.labels import (
    METRIC,
    NAME,
    NAMING_LABELS,
    STATE,
    UNIT,
    Labels,
    is_of_one_core,
    jobs_of,
    text_of,
)
from sbp_gym.trace.formats.common.legends import read_legends
from sbp_gym.trace.formats.common.meaning import (
    ASKED_FOR,
    USUAL_RESOURCES,
    Meaning,
    Sense,
    interpret,
    is_phrase,
    is_total,
    of_resource,
    qualifying_labels,
    resources_in,
)
from sbp_gym.trace.formats.common.rows import SKIP, Finding, Measure, Request, Rows, limit_role
from sbp_gym.trace.formats.common.samples import Monitored
from sbp_gym.trace.sources import Source, StrayFileError
from sbp_gym.trace.units import BYTES, CORES, HERTZ, NUMBER, SHARES, find_unit
from sbp_gym.wording import listing, option

ANY_METRIC = "value"
"""As a resource's column, this says that every series is of that resource."""
COLUMN = "__column__"
"""Tells apart a table's series that have one legend."""

_UNNAMED = "the unnamed series"
_SMALLEST_MEMORY = 1e6
"""Monitors count cores and bytes, so a typical value above this can only be bytes."""
_VALUES_PROBED = 10_000
_NAMED_RANK = -1000
"""Better than that of any series that the user did not name."""
_PANEL_TITLE = re.compile(r"(.+)-data-(as-\w+-)?\d{4}")
"""Grafana names an export after its panel."""


class _Kind(NamedTuple):
    """What series of one measure have in common. A line beside the jobs has no job."""

    metric: str
    qualifier: str
    resource_label: str
    sense: Sense
    has_job: bool

    @property
    def name(self) -> str:
        if self.metric and self.qualifier:
            return f"{self.metric} ({self.qualifier})"
        return self.metric or self.qualifier or _UNNAMED


def rows_of_series(
    source: Source,
    request: Request,
    monitored: Monitored,
    *,
    documented: bool = False,
    warnings: Sequence[str] = (),
) -> Iterator[Rows]:
    """Rows for each measure of a wanted resource. ``Rows`` describes the options."""
    kinds = _by_kind(source, request, monitored.series)
    kind_of = {number: at for at, series in enumerate(kinds.values()) for number in series}
    position = pl.Series([kind_of[number] for number in range(len(kind_of))], dtype=pl.Int64)
    samples = monitored.samples.with_columns(kind=position.gather(monitored.samples["series"]))
    by_kind = samples.partition_by("kind", as_dict=True, include_key=False)
    found, findings = [], []
    for at, (kind, series) in enumerate(kinds.items()):
        if (own := by_kind.get((at,))) is None:
            continue
        measure = _measure(source, request, kind, own["value"])
        sense = measure.sense
        is_of_use = sense.meaning not in (Meaning.OTHER, Meaning.TOTAL) and kind.has_job
        if is_of_use and sense.resource in request.resources:
            rows = _rows(request, measure, series, own)
            found.append(replace(rows, documented=documented or sense.is_documented))
        elif kind.has_job:
            findings.append(left_out(kind.name, sense, request))
        else:
            reason = f"it is {sense.description}, and no job"
            findings.append(Finding(kind.name, sense.resource, sense.meaning, None, reason))
    if not found:
        raise _nothing_wanted(request, findings, warnings)
    tallies = {
        "samples are NaN or null, so their load is unknown; they were skipped": monitored.unknown
    }
    first, *others = found
    yield replace(first, tallies=tallies, findings=[*first.findings, *findings], warnings=warnings)
    yield from others


def _by_kind(
    source: Source, request: Request, series: Sequence[Labels]
) -> dict[_Kind, dict[int, Labels]]:
    """By kind and number, the labels that are left to say whose a series is."""
    names = {label for labels in series for label in labels}
    named = {*NAMING_LABELS, METRIC, UNIT, COLUMN, "resource", request.columns.get("job")}
    qualifying = qualifying_labels(
        {label: {labels.get(label, "") for labels in series} for label in names - named}
    )
    has_legends = names - {METRIC, UNIT, COLUMN, *qualifying} == {NAME}
    legends = read_legends([one.get(NAME, "") for one in series]) if has_legends else []
    kinds: dict[_Kind, dict[int, Labels]] = defaultdict(dict)

    @cache
    def sense_of_metric(metric: str, qualifier: str, unit: str, *pairs: tuple[str, str]) -> Sense:
        resources, labels = request.resources, dict(pairs)
        return interpret(metric, resources, qualifier=qualifier, labels=labels, unit=unit)

    for number, given in enumerate(series):
        labels = dict(given)
        metric, unit = labels.pop(METRIC, ""), labels.pop(UNIT, "")
        said = [labels.pop(label) for label in sorted(qualifying) if labels.get(label)]
        has_job = True
        if legends:
            job, qualifier = legends[number]
            said += [qualifier] * bool(qualifier)
            has_job = job is not None
            labels[NAME] = job or job_of_file(source, (), request)
        elif len(series) > 1 and (totals := _totals_in(labels)):
            said, has_job = totals, False
        qualifier = " ".join(said)
        # Beside a name, only these labels bear on the meaning.
        telling = [pair for pair in labels.items() if not metric or pair[0] in ("resource", "unit")]
        sense = sense_of_metric(metric, qualifier, unit, *telling)
        if not has_job:
            sense = _beside_the_jobs(sense, qualifier)
        resource_label = ""
        if sense.meaning in (*ASKED_FOR, Meaning.CAPACITY) or is_phrase(labels.get("resource", "")):
            resource_label = labels.pop("resource", "")
            labels.pop("unit", None)
        kinds[_Kind(metric, qualifier, resource_label, sense, has_job)][number] = labels
    return kinds


def _totals_in(labels: Labels) -> list[str]:
    names = (labels.get(label, "") for label in ("pod", NAME, "vm", "instance", "host"))
    return [name for name in names if is_total(name) and is_phrase(name)]


def _beside_the_jobs(sense: Sense, qualifier: str) -> Sense:
    if is_total(qualifier):
        return Sense(Meaning.TOTAL, sense.resource)
    return interpret("", qualifier=qualifier)._replace(resource=sense.resource)


def _measure(source: Source, request: Request, kind: _Kind, values: pl.Series) -> Measure:
    """What the user says of some series counts most, and then their name, and then their values."""
    text = values.drop_nulls().head(_VALUES_PROBED).cast(pl.String)
    suffixes = text.str.extract(rf"^\s*{NUMBER}\s*([^\d\s.,][^\d]*?)\s*$").drop_nulls()
    suffixes = suffixes.unique(maintain_order=True)
    sense, guessed = kind.sense, False
    if named := _as_named(kind, request):
        sense = named
    elif kind.metric:
        if sense.resource in request.columns and sense.meaning not in ASKED_FOR:
            thing = f"not the {sense.resource} that you named"
            sense = sense._replace(meaning=Meaning.OTHER, thing=sense.thing or thing)
    elif sense.meaning != Meaning.OTHER:
        if other := _other_by_context(source, request, suffixes):
            sense = other
        elif sense.resource is None:
            resource, guessed = _likely_resource(source, request, text, suffixes)
            sense = of_resource(sense, resource)
    is_share = "%" in suffixes or (sense.unit is not None and sense.unit.base == SHARES)
    return Measure(kind.name, kind.metric, sense, guessed, is_of_one=is_share)


def _as_named(kind: _Kind, request: Request) -> Sense | None:
    """The sense of a kind of series that the user gave for a resource or for its limit."""
    sense = kind.sense
    for resource in request.resources:
        for role, meaning in ((resource, Meaning.USE), (limit_role(resource), Meaning.REQUEST)):
            given = request.columns.get(role)
            is_its_metric = given == kind.metric or kind.metric.endswith(f"_{given}")
            if given is None or not (is_its_metric or given in (kind.name, ANY_METRIC)):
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
    """What unnamed series are, if their cells' unit or their panel's title is no resource's."""
    if not set(request.resources) & set(USUAL_RESOURCES):
        return None
    senses = [interpret("", unit=suffix) for suffix in suffixes]
    if title := _PANEL_TITLE.match(source.name.name):
        sense = interpret(title[1], request.resources)
        if sense.resource is None or not vocabulary.USE & set(title[1].lower().split()):
            senses.append(sense._replace(thing=f"{sense.thing}, as its panel's title shows"))
    return next((sense for sense in senses if sense.meaning == Meaning.OTHER), None)


def _likely_resource(
    source: Source, request: Request, values: pl.Series, suffixes: pl.Series
) -> tuple[str | None, bool]:
    """The resource of unnamed series, and whether that is only a guess."""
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


def _rows(
    request: Request, measure: Measure, series: dict[int, Labels], samples: pl.DataFrame
) -> Rows:
    sense = measure.sense
    resource = sense.resource or ""
    if sense.is_state:
        series = {number: {**labels, STATE: measure.name} for number, labels in series.items()}
    if sense.meaning in ASKED_FOR:  # Two replicas of an exporter report the same request.
        series = {
            number: {**labels, "instance": ""} if "pod" in labels else labels
            for number, labels in series.items()
        }
    unowned = _busy_gpus(series, samples) if resource == "gpu" else {}
    jobs = jobs_of(series, request, unowned=unowned)
    frame = samples.join(jobs, on="series", maintain_order="left").rename({"value": resource})
    if sense.is_counter and all(map(is_of_one_core, series.values())):
        measure = measure._replace(is_of_one=sense.unit is not None)
    return Rows(
        frame.drop("series"),
        units={resource: sense.unit.name} if sense.unit else {},
        counters=frozenset([resource] if sense.is_counter else []),
        monitored=True,
        measure=measure,
        findings=[
            Finding(f"some of {measure.name}", resource, Meaning.TOTAL, None, f"they {reason}")
            for reason in jobs[SKIP].drop_nulls().unique(maintain_order=True)
        ],
    )


def _busy_gpus(series: dict[int, Labels], samples: pl.DataFrame) -> dict[int, str]:
    """Names for single GPUs that do some work, since that is load even if no pod is named."""
    is_busy = pl.col("value").cast(pl.Float64, strict=False).fill_null(1) > 0
    return {
        number: text_of([pair for pair in labels.items() if pair[0] in ("instance", "gpu", "UUID")])
        for number in samples.filter(is_busy)["series"].unique()
        if vocabulary.GPU_LABELS & (labels := series[number]).keys()
    }


def _nothing_wanted(
    request: Request, findings: list[Finding], warnings: Sequence[str]
) -> StrayFileError:
    def described(finding: Finding) -> str:
        if finding.resource and finding.meaning in (Meaning.USE, Meaning.UNKNOWN):
            return finding.resource if finding.name == _UNNAMED else finding.name
        return f"{finding.name} ({finding.reason})"

    wanted = request.resources[0]
    return StrayFileError(
        f"it holds {listing(dict.fromkeys(map(described, findings))) or 'no samples'}, and no "
        f"{' or '.join(request.resources)}. If that is its {wanted}, say so with "
        + ". ".join([option("columns", {wanted: ANY_METRIC}), *warnings])
    )
