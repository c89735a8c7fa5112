"""The live rules, which choose a server for each job that comes and goes, as it arrives.

A plan names the rule that needs the cheapest fleet.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE
from sbp_gym.planner.jobs import PlannedJobs


class LiveRule(NamedTuple):
    """A rule that chooses a server for a job as it arrives, without knowing its future demand.

    It counts each job's size as a weighted sum of its request and its present use.

    Attributes:
        name: what a Plan calls it.
        choice: the server that it takes, in words.
        of_request: the weight on the job's request when it arrived.
        of_use: the weight on the job's present use.
        packs: whether it takes the fullest server with room, and not the emptiest.
    """

    name: str
    choice: str
    of_request: float
    of_use: float
    packs: bool = False


RULES = (
    LiveRule("least-loaded", "the least loaded server", 0, 1),
    LiveRule("least-reserved", "the least reserved server", 1, 0),
    LiveRule(
        "least-blended", "the server with the least load plus a tenth of its jobs' requests", 0.1, 1
    ),
    LiveRule("most-reserved", "the most reserved server with room for its request", 1, 0, True),
    LiveRule("most-loaded", "the most loaded server with room for its present use", 0, 1, True),
)
NO_RULE = LiveRule("", "", 0, 0)
"""The stand-in for a live rule when every job stays, so that none is placed on arrival."""
_MOST_ROWS_PACKED_TWICE = 1_000_000
"""The most rows in a trace for which a second packing, fullest server first, is also tried.

That helps jobs of fixed sizes, and those have few rows.
"""


def rules_for(jobs: PlannedJobs) -> list[LiveRule]:
    """The live rules worth trying for some jobs, in the order in which to try them.

    Rules that count requests are left out unless the trace has requests that differ from the jobs'
    mean use. If every job stays, there is only NO_RULE, perhaps in both of its orders of packing.
    """
    if jobs.stays.all():
        is_small = len(jobs.trace.job) <= _MOST_ROWS_PACKED_TWICE
        return [NO_RULE, NO_RULE._replace(packs=True)] if is_small else [NO_RULE]
    requests = jobs.trace.limits
    has_requests = requests is not None and not np.allclose(
        requests, jobs.means, LOAD_TOLERANCE, atol=0
    )
    return [rule for rule in RULES if has_requests or not rule.of_request]
