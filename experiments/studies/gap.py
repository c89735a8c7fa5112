"""The gap against r for four policies: python -m experiments.studies.gap [--quick]"""

from typing import Any

import numpy as np

from experiments.studies.common import draw, exponent, image, print_table, run, scales
from experiments.studies.least_gap import FLOOR_COLOUR, SCALES, path_bounds
from sbp_gym.support.plots import figure

POLICIES = "jrs", "best-fit-tuned", "ppo", "index"
GUIDES = {"slope of √r": 0.5, "slope of r": 1.0}
GUIDE_SCALES, GUIDE_START = np.array([10, 300]), 150
"""The guides fan out from one point, above the lines."""
LOWEST_GAP = 0.1
"""The bottom of the picture, in servers. It leaves room to shade what lies below the path bound."""


def draw_floor(panel: Any, least_r: float) -> None:
    """Shade the gaps that the path bound rules out. What is left to win lies above them."""
    floors = path_bounds("bursty", tuple(r for r in SCALES if r >= least_r) or SCALES)
    gaps = [floor.score * r**0.5 for r, floor in floors.items()]
    panel.plot(list(floors), gaps, color=FLOOR_COLOUR, lw=1.3)
    label = "below the path bound:\nimpossible within budget"
    shade = {"color": FLOOR_COLOUR, "alpha": 0.2, "lw": 0}
    panel.fill_between(list(floors), gaps, LOWEST_GAP, label=label, **shade)


def main() -> None:
    rs = np.array(scales(1, 6))
    large, rows, gaps = rs >= min(1000, rs[-2]), [], {}
    with figure(image("gap.png"), size=(6.5, 3.8)) as (panel,):
        for policy in POLICIES:
            results = [run(policy, "bursty", r) for r in rs]
            draw(panel, policy, rs.tolist(), results, "score", np.sqrt(rs))
            gaps[policy] = np.log([one.score * one.r**0.5 for one in results])
            power = exponent(rs[large], np.exp(gaps[policy][large]))
            rows.append([policy, power, f"{np.exp(gaps[policy][-1]):,.0f}"])
        for label, slope in GUIDES.items():
            heights = GUIDE_START * (GUIDE_SCALES / GUIDE_SCALES[0]) ** slope
            panel.plot(GUIDE_SCALES, heights, color="#888888", ls=":")
            panel.text(GUIDE_SCALES[1], heights[1], f" {label}", color="#555555", va="center")
        panel.set(
            xscale="log",
            yscale="log",
            xlabel="scale r: the mean number of jobs present",
            ylabel="servers above the bound, with overspend charged",
            title="On bursty, JRS's gap grows like √r, and best-fit's like r",
        )
        panel.set_ylim(bottom=LOWEST_GAP)
        draw_floor(panel, rs[0])
    print_table(["policy", "exponent", f"gap at r = {rs[-1]:,.0f}"], rows)
    lead = (gaps["best-fit-tuned"] - gaps["jrs"])[-2:]
    if lead[0] < 0 < lead[1]:
        print(
            "JRS overtakes tuned best-fit near r = "
            f"{np.exp(np.interp(0, lead, np.log(rs[-2:]))):.1e}."
        )


if __name__ == "__main__":
    main()
