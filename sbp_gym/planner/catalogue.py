"""The types of server that a fleet may be made of."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from sbp_gym.ingest.formats.common.vocabulary import RESOURCES
from sbp_gym.scenario.servers import ServerType, ServerTypes
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.errors import InputError, check_choice, check_integer, check_number
from sbp_gym.support.files import blame
from sbp_gym.support.wording import listing, option
from sbp_gym.trace import Trace
from sbp_gym.trace.load import capacity_for, capacity_warnings, resources_of
from sbp_gym.trace.units import amount_text, convert

Amounts = Mapping[str, float | str]
"""An amount of each resource, by name: a number in the trace's unit, or text such as "64Gi"."""
Counts = tuple[int, ...]
"""A fleet: how many servers it has of each type in a catalogue."""

PRICE, MAX_JOBS, APART = "price", "max_jobs", "apart"
UNNAMED = "server"
"""The name of the one type that a bare capacity gives."""
NO_LIMIT = 2**31 - 1
"""The value of ``max_jobs`` for a type of server that may hold any number of jobs."""
_SMALLEST_OVERHEAD = 1e-3
"""The share of a server below which an overhead without a unit was probably meant to have one."""
_SMALLEST_NUMBER, _LARGEST_NUMBER = 1e-30, 1e30
"""The range of a price or a capacity. Products and ratios of numbers beyond it would overflow."""
_WIDEST_PRICES = 1e9
"""The largest ratio allowed between two prices.

Beyond it the integer programs cannot tell fleets apart.
"""


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The ServerTypes on offer, laid out as arrays for the searches and the kernels.

    A fleet's servers are numbered in the order of these types. ``servers_of`` gives a catalogue
    with an entry for each server of a fleet.

    Attributes:
        names: the name of each type.
        capacity: (types, resources) what is left for jobs after the overhead, in the trace's units.
            Zero if the type lacks the resource.
        price: (types,) the price of one server.
        max_jobs: (types,) the most jobs that a server may hold at once.
    """

    names: tuple[str, ...]
    capacity: Floats
    price: Floats
    max_jobs: Ints

    @classmethod
    def of(cls, types: ServerTypes, resources: Sequence[str]) -> "Catalogue":
        """The catalogue of these types, with a column of capacity for each of ``resources``."""
        return cls(
            names=tuple(types),
            capacity=np.array(
                [[one.capacity[name] for name in resources] for one in types.values()]
            ),
            price=np.array([one.price for one in types.values()]),
            max_jobs=np.array([one.max_jobs for one in types.values()]),
        )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def largest(self) -> Floats:
        """(resources,) the largest capacity of any type; or 1 for a resource that no type has."""
        most = self.capacity.max(axis=0)
        return np.where(most > 0, most, 1.0)

    @property
    def limits_jobs(self) -> bool:
        """Whether any type has a limit on the number of jobs that it may hold."""
        return bool((self.max_jobs < NO_LIMIT).any())

    def price_of(self, fleet: Counts) -> float:
        """The total price of a fleet, rounded so that three servers at 0.1 cost exactly 0.3."""
        return float(f"{self.price @ fleet:.14g}")

    def by_name(self, fleet: Counts) -> dict[str, int]:
        """A fleet's count of servers by the name of their type, without the types that it lacks."""
        return {name: count for name, count in zip(self.names, fleet, strict=True) if count}

    def only(self, kind: int, count: int) -> Counts:
        """The fleet that has ``count`` servers of the type numbered ``kind``, and no others."""
        return (0,) * kind + (count,) + (0,) * (len(self) - kind - 1)

    def servers_of(self, fleet: Counts) -> "Catalogue":
        """A catalogue with one entry for each of a fleet's servers, in their order."""
        return self.taken(np.repeat(np.arange(len(self)), fleet))

    def undominated(self, usual_max_jobs: int = NO_LIMIT) -> "Catalogue":
        """The catalogue without any type that another matches or beats in size and in price.

        A type that states no limit on jobs is taken to hold ``usual_max_jobs``.
        """
        max_jobs = np.where(self.max_jobs == NO_LIMIT, usual_max_jobs, self.max_jobs)
        sizes, kept = np.column_stack([self.capacity, max_jobs]), list[int]()
        for kind in np.lexsort((*-sizes.T, self.price)).tolist():
            if not (sizes[kept] >= sizes[kind]).all(axis=1).any():
                kept.append(kind)
        return self.taken(np.sort(kept))

    def taken(self, kinds: Ints) -> "Catalogue":
        """A catalogue of the types with these numbers, in this order. A number may be repeated."""
        names = tuple(self.names[kind] for kind in kinds.tolist())
        return Catalogue(names, self.capacity[kinds], self.price[kinds], self.max_jobs[kinds])


