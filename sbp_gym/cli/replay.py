"""``sbp-gym replay``: counting the servers that a trace needs under each policy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import sbp_gym
from sbp_gym.cli.common import (
    POLICY_HELP,
    Budget,
    Capacity,
    Cost,
    Json,
    Lifetime,
    Seed,
    Timeout,
    check_report,
    print_json,
    show,
    working,
)
from sbp_gym.cli.reader import Reader, pairs, reads_trace, seconds, server_specs
from sbp_gym.support.errors import InputError, check_choice
from sbp_gym.support.files import check_not_an_input, keeping_backups
from sbp_gym.support.wording import listing

if TYPE_CHECKING:
    from sbp_gym.ingest.reader import Reading
    from sbp_gym.trace import Trace

_USUAL_POLICIES = "index", "best-fit-tuned", "kubernetes"
"""The policies that the command runs by default.

``learned`` is left out, since compiling it would make a first run a third longer.
"""
_ALL = "all"


@reads_trace
def replay(
    reader: Reader,
    capacity: Capacity = None,
    budget: Budget = None,
    cost: Cost = None,
    moves: Annotated[float, typer.Option(help="The moves allowed for each job.")] = 0,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "-p",
            help=f"{POLICY_HELP} By default {', '.join(_USUAL_POLICIES)}. {_ALL} adds the other "
            "built-in ones, and is the default with --json.",
        ),
    ] = None,
    baseline: Annotated[
        str, typer.Option(help="The policy that savings are counted against.")
    ] = "kubernetes",
    report: Annotated[Path | None, typer.Option(help="An .html page to write.")] = None,
    servers: Annotated[
        list[str] | None,
        typer.Option("--server", help="NAME:cpu=..,memory=..,price=.. Repeat to compare by cost."),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="Gives servers, a budget, and the phases that JRS needs.")
    ] = None,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Compare at equal contention, set in hindsight.")
    ] = False,
    learn_from: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="Policies learn from this share of the time, and score the rest."
        ),
    ] = 0,
    scale: Annotated[float, typer.Option(help="Multiply the load by resampling jobs.")] = 1,
    lifetime: Lifetime = None,
    seed: Seed = 0,
    seeds: Annotated[
        int | None,
        typer.Option(help="How many seeds to run; by default 5 if jobs are resampled, or else 1."),
    ] = None,
    as_json: Json = False,
    timeout: Timeout = None,
) -> None:
    """Count the servers that a trace needs, under each policy."""
    from sbp_gym.report.fleets import Fleet, cheapest, fleet_rows, fleets_table
    from sbp_gym.score.on_traces.answer import servers_needed, to_own
    from sbp_gym.score.on_traces.table import replay_table
    from sbp_gym.world import ServerSettings

    check_report(report)
    with working():
        model = None if scenario is None else sbp_gym.load_scenario(scenario)
        kinds = _servers(servers, pairs("--capacity", capacity), has_scenario=model is not None)
        first_size, _ = next(iter(kinds.values()))
        resources = list(first_size if model is None else ServerSettings.of(model).capacity)
        for resource in first_size:
            check_choice("resource", resource, resources)
        life = seconds("--lifetime", lifetime)
        reading = reader.read(resources)
        if report:
            check_not_an_input(report, [*reader.trace, *reading.paths, *filter(None, [scenario])])
        run = partial(
            sbp_gym.replay,
            _with_warning_of_unpacked(reading),
            model,
            budget=budget,
            cost=cost,
            moves=moves,
            learn_from=learn_from,
            lifetime=life,
            scale=scale,
            seed=seed,
            seeds=seeds,
        )
        names = _policies(policies or ([_ALL] if as_json else _USUAL_POLICIES), moves)
        fleets = []
        for kind, (size, price) in kinds.items():
            results = run(
                names,
                capacity=size or None,
                baseline=baseline,
                calibrate=calibrate,
                timeout=timeout,
            )
            to_own(results)  # It is planned here, and not while the answer is being printed.
            fleets.append(Fleet(kind, price, results))
        chosen = cheapest(fleets)
        if report:
            from sbp_gym.report.page import write_page
            from sbp_gym.world.server_settings import USUAL_COST

            with keeping_backups():
                chosen_size, _ = kinds[chosen.name]
                again = partial(run, capacity=chosen_size or None)
                kind_of_cost = cost or (str(model.cost) if model else USUAL_COST)
                name = listing(path.resolve().name for path in reader.trace)
                write_page(report, name, fleets, kind_of_cost, again)
    if as_json:
        print_json(fleet_rows(fleets))
        return
    wrote = [f"Wrote {report}.", ""] if report else []
    if servers:
        details = replay_table(chosen.results, servers_needed(chosen.results))
        show(*wrote, f"On servers of the kind {chosen.name}:", details)
        show("", fleets_table(fleets))
    else:
        show(*wrote, chosen.results)


def _with_warning_of_unpacked(reading: "Reading") -> "Trace":
    """The trace that was read, with a warning of any CPU, memory or GPUs that were left unread."""
    from sbp_gym.ingest.reader.resources_used import resources_used
    from sbp_gym.planner.cautions import about_unpacked

    trace = reading.trace
    unpacked = dict.fromkeys(one for one in resources_used(reading) if one not in trace.resources)
    warnings = [f"WARNING: {one}" for one in about_unpacked(unpacked)]
    # Making a Trace checks all of its rows again, so it is done only when there is a warning.
    return replace(trace, notes=(*trace.notes, *warnings)) if warnings else trace


def _policies(given: Sequence[str], moves: float) -> list[str]:
    """The names of the policies to run, with "all" expanded into the default list of ``replay``."""
    from sbp_gym.score.on_traces.replay import default_policies

    if _ALL not in given:
        return list(given)
    return list(dict.fromkeys([*default_policies(moves), *(one for one in given if one != _ALL)]))


def _servers(
    specs: list[str] | None, capacity: dict[str, str], *, has_scenario: bool
) -> Mapping[str, tuple[dict[str, str], float | None]]:
    """The capacity, as it was typed, and the price of each kind of server to try, by its name.

    Without --server there is one kind, with an empty name and no price.
    """
    if not specs:
        if not (capacity or has_scenario):
            raise InputError("give the size of a server, as in --capacity cpu=64")
        return {"": (capacity, None)}
    if capacity:
        raise InputError("give --capacity or --server, not both")
    kinds = server_specs(specs)
    first, (first_size, _) = next(iter(kinds.items()))
    for name, (size, _) in kinds.items():
        if size.keys() != first_size.keys():
            raise InputError(
                f"--server {name} must give the resources that {first} does: "
                f"{', '.join(first_size)}"
            )
    return kinds
