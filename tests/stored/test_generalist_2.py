"""Generalists in format version 2. Change the readers to suit these, never the files.

Both folders hold the same run of three tiny rounds. In one, it was interrupted after the first.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sbp_gym
from sbp_gym.training.evolution import run

HERE = Path(__file__).parent / "generalist-2"


def test_an_agent_plays_as_it_did_when_it_was_saved():
    """On the same jobs, myopic pays 52.8."""
    result = sbp_gym.evaluate(HERE / "finished", "gpus", 100, horizon=100, warmup=10)
    assert result.price == pytest.approx(48.19, rel=0.01)


def test_an_unfinished_run_goes_on_from_its_weights_and_keeps_its_history(tmp_path, monkeypatch):
    given = []

    def last_round(weights, rng, pool):
        given.append(weights.copy())
        return np.zeros(len(weights)), 1200

    monkeypatch.setattr(run, "play_round", last_round)
    monkeypatch.setattr(run.TrainingCase, "loss", lambda case, policy: 1.0)
    folder = shutil.copytree(HERE / "unfinished", tmp_path / "run")
    sbp_gym.train_agent("random", folder, steps=1200)
    with np.load(HERE / "unfinished" / "checkpoint.npz") as stored:
        assert np.array_equal(given, [stored["weights"]])
    resumed, whole = (
        json.loads((one / "history.json").read_text())["history"]
        for one in (folder, HERE / "finished")
    )
    assert resumed[:2] == whole[:2]
