"""The terms of the index, as tables worked out from the bound.

The LP's regret says which placements are free in a huge cluster, and leaves many tied. The other
terms break those ties for a finite one. Each is the difference that a job makes to some discounted
cost to go of one server, as ``policies.draining`` defines it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbp_gym.bound import Bound, Equations
from sbp_gym.bound.certificate import placement_steps
from sbp_gym.policies.draining import added, cost_to_go, generator_of
from sbp_gym.scenario import NO_ROOM, Configurations, Scenario
from sbp_gym.scenario.cycle import even_shares
from sbp_gym.support.arrays import Floats

_REQUEST_RATE = 200.0
"""The rate, per lifetime, at which a server's immediate request for a job is taken to be met."""
_RENT_DISCOUNT, _CONTENTION_DISCOUNT = 1.0, 4.0
"""The discount rates, per lifetime, that define the near future for rent and for contention."""
_LEAST_BUDGET_VALUE = 0.02
"""The least that a whole budget of contention is taken to be worth, as a share of the rent."""
_SLOTS, _FORECAST_SLOTS = 192, 24
"""The slots of a cycle that get their own terms, and those in which requests are forecast."""
_NEARLY = 0.98
"""The bound counts as moving a job whose regret is at least this share of the price of a move."""
_UNUSED = 1e-3
"""A server type counts as unused below this share of the optimum's servers, or of a phase's jobs.
"""
_SOLVER_NOISE = 1e-10
"""A flow or an occupancy below this share of the mean number of jobs is the LP solver's rounding.
"""
_TINY = 1e-300
"""The least divisor, so that a server that wants no job gets rates of zero."""


class IndexTerms(NamedTuple):
    """The unweighted terms of the index, as tables worked out from a scenario's bound.

    Those with no shape given below are (phases, configurations), one entry for each placement.
    Costs are in units of the rent that an average job costs.

    Attributes:
        regret: the placement's regret, σ; inf if there is no room.
        waiting: how it changes the server's holding regret, ρ.
        draining: the rent for keeping the server open longer, if no more jobs came.
        renting: the part of that rent which falls in the near future.
        contention: the contention that it adds in the near future, at the budget's price.
        requests: (configurations, arriving phases) the jobs that a server will soon ask for, less
            those that it will give up. An empty one asks for none.
        lingering: if the bound would move a job off the server at once, the ρ until its next event.
        committed: (configurations,) the rent that a server will pay if no more jobs come.
        surpluses: (configurations, groups of types) what a server adds to each group's surplus.
    """

    regret: Floats
    waiting: Floats
    draining: Floats
    renting: Floats
    contention: Floats
    requests: Floats
    lingering: Floats
    committed: Floats
    surpluses: Floats

    @property
    def backlogs(self) -> Floats:
        """(configurations, backlogs) the columns of ``requests``, and then those of
        ``surpluses``.
        """
        return np.ascontiguousarray(np.hstack([self.requests, self.surpluses]))


class Schedule(NamedTuple):
    """The terms of the index in each of some equal slots of a cycle; with no cycle, in one slot.

    Attributes:
        terms: the terms in each slot.
        occupancy: (slots, configurations) the optimum's number of servers in each, at r = 1.
        overspend: (slots, 2) the rates at which the optimum overspends contention, and moves.
        move_price: the bound's price of a move, γ, in the units of the terms.
    """

    terms: list[IndexTerms]
    occupancy: Floats
    overspend: Floats
    move_price: float


