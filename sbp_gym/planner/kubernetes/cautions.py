"""The warnings and notes that only a plan for Kubernetes has. Each function yields sentences."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import compress

import numpy as np

from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.planner.catalogue import MAX_JOBS, NO_LIMIT
from sbp_gym.planner.kubernetes import autoscalers, containers, large_pods
from sbp_gym.planner.kubernetes.history import (
    FIXED_TARGET,
    PATCHABLE,
    TOO_NEW,
    UNPATCHABLE,
    ClusterHistory,
)
from sbp_gym.planner.kubernetes.measures import CPU, MEMORY
from sbp_gym.planner.kubernetes.node_types import PoolPlan
from sbp_gym.planner.kubernetes.nodes import USUAL_MAX_PODS
from sbp_gym.planner.kubernetes.sizing import WHOLE
from sbp_gym.planner.playing import FULL
from sbp_gym.support.arrays import Bools, Floats
from sbp_gym.support.wording import agreeing, counted, listing, option, percent
from sbp_gym.trace.pods import APP, INIT, PodSpec
from sbp_gym.trace.workloads import JOB


def about_pool(pool: PoolPlan) -> Iterator[str]:
    """Warn of whatever makes one pool larger, or less safe, than the answer suggests."""
    yield from _about_size(pool)
    yield from _about_large_pods(pool)
    yield from _about_kept_requests(pool)
    yield from _about_backtest(pool)


def about_autoscalers(
    history: ClusterHistory, join: Callable[[Iterable[str]], str] = listing
) -> Iterator[str]:
    """Warn of autoscalers that new requests would set going. ``join`` makes a list of names."""
    names = [measure.name for measure in history.measures]
    woken = join(
        workload.label
        for workload, spec, is_resized in zip(
            history.workloads, history.specs, history.is_resized, strict=True
        )
        if spec and is_resized
        if any(autoscalers.is_woken(one, spec, names) for one in spec.autoscalers)
    )
    if woken:
        yield (
            f"An autoscaler cannot use its target today, since a container has no request, in "
            f"{woken}. With the new requests it will, and may add pods for which the plan has no "
            "nodes. Check that target before you set them."
        )


def about_targets(history: ClusterHistory) -> Iterator[str]:
    """Warn of the workloads whose autoscalers need new targets, along with the new requests."""
    names = [measure.name for measure in history.measures]
    rows = zip(history.workloads, history.specs, history.is_resized, strict=True)
    yield from _naming(
        (
            workload.label
            for workload, spec, is_resized in rows
            if spec and is_resized
            if any(autoscalers.of_requests(one, names) for one in spec.autoscalers)
        ),
        "workload",
        "[has|have] an autoscaler that aims at a share of the request. With a new request, set the "
        "new target that --requests-out gives, or the number of pods will change",
    )


def about_unknown_containers(history: ClusterHistory) -> Iterator[str]:
    """Warn if requests are proposed for a trace that says nothing of limits and autoscalers."""
    if history.is_resized.any() and not history.names_containers:
        yield (
            "The trace does not name containers, so limits and autoscalers were not read, even if "
            "a column has them. Check both first: a proposed request may be above its "
            "limit, or change an autoscaler's number of pods."
        )


def about_keeping_apart(history: ClusterHistory) -> Iterator[str]:
    """Warn if the plan keeps some pods apart, since new requests alone do not make that happen."""
    if (history.jobs.groups != NO_GROUP).any():
        yield (
            "The plan assumes that pods which are kept apart never share a node. Requests do not "
            "arrange that, so give those workloads a required anti-affinity."
        )


def _workloads_where(pool: PoolPlan, is_chosen: Bools) -> str:
    """The names of the workloads of some of a pool's pods, for a sentence."""
    labels = map(pool.trial.task.label_of, np.flatnonzero(is_chosen).tolist())
    return listing(dict.fromkeys(labels), most=3)


def _about_size(pool: PoolPlan) -> Iterator[str]:
    trial, task = pool.trial, pool.trial.task
    filled = trial.requests.nodes_filled(task.history.jobs.trace.resources)
    is_usual = task.catalogue.max_jobs[trial.kind] == NO_LIMIT
    if is_usual and 1 < filled[MAX_JOBS] == max(filled.values()):
        yield (
            f"A node was given at most {USUAL_MAX_PODS} pods, which is Kubernetes' default. If "
            f"yours take another number, give it in {option('max_jobs').rstrip('=')}."
        )
    if large_pods.is_mostly_empty(pool) and (pod := large_pods.crowded_out(pool)) is not None:
        share = large_pods.share_filled(pool)
        yield (
            f"The requests fill only {percent(share)} of {pool.for_requests:,} nodes. The "
            "scheduler spreads small pods over them all, so with fewer, none has room for a pod of "
            f"{task.label_of(pod)}. Larger nodes, or a pool for such pods, may cost less."
        )


