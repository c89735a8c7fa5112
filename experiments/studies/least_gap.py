"""Can the gap be smaller than √r? python -m experiments.studies.least_gap [--quick]

It plots the path bound over √r against r, with the exact optimum where that is quick to solve.
"""

import math
from typing import Any

import sbp_gym
from experiments.exact_optimum import THREE
from experiments.studies.common import QUICK, cell, draw, image, print_table, run
from sbp_gym import PathBound, Scenario
from sbp_gym.bound.exact import count_states
from sbp_gym.report.room import QUICK_STATES
from sbp_gym.support.plots import figure

SCENARIOS = THREE, sbp_gym.load_scenario("fixed-size"), sbp_gym.load_scenario("bursty")
SCALES = (1, 2) if QUICK else (3, 10, 30, 100, 300, 1000)
HORIZON = 2 if QUICK else None
FLOOR_COLOUR = "#555555"


def path_bounds(scenario: Scenario | str, scales: tuple[int, ...]) -> dict[int, PathBound]:
    return {r: sbp_gym.path_bound(scenario, r, horizon=HORIZON, progress=False) for r in scales}


def draw_floor(panel: Any, floors: dict[int, PathBound]) -> None:
    scores = [floor.score for floor in floors.values()]
    errors = [floor.interval[1] - floor.score for floor in floors.values()]
    style = {"color": FLOOR_COLOUR, "lw": 1.3, "capsize": 2, "marker": "."}
    panel.errorbar(list(floors), scores, errors, label="path bound", **style)
    panel.fill_between(list(floors), scores, color=FLOOR_COLOUR, alpha=0.15, lw=0)


def main() -> None:
    rows = []
    with figure(image("least-gap.png"), columns=len(SCENARIOS), size=(3, 3.2)) as panels:
        for panel, scenario in zip(panels, SCENARIOS, strict=True):
            floors = path_bounds(scenario, SCALES)
            solvable = [r for r in SCALES if count_states(scenario, r) <= QUICK_STATES]
            optima = {r: sbp_gym.optimum(scenario, r, progress=False).score for r in solvable}
            played = [run("index", scenario, r) for r in SCALES]
            draw_floor(panel, floors)
            draw(panel, "index", SCALES, played, "score")
            marks: Any = {"color": "black", "marker": "o", "ms": 9, "mfc": "none", "ls": ""}
            panel.plot(list(optima), list(optima.values()), label="exact optimum", **marks)
            panel.set(xscale="log", xlabel="scale r", title=scenario.name, ylim=(0, None))
            name = f"`{scenario.name}`"
            rows.append([f"{name}, path bound", *(f"{one.score:.3f}" for one in floors.values())])
            exact = (optima.get(r, math.nan) for r in SCALES)
            rows.append([f"{name}, optimum", *(f"{one:.3f}".replace("nan", "") for one in exact)])
            rows.append([f"{name}, `index`", *map(cell, played)])
        panels[0].set_ylabel("servers above the LP's bound, over √r")
        title = "Over √r, the path bound levels off on two scenarios, and still falls on bursty"
        panels[0].figure.suptitle(title)
    print_table(["score", *(f"r = {r:,}" for r in SCALES)], rows)


if __name__ == "__main__":
    main()
