"""Writes the file of ``sbp-gym plan --out``, which gives each job's server."""

import numpy as np

from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.planner.result import Plan
from sbp_gym.support.files import PathLike
from sbp_gym.support.tables import write_table


def write_assignment(path: PathLike, plan: Plan, jobs: PlannedJobs) -> None:
    """Write a CSV or Parquet table with a row for each job: its server, and when it runs.

    Times are in seconds from the trace's start. They tell apart the runs of a job that began again.
    """
    # The last entry is for a DaemonSet's pod, whose server is −1.
    types = np.repeat(np.array([*plan.fleet, None], object), [*plan.fleet.values(), 1])
    columns = {
        "job": list(jobs.trace.names),
        "server": plan.assignment,
        "type": types[plan.assignment].tolist(),
        "stays": jobs.stays & (plan.kubernetes is None),
        "start": jobs.starts,
        "end": jobs.trace.ends,
    }
    write_table(columns, path)
