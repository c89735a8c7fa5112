"""Describing the cells of a sweep. A *cell* is one run, with all that it needs to run anywhere."""

import hashlib
import json
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from sbp_gym.agent import SHIPPED, generalist
from sbp_gym.agent.foreign import is_onnx_file
from sbp_gym.agent.recipe import Recipe
from sbp_gym.policies import learned, make_policy, names_code
from sbp_gym.scenario import Scenario, to_document
from sbp_gym.score.resolve import for_scenario, is_agent_folder
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import Document, read_text
from sbp_gym.trace import Trace
from sbp_gym.trace.generated import NAME as GENERATED
from sbp_gym.trace.model import digest_of

AGENT_FILES = "agent.json", "weights.npz"
"""The files in a saved agent's folder that are sent with its cells."""
_KEYED_TOGETHER = "bursty", "cpu-mem", "daily", "mixed", "movable", "sticky"
"""The scenarios whose shipped agents all go into the key of any cell of ``ppo``.

The keys of stored cells were made from just these, so adding to them would run those cells again.
"""
_MOST_SOURCE_BYTES = 10**8
"""The largest module that is read as a policy's source. No real one comes near it."""


class Cell(NamedTuple):
    """The description of one run in a sweep, or of a part of one, such as its policy alone.

    Attributes:
        spec: the run's inputs, as plain JSON. An agent or a trace appears in it as a digest.
        agent: the contents of a saved agent's or a network's files, by file name.
    """

    spec: Document
    agent: dict[str, bytes]

    @property
    def key(self) -> str:
        """A hash of the cell's spec, under which its result is stored."""
        return _digest(json.dumps(self.spec).encode())


Traces = dict[str, Trace]
"""The traces of a sweep, by digest. They are sent once to each worker, apart from the cells."""


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def on_scenario(
    scenario: Scenario,
    policy: Cell,
    r: float,
    seed: int,
    horizon: float | None,
    warmup: float | None,
) -> Cell:
    """Make the cell that scores a policy on a scenario. ``policy`` is from ``policy_part``."""
    run = {"r": r, "seed": seed, "horizon": horizon, "warmup": warmup}
    return Cell({"scenario": to_document(scenario), **policy.spec, **run}, policy.agent)


def described(name: str, trace: Trace, traces: Traces) -> Document:
    """Add a trace to ``traces``, and return the name and digest by which a cell refers to it."""
    identity = f"{digest_of(trace)} {trace.resources} {trace.duration} {trace.interval}".encode()
    later_requests = b"" if trace.row_limits is None else trace.row_limits.tobytes()
    digest = _digest(identity + later_requests)
    traces[digest] = replace(trace, name=name)
    return {"name": name, "digest": digest}


def generated(lifetimes: float) -> Document:
    """Describe a generated workload of this many mean lifetimes, for use as a cell's trace.

    The worker generates it from the cell's own seed, so no trace has to be sent.
    """
    return {"name": GENERATED, "lifetimes": lifetimes}


def on_trace(trace: Document, policy: Cell, seed: int, replay_options: Document) -> Cell:
    """Make the cell that replays a trace under a policy.

    ``trace`` is from ``described`` or ``generated``, and ``replay_options`` holds keyword arguments
    of ``replay``. The spec keeps those under "terms", a name that stored keys depend on.
    """
    return Cell(
        {"trace": trace, **policy.spec, "seed": seed, "terms": replay_options}, policy.agent
    )


def policy_part(label: str, scenario: str, folder: Path, *, allow_code: bool) -> Cell:
    """Make the part of a cell that describes a policy, with any files that the policy needs.

    It holds a digest of the policy's code or weights, so that changing them changes the cell's key.
    Paths are relative to ``folder``, and ``scenario`` replaces ``{scenario}`` in the label.
    """
    name = for_scenario(label, scenario)
    if names_code(name):
        if not allow_code:
            raise InputError(f"{name} would import and run code; pass --allow-code if you trust it")
        part = Cell({"policy": name, "code": _digest(_source_of(name).encode())}, {})
    elif is_onnx_file(name) or is_agent_folder(name, folder):
        files = _files_of(name, folder / name)
        part = Cell({"policy": name, "agent": _digest(b"".join(files.values()))}, files)
    elif name == "ppo":
        part = Cell({"policy": name, "agent": _shipped_digest(scenario)}, {})
    elif name == generalist.NAME:
        weights = (generalist.SHIPPED / "weights.npz").read_bytes()
        part = Cell({"policy": name, "agent": _digest(weights)}, {})
    elif isinstance(policy := make_policy(name), learned.Learned):
        part = Cell({"policy": name, "agent": _digest(policy.weights.tobytes())}, {})
    else:
        part = Cell({"policy": name}, {})
    return part if name == label else Cell({**part.spec, "label": label}, part.agent)


def training_part(name: str, recipe: Recipe) -> Cell:
    """Make the part of a cell that describes an agent which the cell trains before scoring it."""
    settings = asdict(recipe)
    if not recipe.large_scale:  # The keys of stored cells were made without this setting.
        del settings["large_scale"]
    return Cell({"policy": name, "recipe": settings}, {})


def _shipped_digest(scenario: str) -> str:
    """A digest of the weights of the shipped ``ppo`` agents, for a cell on this scenario."""
    names = {*_KEYED_TOGETHER, Path(scenario).stem}
    paths = [path for path in sorted(SHIPPED.glob("*/weights.npz")) if path.parent.name in names]
    return _digest(b"".join(path.read_bytes() for path in paths))


def _source_of(name: str) -> str:
    """Read the source of the module in a policy's name of the form ``module:attribute``."""
    try:
        origin = getattr(find_spec(name.partition(":")[0]), "origin", None)
    except ImportError:
        origin = None
    if origin is None:
        raise InputError(f"{name}: there is no such module")
    return read_text(origin, _MOST_SOURCE_BYTES)


def _files_of(name: str, path: Path) -> dict[str, bytes]:
    """Read the files of a saved agent or an ONNX network, by file name."""
    try:
        if is_onnx_file(name):
            weights = path.with_name(f"{path.name}.data")
            paths = [path, weights] if weights.exists() else [path]
        elif learned.is_saved_in(path):
            paths = [path / learned.AGENT_FILE]
        else:
            paths = [path / file for file in AGENT_FILES]
        return {one.name: one.read_bytes() for one in paths}
    except (OSError, ValueError) as error:
        raise InputError(f"{name} is not a saved agent: {error}") from None
