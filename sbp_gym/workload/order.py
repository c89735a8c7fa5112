"""The order of the events that share an instant in a trace. Replays and plans both keep it.

Jobs leave, then running jobs take their new samples, and then jobs arrive. Within each of those
three steps, jobs go in the order of the trace. docs/reference/event-order.md gives the details.
"""

import numpy as np

from sbp_gym.support.arrays import Floats

SAME_INSTANT = 1e-4
"""How near two times must be to count as one instant, in sampling intervals.

A job's end is a time plus the interval, so rounding can put it just after another job's sample.
"""
_LONGEST_LEAD = 0.25
"""The most by which a departure is ordered early, as a share of its job's last sample."""


def departure_turns(ends: Floats, last_samples: Floats, interval: float) -> Floats:
    """(jobs,) the time by which each job's departure is sorted among the other events.

    It is a little before the job's end, so that the job leaves before the samples of that instant.
    It is always after the start of the job's own last sample, which ``last_samples`` gives.
    """
    lead = np.minimum(SAME_INSTANT * interval, _LONGEST_LEAD * (ends - last_samples))
    return np.asarray(np.maximum(ends - lead, np.nextafter(last_samples, np.inf)))
