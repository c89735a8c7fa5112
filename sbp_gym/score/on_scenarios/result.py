"""A policy's score on a scenario, and the table that such scores print as."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
from rich.console import Group
from rich.text import Text

from sbp_gym.cluster import USUAL_TOLERANCE
from sbp_gym.env.actions import advice_on_masks
from sbp_gym.score.timeouts import FAILED_MARK, failure_note
from sbp_gym.support.arrays import Floats
from sbp_gym.support.files import Document
from sbp_gym.support.terminal import add_row, as_text, decimals_for, new_table

_MOST_TYPES_SHOWN = 6
"""The most server types for which the table gives each type a column of its own."""
_FIGURES = "servers", "price", "gap", "cost", "regret", "score", "moves"
"""The fields of a Result that are measured, and so are unknown for a policy that failed."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """One policy's long-run averages on a scenario, and its score against the lower bound.

    docs/background/score.md gives the method.

    Attributes:
        policy: the policy's label.
        scenario: the scenario's name.
        r: the scale, which multiplied the arrival rates.
        seed: the seed that decided the jobs.
        servers: the mean number of active servers.
        price: the mean total price of the active servers. With one type at a price of 1, it equals
            ``servers``.
        fleet: the mean number of active servers of each type, by name.
        lower_bound: the least ``price`` that any policy within budget can average, from the LP.
        gap: ``price`` minus ``lower_bound``.
        cost: the mean cost of contention for each active server, weighted by price.
        budget: the most that ``cost`` may be; None where contention is forbidden.
        within_budget: whether the cost and the moves exceed their budgets by at most ``tolerance``.
        regret: the policy's waste, valued at the LP's dual prices, in the unit of ``price``. It
            estimates the gap, with the budget's over- or underspend priced in, and has less noise.
        score: the gap over √r, with any overspend charged. Lower is better.
        intervals: the 95% interval of ``servers``, ``price``, ``gap``, ``cost``, ``regret`` and
            ``score``.
        settled: whether the run looks to be in steady state. It is False if the run drifted, if its
            servers never fell, or if it lasted under 40 times ``Scenario.span``.
        warmup: the time that was discarded at the start, in mean job lifetimes.
        horizon: the time that was measured, in mean job lifetimes.
        events: the number of events that were simulated, the warm-up's included.
        seconds: the wall-clock time that the simulation took.
        details: means over decisions: JRS's ``tokens``, ``virtual_jobs`` and ``backup_jobs``, or
            the ``invalid_actions`` of a callable, or of a model that ignores the mask.
        occupancy: (configurations,) the mean number of servers in each configuration.
        regret_from_holding: (configurations,) the part of ``regret`` from servers staying in each.
        regret_from_placing: (configurations,) the part of ``regret`` from jobs being put on servers
            in each, or lifted off them.
        moves: the number of moves made for each job placed.
        move_budget: the number of moves that the scenario allows for each job placed, if any.
        servers_through_cycle: (24,) the mean active servers in each equal part of a cycle's period,
            or None with no cycle. Like the other arrays, it is left out of JSON.
        price_through_cycle: (24,) the mean total price of the active servers in those parts.
        tolerance: the share by which the run could exceed each budget, and still be within it.
        error: why the policy failed, in a comparison with a ``timeout``; or else None. The servers,
            cost and score of a failed policy are infinite, and it has no intervals.

    Examples:
        >>> import sbp_gym
        >>> result = sbp_gym.evaluate("best-fit-tuned", "bursty")
        >>> result.gap == result.price - result.lower_bound
        True
    """

    policy: str
    scenario: str
    r: float
    seed: int
    servers: float
    price: float = math.nan
    fleet: dict[str, float] = field(default_factory=dict)
    lower_bound: float
    gap: float
    cost: float
    budget: float | None
    within_budget: bool
    regret: float
    score: float
    intervals: dict[str, tuple[float, float]]
    settled: bool
    warmup: float
    horizon: float
    events: int
    seconds: float = field(compare=False)
    details: dict[str, float]
    occupancy: Floats = field(repr=False, compare=False)
    regret_from_holding: Floats = field(repr=False, compare=False)
    regret_from_placing: Floats = field(repr=False, compare=False)
    moves: float = 0.0
    move_budget: float | None = None
    servers_through_cycle: Floats | None = field(default=None, repr=False, compare=False)
    price_through_cycle: Floats | None = field(default=None, repr=False, compare=False)
    tolerance: float = USUAL_TOLERANCE
    error: str | None = None

    def __post_init__(self) -> None:
        if math.isnan(self.price):  # It was not given, so each server's is 1.
            object.__setattr__(self, "price", self.servers)

    def to_dict(self) -> Document:
        """Return every field but the arrays, as a dict that is ready for JSON.

        Only a policy that failed has the key "error", and None in place of its figures.
        """
        fields = asdict(self)
        del fields["servers_through_cycle"], fields["price_through_cycle"]
        if self.error is None:
            del fields["error"]
        else:
            fields |= dict.fromkeys(_FIGURES) | {"fleet": dict.fromkeys(self.fleet)}
        return {name: value for name, value in fields.items() if not isinstance(value, np.ndarray)}

    def __str__(self) -> str:
        return as_text(result_table([self]))


def flat_row(result: Document) -> Document:
    """Flatten ``Result.to_dict()``, giving each detail and each interval's edge its own key."""
    edges = {
        name + edge: interval[side]
        for name, interval in result["intervals"].items()
        for side, edge in enumerate(("_low", "_high"))
    }
    return {**result, **edges, **result["details"]}


