"""A cluster: where each job is, the running totals, and the books that say what servers cost.

There are two ways to keep the books: by each server's configuration, and by its measured load.
Everything else about a cluster is the same for both.
"""

from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from sbp_gym.arrays import Int32, Record, Records, UInt32, erase
from sbp_gym.cluster.shelves import Shelves
from sbp_gym.jit import by_class, inlined
from sbp_gym.workload import OUTSIDE, Event, Job


class Totals(Record):
    """Sums over the servers, now and over time.

    Attributes:
        time: the clock.
        servers: how many are active, N.
        cost: their contention, H.
        waste: their holding regret, Σρ.
        server_time: the integral of ``servers``.
        cost_time: the integral of ``cost``.
        regret: the integral of ``waste``, plus the regret of every placement and every move.
        jobs: how many are present.
        events: how many there have been. A move is two.
        placed: how many jobs have arrived.
        moves: how many times one has been moved.
        is_moving: whether the waiting job has been lifted off a server, and has not just arrived.
        home: that server.
    """

    time: float
    servers: float
    cost: float
    waste: float
    server_time: float
    cost_time: float
    regret: float
    jobs: int
    events: int
    placed: int
    moves: int
    is_moving: bool
    home: Int32


class Placement(Record):
    """Where a job is.

    Attributes:
        server: its server's number.
        phase: its phase, or OUTSIDE if no job has this number now.
    """

    server: UInt32
    phase: Int32


class Books(Protocol):
    """A NamedTuple that works out what each event does to a server's cost.

    It may also have the methods ``admit``, ``expect`` and ``settle``, as below.
    """

    @property
    def shelves(self) -> Shelves:
        """The servers. Those that hold no job are on the shelf IDLE."""

    @property
    def scan_length(self) -> int:
        """The most that a policy may have to look through for one decision."""

    def clear(self) -> None: ...

    def has_room(self, server: int, phase: int) -> bool:
        """Whether one more job, of this phase, is allowed on a server."""

    def post(self, totals: Totals, event: Event, job: Any, server: int) -> int:
        """Enter an event, and bring the totals up to date. Return the server's new shelf.

        The job is of whichever kind the world's workload yields.
        """


_Books_co = TypeVar("_Books_co", bound=Books, covariant=True)


class Cluster(NamedTuple, Generic[_Books_co]):
    """As allocated, its arrays have a leading axis of independent copies.

    Attributes:
        books: what each server holds, and costs.
        jobs: by job number. There is a server for each, and one more, so one is always idle.
        totals: (1,).
    """

    books: _Books_co
    jobs: Records[Placement]
    totals: Records[Totals]

    def clear(self) -> None:
        self.books.clear()
        self.jobs["phase"] = OUTSIDE
        erase(self.totals)


_Books = TypeVar("_Books", bound=Books)


def new_cluster(books: _Books, jobs: int, copies: int) -> Cluster[_Books]:
    return Cluster(books, Placement.zeros(copies, jobs), Totals.zeros(copies, 1))


@by_class
def has_room(books: Books, server: int, phase: int) -> bool:
    return books.has_room(server, phase)


@by_class
def admit(books: Books, totals: Totals, server: int, phase: int) -> None:
    """Pay for the choice of a server, if the books put a price on it."""


@by_class
def post(books: Books, totals: Totals, event: Event, job: Job, server: int) -> int:
    return books.post(totals, event, job, server)


@by_class
def expect(books: Books, soon: int, later: int, later_server: int) -> None:
    """A hint that events of two jobs are coming, for books that prefetch."""


@by_class
def settle(books: Books, totals: Totals) -> None:
    """Bring the totals' regret up to date, for books that do not keep it so at each event."""


@inlined
def pass_time(totals: Totals, time: float) -> None:
    elapsed = time - totals.time
    totals.time = time
    totals.server_time += elapsed * totals.servers
    totals.cost_time += elapsed * totals.cost
    totals.regret += elapsed * totals.waste
