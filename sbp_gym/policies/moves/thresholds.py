"""The usual rule for moves on a scenario: relieve servers above one load, and drain those below
another.

The env uses it to offer moves to an agent. With best-fit it is the baseline, ``best-fit-moving``.
That sets both thresholds by its *eagerness*, from 0 to 1, which falls as moves are overspent.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import (
    Change,
    MeasuredDispatcher,
    TabulatedCluster,
    choose,
    observe,
)
from sbp_gym.cluster.budget import MoveAccount, move_account, move_debt
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.policies.budget import TUNED
from sbp_gym.policies.heuristics.fitting import FittingOnConfigurations
from sbp_gym.policies.heuristics.selectors.best_fit import BestFit
from sbp_gym.scenario import FIT_TOLERANCE, NO_ROOM, Configurations
from sbp_gym.support.arrays import Floats, Ints, Records, Shared
from sbp_gym.support.errors import InputError
from sbp_gym.support.jit import inlined
from sbp_gym.workload import Job
from sbp_gym.world import MeasuredStart, Start

OFFERED_BELOW = 0.5
"""The load, as a share of capacity, up to which an env offers a server's jobs for draining."""
_MOST_DRAINED = 0.6
"""The baseline drains servers whose load is below this times its eagerness."""
_MOST_EXCESS = 1.0
"""The baseline relieves servers whose load is above 1 + this × (1 − eagerness)."""
_EAGERNESS_PER_DEBT = 0.3
"""The fall in the log-odds of the eagerness for each unit of ``move_debt``."""
_MOST_MOVE_DEBT = 15.0
"""The baseline makes no moves once ``move_debt`` has reached this."""


def phases_to_lift(table: Configurations) -> Ints:
    """(configurations,) the phase of the job that a server gives up first, or NOBODY if it is
    empty.

    A server with contention gives up the job whose loss leaves the least contention, and of those
    the smallest. Any other gives up its largest job.
    """
    left = np.where(table.remove == NO_ROOM, np.inf, table.cost[table.remove])
    load_left = table.load.max(axis=1)[table.remove]
    order = np.lexsort((np.where(table.cost[:, None] > 0, -load_left, load_left), left))
    return np.where(table.is_empty, NOBODY, order[:, 0])


def usual_offers(table: Configurations) -> Ints:
    """(configurations,) the phase of the job that an env offers to move off a server, or NOBODY.

    It offers one only from servers that have contention or are at most half full.
    """
    is_low = table.load.max(axis=1) <= OFFERED_BELOW + FIT_TOLERANCE
    return np.where(is_low | (table.cost > 0), phases_to_lift(table), NOBODY)


class TableMover(NamedTuple):
    """A rule for which job to lift off a server, read from a table.

    ``phases`` is (configurations,): the phase of that job, or NOBODY.
    """

    phases: Shared[Ints]

    def phase_to_lift(self, cluster: TabulatedCluster, server: int) -> int:
        return int(self.phases[cluster.accounting.groups.nodes[server].group])


class _ByThresholds(NamedTuple):
    """The dispatcher of ``best-fit-moving``.

    Attributes:
        placing: best-fit's dispatcher, which chooses the servers.
        phases: (configurations,) the phase of the job that each gives up first.
        loads: (configurations,) the load in the tightest resource, as a share of capacity.
        account: (1,) the spending of the budget of moves.
    """

    placing: FittingOnConfigurations
    phases: Ints
    loads: Floats
    account: Records[MoveAccount]

    def choose(self, cluster: TabulatedCluster, job: Job) -> int:
        return choose(self.placing, cluster, job)

    def observe(self, change: Change) -> None:
        observe(self.placing, change)

    def phase_to_lift(self, cluster: TabulatedCluster, server: int) -> int:
        configuration = cluster.accounting.groups.nodes[server].group
        is_beyond = _is_beyond_thresholds(self, cluster, self.loads[configuration])
        return int(self.phases[configuration]) if is_beyond else NOBODY

    def rehome(self, cluster: TabulatedCluster, job: Job) -> int:
        """The server for a lifted job: best-fit's choice, or its home if it should not move.

        A job from a server that is being drained goes only to a fuller one.
        """
        nodes, home = cluster.accounting.groups.nodes, cluster.totals[0].home
        load = self.loads[cluster.accounting.tables.add[nodes[home].group, job.phase + 1]]
        if not _is_beyond_thresholds(self, cluster, load):
            return home
        server = choose(self.placing, cluster, job)
        is_fuller = self.loads[nodes[server].group] > self.loads[nodes[home].group]
        return server if load > 1 or is_fuller else home


@inlined
def _is_beyond_thresholds(state: _ByThresholds, cluster: TabulatedCluster, load: float) -> bool:
    """Whether a server at this load should be drained or relieved, given the moves spent so far."""
    if _MOST_DRAINED < load <= 1 + FIT_TOLERANCE:
        return False
    debt = move_debt(state.account[0], cluster.totals[0])
    eagerness = 1 / (1 + math.exp(_EAGERNESS_PER_DEBT * debt))
    is_beyond = load < _MOST_DRAINED * eagerness or load > 1 + _MOST_EXCESS * (1 - eagerness)
    return is_beyond and debt < _MOST_MOVE_DEBT


class BestFitMoving(BestFit):
    """Tuned best-fit that also moves jobs off overloaded servers, and off nearly empty ones.

    Both thresholds of load are set by feedback on the budget of moves. It runs only on scenarios.
    """

    name = "best-fit-moving"
    moves = True

    def __init__(self, limit: float | str = TUNED) -> None:
        super().__init__(limit)

    def on_configurations(self, start: Start) -> _ByThresholds:  # type: ignore[override]
        table, now = start.scenario.configurations, start.cluster.totals[0]
        account = move_account(start.scenario, now, start.aim)
        placing = super().on_configurations(start)
        return _ByThresholds(placing, phases_to_lift(table), table.load.max(axis=1), account)

    def on_load(self, start: MeasuredStart) -> MeasuredDispatcher:  # type: ignore[override]
        raise InputError(f"{self.name} is for scenarios; on a trace, try cloudsim-thr")
