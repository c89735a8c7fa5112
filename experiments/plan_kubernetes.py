"""Plans for Kubernetes: python -m experiments.plan_kubernetes TABLE [FOLDER]

The table ``weeks`` takes a folder of weeks of a cluster, as Parquet files with owners. ``real``
takes the folder of the real traces. ``invented`` and ``scale`` make their own weeks.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import sbp_gym
from experiments.invented_cluster import GIB, invented_cluster
from experiments.naive_cluster import NaiveCluster
from experiments.plan_scale import measured
from experiments.plan_traces import STAYING, header, show
from experiments.real_traces import traces

NODE = {"cpu": 16.0, "memory": 128.0 * GIB}
ORDERS, FIRST_ORDER = 20, 1000
INVENTED_SEEDS = range(6)
REAL = "google-2011", "bitbrains"
NODE_MULTIPLES = 1, 4
"""The real traces' largest jobs nearly fill their usual servers, so larger nodes are tried too."""
DEPLOYMENTS = 75, 886
"""The numbers of Deployments with which an invented cluster runs about 300 and 3,000 pods."""
COMMAND = "plan usage.parquet --capacity cpu=16,memory=128Gi --scheduler kubernetes"

Case = tuple[str, sbp_gym.Trace, Mapping[str, float]]


def _nodes(plan: sbp_gym.Plan) -> list[object]:
    """The nodes that each rule needs, and the plan's percentile."""
    assert plan.kubernetes is not None
    prices = plan.reserved, plan.kubernetes.krr.price, plan.lower_bound, plan.least, plan.price
    (pool,) = plan.kubernetes.pools
    percentile = f"{pool.percentile:g}" + (f" + {pool.raised_by:.0%}" if pool.raised_by else "")
    return [*("none" if price is None else f"{price:g}" for price in prices), percentile]


def _played(cluster: NaiveCluster, plan: sbp_gym.Plan, *, packs: bool) -> str:
    """The runs with a pod pending, the highest cost in budgets, and the runs out of memory."""
    seeds = range(FIRST_ORDER, FIRST_ORDER + ORDERS)
    runs = [cluster.place(plan.servers, seed, packs=packs) for seed in seeds]
    pending = sum(None in run.values() for run in runs)
    short = sum(bool(cluster.overruns(run, "memory").any()) for run in runs)
    return f"{pending} / {max(map(cluster.cost, runs)) / plan.budget:.2f} / {short}"


def compare(cases: Iterable[Case], *, whole: bool = True) -> None:
    """Plan on each first half, and play the second half on a naive cluster."""
    sizes = "today", "KRR's rule", "lower bound", "least", "to own", "percentile"
    header(*sizes, "second half, spread", "second half, packed")
    for name, trace, node in cases:
        plan = sbp_gym.plan(trace.window(0, 0.5), node, scheduler="kubernetes", progress=False)
        assert plan.requests is not None
        later = NaiveCluster(trace.window(0.5, 1), plan.requests, node)
        runs = (_played(later, plan, packs=packs) for packs in (False, True))
        show(f"{name}, first half", *_nodes(plan), *runs)
        if whole:
            plan = sbp_gym.plan(trace, node, scheduler="kubernetes", progress=False)
            show(f"{name}, whole", *_nodes(plan), "", "")


def weeks(folder: Path) -> None:
    if not (paths := sorted(folder.glob("*.parquet"))):
        raise SystemExit(f"{folder} has no Parquet files")
    compare((path.stem, sbp_gym.read_trace(path, resources=list(NODE)), NODE) for path in paths)


def invented(_: Path) -> None:
    tables = ((f"seed {seed}", invented_cluster(seed)) for seed in INVENTED_SEEDS)
    read = ((name, sbp_gym.read_trace(one, resources=list(NODE)), NODE) for name, one in tables)
    compare(read, whole=False)


def real(folder: Path) -> None:
    compare(
        (
            f"{name} × {multiple}",
            trace,
            {one: multiple * size for one, size in STAYING[name].items()},
        )
        for name, trace in traces(folder, REAL)
        for multiple in NODE_MULTIPLES
    )


def scale(_: Path) -> None:
    header("CPU seconds", "peak MB")
    for deployments in DEPLOYMENTS:
        with tempfile.TemporaryDirectory() as folder:
            # In a process of its own, since a child's peak memory starts at its parent's.
            write = (
                "from experiments.invented_cluster import invented_cluster as week; import sys; "
                f"rows = week(0, {deployments}, step=300); rows.write_parquet(sys.argv[1]); "
                "print(f\"{(rows['time'] == 0).sum():,} pods at once, {len(rows):,} rows\")"
            )
            path = f"{folder}/usage.parquet"
            size = subprocess.check_output([sys.executable, "-c", write, path], text=True).strip()
            seconds, megabytes = measured(
                [sys.executable, "-m", "sbp_gym", *COMMAND.split()], folder
            )
        show(size, f"{seconds:.0f}", f"{megabytes:,.0f}")


def main() -> None:
    tables = {table.__name__: table for table in (weeks, invented, real, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    options = parser.parse_args()
    tables[options.table](options.folder)


if __name__ == "__main__":
    main()
