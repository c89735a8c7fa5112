"""Suite 2 of the leaderboard: its tracks, the scoring of an entry, and the standings."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sbp_gym
from sbp_gym.leaderboard import suite_2, tracks
from sbp_gym.policies import learned
from sbp_gym.sweep.cells import Cell
from sbp_gym.sweep.run import Engine

STORED = json.loads(suite_2.REFERENCE.read_text())["tracks"]


def test_overspending_either_budget_is_charged():
    """The servers are 1.2 times the bound, and are multiplied by overspends of 1, 2 and 3."""
    row = {"trace": "", "servers": 12, "load_bound": 10, "budget": 0.01, "move_budget": 1}
    scores = [
        suite_2.score_of(row | {"cost": cost, "moves": moves})
        for cost, moves in ((0.0102, 1), (0.0204, 0), (0, 3.06))
    ]
    assert scores == pytest.approx([0.2, 1.4, 2.6])


@pytest.mark.parametrize(
    ("track", "digest"),
    [
        pytest.param("unseen", "bb512d4d02ae", id="unseen"),
        pytest.param("cycles", "a3fe2b5f78ed", id="cycles"),
        pytest.param("moves", "72a24ed26245", id="moves"),
        pytest.param("fleets", "1a7781cbddef", id="fleets"),
        pytest.param("measured", "f8f002d43c23", id="measured"),
    ],
)
def test_a_tracks_runs_do_not_change_within_its_version(track, digest):
    runs = list(tracks.TRACKS[track].runs({}))
    text = json.dumps([run.cell_for(Cell({}, {})).spec for run in runs])
    rounded = json.dumps(json.loads(text, parse_float=lambda number: f"{float(number):.8g}"))
    assert (STORED[track]["version"], tracks.TRACKS[track].version) == (1, 1)
    assert hashlib.sha256(rounded.encode()).hexdigest()[:12] == digest
    assert [run.stratum for run in runs] == STORED[track]["strata"]


@pytest.mark.thorough
def test_an_entry_equals_its_stored_twin_and_resumes(cli, tmp_path, monkeypatch):
    arguments = "leaderboard", "--suite", 2, "--track", "measured", "-p", "reserve", "--json"
    rows = json.loads(cli(*arguments, "--out", tmp_path, "--workers", 1).out)
    by_name = {row["policy"]: row for row in rows}
    mine, twin = by_name["reserve (yours)"], by_name["most-allocated"]
    assert (mine["score"], mine["rank"], mine["tied"]) == (twin["score"], twin["rank"], True)
    assert by_name["clairvoyant"]["rank"] is None
    monkeypatch.delattr("sbp_gym.sweep.run.on_processes")
    assert json.loads(cli(*arguments, "--out", tmp_path).out) == rows


def test_agents_for_each_trace_and_each_training_run_make_one_entry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(tracks.SPLITS, "test", range(2))
    for run in "ab":
        Path("generated", run).mkdir(parents=True)
        shutil.copy(learned.SHIPPED / learned.AGENT_FILE, Path("generated", run))
    entry = suite_2.score_track("{scenario}/*", "measured", Path("out"), Engine(1, None))
    trace = sbp_gym.record_trace("generated", horizon=40, seed=1)
    (row,) = sbp_gym.replay(trace, policies=["learned"], capacity=tracks.CAPACITY)
    assert entry.given == "not stated"
    assert np.shape(entry.scores) == (2, 2)
    assert entry.scores[1][1] == pytest.approx(row.servers / row.load_bound - 1, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        pytest.param(["--suite", 3], "suite", id="unknown suite"),
        pytest.param(["--track", "real"], "--track needs --suite 2", id="track in suite 1"),
        pytest.param(["--suite", 2, "--track", "cycle"], "cycles", id="misspelt track"),
        pytest.param(
            ["--suite", 2, "--track", "real", "-p", "index"],
            "sbp-gym download surf-week",
            id="traces not downloaded",
        ),
        pytest.param(
            ["--suite", 2, "--track", "unseen", "-p", "a/{scenario}"],
            "one policy must play all",
            id="an agent for each unseen scenario",
        ),
        pytest.param(
            ["--suite", 2, "--track", "moves", "-p", "nowhere/*"],
            "nothing matches",
            id="pattern with no match",
        ),
    ],
)
def test_a_bad_option_exits_2_and_says_what_is_wrong(
    cli, arguments, message, tmp_path, monkeypatch
):
    monkeypatch.setenv("SBP_GYM_DATA", str(tmp_path))
    result = cli("leaderboard", *arguments)
    assert result.code == 2
    assert message in result.err


def test_a_quick_look_plays_a_subset_and_ranks_nobody(cli, tmp_path):
    arguments = "leaderboard", "--suite", 2, "--track", "measured", "-p", "reserve", "--quick"
    rows = json.loads(cli(*arguments, "--out", tmp_path, "--workers", 1, "--json").out)
    by_name = {row["policy"]: row for row in rows}
    middle = sorted(STORED["measured"]["entries"]["most-allocated"]["scores"][0][:12])[3:9]
    for name in ("reserve (yours)", "most-allocated"):
        assert (by_name[name]["runs"], by_name[name]["score"]) == (
            12,
            pytest.approx(np.mean(middle)),
        )
    assert {(row["rank"], row["quick"], row["tied"]) for row in rows} == {(None, True, False)}
    text = " ".join(cli(*arguments, "--out", tmp_path).out.split())
    assert "Quick and unranked: every score is of a subset, the first 12 workloads." in text


def test_the_quick_runs_are_those_that_are_stated():
    def strata(track):
        return [STORED[track]["strata"][position] for position in tracks.TRACKS[track].quick]

    assert strata("cycles") == ["daily, r = 300"] * 2
    assert strata("moves") == ["bursty, 0.1 moves"] * 2 + ["sticky, 0.1 moves"] * 2
    assert strata("real") == [name for name in tracks.CASES for _ in range(2)]


def test_the_real_track_never_shrinks_a_server(monkeypatch):
    trace = sbp_gym.record_trace(r=5, horizon=4)
    monkeypatch.setattr(tracks, "read_trace", lambda *_: trace)
    runs = list(tracks.TRACKS["real"].runs({}))
    specs = [run.cell_for(Cell({}, {})).spec for run in runs if run.name == "surf-week"]
    sizes = [spec["terms"]["capacity"]["cpu"] / 134_400 for spec in specs]
    assert sizes == pytest.approx([1, 1.001, 1.002, 1.003, 1.004])
    assert tracks.TRACKS["real"].version == 2


def test_versions_of_a_track_are_not_mixed(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(tracks.SPLITS, "test", range(2))
    monkeypatch.setitem(tracks.TRACKS, "measured", tracks.TRACKS["measured"]._replace(version=7))
    arguments = "leaderboard", "--suite", 2, "--track", "measured", "--json"
    assert {row["version"] for row in json.loads(cli(*arguments).out)} == {1}
    result = cli(*arguments, "-p", "reserve", "--out", tmp_path, "--workers", 1)
    rows = json.loads(result.out)
    assert [(row["policy"], row["version"]) for row in rows] == [("reserve (yours)", 7)]
    assert "were scored on its version 1" in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["measured-v7"]
