"""Puts a plan's figures into the sentences and the table that it prints as."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sbp_gym.planner.catalogue import APART, MAX_JOBS, UNNAMED
from sbp_gym.planner.figures import PlanFigures
from sbp_gym.planner.playing import FULL
from sbp_gym.planner.rules import RULES
from sbp_gym.support.terminal import Cells, decimals_for
from sbp_gym.support.wording import agreeing, counted, option, percent

_PRICE_DIGITS, _MONEY_DIGITS, _CENTS = 6, 3, 2


class Answer(NamedTuple):
    """What a plan says, without its warnings, in the order in which it is shown.

    Attributes:
        fleet: sentences on the fleet to own, its price, and its spares.
        other_fleets: a table of the fleets to compare it with.
        details: sentences on the saving, the requests, the peak, and how jobs are placed.
    """

    fleet: list[str]
    other_fleets: Cells
    details: list[str]


def answer_of(plan: PlanFigures) -> Answer:
    """Put a plan's figures into sentences and a table."""
    details = [
        *_why_always_overloaded(plan),
        *_against_reserving(plan),
        *_requests_on_a_server(plan),
        _peak_and_worst_hour(plan),
        _what_binds(plan),
        *_how_placed(plan),
    ]
    return Answer([_to_own(plan), *_after_losses(plan)], _other_fleets(plan), details)


def is_priced(plan: PlanFigures) -> bool:
    """Whether a plan has real prices, and not one unnamed type whose price is just a count."""
    return plan.fleet != {UNNAMED: plan.price}


def price_text(price: float) -> str:
    """A price as text, to about six significant digits and without trailing zeros."""
    text = f"{price:,.{decimals_for(price, _PRICE_DIGITS)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def in_currency(plan: PlanFigures, price: float) -> str:
    """A price with the plan's currency, if it knows of one, as in "$5.53"."""
    if not plan.currency:
        return price_text(price)
    places = max(decimals_for(price, _MONEY_DIGITS), _CENTS)
    whole, _, fraction = f"{price:,.{places}f}".partition(".")
    fraction = fraction.rstrip("0")
    amount = f"{whole}.{fraction.ljust(_CENTS, '0')}" if fraction else whole
    return f"{plan.currency}{' ' if plan.currency[-1].isalpha() else ''}{amount}"


def for_the_period(plan: PlanFigures, text: str) -> str:
    """Follow some text with the time that the plan's prices pay for, if it knows of one."""
    return f"{text} {'an' if plan.period == 'hour' else 'a'} {plan.period}" if plan.period else text


def money(plan: PlanFigures, price: float) -> str:
    """A price with the currency and the period that the plan knows of, as in "$5.53 an hour"."""
    return for_the_period(plan, in_currency(plan, price))


def size_text(plan: PlanFigures, price: float) -> str:
    """A fleet's size for a sentence: its price, or its number of servers if there are no prices."""
    if not is_priced(plan):
        return counted(round(price), "server")
    return money(plan, price) if plan.currency else f"a price of {money(plan, price)}"


def by_type(fleet: dict[str, int]) -> str:
    return ", ".join(f"{count:,} × {name}" for name, count in fleet.items())


def _to_own(plan: PlanFigures) -> str:
    sentence = f"To own: {counted(plan.servers, 'server')}"
    if is_priced(plan):
        sentence += f" ({by_type(plan.fleet)}), at {size_text(plan, plan.price)}"
    return with_margin(
        plan, sentence, f"a server ran out of {' and '.join(plan.backtest_exceeded)}"
    )


def with_margin(plan: PlanFigures, sentence: str, ran_out: str) -> str:
    """Finish the sentence that gives a fleet's size, with its margin and its back-test.

    ``ran_out`` says what happened if the back-test exceeded a resource that may never be exceeded.
    """
    if not plan.margin:
        return f"{sentence}, with no margin for growth."
    sentence += f". That keeps the budget with {100 * plan.margin:,.4g}% more load"
    if not plan.backtest_costs or max(plan.backtest_costs) > plan.budget:
        return f"{sentence}."
    sentence += ", and in a back-test on each half of the history"
    if plan.backtest_exceeded:
        sentence += f", although {ran_out} there"
    return f"{sentence}."


def _after_losses(plan: PlanFigures) -> Iterator[str]:
    if plan.spare:
        spares = counted(sum(plan.spare_fleet.values()), "spare")
        if len(plan.fleet) > 1:
            spares += f" ({by_type(plan.spare_fleet)})"
        yield (
            f"It includes {spares}, to be kept idle. A spare takes all of a lost server's jobs, so "
            f"the budget holds after any loss of {counted(plan.spare, 'server')}."
        )


def _other_fleets(plan: PlanFigures) -> Cells:
    """The table of the fleets to compare a plan with. None of them has a margin or spares."""
    reserved = "request" if plan.has_requests else "peak"
    fleets = [
        ("least", "is the cheapest found for this trace", plan.least),
        ("lower bound", "is the best that any could be", plan.lower_bound),
        ("never overloaded", "has no overrun at all", plan.never_overloaded),
        (f"reserving {reserved}s", f"holds each job's whole {reserved}", plan.reserved),
    ]
    size = for_the_period(plan, "price") if is_priced(plan) else "servers"
    rows = [
        [name, meaning, "none" if price is None else in_currency(plan, price)]
        for name, meaning, price in fleets
    ]
    return Cells(["to compare", "with no margin or spares, a fleet that", size], rows)


