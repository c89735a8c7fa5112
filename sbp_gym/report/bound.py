"""The text, tables and JSON that ``sbp-gym bound`` prints."""

from collections.abc import Iterator

from rich.table import Table

from sbp_gym.bound import Bound
from sbp_gym.bound.choice import TypeChoice
from sbp_gym.scenario import Scenario
from sbp_gym.support.files import Document
from sbp_gym.support.terminal import add_row, decimals_for, new_table

_MOST_ROWS, _LEAST_SHARE = 10, 0.0005
"""The most configurations that are listed, and the smallest share that is worth showing."""


def measure_for(scenario: Scenario) -> str:
    """What a scenario's bounds count: "servers" with one type at a price of 1, or else "price"."""
    return "servers" if [one.price for one in scenario.servers.values()] == [1] else "price"


def bound_document(scenario: Scenario, bound: Bound, choice: TypeChoice) -> Document:
    """Describe the lower bound and its choice of server types, as a dict that is ready for JSON."""
    return {
        "scenario": scenario.name,
        "r": bound.r,
        "lower_bound": bound.price,
        "price": bound.price,
        "servers": bound.servers,
        "fleet": choice.fleet,
        "best_single_type": choice.best_single_type,
        "price_alone": choice.alone,
        "break_even_prices": choice.break_even,
        "configurations": len(scenario.configurations),
        "budget": scenario.budget,
        "budget_price": bound.budget_price,
        "move_budget": scenario.move_budget,
        "move_price": bound.move_price,
        "period": scenario.period,
        "phase_prices": dict(zip(scenario.phases, bound.phase_prices.tolist(), strict=True)),
        "residuals": bound.residuals._asdict(),
    }


def bound_summary(scenario: Scenario, bound: Bound) -> Iterator[str]:
    """The opening lines of the output: the bound, its dual prices, and how well it was checked."""
    amount = f"{bound.servers:,.9g} servers"
    if measure_for(scenario) == "price":
        amount = f"a price of {bound.price:,.9g}, on {bound.servers:,.6g} servers"
    yield f"{scenario.name} at r = {bound.r:,.10g}: the lower bound is {amount}"

    prices = f"budget price η = {bound.budget_price:.6g}"
    if scenario.move_budget:
        prices += f", move price γ = {bound.move_price:.6g}"
    checked = f"checked to {max(*bound.residuals, 1e-16):.0e}"
    if scenario.period:
        checked = f"within {bound.residuals.gap:.2%} of a fluid solution"
    yield f"{len(scenario.configurations):,} configurations, {prices}, {checked}\n"


def bound_details(scenario: Scenario, bound: Bound, choice: TypeChoice) -> Iterator[str | Table]:
    """The tables that follow the summary: the optimum's server types and its configurations."""
    if len(scenario.servers) > 1:
        yield "The optimum's mix:\n"
        yield _mix_table(scenario, bound, choice)
        yield "\n".join(["", *_remarks(scenario, bound, choice), ""])
    yield "The optimum's likeliest configurations (jobs by phase, load, share of servers):\n"
    yield _likeliest_table(scenario, bound)


def _mix_table(scenario: Scenario, bound: Bound, choice: TypeChoice) -> Table:
    """A table of how much the optimum uses each server type, and the bound with that type alone."""
    table = new_table(["type"], ["price", "servers", "share of the price", "bound, if alone"])
    for name, server in scenario.servers.items():
        servers, alone = choice.fleet[name], choice.alone[name]
        add_row(
            table,
            name,
            f"{server.price:g}",
            f"{servers:,.{decimals_for(bound.servers, digits=5)}f}",
            f"{servers * server.price / bound.price:.1%}",
            "-" if alone is None else f"{alone:,.{decimals_for(bound.price, digits=6)}f}",
        )
    return table


def _remarks(scenario: Scenario, bound: Bound, choice: TypeChoice) -> Iterator[str]:
    """Sentences on what mixing types saves, and on each unused type's break-even price."""
    best = choice.best_single_type
    alone = None if best is None else choice.alone[best]
    if alone is None:
        yield "No single type can serve all the jobs within budget."
    else:
        saving = 1 - bound.price / alone
        verdict = f"The mix is {saving:.1%} cheaper."
        if saving < max(bound.residuals.gap, _LEAST_SHARE):
            verdict = "No mix is noticeably cheaper."
        yield f"The best single type is {best}, at a price of {alone:,.6g}. {verdict}"
    for name, price in choice.break_even.items():
        if price is None:
            yield f"{name} is unused, and would be at any price."
        else:
            below = f"about {price:.3g}" if scenario.period else f"{price:.6g}"
            yield f"{name} is unused. It would be used at a price below {below}."


def _likeliest_table(scenario: Scenario, bound: Bound) -> Table:
    """A table of the configurations that hold the largest shares of the optimum's servers."""
    rows, names = scenario.configurations, list(scenario.servers)
    has_types = len(names) > 1
    shares = bound.occupancy / bound.occupancy.sum()
    table = new_table(["type"] * has_types, [*scenario.phases, *scenario.resources, "servers"])
    for row in (-shares).argsort(kind="stable")[:_MOST_ROWS]:
        if shares[row] >= _LEAST_SHARE:
            name = [names[rows.server_type[row]]] * has_types
            loads = (f"{load:.0%}" for load in rows.load[row])
            add_row(table, *name, *rows.counts[row], *loads, f"{shares[row]:.1%}")
    return table
