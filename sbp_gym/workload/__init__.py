"""What jobs do, as a stream of events that never depends on where they are placed."""

from sbp_gym.workload.events import (
    OUTSIDE,
    Event,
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
from sbp_gym.workload.recorded import RecordedWorkload
from sbp_gym.workload.script import Phases, Play, Recording, Script, write_script

__all__ = [
    "MAX_JOBS_PRESENT",
    "OUTSIDE",
    "Event",
    "Job",
    "MarkovWorkload",
    "MeasuredJob",
    "Phases",
    "Play",
    "RecordedWorkload",
    "Recording",
    "Script",
    "Workload",
    "draw_seed",
    "events_per_job",
    "job_of",
    "job_slots",
    "next_phase_table",
    "upcoming",
    "write_script",
]
