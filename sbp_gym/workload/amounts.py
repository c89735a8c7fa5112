"""Turning shares of a server back into amounts in the trace's own units.

A recording keeps each demand as a share of a server, in single precision. So 42 of 150 would come
back as 42.0000002. Here an amount that is within that rounding of a whole number becomes the whole
number again, and so does a sum of such amounts.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.support.arrays import Floats
from sbp_gym.support.jit import inlined

MOST_STEPS = 2**21
"""The most steps in a server's capacity that single precision can safely tell apart."""
_ROUNDING = 2.0**-22
"""A bound on the relative error of a share, or of a sum of shares, with room to spare."""
_LARGEST_WHOLE = 2**53
"""Double precision holds every whole number up to this one."""
_ROWS_AT_A_TIME = 4096


class TraceUnits(NamedTuple):
    """What is needed to turn a trace's shares of a server back into the trace's units.

    Attributes:
        capacity: (resources,) one server's amount of each resource.
        step: (resources,) the whole number whose multiples are restored exactly. It is 1, unless
            the capacity is too large for that and all demands have a larger common divisor, as
            whole gibibytes do when they are counted in bytes.
    """

    capacity: Floats
    step: Floats

    @classmethod
    def of(cls, demand: Floats, capacity: Floats) -> "TraceUnits":
        """Make the record for a trace's (rows, resources) demands, on servers of this capacity."""
        steps = [_step_of(column, size) for column, size in zip(demand.T, capacity, strict=True)]
        return cls(capacity.astype(float), np.array(steps, float))


def _step_of(demand: Floats, capacity: float) -> int:
    """The step for one resource's (rows,) demands, as ``TraceUnits.step`` describes it."""
    if capacity <= MOST_STEPS:
        return 1
    divisor = 0
    # Measured use has no large divisor, which its first rows are enough to show.
    for first in range(0, len(demand), _ROWS_AT_A_TIME):
        rows = demand[first : first + _ROWS_AT_A_TIME]
        if (rows % 1).any() or rows.max() > _LARGEST_WHOLE:
            return 1
        divisor = int(np.gcd.reduce(rows.astype(np.int64), initial=divisor))
        if 0 < divisor * MOST_STEPS < capacity:
            return 1
    return divisor or 1


@inlined
def amount_of_share(amounts: TraceUnits, resource: int, share: float) -> float:
    """A share of a server, such as a job's demand or a server's load, in the trace's units."""
    amount, step = share * amounts.capacity[resource], amounts.step[resource]
    whole = np.rint(amount / step) * step
    return float(whole if abs(amount - whole) <= _ROUNDING * amount else amount)
