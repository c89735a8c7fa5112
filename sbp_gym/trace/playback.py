"""A trace as a workload for the cluster."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq

from sbp_gym.arrays import Bools, Floats, Ints, Records
from sbp_gym.cluster import Cluster, Meter, Simulation, record_usage
from sbp_gym.errors import InputError
from sbp_gym.jit import inlined, kernel
from sbp_gym.scenario import COSTS, MAX_CONFIGURATIONS, Phase, Scenario
from sbp_gym.trace.model import Trace, extents, with_resources
from sbp_gym.workload import EVENT, OUTSIDE


def nearest_phase(shares: Floats, centres: Floats) -> Ints:
    """Both are in shares of capacity."""
    if centres.shape[1] > 1:
        return np.asarray(vq(shares, centres.astype(shares.dtype), check_finite=False)[0], np.int16)
    order = np.argsort(centres[:, 0]).astype(np.int16)
    edges = (centres[order[1:], 0] + centres[order[:-1], 0]) / 2
    return order[np.searchsorted(edges.astype(shares.dtype), shares[:, 0])]


class TraceWorkload(NamedTuple):
    """The last event is an arrival at the end of the window, which is never placed.

    ``demand`` is by event, and ``limits`` by arrival; ``cursor`` counts both.
    """

    events: Records
    cursor: Ints
    demand: Floats
    limits: Floats
    meter: Meter

    def refill(self) -> None:
        pass

    def copy_at(self, index: int) -> "TraceWorkload":
        return self

    def restart(self, seed: int, backlog: object = None) -> None:
        self.cursor[:] = 0
        self.meter.clear()
        _show_upcoming(self)

    def measure(self, cluster: Cluster, event: Records, server: int) -> None:
        emptied = cluster.shelves.nodes[server]["config"] == 0
        cluster.totals[0]["cost"] += record_usage(self.meter, event, server, emptied)
        status = self.meter.status[0]
        status["peak_servers"] = max(status["peak_servers"], cluster.totals[0]["servers"])
        self.cursor[1] += event["old_phase"] == OUTSIDE
        _show_upcoming(self)


@inlined
def _show_upcoming(workload: TraceWorkload) -> None:
    event, meter = workload.events[workload.cursor[0]], workload.meter
    for resource in range(len(meter.waiting)):
        meter.waiting[resource]["load"] = workload.demand[workload.cursor[0], resource]
        meter.waiting[resource]["limit"] = (
            workload.limits[workload.cursor[1], resource]
            if event["old_phase"] == OUTSIDE
            else meter.job_usage[event["job"], resource]["limit"]
        )


class Playback:
    """A trace's events in time order, with phases from a scenario, ready to run many times."""

    def __init__(self, trace: Trace, scenario: Scenario) -> None:
        if callable(scenario.cost):
            raise InputError("a custom cost depends on phases alone, so it cannot measure a trace")
        # A copy is checked afresh, in case its arrays were changed in place.
        self.trace = replace(with_resources(trace, tuple(scenario.capacity)))
        self.scenario = scenario
        trace, capacity = self.trace, np.array(list(scenario.capacity.values()))
        shares = (trace.demand / capacity.astype(np.float32)).clip(max=1e6)
        peaks = (
            np.maximum.reduceat(shares, extents(trace).firsts)
            if trace.limits is None
            else (trace.limits / capacity).clip(max=1e6)
        )
        self.load = trace.mean_load / capacity
        # At one instant, jobs leave, then change, and then arrive.
        later = np.ones(len(trace.job), bool)
        later[extents(trace).firsts] = False
        leaving = np.flatnonzero(trace.ends < trace.duration)
        rows = np.concatenate(
            [extents(trace).lasts[leaving], np.flatnonzero(later), extents(trace).firsts],
            dtype=np.int32,
        )
        times = trace.time[rows]
        ends = trace.ends[leaving]
        # An end is a time plus the interval, which may round to just after the next sample.
        slack = np.minimum(1e-4 * trace.interval, (ends - times[: len(leaving)]) / 4)
        times[: len(leaving)] = ends - slack
        order = np.argsort(times, kind="stable")
        times[: len(leaving)] = ends
        times = np.minimum.accumulate(times[order][::-1])[::-1]
        self._events = np.zeros(len(rows) + 1, EVENT)
        self._events["time"][:-1], self._events[-1] = times, (trace.duration, 0, OUTSIDE, 0)
        rows = np.append(rows[order], np.int32(0))
        self._demand = np.take(shares, rows, axis=0)
        self._demand[-1] = 0
        self._events["job"] = trace.job[rows]
        self._events["new_phase"] = nearest_phase(self._demand, scenario._shares)
        self._events["new_phase"][:-1][order < len(leaving)] = OUTSIDE
        # The table under `forbidden` has room only for the moves that the scenario knows.
        possible = scenario._reachable | (scenario.budget is not None)
        arrivals = np.zeros(len(trace.ends) + 1, np.int64)
        self.peak_jobs = _number_jobs(
            self._events[:-1], possible, np.full((3, len(trace.ends)), OUTSIDE), arrivals
        )
        self._limits = np.ascontiguousarray(peaks[arrivals], np.float32)

    @property
    def scale(self) -> float:
        """The r at which the scenario has this trace's load."""
        modelled = self.scenario._load
        return (
            float(self.load.sum() / modelled.sum()) if self.load.any() and modelled.any() else 1.0
        )

    def simulation(self, *, counts_only: bool = False) -> Simulation:
        """One copy. With ``counts_only`` there are no phases, nor any nominal ``max_jobs``."""
        scenario, events = self.scenario, self._events
        if counts_only:
            most = (
                min(self.peak_jobs, MAX_CONFIGURATIONS - 1)
                if scenario.nominal_max_jobs
                else min(self.peak_jobs, scenario.max_jobs)
            )
            only = Phase(dict.fromkeys(scenario.capacity, 0.0), arrival_rate=1, departure_rate=1)
            scenario = replace(scenario, phases={"any": only}, max_jobs=most)
        cluster = Cluster.allocate(scenario, None, self.peak_jobs, 1)
        cluster.tables.rates["cost"] = 0  # The meter supplies it.
        if counts_only:  # Every phase moves a server alike.
            tables, phases = cluster.tables, [0] * len(self.scenario.phases)
            columns = [0, *(1 for _ in phases)]
            tables = tables._replace(
                add=tables.add[:, columns].copy(),
                remove=tables.remove[:, columns].copy(),
                placement_regret=tables.placement_regret[:, phases].copy(),
                has_room=tables.has_room[phases],
            )
            cluster = cluster._replace(tables=tables)
        interval = self.trace.interval or float(extents(self.trace).held.mean())
        meter = Meter.allocate(
            COSTS[str(scenario.cost)],
            self.peak_jobs,
            len(scenario.capacity),
            interval=interval,
            real_limits=self.trace.limits is not None,
        )
        return Simulation(
            TraceWorkload(events, np.zeros(2, np.uint32), self._demand, self._limits, meter),
            cluster,
        )


@kernel
def _number_jobs(events: Records, possible: Bools, work: Ints, arrivals: Ints) -> int:
    """Fill in old phases and the order of arrival, and reuse numbers. Return how many it takes."""
    number, phase, free = work[0], work[1], work[2]
    used = unused = arrived = 0
    for event in events:
        job = event["job"]
        if phase[job] == OUTSIDE:
            arrivals[arrived] = job
            arrived += 1
            if unused:
                unused -= 1
                number[job] = free[unused]
            else:
                number[job] = used
                used += 1
        elif event["new_phase"] != OUTSIDE and not possible[phase[job], event["new_phase"]]:
            event["new_phase"] = phase[job]
        event["job"], event["old_phase"], phase[job] = number[job], phase[job], event["new_phase"]
        if phase[job] == OUTSIDE:
            free[unused] = number[job]
            unused += 1
    return used
