"""What jobs do, as a stream of events that never depends on where they are placed."""

from sbp_gym.workload.events import (
    OUTSIDE,
    SAME_LIMIT,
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
    job_slots,
    next_phase_table,
)
from sbp_gym.workload.playback import RecordedWorkload
from sbp_gym.workload.recording import Phases, RecordedJob, Recording, TraceJobs, recording_of

__all__ = [
    "MAX_JOBS_PRESENT",
    "OUTSIDE",
    "SAME_LIMIT",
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
    "job_of",
    "job_slots",
    "next_phase_table",
    "recording_of",
    "upcoming",
]
