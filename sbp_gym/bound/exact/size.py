"""How large the exact optimum's problem is: its configurations, its cut-off and its states.

Nothing here lists a state, so a problem that is too large is refused at once.
"""

import math
from decimal import ROUND_FLOOR, Context

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import dijkstra
from scipy.special import gammaln

from sbp_gym.bound.problem import server_generator
from sbp_gym.bound.steady import check_steady
from sbp_gym.scenario import NO_ROOM, Scenario
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.errors import InputError

MAX_STATES = 2_000_000
MAX_TRANSITIONS = 40_000_000
"""The most pairs of states that an event can link. It binds first only with many phases."""
MAX_CUT_OFF = 5_000
"""The highest cut-off on jobs. It binds first only where no two jobs can share a server."""
_CUT_OFF_ERROR = 1e-4
"""The share of the optimum that the servers of overflowing jobs should stay below."""
_COUNTLESS = 1e12
"""The number of states at which counting stops."""


def count_states(scenario: Scenario, r: float) -> float:
    """The number of states in a steady scenario's exact optimum at the scale r, without solving it.

    It is ``math.inf`` if there are too many to count.
    """
    check_steady(scenario, "optimum")
    size = ProblemSize(scenario)
    return size.states(size.cut_off(r))


def can_solve(scenario: Scenario, r: float, most_states: float) -> bool:
    """Whether a steady scenario's exact optimum is within all its limits, and has few states."""
    size = ProblemSize(scenario)
    cut_off = size.cut_off(r)
    return size.states(cut_off) <= most_states and not size.excess(cut_off)


def job_count_odds(mean_jobs: float, cut_off: int) -> Floats:
    """(cut_off + 1,) the share of time for which the state holds each number of jobs.

    It is the same under every policy: a Poisson distribution, cut short. The last entry is also the
    share of jobs that overflow, which is Erlang's loss formula.
    """
    logs = _log_poisson_weights(mean_jobs, cut_off)
    return np.asarray(np.exp(logs - np.logaddexp.reduce(logs)))


def _log_poisson_weights(mean: float, most: int) -> Floats:
    counts = np.arange(most + 1)
    return np.asarray(counts * math.log(mean) - gammaln(counts + 1))


class ProblemSize:
    """The size of a scenario's exact problem, at any scale.

    Attributes:
        usable: (configurations,) whether a policy within budget may put a server in each.
        jobs: (configurations,) the number of jobs in each.
    """

    def __init__(self, scenario: Scenario) -> None:
        table = scenario.configurations
        changes = server_generator(table, scenario.transition_rates, scenario.departure_rates) > 0
        self.usable = _usable(scenario, changes)
        self.jobs: Ints = table.counts.sum(axis=1)
        self._scenario = scenario
        self._jobs_at_unit_scale = float(scenario.mean_jobs.sum())
        sizes = self.jobs[self.usable]
        self._changes_by_jobs = np.bincount(sizes, np.diff(changes.indptr)[self.usable])
        self._states_up_to = np.cumsum(_states_by_jobs(np.bincount(sizes)))

    def cut_off(self, r: float) -> int:
        """The least cut-off at which overflow is rare enough, or MAX_CUT_OFF + 1 if none is."""
        is_enough = self._log_errors(math.log(r)) <= 0
        return 1 + int(np.argmax(is_enough)) if is_enough.any() else MAX_CUT_OFF + 1

    def states(self, cut_off: int) -> float:
        """The number of states with up to ``cut_off`` jobs, or inf if they were not counted."""
        return float(self._states_up_to[cut_off]) if cut_off < len(self._states_up_to) else math.inf

    def check(self, r: float) -> None:
        """If the problem is too large at r, raise an InputError that names the largest r."""
        cut_off = self.cut_off(r)
        if excess := self.excess(cut_off):
            raise InputError(
                f"r = {r:g} is too large to solve exactly: it needs {excess}. "
                f"The largest r that optimum can solve is {self.largest_r():g}"
            )

    def largest_r(self) -> float:
        """The largest scale that is within the limits, rounded down to three digits."""
        highest = next(jobs for jobs in range(1, MAX_CUT_OFF + 1) if self.excess(jobs + 1))
        # Overflow is far too rare at the first of these mean numbers of jobs, and far too common at
        # the second.
        ends = np.log(np.array([_CUT_OFF_ERROR**2, 2.0 * highest]) / self._jobs_at_unit_scale)
        log_r = brentq(lambda log_r: self._log_errors(log_r)[:highest].min(), *ends)
        return float(Context(3, ROUND_FLOOR).create_decimal(math.exp(log_r)))

    def _log_errors(self, log_r: float) -> Floats:
        """The logarithm of each cut-off's estimated error over the error allowed, from 1 up.

        A job that overflows takes a whole server, where it might have shared one with many others.
        """
        logs = _log_poisson_weights(math.exp(log_r) * self._jobs_at_unit_scale, MAX_CUT_OFF)
        overflowing = (logs - np.logaddexp.accumulate(logs))[1:]
        sharers = np.minimum(np.arange(1, MAX_CUT_OFF + 1), self.jobs[self.usable].max())
        return np.asarray(overflowing + np.log(sharers / _CUT_OFF_ERROR))

    def excess(self, cut_off: int) -> str:
        """The limit that a problem with this cut-off would break, in words; or else nothing."""
        if cut_off > MAX_CUT_OFF:
            return f"states of more than {MAX_CUT_OFF:,} jobs, which is the limit"
        states = self.states(cut_off)
        if states > MAX_STATES:
            count = f"{states:,.0f}" if states < _COUNTLESS else "over a trillion"
            return f"{count} states, and the limit is {MAX_STATES:,}"
        # A configuration of j jobs is in as many states as there are with j jobs fewer.
        changes = self._changes_by_jobs[: cut_off + 1]
        transitions = changes @ self._states_up_to[cut_off::-1][: len(changes)]
        transitions += states * np.count_nonzero(self._scenario.arrival_rates)
        if transitions > MAX_TRANSITIONS:
            limit = f"the limit is {MAX_TRANSITIONS:,}"
            return f"{transitions:,.0f} transitions between its states, and {limit}"
        return ""