def _about_large_pods(pool: PoolPlan) -> Iterator[str]:
    trial, task, history = pool.trial, pool.trial.task, pool.trial.task.history
    workloads, cpu = history.workload_of[task.pods], history.measures[0].column
    if (outgrows := history.jobs.peaks[task.pods, cpu] > FULL * trial.node.room[cpu]).any():
        yield (
            f"Pods of {_workloads_where(pool, outgrows)} at times use more cpu than a node has "
            "for them. That counts against the budget."
        )
    whole = task.sizer.wanted(trial.percentile, trial.margin, trial.raised_by)
    is_cut = trial.wanted(trial.percentile) < whole
    if (is_cut := (is_cut.any(axis=1) & history.is_resized)[workloads]).any():
        yield (
            f"No node has room for all that the plan would request for "
            f"{_workloads_where(pool, is_cut)}. Such a pod requests a whole node, and no more."
        )


def _about_kept_requests(pool: PoolPlan) -> Iterator[str]:
    """Warn if pods that request too little, and cannot be given more, spoil the plan."""
    trial, task, history = pool.trial, pool.trial.task, pool.trial.task.history
    is_kept = ~history.is_resized[history.workload_of[task.pods]]
    is_short = (1 + trial.margin) * history.jobs.peaks[task.pods] > FULL * trial.requests.requests
    is_short &= is_kept[:, None]

    def because(columns: list[int]) -> str:
        names = _workloads_where(pool, is_short[:, columns].any(axis=1))
        return f" The plan cannot raise the requests of {names}, which use more." if names else ""

    packed = trial.worst_packed(WHOLE)
    if packed.of_cpu > task.budget:
        yield (
            f"With nodes packed full and the margin's load, the {task.name} pool's mean overrun is "
            f"{packed.of_cpu:.2g}, which is over the budget.{because(history.columns[:1])}"
        )
    if packed.of_memory:
        yield (
            f"With nodes packed full and the margin's load, a node of the {task.name} pool runs "
            f"out of memory.{because(history.columns[1:])}"
        )
    if pool.for_use > pool.for_requests:
        yield (
            f"The {task.name} pool's requests fit on {counted(pool.for_requests, 'node')}, but it "
            f"takes {pool.for_use:,} to carry what its pods use.{because(history.columns)}"
        )


def _about_backtest(pool: PoolPlan) -> Iterator[str]:
    task = pool.trial.task
    if not pool.trial.margin:
        return
    if not pool.backtest:
        yield "The history is a single sample, so there was no back-test."
        return
    if pool.failed_backtest:
        yield (
            f"The {task.name} pool failed the back-test: requests that were made from one half of "
            "the history did not hold on the other. The plan holds on the history as a whole, "
            "with the margin, but may not if use changes as much again."
        )
        return
    if any(one.of_memory for half in pool.backtest for one in half):
        yield (
            "In the back-test, a node ran out of memory, which counted as overrun. Peaks that the "
            "history lacks could do that again."
        )
    spread, packed = (max(one.cost for one in way) for way in zip(*pool.backtest, strict=True))
    if max(spread, packed) > task.budget:
        spent = f"has a mean overrun of {max(spread, packed):.2g}"
        if task.budget:
            spent = f"spends {max(spread, packed) / task.budget:,.1f} times the budget"
        if spread > task.budget:
            yield f"In the back-test, one half of the history {spent}, as pods outgrow a node."
        else:
            yield (
                f"In the back-test, one half of the history {spent} if nodes are packed full. It "
                f"keeps the budget with pods spread, so do not let an autoscaler shrink the "
                f"{task.name} pool."
            )


