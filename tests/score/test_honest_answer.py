"""What the answer says beside its numbers: peaks, made-up jobs, small servers and hindsight."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from sbp_gym import make_policy, plan, record_trace, replay
from sbp_gym.leaderboard.tracks import NEARBY_SIZES
from sbp_gym.score.on_traces.answer import answer
from tests.helpers import Stepped, sampled
from tests.trace.generated import generated

SERVER = {"cpu": 16}


def every(seconds, trace):
    """The trace with its samples this far apart."""
    times = {name: seconds * getattr(trace, name) for name in ("time", "ends", "duration")}
    return replace(trace, interval=seconds, **times)


def fixed_jobs(uses, seconds, request=None):
    """A trace of jobs that are always present. ``uses`` is (jobs, samples), ``seconds`` apart.

    ``request`` is every job's request.
    """
    requests = None if request is None else [request] * len(uses)
    jobs = [(0, use) for use in uses]
    return every(seconds, sampled(*jobs, duration=len(uses[0]), limits=requests))


def written(trace, path):
    """Write a trace of CPU use as a CSV file, and return its path."""
    columns = {"job": trace.job, "time": trace.time, "cpu": trace.demand[:, 0]}
    if trace.limits is not None:
        columns["cpu_limit"] = trace.limits[trace.job, 0]
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.10g", ",", header=",".join(columns), comments="")
    return path


BURST = fixed_jobs([[12 if sample == 900 else 1 for sample in range(3000)]] * 32, 60, request=16)


def test_a_peak_that_exceeds_the_number_to_own_is_said():
    """For a minute, two servers carry 24. That is 22 / 60 / 2 over in its hour."""
    rows = replay(BURST, policies="best-fit", capacity=SERVER)
    assert (rows[0].peak_servers, rows[0].peak_load) == (2, 24)
    assert rows[0].worst_hour_cost == pytest.approx(22 / 60 / 2)
    assert answer(rows)[1:] == [
        "To own: 3 servers, planned with a margin. But the peak load exceeds it, and needs at "
        "least 24. The budget allows that overload. Without the margin, 2 would be enough.",
        "The peak load is 24.0 servers, and the busiest hour averages 2.37. "
        "In the worst hour, best-fit spends 18.3 times the budget.",
    ]
    assert "exceeds" not in str(replay(BURST, policies="kubernetes", capacity=SERVER, budget=0))


def test_a_peak_above_the_number_to_own_is_in_fleets_reports_and_json(cli, tmp_path):
    trace, page = written(BURST, tmp_path / "burst.csv"), tmp_path / "out.html"
    command = "replay", trace, "-p", "best-fit"
    kinds = "--server", "s:cpu=16,price=1", "--server", "l:cpu=32,price=9"
    for servers in (kinds, ("--capacity", "cpu=16")):
        ending = cli(*command, *servers, "--report", page).out.split("\n\n")[-1]
        box = page.read_text("utf-8").split('<div class="answer">')[1].split("</div>")[0]
        for text in (ending, box):
            assert "But the peak load exceeds it, and needs at least 24." in text
            assert "spends 18.3 times the budget" in text
    rows = json.loads(cli(*command, *kinds, "--json").out)
    assert [(row["peak_servers"], row["peak_load"]) for row in rows] == [(2, 24), (1, 12)]


@pytest.mark.parametrize("seconds", [7, 300, 7200])
def test_the_hours_equal_a_count_by_the_second(seconds):
    """One server takes every job, so its contention follows from the load."""
    trace = every(seconds, generated(2, days=2, jobs_present=20))
    load = np.bincount((trace.time / seconds).round().astype(int), trace.demand[:, 0])
    load = np.repeat(load, seconds)
    assert len(load) == trace.duration
    (row,) = replay(trace, policies="best-fit:limit=1000", capacity={"cpu": 1})
    work = np.append(0, load.cumsum())
    assert row.peak_load == pytest.approx(load.max())
    assert row.busiest_hour_load == pytest.approx((work[3600:] - work[:-3600]).max() / 3600)
    over = np.append(0, (load - 1).clip(min=0).cumsum())
    by_start = (over[3600:] - over[:-3600]) / 3600
    assert row.worst_hour_cost == pytest.approx(max(*by_start[::300], by_start[-1]), rel=1e-3)


def test_a_policy_that_cannot_be_read_on_the_hour_claims_no_worst_hour():
    trace = every(3600, record_trace("bursty", 5, horizon=20, interval=1))
    rows = replay(trace, "bursty", ["best-fit", Stepped(make_policy("best-fit"))])
    assert sorted(row.worst_hour_cost is None for row in rows) == [False, True]


def test_made_up_arrivals_are_said_beside_the_traces_own_peak():
    trace = fixed_jobs([[12 if sample == 70 else 1 for sample in range(144)]] * 32, 600, request=16)
    options = {"policies": "best-fit-tuned", "capacity": SERVER, "seeds": 1}
    own, *_, warning = answer(replay(trace, lifetime=21600, **options))[1:]
    assert own.startswith(f"To own: {plan(trace, SERVER).servers} servers")
    assert "needs at least 24." in own
    assert "Leave out lifetime= to size a real fleet" in warning
    scaled = replay(trace, scale=2, **options | {"policies": "kubernetes"})
    assert (scaled[0].peak_load, scaled[0].made_up) == (48, True)
    assert "made-up arrivals at 2 times the trace's load" in answer(scaled)[-1]
    as_it_is = str(replay(trace, **options))
    assert "lifetime" not in as_it_is
    assert "made-up" not in as_it_is


@pytest.mark.parametrize(
    ("hours", "warns"),
    [pytest.param(23, True, id="23 hours"), pytest.param(24, False, id="a whole day")],
)
def test_a_trace_shorter_than_a_day_is_warned_of(hours, warns):
    rows = replay(fixed_jobs([[1] * hours], 3600, request=1), policies="reserve", capacity=SERVER)
    assert ("shorter than a day, at 23 hours" in answer(rows)[-1]) == warns


@pytest.mark.parametrize(
    ("large", "said"),
    [
        pytest.param("24,4,1,1", "its cpu is 16, and the largest job uses 24", id="cpu use"),
        pytest.param(
            "4,24,1,1", "its cpu is 16, and the largest job asks for 24", id="cpu request"
        ),
        pytest.param("4,4,40,1", "its memory is 32, and the largest job uses 40", id="memory use"),
        pytest.param(
            "4,4,1,40", "its memory is 32, and the largest job asks for 40", id="memory request"
        ),
    ],
)
def test_a_server_that_a_job_does_not_fit_is_not_recommended(cli, tmp_path, large, said):
    rows = [f"{job},{300 * job},{300 * job + 6000},4,4,1,1" for job in range(150)]
    header = "job,start,end,cpu,cpu_limit,memory,memory_limit"
    (tmp_path / "t.csv").write_text("\n".join([header, f"large,9000,9900,{large}", *rows]))
    command = "replay", tmp_path / "t.csv", "-p", "kubernetes"
    small = "--server", "s:cpu=16,memory=32,price=1"
    both = *small, "--server", "l:cpu=64,memory=64,price=7"
    out = cli(*command, *both).out
    assert "Cheapest to rent: l," in out
    assert "Cheapest to own: l," in out
    assert "s is too small for 1 job." in out
    assert [row["oversized_jobs"] for row in json.loads(cli(*command, *both, "--json").out)] == [
        1,
        0,
    ]
    alone = cli(*command, *small).out
    assert "Cheapest" not in alone
    plain = cli(*command, "--capacity", "cpu=16", "--capacity", "memory=32").out
    for text in (alone, plain):
        assert f"The server is too small for 1 job: {said}." in text.split("\n\n")[-1]


def test_a_job_that_exactly_fills_a_server_fits_it():
    (row,) = replay(
        fixed_jobs([[0.1] * 3], 60, request=0.1), policies="reserve", capacity={"cpu": 0.1}
    )
    assert row.oversized_jobs == 0


def test_a_baseline_that_kept_the_budget_is_the_answer(cli, tmp_path):
    trace = fixed_jobs([[1] * 3 + [7] * 37] * 12, 60, request=8)
    rows = replay(trace, policies="first-fit", capacity=SERVER, baseline="kubernetes")
    assert answer(rows)[:2] == [
        "The baseline, kubernetes, kept the budget, and no other deployable policy did.",
        "To rent: 6.00 servers on average, under kubernetes. That is the baseline.",
    ]
    path = written(trace, tmp_path / "t.csv")
    out = cli("replay", path, "-p", "first-fit", "--server", "s:cpu=16,price=2").out
    assert "Cheapest to rent: s, at 12 for 6.00 servers on average, under kubernetes." in out


def test_a_baseline_that_kept_the_budget_as_an_oracle_is_reported():
    trace = fixed_jobs([[1] * 3 + [7] * 37] * 12, 60)
    options = {"capacity": SERVER, "cost": "forbidden", "baseline": "kubernetes"}
    sentence = answer(replay(trace, policies="first-fit", **options))[0]
    assert (
        "kubernetes, kept it as an oracle, with 6.00 servers on average and 6 at most" in sentence
    )


@pytest.mark.parametrize(
    "servers",
    [
        pytest.param(("--capacity", "cpu=16"), id="capacity"),
        pytest.param(("--server", "s:cpu=16,price=1"), id="priced server"),
    ],
)
def test_oracles_alone_are_not_said_to_have_overspent(cli, tmp_path, servers):
    """With no requests, kubernetes is told each job's peak. It packs eight to a server."""
    path = written(fixed_jobs([[2] * 30] * 32, 3600), tmp_path / "t.csv")
    out = cli("replay", path, "-p", "kubernetes", *servers).out
    reason, own, peak = out.splitlines()[-3:]
    assert reason.startswith("Only oracles were run.")
    assert "5 servers, planned with a margin" in own
    assert peak.startswith("The peak load is 4.00 servers")
    assert "none within budget" not in out


