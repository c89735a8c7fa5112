"""The table that a replay prints as."""

import math
from collections.abc import Iterator, Sequence

from rich.console import Group
from rich.text import Text

from sbp_gym.env.actions import advice_on_masks
from sbp_gym.score.on_traces.answer import answer, caveats, to_rent
from sbp_gym.score.on_traces.result import Replay
from sbp_gym.score.timeouts import FAILED_MARK, failure_note
from sbp_gym.support.terminal import Cells, add_row, decimals_for, new_table
from sbp_gym.support.wording import counted, option


def replay_cells(results: Sequence[Replay]) -> Cells:
    """Format a replay's results as the cells of a table, with a row for each policy."""
    budget, best = results[0].budget, to_rent(results)
    places = decimals_for(results[0].servers, digits=3)
    is_calibrated = any(result.setting for result in results)
    cost = "time overloaded" if budget is None else "cost / budget" if budget else "cost"
    headers = ["", "policy", "mean servers", "over best", "peak", cost]
    if results[0].move_budget:
        headers.append("moves / job")
    if is_calibrated:
        headers.append("setting")
    rows = []
    rank = 0
    for result in results:
        if result.error:
            row = [FAILED_MARK, result.policy, "failed"]
            rows.append(row + [""] * (len(headers) - len(row)))
            continue
        is_ranked = result.within_budget and not result.oracle
        rank += is_ranked
        servers = f"{result.servers:,.{places}f}"
        if "servers" in result.intervals:
            servers += f" ± {result.intervals['servers'][1] - result.servers:,.{places}f}"
        row = [
            str(rank) if is_ranked else "" if result.within_budget else "!",
            result.policy + (" (oracle)" if result.oracle else ""),
            servers,
            f"{result.servers / best.servers - 1:+.1%}" if best else "",
            f"{result.peak_servers:,}",
            _cost(result),
        ]
        if result.move_budget:
            row.append(f"{result.moves:.2f}")
        if is_calibrated:
            row.append(f"{result.setting:g}" if result.setting else "")
        rows.append(row)
    return Cells(headers, rows)


def _cost(result: Replay) -> str:
    """The text of a result's cost: as a multiple of the budget, or with none as a percentage."""
    if not result.budget:
        return f"{result.cost:.3%}"
    text = f"{result.cost / result.budget:.2f}"
    if "cost" in result.intervals:
        text += f" ± {(result.intervals['cost'][1] - result.cost) / result.budget:.2f}"
    return text


def replay_title(result: Replay) -> str:
    title = f"{counted(result.jobs, 'job')}, with contention measured on their demand"
    return title if result.budget is None else f"{title}, and a budget of {result.budget:g}"


def replay_legend(results: Sequence[Replay]) -> Iterator[str]:
    """The sentences under a replay's table, which give its bounds and explain its marks."""
    first = results[0]
    places = decimals_for(first.load if first.error else first.servers, digits=3)
    yield from (failure_note(result.policy, result.error) for result in results if result.error)
    if (seeds := len(first.servers_by_seed)) > 1:
        yield f"Means over {seeds} seeds, with 95% intervals. The peak is the highest of any seed."
    if first.move_budget:
        yield f"The budget of moves is {first.move_budget:g} for each job. Some policies make none."
    if first.load_bound:
        bound = math.floor(first.load_bound * 10**places) / 10**places
        yield f"No policy within budget can average fewer than {bound:,.{places}f} servers."
    if predicted := first.predicted_servers:
        yield f"The model's LP predicts {predicted:,.{places}f}; that is not a bound on the trace."
    if any(result.setting for result in results):
        yield (
            "The setting is index's price, limit-fraction's fraction, or the others' limit. "
            "Give it as an option to repeat the run, as in best-fit:limit=0.9, or as the argument "
            "limit of a PriorityPolicy."
        )
    for result in results:
        if result.invalid_actions:
            yield (
                f"{100 * result.invalid_actions:.3g}% of {result.policy}'s actions were masked, so "
                "they opened a server." + advice_on_masks(result.invalid_actions)
            )
    if any(result.oracle and not result.error for result in results):
        yield (
            "An oracle is told some of the future, so it is unranked: clairvoyant each job's whole "
            "life, and any other each job's true peak, in place of a request."
        )
    if not all(result.within_budget or result.error for result in results):
        calibrate = option("calibrate", True, typed="").strip()
        yield f"! Over budget, so unranked. {calibrate} compares policies at equal contention."


def replay_table(results: Sequence[Replay], sentences: list[str] | None = None) -> Group:
    """Lay out all that a replay prints: its notes, table, legend, caveats and closing sentences.

    The closing ``sentences`` are by default the answer, with the servers to rent and to own.
    """
    sentences = answer(results) if sentences is None else sentences
    headers, rows = replay_cells(results)
    table, best = new_table(headers[:2], headers[2:]), to_rent(results)
    for result, row in zip(results, rows, strict=True):
        style = "red" if not result.within_budget else "bold green" if result is best else None
        add_row(table, *row, style=style)
    notes = map(Text, results[0].notes)
    legend = map(Text, replay_legend(results))
    ending = [*map(Text, caveats(results)), *(Text(line, "bold") for line in sentences)]
    title = Text(replay_title(results[0]), "bold")
    return Group(*notes, "", title, "", table, "", *legend, *([""] if ending else []), *ending)
