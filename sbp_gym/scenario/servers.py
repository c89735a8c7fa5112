"""The types of server that a scenario may use."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from sbp_gym.scenario.values import Frozen, checked_names, checked_number, checked_numbers
from sbp_gym.support.errors import InputError, check_integer
from sbp_gym.support.files import check_table

MAX_TYPES = 100
PLAIN_NAME = "server"
"""The name of the one type of a scenario that was given only a capacity and ``max_jobs``."""


@dataclass(frozen=True)
class ServerType:
    """One type of server, of which a scenario may open, or a plan may buy, any number.

    Attributes:
        capacity: its amount of each resource. With 0 it lacks the resource, and takes no job that
            could ever need it.
        price: what it costs for each unit of time that it is active.
        max_jobs: the most jobs that it may hold.

    Examples:
        >>> import sbp_gym
        >>> sbp_gym.load_scenario("sizes").servers["large"]
        ServerType(capacity={'cpu': 20.0}, price=4.1, max_jobs=10)
    """

    capacity: Mapping[str, float]
    _: KW_ONLY
    price: float
    max_jobs: int


ServerTypes = Mapping[str, ServerType]


class PlainCapacity(Frozen):
    """The ``capacity`` of a scenario with one unnamed server type, tagged with its ``max_jobs``.

    ``dataclasses.replace(scenario, servers=...)`` passes the old capacity and ``max_jobs`` along
    with the new servers. The tag shows that the user did not give them, so they can be dropped.
    """

    max_jobs = 0


def capacity_of(servers: ServerTypes) -> Mapping[str, float]:
    """The capacity, by resource, of the one server type in ``servers``."""
    (only,) = servers.values()
    if not is_plain(servers):
        return only.capacity
    capacity = PlainCapacity(only.capacity)
    capacity.max_jobs = only.max_jobs
    return capacity


def is_plain(servers: ServerTypes) -> bool:
    """Whether there is just one type, named "server" and priced at 1, as [server] gives."""
    return list(servers) == [PLAIN_NAME] and servers[PLAIN_NAME].price == 1


def key_of(servers: ServerTypes) -> str:
    """The TOML key that messages use for these types: "server", "servers.NAME" or "servers.*"."""
    if is_plain(servers):
        return "server"
    return f"servers.{next(iter(servers))}" if len(servers) == 1 else "servers.*"


def servers_from(servers: Any, capacity: Any, max_jobs: Any) -> ServerTypes:
    """The checked server types, from Scenario's ``servers``, or its ``capacity`` and ``max_jobs``.

    Both may be given at once by ``dataclasses.replace``, which passes a scenario's old values along
    with the one that it changes. The changed one then wins.
    """
    of_the_only_type = {"capacity": capacity, "max_jobs": max_jobs}
    given = {name: value for name, value in of_the_only_type.items() if value is not None}
    if servers is None:
        if not given:
            raise InputError("give a capacity and max_jobs, or servers")
        checked_numbers("server.capacity", capacity, positive=True)
        return Frozen({PLAIN_NAME: _checked_type("server", {**of_the_only_type, "price": 1})})
    are_passed_on = isinstance(capacity, PlainCapacity) and capacity.max_jobs == max_jobs
    if not given or are_passed_on:
        return _checked_types(servers)
    if not isinstance(servers, Frozen) or len(servers) > 1:
        raise InputError(f"give {' and '.join(given)} for each type in servers, not beside them")
    ((name, only),) = servers.items()
    changed = {"capacity": only.capacity, "max_jobs": only.max_jobs, **given}
    return _checked_types({name: {**changed, "price": only.price}})


def _checked_types(servers: Any) -> ServerTypes:
    names = checked_names("servers", servers)
    if not 1 <= len(names) <= MAX_TYPES:
        raise InputError(f"servers must hold 1 to {MAX_TYPES} types, not {len(names)}")
    types = Frozen({name: _checked_type(f"servers.{name}", servers[name]) for name in names})
    owners = {resource: name for name in names for resource in types[name].capacity}
    for name in names:
        for resource, owner in owners.items():
            if resource not in types[name].capacity:
                raise InputError(
                    f"servers.{name}.capacity.{resource} is missing, though {owner} has it; every "
                    "type must name the same resources, with 0 for one that it lacks"
                )
    return types


def _checked_type(key: str, server: object) -> ServerType:
    given = vars(server) if isinstance(server, ServerType) else server
    table = check_table(key, given, [item.name for item in fields(ServerType)])
    capacity = checked_numbers(f"{key}.capacity", table["capacity"])
    if not any(capacity.values()):
        raise InputError(f"{key}.capacity must name at least one resource, with a positive amount")
    return ServerType(
        capacity,
        price=checked_number(f"{key}.price", table["price"], positive=True),
        max_jobs=check_integer(f"{key}.max_jobs", table["max_jobs"], least=1),
    )
