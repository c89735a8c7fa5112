"""An oracle: a greedy rule that is told each job's true demand and end.

It knows the future of every job that has arrived, and nothing of those to come. A job goes where

    the time for which it keeps the server open longer  +  price × the contention that it adds

is least. That shows what knowing the future is worth. It is not a lower bound, since it is greedy.

Each server has a *profile*: its load in every *slot* of time. Slots are the trace's samples if
memory allows, and otherwise longer. The profiles show how much contention the jobs so far will
cause. So with a tuned price the policy never shares a server if that would exceed the budget, and
the price rises as the budget runs out.
"""

import math
from typing import NamedTuple, NoReturn, cast

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE, open_server
from sbp_gym.cluster.state import SERVER_PRICE
from sbp_gym.cluster.usage import charge
from sbp_gym.policies.base import CalibrationRange
from sbp_gym.policies.budget import TUNED, check_setting
from sbp_gym.policies.heuristics.feasible_servers.loads import FeasibleByLoad, gather_active
from sbp_gym.policies.heuristics.feasible_servers.protocol import FeasibleServers, Query
from sbp_gym.policies.heuristics.fitting import FittingOnLoad, FittingPolicy
from sbp_gym.policies.measured.price import PRICE_RANGE, price_in_servers
from sbp_gym.scenario import Cost
from sbp_gym.support.arrays import Floats, Ints, Record, Records
from sbp_gym.support.jit import inlined, kernel
from sbp_gym.workload import Recording
from sbp_gym.workload.recording import row_after
from sbp_gym.world import MeasuredStart, Start, needs_a_trace

_PROFILE_CELLS = 2**26
"""The target size of the profiles, in numbers, for all the servers that could be needed. Only the
servers that are really used take up memory.
"""
_FEWEST_SLOTS, _MOST_SLOTS = 1024, 2**16
_SCAN_UP_TO = 512
"""The most servers for which ``clairvoyant`` weighs every server at each decision."""
_HIGHEST_LOAD_NOW = 2.0
"""A server is not considered if the job would at once load it above this multiple of capacity."""
_PRICE_WHEN_UNSPENT = 0.002
"""The share of the servers that the whole budget is worth while none of it is spent. The price of
contention is in inverse proportion to the share of the budget that is left.
"""
_LEAST_PRICE = 1.0
"""The lowest tuned price of contention, in servers. Below it, overloading a server would always
beat opening one.
"""
_TINY = 1e-100
"""The least budget that is taken to be left, so that the price stays finite once it is spent."""


class _Committed(Record):
    """The rent and the contention, integrated over time, that the jobs placed so far will have
    caused once they have all left.
    """

    rent_time: float
    cost_time: float


class _Foresight(NamedTuple):
    """The selector of ``clairvoyant``, which picks a server from the jobs' true future demand.

    Attributes:
        recording: all the trace's jobs.
        slot: the length of a slot of time.
        profiles: (servers + 1, slots, resources) each server's load in each slot, as a share of
            capacity. The last profile stays empty, and stands for a new server.
        closes: (servers,) the time at which each server's last job leaves.
        own: (slots, resources) the waiting job's profile.
        budget: the mean contention allowed for each active server, ε.
        fixed_price: the price of contention in servers, or zero if it follows the budget.
        committed: (1,) what the placements so far will cost in all.
    """

    recording: Recording
    slot: float
    profiles: Floats
    closes: Floats
    own: Floats
    budget: float
    fixed_price: float
    committed: Records[_Committed]

    def select(self, feasible: FeasibleByLoad, query: Query) -> int:
        usage, totals = query.cluster.accounting.usage, query.cluster.totals[0]
        # Every earlier arrival is either present or gone, so their sum is this one's position.
        job = self.recording.arrivals[totals.jobs + usage.status[0].departures].job
        end = self.recording.jobs[job].end
        first_slot, end_slot = _write_profile(self.recording, job, self.slot, self.own)
        own = self.own[first_slot:end_slot]
        committed = self.committed[0]
        left = self.budget * committed.rent_time - committed.cost_time
        price = self.fixed_price or max(
            _PRICE_WHEN_UNSPENT * committed.rent_time / max(left, _TINY), _LEAST_PRICE
        )

        best = open_server(query.cluster.accounting)
        best_merit = -np.inf
        best_time = end - totals.time
        empty = self.profiles[-1, first_slot:end_slot]
        # A job that is larger than a server causes this much contention even alone.
        unavoidable = self.slot * _added_cost(usage.cost, empty, own, np.inf)
        best_cost = 0.0
        for listing in feasible.listed[: gather_active(feasible, query)]:
            time = max(end - self.closes[listing.handle], 0.0)
            # The most contention that this server may add and still match the best so far.
            most = (best_time - time) / price + best_cost
            if most < 0 or (most == 0 and listing.merit <= best_merit):
                continue
            if not self.fixed_price:
                most = min(most, max(left, 0.0))
            profile = self.profiles[listing.handle, first_slot:end_slot]
            cost = _added_cost(usage.cost, profile, own, (most + unavoidable) / self.slot)
            cost = max(self.slot * cost - unavoidable, 0.0)
            if cost <= most:
                best = listing.handle
                best_merit = listing.merit
                best_time = time
                best_cost = cost

        committed.rent_time += SERVER_PRICE * best_time
        committed.cost_time += best_cost + unavoidable
        self.closes[best] = max(self.closes[best], end)
        _add_profile(self.profiles[best, first_slot:end_slot], own)
        return best


