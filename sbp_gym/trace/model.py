"""A trace in memory: what each job used, and when."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from sbp_gym.support.arrays import Bools, Floats, Ints, Records
from sbp_gym.support.errors import InputError, check_number
from sbp_gym.support.files import PathLike, blame
from sbp_gym.trace.pods import PodSpec
from sbp_gym.workload import Facts
from sbp_gym.workload.order import SAME_INSTANT

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

_OneSource: TypeAlias = "PathLike | pl.DataFrame | pl.LazyFrame | pd.DataFrame"
TraceSource: TypeAlias = "_OneSource | Sequence[_OneSource]"
"""Anything that ``read_trace`` can read: a path, a data frame, or a sequence of those."""

MAX_ROWS = 50_000_000
"""The most rows that a trace may have."""
_MOST_MEAN_GAPS = 10
"""The longest sampling interval that is believed when changes in the total load are merged.

It is counted in mean gaps between those changes, so that merging skips a tiny share of the time.
"""
_LARGEST_JOB = 10
"""The largest believable demand of the average job, in servers. More is a mistake in units."""
_LARGEST_AMOUNT = 1e37
"""The bound on any amount in a trace, since demands are kept in single precision."""
_TIME_ROUNDING = 1e-12
"""Two times that differ by less than this share of a trace's duration differ only by rounding."""


