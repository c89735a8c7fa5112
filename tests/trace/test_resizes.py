"""A policy sees the request that is in force at the time."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import polars as pl
import pytest

from sbp_gym import read_trace, replay
from sbp_gym.trace.resample import prepared

pytestmark = pytest.mark.kernels
CORES = 16


def two_jobs(early):
    """a uses 2 cores, and asks for 10 from its fifth sample on. b arrives two samples later."""
    rows = [("a", 30 * k, 2, 10 if k > 3 else early) for k in range(9)]
    rows += [("b", 30 * k, 1, 1) for k in range(6, 9)]
    return read_trace(pl.DataFrame(rows, ["job", "time", "cpu", "cpu_limit"], orient="row"))


def seen_at_arrivals(trace, **options):
    """At each arrival: the time, the job's request, and the others' total request, in cores."""
    seen = []

    def spy(observation, info):
        cluster = info["cluster"]
        by_job = sum(cluster.limit(job)[0] for job in cluster.jobs(1)) if cluster.num_jobs else 0
        assert cluster.servers.limit.sum() == pytest.approx(by_job)
        seen.append((cluster.time, info["limit"][0] * CORES, by_job * CORES))
        return int(cluster.num_jobs > 0)

    spy.measured = True
    replay(trace, policies=[spy], capacity={"cpu": CORES}, progress=False, seeds=1, **options)
    return seen


@pytest.mark.parametrize(
    ("early", "at_arrival"),
    [
        pytest.param(None, 2, id="none at first"),
        pytest.param(0, 2, id="zero at first"),
        pytest.param(4, 4, id="raised"),
        pytest.param(12, 12, id="lowered"),
    ],
)
def test_a_later_request_is_not_shown_early_and_counts_once_stated(early, at_arrival):
    trace = two_jobs(early)
    assert seen_at_arrivals(trace) == [(0, at_arrival, 0), (180, 1, 10)]
    assert any("another request later" in note for note in trace.notes)


def test_a_window_begins_with_the_request_then_in_force():
    assert seen_at_arrivals(two_jobs(4).window(5 / 9, 1)) == [(0, 10, 0), (30, 1, 10)]
    assert two_jobs(4).window(0, 1 / 3).limits.tolist() == [[4]]


def test_a_copy_with_other_requests_drops_the_originals_resizes():
    trace = two_jobs(4)
    assert replace(trace, name="same").row_limits is not None
    doubled = replace(trace, limits=2 * trace.limits)
    assert seen_at_arrivals(doubled) == [(0, 8, 0), (180, 2, 8)]
    assert "dropped" in doubled.notes[-1]


def random_trace(seed):
    rng, rows = np.random.default_rng(seed), []
    for job in range(40):
        start = 10 * job + int(rng.integers(5))
        for sample in range(rng.integers(1, 12)):
            request = int(rng.integers(1, 9)) if rng.random() < 0.4 else None
            rows.append((f"{job:02}", start + 10 * sample, int(rng.integers(1, 4)), request))
    return rows, read_trace(pl.DataFrame(rows, ["job", "time", "cpu", "cpu_limit"], orient="row"))


@pytest.mark.parametrize("seed", range(3))
def test_random_resizes_match_a_plain_count_of_the_requests_in_force(seed):
    rows, trace = random_trace(seed)
    arrivals = {}
    for job, time, _, _ in rows:
        arrivals.setdefault(job, time)

    def request_at(job, now):
        own = [row for row in rows if row[0] == job]
        stated = [request for _, time, _, request in own if request and time <= now]
        is_present = own[0][1] <= now < own[-1][1] + 10
        return is_present * (stated[-1] if stated else own[0][2])

    expected = [
        (
            now - rows[0][1],
            request_at(job, now),
            sum(request_at(j, now) for j in arrivals if j != job),
        )
        for job, now in arrivals.items()
    ]
    assert seen_at_arrivals(trace) == expected


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"scale": 2}, id="copies"),
        pytest.param({"lifetime": 40}, id="made-up arrivals"),
    ],
)
def test_resampled_jobs_keep_their_resizes(options):
    _, trace = random_trace(0)
    written_out = prepared(trace, **options)
    assert written_out.row_limits is not None
    assert seen_at_arrivals(trace, **options) == seen_at_arrivals(written_out)


def test_the_measured_env_follows_a_resize():
    env = gym.make("SBPMeasured-v0", trace=two_jobs(4), capacity={"cpu": CORES}, horizon=None)
    env.reset(seed=0)
    env.step(0)
    assert env.unwrapped.cluster.servers.limit.tolist() == [[10 / CORES]]
