"""The index policy on configurations, while it runs.

Each occupied configuration gets an index for the waiting job, and the lowest wins:

    index = fixed part + surcharge × contention + Σ over phases of steering × change in backlog

The fixed part is the LP's regret of the placement, plus small terms for draining and waiting. The
budget controller sets the surcharge. The *backlog* of a phase is how many more jobs of it the
servers will soon ask for than the optimum's servers would. *Steering* is a weight that grows with
the backlog, and so favours placements that reduce it.

Opening any server type that the optimum uses may be free of regret, so the mix of types needs
feedback too. A type's *surplus* is the rent committed to it beyond its share in the optimum. It is
treated as one more backlog, so the larger it is, the more it costs to open or refill that type.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.bound import Bound
from sbp_gym.cluster import IDLE, Budget, Change, Tables, TabulatedCluster, after_move, any_server
from sbp_gym.policies.budget import (
    FALLS,
    NO_CONDITIONS,
    OverspendController,
    OverspendLaw,
    Setting,
    output,
)
from sbp_gym.policies.index.by_prices.tables import IndexTerms, without_false_savings
from sbp_gym.support.arrays import Float32, Floats, Ints, Record, Records, Row, unsigned
from sbp_gym.support.jit import inlined
from sbp_gym.workload import Job
from sbp_gym.world import Start

_USUAL_SERVERS = 200
"""The size of cluster for which the Weights are stated."""
_SURCHARGE_UNIT = 0.25
"""The multiple of the LP's price of contention that a surcharge of one adds."""
_STRONGEST_STEERING, _STRONGEST_MIXING = 0.3, 1.0
"""The highest weight on a phase's backlog, and on a server type's surplus."""
_SURCHARGE = Setting(first=math.exp(-1), least=math.exp(-6), most=math.exp(6), when_overspent=FALLS)
"""The range of the controller's output s, which stands for a surcharge of (1 / s − s) / 2."""
_LARGEST = 1e30
"""A number that stands for infinity, and that single precision can hold."""
_NO_ROOM_ABOVE = 1e29
"""An index this high means that the server has no room for the job."""
_RENT_SIZE_POWER = -0.25
"""The weights on rent go with this power of the cluster's size. They serve to break ties, and a
larger cluster stays nearer the optimum, so it needs less of them.
"""


class Weights(NamedTuple):
    """The weights of the terms of the index on a scenario, and the gains of its feedback.

    They are for a cluster of 200 servers and 1,000 jobs. ``PriceIndex.of`` scales them to others.

    Attributes:
        draining: the weight on the rent for keeping the server open longer.
        renting: the weight on the part of that rent which falls in the near future.
        price_power: those two grow with this power of the type's price over the optimum's mean
            price.
        waiting: the weight on the change in the server's holding regret.
        steering: the gain on each phase's backlog.
        discount: the rate, per lifetime, at which later requests for jobs count less in a backlog.
        mixing: the gain on the server types' surpluses.
        steers_both_ways: whether a negative backlog is steered too.
        integral: the integral gain of the feedback on the surcharge for contention.
        proportional: the proportional gain of that feedback.
        move_charge: what a move must gain, as a multiple of the bound's price of a move.
        charge_gain: the rise in that charge's logarithm for each unit of ``move_debt``.
        lingering: the weight on the regret of a server that holds a job which the bound would move.
    """

    draining: float = 0.15
    renting: float = 0.0
    price_power: float = 0.0
    waiting: float = 0.0
    steering: float = 0.1
    discount: float = 3.0
    mixing: float = 0.2
    steers_both_ways: bool = False
    integral: float = 0.3
    proportional: float = 0.3
    move_charge: float = 1.0
    charge_gain: float = 0.2
    lingering: float = 1.0


class Parts(Record):
    """The parts of a placement's index that never change.

    Attributes:
        fixed: the weighted sum of its regret, draining and waiting.
        contention: what the surcharge multiplies.
    """

    fixed: Float32
    contention: Float32


