"""The classes Scenario and Phase: their checks, and the arrays that are derived from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, Field, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sbp_gym.scenario import configurations as table
from sbp_gym.scenario import cycle
from sbp_gym.scenario.costs import COSTS, FORBIDDEN, ListedCost, costs_of
from sbp_gym.scenario.servers import (
    ServerType,
    ServerTypes,
    capacity_of,
    is_plain,
    key_of,
    servers_from,
)
from sbp_gym.scenario.values import Frozen, checked_names, checked_number, checked_numbers
from sbp_gym.support.arrays import Bools, Floats, read_only
from sbp_gym.support.errors import InputError, check_choice, suggest

MAX_PHASES = 100
_MAX_RATE_RATIO = 1e12
"""The most by which a scenario's transition and departure rates may differ, as a factor."""
_NEVER_FITS = 2.0
"""A reservation of more than a whole server, which keeps a job off a type that lacks a resource."""

CustomCost = Callable[[tuple[int, ...]], float]
_COST_UNIT_SHARE = 1e-3
"""With no budget, contention is scaled by this share of its least positive cost, so that any
contention at all counts as large.
"""


@dataclass(frozen=True)
class Phase:
    """One state of a job in a scenario: what the job uses there, and how it enters and leaves.

    Attributes:
        demand: what a job in this phase uses of each resource.
        arrival_rate: jobs that start in this phase per unit time, at r = 1.
        departure_rate: the rate at which a job in this phase leaves.
        transitions: the rate at which it moves to each other phase.
        factors: multipliers of this phase's arrival rate through the scenario's period. They
            replace the scenario's own ``factors`` for this phase.

    Examples:
        >>> import sbp_gym
        >>> sbp_gym.Phase({"cpu": 4}, departure_rate=1, transitions={"low": 3}).arrival_rate
        0.0
    """

    demand: Mapping[str, float]
    _: KW_ONLY
    arrival_rate: float = 0.0
    departure_rate: float = 0.0
    transitions: Mapping[str, float] = field(default_factory=dict)
    factors: Sequence[float] | None = None


