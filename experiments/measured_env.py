"""Figures on the measured envs: python -m experiments.measured_env FOLDER [PART...]

FOLDER holds the public traces. The parts are speed, versions, candidates and workloads, or all.
"""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import sbp_gym
from experiments.real_traces import CASES, traces
from experiments.studies.common import image
from sbp_gym.env.measured.v0 import MeasuredScoringEnv
from sbp_gym.env.measured.v0_episodes import MeasuredEpisodes
from sbp_gym.env.vector import NativeVectorEnv
from sbp_gym.score.runs import start_run
from sbp_gym.support.plots import figure
from sbp_gym.trace.generated import CAPACITY, SPLITS, generated_trace
from sbp_gym.trace.model import extents, load_over_time
from sbp_gym.world import RecordedWorld, ServerSettings
from sbp_gym.world.windows import WholeWorld

POLICY = "best-fit-tuned"
MEMBERS, REPEATS, LIFETIMES = 256, 3, 100
BATCH_SECONDS = 300
MEMBERS_OF_VERSIONS, STEPS_OF_VERSIONS, FULLEST = 64, 2000, 0.7


def driven(env: sbp_gym.SBPMeasuredEnv, policy: str, most_steps: float = np.inf) -> list[int]:
    """The policy's actions in the episode of seed 0."""
    env.reset(seed=0)
    driver, actions, truncated = sbp_gym.make_policy(policy), list[int](), False
    driver.reset(env)
    while not truncated and len(actions) < most_steps:
        actions.append(driver(None, None))
        truncated = env.step(actions[-1])[3]
    return actions


def stepping(trace: sbp_gym.Trace, members: int, scale: float, steps: float) -> Callable[[], float]:
    """Events a second. The actions are worked out first, so only the env is timed."""
    capacity = CASES["surf-week"].capacity
    world = RecordedWorld(trace, ServerSettings.checked(capacity, None, None), scale=scale)
    single = MeasuredScoringEnv(world)
    actions = np.repeat(np.array(driven(single, POLICY, steps))[:, None], members, axis=1)
    events = members * int(single.episodes.simulation(0).cluster.totals[0].events)
    episodes = MeasuredEpisodes(members, [WholeWorld(world)], "lagrangian", None)
    envs = NativeVectorEnv(episodes, False, "NextStep", threads=1)

    def rate() -> float:
        envs.reset(seed=[0] * members)
        started = time.process_time()
        for row in actions:
            envs.step(row)
        return events / (time.process_time() - started)

    return rate


def speed(folder: Path) -> None:
    ((_, trace),) = traces(folder, ["surf-week"])
    world = RecordedWorld(trace, ServerSettings.checked(CASES["surf-week"].capacity, None, None))

    def replaying() -> float:
        run = start_run(POLICY, sbp_gym.make_policy(POLICY), world, 0)
        started = time.process_time()
        run.advance(0.9999 * world.end)
        return run.cluster.totals[0].events / (time.process_time() - started)

    replaying()
    many = stepping(trace, MEMBERS, 1, np.inf)
    ratio = statistics.median(many() / replaying() for _ in range(REPEATS))
    print(f"{MEMBERS} members reach {ratio:.2f} of compiled replay's events a second.")
    small, large = stepping(trace, 1, 1, np.inf), stepping(trace, 1, 100, 200_000)
    ratio = statistics.median(small() / large() for _ in range(REPEATS))
    print(f"With 100 times the servers, an event costs {ratio:.2f} times as much.")


def versions(_folder: Path) -> None:
    """On generated workloads, with resets. Both are played by best-fit to a ceiling."""

    def timer(env_id: str, members: int, **options: Any) -> Callable[[], float]:
        envs = gym.make_vec(env_id, members, horizon=40, **options)
        slots = envs.unwrapped.slots  # type: ignore[attr-defined]
        loads = [place for place, name in enumerate(slots) if name.endswith(".load_with_job")]

        def seconds() -> float:
            started = time.process_time()
            observations, info = envs.reset(seed=0)
            spent = time.process_time() - started
            for _ in range(STEPS_OF_VERSIONS):
                fullness = observations[:, loads] * info["action_mask"][:, 1:]
                fullness[fullness > FULLEST] = 0
                actions = np.column_stack([np.zeros(members), fullness]).argmax(axis=1)
                started = time.process_time()
                observations, _, _, _, info = envs.step(actions)
                spent += time.process_time() - started
            return spent

        seconds()
        return seconds

    old = timer("SBPMeasured-v0", MEMBERS_OF_VERSIONS)
    for labels in (False, True):
        new = timer("SBPMeasured-v1", MEMBERS_OF_VERSIONS, labels=labels)
        ratio = statistics.median(old() / new() for _ in range(REPEATS))
        print(f"With labels={labels}, v1 steps at {ratio:.2f} of v0's rate.")


