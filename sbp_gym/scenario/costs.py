"""The named costs of contention. One definition serves the table and, compiled, a trace's meter."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.scenario.configurations import FIT_TOLERANCE


class Cost(Protocol):
    """An empty NamedTuple, whose method works alike on numbers and on arrays."""

    def charge(self, cost: Any, excess: Any) -> Any:
        """A server's cost so far, with one more resource that is this share over capacity."""


class Overrun(NamedTuple):
    def charge(self, cost: Any, excess: Any) -> Any:
        return cost + excess


class Overload(NamedTuple):
    def charge(self, cost: Any, excess: Any) -> Any:
        return np.maximum(cost, np.sign(excess))


FORBIDDEN = "forbidden"

# `forbidden` admits no configuration that can overload, so its cost is zero on the table.
COSTS: dict[str, Cost] = {"overrun": Overrun(), "overload": Overload(), FORBIDDEN: Overload()}


def costs_of(cost: Cost, load: Floats) -> Floats:
    """``load`` is (configurations, resources), in shares of capacity."""
    total = np.zeros(len(load))
    for excess in np.where(load > 1 + FIT_TOLERANCE, load - 1, 0.0).T:
        total = cost.charge(total, excess)
    return total
