"""``index`` and ``learned`` on long runs and short: python -m experiments.live_policies FOLDER

FOLDER holds the public traces. The first table is of the generated test workloads, and the second
of days cut from the traces' first halves. Every ratio is a geometric mean.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import sbp_gym
from experiments.real_traces import CASES, traces
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.policies import DEPLOYED, PREDICTORS
from sbp_gym.score.on_traces.runs import RunOutcome, play
from sbp_gym.support.arrays import Floats
from sbp_gym.trace.generated import CAPACITY, SPLITS, generated_trace
from sbp_gym.world import RecordedWorld, ServerSettings

OURS = "index", "learned"
RIVALS = "best-fit-tuned", *PREDICTORS, *DEPLOYED
BUDGET, DAY = 0.01, 86_400
PRICES = 0.4, 1, 2.5, 6, 15, 40
"""Fixed ones, between which the servers at equal contention are interpolated."""
FAR_WORSE = 1.15
MOST_DAYS = 15
"""Of one trace."""


def outcome(policy: str, world: RecordedWorld) -> RunOutcome:
    return play(sbp_gym.make_policy(policy), policy, world, 0)


def servers_and_spending(policy: str, worlds: list[RecordedWorld]) -> tuple[Floats, Floats]:
    runs = [outcome(policy, world) for world in worlds]
    return np.array([run.servers for run in runs]), np.array([run.cost / BUDGET for run in runs])


def at_the_budget(policy: str, world: RecordedWorld) -> float:
    """The servers that it would need at the fixed price that just spends the budget."""
    runs = sorted(
        (outcome(f"{policy}:price={price}", world) for price in PRICES), key=lambda run: run.cost
    )
    costs = np.log([run.cost + BUDGET / 1000 for run in runs])
    return float(np.interp(np.log(BUDGET), costs, [run.servers for run in runs]))


def on_test_seeds() -> None:
    print("| lifetimes | policy | servers over index's | budget spent | most | over budget |")
    print("|--:|---|--:|--:|--:|--:|")
    settings = ServerSettings.checked(CAPACITY, None, BUDGET)
    for lifetimes in 10, 40:
        worlds = [
            RecordedWorld(generated_trace(seed, lifetimes), settings) for seed in SPLITS["test"]
        ]
        results = {policy: servers_and_spending(policy, worlds) for policy in OURS}
        for policy, (servers, spent) in results.items():
            print(
                f"| {lifetimes} | `{policy}` | {gmean(servers / results['index'][0]):.3f} | "
                f"{np.median(spent):.2f} | {spent.max():.2f} | {(spent > BUDGET_SLACK).sum()} |"
            )
    ratios = [at_the_budget("learned", world) / at_the_budget("index", world) for world in worlds]
    print(f"\nAt equal contention, learned needs {gmean(ratios):.3f} of index's servers.\n")


def days(folder: Path) -> Iterator[RecordedWorld]:
    """Each as it is, with five times its requests, and with none. A half may be less than a day."""
    for name, trace in traces(folder):
        half, settings = (
            trace.window(0, 0.5),
            ServerSettings.checked(CASES[name].capacity, None, BUDGET),
        )
        share = min(DAY / half.duration, 1)
        for number in range(min(int(1 / share), MOST_DAYS)):
            try:
                day = half.window(number * share, min((number + 1) * share, 1))
            except sbp_gym.InputError:  # It has no jobs.
                continue
            stated = [] if day.limits is None else [day.limits, 5 * day.limits]
            for requests in *stated, None:
                yield RecordedWorld(replace(day, limits=requests, row_limits=None), settings)


def best_rival(world: RecordedWorld) -> float:
    """The fewest servers of those that are no oracles and keep the budget, or inf."""
    live = [name for name in RIVALS if not sbp_gym.make_policy(name).is_oracle(world.has_requests)]
    runs = (outcome(name, world) for name in live)
    return min((run.servers for run in runs if run.cost <= BUDGET_SLACK * BUDGET), default=np.inf)


def on_days(folder: Path) -> None:
    rivals = [(world, best_rival(world)) for world in days(folder)]
    worlds = [world for world, best in rivals if best < np.inf]
    best = np.array([best for _, best in rivals if best < np.inf])
    print(f"Some rival keeps the budget on {len(worlds)} of {len(rivals)} days.\n")
    print("| policy | servers over the best's | far worse | over budget | charged | far worse |")
    print("|---|--:|--:|--:|--:|--:|")

    def compared(servers: Floats) -> str:
        is_far_worse = (servers > FAR_WORSE * best) & (servers > best + 1)
        return f"{gmean(servers / best):.2f} | {is_far_worse.sum()}"

    for policy in OURS:
        servers, spent = servers_and_spending(policy, worlds)
        charged = servers * np.maximum(spent / BUDGET_SLACK, 1)
        over = (spent > BUDGET_SLACK).sum()
        print(f"| `{policy}` | {compared(servers)} | {over} | {compared(charged)} |")


if __name__ == "__main__":
    on_test_seeds()
    on_days(Path(sys.argv[1]))
