"""The policy that plays an exact optimum, by looking up the cluster's state in a table.

The optimum follows one of two rules at random, so that it spends its budget exactly in the long
run. A short run can still stray from the budget by chance. While it has, the policy follows a rule
for a higher or a lower price of contention. That happens ever more rarely as a run goes on, so it
leaves the long-run averages as they are.

Those corrections are gentle, and cannot promise to pass a strict verdict. For one, the policy aims
a little under the budget, and sets a hard limit on the stray. Above that limit each job gets a
server of its own. Below it, the unspent budget is given up, so that it is not spent later.

A job that arrives at the cut-off on jobs gets a server of its own. That server is *set aside*: it
is not counted in the state, and takes no other job. This is just what the solution paid for.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.bound.exact import ExactSolution
from sbp_gym.cluster import TabulatedCluster, Totals, any_server
from sbp_gym.policies.base import Policy
from sbp_gym.policies.myopic.costs import safest_types
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.errors import InputError
from sbp_gym.support.jit import inlined
from sbp_gym.support.rng import Rng, new_rng, uniform
from sbp_gym.workload import Job
from sbp_gym.world import Start

_SPENDING_MORE, _BOLD, _CAREFUL, _SPENDING_LESS, _ALONE = range(5)
"""The rules of ``ExactSolution.joins``, in order, and then the rule that always opens a server."""
_HARD_STRAY = 1 / 3
"""Under a strict verdict, the hard limit on the stray, as a share of the budget held back."""
_NEVER_ARRIVES = -1


class OptimalPolicy(Policy):
    """The policy that reaches the exact optimum of one scenario at one scale."""

    name = "optimum"
    most_stray = 0.005
    """The share by which the contention so far may differ from the budget without a correction."""

    def __init__(self, scenario: Scenario, r: float, solution: ExactSolution) -> None:
        self._scenario, self._r, self._solution = scenario, r, solution

    def on_configurations(self, start: Start) -> "_StateLookup":
        self._check_solved_for(start.scenario, start.r)
        solution, numbering, now = self._solution, self._solution.numbering, start.cluster.totals[0]
        arrives = start.scenario.arrival_rates > 0
        groups = start.cluster.accounting.groups
        aim, most_stray, hard_stray = 1.0, self.most_stray, math.inf
        if start.aim < 1:
            aim = min(start.aim, 1 - self.most_stray)
            hard_stray = _HARD_STRAY * (1 - aim)
            most_stray = hard_stray / 2
        return _StateLookup(
            rows=numbering.rows,
            jobs=numbering.jobs,
            firsts=numbering.firsts,
            offsets=numbering.offsets,
            joins=solution.joins,
            bold_odds=solution.bold_odds,
            columns=np.where(arrives, arrives.cumsum() - 1, _NEVER_ARRIVES),
            safest=safest_types(start.scenario),
            budget=aim * (start.scenario.budget or 0.0),
            most_stray=most_stray,
            hard_stray=hard_stray,
            first_cost_time=np.array([now.cost_time]),
            first_rent_time=float(now.rent_time),
            counted=np.zeros(len(groups.sizes), np.int64),
            aside=np.zeros(len(groups.by_server), np.int64),
            is_aside=np.zeros(len(groups.by_server), np.uint8),
            length=np.zeros(1, np.int64),
            rng=new_rng(start.seed),
        )

    def _check_solved_for(self, scenario: Scenario, r: float) -> None:
        if scenario != self._scenario:
            is_namesake = scenario.name == self._scenario.name
            other = "another scenario of that name" if is_namesake else scenario.name
        elif r != self._r:
            other = f"r = {r:.15g}"
        else:
            return
        raise InputError(
            f"{self.name} was solved for {self._scenario.name} at r = {self._r:.15g}, and cannot "
            f"play {other}; give the scenario and the r that it was solved for, or solve it again"
        )


class _StateLookup(NamedTuple):
    """The dispatcher of an OptimalPolicy.

    The first four arrays are those of the solution's ``Numbering``, and the next two are its own.

    Attributes:
        columns: (phases,) each phase's position among those in which jobs arrive.
        safest: (phases,) the server type on which a lone job overspends least.
        budget: the mean cost for each active server that the policy aims at, usually ε.
        most_stray: the share by which spending may differ from that with no correction.
        hard_stray: the share by which it may differ at all, or inf.
        first_cost_time: (1,) the cluster's integral of cost when the policy took it over, less any
            budget that has been given up since.
        first_rent_time: its integral of rent when the policy took it over.
        counted: (configurations,) the servers in each that are not set aside, at the last decision.
        aside: starts with the servers that are set aside.
        is_aside: (servers,) whether each is among those.
        length: (1,) how many of them there are.
    """

    rows: Ints
    jobs: Ints
    firsts: Ints
    offsets: Ints
    joins: Ints
    bold_odds: Floats
    columns: Ints
    safest: Ints
    budget: float
    most_stray: float
    hard_stray: float
    first_cost_time: Floats
    first_rent_time: float
    counted: Ints
    aside: Ints
    is_aside: Ints
    length: Ints
    rng: Rng

    def choose(self, cluster: TabulatedCluster, job: Job) -> int:
        groups, column = cluster.accounting.groups, self.columns[job.phase]
        if column == _NEVER_ARRIVES:  # Only a trace can bring such a job.
            return any_server(groups, cluster.accounting.tables.cheapest[job.phase])
        _count_servers(self, cluster)
        state = _counted_state(self)
        rule = _rule_to_follow(self, cluster.totals[0], state)
        row = self.safest[job.phase] if rule == _ALONE else self.joins[rule, column, state]
        server = any_server(groups, row)
        while self.is_aside[server]:
            server = int(groups.nodes[server].next)
        if state >= self.firsts[-2]:  # The state is at the cut-off.
            self.is_aside[server] = 1
            self.aside[self.length[0]] = server
            self.length[0] += 1
        return server


@inlined
def _count_servers(lookup: _StateLookup, cluster: TabulatedCluster) -> None:
    """Fill in ``lookup.counted``, and release the servers set aside that have since emptied."""
    groups = cluster.accounting.groups
    for row in lookup.rows:
        lookup.counted[row] = groups.sizes[row]
    kept = 0
    for position in range(lookup.length[0]):
        server: int = lookup.aside[position]
        configuration = groups.nodes[server].group
        if configuration < cluster.accounting.tables.types:
            lookup.is_aside[server] = 0
        else:
            lookup.counted[configuration] -= 1
            lookup.aside[kept] = server
            kept += 1
    lookup.length[0] = kept


@inlined
def _counted_state(lookup: _StateLookup) -> int:
    """The number of the state that has the servers in ``lookup.counted``.

    A cluster that was taken over may fit no state. If it is beyond the cut-off, the last state
    stands in. Servers in a configuration that the optimum never uses are left out.
    """
    held = position = 0
    for listed in range(len(lookup.rows)):
        if lookup.jobs[listed]:
            for _ in range(lookup.counted[lookup.rows[listed]]):
                held += lookup.jobs[listed]
                if held >= len(lookup.offsets):
                    return len(lookup.bold_odds) - 1
                position += lookup.offsets[held, listed]
    return int(lookup.firsts[held] + position)


@inlined
def _rule_to_follow(lookup: _StateLookup, totals: Totals, state: int) -> int:
    spent = totals.cost_time - lookup.first_cost_time[0]
    allowed = lookup.budget * (totals.rent_time - lookup.first_rent_time)
    if spent > (1 + lookup.hard_stray) * allowed:
        return _ALONE
    if spent < (1 - lookup.hard_stray) * allowed:
        lookup.first_cost_time[0] -= (1 - lookup.hard_stray) * allowed - spent
    if spent > (1 + lookup.most_stray) * allowed:
        return _SPENDING_LESS
    if spent < (1 - lookup.most_stray) * allowed:
        return _SPENDING_MORE
    return _BOLD if uniform(lookup.rng) < lookup.bold_odds[state] else _CAREFUL
