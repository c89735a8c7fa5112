"""``sbp-gym compare``."""

from typing import Annotated

import typer

import sbp_gym
from sbp_gym.cli.common import (
    Json,
    Plot,
    Policies,
    Scale,
    ScenarioName,
    Seed,
    print_json,
    show,
    working,
)


def compare(
    scenario: ScenarioName = "bursty",
    r: Scale = 100,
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
) -> None:
    """Score policies against the lower bound, on the same jobs."""
    from sbp_gym.score.table import breakdown_rows, breakdown_table

    with working():
        model = sbp_gym.load_scenario(scenario)
        results = sbp_gym.compare(policies, model, r, seed=seed, horizon=horizon, warmup=warmup)
    if as_json:
        extra = [{"breakdown": breakdown_rows(one, model)} if breakdown else {} for one in results]
        print_json([one.to_dict() | more for one, more in zip(results, extra, strict=True)])
    else:
        show(results, *(breakdown_table(result, model) for result in results if breakdown))
    if plot:
        from sbp_gym.plots import comparison_figure

        comparison_figure(results, plot)
