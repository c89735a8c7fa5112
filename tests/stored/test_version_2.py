"""Files as release 0.2 wrote them. Change the readers to suit these, never the files.

The scenario has format version 2. The others are the first versions of their kinds.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

import sbp_gym
from sbp_gym.evolution import train
from sbp_gym.sweep import run

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(HERE / "version-2", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_a_scenario_opens_whole():
    steady = sbp_gym.load_scenario(HERE / "version-1" / "scenario.toml")
    tables = {"period": 4, "factors": [0, 1, 2], "move_budget": 0.2}
    assert sbp_gym.load_scenario("scenario.toml") == replace(steady, name="scenario.toml", **tables)


def test_an_agent_for_a_cycle_and_moves_scores_as_it_did():
    result = sbp_gym.evaluate("scorer", "scenario.toml", 50, horizon=10_000)
    assert (result.score, result.cost, result.moves) == pytest.approx(
        (0.153, 0.0200, 0.200), rel=0.04
    )


def test_a_measured_agent_opens_whole():
    stored = json.loads(Path("measured/measured-agent.json").read_text())["weights"]
    assert any(stored)
    assert sbp_gym.load_agent("measured").weights.tolist() == stored


def test_an_unfinished_measured_agent_resumes(monkeypatch):
    saved = []
    monkeypatch.setattr(train, "_save", lambda folder, run, progress: saved.append(progress))
    sbp_gym.train_measured_agent("usage.csv", "unfinished", capacity={"cpu": 12}, steps=2)
    assert [progress.generation for progress in saved] == [2]


def test_a_sweep_of_a_trace_is_read_without_running_a_cell(monkeypatch):
    monkeypatch.delattr(run, "on_processes")
    before = pl.read_csv("results/results.csv")
    assert sbp_gym.run_sweep("grid.toml", "results").select(before.columns).rows() == before.rows()
