"""Sweeps over scenarios: their results, resuming, failures, and running on Dask."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbp_gym
from sbp_gym import InputError, evaluate, run_sweep
from sbp_gym.scenario import scenario_text
from sbp_gym.sweep import engines
from sbp_gym.sweep.grid import read_grid
from sbp_gym.sweep.run import MixedVersionsWarning

GRID = """
scenarios = ["=mine.toml", "fixed-size"]
policies = ["jrs", "best-fit"]
r = [50, 200]
budgets = [0.01, 0.05]
horizon = 50
"""
ONE_CELL = """
scenarios = "bursty"
policies = "best-fit"
r = 10
horizon = 5
"""
SLOW = """
scenarios = "bursty"
policies = "best-fit"
r = 1000
horizon = 2000
seeds = [0, 1, 2, 3, 4, 5, 6, 7]
"""


@pytest.fixture
def grid(tmp_path):
    (tmp_path / "=mine.toml").write_text(scenario_text("bursty"))
    (tmp_path / "grid.toml").write_text(GRID)
    return tmp_path / "grid.toml"


def stored(folder):
    """The time at which each stored cell's file was last written, by its path."""
    return {path: path.stat().st_mtime_ns for path in folder.glob("cells/[!.]*.json")}


def wait_for_a_cell(folder):
    deadline = time.monotonic() + 200
    while not stored(folder):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def command(grid, out, *options):
    return [sys.executable, "-m", "sbp_gym", "sweep", grid, "--out", out, *options]


def test_cells_equal_evaluate_and_are_rerun_only_if_their_scenario_changes(cli, grid, tmp_path):
    out = tmp_path / "out"
    table = run_sweep(grid, out, workers=2)
    assert table.height == 8 + 4
    assert table["servers"][0] == evaluate("jrs", r=50, horizon=50).servers
    assert table.drop("seconds").equals(
        run_sweep(grid, tmp_path / "one", workers=1).drop("seconds")
    )
    assert pl.read_parquet(out / "results.parquet").equals(table)
    assert pl.read_csv(out / "results.csv")["scenario"][0] == "'=mine.toml"
    before = stored(out)
    assert cli("sweep", grid, "--out", out, "--plot", tmp_path / "plot.png").code == 0
    assert stored(out) == before
    assert (tmp_path / "plot.png").stat().st_size > 10_000
    (tmp_path / "=mine.toml").write_text(scenario_text("sticky"))
    assert run_sweep(grid, out)["servers"][0] == evaluate("jrs", "sticky", 50, horizon=50).servers
    assert len(stored(out)) == 12 + 8


@pytest.mark.long
def test_a_killed_sweep_does_only_what_is_missing(grid, tmp_path):
    grid.write_text(SLOW)
    with subprocess.Popen(command(grid, tmp_path / "out", "--workers", "1")) as process:
        wait_for_a_cell(tmp_path / "out")
        process.kill()
    before = stored(tmp_path / "out")
    assert run_sweep(grid, tmp_path / "out")["error"].null_count() == 8
    assert before.items() < stored(tmp_path / "out").items()


def test_failing_cells_are_reported_and_the_others_finish(cli, grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("broken.py").write_text("import os\ndef divides(o, i): 1 / 0\ndef dies(o, i): os._exit(3)")
    grid.write_text('scenarios = "bursty"\npolicies = ["broken:divides", "broken:dies", "jrs"]')
    refused = cli("sweep", grid, "--out", "out")
    assert (refused.code, "--allow-code" in refused.err, "broken" in sys.modules) == (
        2,
        True,
        False,
    )
    run = cli("sweep", grid, "--out", "out", "--allow-code")
    assert (run.code, run.err.count("failed:"), "in broken.py, line 2" in run.err) == (1, 2, True)
    assert "ZeroDivisionError" in run.err
    assert pl.read_csv("out/results.csv")["score"].is_null().to_list() == [True, True, False]


def test_a_policy_of_ones_own_takes_options_and_starts_each_cell_afresh(
    grid, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "counting.py").write_text(
        "made = []\n"
        "def up_to(most):\n"
        "    made.append(most)\n"
        "    return __import__('sbp_gym').ScorePolicy(lambda k, i: -sum(k) * (sum(k) < sum(made)))"
    )
    policies = '["counting:up_to:most=1", "counting:up_to:most=2"]'
    grid.write_text(f'scenarios = "bursty"\npolicies = {policies}\nseeds = [0, 1]\nhorizon = 100')
    servers = run_sweep(grid, tmp_path / "out", workers=1, allow_code=True)["servers"]
    pairs = sbp_gym.ScorePolicy(lambda k, i: -sum(k) * (sum(k) < 2))
    assert servers[:2].to_list() == pytest.approx([100, 100], rel=0.03)  # One job each.
    assert servers[2:].to_list() == [evaluate(pairs, seed=s, horizon=100).servers for s in (0, 1)]


def test_a_new_shipped_agent_does_not_reuse_old_results(grid, tmp_path, monkeypatch):
    grid.write_text('scenarios = "bursty"\npolicies = "ppo"')
    (before,) = read_grid(grid, allow_code=False).cells
    monkeypatch.setattr("sbp_gym.sweep.cells.SHIPPED", tmp_path)
    assert read_grid(grid, allow_code=False).cells[0].key != before.key


@pytest.mark.thorough
def test_agents_travel_with_their_cells_and_can_be_trained_in_them(grid, tmp_path):
    shutil.copytree(
        Path(sbp_gym.__file__).parent / "agent" / "shipped" / "bursty", tmp_path / "saved"
    )
    grid.write_text(
        'scenarios = "bursty"\npolicies = "saved"\nhorizon = 50\n[[train]]\nname = "new"\nsteps = 1'
    )
    table = run_sweep(grid, tmp_path / "out", workers=1)
    assert table["score"][0] == evaluate("ppo", horizon=50).score
    assert (
        table["score"][1]
        == evaluate(tmp_path / "out" / "agents" / table["cell"][1], horizon=50).score
    )


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.thorough
def test_dask_gives_the_same_results_when_a_worker_is_killed(grid, tmp_path):
    from distributed import LocalCluster

    grid.write_text(SLOW)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
        subprocess.Popen(
            command(grid, tmp_path / "dask", "--scheduler", cluster.scheduler_address)
        ) as process,
    ):
        wait_for_a_cell(tmp_path / "dask")
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert len(stored(tmp_path / "dask")) < 8
        assert process.wait(200) == 0
    table = pl.read_parquet(tmp_path / "dask" / "results.parquet")
    assert table.drop("seconds").equals(run_sweep(grid, tmp_path / "local").drop("seconds"))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.thorough
