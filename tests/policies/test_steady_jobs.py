"""``index`` and ``learned`` stop expecting growth where jobs do not grow, and only there.

The yardsticks are policies that go by present use alone, which is right for jobs that never change.
"""

import numpy as np
import pytest

from sbp_gym import Trace, replay
from tests.helpers import sampled

MINUTES = 1440


def fixed_items(jobs=500, seed=0, sizes=(20, 101), step=1.0, interval=0.0, resources=("cpu",)):
    """Classical online bin packing: one item arrives at each step, and none changes or leaves."""
    demand = np.random.default_rng(seed).integers(*sizes, (jobs, len(resources))).astype(float)
    return Trace(
        name="items",
        resources=resources,
        duration=jobs * step,
        interval=interval,
        job=np.arange(jobs),
        time=np.arange(jobs) * step,
        demand=demand,
        ends=np.full(jobs, jobs * step),
    )


ITEMS = {
    "500 items": {},
    "100 items": {"jobs": 100, "seed": 1},
    "3,000 items": {"jobs": 3000, "seed": 2},
    "small items": {"sizes": (1, 21), "seed": 3},
    "a thousand a second": {"step": 0.001, "seed": 4},
    "sampled": {"step": 300.0, "interval": 300.0, "seed": 5},
    "two resources": {"resources": ("cpu", "memory"), "seed": 6},
}


@pytest.mark.parametrize("spec", ["index", "learned"])
@pytest.mark.parametrize("case", ITEMS)
def test_items_of_fixed_size_are_packed_about_as_best_fit_packs_them(spec, case):
    items = fixed_items(**ITEMS[case])
    capacity = dict.fromkeys(items.resources, 150)
    rows = replay(items, policies=[spec, "best-fit"], capacity=capacity, cost="forbidden")
    assert rows[spec].cost == 0
    assert rows[spec].servers < 1.1 * rows["best-fit"].servers
    assert rows[spec].peak_servers < 1.1 * rows["best-fit"].peak_servers


def day_of_batches(seed=0, large=8, small=400, request=16, noise=0.0):
    """Large jobs that use their requests all day, and two batches of small ones that ask alike."""
    rng = np.random.default_rng(seed)
    jobs = [(0, request * rng.uniform(0.8, 1, MINUTES)) for _ in range(large)]
    for number in range(small):
        start, use = 500 + 400 * (number % 2) + rng.integers(30), rng.uniform(0.05, 0.6)
        life = min(5 + int(rng.exponential(60)), MINUTES - start)
        jobs.append((start, use * rng.uniform(1 - noise, 1 + noise, life)))
    jobs.sort(key=lambda job: job[0])
    return sampled(*jobs, duration=MINUTES, limits=[request] * len(jobs))


DAYS = {
    "400 small jobs": ({}, 64),
    "another seed": ({"seed": 2}, 64),
    "noisy use": ({"seed": 3, "noise": 0.3}, 64),
    "twice the jobs": ({"seed": 4, "large": 16, "small": 800}, 64),
    "larger servers": ({"seed": 6}, 128),
    "smaller requests": ({"seed": 13, "request": 8}, 32),
}


@pytest.mark.parametrize("case", DAYS)
def test_small_jobs_are_not_expected_to_grow_for_asking_as_much_as_large_ones(case):
    options, cores = DAYS[case]
    rows = replay(day_of_batches(**options), policies=["index", "chance"], capacity={"cpu": cores})
    assert rows["index"].within_budget
    assert rows["index"].servers < 1.15 * rows["chance"].servers


def waking_batch(start):
    """A hundred jobs that arrive over half an hour, and grow to their request after 3 minutes."""
    return [(start + number // 3, [0.3] * 3 + [15] * 60) for number in range(100)]


STEADY_FLEETS = {
    "no other jobs": [],
    "old jobs far below their requests": [(0, [0.3] * 400)] * 40,
    "new jobs with no room to grow": [(start, [16] * 20) for start in range(1, 200, 5)],
}


@pytest.mark.parametrize("case", STEADY_FLEETS)
def test_jobs_that_show_nothing_about_growth_do_not_weaken_its_prior(case):
    """The first batch that could grow does so, and ``chance`` is caught out by it."""
    jobs = [*STEADY_FLEETS[case], *waking_batch(250)]
    trace = sampled(*jobs, duration=400, limits=[16] * len(jobs))
    rows = replay(trace, policies=["index", "chance"], capacity={"cpu": 64})
    assert not rows["chance"].within_budget
    assert rows["index"].cost < rows["chance"].cost / 10


@pytest.mark.parametrize("spec", ["index", "learned"])
def test_items_that_do_change_are_given_room(spec):
    """Each item grows by half at its second sample, which overloads best-fit's servers."""
    sizes = np.random.default_rng(0).uniform(20, 60, 200)
    jobs = [(start, [size] + [1.5 * size] * (200 - start)) for start, size in enumerate(sizes)]
    trace = sampled(*jobs, duration=201)
    rows = replay(trace, policies=[spec, "best-fit"], capacity={"cpu": 150})
    assert not rows["best-fit"].within_budget
    assert rows[spec].within_budget
