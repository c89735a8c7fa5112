"""A policy's figures on a trace, and the table that such figures print as."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field

from rich.console import Group
from rich.text import Text

from sbp_gym.files import Document
from sbp_gym.terminal import add_row, decimals_for, new_table


@dataclass(frozen=True, kw_only=True)
class Replay:
    """One policy's figures over the whole trace, from an empty cluster.

    Attributes:
        servers: the mean number active.
        peak_servers: the most active at once.
        cost: measured, per active server. Under "forbidden", the share of time overloaded.
        oracle: whether it was told each job's true peak, because the trace has no limits.
        setting: what calibration chose, if it did: the value of the option ``price`` for index,
            ``fraction`` for limit-fraction, and ``limit`` for the others.
        load_bound: no policy within budget can average fewer servers on this trace.
        predicted_servers: the scenario's LP at this load. A prediction, and not a bound.
        notes: what was read, skipped or made up, and what looks wrong.

    Example:
        >>> import sbp_gym
        >>> (row,) = sbp_gym.replay(sbp_gym.record_trace(horizon=20), "bursty", "reserve")
        >>> row.cost, row.oracle
        (0.0, True)
    """

    policy: str
    servers: float
    peak_servers: int
    cost: float
    budget: float | None
    within_budget: bool
    jobs: int
    oracle: bool
    setting: float | None
    load_bound: float | None
    predicted_servers: float | None
    notes: tuple[str, ...] = field(repr=False)

    def to_dict(self) -> Document:
        """Every field, ready for JSON."""
        return asdict(self)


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
