"""A training run on a user's trace, in a folder from which it can be resumed."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.errors import InputError, check_integer
from sbp_gym.evolution.course import Course
from sbp_gym.evolution.search import METHOD, TRIALS, Draw, Progress, search
from sbp_gym.files import (
    Document,
    PathLike,
    blame,
    check_path,
    check_same_run,
    check_table,
    check_unused,
    write_json,
)
from sbp_gym.policies import Policy, learned
from sbp_gym.policies.index.by_forecast.advice import WEIGHTS
from sbp_gym.progress import progress_bar
from sbp_gym.score.replay_terms import set_up
from sbp_gym.trace import Trace, TraceSource
from sbp_gym.trace.model import digest_of

TRAINING_SHARE = 0.7
"""Of the trace's duration. The rest is left for judging the result."""
_WORK = 2.5e9
"""In events. By default a run takes this much, which is a few minutes on two cores."""
_MOST_GENERATIONS = 300


def train_measured_agent(
    trace: "Trace | TraceSource",
    out: PathLike,
    *,
    capacity: Mapping[str, float | str],
    budget: float | None = None,
    cost: str | None = None,
    lifetime: float | None = None,
    scale: float = 1,
    init: PathLike | None = None,
    seed: int = 0,
    steps: int | None = None,
    progress: bool = True,
) -> Policy:
    """Train an agent like ``learned`` on the first 70% of a trace, save it, and return it.

    Judge it on ``trace.window(0.7, 1)``. If ``out`` holds this same run, it is resumed.

    Args:
        trace: a Trace, or anything that ``read_trace`` takes.
        out: the run's folder.
        capacity: as in ``replay``.
        budget: as in ``replay``.
        cost: as in ``replay``.
        lifetime: as in ``replay``.
        scale: as in ``replay``.
        init: the agent to fine-tune: "learned", or a folder. By default it starts as ``index``.
        seed: decides the stretches that are played, and the directions that are tried.
        steps: the generations of the search. By default, as many as take a few minutes.
        progress: show a bar on stderr.

    Examples:
        >>> import sbp_gym
        >>> trace = sbp_gym.record_trace("generated", horizon=10)
        >>> sbp_gym.train_measured_agent(trace, "my-agent", capacity={"cpu": 32}, steps=1)
        <policy my-agent>
    """
    folder, seed = check_path("out", out), check_integer("seed", seed, least=0)
    trace, terms, _ = set_up(trace, None, capacity, cost, budget)
    weights: Floats = np.zeros(WEIGHTS)
    if init is not None:
        weights = (learned.shipped() if init == "learned" else learned.saved(init)).weights
    course = Course(trace.window(0, TRAINING_SHARE), terms, lifetime, scale)
    if steps is None:
        steps = min(max(round(_WORK / (2 * TRIALS * course.work)), 1), _MOST_GENERATIONS)
    run = {
        "trace": digest_of(trace),
        "capacity": dict(terms.capacity),
        "cost": terms.cost,
        "budget": terms.budget,
        "lifetime": None if lifetime == np.inf else lifetime,
        "scale": scale,
        "init": None if init is None else hashlib.sha256(weights.tobytes()).hexdigest()[:16],
        "seed": seed,
        "steps": check_integer("steps", steps, least=1),
    }
    train_in(folder, course, Progress.first(weights), run, progress=progress)
    return learned.saved(out)


def train_in(folder: Path, draw: Draw, first: Progress, run: Document, *, progress: bool) -> None:
    """``run`` says what is trained, and holds the "seed" and the "steps"."""
    run = json.loads(json.dumps(run, default=float))
    with blame(folder):
        if learned.is_saved_in(folder):
            earlier = learned.read_agent(folder)
            check_same_run(check_table("run", earlier["run"], run), run)
            if "progress" not in earlier:
                return
            first = _progress_from(earlier["progress"])
        else:
            check_unused(folder)
            _save(folder, run, first)
    with progress_bar(progress) as report:
        for latest in search(draw, first, run["steps"], run["seed"]):
            _save(folder, run, latest)
            report("training", latest.generation / run["steps"])


def _save(folder: Path, run: Document, progress: Progress) -> None:
    document = {"format_version": learned.FORMAT_VERSION, "method": METHOD, "run": run}
    document["weights"] = progress.average.tolist()
    if progress.generation < run["steps"]:
        fields = progress._asdict().items()
        document["progress"] = {name: np.asarray(value).tolist() for name, value in fields}
    write_json(folder / learned.AGENT_FILE, document)


def _progress_from(table: object) -> Progress:
    fields = check_table("progress", table, Progress._fields)
    generation = check_integer("progress.generation", fields["generation"], least=0)
    names = Progress._fields[1:]
    arrays = (learned.checked_weights(f"progress.{name}", fields[name]) for name in names)
    progress = Progress(generation, *arrays)
    if (progress.square < 0).any():
        raise InputError("progress.square must not be negative")
    return progress
