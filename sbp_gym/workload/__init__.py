"""What jobs do, as a stream of events that never depends on where they are placed.

An *event* is a job's arrival, a change in its demand, or its departure. A *workload* yields events
in time order, a *chunk* at a time, into an array that the cluster reads. There are two sources:

- ``markov`` draws events at random from a scenario's model.
- ``playback`` plays a *recording*: a trace's jobs, as ``recording`` prepares them.

A job's *number* identifies it while it is present, and is then reused. What a job asked for is its
*request*. A workload is allocated with a leading axis of
*copies*, so that a vector env can run many independent streams.

Start with ``events``, which defines the interface.
"""

from sbp_gym.workload.events import (
    OUTSIDE,
    SAME_REQUEST,
    Event,
    Facts,
    Job,
    MeasuredJob,
    Workload,
    draw_seed,
    job_of,
    upcoming,
)
from sbp_gym.workload.markov import (
    MAX_JOBS_PRESENT,
    MarkovWorkload,
    events_per_job,
    events_per_span,
    job_slots,
    next_phase_table,
)
from sbp_gym.workload.playback import RecordedWorkload
from sbp_gym.workload.recording import Phases, RecordedJob, Recording, TraceJobs, recording_of

__all__ = [
    "MAX_JOBS_PRESENT",
    "OUTSIDE",
    "SAME_REQUEST",
    "Event",
    "Facts",
    "Job",
    "MarkovWorkload",
    "MeasuredJob",
    "Phases",
    "RecordedJob",
    "RecordedWorkload",
    "Recording",
    "TraceJobs",
    "Workload",
    "draw_seed",
    "events_per_job",
    "events_per_span",
    "job_of",
    "job_slots",
    "next_phase_table",
    "recording_of",
    "upcoming",
]