class _Steering(Record):
    """How the weight on one backlog follows from its size.

    Attributes:
        gain: the weight for each unit of backlog.
        least: the lowest that the weight may be.
        most: the highest that it may be.
    """

    gain: float
    least: float
    most: float


class PriceIndex(NamedTuple):
    """The dispatcher of ``index`` on a scenario with no cycle and no moves.

    It has a backlog for each phase that the bound places, and for each group of server types.

    Attributes:
        parts: (phases, configurations) the parts of each placement's index that never change.
        steps: (phases, configurations, backlogs) how each placement changes each backlog.
        requests: (configurations, backlogs) what one server adds to each backlog.
        backlog: (backlogs,) the present sums over the servers, less the optimum's.
        steering: (backlogs,) the present weight on each backlog.
        laws: (backlogs,) how each of those weights is set.
        surcharge: the controller whose output s stands for a surcharge of (1 / s − s) / 2.
        charged: (1,) that surcharge, as of the last decision.
        occupied: starts with the configurations that may hold a server.
        is_listed: (configurations,) whether each is among those.
        length: (1,) how many of them there are.
        tables: the configuration that results from adding or removing a job.
    """

    parts: Records[Parts]
    steps: Floats
    requests: Floats
    backlog: Floats
    steering: Floats
    laws: Records[_Steering]
    surcharge: OverspendController
    charged: Floats
    occupied: Ints
    is_listed: Ints
    length: Ints
    tables: Tables

    @classmethod
    def of(cls, start: Start, bound: Bound, terms: IndexTerms, weights: Weights) -> "PriceIndex":
        servers, tables = start.cluster.accounting.groups.sizes, start.cluster.accounting.tables
        requests = terms.backlogs
        law = OverspendLaw(weights.integral, weights.proportional)
        budget, now = Budget.of(start.scenario, start.aim), start.cluster.totals[0]
        return cls(
            parts=parts_of(start, bound, [terms], weights)[Row(0)],
            steps=steps_of(requests, tables),
            requests=requests,
            backlog=(servers - start.r * bound.occupancy) @ requests,
            steering=np.zeros(requests.shape[1], np.float32),
            laws=_laws(start, bound, terms, weights),
            surcharge=OverspendController.of(_SURCHARGE, law, budget, now),
            charged=np.zeros(1, np.float32),
            occupied=np.append(np.argsort(servers == 0, kind="stable"), 0).astype(np.uint32),
            is_listed=(servers > 0).astype(np.uint8),
            length=np.array([np.count_nonzero(servers)], np.uint32),
            tables=tables,
        )

    def choose(self, cluster: TabulatedCluster, job: Job) -> int:
        best, _ = least_index(self, cluster, job.phase)
        return any_server(cluster.accounting.groups, best)

    def observe(self, change: Change) -> None:
        new = unsigned(change.configuration)
        old = after_move(self.tables, new, change.new_phase, change.old_phase)
        for phase in range(len(self.backlog)):
            self.backlog[phase] += self.requests[new, phase] - self.requests[old, phase]
        # Written always, but kept only if it is new to the list. That saves a branch.
        self.occupied[self.length[0]] = new
        self.length[0] += 1 - self.is_listed[new]
        self.is_listed[new] = 1


