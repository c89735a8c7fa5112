"""Speed as ratios against peers in the same run: python -m experiments.speed [--quick]

Each pair is timed in alternation, and the median ratio is reported, since machines are noisy.
"""

import random
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
import simpy

import sbp_gym
from experiments.memory import peak_memory

Rate = Callable[[], float]
QUICK = "--quick" in sys.argv
WORK, REPEATS, LARGE_R = (0.02, 1, 10_000) if QUICK else (1.0, 5, 1_000_000)
ID = "SBPTimeVarying-v0"


def stepping(env: Any, steps: int, copies: int = 1) -> Rate:
    """Steps per second. Valid actions are chosen in a first pass, which is then replayed."""
    rng, actions = np.random.default_rng(0), []
    _, info = env.reset(seed=0)
    for _ in range(round(steps * WORK)):
        mask = info.get("action_mask", np.ones((copies, 2)))
        action = (mask * rng.random(mask.shape)).argmax(axis=-1)
        actions.append(action if copies > 1 else action.item())
        _, _, terminated, truncated, info = env.step(actions[-1])
        if copies == 1 and (terminated or truncated):
            _, info = env.reset()

    def rate() -> float:
        env.reset(seed=0)
        started = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if copies == 1 and (terminated or truncated):
                env.reset()
        return copies * len(actions) / (time.perf_counter() - started)

    return rate


def simpy_queue() -> float:
    """Arrivals and departures per second in a bare M/M/∞ queue of 1,000 jobs."""
    env, rng, events = simpy.Environment(), random.Random(0), 0

    def job() -> Any:
        nonlocal events
        yield env.timeout(rng.expovariate(1))
        events += 1

    def arrivals() -> Any:
        nonlocal events
        while True:
            yield env.timeout(rng.expovariate(1000))
            env.process(job())
            events += 1

    env.process(arrivals())
    started = time.perf_counter()
    env.run(until=40 * WORK)
    return events / (time.perf_counter() - started)


def evaluating(policy: str, r: float = 1000, scenario: Any = "bursty") -> Rate:
    def rate() -> float:
        horizon = max(1.5e6 * WORK / r, 6)
        result = sbp_gym.evaluate(policy, scenario, r, horizon=horizon, warmup=0, progress=False)
        return result.events / result.seconds

    return rate


def pairs() -> Iterator[tuple[str, str, Rate, Rate]]:
    cart_pole = stepping(gym.make("CartPole-v1"), 30_000)
    for r in (100, 10_000):
        yield (
            f"`gym.make` step, r = {r:,}",
            "CartPole-v1",
            stepping(gym.make(ID, r=r), 30_000),
            cart_pole,
        )
    ours, theirs = (stepping(gym.make_vec(name, 256), 5500, 256) for name in (ID, "CartPole-v1"))
    yield "`make_vec` step, 256 envs", "CartPole-v1's vector env", ours, theirs
    two, one = (stepping(gym.make_vec(ID, 4096, threads=threads), 100, 4096) for threads in (2, 1))
    yield "`make_vec` step, 4,096 envs, `threads=2`", "one thread", two, one
    small, large = (
        stepping(gym.make(ID, scenario=name, actions="candidates"), 30_000)
        for name in ("bursty", "dense")
    )
    yield "`gym.make` step, candidates", "CartPole-v1", small, cart_pole
    yield "`gym.make` step, candidates on `dense`", "on `bursty`", large, small
    ours = stepping(gym.make_vec(ID, 256, actions="candidates"), 5500, 256)
    yield "`make_vec` step, candidates, 256 envs", "CartPole-v1's vector env", ours, theirs
    for policy in ("jrs", "best-fit"):
        yield f"{policy} event, r = 1,000", "SimPy M/M/∞", evaluating(policy), simpy_queue
    for policy in ("jrs", "best-fit"):
        yield (
            f"{policy} event, r = {LARGE_R:,}",
            "r = 1,000",
            evaluating(policy, LARGE_R),
            evaluating(policy),
        )
    for name in ("bursty", "cpu-mem", "dense"):
        yield (
            f"index event, `{name}`",
            "best-fit",
            evaluating("index", 1000, name),
            evaluating("best-fit", 1000, name),
        )
    dense = sbp_gym.load_scenario("dense")
    larger = [] if QUICK else [replace(dense, max_jobs=60, capacity={"cpu": 96})]
    for scenario in (dense, *larger):
        for policy in ("jrs", "best-fit"):
            label = f"{policy} event, {len(scenario.configurations):,} configurations"
            yield (
                label,
                "66 configurations",
                evaluating(policy, scenario=scenario),
                evaluating(policy),
            )


def main() -> None:
    print("| what | millions a second | peer | ratio |\n|---|--:|---|--:|")
    for label, peer, ours, theirs in pairs():
        rates = [(ours(), theirs()) for _ in range(REPEATS)]
        our_rate = statistics.median(first for first, _ in rates)
        ratio = statistics.median(first / second for first, second in rates)
        print(f"| {label} | {our_rate / 1e6:.2g} | {peer} | {ratio:.2g} |", flush=True)
    print(f"\nPeak memory: {peak_memory()}")


if __name__ == "__main__":
    main()