class _FieldsInUse:
    """Tells ``dataclasses`` a scenario's fields: ``capacity`` and ``max_jobs``, or ``servers``.

    ``asdict`` and ``replace`` read every field, and several types have no one capacity.
    """

    def __init__(self, declared: dict[str, Field[Any]]) -> None:
        self._declared = declared

    def __get__(self, scenario: "Scenario | None", _owner: type) -> dict[str, Field[Any]]:
        has_types = scenario is not None and not is_plain(scenario.servers)
        unused = ("capacity", "max_jobs") if has_types else ("servers",)
        return {name: one for name, one in self._declared.items() if name not in unused}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Scenario:
    """The servers, the jobs that arrive at them, and the budget on contention.

    Give ``capacity`` and ``max_jobs`` for one type of server at a price of 1, or else ``servers``.

    Attributes:
        capacity: one server's amount of each resource. With several types, reading it raises
            InputError.
        max_jobs: the most jobs that a server may hold. With several types, reading it raises
            InputError.
        servers: the types by name, each a ServerType or a dict of its arguments.
        phases: the states that a job can be in, by name. Arrays over phases follow this order.
        cost: "overrun", "overload", "forbidden", or a function of a configuration (a tuple of job
            counts by phase) that is non-negative, and zero for the empty server. The tuple also
            tells the server's type, as in ScorePolicy.
        budget: the allowed mean cost per active server, weighted by price, ε. None under
            "forbidden".
        name: a label for results and messages.
        nominal_max_jobs: whether ``max_jobs`` is only there to keep the lower bound's linear
            program small, so that a replay need not respect it.
        period: the length of a cycle in the arrival rates, if there is one.
        factors: multipliers of the arrival rates through the cycle. They are evenly spaced through
            the period from time zero, linear in between, and wrap round.
        move_budget: the moves allowed for each job placed, if running jobs may be moved.

    Examples:
        >>> import sbp_gym
        >>> job = sbp_gym.Phase({"cpu": 2}, arrival_rate=3, departure_rate=1)
        >>> scenario = sbp_gym.Scenario(
        ...     capacity={"cpu": 8}, max_jobs=6, phases={"steady": job}, budget=0.01
        ... )
        >>> scenario.mean_jobs, len(scenario.configurations)
        (array([3.]), 7)
    """

    capacity: Mapping[str, float]
    max_jobs: int
    servers: ServerTypes
    phases: Mapping[str, Phase]
    cost: str | CustomCost
    budget: float | None
    name: str
    nominal_max_jobs: bool
    period: float | None
    factors: Sequence[float] | None
    move_budget: float | None

    if not TYPE_CHECKING:  # These two are read from ``servers``.

        @property
        def capacity(self) -> Mapping[str, float]:
            self._only_type("capacity")
            return capacity_of(self.servers)

        @property
        def max_jobs(self) -> int:
            return self._only_type("max_jobs").max_jobs

    def __init__(
        self,
        *,
        capacity: Mapping[str, float] | None = None,
        max_jobs: int | None = None,
        servers: Mapping[str, ServerType | Mapping[str, Any]] | None = None,
        phases: Mapping[str, Phase],
        cost: str | CustomCost = "overrun",
        budget: float | None = None,
        name: str = "custom",
        nominal_max_jobs: bool = False,
        period: float | None = None,
        factors: Sequence[float] | None = None,
        move_budget: float | None = None,
    ) -> None:
        vars(self).update(
            servers=servers_from(servers, capacity=capacity, max_jobs=max_jobs),
            phases=phases,
            cost=cost,
            budget=budget,
            name=name,
            nominal_max_jobs=nominal_max_jobs,
            period=period,
            factors=factors,
            move_budget=move_budget,
        )
        self._check()

    def _check(self) -> None:
        key = f"{key_of(self.servers)}.nominal_max_jobs"
        if not isinstance(self.nominal_max_jobs, bool):
            raise InputError(f"{key} must be true or false")
        if self.nominal_max_jobs and len(self.servers) > 1:
            raise InputError(f"{key} is for replays, which take one type of server; remove it")
        names = checked_names("phases", self.phases)
        if not 1 <= len(names) <= MAX_PHASES:
            raise InputError(f"phases must hold 1 to {MAX_PHASES} phases, not {len(names)}")
        self._set("phases", Frozen({name: self._checked_phase(name) for name in names}))
        self._check_cycle()
        if self.move_budget is not None:
            self._set("move_budget", checked_number("migration.budget", self.move_budget))
        self._check_dynamics()
        self._check_resources()
        self._check_contention()

    def _only_type(self, wanted: str) -> ServerType:
        """The scenario's one server type. With several, raise an InputError about ``wanted``."""
        first, *others = self.servers
        if others:
            raise InputError(
                f"{self.name} has {len(self.servers)} server types, and so no one {wanted}; "
                f"ask a type, as in scenario.servers[{first!r}]"
            )
        return self.servers[first]

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _checked_phase(self, name: str) -> Phase:
        phase, key = self.phases[name], f"phases.{name}"
        if not isinstance(phase, Phase):
            raise InputError(f"{key} must be a Phase, not {phase!r}")
        demand = checked_numbers(f"{key}.demand", phase.demand)
        for resource in demand:
            if resource not in self.resources:
                where, hint = key_of(self.servers), suggest(resource, self.resources)
                raise InputError(f"{key}.demand.{resource} is not in {where}.capacity; {hint}")
        for resource in self.resources:
            if resource not in demand:
                raise InputError(f"{key}.demand.{resource} is missing; write 0 if it uses none")
        transitions = checked_numbers(f"{key}.transitions", phase.transitions)
        for target in transitions:
            if target == name:
                raise InputError(f"{key}.transitions.{target}: a phase cannot move to itself")
            if target not in self.phases:
                hint = suggest(target, self.phases)
                raise InputError(f"{key}.transitions.{target} names no phase; {hint}")
        return Phase(
            demand,
            arrival_rate=checked_number(f"{key}.arrival_rate", phase.arrival_rate),
            departure_rate=checked_number(f"{key}.departure_rate", phase.departure_rate),
            transitions=transitions,
            factors=cycle.checked_factors(f"{key}.factors", phase.factors),
        )

    def _check_cycle(self) -> None:
        self._set("factors", cycle.checked_factors("cycle.factors", self.factors))
        has_factors = self.factors or any(phase.factors for phase in self.phases.values())
        if self.period is None:
            if has_factors:
                raise InputError("cycle.period is missing, and factors need it")
            return
        self._set("period", checked_number("cycle.period", self.period, positive=True))
        if not has_factors:
            raise InputError("cycle.factors is missing: give them there, or in some phase")

    def _check_dynamics(self) -> None:
        """Check that jobs arrive, that all can leave, and that rates are not too far apart."""
        if not self.arrival_rates.any():
            raise InputError(
                "no job ever arrives: give some phase a positive arrival_rate"
                + ", and a positive factor" * bool(self.period)
            )
        for name, ahead in zip(self.phases, self.reachable, strict=True):
            if not self.departure_rates[ahead].any():
                raise InputError(
                    f"phases.{name}.departure_rate: jobs in this phase can never leave; give it, "
                    "or a phase that it leads to, a positive departure_rate"
                )
        rates = np.append(self.transition_rates, self.departure_rates)
        if rates.max() > _MAX_RATE_RATIO * rates[rates > 0].min():
            raise InputError(
                f"phases: transitions and departure_rate range from {rates[rates > 0].min():g} "
                f"to {rates.max():g}, and may differ by a factor of {_MAX_RATE_RATIO:g} at most"
            )

    def _check_resources(self) -> None:
        """Check that, for each phase, some server type has every resource its jobs could need."""
        for phase, resource in np.argwhere((self.demands > 0) & ~self._capacities.any(axis=0)):
            name = self.resources[resource]
            raise InputError(
                f"phases.{list(self.phases)[phase]}.demand.{name}: the job needs {name}, "
                "which every server type lacks"
            )
        for phase in np.flatnonzero(self.lacking.any(axis=2).all(axis=0)):
            missed = np.array(self.resources)[self.lacking[:, phase].any(axis=0)]
            raise InputError(
                f"phases.{list(self.phases)[phase]}: the job needs {' and '.join(missed)}, now or "
                "in a later phase, and no one server type has them all"
            )

    def _check_fit(self) -> None:
        """Check that, under "forbidden", each job fits some server type at its largest demand."""
        ending = 'so the job fits no server under cost = "forbidden"'
        is_above = self.demands > self._capacities.max(axis=0) * (1 + table.FIT_TOLERANCE)
        for phase, resource in np.argwhere(is_above):
            raise InputError(
                f"phases.{list(self.phases)[phase]}.demand.{self.resources[resource]} "
                f"is above {key_of(self.servers)}.capacity, {ending}"
            )
        fits = (self._reserved <= 1 + table.FIT_TOLERANCE).all(axis=2)
        for phase in np.flatnonzero(~fits.any(axis=0)):
            raise InputError(
                f"phases.{list(self.phases)[phase]}.demand: each server type is too small in some "
                f"resource, now or in a later phase, {ending}"
            )

    def _check_contention(self) -> None:
        if not callable(self.cost):
            check_choice("contention.cost", self.cost, COSTS)
        if self.cost != FORBIDDEN:
            if self.budget is None:
                raise InputError("contention.budget is missing")
            self._set("budget", checked_number("contention.budget", self.budget))
            table.check_size(self.servers, (~self.lacking.any(axis=2)).sum(axis=1).tolist())
        elif self.budget is not None:
            raise InputError('contention.budget has no meaning with cost = "forbidden"; remove it')
        else:
            self._check_fit()
        if callable(self.cost) or self.cost == FORBIDDEN:
            _ = self.configurations  # These can only be checked while the table is built.

    @property
    def resources(self) -> tuple[str, ...]:
        """The names of the resources, such as "cpu". Arrays over resources follow this order."""
        return tuple(next(iter(self.servers.values())).capacity)

    @cached_property
    def _capacities(self) -> Floats:
        """(types, resources) one server's amount of each resource."""
        types = self.servers.values()
        return np.array([[one.capacity[resource] for resource in self.resources] for one in types])

    @cached_property
    def demands(self) -> Floats:
        """(phases, resources) what one job uses in each phase, in the units of ``capacity``."""
        rows = [[p.demand[resource] for resource in self.resources] for p in self.phases.values()]
        return read_only(np.array(rows))

    @cached_property
    def arrival_rates(self) -> Floats:
        """(phases,) arrivals in each phase per unit time at r = 1, averaged over any cycle."""
        rates = np.array([phase.arrival_rate for phase in self.phases.values()])
        return read_only(np.asarray(rates * [np.mean(factors) for factors in self.phase_factors]))

    @property
    def phase_factors(self) -> list[cycle.Factors]:
        """For each phase, the multipliers of its arrival rate through the cycle.

        They are the phase's own, or else the scenario's, or else just 1.
        """
        return [tuple(one.factors or self.factors or [1.0]) for one in self.phases.values()]

    @property
    def steady(self) -> "Scenario":
        """This scenario at its mean arrival rates, with no cycle and no moves."""
        if self.period is None and self.move_budget is None:
            return self
        rates = self.arrival_rates, self.transition_rates, self.departure_rates
        return replace(with_rates(self, *rates), move_budget=None)

    @cached_property
    def departure_rates(self) -> Floats:
        """(phases,) the rate per unit time at which one job in each phase leaves."""
        return read_only(np.array([phase.departure_rate for phase in self.phases.values()]))

    @cached_property
    def transition_rates(self) -> Floats:
        """(from phase, to phase) the rate per unit time at which one job changes phase.

        The diagonal is zero.
        """
        rows = [[p.transitions.get(to, 0.0) for to in self.phases] for p in self.phases.values()]
        return read_only(np.array(rows))

    @cached_property
    def mean_jobs(self) -> Floats:
        """(phases,) the mean number of jobs present in steady state at r = 1, under any policy."""
        return read_only(self.arrival_rates @ self._time_in_phase)

    @cached_property
    def mean_lifetime(self) -> float:
        """How long the average arriving job stays."""
        return float(self.mean_jobs.sum() / self.arrival_rates.sum())

    @cached_property
    def configurations(self) -> table.Configurations:
        """The table of configurations, whose rows are the environment's actions."""
        costless = table.tabulate(self.servers, self.shares_by_type, self._reserved)
        if callable(self.cost):
            return replace(costless, cost=_tabulate(self.cost, costless))
        return replace(costless, cost=costs_of(COSTS[self.cost], costless.load))

    @cached_property
    def shares_by_type(self) -> Floats:
        """(types, phases, resources) one job's demand, as a share of one server's capacity.

        It is 0 where the type lacks the resource.
        """
        capacities = np.where(self._capacities > 0, self._capacities, np.inf)
        return read_only(self.demands / capacities[:, None])

    @property
    def shares(self) -> Floats:
        """(phases, resources) one job's demand, as a share of one server's capacity.

        With several server types it raises InputError: use ``shares_by_type``.
        """
        self._only_type("capacity")
        return np.array(self.shares_by_type[0])

    @cached_property
    def lacking(self) -> Bools:
        """(types, phases, resources) whether the type lacks a resource that the job may need.

        That includes what the job needs in any phase that it can reach later.
        """
        is_needed = self.reachable @ (self.demands > 0)
        return np.asarray(is_needed & (self._capacities[:, None] == 0))

    @property
    def _reserved(self) -> Floats:
        """(types, phases, resources) the share of a server that is set aside for one job.

        Under "forbidden" it is the largest demand that the job can reach, and otherwise zero. Where
        the type lacks a resource that the job may need, it is more than a whole server.
        """
        reserved = np.zeros_like(self.shares_by_type)
        if self.cost == FORBIDDEN:
            for phase, ahead in enumerate(self.reachable):
                reserved[:, phase] = self.shares_by_type[:, ahead].max(axis=1)
        return np.where(self.lacking, _NEVER_FITS, reserved)

    @property
    def mean_load(self) -> Floats:
        """(resources,) the mean total demand at r = 1, in servers."""
        return np.asarray(self.mean_jobs @ self.shares)

    @cached_property
    def reachable(self) -> Bools:
        """(from phase, to phase) whether a job in one phase can ever be in the other.

        Each phase reaches itself.
        """
        reach = (self.transition_rates > 0) | np.eye(len(self.phases), dtype=bool)
        for via in range(len(reach)):
            reach |= np.outer(reach[:, via], reach[via])
        return np.asarray(reach)

    @cached_property
    def _time_in_phase(self) -> Floats:
        """(from phase, to phase) the mean time that a job now in one will still spend in the other.

        This is (−T)⁻¹, where T is the generator of one job's phase.
        """
        leaving = self.departure_rates + self.transition_rates.sum(axis=1)
        times = np.linalg.inv(np.diag(leaving) - self.transition_rates)
        return np.where(self.reachable, times.clip(min=0), 0.0)

    @cached_property
    def span(self) -> float:
        """The longest mean remaining life of a job in any phase that occurs.

        It is the time scale on which a cluster forgets a placement.
        """
        return float(self._time_in_phase.sum(axis=1)[self.mean_jobs > 0].max())

    @property
    def cost_unit(self) -> float:
        """A positive cost by which to scale contention: the budget, if there is one above zero.

        Otherwise it is a thousandth of the least positive cost of any configuration, or of 1.
        """
        costs = self.configurations.cost
        return self.budget or _COST_UNIT_SHARE * float(min(costs[costs > 0], default=1.0))

    @cached_property
    def price_unit(self) -> float:
        """A typical server price by which to scale the others, whatever unused types may cost.

        Give each arriving job a server to itself: the cheapest, of those with the least contention.
        This is the highest price among those servers.
        """
        rows = self.configurations
        alone = rows.add[: rows.types, self.arrival_rates > 0]
        cost = np.where(alone == table.NO_ROOM, np.inf, rows.cost[alone])
        prices = np.where(cost == cost.min(axis=0), rows.price[alone], np.inf)
        return float(prices.min(axis=0).max())

    def _key(self) -> tuple[object, ...]:
        """The values by which scenarios are compared and hashed."""
        arrays = [self.demands, self.arrival_rates, self.departure_rates, self.transition_rates]
        cost = self.configurations.cost.tobytes() if callable(self.cost) else self.cost
        labels = self.name, self.nominal_max_jobs, self.resources, tuple(self.phases)
        types = tuple((name, one.price, one.max_jobs) for name, one in self.servers.items())
        options = self.period, tuple(self.phase_factors), self.move_budget
        servers_and_budget = types, self._capacities.tobytes(), cost, self.budget
        return labels, servers_and_budget, options, *(array.tobytes() for array in arrays)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Scenario) and self._key() == other._key())

    def __hash__(self) -> int:
        return hash(self._key())

    def __getstate__(self) -> dict[str, object]:
        """The fields, with a custom cost as its table, so that a lambda can be pickled too."""
        stored = {"servers", *(item.name for item in fields(self))}
        state = {name: value for name, value in vars(self).items() if name in stored}
        if callable(self.cost):
            state["cost"] = ListedCost(self.configurations, self.configurations.cost.tolist())
        return state

    def __deepcopy__(self, _memo: object) -> "Scenario":
        return self

    def __repr__(self) -> str:
        arguments = (f"{item.name}={getattr(self, item.name)!r}" for item in fields(self))
        return f"{type(self).__name__}({', '.join(arguments)})"


