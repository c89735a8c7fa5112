"""JRS's cost and its extra jobs: python -m experiments.studies.jrs_internals [--quick]"""

import numpy as np
from scipy import stats

import sbp_gym
from experiments.studies.common import QUICK, image, scales
from sbp_gym.plots import draw_scores, figure

CASES = {
    "jrs": ("jrs", "bursty"),
    "jrs: two classes (mixed)": ("jrs", "mixed"),
    "jrs: threshold subroutine": ("jrs:subroutine=threshold", "bursty"),
}
SEEDS = range(4)


def main() -> None:
    rs = scales(2, 5)
    with figure(image("jrs-internals.png"), columns=3, size=(3, 2.9)) as panels:
        for label, (policy, scenario) in CASES.items():
            samples = np.zeros((3, len(rs), len(SEEDS)))
            for (column, seed), _ in np.ndenumerate(samples[0]):
                r = rs[column]
                horizon = 5 if QUICK else max(1e5 / r, 20)
                one = sbp_gym.evaluate(
                    policy, scenario, r, seed=seed, horizon=horizon, warmup=25, progress=False
                )
                jobs = (one.details[key] / r**0.5 for key in ("virtual_jobs", "backup_jobs"))
                samples[:, column, seed] = one.cost / (one.budget or 1), *jobs
            for panel, values in zip(panels, samples, strict=True):
                mean = values.mean(axis=1)
                error = stats.t.ppf(0.975, len(SEEDS) - 1) * stats.sem(values, axis=1)
                draw_scores(panel, label, rs, mean, mean - error, mean + error)
        panels[0].axhline(1, color="black", ls="--", lw=1, label="budget")
        for panel, title in zip(
            panels, ["cost / budget", "virtual jobs / √r", "backup jobs / √r"], strict=True
        ):
            panel.set(xscale="log", xlabel="r", title=title, ylim=(0, None))


if __name__ == "__main__":
    main()
