"""Invents the use of a Kubernetes cluster, as a table with owners.

It has Deployments with rollouts, three databases, two CronJobs and two DaemonSets. Each workload
requests several times what it usually needs. Its replicas share a daily cycle and most of their
noise, so they tend to burst together.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.signal import lfilter

from sbp_gym.support.arrays import Floats, Ints

HOUR, DAY, GIB = 3600, 86_400, 2**30
REPLICAS, CORES_REQUESTED = (2, 2, 3, 3, 4, 6), (0.5, 1, 1, 2, 2, 4)
DAYS_BETWEEN_ROLLOUTS, HOURS_OF_A_BURST = 4, 1.5
DATABASES = {"postgres": (4, 16), "kafka": (2, 8), "redis": (1, 6)}
"""The cores and GiB that each of a database's three pods requests."""
CRON_JOBS = {"etl": (6, 12, DAY, 1.5 * HOUR), "report": (1, 2, 2 * HOUR, 600)}
"""The cores and GiB that each requests, and the seconds between its runs and of each run."""
DAEMON_SETS, NODES_BEFORE = {"logs": (0.2, 0.5), "metrics": (0.3, 0.75)}, 20
_LETTERS = list("bcdfghjklmnpqrstvwxz2456789")


def invented_cluster(
    seed: int, deployments: int = 60, days: float = 7, step: int = 600
) -> pl.DataFrame:
    """A row for each pod and step. A Deployment has about 3.3 pods at a time."""
    inventor = _Inventor(seed, np.arange(0, round(days * DAY), step))
    workloads = [inventor.deployment(f"shop/svc{number}") for number in range(deployments)]
    workloads += [inventor.databases(), inventor.cron_jobs(), inventor.daemon_sets()]
    return pl.concat(pod for pods in workloads for pod in pods)


class _Inventor:
    """Draws workloads. Each public method yields a table for each pod of some of them."""

    def __init__(self, seed: int, times: Ints) -> None:
        self.rng, self.times, self.step = np.random.default_rng(seed), times, times[1]

    def deployment(self, owner: str) -> Iterator[pl.DataFrame]:
        rng, steps = self.rng, len(self.times)
        cores, replicas = rng.choice(CORES_REQUESTED), rng.choice(REPLICAS)
        gib = cores * rng.choice([1, 2])
        cpu, memory = cores * rng.uniform(0.1, 0.4) * self._shape(), gib * rng.uniform(0.3, 0.7)
        rollouts = rng.poisson(steps * self.step / DAY / DAYS_BETWEEN_ROLLOUTS)
        edges = np.unique([0, *rng.integers(steps, size=rollouts), steps])
        for first, end in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
            version = self._letters(10)
            for _ in range(replicas):
                name = f"{owner}-{version}-{self._letters(5)}"
                yield self._pod(name, owner, "Deployment", (cpu, memory), (cores, gib), first, end)

    def databases(self) -> Iterator[pl.DataFrame]:
        for name, (cores, gib) in DATABASES.items():
            owner, use = f"data/{name}", (cores / 3 * self._shape(), 0.7 * gib)
            for number in range(3):
                yield self._pod(f"{owner}-{number}", owner, "StatefulSet", use, (cores, gib))

    def cron_jobs(self) -> Iterator[pl.DataFrame]:
        for name, (cores, gib, period, length) in CRON_JOBS.items():
            owner, use = f"batch/{name}", (0.78 * cores, 0.7 * gib)
            for first in range(HOUR // self.step, len(self.times), period // self.step):
                pod = f"{owner}-{29_000_000 + self.times[first] // 60}-{self._letters(5)}"
                end = first + max(int(length // self.step), 1)
                yield self._pod(pod, owner, "CronJob", use, (cores, gib), first, end)

    def daemon_sets(self) -> Iterator[pl.DataFrame]:
        for name, (cores, gib) in DAEMON_SETS.items():
            owner, use = f"system/{name}", (cores / 2, 0.7 * gib)
            for _ in range(NODES_BEFORE):
                yield self._pod(
                    f"{owner}-{self._letters(5)}", owner, "DaemonSet", use, (cores, gib)
                )

    def _shape(self) -> Floats:
        """A factor on a workload's CPU at each step: a daily cycle, and lasting noise."""
        rng, kept = self.rng, np.exp(-self.step / HOUR / HOURS_OF_A_BURST)
        cycle = np.sin(2 * np.pi * self.times / DAY + rng.normal(0, 1.2))
        noise = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=len(self.times)))
        return np.asarray(
            (1 + rng.uniform(0.1, 0.6) * cycle) * np.exp(rng.uniform(0.1, 0.5) * noise)
        )

    def _letters(self, count: int) -> str:
        return "".join(self.rng.choice(_LETTERS, count))

    def _pod(
        self,
        name: str,
        owner: str,
        kind: str,
        use: tuple[Floats | float, float],
        requests: tuple[float, float],
        first: int = 0,
        end: int | None = None,
    ) -> pl.DataFrame:
        """One pod's rows between two steps. ``use`` and ``requests`` are in cores and GiB."""
        times = self.times[first:end]
        cpu = np.broadcast_to(use[0], self.times.shape)[first:end]
        noise = self.rng.lognormal(0, [[0.1], [0.015]], (2, len(times)))
        columns = {
            "job": name,
            "time": times,
            "end": times + self.step,
            "cpu_usage_cores": (cpu * noise[0]).astype(np.float32),
            "memory_usage_bytes": (use[1] * GIB * noise[1]).astype(np.int64),
            "cpu_request_cores": float(requests[0]),
            "memory_request_bytes": float(requests[1] * GIB),
            "owner": owner,
            "owner_kind": kind,
        }
        return pl.DataFrame(columns)
