"""The cluster's arrays, and what one event does to them."""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints, Records, record_type
from sbp_gym.bound import Bound
from sbp_gym.cluster.shelves import Shelves, move
from sbp_gym.jit import inlined
from sbp_gym.scenario import Scenario
from sbp_gym.workload import OUTSIDE

# The present N, H and Σρ, and then their integrals over time. Regret includes the σ paid.
TOTALS = record_type(
    time=np.float64,
    servers=np.float64,
    cost=np.float64,
    waste=np.float64,
    server_time=np.float64,
    cost_time=np.float64,
    regret=np.float64,
    jobs=np.int64,
    events=np.int64,
)
_RATES = record_type(servers=np.float64, cost=np.float64, waste=np.float64)
_JOB = record_type(server=np.uint32, phase=np.int32)
# By configuration. Adding count × time to ``exits_less_entries`` gives the server time spent there.
_LEDGER = record_type(exits_less_entries=np.float64, placement_regret=np.float64)


class Tables(NamedTuple):
    """What the scenario says of each configuration.

    Column ``phase + 1`` of ``add`` and ``remove`` is that phase's, and column 0, for OUTSIDE,
    changes nothing. ``has_room`` is (phases, configurations).
    """

    rates: Records
    add: Ints
    remove: Ints
    placement_regret: Floats
    has_room: Ints

    @classmethod
    def of(cls, scenario: Scenario, bound: Bound | None, servers: int) -> "Tables":
        table = scenario.configurations
        rates = np.zeros(len(table), _RATES)
        rates["servers"][1:] = 1
        rates["cost"] = _summable(table.cost, servers)
        if bound:
            rates["waste"] = _summable(bound.holding_regret, servers)
        stay = np.arange(len(table))
        return cls(
            rates,
            np.column_stack([stay, table.add.clip(min=0)]).astype(np.uint32),
            np.column_stack([stay, table.remove.clip(min=0)]).astype(np.uint32),
            np.array(bound.placement_regret) if bound else np.zeros(table.add.shape),
            np.ascontiguousarray(table.add.T >= 0, np.int8),
        )


def _summable(values: Floats, terms: int) -> Floats:
    """Round so that sums of this many terms are exact: running totals then never drift."""
    quantum = 2.0 ** (math.frexp(values.max() * terms)[1] - 52)
    return np.asarray(np.round(values / quantum) * quantum)


class Cluster(NamedTuple):
    """Each array but those of ``tables`` may have a leading axis of independent copies."""

    tables: Tables
    shelves: Shelves
    jobs: Records
    ledger: Records
    totals: Records

    @classmethod
    def allocate(cls, scenario: Scenario, bound: Bound | None, jobs: int, copies: int) -> "Cluster":
        """Room for this many jobs at once, each on its own server, and one idle server."""
        size = len(scenario.configurations)
        return cls(
            Tables.of(scenario, bound, jobs),
            Shelves.allocate(size, jobs + 1, copies),
            np.zeros((copies, jobs), _JOB),
            np.zeros((copies, size), _LEDGER),
            np.zeros((copies, 1), TOTALS),
        )

    def copy_at(self, index: int) -> "Cluster":
        shelves = Shelves(self.shelves.count[index], self.shelves.nodes[index])
        return Cluster(
            self.tables, shelves, self.jobs[index], self.ledger[index], self.totals[index]
        )

    def clear(self) -> None:
        self.shelves.clear()
        self.jobs["phase"] = OUTSIDE
        self.ledger.view(np.uint8)[:] = self.totals.view(np.uint8)[:] = 0

    def server_time(self) -> Floats:
        """By configuration, since time zero."""
        time = self.ledger["exits_less_entries"] + self.shelves.count * self.totals["time"]
        return np.asarray(time * self.tables.rates["servers"])


@inlined
def pass_time(cluster: Cluster, time: float) -> None:
    totals = cluster.totals[0]
    elapsed = time - totals["time"]
    totals["time"] = time
    totals["server_time"] += elapsed * totals["servers"]
    totals["cost_time"] += elapsed * totals["cost"]
    totals["regret"] += elapsed * totals["waste"]


@inlined
def admit(cluster: Cluster, job: int, phase: int, server: int) -> None:
    """Give a job its server, and pay for the choice. ``apply_event`` does the rest."""
    config = cluster.shelves.nodes[np.uint32(server)]["config"]
    regret = cluster.tables.placement_regret[config, np.uint32(phase)]
    cluster.totals[0]["regret"] += regret
    cluster.ledger[config]["placement_regret"] += regret
    cluster.jobs[job]["server"] = server


@inlined
def apply_event(cluster: Cluster, event: Records) -> tuple[int, int]:
    """Return the job's server, and that server's new configuration."""
    tables, totals, job = cluster.tables, cluster.totals[0], cluster.jobs[event["job"]]
    old_phase, new_phase, server = event["old_phase"], event["new_phase"], job["server"]
    job["phase"] = new_phase
    old = cluster.shelves.nodes[server]["config"]
    new = tables.add[tables.remove[old, np.uint32(old_phase + 1)], np.uint32(new_phase + 1)]
    move(cluster.shelves, server, new)
    cluster.ledger[old]["exits_less_entries"] += totals["time"]
    cluster.ledger[new]["exits_less_entries"] -= totals["time"]
    before, after = tables.rates[old], tables.rates[new]
    totals["servers"] += after["servers"] - before["servers"]
    totals["cost"] += after["cost"] - before["cost"]
    totals["waste"] += after["waste"] - before["waste"]
    totals["jobs"] += int(old_phase == OUTSIDE) - int(new_phase == OUTSIDE)
    totals["events"] += 1
    return server, new