def measure_of(result: Result) -> str:
    """The name of the field to show against the bound: "price", or "servers" if the two are equal.

    With several server types it is always "price".
    """
    return "price" if len(result.fleet) > 1 or result.price != result.servers else "servers"


def rank_key(result: Result) -> tuple[bool, float]:
    """The sort key that puts results within budget first, and then the lowest score first."""
    return not result.within_budget, result.score


def result_table(results: Sequence[Result]) -> Group:
    """Lay out ranked results as a table, with notes on who wins and who broke the budget."""
    first = results[0]
    places = decimals_for(first.lower_bound)
    moves = ["moves / job"] if first.move_budget else []
    measure, types = measure_of(first), list(first.fleet)
    counted = types if 1 < len(types) <= _MOST_TYPES_SHOWN else ["servers"] * (measure == "price")
    score_places = score_decimals(first.price / (first.servers or 1.0))
    count_places = decimals_for(first.servers, digits=3)
    scored = [result for result in results if result.error is None]
    failed = [result for result in results if result.error is not None]
    table = new_table(
        ["", "policy"], [measure, *counted, "over bound", "cost / budget", *moves, "score"]
    )
    for rank, result in enumerate(scored, 1):
        style = "red" if not result.within_budget else "bold green" if rank == 1 else None
        counts = result.fleet.values() if counted == types else [result.servers] * len(counted)
        add_row(
            table,
            rank if result.within_budget else "!",
            result.policy + ("" if result.settled else " *"),
            f"{result.price:,.{places}f} ± {_error(result, measure):,.{places}f}",
            *(f"{count:,.{count_places}f}" for count in counts),
            f"{result.gap / result.lower_bound:+.1%}",
            _cost(result),
            *([f"{result.moves:.3f}"] if moves else []),
            f"{result.score:.{score_places}f} ± {_error(result, 'score'):.{score_places}f}",
            style=style,
        )
    for result in failed:
        add_row(table, FAILED_MARK, result.policy, "failed", style="red")
    budget = "" if first.budget is None else f", budget {first.budget:g}"
    budget += f", {first.move_budget:g} moves for each job" if first.move_budget else ""
    budget += f", tolerance {100 * first.tolerance:g}%" * (first.tolerance != USUAL_TOLERANCE)
    bound = amount_of(measure, f"{first.lower_bound:,.{places}f}")
    title = f"{first.scenario} at r = {first.r:,.10g}{budget}: the lower bound is {bound}"
    notes = [failure_note(result.policy, str(result.error)) for result in failed]
    notes += _notes(scored, places) if scored else []
    return Group(Text(title, "bold"), "", table, "", *map(Text, notes))


def score_decimals(server_price: float) -> int:
    """The decimal places in which to show a score, given the mean price of a server."""
    return max(decimals_for(server_price, digits=3), 3)


def amount_of(measure: str, number: str) -> str:
    """Word a formatted number as "a price of 12" or as "12 servers", according to the measure."""
    return f"a price of {number}" if measure == "price" else f"{number} servers"


def _error(result: Result, name: str) -> float:
    """Half the width of the 95% interval of the result's field of this name."""
    return float(result.intervals[name][1] - getattr(result, name))


def _cost(result: Result) -> str:
    """The text of a result's cell in the column "cost / budget"."""
    if not result.budget:
        return "-" if result.budget is None else f"{result.cost:.2g} / 0"
    return f"{result.cost / result.budget:.2f} ± {_error(result, 'cost') / result.budget:.2f}"


def _notes(results: Sequence[Result], places: int) -> Iterator[str]:
    """The sentences under the table. ``places`` is the number of decimals in an amount."""
    is_strict = results[0].tolerance < USUAL_TOLERANCE
    within = [result for result in results if result.within_budget]
    if len(within) > 1:
        best, second = within[:2]
        if best.intervals["score"][1] >= second.intervals["score"][0]:
            yield f"{best.policy} and {second.policy} are level, within their intervals."
        else:
            saved = second.price - best.price
            amount, share = f"{abs(saved):,.{places}f}", abs(saved) / (second.price or 1.0)
            lead = f"with {amount} {'fewer' if saved >= 0 else 'more'} servers"
            if measure_of(best) == "price":
                lead = f"paying {amount} {'less' if saved >= 0 else 'more'}"
            yield f"{best.policy} wins, {lead} than {second.policy} ({share:.1%})."
    elif within and len(results) > 1:
        yield f"{within[0].policy} wins: it is the only policy within budget."
    if len(within) < len(results):
        yield "! Over budget, so unranked."
    for result in results:
        least, budget = result.intervals["cost"][0], result.budget
        keeps_moves = result.moves <= (1 + result.tolerance) * (result.move_budget or 0.0)
        if budget and least <= budget and keeps_moves and not result.within_budget:
            advice = "try a longer horizon" + ", or make it aim a little lower" * is_strict
            yield f"{result.policy} may be within budget after all: {advice}."
        if masked := result.details.get("invalid_actions"):
            yield (
                f"{100 * masked:.3g}% of {result.policy}'s actions were masked, so they opened a "
                "server. An action is a configuration's row, not a server's number."
                + advice_on_masks(masked)
            )
    if is_strict and results[0].budget:
        yield "To suit this tolerance, policies with built-in feedback aimed below the budget."
    if not all(result.settled for result in results):
        yield "* Not settled: it drifts or never closes a server, or the run is too short."
    if 1 < len(results[0].fleet) <= _MOST_TYPES_SHOWN:
        yield "Each type's column is its mean number of servers."
    horizon = results[0].horizon
    length = f"{horizon:,.0f}" if horizon >= 100 else f"{horizon:.3g}"
    yield f"Lower scores are better. 95% intervals, over {length} job lifetimes."
