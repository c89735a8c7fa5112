"""The groups of jobs that must not share a server, found from their names or their owners."""

import json
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from sbp_gym.support.arrays import Ints
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import listing, option
from sbp_gym.trace import Trace
from sbp_gym.trace.workloads import workloads_of

Patterns: TypeAlias = "str | re.Pattern[str] | Iterable[str | re.Pattern[str]]"
"""One regular expression, or several."""

NO_GROUP = 0
"""The group number of a job that a pattern does not keep apart from any other."""

_SECONDS_TO_MATCH, _SECONDS_FOR_EACH_NAME = 4.0, 1e-4
"""The time limit for matching one pattern: a fixed part, and a part for each job's name.

An ordinary pattern needs a hundredth of that.
"""
_MATCHER = """
import json, re, sys
pattern, flags, names = json.load(sys.stdin)
search = re.compile(pattern, flags).search
for name in names:
    match = search(name)
    print(json.dumps(match and match.groups()), flush=True)
"""
"""A program that prints a line for each name, with the texts that a pattern captures in it."""


def checked_patterns(apart: "Patterns | None") -> list[re.Pattern[str]]:
    """Compile the ``apart`` argument of a plan into a list of patterns, or raise InputError."""
    if apart is None:
        return []
    is_several = isinstance(apart, Iterable) and not isinstance(apart, str | bytes)
    return [_compiled(one) for one in (apart if is_several else [apart])]  # type: ignore[union-attr]


def _compiled(given: object) -> re.Pattern[str]:
    text = given.pattern if isinstance(given, re.Pattern) else given
    if not isinstance(text, str):
        raise InputError(f"apart takes regular expressions as text, not {given!r}")
    try:
        return given if isinstance(given, re.Pattern) else re.compile(text)
    except (re.error, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{option('apart', text)} is no regular expression: {error}") from None


def groups_of(names: tuple[str, ...], patterns: list[re.Pattern[str]]) -> Ints:
    """(jobs, patterns) the number of each job's group under each pattern, or NO_GROUP.

    Names in which a pattern captures the same text are a group. If it has no brackets, all the
    names that it matches are one. No two patterns share a group's number.
    """
    groups = np.full((len(names), len(patterns)), NO_GROUP)
    for column, pattern in enumerate(patterns):
        captured = _captured(pattern, names)
        shared = [text for text, jobs in Counter(captured).items() if text != "null" and jobs > 1]
        numbers = {text: number for number, text in enumerate(shared, groups.max() + 1)}
        groups[:, column] = [numbers.get(text, NO_GROUP) for text in captured]
    return groups


def with_workloads_apart(groups: Ints, trace: Trace) -> Ints:
    """The groups with one more column, in which the jobs of each owner are a group.

    Raises InputError if no job of the trace has an owner.
    """
    if not any(trace.owners):
        raise InputError(
            f"{trace.name} has no owners, so its workloads cannot be kept apart. Its jobs have "
            f"names such as {listing(dict.fromkeys(trace.names), most=3)}. Give the table a column "
            f"owner, or a pattern for those names in {option('apart').rstrip('=')}"
        )
    column = np.full(len(groups), NO_GROUP)
    replicated = (one for one in workloads_of(trace) if one.owner and len(one.jobs) > 1)
    for number, workload in enumerate(replicated, groups.max(initial=NO_GROUP) + 1):
        column[workload.jobs] = number
    return np.column_stack([groups, column])


def _captured(pattern: re.Pattern[str], names: tuple[str, ...]) -> list[str]:
    """What a pattern captures in each name, as JSON: a list of texts, or null if it does not match.

    A pattern with nested repeats can take years on one name, and Python's ``re`` has no time
    limit. So the matching runs in another process, which can be stopped.
    """
    seconds = _SECONDS_TO_MATCH + _SECONDS_FOR_EACH_NAME * len(names)
    try:
        finished = subprocess.run(
            [sys.executable, "-I", "-S", "-c", _MATCHER],
            input=json.dumps([pattern.pattern, pattern.flags & ~re.DEBUG, names]).encode(),
            capture_output=True,
            timeout=seconds,
            check=True,
        )
    except subprocess.TimeoutExpired as stopped:
        matched = min((stopped.stdout or b"").count(b"\n"), len(names) - 1)
        raise InputError(
            f"{option('apart', pattern.pattern)} was stopped after {seconds:.0f} seconds, at the "
            f"name {names[matched]}. A repeat inside another, as in (a+)+, can take that long. "
            r"Try a simpler pattern, such as (.*)-\d+$"
        ) from None
    return finished.stdout.decode().splitlines()
