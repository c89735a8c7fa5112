"""The cost of policies on measured load: python -m experiments.measured_speed FOLDER [PART...]

FOLDER holds the public traces. The parts are memory, times and growth; by default, all.
"""

import math
import statistics
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import sbp_gym
from experiments.memory import peak_memory
from experiments.real_traces import CASES
from sbp_gym.policies import DEPLOYED, ORACLES, PREDICTORS
from sbp_gym.score.runs import start_run
from sbp_gym.world import RecordedWorld, ServerSettings

POLICIES = "index", "learned", "best-fit-tuned", "first-fit", "grand", "sum-of-squares"
LIFETIME = 4 * 3600
PLANETLAB_JOBS = 150
EVENTS = 5e6
REPEATS = 5


def times(folder: Path) -> None:
    for name, policy, peer in (
        ("azure-2017", "index", "best-fit-tuned"),
        ("surf-week", "learned", "index"),
    ):
        capacity = CASES[name].capacity
        trace = sbp_gym.read_trace(folder / name, list(capacity))
        world = RecordedWorld(trace, ServerSettings.checked(capacity, None, None))
        ratios = [seconds(policy, world) / seconds(peer, world) for _ in range(REPEATS)]
        print(f"On {name}, {policy} takes {statistics.median(ratios):.1f} times {peer}'s time.")


def seconds(policy: str, world: RecordedWorld) -> float:
    run, started = start_run(policy, sbp_gym.make_policy(policy), world, 0), time.process_time()
    run.advance(math.nextafter(world.end, 0))
    return time.process_time() - started


def nanoseconds_an_event(world: RecordedWorld, policy: str, jobs: int) -> float:
    """After the first lifetime, by when the cluster is full."""
    run = start_run(policy, sbp_gym.make_policy(policy), world, 0)
    run.advance(LIFETIME)
    totals, started = run.cluster.totals[0], time.process_time()
    events = totals.events
    run.advance(min(LIFETIME + EVENTS / jobs * world.recording.interval, 0.99 * world.end))
    return 1e9 * (time.process_time() - started) / (totals.events - events)


def growth(folder: Path) -> None:
    trace = sbp_gym.read_trace(folder / "planetlab")
    settings = ServerSettings.checked({"cpu": 200}, None, None)
    sizes = 100, 1000, 10_000, 100_000
    worlds = [RecordedWorld(trace, settings, LIFETIME, jobs / PLANETLAB_JOBS) for jobs in sizes]
    steps = " | ".join(f"to {jobs:,}" for jobs in sizes[1:])
    print(f"| policy | ns at 1,000 jobs | {steps} |\n|---|--:|--:|--:|--:|")
    for policy in (*POLICIES, *PREDICTORS, *DEPLOYED, *ORACLES):
        pairs = zip(worlds, sizes, strict=True)
        costs = [nanoseconds_an_event(world, policy, jobs) for world, jobs in pairs]
        ratios = " | ".join(f"{larger / smaller:.1f}" for smaller, larger in pairwise(costs))
        print(f"| `{policy}` | {costs[1]:.0f} | {ratios} |", flush=True)


def memory(folder: Path) -> None:
    """The peak is the whole process's, so this part comes first."""
    path, policies = folder / "planetlab", ["best-fit-tuned"]
    sbp_gym.replay(path, policies=policies, capacity={"cpu": 200}, lifetime=LIFETIME, scale=100)
    print(f"At scale 100, five seeds of planetlab take {peak_memory()}.")


if __name__ == "__main__":
    parts: dict[str, Callable[[Path], None]] = {"memory": memory, "times": times, "growth": growth}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
