"""Files as release 0.3 wrote them. Change the readers to suit these, never the files.

The scenario has format version 3. The agent and the sweep's cells hold a copy of it.
"""

import shutil
from pathlib import Path

import polars as pl
import pytest

from sbp_gym import Phase, Scenario, ServerType, evaluate, load_scenario, run_sweep
from sbp_gym.sweep import run

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(HERE / "version-3", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_a_scenario_opens_whole():
    assert load_scenario("scenario.toml") == Scenario(
        name="scenario.toml",
        servers={
            "small": ServerType({"cpu": 6, "gpu": 0}, price=0.5, max_jobs=4),
            "with gpu": ServerType({"cpu": 8, "gpu": 2}, price=1.75, max_jobs=3),
        },
        budget=0.02,
        move_budget=0.1,
        phases={
            "web": Phase({"cpu": 2, "gpu": 0}, arrival_rate=0.7, departure_rate=1),
            "training": Phase({"cpu": 1, "gpu": 1}, arrival_rate=0.2, departure_rate=0.5),
        },
    )


def test_an_agent_for_a_fleet_scores_as_it_did():
    result = evaluate("scorer", "scenario.toml", 30, horizon=5000)
    assert (result.score, result.cost, result.moves) == pytest.approx((0.61, 0.02, 0.097), rel=0.04)


def test_a_sweep_of_a_fleet_is_read_without_running_a_cell(monkeypatch):
    monkeypatch.delattr(run, "on_processes")
    before = pl.read_csv("results/results.csv")
    assert run_sweep("grid.toml", "results").select(before.columns).rows() == before.rows()


def test_an_earlier_sweep_gains_its_price(tmp_path, monkeypatch):
    monkeypatch.delattr(run, "on_processes")
    shutil.copytree(HERE / "version-1", "earlier")
    table = run_sweep("earlier/grid.toml", "earlier/results")
    assert table["price"].to_list() == table["servers"].to_list()
