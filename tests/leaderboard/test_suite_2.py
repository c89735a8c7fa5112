"""Suite 2 of the leaderboard: its tracks, the scoring of an entry, and the standings."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sbp_gym
from sbp_gym.leaderboard import picked, suite_2, tracks
from sbp_gym.policies import learned
from sbp_gym.scenario import generated
from sbp_gym.score.on_scenarios.result import flat_row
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
        pytest.param("exact", "a57c1c05c7ef", id="exact"),
        pytest.param("hard", "71383a7ebce4", id="hard"),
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


def seed_of(name):
    return int(name.rpartition("-")[2])


def test_the_picked_scenarios_have_reserved_seeds_that_no_other_track_uses():
    reserved = {*generated.UNSEEN_SEEDS, *generated.FLEET_SEEDS}
    others = {run.name for track in ("unseen", "fleets") for run in tracks.TRACKS[track].runs({})}
    assert len(set(picked.HARD) - others) == 20
    assert {seed_of(name) for name in picked.HARD} <= reserved
    assert not {seed_of(name) for name in picked.HARD_TO_DEVELOP_ON} & reserved
    assert sum(seed_of(name) in generated.SMALL_SEEDS for name in picked.EXACT) == 12
    manual = (Path(__file__).parents[2] / "docs/reference/suites.md").read_text("utf-8")
    assert all(f"`{name}`" in manual for name in picked.HARD_TO_DEVELOP_ON)


def test_the_exact_scenarios_are_as_described_and_their_optima_lie_between_bound_and_policies():
    for name, solved in picked.EXACT.items():
        scenario = sbp_gym.load_scenario(name)
        assert scenario.max_jobs in (3, 4)
        assert scenario.transition_rates.any(axis=1).all()
        assert 3 <= sbp_gym.lower_bound(scenario, solved.r).servers < solved.servers
    assert min(np.min(entry["scores"]) for entry in STORED["exact"]["entries"].values()) > 0


@pytest.mark.parametrize("policy", ["index", "myopic", "jrs:backups=packed"])
def test_each_of_our_rules_is_three_percent_above_the_bound_on_every_hard_scenario(policy):
    assert np.min(STORED["hard"]["entries"][policy]["scores"]) >= 0.03


def test_the_distance_from_the_optimum_charges_an_overspend_at_the_optimums_price():
    """Best-fit far overspends. Its counted servers are a noisier route to the same figure."""
    name, solved = next(iter(picked.EXACT.items()))
    result = sbp_gym.evaluate("best-fit", name, solved.r, horizon=30_000)
    charge = solved.budget_price * (result.cost - result.budget) * result.servers
    assert charge > 0.1 * result.servers
    distance = suite_2.distance_from_optimum(flat_row(result.to_dict()))
    assert distance == pytest.approx((result.servers + charge) / solved.servers - 1, abs=0.01)


@pytest.mark.thorough
def test_a_stored_optimum_is_solved_again_and_its_policy_is_at_a_distance_of_zero():
    name, solved = next(iter(picked.EXACT.items()))
    best = sbp_gym.optimum(name, solved.r)
    assert (best.servers, best.budget_price) == pytest.approx(
        (solved.servers, solved.budget_price), rel=1e-4
    )
    result = sbp_gym.evaluate(best.policy, name, solved.r, horizon=100_000, seed=1)
    assert abs(suite_2.distance_from_optimum(flat_row(result.to_dict()))) < 0.001


def test_each_row_shows_its_worst_run(cli):
    rows = json.loads(cli("leaderboard", "--suite", 2, "--track", "exact", "--json").out)
    stored = STORED["exact"]["entries"]
    assert {row["policy"]: row["worst"] for row in rows} == {
        name: np.max(entry["scores"]) for name, entry in stored.items()
    }
    text = cli("leaderboard", "--suite", 2, "--track", "exact").out
    assert f"{np.max(stored['myopic']['scores']):.2%}" in text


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
