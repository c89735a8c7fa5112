"""Moves on measured load, for a policy that can price contention: ``index`` and ``learned``.

Each move has a *charge*, and is made only if it gains more than that. All amounts are in units of
rent, the price of active servers. A round has two steps:

1. *Relieve.* A server gives up the job whose move saves the most priced contention, if that is more
   than the charge. Moving it to a new server costs that server's price.
2. *Drain.* A server is emptied if the contention that its jobs add elsewhere, and their charges,
   come to less than its price. The cheapest to empty are tried first.

The charge holds the budget of moves. It is a share of the cluster's rent, divided among the moves
that have been earned and not spent. So moves get more expensive as they run out, and the policy
never makes more than it has earned.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sbp_gym.cluster import MeasuredCluster, Totals, choose, has_room, open_server
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.sample_moves import ANYWHERE, NO_PHASE, UNMARKED
from sbp_gym.cluster.state import SERVER_PRICE
from sbp_gym.policies.constants import Count, Positive, Share
from sbp_gym.policies.measured.sums import Sums
from sbp_gym.policies.moves.plan import (
    MovePlan,
    copy_servers,
    drain_servers,
    list_jobs,
    plan_move,
    planned_server,
)
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.jit import by_class, called, inlined
from sbp_gym.workload import MeasuredJob
from sbp_gym.world import MeasuredStart


class MoveChargeRule(NamedTuple):
    """The constants that set the charge for a move on measured load, and limit draining."""

    charge_share: float = 0.6
    """The charge for a move is this share of the cluster's rent, divided by the moves left."""
    samples_between_moves: Positive = 24.0
    """The samples for which a placement is taken to last, if each job may be moved once. With fewer
    moves it lasts longer in proportion. The policy need look no further ahead.
    """
    kept_for_relief: Share = 0.3
    """The share of the present jobs' allowance of moves that is never spent on draining. In a
    tightly packed cluster that cannot be relieved, contention runs away.
    """
    most_failed_drains: Count = 3
    """A round stops trying to drain servers after this many have failed to pay. The cheapest are
    tried first, so later ones are seldom worth the computing time.
    """

    def longest_span(self, start: MeasuredStart) -> float:
        """The time beyond which a placement has no effect, since its job can be moved."""
        interval = float(start.cluster.accounting.usage.status[0].interval)
        if not (start.moves and interval):
            return math.inf
        return self.samples_between_moves * interval / min(start.moves, 1.0)


class ContentionPricer(Protocol):
    """A dispatcher that can estimate and price a server's contention, as moves require.

    It describes each job by an array of numbers, its *terms*, and a server by their sums.
    """

    @property
    def sums(self) -> Sums: ...

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int: ...

    def price_for_round(self, cluster: MeasuredCluster) -> float:
        """Bring the terms up to date, and return the price of contention, in servers."""

    def write_lifted(self, cluster: MeasuredCluster, terms: Floats) -> None:
        """Write into ``terms`` the numbers that describe the job that has been lifted off."""

    def load_of(self, terms: Floats) -> float:
        """The load of a server with these summed terms in its fullest resource, as a share."""

    def contention_of(self, terms: Floats) -> float:
        """The expected contention of a server with these summed terms."""

    def added_contention(self, terms: Floats, before: float, job: Floats) -> float:
        """The expected contention that a job with the terms ``job`` would add to a server.

        ``terms`` holds the server's sums, and ``before`` is its expected contention without the
        job.
        """


@by_class
def price_for_round(pricer: ContentionPricer, cluster: MeasuredCluster) -> float:
    return pricer.price_for_round(cluster)


@by_class
def write_lifted(pricer: ContentionPricer, cluster: MeasuredCluster, terms: Floats) -> None:
    pricer.write_lifted(cluster, terms)


@by_class
def load_of(pricer: ContentionPricer, terms: Floats) -> float:
    return pricer.load_of(terms)


@by_class
def contention_of(pricer: ContentionPricer, terms: Floats) -> float:
    return pricer.contention_of(terms)


@by_class
def added_contention(pricer: ContentionPricer, terms: Floats, before: float, job: Floats) -> float:
    return pricer.added_contention(terms, before, job)


