"""Compares each workload's proposed requests with today's, and with what it uses."""

from collections.abc import Sequence

import numpy as np

from sbp_gym.planner.kubernetes.figures import WorkloadFigures
from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.planner.kubernetes.measures import MEMORY, plain
from sbp_gym.planner.kubernetes.node_types import PoolPlan
from sbp_gym.planner.kubernetes.nodes import daemons_on
from sbp_gym.planner.kubernetes.sizing import KRR_PERCENTILE
from sbp_gym.planner.playing import FULL
from sbp_gym.support.arrays import Bools, Floats
from sbp_gym.trace.requests import requested_resources


def by_resource(history: ClusterHistory, amounts: Floats) -> dict[str, float]:
    """(resources,) amounts as a mapping from the resources' names."""
    return dict(zip(history.jobs.trace.resources, map(plain, amounts.tolist()), strict=True))


def workload_figures(
    history: ClusterHistory, pools: Sequence[PoolPlan], sizes: Sequence[int], requests: Floats
) -> dict[str, WorkloadFigures]:
    """The figures of each workload, by its name.

    ``sizes`` are the pools' numbers of nodes, and ``requests`` is (pods, resources), the proposal.
    """
    trace, sizer = history.jobs.trace, pools[0].trial.task.sizer
    names = [trace.resources[measure.column] for measure in history.measures]
    running = history.seconds_run(0, trace.duration) / trace.duration
    mean_pods, use = np.where(history.is_daemon, 0, running), sizer.use(KRR_PERCENTILE)
    # What one unit of each measure costs, over all the pods of a workload.
    unit_prices = np.zeros(use.shape)
    for pool, size in zip(pools, sizes, strict=True):
        trial = pool.trial
        own = np.unique(history.workload_of[trial.task.pods])
        daemons = daemons_on(history, trial.node.allocatable)
        price = pool.node_price / trial.node.allocatable[history.columns]
        unit_prices[own] = running[own, None] * price
        unit_prices[daemons] += size * price
        mean_pods[daemons] += size
        use[own] = sizer.use(trial.percentile)[own]
    today = history.highest(history.today)
    shares = _shares_of_saving(
        *(unit_prices * one[:, history.columns] for one in (today, history.highest(requests)))
    )
    is_too_low = _is_too_low(history, use)
    return {
        workload.label: WorkloadFigures(
            kind=workload.kind,
            mean_pods=plain(mean_pods[number]),
            today=by_resource(history, today[number]),
            use=dict(zip(names, use[number].tolist(), strict=True)),
            too_low=tuple(name for name, low in zip(names, is_too_low[number], strict=True) if low),
            share_of_saving=float(shares[number]),
            kept_because=history.kept_because[number] or None,
        )
        for number, workload in enumerate(history.workloads)
    }


def _shares_of_saving(today: Floats, proposed: Floats) -> Floats:
    """(workloads,) each one's share of what is freed of the resource that costs most today.

    Both arguments are (workloads, measures), the price of what each workload requests.
    """
    freed = (today - proposed)[:, today.sum(axis=0).argmax()].clip(min=0)
    return np.asarray(freed / (freed.sum() or 1))


def _is_too_low(history: ClusterHistory, use: Floats) -> Bools:
    """(workloads, measures) whether today's request is below the use that it should cover."""
    trace = history.jobs.trace
    is_too_low = use > FULL * history.highest(history.today)[:, history.columns]
    for place, measure in enumerate(history.measures):
        if measure.name == MEMORY:  # The pods of a custom kind may each have their own request.
            beyond = (history.jobs.peaks - FULL * history.today)[:, measure.column]
            is_too_low[:, place] = history.highest(beyond) > 0
    return is_too_low & np.isin(trace.resources, requested_resources(trace))[history.columns]