Scenario.__dataclass_fields__ = _FieldsInUse(Scenario.__dataclass_fields__)  # type: ignore[assignment]


def _tabulate(cost: CustomCost, rows: table.Configurations) -> Floats:
    """(configurations,) a user's cost function, evaluated and checked on every configuration."""
    values = []
    for row in rows:
        value = cost(row)
        number = int(value) if isinstance(value, bool | np.bool_) else value
        values.append(checked_number(f"cost{row}", number))
    if most_when_empty := max(values[: rows.types]):
        raise InputError(f"cost must be 0 for an empty server, but is {most_when_empty:g}")
    return np.array(values)


def with_rates(
    scenario: Scenario, arrivals: Floats, transitions: Floats, departures: Floats
) -> Scenario:
    """A copy of a scenario with other rates, and no cycle.

    ``arrivals`` and ``departures`` are (phases,), and ``transitions`` is (from phase, to phase).
    """
    phases = {
        name: Phase(
            phase.demand,
            arrival_rate=arrivals[number],
            departure_rate=departures[number],
            transitions={
                to: rate
                for to, rate in zip(scenario.phases, transitions[number], strict=True)
                if rate
            },
        )
        for number, (name, phase) in enumerate(scenario.phases.items())
    }
    return replace(scenario, phases=phases, period=None, factors=None)


