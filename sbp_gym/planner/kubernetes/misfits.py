"""Explains why a type of node cannot carry a pool, in words that name the workload at fault."""

import numpy as np

from sbp_gym.planner.kubernetes.percentiles import PERCENTILES
from sbp_gym.planner.kubernetes.pool import PoolTask, PoolTrial
from sbp_gym.planner.kubernetes.scheduler import NodeSpec
from sbp_gym.planner.kubernetes.sizing import WHOLE
from sbp_gym.planner.playing import FULL
from sbp_gym.support.arrays import Floats
from sbp_gym.support.wording import agreeing, counted, listing
from sbp_gym.trace.units import amount_text


def why_requests_are_unfit(task: PoolTask, node: NodeSpec, requests: Floats) -> str | None:
    """Why some pod of a pool, with (pods, resources) requests, fits no empty node; or None."""
    history = task.history
    daemons = listing(history.workloads[one].label for one in np.flatnonzero(history.is_daemon))
    for column in history.columns:
        if not node.allocatable[column]:
            return f"a node has no {history.jobs.trace.resources[column]}"
    if node.places < 1:
        return f"a node has no place for a pod beside those of its DaemonSets: {daemons}"
    for column in np.flatnonzero(node.daemons > FULL * node.allocatable).tolist():
        return (
            f"the DaemonSets request {_amount(task, column, node.daemons[column])} of "
            f"{history.jobs.trace.resources[column]} on each node, which has only "
            f"{_amount(task, column, node.allocatable[column])}: {daemons}"
        )
    return _too_large(task, node, requests, "requests")


def why_unfit(trial: PoolTrial) -> str | None:
    """Why some pod of a pool cannot go on a type of node, whatever a plan requests; or None.

    A pod may burst above a node's CPU, which counts against the budget, but not for half its time.
    """
    task, history, lowest = trial.task, trial.task.history, PERCENTILES[0]
    least_use = np.zeros((len(task.pods), len(trial.node.room)))
    least_use[:, history.columns] = task.sizer.use(lowest)[history.workload_of[task.pods]]
    return (
        why_requests_are_unfit(task, trial.node, np.zeros_like(least_use))
        or _too_large(task, trial.node, least_use, "needs")
        or _too_large(task, trial.node, trial.sized(lowest, WHOLE).requests, "must request")
    )


def _too_large(task: PoolTask, node: NodeSpec, amounts: Floats, verb: str) -> str | None:
    """Name the workload whose (pods, resources) amounts exceed an empty node's room by most."""
    is_too_large = node.daemons + amounts > FULL * node.allocatable
    if not is_too_large.any():
        return None
    shares = is_too_large * amounts / task.catalogue.largest
    place, column = (int(one) for one in np.unravel_index(shares.argmax(), shares.shape))
    reason = (
        f"a pod of {task.label_of(place)} fits on no node: it {verb} "
        f"{_amount(task, column, amounts[place, column])} of "
        f"{task.history.jobs.trace.resources[column]}, and a node has "
        f"{_amount(task, column, node.room[column])}"
    )
    if node.daemons[column]:
        reason += " beside its DaemonSets"
    workloads = task.history.workload_of[task.pods[is_too_large.any(axis=1)]]
    if others := len(np.unique(workloads)) - 1:
        reason += agreeing(
            f". {counted(others, 'other workload')} [does|do] not fit either", others
        )
    return reason


def why_bursts_overspend(trial: PoolTrial, count: int) -> str | None:
    """Why pods that outgrow a node overspend on the ``count`` nodes that a pool needs; or None."""
    task, overrun = trial.task, trial.unavoidable()
    if overrun.sum() <= task.budget * count:
        return None
    place, column = int(overrun.argmax()), task.history.measures[0].column
    return (
        f"a pod of {task.label_of(place)} wants more cpu than a node has, so often that it "
        f"breaks the budget even with a node to itself. Its cpu peaks at "
        f"{_amount(task, column, task.history.jobs.peaks[task.pods[place], column])}, and a node "
        f"has {_amount(task, column, trial.node.room[column])} for it"
    )


def why_overloaded(trial: PoolTrial) -> str:
    """Why no number of nodes carries a pool: the workload that uses most beyond its requests."""
    task = trial.task
    beyond = (task.history.jobs.peaks[task.pods] - trial.requests.requests) / task.catalogue.largest
    place, column = (int(one) for one in np.unravel_index(beyond.argmax(), beyond.shape))
    return (
        f"no number of nodes was found on which the scheduler keeps the budget and never runs out "
        f"of memory. A pod of {task.label_of(place)} uses up to "
        f"{_amount(task, column, task.history.jobs.peaks[task.pods[place], column])} of "
        f"{task.history.jobs.trace.resources[column]}, and requests only "
        f"{_amount(task, column, trial.requests.requests[place, column])}"
    )


def _amount(task: PoolTask, column: int, amount: float) -> str:
    trace = task.history.jobs.trace
    return amount_text(amount, trace.resources[column], trace.units.get(trace.resources[column]))