def parts_of(
    start: Start, bound: Bound, slots: list[IndexTerms], weights: Weights
) -> Records[Parts]:
    """(slots, phases, configurations) the unchanging parts of the index, in each slot of a cycle.

    The terms of rent and of contention are the same in every slot.
    """
    table, first = start.scenario.configurations, slots[0]
    size = start.r * bound.occupancy.sum() / _USUAL_SERVERS
    mean_price = np.average(table.price, weights=bound.occupancy)
    scale = size**_RENT_SIZE_POWER * (table.price / mean_price) ** weights.price_power
    rents = weights.draining * scale * first.draining + weights.renting * scale * first.renting
    rents = without_false_savings(table, bound, rents)
    parts = Parts.zeros(len(slots), *rents.shape)
    parts["contention"] = (_SURCHARGE_UNIT * first.contention).clip(-_LARGEST, _LARGEST)
    for slot, terms in enumerate(slots):
        fixed = terms.regret + rents + weights.waiting * size**-0.5 * terms.waiting
        fixed = fixed + weights.lingering * terms.lingering
        parts["fixed"][slot] = fixed.clip(-_LARGEST, _LARGEST)
    return parts


def _laws(start: Start, bound: Bound, terms: IndexTerms, weights: Weights) -> Records[_Steering]:
    """(backlogs,) the gain and the range of the weight on each backlog.

    Each gain is divided by the size of its backlog's natural swings.
    """
    jobs = start.r * start.scenario.mean_jobs.sum()
    servers = start.r * bound.occupancy.sum()
    committed_by_one = np.average(terms.committed, weights=bound.occupancy)
    backlogs = terms.backlogs.shape[1]
    is_of_phase = np.arange(backlogs) < terms.requests.shape[1]
    laws = _Steering.zeros(backlogs)
    of_types = weights.mixing / (committed_by_one * math.sqrt(servers))
    laws["gain"] = np.where(is_of_phase, weights.steering / math.sqrt(jobs), of_types)
    laws["most"] = np.where(is_of_phase, _STRONGEST_STEERING, _STRONGEST_MIXING)
    laws["least"] = -laws["most"] * weights.steers_both_ways
    return laws


def steps_of(requests: Floats, tables: Tables) -> Floats:
    """(phases, configurations, backlogs) how placing a job changes what a server adds to each
    backlog.
    """
    return np.ascontiguousarray(requests[tables.add[:, 1:].T] - requests, np.float32)


@inlined
def index_of(state: PriceIndex, phase: int, configuration: int) -> float:
    """The index of placing a job of this phase in a configuration.

    It uses the feedback as it was at the last call of ``least_index``.
    """
    own, steps = state.parts[phase, configuration], state.steps[phase, configuration]
    index = own.fixed + state.charged[0] * own.contention
    for column in range(len(state.steering)):
        index += state.steering[column] * steps[column]
    return index  # type: ignore[no-any-return]


@inlined
def least_index(state: PriceIndex, cluster: TabulatedCluster, phase: int) -> tuple[int, float]:
    """The best configuration for a job, and its index. An empty one opens a server.

    It drops emptied configurations from the list as it goes, and avoids branches.
    """
    # Near zero the surcharge moves in small steps, and far from it in proportion to its size.
    setting = output(state.surcharge, cluster.totals[0], NO_CONDITIONS)
    surcharge = state.charged[0] = np.float32((1 / setting - setting) / 2)
    for column in range(len(state.steering)):
        law = state.laws[column]
        state.steering[column] = min(max(law.gain * state.backlog[column], law.least), law.most)

    parts, steps = state.parts[Row(phase)], state.steps[phase]
    best = unsigned(IDLE)
    kept = unsigned(0)
    least = np.float32(_NO_ROOM_ABOVE)
    for position in range(state.length[0]):
        configuration: int = state.occupied[position]
        is_occupied = cluster.accounting.groups.sizes[configuration] > 0
        state.occupied[kept] = configuration
        state.is_listed[configuration] = is_occupied
        kept = unsigned(kept + is_occupied)

        own = parts[configuration]
        index = own.fixed + surcharge * own.contention
        for column in range(len(state.steering)):
            index += state.steering[column] * steps[configuration, column]
        is_better = is_occupied & (index < least) & (own.fixed < _NO_ROOM_ABOVE)
        best = configuration if is_better else best
        least = index if is_better else least
    state.length[0] = kept
    return best, float(least)
