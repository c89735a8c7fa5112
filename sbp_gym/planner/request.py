"""Checks the arguments of ``plan``, and gathers them into a PlanRequest."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sbp_gym.ingest import as_trace
from sbp_gym.ingest.formats.common.rows import request_role
from sbp_gym.ingest.reader import read_files
from sbp_gym.ingest.reader.resources_used import resources_used
from sbp_gym.ingest.reader.settings import Settings
from sbp_gym.planner.apart import (
    NO_GROUP,
    Patterns,
    checked_patterns,
    groups_of,
    with_workloads_apart,
)
from sbp_gym.planner.catalogue import Amounts, Catalogue, catalogue_of, resources_in, types_given
from sbp_gym.planner.resource_kinds import is_hard_by_default
from sbp_gym.scenario import ServerType
from sbp_gym.support.arrays import Bools, Ints
from sbp_gym.support.errors import InputError, check_choice, check_integer, check_number
from sbp_gym.support.wording import listing, option
from sbp_gym.trace import Trace, TraceSource
from sbp_gym.trace.pod_names import with_inferred_owners
from sbp_gym.trace.requests import requested_resources
from sbp_gym.world.server_settings import USUAL_BUDGET

KUBERNETES = "kubernetes"
"""The one scheduler that a plan can be made for."""

_MOST_MARGIN, _MOST_SPARES = 100, 1000
_LEAST_RATIO, _MOST_RATIO = 1e-3, 1e6
_PROBABLY_A_PERCENTAGE = 0.5
"""A budget of this much or more was probably meant as a percentage, so it gets a warning."""


@dataclass(frozen=True)
class PlanRequest:
    """The arguments of ``plan``, checked and in the trace's units.

    Attributes:
        hard: (resources,) whether each resource may never be exceeded.
        by_request: for some resources, the multiple of a server's capacity that its jobs' requests
            may add up to.
        groups: (jobs, patterns) each job's group under each ``apart`` pattern, and then under
            ``apart_workloads``. Jobs of one group must not share a server.
        unpacked: the resources that the trace uses, and that no server has a figure for.
        notes: what was read, and what looks wrong.
    """

    trace: Trace
    catalogue: Catalogue
    budget: float
    margin: float | None
    hard: Bools
    by_request: dict[str, float]
    groups: Ints
    spare: int
    unpacked: tuple[str, ...]
    notes: tuple[str, ...]
    currency: str | None
    period: str | None


def checked_request(
    source: "Trace | TraceSource",
    capacity: Amounts | None,
    *,
    servers: Mapping[str, Amounts | ServerType] | None = None,
    budget: float = USUAL_BUDGET,
    margin: float | None = None,
    hard: Iterable[str] | None = None,
    overhead: Amounts | None = None,
    max_jobs: int | None = None,
    apart: "Patterns | None" = None,
    apart_workloads: bool = False,
    by_request: Mapping[str, float] | None = None,
    spare: int = 0,
    scheduler: str | None = None,
    notes: Iterable[str] = (),
    resources_in_files: Iterable[str] = (),
    currency: str | None = None,
    period: str | None = None,
) -> PlanRequest:
    """Check the arguments of ``plan``, and read the trace if it is a file.

    The last four arguments are for a caller that has read the files itself. ``notes`` say how the
    servers were read, ``resources_in_files`` are all those whose use the files hold, read or not,
    and ``currency`` and ``period`` are the unit of the prices.
    """
    types = types_given(capacity, servers)
    budget = check_number("budget", budget)
    margin = None if margin is None else check_number("margin", margin, most=_MOST_MARGIN)
    if check_integer("spare", spare, least=0) > _MOST_SPARES:
        raise InputError(f"spare must be at most {_MOST_SPARES:,}, but is {spare:,}")
    if scheduler is not None:
        _check_scheduler(scheduler, hard, by_request)
    patterns = checked_patterns(apart)
    resources = resources_in(types)
    is_hard, ratios = _hard(hard, resources), _ratios(by_request, resources)
    trace, used = _trace_and_resources_used(source, resources)
    if scheduler:
        trace = with_inferred_owners(trace, are_pods=True)
    _check_has_requests(trace, ratios)
    catalogue, warnings = catalogue_of(types, trace, overhead, max_jobs)
    groups = groups_of(trace.names, patterns)
    warnings += [
        f"WARNING: {option('apart', pattern.pattern)} keeps no two jobs apart. They have names "
        f"such as {listing(trace.names, most=3)}."
        for pattern, own_groups in zip(patterns, groups.T, strict=True)
        if (own_groups == NO_GROUP).all()
    ]
    if budget >= _PROBABLY_A_PERCENTAGE:
        warnings.append(
            f"WARNING: a budget of {budget:g} lets the overrun average {100 * budget:,g}% of a "
            f"server. For {budget:g}%, give {option('budget', budget / 100)}."
        )
    if not isinstance(apart_workloads, bool | np.bool_):
        raise InputError(f"apart_workloads must be True or False, not {apart_workloads!r}")
    if apart_workloads:
        # The reader has already inferred what it could for a trace that it read.
        trace = trace if trace.format else with_inferred_owners(trace)
        groups = with_workloads_apart(groups, trace)
    return PlanRequest(
        trace=trace,
        catalogue=catalogue,
        budget=budget,
        margin=margin,
        hard=is_hard,
        by_request=ratios,
        groups=groups,
        spare=int(spare),
        unpacked=tuple(
            one for one in dict.fromkeys([*used, *resources_in_files]) if one not in resources
        ),
        notes=(*trace.notes, *notes, *warnings),
        currency=currency,
        period=period,
    )


def _check_scheduler(scheduler: object, hard: object, by_request: object) -> None:
    """Refuse an unknown scheduler, or an option that Kubernetes leaves no choice in."""
    check_choice("scheduler", scheduler, [KUBERNETES])
    refusal = f"does not apply with {option('scheduler', KUBERNETES)}"
    if hard is not None:
        raise InputError(
            f"{option('hard').rstrip('=')} {refusal}: memory and GPUs are never exceeded. For the "
            f"same of CPU, give {option('budget', 0)}"
        )
    if by_request:
        raise InputError(
            f"{option('by_request').rstrip('=')} {refusal}, which always keeps the requests on a "
            "node within its capacity"
        )


def _trace_and_resources_used(
    source: "Trace | TraceSource", resources: list[str]
) -> tuple[Trace, list[str]]:
    """The trace with only these resources, and all the resources whose use its source holds."""
    if isinstance(source, Trace):
        columns = zip(source.resources, source.demand.T, strict=True)
        used = [resource for resource, demand in columns if demand.any()]
        return replace(as_trace(source, resources)), used  # Checked afresh, in case it was changed.
    reading = read_files(source, Settings.checked(resources, prefers_requests=True))
    return reading.trace, resources_used(reading)


def _hard(names: Iterable[str] | None, resources: list[str]) -> Bools:
    """(resources,) whether each is hard: those that the user names, or else memory and GPUs."""
    if names is None:
        return np.array([is_hard_by_default(resource) for resource in resources])
    if not isinstance(names, Iterable):
        raise InputError(f"hard must list resources, as in ['memory'], not {names!r}")
    listed = [names] if isinstance(names, str) else names
    chosen = {check_choice("hard resource", name, resources) for name in listed}
    return np.array([resource in chosen for resource in resources])


def _ratios(by_request: Mapping[str, float] | None, resources: list[str]) -> dict[str, float]:
    """Check ``by_request``, and return its ratio of requests to capacity for each resource."""
    if by_request is None:
        return {}
    if not isinstance(by_request, Mapping):
        raise InputError(
            f"by_request must give each resource a ratio, as in {{'memory': 1}}, not {by_request!r}"
        )
    ratios = {}
    for resource, given in by_request.items():
        if resource not in resources:
            raise InputError(
                f"the servers have no capacity for {resource!r}, so its requests cannot be kept "
                f"within one. They have {listing(resources)}"
            )
        name = f"the ratio of requests to capacity for {resource}"
        ratios[resource] = check_number(name, given, positive=True, most=_MOST_RATIO)
        if ratios[resource] < _LEAST_RATIO:
            raise InputError(f"{name} must be at least {_LEAST_RATIO:g}, but is {given}")
    return ratios


def _check_has_requests(trace: Trace, ratios: Mapping[str, float]) -> None:
    for resource in ratios:
        if resource not in requested_resources(trace):
            raise InputError(
                f"{trace.name} has no requests for {resource}, so it cannot be planned by them. "
                f"If a column holds them, name it with "
                f"{option('columns', {request_role(resource): 'HEADER'})}"
            )
