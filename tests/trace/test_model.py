"""A trace that is built by hand is checked before any kernel sees it."""

import numpy as np
import pytest

from sbp_gym import InputError, Trace, replay

SOUND = {
    "name": "mine",
    "resources": ("cpu",),
    "duration": 10,
    "interval": 0,
    "job": [0, 0, 1],
    "time": [0, 4, 5],
    "demand": [[2], [3], [4]],
    "ends": [8, 10],
}


def test_a_sound_trace_plays():
    (result,) = replay(Trace(**SOUND), "bursty", "best-fit", lifetime=np.inf)
    assert (result.servers, result.jobs) == pytest.approx((1, 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ends": [3, 10]}, "job 0 ends at 3, which is not after its last row, at 4"),
        ({"ends": [np.nan, 10]}, "job 0 ends at nan"),
        ({"ends": [8]}, r"ends must have the shape \(2,\)"),
        ({"job": [0, 0, 2]}, "skip no number"),
        ({"job": [1, 0, 0]}, "count from zero"),
        ({"job": [0, 0.5, 1]}, "count from zero"),
        ({"job": []}, "at least one row"),
        ({"time": [4, 0, 5]}, "job 0's rows are not sorted"),
        ({"time": [0, 4, 12]}, "not within the duration"),
        ({"time": [-1, 4, 5]}, "time must be finite and not negative"),
        ({"demand": [2, 3, 4]}, r"demand must have the shape \(3, 1\)"),
        ({"demand": [[2], [np.inf], [4]]}, "demand must be finite"),
        ({"demand": [["2"], ["3"], ["4"]]}, "demand must hold numbers"),
        ({"limits": [[1]]}, r"limits must have the shape \(2, 1\)"),
        ({"resources": "cpu"}, "tuple of names"),
        ({"duration": 0}, "duration"),
        ({"interval": -1}, "interval"),
    ],
)
def test_a_broken_trace_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Trace(**SOUND | change)


def test_a_trace_that_was_changed_in_place_is_refused_too():
    trace = Trace(**SOUND)
    trace.ends[0] = 3
    with pytest.raises(InputError, match="not after its last row"):
        replay(trace, "bursty", "best-fit", lifetime=np.inf)
