"""Synthetic traces for tests, with features that Markov scenarios lack.

They have heavy-tailed lives, batches, jobs that start low and grow, requests that are tight, loose
or absent, a daily cycle and quiet spells. The seed picks how much of each. A server has a capacity
of one.
"""

import numpy as np
from scipy.signal import lfilter

from sbp_gym import Trace

DAY = 288
"""The number of samples in a day."""


def generated(seed, days=14, jobs_present=None):
    rng = np.random.default_rng([seed, 2**32])
    ticks = days * DAY
    mean_life = np.exp(rng.uniform(np.log(15), np.log(120)))
    life_spread = rng.uniform(0.7, 1.7)
    batch_size = rng.choice([1, 1, 3, 8])
    usual_request = np.exp(rng.uniform(np.log(0.08), np.log(0.3)))
    use_of_request = rng.choice([0.1, 0.3, 0.6])
    noise, persistence = rng.uniform(0.1, 0.7), rng.choice([0.3, 0.8, 0.97])
    ramp = rng.choice([0.01, 0.01, 2, 6])
    present = jobs_present or np.exp(rng.uniform(np.log(30), np.log(250)))

    cycle = 1 + rng.uniform(0, 0.7) * np.sin(2 * np.pi * np.arange(ticks) / DAY)
    is_quiet = np.repeat(rng.random(days) < rng.choice([0, 0.3]), DAY)
    rates = present / mean_life / batch_size * cycle * np.where(is_quiet, 0.1, 1)
    batch_starts = np.repeat(np.arange(ticks), rng.poisson(rates))
    batches = len(batch_starts)
    batch = np.repeat(np.arange(batches), rng.geometric(1 / batch_size, batches))
    starts = batch_starts[batch]

    def shared(deviation):
        """Log-normal factors of mean one, which are much alike within a batch."""
        draws = 0.9 * rng.normal(size=batches)[batch] + 0.436 * rng.normal(size=len(batch))
        return np.exp(deviation * draws - deviation**2 / 2)

    lives = np.minimum(np.ceil(mean_life * shared(life_spread)).astype(int), ticks - starts)
    requests = (usual_request * 2.0 ** rng.integers(-1, 2, batches))[batch]
    levels = use_of_request * requests * shared(0.6)
    job = np.repeat(np.arange(len(lives)), lives)
    age = np.arange(len(job)) - (lives.cumsum() - lives)[job]
    wander = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.normal(size=len(job)))
    use = levels[job] * np.exp(noise * wander - noise**2 / 2) * (1 - np.exp(-(age + 0.1) / ramp))
    has_requests = rng.random() < 0.7
    return Trace(
        name=f"generated-{seed}",
        resources=("cpu",),
        duration=ticks,
        interval=1,
        job=job,
        time=starts[job] + age,
        demand=np.minimum(use, requests[job]).astype(np.float32)[:, None],
        ends=starts + lives,
        limits=requests[:, None] if has_requests else None,
    )
