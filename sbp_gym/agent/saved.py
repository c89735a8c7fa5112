"""Reads and writes the files of an agent's folder: agent.json and weights.npz.

Nothing is unpickled, so loading an agent runs no code from its files.
"""

import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import read_array

from sbp_gym.agent import generalist
from sbp_gym.agent.recipe import recipe_from
from sbp_gym.agent.weights import check_weights, policy_of, shapes_for
from sbp_gym.policies import Policy
from sbp_gym.scenario import Scenario, from_document
from sbp_gym.scenario.generated import RANDOM
from sbp_gym.support.arrays import Array
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import (
    Document,
    PathLike,
    blame,
    check_path,
    check_same_run,
    check_table,
    check_unused,
    parse_document,
    read_text,
    write_json,
    writing_from_memory,
)

FORMAT_VERSION, GENERALIST_VERSION = 1, 2
"""The format of a PPO agent's files, and that of an agent which was trained on random scenarios."""
SHIPPED = Path(__file__).parent / "shipped"
"""The folder of the agents that come with the package, with one subfolder for each scenario."""
_MAX_BYTES = 2**30
"""The most bytes that an .npz file may unpack to."""


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Save named arrays as a compressed .npz file."""
    with writing_from_memory(path) as buffer:
        np.savez_compressed(buffer, **arrays)


def read_arrays(path: Path) -> dict[str, Array]:
    """Load the named arrays of an .npz file. Raise InputError if it is damaged or too large."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MAX_BYTES:
                raise ValueError("it unpacks to more than 1 GB")
            return {
                name.removesuffix(".npy"): read_array(archive.open(name), allow_pickle=False)
                for name in archive.namelist()
            }
    except Exception as error:  # A damaged archive can raise a dozen kinds.
        reason = getattr(error, "strerror", None) or " ".join(str(error).split())[:200]
        raise InputError(f"cannot read {path.name}: {reason}") from None


def read_description(folder: Path) -> Document:
    """Read a folder's agent.json: its run's scenario, r, seed, recipe and versions."""
    with blame("agent.json"):
        document = parse_document(
            read_text(folder / "agent.json", 10**7), "JSON", GENERALIST_VERSION
        )
        return check_table("", document, ["scenario", "r", "seed", "recipe", "versions"])


def claim(folder: Path, format_version: int, libraries: Iterable[str], run: Document) -> None:
    """Describe a new run in the folder's agent.json; or check that the folder holds this same run.

    ``run`` has its scenario, r, seed and recipe. The ``libraries``' versions are recorded too.
    """
    if (folder / "agent.json").exists():
        earlier, wanted = read_description(folder), json.loads(json.dumps(run))
        if earlier["scenario"] != wanted.pop("scenario"):
            raise InputError("it holds a run on another scenario; choose a new folder")
        was = earlier | json.loads(json.dumps(asdict(recipe_from(earlier["recipe"]))))
        check_same_run(was, wanted.pop("recipe") | wanted)
    else:
        check_unused(folder)
        versions = {name: version(name) for name in libraries}
        description = {"format_version": format_version, **run, "versions": versions}
        write_json(folder / "agent.json", description)


def saved_agent(folder: PathLike) -> Policy:
    """Load the agent that ``train`` saved in this folder for scenarios, as a compiled policy."""
    path = check_path("an agent", folder)
    with blame(folder):
        description = read_description(path)
        recipe = recipe_from(description["recipe"])
        is_generalist = description["scenario"] == RANDOM
        scenario = None if is_generalist else from_document(description["scenario"])
        weights = read_arrays(path / "weights.npz")
        shapes = shapes_for(weights, recipe, scenario) if scenario else generalist.SHAPES
        try:
            check_weights(weights, shapes)
        except ValueError as error:
            reason = " ".join(str(error).split())[:200]
            raise InputError(f"weights.npz does not match agent.json: {reason}") from None
    if scenario is None:
        return generalist.generalist_policy(str(folder), weights)
    return policy_of(str(folder), weights, recipe, scenario)


def shipped_generalist() -> Policy:
    """Load "generalist", the shipped agent that plays every scenario."""
    agent = saved_agent(generalist.SHIPPED)
    agent.name = generalist.NAME
    return agent


def shipped_agent(scenario: Scenario) -> Policy:
    """Load the shipped "ppo" agent that was trained on this scenario, whatever its name now is."""
    folders = sorted(path.parent for path in SHIPPED.glob("*/agent.json"))
    for folder in folders:
        if (
            replace(from_document(read_description(folder)["scenario"]), name=scenario.name)
            == scenario
        ):
            agent = saved_agent(folder)
            agent.name = "ppo"
            return agent
    raise InputError(
        f"ppo is shipped for {', '.join(folder.name for folder in folders)}, but not for "
        f"{scenario.name}; try generalist, or train an agent with `sbp-gym train`"
    )
