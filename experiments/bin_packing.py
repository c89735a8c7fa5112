"""Classical online bin packing with PriorityPolicy: python -m experiments.bin_packing FOLDER

FOLDER holds or3.txt and weibull-5k.txt, the two sets of instances that come with FunSearch
(Romera-Paredes et al., Nature 2023). Each line is one instance: its name, the capacity of a bin,
and then the sizes of the items in their order of arrival.

The script prints the mean bins of first-fit and best-fit, and fails unless they are exactly the
published figures. It also times whole calls of ``replay`` against a plain numpy loop.
"""

import math
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sbp_gym
from sbp_gym.support.arrays import Array

Priority = Callable[[float, Array], Array]
PUBLISHED = {
    "or3": {"first_fit": 212.75, "best_fit": 212.0},
    "weibull-5k": {"first_fit": 2071.8, "best_fit": 2067.0},
}
"""The published mean bins, by the set of instances and then by the rule."""
REPEATS = 3


class Instance(NamedTuple):
    """One problem: the capacity of a bin, and the sizes of the items in their order of arrival."""

    name: str
    capacity: int
    sizes: list[int]


def first_fit(demand: float, free: Array) -> Array:
    return np.zeros(len(free))


def best_fit(demand: float, free: Array) -> Array:
    return -(free - demand)


def read_instances(path: Path) -> list[Instance]:
    lines = (line.split() for line in path.read_text("utf-8").splitlines() if line.strip())
    return [Instance(name, int(size), list(map(int, items))) for name, size, *items in lines]


def bins_by_replay(priority: Priority, instance: Instance) -> int:
    """The bins that PriorityPolicy needs, on a trace in which the items arrive and never leave."""
    items = len(instance.sizes)
    trace = sbp_gym.Trace(
        name=instance.name,
        resources=("size",),
        duration=items,
        interval=0,
        job=np.arange(items),
        time=np.arange(items, dtype=float),
        demand=np.array(instance.sizes, float)[:, None],
        ends=np.full(items, float(items)),
    )
    policies, capacity = [sbp_gym.PriorityPolicy(priority)], {"size": instance.capacity}
    (row,) = sbp_gym.replay(
        trace, None, policies, capacity=capacity, cost="forbidden", progress=False
    )
    return row.peak_servers


def bins_by_loop(priority: Priority, instance: Instance) -> int:
    """The bins that a plain numpy loop needs. Like FunSearch's, it has as many bins as items."""
    free = np.full(len(instance.sizes), instance.capacity)
    for size in instance.sizes:
        fitting = np.nonzero(free - size >= 0)[0]
        free[fitting[np.argmax(priority(size, free[fitting]))]] -= size
    return int((free < instance.capacity).sum())


def seconds(
    pack: Callable[[Priority, Instance], int], rule: Priority, sets: list[Instance]
) -> float:
    """The CPU seconds that it takes to pack all of these instances."""
    started = time.process_time()
    for instance in sets:
        pack(rule, instance)
    return time.process_time() - started


def main(folder: Path) -> None:
    print("| instances | rule | mean bins | published | over the bound | time / the loop's |")
    print("|---|---|--:|--:|--:|--:|")
    differs = False
    for name, published in PUBLISHED.items():
        instances = read_instances(folder / f"{name}.txt")
        bound = statistics.mean(math.ceil(sum(one.sizes) / one.capacity) for one in instances)
        for rule in (first_fit, best_fit):
            bins = statistics.mean(bins_by_replay(rule, one) for one in instances)
            ratio = statistics.median(
                seconds(bins_by_replay, rule, instances) / seconds(bins_by_loop, rule, instances)
                for _ in range(REPEATS)
            )
            expected = published[rule.__name__]
            differs |= bins != expected
            print(
                f"| {name} | {rule.__name__.replace('_', '-')} | {bins:,.2f} | {expected:,.2f} "
                f"| {bins / bound - 1:.2%} | {ratio:.2f} |"
            )
    if differs:
        sys.exit("The mean bins are not the published ones.")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
