"""The tables of docs/results/fleets.md: python -m experiments.fleets built-ins|split [--quick]

*Split* is the simple way to run a fleet. It divides the arrivals at random by the LP's shares, and
runs ``index`` on each server type apart, with that type's part of the budget.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

import sbp_gym
from experiments.studies.common import QUICK, print_table
from sbp_gym import Scenario
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.leaderboard.suite_2 import score_of
from sbp_gym.leaderboard.tracks import TRACKS
from sbp_gym.scenario import from_document
from sbp_gym.sweep.cells import Cell

NAMES = ["sizes"] if QUICK else ["families", "sizes", "gpus"]
HORIZONS = {100: 20} if QUICK else {100: 4000, 1000: 800}
POLICIES = [
    *("index", "adaptive-index", "ppo", "split", "autoscaler", "best-fit-tuned"),
    *("first-fit:limit=tuned", "grand:c=1,limit=tuned", "jrs:backups=packed", "jrs"),
]
SEED = 1
_NOISE = 1e-9


def parts(scenario: Scenario) -> Iterator[Scenario]:
    """For each type that the bound uses, a scenario of its own jobs and its own budget."""
    table, bound = scenario.configurations, sbp_gym.lower_bound(scenario, 1)
    servers, costs = table.by_type(bound.occupancy), table.by_type(bound.occupancy * table.cost)
    arrivals = table.by_type(bound.placements)
    for number, (name, server) in enumerate(scenario.servers.items()):
        if servers[number] > _NOISE:
            rates = zip(scenario.phases.items(), arrivals[number], table.add[number], strict=True)
            phases = {
                key: replace(phase, arrival_rate=rate * (rate > _NOISE))
                for (key, phase), rate, row in rates
                if row >= 0
            }
            cost = costs[number] / servers[number]
            budget = None if scenario.budget is None else cost * (cost > _NOISE)
            yield replace(scenario, servers={name: server}, phases=phases, budget=budget)


def split(scenario: Scenario, r: float, seed: int, horizon: float, warmup: float) -> dict[str, Any]:
    """The fields of a result that a score needs."""
    results = []
    for part in parts(scenario):
        lifetimes = scenario.mean_lifetime / part.mean_lifetime
        lengths: Any = {"horizon": horizon * lifetimes, "warmup": warmup * lifetimes}
        results.append(sbp_gym.evaluate("index", part, r, seed=seed, progress=False, **lengths))
    cost = np.average([one.cost for one in results], weights=[one.price for one in results])
    totals = {name: sum(getattr(one, name) for one in results) for name in ("score", "lower_bound")}
    return {
        **totals,
        "r": r,
        "cost": cost,
        "budget": scenario.budget,
        "move_budget": None,
        "moves": 0,
    }


def cell(policy: str, name: str, r: float) -> str:
    if policy == "ppo" and name != "families":
        return ""
    scenario = sbp_gym.load_scenario(name)
    run: Any = {"seed": SEED, "horizon": HORIZONS[int(r)], "warmup": 150}
    if policy == "split":
        row = split(scenario, r, **run)
    else:
        row = sbp_gym.evaluate(policy, scenario, r, progress=False, **run).to_dict()
    spending = row["cost"] / row["budget"]
    over = f" ({spending:.2f} × budget)" * bool(spending > BUDGET_SLACK)
    share = 100 * row["score"] * r**0.5 / row["lower_bound"]
    return f"{share:.{1 if share < 100 else 0}f}%{over}"


def on_built_ins() -> None:
    columns = [(name, r) for r in HORIZONS for name in NAMES]
    print_table(
        ["policy", *(f"`{name}`, r = {r:,}" for name, r in columns)],
        ([f"`{policy}`", *(cell(policy, *column) for column in columns)] for policy in POLICIES),
    )


def split_on_the_track() -> None:
    scores = []
    for run in list(TRACKS["fleets"].runs({}))[: 1 if QUICK else None]:
        spec = run.cell_for(Cell({}, {})).spec
        scores.append(score_of(split(from_document(spec.pop("scenario")), **spec)))
    print(f"split's interquartile mean on the track fleets: {stats.trim_mean(scores, 0.25):.1%}")


if __name__ == "__main__":
    {"built-ins": on_built_ins, "split": split_on_the_track}[sys.argv[1]]()