def schedule_of(scenario: Scenario, bound: Bound, discount: float) -> Schedule:
    """Work out the terms of the index from a scenario's bound, for each slot of any cycle.

    The bound's slots are each cut into several, between which its optimum is interpolated. Servers'
    requests for jobs are forecast at this ``discount``, per lifetime.
    """
    job = _rent_of_a_job(scenario, bound)
    move_price = bound.move_price / (scenario.mean_lifetime * job)
    steady, cycle = _steady_terms(scenario, bound, discount), bound.cycle
    if cycle is None:
        return Schedule([steady], bound.occupancy[None], np.zeros((1, 2)), move_price)

    def at(array: Floats, share: float, offset: float = 0.0) -> Floats:
        """Interpolate rows at a share of the period. The first is ``offset`` of a slot in."""
        row, beyond = divmod(share * len(array) - offset, 1)
        before, after = array[int(row) % len(array)], array[int(row + 1) % len(array)]
        return np.asarray(before + beyond * (after - before))

    def bound_at(share: float) -> Bound:
        steps = placement_steps(scenario.configurations.add, at(cycle.values, share))
        return replace(
            bound,
            occupancy=at(cycle.occupancy, share, 0.5),
            placements=at(cycle.placements, share),
            lifts=at(cycle.lifts, share),
            holding_regret=at(cycle.holding_regret, share, 0.5),
            placement_regret=(steps - at(cycle.phase_prices, share)).clip(min=0),
        )

    generator, table = generator_of(scenario), scenario.configurations
    coarse = even_shares(_FORECAST_SLOTS)
    requests = np.array([requests_of(scenario, bound_at(one), discount) for one in coarse])
    shares = even_shares(_SLOTS) + 0.5 / _SLOTS
    bounds = [bound_at(share) for share in shares]
    terms = [
        steady._replace(
            **_from_regrets(scenario, one, job, generator),
            requests=at(requests, share),
            surpluses=_surpluses(table, bound, one.occupancy, steady.committed),
        )
        for one, share in zip(bounds, shares, strict=True)
    ]
    occupancy = np.array([one.occupancy for one in bounds])
    lifts, placements = np.array([(one.lifts.sum(), one.placements.sum()) for one in bounds]).T
    moves = lifts - (scenario.move_budget or 0.0) * (placements - lifts)
    excess = table.price * (table.cost - (scenario.budget or 0.0))
    overspend = np.column_stack([occupancy @ excess, moves])
    return Schedule(terms, occupancy, overspend - overspend.mean(axis=0), move_price)


def _rent_of_a_job(scenario: Scenario, bound: Bound) -> float:
    """The optimum's rent for each job present."""
    return float((bound.occupancy * scenario.configurations.price).sum() / scenario.mean_jobs.sum())


def _from_regrets(
    scenario: Scenario, bound: Bound, job: float, generator: sparse.csr_array
) -> dict[str, Floats]:
    """The fields of IndexTerms that come from the bound's regrets. ``job`` is one job's rent."""
    add, unit = scenario.configurations.add, scenario.mean_lifetime * job
    lingering = np.zeros(add.shape)
    if scenario.move_budget:
        is_lifted = bound.placement_regret >= _NEARLY * bound.move_price
        until_next_event = bound.holding_regret[add] / -generator.diagonal()[add]
        lingering = np.where(is_lifted & (add != NO_ROOM), until_next_event, 0.0)
    return {
        "regret": bound.placement_regret.T / unit,
        "waiting": added(scenario, bound.holding_regret) / job,
        "lingering": lingering.T / job,
    }


def _steady_terms(scenario: Scenario, bound: Bound, discount: float) -> IndexTerms:
    job = _rent_of_a_job(scenario, bound)
    committed, contention = to_go_without_arrivals(scenario)
    rent_soon = cost_to_go(scenario, scenario.configurations.price, _RENT_DISCOUNT)
    generator = generator_of(scenario)
    # A budget that barely binds has a price near zero, which would leave feedback nothing to move.
    price = bound.budget_price
    if scenario.budget is not None:
        price = max(price, _LEAST_BUDGET_VALUE / scenario.cost_unit)
    return IndexTerms(
        **_from_regrets(scenario, bound, job, generator),
        draining=added(scenario, committed) / job,
        renting=added(scenario, rent_soon) / job,
        contention=price * added(scenario, contention) / job,
        requests=requests_of(scenario, bound, discount),
        committed=committed / job,
        surpluses=_surpluses(scenario.configurations, bound, bound.occupancy, committed / job),
    )


