"""Moves on traces: CloudSim's rules on cases worked out by hand, and priced moves."""

import numpy as np
import pytest

import sbp_gym
from sbp_gym.policies.moves.cloudsim import forecast_weights
from sbp_gym.trace.generated import CAPACITY, generated_trace
from tests.helpers import sampled


def played(policy, *demands, limits, moves=100):
    """Replay jobs that all start at time zero on servers of capacity 100, and return the result."""
    jobs = [(0, own) for own in demands]
    trace = sampled(*jobs, duration=len(demands[0]), limits=limits)
    (row,) = sbp_gym.replay(trace, policies=[policy], capacity={"cpu": 100}, moves=moves)
    return row


@pytest.mark.kernels
def test_thr_sheds_the_smallest_job_at_its_next_sample():
    """The load is 110 from time 2. A round sees that at 3, and the job of 30 leaves then."""
    row = played("cloudsim-thr", [40, 40, 80, 80, 80], [30] * 5, limits=[80, 30])
    assert (row.servers, row.moves) == (pytest.approx((3 * 1 + 2 * 2) / 5), 0.5)
    assert row.cost == pytest.approx(0.1 / 7)


def test_thr_empties_a_server_only_if_all_its_jobs_fit_elsewhere():
    fits = played("cloudsim-thr", [70, 40, 40, 40], [20] * 4, [15] * 4, limits=[70, 20, 15])
    assert (fits.servers, fits.moves) == (pytest.approx(1.5), pytest.approx(2 / 3))
    too_full = played("cloudsim-thr", [70, 50, 50, 50], [20] * 4, [15] * 4, limits=[70, 20, 15])
    assert (too_full.servers, too_full.moves) == (pytest.approx(2), 0)


def test_lr_acts_on_a_trend_that_thr_does_not_see():
    """The load rises by 2 a sample from 50. At 82 the forecast is 84, and 1.2 times that is 101."""
    assert forecast_weights() @ (3 + 2 * np.arange(10)) == pytest.approx(23)
    rising = 30 + 2 * np.arange(20)
    row = played("cloudsim-lr", rising, [20] * 20, limits=[70, 20])
    assert row.servers == pytest.approx((17 * 1 + 3 * 2) / 20)
    calm = played("cloudsim-thr:threshold=0.9", rising, [20] * 20, limits=[70, 20])
    assert calm.moves == 0


def test_too_many_moves_are_over_budget():
    row = played("cloudsim-thr", [40, 40, 60, 60], [30] * 4, limits=[80, 30], moves=0.1)
    assert (row.cost, row.moves, row.within_budget) == (0, 0.5, False)


@pytest.mark.kernels
@pytest.mark.parametrize("moves", [0.1, 1])
@pytest.mark.parametrize("spec", ["index", "learned"])
@pytest.mark.long
@pytest.mark.thorough_except("index-1")
def test_moves_save_servers_within_both_budgets(spec, moves):
    ratios = []
    for seed in range(6):
        trace = generated_trace(seed, 60)
        (fixed,) = sbp_gym.replay(trace, policies=[spec], capacity=CAPACITY)
        (moving,) = sbp_gym.replay(trace, policies=[spec], capacity=CAPACITY, moves=moves)
        assert moving.within_budget
        assert 0 < moving.moves <= moves
        assert moving.servers >= moving.load_bound
        ratios.append(moving.servers / fixed.servers)
    assert np.mean(ratios) < 0.95


@pytest.mark.long
def test_with_moves_index_keeps_the_budget_of_a_fleet_that_starts_idle():
    """Forty jobs use a fiftieth of their requests. Later half of them wake, and use all of it."""
    sleeping, waking = [0.5] * 600, [0.5] * 300 + [25] * 300
    row = played("index", *[sleeping, waking] * 20, limits=[25] * 40, moves=2)
    assert row.servers < 6
    assert row.cost < 0.02


def test_moves_work_where_rows_mark_exact_changes_and_with_a_scenario():
    trace = sbp_gym.record_trace("bursty", 100, horizon=40)
    rows = sbp_gym.replay(trace, "bursty", ["index", "jrs", "best-fit-tuned"], moves=0.5)
    assert rows["index"].servers < 0.95 * rows["best-fit-tuned"].servers
    assert rows["index"].within_budget
    assert rows["jrs"].moves == rows["best-fit-tuned"].moves == 0
