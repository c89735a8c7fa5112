"""Real usage data: reading it, fitting a scenario to it, and playing it as a workload."""

from collections.abc import Iterable

from sbp_gym.trace.model import Trace, TraceSource, with_resources
from sbp_gym.trace.playback import Playback
from sbp_gym.trace.synthesis import prepared, record_trace

__all__ = ["Playback", "Trace", "TraceSource", "as_trace", "prepared", "record_trace"]


def as_trace(trace: "Trace | TraceSource", resources: Iterable[str]) -> Trace:
    if isinstance(trace, Trace):
        return with_resources(trace, tuple(resources))
    from sbp_gym.trace.reader import read_trace  # Polars is slow to import.

    return read_trace(trace, tuple(resources))