def types_given(capacity: Amounts | None, servers: object) -> dict[str, dict[str, float | str]]:
    """Check the ``capacity`` and ``servers`` arguments of a plan, and return the types they give.

    Each name maps to the type's resources, its price, and its ``max_jobs`` if it has one. A bare
    capacity gives one type, at a price of 1.
    """
    if capacity is not None and servers is not None:
        raise InputError(f"give {option('capacity')} or types of server, not both")
    if capacity is not None:
        for reserved in {PRICE, MAX_JOBS} & set(resources_of(capacity)):
            raise InputError(f"{option('capacity')} takes only resources, and {reserved} is none")
        return {UNNAMED: {**capacity, PRICE: 1}}
    if servers is None:
        raise InputError(f"give the size of a server, as in {option('capacity', {'cpu': 64})}")
    if not isinstance(servers, Mapping) or not servers:
        example = {"small": {"cpu": 8, PRICE: 1}}
        raise InputError(f"servers must name types, as in {example}, not {servers!r}")
    types = {}
    for name, given in servers.items():
        amounts = _flattened(given) if isinstance(given, ServerType) else given
        if not isinstance(name, str) or not isinstance(amounts, Mapping):
            raise InputError(f"servers must map a name to its resources and price, not {name!r}")
        if PRICE not in amounts:
            raise InputError(f"server {name} has no price")
        if not amounts.keys() - {PRICE, MAX_JOBS}:
            raise InputError(f"server {name} has no resource")
        types[name] = dict(amounts)
    return types


def _flattened(server: ServerType) -> Amounts:
    """One mapping of a type's resources, its price and its ``max_jobs``."""
    return {**server.capacity, PRICE: server.price, MAX_JOBS: server.max_jobs}


def resources_in(types: Mapping[str, Amounts]) -> list[str]:
    """The names of the resources that any of the types gives, in order of first mention."""
    keys = dict.fromkeys(key for amounts in types.values() for key in amounts)
    return [key for key in keys if key not in (PRICE, MAX_JOBS)]


def catalogue_of(
    types: Mapping[str, Amounts], trace: Trace, overhead: Amounts | None, max_jobs: int | None
) -> tuple[Catalogue, list[str]]:
    """Build a catalogue in the trace's units, with the overhead taken off each type's capacity.

    Also returns notes on whatever looks wrong. A type that the overhead uses up is left out.
    """
    most_jobs = NO_LIMIT if max_jobs is None else check_integer("max_jobs", max_jobs, least=1)
    notes: list[str] = []
    checked = {}
    for name, amounts in types.items():
        with nullcontext() if list(types) == [UNNAMED] else blame(f"server {name}"):
            sizes = _sizes(amounts, trace, notes)
        price = check_number(f"the price of {name}", amounts[PRICE], positive=True)
        _in_range(f"the price of {name}", price)
        own = check_integer(f"max_jobs of {name}", amounts.get(MAX_JOBS, NO_LIMIT), least=1)
        checked[name] = ServerType(sizes, price=price, max_jobs=min(own, most_jobs, NO_LIMIT))
    offered = Catalogue.of(checked, trace.resources)
    whole, prices = offered.capacity, offered.price
    if max(prices) > _WIDEST_PRICES * min(prices):
        cheap, costly = (list(types)[kind] for kind in (np.argmin(prices), np.argmax(prices)))
        raise InputError(
            f"the price of {costly}, {max(prices):g}, is over a billion times that of {cheap}, "
            f"{min(prices):g}. Are they in the same unit?"
        )
    kept = _overhead(overhead, trace, whole, notes)
    catalogue = replace(offered, capacity=(whole - kept).clip(0))
    is_used_up = (whole > 0) & (whole <= kept)
    is_left_out = is_used_up.any(axis=1)
    if is_left_out.all():
        resource = trace.resources[is_used_up.sum(axis=0).argmax()]
        raise InputError(f"the overhead leaves a server no {resource} for jobs")
    if is_left_out.any():
        names = listing(catalogue.taken(np.flatnonzero(is_left_out)).names)
        notes.append(f"The overhead leaves no room for jobs on {names}.")
    return catalogue.taken(np.flatnonzero(~is_left_out)), notes


