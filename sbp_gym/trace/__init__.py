"""Real usage data: reading it, resampling it, and fitting a scenario to it."""

from collections.abc import Iterable

from sbp_gym.trace.model import Trace, TraceSource, with_resources
from sbp_gym.trace.resample import prepared
from sbp_gym.trace.synthesis import record_trace

__all__ = ["Trace", "TraceSource", "as_trace", "prepared", "record_trace"]


def as_trace(trace: "Trace | TraceSource", resources: Iterable[str]) -> Trace:
    if isinstance(trace, Trace):
        return with_resources(trace, tuple(resources))
    from sbp_gym.trace.reader import read_trace  # Polars is slow to import.

    return read_trace(trace, tuple(resources))
