"""``sbp-gym compare``: scoring policies on a scenario."""

from typing import Annotated

import typer

import sbp_gym
from sbp_gym.cli.common import (
    Json,
    Plot,
    Policies,
    ScenarioName,
    Seed,
    Tight,
    Timeout,
    print_json,
    show,
    working,
)
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import check_not_an_input, keeping_backups


def compare(
    scenario: ScenarioName = "bursty",
    scales: Annotated[
        list[float] | None,
        typer.Option("--r", "-r", help="Multiplies the arrival rates; 100 by default. Repeatable."),
    ] = None,
    policies: Policies = None,
    seed: Seed = 0,
    horizon: Annotated[
        float | None,
        typer.Option(help="Mean job lifetimes to measure. By default, until intervals are useful."),
    ] = None,
    warmup: Annotated[
        float | None,
        typer.Option(help="Mean job lifetimes to discard first. By default, enough to settle."),
    ] = None,
    breakdown: Annotated[
        bool, typer.Option("--breakdown", help="Show in which configurations servers are wasted.")
    ] = False,
    plot: Plot = None,
    as_json: Json = False,
    tight: Tight = False,
    tolerance: Annotated[
        float,
        typer.Option(help="The share by which a run may exceed a budget: 0.02 is 2%."),
    ] = 0.02,
    timeout: Timeout = None,
) -> None:
    """Score policies against the lower bound, on the same jobs."""
    from sbp_gym.report import room
    from sbp_gym.report.breakdown import breakdown_rows, breakdown_table
    from sbp_gym.score.on_scenarios.result import flat_row

    if plot:
        check_not_an_input(plot, [scenario])
    with working():
        model = sbp_gym.load_scenario(scenario)
        scales = list(dict.fromkeys(scales or [100]))
        for r in scales if tight else ():
            room.check_has_tight_bound(model, r)
        tables = [
            sbp_gym.compare(
                policies,
                model,
                r,
                seed=seed,
                horizon=horizon,
                warmup=warmup,
                tolerance=tolerance,
                timeout=timeout,
            )
            for r in scales
        ]
        tighter = {r: room.tight_bound(model, r) for r in scales if tight}
    results = [result for table in tables for result in table]
    if as_json:
        rows = [one.to_dict() for one in results]
        for row, one in zip(rows, results, strict=True):
            row |= {"breakdown": breakdown_rows(one, model)} if breakdown else {}
            row |= room.room_document(one, tighter[one.r]) if tight else {}
        print_json(rows)
    else:
        for number, (r, table) in enumerate(zip(scales, tables, strict=True)):
            show(*[""] * bool(number), table)
            if tight:
                show(room.room_table(model, table, tighter[r]))
            elif number == len(tables) - 1:
                show(room.note_on_the_bound(model))
            show(
                *(
                    breakdown_table(result, model)
                    for result in table
                    if breakdown and not result.error
                )
            )
    if plot:
        from sbp_gym.report.figures import comparison_figure, cycle_figure, sweep_figure

        with keeping_backups():
            if len(tables) == 1 and model.period:
                cycle_figure(results, model, plot)
            elif len(tables) == 1:
                comparison_figure(results, plot)
            elif rows := [flat_row(result.to_dict()) for result in results if not result.error]:
                sweep_figure(rows, plot)
            else:
                raise InputError(f"every policy failed, so there is nothing to draw in {plot}")
