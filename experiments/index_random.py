"""index against tuned best-fit on random scenarios: python -m experiments.index_random [--quick]"""

import sys

import numpy as np

import sbp_gym
from sbp_gym.scenario.generated import random_scenario


def main() -> None:
    rows = []
    for seed in range(1000, 1002 if "--quick" in sys.argv else 1100):  # Tune on other seeds.
        scenario = random_scenario(seed)
        results = sbp_gym.compare(["index", "best-fit-tuned"], scenario, 1000, progress=False)
        ours, theirs = sorted(results, key=lambda result: result.policy != "index")
        worse = ours.intervals["score"][0] > theirs.intervals["score"][1]
        rows.append((seed, scenario.cost, ours, theirs, worse or not ours.within_budget))
    print(f"Within budget and no worse on {sum(not row[-1] for row in rows)} of {len(rows)}.\n")
    print("| score at percentile | 5 | 25 | 50 | 75 | 95 | 100 |\n|---|" + "--:|" * 6)
    for name, scores in (
        ("index", [row[2].score for row in rows]),
        ("best-fit-tuned", [row[3].score for row in rows]),
    ):
        points = np.percentile(scores, [5, 25, 50, 75, 95, 100])
        print(f"| {name} | " + " | ".join(f"{point:.2f}" for point in points) + " |")
    print(
        "\n| seed | cost | index | cost / budget | best-fit-tuned "
        "| fails |\n|--:|---|--:|--:|--:|---|"
    )
    rows.sort(key=lambda row: (not row[-1], row[3].score - row[2].score))
    for seed, cost, ours, theirs, fails in rows[: max(5, sum(row[-1] for row in rows))]:
        spent = f"{ours.cost / ours.budget:.2f}" if ours.budget else ""
        print(
            f"| {seed} | {cost} | {ours.score:.3f} | {spent} | "
            f"{theirs.score:.3f} | {'yes' if fails else 'no'} |"
        )


if __name__ == "__main__":
    main()
