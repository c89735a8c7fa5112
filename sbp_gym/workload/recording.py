"""Recorded jobs, made ready to be played.

A job plays a stretch of a *series* of recorded demands. Many jobs can play the same series, so a
trace that is resampled to a hundred times its load needs no copy of its rows.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.support.arrays import Bools, Floats, Int32, Ints, Record, Records
from sbp_gym.support.jit import inlined, kernel
from sbp_gym.workload.events import Facts
from sbp_gym.workload.order import departure_turns

LARGEST_SHARE = 1e6
"""The largest demand or request, in servers. Larger ones are cut to it, so sums stay exact."""


class RecordedJob(Record):
    """Where to find one job's sample times and demands in the arrays of a recording.

    Its sample n begins at ``times[first_time + n] + shift``.

    Attributes:
        shift: how much later it runs than its times say.
        end: when it leaves.
        first_time: the index of its first sample in ``times``.
        samples: its number of samples.
        series_start: the first row, in ``demand``, of the series that it plays.
        series_rows: the length of that series. After the last row, the job goes on at the first.
        first_row: the row of its first sample.
        source: the index of the trace's job whose facts, such as its request, it has.
    """

    shift: float
    end: float
    first_time: Int32
    samples: Int32
    series_start: Int32
    series_rows: Int32
    first_row: Int32
    source: Int32


class TraceJobs(NamedTuple):
    """The jobs from which a Recording is made, with amounts still in the trace's own units.

    Attributes:
        jobs: (jobs,) where each job's samples are in ``times`` and ``demand``.
        times: the times at which samples begin, before each job's shift.
        demand: (rows, resources) every series, end to end.
        facts: (jobs of the trace, resources) what each states, such as its request.
        has_requests: whether the trace gives jobs' requests.
        row_requests: (rows, resources) the request at each row, or None if no request ever changes.
        duration: the length of time that the jobs cover, from zero.
        interval: the time between samples, or 0 if they mark exact changes.
    """

    jobs: Records[RecordedJob]
    times: Floats
    demand: Floats
    facts: Records[Facts]
    has_requests: bool
    row_requests: Floats | None
    duration: float
    interval: float


class Turn(Record):
    """A recorded job's arrival or departure, with its place in the order of events.

    Attributes:
        time: when it happens.
        turn: the time by which it is ordered among the samples. A departure's is a little early.
        job: the job's index in ``Recording.jobs``.
    """

    time: float
    turn: float
    job: Int32


class Phases(NamedTuple):
    """How a recording's demands map to a scenario's phases, for policies that need phases.

    Attributes:
        of_rows: (rows,) the phase of each row of demand.
        of_nothing: the phase of no demand at all.
        possible: (from phase, to phase) whether a job may make that change. A job whose samples
            call for any other keeps its phase.
    """

    of_rows: Ints
    of_nothing: int
    possible: Bools


class Recording(NamedTuple):
    """A trace's jobs, ready to play: arrivals and departures sorted, amounts in shares of a server.

    Attributes:
        jobs: (jobs,) where each job's samples are in ``times`` and ``demand``.
        times: the times at which samples begin, before each job's shift.
        demand: (rows, resources) every series of demands, end to end.
        phases: the scenario's phase for each row of ``demand``.
        facts: (jobs, resources) what each job states. Where the trace has no requests, true peaks
            stand in.
        row_requests: (rows, resources) the request at each row. It has no rows if no request ever
            changes.
        arrivals: every job's arrival, in time order.
        departures: the departures, in time order. A job still running at the end has none.
        numbers: (jobs,) the number that each has while it is present. Numbers are used again.
        most_jobs: the most that are present at once.
        duration: the length of time that the recording covers, from zero.
        interval: the time between samples, or 0 if they mark exact changes.
    """

    jobs: Records[RecordedJob]
    times: Floats
    demand: Floats
    phases: Phases
    facts: Records[Facts]
    row_requests: Floats
    arrivals: Records[Turn]
    departures: Records[Turn]
    numbers: Ints
    most_jobs: int
    duration: float
    interval: float


def in_shares(amounts: Floats, capacity: Floats) -> Floats:
    """(rows, resources) demands as shares of a server, in single precision."""
    shares = (amounts / capacity.astype(np.float32)).clip(max=LARGEST_SHARE)
    return np.ascontiguousarray(shares, np.float32)


def _requests_in_shares(requests: Floats, capacity: Floats) -> Floats:
    """(rows, resources) requests as shares of a server, in single precision.

    They are divided in double precision, so that a request for a whole server is exactly one.
    """
    return np.ascontiguousarray((requests / capacity).clip(max=LARGEST_SHARE), np.float32)


def recording_of(
    trace_jobs: TraceJobs, capacity: Floats, phases: Phases
) -> tuple[Recording, Floats]:
    """Make a Recording of these jobs for servers of this (resources,) capacity.

    Return it with the jobs' (resources,) mean total load, in servers.
    """
    jobs = trace_jobs.jobs
    times = np.array(trace_jobs.times)
    peaks = np.zeros((len(jobs), len(capacity)), trace_jobs.demand.dtype)
    work = np.zeros(len(capacity))
    _add_up(jobs, times, np.array(trace_jobs.demand, order="C"), peaks, work)
    facts = trace_jobs.facts[jobs["source"]]
    if trace_jobs.has_requests:
        facts["request"] = _requests_in_shares(facts["request"], capacity)
    else:
        facts["request"] = in_shares(peaks, capacity)
    row_requests: Floats = np.zeros((0, len(capacity)))
    if trace_jobs.row_requests is not None:
        row_requests = trace_jobs.row_requests

    recording = Recording(
        jobs=jobs,
        times=times,
        demand=in_shares(trace_jobs.demand, capacity),
        phases=phases,
        facts=facts,
        row_requests=_requests_in_shares(row_requests, capacity),
        **turns_for(jobs, times, trace_jobs.duration, trace_jobs.interval)._asdict(),
        duration=float(trace_jobs.duration),
        interval=float(trace_jobs.interval),
    )
    return recording, work / trace_jobs.duration / capacity


class Turns(NamedTuple):
    """The fields of a Recording that follow from when its jobs start and end.

    They are the sorted arrivals and departures, each job's number, and the most jobs present at
    once.
    """

    arrivals: Records[Turn]
    departures: Records[Turn]
    numbers: Ints
    most_jobs: int


def turns_for(jobs: Records[RecordedJob], times: Floats, duration: float, interval: float) -> Turns:
    """Sort the jobs' arrivals and departures, and give each job a number for its stay."""
    # In a window, a first sample may have begun before zero.
    starts = np.asarray(times[jobs["first_time"]] + jobs["shift"]).clip(min=0)
    arrivals = _in_turn(starts, starts, np.arange(len(starts), dtype=np.int32))
    departures = _departures(jobs, times, duration, interval)
    numbers = np.zeros(len(starts), np.int32)
    most_jobs = _number_jobs(arrivals, departures, numbers, np.zeros_like(numbers))
    return Turns(arrivals, departures, numbers, most_jobs)


