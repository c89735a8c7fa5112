"""What a strict budget costs `index`: python -m experiments.studies.strict_budget [--quick]

Each seed is run with the usual tolerance, and again on the same jobs with a tolerance of zero.
"""

import math

import sbp_gym
from experiments.studies.common import QUICK, image, print_table
from sbp_gym import Result
from sbp_gym.score.statistics import mean_of
from sbp_gym.support.plots import figure

SCALES = (30, 100) if QUICK else (30, 100, 300, 1000, 3000, 10_000)
HORIZONS = (10, 20) if QUICK else (200, 1600)
SEEDS = range(2 if QUICK else 6)
COLOURS = "#E69F00", "#0072B2"


def runs(r: float, horizon: float, tolerance: float) -> list[Result]:
    return [
        sbp_gym.evaluate(
            "index", "bursty", r, seed=seed, horizon=horizon, tolerance=tolerance, progress=False
        )
        for seed in SEEDS
    ]


def overspent(results: list[Result]) -> str:
    return f"{sum(one.cost > (one.budget or 0) for one in results)} of {len(results)}"


def main() -> None:
    rows = []
    with figure(image("strict-budget.png"), size=(5.5, 3.6)) as (panel,):
        for horizon, colour in zip(HORIZONS, COLOURS, strict=True):
            means = []
            for r in SCALES:
                usual, strict = runs(r, horizon, 0.02), runs(r, horizon, 0)
                pairs = zip(usual, strict, strict=True)
                extra = mean_of([second.score - first.score for first, second in pairs])
                means.append(extra)
                rows.append(
                    [
                        f"{horizon:,}",
                        f"{r:,}",
                        overspent(usual),
                        overspent(strict),
                        f"{mean_of([one.score for one in usual]).value:.3f}",
                        f"{extra.value:.3f} ± {extra.error:.3f}",
                        f"{extra.value * math.sqrt(r) / usual[0].lower_bound:.2%}",
                    ]
                )
            label = f"runs of {horizon:,} lifetimes"
            values, errors = zip(*means, strict=True)
            panel.errorbar(SCALES, values, errors, label=label, color=colour, marker="o", capsize=2)
        panel.set(
            xscale="log",
            xlabel="scale r",
            ylabel="score added by a tolerance of zero",
            title="A strict budget costs index little, if the run is long",
        )
    over = "runs over budget, usual", "strict"
    print_table(["lifetimes", "r", *over, "usual score", "score added", "servers added"], rows)


if __name__ == "__main__":
    main()
