"""Recorded jobs, and the script from which they are played.

A job *plays* a stretch of a series of recorded demands. Many jobs can play the same series, so a
trace that is resampled to a hundred times its load needs no copy of its rows.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Bools, Floats, Int32, Ints, Record, Records
from sbp_gym.jit import inlined, kernel

SAME_INSTANT = 1e-4
"""In sampling intervals. An end is a time plus the interval, so it can round past a sample."""
LARGEST_SHARE = 1e6
"""Of a server. Larger demands are cut to this, so that sums of them stay exact."""


class Play(Record):
    """One job. Its sample n begins at ``times[first_time + n] + shift``.

    Attributes:
        shift: how much later it runs than its times say.
        end: when it leaves.
        first_time: the position of its first sample among the times.
        samples: how many it has.
        series_start: the first row of its series.
        series_rows: the length of that series. After the last row, the job goes on at the first.
        first_row: the row of its first sample.
        source: the job of the trace whose limits it has.
    """

    shift: float
    end: float
    first_time: Int32
    samples: Int32
    series_start: Int32
    series_rows: Int32
    first_row: Int32
    source: Int32


class Recording(NamedTuple):
    """Jobs, in the units of the trace that they come from.

    Attributes:
        plays: (jobs,).
        times: those that the plays refer to.
        demand: (rows, resources) every series, end to end.
        limits: (jobs of the trace, resources), or None.
        duration: the window's length.
        interval: the time between samples, or 0 if they mark exact changes.
    """

    plays: Records[Play]
    times: Floats
    demand: Floats
    limits: Floats | None
    duration: float
    interval: float

    def starts(self) -> Floats:
        """(jobs,) when each arrives. In a window, a first sample may have begun before zero."""
        return np.asarray(self.times[self.plays["first_time"]] + self.plays["shift"]).clip(min=0)


class Cue(Record):
    """An arrival or a departure.

    Attributes:
        time: when it happens.
        turn: the time by which it is ordered among the samples. A departure's is a little early.
        job: its position among the plays.
    """

    time: float
    turn: float
    job: Int32


class Phases(NamedTuple):
    """The phases that recorded demands stand for.

    Attributes:
        of_rows: (rows,) the phase of each row of demand.
        of_nothing: the phase of no demand at all.
        possible: (from phase, to phase). A job that would make any other move keeps its phase.
    """

    of_rows: Ints
    of_nothing: int
    possible: Bools


class Script(NamedTuple):
    """A recording with its arrivals and departures in order, and demands as shares of a server.

    Attributes:
        plays: (jobs,).
        times: those that the plays refer to.
        demand: (rows, resources).
        phases: what the rows stand for.
        limits: (jobs, resources) each job's limits, or else its true peaks.
        arrivals: in order.
        departures: in order. Jobs that the window cuts have none.
        numbers: (jobs,) the number that each has while it is present. Numbers are used again.
        most_jobs: the most that are present at once.
        duration: the window's length.
        interval: the time between samples, or 0.
    """

    plays: Records[Play]
    times: Floats
    demand: Floats
    phases: Phases
    limits: Floats
    arrivals: Records[Cue]
    departures: Records[Cue]
    numbers: Ints
    most_jobs: int
    duration: float
    interval: float


def in_shares(amounts: Floats, capacity: Floats) -> Floats:
    """(rows, resources) demands as shares of a server, in single precision."""
    shares = (amounts / capacity.astype(np.float32)).clip(max=LARGEST_SHARE)
    return np.ascontiguousarray(shares, np.float32)


def write_script(recording: Recording, capacity: Floats, phases: Phases) -> tuple[Script, Floats]:
    """The script, and (resources,) its mean load in servers."""
    plays = recording.plays
    times = np.array(recording.times)
    peaks = np.zeros((len(plays), len(capacity)), recording.demand.dtype)
    work = np.zeros(len(capacity))
    _add_up(plays, times, np.array(recording.demand, order="C"), peaks, work)
    if recording.limits is None:
        limits = in_shares(peaks, capacity)
    else:
        stated = (recording.limits / capacity).clip(max=LARGEST_SHARE).astype(np.float32)
        limits = stated[plays["source"]]

    script = Script(
        plays=plays,
        times=times,
        demand=in_shares(recording.demand, capacity),
        phases=phases,
        limits=np.ascontiguousarray(limits),
        **cues_for(recording)._asdict(),
        duration=float(recording.duration),
        interval=float(recording.interval),
    )
    return script, work / recording.duration / capacity


class Cues(NamedTuple):
    """The fields of these names in Script."""

    arrivals: Records[Cue]
    departures: Records[Cue]
    numbers: Ints
    most_jobs: int


def cues_for(recording: Recording) -> Cues:
    starts = recording.starts()
    arrivals = _in_turn(starts, starts, np.arange(len(starts), dtype=np.int32))
    departures = _departures(recording)
    numbers = np.zeros(len(starts), np.int32)
    most_jobs = _number_jobs(arrivals, departures, numbers, np.zeros_like(numbers))
    return Cues(arrivals, departures, numbers, most_jobs)


def _in_turn(times: Floats, turns: Floats, jobs: Ints) -> Records[Cue]:
    order = np.argsort(turns, kind="stable")
    cues = Cue.zeros(len(jobs))
    cues["time"] = times[order]
    cues["turn"] = turns[order]
    cues["job"] = jobs[order]
    return cues


def _departures(recording: Recording) -> Records[Cue]:
    """A departure comes before the samples of its instant, but after its own last sample."""
    plays = recording.plays
    jobs = np.flatnonzero(plays["end"] < recording.duration).astype(np.int32)
    ends = plays["end"][jobs]
    last_samples = plays["first_time"][jobs] + plays["samples"][jobs] - 1
    last_times = (recording.times[last_samples] + plays["shift"][jobs]).clip(min=0)
    lead = np.minimum(SAME_INSTANT * recording.interval, (ends - last_times) / 4)
    after_last_sample = np.nextafter(last_times, np.inf)
    cues = _in_turn(ends, np.maximum(ends - lead, after_last_sample), jobs)
    cues["time"] = np.minimum.accumulate(cues["time"][::-1])[::-1]  # The clock never goes back.
    return cues


@kernel
def _add_up(
    plays: Records[Play], times: Floats, demand: Floats, peaks: Floats, work: Floats
) -> None:
    """Fill in each job's peak demands, and (resources,) the integral of all demand over time."""
    for job in range(len(plays)):
        play = plays[job]
        row = play.first_row
        for sample in range(play.samples):
            begins = times[play.first_time + sample] + play.shift
            is_last = sample + 1 == play.samples
            stops = play.end if is_last else times[play.first_time + sample + 1] + play.shift
            for resource in range(len(work)):
                work[resource] += (stops - begins) * demand[row, resource]
                peaks[job, resource] = max(peaks[job, resource], demand[row, resource])
            row = row_after(play, row)


@inlined
def row_after(play: Play, row: int) -> int:
    return row + 1 if row + 1 < play.series_start + play.series_rows else play.series_start


@kernel
def _number_jobs(
    arrivals: Records[Cue], departures: Records[Cue], numbers: Ints, freed: Ints
) -> int:
    """Give each job the number that was freed last, or a new one. Return how many it takes."""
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
