"""A trace in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sbp_gym.arrays import Bools, Floats, Ints
from sbp_gym.errors import InputError

MAX_ROWS = 50_000_000
_LARGEST_JOB = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """Usage over a window of time. Get one from ``read_trace`` or ``record_trace``.

    Rows are sorted by job and then by time, and each holds until the job's next row or its end.

    Attributes:
        name: a label for results and messages.
        resources: the names of the columns of ``demand``.
        duration: the window's length, in seconds if the file had dates. It starts at zero.
        interval: the time between a job's samples, or 0 if rows mark exact changes.
        job: (rows,) numbers from zero up.
        time: (rows,).
        demand: (rows, resources).
        ends: (jobs,) when each is last present.
        limits: (jobs, resources) what each requested, or None.
        notes: what was read, skipped, merged or made up, and why.
    """

    name: str
    resources: tuple[str, ...]
    duration: float
    interval: float
    job: Ints = field(repr=False)
    time: Floats = field(repr=False)
    demand: Floats = field(repr=False)
    ends: Floats = field(repr=False)
    limits: Floats | None = field(repr=False, default=None)
    notes: tuple[str, ...] = ()

    @cached_property
    def _firsts(self) -> Ints:
        """Each job's first row."""
        return np.searchsorted(self.job, np.arange(len(self.ends), dtype=self.job.dtype))

    @cached_property
    def _lasts(self) -> Ints:
        return np.append(self._firsts[1:] - 1, len(self.job) - 1)

    @cached_property
    def _held(self) -> Floats:
        """How long each row holds."""
        held = np.diff(self.time, append=0.0)
        held[self._lasts] = self.ends - self.time[self._lasts]
        return held

    @property
    def _arrives(self) -> Bools:
        """By job. One that is in the first sample was cut by the window, and did not arrive."""
        return self.time[self._firsts] > self.interval / 2

    @property
    def _departs(self) -> Bools:
        return self.ends < self.duration - self.interval / 2

    @cached_property
    def mean_load(self) -> Floats:
        """(resources,) the total demand, averaged over the window."""
        return np.asarray(np.einsum("i,ij->j", self._held, self.demand) / self.duration)

    def _job_shares(self, capacity: Mapping[str, float]) -> Floats:
        """(resources,) the average job, in servers. One of several servers is a slip in units."""
        sizes = np.array([capacity[resource] for resource in self.resources])
        shares: Floats = self.mean_load * self.duration / self._held.sum() / sizes
        if shares.max() > _LARGEST_JOB:
            resource = self.resources[shares.argmax()]
            raise InputError(
                f"{self.name}: the average job needs {shares.max():,.0f} times a server's "
                f"{resource} of {capacity[resource]:g}; are the two in the same unit?"
            )
        return shares

    def window(self, start: float, end: float) -> "Trace":
        """The part between two shares of the duration, such as 0 and 0.5."""
        if not 0 <= start < end <= 1:
            raise InputError(f"a window needs 0 <= start < end <= 1, not {start:g} and {end:g}")
        low, high = start * self.duration, end * self.duration
        if self.interval:
            low, high = (round(edge / self.interval) * self.interval for edge in (low, high))
        rows = np.flatnonzero((self.time < high) & (self.time + self._held > low))
        if len(rows) == 0 or high <= low:
            raise InputError(
                f"{self.name} has no rows between {start:g} and {end:g} of its duration"
            )
        jobs, job = np.unique(self.job[rows], return_inverse=True)
        time, ends = (self.time[rows] - low).clip(min=0), self.ends[jobs].clip(max=high) - low
        note = f"Kept the {len(rows):,} rows from {start:.0%} to {end:.0%} of the duration."
        return self._derived(rows, jobs, note, job=job, time=time, ends=ends, duration=high - low)

    def _derived(self, rows: Ints, jobs: Ints, note: str, **changes: Any) -> "Trace":
        """A trace whose rows and jobs are copies of these."""
        limits = None if self.limits is None else self.limits[jobs]
        return replace(
            self, demand=self.demand[rows], limits=limits, notes=(*self.notes, note), **changes
        )

    def _columns(self, resources: tuple[str, ...]) -> "Trace":
        if resources == self.resources:
            return self
        if missing := set(resources) - set(self.resources):
            raise InputError(
                f"{self.name} has no {min(missing)}; it has {', '.join(self.resources)}"
            )
        order = [self.resources.index(resource) for resource in resources]
        limits = None if self.limits is None else self.limits[:, order]
        return replace(self, resources=resources, demand=self.demand[:, order], limits=limits)


def check_rows(rows: float, what: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{what} about {rows:.3g} rows, and the limit is {MAX_ROWS:,}")


def ranges(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each item's run, and its position in the run."""
    run = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    return run, np.arange(len(run)) - (lengths.cumsum() - lengths)[run]