def _in_turn(times: Floats, turns: Floats, jobs: Ints) -> Records[Turn]:
    """Turn records for these arrivals or departures, sorted by ``turns``. Ties keep their order."""
    order = np.argsort(turns, kind="stable")
    in_order = Turn.zeros(len(jobs))
    in_order["time"] = times[order]
    in_order["turn"] = turns[order]
    in_order["job"] = jobs[order]
    return in_order


def _departures(
    jobs: Records[RecordedJob], times: Floats, duration: float, interval: float
) -> Records[Turn]:
    """The departures of the jobs that end before ``duration``, in the order they are played.

    A departure comes before the samples of its instant, but after its own job's last sample.
    """
    leaving = np.flatnonzero(jobs["end"] < duration).astype(np.int32)
    ends = jobs["end"][leaving]
    last_samples = jobs["first_time"][leaving] + jobs["samples"][leaving] - 1
    last_times = (times[last_samples] + jobs["shift"][leaving]).clip(min=0)
    in_order = _in_turn(ends, departure_turns(ends, last_times, interval), leaving)
    # Ordering by turn can swap two close ends, and the clock must never go back.
    in_order["time"] = np.minimum.accumulate(in_order["time"][::-1])[::-1]
    return in_order


@kernel
def _add_up(
    jobs: Records[RecordedJob], times: Floats, demand: Floats, peaks: Floats, work: Floats
) -> None:
    """Fill in the (jobs, resources) peak demands, and the (resources,) integral of all demand."""
    for number in range(len(jobs)):
        job = jobs[number]
        row = job.first_row
        for sample in range(job.samples):
            begins = times[job.first_time + sample] + job.shift
            is_last = sample + 1 == job.samples
            stops = job.end if is_last else times[job.first_time + sample + 1] + job.shift
            for resource in range(len(work)):
                work[resource] += (stops - begins) * demand[row, resource]
                peaks[number, resource] = max(peaks[number, resource], demand[row, resource])
            row = row_after(job, row)


@inlined
def row_after(job: RecordedJob, row: int) -> int:
    """The row of demand that a job plays after ``row``, wrapping round at the end of its series."""
    return row + 1 if row + 1 < job.series_start + job.series_rows else job.series_start


@kernel
def _number_jobs(
    arrivals: Records[Turn], departures: Records[Turn], numbers: Ints, freed: Ints
) -> int:
    """Fill in each job's number, reusing the one freed last, and return how many are needed.

    ``freed`` is scratch space for the stack of free numbers.
    """
    taken = free = departed = 0
    for arrival in arrivals:
        while departed < len(departures) and departures[departed].turn <= arrival.turn:
            freed[free] = numbers[departures[departed].job]
            free += 1
            departed += 1
        if free:
            free -= 1
            numbers[arrival.job] = freed[free]
        else:
            numbers[arrival.job] = taken
            taken += 1
    return taken