def _sizes(amounts: Amounts, trace: Trace, notes: list[str]) -> dict[str, float]:
    """One type's capacity of each of the trace's resources, in the trace's units.

    Most servers have no GPU, so that may be omitted. Any other omission raises InputError.
    """
    for resource in trace.resources:
        if resource not in amounts and resource not in RESOURCES["gpu"]:
            raise InputError(f"it gives no {resource}, as others do; write 0 if it has none")
    had = {
        resource: amounts[resource]
        for resource in trace.resources
        if not _is_zero(amounts.get(resource, 0), resource, trace)
    }
    sizes = capacity_for(trace, had)
    if not sizes:
        raise InputError("a server must have some capacity")
    for resource, size in sizes.items():
        _in_range(f"the capacity of {resource}", size)
    if not notes:
        notes += capacity_warnings(trace, had)
    return {resource: sizes.get(resource, 0.0) for resource in trace.resources}


def _in_range(name: str, number: float) -> float:
    if not _SMALLEST_NUMBER <= number <= _LARGEST_NUMBER:
        raise InputError(
            f"{name} must be between {_SMALLEST_NUMBER:g} and {_LARGEST_NUMBER:g}, but is {number}"
        )
    return number


def _is_zero(amount: float | str, resource: str, trace: Trace) -> bool:
    size = convert(amount, resource, trace.units.get(resource))
    return check_number(f"the capacity of {resource}", size) == 0


def _overhead(overhead: Amounts | None, trace: Trace, whole: Floats, notes: list[str]) -> Floats:
    """(types, resources) the capacity that the system keeps for itself on each server.

    ``whole`` is the capacity before that, in the same shape. A percentage is a share of it.
    """
    kept = np.zeros_like(whole)
    if overhead is not None and not isinstance(overhead, Mapping):
        raise InputError(f"overhead must name resources, as in {{'cpu': 1}}, not {overhead!r}")
    for resource, amount in (overhead or {}).items():
        with blame("overhead"):
            column = trace.resources.index(check_choice("resource", resource, trace.resources))
            unit = trace.units.get(resource)
            if isinstance(amount, str) and amount.strip().endswith("%"):
                if unit and unit.startswith("%"):
                    raise InputError(f"the trace's {resource} is in {unit}, so give a bare number")
                share = convert(amount.strip().removesuffix("%"), resource, None) / 100
                kept[:, column] = check_number(resource, share) * whole[:, column]
            else:
                kept[:, column] = check_number(resource, convert(amount, resource, unit))
                notes += _overhead_warnings(
                    amount, kept[0, column], whole[:, column], resource, unit
                )
    return kept


def _overhead_warnings(
    given: float | str, amount: float, sizes: Floats, resource: str, unit: str | None
) -> Iterator[str]:
    """Warn if an overhead has no unit, and is so small that it was probably meant to have one."""
    is_bare = not isinstance(given, str) or given.strip()[-1:].isdigit()
    if is_bare and sizes.any() and 0 < amount < _SMALLEST_OVERHEAD * sizes[sizes > 0].min():
        text = amount_text(amount, resource, unit)
        yield f"WARNING: the overhead of {resource} is only {text}. Does it need a unit?"
