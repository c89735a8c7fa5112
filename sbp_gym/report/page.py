"""The report on a replay: one HTML page that needs no other file."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sbp_gym.policies import make_policy
from sbp_gym.report import charts
from sbp_gym.report.fleets import Fleet, cheapest, fleet_answer, fleet_cells
from sbp_gym.report.html import write_html
from sbp_gym.score import Comparison, Replay
from sbp_gym.score.on_traces.answer import answer, caveats, servers_needed, servers_text, unlisted
from sbp_gym.score.on_traces.table import replay_cells, replay_legend, replay_title
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import PathLike
from sbp_gym.support.terminal import Cells

Rerun = Callable[..., Comparison[Replay]]
"""A function that repeats a replay on the same jobs and servers, with other options.

It takes the policies, and optionally ``budget`` and ``moves``.
"""

_BUDGET_FACTORS = 0.1, 0.3, 1, 3, 10
"""The multiples of the user's budget at which the report runs the best policies again."""
_MOVE_FACTORS = 0, 0.25, 0.5, 1, 2, 4
"""The multiples of the user's budget of moves at which the report runs ``index`` again."""
_MOST_SWEPT = 3
_COSTS = {
    "overrun": "Contention is the load above a server's capacity, as a share of that capacity. "
    "A budget of 0.01 lets the average active server be 1% over.",
    "overload": "Contention is the time for which a server is over its capacity. A budget of 0.01 "
    "lets the average active server be over for 1% of its time.",
    "forbidden": "No server may ever be over its capacity.",
}
"""The report's explanation of each cost of contention, by its name."""


class _Card(NamedTuple):
    """One policy's chart over time, with its figures in words."""

    title: str
    figures: str
    chart: str


def write_page(path: PathLike, name: str, fleets: Sequence[Fleet], cost: str, rerun: Rerun) -> None:
    """Write the HTML report on a replay of the trace called ``name``.

    The details are those of the fleet that is cheapest to rent. ``cost`` names the cost of
    contention, and ``rerun`` replays that fleet at other budgets.
    """
    name_of_server, price, results = cheapest(fleets)
    sweeps = _sweeps(results, rerun)
    notes = results[0].notes
    write_html(
        path,
        "page.html",
        heading=f"Servers for {name}",
        name_of_server=name_of_server,
        fleets=fleet_cells(fleets) if price else None,
        fleet_answer=fleet_answer(fleets) if price else [],
        answer=answer(results),
        servers_needed=servers_needed(results),
        caveats=list(caveats(results)),
        warnings=[note for note in notes if note.startswith("WARNING")],
        notes=notes,
        title=replay_title(results[0]),
        contention=_COSTS[cost],
        policies=replay_cells(results),
        legend=list(replay_legend(results)),
        cards=list(_cards(results)),
        by_moves=_by_moves(results[0].move_budget, rerun),
        is_first_seed=len(results[0].servers_by_seed) > 1,
        against_budget=charts.against_budget(sweeps, results[0].baseline) if sweeps else None,
    )


def _cards(results: Sequence[Replay]) -> Iterator[_Card]:
    shown = [*results, *unlisted(results)]
    histories = [(one, one.history) for one in shown if one.history]
    # The charts share one scale, but a policy that ran away does not get to set it.
    usual = max(
        (history.servers.max() for one, history in histories if one.within_budget), default=0
    )
    for result, history in histories:
        peak_load = None if result.made_up else result.peak_load
        most = max(usual, history.servers.max(), history.load.max(), peak_load or 0)
        figures = f"mean {servers_text(result.servers)}, peak {result.peak_servers:,}"
        figures += "" if result.within_budget else ", over budget"
        title = result.policy + (" (oracle)" if result.oracle else "")
        yield _Card(title, figures, charts.over_time(history, result.budget, most, peak_load))


def _sweeps(results: Sequence[Replay], rerun: Rerun) -> dict[str, list[Replay]]:
    """Replay the best few budget-following policies at smaller and larger budgets.

    Returns each policy's results by its label. They are run with feedback, and not calibrated.
    """
    budget = results[0].budget
    live = [one.policy for one in results if not (one.oracle or one.error)]
    labels = [label for label in live if _follows_budget(label)]
    labels = labels[:_MOST_SWEPT]
    if not budget or not labels:
        return {}
    runs = [rerun(labels, budget=factor * budget) for factor in _BUDGET_FACTORS]
    return {label: [run[label] for run in runs] for label in labels}


def _by_moves(allowed: float, rerun: Rerun) -> Cells | None:
    """Tabulate ``index`` at smaller and larger budgets of moves; None if no moves are allowed.

    Each row says how many servers its extra moves save, against the row before it.
    """
    if not allowed:
        return None
    runs = [rerun(["index"], moves=factor * allowed)[0] for factor in _MOVE_FACTORS]
    rows = []
    for before, run in zip([runs[0], *runs], runs, strict=False):
        saved, more_moves = before.servers - run.servers, (run.moves - before.moves) * run.jobs
        rows.append(
            [
                "" if run.within_budget else "!",
                f"{run.move_budget:g}",
                f"{run.moves * run.jobs:,.0f}",
                servers_text(run.servers),
                f"{run.peak_servers:,}",
                f"{100 * saved / more_moves:.2g}" if more_moves >= 1 else "",
            ]
        )
    headers = ["", "allowed / job", "moves", "mean servers", "peak", "saved by 100 more moves"]
    return Cells(headers, rows)


def _follows_budget(label: str) -> bool:
    """Whether a label names a built-in policy that adjusts itself to the budget by feedback."""
    try:
        return isinstance(make_policy(label).setting, str)
    except InputError:  # It is no built-in policy's name.
        return False
