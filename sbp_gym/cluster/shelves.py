"""Numbered servers, sorted onto shelves, with constant-time moves from one to another.

What a shelf stands for is up to the owner: a configuration, say, or a level of load.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Ints, Record, Records, UInt32, unsigned
from sbp_gym.jit import inlined

IDLE = 0
"""The shelf of the servers that hold no job. It is also the empty configuration's row."""


class Node(Record):
    """A server, or the head of a shelf, as a link in a circular list.

    Attributes:
        shelf: the one that it is on.
        next: the node after it.
        previous: the node before it.
    """

    shelf: UInt32
    next: UInt32
    previous: UInt32


class Shelves(NamedTuple):
    """Both arrays may have a leading axis of independent copies.

    Attributes:
        sizes: (shelves,) the servers on each.
        nodes: the servers, and then each shelf's head.
    """

    sizes: Ints
    nodes: Records[Node]

    @classmethod
    def allocate(cls, shelves: int, servers: int, *copies: int) -> "Shelves":
        sizes = np.zeros((*copies, shelves), np.int32)
        return cls(sizes, Node.zeros(*copies, servers + shelves))

    @property
    def by_server(self) -> Ints:
        """Each server's shelf."""
        return self.nodes["shelf"][: len(self.nodes) - len(self.sizes)]

    def clear(self) -> None:
        """Make every server idle, the lowest number first in line."""
        servers = len(self.by_server)
        self.sizes[:] = 0
        self.sizes[IDLE] = servers
        self.nodes["shelf"] = IDLE
        after, before = self.nodes["next"], self.nodes["previous"]
        after[:] = before[:] = np.arange(len(self.nodes), dtype=np.uint32)
        after[:servers] += 1
        before[1 : servers + 1] -= 1
        after[servers] = 0
        before[0] = servers


@inlined
def head(shelves: Shelves, shelf: int) -> int:
    return unsigned(len(shelves.nodes) - len(shelves.sizes) + shelf)


@inlined
def any_server(shelves: Shelves, shelf: int) -> int:
    """The server that came onto this shelf last. There must be one."""
    return int(shelves.nodes[head(shelves, shelf)].next)


@inlined
def reshelve(shelves: Shelves, server: int, shelf: int) -> None:
    nodes = shelves.nodes
    node = nodes[unsigned(server)]
    before, after = node.previous, node.next
    nodes[before].next = after
    nodes[after].previous = before
    shelves.sizes[node.shelf] -= 1

    shelves.sizes[unsigned(shelf)] += 1
    shelf_head = head(shelves, shelf)
    first = nodes[shelf_head].next
    node.shelf = shelf
    node.previous = shelf_head
    node.next = first
    nodes[first].previous = server
    nodes[shelf_head].next = server