def test_the_burst_of_any_resource_is_said():
    """20 jobs of 30 each need ten servers of 64, though the CPU never needs two."""
    rows = [(j, 300 * k, 1, 30 if k == 200 else 2) for j in range(20) for k in range(600)]
    table = pl.DataFrame(rows, ["job", "time", "cpu", "memory"], orient="row")
    results = replay(table, policies="best-fit", capacity={"cpu": 16, "memory": 64})
    assert results[0].peak_load == pytest.approx(20 * 30 / 64)
    assert answer(results)[1].startswith("To own: 20 servers")  # Two would not fit with the margin.
    assert answer(results)[1].endswith("Without the margin, 10 would be enough.")


def test_a_steady_fleet_gets_a_number_that_a_replay_confirms():
    """Its load is 4.5 servers, and it has no requests."""
    trace = fixed_jobs(np.random.default_rng(3).uniform(0.5, 3.5, (36, 200)), 60)
    rows = replay(trace, policies=["index", "best-fit-tuned", "kubernetes"], capacity=SERVER)
    fallback = rows[0].fallback
    assert len(rows) == 3
    assert "kubernetes, reserves each job's observed peak" in str(rows)
    assert (
        answer(rows)[0] == f"Only a setting found in hindsight kept the budget: {fallback.policy}."
    )
    assert fallback.peak_load < fallback.peak_servers <= 7
    (again,) = replay(trace, policies=fallback.policy, capacity=SERVER)
    assert (again.within_budget, again.servers, again.fallback) == (True, fallback.servers, None)
    assert json.loads(json.dumps(rows[0].to_dict()))["fallback"]["servers"] == again.servers