class PricedMover(NamedTuple):
    """A dispatcher that leaves arrivals to another, and moves jobs where that is worth a charge.

    It is also the DrainRule of its own plans.

    Attributes:
        pricer: the dispatcher that places arrivals and estimates contention.
        rule: the constants.
        allowance: the moves allowed for each job placed.
        plan: the moves of this round.
        price: (1,) the price of contention in this round, in servers.
        contention: (servers,) each server's expected contention, as the plan would leave it.
        scratch: (terms,) scratch space for the numbers that describe one job or one server.
        nothing: (terms,) zeros, which describe an empty server.
    """

    pricer: ContentionPricer
    rule: MoveChargeRule
    allowance: float
    plan: MovePlan
    price: Floats
    contention: Floats
    scratch: Floats
    nothing: Floats

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        return choose(self.pricer, cluster, job)

    def mark_jobs(self, cluster: MeasuredCluster, marks: Ints) -> bool:
        """Plan a round: relieve servers while that is worth the charge, and then drain some."""
        _begin_plan(self, cluster)
        list_jobs(self.plan, cluster, marks)
        for server in range(self.plan.extent[0].servers):
            while _relieve(self, cluster, server, marks):
                pass
        drain_servers(self.plan, self, cluster, marks, self.rule.most_failed_drains)
        return True

    def next_to_drain(self, cluster: MeasuredCluster) -> tuple[int, float]:
        """The server that looks cheapest to empty, by its moves' charges plus its load; or NOBODY.

        The charges must come to less than a server's price. The cost that is returned with the
        server is those charges, less the priced contention that emptying it ends.
        """
        plan, totals = self.plan, cluster.totals[0]
        charge = _move_charge(self, totals)
        kept = self.rule.kept_for_relief * self.allowance * totals.jobs
        spare = _moves_left(self, totals) - kept
        best, least = NOBODY, np.inf
        for number in range(plan.extent[0].servers):
            server = plan.servers[number]
            charges = charge * server.jobs
            if 0 < server.jobs <= spare and not server.is_settled and charges < SERVER_PRICE:
                cost = charges + load_of(self.pricer, plan.terms[number])
                if cost < least:
                    best, least = number, cost
        if best == NOBODY:
            return NOBODY, np.inf
        return best, charge * plan.servers[best].jobs - self.price[0] * self.contention[best]

    def destination(self, cluster: MeasuredCluster, job: int, home: int) -> tuple[int, float]:
        return _best_server(self, cluster, self.plan.sums.by_job[job], home, False)

    def note_planned(self, server: int) -> None:
        self.contention[server] = contention_of(self.pricer, self.plan.terms[server])

    def rehome(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        """The server for a lifted job: the planned one, or its home if the moves have run out.

        A job that an env offers has no plan, and goes where it gains more than the charge.
        """
        totals = cluster.totals[0]
        if totals.moves + 1 > self.allowance * totals.placed:
            return int(totals.home)
        if cluster.accounting.usage.status[0].meant_for == ANYWHERE:
            return _answer_offer(self, cluster)
        return planned_server(cluster)


def with_moves(
    start: MeasuredStart, pricer: ContentionPricer, rule: MoveChargeRule
) -> ContentionPricer | PricedMover:
    """Wrap a dispatcher so that it also moves jobs, or return it as it is if the run
    allows none.
    """
    if not start.moves:
        return pricer
    servers, terms = pricer.sums.by_server.shape
    return PricedMover(
        pricer=pricer,
        rule=rule,
        allowance=float(start.moves),
        plan=MovePlan.of(pricer.sums, terms),
        price=np.zeros(1),
        contention=np.zeros(servers),
        scratch=np.zeros(terms),
        nothing=np.zeros(terms),
    )


@called
def _begin_plan(mover: PricedMover, cluster: MeasuredCluster) -> None:
    """Begin a round: get the price of contention, and copy the servers into the plan."""
    plan = mover.plan
    mover.price[0] = price_for_round(mover.pricer, cluster)
    copy_servers(plan, cluster.accounting.usage)
    for server in range(plan.extent[0].servers):
        mover.contention[server] = contention_of(mover.pricer, plan.terms[server])


@inlined
def _moves_left(mover: PricedMover, totals: Totals) -> float:
    """The number of moves that have been earned, and neither made nor planned."""
    return mover.allowance * totals.placed - totals.moves - mover.plan.extent[0].moves


@inlined
def _move_charge(mover: PricedMover, totals: Totals) -> float:
    """What a move must gain to be made, in units of rent; inf if no whole move is left."""
    left = _moves_left(mover, totals)
    return mover.rule.charge_share * totals.rent / left if left >= 1 else np.inf


@called
def _cost_of_adding(mover: PricedMover, terms: Floats, before: float, job: Floats) -> float:
    """The priced contention that a job adds to a server whose expected contention is ``before``."""
    price: float = mover.price[0]
    return price * added_contention(mover.pricer, terms, before, job)


@called
def _best_server(
    mover: PricedMover, cluster: MeasuredCluster, job: Floats, home: int, may_open: bool
) -> tuple[int, float]:
    """The cheapest server other than ``home`` for a job with these terms, and its cost in rent.

    An idle server is considered only if ``may_open``. With no server to take, return NOBODY and
    inf.
    """
    plan, usage = mover.plan, cluster.accounting.usage
    best, least = NOBODY, np.inf
    idle = NOBODY
    for number in range(plan.extent[0].servers):
        jobs = plan.servers[number].jobs
        if not jobs:
            is_unused = not usage.servers[number].jobs and number != home
            idle = number if idle == NOBODY and is_unused else idle
            continue
        is_open = number != home and jobs < usage.status[0].most_jobs
        if is_open and least > 0 and has_room(cluster.accounting, number, NO_PHASE):
            cost = _cost_of_adding(mover, plan.terms[number], mover.contention[number], job)
            if cost < least:
                best, least = number, cost
    alone = SERVER_PRICE + _cost_of_adding(mover, mover.nothing, 0.0, job)
    if may_open and idle != NOBODY and alone < least:
        return idle, alone
    return best, least


@inlined
def _saved_by_lifting(mover: PricedMover, home: int, job: Floats) -> float:
    """The priced contention saved by taking a job off ``home``: what putting it back would cost."""
    others = mover.scratch
    for term in range(len(others)):
        others[term] = mover.plan.terms[home, term] - job[term]
    return _cost_of_adding(mover, others, contention_of(mover.pricer, others), job)


@inlined
def _relieve(mover: PricedMover, cluster: MeasuredCluster, home: int, marks: Ints) -> bool:
    """Plan the best move of a job off ``home``, and return whether any was worth its charge."""
    plan = mover.plan
    best_job = best_target = NOBODY
    most_gain = _move_charge(mover, cluster.totals[0])
    may_gain = mover.price[0] * mover.contention[home] > most_gain
    job = plan.servers[home].first_job if may_gain else NOBODY
    while job != NOBODY:
        terms = plan.sums.by_job[job]
        saved = _saved_by_lifting(mover, home, terms) if marks[job] == UNMARKED else 0.0
        if saved > most_gain:
            target, cost = _best_server(mover, cluster, terms, home, True)
            if saved - cost > most_gain:
                best_job, best_target = job, target
                most_gain = saved - cost
        job = plan.next_job[job]
    if best_job == NOBODY:
        return False
    marks[best_job] = best_target
    plan_move(plan, mover, best_job, home, marks)
    return True


@inlined
def _answer_offer(mover: PricedMover, cluster: MeasuredCluster) -> int:
    """The server for a job that an env has lifted: its home, unless a move is worth the charge.

    A job that is one of n on its server is charged 1 / n of that server for staying.
    """
    plan, job, home = mover.plan, mover.scratch, int(cluster.totals[0].home)
    _begin_plan(mover, cluster)
    write_lifted(mover.pricer, cluster, job)
    own_rent = SERVER_PRICE / (1 + plan.servers[home].jobs)
    staying = own_rent + _cost_of_adding(mover, plan.terms[home], mover.contention[home], job)
    target, cost = _best_server(mover, cluster, job, home, True)
    if staying - cost <= _move_charge(mover, cluster.totals[0]):
        return home
    return target if plan.servers[target].jobs else open_server(cluster.accounting)
