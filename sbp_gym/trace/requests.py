"""Which of a trace's resources have requests.

``Trace.limits`` holds requests only if every resource has them. The requests of a trace that has,
say, a column ``memory_request`` and none for CPU are in ``Trace.partial_requests``.
"""

from sbp_gym.trace.model import Trace


def requested_resources(trace: Trace) -> tuple[str, ...]:
    """The resources for which the trace states real requests, in the trace's order."""
    if trace.limits is not None:
        return trace.resources
    return tuple(one for one in trace.resources if one in (trace.partial_requests or ()))
