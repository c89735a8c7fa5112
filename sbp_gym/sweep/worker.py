"""Running one cell, on a machine that may share no files with the caller."""

import json
import sys
import tempfile
from pathlib import Path

import sbp_gym
from sbp_gym.files import Document
from sbp_gym.scenario import from_document
from sbp_gym.sweep.grid import AGENT_FILES, Cell


def run_cell(cell: Cell) -> tuple[Document, dict[str, bytes]]:
    """Return the result, with the version that made it, and the files of any agent it scored."""
    spec, scenario = cell.spec, from_document(cell.spec["scenario"])
    if "code" in spec:  # Import it afresh: no state from an earlier cell, and no stale code.
        sys.modules.pop(spec["policy"].partition(":")[0], None)
    with tempfile.TemporaryDirectory() as scratch:
        folder, recipe = Path(scratch, "agent"), Path(scratch, "recipe.toml")
        folder.mkdir()
        for name, data in cell.agent.items():
            (folder / name).write_bytes(data)
        if "recipe" in spec:
            recipe.write_text(
                "".join(f"{key} = {json.dumps(value)}\n" for key, value in spec["recipe"].items())
            )
            sbp_gym.train_agent(
                scenario, folder, spec["r"], seed=spec["seed"], recipe=recipe, progress=False
            )
        files = {
            name: (folder / name).read_bytes() for name in AGENT_FILES if (folder / name).exists()
        }
        options = {key: spec[key] for key in ("seed", "horizon", "warmup")}
        result = sbp_gym.evaluate(
            folder if files else spec["policy"], scenario, spec["r"], progress=False, **options
        )
    return {**result.to_dict(), "policy": spec["policy"], "version": sbp_gym.__version__}, files
