"""Adds up what pods use, by node and by period.

The search for requests measures hundreds of assignments, so the trace's time is first cut into
*periods* in which no pod's use changes. Each assignment then takes one pass over the rows.
"""

import numpy as np

from sbp_gym.support.arrays import Floats, Ints, unsigned
from sbp_gym.support.jit import kernel
from sbp_gym.trace import Trace
from sbp_gym.trace.model import extents, load_over_time

_MOST_PERIODS = 10_000
"""A trace whose use changes more often is cut into this many equal periods, and sampled in each."""


class PodUsage:
    """A trace's use, laid out by period.

    Attributes:
        edges: (periods + 1,) the times at which periods begin and end, in seconds.
        is_exact: whether no use changes within a period. Otherwise one moment stands for each.
    """

    def __init__(self, trace: Trace) -> None:
        changes, _ = load_over_time(trace)
        moments = np.union1d(0, changes[changes < trace.duration])
        self.edges = np.append(moments, trace.duration)
        self.is_exact = len(moments) <= _MOST_PERIODS
        if not self.is_exact:
            self.edges, length = np.linspace(0, trace.duration, _MOST_PERIODS + 1, retstep=True)
            # Evenly spaced moments could always miss a job that runs on a schedule.
            drawn = self.edges[:-1] + length * np.random.default_rng(0).random(_MOST_PERIODS)
            moments = moments[np.searchsorted(moments, drawn, "right") - 1]
        self._first_rows = np.append(extents(trace).firsts, len(trace.job))
        self._first_periods = np.searchsorted(moments, trace.time).astype(np.uint32)
        self._end_periods = np.searchsorted(moments, trace.ends)
        self._demand = np.ascontiguousarray(trace.demand.T, float)

    def lengths(self, start: float = 0, end: float = np.inf) -> Floats:
        """(periods,) the seconds of each period that lie between two times."""
        return np.diff(self.edges.clip(start, end))

    def by_node(
        self,
        pods: Ints,
        nodes: Ints,
        column: int,
        growth: float = 1.0,
        ceilings: Floats | None = None,
    ) -> Floats:
        """(nodes, periods) the use of one resource by some pods, each on its one of ``nodes``.

        Each pod's use is multiplied by ``growth``, but does not grow beyond its one of
        ``ceilings``.
        """
        changes = np.zeros((nodes.max(initial=0) + 1, len(self.edges)))
        ceilings = np.full(len(pods), np.inf) if ceilings is None else ceilings
        rows = self._first_rows, self._first_periods, self._end_periods, self._demand[column]
        _add_up(*rows, pods, nodes, float(growth), np.ascontiguousarray(ceilings, float), changes)
        return changes.cumsum(axis=1)[:, :-1]

    def total(self, pods: Ints, column: int) -> Floats:
        """(periods,) the total use of one resource by some pods."""
        return np.asarray(self.by_node(pods, np.zeros_like(pods), column)[0])

    def held(self, pods: Ints, nodes: Ints, amounts: Floats | float = 1.0) -> Floats:
        """(nodes, periods) the sum of an amount for each pod that is there; by default, a count."""
        changes = np.zeros((nodes.max(initial=0) + 1, len(self.edges)))
        np.add.at(changes, (nodes, self._first_periods[self._first_rows[pods]]), amounts)
        np.subtract.at(changes, (nodes, self._end_periods[pods]), amounts)
        return changes.cumsum(axis=1)[:, :-1]

    def mean_of_one(self, pods: Ints, column: int) -> Floats:
        """(periods,) the mean use of those of these pods that are there, as a DaemonSet's are.

        While none is there, it is their mean use at other times.
        """
        total, (count,) = self.total(pods, column), self.held(pods, np.zeros_like(pods))
        usual = total @ self.lengths() / (count @ self.lengths() or 1)
        return np.where(count > 0, total / count.clip(min=1), usual)


@kernel
def _add_up(
    first_rows: Ints,
    first_periods: Ints,
    end_periods: Ints,
    demand: Floats,
    pods: Ints,
    nodes: Ints,
    growth: float,
    ceilings: Floats,
    changes: Floats,
) -> None:
    """Add to ``changes`` how each node's load changes at the start of each period."""
    for place in range(len(pods)):
        pod, change, ceiling, last = pods[place], changes[nodes[place]], ceilings[place], 0.0
        for row in range(unsigned(first_rows[pod]), unsigned(first_rows[pod + 1])):
            use = max(min(growth * demand[row], ceiling), demand[row])
            change[first_periods[row]] += use - last
            last = use
        change[end_periods[pod]] -= last
