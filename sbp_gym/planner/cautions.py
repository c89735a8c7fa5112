"""The warnings of a plan. Each function yields sentences on one reason not to trust it."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.planner.devices import device_size
from sbp_gym.planner.playing import FULL
from sbp_gym.planner.request import KUBERNETES, PlanRequest
from sbp_gym.planner.resource_kinds import is_essential
from sbp_gym.planner.search import FleetChoice
from sbp_gym.planner.task import PlanTask
from sbp_gym.support.wording import agreeing, counted, listing, option, percent, time_unit_for
from sbp_gym.trace.load import load_note
from sbp_gym.trace.model import extents
from sbp_gym.trace.workloads import DAEMON_SET, workloads_of

_DAY = 86_400.0
_NEARLY_A_WEEK = 6.5 * _DAY
_LIKE_HALVES = 1.1
"""The ratio between the mean loads of the history's halves above which a plan warns.

The usual margin may not cover so large a change.
"""
_TOO_LARGE_FOR_A_PERCENTAGE = 10
_COSTLY_MARGIN = 1.2
"""A plan explains its margin if that raises the price this many times as much as the load."""


def about_unpacked(resources: Iterable[str]) -> Iterator[str]:
    """Warn if CPU, memory or GPUs were not packed.

    ``resources`` are those that the trace uses, and for which the servers were given no capacity.
    """
    if unpacked := [one for one in resources if is_essential(one)]:
        subject = agreeing("[it was|they were]", len(unpacked))
        yield (
            f"No capacity was given for {' or '.join(unpacked)}, which the trace uses. So "
            f"{subject} not packed, and this fleet may have too little."
        )


def notes_on_unpacked(request: PlanRequest) -> Iterator[str]:
    """Note any resource other than CPU, memory and GPUs that the servers have no figure for."""
    if unpacked := [one for one in request.unpacked if not is_essential(one)]:
        yield f"No capacity was given for {listing(unpacked)}, so the plan ignores that."


def notes_on_loads(request: PlanRequest, task: PlanTask) -> list[str]:
    """Note each resource's mean and peak load, which is in servers too if there is one type."""
    trace, catalogue = request.trace, request.catalogue
    sizes = catalogue.capacity[0] if len(catalogue) == 1 else [0] * len(trace.resources)
    totals = task.jobs.trace.mean_load, task.pool.loads
    loads = zip(trace.resources, sizes, *totals, strict=False)  # Request columns come last.
    return [load_note(trace, name, mean, load.peak, size) for name, size, mean, load in loads]


def about_daemon_sets(request: PlanRequest) -> Iterator[str]:
    """Warn if pods of DaemonSets were placed as jobs, although each node would run one of each."""
    if DAEMON_SET not in request.trace.owner_kinds:
        return
    daemon_sets = [one for one in workloads_of(request.trace) if one.kind == DAEMON_SET]
    pods = np.concatenate([one.jobs for one in daemon_sets])
    subject = agreeing(f"{counted(len(pods), 'pod')} of DaemonSets [was|were] placed", len(pods))
    text = (
        f"{subject} like any other job: {listing((one.label for one in daemon_sets), most=3)}. "
        "But Kubernetes runs one pod of a DaemonSet on every node, so their load would follow the "
        f"size of the fleet. To plan for that, give {option('scheduler', KUBERNETES)}."
    )
    if (request.groups[pods] != NO_GROUP).any():
        text += " Keeping them apart takes a server for each node that they ran on at once."
    yield text


def about_shared_devices(task: PlanTask, choice: FleetChoice) -> Iterator[str]:
    """Warn if jobs that take parts of a device are together on a server that has several."""
    jobs, assignment = task.jobs, choice.working.assignment
    capacity = task.catalogue.servers_of(choice.working.fleet).capacity
    for column in np.flatnonzero(jobs.is_device & ~jobs.is_request):
        resource = jobs.trace.resources[column]
        device = device_size(jobs.trace, resource)
        devices = jobs.peaks[:, column] / device
        takes_a_part = ~np.isclose(devices, devices.round())
        sharing = np.bincount(assignment[takes_a_part], minlength=len(capacity))
        if ((sharing > 1) & (capacity[:, column] > device)).any():
            yield (
                f"Shares of a {resource} were pooled across each server's devices. A share cannot "
                "be split between two devices, so jobs that take parts of one may need more "
                "servers than this."
            )


