"""From a sweep file to cells, each of which holds all that it needs to run anywhere."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from sbp_gym.agent import SHIPPED
from sbp_gym.agent.recipe import Recipe, load_recipe
from sbp_gym.errors import InputError, check_integer, check_number, check_scale
from sbp_gym.files import Document, blame, check_table, parse_document, read_text
from sbp_gym.policies import make_policy, names_code
from sbp_gym.scenario import Scenario, list_scenarios, load_scenario, to_document
from sbp_gym.score.resolve import is_agent_folder

FORMAT_VERSION = 1
MAX_CELLS = 100_000
AGENT_FILES = "agent.json", "weights.npz"


class Cell(NamedTuple):
    """``spec`` is plain JSON, and holds the digest of any agent whose files are in ``agent``."""

    spec: Document
    agent: dict[str, bytes]

    @property
    def key(self) -> str:
        return _digest(json.dumps(self.spec).encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def read_grid(path: Path, allow_code: bool) -> list[Cell]:
    """Paths in the file are relative to the file."""
    with blame(path):
        optional = "policies", "train", "r", "budgets", "seeds", "horizon", "warmup"
        grid = check_table(
            "", parse_document(read_text(path), "TOML", FORMAT_VERSION), ["scenarios"], optional
        )

        def axis(key: str, default: list[Any], check: Callable[[Any], Any]) -> list[Any]:
            if key not in grid:
                return default
            values = grid[key] if isinstance(grid[key], list) else [grid[key]]
            if not values:
                raise InputError(f"{key} is empty")
            with blame(key):
                return [check(value) for value in values]

        _check_size(grid)
        if not isinstance(grid.get("seeds", []), list):  # Is 3 a seed, or how many?
            raise InputError("seeds must list the seeds, as in [0, 1, 2]")
        scenarios = axis("scenarios", [], lambda name: _scenario(_text(name), path.parent))
        policies = axis("policies", [], lambda name: _policy(_text(name), path.parent, allow_code))
        policies += axis("train", [], lambda table: _training(table, path.parent))
        if not policies:
            raise InputError("give policies, or a [[train]] table")
        scales = axis("r", [100.0], check_scale)
        seeds = axis("seeds", [0], lambda seed: check_integer("seed", seed, least=0))
        budgets = axis("budgets", [None], lambda budget: check_number("budget", budget))
        lengths = {
            key: check_number(key, grid[key], positive=key == "horizon") if key in grid else None
            for key in ("horizon", "warmup")
        }
        # A scenario with no budget is the same at every budget, so it runs once.
        documents = [
            to_document(
                scenario if None in (budget, scenario.budget) else replace(scenario, budget=budget)
            )
            for scenario, budget in itertools.product(scenarios, budgets)
        ]
    cells = (
        Cell({"scenario": document, **policy.spec, "r": r, "seed": seed, **lengths}, policy.agent)
        for document, policy, r, seed in itertools.product(documents, policies, scales, seeds)
    )
    return list({cell.key: cell for cell in cells}.values())


def _check_size(grid: Document) -> None:
    lengths = {key: len(values) if isinstance(values, list) else 1 for key, values in grid.items()}
    policies = lengths.pop("policies", 0) + lengths.pop("train", 0)
    if (size := policies * math.prod(lengths.values())) > MAX_CELLS:
        raise InputError(f"the grid has {size:,} cells, and the limit is {MAX_CELLS:,}")


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{value!r} must be text, in quotes")
    return value


def _scenario(name: str, folder: Path) -> Scenario:
    return replace(load_scenario(name if name in list_scenarios() else folder / name), name=name)


def _policy(name: str, folder: Path, allow_code: bool) -> Cell:
    if names_code(name):
        if not allow_code:
            raise InputError(f"{name} would import and run code; pass --allow-code if you trust it")
        try:
            origin = getattr(find_spec(name.partition(":")[0]), "origin", None)
        except ImportError:
            origin = None
        if origin is None:
            raise InputError(f"{name}: there is no such module")
        return Cell({"policy": name, "code": _digest(read_text(origin, 10**8).encode())}, {})
    if is_agent_folder(name, folder):
        try:
            files = {file: (folder / name / file).read_bytes() for file in AGENT_FILES}
        except (OSError, ValueError) as error:
            raise InputError(f"{name} is not a saved agent: {error}") from None
        return Cell({"policy": name, "agent": _digest(b"".join(files.values()))}, files)
    if name == "ppo":
        weights = b"".join(path.read_bytes() for path in sorted(SHIPPED.glob("*/weights.npz")))
        return Cell({"policy": name, "agent": _digest(weights)}, {})
    make_policy(name)
    return Cell({"policy": name}, {})


def _training(table: object, folder: Path) -> Cell:
    keys = check_table("train", table, ["name"], ["recipe", "steps"])
    recipe = load_recipe(folder / _text(keys["recipe"])) if "recipe" in keys else Recipe()
    recipe = replace(recipe, steps=keys.get("steps", recipe.steps))
    settings = asdict(recipe)
    if not recipe.large_scale:  # The keys of stored cells were made without this setting.
        del settings["large_scale"]
    return Cell({"policy": _text(keys["name"]), "recipe": settings}, {})
