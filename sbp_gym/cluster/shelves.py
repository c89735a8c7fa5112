"""Numbered servers, sorted by configuration, with constant-time moves."""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Ints, Records, record_type
from sbp_gym.jit import inlined

_NODE = record_type(config=np.uint32, next=np.uint32, previous=np.uint32)


class Shelves(NamedTuple):
    """A circular list of servers for each configuration; idle servers are on shelf 0.

    ``nodes`` holds the servers and then each shelf's head. Both arrays may have a leading axis of
    independent copies.
    """

    count: Ints  # type: ignore[assignment]
    nodes: Records

    @classmethod
    def allocate(cls, configurations: int, servers: int, *copies: int) -> "Shelves":
        count = np.zeros((*copies, configurations), np.int32)
        return cls(count, np.zeros((*copies, servers + configurations), _NODE))

    @property
    def configs(self) -> Ints:
        """Each server's configuration."""
        return self.nodes["config"][: len(self.nodes) - len(self.count)]

    def clear(self) -> None:
        """Make every server idle, the lowest number first in line."""
        servers = len(self.configs)
        self.count[:], self.count[0] = 0, servers
        self.nodes["config"] = 0
        after, before = self.nodes["next"], self.nodes["previous"]
        after[:] = before[:] = np.arange(len(self.nodes), dtype=np.uint32)
        after[:servers] += 1
        before[1 : servers + 1] -= 1
        after[servers], before[0] = 0, servers


@inlined
def head(shelves: Shelves, config: int) -> np.uint32:
    return np.uint32(len(shelves.nodes) - len(shelves.count) + config)


@inlined
def any_server(shelves: Shelves, config: int) -> int:
    """The server that entered this configuration last. There must be one."""
    return int(shelves.nodes[head(shelves, config)]["next"])


@inlined
def move(shelves: Shelves, server: int, config: int) -> None:
    nodes = shelves.nodes
    node = nodes[np.uint32(server)]
    before, after = node["previous"], node["next"]
    nodes[before]["next"], nodes[after]["previous"] = after, before
    shelves.count[node["config"]] -= 1
    shelves.count[np.uint32(config)] += 1
    shelf = head(shelves, config)
    first = nodes[shelf]["next"]
    node["config"], node["previous"], node["next"] = config, shelf, first
    nodes[first]["previous"] = nodes[shelf]["next"] = server
