"""A training run on random scenarios: stages of rounds, each followed by validation."""

import json
import math
import os
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from sbp_gym.agent.generalist import NAME, generalist_policy
from sbp_gym.agent.saved import (
    FORMAT_VERSION,
    GENERALIST_VERSION,
    claim,
    read_arrays,
    saved_agent,
    write_arrays,
)
from sbp_gym.policies import Policy
from sbp_gym.scenario.generated import RANDOM
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError, check_integer
from sbp_gym.support.files import Document, blame, parse_document, write_json
from sbp_gym.support.plots import figure, style
from sbp_gym.support.progress import Report, progress_bar
from sbp_gym.training.evolution.rounds import TrainingCase, as_arrays, first_weights, play_round

USUAL_STEPS = 100_000_000
"""The number of jobs that a run places by default."""
_STAGES = 8
"""The most stages in a run. Each ends with validation and a checkpoint."""
_STEP_SIZE, _MOMENTUM = 0.15, 0.8
"""The first step size, which falls to zero by the end, and the decay of the gradient's mean."""
_MOST_VALIDATION_CASES, _STEPS_FOR_EACH = 48, 5_000_000
"""A run validates on one case for each of this many of its steps, up to a limit."""
_VALIDATION_SEED = 2**40
"""The seed of the validation cases. They are the same in every run, and training draws others."""


def train_generalist(
    folder: Path, r: float, seed: int, steps: int | None, progress: bool
) -> Policy:
    """Train an agent on random scenarios in this folder, or resume its run, and return the best.

    ``r`` is only recorded, since the agent is trained and validated at many scales.
    """
    steps = USUAL_STEPS if steps is None else check_integer("steps", steps, least=1)
    with blame(folder):
        run = {"scenario": RANDOM, "r": r, "seed": seed, "recipe": {"steps": steps}}
        claim(folder, GENERALIST_VERSION, ("sbp-gym", "numpy"), run)
    # history.json is written last, so it marks a run that has finished.
    if not all((folder / name).exists() for name in ("weights.npz", "history.json")):
        with progress_bar(progress) as report, ThreadPoolExecutor(os.cpu_count()) as pool:
            _Training(folder, seed, steps, pool).finish(report)
    return saved_agent(folder)


class _Training:
    """The state of a run. Each round has its own seed, so a resumed run equals an unbroken one."""

    def __init__(self, folder: Path, seed: int, steps: int, pool: Executor) -> None:
        self._folder, self._seed, self._steps, self._pool = folder, seed, steps, pool
        rng = np.random.default_rng(_VALIDATION_SEED)
        count = min(math.ceil(steps / _STEPS_FOR_EACH), _MOST_VALIDATION_CASES)
        self._validation = [TrainingCase.drawn(rng) for _ in range(count)]
        self._weights = first_weights(np.random.default_rng(seed))
        self._velocity: Floats = np.zeros(len(self._weights))
        self._history: list[Document] = []
        if (folder / "checkpoint.npz").exists():
            with blame(folder):
                self._resume()

    def finish(self, report: Report) -> None:
        """Train the stages that are left, and write the learning curve and the history."""
        if not self._history:
            self._end_stage(rounds=0, steps=0)
        rounds, steps = self._history[-1]["rounds"], self._history[-1]["steps"]
        while steps < self._steps:
            stage_end = self._steps * (steps * _STAGES // self._steps + 1) / _STAGES
            while steps < stage_end:
                report("training", steps / self._steps)
                rng = np.random.default_rng([self._seed, 1 + rounds])
                gradient, taken = play_round(self._weights, rng, self._pool)
                self._velocity += (1 - _MOMENTUM) * (gradient - self._velocity)
                self._weights -= _STEP_SIZE * (1 - steps / self._steps) * self._velocity
                rounds, steps = rounds + 1, steps + taken
            self._end_stage(rounds, steps)
        _learning_curve(self._history, self._merit("myopic"), self._folder / "learning-curve.png")
        history = {"format_version": FORMAT_VERSION, "history": self._history}
        write_json(self._folder / "history.json", history)

    def _merit(self, policy: Policy | str) -> float:
        """A policy's mean loss on the validation cases. Lower is better."""
        losses = self._pool.map(partial(TrainingCase.loss, policy=policy), self._validation)
        return float(np.mean(list(losses)))

    def _end_stage(self, rounds: int, steps: int) -> None:
        """Validate the weights, keep them if they are the best so far, and save a checkpoint."""
        arrays = as_arrays(self._weights)
        merit = self._merit(generalist_policy("agent", arrays))
        if all(merit < entry["merit"] for entry in self._history):
            write_arrays(self._folder / "weights.npz", arrays)
        self._history.append({"steps": steps, "rounds": rounds, "merit": merit})
        notes = json.dumps({"format_version": GENERALIST_VERSION, "history": self._history})
        state = {"weights": self._weights, "velocity": self._velocity, "notes": notes}
        write_arrays(self._folder / "checkpoint.npz", state)

    def _resume(self) -> None:
        arrays = read_arrays(self._folder / "checkpoint.npz")
        try:
            notes = parse_document(str(arrays["notes"]), "JSON", GENERALIST_VERSION)
            self._history = [
                {
                    "steps": int(one["steps"]),
                    "rounds": int(one["rounds"]),
                    "merit": float(one["merit"]),
                }
                for one in notes["history"]
            ]
            for name, state in (("weights", self._weights), ("velocity", self._velocity)):
                state[:] = arrays[name].reshape(state.shape)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"checkpoint.npz does not belong to this run ({error!r})") from None


def _learning_curve(history: list[Document], of_myopic: float, path: Path) -> None:
    """Plot the validation gap of each stage against steps, as a share of that of ``myopic``."""
    millions = [entry["steps"] / 1e6 for entry in history]
    shares = [math.exp(entry["merit"] - of_myopic) for entry in history]
    best = int(np.argmin(shares))
    with figure(path) as (panel,):
        panel.plot(millions, shares, label="agent", **style(NAME))
        kept: Document = {"markersize": 12, "fillstyle": "none", "color": "black"}
        panel.plot(millions[best], shares[best], "o", label="checkpoint kept", **kept)
        panel.axhline(shares[0], color="grey", ls="--", label="untrained start", lw=1.2)
        panel.axhline(1, color=style("myopic")["color"], label="myopic", lw=1.2)
        panel.set(
            title="The gap on scenarios that were not trained on",
            xlabel="million steps",
            ylabel="gap, as a share of myopic's (geometric mean)",
            ylim=(0, None),
        )