class _CheckedNames(tuple[str, ...]):
    """Texts with one for each job, such as their names, that a Trace has already checked.

    ``dataclasses.replace`` passes them on even to a copy that has other jobs. This type lets that
    copy drop them, where a wrong number of names from a user would be an error.
    """

    __slots__ = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """A record of what each job used, and when, over a window of time.

    Get one from ``read_trace`` or ``record_trace``, or build it from arrays.

    Rows are sorted by job and then by time, and each holds until the job's next row or its end.
    Arrays that break these rules raise ``InputError``.

    Attributes:
        name: a label for results and messages.
        resources: the names of the columns of ``demand``.
        duration: the window's length, in seconds if the file had dates. It starts at zero.
        interval: the time between a job's samples, or 0 if rows mark exact changes.
        job: (rows,) the job that each row belongs to. Jobs are numbered from zero up.
        time: (rows,) when each row begins.
        demand: (rows, resources) what the job uses from then on.
        ends: (jobs,) the time at which each job ends, or the window does.
        names: a name for each job; by default its number. A job that stopped and began again is
            several jobs of one name.
        owners: for each job, the Kubernetes workload that it is a pod of, with its namespace, as in
            "shop/web". It is "" if the job has no owner, or none is known.
        owner_kinds: for each job, its owner's kind, such as "Deployment" or "DaemonSet", or "" if
            that is not known. Two jobs are of one workload only if both owner and kind agree.
        limits: (jobs, resources) each job's request when it arrived. It is None unless there are
            requests for every resource.
        row_limits: (rows, resources) the request in force at each row, or None if none changes.
            It is dropped, with a note, if it does not agree with the rows and with ``limits``.
        partial_requests: if only some resources have requests, then for each of those (rows,) the
            request in force at each row. A plan can use them, and a replay's policies do not.
        notes: what was read, skipped, merged or made up, and why.
        units: the unit of each resource whose unit is known.
        format: the name of the format that it was read from, if any.

    Examples:
        >>> from sbp_gym import Trace
        >>> trace = Trace(
        ...     name="two jobs", resources=("cpu",), duration=10, interval=0,
        ...     job=[0, 1], time=[0, 5], demand=[[2], [4]], ends=[10, 10],
        ... )
        >>> trace.mean_load, trace.peak_load
        (array([4.]), array([6.]))
    """

    name: str
    resources: tuple[str, ...]
    duration: float
    interval: float
    job: Ints = field(repr=False)
    time: Floats = field(repr=False)
    demand: Floats = field(repr=False)
    ends: Floats = field(repr=False)
    names: tuple[str, ...] = field(repr=False, default=())
    owners: tuple[str, ...] = field(repr=False, default=())
    owner_kinds: tuple[str, ...] = field(repr=False, default=())
    limits: Floats | None = field(repr=False, default=None)
    row_limits: Floats | None = field(repr=False, default=None)
    partial_requests: Mapping[str, Floats] | None = field(repr=False, default=None)
    notes: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    format: str | None = None
    _specs: tuple[PodSpec | None, ...] = field(repr=False, default=())
    _stand_ins: Mapping[str, Floats] | None = field(repr=False, default=None)

    def __post_init__(self) -> None:
        """Check and convert every field. Kernels trust these arrays, so none may go unchecked."""
        with blame(f"trace {self.name}"):
            self._set("resources", _checked_resources(self.resources))
            self._set("duration", check_number("duration", self.duration, positive=True))
            self._set("interval", check_number("interval", self.interval))
            self._set("job", _checked_jobs(self.job))
            rows, jobs = len(self.job), int(self.job[-1]) + 1
            resources = len(self.resources)
            self._set("time", _amounts("time", self.time, (rows,)).astype(float, copy=False))
            self._set("demand", _amounts("demand", self.demand, (rows, resources)))
            if self.limits is not None:
                self._set("limits", _amounts("limits", self.limits, (jobs, resources)))
            ends = _numbers("ends", self.ends, (jobs,)).astype(float)
            self._set("ends", ends.clip(max=self.duration))
            self._set("names", _checked_texts("names", self.names, jobs) or _numbered(jobs))
            self._check_owners()
            self._check_order()
            if self.row_limits is not None:
                self._check_row_limits(self.row_limits)
            if self.partial_requests is not None:
                self._check_partial_requests(self.partial_requests)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled trace. One from a release that had no owners gets blank ones."""
        vars(self).update(state)
        self._check_owners()

    def _check_owners(self) -> None:
        """Give each job an owner and a kind, if only blank ones, and drop facts of other jobs."""
        jobs = len(self.ends)
        for name in ("owners", "owner_kinds"):
            texts = _checked_texts(name, getattr(self, name), jobs)
            self._set(name, texts or _CheckedNames(("",) * jobs))
        if len(self._specs) != jobs:
            self._set("_specs", ())
        if any(len(amounts) != jobs for amounts in (self._stand_ins or {}).values()):
            self._set("_stand_ins", None)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_row_limits(self, row_limits: Floats) -> None:
        """Keep ``row_limits`` if it agrees with the rows and ``limits``, or drop it with a note.

        A mismatch is no error, since a copy with other rows or requests inherits its original's.
        """
        given, shape = _numbers("row_limits", row_limits, None), self.demand.shape
        has_shape = self.limits is not None and given.shape == shape
        if has_shape and np.array_equal(given[_first_rows(self)], np.asarray(self.limits)):
            self._set("row_limits", _amounts("row_limits", given, shape))
            return
        note = "Its rows or limits were replaced, so later changes of requests were dropped."
        self._set("row_limits", None)
        self._set("notes", (*self.notes, note))

    def _check_partial_requests(self, given: Mapping[str, Floats]) -> None:
        """Keep only the partial requests that still fit the trace.

        A mismatch is no error, since a copy with other rows, resources or requests inherits its
        original's.
        """
        if not isinstance(given, Mapping):
            raise InputError("partial_requests must map each of its resources to an array")
        shape, kept = self.job.shape, {}
        for resource, values in given.items():
            name = f"the requests of {resource}"
            if self.limits is not None or resource not in self.resources:
                continue
            if _numbers(name, values, None).shape == shape:
                kept[resource] = _amounts(name, values, shape)
            else:
                self._set(
                    "notes", (*self.notes, f"Its rows were replaced, so {name} were dropped.")
                )
        self._set("partial_requests", kept or None)

    def _check_order(self) -> None:
        """Check that each job's rows are in time order, within the window, and before its end."""
        lasts = np.append(_first_rows(self)[1:], len(self.job)) - 1
        falls = self.time[1:] < self.time[:-1]
        falls[lasts[:-1]] = False
        if falls.any():
            raise InputError(f"job {self.job[falls.argmax()]}'s rows are not sorted by time")
        if self.time.max() >= self.duration:
            raise InputError(
                f"a row at time {self.time.max():g} is not within the duration, {self.duration:g}"
            )
        for job in np.flatnonzero(~(self.ends > self.time[lasts])):
            raise InputError(
                f"job {job} ends at {self.ends[job]:g}, which is not after its last row, "
                f"at {self.time[lasts[job]]:g}"
            )

    @cached_property
    def mean_load(self) -> Floats:
        """(resources,) the total demand of all jobs, averaged over time, in the trace's units."""
        return np.asarray(np.einsum("i,ij->j", extents(self).held, self.demand) / self.duration)

    @cached_property
    def peak_load(self) -> Floats:
        """(resources,) each resource's highest total demand at any time, in the trace's units."""
        return np.asarray(load_over_time(self)[1].max(axis=0))

    def window(self, start: float, end: float) -> "Trace":
        """Cut out a part of the trace's time, and return it as a new trace that starts at zero.

        In a sampled trace, both edges are rounded to the nearest sample.

        Args:
            start: where the part begins, as a share of the duration, from 0 to 1.
            end: where it ends, also as a share of the duration.

        Examples:
            >>> import sbp_gym
            >>> sbp_gym.record_trace(horizon=8, interval=0.5).window(0.5, 1).duration
            4.0
        """
        if not 0 <= start < end <= 1:
            raise InputError(f"a window needs 0 <= start < end <= 1, not {start:g} and {end:g}")
        low, high = start * self.duration, end * self.duration
        if self.interval:
            low, high = (round(edge / self.interval) * self.interval for edge in (low, high))
        rows = np.flatnonzero((self.time < high) & (row_ends(self) > low))
        if len(rows) == 0 or high <= low:
            raise InputError(
                f"{self.name} has no rows between {start:g} and {end:g} of its duration"
            )
        jobs, job = np.unique(self.job[rows], return_inverse=True)
        note = f"Kept the {len(rows):,} rows from {start:.0%} to {end:.0%} of the duration."
        return replace(
            self,
            **stated_by(self, jobs, rows, job),
            duration=high - low,
            job=job,
            time=(self.time[rows] - low).clip(min=0),
            demand=self.demand[rows],
            ends=self.ends[jobs].clip(max=high) - low,
            notes=(*self.notes, note),
        )


