"""``sbp-gym train``."""

from pathlib import Path
from typing import Annotated

import typer

import sbp_gym
from sbp_gym.cli.common import Json, Scale, ScenarioName, Seed, print_json, show, working


def train(
    out: Annotated[Path, typer.Option(help="The run's folder. The same command again resumes it.")],
    scenario: ScenarioName = "bursty",
    r: Scale = 100,
    seed: Seed = 0,
    recipe: Annotated[Path | None, typer.Option(help="A TOML file like those in agents/.")] = None,
    steps: Annotated[int | None, typer.Option(help="Overrides the recipe's steps.")] = None,
    as_json: Json = False,
) -> None:
    """Train a MaskablePPO agent, and compare it with heuristics."""
    with working(resumable=True):
        agent = sbp_gym.train_agent(scenario, out, r, seed=seed, recipe=recipe, steps=steps)
        results = sbp_gym.compare([agent, "index", "best-fit-tuned", "jrs"], scenario, r)
    if as_json:
        print_json([result.to_dict() for result in results])
    else:
        show(results, f"\nSaved in {out}, with learning-curve.png. Score it with --policy {out}")
