"""The interface of an observer, and the functions through which kernels call its methods."""

from typing import Any, Protocol

from sbp_gym.cluster import Cluster, open_server
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.jit import by_class, inlined

MASKED = -1
"""What ``decode`` returns, in place of a server, for an action that is not possible."""


class Observer(Protocol):
    """Translates between a cluster and an agent: it writes observations, and decodes actions.

    An observer is a NamedTuple, so that kernels can use it. Each works with one kind of cluster and
    job. Where servers have types, it also has the method ``cheapest_server``.
    """

    def write(self, cluster: Cluster[Any], job: Any, slots: Floats, mask: Ints) -> None:
        """Fill in the observation and the mask. A second call for the same job gives the same."""

    def decode(self, cluster: Cluster[Any], job: Any, action: int) -> int:
        """The server that an action stands for, or MASKED. Call it only to place the job."""

    def stay_action(self, cluster: Cluster[Any]) -> int:
        """The action that declines a proposed move, by putting the job back on its own server."""


@by_class
def write(observer: Observer, cluster: Cluster[Any], job: Any, slots: Floats, mask: Ints) -> None:
    observer.write(cluster, job, slots, mask)


@by_class
def decode(observer: Observer, cluster: Cluster[Any], job: Any, action: int) -> int:
    return observer.decode(cluster, job, action)


@by_class
def stay_action(observer: Observer, cluster: Cluster[Any]) -> int:
    return observer.stay_action(cluster)


@by_class
def reward_of(observer: Observer, action: int) -> float:
    """The reward that is paid at once for an action, if the observer estimates what each costs."""
    return 0.0


@by_class
def cheapest_server(observer: Observer, cluster: Cluster[Any], job: Any) -> int:
    """An empty server, of the cheapest type that can take the job."""
    return open_server(cluster.accounting)


@inlined
def fallback(observer: Observer, cluster: Cluster[Any], job: Any) -> int:
    """The server that a masked action leads to: a new one, or in a move the job's own."""
    totals = cluster.totals[0]
    return int(totals.home) if totals.is_moving else cheapest_server(observer, cluster, job)