def _checked_resources(resources: object) -> tuple[str, ...]:
    names = tuple(resources) if isinstance(resources, tuple | list) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"resources must be a tuple of names, not {resources!r}")
    if len(set(names)) < len(names):
        raise InputError(f"resources names one twice: {names}")
    return names


def _checked_jobs(values: ArrayLike) -> Ints:
    job = _numbers("job", values, None)
    if job.ndim != 1 or len(job) == 0:
        raise InputError("job must be a flat array with at least one row")
    check_rows(len(job), "it has")
    steps = np.diff(job)
    if job[0] != 0 or not ((steps == 0) | (steps == 1)).all():
        raise InputError("job must count from zero up, in order, and skip no number")
    return job.astype(np.int32, copy=False)


def _checked_texts(name: str, texts: object, jobs: int) -> tuple[str, ...]:
    """Check a field that has a text for each job. The result is empty if it gives none."""
    if isinstance(texts, _CheckedNames):
        return texts if len(texts) == jobs else ()
    if isinstance(texts, str) or not isinstance(texts, Collection | None):
        raise InputError(f"{name} must be a list of texts, not {texts!r}")
    if texts is None or len(texts) == 0:
        return ()
    if len(texts) != jobs or not all(isinstance(text, str) for text in texts):
        raise InputError(f"{name} must hold a text for each of the {jobs:,} jobs")
    return _CheckedNames(map(str, texts))


def _numbered(jobs: int) -> tuple[str, ...]:
    return _CheckedNames(map(str, range(jobs)))


def _numbers(name: str, values: ArrayLike, shape: tuple[int, ...] | None) -> Floats:
    """Check that a field holds numbers, of this shape if one is given, and return its array."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, not {array.shape}")
    return array


def _amounts(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return a field as floats, checked to be finite, not negative, and of this shape."""
    array = _numbers(name, values, shape)
    if array.dtype not in (np.float32, np.float64):
        array = array.astype(float)
    if not (array.min() >= 0 and array.max() < _LARGEST_AMOUNT):
        raise InputError(f"{name} must be finite and not negative")
    return array


class Extents(NamedTuple):
    """Where each job of a trace lies, among its rows and in time.

    Attributes:
        firsts: (jobs,) each job's first row.
        lasts: (jobs,) each job's last row.
        held: (rows,) the length of time for which each row holds.
        arrives: (jobs,) whether the job arrives within the window. One in the first sample does
            not.
        departs: (jobs,) whether the job leaves within the window. One in the last sample does not.
    """

    firsts: Ints
    lasts: Ints
    held: Floats
    arrives: Bools
    departs: Bools


_extents: WeakKeyDictionary[Trace, Extents] = WeakKeyDictionary()