def _usable(scenario: Scenario, changes: sparse.csr_array) -> Bools:
    """(configurations,) whether a policy within budget may put a server in each configuration.

    ``changes`` links each configuration to those that it can become when a job changes or leaves.
    A budget of zero rules out every configuration that can drift into contention.
    """
    table, arriving = scenario.configurations, scenario.arrival_rates > 0
    is_allowed = np.ones(len(table), bool)
    if not scenario.budget:
        is_allowed = ~_reached(sparse.csr_array(changes.T), table.cost > 0)
    added = table.add[:, arriving]
    can_place = (added != NO_ROOM) & is_allowed[added]
    for name in np.array(list(scenario.phases))[arriving][~can_place[: table.types].any(axis=0)]:
        raise InputError(
            f"contention.budget: no policy can meet 0, since a job that arrives in phase {name} "
            "can cause contention on a server of its own"
        )
    links = np.ones(can_place.sum(), bool), (np.nonzero(can_place)[0], added[can_place])
    return _reached(changes + sparse.csr_array(links, shape=changes.shape), table.is_empty)


def _reached(links: sparse.csr_array, is_start: Bools) -> Bools:
    """Whether each node of a directed graph can be reached from any of the starting nodes."""
    if not is_start.any():
        return is_start
    graph = sparse.csr_array(
        (np.ones(links.nnz), links.indices.astype(np.int32), links.indptr.astype(np.int32)),
        shape=links.shape,
    )
    return np.isfinite(dijkstra(graph, indices=np.flatnonzero(is_start), min_only=True))


def _states_by_jobs(configurations_by_jobs: Ints) -> Floats:
    """The number of states with exactly 0, 1, 2, ... jobs, up to MAX_CUT_OFF or _COUNTLESS.

    A state is a multiset of configurations, so this is the Euler transform of the number of
    configurations with each number of jobs.
    """
    divisor_sums = np.zeros(MAX_CUT_OFF + 1)
    for jobs, count in enumerate(configurations_by_jobs[1 : MAX_CUT_OFF + 1], 1):
        divisor_sums[jobs::jobs] += jobs * count
    states = np.ones(MAX_CUT_OFF + 1)
    for jobs in range(1, MAX_CUT_OFF + 1):
        states[jobs] = divisor_sums[jobs:0:-1] @ states[:jobs] / jobs
        if states[jobs] > _COUNTLESS:
            return states[: jobs + 1]
    return states