@pytest.mark.parametrize("size", NEARBY_SIZES)
def test_jobs_that_fill_the_real_server_fit_every_nearby_size(size):
    """Two jobs of half a server share one. On a server a hair smaller, each would need its own."""
    trace = fixed_jobs([[8] * 3] * 6, 60, request=8)
    (row,) = replay(trace, policies="kubernetes", capacity={"cpu": 16 * size})
    assert row.peak_servers == 3


def test_the_number_to_own_is_the_plans(cli, tmp_path):
    trace = generated(1, days=2)
    ours = plan(trace, {"cpu": 1}, budget=0.02)
    own = answer(replay(trace, policies="kubernetes", capacity={"cpu": 1}, budget=0.02))[1]
    assert own.startswith(f"To own: {ours.servers} servers")
    assert own.endswith(f"Without the margin, {ours.least:g} would be enough.")
    options = "--capacity", "cpu=1", "--budget", 0.02, "-p", "kubernetes", "--json"
    (row,) = json.loads(cli("replay", written(trace, tmp_path / "t.csv"), *options).out)
    assert row["servers_to_own"] == ours.servers


def test_with_no_plan_a_replay_says_why(monkeypatch):
    trace = sampled((0, [9] * 3), duration=3, limits=[9], resources=("memory",))
    options = {"policies": "kubernetes", "budget": 1}
    assert (
        "No number to own: job 0 fits on no server: its memory peaks at 9, and a server has at "
        "most 8 for jobs."
    ) in answer(replay(trace, capacity={"memory": 8}, **options))
    monkeypatch.setattr("sbp_gym.score.on_traces.owning._MOST_ROWS", 2)
    assert "left to sbp-gym plan" in str(replay(trace, capacity={"memory": 16}, **options))


def test_the_answer_says_why_owning_takes_more_servers_than_a_policy_ever_uses():
    """Two jobs overflow a server's memory for a moment, which only the policy may allow."""
    rows = [(j, 300 * k, 1, 40 if k == 200 else 2) for j in range(2) for k in range(600)]
    table = pl.DataFrame(rows, ["job", "time", "cpu", "memory"], orient="row")
    server = {"cpu": 16, "memory": 64}
    lines = answer(replay(table, policies="best-fit", capacity=server))
    assert lines[1].endswith("Without the margin, 2 would be enough.")
    assert lines[2] == (
        "The plan never lets a server exceed its memory, but the policies in the table may, within "
        "the budget. So best-fit can peak at only 1 server."
    )
    assert "may, within" not in str(replay(table, policies="best-fit", capacity=server, budget=0))


def test_a_fixed_fleet_is_called_better_only_if_renting_takes_more_servers():
    """Eight jobs that use one core and request a whole server fit on one, but are given eight."""
    trace = fixed_jobs([[1] * 10] * 8, 60, request=16)
    better = "A fixed fleet is better here"
    assert answer(replay(trace, policies="kubernetes", capacity=SERVER))[2].startswith(better)
    assert better not in str(replay(trace, policies="best-fit", capacity=SERVER))
