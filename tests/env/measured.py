"""What the tests of both forms of SBPMeasured-v1 share."""

import numpy as np

from sbp_gym import Trace

ID = "SBPMeasured-v1"
CAPACITY = {"cpu": 4, "memory": 4}


def ragged(seed=0, jobs=150, interval=10.0, limits=True):
    """A trace of jobs whose samples are not aligned, some of which outlive the trace."""
    rng = np.random.default_rng(seed)
    samples = rng.geometric(0.15, jobs)
    starts = np.sort(rng.uniform(0, 600, jobs))
    job = np.repeat(np.arange(jobs), samples)
    steps = np.concatenate([np.arange(count) for count in samples])
    trace = Trace(
        name="jobs",
        resources=tuple(CAPACITY),
        job=job,
        time=starts[job] + 10 * steps,
        demand=rng.uniform(0, 1.5, (len(job), 2)).astype(np.float32),
        ends=starts + 10 * samples,
        duration=float((starts + 10 * samples).max()),
        interval=interval,
        limits=np.full((jobs, 2), 2.0) if limits else None,
    )
    return trace.window(0, 0.8)


def totals_of(env):
    return env.unwrapped._episodes.simulation(0).cluster.totals[0]