def about_history(task: PlanTask) -> Iterator[str]:
    """Warn if the history is shorter than a day or a week, or if its halves differ in mean load."""
    trace = task.jobs.trace
    unit, seconds = time_unit_for(trace.duration)
    length = f"{trace.duration / seconds:.3g} {unit}"
    if trace.duration < _DAY and not math.isclose(trace.duration, _DAY):
        yield f"The history is too short to trust: at {length}, it may miss the daily peak."
    elif trace.duration < _NEARLY_A_WEEK:
        yield f"The history covers only {length}, so it may miss a weekly peak."
    for resource, load in zip(trace.resources, task.summaries.pool.loads, strict=True):
        low, high = sorted(load.halves)
        if task.jobs.middle and high > _LIKE_HALVES * low:
            half = "second" if load.halves.argmax() else "first"
            by = "over ten times as high"
            if high < _TOO_LARGE_FOR_A_PERCENTAGE * low:
                by = f"{percent(high / low - 1)} higher"
            yield (
                f"The history's halves differ: the mean load of {resource} is {by} in the {half}. "
                "The future may differ by more than the margin."
            )


def about_sizes(task: PlanTask, choice: FleetChoice, least_price: float) -> Iterator[str]:
    """Warn of jobs that exceed their server, cannot grow by the margin, or make it expensive.

    ``task`` includes the margin, and ``least_price`` is that of the cheapest fleet without it.
    """
    jobs, names, working = task.jobs, np.array(task.jobs.trace.names, object), choice.working
    capacity = task.catalogue.servers_of(working.fleet).capacity
    shares = jobs.peaks / np.where(capacity > 0, capacity, np.inf)[working.assignment]
    for resource, share in zip(jobs.trace.resources, shares.T, strict=True):
        if count := int((share > FULL).sum()):
            subject = agreeing(f"{counted(count, 'job')} at times [uses|use]", count)
            where = agreeing("where the plan puts [it|them]", count)
            yield (
                f"{subject} more {resource} than a whole server has, {where}: up to "
                f"{share.max():.3g} times as much for job {names[share.argmax()]}."
            )
    if len(capped := names[(task.growth < task.full_growth).any(axis=1)]):
        yield (
            f"No server has room for {counted(len(capped), 'job')} to grow by the whole margin: "
            f"{listing(capped, most=3)}. The plan lets such a job fill a server, and no more."
        )
    growth = task.catalogue.price_of(working.fleet) / least_price
    outgrows = ((shares <= FULL) & (shares * task.full_growth > FULL)).any()
    if task.margin and growth > _COSTLY_MARGIN * (1 + task.margin) and outgrows:
        yield (
            "The margin is expensive because it enlarges each job, and some already fill a server. "
            f"If growth means more jobs, give {option('margin', 0)} and add servers."
        )


def about_types(task: PlanTask, least: FleetChoice, choice: FleetChoice) -> Iterator[str]:
    """Warn if the margin makes a job too large for the type that it has in the least fleet.

    ``task`` includes the margin. ``least`` is the cheapest fleet without it, and ``choice`` is the
    fleet to own.
    """
    kinds = np.repeat(np.arange(len(task.catalogue)), least.working.fleet)[least.working.assignment]
    outgrown = np.flatnonzero(~task.fits[np.arange(len(kinds)), kinds])
    if len(outgrown) and choice.price > least.price:
        job, kind = task.jobs.trace.names[outgrown[0]], task.catalogue.names[kinds[outgrown[0]]]
        yield (
            f"Job {job} fits on {kind} now, but not with the margin, so it gets a larger type. If "
            "it will not grow, a plan without the larger types may cost less."
        )


def about_live_rule(task: PlanTask) -> Iterator[str]:
    """Warn if jobs that are placed on arrival later grow in a hard resource, such as memory."""
    jobs = task.jobs
    first_use = jobs.trace.demand[extents(jobs.trace).firsts]
    grows = (jobs.peaks > first_use)[~jobs.stays].any(axis=0) & task.never_exceeded
    if grows.any():
        resources = listing(np.array(jobs.trace.resources)[grows])
        yield (
            f"A live rule cannot foresee how a job's {resources} will grow. It never ran out on "
            "this history, which is no guarantee."
        )


def about_backtest(task: PlanTask, choice: FleetChoice) -> Iterator[str]:
    """Warn if there was no back-test, or if the fleet did not pass it cleanly."""
    halves = choice.solution.backtest
    if task.jobs.middle is None:
        yield "The history is a single sample, so there was no back-test."
        return
    if choice.failed_backtest:
        yield (
            "No fleet passed the back-test, since one half of the history says too little of the "
            "other. This one only carries the whole history with the margin."
        )
        return
    exceeded = (halves[0].exceeded | halves[1].exceeded) & task.never_exceeded
    if resources := listing(np.array(task.jobs.trace.resources)[exceeded & ~task.jobs.is_request]):
        yield (
            f"In the back-test, a server ran out of {resources}, which counted as overrun. "
            "Peaks that the history lacks could do that again."
        )
    if (worst := max(half.cost for half in halves)) > task.budget:
        yield (
            f"In the back-test, one half of the history spends {worst / task.budget:.2f} times the "
            "budget, because of jobs that are larger than every server. More servers would not "
            "help those jobs, and larger ones would."
        )