def test_a_scheduler_with_no_workers_says_so_and_waits(grid, tmp_path):
    from distributed import LocalCluster

    grid.write_text(ONE_CELL)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs=scheduler, **local) as cluster:
        arguments = command(grid, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
            assert any("has no workers" in line for line in process.stderr)
            cluster.scale(1)
            assert process.wait(200) == 0


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    def pool(workers, *_):
        raise LookupError(workers)

    monkeypatch.setattr(engines, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(engines, "ProcessPoolExecutor", pool)
    with pytest.raises(LookupError, match="61"):
        next(engines._on_pool([], {}, 128))


def test_cells_of_another_version_are_shown_and_can_be_rerun(cli, grid, tmp_path):
    out = tmp_path / "out"
    grid.write_text(ONE_CELL)
    fresh = run_sweep(grid, out, workers=1)
    (path,) = stored(out)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"sbp_gym": "0.0.9"}))
    grid.write_text(ONE_CELL + "seeds = [0, 1]")
    with pytest.warns(MixedVersionsWarning, match=r"0\.0\.9 \(1 cell\).*rerun_old=True"):
        table = run_sweep(grid, out, workers=1)
    assert table["version"].to_list() == ["0.0.9", sbp_gym.__version__]
    assert "--rerun-old" in cli("sweep", grid, "--out", out).err
    assert "version 0.0.9" not in cli("sweep", grid, "--out", out, "--rerun-old").out
    assert run_sweep(grid, out).head(1).drop("seconds").equals(fresh.drop("seconds"))


def test_a_huge_grid_is_refused(grid):
    grid.write_text(
        GRID.replace("[50, 200]", str(list(range(1, 1000)))) + f"seeds = {list(range(1000))}"
    )
    with pytest.raises(InputError, match="the limit is 100,000"):
        read_grid(grid, allow_code=False)


KEYS = [
    "scenarios",
    "policies",
    "r",
    "budgets",
    "seeds",
    "horizon",
    "warmup",
    "train",
    "format_version",
]
VALUES = [
    "0",
    "-1",
    "nan",
    "1.5",
    "[]",
    "[[]]",
    "{}",
    '""',
    '"a/b"',
    '"os:system"',
    '"grand:a=x"',
    '"\\u0000"',
    "true",
    "[{name = 1}]",
]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), max_size=2))
def test_any_file_gives_cells_or_one_error(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    keys = {"scenarios": '"bursty"', "policies": '"jrs"', **changes}
    path.write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
    with suppress(InputError):
        assert all(cell.spec["r"] > 0 for cell in read_grid(path, allow_code=False).cells)


@pytest.mark.long
def test_ctrl_c_does_not_wait_for_a_cell_and_keeps_the_finished_ones(grid, tmp_path):
    grid.write_text('scenarios = "bursty"\npolicies = "best-fit"\nr = [1, 1e6]\nhorizon = 1e4')
    with subprocess.Popen(
        command(grid, tmp_path / "out", "--workers", "1"),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            wait_for_a_cell(tmp_path / "out")
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130  # The second cell would take an hour.
        finally:
            process.kill()
    assert len(stored(tmp_path / "out")) == 1


def test_a_generated_scenario_gives_way_only_to_a_file_beside_the_grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (grid := tmp_path / "study" / "grid.toml").parent.mkdir()
    grid.write_text('scenarios = ["random-1", "random-2"]\npolicies = "jrs"')
    expected = [sbp_gym.load_scenario(name).phases.keys() for name in ("random-1", "sticky")]
    (tmp_path / "random-1").write_text("not a scenario")
    (grid.parent / "random-2").write_text(scenario_text("sticky"))
    cells = read_grid(grid, allow_code=False).cells
    assert [cell.spec["scenario"]["phases"].keys() for cell in cells] == expected
