"""Train and score the agent for measured load: python -m experiments.learned FOLDER OUT [RUN...]

FOLDER holds the public traces, and OUT gets a folder for each run. The runs are seed-0, seed-1,
seed-2 and generated-only; by default all are trained, and then scored. The shipped agent is seed-0.
Training runs for a fixed number of generations. docs/results/tuning.md says what data it sees.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import sbp_gym
from experiments.real_traces import CASES, FIRST_SEED, SEEDS, traces
from sbp_gym.evolution.course import Course
from sbp_gym.evolution.search import Draw, Progress
from sbp_gym.evolution.train import train_in
from sbp_gym.leaderboard.tracks import NEARBY_SIZES
from sbp_gym.policies.index.by_forecast.advice import WEIGHTS
from sbp_gym.trace.generated import CAPACITY, SPLITS, generated_trace
from sbp_gym.world import RecordedWorld, Terms
from sbp_gym.world.windows import GeneratedWindows

RUNS = {"seed-0": 0, "seed-1": 1, "seed-2": 2, "generated-only": 0}
HALVED = [name for name, case in CASES.items() if case.second_half]
GENERATIONS = 120
GENERATED_SHARE, GENERATED_LIFETIMES = 0.4, 40


def train(run: str, real: dict[str, sbp_gym.Trace], out: Path) -> None:
    generated = GeneratedWindows(Terms.checked(CAPACITY, None, None), "train")
    courses: list[Draw] = []
    for name in [] if run == "generated-only" else HALVED:
        terms = Terms.checked(CASES[name].capacity, None, None)
        courses.append(Course(real[name].window(0, 0.5), terms, CASES[name].lifetime, 1))

    def draw(rng: np.random.Generator) -> RecordedWorld:
        if not courses or rng.random() < GENERATED_SHARE:
            return generated.draw(rng, GENERATED_LIFETIMES).world
        return courses[rng.integers(len(courses))](rng)

    sources = ["generated workloads", *(f"the first half of {name}" for name in HALVED if courses)]
    settings = {"traces": sources, "seed": RUNS[run], "steps": GENERATIONS}
    train_in(out / run, draw, Progress.first(np.zeros(WEIGHTS)), settings, progress=True)


def on_second_half(
    name: str, trace: sbp_gym.Trace, policies: dict[str, object]
) -> dict[str, tuple[float, float]]:
    """Each policy's mean servers, and the cost / budget of its worst run."""
    case = CASES[name]
    runs = [
        sbp_gym.replay(
            trace.window(0.5, 1),
            policies=policies,
            capacity={resource: size * amount for resource, amount in case.capacity.items()},
            lifetime=case.lifetime,
            seed=FIRST_SEED,
            seeds=SEEDS if case.lifetime else 1,
            progress=False,
        )
        for size in ([1.0] if case.lifetime else NEARBY_SIZES)
    ]
    return {
        label: (
            float(np.mean([rows[label].servers for rows in runs])),
            max(max(rows[label].cost_by_seed) / (rows[label].budget or 1) for rows in runs),
        )
        for label in policies
    }


def score(real: dict[str, sbp_gym.Trace], policies: dict[str, object]) -> None:
    columns = {name: on_second_half(name, real[name], policies) for name in HALVED}
    tests = [
        sbp_gym.replay(generated_trace(seed, 100), policies=policies, capacity=CAPACITY)
        for seed in SPLITS["test"]
    ]
    print("| |", " | ".join(columns), "| against `index` | generated | over budget there |")
    print("|---|" + "--:|" * (len(columns) + 3))
    for label in policies:
        cells = ["{:.4g} ({:.2f})".format(*column[label]) for column in columns.values()]
        on_real = gmean([column[label][0] / column["index"][0] for column in columns.values()])
        on_generated = gmean([rows[label].servers / rows["index"].servers for rows in tests])
        over = sum(not rows[label].within_budget for rows in tests)
        cells += f"{on_real - 1:+.2%}", f"{on_generated - 1:+.2%}", f"{over} of {len(tests)}"
        print(f"| {label} |", " | ".join(cells), "|")


def main() -> None:
    folder, out, *chosen = sys.argv[1:]
    real = dict(traces(Path(folder), HALVED))
    for run in chosen or RUNS:
        train(run, real, Path(out))
    score(real, {"index": "index"} | {run: Path(out, run) for run in chosen or RUNS})


if __name__ == "__main__":
    main()