def to_go_without_arrivals(scenario: Scenario) -> tuple[Floats, Floats]:
    """Two (configurations,) arrays of what a server will still cost if it gets no more jobs.

    The first is its rent until it empties, and the second its discounted contention, weighted by
    its price. Time is in mean lifetimes.
    """
    table = scenario.configurations
    contention = cost_to_go(scenario, table.price * table.cost, _CONTENTION_DISCOUNT)
    return cost_to_go(scenario, table.price), contention


def _surpluses(table: Configurations, bound: Bound, occupancy: Floats, committed: Floats) -> Floats:
    """(configurations, groups of types) what one server adds to each group's surplus.

    A group's *surplus* is the rent committed to it, beyond its share in this ``occupancy``.

    Each type that the bound uses is a group, and the rest make one more. A lone group has none.
    """
    is_used = table.by_type(bound.occupancy) > _UNUSED * bound.occupancy.sum()
    _, group = np.unique(np.where(is_used, np.arange(table.types), -1), return_inverse=True)
    is_member = group[table.server_type, None] == np.arange(group.max() + 1)
    optimal = (occupancy * committed) @ is_member
    columns = committed[:, None] * (is_member - optimal / optimal.sum())
    return np.asarray(columns[:, columns.any(axis=0)])


def without_false_savings(table: Configurations, bound: Bound, rents: Floats) -> Floats:
    """Return the (phases, configurations) rents that placements add, with some openings raised.

    A small server commits less rent than a large one, even if the job is better served by the
    large. So opening a type to which the bound sends no such job is charged at least the mean for
    the types that the bound does choose.
    """
    flows = table.by_type(bound.placements).T
    shares = flows / flows.sum(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
    opening = rents[:, : table.types]
    usual = (shares * opening).sum(axis=1, keepdims=True)
    opening = np.where(shares < _UNUSED, np.maximum(opening, usual), opening)
    return np.hstack([opening, rents[:, table.types :]])


def requests_of(scenario: Scenario, bound: Bound, discount: float) -> Floats:
    """(configurations, phases) the discounted number of jobs that a server will ask for.

    The server follows Single-OPT. In configurations that the optimum never visits, it takes any
    action that has no regret. Without moves, only phases in which jobs arrive get a column.
    """
    table, phases = scenario.configurations, len(scenario.phases)
    generator = generator_of(scenario)
    flows, steps = bound.placements, table.add
    is_wanted = (bound.placement_regret == 0) * scenario.arrival_rates
    if scenario.move_budget:
        flows, steps = np.hstack([flows, bound.lifts]), np.hstack([steps, table.remove])
        putting_back = np.take_along_axis(bound.placement_regret, table.remove, axis=0)
        is_lifted = (putting_back >= _NEARLY * bound.move_price) & (table.remove != NO_ROOM)
        is_wanted = np.hstack([is_wanted, is_lifted * ~is_wanted.any(axis=1, keepdims=True)])
    flows = flows * scenario.mean_lifetime
    noise = _SOLVER_NOISE * scenario.mean_jobs.sum()
    acting = flows.sum(axis=1)
    rates = flows / np.maximum(bound.occupancy, acting / _REQUEST_RATE).clip(min=noise)[:, None]
    # Without a budget the LP has many optima, and its own choice of jobs means little.
    free = (bound.holding_regret > 0) & ((acting <= noise) | (scenario.budget is None))
    wanted = is_wanted[free]
    rates[free] = _REQUEST_RATE * wanted / wanted.sum(axis=1, keepdims=True).clip(min=_TINY)
    rates[: table.types] = 0
    source, action = rates.nonzero()
    jumps = sparse.csr_array(
        (rates[source, action], (source, steps[source, action])), generator.shape
    )
    chain = sparse.csr_array(generator + jumps - sparse.diags_array(rates.sum(axis=1)))
    equations = Equations(chain, discount, closed=False)
    if scenario.move_budget:
        columns = (rates[:, :phases] - rates[:, phases:]).T
    else:
        columns = rates.T[scenario.arrival_rates > 0]
    requests = np.column_stack([equations.values(flow, np.zeros(len(table))) for flow in columns])
    return np.asarray(requests - requests[table.server_type])
