"""Recorded jobs as a workload: a recording's samples, merged into one stream in time order.

At one instant jobs leave, then change, and then arrive, as ``order`` describes.

Each running job waits for the time of its next sample. With regular samples, jobs come due in the
order in which they last did, so a first-in, first-out queue, the *line*, holds them at constant
cost. A job that would be out of order there waits in a heap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbp_gym.support.arrays import Floats, Int32, Ints, Record, Records, Shared, erase
from sbp_gym.support.jit import inlined, kernel, prefetch
from sbp_gym.workload.events import OUTSIDE, SAME_REQUEST, Event, Facts, MeasuredJob
from sbp_gym.workload.recording import Recording

_LOOK_AHEAD = 8
"""How many places ahead in the line a job's phase is prefetched."""
_LONGEST_STEP_IN_LINE = 1.5
"""The longest wait for its next sample, in sampling intervals, with which a job joins the line.

A job that is due later goes to the heap. At the back of the line it would put every job that came
after it out of order.
"""


class _Running(Record):
    """A job that has samples still to play. For speed, it copies part of its RecordedJob.

    Attributes:
        due: the time of its next sample.
        shift: the time added to each of its entries in ``Recording.times``.
        job: its index in ``Recording.jobs``.
        number: the job number that its events carry.
        next_time: the index of its next sample in ``Recording.times``.
        end_time: the index after that of its last sample.
        row: the row of ``Recording.demand`` for its next sample.
        series_start: the first row of its series.
        series_end: the row after the last of its series.
    """

    due: float
    shift: float
    job: Int32
    number: Int32
    next_time: Int32
    end_time: Int32
    row: Int32
    series_start: Int32
    series_end: Int32


class _Cursor(Record):
    """How far the recording has been played.

    Attributes:
        arrived: the arrivals so far.
        departed: the departures so far.
        line_front: the slot of the line's first job.
        line_back: the slot after its last. The line wraps round, and always has a free slot.
        in_heap: the jobs in the heap.
    """

    arrived: int
    departed: int
    line_front: int
    line_back: int
    in_heap: int


class RecordedWorkload(NamedTuple):
    """A Workload that plays a Recording's arrivals, samples and departures in time order.

    Once the recording is over, it yields dummy arrivals with no demand, at the time when its window
    ends. None of them is ever placed.

    Attributes:
        demand: (chunk, resources) the job's demand at each event, in shares of a server.
        facts: (chunk, resources) what the job states: every fact at its arrival, and its request at
            each later sample.
        phases: by job number, the job's phase as of the last event drawn.
        line: a circular queue of running jobs, in the order in which their next samples are due.
        heap: the other running jobs, as a binary heap with the earliest due first.
        playing: (1,) the job whose sample is being played.
        progress: (1,) how far the recording has been played.
    """

    events: Records[Event]
    cursor: Ints
    demand: Floats
    facts: Records[Facts]
    phases: Ints
    line: Records[_Running]
    heap: Records[_Running]
    playing: Records[_Running]
    progress: Records[_Cursor]
    recording: Shared[Recording]

    @classmethod
    def allocate(cls, recording: Recording, copies: int, chunk: int) -> "RecordedWorkload":
        resources = recording.demand.shape[1]
        return cls(
            events=Event.zeros(copies, chunk),
            cursor=np.zeros((copies, 1), np.uint32),
            demand=np.zeros((copies, chunk, resources), np.float32),
            facts=Facts.zeros(copies, chunk, resources),
            phases=np.zeros((copies, recording.most_jobs), np.int16),
            line=_Running.zeros(copies, recording.most_jobs + 1),
            heap=_Running.zeros(copies, recording.most_jobs + 1),
            playing=_Running.zeros(copies, 1),
            progress=_Cursor.zeros(copies, 1),
            recording=recording,
        )

    def restart(self, seed: int, backlog: Sequence[int] = ()) -> None:
        self.cursor[0] = len(self.events)
        self.phases[:] = OUTSIDE
        erase(self.progress)

    def refill(self) -> None:
        play_events(self)

    def job_of(self, event: Event) -> MeasuredJob:
        position = self.cursor[0]
        return MeasuredJob(event.new_phase, self.demand[position], self.facts[position])


@kernel
def play_events(workload: RecordedWorkload) -> None:
    """Fill the workload's chunk with the next events of its recording."""
    recording, progress = workload.recording, workload.progress[0]
    for position in range(len(workload.events)):
        first_in_line = workload.line[progress.line_front]
        has_line = progress.line_front != progress.line_back
        from_heap = progress.in_heap > 0 and (
            not has_line or _is_earlier(workload.heap[0], first_in_line)
        )
        next_sample = np.inf
        if from_heap or has_line:
            next_sample = workload.heap[0].due if from_heap else first_in_line.due
        has_arrivals = progress.arrived < len(recording.arrivals)
        next_arrival = recording.arrivals[progress.arrived].time if has_arrivals else np.inf
        next_other = min(next_sample, next_arrival)

        has_departures = progress.departed < len(recording.departures)
        if has_departures and recording.departures[progress.departed].turn <= next_other:
            _play_departure(workload, position, next_other)
            continue
        if next_other == np.inf:
            _play_closing(workload, position)
            continue
        if next_arrival < next_sample:
            _take_arrival(workload, position)
        elif from_heap:
            _take_from_heap(workload)
        else:
            workload.playing[0] = first_in_line
            progress.line_front = _slot_after(workload.line, progress.line_front)
            soon = min(progress.line_front + _LOOK_AHEAD, len(workload.line) - 1)
            prefetch(workload.phases, workload.line[soon].number)
        _play_sample(workload, position)


