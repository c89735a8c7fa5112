"""docs/results/cycles-and-moves.md: python -m experiments.cycles_and_moves PART [FOLDER]

The parts are bounds, speed, cycles, moves, agents and traces. FOLDER holds the public traces, and
for the last part the folder planetlab-day too.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import sbp_gym
from experiments.plain_bound import plain_bound
from experiments.real_traces import CASES, traces
from sbp_gym.leaderboard.suite_1 import SCENARIOS

CYCLES = "daily", "day-night", "daily-movable"
MOVE_BUDGETS = 0.02, 0.1, 0.3
HORIZONS = {1000: 1000, 10_000: 200}
PEER_SLOTS = 48
SEED = 1


def cell(result: sbp_gym.Result) -> str:
    """The score, as a share of the bound. It has less noise than the servers themselves."""
    share = result.score * result.r**0.5 / result.lower_bound
    return f"{share:.1%}" + " (over budget)" * (not result.within_budget)


def bounds() -> None:
    for name in CYCLES:
        started = time.perf_counter()
        bound = sbp_gym.lower_bound(name, 1)
        seconds = time.perf_counter() - started
        print(f"{name}: {bound.servers:.6f}, {bound.residuals.gap:.2%} below, {seconds:.1f} s")
    started = time.perf_counter()
    sbp_gym.lower_bound(replace(sbp_gym.load_scenario("daily"), budget=0.0100001), 1)  # Not cached.
    ours, started = time.perf_counter() - started, time.perf_counter()
    peer = plain_bound(sbp_gym.load_scenario("daily"), PEER_SLOTS)
    print(f"plain HiGHS: {peer:.6f}, in {(time.perf_counter() - started) / ours:.0f} times as long")


def speed() -> None:
    """The cost of an event, over that on the same scenario with no cycle and no moves."""
    for name in ("daily", "movable", "daily-movable"):
        scenario = sbp_gym.load_scenario(name)
        for policy in ("best-fit-tuned", "index"):
            costs = [
                min(
                    run.seconds / run.events
                    for run in (sbp_gym.evaluate(policy, one, 3000, horizon=200) for _ in range(3))
                )
                for one in (scenario, scenario.steady)
            ]
            print(f"{name}, {policy}: {costs[0] / costs[1]:.2f}")


def cycles() -> None:
    for name in CYCLES:
        policies = ["index", "adaptive-index", "best-fit-moving", "jrs"]
        rows = sbp_gym.compare(policies, name, 3000, seed=SEED, horizon=600)
        print(name, *(f"{one}: {cell(rows[one])}, {rows[one].servers:.1f}" for one in policies))


def moves() -> None:
    for r, horizon in HORIZONS.items():
        for name in SCENARIOS:
            cells = []
            for budget in MOVE_BUDGETS:
                scenario = replace(sbp_gym.load_scenario(name), move_budget=budget)
                policies = ["index", "best-fit-moving"]
                rows = sbp_gym.compare(policies, scenario, r, seed=SEED, horizon=horizon)
                cells.append(" / ".join(cell(rows[one]) for one in policies))
            print(f"| {r:,} | `{name}` |", " | ".join(cells), "|", flush=True)


def agents() -> None:
    for name in ("daily", "movable"):
        for r, horizon in {100: 3000, **HORIZONS}.items():
            policies = ["ppo", "best-fit-moving", "index"]
            rows = sbp_gym.compare(policies, name, r, seed=SEED, horizon=horizon)
            print(f"| `{name}` | {r:,} |", " | ".join(cell(rows[one]) for one in policies), "|")


def on_traces(folder: Path) -> None:
    def show(label: str, rows: "sbp_gym.Comparison[sbp_gym.Replay]") -> None:
        for row in rows:
            spending = row.cost / (row.budget or 1)
            print(f"{label}, {row.policy}: {row.servers:.1f} ({spending:.2f}), peak ", end="")
            print(f"{row.peak_servers}, {row.moves:.2f} moves a job, bound {row.load_bound:.1f}")

    policies = ["index", "cloudsim-thr", "cloudsim-lr"]
    for file in ("as-cloudsim", "full"):
        day = sbp_gym.read_trace(folder / "planetlab-day" / f"{file}.csv.xz")
        size = {"cpu": 5320}
        show(file, sbp_gym.replay(day, None, policies, capacity=size, budget=0.0003, moves=1))
        started = time.perf_counter()
        sbp_gym.replay(day, None, ["index"], capacity=size, budget=0.0003, moves=1)
        print(f"{time.perf_counter() - started:.2f} s")
    for name, trace in traces(folder, ["bitbrains", "google-2011", "planetlab"]):
        for allowed in (0, 1, 5):
            chosen = policies if allowed == 1 else ["index"]
            rows = sbp_gym.replay(trace, None, chosen, capacity=CASES[name].capacity, moves=allowed)
            show(f"{name}, {allowed}", rows)


if __name__ == "__main__":
    if sys.argv[1] == "traces":
        on_traces(Path(sys.argv[2]))
    else:
        {part.__name__: part for part in (bounds, speed, cycles, moves, agents)}[sys.argv[1]]()
