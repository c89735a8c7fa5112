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
    for result in results:
        least, budget = result.intervals["cost"][0], result.budget
        if budget and least <= budget and not result.within_budget:
            yield f"{result.policy} may be within budget after all: try a longer horizon."
        if masked := result.details.get("invalid_actions"):
            yield (
                f"{100 * masked:.3g}% of {result.policy}'s actions were masked, so they opened a "
                "server. An action is a configuration's row, not a server's number."
            )
    if not all(result.settled for result in results):
        yield "* Not settled: it drifts or never closes a server, or the run is too short."
    horizon = results[0].horizon
    length = f"{horizon:,.0f}" if horizon >= 100 else f"{horizon:.3g}"
    yield f"Lower scores are better. 95% intervals, over {length} job lifetimes."


def breakdown_rows(result: Result, scenario: Scenario) -> list[dict[str, Any]]:
    """The configurations with any regret, the most wasteful first."""
    regret = result.regret_from_holding + result.regret_from_placing
    return [
        {
            "configuration": scenario.configurations.counts[row].tolist(),
            "servers": float(result.occupancy[row]),
            "regret_from_holding": float(result.regret_from_holding[row]),
            "regret_from_placing": float(result.regret_from_placing[row]),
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
    notes = ["Holding is the waste of servers staying there; placing, of jobs being put there."]
    if (unspent := result.score * result.r**0.5 - result.regret) >= 0.005:
        notes.append(f"The budget that it leaves unspent is worth {unspent:,.2f} servers more.")
    return Group("", Text(title, "bold"), "", table, "", *map(Text, notes))


def replay_table(results: Sequence[Replay]) -> Group:
    first, calibrated = results[0], any(result.setting for result in results)
    places, budget = decimals_for(first.servers), first.budget
    cost = "time overloaded" if budget is None else "cost / budget" if budget else "cost"
    columns = ["mean servers", "over best", "peak", cost, *["setting"] * calibrated]
    table = new_table(["", "policy"], columns)
    for rank, result in enumerate(results, 1):
        add_row(
            table,
            rank if result.within_budget else "!",
            result.policy + " (oracle)" * result.oracle,
            f"{result.servers:,.{places}f}",
            f"{result.servers / first.servers - 1:+.1%}" * first.within_budget,
            f"{result.peak_servers:,}",
            f"{result.cost / budget:.2f}" if budget else f"{result.cost:.3%}",
            *[f"{result.setting:g}"] if result.setting else [],
            style="red" if not result.within_budget else "bold green" if rank == 1 else None,
        )
    title = f"{first.jobs:,} jobs, with contention measured on their demand"
    title += "" if budget is None else f", and a budget of {budget:g}"
    notes = map(Text, _replay_notes(results, places))
    return Group(*map(Text, first.notes), "", Text(title, "bold"), "", table, "", *notes)


def _replay_notes(results: Sequence[Replay], places: int) -> Iterator[str]:
    bound, predicted = results[0].load_bound, results[0].predicted_servers
    yield "The peak is the most servers in use at once: what you would have had to own."
    if bound:
        yield f"No policy within budget can average fewer than {bound:,.{places}f} servers."
    if predicted:
        yield f"The model's LP predicts {predicted:,.{places}f}; that is not a bound on the trace."
    if any(result.setting for result in results):
        yield (
            "The setting is index's price, limit-fraction's fraction, or the others' limit. "
            "Give it as an option to repeat the run, as in best-fit:limit=0.9."
        )
    if any(result.oracle for result in results):
        yield "An oracle was told each job's true peak, since the trace has no limits."
    if not all(result.within_budget for result in results):
        yield "! Over budget, so unranked. --calibrate compares policies at equal contention."