def notes_on_workloads(history: ClusterHistory, wanted: Floats) -> Iterator[str]:
    """Note how the workloads were treated. ``wanted`` is (workloads, measures), as in a sizer."""
    trace, workloads = history.jobs.trace, history.workloads
    if not history.usage.is_exact:
        moments = len(history.usage.lengths())
        yield f"The load changes very often, so it was measured at {moments:,} moments."
    if not any(one.owner for one in workloads):
        yield "No pod has a known owner, so each was sized as a workload by itself."
    yield from _naming(
        (one.label for one, daemon in zip(workloads, history.is_daemon, strict=True) if daemon),
        "DaemonSet",
        "[is|are] counted as overhead, with one pod on each planned node",
    )
    is_sized = np.isin(range(len(trace.resources)), history.columns) | history.jobs.is_device
    yield from _naming(
        compress(trace.resources, ~is_sized),
        "resource",
        "[gets|get] no new requests and no margin, as only those named cpu and memory do",
    )
    kept = list(zip(workloads, history.kept_because, strict=True))
    has_requests = history.is_requested[history.columns[0]]
    keeps = "[keeps its|keep their] requests" if has_requests else "[is|are] sized at the peak"
    yield from _naming(
        (one.label for one, reason in kept if reason == TOO_NEW),
        "workload",
        f"[has|have] too little history, and {keeps}",
    )
    yield from _naming(
        (one.label for one, reason in kept if reason == UNPATCHABLE and one.kind == JOB),
        "bare Job",
        f"cannot be patched, and {keeps}",
    )
    yield from _naming(
        (one.label for one, reason in kept if reason == FIXED_TARGET),
        "workload",
        f"[has|have] an autoscaler whose target no patch can change, and {keeps}",
    )
    others = [one for one, reason in kept if reason == UNPATCHABLE and one.kind != JOB]
    yield from _naming(
        (one.label for one in others if one.kind in PATCHABLE),
        "workload",
        f"[has|have] containers that the trace does not name, and {keeps}",
    )
    yield from _naming(
        (f"{one.label} ({one.kind or 'no owner'})" for one in others if one.kind not in PATCHABLE),
        "workload",
        f"[has|have] no template that a plan can patch, and {keeps}",
    )
    if any(one.owner for one in workloads) and not all(one.owner for one in workloads):
        yield (
            "Pods with no owner were all placed. That overcounts any static pods, such as "
            "kube-proxy on GKE, of which the trace has one for each old node."
        )
    yield from _notes_on_containers(history, wanted)


def _notes_on_containers(history: ClusterHistory, wanted: Floats) -> Iterator[str]:
    injected, with_sidecars, held_up, covering, at_limit, guaranteed = [], [], [], [], [], []
    for number in np.flatnonzero(history.is_resized).tolist():
        if (spec := history.specs[number]) is None:
            continue
        label, reasons = history.workloads[number].label, containers.left_alone(spec)
        injected += [name for name, why in reasons.items() if why == containers.IS_INJECTED]
        with_sidecars += [label] if containers.IS_LATER_SIDECAR in reasons.values() else []
        is_lowered = False
        for measure, amount in zip(history.measures, wanted[number].tolist(), strict=True):
            name, new = measure.name, containers.divided(spec, measure, amount)
            apps = sum(new[one.name] for one in spec.containers if one.role == APP)
            if any(new[one.name] > apps for one in spec.containers if one.role == INIT):
                held_up.append(label)
            covering += [label] if name == MEMORY and _peaks_while_starting(spec) else []
            for one in containers.resized_of(spec):
                is_at_limit = new[one.name] >= containers.ceiling_of(one, name)
                at_limit += [label] if name == MEMORY and is_at_limit else []
                is_lowered |= new[one.name] < one.limits.get(name, math.inf)
        if is_lowered and _is_guaranteed(spec):
            guaranteed.append(label)
    yield from _naming(
        injected, "container", "[is|are] added by a webhook, and [was|were] left alone"
    )
    yield from _naming(
        with_sidecars,
        "workload",
        "[has|have] several sidecars, of which only one is resized, since a patch of more could "
        "change the order in which they start",
    )
    yield from _naming(
        held_up, "workload", "cannot reserve less than [its|their] init container requests"
    )
    yield from _naming(
        covering,
        "workload",
        "[uses|use] the most memory in an init container, and the other containers' new requests "
        "cover that peak",
    )
    yield from _naming(
        at_limit, "workload", "[runs|run] so near a limit on memory that the request stops there"
    )
    yield from _naming(
        guaranteed,
        "workload",
        "would have requests below [its|their] limits, and so go from Guaranteed to Burstable",
    )


def _is_guaranteed(spec: PodSpec) -> bool:
    """Whether every container of a pod has limits on CPU and memory, and requests just those."""
    return all(
        {CPU, MEMORY} <= one.limits.keys() and one.requests == one.limits for one in spec.containers
    )


def _peaks_while_starting(spec: PodSpec) -> bool:
    """Whether an init container has used more memory than all of its pod's apps together."""
    peaks = [(one.role, one.peak_use.get(MEMORY, 0.0)) for one in spec.containers]
    of_apps = sum(peak for role, peak in peaks if role == APP)
    return any(peak > of_apps for role, peak in peaks if role == INIT)


def _naming(names: Iterable[str], noun: str, statement: str) -> Iterator[str]:
    """Yield a sentence that counts some things, says something of them, and lists them, if any."""
    if listed := sorted(set(names)):
        subject = counted(len(listed), noun)
        yield f"{agreeing(f'{subject} {statement}', len(listed))}: {listing(listed)}."
