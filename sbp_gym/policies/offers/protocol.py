"""What a selector may ask of the offers, and what they tell it."""

from typing import Any, NamedTuple, Protocol

from sbp_gym.arrays import Floats, Int32, Record, Records, UInt32
from sbp_gym.cluster import Cluster
from sbp_gym.jit import by_class

EVERY = 2**31
"""As the number of offers wanted."""


class Request(NamedTuple):
    """A job in search of a server. The cluster and the job are of the kind that the offers read."""

    cluster: Cluster[Any]
    job: Any
    ceiling: float


class Offer(Record):
    """One server that the job fits, or several that are alike, or a new one.

    Attributes:
        handle: what the offers know it by.
        servers: how many active servers it stands for; 0 for a new one.
        merit: higher is fuller, or else better by the policy's own ranking.
    """

    handle: UInt32
    servers: Int32
    merit: float


class Offers(Protocol):
    """A NamedTuple.

    For selectors that keep an index of their own, each server has a *need* in each of some columns.
    A job fits where no need is above its *allowance*, in any of the job's columns.
    """

    @property
    def listed(self) -> Records[Offer]:
        """What ``gather`` found."""

    def gather(self, request: Request, wanted: int) -> int:
        """List offers, and return how many. They include the ``wanted`` of highest merit.

        Opening a server counts among them.
        """

    def server_in(self, request: Request, offer: Offer, rank: int) -> int:
        """One of the servers that an offer stands for. ``rank`` counts them from zero."""

    def columns_of(self, request: Request) -> tuple[int, int]:
        """The job's first column, and the one after its last."""

    def allowance(self, request: Request, column: int) -> float: ...

    def needs_now(self, cluster: Cluster[Any]) -> Floats:
        """(columns, servers), with inf for one that takes no job. Changes go to ``take_note``."""


class Selector(Protocol):
    """A NamedTuple that picks among offers. It may also have the method ``take_note``."""

    def select(self, offers: Any, request: Request) -> int:
        """The server for the job. A selector may take any Offers, or only those of one kind."""


@by_class
def gather(offers: Offers, request: Request, wanted: int) -> int:
    return offers.gather(request, wanted)


@by_class
def server_in(offers: Offers, request: Request, offer: Offer, rank: int) -> int:
    return offers.server_in(request, offer, rank)


@by_class
def columns_of(offers: Offers, request: Request) -> tuple[int, int]:
    return offers.columns_of(request)


@by_class
def allowance(offers: Offers, request: Request, column: int) -> float:
    return offers.allowance(request, column)


@by_class
def select(selector: Selector, offers: Offers, request: Request) -> int:
    return selector.select(offers, request)


@by_class
def take_note(selector: Selector, server: int, column: int, need: float) -> None:
    """A server's need has changed."""
