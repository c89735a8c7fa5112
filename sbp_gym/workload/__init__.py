"""What jobs do, as a stream of events that never depends on where they are placed."""

from sbp_gym.workload.events import EVENT, OUTSIDE, Workload, draw_seed, upcoming
from sbp_gym.workload.markov import (
    MAX_JOBS_PRESENT,
    MarkovWorkload,
    events_per_job,
    job_slots,
    next_phase_table,
)

__all__ = [
    "EVENT",
    "MAX_JOBS_PRESENT",
    "OUTSIDE",
    "MarkovWorkload",
    "Workload",
    "draw_seed",
    "events_per_job",
    "job_slots",
    "next_phase_table",
    "upcoming",
]
