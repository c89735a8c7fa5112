"""The time and memory of a large plan: python -m experiments.plan_scale [JOBS ...] [--jitter]

It writes a week of services at five-minute samples, with CPU and memory, and plans it.
With --jitter, each job is sampled at its own times.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

INTERVAL, SAMPLES_A_DAY, DAYS = 300, 288, 7
COMMAND = "plan usage.parquet --capacity cpu=64 --capacity memory=256"


def services(jobs: int, jitter: bool) -> pl.DataFrame:
    """Sizes are log-normal. CPU has a daily cycle, noise and rare bursts, and memory drifts."""
    rng, samples = np.random.default_rng(0), np.arange(DAYS * SAMPLES_A_DAY)
    frames = []
    for job in range(jobs):
        cores, gigabytes = min(rng.lognormal(0.3, 0.8), 12), min(rng.lognormal(1.6, 0.8), 64)
        cycle = np.sin(2 * np.pi * samples / SAMPLES_A_DAY + rng.normal(0, 1))
        bursts = np.where(rng.random(len(samples)) < 0.01, 2, 1)
        cpu = cores * (1 + rng.uniform(0, 0.8) * cycle) * rng.lognormal(0, 0.2, len(samples))
        memory = gigabytes * np.exp(rng.normal(0, 0.002, len(samples)).cumsum())
        columns = {
            "job": f"service-{job // 3}-{job % 3}",
            "time": INTERVAL * samples + (int(rng.integers(INTERVAL)) if jitter else 0),
            "cpu": (cpu * bursts).astype(np.float32),
            "memory": memory.astype(np.float32),
        }
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames)


def measured(command: list[str], folder: str) -> tuple[float, float]:
    """Its CPU seconds and its peak megabytes. The answer goes to stderr."""
    child = subprocess.Popen(command, cwd=folder, stdout=sys.stderr)
    _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        raise SystemExit("the command failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return usage.ru_utime + usage.ru_stime, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", type=int, nargs="*", default=[1000, 10_000])
    parser.add_argument("--jitter", action="store_true")
    parser.add_argument("--write", type=Path, help="only write the trace, to this file")
    options = parser.parse_args()
    if options.write:
        services(options.jobs[0], options.jitter).write_parquet(options.write)
        return
    print("| jobs | CPU seconds | peak MB |\n|--:|--:|--:|")
    for jobs in options.jobs:
        with tempfile.TemporaryDirectory() as folder:
            # In a process of its own, since a child's peak memory starts at its parent's.
            write = [
                str(jobs),
                "--write",
                f"{folder}/usage.parquet",
                *["--jitter"] * options.jitter,
            ]
            subprocess.run([sys.executable, __file__, *write], check=True)
            command = [sys.executable, "-m", "sbp_gym", *COMMAND.split()]
            seconds, megabytes = measured(command, folder)
        print(f"| {jobs:,} | {seconds:.0f} | {megabytes:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
