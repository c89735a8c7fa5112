"""The named costs of contention. Each maps loads, as shares of capacity, to a cost rate."""

from collections.abc import Callable

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.scenario.configurations import FIT_TOLERANCE


def overrun(load: Floats) -> Floats:
    return np.asarray(np.where(load > 1 + FIT_TOLERANCE, load - 1, 0.0).sum(axis=-1))


def overload(load: Floats) -> Floats:
    return np.asarray((load > 1 + FIT_TOLERANCE).any(axis=-1), float)


FORBIDDEN = "forbidden"

# `forbidden` admits no configuration that can overload, so its cost is zero on the table.
COSTS: dict[str, Callable[[Floats], Floats]] = {
    "overrun": overrun,
    "overload": overload,
    FORBIDDEN: overload,
}
