"""How much is left to win on a scenario: what ``--tight`` adds to ``bound`` and ``compare``.

Policies are scored against the LP's bound, which they cannot reach at a finite scale. The *tight
bound* is a higher figure that no policy within budget can beat either. It is the exact optimum
where that is quick to solve, and otherwise the path bound.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass

from rich.console import Group
from rich.text import Text

from sbp_gym.bound import lower_bound
from sbp_gym.bound.exact import can_solve
from sbp_gym.bound.path import path_bound
from sbp_gym.bound.path.size import choose_horizon
from sbp_gym.bound.steady import check_steady, is_steady
from sbp_gym.policies.optimal import optimum
from sbp_gym.report.bound import measure_for
from sbp_gym.scenario import Scenario
from sbp_gym.score import Result
from sbp_gym.score.on_scenarios.result import amount_of, score_decimals
from sbp_gym.support.errors import SolverError, check_scale
from sbp_gym.support.files import Document
from sbp_gym.support.terminal import add_row, decimals_for, new_table

QUICK_STATES = 200_000
"""The most states for which the exact optimum is used. They take about as long as a path bound."""
_EXACT, _PATH = "exact optimum", "path bound"


@dataclass(frozen=True)
class TightBound:
    """A figure that no policy within budget can beat, for one scenario at one scale r.

    Attributes:
        method: "exact optimum" or "path bound".
        price: the least mean total price of the active servers. With one type at a price of 1, that
            is their number.
        score: ``price`` as a score, which is its distance above the LP's bound, over √r.
        interval: the (low, high) range of ``score``. It is the optimum's error, or the path bound's
            95% interval.
    """

    method: str
    price: float
    score: float
    interval: tuple[float, float]


def check_has_tight_bound(scenario: Scenario, r: float) -> None:
    """Raise an InputError at once if ``tight_bound`` would refuse this scenario or scale."""
    check_steady(scenario, "--tight")
    if not can_solve(scenario, check_scale(r), QUICK_STATES):
        choose_horizon(scenario, r, None)


def tight_bound(scenario: Scenario, r: float) -> TightBound:
    """The exact optimum of a steady scenario if that is quick to solve, or else its path bound."""
    if can_solve(scenario, r, QUICK_STATES):
        with suppress(SolverError):  # The path bound may succeed where this solver does not.
            best = optimum(scenario, r)
            error = best.error / math.sqrt(r)
            interval = best.score - error, best.score + error
            return TightBound(_EXACT, best.price, best.score, interval)
    floor = path_bound(scenario, r)
    return TightBound(_PATH, floor.price, floor.score, floor.interval)


def left_to_save(result: Result, tight: TightBound) -> float | None:
    """The most servers, or price, that any policy within budget could save against this result.

    It takes the cautious end of both intervals. It is None for a run that broke the budget or did
    not settle, since its servers say nothing of what a sound policy needs.
    """
    if not (result.within_budget and result.settled):
        return None
    _, highest_score = result.intervals["score"]
    lowest_bound, _ = tight.interval
    return max(float(highest_score - lowest_bound), 0.0) * math.sqrt(result.r)


def room_document(result: Result, tight: TightBound) -> Document:
    """The fields that ``--tight`` adds to one policy's result in JSON."""
    return {"tight": asdict(tight), "left_to_save": left_to_save(result, tight)}


def tight_sentence(scenario: Scenario, r: float, tight: TightBound) -> str:
    """The line that gives a tight bound, and says what it means."""
    bound = lower_bound(scenario, r)
    plain = bound.price
    amount = amount_of(measure_for(scenario), f"{tight.price:,.{decimals_for(plain)}f}")
    above = f"{amount}, which is {tight.price / plain - 1:.1%} above the lower bound"
    places = score_decimals(plain / bound.servers)
    score, error = f"{tight.score:.{places}f}", f"{tight.interval[1] - tight.score:.{places}f}"
    if tight.method == _EXACT:
        return f"The exact optimum is {above}. That is a score of {score}, the best possible."
    return (
        f"The path bound is {above}. No policy that keeps the budget can score below "
        f"{score} ± {error}."
    )


def room_table(scenario: Scenario, results: Sequence[Result], tight: TightBound) -> Group:
    """Lay out the tight bound, and for each policy the most that is left to save."""
    first = results[0]
    table = new_table(["policy"], [f"{measure_for(scenario)} left to save, at most", "share"])
    for result in results:
        left = left_to_save(result, tight)
        if left is None:
            why = "failed" if result.error else "over budget" if result.settled else "not settled"
            add_row(table, result.policy, why, "")
        else:
            amount = f"{left:,.{decimals_for(first.lower_bound)}f}"
            add_row(table, result.policy, amount, f"{left / result.price:.1%}")
    return Group("", Text(tight_sentence(scenario, first.r, tight), "bold"), "", table)


def note_on_the_bound(scenario: Scenario) -> str:
    """The line with which ``compare`` ends when it was not asked for a tight bound."""
    note = "In general, no policy can reach the lower bound at a finite r."
    return f"{note} Add --tight to see how much is left to win." if is_steady(scenario) else note