def candidates(_folder: Path) -> None:
    losses, sizes = [], []
    for seed in SPLITS["test"]:
        trace = generated_trace(seed, LIFETIMES)
        (free,) = sbp_gym.replay(trace, policies=["index"], capacity=CAPACITY)
        env = MeasuredScoringEnv(RecordedWorld(trace, ServerSettings.checked(CAPACITY, None, None)))
        driven(env, "index")
        totals = env.episodes.simulation(0).cluster.totals[0]
        losses.append(totals.server_time / totals.time / free.servers - 1)
        sizes.append(free.servers)
    large = np.mean(losses, where=np.array(sizes) > 20)
    print(f"Held to the candidates, index needs {np.mean(losses):.2%} more servers.")
    print(f"On the workloads that need over 20, it is {large:.2%}.")


class Statistic(NamedTuple):
    label: str
    of: Callable[[sbp_gym.Trace], float]


def _lives(trace: sbp_gym.Trace) -> float:
    jobs = extents(trace)
    lives = (trace.ends - trace.time[jobs.firsts])[jobs.arrives & jobs.departs]
    is_telling = len(lives) and jobs.arrives.mean() > 0.2
    return float(lives.mean() / np.median(lives)) if is_telling else np.nan


def _batches(trace: sbp_gym.Trace) -> float:
    jobs = extents(trace)
    if jobs.arrives.mean() < 0.2:
        return np.nan
    counts = np.bincount((trace.time[jobs.firsts][jobs.arrives] / BATCH_SECONDS).astype(int))
    return float(counts.var() / counts.mean())


def _use_of_request(trace: sbp_gym.Trace) -> float:
    if trace.limits is None:
        return np.nan
    held = extents(trace).held
    return float(held @ trace.demand[:, 0] / (held @ trace.limits[trace.job, 0]))


def _variation(trace: sbp_gym.Trace) -> float:
    """That of each job about its own mean, over the mean of all."""
    held, demand = extents(trace).held, trace.demand[:, 0]
    means = np.bincount(trace.job, held * demand) / np.bincount(trace.job, held)
    variation = np.sqrt(np.average((demand - means[trace.job]) ** 2, weights=held))
    share = float(variation / np.average(demand, weights=held))
    return share if share > 0.01 else np.nan


def _peak(trace: sbp_gym.Trace) -> float:
    return float(load_over_time(trace)[1][:, 0].max() / trace.mean_load[0])


STATISTICS = [
    Statistic("mean life / median life", _lives),
    Statistic("arrivals in 5 min: variance / mean", _batches),
    Statistic("CPU use / request", _use_of_request),
    Statistic("a job's CPU: deviation / mean", _variation),
    Statistic("total CPU: peak / mean", _peak),
]


def workloads(folder: Path) -> None:
    real = {name: trace.window(0, 0.5) for name, trace in traces(folder, list(CASES)[:-1])}
    generated = (generated_trace(seed, LIFETIMES) for seed in SPLITS["train"][:100])
    values = np.array([[one.of(trace) for one in STATISTICS] for trace in generated])
    rows = np.arange(len(STATISTICS))
    with figure(image("generated.png"), size=(7, 3.4)) as (panel,):
        jitter = np.random.default_rng(0).uniform(-0.15, 0.15, values.shape)
        heights = (rows + 0.2 + jitter).ravel()
        panel.plot(values.ravel(), heights, ".", color="#BBBBBB", label="100 generated")
        colours = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#000000"
        for (name, trace), colour, marker in zip(real.items(), colours, "os^Dv*", strict=True):
            own = [one.of(trace) for one in STATISTICS]
            panel.plot(own, rows - 0.15, marker, color=colour, label=name, ms=7, alpha=0.85)
        panel.set_yticks(rows, [one.label for one in STATISTICS])
        panel.invert_yaxis()
        panel.set(
            xscale="log",
            xlabel="ratio; for real traces, in their first halves",
            title="Generated workloads miss some of the real traces' extremes",
        )


if __name__ == "__main__":
    parts = {"speed": speed, "versions": versions, "candidates": candidates, "workloads": workloads}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