def with_cycle(scenario: Scenario, period: float, factors: Floats) -> Scenario:
    """A copy of a scenario whose arrival rates repeat with this period.

    ``factors`` is (points, phases): the multipliers of each phase's arrival rate at evenly spaced
    times. The column of a phase with no arrivals is ignored.
    """
    phases = {
        name: replace(phase, factors=own if phase.arrival_rate else None)
        for (name, phase), own in zip(scenario.phases.items(), factors.T.tolist(), strict=True)
    }
    return replace(scenario, phases=phases, period=period, factors=None)


def jobs_through_cycle(scenario: Scenario) -> Floats:
    """(times, phases) the mean jobs present at r = 1, at evenly spaced times through the cycle.

    The times start from zero, and the result holds under any policy. With no cycle it has one row.
    """
    if scenario.period is None:
        return np.asarray(scenario.mean_jobs[None])
    factors = [cycle.factor_at(one, cycle.even_shares()) for one in scenario.phase_factors]
    rates = np.column_stack(factors) * [phase.arrival_rate for phase in scenario.phases.values()]
    leaving = scenario.departure_rates + scenario.transition_rates.sum(axis=1)
    generator = scenario.transition_rates - np.diag(leaving)
    return cycle.jobs_through_period(rates, generator, scenario.period)
