"""Figures and warnings that come from a trace's load alone, and so hold for every policy.

The budget is a mean over the whole trace, and a mean hides a burst. So an answer is given beside
the peak load and the busiest hour.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE
from sbp_gym.support.arrays import Bools, Floats
from sbp_gym.support.wording import counted, option, time_unit_for
from sbp_gym.trace import Trace
from sbp_gym.trace.hours import HOUR
from sbp_gym.trace.model import extents, load_over_time
from sbp_gym.trace.units import amount_text

_DAY = 24 * HOUR


class OwnLoad(NamedTuple):
    """The fields of a Replay that depend on the trace's load and not on the policy.

    ``Replay`` describes each of them.
    """

    peak_load: float
    busiest_hour_load: float
    oversized_jobs: int
    made_up: bool
    warnings: tuple[str, ...]


def own_load(
    trace: Trace, capacity: Mapping[str, float], lifetime: float, scale: float, learn_from: float
) -> OwnLoad:
    """Measure a trace's peak and busiest hour in servers, count oversized jobs, and add warnings.

    The peak and the busiest hour are those of the part that is scored, multiplied by ``scale``.
    ``lifetime`` is infinite unless arrivals are made up.
    """
    sizes = np.array([capacity[resource] for resource in trace.resources])
    scored = trace.window(learn_from, 1) if learn_from and lifetime == math.inf else trace
    times, loads = load_over_time(scored)
    loads = scale * loads / sizes
    peaks = np.maximum.reduceat(trace.demand, extents(trace).firsts)
    needs = peaks if trace.limits is None else np.maximum(peaks, trace.limits)
    is_oversized = needs > sizes * (1 + LOAD_TOLERANCE)
    how_made_up = list(_how_made_up(lifetime, scale))
    return OwnLoad(
        peak_load=float(loads.max()),
        busiest_hour_load=max(_busiest_hour(times, load, scored.duration) for load in loads.T),
        oversized_jobs=int(is_oversized.any(axis=1).sum()),
        made_up=bool(how_made_up),
        warnings=(
            *_too_small(trace, sizes, peaks, needs, is_oversized),
            *how_made_up,
            *_too_short(trace),
        ),
    )


def _busiest_hour(times: Floats, load: Floats, duration: float) -> float:
    """The highest mean over any hour, of a load that holds from each time to the next."""
    length = min(HOUR, duration)
    edges = np.append(times, duration)
    work = np.append(0, np.cumsum(load * np.diff(edges)))
    # Such an hour begins or ends where the load changes.
    starts = np.append(edges, edges - length).clip(0, duration - length)
    in_hour = np.interp(starts + length, edges, work) - np.interp(starts, edges, work)
    return float(in_hour.max() / length)


def _too_small(
    trace: Trace, sizes: Floats, peaks: Floats, needs: Floats, is_oversized: Bools
) -> Iterator[str]:
    """Yield a warning if any job is larger than a server.

    ``sizes`` is the (resources,) capacity, and the other arrays are (jobs, resources). A job needs
    the larger of its peak use and its request.
    """
    causes = []
    for column in np.flatnonzero(is_oversized.any(axis=0)):
        resource, most = trace.resources[column], needs[:, column].max()
        unit = trace.units.get(resource)
        verb = "uses" if peaks[:, column].max() >= most else "asks for"
        causes.append(
            f"its {resource} is {amount_text(sizes[column], resource, unit)}, and the largest job "
            f"{verb} {amount_text(most, resource, unit)}"
        )
    if causes:
        jobs = counted(int(is_oversized.any(axis=1).sum()), "job")
        yield f"The server is too small for {jobs}: {'; '.join(causes)}."


def _how_made_up(lifetime: float, scale: float) -> Iterator[str]:
    """Yield a warning if the jobs are made up or resampled, and so are not the trace's own."""
    times = f" at {scale:g} times the trace's load" if scale != 1 else ""
    if lifetime != math.inf:
        yield (
            f"The servers to rent are for made-up arrivals{times}, whose peaks are not the trace's "
            f"own. Leave out {option('lifetime')} to size a real fleet."
        )
    elif scale != 1:
        yield f"These figures are for made-up arrivals{times}, resampled from its jobs."


def _too_short(trace: Trace) -> Iterator[str]:
    """Yield a warning if the trace is shorter than a day, and so may miss the daily peak."""
    if trace.duration < _DAY and not math.isclose(trace.duration, _DAY):
        unit, seconds = time_unit_for(trace.duration)
        length = f"{trace.duration / seconds:.3g} {unit}"
        yield f"The trace is shorter than a day, at {length}, so it may miss the daily peak."
