import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sbp_gym
from sbp_gym.leaderboard import suite_2, tracks
from sbp_gym.leaderboard.ranking import ranked
from sbp_gym.policies import learned
from sbp_gym.sweep.cells import Cell
from sbp_gym.sweep.run import Engine

STORED = json.loads(suite_2.REFERENCE.read_text())["tracks"]


def test_the_interval_is_scipys_stratified_bootstrap():
    rng = np.random.default_rng(1)
    samples = [rng.normal(mean, 1, 15) for mean in (0, 5, 10, 15)]
    place = ranked({"one": np.concatenate(samples)[None]}, np.repeat(list("abcd"), 15))["one"]

    def middle_mean(*groups):
        return np.sort(np.concatenate(groups))[15:45].mean()

    peer = stats.bootstrap(samples, middle_mean, n_resamples=4000, method="percentile", rng=rng)
    assert place.score == pytest.approx(middle_mean(*samples))
    assert (place.low, place.high) == pytest.approx(peer.confidence_interval, abs=0.04)


def test_ties_go_by_paired_differences_and_by_the_training_seeds():
    rng = np.random.default_rng(0)
    base, noise = rng.normal(10, 3, (1, 40)), rng.normal(0, 0.1, (1, 40))
    entries = {
        "oracle": base - 5,
        "first": base,
        "twin": base + noise - noise.mean() + 0.001,
        "always a little worse": base + 0.2,
        "lucky once": base + np.array([[-1], [1], [2]]),
        "last": base + 4,
    }
    places = ranked(entries, ["all"] * 40, ["oracle"])
    assert [places[name].rank for name in entries] == [None, 1, 1, 3, 3, 5]
    assert [places[name].is_tied for name in ("oracle", "twin", "last")] == [False, True, False]


def test_overspending_either_budget_is_charged():
    row = {"trace": "", "servers": 12, "load_bound": 10, "budget": 0.01, "move_budget": 1}
    scores = [
        suite_2.score_of(row | {"cost": cost, "moves": moves})
        for cost, moves in ((0.0102, 1), (0.0204, 0), (0, 3.06))
    ]
    assert scores == pytest.approx([0.2, 1.4, 2.6])


@pytest.mark.parametrize(
    ("track", "digest"),
    [
        ("unseen", "bb512d4d02ae"),
        ("cycles", "a3fe2b5f78ed"),
        ("moves", "72a24ed26245"),
        ("measured", "f8f002d43c23"),
    ],
)
def test_a_tracks_runs_do_not_change_within_its_version(track, digest):
    runs = list(tracks.TRACKS[track].runs({}))
    text = json.dumps([run.cell_for(Cell({}, {})).spec for run in runs])
    rounded = json.dumps(json.loads(text, parse_float=lambda number: f"{float(number):.8g}"))
    assert (STORED[track]["version"], tracks.TRACKS[track].version) == (1, 1)
    assert hashlib.sha256(rounded.encode()).hexdigest()[:12] == digest
    assert [run.stratum for run in runs] == STORED[track]["strata"]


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
        (["--suite", 3], "suite"),
        (["--track", "real"], "--track needs --suite 2"),
        (["--suite", 2, "--track", "cycle"], "cycles"),
        (["--suite", 2, "--track", "real", "-p", "index"], "sbp-gym download surf-week"),
        (["--suite", 2, "--track", "unseen", "-p", "a/{scenario}"], "one policy must play all"),
        (["--suite", 2, "--track", "moves", "-p", "nowhere/*"], "nothing matches"),
    ],
)
def test_mistakes(cli, arguments, message, tmp_path, monkeypatch):
    monkeypatch.setenv("SBP_GYM_DATA", str(tmp_path))
    result = cli("leaderboard", *arguments)
    assert result.code == 2
    assert message in result.err
