"""The pooled bound: servers do no better than one server that is as large as all of them.

Let L be a resource's total load. A fleet has n servers of each type, of price w and capacity C.
It must cover the peak of each hard resource, and summed over the others,

    min (w / C) × mean (L − Σ n C)⁺  ≤  budget × Σ n w.

It also needs a place for each job that is present, and a server for each that must be apart.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE
from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.planner.catalogue import Catalogue, Counts
from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.support.arrays import Bools, Floats
from sbp_gym.trace.model import load_over_time

_LEVELS = 2**13
"""The number of equal ranges into which loads are grouped.

Each load is replaced by its range's mean, which cannot raise the overrun, so a bound stays true.
"""
SLACK = 1 + 2 * LOAD_TOLERANCE
"""The factor on capacity in a bound, so that the bound is never above a real fleet's price.

It allows for a load that only just counts as fitting, and as much again for rounding.
"""


class TotalLoad(NamedTuple):
    """How one resource's total load is distributed over time.

    Attributes:
        levels: (levels,) the values that the load takes, in rising order and in the trace's unit.
        time_above: (levels + 1,) the share of the time at each level or a higher one.
        load_above: (levels + 1,) the part of the mean load that comes from that time.
        peak: the highest total load.
        halves: (2,) the mean load in each half of the history.
    """

    levels: Floats
    time_above: Floats
    load_above: Floats
    peak: float
    halves: Floats

    def excess(self, capacity: Floats) -> Floats:
        """The mean load above each of these capacities."""
        above = np.searchsorted(self.levels, capacity, "right")
        return np.asarray(self.load_above[above] - capacity * self.time_above[above]).clip(min=0)

    def grown(self, factor: float) -> Self:
        """The distribution of the same load multiplied by a factor."""
        levels, time_above, load_above, peak, halves = self
        return type(self)(
            factor * levels, time_above, factor * load_above, factor * peak, factor * halves
        )


def total_loads(jobs: PlannedJobs) -> list[TotalLoad]:
    """The distribution over time of all the jobs' total load, for each resource."""
    duration = jobs.trace.duration
    times, loads = load_over_time(jobs.trace)
    edges = np.append(times, duration).clip(max=duration)
    return [_total_load(edges, load, jobs.middle or duration / 2) for load in loads.T]


def _total_load(edges: Floats, load: Floats, middle: float) -> TotalLoad:
    """The distribution over time of one resource's total load.

    Each value of ``load`` holds from one of the times in ``edges`` to the next. The last edge is
    the end of the history, and ``middle`` is the time between its halves.
    """
    duration, lengths = edges[-1], np.diff(edges)
    ranges = ((load - load.min()) / (np.ptp(load) or 1) * _LEVELS).astype(int)
    time, work = np.bincount(ranges, lengths), np.bincount(ranges, lengths * load)
    time, work = time[time > 0], work[time > 0]
    time_above, load_above = (
        np.append(one[::-1].cumsum()[::-1], 0) / duration for one in (time, work)
    )
    first_half = load @ (middle - edges[:-1]).clip(0, lengths)
    halves = np.array([first_half / middle, (work.sum() - first_half) / (duration - middle)])
    return TotalLoad(work / time, time_above, load_above, float(load.max()), halves.clip(min=0))


@dataclass(frozen=True)
class PooledLoad:
    """The needs of all the jobs taken together, which any fleet must meet.

    Attributes:
        loads: the distribution of the total load, for each resource.
        most_jobs: the most jobs that are present at once.
        fewest_servers: the most jobs that must be apart at once, or one.
    """

    loads: list[TotalLoad]
    most_jobs: int
    fewest_servers: int

    @classmethod
    def of(cls, jobs: PlannedJobs) -> Self:
        everyone = np.full(len(jobs), NO_GROUP + 1)
        apart = max(map(jobs.most_at_once, jobs.groups.T), default=0)
        return cls(total_loads(jobs), jobs.most_at_once(everyone), max(apart, 1))

    def allows(self, fleets: Floats, catalogue: Catalogue, hard: Bools, budget: float) -> Bools:
        """(fleets,) whether each fleet could serve the load if its servers were pooled into one.

        ``fleets`` is (fleets, types), the count of each type. A fleet that fails cannot serve the
        trace.
        """
        capacity = SLACK * fleets @ catalogue.capacity
        allowed: Bools = fleets.sum(axis=1) >= self.fewest_servers
        allowed &= fleets @ catalogue.max_jobs >= self.most_jobs
        cost = np.zeros(len(fleets))
        for column, load in enumerate(self.loads):
            if hard[column]:
                allowed &= capacity[:, column] >= load.peak
                continue
            rates = np.where(fleets > 0, overrun_rates(catalogue)[:, column], np.inf).min(axis=1)
            excess = load.excess(capacity[:, column])
            cost += np.where(excess > 0, rates, 0) * excess
        return allowed & (cost <= budget * (fleets @ catalogue.price))

    def fewest(self, one_type: Catalogue, hard: Bools, budget: float, most: int) -> int:
        """The fewest servers of one type that the bound allows, capped at ``most`` + 1."""
        too_few, enough = 0, most + 1
        while enough - too_few > 1:
            count = (too_few + enough) // 2
            if self.allows(np.array([[count]], float), one_type, hard, budget)[0]:
                enough = count
            else:
                too_few = count
        return enough

    def shares_needed(
        self, fleet: Counts, catalogue: Catalogue, hard: Bools, budget: float
    ) -> Floats:
        """(resources,) the share of a fleet's capacity that each resource would need by itself."""
        needed = []
        for load, is_hard in zip(self.loads, hard, strict=True):
            sizes = np.linspace(0, load.peak, _LEVELS)
            needed.append(
                load.peak
                if is_hard
                else sizes[(load.excess(sizes[:-1]) > budget * sizes[:-1]).sum()]
            )
        capacity = np.array(fleet) @ catalogue.capacity
        return np.asarray(needed / np.where(capacity > 0, capacity, np.inf))


def overrun_rates(catalogue: Catalogue) -> Floats:
    """(types, resources) each type's price divided by its capacity; inf where it has none.

    That is the price-weighted overrun that one unit of load above capacity causes.
    """
    with np.errstate(divide="ignore"):
        return np.asarray(catalogue.price[:, None] / catalogue.capacity)
