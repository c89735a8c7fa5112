"""Comparing replays of one trace on several kinds of server, by the cost of renting or owning."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rich.console import Group
from rich.text import Text

from sbp_gym.score import Comparison, Replay
from sbp_gym.score.on_traces.answer import (
    ONE_RUN_NOISE,
    owning_and_renting,
    peak_and_worst_hour,
    servers_text,
    shortfall,
    to_own,
    to_rent,
    unlisted,
    why_none_could_be_rented,
    without_a_plan,
)
from sbp_gym.support.files import Document
from sbp_gym.support.terminal import Cells
from sbp_gym.support.wording import counted, figure, listing


class Fleet(NamedTuple):
    """The results of replaying the trace on one kind of server.

    Attributes:
        name: the kind's name, which is empty if the user gave only a capacity.
        price: one server's price in the user's own unit, such as dollars an hour; or None.
        results: each policy's figures on those servers.
    """

    name: str
    price: float | None
    results: Comparison[Replay]

    @property
    def rent(self) -> float:
        """The cost of renting: the best policy's mean servers times their price.

        It is infinite if no deployable policy kept the budget.
        """
        best = to_rent(self.results)
        return best.servers * (self.price or 1) if best else math.inf

    @property
    def purchase(self) -> float:
        """The cost of owning: the planned servers times their price, or infinity with no plan."""
        owning = to_own(self.results)
        return math.inf if isinstance(owning, str) else owning.servers * (self.price or 1)

    @property
    def oversized_jobs(self) -> int:
        """The number of jobs that are too large for this kind of server."""
        return self.results[0].oversized_jobs


def _best_first(fleets: Sequence[Fleet]) -> list[Fleet]:
    return sorted(fleets, key=lambda fleet: (fleet.oversized_jobs, fleet.rent))


def cheapest(fleets: Sequence[Fleet]) -> Fleet:
    """The fleet that is cheapest to rent, among those whose servers fit the most jobs."""
    return _best_first(fleets)[0]


def fleet_rows(fleets: Sequence[Fleet]) -> list[Document]:
    """List every fleet's results for JSON, each with the servers to own and any name and price."""
    rows = []
    for name, price, results in fleets:
        owning = to_own(results)
        shared: Document = {"servers_to_own": None if isinstance(owning, str) else owning.servers}
        shared |= {"server": name, "price": price} if price else {}
        rows += [result.to_dict() | shared for result in results]
    return rows


def fleet_cells(fleets: Sequence[Fleet]) -> Cells:
    """Format the fleets as the cells of a table, with a row for each kind of server, best first."""
    rows = []
    for fleet in _best_first(fleets):
        renting, owning = to_rent(fleet.results), to_own(fleet.results)
        name = fleet.name + (" (too small)" if fleet.oversized_jobs else "")
        is_kept = any(one.within_budget for one in [*fleet.results, *unlisted(fleet.results)])
        why_none = "only an oracle" if is_kept else "none within budget"
        why_none = "all failed" if all(one.error for one in fleet.results) else why_none
        row = [name, why_none, f"{fleet.price:g}", "", "", "", ""]
        if renting:
            row[1] = renting.policy
            row[3:5] = servers_text(renting.servers), figure(fleet.rent)
        if not isinstance(owning, str):
            row[5:7] = f"{owning.servers:,}", figure(fleet.purchase)
        rows.append(row)
    headers = ["server", "policy", "price", "mean servers", "cost to rent", "to own", "cost to own"]
    return Cells(headers, rows)


def fleet_answer(fleets: Sequence[Fleet]) -> list[str]:
    """Sentences that say which kind of server is cheapest to rent, and which to own.

    Only a kind that every job fits is recommended.
    """
    fitting, rented = [fleet for fleet in fleets if not fleet.oversized_jobs], cheapest(fleets)
    warnings = rented.results[0].warnings
    if not fitting:
        name = rented.name
        return [f"Every kind of server is too small for a job. The nearest is {name}.", *warnings]
    too_small = [
        f"{fleet.name} is too small for {counted(fleet.oversized_jobs, 'job')}."
        for fleet in fleets
        if fleet.oversized_jobs
    ]
    owned = min(fitting, key=lambda fleet: fleet.purchase)
    sentences = [
        _cheapest_to_rent(rented, fitting, are_all=not too_small),
        _cheapest_to_own(owned),
        *owning_and_renting(owned.results),
        peak_and_worst_hour(owned.results, owned.name),
    ]
    if (renting := to_rent(rented.results)) and renting.setting:
        sentences.append(f"The setting was found in hindsight for {renting.policy}.")
    if too_small:
        sentences.append(" ".join(too_small))
    for fleet in fleets:
        if failed := [one.policy for one in fleet.results if one.error]:
            sentences.append(f"On {fleet.name}, {listing(failed)} failed.")
    return [*sentences, *warnings]


def _cheapest_to_rent(rented: Fleet, fitting: Sequence[Fleet], *, are_all: bool) -> str:
    """The sentence on renting. ``are_all`` says whether every kind of server fits all jobs."""
    renting = to_rent(rented.results)
    if renting is None:
        if why := why_none_could_be_rented(rented.results):
            return why
        which = "these servers" if are_all else "the servers that are large enough"
        return f"On none of {which} did a policy that can be deployed keep the budget."
    rent = (
        f"Cheapest to rent: {rented.name}, at {figure(rented.rent)} for "
        f"{servers_text(renting.servers)} servers on average, under {renting.policy}."
    )
    others = (fleet for fleet in fitting if fleet is not rented)
    level = [one.name for one in others if one.rent <= (1 + ONE_RUN_NOISE) * rented.rent]
    if level:
        rent += f" That is level with {listing(level)}, within {ONE_RUN_NOISE:.0%}."
    return rent


def _cheapest_to_own(owned: Fleet) -> str:
    owning = to_own(owned.results)
    if isinstance(owning, str):
        return without_a_plan(owning)
    return (
        f"Cheapest to own: {owned.name}, at {figure(owned.purchase)} for "
        f"{counted(owning.servers, 'server')}, planned with a margin."
        f"{shortfall(owned.results[0], owning)}"
    )


def fleets_table(fleets: Sequence[Fleet]) -> Group:
    """Lay out the table that compares the kinds of server, followed by the recommendation."""
    table = fleet_cells(fleets).table()
    return Group(table, "", *(Text(sentence, "bold") for sentence in fleet_answer(fleets)))
