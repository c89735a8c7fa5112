"""The hour-long windows in which replays and plans look for their worst hour.

A budget is a mean over the whole trace, and a mean hides a burst. The windows overlap, so that a
burst is not split between two of them just because it straddles the hour.
"""

import math

import numpy as np

from sbp_gym.support.arrays import Floats

HOUR = 3600.0
_WINDOWS_IN_AN_HOUR = 12
"""How many windows start in each hour of a trace, which is one every five minutes."""
_USUAL_MOST_WINDOWS = 10_000
"""A trace that would have more windows than this gets fewer in each hour, but at least one."""
_MOST_HOURS = 20_000
"""The longest trace that has windows. Beyond it, reading them takes longer than playing it."""


def hour_windows(duration: float) -> Floats:
    """(windows, 2) the start and end of each window in a run of this length, in seconds.

    A run that is shorter than an hour is one window, and a very long one has none.
    """
    if duration > _MOST_HOURS * HOUR:
        return np.zeros((0, 2))
    in_an_hour = max(min(int(_USUAL_MOST_WINDOWS * HOUR / duration), _WINDOWS_IN_AN_HOUR), 1)
    step, last_start = HOUR / in_an_hour, max(duration - HOUR, 0)
    # Counting in steps makes one window's end exactly a later one's start, so it is read once.
    starts = np.arange(math.ceil(last_start / step))
    windows = step * np.column_stack([starts, starts + in_an_hour])
    return np.vstack([windows.clip(max=duration), [last_start, duration]])
