"""Choosing, over all the files, which of a monitor's measures are a resource's load and requests.

The load is the first of these that is there: use; what a free amount leaves of a capacity; the
exporter's own use; a measure of unknown meaning; requests; limits. Two measures of one resource,
such as a working set and an RSS, are never added up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sbp_gym.ingest.formats.common import Meaning, Request
from sbp_gym.ingest.formats.common.findings import left_out
from sbp_gym.ingest.formats.common.known_metrics import OF_THE_EXPORTER
from sbp_gym.ingest.formats.common.rows import CAPACITY, LOAD, REQUESTS, Finding, Measure
from sbp_gym.ingest.formats.common.sense import ASKED_FOR
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import listing, option


class Candidate(NamedTuple):
    """A measure that might be taken as load or as requests, and the number of its file."""

    measure: Measure
    file: int


@dataclass
class Choice:
    """What was chosen for one resource.

    ``roles`` gives LOAD, REQUESTS or CAPACITY for each candidate that is taken. ``findings`` says
    what became of every candidate, taken or not.
    """

    roles: dict[Candidate, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def choose(
    candidates: Sequence[Candidate], resource: str, request: Request, *, has_table: bool
) -> Choice:
    """Choose which candidates are a resource's load, its requests and its capacity.

    ``has_table`` says that a plain table or a log already holds the resource's load.
    """

    def meaning(*meanings: Meaning) -> list[Candidate]:
        return [one for one in candidates if one.measure.sense.meaning in meanings]

    unnamed = [one for one in meaning(Meaning.UNKNOWN) if not one.measure.metric]
    guessed = [one for one in unnamed if one.measure.guessed]
    uses = meaning(Meaning.USE) + [one for one in unnamed if one not in guessed]
    unclear = [one for one in meaning(Meaning.UNKNOWN) if one.measure.metric]
    asked = _first_of_best(meaning(Meaning.REQUEST)) or _first_of_best(meaning(Meaning.LIMIT))
    capacity = _first_of_best(meaning(Meaning.CAPACITY))
    free = _free(meaning(Meaning.FREE), has_capacity=bool(capacity))

    of_exporters = [one for one in uses if OF_THE_EXPORTER.match(one.measure.metric)]
    if not request.columns.get(resource):
        uses = [one for one in uses if one not in of_exporters]
    load = _best(uses, resource) or free or _best(of_exporters or unclear, resource)
    if not has_table:
        load = load or _best(guessed, resource) or asked
    choice = Choice(dict.fromkeys(load, LOAD))
    if load and load is free and not free[0].measure.is_of_one:
        choice.roles |= dict.fromkeys(capacity, CAPACITY)
    if load or has_table:
        choice.roles |= {one: REQUESTS for one in asked if one not in load}
    for one in candidates:
        name, sense = one.measure.name, one.measure.sense
        if one in choice.roles:
            role = choice.roles[one]
            choice.findings.append(Finding(name, resource, sense.meaning, role, _why(one, role)))
        else:
            choice.findings.append(left_out(name, sense, request))
    return choice


def no_load(resource: str, choice: Choice) -> InputError:
    """Make the error for files that have series of a resource, but none that can be its load."""
    held = dict.fromkeys(f"{one.name} ({one.reason})" for one in choice.findings)
    message = f"it holds {listing(held)}, and no use of {resource}"
    if any(one.meaning == Meaning.FREE for one in choice.findings):
        message += ". To work the use out, export the total beside what is available"
    fix = option("columns", {resource: choice.findings[0].name})
    return InputError(f"{message}. If that is its use after all, say so with {fix}")


def _why(candidate: Candidate, role: str) -> str:
    """A finding's reason for taking a candidate in this role; "" if that is obvious."""
    measure = candidate.measure
    if role == LOAD and measure.sense.meaning == Meaning.FREE:
        return "the load is the rest of the whole"
    if role == LOAD and measure.sense.meaning in ASKED_FOR:
        return "no use is recorded"
    if measure.guessed:
        return "nothing says which resource it is of"
    return "it is added to the other states" if measure.sense.is_state else ""


def _lowest(
    candidates: list[Candidate], group: Callable[[Candidate], object] = lambda _: None
) -> list[Candidate]:
    """The candidates of the lowest, and so the best, rank in each group."""
    lowest: dict[object, int] = {}
    for one in candidates:
        rank = one.measure.sense.rank
        lowest[group(one)] = min(rank, lowest.get(group(one), rank))
    return [one for one in candidates if one.measure.sense.rank == lowest[group(one)]]


def _best(candidates: list[Candidate], resource: str) -> list[Candidate]:
    """The candidates of the best-ranked metric, or of several that are states which add up.

    Series with no name may be of any metric, so they stay. Any other tie raises InputError.
    """
    candidates = _lowest(candidates, lambda one: (one.file, one.measure.metric))
    named = _lowest([one for one in candidates if one.measure.metric])
    metrics = sorted({one.measure.metric for one in named})
    are_states = all(one.measure.sense.is_state for one in named)
    if len(metrics) > 1 and not are_states:
        raise InputError(
            f"{resource} could be any of {listing(metrics)}; "
            f"name one, as in {option('columns', {resource: metrics[0]})}"
        )
    return [one for one in candidates if one.measure.metric in ("", *metrics)]


def _first_of_best(candidates: list[Candidate]) -> list[Candidate]:
    """The best-ranked candidates of just one metric, the first in alphabetical order.

    An exporter may give the same amounts under an old name and a new one.
    """
    best = _lowest(candidates)
    first = min((one.measure.metric for one in best), default="")
    return [one for one in best if one.measure.metric == first]


def _free(candidates: list[Candidate], *, has_capacity: bool) -> list[Candidate]:
    """The candidates that add up to all that is not in use: available, or else free and cached.

    Amounts serve only if the capacity is known. Otherwise shares are taken, whose whole is one.
    """
    amounts = [one for one in candidates if has_capacity and not one.measure.is_of_one]
    shares = [one for one in candidates if one.measure.is_of_one and not one.measure.sense.is_cache]
    if all(one.measure.sense.is_cache for one in amounts):
        return _first_of_best(shares)
    available = [one for one in amounts if not one.measure.sense.is_state]
    return _first_of_best(available) or amounts
