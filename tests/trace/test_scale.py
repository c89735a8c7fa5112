"""A scale multiplies a trace's load at every time, and so its peaks too."""

import numpy as np
import pytest

from sbp_gym import SBPMeasuredEnv, Trace, replay
from sbp_gym.trace import prepared
from tests.helpers import sampled

DAY = 86400


def of_lives(jobs):
    """A trace of jobs that are each given as (start, end, cores), and request what they use."""
    starts, ends, cores = np.array(jobs, float).T
    return Trace(
        name="lives",
        resources=("cpu",),
        duration=ends.max(),
        interval=0,
        job=np.arange(len(jobs)),
        time=starts,
        demand=cores[:, None],
        ends=ends,
        limits=cores[:, None],
    )


RUSH_STARTS = [DAY * day + 30000 + 30 * job for day in range(5) for job in range(30)]
RUSHES = of_lives(
    [(start, start + 3600, 8) for start in RUSH_STARTS]
    + [(600 * job, 600 * job + 300, 1) for job in range(720)]
)
LONG_JOBS = of_lives(
    [(100 * job, 40000 - 100 * job, 8) for job in range(1, 7)]
    + [(500 * job, 500 * job + 200, 1) for job in range(82)]
)
SHARED_SPIKE = sampled(
    *[(start, [12 if time == 70 else 1 for time in range(start, 90)]) for start in range(1, 41)],
    duration=100,
)


def test_a_rush_grows_with_the_scale():
    """A rush of 30 half-server jobs takes 15 servers at scale 1. The small jobs add one."""
    options = {"policies": "kubernetes", "capacity": {"cpu": 16}}
    peaks = [replay(RUSHES, scale=scale, **options)[0].peak_servers for scale in (1, 2, 4)]
    assert peaks == pytest.approx([16, 31, 61], abs=1)


@pytest.mark.parametrize(
    "trace",
    [
        pytest.param(RUSHES, id="rushes"),
        pytest.param(LONG_JOBS, id="long jobs"),
        pytest.param(SHARED_SPIKE, id="shared spike"),
    ],
)
@pytest.mark.parametrize(
    ("scale", "error"),
    [
        pytest.param(8, 1e-9, id="times 8"),
        pytest.param(0.5, 0.1, id="times 0.5"),
        pytest.param(1.5, 0.04, id="times 1.5"),
        pytest.param(2.25, 0.05, id="times 2.25"),
    ],
)
def test_the_load_and_its_peak_are_multiplied_on_every_seed(trace, scale, error):
    for seed in range(10):
        scaled = prepared(trace, np.inf, scale, seed)
        assert scaled.mean_load == pytest.approx(scale * trace.mean_load, rel=error)
        assert scaled.peak_load == pytest.approx(scale * trace.peak_load, rel=error)


def test_a_fraction_is_unbiased_and_differs_by_seed():
    loads = [prepared(LONG_JOBS, np.inf, 0.3, seed).mean_load[0] for seed in range(300)]
    assert np.mean(loads) == pytest.approx(0.3 * LONG_JOBS.mean_load[0], rel=0.04)
    halves = {frozenset(prepared(RUSHES, np.inf, 0.5, seed).ends) for seed in range(10)}
    assert len(halves) == 10


def test_the_env_plays_the_scaled_load():
    """With a server for each job, the server time is the jobs' total life."""

    def server_time(scale):
        env = SBPMeasuredEnv(
            trace=LONG_JOBS, capacity={"cpu": 16}, scale=scale, horizon=None, reward="servers"
        )
        env.reset(seed=0)
        total, truncated = 0.0, False
        while not truncated:
            _, reward, _, truncated, _ = env.step(0)
            total -= reward
        return total

    assert server_time(3) == pytest.approx(3 * server_time(1))


def test_the_peak_load_is_found_among_changes_that_are_closer_than_an_instant():
    """Each job starts 10⁻⁵ of an interval after the last, and has a sample of 2 and then of 0.

    The first job falls to 0 just as the last one starts, so the peak is 2 for each job.
    """
    jobs = 100_000
    starts = np.arange(jobs) / jobs
    trace = Trace(
        name="staggered",
        resources=("cpu",),
        duration=3,
        interval=1,
        job=np.repeat(np.arange(jobs), 2),
        time=np.column_stack([starts, starts + 1]).ravel(),
        demand=np.tile([[2.0], [0.0]], (jobs, 1)),
        ends=starts + 2,
    )
    assert trace.peak_load == pytest.approx([2 * jobs])
