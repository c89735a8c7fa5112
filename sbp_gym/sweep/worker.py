"""Running one cell, on a machine that may share no files with the caller."""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import sbp_gym
from sbp_gym.agent import generalist
from sbp_gym.agent.foreign import is_onnx_file
from sbp_gym.agent.saved import shipped_generalist
from sbp_gym.scenario import from_document
from sbp_gym.support.files import Document
from sbp_gym.sweep.cells import AGENT_FILES, Cell, Traces
from sbp_gym.trace.generated import generated_trace

_RECEIVED: dict[str, Traces] = {}
"""The traces that this process holds, by sweep. A Dask worker may serve several at once."""


def receive(sweep: str, traces: Traces) -> None:
    """Keep a sweep's traces in this worker process, for its cells to use."""
    _RECEIVED[sweep] = traces


def forget(sweep: str) -> None:
    """Drop a sweep's traces from this worker process."""
    _RECEIVED.pop(sweep, None)


def run_cell(cell: Cell) -> tuple[Document, dict[str, bytes]]:
    """Run one cell, and return its result and the files of any agent that it scored.

    The result includes the cell's labels and the version of sbp-gym that made it.
    """
    spec, files = cell.spec, cell.agent
    if "code" in spec:  # Import it afresh: no state from an earlier cell, and no stale code.
        sys.modules.pop(spec["policy"].partition(":")[0], None)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "agent")
        folder.mkdir()
        for name, data in files.items():
            (folder / name).write_bytes(data)
        if "recipe" in spec:
            files = _train(spec, folder)
        policy = folder if files else spec["policy"]
        if files and is_onnx_file(spec["policy"]):
            policy = folder / next(iter(files))
        result = _replay(spec, policy) if "trace" in spec else _evaluate(spec, policy)
    return {**result, **labels_of(spec), "version": sbp_gym.__version__}, files


def labels_of(spec: Document) -> Document:
    """The values that identify a cell's row in the results: its policy, seed, budget and so on."""
    labels = {"policy": spec.get("label", spec["policy"]), "seed": spec["seed"]}
    if "trace" not in spec:
        scenario = spec["scenario"]
        labels |= {"scenario": scenario["name"], "budget": scenario["contention"]["budget"]}
        return labels | {"r": spec["r"], "move_budget": scenario.get("migration", {}).get("budget")}
    replay_options = spec["terms"]
    sizes = (
        f"{name}={size:.10g}" if isinstance(size, float) else f"{name}={size}"
        for name, size in replay_options["capacity"].items()
    )
    labels |= {"trace": spec["trace"]["name"], "capacity": ",".join(sizes)}
    return labels | {
        "lifetime": replay_options["lifetime"],
        "budget": replay_options["budget"],
        "move_budget": replay_options["moves"],
    }


def _train(spec: Document, folder: Path) -> dict[str, bytes]:
    """Train an agent in ``folder`` by the cell's recipe, and return the contents of its files."""
    recipe, scenario = folder.with_name("recipe.toml"), from_document(spec["scenario"])
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in spec["recipe"].items())
    recipe.write_text("".join(lines))
    sbp_gym.train_agent(
        scenario, folder, spec["r"], seed=spec["seed"], recipe=recipe, progress=False
    )
    return {name: (folder / name).read_bytes() for name in AGENT_FILES}


def _evaluate(spec: Document, policy: object) -> Document:
    if policy == generalist.NAME:  # A user's agent of that name would have come as files.
        policy = shipped_generalist()
    options = {key: spec[key] for key in ("seed", "horizon", "warmup")}
    scenario = from_document(spec["scenario"])
    return sbp_gym.evaluate(policy, scenario, spec["r"], progress=False, **options).to_dict()


def _replay(spec: Document, policy: object) -> Document:
    if digest := spec["trace"].get("digest"):
        trace = next(traces[digest] for traces in list(_RECEIVED.values()) if digest in traces)
    else:
        trace = generated_trace(spec["seed"], spec["trace"]["lifetimes"])
    options = {"seed": spec["seed"], "seeds": 1, "progress": False, **spec["terms"]}
    (row,) = sbp_gym.replay(trace, None, [policy], **options)
    return replace(row, baseline=None).to_dict() | {"details": {}}
