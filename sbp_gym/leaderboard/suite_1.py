"""Suite 1 of the leaderboard: ranking policies on four known scenarios at three scales."""

import itertools
import json
import statistics
from collections.abc import Iterable
from pathlib import Path

from sbp_gym.agent.spaces import MisfitError
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.score import evaluate
from sbp_gym.score.resolve import PolicyLike, for_scenario
from sbp_gym.support.errors import InputError, check_choice
from sbp_gym.support.files import Document
from sbp_gym.support.progress import progress_bar

# A change to any of these needs a new suite number, and a new file beside the old one.
SUITE = 1
SCENARIOS = "bursty", "sticky", "cpu-mem", "mixed"
HORIZONS = {100: 2000, 1000: 400, 10_000: 100}
"""The time that is measured at each scale r, in mean job lifetimes."""
SEEDS, WARMUP = (1, 2), 60
QUICK_SCALE = 100
REFERENCE = Path(__file__).parent / f"suite-{SUITE}.json"

Cells = list[Document]
"""A policy's results on the suite: a dict for each scenario and scale, as ``score_suite`` gives."""
_LEAST_SCORE = 1e-9
"""The floor on a score, since a geometric mean needs positive numbers."""


def scales_of(quick: bool) -> list[int]:
    """The scales r that the suite plays: all of them, or only the smallest for a quick look."""
    return [QUICK_SCALE] if quick else list(HORIZONS)


def score_suite(
    policy: PolicyLike,
    scenarios: Iterable[str] = SCENARIOS,
    *,
    progress: bool = True,
    quick: bool = False,
) -> Cells:
    """Score a policy on each scenario and scale of suite 1, averaged over the suite's seeds.

    Each dict has the "scenario", the scale "r", the "score", and the "spending", which is the cost
    as a multiple of the budget.
    """
    names = dict.fromkeys(check_choice("suite scenario", name, SCENARIOS) for name in scenarios)
    grid, cells = list(itertools.product(names, scales_of(quick))), []
    with progress_bar(progress) as report:
        for number, (name, r) in enumerate(grid):
            report(f"{name} at r = {r:,}", number / len(grid))
            lengths: Document = {"horizon": HORIZONS[r], "warmup": WARMUP, "progress": False}
            own = for_scenario(policy, name) if isinstance(policy, str) else policy
            try:
                runs = [evaluate(own, name, r, seed=seed, **lengths) for seed in SEEDS]
            except MisfitError as error:
                raise InputError(f"{error}; --scenario ranks on part of the suite") from None
            spending = statistics.fmean(run.cost / (run.budget or 1) for run in runs)
            cells.append(
                {
                    "scenario": name,
                    "r": r,
                    "score": statistics.fmean(run.score for run in runs),
                    "spending": spending,
                }
            )
    return cells


def standings(
    entries: dict[str, Cells], scenarios: Iterable[str] = SCENARIOS, *, quick: bool = False
) -> list[Document]:
    """Rank these entries among suite 1's reference policies, and return a row for each, best first.

    The fewest results over budget wins, and then the lowest geometric mean of the scores. With
    ``quick``, only the smallest scale counts, and no row has a rank.
    """
    names, rows = [check_choice("suite scenario", name, SCENARIOS) for name in scenarios], []
    scales = scales_of(quick)
    for policy, all_cells in {**json.loads(REFERENCE.read_text())["policies"], **entries}.items():
        cells = [cell for cell in all_cells if cell["scenario"] in names and cell["r"] in scales]
        over = sum(cell["spending"] > BUDGET_SLACK for cell in cells)
        by_scale = {str(r): _mean(cell for cell in cells if cell["r"] == r) for r in scales}
        rows.append(
            {
                "policy": policy,
                "over_budget": over,
                "score": _mean(cells),
                "by_r": by_scale,
                "cells": cells,
            }
        )
    rows.sort(key=lambda row: (row["over_budget"], row["score"]))
    return [
        {"rank": None if quick else rank, "quick": quick, **row} for rank, row in enumerate(rows, 1)
    ]


def _mean(cells: Iterable[Document]) -> float:
    """The geometric mean of the cells' scores, each of which is kept just above zero."""
    return statistics.geometric_mean(max(cell["score"], _LEAST_SCORE) for cell in cells)
