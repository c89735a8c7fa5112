"""The feasible servers, by configuration. Each phase ranks the configurations once and for all."""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints, Record, Records, Row, UInt32
from sbp_gym.cluster import IDLE, TabulatedCluster, any_server
from sbp_gym.jit import inlined
from sbp_gym.policies.feasible_servers.protocol import Listing, Query
from sbp_gym.scenario import FIT_TOLERANCE, NO_ROOM, Configurations


class _Ranked(Record):
    """A configuration's place in one phase's ranking.

    Attributes:
        configuration: its row.
        need: the least ceiling under which the job fits there.
        least_need: the least need of all up to this place.
    """

    configuration: UInt32
    need: float
    least_need: float


class FeasibleByConfiguration(NamedTuple):
    """FeasibleServers whose handles are configurations, and whose columns are phases.

    Attributes:
        ranking: (phases, configurations) from best to worst.
        first: (phases,) the first place that the job might fit, as of the last ceiling.
        needs: (phases, configurations), with inf for the empty one.
    """

    ranking: Records[_Ranked]
    first: Ints
    needs: Floats
    listed: Records[Listing]

    @classmethod
    def of(cls, table: Configurations, scores: Floats) -> "FeasibleByConfiguration":
        """``scores`` is (phases, configurations), or one row for all. Low is good; inf is never."""
        needs = np.where(scores == np.inf, np.inf, needs_of(table))
        needs[:, IDLE] = 0.0
        order = np.argsort(np.where(needs == np.inf, np.inf, scores), axis=1, kind="stable")
        ranking = _Ranked.zeros(*order.shape)
        ranking["configuration"] = order
        ranking["need"] = np.take_along_axis(needs, order, axis=1)
        ranking["least_need"] = np.minimum.accumulate(ranking["need"], axis=1)
        needs[:, IDLE] = np.inf
        return cls(ranking, np.zeros(len(order), np.uint32), needs, Listing.zeros(len(table)))

    def gather(self, query: Query, wanted: int) -> int:
        servers = query.cluster.accounting.groups.sizes
        return list_fitting(self, servers, query.job.phase, query.ceiling, wanted)

    def server_in(self, query: Query, listing: Listing, rank: int) -> int:
        return any_server(query.cluster.accounting.groups, listing.handle)

    def columns_of(self, query: Query) -> tuple[int, int]:
        return int(query.job.phase), query.job.phase + 1

    def allowance(self, query: Query, column: int) -> float:
        return query.ceiling

    def needs_now(self, cluster: TabulatedCluster) -> Floats:
        return self.needs[:, cluster.accounting.groups.by_server]


@inlined
def list_fitting(
    feasible: FeasibleByConfiguration, servers: Ints, phase: int, ceiling: float, wanted: int
) -> int:
    """``gather``, among the servers that ``servers`` counts by configuration."""
    ranking = feasible.ranking[Row(phase)]
    first = int(feasible.first[phase])
    while first > 0 and ranking[first - 1].least_need <= ceiling:
        first -= 1
    while ranking[first].least_need > ceiling:
        first += 1
    feasible.first[phase] = first

    found = 0
    for ranked in ranking[first:]:
        there = servers[ranked.configuration]
        if (there > 0) & (ranked.need <= ceiling):
            listing = feasible.listed[found]
            listing.handle = ranked.configuration
            listing.servers = 0 if ranked.configuration == IDLE else there
            listing.merit = -found
            found += 1
            if found == wanted:
                break
    return found


def needs_of(table: Configurations) -> Floats:
    """(phases, configurations): the least ceiling under which the job fits there; inf if none."""
    peak = table.load.max(axis=1) / (1 + FIT_TOLERANCE)
    return np.ascontiguousarray(np.where(table.add == NO_ROOM, np.inf, peak[table.add]).T)
