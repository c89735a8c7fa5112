"""index against tuned best-fit on the built-ins: python -m experiments.index_scores [--quick]"""

import sbp_gym
from experiments.studies.common import QUICK, cell, print_table, scales

NAMES = ["bursty"] if QUICK else ["bursty", "sticky", "cpu-mem", "mixed", "dense", "fixed-size"]


def row(name: str) -> list[str]:
    cells = [f"`{name}`"]
    for r in scales(2, 5):
        results = {
            one.policy: one
            for one in sbp_gym.compare(["index", "best-fit-tuned"], name, r, progress=False)
        }
        cells.append(f"{cell(results['index'])} / {results['best-fit-tuned'].score:.2f}")
    return cells


if __name__ == "__main__":
    print_table(
        ["index / best-fit-tuned", *(f"r = {r:,.0f}" for r in scales(2, 5))], map(row, NAMES)
    )
