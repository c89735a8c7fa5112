"""The command ``sbp-gym plan``, which finds the fleet to own for a trace."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sbp_gym.cli.common import Capacity, Json, check_report, print_json, show, working
from sbp_gym.cli.reader import Reader, number, pairs, reads_trace
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import check_not_an_input, keeping_backups
from sbp_gym.support.wording import listing

_NONE = "none"


@reads_trace
def plan(
    reader: Reader,
    capacity: Capacity = None,
    specs: Annotated[
        list[str] | None,
        typer.Option(
            "--server",
            "--servers",
            help="A type that may be mixed, as NAME:cpu=..,memory=..,price=..; or a CSV with those "
            "columns and a name. Repeatable.",
        ),
    ] = None,
    price_column: Annotated[
        str | None,
        typer.Option(
            metavar="HEADER",
            help="The column of prices in a list of servers. By default the on-demand Linux price.",
        ),
    ] = None,
    budget: Annotated[float, typer.Option(help="The mean overrun allowed for each server.")] = 0.01,
    margin: Annotated[
        float | None,
        typer.Option(
            help="The share of extra load, by default 0.1. With 0 there is no back-test either."
        ),
    ] = None,
    hard: Annotated[
        list[str] | None,
        typer.Option(
            help=f"A resource that is never exceeded, or {_NONE}. Repeatable. By default memory "
            "and gpu."
        ),
    ] = None,
    overhead: Annotated[
        list[str] | None,
        typer.Option(help="Kept on each server, as memory=2Gi or cpu=5%. Repeatable."),
    ] = None,
    max_jobs: Annotated[int | None, typer.Option(help="The most jobs on one server.")] = None,
    apart: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help=r"Such as '(.*)-\w+$'. Jobs in whose names it captures the same text never share "
            "a server. Repeatable.",
        ),
    ] = None,
    apart_workloads: Annotated[
        bool,
        typer.Option("--apart-workloads", help="Keep each workload's pods on different servers."),
    ] = False,
    by_request: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RESOURCE[=RATIO]",
            help="Keep the requests on each server within its capacity, as in memory; or within a "
            "multiple of it, as in cpu=4. Repeatable.",
        ),
    ] = None,
    spare: Annotated[int, typer.Option(help="How many servers may be lost.")] = 0,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="kubernetes",
            help="Plan each workload's requests, and the nodes that Kubernetes then needs.",
        ),
    ] = None,
    requests_out: Annotated[
        Path | None,
        typer.Option(help="With --scheduler, a .csv of the requests, or a .yaml of patches."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A .csv or .parquet of each job's server.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="An .html page to write.")] = None,
    as_json: Json = False,
) -> None:
    """Find the fleet to own for a trace, and each job's server in it."""
    from rich.text import Text

    from sbp_gym.cli.plan_inputs import read_inputs
    from sbp_gym.planner.assignment_file import write_assignment
    from sbp_gym.planner.kubernetes.planning import ClusterPlanning
    from sbp_gym.planner.kubernetes.requests_file import check_can_write, write_requests
    from sbp_gym.planner.planning import Planning
    from sbp_gym.planner.request import checked_request
    from sbp_gym.planner.result import answer_for
    from sbp_gym.support.progress import progress_bar

    outputs = _checked_outputs(out, requests_out, report, scheduler)
    with working(), keeping_backups(), progress_bar(True) as progress:
        sizes = pairs("--capacity", capacity) or None
        inputs = read_inputs(reader, sizes, specs or [], price_column)
        for output in outputs:
            check_not_an_input(output, inputs.paths)
        request = checked_request(
            inputs.trace,
            sizes,
            servers=inputs.servers,
            budget=budget,
            margin=margin,
            hard=_hard(hard),
            overhead=pairs("--overhead", overhead),
            max_jobs=max_jobs,
            apart=apart,
            apart_workloads=apart_workloads,
            by_request=_ratios(by_request),
            spare=spare,
            scheduler=scheduler,
            notes=inputs.notes,
            resources_in_files=inputs.resources_in_files,
            currency=inputs.currency,
            period=inputs.period,
        )
        planning = ClusterPlanning(request, progress) if scheduler else Planning(request, progress)
        on_requests = []
        if requests_out and isinstance(planning, ClusterPlanning):
            check_can_write(requests_out, planning.history)
            on_requests = write_requests(requests_out, planning)
        found = planning.plan()
        if out:
            write_assignment(out, found, planning.task.jobs)
        if report:
            from sbp_gym.report.cluster_page import write_cluster_page
            from sbp_gym.report.plan_page import write_plan_page

            name = listing(path.resolve().name for path in reader.trace)
            if isinstance(planning, ClusterPlanning):
                write_cluster_page(report, name, found, planning)
            else:
                write_plan_page(report, name, found, planning)
    if as_json:
        print_json(replace(found, notes=(*found.notes, *on_requests)).to_dict())
        return
    fleet, other_fleets, details = answer_for(found)
    show(*found.notes, *(f"Wrote {path}." for path in outputs), "")
    show(*(Text(sentence, "bold") for sentence in fleet), "", other_fleets.table(), "", *details)
    if found.warnings:
        show("", *found.warnings)
    if on_requests:
        show("", *on_requests)


def _checked_outputs(
    out: Path | None, requests_out: Path | None, report: Path | None, scheduler: str | None
) -> list[Path]:
    """The files to write. Their names are checked before the trace is read, which may be slow."""
    from sbp_gym.planner.kubernetes.requests_file import check_requests_name
    from sbp_gym.support.tables import check_table_name

    check_report(report)
    if out:
        check_table_name(out)
    if requests_out:
        if not scheduler:
            raise InputError("--requests-out needs --scheduler kubernetes")
        check_requests_name(requests_out)
        if out and out.resolve() == requests_out.resolve():
            raise InputError(f"--out and --requests-out name the same file, {out}")
    return [path for path in (requests_out, out, report) if path]


def _hard(given: list[str] | None) -> list[str] | None:
    """The resources named by --hard: an empty list for "none", and None if it was not given."""
    names = [name.strip() for text in given or [] for name in text.split(",")]
    return [name for name in names if name != _NONE] if given else None


def _ratios(given: list[str] | None) -> dict[str, float]:
    """The ratio for each resource in --by-request, which is 1 unless it is written."""
    items = [item for text in given or [] for item in re.split(r",(?!\d)", text)]
    ratios = pairs("--by-request", [item if "=" in item else f"{item}=1" for item in items])
    return {name: number(f"--by-request {name}", ratio) for name, ratio in ratios.items()}
