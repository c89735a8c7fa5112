"""What an env asks of an observer."""

from typing import Any, Protocol, Self

from sbp_gym.arrays import Floats, Ints, Row
from sbp_gym.cluster import Cluster
from sbp_gym.jit import by_class

MASKED = -1
"""What an action that is not possible decodes to."""


class Observer(Protocol):
    """A NamedTuple. The cluster and the job are of the kind that it reads."""

    def copy_at(self, index: Row) -> Self:
        """One episode's, as a view."""

    def write(self, cluster: Cluster[Any], job: Any, slots: Floats, mask: Ints) -> None:
        """Fill in the observation's slots, and the mask. Asked again, it gives the same."""

    def decode(self, cluster: Cluster[Any], job: Any, action: int) -> int:
        """The server that an action stands for, or MASKED. The job then goes there."""


@by_class
def write(observer: Observer, cluster: Cluster[Any], job: Any, slots: Floats, mask: Ints) -> None:
    observer.write(cluster, job, slots, mask)


@by_class
def decode(observer: Observer, cluster: Cluster[Any], job: Any, action: int) -> int:
    return observer.decode(cluster, job, action)