def extents(trace: Trace) -> Extents:
    """Find where each job lies among the trace's rows and in time. The result is cached."""
    if trace not in _extents:
        firsts = _first_rows(trace)
        lasts = np.append(firsts[1:], len(trace.job)) - 1
        held = np.diff(trace.time, append=0.0)
        held[lasts] = trace.ends - trace.time[lasts]
        arrives = trace.time[firsts] > trace.interval / 2
        departs = trace.ends < trace.duration - trace.interval / 2
        _extents[trace] = Extents(firsts, lasts, held, arrives, departs)
    return _extents[trace]


def _first_rows(trace: Trace) -> Ints:
    return np.searchsorted(trace.job, np.arange(len(trace.ends), dtype=trace.job.dtype))


def row_ends(trace: Trace) -> Floats:
    """(rows,) when each row stops holding: at exactly the next row's time, or its job's end."""
    ends = np.roll(trace.time, -1)
    ends[extents(trace).lasts] = trace.ends
    return ends


_loads: WeakKeyDictionary[Trace, tuple[Floats, Floats]] = WeakKeyDictionary()
_MOST_CHANGES_KEPT = 1_000_000
"""The longest result of ``load_over_time`` that is cached. A longer one takes too much memory."""
_FEW_CHANGES = 20_000
"""The most changes of demand that numpy adds up about as quickly as Polars."""


def load_over_time(trace: Trace) -> tuple[Floats, Floats]:
    """Return the times at which the total demand changes, and its value from each of them on.

    The values are (times, resources), in the trace's units. They may be cached, so change neither.
    """
    times, loads = _loads.get(trace) or _added_up(trace)
    if len(times) <= _MOST_CHANGES_KEPT:
        _loads[trace] = times, loads
    return times, loads


def _added_up(trace: Trace) -> tuple[Floats, Floats]:
    """Work out ``load_over_time`` from the trace's rows."""
    firsts, lasts = extents(trace).firsts, extents(trace).lasts
    changes = {"time": np.append(trace.time, trace.ends)}
    for number, demand in enumerate(trace.demand.T):
        steps = np.diff(demand.astype(float), prepend=0.0)
        steps[firsts] = demand[firsts]
        changes[str(number)] = np.append(steps, -demand[lasts])
    totals = _sums_by_time(changes)
    times, loads = totals[:, 0], totals[:, 1:].cumsum(axis=0).clip(min=0)
    # Changes that are apart only by rounding are one change, or they would show a false peak.
    # Many jobs that are each sampled at their own times make real changes closer than an instant.
    spacing = min(trace.interval, _MOST_MEAN_GAPS * trace.duration / len(times))
    rounding = max(SAME_INSTANT * spacing, _TIME_ROUNDING * trace.duration)
    lasting = np.diff(times, append=np.inf) > rounding
    return times[lasting], loads[lasting]


def _sums_by_time(columns: dict[str, Floats]) -> Floats:
    """Add up the rows that have the same "time", the first column, and sort them by it.

    The result is (times, columns). Polars is the fastest on a long trace, and rounds least, but
    is slow to import and to call. A few whole numbers need neither, since their sums are exact.
    """
    time, *amounts = columns.values()
    if len(time) <= _FEW_CHANGES and not any((column % 1).any() for column in amounts):
        times, places = np.unique(time, return_inverse=True)
        return np.column_stack([times, *(np.bincount(places, column) for column in amounts)])
    import polars as pl

    return pl.DataFrame(columns).group_by("time").sum().sort("time").to_numpy()


def facts_of(trace: Trace) -> Records[Facts]:
    """Return what each job states on arrival, as (jobs, resources) records in the trace's units.

    The field ``request`` is zero if the trace has no requests.
    """
    facts = Facts.zeros(len(trace.ends), len(trace.resources))
    facts["request"] = 0 if trace.limits is None else trace.limits
    return facts


def stated_by(trace: Trace, jobs: Ints, rows: Ints, job: Ints) -> dict[str, Any]:
    """Select the names, owners and requests for a new trace, made of some of this one's jobs.

    Args:
        trace: the original trace.
        jobs: for each job of the new trace, its number in the original.
        rows: for each row of the new trace, its number in the original.
        job: for each row of the new trace, its job's number in the new trace.

    Returns:
        Keyword arguments for the new ``Trace``.
    """
    numbers = jobs.tolist()
    by_job = {name: getattr(trace, name) for name in ("names", "owners", "owner_kinds", "_specs")}
    texts = {name: own and tuple(map(own.__getitem__, numbers)) for name, own in by_job.items()}
    if stand_ins := trace._stand_ins:  # noqa: SLF001
        texts["_stand_ins"] = {resource: own[jobs] for resource, own in stand_ins.items()}
    if trace.partial_requests:
        requests = {resource: own[rows] for resource, own in trace.partial_requests.items()}
        return {**texts, "limits": None, "partial_requests": requests}
    if trace.row_limits is None:
        return {**texts, "limits": None if trace.limits is None else trace.limits[jobs]}
    row_limits = trace.row_limits[rows]
    firsts = np.searchsorted(job, np.arange(len(jobs)))
    return {**texts, "limits": row_limits[firsts], "row_limits": row_limits}


