"""A plan's figures, and the few lines that it prints as."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields

from sbp_gym.arrays import Ints
from sbp_gym.files import Document
from sbp_gym.planner.catalogue import MAX_JOBS, UNNAMED
from sbp_gym.planner.rules import RULES
from sbp_gym.terminal import decimals_for
from sbp_gym.wording import agreeing, counted, percent

APART = "apart"
_PRICE_DIGITS = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A fleet to own, and each job's server in it. It prints as a few plain lines.

    With ``capacity``, the one type is called "server" and its price is 1. So prices are counts.

    Attributes:
        servers: how many, spares included.
        price: their total price.
        fleet: how many of each type that it has. Servers are numbered in this order.
        assignment: (jobs,) each job's server, from 0, in the trace's order.
        cost: that assignment's mean overrun on the trace, over all the servers and weighted by
            their prices. A server's capacity is what the overhead leaves.
        lower_bound: no fleet that serves the trace as it is has a lower price.
        least: the price of the cheapest fleet found that does, with no margin and no spares.
        never_overloaded: likewise with no overrun at all, or None if no such fleet was found.
        reserved: likewise if each job took all that it requested, or its peak if the trace has no
            requests. A request beyond any server counts as the largest server's size.
        has_requests: whether the trace has them.
        budget: what the cost may be.
        margin: the share of extra load with which the assignment still keeps the budget.
        backtest_costs: the later half's cost under a plan from the earlier, and the other way
            round, with the margin. Empty unless the fleet passed a back-test.
        spare: how many servers may be lost.
        spare_fleet: how many of each type stand idle until then. They are the last of their type.
        cost_after_loss: the most that the cost can be after that, with the margin; or None.
        hard: the resources that are never exceeded.
        binds: the resource that needs the most servers; or "max_jobs" or "apart", if that does.
        peak_load: the highest total load of any resource, in this fleet's average servers.
        worst_hour_cost: the highest cost of any hour. None for a trace of over 10,000 hours.
        staying_jobs: how many stay, and so are assigned from their histories.
        rule: the live rule that places the others as they arrive, or None if there are none.
        warnings: why not to trust the plan, if there is a reason.
        notes: what was read, skipped or ignored, and what looks wrong.

    Examples:
        >>> import sbp_gym
        >>> trace = sbp_gym.record_trace("bursty", r=20, horizon=20, interval=0.1)
        >>> plan = sbp_gym.plan(trace, capacity={"cpu": 12})
        >>> plan.lower_bound <= plan.least <= plan.price, plan.cost <= 0.01
        (True, True)
    """

    servers: int
    price: float
    fleet: dict[str, int]
    assignment: Ints = field(repr=False)
    cost: float
    lower_bound: float
    least: float
    never_overloaded: float | None
    reserved: float | None
    has_requests: bool
    budget: float
    margin: float
    backtest_costs: tuple[float, ...]
    spare: int
    spare_fleet: dict[str, int]
    cost_after_loss: float | None
    hard: tuple[str, ...]
    binds: str
    peak_load: float
    worst_hour_cost: float | None
    staying_jobs: int
    rule: str | None
    warnings: tuple[str, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def to_dict(self) -> Document:
        """Its fields, ready for JSON, but for the assignment."""
        names = (one.name for one in fields(self) if one.name != "assignment")
        return {name: getattr(self, name) for name in names}

    def __str__(self) -> str:
        doubts = (note for note in self.notes if note.startswith("WARNING"))
        return "\n".join([*answer_lines(self), *self.warnings, *doubts])


def answer_lines(plan: Plan) -> list[str]:
    """All but the warnings."""
    return [
        _to_own(plan),
        *_after_losses(plan),
        _least(plan),
        _never_overloaded(plan),
        *_against_reserving(plan),
        _peak_and_worst_hour(plan),
        _what_binds(plan),
        *_how_placed(plan),
    ]


def is_priced(plan: Plan) -> bool:
    return plan.fleet != {UNNAMED: plan.price}


def price_text(price: float) -> str:
    text = f"{price:,.{decimals_for(price, _PRICE_DIGITS)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _size(plan: Plan, price: float) -> str:
    return f"a price of {price_text(price)}" if is_priced(plan) else counted(round(price), "server")


def _by_type(fleet: dict[str, int]) -> str:
    return ", ".join(f"{count:,} × {name}" for name, count in fleet.items())


def _to_own(plan: Plan) -> str:
    sentence = f"To own: {counted(plan.servers, 'server')}"
    if is_priced(plan):
        sentence += f" ({_by_type(plan.fleet)}), at a price of {price_text(plan.price)}"
    if not plan.margin:
        return f"{sentence}, with no margin for growth."
    sentence += f". That keeps the budget with {100 * plan.margin:,.4g}% more load"
    if plan.backtest_costs:
        return f"{sentence}, and in a back-test on each half of the history."
    return f"{sentence}."


def _after_losses(plan: Plan) -> Iterator[str]:
    if plan.spare:
        spares = counted(sum(plan.spare_fleet.values()), "spare")
        if len(plan.fleet) > 1:
            spares += f" ({_by_type(plan.spare_fleet)})"
        yield (
            f"It includes {spares}, to be kept idle. A spare takes all of a lost server's jobs, so "
            f"the budget holds after every loss of {counted(plan.spare, 'server')}, not just a "
            "sample."
        )


def _least(plan: Plan) -> str:
    sentence = f"The least found that serves the trace as it is: {_size(plan, plan.least)}."
    if math.isclose(plan.least, plan.lower_bound):
        return f"{sentence} That is the lower bound, which nothing can beat."
    return f"{sentence} Nothing can beat the lower bound, {price_text(plan.lower_bound)}."


def _never_overloaded(plan: Plan) -> str:
    if plan.never_overloaded is None:
        return "Never overloaded: no such fleet was found, since a job is too large for a server."
    return f"Never overloaded on the trace: {_size(plan, plan.never_overloaded)}."


def _against_reserving(plan: Plan) -> Iterator[str]:
    if plan.reserved is None:
        return
    what = "Reserving requests" if plan.has_requests else "With no requests, reserving peaks"
    sentence, saved = f"{what} takes {_size(plan, plan.reserved)}", plan.reserved - plan.price
    amount = f"{price_text(abs(saved))} ({percent(abs(saved) / plan.reserved)})"
    if math.isclose(plan.reserved, plan.price):
        yield f"{sentence}, the same as this plan."
    elif saved > 0:
        yield f"{sentence}, so this plan saves {amount}."
    else:
        without = ", with no margin or spares" if plan.margin or plan.spare else ""
        yield f"{sentence}{without}. This plan takes {amount} more."


def _peak_and_worst_hour(plan: Plan) -> str:
    peak = f"{plan.peak_load:,.{decimals_for(plan.peak_load, digits=3)}f}"
    servers = "of its average servers" if len(plan.fleet) > 1 else "servers"
    sentence = f"The peak load is {peak} {servers}"
    sentence += ", more than the fleet has." if plan.peak_load > plan.servers * (1 + 1e-6) else "."
    if not plan.cost:
        return f"{sentence} Even the worst hour has no overrun."
    sentence += f" The plan spends {percent(plan.cost / plan.budget)} of the budget"
    if plan.worst_hour_cost is None:
        return f"{sentence}."
    budgets = plan.worst_hour_cost / plan.budget
    amount = percent(budgets) if budgets < 1 else f"{budgets:,.1f} times the budget"
    return f"{sentence}, and {amount} in the worst hour."


def _what_binds(plan: Plan) -> str:
    limits = {MAX_JOBS: "the limit on jobs for each server", APART: "keeping replicas apart"}
    sentence = f"What binds is {limits.get(plan.binds, plan.binds)}."
    return (
        f"{sentence} No server ever exceeds its {' or '.join(plan.hard)}."
        if plan.hard
        else sentence
    )


def _how_placed(plan: Plan) -> Iterator[str]:
    staying, others = plan.staying_jobs, len(plan.assignment) - plan.staying_jobs
    sentences = []
    if staying:
        text = "[stays, and is|stay, and are] assigned from [its|their] whole [history|histories]."
        sentences.append(agreeing(f"{counted(staying, 'job')} {text}", staying))
    for rule in RULES:
        if rule.name == plan.rule:
            text = f"[comes and goes|come and go]. Place [it|each] on {rule.choice}."
            sentences.append(agreeing(f"{counted(others, 'job')} {text}", others))
    yield " ".join(sentences)
