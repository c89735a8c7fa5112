"""Checking that a trace's times are plausible, in the unit that was guessed for them."""

from sbp_gym.ingest.reader.account import Account
from sbp_gym.ingest.reader.timeline import usual_step
from sbp_gym.ingest.time_cells import EPOCH_SECONDS, SECONDS
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import option, span
from sbp_gym.trace.model import Trace, extents

_DAY = SECONDS["d"]
_ABSURD_STEP, _ABSURD_SPAN = 100 * _DAY, 3 * 365 * _DAY
"""A guessed unit is refused if the usual step and the duration both exceed these, in seconds."""
_UNLIKELY_STEP = 10 * _DAY
"""A guessed unit gets a warning if it makes the usual step longer than this, in seconds."""
_SHORTEST_POLL_MS, _QUARTER_HOUR = 5000, 900
_MS, _US = 1000, 1e6
"""The milliseconds and the microseconds in a second."""


def is_since_1970(seconds: float) -> bool:
    """Whether a number is plausible as a Unix time in seconds, from 1998 to 2096."""
    low, high = EPOCH_SECONDS
    return low <= seconds <= high


def check_guess(unit: str, trace: Trace, account: Account, *, are_dates: bool) -> None:
    """Warn, or raise InputError, if the guessed unit of time makes the trace implausibly long.

    Times from zero do not show their unit, but a wrong guess gives an unlikely trace. ``are_dates``
    says that, in this unit, the times count from 1970 to a recent year.
    """
    step, duration = trace.interval or usual_step(extents(trace).held), trace.duration
    finer = "us" if step >= _US and unit == "s" else {"s": "ms", "ms": "us"}.get(unit, "ns")
    question = (
        f"If its times are in {unit}, a row typically holds for {span(step)}, and the trace lasts "
        f"{span(duration)}. Is that so? State the time unit, as in {option('time_unit', finer)}"
    )
    if step > _ABSURD_STEP and duration > _ABSURD_SPAN:
        raise InputError(question)
    is_too_long = duration > _ABSURD_SPAN or step > _UNLIKELY_STEP
    if is_too_long or (not are_dates and _is_round_in_thousands(trace, step)):
        account.remark(question + ".", warn=True)


def _is_round_in_thousands(trace: Trace, step: float) -> bool:
    """Whether a trace's usual step looks like a round number of milliseconds.

    A step of 60,000 is a minute in milliseconds. In seconds it is no round number of quarter hours,
    which is an odd time between samples. But a job may last any time, so where rows are exact
    changes the step shows something only if their starts are whole thousands too.
    """
    if step < _SHORTEST_POLL_MS or step % _MS or step % _QUARTER_HOUR == 0:
        return False
    return bool(trace.interval) or not (trace.time % _MS).any()
