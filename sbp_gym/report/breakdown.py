"""In which configurations a policy wastes servers."""

from typing import TypedDict

from rich.console import Group
from rich.text import Text

from sbp_gym.scenario import Scenario
from sbp_gym.score import Result
from sbp_gym.terminal import add_row, new_table

_MOST_ROWS = 8
_NOTICEABLE_SERVERS = 0.005


class Waste(TypedDict):
    """One configuration's part of a Result's arrays."""

    configuration: list[int]
    servers: float
    regret_from_holding: float
    regret_from_placing: float


def breakdown_rows(result: Result, scenario: Scenario) -> list[Waste]:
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
    for row in breakdown_rows(result, scenario)[:_MOST_ROWS]:
        holding, placing = row["regret_from_holding"], row["regret_from_placing"]
        figures = (f"{figure:,.2f}" for figure in (row["servers"], holding, placing))
        add_row(
            table, *row["configuration"], *figures, f"{(holding + placing) / result.regret:.0%}"
        )
    title = f"{result.policy} wastes {result.regret:,.2f} servers, mostly here:"
    notes = ["Holding is the waste of servers staying there; placing, of jobs being put there."]
    if (unspent := result.score * result.r**0.5 - result.regret) >= _NOTICEABLE_SERVERS:
        notes.append(f"The budget that it leaves unspent is worth {unspent:,.2f} servers more.")
    return Group("", Text(title, "bold"), "", table, "", *map(Text, notes))
