"""How long the paths of a path bound are, and which scenarios are too large for one.

The time that a bound takes is proportional to the *work* of one path: its events, times the
configurations that each of them updates.
"""

from decimal import ROUND_FLOOR, Context

from sbp_gym.bound.path.events import EventKinds
from sbp_gym.scenario import Scenario
from sbp_gym.support.errors import InputError

MOST_WORK = 1e8
_USUAL_WORK = 4e6
"""The work that a path of the default length aims at. A whole bound then takes a CPU minute."""
_EVENT_OVERHEAD = 40
"""The fixed cost of an event, as the number of configurations that would take as long."""
_MOST_EFFECTS = 5e6
"""The most entries in a table that has one for each kind of event and each configuration."""
_FEWEST_JOBS = 0.001
"""The least mean number of jobs present. With fewer, lives are lost in the clock's rounding."""
_LEAST_HORIZON = 1e-6
"""The shortest path, in lifetimes. A shorter one's regret would be lost in rounding."""
_SHORTEST_SPANS, _LONGEST_SPANS = 30, 200
"""The range of the default length. A path's free start and end lose one or two spans of regret."""
_FEWEST_ARRIVALS = 1000
"""The arrivals that a path of the default length has at least, for a narrow interval at small r."""


def choose_horizon(scenario: Scenario, r: float, horizon: float | None) -> float:
    """The length of each path in mean lifetimes: ``horizon``, or else a default.

    Raises:
        InputError: if the scenario, the scale or the length is beyond the limits.
    """
    kinds, size = EventKinds.of(scenario, r), len(scenario.configurations)
    jobs = float(kinds.mean_jobs.sum())
    if jobs < _FEWEST_JOBS:
        raise InputError(
            f"r = {r:g} means {jobs:.2g} jobs at once, and path_bound needs {_FEWEST_JOBS}"
        )
    if len(kinds) * size > _MOST_EFFECTS:
        raise InputError(
            f"{scenario.name} has {len(kinds):,} kinds of event and {size:,} configurations, and "
            f"path_bound allows {_MOST_EFFECTS:,.0f} pairs of them; lower max_jobs or use fewer "
            "phases"
        )
    if horizon is not None and not _LEAST_HORIZON <= horizon <= MOST_WORK:
        raise InputError(
            f"horizon must be from {_LEAST_HORIZON:g} to {MOST_WORK:g} lifetimes, not {horizon:g}"
        )
    event_work = size + _EVENT_OVERHEAD
    lifetime_work = event_work * float(kinds.mean_rate.sum()) * scenario.mean_lifetime
    span = scenario.span / scenario.mean_lifetime
    # On average, as many jobs arrive in a lifetime as are present.
    affordable = min(
        _USUAL_WORK / lifetime_work, max(_LONGEST_SPANS * span, _FEWEST_ARRIVALS / jobs)
    )
    length = horizon or max(affordable, _SHORTEST_SPANS * span)
    work = event_work * jobs + lifetime_work * length
    if work > MOST_WORK:
        largest = float(Context(2, ROUND_FLOOR).create_decimal(r * MOST_WORK / work))
        raise InputError(
            f"{scenario.name} at r = {r:g} is too large for path_bound: a path of {length:,.4g} "
            f"lifetimes has {work / event_work:.2g} events, and with {size:,} configurations the "
            f"limit is {MOST_WORK / event_work:.2g}; use r = {largest:g} or less, or a shorter "
            "horizon"
        )
    return length