@inlined
def _is_earlier(one: _Running, other: _Running) -> bool:
    """Whether one job's next sample comes before another's. Ties go by the recording's order."""
    return one.due < other.due or (one.due == other.due and one.job < other.job)


@inlined
def _slot_after(line: Records[_Running], slot: int) -> int:
    return slot + 1 if slot + 1 < len(line) else 0


@inlined
def _play_departure(workload: RecordedWorkload, position: int, latest: float) -> None:
    """Write the next departure at this position of the chunk, timed no later than ``latest``."""
    progress = workload.progress[0]
    departure = workload.recording.departures[progress.departed]
    progress.departed += 1
    event = workload.events[position]
    # A departure may be ordered ahead of a slightly earlier sample, and time must not go back.
    event.time = min(departure.time, latest)
    event.job = workload.recording.numbers[departure.job]
    event.old_phase = workload.phases[event.job]
    event.new_phase = OUTSIDE
    workload.phases[event.job] = OUTSIDE


@inlined
def _play_closing(workload: RecordedWorkload, position: int) -> None:
    """Write a dummy arrival at the recording's end, to fill a chunk after the last real event."""
    event = workload.events[position]
    event.time = workload.recording.duration
    event.job = 0
    event.old_phase = OUTSIDE
    event.new_phase = workload.recording.phases.of_nothing
    for resource in range(workload.demand.shape[1]):
        workload.demand[position, resource] = 0
        workload.facts[position, resource].request = 0


@inlined
def _take_arrival(workload: RecordedWorkload, position: int) -> None:
    """Load the next job to arrive into ``workload.playing``, and write its facts into the chunk."""
    recording, progress, job = workload.recording, workload.progress[0], workload.playing[0]
    arrival = recording.arrivals[progress.arrived]
    progress.arrived += 1
    recorded = recording.jobs[arrival.job]
    job.due = arrival.time
    job.shift = recorded.shift
    job.job = arrival.job
    job.number = recording.numbers[arrival.job]
    job.next_time = recorded.first_time
    job.end_time = recorded.first_time + recorded.samples
    job.row = recorded.first_row
    job.series_start = recorded.series_start
    job.series_end = recorded.series_start + recorded.series_rows
    for resource in range(workload.facts.shape[1]):
        workload.facts[position, resource] = recording.facts[arrival.job, resource]


@inlined
def _play_sample(workload: RecordedWorkload, position: int) -> None:
    """Write the event for the next sample of ``workload.playing``, and queue the job again.

    After its last sample, the job is not queued.
    """
    recording, job, event = workload.recording, workload.playing[0], workload.events[position]
    old_phase = workload.phases[job.number]
    new_phase = recording.phases.of_rows[job.row]
    if old_phase != OUTSIDE and not recording.phases.possible[old_phase, new_phase]:
        new_phase = old_phase
    workload.phases[job.number] = new_phase
    event.time = job.due
    event.job = job.number
    event.old_phase = old_phase
    event.new_phase = new_phase
    for resource in range(workload.demand.shape[1]):
        workload.demand[position, resource] = recording.demand[job.row, resource]
        if len(recording.row_requests):
            workload.facts[position, resource].request = recording.row_requests[job.row, resource]
        elif old_phase != OUTSIDE:
            workload.facts[position, resource].request = SAME_REQUEST

    job.next_time += 1
    if job.next_time == job.end_time:
        return
    job.due = recording.times[job.next_time] + job.shift
    job.row = job.row + 1 if job.row + 1 < job.series_end else job.series_start
    progress, line = workload.progress[0], workload.line
    is_in_order = progress.line_front == progress.line_back or _is_earlier(
        line[progress.line_back - 1], job
    )
    if is_in_order and job.due - event.time <= _LONGEST_STEP_IN_LINE * recording.interval:
        line[progress.line_back] = job
        progress.line_back = _slot_after(line, progress.line_back)
    else:
        _add_to_heap(workload, job)


@inlined
def _add_to_heap(workload: RecordedWorkload, job: _Running) -> None:
    heap, progress = workload.heap, workload.progress[0]
    slot = progress.in_heap
    progress.in_heap += 1
    while slot > 0 and _is_earlier(job, heap[(slot - 1) // 2]):
        heap[slot] = heap[(slot - 1) // 2]
        slot = (slot - 1) // 2
    heap[slot] = job


@inlined
def _take_from_heap(workload: RecordedWorkload) -> None:
    """Remove the job that is due first from the heap, and load it into ``workload.playing``."""
    heap, progress = workload.heap, workload.progress[0]
    workload.playing[0] = heap[0]
    progress.in_heap -= 1
    last = heap[progress.in_heap]
    slot = 0
    while 2 * slot + 1 < progress.in_heap:
        child = 2 * slot + 1
        if child + 1 < progress.in_heap and _is_earlier(heap[child + 1], heap[child]):
            child += 1
        if not _is_earlier(heap[child], last):
            break
        heap[slot] = heap[child]
        slot = child
    heap[slot] = last
