"""``sbp-gym inspect``: showing how a trace was read."""

from typing import TYPE_CHECKING, Annotated

import typer

from sbp_gym.cli.common import Json, print_json, show, working
from sbp_gym.cli.reader import Reader, pairs, reads_trace
from sbp_gym.support.wording import listing, span

if TYPE_CHECKING:
    from rich.table import Table

    from sbp_gym.ingest.formats.common.rows import Finding

_MOST_FINDINGS = 30


@reads_trace
def inspect(
    reader: Reader,
    resources: Annotated[
        list[str] | None,
        typer.Option(
            "--resource", help="A resource to read. Repeatable. By default cpu, memory and gpu."
        ),
    ] = None,
    capacity: Annotated[
        list[str] | None, typer.Option(help="RESOURCE=AMOUNT, to see the load in servers too.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say what a trace holds, so that you can check that it was understood."""
    from sbp_gym.support.terminal import add_row, new_table
    from sbp_gym.support.wording import figure
    from sbp_gym.trace.load import capacity_for, capacity_warnings
    from sbp_gym.trace.units import amount_text
    from sbp_gym.trace.workloads import workloads_of

    with working():
        amounts = pairs("--capacity", capacity)
        reading = reader.read(dict.fromkeys([*(resources or []), *amounts]))
        trace = reading.trace
        sizes = capacity_for(trace, amounts)
    notes = [*trace.notes, *capacity_warnings(trace, amounts)]
    mean_load = dict(zip(trace.resources, trace.mean_load.tolist(), strict=True))
    peak_load = dict(zip(trace.resources, trace.peak_load.tolist(), strict=True))
    owned = workloads_of(trace) if any(trace.owners) else ()
    workloads = [one.label for one in owned if one.owner]
    if as_json:
        print_json(
            {
                "format": trace.format,
                "jobs": len(trace.ends),
                "duration": trace.duration,
                "interval": trace.interval,
                "mean_load": mean_load,
                "peak_load": peak_load,
                "units": {resource: trace.units.get(resource) for resource in trace.resources},
                "has_limits": trace.limits is not None,
                "series": [finding._asdict() for finding in reading.findings],
                "notes": notes,
            }
        )
        return
    facts = {
        "format": trace.format,
        "jobs": f"{len(trace.ends):,}, such as {listing(dict.fromkeys(trace.names))}",
        "span": span(trace.duration),
        "samples": f"every {span(trace.interval)}" if trace.interval else "at exact changes",
        "requests": "no" if trace.limits is None else "yes",
    }
    if workloads:
        facts["owners"] = f"{len(workloads):,}, such as {listing(workloads, most=3)}"
    in_servers = ["mean servers", "peak servers"] if sizes else []
    table = new_table(["resource"], ["mean load", "peak load", *in_servers])
    for resource in trace.resources:
        loads, unit = (mean_load[resource], peak_load[resource]), trace.units.get(resource)
        cells = [amount_text(load, resource, unit) for load in loads]
        if resource in sizes:
            cells += [figure(load / sizes[resource]) for load in loads]
        add_row(table, resource if unit else f"{resource} (no unit stated)", *cells)
    show(*(f"{name:<9}{fact}" for name, fact in facts.items()), "")
    show(table, "", _findings_table(reading.findings), "", *notes)


def _findings_table(findings: "list[Finding]") -> "Table":
    """A table of what each column or series was taken to mean, with those that were used first.

    It is cut short, since a monitor's whole export may have hundreds of other metrics.
    """
    from sbp_gym.ingest.formats.common.rows import REQUESTS
    from sbp_gym.support.terminal import add_row, new_table

    table = new_table(["column or series", "resource", "meaning", "taken as", "why"], [])
    in_order = sorted(findings, key=lambda one: (not one.taken_as, not one.resource))
    for name, resource, meaning, taken_as, reason in in_order[:_MOST_FINDINGS]:
        role = "requests" if taken_as == REQUESTS else taken_as or "left out"
        add_row(table, name, resource or "", meaning, role, reason)
    if len(findings) > _MOST_FINDINGS:
        add_row(table, f"and {len(findings) - _MOST_FINDINGS:,} more; --json lists them all")
    return table
