"""The wording of messages and notes, for a caller in Python or on the command line."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = ContextVar("on_command_line", default=False)
_FLAGS = {"columns": "column", "units": "unit", "counters": "counter"}
"""The command line's flag for each Python argument that holds several values.

The flag is in the singular, and is repeated for each value.
"""
_MOST_LISTED = 5
_ONE_OR_MANY = re.compile(r"\[([\w' ,]+)\|([\w' ,]+)\]")
LEAST_SHOWN_SHARE = 0.001
"""The least share that a percentage with one decimal can show."""


@contextmanager
def command_line() -> Iterator[None]:
    """Within this block, ``option`` spells options as command-line flags, not Python arguments."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def option(name: str, value: object = None, *, typed: str | None = None) -> str:
    """An option as the caller would write it: ``time_unit='ms'``, or ``--time-unit ms``.

    ``typed`` is the value on the command line, where that differs from Python's.
    """
    if not _on_command_line.get():
        return f"{name}=" if value is None else f"{name}={value!r}"
    flag = "--" + _FLAGS.get(name, name).replace("_", "-")
    if typed is not None:
        return f"{flag} {typed}"
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {key}={item}" for key, item in value.items())
    return flag if value is None else f"{flag} {value}"


def counted(count: int, noun: str) -> str:
    """A count with its noun in the singular or plural, such as "1 file" or "1,200 files"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def agreeing(text: str, count: int) -> str:
    """The text, with each choice such as "[row is|rows are]" made to agree with the count."""
    return _ONE_OR_MANY.sub(r"\1" if count == 1 else r"\2", text)


def listing(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Join names with commas for a message. A long list is cut to ``most``, "and N more"."""
    names = list(names)
    if len(names) <= most + 1:  # "and 1 more" would be no shorter.
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def percent(share: float) -> str:
    """Format a share as a percentage, such as "4.2%". A tiny one is "under 0.1%", never zero."""
    if 0 < share < LEAST_SHOWN_SHARE:
        return "under 0.1%"
    return f"{share:.1%}" if 0 < share < 0.1 else f"{share:.0%}"


def figure(value: float) -> str:
    """Format a number to four significant digits, or from 1,000 up as a whole number."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def span(seconds: float) -> str:
    """Format a duration in seconds, such as "90 s" or "604,800 s (7 days)"."""
    exact = f"{seconds:,.0f} s" if seconds >= 1e5 else f"{seconds:,.6g} s"
    for name, size in (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{exact} ({figure(round(seconds / size, 1))} {name})"
    return exact


def time_unit_for(seconds: float) -> tuple[str, float]:
    """The unit in which to show a duration, as its name and its length in seconds.

    It is the largest of days, hours and minutes that fits three times, or else seconds.
    """
    for name, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 3 * size:
            return name, size
    return "seconds", 1
