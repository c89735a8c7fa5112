"""Files as format version 1 wrote them. Change the readers to suit these, never the files."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

from sbp_gym import Phase, Scenario, evaluate, load_scenario, run_sweep, train_agent
from sbp_gym.sweep import run


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "version-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_a_scenario_opens_whole():
    assert load_scenario("scenario.toml") == Scenario(
        name="scenario.toml",
        capacity={"cpu": 6, "memory": 8},
        max_jobs=4,
        nominal_max_jobs=True,
        cost="overrun",
        budget=0.02,
        phases={
            "low": Phase(
                {"cpu": 1, "memory": 2}, arrival_rate=0.7, departure_rate=1, transitions={"high": 1}
            ),
            "high": Phase({"cpu": 3, "memory": 2}, departure_rate=0.5, transitions={"low": 3}),
        },
    )


@pytest.mark.parametrize(
    ("agent", "score", "cost"), [("scorer", 0.093, 0.02), ("mlp", 0.12, 0.0397)]
)
def test_an_agent_scores_as_it_did(agent, score, cost):
    result = evaluate(agent, "scenario.toml", 50, horizon=10_000)
    assert (result.score, result.cost) == pytest.approx((score, cost), rel=0.04)


def test_an_unfinished_run_resumes():
    train_agent("scenario.toml", "unfinished", 50, recipe="recipe.toml")
    history = json.loads(Path("unfinished/history.json").read_text())["history"]
    assert [entry["steps"] for entry in history] == [4096, 8192]
    assert history[0]["score"] == 0.09215535101898498  # Read, and not trained again.


def test_a_sweep_is_read_without_running_a_cell(monkeypatch):
    monkeypatch.delattr(run, "on_processes")
    before = pl.read_csv("results/results.csv")
    table = run_sweep("grid.toml", "results")
    assert table.select(before.columns).rows() == before.rows()