def _why_always_overloaded(plan: PlanFigures) -> Iterator[str]:
    if plan.never_overloaded is None:
        yield "Every fleet that was found has some overrun, since a job is too large for a server."


def _against_reserving(plan: PlanFigures) -> Iterator[str]:
    what = "Reserving requests" if plan.has_requests else "With no requests, reserving peaks"
    if plan.reserved is None:
        if plan.why_not_reserved:
            yield f"{what} is not possible: {plan.why_not_reserved}."
        return
    sentence, saved = f"{what} takes {size_text(plan, plan.reserved)}", plan.reserved - plan.price
    amount = f"{money(plan, abs(saved))} ({percent(abs(saved) / plan.reserved)})"
    if math.isclose(plan.reserved, plan.price):
        yield f"{sentence}, the same as this plan."
    elif saved > 0:
        yield f"{sentence}, so this plan saves {amount}."
    else:
        without = ", with no margin or spares" if plan.margin or plan.spare else ""
        yield f"{sentence}{without}. This plan takes {amount} more."


def _requests_on_a_server(plan: PlanFigures) -> Iterator[str]:
    """Yield a line on how far servers are overcommitted, and whether a scheduler would allow it."""
    ratios = {name: ratio for name, ratio in (plan.request_ratios or {}).items() if ratio}
    if not ratios:
        return
    amounts = " and ".join(_ratio_text(resource, ratio) for resource, ratio in ratios.items())
    sentence = f"The requests on a server reach {amounts}."
    allowed = plan.by_request or {}
    refused = [name for name, ratio in ratios.items() if ratio > 1 and name not in allowed]
    if refused:
        wanted = {**allowed, **dict.fromkeys(refused, 1)}
        typed = ",".join(name if most == 1 else f"{name}={most:g}" for name, most in wanted.items())
        sentence += " A scheduler that goes by requests would refuse this plan."
        if plan.why_not_reserved:  # A ratio of 1 may then leave some job with no server.
            by_request = option("by_request").rstrip("=")
            sentence += f" To limit that, give {by_request} with the ratios that you allow."
        else:
            by_request = option("by_request", wanted, typed=typed)
            sentence += f" For one that it would accept, give {by_request}."
    elif max(ratios.values()) > 1:
        sentence += " That is within the overcommit that was allowed."
    yield sentence


def _ratio_text(resource: str, ratio: float) -> str:
    if math.isinf(ratio):
        return f"some {resource}, of which it has none"
    if ratio <= 1:
        return f"{percent(ratio)} of its {resource}"
    return f"{math.ceil(round(100 * ratio, 3)) / 100:,g} times its {resource}"


def _peak_and_worst_hour(plan: PlanFigures) -> str:
    peak = f"{plan.peak_load:,.{decimals_for(plan.peak_load, digits=3)}f}"
    servers = "servers of this fleet's average size" if len(plan.fleet) > 1 else "servers"
    sentence = f"The peak load is {peak} {servers}"
    sentence += ", more than the fleet has." if plan.peak_load > plan.servers * FULL else "."
    if not plan.cost:
        return f"{sentence} Even the worst hour has no overrun."
    sentence += f" The plan spends {percent(plan.cost / plan.budget)} of the budget"
    if plan.worst_hour_cost is None:
        return f"{sentence}."
    budgets = plan.worst_hour_cost / plan.budget
    amount = percent(budgets) if budgets < 1 else f"{budgets:,.1f} times the budget"
    return f"{sentence}, and {amount} in the worst hour."


def _what_binds(plan: PlanFigures) -> str:
    limits = {MAX_JOBS: "the limit on jobs for each server", APART: "keeping replicas apart"}
    sentence = f"What decides the fleet's size is {limits.get(plan.binds, plan.binds)}."
    if not plan.hard:
        return sentence
    hard = " or ".join(plan.hard)
    if plan.backtest_exceeded:
        return f"{sentence} Planned on the whole history, no server exceeds its {hard}."
    return f"{sentence} No server ever exceeds its {hard}."


def _how_placed(plan: PlanFigures) -> Iterator[str]:
    staying, others = plan.staying_jobs, len(plan.assignment) - plan.staying_jobs
    sentences = []
    if staying:
        text = "[stays, and is|stay, and are] assigned from [its|their] whole [history|histories]."
        sentences.append(agreeing(f"{counted(staying, 'job')} {text}", staying))
    for rule in RULES:
        if rule.name == plan.rule:
            text = f"[comes and goes|come and go]. Place [it|each] on {rule.choice}."
            sentences.append(agreeing(f"{counted(others, 'job')} {text}", others))
    yield " ".join([*sentences, "Jobs never wait: each has a server from the moment it arrives."])