@inlined
def _add_profile(profile: Floats, own: Floats) -> None:
    for slot in range(len(own)):
        for resource in range(own.shape[1]):
            profile[slot, resource] += own[slot, resource]


@kernel
def _take_over(foresight: _Foresight, cost: Cost, jobs: Ints, servers: Ints, now: float) -> None:
    """Commit to the rest of the lives of the jobs that another policy has placed."""
    committed, slot_now = foresight.committed[0], int(now / foresight.slot)
    for position, job in enumerate(jobs):
        server, end = servers[position], foresight.recording.jobs[job].end
        _, end_slot = _write_profile(foresight.recording, job, foresight.slot, foresight.own)
        profile = foresight.profiles[server, slot_now:end_slot]
        own = foresight.own[slot_now:end_slot]
        committed.cost_time += foresight.slot * _added_cost(cost, profile, own, np.inf)
        added_time = max(end - max(foresight.closes[server], now), 0.0)
        committed.rent_time += SERVER_PRICE * added_time
        foresight.closes[server] = max(foresight.closes[server], end)
        _add_profile(profile, own)


@inlined
def _write_profile(
    recording: Recording, job: int, length: float, profile: Floats
) -> tuple[int, int]:
    """Write a job's highest demand in each slot that it touches into ``profile``.

    ``length`` is the length of a slot. Return the job's first slot, and the one after its last.
    """
    recorded = recording.jobs[job]
    row = recorded.first_row
    first_slot = int(
        max(recording.times[recorded.first_time] + recorded.shift, 0.0) / length + LOAD_TOLERANCE
    )
    written = first_slot
    for sample in range(recorded.samples):
        begins = max(recording.times[recorded.first_time + sample] + recorded.shift, 0.0)
        is_last = sample + 1 == recorded.samples
        stops = (
            recorded.end
            if is_last
            else recording.times[recorded.first_time + sample + 1] + recorded.shift
        )
        for slot in range(
            int(begins / length + LOAD_TOLERANCE), math.ceil(stops / length - LOAD_TOLERANCE)
        ):
            for resource in range(profile.shape[1]):
                before = profile[slot, resource] if slot < written else 0.0
                profile[slot, resource] = max(before, recording.demand[row, resource])
            written = slot + 1
        row = row_after(recorded, row)
    return first_slot, written


@inlined
def _added_cost(kind: Cost, profile: Floats, own: Floats, most: float) -> float:
    """The contention that adding the profile ``own`` to ``profile`` causes, summed over the slots.

    It stops early and returns inf as soon as the sum is above ``most``.
    """
    added = 0.0
    for slot in range(len(own)):
        before = after = 0.0
        for resource in range(own.shape[1]):
            load = profile[slot, resource]
            if load + own[slot, resource] > 1 + LOAD_TOLERANCE:
                after = charge(kind, after, load + own[slot, resource] - 1)
                if load > 1 + LOAD_TOLERANCE:
                    before = charge(kind, before, load - 1)
        added += after - before
        if added > most:
            return np.inf
    return added


class Clairvoyant(FittingPolicy):
    """The oracle that places each job greedily, knowing its true future demand and its end.

    Args:
        price: the price of contention, or "tuned" to raise it as the budget runs out.
    """

    name = "clairvoyant"
    calibration_range: CalibrationRange | None = PRICE_RANGE

    def __init__(self, price: float | str = TUNED) -> None:
        self.setting = check_setting("price", price)

    @property
    def ceiling(self) -> float:
        return _HIGHEST_LOAD_NOW

    def is_oracle(self, has_requests: bool) -> bool:
        return True

    def on_configurations(self, start: Start) -> NoReturn:
        raise needs_a_trace(self.name)

    def on_load(self, start: MeasuredStart) -> FittingOnLoad:
        scan_up_to = max(start.scan_up_to, _SCAN_UP_TO)
        return super().on_load(start._replace(scan_up_to=scan_up_to))

    def selector(self, feasible: FeasibleServers, start: Start | MeasuredStart) -> _Foresight:
        start = cast(MeasuredStart, start)
        recording = start.future
        servers, resources = start.cluster.accounting.usage.server_use.shape
        most_slots = min(max(_PROFILE_CELLS // (servers * resources), _FEWEST_SLOTS), _MOST_SLOTS)
        slot = recording.duration / most_slots
        if recording.interval:
            slot = recording.interval * math.ceil(slot / recording.interval)
        slots = math.ceil(recording.duration / slot) + 1
        is_fixed = not isinstance(self.setting, str)
        foresight = _Foresight(
            recording=recording,
            slot=slot,
            profiles=np.zeros((servers + 1, slots, resources), np.float32),
            closes=np.zeros(servers),
            own=np.zeros((slots, resources), np.float32),
            budget=start.budget,
            fixed_price=price_in_servers(float(self.setting), start.budget) if is_fixed else 0.0,
            committed=_Committed.one(),
        )
        totals, usage = start.cluster.totals[0], start.cluster.accounting.usage
        if totals.jobs:
            arrived = recording.arrivals["job"][: totals.jobs + usage.status[0].departures]
            left = recording.departures["job"][: usage.status[0].departures]
            jobs = np.setdiff1d(arrived, left)
            homes = start.cluster.jobs["server"][recording.numbers[jobs]]
            _take_over(foresight, usage.cost, jobs, homes, totals.time)
        return foresight
