"""Large bounds, large traces and parallel sweeps: python -m experiments.scale PART

The parts are bound, types, trace and sweep.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from subprocess import run

import numpy as np
import polars as pl

import sbp_gym
from experiments.memory import peak_memory
from sbp_gym.bound.choice import choice_of
from sbp_gym.bound.highs import solve_whole
from sbp_gym.bound.problem import Problem


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def bound(_: Path) -> None:
    dense = sbp_gym.load_scenario("dense")
    sbp_gym.lower_bound(replace(dense, max_jobs=22))  # Compile.
    highs = seconds(lambda: solve_whole(Problem.of(dense), options={}))
    ours = seconds(lambda: sbp_gym.lower_bound(dense))
    print(f"dense: HiGHS {highs:.1f} s, ours {ours:.2f} s, {highs / ours:.0f} times faster")
    large = replace(dense, max_jobs=83, capacity={"cpu": 133})
    ours = seconds(lambda: sbp_gym.lower_bound(large))
    print(
        f"{len(large.configurations):,} configurations: {ours:.0f} s, "
        f"{ours / highs:.1f} times HiGHS on dense, {peak_memory()}"
    )


def types(_: Path) -> None:
    """Ten types of dense's size. Their prices are so close to fair that each might be used."""
    dense = sbp_gym.load_scenario("dense")
    sbp_gym.lower_bound(replace(dense, max_jobs=22))  # Compile.
    one = cpu_seconds(lambda: sbp_gym.lower_bound(dense))
    for power in (0.9, 1.1):
        servers = {
            f"t{number}": sbp_gym.ServerType(
                {"cpu": size * dense.capacity["cpu"]}, price=size**power, max_jobs=dense.max_jobs
            )
            for number, size in enumerate(np.linspace(0.55, 1.45, 10).tolist())
        }
        fleet = replace(dense, servers=servers)
        ten = cpu_seconds(partial(sbp_gym.lower_bound, fleet))
        choice = cpu_seconds(partial(choice_of, fleet, 1))
        print(
            f"price = size^{power}: {ten / one:.1f} times dense's {one:.2f} s, and "
            f"{choice / one:.0f} times more for the types alone and the break-even prices"
        )


def trace(folder: Path) -> None:
    path = folder / "trace.csv"
    for horizon in (2, 50, 200):  # The first run compiles.
        options = f"--r 1000 --horizon {horizon} --interval 0.02 --out".split()
        run([sys.executable, "-m", "sbp_gym", "record", *options, str(path)], check=True)
        peer = seconds(lambda: pl.read_csv(path).sort("job", "time"))
        fit = seconds(lambda: sbp_gym.fit_trace(path, {"cpu": 12}, 2))
        replay = seconds(lambda: sbp_gym.replay(path, "bursty", "best-fit-tuned"))
        print(
            f"Polars {peer:.2f} s; fit {fit:.1f} s ({fit / peer:.1f} times); replay "
            f"{replay:.1f} s ({replay / peer:.1f} times); {peak_memory()}"
        )


def sweep(folder: Path) -> None:
    grid = folder / "grid.toml"
    grid.write_text(
        f'scenarios = "bursty"\npolicies = "jrs"\nr = 1000\nhorizon = 5000\nseeds = {[*range(24)]}'
    )
    sbp_gym.evaluate("jrs", horizon=1)  # Compile.
    one = seconds(lambda: sbp_gym.run_sweep(grid, folder / "one", workers=1))
    two = seconds(lambda: sbp_gym.run_sweep(grid, folder / "two", workers=2))
    print(f"one worker {one:.0f} s, two {two:.0f} s: {one / two:.2f} times as fast")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"bound": bound, "types": types, "trace": trace, "sweep": sweep}
        parts[sys.argv[1]](Path(scratch))
