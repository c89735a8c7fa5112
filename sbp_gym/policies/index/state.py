"""The index policy while it runs."""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints, Records, record_type
from sbp_gym.bound import Bound
from sbp_gym.cluster import Change, Cluster, any_server
from sbp_gym.policies.base import Start
from sbp_gym.policies.index.terms import Terms
from sbp_gym.policies.knob import Knob, turn

_SURCHARGE_UNIT = 0.25
_STRONGEST_STEERING = 0.3
_CELL = record_type(fixed=np.float32, contention=np.float32)


class Weights(NamedTuple):
    """For a cluster of 200 servers and 1,000 jobs; ``State.of`` scales them to other sizes."""

    draining: float = 0.15
    waiting: float = 0.0
    steering: float = 0.1
    steers_both_ways: bool = False
    integral: float = 0.3
    proportional: float = 0.3


class State(NamedTuple):
    """``backlog`` is, by arriving phase, the servers' coming requests less the optimum's.

    ``occupied`` lists the configurations that may hold a server: ``length`` of them, those marked
    in ``listed``. ``steps`` is (phases, configurations, arriving phases): how a placement changes
    the backlog.
    """

    cells: Records
    steps: Floats
    requests: Floats
    backlog: Floats
    steering: Floats
    steering_gain: float
    steering_floor: float
    surcharge: Knob
    occupied: Ints
    listed: Ints
    length: Ints
    add: Ints
    remove: Ints

    @classmethod
    def of(cls, start: Start, bound: Bound, terms: Terms, weights: Weights) -> "State":
        count, tables = start.cluster.shelves.count, start.cluster.tables
        size, jobs = start.r * bound.occupancy.sum() / 200, start.r * start.scenario.mean_jobs.sum()
        cells = np.zeros(terms.regret.shape, _CELL)
        fixed = terms.regret + weights.draining * size**-0.25 * terms.draining
        cells["fixed"] = (fixed + weights.waiting * size**-0.5 * terms.waiting).clip(-1e30, 1e30)
        cells["contention"] = (_SURCHARGE_UNIT * terms.contention).clip(-1e30, 1e30)
        requests = np.ascontiguousarray(terms.requests - terms.requests[0])
        steps = requests[tables.add[:, 1:].T] - requests
        return cls(
            cells=cells,
            steps=np.ascontiguousarray(steps, np.float32),
            requests=requests,
            backlog=(count - start.r * bound.occupancy) @ requests,
            steering=np.zeros(requests.shape[1], np.float32),
            steering_gain=weights.steering / math.sqrt(jobs),
            steering_floor=-_STRONGEST_STEERING * weights.steers_both_ways,
            surcharge=Knob.of(
                start,
                value=math.exp(-1),
                least=math.exp(-6),
                most=math.exp(6),
                integral=weights.integral,
                proportional=weights.proportional,
            ),
            occupied=np.append(np.argsort(count == 0, kind="stable"), 0).astype(np.uint32),
            listed=(count > 0).astype(np.uint8),
            length=np.array([np.count_nonzero(count)], np.uint32),
            add=tables.add,
            remove=tables.remove,
        )

    def choose(self, cluster: Cluster, phase: int) -> int:
        # Near zero the surcharge moves in small steps, and far from it in proportion to its size.
        setting = turn(self.surcharge, cluster.totals)
        surcharge = np.float32((1 / setting - setting) / 2)
        for other in range(len(self.steering)):
            wanted = self.steering_gain * self.backlog[other]
            self.steering[other] = min(max(wanted, self.steering_floor), _STRONGEST_STEERING)
        cells, steps, count = self.cells[phase], self.steps[phase], cluster.shelves.count
        best, least, kept = np.uint32(0), np.float32(1e29), np.uint32(0)
        for position in range(self.length[0]):
            config = self.occupied[position]
            present = count[config] > 0
            self.occupied[kept], self.listed[config] = config, present
            kept = np.uint32(kept + present)
            index = cells[config]["fixed"] + surcharge * cells[config]["contention"]
            for other in range(len(self.steering)):
                index += self.steering[other] * steps[config, other]
            better = present & (index < least) & (cells[config]["fixed"] < 1e29)
            best, least = config if better else best, index if better else least
        self.length[0] = kept
        return any_server(cluster.shelves, int(best))

    def observe(self, change: Change) -> None:
        new = np.uint32(change.configuration)
        without = self.remove[new, np.uint32(change.new_phase + 1)]
        old = self.add[without, np.uint32(change.old_phase + 1)]
        for phase in range(len(self.backlog)):
            self.backlog[phase] += self.requests[new, phase] - self.requests[old, phase]
        self.occupied[self.length[0]] = new
        self.length[0] += 1 - self.listed[new]
        self.listed[new] = 1
