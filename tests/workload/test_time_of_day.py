"""Arrivals by the time of day."""

import numpy as np
import pytest

from sbp_gym.workload.time_of_day import count_at_time_of_day, count_by_time_of_day


@pytest.mark.kernels
def test_an_arrival_is_shared_by_its_nearest_knots_and_can_be_taken_back():
    """The knots are at 0, 6, 12 and 18 hours. 46.5 is 22.5 on the second day."""
    counts = np.zeros(4)
    count_by_time_of_day(counts, np.array([6.0, 9.0, 46.5]), 24.0)
    assert counts.tolist() == [0.75, 1.5, 0.5, 0.25]
    count_at_time_of_day(counts, 9.0, 24.0, -1.0)
    assert counts.tolist() == [0.75, 1, 0, 0.25]
