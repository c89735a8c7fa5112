"""``sbp-gym train``: training an agent on a scenario or on a trace."""

from pathlib import Path
from typing import Annotated

import typer

import sbp_gym
from sbp_gym.cli.common import (
    Budget,
    Capacity,
    Cost,
    Json,
    Lifetime,
    Seed,
    print_json,
    show,
    working,
)
from sbp_gym.cli.reader import Reader, may_read_trace, pairs, seconds
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import Document


@may_read_trace
def train(
    reader: Reader,
    out: Annotated[Path, typer.Option(help="The run's folder. The same command again resumes it.")],
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="SCENARIO",
            help="A name or a TOML file; or random, for one agent that plays every scenario. "
            "By default bursty.",
        ),
    ] = None,
    r: Annotated[
        float | None,
        typer.Option("--r", "-r", help="Multiplies the arrival rates; 100 by default."),
    ] = None,
    recipe: Annotated[Path | None, typer.Option(help="A TOML file like those in agents/.")] = None,
    steps: Annotated[
        int | None, typer.Option(help="Overrides the recipe's steps; on a trace, the rounds.")
    ] = None,
    seed: Seed = 0,
    capacity: Capacity = None,
    budget: Budget = None,
    cost: Cost = None,
    lifetime: Lifetime = None,
    scale: Annotated[float | None, typer.Option(help="Multiply the trace's load.")] = None,
    init: Annotated[
        str | None, typer.Option(help="On a trace, the agent to fine-tune: learned, or a folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Train an agent on a scenario, or with --trace on measured load, and then judge it."""
    if reader.trace:
        _refuse({"SCENARIO": scenario, "--r": r, "--recipe": recipe}, "does not go with --trace")
        replay_options = {
            "capacity": pairs("--capacity", capacity),
            "budget": budget,
            "cost": cost,
            "lifetime": seconds("--lifetime", lifetime),
            "scale": 1 if scale is None else scale,
        }
        _on_trace(
            reader, out, replay_options, {"init": init, "seed": seed, "steps": steps}, as_json
        )
        return
    own = {"capacity": capacity, "budget": budget, "cost": cost, "lifetime": lifetime}
    for_traces = {**own, "scale": scale, "init": init, **vars(reader)}
    flags = {f"--{name.replace('_', '-')}": value for name, value in for_traces.items()}
    _refuse(flags, "needs --trace")
    from sbp_gym.scenario.generated import asks_for_random

    scenario, r = "bursty" if scenario is None else scenario, 100 if r is None else r
    note = ""
    with working(resumable=True):
        agent = sbp_gym.train_agent(scenario, out, r, seed=seed, recipe=recipe, steps=steps)
        if asks_for_random(scenario):
            scenario = "bursty"
            note = (
                "It was trained on generated scenarios, and is judged above on bursty, which it "
                "has never seen. Training starts from a good rule, so the agent has learned only "
                "where its curve falls below the untrained start.\n"
            )
        has_moves = sbp_gym.load_scenario(scenario).move_budget
        baseline = "best-fit-moving" if has_moves else "best-fit-tuned"
        results = sbp_gym.compare([agent, "index", "myopic", baseline, "jrs"], scenario, r)
    if as_json:
        print_json([result.to_dict() for result in results])
    else:
        saved = f"Saved in {out}, with learning-curve.png. Score it with --policy {out}"
        show(results, f"\n{note}{saved}")


def _refuse(options: Document, reason: str) -> None:
    """Raise InputError, with its name and the reason, if any of these options was given."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} {reason}")


def _on_trace(
    reader: Reader, out: Path, replay_options: Document, run: Document, as_json: bool
) -> None:
    """Train an agent on the first part of a trace, and print its replay on the rest.

    ``replay_options`` go to both the training and the replay, and ``run`` to the training alone.
    """
    from sbp_gym.training.regression.train import TRAINING_SHARE

    if not replay_options["capacity"]:
        raise InputError("give the size of a server, as in --capacity cpu=64")
    with working(resumable=True):
        trace = reader.read(replay_options["capacity"]).trace
        later = trace.window(TRAINING_SHARE, 1)
        agent = sbp_gym.train_measured_agent(trace, out, **replay_options, **run)
        results = sbp_gym.replay(later, policies=[agent, "index", "learned"], **replay_options)
    if as_json:
        print_json([result.to_dict() for result in results])
        return
    share = f"the first {TRAINING_SHARE:.0%} of the trace, and judged above on the rest"
    show(results, f"\nTrained on {share}. Saved in {out}. Replay it with --policy {out}")