def specs_of(trace: Trace) -> tuple[PodSpec | None, ...]:
    """For each job, its containers and autoscalers; or None if the trace does not give them."""
    return trace._specs or (None,) * len(trace.ends)  # noqa: SLF001


def stand_ins_of(trace: Trace, resource: str) -> Floats:
    """(jobs,) what the reader made up as each job's request for a resource; NaN if it has one."""
    stand_ins = trace._stand_ins or {}  # noqa: SLF001
    return stand_ins.get(resource, np.full(len(trace.ends), np.nan))


def with_specs(trace: Trace, specs: Sequence[PodSpec | None]) -> Trace:
    """A copy of the trace that has these specs, one for each job."""
    assert len(specs) == len(trace.ends)
    return replace(trace, _specs=tuple(specs))


def with_resources(trace: Trace, resources: tuple[str, ...]) -> Trace:
    """The trace with only these resources, in this order."""
    if resources == trace.resources:
        return trace
    if missing := [resource for resource in resources if resource not in trace.resources]:
        raise InputError(
            f"{trace.name} has no {' and no '.join(missing)}; it has {', '.join(trace.resources)}"
        )
    order = [trace.resources.index(resource) for resource in resources]
    arrays = {name: getattr(trace, name) for name in ("demand", "limits", "row_limits")}
    columns = {name: array[:, order] for name, array in arrays.items() if array is not None}
    narrowed = replace(trace, resources=resources, **columns)
    requests = narrowed.partial_requests
    if requests and len(requests) == len(resources):
        return _with_requests_by_row(
            narrowed, np.column_stack([requests[one] for one in resources])
        )
    return narrowed


def _with_requests_by_row(trace: Trace, by_row: Floats) -> Trace:
    """The trace with these (rows, resources) requests as its ``limits`` and ``row_limits``."""
    limits = by_row[_first_rows(trace)]
    is_resized = not np.array_equal(by_row, limits[trace.job])
    return replace(trace, limits=limits, row_limits=by_row if is_resized else None)


def average_job(trace: Trace, capacity: Mapping[str, float]) -> Floats:
    """(resources,) the average job's demand, as shares of a server.

    Raises InputError if it is so large that the trace and the capacity must be in different units.
    """
    sizes = np.array([capacity[resource] for resource in trace.resources])
    shares: Floats = trace.mean_load * trace.duration / extents(trace).held.sum() / sizes
    if shares.max() > _LARGEST_JOB:
        resource = trace.resources[shares.argmax()]
        unit = f" The trace's is {trace.units[resource]}." if resource in trace.units else ""
        raise InputError(
            f"{trace.name}: the average job needs {shares.max():,.0f} times a server's "
            f"{resource} of {capacity[resource]:g}; are the two in the same unit?{unit}"
        )
    return shares


def check_rows(rows: float, what: str) -> None:
    """Raise InputError if a trace would have too many rows. ``what`` begins the message."""
    if rows > MAX_ROWS:
        raise InputError(f"{what} about {rows:.3g} rows, and the limit is {MAX_ROWS:,}")


def ranges(lengths: Ints) -> tuple[Ints, Ints]:
    """Lay runs of these lengths end to end, and return each item's run and its position in it.

    For lengths [2, 3], the runs are [0, 0, 1, 1, 1] and the positions are [0, 1, 0, 1, 2].
    """
    run = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    return run, np.arange(len(run)) - (lengths.cumsum() - lengths)[run]


def digest_of(trace: Trace) -> str:
    """A short hash of a trace's rows, its jobs' ends and their requests on arrival.

    Saved runs hold this hash, so the way in which it is computed must not change.
    """
    digest = hashlib.sha256()
    for array in (trace.job, trace.time, trace.demand, trace.ends, trace.limits):
        if array is not None:
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]
