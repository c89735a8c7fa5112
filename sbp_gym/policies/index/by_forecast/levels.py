"""A large cluster's servers, grouped so that a decision need not look at them all.

They are grouped by their forecast load, in *levels*, and then by ``weighted_jobs``, their
age-weighted job count. Those on one level add about the same contention, so only the few with the
highest count, which will stay open longest in any case, are worth trying.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import IDLE, ServerGroups, any_server, regroup
from sbp_gym.support.arrays import Ints
from sbp_gym.support.jit import inlined

LEVELS = 128
"""The number of equal bands of load up to capacity. The last also holds every server above that."""
_COUNT_CLASSES, _FIRST_CLASS_COUNT = 8, 8
"""The number of classes of age-weighted job count on a level, and the count at which the first
ends. Each later class ends at twice the count of the one before.
"""


class LoadLevels(NamedTuple):
    """The servers that can take a job, grouped by forecast load and by age-weighted job count.

    Attributes:
        groups: IDLE for the servers that cannot, and then each level's classes of job count.
        on_level: (levels,) the number of servers on each level.
        listed: the servers that ``best_of_level`` last found.
    """

    groups: ServerGroups
    on_level: Ints
    listed: Ints

    @classmethod
    def of(cls, servers: int, tried_on_a_level: int) -> "LoadLevels":
        groups = ServerGroups.allocate(1 + LEVELS * _COUNT_CLASSES, servers)
        groups.clear()
        return cls(groups, np.zeros(LEVELS, np.int64), np.zeros(tried_on_a_level, np.int64))


@inlined
def level_at(load: float) -> int:
    return min(int(load * LEVELS), LEVELS - 1)


@inlined
def put_on_level(
    levels: LoadLevels, server: int, load: float, weighted_jobs: float, is_open: bool
) -> None:
    """File a server by its load and its age-weighted job count, or as IDLE unless ``is_open``."""
    old, new = int(levels.groups.nodes[server].group), IDLE
    if is_open:
        count_class = min(math.frexp(weighted_jobs / _FIRST_CLASS_COUNT)[1], _COUNT_CLASSES - 1)
        new = 1 + level_at(load) * _COUNT_CLASSES + max(count_class, 0)
    if new != old:
        regroup(levels.groups, server, new)
        if old != IDLE:
            levels.on_level[(old - 1) // _COUNT_CLASSES] -= 1
        if new != IDLE:
            levels.on_level[(new - 1) // _COUNT_CLASSES] += 1


@inlined
def best_of_level(levels: LoadLevels, level: int) -> int:
    """List a level's servers of highest age-weighted job count in ``listed``, and
    return how many.
    """
    wanted: int = min(levels.on_level[level], len(levels.listed))
    group = (level + 1) * _COUNT_CLASSES
    found = 0
    while found < wanted:
        server = any_server(levels.groups, group)
        for _ in range(min(levels.groups.sizes[group], wanted - found)):
            levels.listed[found] = server
            found += 1
            server = levels.groups.nodes[server].next
        group -= 1
    return found
