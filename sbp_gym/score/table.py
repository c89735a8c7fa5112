"""The comparison as a person reads it: who wins, by how much, and who broke the budget."""

from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import Group
from rich.text import Text

from sbp_gym.scenario import Scenario
from sbp_gym.score.replay import Replay
from sbp_gym.score.result import Result
from sbp_gym.terminal import add_row, decimals_for, new_table


def comparison_table(results: Sequence[Result]) -> Group:
    if not results:
        return Group()
    first = results[0]
    places = decimals_for(first.lower_bound)
    table = new_table(["", "policy"], ["servers", "over bound", "cost / budget", "score"])
    for rank, result in enumerate(results, 1):
        style = "red" if not result.within_budget else "bold green" if rank == 1 else None
        add_row(
            table,
            rank if result.within_budget else "!",
            result.policy + ("" if result.settled else " *"),
            f"{result.servers:,.{places}f} ± {_error(result, 'servers'):,.{places}f}",
            f"{result.gap / result.lower_bound:+.1%}",
            _cost(result),
            f"{result.score:.3f} ± {_error(result, 'score'):.3f}",
            style=style,
        )
    budget = "" if first.budget is None else f", budget {first.budget:g}"
    title = (
        f"{first.scenario} at r = {first.r:,.10g}{budget}: "
        f"the lower bound is {first.lower_bound:,.{places}f} servers"
    )
    return Group(Text(title, "bold"), "", table, "", *map(Text, _notes(results, places)))


def _error(result: Result, name: str) -> float:
    return float(result.intervals[name][1] - getattr(result, name))


def _cost(result: Result) -> str:
    if not result.budget:
        return "-" if result.budget is None else f"{result.cost:.2g} / 0"
    return f"{result.cost / result.budget:.2f} ± {_error(result, 'cost') / result.budget:.2f}"


def _notes(results: Sequence[Result], places: int) -> Iterator[str]:
    within = [result for result in results if result.within_budget]
    if len(within) > 1:
        best, second = within[:2]
        if best.intervals["score"][1] >= second.intervals["score"][0]:
            yield f"{best.policy} and {second.policy} are level, within their intervals."
        else:
            saved = second.servers - best.servers
            amount = f"{abs(saved):,.{places}f} {'fewer' if saved >= 0 else 'more'} servers"
            share = abs(saved) / (second.servers or 1.0)
            yield f"{best.policy} wins, with {amount} than {second.policy} ({share:.1%})."
    elif within and len(results) > 1:
        yield f"{within[0].policy} wins: it is the only policy within budget."
    if len(within) < len(results):
        yield "! Over budget, so unranked."
    if not all(result.settled for result in results):
        yield "* Not settled: too short a run, or still drifting. Use a longer horizon or warm-up."
    first = results[0]
    yield f"Lower scores are better. 95% intervals, over {first.horizon:,.6g} job lifetimes."


def breakdown_rows(result: Result, scenario: Scenario) -> list[dict[str, Any]]:
    """The configurations with any regret, the most wasteful first."""
    regret = result.holding_regret + result.placement_regret
    return [
        {
            "configuration": scenario.configurations.counts[row].tolist(),
            "servers": float(result.occupancy[row]),
            "holding_regret": float(result.holding_regret[row]),
            "placement_regret": float(result.placement_regret[row]),
        }
        for row in (-regret).argsort(kind="stable")
        if regret[row] > 0
    ]


def breakdown_table(result: Result, scenario: Scenario) -> Group:
    table = new_table([], [*scenario.phases, "servers", "holding", "placing", "share"])
    for row in breakdown_rows(result, scenario)[:8]:
        counts, servers, holding, placing = row.values()
        figures = (f"{figure:,.2f}" for figure in (servers, holding, placing))
        add_row(table, *counts, *figures, f"{(holding + placing) / result.regret:.0%}")
    title = f"{result.policy} wastes {result.regret:,.2f} servers, mostly here:"
    return Group("", Text(title, "bold"), "", table)


def replay_table(results: Sequence[Replay]) -> Group:
    first = results[0]
    places, budget = decimals_for(first.servers), first.budget
    cost = "time overloaded" if budget is None else "cost / budget" if budget else "cost"
    table = new_table(["", "policy"], ["servers", "against the best", cost])
    for rank, result in enumerate(results, 1):
        add_row(
            table,
            rank if result.within_budget else "!",
            result.policy + " (oracle)" * result.oracle,
            f"{result.servers:,.{places}f}",
            f"{result.servers / first.servers - 1:+.1%}",
            f"{result.cost / budget:.2f}" if budget else f"{result.cost:.3%}",
            style="red" if not result.within_budget else "bold green" if rank == 1 else None,
        )
    notes = {
        (
            "No policy within budget can use fewer than "
            f"{first.load_bound or 0:,.{places}f} servers."
        ): first.load_bound,
        (
            f"The model's LP predicts {first.predicted_servers or 0:,.{places}f}; "
            "that is not a bound on the trace."
        ): first.predicted_servers,
        "An oracle was told each job's true peak, since the trace has no limits.": any(
            result.oracle for result in results
        ),
        "! Over budget, so unranked. --calibrate compares policies at equal contention.": not all(
            result.within_budget for result in results
        ),
    }
    title = Text(f"{first.jobs:,} jobs, with contention measured on their real demand", "bold")
    return Group(title, "", table, "", *(Text(note) for note, shown in notes.items() if shown))
