"""Resources that come in whole devices, such as GPUs, and what a margin means for them.

A job of four GPUs does not grow into one of 4.4. More load on devices means more jobs, so the
margin adds copies of the jobs that hold devices when their load is at its peak.

A fleet must carry the copies in two ways. Beside real jobs that have grown in the other resources,
a copy needs only its devices, or the margin would count twice. Beside the real jobs as they are,
a copy needs all that its original does, or it could be given a server that no real job fits.
"""

from dataclasses import replace

import numpy as np

from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.trace.model import Trace, extents, load_over_time, ranges, row_ends
from sbp_gym.trace.units import PERCENT_OF_A_GPU

_ROUNDING = 1e-6
"""The share of the margin by which the added load may fall short, to allow for rounding."""


def device_size(trace: Trace, resource: str) -> int:
    """One whole device, in the unit in which a trace gives this resource."""
    return 100 if trace.units.get(resource) == PERCENT_OF_A_GPU else 1


def jobs_to_add(jobs: PlannedJobs, margin: float) -> Ints:
    """The numbers of the jobs whose copies raise each device's peak load by the margin."""
    columns = np.flatnonzero(jobs.is_device & ~jobs.is_request & jobs.peaks.any(axis=0))
    copied: Ints = np.zeros(0, int)
    if not (margin and len(columns)):
        return copied
    times, loads = load_over_time(jobs.trace)
    for column in columns.tolist():
        use = _use_at(jobs, column, times[loads[:, column].argmax()])
        lacking = margin * use.sum() * (1 - _ROUNDING) - use[copied].sum()
        copied = np.append(copied, jobs_to_copy(use, lacking))
    return copied


def _use_at(jobs: PlannedJobs, column: int, time: float) -> Floats:
    """(jobs,) what each job uses of one resource at one time."""
    trace = jobs.trace
    rows = np.flatnonzero((trace.time <= time) & (time < row_ends(trace)))
    return np.bincount(trace.job[rows], trace.demand[rows, column], len(jobs)).astype(float)


def jobs_to_copy(use: Floats, wanted: float) -> Ints:
    """The numbers of some jobs whose use adds up to at least ``wanted``. They may be repeated.

    Each size of job is copied in proportion to how common it is. The order of the copies does not
    depend on the amount, so a larger margin adds all that a smaller one does.
    """
    if wanted <= 0:
        return np.zeros(0, int)
    users = np.flatnonzero(use)
    users = users[np.argsort(use[users], kind="stable")]
    jobs_of_size = np.unique(use[users], return_counts=True)[1]
    size, place = ranges(jobs_of_size)
    # The k-th of the n jobs of a size is due once a share (k + ½) / n of all have been copied.
    in_turn = users[np.argsort((place + 0.5) / jobs_of_size[size], kind="stable")]
    in_turn = np.tile(in_turn, int(wanted / use.sum()) + 1)
    return in_turn[: np.searchsorted(use[in_turn].cumsum(), wanted) + 1]


def with_copies(jobs: PlannedJobs, copied: Ints, *, whole: bool) -> PlannedJobs:
    """The jobs, followed by copies of those with the numbers in ``copied``.

    A ``whole`` copy uses every resource as its original does. Otherwise it uses only devices.
    """
    is_used = jobs.is_device | whole
    trace, (firsts, lasts, *_) = jobs.trace, extents(jobs.trace)
    copy, place = ranges(lasts[copied] - firsts[copied] + 1)
    rows = firsts[copied][copy] + place

    def extended(amounts: Floats, originals: Ints) -> Floats:
        return np.vstack([amounts, amounts[originals] * is_used])

    larger = replace(
        trace,
        job=np.append(trace.job, len(jobs) + copy),
        time=np.append(trace.time, trace.time[rows]),
        demand=extended(trace.demand, rows),
        ends=np.append(trace.ends, trace.ends[copied]),
        names=[*trace.names, *(trace.names[job] for job in copied.tolist())],  # type: ignore[arg-type]
        partial_requests=None,  # Those that the plan keeps are in its request columns.
        limits=None if trace.limits is None else extended(trace.limits, copied),
        row_limits=None if trace.row_limits is None else extended(trace.row_limits, rows),
    )
    groups = np.vstack([jobs.groups, np.full((len(copied), jobs.groups.shape[1]), NO_GROUP)])
    return PlannedJobs(larger, groups, int(jobs.is_request.sum()), added_jobs=len(copied))
